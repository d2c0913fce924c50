"""From the spec of a study to the specs of its members."""

import hashlib
from dataclasses import dataclass, replace

from phaseless.errors import InputError
from phaseless.spec import Files, JobSpec
from phaseless.spec.values import LONGEST_TITLE
from phaseless.studies import allocation, combination
from phaseless.studies.axes import AXES
from phaseless.studies.draft import Draft, Layer
from phaseless.studies.plan import Plan, PlannedMember, PlannedPoint
from phaseless.studies.spec import MOST_MEMBERS, StudySpec
from phaseless.studies.terms import terms


@dataclass(frozen=True)
class Expansion:
    """`specs` and `drafts` are in the order of the plan's members."""

    plan: Plan
    specs: list[JobSpec]
    drafts: list[Draft]


def expand(study: StudySpec, files: Files) -> Expansion:
    """Lays out a study whose seed is set. Raises `InputError` with a field of the study's spec."""
    common = Draft((Layer("common", study.common),))
    axis = AXES[study.study](study, common, files)
    members, drafts, warnings = [], [], list(axis.warnings)
    for point, setting in enumerate(axis.settings):
        found, notes = terms(study, common.over(setting.layer) if setting.layer else common, files)
        if len(found) * len(axis.settings) > MOST_MEMBERS:
            raise InputError(
                f"A study may have {MOST_MEMBERS} members, not {len(found) * len(axis.settings)}."
            )
        warnings += notes
        for index, term in enumerate(found):
            label = ", ".join(filter(None, [term.draft.label, setting.label]))
            members.append(PlannedMember(label=label, coefficient=term.coefficient, term=index, point=point))
            drafts.append(replace(term.draft, label=label))
    points = [PlannedPoint(label=setting.label, x=setting.x) for setting in axis.settings]
    plan = Plan(axis=axis.title, points=points, members=members, warnings=list(dict.fromkeys(warnings)))
    weights = {i: weight for sum_ in combination.sums(study, plan) for i, weight in sum_.items()}
    specs = [_member(study, draft, index, weights[index]) for index, draft in enumerate(drafts)]
    return Expansion(plan, specs, drafts)


def _member(study: StudySpec, draft: Draft, index: int, weight: float) -> JobSpec:
    spec = draft.spec()
    # Members must never share random numbers, or their errors would not add in squares.
    root = study.seed if spec.sampling.seed is None else spec.sampling.seed
    digest = hashlib.sha256(f"{root} {index}".encode()).digest()
    reference = [study.reference] if isinstance(study.reference, str) else []
    return spec.updated(
        {
            "name": f"{study.name or study.study}: {draft.label}"[-LONGEST_TITLE:],
            "shared": study.shared or spec.shared,
            "compare": list(dict.fromkeys([*spec.compare, *reference])),
            "sampling.seed": int.from_bytes(digest[:6]),  # small enough for JavaScript to read exactly
            "sampling.target_error": study.target and allocation.first_target(study.target, weight),
        }
    )

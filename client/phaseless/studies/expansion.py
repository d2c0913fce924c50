"""From the spec of a study to the specs of its members."""

import hashlib
from dataclasses import dataclass, replace

from phaseless.errors import InputError
from phaseless.geometry import Molecule
from phaseless.spec import Files, JobSpec
from phaseless.spec.sampling import DEFAULT_TARGET_ERROR
from phaseless.spec.values import LONGEST_TITLE
from phaseless.studies import allocation, combination, composite, displacements, excitation, pairing
from phaseless.studies.axes import AXES
from phaseless.studies.draft import Draft, Layer
from phaseless.studies.plan import Plan, PlannedMember, PlannedPoint
from phaseless.studies.spec import DERIVATIVES, MOST_MEMBERS, StudySpec
from phaseless.studies.terms import terms


@dataclass(frozen=True)
class Expansion:
    """`specs` and `drafts` are in the order of the plan's members."""

    plan: Plan
    specs: list[JobSpec]
    drafts: list[Draft]


def expand(study: StudySpec, files: Files) -> Expansion:
    """Lays out a study whose seed is set. Raises `InputError` with a field of the study's spec."""
    for place, fields in study.job_fields().items():
        if fields.get("partners"):
            raise InputError("cannot be given in a study, which chooses them itself", f"{place}.partners")
    if study.study in DERIVATIVES:
        plan, drafts = displacements.lay_out(study, files)
        _check_count(len(drafts))
        targets = [_first_target_of_derivative(member) for member in plan.members]
    else:
        arrange = composite.arranged if study.method else pairing.paired
        grid = excitation.lay_out(study) if study.states else _grid(study, files)
        plan, drafts = arrange(study, *grid, files)
        weights = {i: weight for sum_ in combination.sums(study, plan) for i, weight in sum_.items()}
        targets = [
            allocation.first_target(study.target or 1.0, weights.get(i, 1)) for i in range(len(drafts))
        ]
    specs = [_member(study, draft, index, targets[index]) for index, draft in enumerate(drafts)]
    return Expansion(plan, specs, drafts)


def continued(study: StudySpec, plan: Plan, molecule: Molecule) -> Expansion:
    """An optimization's plan with one more step. The specs and drafts are those of the new members alone."""
    longer, drafts = displacements.with_point(study, plan, molecule)
    specs = [
        _member(study, draft, index, _first_target_of_derivative(longer.members[index]))
        for index, draft in enumerate(drafts, len(plan.members))
    ]
    return Expansion(longer, specs, drafts)


def _grid(study: StudySpec, files: Files) -> tuple[Plan, list[Draft]]:
    common = Draft((Layer("common", study.common),))
    axis = AXES[study.study](study, common, files)
    members, drafts, warnings = [], [], list(axis.warnings)
    for point, setting in enumerate(axis.settings):
        found, notes = terms(study, common.over(setting.layer) if setting.layer else common, files)
        _check_count(len(found) * len(axis.settings))
        warnings += notes
        for index, term in enumerate(found):
            label = ", ".join(filter(None, [term.draft.label, setting.label]))
            members.append(PlannedMember(label=label, coefficient=term.coefficient, term=index, point=point))
            drafts.append(replace(term.draft, label=label))
    points = [PlannedPoint(label=each.label, x=each.x, length=each.length) for each in axis.settings]
    warnings = list(dict.fromkeys(warnings))
    return Plan(
        axis=axis.title, points=points, members=members, warnings=warnings, masses=axis.masses
    ), drafts


def _check_count(members: int) -> None:
    if members > MOST_MEMBERS:
        raise InputError(f"A study may have {MOST_MEMBERS} members, not {members}.")


def _first_target_of_derivative(member: PlannedMember) -> float:
    """A difference first gets the shortest run with a reliable error bar, which shows what more it needs."""
    return DEFAULT_TARGET_ERROR if member.role == "energy" else 1.0


def _member(study: StudySpec, draft: Draft, index: int, target: float) -> JobSpec:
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
            "sampling.target_error": study.target and target,
        }
    )

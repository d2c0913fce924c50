"""A composite basis limit. A cheaper method goes to the limit, and AFQMC is sampled only in a small basis:

    E = method(limit) + [AFQMC − method](sampled basis) + [method with all electrons − method](core basis)

Every energy on the right is a point of the plan. The bases of the fit come first, and `Extra` names the others.
"""

from collections.abc import Sequence
from enum import IntEnum

from phaseless.errors import InputError
from phaseless.results import Estimate, JobInfo
from phaseless.spec import Files
from phaseless.studies import pairing
from phaseless.studies.draft import Draft, Layer
from phaseless.studies.measured import Sum, combined, total
from phaseless.studies.plan import Plan
from phaseless.studies.spec import StudySpec
from phaseless.studies.terms import is_interaction

_MEAN_FIELD_KINDS = ("hf", "rhf", "rohf", "uhf")


class Extra(IntEnum):
    """The points after those of the fit. The last two are there only with a `core_basis`."""

    SAMPLED = 0
    SMALL = 1
    ALL_ELECTRONS = 2
    VALENCE = 3

    def point(self, study: StudySpec) -> int:
        return len(study.bases or ()) + self


def extra_points(study: StudySpec) -> list[tuple[str, Layer]]:
    """The label and the job fields of each `Extra` that the study has."""

    def point(key: str, role: str) -> tuple[str, Layer]:
        basis = getattr(study, key)
        name = basis["name"] if isinstance(basis.get("name"), str) else key.replace("_", " ")
        return f"{name}, {role}", Layer(key, {"basis": basis}, derived=True)

    if study.method is None:
        return []
    points = [point("sampled_basis", "AFQMC"), point("sampled_basis", study.method.upper())]
    if study.core_basis:
        points.append(point("core_basis", "all electrons"))
        points.append(point("core_basis", "frozen core"))
    return points


def arranged(study: StudySpec, plan: Plan, drafts: list[Draft], files: Files) -> pairing.Paired:
    """Only the small basis is sampled, with partners where a study of that basis alone would have them."""
    sampled = plan.of_point(Extra.SAMPLED.point(study))
    for index in sampled:
        _check(study, drafts[index])
    alone = plan.model_copy(
        update={
            "points": plan.points[:1],
            "members": [plan.members[index].model_copy(update={"point": 0}) for index in sampled],
        }
    )
    kind = "reaction" if study.species else "interaction" if is_interaction(study) else study.study
    paired = pairing.paired(
        study.model_copy(update={"study": kind}), alone, [drafts[i] for i in sampled], files
    )

    members, drafts = list(plan.members), [_unsampled(study, draft) for draft in drafts]
    # A species may state its own frozen core, so this comes on top of its fields.
    for index in plan.of_point(Extra.ALL_ELECTRONS.point(study)):
        drafts[index] = drafts[index].over(
            Layer("core_basis", {"hamiltonian": {"frozen_core": 0}}, derived=True)
        )
    for index, member, draft in zip(sampled, paired.plan.members, paired.drafts, strict=True):
        link = None if member.link is None else sampled[member.link]
        members[index] = member.model_copy(update={"point": members[index].point, "link": link})
        drafts[index] = draft
    return pairing.Paired(paired.plan.model_copy(update={"points": plan.points, "members": members}), drafts)


def _check(study: StudySpec, sampled: Draft) -> None:
    spec = sampled.spec()
    if study.core_basis and spec.hamiltonian.frozen_core == 0 and not study.species:
        raise InputError("has nothing to add, since frozen_core = 0 leaves no core", "core_basis")
    if spec.state:
        with sampled.blamed():
            raise InputError(
                "cannot be given in a composite, whose method finds only the ground state", "state"
            )
    if not spec.trial.is_sampled:
        with sampled.blamed():
            raise InputError("cannot be 'none', since the sampled_basis needs a trial", "trial.kind")


def _unsampled(study: StudySpec, draft: Draft) -> Draft:
    """A job of the cheaper method alone, from the mean field that the trial names, if it names one."""
    trial = draft.spec().trial
    reference = trial.kind if trial.kind in _MEAN_FIELD_KINDS else trial.reference
    fields = {
        "trial": dict.fromkeys(trial.model_fields_set - {"occupations"})
        | {"kind": "none", "reference": reference},
        "compare": [study.method],
        "estimators": [],
        "hamiltonian": {"local_threshold": None},
        "sampling": {"back_propagation_time": None, "restore": "none"},
    }
    return draft.over(Layer("method", fields, derived=True))


def sampled_weights(study: StudySpec, plan: Plan) -> Sum:
    return _at(Extra.SAMPLED, study, plan)


def additions(study: StudySpec, plan: Plan, jobs: Sequence[JobInfo]) -> dict[str, Estimate | None]:
    """What is added to the cheaper method's frozen-core energy, by name. A part that is not known yet is None."""
    weights, constant = pairing.sum_of_energies(sampled_weights(study, plan), plan, jobs)
    small = of_method(study, _at(Extra.SMALL, study, plan), jobs)
    parts = {"difference": None if small is None else total(weights, jobs, constant - small)}
    if study.core_basis:
        both = [(1, _at(Extra.ALL_ELECTRONS, study, plan)), (-1, _at(Extra.VALENCE, study, plan))]
        core = of_method(study, combined(both), jobs)
        parts["core"] = None if core is None else Estimate(mean=core, error=0)
    return parts


def of_method(study: StudySpec, weights: Sum, jobs: Sequence[JobInfo]) -> float | None:
    """A sum of the cheaper method's energies."""
    method = study.method or ""
    if not all(method in jobs[index].compare for index in weights):
        return None
    return sum(weight * jobs[index].compare[method] for index, weight in weights.items())


def with_additions(energy: float | None, added: dict[str, Estimate | None]) -> Estimate | None:
    """The error is that of the difference, since nothing else is sampled."""
    known = [part.mean for part in added.values() if part]
    if energy is None or len(known) < len(added) or (difference := added["difference"]) is None:
        return None
    return difference.model_copy(update={"mean": energy + sum(known)})


def warnings(study: StudySpec, plan: Plan, jobs: Sequence[JobInfo]) -> list[str]:
    unsampled = [
        (member.label, job)
        for member, job in zip(plan.members, jobs, strict=True)
        if member.point != Extra.SAMPLED.point(study)
    ]
    failed = [label for label, job in unsampled if job.status == "done" and study.method not in job.compare]
    found = (
        [f"There is no result, since the cheaper method failed for {'; '.join(failed)}."] if failed else []
    )
    if study.core_basis:
        systems = [jobs[index].system for index in _at(Extra.VALENCE, study, plan)]
        if all(system and not system.frozen_core for system in systems):
            found.append("No core is frozen, so core_basis adds nothing.")
    return found


def _at(extra: Extra, study: StudySpec, plan: Plan) -> Sum:
    return {index: plan.members[index].coefficient for index in plan.of_point(extra.point(study))}

"""Warnings of settings that keep the errors of a study's terms from cancelling."""

from collections.abc import Callable, Mapping, Sequence
from functools import reduce
from typing import get_args

from phaseless.results import BROKEN_SYMMETRY, SizeEstimate, System
from phaseless.spec import JobSpec
from phaseless.spec.trial import Treatment
from phaseless.studies.plan import Plan
from phaseless.studies.results import Member
from phaseless.studies.spec import StudySpec

# A table of names by element may well differ between species, each naming only its own elements.
_SHARED: Mapping[str, Callable[[JobSpec], object]] = {
    "basis": lambda spec: (
        name.lower() if isinstance(name := getattr(spec.basis_table, "name", None), str) else None
    ),
    "hamiltonian.relativity": lambda spec: spec.hamiltonian.relativity,
    "hamiltonian.cholesky_threshold": lambda spec: spec.hamiltonian.cholesky_threshold,
    "hamiltonian.density_fitting": lambda spec: spec.hamiltonian.density_fitting,
    "hamiltonian.virtual_threshold": lambda spec: spec.hamiltonian.virtual_threshold or 0.0,
    "hamiltonian.local_threshold": lambda spec: spec.hamiltonian.local_threshold or 0.0,
    "basis_correction": lambda spec: spec.basis_correction,
    "sampling.timestep": lambda spec: spec.sampling.timestep,
    "sampling.method": lambda spec: spec.sampling.method,
}


def warnings(study: StudySpec, plan: Plan, specs: Sequence[JobSpec], systems: Sequence[System]) -> list[str]:
    """Takes the members' specs with their defaults filled in, and their sizes."""
    found = []
    for point in range(len(plan.points)):
        members = [index for index in plan.of_point(point) if plan.members[index].role == "energy"]
        found += [
            f"The members differ in {field}, so their errors will not cancel."
            for field, value in _SHARED.items()
            if len({value(specs[index]) for index in members} - {None}) > 1
        ]
        core = sum(plan.members[index].coefficient * systems[index].frozen_core for index in members)
        if len(members) > 1 and abs(core) > 1e-6:
            found.append(
                f"The two sides freeze different cores: the count of orbitals is off by {abs(core):g}."
            )
        if len(members) > 1 and not (study.species or study.states):
            whole, *parts = (abs(alpha - beta) for alpha, beta in (systems[i].electrons for i in members))
            if whole not in reduce(_coupled, parts, {0}):
                found.append("The spins of the fragments cannot couple to that of the complex.")
    for key in ("local_threshold", "virtual_threshold"):
        values = {getattr(spec.hamiltonian, key) for spec in specs if spec.trial.is_sampled}
        if len(values) == 1 and (value := values.pop()) and key not in study.model_dump_json():
            found.append(
                f"By default every member has hamiltonian.{key} = {value:g}. The bias counts the truncation."
            )
    if study.bases and any(spec.basis_correction for spec in specs):
        found.append(
            "The basis correction is given for each point, but not for the fit, which is a limit already."
        )
    return list(dict.fromkeys(found))


def with_one_treatment(specs: Sequence[JobSpec], sizes: Sequence[SizeEstimate]) -> list[JobSpec]:
    """Members that leave the trial open all get the best treatment that suits every one, so that errors cancel.

    If any of them needs a threshold, all get it. Fragments drop virtual orbitals too, so theirs comes first.
    """
    is_open = [spec.trial.kind == "auto" and spec.trial.treatment is None for spec in specs]
    picked = {size.trial for size, free in zip(sizes, is_open, strict=True) if free}
    common = next((treatment for treatment in reversed(get_args(Treatment)) if treatment in picked), None)
    chosen = {key: value for size in sizes for key, value in size.chosen_thresholds.items()}
    changes: dict[str, object] = {"trial.treatment": common}
    if "local_threshold" in chosen:
        changes = {"trial.treatment": "ccsd", "hamiltonian.local_threshold": chosen["local_threshold"]}
    elif chosen:
        changes["hamiltonian.virtual_threshold"] = chosen["virtual_threshold"]
    return [spec.updated(changes) if free else spec for spec, free in zip(specs, is_open, strict=True)]


def of_references(members: Sequence[Member]) -> list[str]:
    """RHF for the closed shells goes with either ROHF or UHF for the open ones. Any other mixture is told of."""
    labels: dict[str, list[str]] = {}
    for member in members:
        if member.compare_reference:
            labels.setdefault(member.compare_reference, []).append(member.label)
    if len(labels) < 2 or not (BROKEN_SYMMETRY in labels or {"ROHF", "UHF"} <= labels.keys()):
        return []
    groups = "; ".join(f"{reference} for {', '.join(named)}" for reference, named in labels.items())
    return [f"The comparisons start from different mean fields, so their errors will not cancel: {groups}."]


def _coupled(totals: set[int], spin: int) -> set[int]:
    """The values of 2S that one more spin, also given as 2S, can lead to."""
    return {new for total in totals for new in range(abs(total - spin), total + spin + 1, 2)}

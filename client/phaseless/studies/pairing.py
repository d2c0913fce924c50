"""Correlated sampling in a scan, a reaction or an interaction: which member is walked with which partner.

A point of a scan is walked with its neighbour, and a species with the first. In an interaction each term is walked
with itself, its fragments taken far apart. The far terms add up to nothing, so only the differences are needed.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations, pairwise
from typing import Any, NamedTuple

import numpy as np

from phaseless.errors import InputError
from phaseless.geometry import Molecule, elements
from phaseless.results import JobInfo
from phaseless.spec import Files, JobSpec
from phaseless.studies.draft import Draft, Layer, molecule_table
from phaseless.studies.measured import Sum, combined, is_paired
from phaseless.studies.plan import Plan
from phaseless.studies.spec import StudySpec
from phaseless.studies.terms import fragments_of, is_interaction

# In bohr. Once an atom moves farther than this, a walk with a partner no longer repays its double cost; see
# benchmarks/correlated.py.
_NEAR = 0.4
_SHORT_SCAN = 1.0  # bohr from end to end: no bond is made or broken within it
_FAR = 1e4  # bohr between separated fragments
# Hartree. Far fragments whose mean fields add up worse than this are not in the states that were asked for.
_ADDITIVE = 5e-5


class Paired(NamedTuple):
    plan: Plan
    drafts: list[Draft]


def with_smooth_trial(draft: Draft) -> Draft:
    """Where the choice of trial is left open, coupled cluster: it follows a displacement, and is size-extensive."""
    trial = draft.spec().trial
    if trial.kind != "auto" or trial.treatment:
        return draft
    return draft.over(Layer("common.trial", {"trial": {"kind": "auto", "treatment": "ccsd"}}, derived=True))


def with_coupled_cluster(study: StudySpec) -> StudySpec:
    """For a study whose members all leave the trial open, and are too large for any better treatment."""
    trial = study.common.get("trial")
    table = (trial if isinstance(trial, dict) else {}) | {"kind": "auto", "treatment": "ccsd"}
    return study.model_copy(update={"common": study.common | {"trial": table}})


def electrons(molecule: Molecule) -> int:
    nuclei = [name for name, ghost in zip(molecule.symbols, molecule.ghosts, strict=True) if not ghost]
    return sum(map(elements.atomic_number, nuclei)) - (molecule.charge or 0)


def require_no_obstacle(draft: Draft) -> None:
    with draft.blamed():
        if obstacle := draft.spec().obstacle_to_partners():
            raise InputError(*obstacle)


def paired(study: StudySpec, plan: Plan, drafts: list[Draft], files: Files) -> Paired:
    """Gives members their partners, where the study asks for it or, by default, where that is cheaper."""
    if study.correlated is False or study.study not in ("scan", "reaction", "interaction"):
        return Paired(plan, drafts)
    try:
        molecules = [draft.molecule(files) for draft in drafts]
        if not study.correlated and _default_trial_is_better(study, drafts, molecules):
            return Paired(plan, drafts)
        smooth = [with_smooth_trial(draft) for draft in drafts]
        for draft in smooth:
            require_no_obstacle(draft)
        pair = _separated if is_interaction(study) else _linked
        return pair(study, plan, smooth, molecules)
    except InputError:
        if study.correlated:
            raise
        return Paired(plan, drafts)


def sum_of_energies(weights: Sum, plan: Plan, jobs: Sequence[JobInfo]) -> tuple[Sum, float]:
    """A weighted sum of members' energies, as one of the numbers that they measure and a constant.

    Without `jobs`, every member is taken to have the partners that were planned.
    """

    def has_partner(index: int) -> bool:
        return not jobs or is_paired(jobs[index])

    def of_member(index: int) -> Sum:
        link = plan.members[index].link
        return {index: 1.0} | (dict(of_member(link)) if link is not None and has_partner(index) else {})

    separated = [index for index in weights if plan.members[index].separated]
    if separated and all(map(has_partner, separated)):
        far = _far_mean_field(weights, jobs) if jobs else 0.0
        return {index: weight * (index in separated) for index, weight in weights.items()}, far or 0.0
    return combined([(weight, of_member(index)) for index, weight in weights.items()]), 0.0


def unsound_separations(plan: Plan, jobs: Sequence[JobInfo]) -> list[int]:
    """Once all are prepared: the members that must do without their separated partners after all."""
    unsound = []
    for point in range(len(plan.points)):
        weights = {index: plan.members[index].coefficient for index in plan.of_point(point)}
        separated = [index for index in weights if plan.members[index].separated]
        far = _far_mean_field(weights, jobs)
        additive = far is None or abs(far) <= _ADDITIVE + plan.remote_interaction
        # A member that has failed is left out here, and looked at once its retry is prepared.
        if not (additive and all(is_paired(jobs[index]) for index in separated)):
            unsound += [index for index in separated if jobs[index].spec.partners]
    return unsound


def _default_trial_is_better(study: StudySpec, drafts: list[Draft], molecules: list[Molecule]) -> bool:
    """Whether to leave the trial open. A selected list cannot be differenced, but suits a broken bond or a radical."""
    trials = [draft.spec().trial for draft in drafts]
    is_open = any(trial.kind == "auto" and trial.treatment is None for trial in trials)
    if not is_open or study.study == "reaction":
        return is_open
    if is_interaction(study):
        return False
    if len({molecule.symbols for molecule in molecules}) > 1:
        return True
    spans = np.ptp([molecule.coordinates for molecule in molecules], axis=0)
    return bool(np.linalg.norm(spans, axis=1).max() > _SHORT_SCAN)


def _far_mean_field(weights: Sum, jobs: Sequence[JobInfo]) -> float | None:
    """The interaction of the separated fragments. That far apart, the mean field gives all of it."""
    far = {
        i: jobs[i].partners[0].mean_field_energy if jobs[i].partners else jobs[i].mean_field_energy
        for i in weights
    }
    known = [weights[index] * energy for index, energy in far.items() if energy is not None]
    return math.fsum(known) if len(known) == len(weights) else None


def _linked(study: StudySpec, plan: Plan, drafts: list[Draft], molecules: list[Molecule]) -> Paired:
    specs = [draft.spec() for draft in drafts]

    def alike(first: int, second: int) -> bool:
        one, other = molecules[first], molecules[second]
        if (one.symbols, one.ghosts) != (other.symbols, other.ghosts):
            return False
        moved = np.linalg.norm(one.coordinates - other.coordinates, axis=1).max()
        same_method = _method(specs[first]) == _method(specs[second])
        fixed = specs[first].trial.occupations and study.study == "reaction"
        return same_method and not fixed and bool(study.correlated or moved <= _NEAR)

    if study.study == "scan":
        order = sorted(range(len(drafts)), key=lambda index: plan.points[index].x)
        links = _towards_the_middle(order, [alike(*pair) for pair in pairwise(order)])
    else:
        links = {index: 0 for index in range(1, len(drafts)) if alike(0, index)}
    # A reaction with other species in it keeps the trial that suits them all.
    if not links or (study.study == "reaction" and len(links) < len(drafts) - 1):
        raise InputError(
            "needs members that have the same atoms in the same order, and differ only in their molecule table",
            "correlated",
        )
    members, drafts = list(plan.members), list(drafts)
    for index, link in links.items():
        members[index] = members[index].model_copy(update={"link": link})
        drafts[index] = _with_partner(drafts[index], molecules[link], name=members[link].label)
    return Paired(plan.model_copy(update={"members": members}), drafts)


def _towards_the_middle(order: list[int], joined: list[bool]) -> dict[int, int]:
    """Within each run of joined neighbours, links from each to the next one inwards."""
    breaks = [0, *(place + 1 for place, join in enumerate(joined) if not join), len(order)]
    links: dict[int, int] = {}
    for start, stop in pairwise(breaks):
        middle = (start + stop - 1) // 2
        links |= {order[place]: order[place + 1] for place in range(start, middle)}
        links |= {order[place]: order[place - 1] for place in range(middle + 1, stop)}
    return links


def _separated(study: StudySpec, plan: Plan, drafts: list[Draft], molecules: list[Molecule]) -> Paired:
    members, drafts, remote = list(plan.members), list(drafts), 0.0
    for point in range(len(plan.points)):
        whole, *parts = indices = plan.of_point(point)
        fragments = fragments_of(study, molecules[whole])
        if len({drafts[index].spec().trial.kind for index in indices}) > 1:
            raise InputError("needs one kind of trial for the complex and its fragments", "correlated")
        if _unpaired(molecules[whole]) != sum(_unpaired(molecules[part]) for part in parts):
            raise InputError("needs a complex whose fragments' spins are all parallel", "correlated")
        shifts = _shifts(molecules[whole], [fragment.atoms for fragment in fragments])
        for index in indices if study.counterpoise is not False else [whole]:
            far = replace(molecules[index], coordinates=molecules[index].coordinates + shifts)
            members[index] = members[index].model_copy(update={"separated": True})
            drafts[index] = _with_partner(drafts[index], far, name="its fragments far apart", separated=True)
        remote = sum(abs((a.charge or 0) * (b.charge or 0)) for a, b in combinations(fragments, 2)) / _FAR
    return Paired(plan.model_copy(update={"members": members, "remote_interaction": remote}), drafts)


def _shifts(whole: Molecule, fragments: Sequence[Sequence[int]]) -> Any:
    """(atoms, 3): along the line between the first two fragments, which keeps what symmetry can be kept."""
    first, second = (whole.coordinates[list(atoms)].mean(axis=0) for atoms in fragments[:2])
    length = np.linalg.norm(second - first)
    line = (second - first) / length if length > 0.1 else np.array([0.0, 0.0, 1.0])
    # Ghosts that are in no fragment go to a place of their own.
    places = np.full(len(whole.symbols), -1.0)
    for place, atoms in enumerate(fragments):
        places[list(atoms)] = place
    return _FAR * np.outer(places, line)


def _unpaired(molecule: Molecule) -> int:
    """For a lone atom without a stated multiplicity this may be too few, which the mean fields then show."""
    return molecule.multiplicity - 1 if molecule.multiplicity else electrons(molecule) % 2


def _method(spec: JobSpec) -> dict[str, Any]:
    return spec.model_dump(include={"basis", "hamiltonian", "trial"}) | {"timestep": spec.sampling.timestep}


def _with_partner(draft: Draft, molecule: Molecule, *, name: str, separated: bool = False) -> Draft:
    table = molecule_table(replace(molecule, charge=molecule.charge or 0))
    partner = {"name": name, "molecule": table, "separated": separated, "optional": True}
    return draft.over(Layer("correlated", {"partners": [partner]}, derived=True))

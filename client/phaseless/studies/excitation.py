"""Excitation energies: each state is a job of its own, and all share the job of the ground state."""

from collections.abc import Sequence
from itertools import combinations

from phaseless.errors import InputError
from phaseless.results import JobInfo, spin_name
from phaseless.spec import StateSpec
from phaseless.studies.draft import Draft, Layer
from phaseless.studies.plan import EVERY_POINT, Plan, PlannedMember, PlannedPoint
from phaseless.studies.results import Point
from phaseless.studies.spec import StudySpec

_GROUND = "ground state"
_CLEARLY = 3.0  # standard errors


def lay_out(study: StudySpec) -> tuple[Plan, list[Draft]]:
    """The ground state is the first member."""
    if study.common.get("state") is not None:
        raise InputError("cannot be given in this study, whose `states` decide it", "common.state")
    common = Draft((Layer("common", study.common),))
    drafts = [common.over(Layer("common", {"state": {}}), _GROUND)]
    members = [PlannedMember(label=_GROUND, coefficient=-1, term=0, point=EVERY_POINT)]
    points = []
    for index, state in enumerate(study.states or ()):
        if state.file:
            raise InputError(
                "cannot be given in a study; name the irrep and the root", f"states.{index}.file"
            )
        label = _label(state)
        drafts.append(
            common.over(Layer(f"states.{index}", {"state": state.model_dump()}, derived=True), label)
        )
        members.append(PlannedMember(label=label, coefficient=1, term=1, point=index))
        points.append(PlannedPoint(label=label, x=index))
    return Plan(axis="state", points=points, members=members, warnings=[]), drafts


def named(points: Sequence[Point], jobs: Sequence[JobInfo]) -> list[Point]:
    """Each point with the state that was found. A member's mean field need not be that of its state."""
    return [
        point.model_copy(update={"x": float(index), "state": job.state, "mean_field_energy": None})
        for index, (point, job) in enumerate(zip(points, jobs[1:], strict=True))
    ]


def warnings(points: Sequence[Point], jobs: Sequence[JobInfo]) -> list[str]:
    """Takes the points of `named`."""
    found = [(_GROUND, jobs[0].state), *((point.label, point.state) for point in points)]
    repeated = [
        f"The members {first!r} and {second!r} are the same state, {state.term}. Roots count from 0, and the ground "
        "state is root 0 of its own spin and irrep."
        for (first, state), (second, other) in combinations(found, 2)
        if state and other and state.term == other.term
    ]
    return repeated + [
        f"The state {point.label!r} lies below the one taken as the ground state. Check molecule.multiplicity."
        for point in points
        if point.energy and point.energy.reliable and point.energy.mean < -_CLEARLY * point.energy.error
    ]


def _label(state: StateSpec) -> str:
    """Such as "singlet A1 root 1"."""
    spin = spin_name(state.multiplicity) if state.multiplicity else None
    root = f"root {state.root}" if state.root or not (spin or state.irrep) else None
    return " ".join(filter(None, [spin, state.irrep, root]))

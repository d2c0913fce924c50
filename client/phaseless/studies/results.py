"""What the REST API returns of a study. Energies are in hartree, whatever the spec's `display_unit`."""

# ruff: noqa: RUF012 (pydantic copies defaults)

from datetime import datetime
from typing import Any

from phaseless.results import ENDED, Estimate, Record, SizeEstimate, StateName, Status, Subject
from phaseless.studies.plan import EVERY_POINT
from phaseless.studies.spec import DERIVATIVES, POINTWISE, Kind, StudySpec


class Quantity(Record):
    """A number, a vector or a matrix, with standard errors in the same shape.

    `mean_field` and `compare` hold what the other methods give for it, by the same finite differences or fit.
    """

    mean: Any
    error: Any
    reliable: bool = True
    mean_field: Any = None
    compare: dict[str, Any] = {}


class Member(Record):
    """One job of a study: a term, with its `coefficient`, at the point with index `point`.

    The ground state of an excitation study is a term of every point, and its `point` is -1.
    Where it has a `difference` from its partners, that is what the study uses, and what `target_error` applies to.
    """

    label: str
    job: str
    coefficient: float
    point: int
    status: Status
    subject: Subject | None = None
    energy: Estimate | None = None
    difference: Estimate | None = None
    bias: float | None = None
    basis_correction: float | None = None
    corrected_energy: Estimate | None = None
    mean_field_energy: float | None = None
    compare: dict[str, float] = {}
    compare_reference: str | None = None
    target_error: float | None = None
    blocks: int = 0
    core_seconds: float = 0.0
    failure: str | None = None
    warnings: list[str] = []


class Point(Record):
    """The sum of the terms at one geometry, basis, time step or trial. `x` is along the study's `axis`.

    In a scan, `relative_energy` is that above the lowest point. Correlated sampling makes its error the smaller.
    In an excitation study a point is a `state`, and its energies are those above the ground state.
    """

    label: str
    x: float
    state: StateName | None = None
    energy: Estimate | None = None
    relative_energy: Estimate | None = None
    bias: float | None = None
    basis_correction: float | None = None
    corrected_energy: Estimate | None = None
    mean_field_energy: float | None = None
    compare: dict[str, float] = {}
    reference: float | None = None


class Findings(Record):
    """What the members add up to. A scan has no `energy`, and a reaction or an interaction no `points`.

    `non_parallelity` is the range of a method's deviations from the reference of a scan, by method.
    `correlated` says whether any member's walk is shared with partners. `gradient` is in hartree/bohr, `frequencies`
    in cm⁻¹ (negative if imaginary), `dipole` and `polarizability` in atomic units. `geometry` is text for a spec, and
    `coordinates` its numbers in angstrom. `structure` has bond lengths in angstrom and angles in degrees, by name. A
    diatomic's scan has `bond_length`, in angstrom, and one frequency. A composite's `energy` is the sum of its
    `parts`: the cheaper method's "limit", AFQMC's "difference" from that method, and perhaps the "core" correlation.
    """

    energy: Estimate | None = None
    bias: float | None = None
    basis_correction: float | None = None
    corrected_energy: Estimate | None = None
    mean_field_energy: float | None = None
    compare: dict[str, float] = {}
    parts: dict[str, Estimate] = {}
    axis: str | None = None
    points: list[Point] = []
    non_parallelity: dict[str, Estimate] = {}
    correlated: bool = False
    gradient: Quantity | None = None
    frequencies: Quantity | None = None
    zero_point_energy: Quantity | None = None
    dipole: Quantity | None = None
    polarizability: Quantity | None = None
    bond_length: Quantity | None = None
    geometry: str | None = None
    coordinates: Quantity | None = None
    structure: dict[str, Quantity] = {}
    atoms: list[str] = []
    members: list[Member] = []
    warnings: list[str] = []


def targeted_errors(kind: Kind, findings: Findings) -> list[float]:
    """The errors that a study's target applies to, as far as they are known."""
    if kind in DERIVATIVES:
        quantity = {"frequencies": findings.frequencies, "response": findings.dipole}.get(
            kind, findings.gradient
        )
        return flattened(quantity.error) if quantity else []
    energies = [point.energy for point in findings.points] if kind in POINTWISE else [findings.energy]
    return [energy.error for energy in energies if energy]


def flattened(numbers: Any) -> list[float]:
    """Those of a `Quantity`, row by row."""
    return [x for part in numbers for x in flattened(part)] if isinstance(numbers, list) else [numbers]


def members_by_point(findings: Findings) -> list[list[Member]]:
    """For each point, the members that it is the sum of."""
    groups: list[list[Member]] = [[] for _ in findings.points]
    for member in findings.members:
        # The other members of a composite lie beyond the last point.
        for group in groups if member.point == EVERY_POINT else groups[member.point : member.point + 1]:
            group.append(member)
    return groups


class StudyInfo(Findings):
    """A study at one moment. `waiting` says why no member runs, and `failure` names those that failed."""

    id: str
    name: str | None = None
    study: Kind
    status: Status
    spec: StudySpec
    target_error: float | None = None
    waiting: str | None = None
    failure: str | None = None
    owner: str | None = None
    created_at: datetime | None = None
    finished_at: datetime | None = None
    core_seconds: float = 0.0

    @property
    def ended(self) -> bool:
        """Whether the study is done, failed or cancelled."""
        return self.status in ENDED


class StudyPage(Record):
    """Studies, newest first. `next` is the `after` of the following page, and null on the last."""

    items: list[StudyInfo]
    next: str | None = None


class MemberEstimate(SizeEstimate):
    """Rough needs of one member, run to its share of the study's target error."""

    label: str


class StudyEstimate(Record):
    """Rough needs of a study."""

    members: list[MemberEstimate]
    core_seconds: float

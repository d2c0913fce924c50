"""The grid of a study, as the server stores it."""

# ruff: noqa: RUF012 (pydantic copies defaults)

from typing import Literal

from phaseless.results import Record

#: In place of a point's index, for a member that is a term of every point.
EVERY_POINT = -1


class Operation(Record):
    """A rotation or a reflection, and the atom that it takes each atom to."""

    matrix: list[list[float]]
    images: list[int]


class Site(Record):
    """A geometry at which derivatives are taken, in bohr, with the symmetry that they are given."""

    symbols: list[str]
    coordinates: list[list[float]]
    charge: int | None
    multiplicity: int | None
    operations: list[Operation]


class PlannedPoint(Record):
    label: str
    x: float
    site: Site | None = None
    length: float | None = None  # bohr, of a diatomic's bond


class PlannedMember(Record):
    """The term with index `term` at the point with index `point`.

    A member with partners measures a difference: from the member with index `link`; from itself with its fragments
    `separated`; or, as a slope or a curvature, between `step` and −`step` along `direction`.
    """

    label: str
    coefficient: float
    term: int
    point: int
    link: int | None = None
    separated: bool = False
    role: Literal["energy", "slope", "curvature"] = "energy"
    direction: list[float] = []
    step: float = 0.0


class Plan(Record):
    """Members are in the order of their jobs: point by point, and within a point term by term."""

    version: Literal[1, 2] = 2  # 2 adds correlated members
    axis: str | None
    points: list[PlannedPoint]
    members: list[PlannedMember]
    warnings: list[str]
    masses: list[float] = []  # daltons
    #: Hartree: what is left of the interaction of separated fragments, which their charges give.
    remote_interaction: float = 0.0

    def of_point(self, point: int) -> list[int]:
        """The indices of a point's members."""
        return [index for index, member in enumerate(self.members) if member.point in (point, EVERY_POINT)]

    def by_term(self) -> list[list[int]]:
        """For each term, the indices of its members."""
        terms = sorted({member.term for member in self.members})
        return [[index for index, member in enumerate(self.members) if member.term == term] for term in terms]

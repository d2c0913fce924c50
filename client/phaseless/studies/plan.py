"""The grid of a study, as the server stores it."""

from typing import Literal

from phaseless.results import Record


class PlannedPoint(Record):
    label: str
    x: float


class PlannedMember(Record):
    """The term with index `term` at the point with index `point`."""

    label: str
    coefficient: float
    term: int
    point: int


class Plan(Record):
    """Members are in the order of their jobs: point by point, and within a point term by term."""

    version: Literal[1] = 1
    axis: str | None
    points: list[PlannedPoint]
    members: list[PlannedMember]
    warnings: list[str]

    def of_point(self, point: int) -> list[int]:
        """The indices of a point's members."""
        return [index for index, member in enumerate(self.members) if member.point == point]

    def by_term(self) -> list[list[int]]:
        """For each term, the indices of its members."""
        terms = sorted({member.term for member in self.members})
        return [[index for index, member in enumerate(self.members) if member.term == term] for term in terms]

"""Finding which state is the one asked for, and the orbitals that suit it."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from phaseless.studies.units import PER_HARTREE
from phaseless_engine.chemistry.active import heat_bath
from phaseless_engine.chemistry.active.perturbation import second_order_density
from phaseless_engine.chemistry.active.space import ActiveSpace
from phaseless_engine.chemistry.problem import Built, Problem
from phaseless_engine.chemistry.states import parent as parents
from phaseless_engine.chemistry.states.request import Wanted
from phaseless_engine.chemistry.states.roots import Root, Roots
from phaseless_engine.chemistry.symmetry.irreps import blockwise_eigh
from phaseless_engine.model.arrays import Real
from phaseless_engine.model.determinants import truncated
from phaseless_engine.model.hamiltonian import Hamiltonian
from phaseless_engine.model.monitor import Monitor
from phaseless_engine.model.wavefunctions import DeterminantList

#: Hartree: about what a list may miss. The walk recovers nearly all of that.
TOLERANCE = 4e-3

# Determinants for each state, in a first list that gives rough natural orbitals and in a second that orders the states.
_LENGTHS = 3000, 15_000
_MOST_STATES = 5  # that get so many
_WATCHED = 200  # determinants
# Where all orbitals are too many: how many are searched, and how many closed shells and low empty orbitals among them.
_SEARCHED, _CLOSED, _LOWEST_EMPTY = 56, 10, 24
_DEGENERATE = 4e-4  # hartree: partners that symmetry makes equal differ by less in a selected list
_CLOSE = 4e-3  # hartree: short lists may put states this close in the wrong order


class Identified(NamedTuple):
    """The wanted state is the last of `roots`, and the others are those below it in its irrep."""

    roots: list[Root]
    warnings: tuple[str, ...]

    @classmethod
    def among(cls, found: Sequence[Root], wanted: Wanted, close: float = _CLOSE) -> "Identified":
        """From states in order of energy, where that order is doubtful within `close` hartree."""
        own = found[wanted.root]
        gaps = [abs(root.energy - own.energy) for root in found if root is not own]
        gap = min((gap for gap in gaps if gap > _DEGENERATE), default=close)
        advice = "name, or give state.irrep" if wanted.irrep is None else "name"
        doubt = (
            f"Another state lies only {gap * PER_HARTREE['eV']:.2f} eV from this one in the calculation that orders "
            f"them, so the two may have changed places. Check the state's {advice}."
        )
        return cls([r for r in found[: wanted.root + 1] if r.irrep == own.irrep], (doubt,) * (gap < close))

    @property
    def wanted(self) -> Wanted:
        return Wanted(self.roots[-1].irrep, len(self.roots) - 1)

    def attached(self, built: Built, problem: Problem, parent: Problem) -> Built:
        """The trial with the state's name, and with what is needed to watch its walk."""
        watched = tuple(shortened(root.wavefunction, _WATCHED) for root in self.roots)
        return replace(
            built,
            state=parents.name(
                problem, parent, self.roots[-1].wavefunction, self.roots[-1].irrep, self.wanted.root
            ),
            watched=watched,
            warnings=(*built.warnings, *self.warnings),
        )


class Searched(NamedTuple):
    found: list[Root]  # in order, with any close rivals above the wanted state
    space: (
        ActiveSpace  # the natural orbitals of the average of the wanted state and its neighbours in its irrep
    )
    occupations: Real


def shortened(state: DeterminantList, count: int) -> DeterminantList:
    """About that many determinants. Those that symmetry makes equal stay together."""
    return truncated(state, None, 1 - truncated(state, count)[1])[0]


def searched_space(problem: Problem, parent: Problem, fewest: int = 0) -> ActiveSpace:
    """All orbitals, or else the highest closed shells, the lowest empty orbitals, and those that correlate most."""
    whole, size = parents.whole_space(problem, parent), max(_SEARCHED, fewest)
    if whole.size <= size:
        return whole
    alpha, beta = whole.electrons
    inactive, rest = 0 if fewest else max(0, beta - _CLOSED), slice(alpha + _LOWEST_EMPTY, None)
    density = whole.orbitals.T @ second_order_density(parent.hamiltonian, parent.reference) @ whole.orbitals
    rotation = np.eye(whole.size)
    rotation[rest, rest] = blockwise_eigh(-density[rest, rest], whole.irreps[rest])[1]
    return whole.rotated(rotation).narrowed(inactive, max(0, whole.size - inactive - size))


def search(hamiltonian: Hamiltonian, space: ActiveSpace, wanted: Wanted, monitor: Monitor) -> Searched:
    for length in _LENGTHS:
        roots = Roots(hamiltonian, space, wanted, monitor)
        heat_bath.lengthen(roots, length * min(len(roots.found), _MOST_STATES), TOLERANCE)
        found, irrep = roots.found, roots.found[wanted.root].irrep
        averaged = found if length == _LENGTHS[0] else [root for root in found if root.irrep == irrep]
        space, occupations = space.natural(*(root.wavefunction for root in averaged))
    return Searched(found, space, occupations)

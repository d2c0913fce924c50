"""Selected CI in an active space, by heat-bath selection."""

from collections.abc import Callable
from itertools import combinations
from typing import Protocol

import numpy as np
import scipy.sparse.linalg
from pyscf import lib

from phaseless.errors import CalculationError
from phaseless_engine.chemistry.active.space import SPIN_PENALTIES, ActiveSpace, State
from phaseless_engine.chemistry.cost import determinant_count
from phaseless_engine.model.arrays import Integers, Real
from phaseless_engine.model.determinants import spin_raising
from phaseless_engine.model.hamiltonian import Hamiltonian
from phaseless_engine.model.monitor import Monitor

#: Roughly what a determinant costs to select and to solve for, with ten electrons. It grows with their number.
SECONDS_PER_DETERMINANT = 3e-5
#: Selection stops here. The Hamiltonian matrix then takes about 8 GB.
MOST_DETERMINANTS = 2_000_000

_SETTLED = 0.01  # selection ends when it adds less than this share
_SPIN_TOLERANCE = 0.1  # of ⟨S²⟩: a selected list is not quite pure
_SEED = 1000  # determinants
_CYCLES = 200
_DENSE = 100  # determinants
_RESIDUAL = 1.0  # of the threshold: a vector need be no better than its selection
_FIRST_THRESHOLD = 0.02  # hartree
_GROWTH_EXPONENT = 1.5  # a list's length goes about as the threshold to minus this power
_CHEAP = 20_000  # determinants: under a second's work
_LONG_ENOUGH = 0.7  # of the length that was asked for


def solve(
    hamiltonian: Hamiltonian,
    space: ActiveSpace,
    threshold: float,
    monitor: Monitor,
    earlier: State | None = None,
) -> State:
    """The lowest state of the space's spin and symmetry, among the determinants j with some |H_ji c_i| > threshold.

    An `earlier` state in nearly the same orbitals is where the selection starts.
    """

    def grow(selection: _Selection) -> bool:
        while selection.size < MOST_DETERMINANTS:
            if selection.grow(threshold, MOST_DETERMINANTS) <= _SETTLED:
                return True
        return False

    return _of_right_spin(hamiltonian, space, monitor, earlier, grow)


def solve_to_length(
    hamiltonian: Hamiltonian, space: ActiveSpace, length: int, tolerance: float, monitor: Monitor
) -> State:
    """As `solve`, with the threshold lowered by `lengthen`."""
    return _of_right_spin(hamiltonian, space, monitor, None, lambda each: lengthen(each, length, tolerance))


class Growing(Protocol):
    @property
    def size(self) -> int: ...

    def grow(self, threshold: float, most: int) -> object: ...

    def energy(self) -> float: ...


def lengthen(selection: Growing, length: int, tolerance: float) -> bool:
    """Lowers the threshold until the list has nearly this length, and says whether it has converged.

    It stops sooner, and counts as converged, once halving the threshold gains less than `tolerance` hartree. What the
    list still misses is then less than that too. A list that is still cheap is held to a smaller tolerance.
    """
    threshold = _FIRST_THRESHOLD
    selection.grow(threshold, length)
    while selection.size < _LONG_ENOUGH * length:
        # The aim lies between a list that is long enough and one that would have to be cut.
        wanted_growth = _LONG_ENOUGH**0.5 * length / selection.size
        descent = min(2, wanted_growth ** (1 / _GROWTH_EXPONENT))
        threshold, before = threshold / descent, selection.energy()
        selection.grow(threshold, length)
        allowed = tolerance * min(1, selection.size / _CHEAP)
        if descent == 2 and threshold < allowed and before - selection.energy() < allowed:
            return True
    return False


def _of_right_spin(
    hamiltonian: Hamiltonian,
    space: ActiveSpace,
    monitor: Monitor,
    earlier: State | None,
    grow: Callable[["_Selection"], bool],
) -> State:
    """The state of a selection that `grow` has finished, which says whether it converged."""
    for penalty in SPIN_PENALTIES:
        selection = _Selection(hamiltonian, space, monitor, penalty, earlier)
        converged = grow(selection)
        state = selection.state()._replace(converged=converged)
        if abs(state.spin_squared - space.spin_squared) < _SPIN_TOLERANCE:
            return state
    raise CalculationError(
        f"Selected CI found no state of the requested spin (⟨S²⟩ = {state.spin_squared:.2f}); lower trial.threshold."
    )


class _Selection:
    """A list, and the lowest eigenvector in it of H + penalty × S₋S₊."""

    def __init__(
        self,
        hamiltonian: Hamiltonian,
        space: ActiveSpace,
        monitor: Monitor,
        penalty: float,
        earlier: State | None,
    ) -> None:
        from phaseless_engine.chemistry.active.selected import (
            SelectedList,
        )  # needs Numba, which the server lacks

        self._space, self._penalty = space, penalty
        self._constant, one_body, two_body = space.integrals(hamiltonian)
        self._list = SelectedList(
            one_body, two_body, lambda: monitor.report(f"Selected CI: {self.size:,} determinants", None)
        )
        if earlier is None:
            self._list.add(*_seed(space))
            self._vector = self._lowest_of_all()
        else:
            self._list.add(earlier.wavefunction.alpha, earlier.wavefunction.beta)
            self._vector = self._lowest_near(earlier.wavefunction.coefficients, 1e-4)

    @property
    def size(self) -> int:
        return len(self._list)

    def grow(self, threshold: float, most: int) -> float:
        """Select once more, and solve again. Returns the share by which the list has grown."""
        before = self.size
        self._list.grow(self._vector, threshold, most)
        if self.size > before:
            self._vector = self._lowest_near(self._vector, _RESIDUAL * min(threshold, 1e-3))
        return self.size / before - 1

    def energy(self) -> float:
        return self._constant + float(self._vector @ self._list.times_hamiltonian(self._vector))

    def state(self) -> State:
        (alpha, beta), vector = self._list.occupied(), self._vector
        spin_squared = self._space.spin_squared + float(np.sum((spin_raising(alpha, beta) @ vector) ** 2))
        return State(self._space, self._space.listed(vector, alpha, beta), self.energy(), spin_squared)

    def _operator(self) -> Callable[[Real], Real]:
        if not self._penalty:
            return self._list.times_hamiltonian
        raising = spin_raising(*self._list.occupied())
        return lambda vector: (
            self._list.times_hamiltonian(vector) + self._penalty * (raising.T @ (raising @ vector))
        )

    def _lowest_of_all(self) -> Real:
        """By Lanczos's method from a random vector, which has no symmetry that could hide a state."""
        apply, size = self._operator(), self.size
        if size <= _DENSE:
            return np.asarray(np.linalg.eigh([apply(unit) for unit in np.eye(size)])[1][:, 0])
        operator = scipy.sparse.linalg.LinearOperator((size, size), apply, dtype=float)
        start = np.random.default_rng(0).random(size)
        return np.asarray(scipy.sparse.linalg.eigsh(operator, 1, which="SA", v0=start, tol=1e-7)[1][:, 0])

    def _lowest_near(self, guess: Real, residual: float) -> Real:
        """By Davidson's method, from a vector over the list's first determinants."""
        if self.size <= _DENSE:
            return self._lowest_of_all()
        apply, start = self._operator(), np.pad(guess, (0, self.size - len(guess)))
        _, _, (vector,) = lib.davidson1(
            lambda vectors: [apply(vector) for vector in vectors],
            start,
            lib.make_diag_precond(self._list.diagonal),
            tol=residual**2,
            tol_residual=residual,
            max_cycle=_CYCLES,
            verbose=0,
        )
        return np.asarray(vector)


def frontier(space: ActiveSpace) -> tuple[Integers, Integers]:
    """All determinants in a few orbitals around the Fermi level, as their alpha and beta strings."""
    alpha, beta = space.electrons
    for margin in (3, 2, 1):
        low, high = max(0, beta - margin), min(space.size, alpha + margin)
        if determinant_count(high - low, (alpha - low, beta - low)) <= _SEED:
            break
    first, second = (
        np.array([[*range(low), *chosen] for chosen in combinations(range(low, high), n - low)], int)
        for n in space.electrons
    )
    return np.repeat(first, len(second), axis=0), np.tile(second, (len(first), 1))


def _seed(space: ActiveSpace) -> tuple[Integers, Integers]:
    """The frontier determinants of the state's symmetry.

    Where bonds are broken, the mean field's own determinant may belong to an excited state.
    """
    alpha, beta = frontier(space)
    chosen = space.irreps_of(alpha, beta) == space.state_irrep
    if not chosen.any():
        raise CalculationError("The active orbitals make no low determinant with the mean field's symmetry.")
    return alpha[chosen], beta[chosen]

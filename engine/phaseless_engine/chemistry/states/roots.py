"""Selected CI for several states at once, all of one spin."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg
from pyscf import lib

from phaseless.errors import CalculationError
from phaseless_engine.chemistry.active import heat_bath
from phaseless_engine.chemistry.active.space import ActiveSpace
from phaseless_engine.chemistry.states.request import Wanted, too_few_states
from phaseless_engine.model.arrays import Integers, Real
from phaseless_engine.model.determinants import spin_raising, truncated
from phaseless_engine.model.hamiltonian import Hamiltonian
from phaseless_engine.model.monitor import Monitor
from phaseless_engine.model.wavefunctions import DeterminantList

# A state above the wanted one may yet pass it as the list grows. It is followed while it lies within this many
# thresholds of it, but within these bounds, in hartree.
_THRESHOLDS_OF_DOUBT = 25
_DOUBT = 0.01, 0.1
_MOST_RIVALS = 6

_PENALTIES = (0.0, 0.05, 0.5)  # hartree for each unit of ⟨S²⟩, tried in turn
_EXACT_PENALTY = 2.0  # where the list holds whole spin states, so that it distorts nothing
_SPIN_TOLERANCE = 0.1  # of ⟨S²⟩: a selected list is not quite pure
_FOR_SPIN = 5000  # determinants that show a state's spin
_LOOSEST_RESIDUAL = 1e-3
_CYCLES = 200


class Root(NamedTuple):
    energy: float
    irrep: int
    wavefunction: DeterminantList


def in_order(roots: Sequence[Root]) -> list[Root]:
    """By energy. Rounding keeps noise from deciding the order of degenerate partners."""
    return sorted(roots, key=lambda root: (round(root.energy, 7), root.irrep))


def spin_excess(state: DeterminantList) -> float:
    """⟨S²⟩ less S(S + 1), for a normalized list."""
    return float(np.sum((spin_raising(state.alpha, state.beta) @ state.coefficients) ** 2))


class Roots:
    """A list that grows for the wanted state, all below it, and its rivals just above it."""

    def __init__(
        self, hamiltonian: Hamiltonian, space: ActiveSpace, wanted: Wanted, monitor: Monitor
    ) -> None:
        from phaseless_engine.chemistry.active.selected import SelectedList  # the server lacks Numba

        self._space, self._wanted, self._penalties = space, wanted, list(_PENALTIES)
        self._constant, one_body, two_body = space.integrals(hamiltonian)
        self._list = SelectedList(
            one_body, two_body, lambda: monitor.report(f"Selected CI: {self.size:,} determinants", None)
        )
        #: In the order of their energies.
        self.found = in_order(self._of_seed())
        if len(self.found) <= wanted.root:
            raise too_few_states(wanted, len(self.found))
        self._drop_rivals(_DOUBT[1])

    @property
    def size(self) -> int:
        return len(self._list)

    def energy(self) -> float:
        return self.found[self._wanted.root].energy

    def grow(self, threshold: float, most: int) -> float:
        """Selects once more, and solves again. Returns the share by which the list has grown."""
        before = self.size
        self._list.grow(
            np.abs([r.wavefunction.coefficients for r in self.found]).max(axis=0), threshold, most
        )
        if self.size > before:
            self.found = in_order(self._of_right_spin(min(threshold, _LOOSEST_RESIDUAL)))
        self._drop_rivals(float(np.clip(_THRESHOLDS_OF_DOUBT * threshold, *_DOUBT)))
        return self.size / before - 1

    def _drop_rivals(self, doubt: float) -> None:
        near = [root for root in self.found if root.energy < self.energy() + doubt]
        self.found = near[: self._wanted.root + 1 + _MOST_RIVALS]

    def _of_seed(self) -> list[Root]:
        """The seed is small and holds whole spin states, so it is diagonalized exactly, and no state is missed."""
        alpha, beta = _seed(self._space)
        irreps = self._space.irreps_of(alpha, beta)
        if self._wanted.irrep is not None:
            alpha, beta, irreps = (part[irreps == self._wanted.irrep] for part in (alpha, beta, irreps))
        self._list.add(alpha, beta)
        roots = []
        for irrep in np.unique(irreps).tolist():
            members = np.flatnonzero(irreps == irrep)
            units = (np.arange(self.size)[:, None] == members).astype(float)
            matrix = self._operator(_EXACT_PENALTY)(units)[members]
            last = min(len(members) - 1, self._wanted.root + _MOST_RIVALS)
            vectors = units @ scipy.linalg.eigh(matrix, subset_by_index=(0, last))[1]
            roots += self._as_roots(irrep, list(vectors.T))
        return [root for root in roots if spin_excess(root.wavefunction) < _SPIN_TOLERANCE]

    def _of_right_spin(self, residual: float) -> list[Root]:
        alpha, beta = self._space.electrons
        flip = self._list.close_under_spin_flip() if alpha == beta else None
        while self._penalties:
            apply = self._operator(self._penalties[0], flip)
            irreps = {root.irrep for root in self.found}
            roots = [root for irrep in irreps for root in self._solved(apply, irrep, residual)]
            if all(spin_excess(truncated(r.wavefunction, _FOR_SPIN)[0]) < _SPIN_TOLERANCE for r in roots):
                return roots
            self._penalties.pop(0)
        raise CalculationError(
            "Selected CI cannot part the states of the requested spin from those of a higher."
        )

    def _operator(self, penalty: float, flip: Integers | None = None) -> Callable[[Real], Real]:
        """H, raised for states of higher spin. A triplet changes its sign under the `flip`, and a singlet does not."""
        raising = spin_raising(*self._list.occupied()) if penalty else None

        def apply(vectors: Real) -> Real:
            images = self._list.times_hamiltonian(vectors)
            if raising is not None:
                images += penalty * (raising.T @ (raising @ vectors))
            if flip is not None:
                images += _EXACT_PENALTY * (vectors - vectors[flip])
            return images

        return apply

    def _solved(self, apply: Callable[[Real], Real], irrep: int, residual: float) -> list[Root]:
        """By Davidson's method, from the irrep's roots in the shorter list."""
        earlier = [root.wavefunction.coefficients for root in self.found if root.irrep == irrep]
        _, _, vectors = lib.davidson1(
            lambda vectors: list(np.ascontiguousarray(apply(np.column_stack(vectors)).T)),
            [np.pad(vector, (0, self.size - len(vector))) for vector in earlier],
            lib.make_diag_precond(self._list.diagonal),
            tol=residual**2,
            tol_residual=residual,
            max_cycle=_CYCLES,
            nroots=len(earlier),
            verbose=0,
        )
        return self._as_roots(irrep, vectors)

    def _as_roots(self, irrep: int, vectors: Sequence[Real]) -> list[Root]:
        strings, columns = self._list.occupied(), np.column_stack(vectors)
        energies = self._constant + np.sum(columns * self._list.times_hamiltonian(columns), axis=0)
        pairs = zip(energies.tolist(), vectors, strict=True)
        return [Root(energy, irrep, self._space.listed(vector, *strings)) for energy, vector in pairs]


def _seed(space: ActiveSpace) -> tuple[Integers, Integers]:
    """The frontier determinants, and all with at most one hole in a closed shell and one electron in an empty one."""
    alpha, beta = space.electrons
    strings = [_singly_excited(count, space.size) for count in space.electrons]
    holes = [beta - (spin < beta).sum(axis=1) for spin in strings]
    particles = [(spin >= alpha).sum(axis=1) for spin in strings]
    rows, columns = np.nonzero((np.add.outer(*holes) <= 1) & (np.add.outer(*particles) <= 1))
    single = np.hstack([strings[0][rows], strings[1][columns]])
    both = np.unique(np.vstack([single, np.hstack(heat_bath.frontier(space))]), axis=0)
    return both[:, :alpha], both[:, alpha:]


def _singly_excited(count: int, size: int) -> Integers:
    """The string that fills the first orbitals, and those with one of its electrons moved."""
    first = list(range(count))
    moved = [[*first[:hole], *first[hole + 1 :], entered] for hole in first for entered in range(count, size)]
    return np.array([first, *moved], int)

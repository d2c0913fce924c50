"""Converging one self-consistent field: DIIS, then a second-order solver, then direct minimization."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from phaseless.errors import CalculationError
from phaseless_engine.chemistry.scf.minimization import minimized
from phaseless_engine.chemistry.scf.objects import bare_mean_field, coulomb_and_exchange, occupation_numbers
from phaseless_engine.chemistry.symmetry.irreps import blockwise_eigh, purify, subgroup_irreps
from phaseless_engine.model.arrays import Integers, Real
from phaseless_engine.model.hamiltonian import Hamiltonian
from phaseless_engine.model.monitor import Monitor
from phaseless_engine.model.wavefunctions import occupied, occupied_densities

DIIS_CYCLES = 60
SKETCH_CYCLES = 12
SECOND_ORDER_CYCLES = 60
_STEPS_PER_CYCLE = 10  # of direct minimization, that cost about as much as one second-order cycle
ENERGY_TOLERANCE = 1e-10  # hartree
GRADIENT_TOLERANCE = 1e-6
SAME_ENERGY = 1e-7  # hartree: two solutions this close are one
# Where the second-order solver stalls on a flat direction, this gradient leaves about 1e-8 hartree.
STALLED_GRADIENT = 1e-4
_SAME_DENSITY = 1e-13  # rounding
_REMEMBERED = 3


class Solution(NamedTuple):
    orbitals: Real  # (S, M, M), the occupied ones first
    energy: float


class Filling(NamedTuple):
    """Fixed numbers of electrons in a subspace: an irrep, or one angular momentum of an atom."""

    projector: Real  # (M, M)
    electrons: tuple[int, int]


@dataclass(frozen=True, eq=False)
class Solver:
    """Finds stationary determinants of a Hamiltonian whose orbitals have these irreps."""

    hamiltonian: Hamiltonian
    irreps: Integers
    monitor: Monitor
    #: The densities and Fock matrices of the latest determinants. Each test of a solution asks for them again.
    _recent: deque[tuple[Real, Real]] = field(init=False, default_factory=lambda: deque(maxlen=_REMEMBERED))

    def focks(self, orbitals: Real) -> Real:
        """The Fock matrices (2, M, M) of a determinant."""
        electrons = self.hamiltonian.electrons
        densities = occupied_densities(orbitals, electrons)
        for known, focks in self._recent:
            if abs(known - densities).max(initial=0) < _SAME_DENSITY:
                return focks
        focks = np.array(self.hamiltonian.fock_matrices(*occupied(orbitals, electrons)))
        self._recent.append((densities, focks))
        return focks

    def energy(self, orbitals: Real) -> float:
        hamiltonian = self.hamiltonian
        densities = occupied_densities(orbitals, hamiltonian.electrons)
        return (
            hamiltonian.constant + float(np.vdot(densities, hamiltonian.one_body + self.focks(orbitals))) / 2
        )

    def surviving_irreps(self, densities: Real) -> Integers:
        """The irreps of the basis in the subgroup that these densities and the one-body part respect."""
        table = subgroup_irreps(self.irreps, [*densities, self.hamiltonian.one_body / 10])
        return np.asarray(table[self.irreps])

    def canonical(self, orbitals: Real, irreps: Integers | None = None) -> tuple[Real, Integers]:
        """The same determinant in canonical orbitals, exactly pure in the symmetry it has, and their irreps.

        If `irreps` are given, it is instead rounded to the nearest determinant with all of that symmetry.
        """
        electrons = self.hamiltonian.electrons
        if irreps is None:
            irreps = subgroup_irreps(self.irreps, occupied_densities(orbitals, electrons))[self.irreps]
        focks = self.focks(orbitals)
        if len(orbitals) == 1:
            sectors = [purify(orbitals[0], electrons, irreps, (focks[0] + focks[1]) / 2)]
        else:
            sectors = [purify(orbitals[s], electrons[s : s + 1], irreps, focks[s]) for s in range(2)]
        return np.array([pure for pure, _ in sectors]), np.array([labels for _, labels in sectors])

    def from_density(self, densities: Real, restricted: bool, fillings: Sequence[Filling] = ()) -> Solution:
        """The solution reached from a guess (2, M, M) without losing the guess's symmetry."""
        mean_field = self._mean_field(restricted, densities, fillings)
        self._iterate(mean_field, densities, DIIS_CYCLES)
        if mean_field.converged:
            return _solution(mean_field)
        return self._second_order(mean_field, _solution(mean_field).orbitals)

    def sketch(self, densities: Real, restricted: bool, fillings: Sequence[Filling]) -> Solution:
        """A few iterations from a guess: an upper bound on the energy of a state, at little cost."""
        mean_field = self._mean_field(restricted, densities, fillings)
        mean_field.conv_tol, mean_field.conv_tol_grad = 1e-4, 1e-2
        self._iterate(mean_field, densities, SKETCH_CYCLES)
        return _solution(mean_field)

    def downhill(self, orbitals: Real) -> Solution:
        """A solution that is no higher than this determinant. DIIS alone may climb back to a saddle."""
        densities = occupied_densities(orbitals, self.hamiltonian.electrons)
        mean_field = self._mean_field(len(orbitals) == 1, densities, ())
        self._iterate(mean_field, densities, DIIS_CYCLES)
        if mean_field.converged and mean_field.e_tot <= self.energy(orbitals) + 10 * ENERGY_TOLERANCE:
            return _solution(mean_field)
        return self._second_order(mean_field, orbitals)

    def _iterate(self, mean_field: Any, densities: Real, cycles: int) -> None:
        mean_field.max_cycle = cycles
        closed_shell = not (mean_field.istype("UHF") or mean_field.istype("ROHF"))
        mean_field.kernel(densities.sum(axis=0) if closed_shell else densities)

    def _second_order(self, mean_field: Any, orbitals: Real) -> Solution:
        restricted = len(orbitals) == 1
        orbitals, _ = self.canonical(orbitals)
        numbers = occupation_numbers(self.hamiltonian, restricted)
        # The rotations alone decide what is occupied; filling by orbital energy could undo a descent.
        mean_field.get_occ = lambda *_, **__: numbers
        newton = mean_field.newton()
        newton.max_cycle = SECOND_ORDER_CYCLES
        newton.kernel(orbitals[0] if restricted else orbitals, numbers)
        if np.linalg.norm(mean_field.get_grad(newton.mo_coeff, newton.mo_occ)) < STALLED_GRADIENT:
            return _solution(newton)
        # It stalls in flat, curved valleys, such as those of a metal's open d shell.
        orbitals = minimized(
            self.hamiltonian,
            *self.canonical(_solution(newton).orbitals),
            _STEPS_PER_CYCLE * SECOND_ORDER_CYCLES,
            lambda: self.monitor.report("Solving the mean field", None),
        )
        gradient = np.linalg.norm(mean_field.get_grad(orbitals[0] if restricted else orbitals, numbers))
        if not gradient < STALLED_GRADIENT:
            raise CalculationError(
                f"The mean field did not converge, even with the second-order solver (gradient {gradient:.1e}); "
                "check the geometry, charge and multiplicity, or fix trial.occupations."
            )
        return Solution(orbitals, self.energy(orbitals))

    def _mean_field(self, restricted: bool, densities: Real, fillings: Sequence[Filling]) -> Any:
        hamiltonian, irreps = self.hamiltonian, self.surviving_irreps(densities)
        allowed = irreps[:, None] == irreps

        def potentials(_: Any, density: Real, *__: Any, **___: Any) -> tuple[Real, Real]:
            self.monitor.report("Solving the mean field", None)
            coulomb, exchange = coulomb_and_exchange(hamiltonian.cholesky_vectors, np.asarray(density))
            return coulomb * allowed, exchange * allowed

        mean_field = bare_mean_field(hamiltonian, restricted)
        mean_field.conv_tol, mean_field.conv_tol_grad = ENERGY_TOLERANCE, GRADIENT_TOLERANCE
        mean_field.conv_check = False
        mean_field.get_jk = potentials
        mean_field.get_hcore = lambda *_: hamiltonian.one_body * allowed
        mean_field._eigh = lambda fock, *_, **__: blockwise_eigh(np.asarray(fock), irreps)[:2]
        if fillings:
            mean_field.get_occ = lambda _, orbitals: _fill(np.asarray(orbitals), fillings)
        return mean_field


def _fill(orbitals: Real, fillings: Sequence[Filling]) -> Real:
    """Occupation numbers that fill the lowest orbitals of each subspace. The orbitals ascend in energy."""
    numbers = np.zeros((2, orbitals.shape[-1]))
    for spin, c in enumerate(np.broadcast_to(orbitals, (2, *orbitals.shape[-2:]))):
        for projector, electrons in fillings:
            weights = np.einsum("pi,pi->i", c, projector @ c) - 2 * numbers[spin]
            members = np.sort(np.argsort(-weights)[: round(projector.trace())])
            numbers[spin, members[: electrons[spin]]] = 1
    return numbers if orbitals.ndim == 3 else numbers.sum(axis=0)


def _solution(mean_field: Any) -> Solution:
    return Solution(occupied_first(mean_field.mo_coeff, mean_field.mo_occ), float(mean_field.e_tot))


def occupied_first(mo_coeff: Any, mo_occ: Any) -> Real:
    """PySCF's orbitals as (S, functions, orbitals), sorted by falling occupation and otherwise as they were."""
    numbers = np.atleast_2d(mo_occ)
    sectors = np.reshape(mo_coeff, (len(numbers), -1, numbers.shape[1]))
    return np.array([c[:, np.argsort(-n, kind="stable")] for c, n in zip(sectors, numbers, strict=True)])

"""The singlets or triplets of a closed-shell molecule by EOM-CCSD, irrep by irrep."""

from functools import cached_property
from typing import Any

import numpy as np
import scipy.linalg
from pyscf import lib

from phaseless.errors import CalculationError
from phaseless_engine.chemistry import coupled_cluster
from phaseless_engine.chemistry.problem import Problem
from phaseless_engine.chemistry.states import transitions
from phaseless_engine.chemistry.states.parent import whole_space
from phaseless_engine.chemistry.states.request import Wanted, too_few_states
from phaseless_engine.chemistry.states.roots import Root, in_order
from phaseless_engine.model.arrays import Integers, Real
from phaseless_engine.model.monitor import Monitor
from phaseless_engine.model.wavefunctions import DeterminantList, EomCcsd, SingleDeterminant

# The solver can skip a root, so it also starts from those that CIS puts up to this far above the wanted one.
_DOUBT = 0.1  # hartree
_MOST_RIVALS = 4
_TOLERANCE, _RESIDUAL = 1e-6, 3e-4
_CYCLES = 100


def applies(parent: Problem) -> bool:
    return parent.hamiltonian.electrons[0] == parent.hamiltonian.electrons[1] > 0


class Eom:
    """`parent` is the closed shell, and `problem` has the spin that is wanted."""

    def __init__(self, problem: Problem, parent: Problem, monitor: Monitor) -> None:
        space = whole_space(problem, parent)
        self._parent, self._monitor, self._orbitals = parent, monitor, space.orbitals
        self.singlet = problem is parent
        #: The solver's vector for each root that has been found, by its list.
        self._vectors: dict[DeterminantList, Real] = {}
        self._n = n = parent.hamiltonian.electrons[0]
        self.determinant = DeterminantList(self._orbitals, 0, np.ones(1), *[np.arange(n)[None]] * 2)
        self._orbital_irreps = space.irreps
        #: (N, V), like all single excitations here.
        self._irreps: Integers = space.irreps[:n, None] ^ space.irreps[n:]
        closed = self._orbitals[:, :n]
        levels = np.diag(
            self._orbitals.T @ parent.hamiltonian.fock_matrices(closed, closed)[0] @ self._orbitals
        )
        self._gaps: Real = levels[n:] - levels[:n, None]

    @cached_property
    def ground(self) -> coupled_cluster.CoupledCluster:
        solved = coupled_cluster.solve(self._parent, SingleDeterminant(self._orbitals[None]), self._monitor)
        if not solved.solver.converged:
            raise CalculationError("The ground state's CCSD did not converge, so there is no EOM-CCSD.")
        return solved

    def roots(self, wanted: Wanted) -> list[Root]:
        """In order of energy, up to the wanted one and a little beyond. Each is listed as its single excitations."""
        irreps = np.unique(self._irreps).tolist() if wanted.irrep is None else [wanted.irrep]
        count = wanted.root + 1 + _MOST_RIVALS
        rough = sorted(
            (each for irrep in irreps for each in self._cis(irrep, count)), key=lambda each: each[0]
        )
        found = []
        if self.singlet and not wanted.irrep:
            found.append(Root(float(self.ground.solver.e_tot), 0, self.determinant))
        if (place := wanted.root - len(found)) >= len(rough):
            raise too_few_states(wanted, len(found) + len(rough))
        starts = [each for each in rough[:count] if place >= 0 and each[0] < rough[place][0] + _DOUBT]
        for irrep in {irrep for _, irrep, _ in starts}:
            found += self._solved(irrep, [singles for _, own, singles in starts if own == irrep])
        return in_order(found)

    def wavefunction(self, root: Root) -> EomCcsd:
        """The whole wavefunction of an excited singlet that `roots` has found."""
        ground, (r1, r2) = self.ground.solver, self._amplitudes(root)
        # The first row of the eigenvalue equation: ω r₀ is the derivative of the CCSD energy along R.
        ahead, behind = (
            ground.energy(ground.t1 + sign * r1, ground.t2 + sign * r2, self.ground.integrals)
            for sign in (1, -1)
        )
        r0 = float(ahead - behind) / 2 / (root.energy - ground.e_tot)
        return EomCcsd(self._orbitals, ground.t1, ground.t2, r0, r1, r2)

    def weight_of_singles(self, root: Root) -> float:
        return float(np.sum(self._amplitudes(root)[0] ** 2) / np.sum(self._vectors[root.wavefunction] ** 2))

    def _amplitudes(self, root: Root) -> Any:
        return self._equations[0].vector_to_amplitudes(self._vectors[root.wavefunction])

    def _cis(self, irrep: int, count: int) -> list[tuple[float, int, Real]]:
        """The lowest states of single excitations alone: their energies, irrep and amplitudes."""
        n, (holes, particles) = self._n, np.nonzero(self._irreps == irrep)
        if not len(holes):
            return []
        vectors = self._orbitals.T @ self._parent.hamiltonian.cholesky_vectors @ self._orbitals
        matrix = np.diag(self._gaps[holes, particles])
        if self.singlet:
            matrix += 2 * vectors[:, holes, n + particles].T @ vectors[:, holes, n + particles]
        for hole in np.unique(holes):
            rows = np.flatnonzero(holes == hole)
            attraction = np.tensordot(vectors[:, hole, :n], vectors[:, n + particles[rows], n:], (0, 0))
            matrix[rows] -= attraction[holes, :, particles].T
        energies, states = scipy.linalg.eigh(matrix, subset_by_index=(0, min(count, len(matrix)) - 1))
        singles = np.zeros((len(energies), *self._gaps.shape))
        singles[:, holes, particles] = states.T
        return [(float(energy), irrep, each) for energy, each in zip(energies, singles, strict=True)]

    @cached_property
    def _equations(self) -> tuple[Any, Any]:
        """PySCF's solver, and its intermediates."""
        from pyscf.cc import eom_rccsd

        solver = (eom_rccsd.EOMEESinglet if self.singlet else eom_rccsd.EOMEETriplet)(self.ground.solver)
        return solver, solver.make_imds(self.ground.integrals)

    def _solved(self, irrep: int, starts: list[Real]) -> list[Root]:
        solver, intermediates = self._equations

        def packed(singles: Any, doubles: Any) -> Real:
            singles, doubles = singles.astype(float), doubles.astype(float)
            vector: Real = solver.amplitudes_to_vector(singles, doubles if self.singlet else (doubles,) * 2)
            return vector

        def images(vectors: list[Real]) -> list[Real]:
            self._monitor.report("Running EOM-CCSD", None)
            return [allowed * solver.matvec(vector, intermediates) for vector in vectors]

        gaps, irreps = self._gaps, self._irreps
        diagonal = packed(gaps, gaps[:, None, :, None] + gaps[:, None])
        allowed = packed(irreps == irrep, irreps[:, None, :, None] ^ irreps[:, None] == irrep)
        no_doubles = np.zeros((self._n, self._n, gaps.shape[1], gaps.shape[1]))
        converged, energies, vectors = lib.davidson_nosym1(
            images,
            [packed(singles, no_doubles) for singles in starts],
            lib.make_diag_precond(diagonal),
            tol=_TOLERANCE,
            tol_residual=_RESIDUAL,
            max_cycle=_CYCLES,
            nroots=len(starts),
            verbose=0,
        )
        if not all(converged[: max(1, len(starts) - 1)]):  # the highest is only a rival
            raise CalculationError("The equations of EOM-CCSD did not converge.")
        roots = []
        for energy, vector in zip(self.ground.solver.e_tot + energies.real, vectors, strict=True):
            singles = solver.vector_to_amplitudes(vector.real)[0]
            listed = transitions.listed(self._orbitals, self._orbital_irreps, singles, irrep, self.singlet)
            roots.append(Root(float(energy), irrep, listed))
            self._vectors[listed] = vector.real
        return roots

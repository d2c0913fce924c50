"""The factorized Hamiltonian, as plain arrays.

Throughout the engine M counts orbitals, X Cholesky vectors, N electrons of one spin, V = M − N virtual
orbitals and W walkers.
"""

from dataclasses import dataclass

import numpy as np

from phaseless_engine.model.arrays import Integers, Real


@dataclass(frozen=True, eq=False)
class Hamiltonian:
    """H = constant + Σ h_pq a†_p a_q + ½ Σ (pq|rs) a†_p a†_r a_s a_q, with (pq|rs) = Σ_γ L_γpq L_γrs.

    The orbitals are real, orthonormal and the same for both spins.

    Irreps are those of an abelian point group, numbered so that the irrep of a product is the XOR of its
    factors'. L_γpq is exactly zero unless ``orbital_irreps[p] ^ orbital_irreps[q] == field_irreps[γ]``.
    The one-body part need not be symmetric. Without symmetry every irrep is 0.
    """

    constant: float  # hartree: nuclear repulsion and the frozen core
    one_body: Real  # (M, M)
    cholesky_vectors: Real  # (X, M, M), each symmetric; X may be 0
    electrons: tuple[int, int]  # correlated (alpha, beta), alpha >= beta >= 0
    orbital_irreps: Integers  # (M,)
    field_irreps: Integers  # (X,), ascending

    @classmethod
    def without_symmetry(
        cls, constant: float, one_body: Real, cholesky_vectors: Real, electrons: tuple[int, int]
    ) -> "Hamiltonian":
        orbital_irreps, field_irreps = np.zeros(len(one_body), int), np.zeros(len(cholesky_vectors), int)
        return cls(constant, one_body, cholesky_vectors, electrons, orbital_irreps, field_irreps)

    @property
    def orbitals(self) -> int:
        return len(self.one_body)

    @property
    def fields(self) -> int:
        return len(self.cholesky_vectors)

    def fock_matrices(self, alpha: Real, beta: Real) -> tuple[Real, Real]:
        """The Fock matrix of each spin for the determinant with these occupied orbitals, (M, N) each."""
        up = self._charge_and_exchange(alpha)
        down = up if np.array_equal(alpha, beta) else self._charge_and_exchange(beta)
        direct = self.one_body + np.tensordot(up[0] + down[0], self.cholesky_vectors, 1)
        return direct - up[1], direct - down[1]

    def _charge_and_exchange(self, occupied: Real) -> tuple[Real, Real]:
        """Of one spin: ⟨L_γ⟩, (X,), and the exchange matrix."""
        rows = np.ascontiguousarray(occupied.T)
        half_rotated = rows @ self.cholesky_vectors  # (X, N, M)
        stacked = half_rotated.reshape(self.fields * len(rows), self.orbitals)
        return np.tensordot(half_rotated, rows), stacked.T @ stacked

    def determinant_energy(self, alpha: Real, beta: Real) -> float:
        """The energy of the determinant with these orthonormal occupied orbitals, (M, N) each."""
        spins = zip((alpha, beta), self.fock_matrices(alpha, beta), strict=True)
        return self.constant + sum(float(np.vdot(c, (self.one_body + fock) @ c)) for c, fock in spins) / 2

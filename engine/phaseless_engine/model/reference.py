"""The Hamiltonian as seen from a reference determinant.

In the determinant's own orbitals a walker is [1; Z], up to a factor (Thouless's theorem). The elements Z_ai of
all spin sectors, one after another, form a vector of K excitations. The reference's force bias is linear in it,
and its local energy quadratic.
"""

from collections.abc import Iterator, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from phaseless_engine.model.arrays import Real
from phaseless_engine.model.hamiltonian import Hamiltonian

# Hartree. Where orbital energies nearly coincide, the walk still relaxes at about this rate.
_SMALLEST_DENOMINATOR = 0.3


class Reference:
    """The determinant that fills the first columns of each of `orbitals`, (M, M): one matrix, or one per spin."""

    def __init__(self, hamiltonian: Hamiltonian, orbitals: Sequence[Real] | Real) -> None:
        alpha, beta = hamiltonian.electrons
        #: How many spins each sector stands for.
        self.spins = 2 if len(orbitals) == 1 and alpha == beta else 1
        sectors = 2 if self.spins == 1 and beta else 1
        self.frames = (orbitals[0], orbitals[-1])[:sectors]
        self.columns = (alpha, beta)[:sectors]
        fock = hamiltonian.fock_matrices(orbitals[0][:, :alpha], orbitals[-1][:, :beta])
        #: For each sector in its frame, (M, M).
        self.fock = [frame.T @ matrix @ frame for frame, matrix in zip(self.frames, fock, strict=False)]
        self.energy = hamiltonian.constant
        #: ⟨L_γ⟩, (X,).
        self.mean_field = np.zeros(hamiltonian.fields)
        #: The virtual-occupied block of L_γ for each sector, (X, V, N).
        self.couplings = []
        for frame, n, matrix in zip(self.frames, self.columns, self.fock, strict=True):
            occupied = frame[:, :n]
            half_rotated = frame.T @ (hamiltonian.cholesky_vectors @ occupied)
            self.couplings.append(np.ascontiguousarray(half_rotated[:, n:]))
            self.mean_field += self.spins * np.einsum("gii->g", half_rotated[:, :n])
            one_body = np.vdot(occupied, hamiltonian.one_body @ occupied)
            self.energy += self.spins * float(one_body + np.trace(matrix[:n, :n])) / 2
        self._sizes = [block.shape[1] * block.shape[2] for block in self.couplings]
        #: K.
        self.excitations = sum(self._sizes)

    def coupling_matrix(self) -> Real:
        """(X, K): how each L_γ excites the reference."""
        pairs = zip(self.couplings, self._sizes, strict=True)
        return np.hstack([block.reshape(len(block), size) for block, size in pairs])

    def energy_gradient(self) -> Real:
        """f, (K,), in E_L = energy + f·Z + ½ ZᵀGZ."""
        blocks = [matrix[n:, :n].ravel() for matrix, n in zip(self.fock, self.columns, strict=True)]
        return np.concatenate([self.spins * block for block in blocks])

    def energy_hessian(self) -> Real:
        """G, (K, K), in E_L = energy + f·Z + ½ ZᵀGZ."""
        couplings = self.coupling_matrix()
        hessian = self.spins**2 * (couplings.T @ couplings)
        for sector, (virtuals, n) in self._sectors():
            coulomb = hessian[sector, sector].reshape(virtuals, n, virtuals, n)
            hessian[sector, sector] -= coulomb.swapaxes(1, 3).reshape(virtuals * n, virtuals * n) / self.spins
        return hessian

    def amplitudes(self) -> Real:
        """T, (K, K): G over the MP2 denominators, so that ⟨MP2|φ⟩ / ⟨reference|φ⟩ = 1 − ½ ZᵀTZ."""
        spectra, gaps = self._spectra()
        # The frames need not be canonical, and the denominators are diagonal only in orbitals that are.
        forward = [(virtual[1].T, occupied[1].T) for virtual, occupied in spectra]
        amplitudes = self._rotated(self.energy_hessian(), forward)
        amplitudes /= np.maximum(np.add.outer(gaps, gaps), _SMALLEST_DENOMINATOR)
        return self._rotated(amplitudes, [(virtual.T, occupied.T) for virtual, occupied in forward])

    def amplitude_factors(self) -> Real:
        """F, (X, K), such that FᵀF is a rough T, for when that is too large to keep.

        A denominator x + y is taken as 2√(xy), and the exchange part of G as a quarter of the Coulomb part of one spin.
        """
        spectra, gaps = self._spectra()
        scales = np.sqrt((self.spins**2 - self.spins / 4) / np.maximum(2 * gaps, _SMALLEST_DENOMINATOR))
        blocks = []
        for couplings, ((_, virtual), (_, occupied)), (sector, shape) in zip(
            self.couplings, spectra, self._sectors(), strict=True
        ):
            canonical = virtual.T @ couplings @ occupied * scales[sector].reshape(shape)
            blocks.append((virtual @ canonical @ occupied.T).reshape(len(couplings), -1))
        return np.hstack(blocks)

    def _spectra(self) -> tuple[list[tuple[Any, Any]], Real]:
        """Each sector's eigenvalues and eigenvectors among the virtual and the occupied orbitals, and all K gaps."""
        spectra = [
            (np.linalg.eigh(matrix[n:, n:]), np.linalg.eigh(matrix[:n, :n]))
            for matrix, n in zip(self.fock, self.columns, strict=True)
        ]
        gaps = [np.subtract.outer(virtual[0], occupied[0]).ravel() for virtual, occupied in spectra]
        return spectra, np.concatenate(gaps)

    def _rotated(self, matrix: Real, rotations: Sequence[tuple[Real, Real]]) -> Real:
        """R matrix Rᵀ for a symmetric matrix, which is overwritten. R rotates virtual and occupied orbitals."""
        for side in (matrix, matrix.T):
            for (sector, shape), (virtual, occupied) in zip(self._sectors(), rotations, strict=True):
                rows = np.tensordot(virtual, side[sector].reshape(*shape, len(side)), 1)
                side[sector] = (occupied @ rows).reshape(side[sector].shape)
        return matrix

    def _sectors(self) -> Iterator[tuple[slice, tuple[int, ...]]]:
        """Each sector's place among the K excitations, and its (V, N)."""
        for bounds, block in zip(pairwise(np.cumsum([0, *self._sizes])), self.couplings, strict=True):
            yield slice(*bounds), block.shape[1:]

"""Symmetric matrices stored as their lower triangles, and the force bias of a general Green's function."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from phaseless_engine.devices.protocol import Device, Walkers
from phaseless_engine.model.arrays import Array, Integers, Real
from phaseless_engine.model.hamiltonian import Hamiltonian


class Triangle(NamedTuple):
    """The P pairs of orbitals p ≥ q, sorted by irrep so that symmetry's blocks of zeros are contiguous."""

    rows: Integers  # (P,)
    columns: Integers  # (P,)
    places: Integers  # (M, M), int32: of each pair

    @classmethod
    def of(cls, hamiltonian: Hamiltonian, frame: Real) -> "Triangle":
        # An orbital that mixes irreps gets that of its largest component. The order affects only speed.
        irreps = hamiltonian.orbital_irreps[abs(frame).argmax(axis=0)]
        rows, columns = np.tril_indices(len(frame))
        order = np.argsort(irreps[rows] ^ irreps[columns], kind="stable")
        rows, columns = rows[order], columns[order]
        index = np.empty(frame.shape, np.int32)
        index[rows, columns] = index[columns, rows] = np.arange(len(rows))
        return cls(rows, columns, index)


class ForceBias:
    """Σ_pq L_γpq G_pq − mean_field, for G = U φᵀ in each sector. U is (M, N, W), like the walkers φ."""

    def __init__(
        self, device: Device, hamiltonian: Hamiltonian, frames: Sequence[Real], mean_field: Real
    ) -> None:
        self._device = device
        first, size = frames[0], hamiltonian.orbitals
        # Both spins are summed in the first frame, so that the Cholesky vectors are passed over once.
        self._to_first = [device.linear_map(first.T @ frame) for frame in frames[1:]]
        rows, columns, _ = Triangle.of(hamiltonian, first)
        packed = (first.T @ hamiltonian.cholesky_vectors @ first)[:, rows, columns]
        packed[:, rows == columns] /= 2
        self._vectors = device.linear_map(packed)
        self._lower, self._upper = device.upload(rows * size + columns), device.upload(columns * size + rows)
        self._mean_field = device.upload(mean_field[:, np.newaxis], device.complex)

    def __call__(self, bra_orbitals: Sequence[Array], walkers: Walkers) -> Array:
        bias = self.traces(bra_orbitals, walkers)
        bias -= self._mean_field
        return bias

    def traces(self, bra_orbitals: Sequence[Array], walkers: Walkers) -> Array:
        """Σ_pq L_γpq G_pq alone, (X, W)."""
        green = self._device.multiply(self._joined(bra_orbitals), self._joined(walkers), (False, True))
        green = green.reshape(-1, green.shape[2])
        packed = green.take(self._lower, axis=0)
        packed += green.take(self._upper, axis=0)
        return self._vectors(packed)

    def _joined(self, sectors: Sequence[Array]) -> Array:
        others = [rotate(sector) for rotate, sector in zip(self._to_first, sectors[1:], strict=True)]
        return self._device.xp.concatenate([sectors[0], *others], axis=1) if others else sectors[0]

"""Fixed determinants that need not be orthogonal, and their matrix elements with any walkers.

Determinants go in stacks, so that each contraction is one GEMM. Within a stack of d, a per-walker primitive sees
d × W walkers.
"""

from collections.abc import Sequence
from functools import reduce
from itertools import pairwise
from operator import mul
from typing import NamedTuple

import numpy as np

from phaseless_engine.arrays import Array, Complex, Real
from phaseless_engine.devices.protocol import Device, Walkers
from phaseless_engine.hamiltonian import Hamiltonian

#: A trial keeps each determinant's (K, K) integrals while they have fewer elements than this in all.
MOST_INTEGRALS = 200_000_000

_STACK = 8  # determinants, whose intermediates then stay in a core's cache
_PANEL = 48  # rows: a triangular matrix is kept as panels about this tall
_EXCHANGE_ELEMENTS = 20_000  # per walker, in one pass over Cholesky vectors


class Spin(NamedTuple):
    """The orbitals that determinants have for one spin, or for both if they share them."""

    sector: int  # of the walkers that they meet
    count: int  # of the spins that they stand for
    orbitals: Complex  # (D, M, N), orthonormal, in that sector's frame


class Bras:
    """Determinants ⟨Ψ_d|, to which more can be added.

    Seen from Ψ_d a walker is [1; Z] as in `phaseless_engine.reference`, and the local energy is quadratic in Z.
    """

    def __init__(self, device: Device, hamiltonian: Hamiltonian, frames: Sequence[Real]) -> None:
        self._device, self._constant = device, hamiltonian.constant
        self._one_body = [frame.T @ hamiltonian.one_body @ frame for frame in frames]
        self._vectors = [frame.T @ hamiltonian.cholesky_vectors @ frame for frame in frames]
        self._on_device: list[Array] = []
        self._room = MOST_INTEGRALS
        self.stacks: list[Stack] = []

    def extend(self, spins: Sequence[Spin]) -> None:
        total, size, _ = spins[0].orbitals.shape
        excitations = sum((size - spin.orbitals.shape[2]) * spin.orbitals.shape[2] for spin in spins)
        for first, last in pairwise(np.linspace(0, total, -(-total // _STACK) + 1).round().astype(int)):
            part = [spin._replace(orbitals=spin.orbitals[first:last]) for spin in spins]
            self._room -= (last - first) * excitations * (excitations + _PANEL) // 2
            if self._room < 0 and not self._on_device:
                self._on_device = [
                    self._device.upload(vectors, self._device.complex) for vectors in self._vectors
                ]
            expansions = [self._expansion(part, d) for d in range(last - first)]
            self.stacks.append(Stack(self._device, part, expansions, self._on_device))

    def matrix_elements(self, walkers: Walkers, first_stack: int = 0) -> tuple[Array, Array]:
        """⟨Ψ_d|φ⟩ and ⟨Ψ_d|H|φ⟩, (D, W) each, in double. An exactly singular overlap gives non-finite values."""
        pairs = [stack.overlaps_and_energies(walkers) for stack in self.stacks[first_stack:]]
        overlaps, energies = (self._device.xp.concatenate(part) for part in zip(*pairs, strict=True))
        return overlaps, overlaps * energies

    def own_energy(self, spins: Sequence[Spin], d: int) -> float:
        """⟨Ψ_d|H|Ψ_d⟩ for any determinant, which need not be one of these."""
        energy, charge = self._constant, np.zeros(len(self._vectors[0]))
        for sector, count, orbitals in spins:
            c = orbitals[d]
            block = np.tensordot(_half_rotated(self._vectors[sector], c), c, 1)
            charge += count * np.einsum("gii->g", block).real
            energy += count * (np.vdot(c, self._one_body[sector] @ c) - np.vdot(block, block) / 2).real
        return float(energy + charge @ charge / 2)

    def _expansion(self, spins: Sequence[Spin], d: int) -> "_Expansion":
        occupied = [spin.orbitals[d] for spin in spins]
        virtual = [np.linalg.qr(c, mode="complete")[0][:, c.shape[1] :] for c in occupied]
        halves = [
            _half_rotated(self._vectors[spin.sector], c) for spin, c in zip(spins, occupied, strict=True)
        ]
        inner = [np.tensordot(half, c, 1) for half, c in zip(halves, occupied, strict=True)]  # (X, N, N)
        couplings = [np.tensordot(half, v, 1) for half, v in zip(halves, virtual, strict=True)]  # (X, N, V)
        charge = sum(
            spin.count * np.einsum("gii->g", block) for spin, block in zip(spins, inner, strict=True)
        )
        gradient = []
        for spin, c, v, block, coupling in zip(spins, occupied, virtual, inner, couplings, strict=True):
            fock = c.conj().T @ self._one_body[spin.sector] @ v + np.tensordot(charge, coupling, 1)
            gradient.append(spin.count * (fock - np.tensordot(block, coupling, ((0, 2), (0, 1)))).ravel())
        panels = _hessian_panels([spin.count for spin in spins], couplings) if self._room >= 0 else None
        return _Expansion(virtual, self.own_energy(spins, d), np.concatenate(gradient), panels)


class _Expansion(NamedTuple):
    """E_L = energy + f·Z + ½ ZᵀGZ about one determinant, with each spin's Z laid out as [i, a]."""

    virtual: list[Complex]  # (M, V) for each spin
    energy: float
    gradient: Complex  # f, (K,)
    panels: list[Complex] | None  # of the block-triangular T for which ZᵀTZ = ½ ZᵀGZ


class Stack:
    """A few determinants. `vectors` has each sector's L_γ on the device if their integrals are not kept."""

    def __init__(
        self,
        device: Device,
        spins: Sequence[Spin],
        expansions: Sequence[_Expansion],
        vectors: Sequence[Array],
    ) -> None:
        self._device, self._spins, self._vectors = device, spins, vectors
        self.size = len(expansions)
        self._occupied = [device.upload(_adjoint_rows(spin.orbitals)) for spin in spins]
        self._virtual = [
            device.upload(_adjoint_rows(np.array(blocks)))
            for blocks in zip(*(e.virtual for e in expansions), strict=True)
        ]
        self._energies = device.upload([[e.energy] for e in expansions], np.float64)
        self._gradients = device.upload(np.array([e.gradient for e in expansions]).T[..., np.newaxis])
        self._panels = [
            device.upload(np.array(p)) for p in zip(*(e.panels or () for e in expansions), strict=True)
        ]

    def overlaps_and_inverses(self, walkers: Walkers) -> tuple[Array, list[Array]]:
        """⟨Ψ_d|φ⟩, (d, W), and for each spin the transpose of (Ψ_d†φ)⁻¹, (N, N, d × W)."""
        inverses, factors = [], []
        for spin, rows in zip(self._spins, self._occupied, strict=True):
            inverse, determinant = self._device.invert(self._projected(rows, walkers[spin.sector]))
            inverses.append(inverse)
            factors += spin.count * [determinant]
        return reduce(mul, factors).reshape(self.size, -1), inverses

    def duals(self, inverses: Sequence[Array], weights: Array) -> list[Array]:
        """Σ_d weight_d (Ψ_d†φ)⁻¹ Ψ_d† for each spin, (N, M, W), for weights (d, W)."""
        xp, width = self._device.xp, weights.shape[1]
        weights = weights.astype(self._device.complex).reshape(-1)
        duals = []
        for rows, inverse in zip(self._occupied, inverses, strict=True):
            weighted = xp.multiply(inverse.swapaxes(0, 1), weights, out=xp.empty_like(inverse))
            duals.append(xp.matmul(rows.T, weighted.reshape(len(inverse), len(rows), width)))
        return duals

    def overlaps_and_energies(self, walkers: Walkers) -> tuple[Array, Array]:
        """⟨Ψ_d|φ⟩ and ⟨Ψ_d|H|φ⟩ / ⟨Ψ_d|φ⟩, (d, W) each."""
        device, xp = self._device, self._device.xp
        overlaps, inverses = self.overlaps_and_inverses(walkers)
        parts = [
            device.multiply(inverse, self._projected(rows, walkers[spin.sector]))  # Z as [i, a]
            for spin, rows, inverse in zip(self._spins, self._virtual, inverses, strict=True)
        ]
        vector = xp.concatenate([part.reshape(len(part) * part.shape[1], *overlaps.shape) for part in parts])
        image = xp.empty_like(vector) if self._panels else xp.zeros_like(vector)
        for panel in self._panels:
            _, height, stop = panel.shape
            xp.matmul(panel, vector[:stop].swapaxes(0, 1), out=image[stop - height : stop].swapaxes(0, 1))
        image += self._gradients
        flat = len(vector), overlaps.size
        energies = self._energies + device.dot(vector.reshape(flat), image.reshape(flat)).reshape(
            overlaps.shape
        )
        for d in range(0 if self._panels else self.size):
            energies[d] += self._quadratic_term(
                d, [part.reshape(*part.shape[:2], *overlaps.shape)[:, :, d] for part in parts]
            )
        return overlaps, energies

    def _projected(self, rows: Array, orbitals: Array) -> Array:
        """The transpose of each determinant's C†φ, (N, columns of C, d × W), for the stacked rows of C†."""
        _, n, width = orbitals.shape
        product: Array = self._device.xp.matmul(rows, orbitals.swapaxes(0, 1))
        return product.reshape(n, len(rows) // self.size, self.size * width)

    def _quadratic_term(self, d: int, excitations: Sequence[Array]) -> Array:
        """½ ZᵀGZ of one determinant from the Cholesky vectors, which is slower and needs no memory."""
        device, xp, width = self._device, self._device.xp, excitations[0].shape[2]
        charge, exchange = (
            xp.zeros((len(self._vectors[0]), width), device.complex),
            xp.zeros(width, np.complex128),
        )
        for spin, occupied, virtual, z in zip(
            self._spins, self._occupied, self._virtual, excitations, strict=True
        ):
            n, vectors = len(z), self._vectors[spin.sector]
            change = xp.matmul(virtual[d :: self.size].conj().T, z).swapaxes(0, 1).reshape(-1, n * width)
            chunk = max(1, _EXCHANGE_ELEMENTS // n**2)
            for first in range(0, len(vectors), chunk):
                half = xp.matmul(
                    xp.ascontiguousarray(occupied[d :: self.size]), vectors[first : first + chunk]
                )
                matrices = xp.matmul(half.reshape(-1, len(change)), change).reshape(-1, n, n, width)
                charge[first : first + chunk] += spin.count * matrices.reshape(-1, n * n, width)[
                    :, :: n + 1
                ].sum(axis=1)
                exchange += spin.count * device.exchange(matrices)
        term: Array = (device.dot(charge, charge) - exchange) / 2
        return term


def _adjoint_rows(orbitals: Complex) -> Complex:
    """The rows of every C†, for C (d, M, n), as a matrix (n × d, M)."""
    return orbitals.conj().transpose(2, 0, 1).reshape(-1, orbitals.shape[1])


def _half_rotated(vectors: Real, orbitals: Complex) -> Complex:
    """C† L_γ, (X, N, M), by one real GEMM."""
    product = vectors.reshape(-1, len(orbitals)) @ np.ascontiguousarray(orbitals.conj()).view(float)
    return np.ascontiguousarray(product.view(complex).reshape(len(vectors), *orbitals.shape).swapaxes(1, 2))


def _hessian_panels(counts: Sequence[int], couplings: Sequence[Complex]) -> list[Complex]:
    """G is symmetric, so its lower triangle is enough, which saves nearly half of the memory and the work."""
    sizes = [block.shape[1] * block.shape[2] for block in couplings]
    stacked = np.hstack(
        [count * b.reshape(len(b), size) for count, b, size in zip(counts, couplings, sizes, strict=True)]
    )
    hessian = stacked.T @ stacked
    for count, block, (start, stop) in zip(counts, couplings, pairwise(np.cumsum([0, *sizes])), strict=True):
        coulomb = hessian[start:stop, start:stop]
        coulomb -= coulomb.reshape(2 * block.shape[1:]).swapaxes(1, 3).reshape(coulomb.shape) / count
    edges = np.linspace(0, len(hessian), max(1, round(len(hessian) / _PANEL)) + 1).round().astype(int)
    return [np.hstack([hessian[a:b, :a], hessian[a:b, a:b] / 2]) for a, b in pairwise(edges)]

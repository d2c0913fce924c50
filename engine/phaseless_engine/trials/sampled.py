"""Local energies whose sum over the fields is sampled: a stochastic resolution of the identity.

The dear terms have the form Σ_γ B(L_γ, L_γ), where B is linear in each argument. The fields are dealt into a few
groups, and each walker adds up a group's fields with random signs, L = Σ ξ_γ L_γ. Then B(L, L) is the group's sum, plus
cross terms ξ_γ ξ_δ B(L_γ, L_δ) whose mean is exactly zero. So the energy has no bias, and a few groups do the work of
all the fields. Their number need not grow with the molecule, since their noise grows no faster than the walk's own.
"""

from collections.abc import Sequence

import numpy as np

from phaseless_engine.devices.protocol import Device, LinearMap, Walkers
from phaseless_engine.model.arrays import Array, Integers, Real
from phaseless_engine.model.hamiltonian import Hamiltonian
from phaseless_engine.model.reference import Reference
from phaseless_engine.trials import holes
from phaseless_engine.trials.excitations import by_sectors
from phaseless_engine.trials.packing import Triangle

#: With this many, the cross terms add a tenth to a quarter to the variance of a coupled-cluster energy.
CISD_GROUPS = 32
#: A single determinant's energy is noisier, and has smaller cross terms.
_EXCHANGE_GROUPS = 8


def deal(sizes: Real, groups: int) -> list[Integers]:
    """The fields of each group. They are dealt back and forth by size, so that two large ones seldom meet."""
    places = np.argsort(np.argsort(-sizes, kind="stable")) % (2 * groups)
    hands = np.minimum(places, 2 * groups - 1 - places)
    return [np.flatnonzero(hands == group) for group in range(min(groups, len(sizes)))]


def sampling_pays(hamiltonian: Hamiltonian, columns: Sequence[int]) -> bool:
    """Whether the CISD terms take fewer than half the operations when they are sampled."""
    size, electrons = hamiltonian.orbitals, sum(columns)
    if holes.are_fewer(hamiltonian):
        return False
    singles = sum(n * (size - n) for n in columns)
    exact = sum(n * n for n in columns) * size**2 * (2 * size * len(columns) + 14 * electrons)
    return 2 * CISD_GROUPS * (4 * singles**2 + 8 * size**2 * electrons) < exact


class SampledExchange:
    """Σ_γ tr(A_γ A_γ) over both spins, for A_γ = L_γ,ov Z. It costs N²V for each group, and XNV in all to form them."""

    def __init__(self, device: Device, reference: Reference) -> None:
        self._device, self._spins = device, reference.spins
        couplings = reference.coupling_matrix()
        self._groups = [
            (device.upload(fields), device.linear_map(couplings[fields].T))
            for fields in deal(np.linalg.norm(couplings, axis=1), _EXCHANGE_GROUPS)
        ]

    def __call__(self, walkers: Walkers, signs: Array) -> Array:
        """(W,), for `signs` of shape (X, W)."""
        device = self._device
        total: Array = device.xp.zeros(signs.shape[1], np.complex128)
        for fields, add_up in self._groups:
            couplings = by_sectors(add_up(signs[fields]).astype(device.complex), walkers)
            for block, orbitals in zip(couplings, walkers, strict=True):
                matrices = device.multiply(block, orbitals[orbitals.shape[1] :], (True, False))
                total += self._spins * device.exchange(matrices[np.newaxis])
        return total


class SampledCisdTerms:
    """Σ_γ [½ L̃_γ C L̃_γ − Y·(L̃_γ A_γ)], in the notation of `cisd` and `cisd_energy`. A group costs N²V².

    The second term is the exchange part of Y·F̃. Each L_γ has `shifts`[γ] taken off its diagonal, which leaves L̃_γ as
    it is and makes A_γ small. The caller makes up for that in the Coulomb part.
    """

    def __init__(
        self, device: Device, hamiltonian: Hamiltonian, reference: Reference, doubles: Real, shifts: Real
    ) -> None:
        self._device = device
        packed, sizes, self._places = [], np.zeros(hamiltonian.fields), []
        for frame, n in zip(reference.frames, reference.columns, strict=True):
            vectors = frame.T @ hamiltonian.cholesky_vectors @ frame
            diagonal = np.arange(len(frame))
            vectors[:, diagonal, diagonal] -= shifts[:, np.newaxis]
            sizes += np.sum(vectors[:, :, :n] ** 2, axis=(1, 2))
            triangle = Triangle.of(hamiltonian, frame)
            packed.append(vectors[:, triangle.rows, triangle.columns])
            self._places.append(device.upload(triangle.places))
        groups = deal(sizes, CISD_GROUPS)
        self._groups = [
            (device.upload(fields), [device.linear_map(sector[fields].T) for sector in packed])
            for fields in groups
        ]
        self._fixed_cross_terms = device.linear_map(_cross_terms(reference, doubles, groups))

    def __call__(self, walkers: Walkers, gradient: Array, times_doubles: LinearMap, signs: Array) -> Array:
        """(W,), given Y, (K, W), the product with C, and `signs`, (X, W)."""
        device, xp, width = self._device, self._device.xp, signs.shape[1]
        gradients = by_sectors(gradient, walkers)
        total: Array = -device.dot(signs, self._fixed_cross_terms(signs)).astype(np.complex128) / 2
        for fields, add_up in self._groups:
            excited = []
            for orbitals, y, sector_sum, places in zip(walkers, gradients, add_up, self._places, strict=True):
                n = orbitals.shape[1]
                field = sector_sum(signs[fields]).astype(device.complex)[:, np.newaxis]
                moved = device.multiply_packed(field, places, orbitals)[:, :, 0]  # L φ = [A; R]
                rate = moved[n:] - device.multiply(orbitals[n:], moved[:n])  # L̃
                total -= device.dot(device.multiply(rate, y, (True, False)), moved[:n])
                excited.append(rate.reshape(-1, width))
            vector = xp.concatenate(excited)
            total += device.dot(vector, times_doubles(vector)) / 2
        return total


def _cross_terms(reference: Reference, doubles: Real, groups: Sequence[Integers]) -> Real:
    """(X, X): the L̃_γ C L̃_δ of the reference itself, for two fields of one group. Most of the noise is theirs."""
    couplings = reference.coupling_matrix()
    response = couplings @ doubles
    terms = np.zeros((len(couplings), len(couplings)))
    for fields in groups:
        terms[np.ix_(fields, fields)] = response[fields] @ couplings[fields].T
    np.fill_diagonal(terms, 0)
    return terms

"""A single determinant: restricted, restricted open-shell or unrestricted."""

from functools import cached_property

import numpy as np

from phaseless_engine.devices.doubles import ELEMENTS_AT_ONCE
from phaseless_engine.devices.protocol import Device, LinearMap, Walkers
from phaseless_engine.model.arrays import Array, Real
from phaseless_engine.model.hamiltonian import Hamiltonian
from phaseless_engine.model.reference import Reference
from phaseless_engine.model.wavefunctions import SingleDeterminant
from phaseless_engine.trials.controls import ControlVariates
from phaseless_engine.trials.excitations import excitations, thouless_form
from phaseless_engine.trials.sampled import SampledExchange

#: Up to this many excitations K, the (K, K) integrals are kept: 0.6 GB in single precision.
MOST_EXCITATIONS = 12_000


class SingleDeterminantTrial:
    thouless_form = True
    measurement_interval = 0.125  # short against the correlation time, since measuring costs less than a step

    def __init__(self, wavefunction: SingleDeterminant, hamiltonian: Hamiltonian, device: Device) -> None:
        self._device = device
        self.reference = reference = Reference(hamiltonian, wavefunction.orbitals)
        self.frames, self.columns, self.mean_field = reference.frames, reference.columns, reference.mean_field
        self._force_bias = device.linear_map(reference.spins * reference.coupling_matrix())
        self._gradient = device.linear_map(reference.energy_gradient()[np.newaxis])
        #: MP2's, without its singles. The control variates work it out.
        self.second_order_energy: float | None = None
        self.sampling_pays = reference.excitations > MOST_EXCITATIONS
        self._hessian = None if self.sampling_pays else device.linear_map(reference.energy_hessian())

    def normalize(self, walkers: Walkers) -> tuple[Walkers, Array]:
        return thouless_form(self._device, walkers, self.reference.spins)

    def overlap_and_force_bias(self, walkers: Walkers) -> tuple[Array, Array]:
        overlap = self._device.xp.ones(walkers[0].shape[2], np.complex128)
        return overlap, self._force_bias(excitations(self._device, walkers))

    def local_energy(self, walkers: Walkers) -> Array:
        device = self._device
        vector = excitations(device, walkers)
        if self._hessian is None:
            quadratic = self._coulomb_minus_exchange(walkers, vector)
        else:
            quadratic = device.dot(vector, self._hessian(vector))
        return self._energy(vector, quadratic)

    def sampled_energy(self, walkers: Walkers, signs: Array) -> Array:
        vector = excitations(self._device, walkers)
        charge = self._force_bias(vector)
        return self._energy(vector, self._device.dot(charge, charge) - self._sampled_exchange(walkers, signs))

    def green_function(self, walkers: Walkers) -> tuple[Array, ...]:
        functions = []
        for orbitals in walkers:
            size, n, width = orbitals.shape
            function = self._device.xp.zeros((size, size, width), orbitals.dtype)
            function[:n] = orbitals.swapaxes(0, 1)
            functions.append(function)
        return tuple(functions)

    def density_matrix(self) -> Real:
        occupied = np.hstack([frame[:, :n] for frame, n in zip(self.frames, self.columns, strict=True)])
        density: Real = self.reference.spins * occupied @ occupied.T
        return density

    def control_variates(self) -> ControlVariates:
        if self._hessian is None:
            return ControlVariates(
                self._device, self.reference, self.reference.amplitude_factors(), factored=True
            )
        controls = ControlVariates(self._device, self.reference, self.reference.amplitudes())
        self.second_order_energy = self.reference.energy - controls.mean_curvature / 2
        return controls

    def _energy(self, vector: Array, quadratic: Array) -> Array:
        energy: Array = quadratic / 2 + self._gradient(vector)[0] + self.reference.energy
        return energy

    @cached_property
    def _sampled_exchange(self) -> SampledExchange:
        return SampledExchange(self._device, self.reference)

    @cached_property
    def _half_rotated(self) -> list[tuple[int, LinearMap]]:
        """Maps from a sector's Z to some of its A_γ = L_γ,ov Z, each with that sector."""
        maps = []
        for sector, (couplings, n) in enumerate(zip(self.reference.couplings, self.columns, strict=True)):
            passes = 1 + len(couplings) * n * n // ELEMENTS_AT_ONCE
            for part in np.array_split(couplings.swapaxes(1, 2), passes):
                maps.append((sector, self._device.linear_map(part.reshape(len(part) * n, part.shape[2]))))
        return maps

    def _coulomb_minus_exchange(self, walkers: Walkers, vector: Array) -> Array:
        """ZᵀGZ from the Cholesky vectors, for when G is too large to keep."""
        charge = self._force_bias(vector)
        total = self._device.dot(charge, charge)
        for sector, half_rotated in self._half_rotated:
            _, n, width = walkers[sector].shape
            matrices = half_rotated(walkers[sector][n:]).reshape(-1, n, n, width)
            total -= self.reference.spins * self._device.exchange(matrices)
        return total

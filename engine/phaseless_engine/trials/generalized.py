"""A generalized determinant, each of whose orbitals has both an alpha and a beta part.

Walkers stay collinear, since the propagator does not act on spin. In spin orbitals a walker is the block-diagonal
matrix of its two sectors, and the trial an ordinary single determinant, whose formulas then serve.
"""

import numpy as np

from phaseless_engine.devices.protocol import Device, Walkers
from phaseless_engine.model.arrays import Array, Real
from phaseless_engine.model.hamiltonian import Hamiltonian
from phaseless_engine.model.spin_orbitals import in_spin_orbitals
from phaseless_engine.model.wavefunctions import Generalized, SingleDeterminant
from phaseless_engine.trials.excitations import thouless_form
from phaseless_engine.trials.single_determinant import SingleDeterminantTrial


class GeneralizedTrial:
    thouless_form = True
    measurement_interval = SingleDeterminantTrial.measurement_interval

    def __init__(self, wavefunction: Generalized, hamiltonian: Hamiltonian, device: Device) -> None:
        self._device, self._electrons = device, sum(hamiltonian.electrons)
        self.frames = tuple(wavefunction.start)
        self.columns: tuple[int, ...] = hamiltonian.electrons
        determinant = SingleDeterminant(wavefunction.orbitals[np.newaxis])
        self._determinant = SingleDeterminantTrial(determinant, in_spin_orbitals(hamiltonian), device)
        self.mean_field = self._determinant.mean_field
        #: The alpha and the beta parts of the trial's orbitals, (M, 2M) each.
        self._parts = np.split(wavefunction.orbitals, 2)
        in_frames = [frame.T @ part for frame, part in zip(self.frames, self._parts, strict=True)]
        self._from_frames = [device.linear_map(part.T) for part in in_frames]
        self._to_frames = [device.linear_map(part) for part in in_frames]

    def normalize(self, walkers: Walkers) -> tuple[Walkers, Array]:
        return thouless_form(self._device, walkers, 1)

    def overlap_and_force_bias(self, walkers: Walkers) -> tuple[Array, Array]:
        joined, overlap = self._joined(walkers)
        return overlap, self._determinant.overlap_and_force_bias(joined)[1]

    def local_energy(self, walkers: Walkers) -> Array:
        return self._determinant.local_energy(self._joined(walkers)[0])

    def green_function(self, walkers: Walkers) -> tuple[Array, ...]:
        """The blocks that keep the spin. No spin-free operator needs the others."""
        (function,) = self._determinant.green_function(self._joined(walkers)[0])
        return tuple(rotate(rotate(function.swapaxes(0, 1)).swapaxes(0, 1)) for rotate in self._to_frames)

    def density_matrix(self) -> Real:
        occupied = np.hstack([part[:, : self._electrons] for part in self._parts])
        density: Real = occupied @ occupied.T
        return density

    def control_variates(self) -> None:
        return None

    def _joined(self, walkers: Walkers) -> tuple[Walkers, Array]:
        """Both spins as one sector [1; Z] in the trial's own orbitals, and the overlap with the trial, (W,)."""
        sectors = [rotate(sector) for rotate, sector in zip(self._from_frames, walkers, strict=True)]
        return self._determinant.normalize((self._device.xp.concatenate(sectors, axis=1),))

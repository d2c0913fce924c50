"""Singles and doubles on a determinant, evaluated without listing them.

For a walker φ = [1; Z] the overlap is the polynomial O = 1 + c·Z + ½ ZᵀCZ, with gradient Y = c + CZ. A one-body
operator A moves Z at the rate Ã = [−Z, 1] A φ. Applying that once gives the Green's function, and twice

    ⟨Ψ|H|φ⟩ = O E(Z) + Y·F̃ + ½ Σ_γ L̃_γ C L̃_γ,

where E and F are the local energy and the Fock matrix of the reference determinant. `cisd_energy` has the last two
terms, and `sampled` an estimate of them that is cheaper for a large molecule.
"""

from functools import cached_property

import numpy as np

from phaseless_engine.devices.protocol import Device, LinearMap, Walkers
from phaseless_engine.model.amplitudes import Amplitudes
from phaseless_engine.model.arrays import Array, Real
from phaseless_engine.model.hamiltonian import Hamiltonian
from phaseless_engine.model.wavefunctions import Cisd, SingleDeterminant
from phaseless_engine.trials import holes
from phaseless_engine.trials.cisd_energy import FockAndRingTerms, LadderTerm
from phaseless_engine.trials.controls import ControlVariates
from phaseless_engine.trials.excitations import as_matrix, as_vector, by_sectors, excitations
from phaseless_engine.trials.packing import ForceBias
from phaseless_engine.trials.sampled import SampledCisdTerms
from phaseless_engine.trials.single_determinant import SingleDeterminantTrial


class CisdTrial:
    thouless_form = True
    measurement_interval = 0.3  # about the correlation time, since a local energy costs ten steps or more

    def __init__(self, wavefunction: Cisd, hamiltonian: Hamiltonian, device: Device) -> None:
        self._device, self._hamiltonian, self._wavefunction = device, hamiltonian, wavefunction
        self.determinant = SingleDeterminantTrial(
            SingleDeterminant(wavefunction.orbitals), hamiltonian, device
        )
        self.frames, self.columns = self.determinant.frames, self.determinant.columns
        self._amplitudes = amplitudes = Amplitudes(wavefunction)
        self._spins = 2 if amplitudes.restricted else 1
        self._density = np.zeros(hamiltonian.one_body.shape)
        for spin, (frame, n) in enumerate(zip(self.frames, self.columns, strict=True)):
            density = np.diag(np.arange(len(frame)) < n) + amplitudes.density_change(spin)
            self._density += self._spins * frame @ density @ frame.T
        self.mean_field = np.tensordot(hamiltonian.cholesky_vectors, self._density)
        self._force_bias = ForceBias(device, hamiltonian, self.frames, self.mean_field)

        singles, doubles = amplitudes.polynomial()
        self._singles = device.upload(as_vector(singles)[:, np.newaxis], device.complex)
        self._singles_sum = device.linear_map(as_vector(singles)[np.newaxis])
        self._doubles = device.linear_map(as_matrix(doubles))
        self._identities = [device.upload(np.eye(n)[..., np.newaxis], device.complex) for n in self.columns]

    def normalize(self, walkers: Walkers) -> tuple[Walkers, Array]:
        return self.determinant.normalize(walkers)

    def overlap_and_force_bias(self, walkers: Walkers) -> tuple[Array, Array]:
        overlap, bra_orbitals = self._overlap_and_bra_orbitals(walkers)
        return overlap, self._force_bias(bra_orbitals, walkers)

    def local_energy(self, walkers: Walkers) -> Array:
        overlap, reference_energy, rest = self.energy_parts(walkers)
        energy: Array = reference_energy + rest / overlap
        return energy

    def energy_parts(self, walkers: Walkers) -> tuple[Array, Array, Array]:
        """O, E(Z), and the rest of ⟨Ψ|H|φ⟩, (W,) each."""
        if holes.are_fewer(self._hamiltonian):
            trial, as_holes = self._in_holes
            return trial.energy_parts(as_holes(walkers))
        vector, (ladder, fock_and_rings) = excitations(self._device, walkers), self._exact_terms
        overlap, gradient = self._overlap_and_gradient(vector)
        rest = ladder(vector) + fock_and_rings(walkers, self._derivatives(walkers, gradient))
        return overlap, self.determinant.local_energy(walkers), rest

    def sampled_energy_parts(self, walkers: Walkers, signs: Array) -> tuple[Array, Array, Array]:
        """The same on average over random `signs`, (X, W)."""
        device, (terms, one_body) = self._device, self._sampled_terms
        overlap, gradient = self._overlap_and_gradient(excitations(device, walkers))
        derivatives = self._derivatives(walkers, gradient)
        rest = terms(walkers, gradient, self._doubles, signs)
        # The Coulomb part of Y·F̃ is exact: that of the reference's charge, and that of the walker's change to it.
        for derivative, apply, orbitals in zip(derivatives, one_body, walkers, strict=True):
            rest += device.dot(derivative, apply(orbitals))
        _, charge = self.determinant.overlap_and_force_bias(walkers)
        rest += device.dot(charge, self._force_bias.traces(derivatives, walkers))
        return overlap, self.determinant.local_energy(walkers), rest

    def green_function(self, walkers: Walkers) -> tuple[Array, ...]:
        sectors = zip(self._overlap_and_bra_orbitals(walkers)[1], walkers, strict=True)
        return tuple(self._device.multiply(*pair, (False, True)) / self._spins for pair in sectors)

    def density_matrix(self) -> Real:
        return self._density

    def control_variates(self) -> ControlVariates:
        """What the trial lacks is mostly the square of its doubles, so its noise follows them."""
        doubles = as_matrix(self._amplitudes.polynomial()[1])
        return ControlVariates(self._device, self.determinant.reference, -doubles)

    # The tables of each way to the energy are large, so they are made when that way is first taken.

    @cached_property
    def _exact_terms(self) -> tuple[LadderTerm, FockAndRingTerms]:
        device, hamiltonian, doubles = self._device, self._hamiltonian, self._amplitudes.polynomial()[1]
        vectors = [frame.T @ hamiltonian.cholesky_vectors @ frame for frame in self.frames]
        ladder = LadderTerm(device, vectors, self.columns, doubles)
        return ladder, FockAndRingTerms(device, hamiltonian, self.determinant, vectors, doubles)

    @cached_property
    def _in_holes(self) -> tuple["CisdTrial", holes.HoleWalkers]:
        hamiltonian = holes.hamiltonian_of(self._hamiltonian)
        trial = CisdTrial(holes.cisd_of(self._wavefunction), hamiltonian, self._device)
        return trial, holes.HoleWalkers(self._device, trial.columns)

    @cached_property
    def _sampled_terms(self) -> tuple[SampledCisdTerms, list[LinearMap]]:
        """Those, and for each sector the part of the Fock matrix that does not depend on the walker."""
        device, hamiltonian, reference = self._device, self._hamiltonian, self.determinant.reference
        shifts = reference.mean_field / sum(hamiltonian.electrons)
        coulomb = np.tensordot(reference.mean_field - shifts, hamiltonian.cholesky_vectors, 1)
        doubles = as_matrix(self._amplitudes.polynomial()[1])
        return SampledCisdTerms(device, hamiltonian, reference, doubles, shifts), [
            device.linear_map(frame.T @ (hamiltonian.one_body + coulomb) @ frame) for frame in self.frames
        ]

    def _overlap_and_gradient(self, vector: Array) -> tuple[Array, Array]:
        """O, (W,), and Y, (K, W)."""
        gradient = self._doubles(vector)
        overlap = 1 + self._device.dot(vector, gradient) / 2 + self._singles_sum(vector)[0]
        gradient += self._singles
        return overlap, gradient

    def _derivatives(self, walkers: Walkers, gradient: Array) -> list[Array]:
        """∂O/∂φ = [−ZᵀY; Y] for each sector, (M, N, W). Its dot product with Aφ is Y·Ã."""
        derivatives = []
        for orbitals, virtual_rows in zip(walkers, by_sectors(gradient, walkers), strict=True):
            occupied_rows = -self._device.multiply(orbitals[orbitals.shape[1] :], virtual_rows, (True, False))
            derivatives.append(self._device.xp.concatenate([occupied_rows, virtual_rows]))
        return derivatives

    def _overlap_and_bra_orbitals(self, walkers: Walkers) -> tuple[Array, list[Array]]:
        """O, and U in G = U φᵀ. A restricted sector's G is summed over the spins."""
        overlap, gradient = self._overlap_and_gradient(excitations(self._device, walkers))
        gradient *= (1 / overlap).astype(gradient.dtype)
        bra_orbitals = self._derivatives(walkers, gradient)
        for sector, identity in zip(bra_orbitals, self._identities, strict=True):
            sector[: len(identity)] += self._spins * identity
        return overlap, bra_orbitals

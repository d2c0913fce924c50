"""The linked estimator of `trials.linked`, for one local fragment (Kurian et al., arXiv:2308.12430).

A projector P gives the fragment its share of each occupied orbital. In Φ's own orbitals a walker is [1; Z], and Φ's
local energy is e₀ = E(Φ) + f·Z + ½ ZᵀGZ. The fragment's share of that, less the mean field's energy, is

    e₀ᶠ = Eᶠ(Φ) + f·(ZP) + ½ (ZP)ᵀGZ.

With θᶠ and e₁ᶠ made from its share of T₂, the fragment's correlation energy is ⟨e₀ᶠ⟩ + ⟨e₁ᶠ⟩ − ⟨θᶠ⟩⟨e₀⟩. The last e₀ is
whole. Each term is linear in P, so fragments that are measured on one walk add up to the linked energy.
"""

import numpy as np
from scipy.linalg import block_diag

from phaseless.statistics import sums
from phaseless_engine.devices.protocol import Device, Walkers
from phaseless_engine.model.arrays import Array
from phaseless_engine.model.hamiltonian import Hamiltonian
from phaseless_engine.model.reference import Reference
from phaseless_engine.model.share import CcsdShare
from phaseless_engine.trials.excitations import excitations
from phaseless_engine.trials.linked import LinkedBra
from phaseless_engine.trials.protocol import SECOND_ENERGY


class FragmentBra:
    def __init__(self, wavefunction: CcsdShare, hamiltonian: Hamiltonian, device: Device) -> None:
        self._device = device
        self._linked = LinkedBra(wavefunction.with_own_doubles(), hamiltonian, device)
        self.frames, self.sampling_pays = self._linked.frames, self._linked.sampling_pays
        reference = Reference(hamiltonian, self.frames)
        sectors = zip(reference.columns, wavefunction.weights(), strict=False)
        projector = block_diag(
            *(np.kron(np.eye(hamiltonian.orbitals - n), weights) for n, weights in sectors)
        )
        self._constant = wavefunction.singles_energy(hamiltonian)
        self._gradient = device.linear_map((projector @ reference.energy_gradient())[np.newaxis])
        self._hessian = device.linear_map(projector @ reference.energy_hessian())

    def normalize(self, walkers: Walkers) -> tuple[Walkers, Array]:
        return self._linked.normalize(walkers)

    def elements(self, walkers: Walkers) -> dict[str, Array]:
        return self._with_own_energy(self._linked.elements(walkers), walkers)

    def sampled_elements(self, walkers: Walkers, signs: Array) -> dict[str, Array]:
        return self._with_own_energy(self._linked.sampled_elements(walkers, signs), walkers)

    def _with_own_energy(self, elements: dict[str, Array], walkers: Walkers) -> dict[str, Array]:
        """The sums' formula adds the whole e₀ to the doubles' energy, so that is given e₀ᶠ − e₀ as well."""
        vector = excitations(self._device, walkers)
        own = self._device.dot(vector, self._hessian(vector)) / 2 + self._gradient(vector)[0] + self._constant
        rest = elements[sums.DOUBLES_ENERGY] + own - elements[sums.ENERGY]
        return elements | {sums.DOUBLES_ENERGY: rest, SECOND_ENERGY: own}

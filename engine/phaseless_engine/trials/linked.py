"""The size-extensive coupled-cluster bra (the pt2CCSD of arXiv:2605.11257).

The singles make a new determinant, Φ = exp(T₁)|0⟩. The energy with the bra ⟨Φ|exp(T₂†) is expanded to first order in
T₂, numerator and denominator together. With

    θ = ⟨Φ|T₂†|φ⟩ / ⟨Φ|φ⟩        e₀ = ⟨Φ|H|φ⟩ / ⟨Φ|φ⟩        e₁ = ⟨Φ|T₂†H|φ⟩ / ⟨Φ|φ⟩

that gives E = ⟨e₀⟩ + ⟨e₁⟩ − ⟨θ⟩⟨e₀⟩. The last term removes from the second all that is not linked, so the energies of
distant molecules add. In Φ's own orbitals (1 + T₂)Φ is a CISD state, whose kernel gives θ and e₁.

Either Φ guides the walk and `LinkedBra` measures it, or that CISD state guides it, as a `LinkedGuide`.
"""

from phaseless.statistics import sums
from phaseless_engine.devices.protocol import Device, Walkers
from phaseless_engine.model.arrays import Array
from phaseless_engine.model.coupled_cluster import in_own_orbitals
from phaseless_engine.model.hamiltonian import Hamiltonian
from phaseless_engine.model.wavefunctions import Ccsd
from phaseless_engine.trials.cisd import CisdTrial
from phaseless_engine.trials.sampled import sampling_pays


class LinkedGuide(CisdTrial):
    """(1 + T₂)Φ. Its own overlap and local energy, with those of Φ, give the linked sums at no further cost."""

    def __init__(self, wavefunction: Ccsd, hamiltonian: Hamiltonian, device: Device) -> None:
        super().__init__(in_own_orbitals(wavefunction), hamiltonian, device)
        self.sampling_pays = sampling_pays(hamiltonian, self.columns)

    def sampled_energy(self, walkers: Walkers, signs: Array) -> Array:
        overlap, reference_energy, rest = self.sampled_energy_parts(walkers, signs)
        energy: Array = reference_energy + rest / overlap
        return energy


class LinkedBra:
    def __init__(self, wavefunction: Ccsd, hamiltonian: Hamiltonian, device: Device) -> None:
        self._cisd = LinkedGuide(wavefunction, hamiltonian, device)
        self.frames, self.sampling_pays = self._cisd.frames, self._cisd.sampling_pays

    def normalize(self, walkers: Walkers) -> tuple[Walkers, Array]:
        return self._cisd.normalize(walkers)

    def elements(self, walkers: Walkers) -> dict[str, Array]:
        return _named(*self._cisd.energy_parts(walkers))

    def sampled_elements(self, walkers: Walkers, signs: Array) -> dict[str, Array]:
        return _named(*self._cisd.sampled_energy_parts(walkers, signs))


def _named(overlap: Array, reference_energy: Array, rest: Array) -> dict[str, Array]:
    doubles = overlap - 1
    return {
        sums.OVERLAP: 0 * doubles + 1,
        sums.ENERGY: reference_energy,
        sums.DOUBLES: doubles,
        sums.DOUBLES_ENERGY: doubles * reference_energy + rest,
    }

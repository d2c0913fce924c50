"""The trial of a local fragment, which measures only the fragment's share of the correlation energy."""

from dataclasses import dataclass

import numpy as np

from phaseless_engine.model.amplitudes import SPIN_PAIRS, Amplitudes, cluster_doubles, from_coupled_cluster
from phaseless_engine.model.arrays import Real
from phaseless_engine.model.coupled_cluster import in_own_orbitals
from phaseless_engine.model.hamiltonian import Hamiltonian
from phaseless_engine.model.reference import Reference
from phaseless_engine.model.wavefunctions import Ccsd, occupied


@dataclass(frozen=True, eq=False)
class CcsdShare(Ccsd):
    """An excitation belongs to the fragment as far as its first hole does."""

    #: P, (M, M). Those of all fragments add up to 1 among the occupied orbitals.
    projector: Real

    def weights(self) -> list[Real]:
        """P among the occupied orbitals of each sector, (N, N)."""
        filled = (
            frame[:, : len(singles)] for frame, singles in zip(self.orbitals, self.singles, strict=True)
        )
        return [holes.T @ self.projector @ holes for holes in filled]

    def with_own_doubles(self) -> Ccsd:
        """All of T₁, and the fragment's share of T₂. Either hole may be the first, so P acts on each by half."""
        weights = self.weights()
        doubles = [
            (np.einsum("ki,ijab->kjab", weights[s], block) + np.einsum("kj,ijab->ikab", weights[t], block))
            / 2
            for block, (s, t) in zip(cluster_doubles(self), SPIN_PAIRS, strict=False)
        ]
        return Ccsd(**vars(from_coupled_cluster(self.orbitals, self.singles, doubles)))

    def ccsd_energy(self, hamiltonian: Hamiltonian) -> float:
        """The share of CCSD's correlation energy."""
        reference, weights = Reference(hamiltonian, self.orbitals), self.weights()
        singles, doubles = Amplitudes(self).polynomial()
        energy = 0.0
        for s, (fock, n) in enumerate(zip(reference.fock, reference.columns, strict=True)):
            energy += float(np.vdot(singles[s], fock[n:, :n] @ weights[s]))
            own = reference.couplings[s] @ weights[s]
            for t, couplings in enumerate(reference.couplings):
                energy += float(np.vdot(np.tensordot(own, doubles[s][t]), couplings)) / 2
        return energy

    def singles_energy(self, hamiltonian: Hamiltonian) -> float:
        """The share of the energy of Φ = exp(T₁)|0⟩ above that of |0⟩.

        The energy is quadratic in the density, so it changes by the mean Fock matrix times the density's change.
        That is a sum over the occupied orbitals, each of which T₁ turns into one of Φ's.
        """
        before = occupied(self.orbitals, hamiltonian.electrons)
        after = occupied(in_own_orbitals(self).orbitals, hamiltonian.electrons)
        focks = np.add(hamiltonian.fock_matrices(*before), hamiltonian.fock_matrices(*after)) / 2
        spins = zip(before, after, focks, strict=True)
        return sum(
            float(np.vdot(old.T @ self.projector @ old, new.T @ fock @ new - old.T @ fock @ old))
            for old, new, fock in spins
        )

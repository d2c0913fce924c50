"""The Hamiltonian over spin orbitals, in which a generalized determinant is an ordinary one of a single spin."""

import numpy as np

from phaseless_engine.model.hamiltonian import Hamiltonian


def in_spin_orbitals(hamiltonian: Hamiltonian) -> Hamiltonian:
    """It has 2M orbitals, those of alpha spin first, and counts all electrons as its first kind."""
    both_spins = np.eye(2)
    return Hamiltonian.without_symmetry(
        hamiltonian.constant,
        np.asarray(np.kron(both_spins, hamiltonian.one_body)),
        np.asarray(np.kron(both_spins, hamiltonian.cholesky_vectors)),
        (sum(hamiltonian.electrons), 0),
    )

"""The default time step."""

import numpy as np

from phaseless_engine.hamiltonian import Hamiltonian
from phaseless_engine.wavefunctions import Wavefunction


def default_timestep(hamiltonian: Hamiltonian, wavefunction: Wavefunction) -> float:
    """Smaller where the fields shake some orbital hard, as they do a correlated core."""
    self_repulsion = np.einsum("gpp,gpp->p", hamiltonian.cholesky_vectors, hamiltonian.cholesky_vectors)
    return 0.02 if self_repulsion.max() < 2 else 0.005

"""The default time step: the longest on a ladder that two measures of the Hamiltonian's stiffness allow.

Both are per electron or per orbital, so a large molecule gets the same step as its parts.
"""

import numpy as np

from phaseless_engine.model.hamiltonian import Hamiltonian
from phaseless_engine.model.reference import Reference
from phaseless_engine.model.wavefunctions import SingleDeterminant

#: In 1/hartree. The first is the step that Sukurma, Schlipf and Kresse validate for valence electrons.
LADDER = (0.02, 0.015, 0.01, 0.0075, 0.005, 0.003, 0.002, 0.001)

#: Where the first would do, and a good bra measures the walk. The energy's error is then the product of the step's
#: error and the bra's. It is an eighth of a block.
CRUDE = 0.0375

_SPLITTING_ERROR = 2.5e-5  # hartree for each electron
_SHAKING = 0.075  # the time step times the largest self-repulsion of an occupied orbital


def default_timestep(
    hamiltonian: Hamiltonian, mean_field: SingleDeterminant, forgiving: bool = False
) -> float:
    """A trial is `forgiving` if it hides most of the walk's errors."""
    reference = Reference(hamiltonian, mean_field.orbitals)
    splitting = _splitting_error(reference) / sum(hamiltonian.electrons)
    shaking = _self_repulsion(hamiltonian, reference)
    allowed = (
        step for step in LADDER if splitting * step**2 <= _SPLITTING_ERROR and shaking * step <= _SHAKING
    )
    step = next(allowed, LADDER[-1])
    return CRUDE if forgiving and step == LADDER[0] else step


def _splitting_error(reference: Reference) -> float:
    """The correlation energy that a finite step loses, over τ².

    Splitting the propagator scales the amplitude of a pair excitation of energy Δ by 1 − (τΔ)²/24. At second
    order the pair is worth (ia|jb)²/Δ. Exchange is taken as half of the direct term, as it is for a core pair.
    """
    couplings = reference.coupling_matrix()
    sectors = zip(reference.couplings, reference.fock, reference.columns, strict=True)
    excited = np.hstack(
        [
            (fock[n:, n:] @ block - block @ fock[:n, :n]).reshape(len(block), block[0].size)
            for block, fock, n in sectors
        ]
    )
    return reference.spins**2 * float(np.vdot(couplings @ excited.T, couplings @ couplings.T)) / 48


def _self_repulsion(hamiltonian: Hamiltonian, reference: Reference) -> float:
    """The largest Σ_j (ij|ij) over occupied i and j: how hard the fields shake a tight core, in any orbitals."""
    occupied = reference.frames[0][:, : reference.columns[0]]
    block = occupied.T @ hamiltonian.cholesky_vectors @ occupied
    return float(np.linalg.eigvalsh(np.tensordot(block, block, ((0, 2), (0, 2))))[-1])

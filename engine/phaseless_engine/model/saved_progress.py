"""The checkpoint of a long preparation: some arrays, and numbers that tell whose they are."""

import io
import zipfile
from typing import Any

import numpy as np

from phaseless_engine.model.arrays import Real
from phaseless_engine.model.hamiltonian import Hamiltonian

#: Between two fingerprints or identities that count as the same.
TOLERANCE = 1e-7


def fingerprint(hamiltonian: Hamiltonian, alpha: Real, beta: Real) -> list[float]:
    """Numbers that tell this start from another, and from itself in orbitals of other signs."""
    probe, orbitals = np.cos(np.arange(hamiltonian.orbitals)), np.hstack([alpha, beta])
    basis = float(probe @ hamiltonian.one_body @ probe), float(np.linalg.norm(probe @ orbitals))
    return [*orbitals.shape, hamiltonian.determinant_energy(alpha, beta), *basis]


def packed(identity: Real, **arrays: Any) -> bytes:
    buffer = io.BytesIO()
    np.savez(buffer, identity=identity, **arrays)
    return buffer.getvalue()


def unpacked(checkpoint: bytes | None, identity: Real) -> dict[str, Any] | None:
    """None for a checkpoint that is missing, damaged or another's: the work is then done again."""
    try:
        with np.load(io.BytesIO(checkpoint or b""), allow_pickle=False) as arrays:
            return dict(arrays) if np.allclose(arrays["identity"], identity, rtol=0, atol=TOLERANCE) else None
    except (EOFError, KeyError, OSError, ValueError, zipfile.BadZipFile):
        return None

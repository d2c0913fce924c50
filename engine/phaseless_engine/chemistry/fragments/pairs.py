"""MP2, shared out among the occupied orbitals.

`spins` holds the excitations of alpha and of beta, or those of one spin that stands for both.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from phaseless_engine.chemistry.mp2 import SpinExcitations
from phaseless_engine.model.arrays import Real
from phaseless_engine.model.monitor import Monitor

Spins = Sequence[SpinExcitations]


def energy_matrix(spins: Spins, monitor: Monitor) -> Real:
    """(M, M). Its dot product with a fragment's projector is that fragment's share of the correlation energy."""
    matrices = [-(spin.fock / spin.gaps) @ spin.fock.T for spin in spins]
    for s, t, opposite, parallel in _spin_pairs(spins):
        first, second = spins[s], spins[t]
        for j, gaps in enumerate(second.gaps):
            monitor.report("Running MP2", j / len(second.gaps))
            integrals = np.tensordot(first.vectors, second.vectors[:, j], (0, 0))  # (ia|jb) as [i, a, b]
            amplitudes = -integrals / (first.gaps[:, :, None] + gaps)
            if parallel:
                integrals = (1 + opposite) * integrals - integrals.swapaxes(1, 2)
            matrices[s] += np.tensordot(amplitudes, integrals, ((1, 2), (1, 2))) / 2
    return _over_spins([spin.holes for spin in spins], matrices)


def densities(spins: Spins, projector: Real, smallest_weight: float) -> tuple[Real, Real]:
    """The particles and the holes, (M, M) each, that a fragment's excitations make.

    The holes are those of its electrons' partners. Over all fragments, both add up to MP2's own densities, but that
    the Fock matrix between a fragment and the rest is left out. They only choose orbitals, so single precision does.
    """
    particles = [np.zeros((spin.gaps.shape[1],) * 2) for spin in spins]
    holes = [np.zeros((len(spin.gaps),) * 2) for spin in spins]
    own = [_own_excitations(spin, projector, smallest_weight) for spin in spins]
    for density, (spin, roots) in zip(particles, own, strict=True):
        singles = roots @ (spin.fock / spin.gaps)
        density += singles.T @ singles
    for s, t, opposite, parallel in _spin_pairs(spins):
        (first, roots), second = own[s], spins[t]
        doubles = np.tensordot(first.vectors, second.vectors, (0, 0))  # [i, a, j, b]
        for block, gaps in zip(doubles, first.gaps, strict=True):
            block /= (gaps[:, None, None] + second.gaps).astype(block.dtype)
        for block in np.tensordot(roots.astype(doubles.dtype), doubles, 1):
            if opposite:
                particles[s] += _square(block, 0) / 2
                particles[t] += _square(block, 2) / 2
                holes[t] += _square(block, 1)
            if parallel:
                antisymmetric = block - block.transpose(2, 1, 0)
                particles[s] += _square(antisymmetric, 0) / 2
                holes[s] += _square(antisymmetric, 1) / 2
    return (
        _over_spins([spin.virtual for spin in spins], particles),
        _over_spins([spin.holes for spin in spins], holes),
    )


def _spin_pairs(spins: Spins) -> Iterator[tuple[int, int, bool, bool]]:
    """Each ordered pair, and whether it stands for opposite spins and for parallel ones."""
    for s, t in np.ndindex(len(spins), len(spins)):
        yield s, t, s != t or len(spins) == 1, s == t


def _own_excitations(
    spin: SpinExcitations, projector: Real, smallest_weight: float
) -> tuple[SpinExcitations, Real]:
    """Those from the orbitals that the fragment has a share in, made canonical among themselves, and √P on them."""
    weights, local = np.linalg.eigh(spin.holes.T @ projector @ spin.holes)
    weights, local = weights[weights > smallest_weight], local[:, weights > smallest_weight]
    _, rotation = np.linalg.eigh((local.T * spin.gaps.mean(axis=1)) @ local)
    rows = (local @ rotation).T
    vectors = rows.astype(spin.vectors.dtype) @ spin.vectors
    own = SpinExcitations(spin.holes @ rows.T, spin.virtual, rows**2 @ spin.gaps, rows @ spin.fock, vectors)
    return own, np.sqrt(weights)[:, None] * rotation


def _square(block: Real, axis: int) -> Real:
    """The block times itself, summed over its other axes."""
    matrix = np.moveaxis(block, axis, 0).reshape(block.shape[axis], block.size // max(block.shape[axis], 1))
    return np.asarray(matrix @ matrix.T)


def _over_spins(orbitals: Sequence[Real], matrices: Sequence[Real]) -> Real:
    total = sum(columns @ matrix @ columns.T for columns, matrix in zip(orbitals, matrices, strict=True))
    return np.asarray(total * 2 / len(orbitals))

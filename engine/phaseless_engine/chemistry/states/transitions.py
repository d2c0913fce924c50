"""Single excitations of a closed shell as a short list of determinants."""

import numpy as np

from phaseless_engine.model.arrays import Integers, Real
from phaseless_engine.model.wavefunctions import DeterminantList


def listed(orbitals: Real, irreps: Integers, singles: Real, irrep: int, singlet: bool) -> DeterminantList:
    """The singlet or triplet with these amplitudes, (N, V), which have this irrep.

    It is written in its natural transition orbitals, where each hole has one particle.
    """
    n, rotation = len(singles), np.eye(len(orbitals))
    pairs: list[tuple[int, int, float]] = []
    for of_hole in np.unique(irreps[:n]):
        holes, particles = (
            np.flatnonzero(irreps[:n] == of_hole),
            np.flatnonzero(irreps[n:] == of_hole ^ irrep),
        )
        left, weights, right = np.linalg.svd(singles[np.ix_(holes, particles)])
        rotation[np.ix_(holes, holes)], rotation[np.ix_(n + particles, n + particles)] = left, right.T
        pairs += zip(holes, n + particles, weights, strict=False)
    holes, particles, weights = map(np.array, zip(*pairs, strict=True))
    closed = np.tile(np.arange(n), (len(pairs), 1))
    emptied = closed[closed != holes[:, None]].reshape(len(pairs), n - 1)
    coefficients = weights * (-1.0) ** holes
    if singlet:
        moved = np.column_stack([emptied, particles])
        alpha, beta = np.vstack([closed, moved]), np.vstack([moved, closed])
        coefficients = np.tile(coefficients, 2)
    else:
        alpha, beta = np.column_stack([closed, particles]), emptied
    return DeterminantList(orbitals @ rotation, 0, coefficients / np.linalg.norm(coefficients), alpha, beta)

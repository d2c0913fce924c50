"""The overlap of two short lists of determinants, each in orbitals of its own."""

import numpy as np

from phaseless_engine.model.arrays import Integers
from phaseless_engine.model.wavefunctions import DeterminantList


def overlap(first: DeterminantList, second: DeterminantList) -> float:
    metric, product = first.orbitals.T @ second.orbitals, np.outer(first.coefficients, second.coefficients)
    for left, right in ((first.alpha, second.alpha), (first.beta, second.beta)):
        rows, columns = _occupied(first, left), _occupied(second, right)
        product = product * np.linalg.det(metric[rows[:, None, :, None], columns[None, :, None, :]])
    return float(product.sum())


def _occupied(state: DeterminantList, strings: Integers) -> Integers:
    return np.hstack([np.tile(np.arange(state.inactive), (len(strings), 1)), state.inactive + strings])

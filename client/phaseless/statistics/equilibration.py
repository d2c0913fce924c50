"""Where the walk has forgotten its start."""

import numpy as np

from phaseless.statistics.series import Series

# Cutting at the very minimum would also cut any early fluctuation, and the energy's fluctuations are lopsided.
_TOLERANCE = 1.15


def equilibration(series: Series) -> int:
    """The first block index to keep, at most halfway.

    This is the marginal standard error rule (White, 1997) on the streams' mean: the earliest cut that leaves
    nearly the smallest apparent error.
    """
    first = int(series.positions.min())
    steps = series.positions - first
    weights = np.bincount(steps, series.weights)
    totals = np.bincount(steps, series.weights * (series.values - series.mean))
    squares = np.divide(totals**2, weights, out=np.zeros(len(weights)), where=weights > 0)
    kept = np.cumsum([weights[::-1], totals[::-1], squares[::-1], np.ones(len(weights))], axis=1)[:, ::-1]
    weight, total, square, count = kept[:, kept[0] >= kept[0, 0] / 2]
    scores = np.maximum(square - total**2 / weight, 0) / (weight * count)
    return first + int(np.argmax(scores <= _TOLERANCE * scores.min()))

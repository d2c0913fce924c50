"""Subtracting control variates: quantities of mean zero that follow the energy's noise."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from phaseless.results import Block
from phaseless.statistics.series import Floats, Series

_FOLDS = 10
_BLOCKS_PER_COEFFICIENT = 6  # with fewer, a fit adds more noise than it removes
_WINDOWS_PER_COEFFICIENT = 12


def table_of_controls(blocks: Sequence[Block]) -> Floats:
    """(blocks, terms). Release 0.1 stored none for the largest molecules, and zeros serve for those blocks."""
    zeros = [0.0] * max(len(block.controls) for block in blocks)
    return np.array([block.controls or zeros for block in blocks])


def subtract_controls(series: Series, controls: Floats, correlation_time: float) -> Series:
    """The series less the best multiple of the controls, (blocks, terms).

    The fit is to averages over windows, since only slow noise matters to the mean. Each tenth of the series is
    corrected with coefficients from the other nine, because coefficients fitted in place would bias it.
    """
    blocks, terms = controls.shape
    if not terms or blocks < max(2 * _FOLDS, _BLOCKS_PER_COEFFICIENT * terms):
        return series
    window = int(np.clip(blocks / (_WINDOWS_PER_COEFFICIENT * terms), 1, 4 * correlation_time))
    table = np.column_stack([np.ones(blocks), controls, series.values - series.mean])
    cumulative = np.vstack([np.zeros(terms + 2), np.cumsum(table, axis=0)])
    windows = cumulative[window:] - cumulative[:-window]
    everything = windows.T @ windows
    corrections = np.empty(blocks)
    for start, stop in pairwise(np.linspace(0, blocks, _FOLDS + 1).astype(int)):
        touching = windows[max(0, start - window + 1) : stop]
        gram = everything - touching.T @ touching
        coefficients = np.linalg.lstsq(gram[:-1, :-1], gram[:-1, -1], rcond=1e-13)[0]
        corrections[start:stop] = controls[start:stop] @ coefficients[1:]
    # It is the controls' plain mean that vanishes; a block's weight may be correlated with them.
    return replace(series, values=series.values - corrections * series.weights.mean() / series.weights)

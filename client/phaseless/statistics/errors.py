"""The standard error of a correlated series, by two methods that check each other."""

import math
from typing import NamedTuple

import numpy as np

from phaseless.statistics.series import Floats, Series

_FEWEST_BATCHES = 8  # with fewer, a level's error is too noisy to choose


class Level(NamedTuple):
    """The error found by treating batches of `block_length` blocks as independent."""

    block_length: int
    error: float
    error_of_error: float


class Uncertainty(NamedTuple):
    error: float
    correlation_time: float  # blocks per independent sample
    reblocking: list[Level]
    #: What the series itself shows, whatever is known from elsewhere.
    own_correlation_time: float = 1.0


def uncertainty(series: Series, correlation_time: float = 1.0) -> Uncertainty:
    """The larger of the reblocking and autocorrelation estimates, for at least two blocks.

    `correlation_time` is one known from elsewhere. Control variates hide slow modes under white noise, so the
    corrected series is examined at least as far as the raw series' memory reaches.
    """
    residuals = series.residuals()
    levels = reblock(residuals)
    naive = levels[0].error
    if naive == 0:
        return Uncertainty(0.0, 1.0, levels)
    summed = _autocorrelation_error(residuals, 1.5 * correlation_time)
    error = max(summed, _plateau(levels, len(series), 2 * correlation_time).error)
    own = max(1.0, (summed / naive) ** 2)
    return Uncertainty(error, max(correlation_time, own), levels, own)


def allowance_for_excursions(series: Series, correlation_time: float) -> float:
    """A further error, to add in quadrature, where the deepest excursion stands out from normal noise.

    The local energy has a tail so heavy that most runs have not met the events that matter most to its variance.
    So what the deepest one adds to the variance, beyond the largest to be expected of normal noise, counts twice more.
    """
    squares = _pulls(series, correlation_time) ** 2
    expected = 2 * math.log(len(series) / _window(series, correlation_time)) * squares.mean()
    return math.sqrt(2 * max(0, squares.max() - expected))


def allowance_for_skew(raw: Series, correlation_time: float, has_bra: bool) -> float:
    """A further error, to add in quadrature, where the raw series strays further down than up.

    Control variates cancel the small excursions and hide the tail, but they do not cancel the rare, deep ones. The
    chance of an excursion falls as about the cube of its depth, so those that the run has not yet met would add a
    small multiple of the deepest one's variance. The highest excursion shows how much of that is ordinary noise.

    Where the guide is its own bra, a run that has met none lies twice as many error bars above the true mean as it
    does with a better bra. The allowance then counts twice.
    """
    pulls = _pulls(raw, correlation_time)
    return math.sqrt((1 if has_bra else 2) * max(0, pulls.min() ** 2 - pulls.max() ** 2))


def _pulls(series: Series, correlation_time: float) -> Floats:
    """How far each stretch of one correlation time moves the mean."""
    return np.convolve(
        np.concatenate(series.residuals()), np.ones(_window(series, correlation_time)), "valid"
    )


def _window(series: Series, correlation_time: float) -> int:
    return int(np.clip(round(correlation_time), 1, len(series) // 2))


def reblock(residuals: list[Floats]) -> list[Level]:
    """Flyvbjerg and Petersen's doubling. A short last batch is kept, so every level has the same mean."""
    levels: list[Level] = []
    length, sums = 1, residuals
    while (count := sum(map(len, sums))) > 1:
        error = math.sqrt(sum(float(part @ part) for part in sums) * count / (count - 1))
        levels.append(Level(length, error, error / math.sqrt(2 * (count - 1))))
        if count == len(sums):
            break
        length, sums = 2 * length, [np.add.reduceat(part, np.arange(0, len(part), 2)) for part in sums]
    return levels


def _plateau(levels: list[Level], blocks: int, shortest: float) -> Level:
    """The first level whose bias is below its noise (Lee, Conduit, Nemec, López Ríos and Drummond, 2011)."""
    usable = [level for level in levels if level.block_length * _FEWEST_BATCHES <= blocks] or levels[:1]
    for level in usable:
        growth = level.error / levels[0].error
        if level.block_length >= shortest and level.block_length**3 > 2 * blocks * growth**4:
            return level
    return usable[-1]


def _autocorrelation_error(residuals: list[Floats], shortest: float) -> float:
    """Sum the autocovariance while adjacent pairs of it stay positive (Geyer, 1992), and at least to `shortest`."""
    longest, blocks = max(map(len, residuals)), sum(map(len, residuals))
    size = 1 << (2 * longest).bit_length()
    power = np.sum([np.abs(np.fft.rfft(part, size)) ** 2 for part in residuals], axis=0)
    covariance = np.fft.irfft(power, size)[: longest + longest % 2]
    pairs = covariance[0::2] + covariance[1::2]
    positive = int(np.argmax(pairs <= 0)) if (pairs <= 0).any() else len(pairs)
    window = min(max(2 * positive, math.ceil(shortest)), max(1, blocks // 4))
    variance = 2 * covariance[:window].sum() - covariance[0]
    # Subtracting the sample's own mean lowers every term alike.
    return math.sqrt(max(variance, 0) / (1 - (2 * window - 1) / blocks))

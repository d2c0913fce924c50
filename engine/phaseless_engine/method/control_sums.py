"""Summing the control variates of `trials.controls` along the walk, into the `controls` of a block."""

from collections import defaultdict
from collections.abc import Mapping
from typing import Any

import numpy as np

from phaseless_engine.method.batches import WalkerBatch
from phaseless_engine.method.population import Population
from phaseless_engine.method.propagation import Move
from phaseless_engine.method.walk import Walk
from phaseless_engine.model.arrays import Array, Complex, Integers
from phaseless_engine.trials.controls import TERMS, ControlVariates

_SOFTENING = 0.1  # keeps the logarithm of |1 + θ|² finite


class ControlSums:
    """A `Follower` of a population. All that it sums has a mean of zero."""

    def __init__(self, walk: Walk, controls: ControlVariates) -> None:
        self._walk, self._controls = walk, controls
        #: By each batch's first slot: the sums of the steps whose weights are not known yet. Their terms are a dozen
        #: small array operations, so they are worked out together.
        self._waiting: defaultdict[int, list[Array]] = defaultdict(list)
        self._timestep = 0.0
        self._segment = walk.device.xp.zeros((TERMS, walk.slots[-1].stop))
        self._block = np.zeros(TERMS + 1)
        #: Each walker's log overlap with the model before the last comb, and their mean just after it.
        self._logs = np.zeros(walk.size)
        self._log_overlap = 0.0

    def stepped(self, step: int, span: slice, before: WalkerBatch, move: Move) -> None:
        self._waiting[span.start].append(self._controls.sums(before.walkers, move.normals, before.force_bias))
        self._timestep = move.timestep

    def weighed(self, span: slice, weights: Array) -> None:
        sums = self._walk.device.xp.stack(self._waiting.pop(span.start), axis=1)  # (5, steps, W)
        self._segment[:, span] += (weights * self._controls.terms(sums, self._timestep)).sum(axis=1)

    def end_segment(self, population: Population, weight: float) -> Complex:
        """Add up a segment, before the population branches. Returns each walker's overlap with the model's doubles.

        `weight` is the population's at the segment's start, which is independent of the segment's fields.
        """
        device, terms = self._walk.device, self._segment[:, : self._walk.size]
        totals = device.xp.where(device.xp.isfinite(terms), terms, 0).sum(axis=1)
        self._block[:TERMS] += weight * device.download(totals) / self._walk.size
        self._segment[:] = 0
        # The log overlap's change between combs has mean zero too, since a comb leaves it where it was on average.
        doubles: Complex = population.measure(lambda batch: self._controls.doubles(batch.walkers))
        self._logs = np.log(abs(1 + np.where(np.isfinite(doubles), doubles, 0)) ** 2 + _SOFTENING) / 2
        self._block[TERMS] += population.mean(self._logs) - self._log_overlap
        return doubles

    def branch(self, population: Population, parents: Integers) -> None:
        """The population has just branched to these parents."""
        self._log_overlap = population.mean(self._logs[parents])

    def end_block(self, duration: float) -> list[float]:
        """The block's controls, per unit of time."""
        sums, self._block = self._block, np.zeros(TERMS + 1)
        return list(sums / duration)

    def state(self) -> dict[str, Any]:
        return {"level": -self._log_overlap}  # the name and the sign are those of checkpoint format 1

    def resume(self, state: Mapping[str, Any]) -> None:
        self._log_overlap = -float(state.get("level", 0))

"""The phaseless walk's timetable: which steps make up each block, and how long they are.

A block is a few segments, and each segment ends in a measurement and a comb. A stream first warms up in long
steps, and then settles at its own time step. Times are imaginary, in 1/hartree.
"""

import math
from copy import copy
from itertools import pairwise
from typing import NamedTuple

from phaseless.spec import SamplingSpec
from phaseless_engine.method.propagation import Propagator
from phaseless_engine.method.walk import Walk
from phaseless_engine.model.timestep import LADDER

WARM_UP_TIME = 3.0  # several times the walk's correlation time
WARM_UP_STRETCH = 2.5  # the long step over the Hamiltonian's default
WARM_UP_INTERVAL = 0.125  # the longest between combs there; afterwards the guide decides
BRA_INTERVAL = 0.3  # between measurements with a bra of its own, which is dear: about the correlation time
SETTLING_TIME = 0.9  # allowed for the long steps' error to fade


class Segment(NamedTuple):
    propagator: Propagator
    steps: range  # numbered from the start of the stream
    warming_up: bool
    equilibrating: bool

    @property
    def duration(self) -> float:
        return len(self.steps) * self.propagator.timestep

    @property
    def start_time(self) -> float:
        """The stream's age before the segment, as if all its steps had been of this length."""
        return self.steps.start * self.propagator.timestep


class Schedule:
    def __init__(self, walk: Walk, sampling: SamplingSpec, default_timestep: float) -> None:
        timestep = sampling.chosen_timestep(default_timestep)
        long_step = max(timestep, WARM_UP_STRETCH * min(default_timestep, LADDER[0]))
        self.propagator, self._warm_up = walk.propagator(timestep), walk.propagator(long_step)
        self._interval = BRA_INTERVAL if walk.bra else walk.guide.measurement_interval
        self.block_steps = sampling.block_steps(timestep)
        self.warm_up_blocks = cover(WARM_UP_TIME, self.block_steps * long_step)
        self.equilibration_blocks = self.warm_up_blocks + cover(SETTLING_TIME, self.block_steps * timestep)

    def for_walk(self, walk: Walk) -> "Schedule":
        """The same timetable with another walk's propagators."""
        other = copy(self)
        other.propagator = walk.propagator(self.propagator.timestep)
        other._warm_up = walk.propagator(self._warm_up.timestep)
        return other

    def segments(self, block: int) -> list[Segment]:
        propagator, interval, steps = self.propagator, self._interval, self.block_steps
        if warming_up := block < self.warm_up_blocks:
            propagator, interval = self._warm_up, WARM_UP_INTERVAL
        count = min(steps, cover(steps * propagator.timestep, interval))
        edges = [block * steps + segment * steps // count for segment in range(count + 1)]
        equilibrating = block < self.equilibration_blocks
        return [Segment(propagator, range(*span), warming_up, equilibrating) for span in pairwise(edges)]


def cover(time: float, interval: float) -> int:
    """How many intervals it takes to cover a time, forgiving rounding."""
    return max(1, math.ceil(time / interval - 1e-9))

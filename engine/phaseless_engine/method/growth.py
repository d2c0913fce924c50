"""Undoing the bias of population control.

Combing a population back to its size forgets how fast it was growing, and it grows fastest when its energy is low.
That raises the mean energy by an amount proportional to 1/walkers. Weighting each measurement by the recent
growth puts it back (Umrigar, Nightingale and Runge, J. Chem. Phys. 99, 2865 (1993)).
"""

import math
from dataclasses import dataclass

_MEMORY_TIME = 6.0  # 1/hartree: long against the walk's correlation time
_LARGEST_LOG_WEIGHT = 2.0  # only a population of a few walkers comes near it


@dataclass
class Growth:
    """The recent growth of a population, relative to its long-run rate."""

    log_weight: float = 0.0
    rate: float = 0.0

    @property
    def weight(self) -> float:
        return math.exp(self.log_weight)

    def record(self, log_growth: float, elapsed: float, age: float, equilibrating: bool) -> None:
        """Note that the total weight grew by exp(log_growth) in the time `elapsed`, at the walk's `age`."""
        excess = log_growth - self.rate * elapsed
        self.rate += excess / (elapsed + (0 if equilibrating else age / 3))
        remembered = 0 if equilibrating else self.log_weight * math.exp(-elapsed / _MEMORY_TIME) + excess
        self.log_weight = min(max(remembered, -_LARGEST_LOG_WEIGHT), _LARGEST_LOG_WEIGHT)

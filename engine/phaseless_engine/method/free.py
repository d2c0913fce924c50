"""Free projection: the walk without the phaseless constraint, and so without its bias.

A block is one trajectory of the whole population from the starting determinant φ₀, independent of all others.
At each time t the mean of its complex weights estimates ⟨Ψ|exp(−tH)|φ₀⟩. Nothing is clipped, capped or dropped
for its size. The force bias, cut or not, only moves the contour of the integral over fields; and the comb keeps
each walker's expected weight, because the population's total is carried along.
"""

import math
from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np

from phaseless.errors import CalculationError
from phaseless.results import Block
from phaseless.spec import SamplingSpec
from phaseless_engine.arrays import Array, Complex, Real
from phaseless_engine.devices.protocol import STEP_SAFEGUARDS
from phaseless_engine.method.measurement import Measurement, stored
from phaseless_engine.method.population import Batch, comb
from phaseless_engine.method.walk import Walk

_MOST_TIMES = 200  # at which the energy is measured
_MOST_ESTIMATOR_TIMES = 8  # besides the start, since an estimator may be a whole matrix


class FreeSampler:
    def __init__(
        self, walk: Walk, sampling: SamplingSpec, default_timestep: float, measurement: Measurement | None
    ) -> None:
        assert sampling.projection_time is not None
        self._walk, self._measurement = walk, measurement
        timestep = sampling.timestep or min(default_timestep, sampling.projection_time)
        self.propagator = walk.propagator(timestep)
        self._steps = max(1, round(sampling.projection_time / timestep))
        interval = max(sampling.block_steps(timestep), math.ceil(self._steps / _MOST_TIMES))
        #: The number of steps taken before each measurement.
        self._stops = [*range(0, self._steps, interval), self._steps]
        stride = math.ceil((len(self._stops) - 1) / _MOST_ESTIMATOR_TIMES)
        self._estimator_stops = {0, *self._stops[::-stride]}

    def block(self, stream: int, index: int) -> Block:
        walk, first = self._walk, index * self._steps
        batches, weights = walk.start(), np.ones(walk.size, complex)
        safeguards = Counter(walker_steps=self._steps * walk.size, measurements=len(self._stops) * walk.size)
        rows, estimates, log_weight = [], {}, 0.0
        for start, stop in zip([0, *self._stops], self._stops, strict=False):
            logs, local_energies = self._advance(batches, range(first + start, first + stop), safeguards)
            energies = np.concatenate([walk.device.download(part) for part in local_energies])[: walk.size]
            weights, growth = _reweighted(weights, np.where(np.isfinite(energies), logs, np.nan), safeguards)
            energies = np.where(weights != 0, energies, 0)
            log_weight += growth
            energy = (weights @ energies).real / weights.sum().real
            rows.append((stop * self.propagator.timestep, energy, weights.mean().real, log_weight))
            if self._measurement and stop in self._estimator_stops:
                estimates[len(rows) - 1] = self._measurement.mixed(batches, weights, local_energies)
            if 0 < stop < self._steps:
                parents = comb(np.abs(weights), energies.real, walk.uniform(first + stop))
                walk.branch(batches, parents)
                weights = weights[parents] / np.abs(weights[parents])

        columns = zip(("time", "energy", "phase", "log_weight"), np.array(rows).T, strict=True)
        values = {f"free_projection/{name}": column.tolist() for name, column in columns}
        _, energy, phase, _ = rows[-1]
        values |= self._estimator_values(estimates, index)
        return Block(
            stream=stream, index=index, energy=energy, weight=phase, safeguards=+safeguards, values=values
        )

    def state(self) -> dict[str, Any]:
        """A trajectory depends on nothing but its index."""
        return {}

    def resume(self, state: Mapping[str, Any]) -> None:
        pass

    def _advance(
        self, batches: list[Batch], steps: range, safeguards: Counter[str]
    ) -> tuple[Complex, list[Array]]:
        """Move the batches in place. Returns the log of each walker's weight factor, and each batch's energies."""
        walk, propagator, xp = self._walk, self.propagator, self._walk.device.xp

        def advance(number: int, span: slice) -> tuple[Complex, Array, Array]:
            width = span.stop - span.start
            logs, counts = xp.zeros(width, np.complex128), xp.zeros((len(STEP_SAFEGUARDS), width), np.int32)
            for step in steps:
                move = propagator.step(batches[number], walk.normals(step, span), counts)
                batches[number] = move.batch
                logs += xp.log(move.ratio) + move.log_importance
            energies = walk.trial.local_energy(batches[number].walkers)
            return walk.device.download(logs), walk.device.download(counts)[0], energies

        logs, zeroed, energies = zip(*walk.each_batch(advance), strict=True)
        safeguards["force_bias_zeroed"] += int(np.concatenate(zeroed)[: walk.size].sum())
        return np.concatenate(logs)[: walk.size], list(energies)

    def _estimator_values(self, estimates: dict[int, dict[str, Real]], index: int) -> dict[str, list[float]]:
        """Each estimator's values at one time after another, and which of the times these are."""
        if self._measurement is None:
            return {}
        values = {
            name: np.concatenate([means[name] for means in estimates.values()]) for name in estimates[0]
        }
        values["free_projection/measured"] = np.array(list(estimates), float)
        return stored(values | (self._measurement.of_trial() if index == 0 else {}))


def _reweighted(weights: Complex, logs: Complex, safeguards: Counter[str]) -> tuple[Complex, float]:
    """weights × exp(logs), scaled to a mean modulus of 1, and the log of the factor taken out."""
    finite = np.isfinite(logs)
    safeguards["non_finite_dropped"] += int((~finite).sum())
    if not finite.any():
        raise CalculationError("Every walker turned non-finite; use a smaller time step or double precision.")
    largest = float(logs.real[finite].max())
    weights = weights * np.exp(np.where(finite, logs, -np.inf) - largest)
    modulus = float(np.abs(weights).mean())
    return weights / modulus, largest + math.log(modulus)

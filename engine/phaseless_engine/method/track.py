"""One system's part of a phaseless walk: its population, and all that is summed along the way."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from phaseless.errors import CalculationError
from phaseless.results import Block
from phaseless.spec import SamplingSpec
from phaseless_engine.method.collapse import Watch
from phaseless_engine.method.control_sums import ControlSums
from phaseless_engine.method.growth import Growth
from phaseless_engine.method.measurement import Measurement, stored
from phaseless_engine.method.population import Population
from phaseless_engine.method.properties import Properties
from phaseless_engine.method.readings import GuidesView, Readings
from phaseless_engine.method.schedule import Schedule, Segment
from phaseless_engine.method.walk import Walk
from phaseless_engine.method.weights import clipping_window
from phaseless_engine.model.arrays import Complex, Integers, Real

# Of the running mean, in 1/hartree: long against the energy's noise. A young stream remembers only a share of its
# age, so that the mean follows the energy down.
_MEMORY_TIME = 2.0
_REMEMBERED_SHARE = 0.25


class Track:
    """Each segment calls `advance`, `measure` and `branch`, in this order."""

    def __init__(
        self, walk: Walk, schedule: Schedule, sampling: SamplingSpec, measurement: Measurement | None = None
    ) -> None:
        self._walk, self.schedule = walk, schedule
        controls = walk.guide.control_variates() if sampling.control_variates else None
        self._controls = ControlSums(walk, controls) if controls else None
        self.properties = Properties(walk, measurement, sampling, schedule) if measurement else None
        self.population = Population(walk)
        self._growth, self._readings = Growth(), Readings(walk)
        self._watch = Watch(walk)
        #: The guide's mean energy of late. It centres the weights and the clipping of local energies.
        self._running_mean = self.population.first_energy()
        #: The energy and the weight of each of the block's segments so far.
        self._measured: list[tuple[float, float]] = []

    def advance(self, segment: Segment) -> None:
        window = self.properties.window if self.properties else None
        followers = [follower for follower in (self._controls, window) if follower]
        self.population.advance(segment.propagator, segment.steps, self._running_mean, followers)

    def measure(self, segment: Segment) -> Real:
        """Notes the segment's energy, and returns the guide's local energies."""
        population, growth = self.population, self._growth
        local_energies = population.sample(self._walk.local_energy)
        population.restrain(local_energies.real)
        limit = clipping_window(sum(self._walk.hamiltonian.electrons), segment.propagator.timestep)
        energy = guides_energy = self._clipped_mean(local_energies, limit)

        doubles = self._controls.end_segment(population, growth.weight) if self._controls else None
        growth.record(population.weights.mean(), self._running_mean, segment)
        if not segment.warming_up:
            view = GuidesView(guides_energy, local_energies.real, limit, doubles)
            energy = self._readings.measure(population, view, growth.weight)
        if self.properties:
            self.properties.measure(population, local_energies, growth.weight, segment.steps.stop)
        self._measured.append((energy, growth.weight))

        memory = min(_MEMORY_TIME, _REMEMBERED_SHARE * segment.start_time)
        self._running_mean += (
            (guides_energy - self._running_mean) * segment.duration / (segment.duration + memory)
        )
        return np.asarray(local_energies.real)

    def branch(self, segment: Segment, parents: Integers, weights: Real | None) -> None:
        """The children get these weights, or else equal ones."""
        slots = self.population.branch(parents)
        if weights is not None:
            self.population.weights = weights
        if self._controls:
            self._controls.branch(self.population, parents)
        if self.properties and self.properties.window:
            self.properties.window.branch(segment.steps.stop, slots)

    def end_block(self, stream: int, index: int) -> Block:
        segments = self.schedule.segments(index)
        energies, weights = np.transpose(self._measured)
        self._measured.clear()
        duration = sum(segment.duration for segment in segments)
        values = self._readings.end_block() | (self.properties.end_block(index) if self.properties else {})
        values |= self._watch.overlaps(self.population)
        safeguards = +self.population.safeguards
        self.population.safeguards.clear()
        return Block(
            stream=stream,
            index=index,
            energy=np.average(energies, weights=weights),
            weight=weights.mean(),
            equilibrating=segments[0].equilibrating,
            controls=self._controls.end_block(duration) if self._controls else [],
            safeguards=safeguards,
            values=stored(values),
        )

    def state(self) -> dict[str, Any]:
        state = {"running_mean": self._running_mean}
        for part in self._parts():
            state |= part.state()
        return state

    def resume(self, state: Mapping[str, Any]) -> None:
        for part in self._parts():
            part.resume(state)
        self._running_mean = float(state["running_mean"])

    def _parts(self) -> list[Population | Growth | Readings | ControlSums | Properties]:
        """Those that have a state of their own."""
        optional = (part for part in (self._controls, self.properties) if part)
        return [self.population, self._growth, self._readings, *optional]

    def _clipped_mean(self, local_energies: Complex, limit: float) -> float:
        population = self.population
        if not population.weights.any():
            raise CalculationError(
                "Every walker was lost in one interval; use more walkers or a smaller time step."
            )
        deviations = np.where(population.weights > 0, local_energies.real - self._running_mean, 0)
        clipped = int((np.abs(deviations) > limit).sum())
        population.safeguards.update(measurements=len(deviations), energy_clipped=clipped)
        return self._running_mean + population.mean(deviations.clip(-limit, limit))

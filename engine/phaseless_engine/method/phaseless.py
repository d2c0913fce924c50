"""The phaseless random walk, block by block.

A block is a few segments. In a segment each batch takes some steps on its own; then the energy is measured and
the population is combed back to equal weights.
"""

import math
from collections import Counter
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from phaseless.errors import CalculationError
from phaseless.results import Block
from phaseless.spec import SamplingSpec
from phaseless_engine.arrays import Array, Real
from phaseless_engine.devices.protocol import STEP_SAFEGUARDS
from phaseless_engine.method.population import Batch, branch, cap_weights, comb
from phaseless_engine.method.propagation import Propagator
from phaseless_engine.method.walk import Walk

# Imaginary times, in 1/hartree.
SEGMENT_TIME = 0.125  # the longest between measurements, which is short against the walk's correlation time
WARM_UP_TIME = 3.0  # covered in long steps at the start
SETTLING_TIME = 0.9  # then allowed for the long steps' error to fade
WARM_UP_STRETCH = 2.5  # the long step over the Hamiltonian's default

_MEMORY_TIME = 2.0  # of the running mean, which centres the clipping window and the weights


class _Segment(NamedTuple):
    """What a segment leaves for each walker, on the host."""

    weights: Real
    energies: Real
    counts: Real  # (safeguards, W)
    levels: Real  # of the control variates
    kicks: Real  # (terms, W), weighted and summed over the steps


class PhaselessSampler:
    def __init__(self, walk: Walk, sampling: SamplingSpec, default_timestep: float) -> None:
        self._walk = walk
        timestep = sampling.timestep or default_timestep
        long_step = max(timestep, WARM_UP_STRETCH * default_timestep)
        self._steps = sampling.block_steps(timestep)
        self.propagator, self._warm_up = walk.propagator(timestep), walk.propagator(long_step)
        self._warm_up_blocks = _cover(WARM_UP_TIME, self._steps * long_step)
        self._equilibration_blocks = self._warm_up_blocks + _cover(SETTLING_TIME, self._steps * timestep)
        self._controls = walk.trial.control_variates() if sampling.control_variates else None

        self._batches = walk.start()
        self._running_mean = float(
            walk.device.download(walk.trial.local_energy(self._batches[0].walkers))[0].real
        )
        self._level = 0.0

    def block(self, stream: int, index: int) -> Block:
        propagator = self._warm_up if index < self._warm_up_blocks else self.propagator
        duration = self._steps * propagator.timestep
        segments = min(self._steps, _cover(duration, SEGMENT_TIME))
        edges = [index * self._steps + segment * self._steps // segments for segment in range(segments + 1)]
        safeguards = Counter(
            walker_steps=self._steps * self._walk.size, measurements=segments * self._walk.size
        )
        first_level = self._level
        results = [self._segment(propagator, range(*edges[i : i + 2]), safeguards) for i in range(segments)]
        energies, weights, kicks = map(np.array, zip(*results, strict=True))
        controls = [*kicks.sum(axis=0), first_level - self._level] if self._controls else []
        return Block(
            stream=stream,
            index=index,
            energy=np.average(energies, weights=weights),
            weight=weights.mean(),
            equilibrating=index < self._equilibration_blocks,
            controls=[control / duration for control in controls],
            safeguards=+safeguards,
        )

    def state(self) -> dict[str, Any]:
        """All that the next block depends on, besides its index. No array depends on the batches' layout."""
        names = [*("alpha", "beta")[: len(self._walk.trial.columns)], "overlap", "force_bias"]
        parts = zip(*(map(self._walk.device.download, batch.arrays) for batch in self._batches), strict=True)
        arrays = {name: np.concatenate(part, axis=-1) for name, part in zip(names, parts, strict=True)}
        return {**arrays, "running_mean": self._running_mean, "level": self._level}

    def resume(self, state: Mapping[str, Any]) -> None:
        upload = self._walk.device.upload
        self._batches = [
            Batch(
                tuple(upload(state[spin][..., span]) for spin in ("alpha", "beta") if spin in state),
                upload(state["overlap"][span], np.complex128),
                upload(state["force_bias"][:, span]),
            )
            for span in self._walk.slots
        ]
        self._running_mean, self._level = float(state["running_mean"]), float(state["level"])

    def _segment(
        self, propagator: Propagator, steps: range, safeguards: Counter[str]
    ) -> tuple[float, float, Real]:
        """Advance, measure and comb. Returns the energy, its weight, and the control variates' kicks."""
        walk = self._walk
        parts = walk.each_batch(lambda number, span: self._advance(number, span, propagator, steps))
        joined = _Segment(
            *(np.concatenate(part, axis=-1)[..., : walk.size] for part in zip(*parts, strict=True))
        )
        safeguards.update(dict(zip(STEP_SAFEGUARDS, joined.counts.sum(axis=1).tolist(), strict=True)))

        finite = np.isfinite(joined.energies + joined.levels)
        safeguards["non_finite_dropped"] += int(joined.weights[~finite].astype(bool).sum())
        weights, capped = cap_weights(np.where(finite, joined.weights, 0))
        safeguards["weight_capped"] += capped
        if not weights.any():
            raise CalculationError(
                "Every walker was lost in one interval; use more walkers or a smaller time step."
            )

        deviations = np.where(weights > 0, joined.energies - self._running_mean, 0)
        window = clipping_window(sum(walk.hamiltonian.electrons), propagator.timestep)
        safeguards["energy_clipped"] += int((np.abs(deviations) > window).sum())
        energy = self._running_mean + float(weights @ deviations.clip(-window, window) / weights.sum())
        elapsed = len(steps) * propagator.timestep
        memory = min(_MEMORY_TIME, steps.start * propagator.timestep / 4)
        self._running_mean += (energy - self._running_mean) * elapsed / (elapsed + memory)

        parents = comb(weights, deviations, walk.uniform(steps.stop))
        # Slots beyond the population copy a living walker, so that they stay finite.
        padding = np.full(walk.slots[-1].stop - walk.size, parents[0])
        branch(self._batches, walk.slots, np.concatenate([parents, padding]), walk.device)

        # The comb is a kick too: on average it leaves the weighted mean level where it was.
        levels = np.where(finite, joined.levels, 0)
        self._level = float(levels[parents].mean())
        kicks = np.where(np.isfinite(joined.kicks), joined.kicks, 0).mean(axis=1)
        kicks[0] += self._level - weights @ levels / weights.sum()
        return energy, float(weights.mean()), kicks

    def _advance(self, number: int, span: slice, propagator: Propagator, steps: range) -> _Segment:
        """Take one batch through a segment. Nothing leaves the device until its end."""
        walk, controls, batch = self._walk, self._controls, self._batches[number]
        device, xp, width = walk.device, walk.device.xp, span.stop - span.start
        weights, counts = xp.ones(width), xp.zeros((len(STEP_SAFEGUARDS), width), np.int32)
        kicks: Array = xp.zeros((1, width))
        shift = propagator.timestep * (self._running_mean - walk.interaction.constant)
        for step in steps:
            normals = walk.normals(step, span)
            if controls:
                kicks = kicks + weights * controls.kicks(batch.walkers, normals, propagator.timestep)
            batch, ratio, log_importance, _ = propagator.step(batch, normals, counts)
            device.reweight(weights, ratio, log_importance, shift, counts)
        self._batches[number] = batch
        energies = walk.trial.local_energy(batch.walkers).real
        levels = controls.level(batch.walkers) if controls else xp.zeros(width)
        return _Segment(*map(device.download, (weights, energies, counts, levels, kicks)))


def clipping_window(electrons: int, timestep: float) -> float:
    """How far a local energy may lie from the mean. It grows with the system, as the energy's spread does."""
    return math.sqrt(electrons / timestep) / 2 + math.sqrt(electrons * timestep)


def _cover(time: float, interval: float) -> int:
    """How many intervals it takes to cover a time, forgiving rounding."""
    return max(1, math.ceil(time / interval - 1e-9))

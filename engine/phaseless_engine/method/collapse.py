"""Watching a walk for an excited state, which may sink into a lower one. `phaseless.statistics.collapse` judges it."""

import numpy as np

from phaseless.statistics.collapse import OVERLAPS
from phaseless_engine.method.batches import WalkerBatch
from phaseless_engine.method.population import Population
from phaseless_engine.method.walk import Walk
from phaseless_engine.model.arrays import Array, Real
from phaseless_engine.model.wavefunctions import Wavefunction
from phaseless_engine.trials import bind


class Watch:
    """Measures the walk's overlap with each of `Walk.watched`, once in a block."""

    def __init__(self, walk: Walk) -> None:
        with walk.device.working():
            self._states = [
                _State(walk, wavefunction) for wavefunction in walk.watched if len(walk.watched) > 1
            ]

    def overlaps(self, population: Population) -> dict[str, Real]:
        measured = (population.measure(state.relative_overlap) for state in self._states)
        means = [population.mean(np.where(np.isfinite(each), each, 0)) for each in measured]
        return {OVERLAPS: np.array(means)} if means else {}


class _State:
    def __init__(self, walk: Walk, wavefunction: Wavefunction) -> None:
        self._trial = bind(wavefunction, walk.hamiltonian, walk.device)
        frames = walk.guide.frames
        # Where the guide has one sector for both spins, each of this state's sectors comes from it.
        self._sources = [min(sector, len(frames) - 1) for sector in range(len(self._trial.frames))]
        self._into_frames = [
            walk.device.linear_map(frame.T @ frames[source])
            for frame, source in zip(self._trial.frames, self._sources, strict=True)
        ]

    def relative_overlap(self, batch: WalkerBatch) -> Array:
        """The real part of each walker's overlap with this state, over that with the guide."""
        pairs = zip(self._into_frames, self._sources, strict=True)
        walkers, scale = self._trial.normalize(tuple(turn(batch.walkers[source]) for turn, source in pairs))
        ratios: Array = scale * self._trial.overlap_and_force_bias(walkers)[0] / batch.overlap
        return ratios.real

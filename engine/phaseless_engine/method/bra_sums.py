"""Measuring a population with a bra that is not its guide. `phaseless.statistics.sums` has the formulas."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from phaseless.statistics import sums
from phaseless_engine.method.batches import WalkerBatch
from phaseless_engine.method.population import Population
from phaseless_engine.method.walk import Walk
from phaseless_engine.model.arrays import Array, Real
from phaseless_engine.trials.protocol import SECOND_ENERGY, Bra

_REMEMBERED_SHARE = 0.5  # of the measurements so far, in the running means


class BraSums:
    """One bra's part of each block."""

    def __init__(self, walk: Walk, bra: Bra) -> None:
        self._walk, self._bra = walk, bra
        frames = walk.guide.frames
        # Where the guide has one sector for both spins, each of the bra's sectors comes from it.
        self._sources = [min(sector, len(frames) - 1) for sector in range(len(bra.frames))]
        self._into_frames = [
            walk.device.linear_map(frame.T @ frames[source])
            for frame, source in zip(bra.frames, self._sources, strict=True)
        ]
        self._names: tuple[str, ...] = ()
        #: The running means of the four sums, and how many measurements they have seen.
        self._means, self._count = np.zeros(len(sums.NAMES)), 0

    def measure(
        self, population: Population, limit: float, guides_energies: Real | None = None
    ) -> tuple[float, dict[str, float]]:
        """An estimate of the energy from this measurement alone, and the sums by name.

        A walker that pulls on the energy by more than `limit` counts for so much less that it pulls by that much.
        Given the guide's local energies, all that the guide holds beyond this bra is taken as the bra's doubles.
        """
        table = population.sample(self._elements)
        elements, further = table[: len(sums.NAMES)], table[len(sums.NAMES) :]
        if guides_energies is not None:
            overlap, energy = elements[:2]
            elements, self._names = (
                np.array([overlap, energy, 1 - overlap, guides_energies - energy]),
                sums.NAMES,
            )
        usable = (population.weights > 0) & np.isfinite(elements).all(axis=0)
        elements, weights = elements[:, usable], population.weights[usable]
        if not self._count:
            self._means = elements @ weights / weights.sum()
        energy, gradient = sums.tangent(self._means)
        pulls = np.abs(gradient @ elements)
        shares = weights * limit / np.maximum(pulls, limit) / weights.sum()
        means = elements @ shares

        self._count += 1
        self._means += (means - self._means) / (1 + _REMEMBERED_SHARE * (self._count - 1))
        named = dict(zip((*sums.NAMES, SECOND_ENERGY), (*means, *further[:, usable] @ shares), strict=True))
        return energy + gradient @ means, {name: float(named[name]) for name in self._names}

    def state(self) -> dict[str, Any]:
        return {"means of the bra": np.append(self._means, self._count)}

    def resume(self, state: Mapping[str, Any]) -> None:
        *means, count = state.get("means of the bra", np.zeros(len(sums.NAMES) + 1))
        self._means, self._count = np.array(means), int(count)

    def _elements(self, batch: WalkerBatch, step: int, span: slice) -> Array:
        """The real parts of the matrix elements over the guide's overlap, (5, W).

        Their imaginary parts average to zero, since a walker and its complex conjugate are equally likely.
        """
        pairs = zip(self._into_frames, self._sources, strict=True)
        walkers, scale = self._bra.normalize(tuple(rotate(batch.walkers[source]) for rotate, source in pairs))
        elements = self._walk.elements(self._bra, walkers, step, span)
        self._names = tuple(elements)
        factor = scale / batch.overlap
        table: Array = self._walk.device.xp.stack(
            [(elements.get(name, 0) * factor).real for name in (*sums.NAMES, SECOND_ENERGY)]
        )
        return table

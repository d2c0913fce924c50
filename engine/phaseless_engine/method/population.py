"""A population: weighted walkers that advance, are measured, and branch."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Protocol

import numpy as np

from phaseless_engine.method.batches import WalkerBatch, copy_parents
from phaseless_engine.method.propagation import Move, Propagator
from phaseless_engine.method.walk import Walk
from phaseless_engine.method.weights import accumulate, cap_weights, phaseless_factors
from phaseless_engine.model.arrays import Array, Complex, Integers, Real
from phaseless_engine.trials.protocol import Guide

# The weight rule is a dozen small array operations, so it is applied to this many steps together.
_STEPS_AT_ONCE = 64

_SECTOR_NAMES = ("alpha", "beta")


class Follower(Protocol):
    """Something that needs to see every step. Its methods run on several threads at once, one for each batch."""

    def stepped(self, step: int, span: slice, before: WalkerBatch, move: Move) -> None:
        """The batch in these slots has made this move."""

    def weighed(self, span: slice, weights: Array) -> None:
        """The weights, (steps, W), that the batch had before each of its steps since the last call."""


class Population:
    """The walkers of a walk. Populations of walks with the same seed draw the same fields."""

    def __init__(self, walk: Walk) -> None:
        self._walk = walk
        self.batches = walk.start()
        #: (walkers,), on the host.
        self.weights: Real = np.ones(walk.size)
        #: What the constraint took from each walker's exact, complex weight in the last step, per unit of time.
        self.removed: Complex = np.zeros(walk.size, complex)
        #: How often each safeguard has acted. Whoever reports the counts clears them.
        self.safeguards: Counter[str] = Counter()
        self._steps_taken = 0

    def advance(
        self, propagator: Propagator, steps: range, energy: float, followers: Sequence[Follower] = ()
    ) -> None:
        """Take these steps. A walker whose local energy is `energy` keeps its weight."""
        walk, device, xp = self._walk, self._walk.device, self._walk.device.xp
        log_shift = propagator.timestep * (energy - walk.interaction.constant)
        starting_weights = walk.padded(self.weights)

        def advance_batch(number: int, span: slice) -> list[Array]:
            weights = device.upload(starting_weights[span], np.float64)
            zeroed, dropped = xp.zeros(len(weights), np.int32), xp.zeros(2, np.int64)
            for first in range(0, len(steps), _STEPS_AT_ONCE):
                some_steps = steps[first : first + _STEPS_AT_ONCE]
                ratios, log_importances = self._move(number, propagator, some_steps, zeroed, followers)
                factors = phaseless_factors(xp, ratios, log_importances, log_shift)
                history, newly_dropped = accumulate(xp, weights, factors)
                for follower in followers:
                    follower.weighed(span, history[:-1])
                weights, dropped = history[-1], dropped + newly_dropped
            exact = history[-2] * ratios[-1] * xp.exp(log_importances[-1] + log_shift)
            return [device.download(part) for part in (weights, exact, zeroed, dropped)]

        weights, exact, zeroed, dropped = zip(*walk.each_batch(advance_batch), strict=True)
        self.weights = np.concatenate(weights)[: walk.size]
        self._steps_taken = steps.stop
        self.removed = (np.concatenate(exact)[: walk.size] - self.weights) / propagator.timestep
        grown, non_finite = np.sum(dropped, axis=0).tolist()
        self.safeguards.update(
            walker_steps=len(steps) * walk.size,
            force_bias_zeroed=int(np.concatenate(zeroed)[: walk.size].sum()),
            weight_growth_dropped=grown,
            non_finite_dropped=non_finite,
        )

    def measure(self, quantity: Callable[[WalkerBatch], Array]) -> Array:
        """A quantity of each walker, (..., walkers), on the host."""
        return self.sample(lambda batch, *_: quantity(batch))

    def sample(self, quantity: Callable[[WalkerBatch, int, slice], Array]) -> Array:
        """Likewise, for a quantity that draws random numbers, and so needs the step and the batch's slots."""
        walk = self._walk
        parts = walk.each_batch(
            lambda number, span: walk.device.download(quantity(self.batches[number], self._steps_taken, span))
        )
        return np.concatenate(parts, axis=-1)[..., : walk.size]

    def first_energy(self, judge: Guide | None = None) -> float:
        """The first walker's local energy, by default with the guide. At the start it is every walker's."""
        walk, batch = self._walk, self.batches[0]
        energies = judge.local_energy(batch.walkers) if judge else walk.local_energy(batch, 0, walk.slots[0])
        return float(walk.device.download(energies)[0].real)

    def restrain(self, measured: Array) -> None:
        """Drop the walkers whose measured value is not finite, and cap the weights of the others."""
        finite = np.isfinite(measured)
        self.safeguards["non_finite_dropped"] += int(np.count_nonzero(self.weights[~finite]))
        self.weights, capped = cap_weights(np.where(finite, self.weights, 0))
        self.safeguards["weight_capped"] += capped

    def mean(self, values: Real) -> float:
        """The weighted mean of one number for each walker. A walker without weight may hold anything."""
        return float(self.weights @ np.where(self.weights > 0, values, 0) / self.weights.sum())

    def branch(self, parents: Integers) -> Integers:
        """Make each walker a copy of its parent, with weight 1. Returns the parent of every slot."""
        # Slots beyond the population copy a living walker, so that they stay finite.
        slots = self._walk.padded(parents, parents[0])
        copy_parents(self.batches, self._walk.slots, slots, self._walk.device)
        self.weights = np.ones(self._walk.size)
        return slots

    def state(self) -> dict[str, Any]:
        """The walkers, just after `branch`. No array depends on how they are divided into batches."""
        names = [*_SECTOR_NAMES[: len(self._walk.guide.columns)], "overlap", "force_bias"]
        parts = zip(*(map(self._walk.device.download, batch.arrays) for batch in self.batches), strict=True)
        return {name: np.concatenate(part, axis=-1) for name, part in zip(names, parts, strict=True)}

    def resume(self, state: Mapping[str, Any]) -> None:
        upload = self._walk.device.upload
        self.batches = [
            WalkerBatch(
                tuple(upload(state[name][..., span]) for name in _SECTOR_NAMES if name in state),
                upload(state["overlap"][span], np.complex128),
                upload(state["force_bias"][:, span]),
            )
            for span in self._walk.slots
        ]
        self.weights = np.ones(self._walk.size)

    def _move(
        self, number: int, propagator: Propagator, steps: range, zeroed: Array, followers: Sequence[Follower]
    ) -> tuple[Array, Array]:
        """Move one batch. Returns each step's overlap ratios and log importances, (steps, W)."""
        walk, span = self._walk, self._walk.slots[number]
        ratios, log_importances = [], []
        for step in steps:
            move = propagator.step(self.batches[number], walk.normals(step, span), zeroed)
            for follower in followers:
                follower.stepped(step, span, self.batches[number], move)
            self.batches[number] = move.batch
            ratios.append(move.ratio)
            log_importances.append(move.log_importance)
        return walk.device.xp.stack(ratios), walk.device.xp.stack(log_importances)

"""The analysis of free projection, where each block is one independent trajectory."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from phaseless.results import Block, Estimate
from phaseless.statistics.diagnostics import NEGLIGIBLE
from phaseless.statistics.presentation import present, trial_values
from phaseless.statistics.series import Floats

#: The key that marks a block as a trajectory.
TIME = "free_projection/time"

#: A ratio's error bar holds while its denominator is known this well.
LARGEST_RELATIVE_ERROR = 0.1
#: Below this average phase, an error bar costs 400 times the walkers that it would without a phase problem.
SMALLEST_PHASE = 0.05
FEWEST_TRAJECTORIES = 30  # for a reliable error bar
#: A job whose signal is still swamped after this many trajectories gives up its target.
PATIENCE = 100

_LAST_PART = 0.25  # of the projection, over which the energy should be level
_SIGNIFICANT = 3.0  # standard deviations
_FAR_OFF = 100  # times the trajectories so far


def jackknife(numerators: Floats, denominators: Floats) -> tuple[Floats, Floats]:
    """Σ numerators / Σ denominators over the first axis, and the same without each sample in turn."""
    top, bottom = numerators.sum(axis=0), denominators.sum(axis=0)
    # Where one trajectory outweighs all others, the rest of the sum is rounding error, and the ratio is huge.
    rest = bottom - denominators
    return top / bottom, (top - numerators) / np.where(rest == 0, np.finfo(float).eps * bottom, rest)


def jackknife_error(without_each: Floats) -> Floats:
    error: Floats = math.sqrt(len(without_each) - 1) * without_each.std(axis=0)
    return error


class Projection:
    """The energy and the average phase against time, from at least two trajectories."""

    def __init__(self, blocks: Sequence[Block]) -> None:
        self._blocks, self._times = blocks, np.array(blocks[0].values[TIME])
        energies, phases, logs = (
            np.array([block.values[f"free_projection/{name}"] for block in blocks])
            for name in ("energy", "phase", "log_weight")
        )
        moduli = np.exp(logs - logs.max(axis=0))
        self._weights = weights = moduli * phases
        origin = energies[0, 0]
        changes, self._without_each = jackknife(weights * (energies - origin), weights)
        self._energies, self._errors = origin + changes, jackknife_error(self._without_each)
        self._phases, phases_without_each = jackknife(weights, moduli)
        self._phase_errors = jackknife_error(phases_without_each)

        noise = weights.std(axis=0, ddof=1) / math.sqrt(len(blocks))
        clear = (noise <= LARGEST_RELATIVE_ERROR * weights.mean(axis=0)) & (self._phases >= SMALLEST_PHASE)
        self.swamped = not clear.all()
        self.hopeless = self.swamped and len(blocks) >= PATIENCE
        #: A signal that seems to come back later is noise.
        self._last = int(np.argmin(clear)) - 1 if self.swamped else len(clear) - 1
        reliable = len(blocks) >= FEWEST_TRAJECTORIES and self._last > 0
        self.energy = Estimate(
            mean=self._energies[self._last], error=self._errors[self._last], reliable=reliable
        )

    def results(self) -> dict[str, Any]:
        """The curves, and the other estimators at the last reliable time at which they were measured."""
        results: dict[str, Any] = {
            "free_projection": {
                "estimator": "mixed",
                "time": self._times.tolist(),
                "energy": {"mean": self._energies.tolist(), "error": self._errors.tolist()},
                "phase": {"mean": self._phases.tolist(), "error": self._phase_errors.tolist()},
                "last_reliable_time": float(self._times[self._last]),
                "swamped": self.swamped,
            }
        }
        first = self._blocks[0].values
        measured = [int(place) for place in first.get("free_projection/measured", ())]
        row = sum(place <= self._last for place in measured) - 1
        for name in (key for key in first if "/" not in key):
            size, place = len(first[name]) // len(measured), measured[row]
            values = np.array([block.values[name][row * size : (row + 1) * size] for block in self._blocks])
            samples = _Ratios(values, self._weights[:, place], self.energy.reliable and place > 0)
            found = present(name, samples, trial_values(name, self._blocks))
            results |= {title: entry | {"time": float(self._times[place])} for title, entry in found.items()}
        return results

    def warnings(self, target_error: float | None) -> list[str]:
        count, last, times = len(self._blocks), self._last, self._times
        warnings = []
        if count < FEWEST_TRAJECTORIES:
            warnings.append(f"The error bar is unreliable: it rests on {count} trajectories.")
        if self.swamped:
            phase = Estimate(mean=self._phases[last + 1], error=self._phase_errors[last + 1])
            warnings.append(
                f"The phase problem swamps the signal from time {times[last + 1]:g} on, where the average phase is "
                f"{phase}. The energy is that at time {times[last]:g}. A better trial reaches further."
            )
        if self.hopeless:
            warnings.append("Any target error is given up. Shorten projection_time, or give blocks alone.")
        elif target_error and count >= FEWEST_TRAJECTORIES and not self.swamped:
            needed = count * (self.energy.error / target_error) ** 2
            if needed > _FAR_OFF * count:
                warnings.append(
                    f"The target error needs about {needed:.0e} trajectories. A shorter projection_time needs fewer."
                )
        earlier = min(round((1 - _LAST_PART) * last), max(0, last - 1))
        change = self._energies[last] - self._energies[earlier]
        noise = float(jackknife_error(self._without_each[:, last] - self._without_each[:, earlier]))
        if count >= FEWEST_TRAJECTORIES and abs(change) > max(_SIGNIFICANT * noise, 10 * NEGLIGIBLE):
            warnings.append(
                f"The energy has not levelled off: it changes by {Estimate(mean=change, error=noise)} hartree "
                f"from time {times[earlier]:g} to {times[last]:g}."
            )
        return warnings


class _Ratios:
    """Each trajectory's own estimate, and its denominator."""

    def __init__(self, values: Floats, weights: Floats, reliable: bool) -> None:
        self.values, self._weights, self._reliable = values, weights[:, np.newaxis], reliable
        self.mean: Floats = weights @ values / weights.sum()

    def errors(self, values: Floats) -> tuple[Floats, bool]:
        _, without_each = jackknife(self._weights * (values - values[0]), self._weights)
        return jackknife_error(without_each), self._reliable

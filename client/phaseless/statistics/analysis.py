"""The analysis of a job's blocks, and the rule for stopping."""

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from phaseless.results import Block, Estimate
from phaseless.spec import JobSpec
from phaseless.statistics import bias, collapse, diagnostics, free_projection, partners, sums
from phaseless.statistics.controls import subtract_controls, table_of_controls
from phaseless.statistics.equilibration import equilibration
from phaseless.statistics.errors import (
    Level,
    Uncertainty,
    allowance_for_excursions,
    allowance_for_skew,
    uncertainty,
)
from phaseless.statistics.properties import averages, awaited
from phaseless.statistics.series import Floats, Series

#: An error bar from fewer independent samples is too uncertain, and a run that stops on one reports it too small.
FEWEST_SAMPLES = 50
# An error bar's own uncertainty grows with the lags of autocovariance that it sums: about 2.5 correlation times of a
# raw series, and 1.5 of them once control variates have whitened it. So that series needs this share of the blocks.
_WHITENED = 1.5 / 2.5
# Where the guide is its own bra, a short run that only just meets its target has most likely been lucky: it has met
# no deep excursion, and is too high. With fewer samples than this, its error must lie further below the target.
_SAMPLES_FOR_THE_TARGET = 3 * FEWEST_SAMPLES


@dataclass(frozen=True)
class Analysis:
    """What a job's blocks say. `energy` is None until there are two blocks."""

    energy: Estimate | None = None
    #: Without control variates.
    raw_energy: Estimate | None = None
    #: Blocks left out at the start of each stream.
    equilibration: int = 0
    #: Independent samples among the rest.
    samples: float = 0.0
    reblocking: list[Level] = field(default_factory=list, repr=False)
    estimators: dict[str, Any] = field(default_factory=dict)
    safeguards: dict[str, int] = field(default_factory=dict)
    warnings: list[str] = field(default_factory=list)
    #: Whether the job must go on whatever the energy's error, because part of what it asks for is missing.
    incomplete: bool = False
    #: Whether the phase problem has put the end of a free projection out of reach.
    hopeless: bool = False
    #: The likely size of the phaseless error, which the error bar leaves out.
    bias: float | None = None
    #: In a walk with partners: the energy less each of theirs. The target error is then that of this.
    difference: Estimate | None = None
    #: Why the walk has no energy to give, and must end.
    failure: str | None = None
    #: The share of its target that the error must come down to before the walk may stop.
    _share_of_target: float = field(default=1.0, repr=False)

    @property
    def targeted(self) -> Estimate | None:
        """What the target error applies to."""
        return self.difference or self.energy

    def reached(self, target_error: float) -> bool:
        """Whether a job with this target may stop."""
        if self.hopeless or self.incomplete:
            return self.hopeless
        reliable = all(each.reliable for each in (self.energy, self.difference) if each)
        wanted = self._share_of_target * target_error
        return self.targeted is not None and reliable and self.targeted.error <= wanted


def analyse(blocks: Iterable[Block], spec: JobSpec | None = None) -> Analysis:
    """Drop each stream's equilibration, subtract the control variates, and pool the streams."""
    ordered = sorted(blocks, key=lambda block: (block.stream, block.index))
    if len(ordered) < 2:
        return Analysis(safeguards=_count_safeguards(ordered))
    if free_projection.TIME in ordered[0].values:
        return _analyse_trajectories(ordered, spec)
    if sunk := collapse.finding(ordered):
        return Analysis(safeguards=_count_safeguards(ordered), hopeless=True, failure=sunk)
    if partners.count(ordered[0]):
        own = analyse(map(partners.own_part, ordered), spec)
        difference = _analyse_walk(partners.differences(ordered), None, is_difference=True)
        doubts = [f"For the difference: {w}" for w in difference.warnings if w not in own.warnings]
        return replace(own, difference=difference.energy, warnings=own.warnings + doubts)
    return _analyse_walk(ordered, spec)


def _analyse_walk(ordered: list[Block], spec: JobSpec | None, is_difference: bool = False) -> Analysis:
    columns = zip(*((block.weight, block.stream, block.index) for block in ordered), strict=True)
    everything = Series(sums.energies(ordered, sums.MAIN), *map(np.array, columns))
    controls = table_of_controls(ordered)

    settled = [block.index for block in ordered if not block.equilibrating]
    start = min(settled) if len(settled) > 1 else int(everything.positions.max()) // 2
    corrected, *_ = _corrected(everything, controls, start)
    if len(corrected) >= FEWEST_SAMPLES / 4:
        start = equilibration(corrected)
    corrected, uncorrected, raw = _corrected(everything, controls, start)
    if is_difference:
        corrected = partners.better_series(corrected, uncorrected, raw)
    error, correlation_time, reblocking, own_time = uncertainty(corrected, raw.correlation_time)
    has_bra = sums.holds(ordered[-1], sums.MAIN)
    skew = allowance_for_skew(uncorrected, raw.correlation_time, has_bra)
    # A difference's tail is so much heavier that the allowances would triple the variance of just those runs whose
    # error bar is wide enough already, and do nothing for the others.
    if not is_difference:
        error = math.hypot(error, allowance_for_excursions(corrected, correlation_time), skew)
    memory = raw.correlation_time * (1 if corrected is uncorrected else _WHITENED)
    samples = len(corrected) / max(own_time, memory)
    raw_error = math.hypot(raw.error, allowance_for_excursions(uncorrected, raw.correlation_time), skew)

    doubts = []
    if samples < FEWEST_SAMPLES or len(settled) < 2:
        doubts.append(f"The error bar is unreliable: it rests on about {samples:.0f} independent samples.")
    if len(corrected) >= FEWEST_SAMPLES and (drifting := diagnostics.drift(corrected)):
        doubts.append(drifting)
    raw_is_reliable = not doubts and len(uncorrected) >= FEWEST_SAMPLES * raw.correlation_time
    warnings = diagnostics.frequent_safeguards(
        _count_safeguards(block for block in ordered if block.index >= start)
    )
    if (scatter := diagnostics.scatter_of_streams(corrected)) is not None:
        error = max(error, scatter)
        warnings.append(
            "The streams disagree by more than their own errors; the error bar covers their spread."
        )
    size_of_bias, about_bias = _bias(ordered, everything, controls, start, corrected.mean, spec)
    estimators, notes = averages(ordered, start, raw.correlation_time)
    missing = awaited(ordered, start)
    return Analysis(
        energy=Estimate(mean=corrected.mean, error=error, reliable=not doubts),
        raw_energy=Estimate(mean=uncorrected.mean, error=raw_error, reliable=raw_is_reliable),
        bias=size_of_bias,
        equilibration=start,
        samples=samples,
        reblocking=reblocking,
        estimators=estimators,
        safeguards=_count_safeguards(ordered),
        warnings=doubts + diagnostics.mixed_spin(ordered[0]) + warnings + about_bias + notes + missing,
        incomplete=bool(missing),
        _share_of_target=1.0 if has_bra else math.sqrt(min(1, samples / _SAMPLES_FOR_THE_TARGET)),
    )


def _analyse_trajectories(blocks: list[Block], spec: JobSpec | None) -> Analysis:
    projection = free_projection.Projection(blocks)
    safeguards = _count_safeguards(blocks)
    return Analysis(
        energy=projection.energy,
        raw_energy=projection.energy,
        bias=0.0,
        samples=len(blocks),
        estimators=projection.results(),
        safeguards=safeguards,
        warnings=projection.warnings(spec.sampling.target_error if spec else None)
        + diagnostics.mixed_spin(blocks[0])
        + diagnostics.frequent_safeguards(safeguards),
        incomplete=projection.swamped,
        hopeless=projection.hopeless,
    )


def _bias(
    blocks: list[Block], main: Series, controls: Floats, start: int, energy: float, spec: JobSpec | None
) -> tuple[float | None, list[str]]:
    """The bias, and a warning if it is clearly large, or if it is missing from a job that is under way."""
    kept = [block for block in blocks if block.index >= start]
    if bias.OWN_ENERGIES not in blocks[0].values or not all(sums.holds(block, sums.SECOND) for block in kept):
        return None, [bias.NOT_ESTIMATED] if spec and not kept[0].equilibrating else []
    with np.errstate(all="ignore"):
        differences = replace(main, values=sums.energies(blocks, sums.SECOND) - main.values)
    if not np.isfinite(differences.values).all():
        return None, [
            "The phaseless bias is not estimated: the walk does not overlap the trial's first determinant."
        ]
    corrected, _, raw = _corrected(differences, controls, start)
    error = uncertainty(corrected, raw.correlation_time).error
    size = bias.estimate(blocks[0], energy, corrected.mean, error)
    clearly_large = size > bias.LARGE and abs(corrected.mean) > 3 * error and len(kept) >= FEWEST_SAMPLES
    return size, [bias.advice(size, spec)] if clearly_large else []


def _corrected(everything: Series, controls: Floats, start: int) -> tuple[Series, Series, Uncertainty]:
    """The blocks from index `start` on with and without their control variates subtracted, and the raw uncertainty."""
    kept = everything.positions >= start
    uncorrected = everything[kept]
    raw = uncertainty(uncorrected)
    return subtract_controls(uncorrected, controls[kept], raw.correlation_time), uncorrected, raw


def _count_safeguards(blocks: Iterable[Block]) -> dict[str, int]:
    counts: Counter[str] = Counter()
    for block in blocks:
        counts.update(block.safeguards)
    return dict(counts)

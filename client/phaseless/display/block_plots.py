"""Plots of a job: the energy trace, and the reblocking curve."""

from collections.abc import Sequence
from itertools import groupby
from typing import TYPE_CHECKING, Any

import numpy as np

from phaseless.display.estimators import plot_projection
from phaseless.display.figures import figure
from phaseless.errors import PhaselessError
from phaseless.results import Block
from phaseless.spec import JobSpec
from phaseless.statistics import Analysis
from phaseless.statistics.fragments import SumOfFragments, as_whole

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_NAMED_STREAMS = 4


def plot(blocks: Sequence[Block], spec: JobSpec, analysis: Analysis) -> "Figure":
    """Takes blocks in order of stream and index."""
    if not blocks:
        raise PhaselessError(
            "There are no blocks to plot: sampling has not begun, or there was no need for any."
        )
    if curves := analysis.estimators.get("free_projection"):
        return plot_projection(spec.name, curves)
    made, panels = figure(spec.name, [1.6, 1.0] if analysis.reblocking else [1.0])
    _trace(panels[0], blocks, analysis)
    if analysis.reblocking:
        _reblocking(panels[1], analysis)
    return made


def _trace(panel: Any, blocks: Sequence[Block], analysis: Analysis) -> None:
    streams = {stream: list(group) for stream, group in groupby(blocks, lambda block: block.stream)}
    for stream, own in streams.items():
        label = f"stream {stream}" if 1 < len(streams) <= _MOST_NAMED_STREAMS else None
        energies = np.array([block.energy for block in own])
        if isinstance(analysis, SumOfFragments) and analysis.energy:
            energies = as_whole(np.array(stream), energies, analysis.means(), analysis.energy.mean)
        panel.plot([block.index for block in own], energies, linewidth=0.7, alpha=0.8, label=label)
    if analysis.equilibration:
        panel.axvspan(0, analysis.equilibration, color="0.9", zorder=0, label="equilibration")
    if energy := analysis.energy:
        panel.axhline(energy.mean, color="black", linewidth=1, label=str(energy))
        panel.axhspan(
            energy.mean - energy.error, energy.mean + energy.error, color="black", alpha=0.2, zorder=3
        )
        panel.legend(frameon=False, ncols=2, loc="upper right")
    panel.set(xlabel="block", ylabel="raw energy / hartree")


def _reblocking(panel: Any, analysis: Analysis) -> None:
    lengths, errors, doubts = zip(*analysis.reblocking, strict=True)
    panel.errorbar(lengths, [1e3 * e for e in errors], [1e3 * d for d in doubts], fmt="o-", capsize=3)
    if analysis.energy:
        panel.axhline(
            1e3 * analysis.energy.error, color="black", linewidth=1, linestyle="--", label="reported"
        )
        panel.legend(frameon=False, loc="lower right")
    panel.set_xscale("log", base=2)
    panel.xaxis.set_major_formatter("{x:g}")
    panel.set(xlabel="blocks averaged", ylabel="error / millihartree", ylim=(0, None))

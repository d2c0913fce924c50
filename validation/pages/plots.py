"""The manual's plots. Each file holds the numbers that it shows, as its description."""

from pathlib import Path
from typing import NamedTuple

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from validation.case import Point
from validation.pages.stored import Stored, done, rms
from validation.references import dataset
from validation.timed_jobs import TARGETS, comparison


class Mark(NamedTuple):
    """A method's error in mEh, with its error bar, and its core-seconds. None has not run."""

    error: float | None
    seconds: float | None
    bar: float = 0.0


class Style(NamedTuple):
    colour: str
    projected: bool = False


_STYLES = {
    "Phaseless": Style("#0b62a4"),
    "CCSD(T)": Style("#444444"),
    "trot, CISD trial": Style("#2a7f4f", projected=True),
    "ipie, Hartree–Fock trial": Style("#b8560f", projected=True),
}
_KCAL = 1.594  # mEh


def draw(folder: Path, stored: Stored) -> None:
    figures = {
        "error-against-cost.png": _error_against_cost(stored),
        "validation-curves.png": _curves(stored),
    }
    for name, shown in descriptions(stored).items():
        figures[name].savefig(folder / name, dpi=100, metadata={"Description": shown})


def descriptions(stored: Stored) -> dict[str, str]:
    """By the plot's file."""
    marks = (
        f"{system} {name} " + " ".join("none" if value is None else f"{value:.4g}" for value in mark)
        for system in ("N2", "benzene")
        for name, mark in _marks(stored, system).items()
    )
    return {"error-against-cost.png": "\n".join(marks), "validation-curves.png": repr(_scans(stored))}


def _marks(stored: Stored, system: str) -> dict[str, Mark]:
    """N₂'s times go with the errors of all the HEAT molecules, since one small molecule's error can be luck."""
    times = comparison(stored.benchmark("whole_jobs"), system)
    table, source = ("default/heat", "heat") if system == "N2" else ("benzene", "benzene")
    references = [each.values for each in dataset(source).values()]

    def published(label: str, seconds: float | None) -> Mark:
        error = rms(1e3 * (values[label].mean - values["exact"].mean) for values in references)
        return Mark(error, seconds, 1e3 * references[0][label].error if system == "benzene" else 0.0)

    bar = 1e3 * times.energy.error if system == "benzene" and times.energy else 0.0
    ours = Mark(rms(each.error for each in done(stored.tables[table])), times.default, bar)
    others = published("ccsd(t)", times.triples), published("cisd", times.trot), published("hf", times.ipie)
    return dict(zip(_STYLES, (ours, *others), strict=True))


def _error_against_cost(stored: Stored) -> Figure:
    figure = Figure((9.6, 4.2), layout="constrained")
    small, large = figure.subplots(1, 2)
    _panel(small, _marks(stored, "N2"))
    small.set(
        title="Small molecules",
        xlabel=f"Core-seconds for N₂, to {1e3 * TARGETS['N2']:g} mEh",
        ylabel="RMS error of 13 HEAT molecules / mEh",
    )
    _panel(large, _marks(stored, "benzene"))
    large.set(
        title="Benzene",
        xlabel=f"Core-seconds, to {1e3 * TARGETS['benzene']:g} mEh",
        ylabel="Distance from the best estimate / mEh",
    )
    keys = {"Measured time": "0.3", "Projected time, with the error published for that trial": "white"}
    handles = [
        Line2D([], [], ls="", marker="o", ms=8, mec="0.3", mfc=fill, label=text)
        for text, fill in keys.items()
    ]
    figure.legend(handles=handles, loc="outside lower center", ncols=2, frameon=False)
    figure.suptitle("Error against the cost of a whole job in cc-pVDZ. Lower and further left is better.")
    return figure


def _panel(axes: Axes, marks: dict[str, Mark]) -> None:
    times = [mark.seconds for mark in marks.values() if mark.seconds] or [10, 1e5]
    top = 1.25 * max((mark.error or 0) + mark.bar for mark in marks.values())
    axes.set(xscale="log", xlim=(min(times) / 8, max(times) * 90), ylim=(0, top))
    axes.spines[["top", "right"]].set_visible(False)
    axes.axhspan(0, _KCAL, color="0.94", zorder=0)
    across = axes.get_yaxis_transform()
    axes.text(
        0.99, 0.02 * top, "Shaded: within 1 kcal/mol", transform=across, ha="right", color="0.4", size=8
    )
    for name, mark in marks.items():
        colour, projected = _STYLES[name]
        if mark.error is None:
            axes.text(0.02, 0.02 * top, f"{name}: not run", transform=across, color=colour)
        elif mark.seconds is None:
            axes.axhline(mark.error, color=colour, ls=":", lw=1)
            axes.text(
                0.02, mark.error + 0.01 * top, f"{name}: not timed", transform=across, color=colour, size=9
            )
        else:
            fill = "white" if projected else colour
            axes.errorbar(
                mark.seconds, mark.error, mark.bar or None, fmt="o", ms=10, mew=1.8, color=colour, mfc=fill
            )
            axes.annotate(
                name.replace(", ", "\n"),
                (mark.seconds, mark.error),
                (9, 0),
                textcoords="offset points",
                va="bottom" if mark.error < 0.05 * top else "center",
                color=colour,
                weight="bold" if name == "Phaseless" else "normal",
                size=9.5,
            )


def _scans(stored: Stored) -> dict[str, list[Point]]:
    return {result.name: result.outcome.points for result in stored.tables["curves"] if result.outcome}


def _curves(stored: Stored) -> Figure:
    scans = _scans(stored)
    figure = Figure((2.2 * len(scans), 2.7), layout="constrained")
    figure.supylabel("Less full CI / kcal/mol")
    for axes, (name, points) in zip(
        figure.subplots(1, len(scans), squeeze=False)[0], scans.items(), strict=True
    ):
        curve = ((point.x, point.deviation.mean, point.deviation.error) for point in points)
        axes.errorbar(*zip(*curve, strict=True), marker="o", markersize=3, label="Phaseless")
        if other := [
            (point.x, point.coupled_cluster) for point in points if point.coupled_cluster is not None
        ]:
            axes.plot(*zip(*other, strict=True), "--", label="CCSD(T)")
        axes.set(title=name, xlabel="Distance / Å")
    figure.axes[0].legend()
    return figure

"""The figures of docs/validation.md."""

from pathlib import Path

from matplotlib.figure import Figure

from validation.case import Case, Outcome

_DOTS_PER_INCH = 80


def draw(folder: Path, cases: list[Case], outcomes: dict[str, Outcome]) -> None:
    done = [(case, outcomes[case.name]) for case in cases if case.name in outcomes]
    _errors(done).savefig(folder / "validation-errors.png", dpi=_DOTS_PER_INCH)
    _curves(done).savefig(folder / "validation-curves.png", dpi=_DOTS_PER_INCH)


def _errors(done: list[tuple[Case, Outcome]]) -> Figure:
    """Ours and the published total energies, less the exact ones."""
    rows = [
        (case.name, case.exact.mean, outcome.value, case.published)
        for case, outcome in done
        if case.exact and case.published
    ]
    figure = Figure((12, 5), layout="constrained")
    axes = figure.subplots()
    axes.axhspan(-1.594, 1.594, color="0.92", label="1 kcal/mol")
    names, exact, ours, published = zip(*rows, strict=True)
    for label, values, shift in (("Phaseless", ours, -0.15), ("Published AFQMC", published, 0.15)):
        axes.errorbar(
            [place + shift for place in range(len(rows))],
            [1e3 * (value.mean - level) for value, level in zip(values, exact, strict=True)],
            [1e3 * value.error for value in values],
            fmt="o",
            markersize=4,
            label=label,
        )
    axes.set_xticks(range(len(rows)), names, rotation=90)
    axes.set_ylabel("Energy less exact / mEh")
    axes.legend()
    return figure


def _curves(done: list[tuple[Case, Outcome]]) -> Figure:
    scans = [(case, outcome.points) for case, outcome in done if outcome.points]
    figure = Figure((2.6 * len(scans), 3), layout="constrained")
    figure.supylabel("Less full CI / kcal/mol")
    for axes, (case, points) in zip(figure.subplots(1, len(scans), squeeze=False)[0], scans, strict=True):
        curve = ((point.x, point.deviation.mean, point.deviation.error) for point in points)
        axes.errorbar(*zip(*curve, strict=True), marker="o", markersize=3, label="Phaseless")
        if other := [
            (point.x, point.coupled_cluster) for point in points if point.coupled_cluster is not None
        ]:
            axes.plot(*zip(*other, strict=True), "--", label="CCSD(T)")
        axes.set(title=case.name.rpartition("/")[2], xlabel="Distance / Å")
    figure.axes[0].legend()
    return figure

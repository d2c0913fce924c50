"""A job's estimators as lines of its report, and free projection as a plot."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any

from phaseless.display.figures import figure
from phaseless.results import Estimate

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_SHOWN = 12  # numbers of a list
_LABELS = {"one_body_energy": "one-body energy", "two_body_energy": "two-body energy"}
_UNITS = {"dipole": " a.u.", "one_body_energy": " hartree", "two_body_energy": " hartree"}


def facts(estimators: Mapping[str, Any]) -> Iterator[tuple[str, str]]:
    """A label and a text for each estimate. A long list is shown once, by its best estimate."""
    for name, result in estimators.items():
        label = _LABELS.get(name, name.replace("_", " "))
        if name == "free_projection":
            yield label, _projection(result)
            continue
        kinds = {kind: entry for kind, entry in result.items() if isinstance(entry, Mapping)}
        short = not isinstance(result.get("mean"), list) or len(result["mean"]) <= 3
        if not (kinds and short):
            kinds = {result.get("estimator", ""): result}
        for kind, entry in kinds.items():
            text = _numbers(entry["mean"], entry["error"]) + _UNITS.get(name, "")
            caveat = "" if entry.get("reliable", True) else " (error bar not reliable)"
            yield ", ".join(filter(None, [label, kind.replace("_", "-")])), text + caveat


def plot_projection(title: str | None, curves: Mapping[str, Any]) -> "Figure":
    """The energy and the average phase against time. The energy stops where the signal does."""
    made, (energy, phase) = figure(title, [1.6, 1.0])
    times, last = curves["time"], curves["last_reliable_time"]
    clear = times.index(last) + 1
    means, errors = curves["energy"]["mean"], curves["energy"]["error"]
    final = Estimate(mean=means[clear - 1], error=errors[clear - 1])
    energy.errorbar(times[:clear], means[:clear], errors[:clear], fmt=".-", label=f"{final} at time {last:g}")
    energy.legend(frameon=False, loc="upper right")
    phase.errorbar(times, curves["phase"]["mean"], curves["phase"]["error"], fmt=".-")
    for panel, quantity in ((energy, "energy / hartree"), (phase, "average phase")):
        panel.set(xlabel="imaginary time × hartree", ylabel=quantity)
        if curves["swamped"]:
            panel.axvspan(last, times[-1], color="0.9", zorder=0)
    return made


def _projection(curves: Mapping[str, Any]) -> str:
    last, phase = curves["last_reliable_time"], curves["phase"]
    place = curves["time"].index(last)
    average = _numbers(phase["mean"][place], phase["error"][place])
    return f"to time {last:g} of {curves['time'][-1]:g}, average phase {average}"


def _numbers(mean: Any, error: Any) -> str:
    if not isinstance(mean, list):
        return "?" if None in (mean, error) else str(Estimate(mean=mean, error=error))
    if mean and isinstance(mean[0], list):
        return f"{len(mean)} × {len(mean[0])}"
    shown = map(_numbers, mean[:_MOST_SHOWN], error[:_MOST_SHOWN])
    return f"[{', '.join([*shown, *['…'] * (len(mean) > _MOST_SHOWN)])}]"

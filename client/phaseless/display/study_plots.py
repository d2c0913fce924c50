"""Plots of a study: a curve, an extrapolation, the components of a derivative, or the methods side by side."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from phaseless.display import quantities
from phaseless.display.figures import figure
from phaseless.display.studies import other_methods, unit_of
from phaseless.errors import PhaselessError
from phaseless.results import Estimate
from phaseless.studies.results import Point, StudyInfo
from phaseless.studies.spec import DERIVATIVES
from phaseless.studies.units import PER_HARTREE, Unit, converted

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_AFQMC = {"fmt": "o", "color": "black", "capsize": 3, "markersize": 4, "zorder": 3}


def plot(study: StudyInfo, asked_unit: str | None) -> "Figure":
    unit = unit_of(study, asked_unit)
    points = sorted((point for point in study.points if point.energy), key=lambda point: point.x)
    if study.study in ("scan", "optimization") and points:
        return _scan(study, points, unit)
    if listings := drawn_listings(study, unit):
        return _components(study, listings)
    if study.energy is None or study.study in DERIVATIVES:
        raise PhaselessError("There is nothing to plot yet: not every member has an energy.")
    return _limit(study, study.energy, points, unit) if points else _methods(study, study.energy, unit)


def _scan(study: StudyInfo, points: Sequence[Point], unit: Unit) -> "Figure":
    references = [point.reference for point in points if point.reference is not None]
    with_reference = len(references) == len(points)
    made, panels = figure(study.name, [1.0] * (1 + with_reference))
    _curves(panels[0], points, [0.0] * len(points), unit)
    panels[0].set(xlabel=study.axis, ylabel=f"energy / {unit}")
    panels[0].locator_params("x", integer=study.study == "optimization")
    panels[0].legend(frameon=False)
    if with_reference:
        _curves(panels[1], points, references, unit)
        panels[1].axhline(0, color="0.6", linewidth=0.8, zorder=0)
        name = study.spec.reference or "fci"
        panels[1].set(
            xlabel=study.axis,
            ylabel=f"deviation from {name.upper() if isinstance(name, str) else 'reference'} / {unit}",
        )
    return made


def drawn_listings(study: StudyInfo, unit: Unit) -> list[quantities.Listing]:
    """Excitation energies, or the derivatives that are drawn, without the components that symmetry makes zero."""
    if study.study == "excitation":
        return _excitations(study.points, unit)
    titles = {
        "gradient": ["gradient"],
        "frequencies": ["frequency"],
        "response": ["dipole", "polarizability"],
    }
    listings = [each for each in quantities.listings(study) if each.title in titles.get(study.study, ())]
    nonzero = [
        each._replace(
            components=[c for c in each.components if c.value.mean or c.value.error] or each.components
        )
        for each in listings
    ]
    return [drawn for each in nonzero for drawn in (each, each.deviations()) if drawn]


def _excitations(points: Sequence[Point], unit: Unit) -> list[quantities.Listing]:
    known = [(point, point.energy) for point in points if point.energy]
    methods = [m for m in points[0].compare if all(m in point.compare for point, _ in known)]
    components = [
        quantities.Component(
            point.state.term if point.state else point.label,
            converted(energy, unit),
            {method.upper(): point.compare[method] * PER_HARTREE[unit] for method in methods},
        )
        for point, energy in known
    ]
    return [quantities.Listing("excitation energy", unit, components)] if components else []


def _components(study: StudyInfo, listings: Sequence[quantities.Listing]) -> "Figure":
    made, panels = figure(study.name, [1.0] * len(listings))
    for panel, listing in zip(panels, listings, strict=True):
        labels, values = [c.label for c in listing.components], [c.value for c in listing.components]
        panel.errorbar(labels, [v.mean for v in values], [v.error for v in values], label="AFQMC", **_AFQMC)
        for method in listing.methods:
            others = [c.others[method] for c in listing.components]
            panel.plot(labels, others, "_", markersize=14, label=method)
        panel.margins(0.15)
        panel.set(ylabel=f"{listing.title} / {listing.unit}")
    panels[0].legend(frameon=False)
    return made


class Fit(NamedTuple):
    """An extrapolation as it is drawn. `zeros` are in hartree, and are taken off the points' energies."""

    quantity: str
    zeros: list[float]
    limit: Estimate
    x: list[float]
    y: list[float]


def fit(study: StudyInfo, limit: Estimate, points: Sequence[Point], unit: Unit) -> Fit:
    """The curve from the limit through points that all have an energy."""
    # Across bases it is the correlation energy that is fitted.
    correlation = study.spec.bases is not None
    zeros = [(point.mean_field_energy or 0.0) * correlation for point in points]
    zero = (study.mean_field_energy or 0.0) * correlation
    at_limit = converted(limit.model_copy(update={"mean": limit.mean - zero}), unit)
    x = np.array([point.x for point in points])
    y = PER_HARTREE[unit] * (np.array([point.energy.mean for point in points if point.energy]) - zeros)
    powers = np.array(study.spec.powers or (1,))
    slopes = np.linalg.lstsq(x[:, None] ** powers, y - at_limit.mean)[0]
    along = np.linspace(0, x.max())
    curve = at_limit.mean + along[:, None] ** powers @ slopes
    return Fit(
        "correlation energy" if correlation else "energy", zeros, at_limit, along.tolist(), curve.tolist()
    )


def _limit(study: StudyInfo, limit: Estimate, points: Sequence[Point], unit: Unit) -> "Figure":
    made, (panel,) = figure(study.name, [1.0])
    fitted = fit(study, limit, points, unit)
    # The other methods know nothing of a time step or a trial.
    _curves(panel, points, fitted.zeros, unit, methods=study.spec.bases is not None)
    panel.plot(fitted.x, fitted.y, "--", color="0.4", linewidth=1)
    style = _AFQMC | {"fmt": "s", "color": "C3"}
    panel.errorbar([0], [fitted.limit.mean], [fitted.limit.error], label=f"limit, {fitted.limit}", **style)
    panel.set(xlabel=study.axis, ylabel=f"{fitted.quantity} / {unit}")
    panel.legend(frameon=False)
    return made


def _curves(
    panel: Any, points: Sequence[Point], zeros: Sequence[float], unit: Unit, *, methods: bool = True
) -> None:
    """Draws each method's energies less `zeros`."""
    factor = PER_HARTREE[unit]
    energies = [point.energy for point in points if point.energy]
    x = np.array([point.x for point in points])
    y = factor * (np.array([energy.mean for energy in energies]) - zeros)
    panel.errorbar(x, y, [factor * energy.error for energy in energies], label="AFQMC", **_AFQMC)
    for method in dict.fromkeys(method for point in points for method in point.compare if methods):
        curve = np.array([point.compare.get(method, np.nan) for point in points])
        panel.plot(x, factor * (curve - zeros), ".-", linewidth=1, label=method.upper())


def _methods(study: StudyInfo, energy: Estimate, unit: Unit) -> "Figure":
    made, (panel,) = figure(study.name, [1.0])
    shown = converted(energy, unit)
    # The mean field is so far off that it would squeeze the rest together.
    others = other_methods(study.model_copy(update={"mean_field_energy": None}))
    panel.axvspan(shown.mean - shown.error, shown.mean + shown.error, color="0.9", zorder=0)
    panel.errorbar([shown.mean], ["AFQMC"], xerr=[shown.error], **_AFQMC)
    panel.plot([value * PER_HARTREE[unit] for value in others.values()], list(others), "D")
    panel.margins(0.15)
    panel.invert_yaxis()
    panel.set(xlabel=f"{study.study} energy / {unit}")
    return made

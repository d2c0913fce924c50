"""The charts of a study: a curve, an extrapolation, or the methods side by side."""

import math
from collections.abc import Sequence

from phaseless.display import quantities, study_plots
from phaseless.results import Estimate
from phaseless.studies.results import Point, StudyInfo
from phaseless.studies.spec import DERIVATIVES
from phaseless.studies.units import PER_HARTREE, Unit, converted
from phaseless_server.dashboard.charts import Band, Chart, ChartAxis, Curve, Tick, extent, linear

_MOST_LABELS = 8  # along an axis


def charts(study: StudyInfo, unit: Unit) -> list[Chart]:
    points = sorted((point for point in study.points if point.energy), key=lambda point: point.x)
    if study.study in ("scan", "optimization") and points:
        return _scan(study, points, unit)
    if study.study in (*DERIVATIVES, "excitation"):
        return [_components(listing) for listing in study_plots.drawn_listings(study, unit)]
    if study.energy is None:
        return []
    if points:
        return [_limit(study, study.energy, points, unit)]
    return [_methods(study, converted(study.energy, unit), unit)] if study.compare else []


def _scan(study: StudyInfo, points: Sequence[Point], unit: Unit) -> list[Chart]:
    x = linear(study.axis or "", [point.x for point in study.points], whole=study.study == "optimization")
    references = [point.reference for point in points if point.reference is not None]
    compared = len(references) == len(points)
    curves = _curves(points, [0.0] * len(points), unit)
    caption = f"{len(points)} of {len(study.points)} points have an energy."
    y = linear(f"energy / {unit}", extent(curves))
    made = [Chart("scan", "Curve", caption, x, y, curves, wide=not compared)]
    if compared:
        curves = _curves(points, references, unit)
        y = linear(f"deviation / {unit}", [0, *extent(curves)])
        caption = "The range of a method's deviations is its non-parallelity error."
        made.append(Chart("deviation", "Less the reference", caption, x, y, curves, [Band(0, 0, "guide")]))
    return made


def _components(listing: quantities.Listing) -> Chart:
    components, places = listing.components, range(len(listing.components))
    curves = [
        Curve(
            places, [c.others[name] for c in components], f"series-{i} hollow", name, line=False, marks=True
        )
        for i, name in enumerate(listing.methods, 1)
    ]
    means, errors = [c.value.mean for c in components], [c.value.error for c in components]
    curves.append(Curve(places, means, "series-0", "AFQMC", line=False, marks=True, errors=errors))
    labelled = places[:: math.ceil(len(places) / _MOST_LABELS)]
    x = ChartAxis("", -0.5, len(places) - 0.5, [Tick(place, components[place].label) for place in labelled])
    y = linear(f"{listing.title} / {listing.unit}", extent(curves), margin=0.2)
    caption = "All on the same Hamiltonians. What symmetry makes zero is left out."
    title = listing.title[0].upper() + listing.title[1:]
    return Chart(listing.title.replace(" ", "-"), title, caption, x, y, curves, wide=True)


def _limit(study: StudyInfo, limit: Estimate, points: Sequence[Point], unit: Unit) -> Chart:
    fit = study_plots.fit(study, limit, points, unit)
    curves = [
        Curve(fit.x, fit.y, "guide", "fit"),
        *_curves(points, fit.zeros, unit, methods=study.spec.bases is not None),
        Curve([0], [fit.limit.mean], "series-5", "limit", line=False, marks=True, errors=[fit.limit.error]),
    ]
    x = linear(study.axis or "", fit.x)
    caption = f"The {fit.quantity} at the limit is {fit.limit} {unit}."
    y = linear(f"{fit.quantity} / {unit}", extent(curves))
    return Chart("limit", "Extrapolation", caption, x, y, curves, wide=True)


def _curves(points: Sequence[Point], zeros: Sequence[float], unit: Unit, methods: bool = True) -> list[Curve]:
    """Each method's energies less `zeros`. AFQMC comes last, and so lies on top."""
    factor, x = PER_HARTREE[unit], [point.x for point in points]

    def shifted(energies: Sequence[float]) -> list[float]:
        return [factor * (energy - zero) for energy, zero in zip(energies, zeros, strict=True)]

    curves = []
    for colour, name in enumerate(dict.fromkeys(name for p in points for name in p.compare if methods), 1):
        energies = shifted([point.compare.get(name, float("nan")) for point in points])
        curves.append(Curve(x, energies, f"series-{colour} hollow", name.upper(), marks=True))
    ours = [point.energy for point in points if point.energy]
    means, errors = shifted([each.mean for each in ours]), [factor * each.error for each in ours]
    return [*curves, Curve(x, means, "series-0", "AFQMC", line=False, marks=True, errors=errors)]


def _methods(study: StudyInfo, energy: Estimate, unit: Unit) -> Chart:
    names = ["AFQMC", *(method.upper() for method in study.compare)]
    others = [value * PER_HARTREE[unit] for value in study.compare.values()]
    curves = [
        Curve([0], [energy.mean], "series-0", line=False, marks=True, errors=[energy.error]),
        Curve(range(1, len(names)), others, "series-1 hollow", line=False, marks=True),
    ]
    x = ChartAxis("", -0.5, len(names) - 0.5, [Tick(*named) for named in enumerate(names)])
    y = linear(f"{study.study} energy / {unit}", extent(curves), margin=0.2)
    band = Band(energy.mean - energy.error, energy.mean + energy.error, "mean")
    caption = "All on the same Hamiltonians. The band is one standard error of AFQMC."
    return Chart("methods", "Methods", caption, x, y, curves, [band], wide=True)

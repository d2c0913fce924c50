"""Adding the members up: what a study has found, and what its target error applies to."""

import math
from collections.abc import Sequence
from itertools import pairwise
from statistics import fmean

from phaseless.results import Estimate, JobInfo, corrected
from phaseless.studies import composite, consistency, derivatives, diatomic, excitation, optimization
from phaseless.studies.bias import combined_bias
from phaseless.studies.extrapolation import exponential_limit, intercept_weights, misfit
from phaseless.studies.measured import Goal, Sum, combined, is_paired, total
from phaseless.studies.pairing import sum_of_energies
from phaseless.studies.plan import Plan
from phaseless.studies.results import Findings, Member, Point
from phaseless.studies.spec import DERIVATIVES, POINTWISE, StudySpec
from phaseless.subject import subject_of

_BAD_FIT = 4.0  # standard deviations of χ²
_RISE = 1e-4  # hartree; a larger basis need not hold the smaller, so it may lose a little


def goals(study: StudySpec, plan: Plan, jobs: Sequence[JobInfo], target: float) -> list[Goal]:
    """What the members' errors must meet, for the study to meet this target."""
    if study.study == "optimization":
        return optimization.goals(study, plan, jobs, target)
    if study.study in DERIVATIVES:
        return derivatives.goals(study, plan, jobs, target)
    return [Goal(weights, target) for weights in sums(study, plan, jobs)]


def sums(study: StudySpec, plan: Plan, jobs: Sequence[JobInfo] = ()) -> list[Sum]:
    """Each point of a scan, or else the one result, as a sum of what the members measure."""
    return [sum_of_energies(weights, plan, jobs)[0] for weights in _sums_of_energies(study, plan, jobs)]


def _sums_of_energies(study: StudySpec, plan: Plan, jobs: Sequence[JobInfo]) -> list[Sum]:
    if study.study in POINTWISE:
        return [_at_point(plan, point) for point in range(len(plan.points))]
    return [composite.sampled_weights(study, plan) if study.method else _fitted(study, plan, jobs)]


def _fitted(study: StudySpec, plan: Plan, jobs: Sequence[JobInfo]) -> Sum:
    """Each term is taken to its limit alone. For a single point, the weight is 1."""
    _, x = _abscissas(study, plan, jobs)
    weights: dict[int, float] = {}
    for members in plan.by_term():
        fit = intercept_weights([x[index] for index in members], study.powers or (1,))
        weights |= {i: plan.members[i].coefficient * weight for i, weight in zip(members, fit, strict=True)}
    return weights


def combine(study: StudySpec, plan: Plan, jobs: Sequence[JobInfo], target: float | None = None) -> Findings:
    """What the jobs, in the order of the plan's members, have found so far. `target` is the study's present one."""
    findings = _combine(study, plan, jobs, target or study.target or 0.0)
    return findings.model_copy(update={"correlated": any(map(is_paired, jobs))})


def _combine(study: StudySpec, plan: Plan, jobs: Sequence[JobInfo], target: float) -> Findings:
    axis, x = _abscissas(study, plan, jobs)
    points = [_point(study, plan, jobs, index, x) for index in range(len(plan.points))] if axis else []
    members = [
        Member(
            **member.model_dump(),
            **job.model_dump(include=set(Member.model_fields)),
            job=job.id,
            subject=subject_of(job),
            target_error=job.spec.sampling.target_error,
        )
        for member, job in zip(plan.members, jobs, strict=True)
    ]
    warnings = plan.warnings + _warnings_of_members(plan, jobs) + consistency.of_references(members)
    if study.method:
        found = _composite(study, plan, jobs, points)
        return found.model_copy(update={"members": members, "warnings": warnings + found.warnings})
    if study.study == "scan":
        by_point = sums(study, plan, jobs)
        return Findings(
            axis=axis,
            points=_with_relative_energies(points, by_point, jobs),
            non_parallelity=_non_parallelity(points, by_point, jobs),
            members=members,
            warnings=warnings,
            **diatomic.results(plan, jobs, points, by_point),
        )
    if study.study == "excitation":
        points = excitation.named(points, jobs)
        warnings += excitation.warnings(points, jobs)
        return Findings(axis=axis, points=points, members=members, warnings=warnings)
    if study.study in DERIVATIVES:
        if study.study == "optimization":
            fields, notes = optimization.results(study, plan, jobs, target)
        else:
            fields, notes = derivatives.results(study, plan, jobs)
        centre = _point(study, plan, jobs, len(plan.points) - 1, x)
        fields |= {name: getattr(centre, name) for name in ("energy", "bias", "mean_field_energy", "compare")}
        return Findings(axis=axis, points=points, members=members, warnings=warnings + notes, **fields)

    (weights,) = _sums_of_energies(study, plan, jobs)
    mean_field = _mean_field(weights, jobs)
    # The 1/n³ form holds for the correlation energy alone, so the mean field's part of the sum is replaced.
    shift: float | None = 0.0
    if study.bases:
        limit, notes = _mean_field_limit(study, plan, jobs) if mean_field is not None else (None, [])
        shift = None if limit is None or mean_field is None else limit - mean_field
        mean_field, warnings = limit, warnings + notes
    elif points:
        warnings += _warnings_of_fit(study, points)
    energy = None if shift is None else _energy(weights, plan, jobs, shift)
    # A fit across bases is its own way to the limit, and a correction on top would count the distance twice.
    correction = None if study.bases else _basis_correction(weights, jobs)
    return Findings(
        energy=energy,
        basis_correction=correction,
        corrected_energy=corrected(energy, correction),
        bias=combined_bias(weights, jobs),
        mean_field_energy=mean_field,
        compare={} if shift is None else _compare(weights, jobs, shift),
        axis=axis,
        points=points,
        members=members,
        warnings=warnings,
    )


def _composite(study: StudySpec, plan: Plan, jobs: Sequence[JobInfo], points: Sequence[Point]) -> Findings:
    """Its points are the bases of the fit. Each has the energy that the composite gives for that basis."""
    method, count = str(study.method), len(study.bases or ())
    of_fit = [member for member in plan.members if member.point < count]
    fit = plan.model_copy(update={"points": plan.points[:count], "members": of_fit})
    weights, warnings = _fitted(study, fit, jobs), composite.warnings(study, plan, jobs)
    mean_field, limit = _mean_field(weights, jobs), composite.of_method(study, weights, jobs)
    if mean_field is None:
        limit = None
    else:
        mean_field_limit, notes = _mean_field_limit(study, fit, jobs)
        limit = None if limit is None else limit + mean_field_limit - mean_field
        mean_field, warnings = mean_field_limit, warnings + notes
    added = composite.additions(study, plan, jobs)
    bias = combined_bias(composite.sampled_weights(study, plan), jobs)

    def completed(point: Point) -> Point:
        energy = composite.with_additions(point.compare.get(method), added)
        shifted = corrected(energy, point.basis_correction)
        return point.model_copy(update={"energy": energy, "corrected_energy": shifted, "bias": bias})

    energy, difference = composite.with_additions(limit, added), added["difference"]
    parts = {"limit": None if limit is None else Estimate(mean=limit, error=0), **added}
    return Findings(
        energy=energy,
        bias=bias,
        mean_field_energy=mean_field,
        compare={method: energy.mean - difference.mean} if energy and difference else {},
        parts={name: part for name, part in parts.items() if part},
        axis=plan.axis,
        points=list(map(completed, points[:count])),
        warnings=warnings,
    )


def _abscissas(study: StudySpec, plan: Plan, jobs: Sequence[JobInfo]) -> tuple[str | None, list[float]]:
    """The axis, and each member's place on it. Only the trials themselves know how they were cut."""
    if study.determinants and jobs:
        cut = [job for job in jobs if job.spec.trial.max_determinants and job.blocks]
        if cut and all("weight_kept" in job.trial for job in cut):
            return "discarded weight", [max(0.0, 1 - job.trial.get("weight_kept", 1.0)) for job in jobs]
        counts = [job.system and job.system.determinants for job in jobs]
        if all(counts):
            return plan.axis, [1 / count for count in counts if count]
    return plan.axis, [plan.points[member.point].x for member in plan.members]


def _at_point(plan: Plan, point: int) -> Sum:
    members = {index: plan.members[index] for index in plan.of_point(point)}
    return {index: member.coefficient for index, member in members.items() if member.role == "energy"}


def _point(study: StudySpec, plan: Plan, jobs: Sequence[JobInfo], index: int, x: Sequence[float]) -> Point:
    weights = _at_point(plan, index)
    compare = _compare(weights, jobs)
    given = study.reference or "fci"
    reference = compare.get(given) if isinstance(given, str) else given[index]
    energy, correction = _energy(weights, plan, jobs), _basis_correction(weights, jobs)
    return Point(
        label=plan.points[index].label,
        x=fmean(x[member] for member in weights),
        energy=energy,
        basis_correction=correction,
        corrected_energy=corrected(energy, correction),
        bias=combined_bias(weights, jobs),
        mean_field_energy=_mean_field(weights, jobs),
        compare=compare,
        reference=reference if study.study == "scan" else None,
    )


def _energy(weights: Sum, plan: Plan, jobs: Sequence[JobInfo], shift: float = 0.0) -> Estimate | None:
    of_numbers, constant = sum_of_energies(weights, plan, jobs)
    return total(of_numbers, jobs, constant + shift)


def _between(first: Sum, second: Sum, mean: float, jobs: Sequence[JobInfo]) -> Estimate | None:
    """The difference of two points, whose mean is known. What they share adds nothing to its error."""
    difference = total(combined([(1, first), (-1, second)]), jobs)
    return difference and difference.model_copy(update={"mean": mean})


def _with_relative_energies(
    points: list[Point], by_point: Sequence[Sum], jobs: Sequence[JobInfo]
) -> list[Point]:
    means = [point.energy.mean for point in points if point.energy]
    if len(means) < len(points):
        return points
    lowest = means.index(min(means))
    return [
        point.model_copy(update={"relative_energy": _between(own, by_point[lowest], mean - min(means), jobs)})
        for point, own, mean in zip(points, by_point, means, strict=True)
    ]


def _mean_field(weights: Sum, jobs: Sequence[JobInfo]) -> float | None:
    return _exact_sum(weights, [job.mean_field_energy for job in jobs])


def _basis_correction(weights: Sum, jobs: Sequence[JobInfo]) -> float | None:
    return _exact_sum(weights, [job.basis_correction for job in jobs])


def _exact_sum(weights: Sum, energies: Sequence[float | None]) -> float | None:
    known = [weight * energy for index, weight in weights.items() if (energy := energies[index]) is not None]
    return math.fsum(known) if len(known) == len(weights) else None


def _compare(weights: Sum, jobs: Sequence[JobInfo], shift: float = 0.0) -> dict[str, float]:
    return {
        method: math.fsum(weight * jobs[index].compare[method] for index, weight in weights.items()) + shift
        for method in jobs[min(weights)].compare
        if all(method in jobs[index].compare for index in weights)
    }


def _mean_field_limit(study: StudySpec, plan: Plan, jobs: Sequence[JobInfo]) -> tuple[float, list[str]]:
    cardinals = [point.x ** (-1 / 3) for point in plan.points]
    energies = [[jobs[index].mean_field_energy or 0.0 for index in members] for members in plan.by_term()]
    limits = [series[cardinals.index(max(cardinals))] for series in energies]
    notes = []
    if len(cardinals) >= 3 and study.mean_field != "largest":
        fitted = [limit for series in energies if (limit := exponential_limit(cardinals, series)) is not None]
        # All terms or none, since a difference of two treatments would be worse than either.
        if len(fitted) == len(limits):
            limits = fitted
        else:
            notes.append("The mean-field energy does not converge exponentially; the largest basis is used.")
    notes += [
        f"The mean-field energy rises with the basis, so these may be in different states: "
        f"{'; '.join(plan.members[index].label for index in members)}. Fix the state with trial.occupations."
        for members, series in zip(plan.by_term(), energies, strict=True)
        if _rises(cardinals, series)
    ]
    coefficients = [plan.members[members[0]].coefficient for members in plan.by_term()]
    return math.fsum(c * limit for c, limit in zip(coefficients, limits, strict=True)), notes


def _rises(cardinals: Sequence[float], energies: Sequence[float]) -> bool:
    ordered = [energy for _, energy in sorted(zip(cardinals, energies, strict=True))]
    return any(larger > smaller + _RISE for smaller, larger in pairwise(ordered))


def _non_parallelity(
    points: Sequence[Point], by_point: Sequence[Sum], jobs: Sequence[JobInfo]
) -> dict[str, Estimate]:
    references = [point.reference for point in points if point.reference is not None]
    if len(references) < len(points):
        return {}
    curves = {"afqmc": [point.energy.mean for point in points if point.energy]}
    for method in points[0].compare:
        curves[method] = [point.compare[method] for point in points if method in point.compare]
    found = {}
    for method, curve in curves.items():
        if len(curve) == len(points) and curve != references:
            deviations = [energy - reference for energy, reference in zip(curve, references, strict=True)]
            order = sorted(range(len(points)), key=deviations.__getitem__)
            spread = deviations[order[-1]] - deviations[order[0]]
            sampled = (
                _between(by_point[order[-1]], by_point[order[0]], spread, jobs) if method == "afqmc" else None
            )
            reliable = not sampled or all(point.energy.reliable for point in points if point.energy)
            found[method] = Estimate(mean=spread, error=sampled.error if sampled else 0, reliable=reliable)
    return found


def _warnings_of_members(plan: Plan, jobs: Sequence[JobInfo]) -> list[str]:
    labels: dict[str, list[str]] = {}
    for member, job in zip(plan.members, jobs, strict=True):
        for warning in job.warnings:
            labels.setdefault(warning, []).append(member.label)
    return [
        f"{'Every member' if len(named) == len(jobs) else '; '.join(named)}: {warning}"
        for warning, named in labels.items()
    ]


def _warnings_of_fit(study: StudySpec, points: Sequence[Point]) -> list[str]:
    energies = [point.energy for point in points if point.energy]
    if len(energies) < len(points):
        return []
    x = [point.x for point in points]
    if len(set(x)) == 1:
        return ["Every point has the same trial, so the result is their mean and no extrapolation."]
    if misfit(x, [e.mean for e in energies], [e.error for e in energies], study.powers or (1,)) > _BAD_FIT:
        return ["The points miss the fit by more than their errors. Leave out the farthest, or add a power."]
    return []

"""A study as a report, as a data frame, and as a step of the progress bar."""

from collections.abc import Sequence
from typing import Any

from phaseless.display import quantities
from phaseless.display.jobs import (
    correction_columns,
    describe,
    doubted,
    energy_columns,
    fraction_of_target,
    rough,
    running_energy,
    starting_point,
    title,
    with_caveat,
)
from phaseless.display.progress import Step
from phaseless.display.report import Report, Row, duration, size
from phaseless.extras import optional_module
from phaseless.results import Estimate
from phaseless.studies import units
from phaseless.studies.results import (
    Findings,
    Member,
    Point,
    StudyEstimate,
    StudyInfo,
    members_by_point,
    targeted_errors,
)
from phaseless.studies.spec import DERIVATIVES, POINTWISE
from phaseless.studies.units import PER_HARTREE, Unit, converted
from phaseless.subject import shared_fields, shared_line


def unit_of(study: StudyInfo, asked: str | None) -> Unit:
    return units.named(asked) if asked else study.spec.display_unit


def report(study: StudyInfo, asked_unit: str | None = None) -> Report:
    unit = unit_of(study, asked_unit)
    bias = _scaled(study.bias, unit)
    facts = [("computed", line)] if (line := shared_line(member.subject for member in study.members)) else []
    facts += [("AFQMC", with_caveat(converted(study.energy, unit), unit, bias))] if study.energy else []
    if study.corrected_energy:
        facts.append(("corrected energy", with_caveat(converted(study.corrected_energy, unit), unit)))
    if study.basis_correction is not None:
        facts.append(("basis correction", f"{_exact(study.basis_correction, unit)} {unit}"))
    for name, part in study.parts.items():
        value = converted(part, unit) if part.error else _exact(part.mean, unit)
        facts.append((f"part: {name}", f"{value} {unit}"))
    references = [member.compare_reference for member in study.members]
    for method, energy in other_methods(study).items():
        start = starting_point(method, references) if method.lower() in study.compare else ""
        facts.append((method, f"{_exact(energy, unit)} {unit}{start}"))
    for method, spread in study.non_parallelity.items():
        value = converted(spread, unit) if spread.error else _exact(spread.mean, unit)
        facts.append((f"non-parallelity, {method.upper()}", f"{value} {unit}"))
    facts += [("sampling", "correlated")] if study.correlated else []
    facts += [("failure", study.failure)] if study.failure else []
    facts += [("waiting", study.waiting)] if study.waiting else []
    facts.append(("core time", duration(study.core_seconds)))
    tables = [_points(study, unit)] if study.points else []
    tables += [listing.table() for listing in quantities.listings(study)]
    # With one member to a point, a finished study's members would only repeat the points.
    if len(study.members) > len(study.points) or study.status != "done":
        tables.append(_members(study.members))
    noun = f"{study.study.replace('_', ' ').capitalize()} study"
    return Report(title(noun, study.id, study.name, study.status), facts, tables, study.warnings)


def size_report(estimate: StudyEstimate) -> Report:
    rows = [
        [member.label, describe(member.system), size(member.memory_bytes), duration(member.core_seconds)]
        for member in estimate.members
    ]
    facts = [("core time", f"roughly {duration(estimate.core_seconds)}")]
    return Report("Estimate", facts, [[["member", "system", "one stream", "core time"], *rows]])


def other_methods(values: Findings | Point | Member) -> dict[str, float]:
    """The energies without an error bar, by the names that they are shown under."""
    methods = {method.upper(): energy for method, energy in values.compare.items()}
    return methods if values.mean_field_energy is None else methods | {"mean field": values.mean_field_energy}


def frame(study: StudyInfo, asked_unit: str | None = None) -> Any:
    unit = unit_of(study, asked_unit)
    pandas = optional_module("pandas", "A data frame", "plot")
    if study.study in DERIVATIVES:
        table = pandas.DataFrame(quantities.records(study))
        table.attrs.update(warnings=study.warnings)
        return table
    rows: Sequence[Point | Member] = study.points or study.members
    kept = {"label", "x", "job", "coefficient", "status", "blocks", "core_seconds"}
    records = []
    for row, members in zip(rows, members_by_point(study) or [[m] for m in study.members], strict=True):
        exact = row.model_dump(include={"mean_field_energy", "reference"}, exclude_none=True) | row.compare
        records.append(
            row.model_dump(include=kept)
            | energy_columns(row.energy and converted(row.energy, unit), _scaled(row.bias, unit))
            | correction_columns(
                _scaled(row.basis_correction, unit),
                row.corrected_energy and converted(row.corrected_energy, unit),
            )
            | _relative_columns(row, unit)
            | {name: energy * PER_HARTREE[unit] for name, energy in exact.items()}
            | shared_fields(member.subject for member in members)
            | ({"state": str(row.state)} if isinstance(row, Point) and row.state else {})
            | {"warnings": " ".join(dict.fromkeys(warning for m in members for warning in m.warnings))}
        )
    table = pandas.DataFrame(records)
    table.attrs.update(unit=unit, warnings=study.warnings)
    return table


def step(study: StudyInfo) -> Step:
    unit, members = study.spec.display_unit, study.members
    detail = [
        f"{running_energy(converted(study.energy, unit))} {unit}" if study.energy else None,
        f"{sum(member.status == 'done' for member in members)} of {len(members)} members done",
        study.waiting,
    ]
    stage = "sampling" if any(member.blocks for member in members) else "preparing"
    fraction: float | None
    if study.study == "optimization":  # nobody knows how many steps it will take
        fraction = None
    elif study.study in POINTWISE or study.target_error is None:  # members that are alike, or of a set length
        parts = [
            1.0 if m.status == "done" else fraction_of_target(m.difference or m.energy, m.target_error)
            for m in members
        ]
        fraction = min(0.99, sum(filter(None, parts)) / len(members))
    elif study.study in DERIVATIVES:
        errors = targeted_errors(study.study, study)
        fraction = fraction_of_target(
            Estimate(mean=0, error=max(errors)) if errors else None, study.target_error
        )
    else:
        fraction = fraction_of_target(study.energy, study.target_error)
    return Step(
        stage, "  ".join(filter(None, detail)), fraction, study.core_seconds if stage == "sampling" else 0
    )


def _relative_columns(row: Point | Member, unit: Unit) -> dict[str, float]:
    if not isinstance(row, Point) or row.relative_energy is None:
        return {}
    relative = converted(row.relative_energy, unit)
    return {"relative_energy": relative.mean, "relative_error": relative.error}


def _cell(energy: Estimate | None, unit: Unit) -> str:
    return doubted(converted(energy, unit)) if energy else ""


def _above_the_lowest(point: Point, unit: Unit) -> str:
    energy = point.relative_energy
    return "0" if energy and not (energy.mean or energy.error) else _cell(energy, unit)


def _scaled(energy: float | None, unit: Unit) -> float | None:
    return None if energy is None else energy * PER_HARTREE[unit]


def _exact(energy: float | None, unit: Unit) -> str:
    return "" if energy is None else f"{energy * PER_HARTREE[unit]:.{6 if unit == 'hartree' else 3}f}"


def _energies(rows: Sequence[Point | Member], unit: Unit) -> list[list[str]]:
    """Columns for every method, with their headings."""
    methods = list(dict.fromkeys(method for row in rows for method in other_methods(row)))
    with_bias = any(row.bias is not None for row in rows)
    with_correction = any(row.corrected_energy for row in rows)
    cells = [
        [
            _cell(row.energy, unit),
            *[rough(_scaled(row.bias, unit))] * with_bias,
            *[_cell(row.corrected_energy, unit)] * with_correction,
            *(_exact(other_methods(row).get(method), unit) for method in methods),
        ]
        for row in rows
    ]
    return [
        [f"AFQMC / {unit}", *["bias"] * with_bias, *["basis-corrected"] * with_correction, *methods],
        *cells,
    ]


def _points(study: StudyInfo, unit: Unit) -> list[Row]:
    points = study.points
    labels = ["point", *(point.label for point in points)]
    table = [[label, *cells] for label, cells in zip(labels, _energies(points, unit), strict=True)]
    if any(point.reference not in (None, *point.compare.values()) for point in points):
        references = ["reference", *(_exact(point.reference, unit) for point in points)]
        table = [[*row, reference] for row, reference in zip(table, references, strict=True)]
    if study.correlated and study.study == "scan":
        relative = ["above the lowest", *(_above_the_lowest(point, unit) for point in points)]
        table = [[*row[:2], cell, *row[2:]] for row, cell in zip(table, relative, strict=True)]
    if study.study == "excitation":
        states = ["state", *(str(point.state or "") for point in points)]
        return [[row[0], state, *row[1:]] for row, state in zip(table, states, strict=True)]
    subjects = [shared_line(member.subject for member in members) for members in members_by_point(study)]
    return [[*row, subject] for row, subject in zip(table, ["computed", *subjects], strict=True)]


def _members(members: Sequence[Member]) -> list[Row]:
    starts = [["member", "times", "job", "status"]]
    starts += [
        [member.label, f"{member.coefficient:+g}" if member.coefficient else "", member.job, member.status]
        for member in members
    ]
    ends = [["computed"], *([str(member.subject or "")] for member in members)]
    if any(member.compare_reference for member in members):
        references = ["compared from", *(member.compare_reference or "" for member in members)]
        ends = [[reference, *end] for reference, end in zip(references, ends, strict=True)]
    if any(member.difference for member in members):
        differences = ["less its partners", *(_cell(member.difference, "hartree") for member in members)]
        ends = [[difference, *end] for difference, end in zip(differences, ends, strict=True)]
    rows = zip(starts, _energies(members, "hartree"), ends, strict=True)
    return [[*start, *cells, *end] for start, cells, end in rows]

"""The forms that take a job or a study further. They say when a limit is met already."""

import math
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

from phaseless.errors import InputError
from phaseless.results import Estimate, JobInfo
from phaseless.spec import Extension, parse
from phaseless.spec.values import shown
from phaseless.studies.results import StudyInfo, targeted_errors
from phaseless.studies.spec import DERIVATIVES, POINTWISE, StudyExtension
from phaseless.studies.units import PER_HARTREE, Unit
from phaseless_server.api import jobs, studies
from phaseless_server.dashboard.forms import Control, Filled, energy, number
from phaseless_server.jobs import control, lifecycle, views
from phaseless_server.service import Service
from phaseless_server.tables.accounts import User

_NO_NEW_LIMIT = "Nothing more would run: no new limit is given."


class _Met(NamedTuple):
    """A limit that leaves nothing to run, and its control."""

    message: str
    field: str | None


def target_control(unit: Unit) -> Control:
    hint = f"In {unit}, unless you add a unit."
    return Control("target_error", f"Target error / {unit}", hint, read=partial(energy, unit=unit))


def study_control(study: StudyInfo, unit: Unit) -> Control:
    if aim := DERIVATIVES.get(study.study):
        return Control(
            "target_error", f"Target error / {aim.unit}", "Smaller than the present one.", read=number
        )
    return target_control(unit)


JOB_CONTROLS = (
    target_control("hartree"),
    Control("blocks", "Blocks", "In all, for each stream.", read=number),
    Control("max_core_hours", "Most core-hours", "In all.", read=number),
)


def extend_job(service: Service, user: User, job_id: str, form: Filled) -> None:
    with service.db.read() as session:
        stored = control.find_own(service, session, user, job_id)
        job = views.describe(service, session, stored)
        counts = [task.blocks for task in lifecycle.tasks_of(session, stored).values() if task.stream >= 0]
    extension = parse(Extension, _fields(form, "hartree"))
    stated = extension != Extension()
    if not stated and not job.ended:
        raise InputError(_NO_NEW_LIMIT)
    met = _met_by_job(job, counts, extension) if stated else None
    if met and job.status in ("done", "cancelled"):
        raise InputError(f"Nothing would run: {met.message}", met.field)
    jobs.extend_job(service, user, job_id, extension)
    # A larger target is the way to end a job whose own is out of reach.
    if met:
        form.remark = f"Nothing more will run, and the job ends: {met.message}"


def extend_study(service: Service, user: User, study_id: str, form: Filled, unit: Unit) -> None:
    study = studies.read_study(service, user, study_id)
    aim = DERIVATIVES.get(study.study)
    if aim and isinstance(typed := form.fields().get("target_error"), str):
        raise InputError(f"must be a number in {aim.unit}, not {shown(typed)}", "target_error")
    extension = parse(StudyExtension, _fields(form, unit))
    if extension.target_error and aim:
        error = max(targeted_errors(study.study, study), default=math.inf)
        if study.status == "done" and error <= extension.target_error:
            raise InputError(
                f"Nothing would run: the error is {error:.2g} {aim.unit} already.", "target_error"
            )
    elif extension.target_error and study.status != "failed":
        energies = [point.energy for point in study.points] if study.study in POINTWISE else [study.energy]
        if met := _met_target(extension.target_error, energies, unit):
            raise InputError(f"Nothing would run: {met.message}", met.field)
    elif not study.ended:
        raise InputError(_NO_NEW_LIMIT)
    studies.extend_study(service, user, study_id, extension)


def _fields(form: Filled, unit: Unit) -> dict[str, object]:
    fields = form.fields()
    if isinstance(typed := fields.get("target_error"), str):
        expected = f"a number in {unit}, or a number and its unit such as 0.1 kcal/mol"
        raise InputError(f"must be {expected}, not {shown(typed)}", "target_error")
    return fields


def _met_by_job(job: JobInfo, counts: Sequence[int], extension: Extension) -> _Met | None:
    """`counts` are the blocks of each stream."""
    # A new target or block count replaces both of the old ones.
    limits = extension if extension.target_error or extension.blocks else job.spec.sampling
    if job.status == "done" and not counts:
        return _Met("the energy is exact." if job.energy else "it has no trial to sample with.", None)
    if limits.blocks and counts and limits.blocks <= min(counts):
        return _Met(f"each stream has {min(counts):,} already.", "blocks")
    # Estimators may keep a job going beyond its target.
    if limits.target_error and (job.status == "done" or not job.spec.estimators):
        return _met_target(limits.target_error, [job.difference or job.energy], "hartree")
    return None


def _met_target(target: float, energies: Sequence[Estimate | None], unit: Unit) -> _Met | None:
    errors = [each.error for each in energies if each and each.reliable]
    if not errors or len(errors) < len(energies) or max(errors) > target:
        return None
    reached, asked = (f"{error * PER_HARTREE[unit]:.2g}" for error in (max(errors), target))
    return _Met(f"the error is {reached} {unit}, which meets a target of {asked} already.", "target_error")

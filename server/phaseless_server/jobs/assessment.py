"""Pooling a job's streams into its result, and ending it at its target, block count or budget."""

import json
import logging
import math
import time
import traceback
from typing import Any

from pydantic_core import to_json
from sqlalchemy import select
from sqlalchemy.orm import Session

from phaseless._fragments import with_energies
from phaseless.results import Fragment
from phaseless.statistics import Analysis, analyse
from phaseless_server.jobs import blocks, fragments, lifecycle
from phaseless_server.service import Service
from phaseless_server.tables.jobs import StoredJob, lock_job
from phaseless_server.tables.tasks import PREPARE, Task

# An analysis reads every block. Waiting for a fixed fraction more of them keeps the cost of one block
# constant however long the job: the smaller fraction near the target, the larger far from it.
_GROWTH = (0.03, 0.2)
# When many jobs are due, their analyses leave most of the time to requests.
_REST_OVER_WORK = 5
_LONGEST_REST_SECONDS = 0.2

log = logging.getLogger(__name__)


def assess_due(service: Service) -> None:
    with service.db.read() as session:
        numbers = session.scalars(
            select(StoredJob.number).where(StoredJob.due).order_by(StoredJob.blocks)
        ).all()
    rest = 0.0
    for number in numbers:
        if not service.closing.wait(rest):
            started = time.monotonic()
            assess(service, number)
            rest = min(_REST_OVER_WORK * (time.monotonic() - started), _LONGEST_REST_SECONDS)


def assess(service: Service, number: int) -> None:
    """Brings a job's result up to date. The job is not locked while its blocks are analysed."""
    with service.db.read() as session:
        if (seen := session.get(StoredJob, number)) is None:
            return
        found = blocks.public_blocks(session, seen)
        complete = _complete(session, seen) and seen.blocks == _stored(session, seen)
    try:
        spec = seen.read_spec()
        analysis = analyse(found, spec) if found else None
        target = spec.sampling.target_error
        reached = bool(analysis and target and analysis.reached(target))
        result = _result(analysis, fragments.listed(seen)) if analysis else seen.result
    except Exception as error:
        log.exception("analysis failed", extra={"job": seen.id})
        with service.db.write() as session:
            if job := lock_job(session, number):
                lifecycle.fail(
                    service, session, job, f"The blocks cannot be analysed: {error}", traceback.format_exc()
                )
                job.due = False
                job.revision += 1
        return

    failure = analysis.failure if analysis else None
    ending = not seen.ended and (bool(failure) or reached or complete or seen.over_budget)
    with service.db.write() if ending else service.db.append() as session:
        job = lock_job(session, number)
        if job is None or (job.finished_at, job.spec) != (seen.finished_at, seen.spec):
            return  # It was ended or extended meanwhile, and is still due if it needs to be.
        job.result, job.assess_at = result, _next_assessment(seen.blocks, analysis, target)
        job.revision += 1
        if job.ended:
            job.due = False
        elif failure:
            lifecycle.fail(service, session, job, failure)
            job.due = False
        elif not ending:
            job.sealed, job.blocks = False, job.stored
            job.due = job.blocks >= job.assess_at or job.over_budget or _complete(session, job)
            if job.prepared and not job.held and fragments.listed(job):
                streams = [task for task in lifecycle.tasks_of(session, job).values() if not task.prepares]
                fragments.share_out(job, streams, analysis)
                # Blocks that came during the analysis may have used up the allowances that it gave.
                job.due |= job.blocks != seen.blocks and not any(task.has_work(job) for task in streams)
                service.nudge(session, "dispatch")
        elif job.blocks != seen.blocks:
            # Followers have seen the newer blocks, so the result must include them: stop the flow, and repeat.
            job.sealed = job.due = True
            service.nudge(session, "assess")
        else:
            _finish(service, session, job, reached, complete)


def _finish(service: Service, session: Session, job: StoredJob, reached: bool, complete: bool) -> None:
    if not reached and not complete:
        job.shortfall = f"Stopped at the budget of {job.max_core_hours:g} core-hours, short of the target."
    elif not reached and job.spec["sampling"]["target_error"]:
        job.shortfall = f"Stopped after {job.block_limit} blocks a stream, short of the target error."
    lifecycle.end(service, session, job, "done" if complete or job.result.get("energy") else "cancelled")


def _complete(session: Session, job: StoredJob) -> bool:
    if job.block_limit is None or job.stored == 0:
        return False
    short = (Task.job_number == job.number, Task.stream > PREPARE, Task.blocks < job.block_limit)
    return session.scalar(select(Task.id).where(*short).limit(1)) is None


def _stored(session: Session, job: StoredJob) -> int | None:
    return session.scalar(select(StoredJob.stored).where(StoredJob.number == job.number))


def _next_assessment(count: int, analysis: Analysis | None, target: float | None) -> int:
    least, growth = _GROWTH
    if target and analysis and analysis.targeted and math.isfinite(analysis.targeted.error):
        # Half of the way that an error falling as 1/√n has left to go.
        ratio = min(analysis.targeted.error / target, 2)
        growth = min(growth, max(least, (ratio**2 - 1) / 2))
    return count + max(1, int(count * growth))


def _result(analysis: Analysis, table: list[Fragment]) -> dict[str, Any]:
    result = {field: getattr(analysis, field) for field in ("bias", "estimators", "safeguards", "warnings")}
    for field in ("energy", "raw_energy", "difference"):
        estimate = getattr(analysis, field)
        result[field] = estimate if estimate and math.isfinite(estimate.mean + estimate.error) else None
    if table:
        result["fragments"] = with_energies(table, analysis)
    # With these a page can draw a long job without analysing its blocks again.
    result["diagnostics"] = {
        field: getattr(analysis, field) for field in ("equilibration", "samples", "reblocking")
    }
    plain: dict[str, Any] = json.loads(to_json(result, inf_nan_mode="null"))
    return plain

"""What a worker does under a lease, and how a lease ends."""

import logging
import math
import time
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from sqlalchemy import bindparam, delete, select
from sqlalchemy.orm import Session

from phaseless._work import Checkpoint, Outcome, Release
from phaseless_server.base.problems import Refusal, storable
from phaseless_server.capacity import health, shares
from phaseless_server.files import uploads
from phaseless_server.jobs import fragments, lifecycle
from phaseless_server.scheduling.failures import Failure, verdict
from phaseless_server.service import Service
from phaseless_server.tables.accounts import User
from phaseless_server.tables.files import JobFile, PreparedInput
from phaseless_server.tables.jobs import StoredJob, lock_job
from phaseless_server.tables.tasks import Task
from phaseless_server.tables.workers import Worker

# Every request under a lease runs these, and building a statement costs more than running it.
_LEASED_TASK = select(Task).where(Task.lease == bindparam("lease"))
_LEASED_JOB = (
    select(StoredJob)
    .where(Task.lease == bindparam("lease"), StoredJob.number == Task.job_number)
    .where(Worker.id == Task.worker_id, Worker.account_id == bindparam("account"))
    .with_for_update(of=StoredJob)
)

log = logging.getLogger(__name__)


class Held(NamedTuple):
    job: StoredJob
    task: Task


def hold(session: Session, account: User, lease_id: str) -> Held:
    """The task under a lease, with its job locked. This is the fence: a void lease gets a 409."""
    named = {"lease": lease_id, "account": account.id}
    job = session.scalar(_LEASED_JOB, named)
    # Read under the lock, since the lease may have been taken back while we waited for it.
    if job is None or (task := session.scalar(_LEASED_TASK, named)) is None:
        raise Refusal(409, "This lease has ended.")
    return Held(job, task)


def readable_path(service: Service, session: Session, held: Held, digest: str) -> Path:
    """A lease opens its own checkpoints, its job's uploads and its job's prepared input, and nothing else."""
    job, task = held
    if any(checkpoint["digest"] == digest for checkpoint in task.checkpoints):
        return service.store.path(digest, task.id)
    if digest in (job.prepared, task.input) or session.get(JobFile, (job.number, digest)) is not None:
        return service.store.path(digest)
    raise Refusal(404, "This lease has no such file.")


def add_checkpoint(service: Service, session: Session, held: Held, new: Checkpoint, base: str | None) -> None:
    """Keeps it, and as the fall-back the one that it was computed from, which is known to be good."""
    task = held.task
    if new.blocks > task.blocks:
        raise Refusal(422, f"The checkpoint is ahead of the {task.blocks} blocks reported.", "blocks")
    fall_back = [each for each in task.checkpoints if each["digest"] == base != new.digest]
    task.keep_checkpoints(service.store, session, [new.model_dump(), *fall_back])
    health.record_progress(session, task)


def release(service: Service, session: Session, held: Held, ending: Release) -> None:
    count_time(held.job, held.task, ending.seconds)
    _OUTCOMES[ending.outcome](service, session, held, ending)


def take_back(service: Service, session: Session, task: Task, failure: Failure | None = None) -> None:
    """Voids a lease whose worker is gone. With a `failure`, that counts as an attempt."""
    job = lock_job(session, task.job_number)
    assert job is not None
    session.refresh(task)
    if failure is None:
        _vacate(service, session, Held(job, task))
    else:
        _count_failure(service, session, Held(job, task), failure)


def _paused(service: Service, session: Session, held: Held, _: Release) -> None:
    _vacate(service, session, held)


def _prepared(service: Service, session: Session, held: Held, ending: Release) -> None:
    job, task = held
    if task.output is None or ending.preparation is None:
        raise Refusal(422, "Upload the prepared input first, and send its summary.", "preparation")
    if not fragments.is_prepared(session, job, task):
        key = fragments.key_of_output(job, task)
        made_by = {"pyscf": job.provenance["pyscf"]} if "pyscf" in job.provenance else {}
        summary = ending.preparation.model_dump(mode="json") | {"provenance": made_by}
        prepared = PreparedInput(
            owner_id=job.owner_id, key=key, digest=task.output, summary=summary, used_at=time.time()
        )
        session.add(prepared)
    health.record_progress(session, task)
    _vacate(service, session, held)
    if not job.ended:
        session.flush()
        lifecycle.go_on_from_preparations(service, session, job)


def _impossible(service: Service, session: Session, held: Held, ending: Release) -> None:
    if held.task.device == "any" and session.get_one(Worker, held.task.worker_id).device == "gpu":
        held.task.device = "cpu"  # It may only have been too large for the GPU.
    else:
        lifecycle.fail(service, session, held.job, ending.message, ending.traceback)
    _vacate(service, session, held)


def _input_lost(service: Service, session: Session, held: Held, ending: Release) -> None:
    job, task = held
    if task.prepares and (task.input is None or ending.lost != task.input):
        remedy = "An uploaded file is missing or damaged on the server. Upload it again, then retry the job."
        if ending.lost:
            uploads.distrust(session, job.owner_id, ending.lost)
    else:
        remedy = "The prepared input is missing or damaged on the server. Retry the job to prepare it again."
        own = PreparedInput.owner_id == job.owner_id, PreparedInput.key.startswith(job.key, autoescape=True)
        session.execute(
            delete(PreparedInput).where(*own, PreparedInput.digest == (task.input or job.prepared))
        )
    lifecycle.fail(service, session, job, remedy)
    _vacate(service, session, held)


def _error(service: Service, session: Session, held: Held, ending: Release) -> None:
    health.record_failure(service, session, held.task, ending.message)
    _count_failure(
        service, session, held, Failure(ending.message, ending.outcome, ending.stage, ending.traceback)
    )


_OUTCOMES: dict[Outcome, Callable[[Service, Session, Held, Release], None]] = {
    "paused": _paused,
    "prepared": _prepared,
    "impossible": _impossible,
    "input_lost": _input_lost,
    "out_of_memory": _error,
    "error": _error,
    "unexpected": _error,
}


def _count_failure(service: Service, session: Session, held: Held, failure: Failure) -> None:
    job, task = held
    settings, cause = service.settings, failure.cause
    worker = session.get_one(Worker, task.worker_id)
    log.warning(
        "attempt failed", extra={"job": job.id, "stream": task.stream, "worker": worker.name, "cause": cause}
    )
    task.attempts += 1
    task.failed_on = [*task.failed_on, worker.id]
    previous, task.last_error = task.last_error, storable(f"on {worker.name}: {cause}")
    # Pauses of 1, 3, 7… seconds at the default slice, so that a passing fault does not use up the attempts.
    task.not_before = time.time() + min(2 ** (task.attempts - 1) - 1, 60) * settings.slice_seconds / 60
    if sentence := verdict(job, task, failure, previous, settings.max_attempts):
        lifecycle.fail(service, session, job, sentence, failure.traceback)
    job.revision += 1
    # Charged as a whole slice, or jobs that fail at once would always be first in line.
    _vacate(service, session, held, at_least=settings.slice_seconds)
    service.nudge(session, "dispatch")


def _vacate(service: Service, session: Session, held: Held, at_least: float = 0.0) -> None:
    job, task = held
    shares.charge(session, task, at_least)
    task.seconds += task.lease_seconds
    task.tier = int(math.log(1 + 6 * task.seconds / service.settings.slice_seconds, 4))
    task.state = "idle" if job.ended or not task.has_work(job) else "ready"
    task.lease = task.worker_id = task.slot = task.expires_at = None


def count_time(job: StoredJob, task: Task, seconds: float) -> None:
    if seconds > task.lease_seconds:
        spent = (seconds - task.lease_seconds) * task.lease_threads
        job.core_seconds += spent
        if not task.prepares:
            job.sampling_seconds += spent
        task.lease_seconds = seconds

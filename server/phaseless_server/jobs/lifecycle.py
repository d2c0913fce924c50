"""The changes of a job's status, and of its tasks with it. All take a locked job in a `write` transaction."""

import logging
import time

from sqlalchemy import select, update
from sqlalchemy.orm import Session

from phaseless.errors import InputError
from phaseless.results import ENDED, Estimate, Preparation, SizeEstimate, Status
from phaseless.spec import JobSpec
from phaseless_server.base.problems import storable
from phaseless_server.capacity import defaults, shares
from phaseless_server.service import Service
from phaseless_server.tables.files import PreparedInput
from phaseless_server.tables.jobs import StoredJob
from phaseless_server.tables.studies import StoredStudy
from phaseless_server.tables.tasks import PREPARE, Task

log = logging.getLogger(__name__)


def start(service: Service, session: Session, job: StoredJob) -> None:
    """Queues what a new or ended job has left to do."""
    shares.join(session, job.owner_id)
    job.status, job.finished_at = "queued", None
    job.failure = job.traceback = job.shortfall = None
    job.sealed, job.blocks = False, job.stored
    job.revision += 1
    service.attend([job.id])
    if job.study_id:
        reopened = update(StoredStudy).where(StoredStudy.id == job.study_id, StoredStudy.status.in_(ENDED))
        session.execute(reopened.values(status="running", finished_at=None, failure=None))
    if prepared := session.get(PreparedInput, (job.owner_id, job.key)):
        adopt(service, session, job, prepared)
        return
    spec, size = job.read_spec(), SizeEstimate.model_validate(job.size)
    task = tasks_of(session, job).get(PREPARE) or _new_task(session, job, spec, PREPARE)
    task.device, task.memory_bytes = "cpu", size.prepare_memory_bytes
    task.threads = spec.resources.threads or defaults.preparation_threads(size)
    task.requeue()
    service.nudge(session, "dispatch")


def adopt(service: Service, session: Session, job: StoredJob, prepared: PreparedInput) -> None:
    """Gives a job its prepared input, and goes on from there."""
    for task in tasks_of(session, job).values():
        # Walkers mean nothing in other orbitals, and a preparation made anew may have other orbitals.
        if task.stream == PREPARE or job.prepared != prepared.digest:
            task.keep_checkpoints(service.store, session, [])
            task.state, task.lease, task.worker_id, task.output = "idle", None, None, None
    job.prepared, job.preparation, job.progress = prepared.digest, prepared.summary, None
    job.provenance = prepared.summary.get("provenance", {}) | job.provenance
    job.revision += 1
    prepared.used_at = time.time()
    summary = Preparation.model_validate(prepared.summary)
    if summary.exact and summary.trial_energy is not None and not job.spec["estimators"]:
        job.result = {"energy": Estimate(mean=summary.trial_energy, error=0.0).model_dump(), "bias": 0.0}
        end(service, session, job, "done")
    elif not job.read_spec().trial.is_sampled:
        end(service, session, job, "done")
    elif job.held:
        job.status = "queued"
        service.nudge(session, "studies")
    else:
        begin_sampling(service, session, job)


def begin_sampling(service: Service, session: Session, job: StoredJob) -> None:
    """Fills in the last defaults, and queues the streams."""
    summary, size = Preparation.model_validate(job.preparation), SizeEstimate.model_validate(job.size)
    spec = job.read_spec()
    sampling = spec.sampling
    timestep = sampling.chosen_timestep(summary.timestep)
    streams = sampling.streams or defaults.streams(service, session, spec, size)
    filled = {"timestep": timestep, "steps_per_block": sampling.block_steps(timestep), "streams": streams}
    try:
        job.write_spec(spec.updated({f"sampling.{key}": value for key, value in filled.items()}))
    except InputError as error:
        fail(service, session, job, f"The default time step does not suit this job: {error}.")
        return
    if job.status == "preparing":
        job.status = "running"
    tasks = tasks_of(session, job)
    for stream in range(streams):
        task = tasks.get(stream) or _new_task(session, job, spec, stream)
        task.device, task.memory_bytes = spec.resources.device, size.memory_at(timestep)
        task.threads, task.estimators = spec.resources.threads or 1, "\n".join(spec.estimators)
        if not task.complete(job):
            task.requeue()
    job.due = job.blocks > 0 or job.over_budget
    job.revision += 1
    service.nudge(session, "dispatch")


def end(service: Service, session: Session, job: StoredJob, status: Status) -> None:
    """Running tasks learn of the end with their next heartbeat, and still leave a checkpoint."""
    job.status, job.finished_at, job.sealed, job.progress = status, time.time(), True, None
    job.due = status != "done" and job.blocks > 0
    job.revision += 1
    for task in tasks_of(session, job).values():
        if task.state == "ready":
            task.state = "idle"
    if job.study_id:
        service.nudge(session, "studies")
    log.info("job ended", extra={"job": job.id, "status": status, "failure": job.failure})


def fail(
    service: Service, session: Session, job: StoredJob, sentence: str, traceback: str | None = None
) -> None:
    if not job.ended:
        job.failure, job.traceback = storable(sentence), traceback and storable(traceback[-20_000:], 20_000)
        end(service, session, job, "failed")


def tasks_of(session: Session, job: StoredJob) -> dict[int, Task]:
    query = select(Task).where(Task.job_number == job.number).execution_options(populate_existing=True)
    return {task.stream: task for task in session.scalars(query)}


def _new_task(session: Session, job: StoredJob, spec: JobSpec, stream: int) -> Task:
    task = Task(job_number=job.number, owner_id=job.owner_id, stream=stream, state="idle", blocks=0)
    task.priority = spec.resources.priority
    session.add(task)
    return task

"""The changes of a job's status, and of its tasks with it. All take a locked job in a `write` transaction."""

import logging
import math
import time

from sqlalchemy import select, update
from sqlalchemy.orm import Session

from phaseless._fragments import FIRST_BLOCKS, joined
from phaseless.errors import InputError
from phaseless.results import ENDED, Estimate, Preparation, SizeEstimate, Status
from phaseless.spec import JobSpec
from phaseless_server.base.problems import storable
from phaseless_server.capacity import defaults, shares
from phaseless_server.jobs import fragments
from phaseless_server.service import Service
from phaseless_server.tables.files import PreparedInput
from phaseless_server.tables.jobs import StoredJob
from phaseless_server.tables.studies import StoredStudy
from phaseless_server.tables.tasks import PREPARE, Task, preparing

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
    _preparation(session, job, tasks_of(session, job), PREPARE).requeue()
    service.nudge(session, "dispatch")


def adopt(service: Service, session: Session, job: StoredJob, prepared: PreparedInput) -> None:
    """Gives a job its prepared input, and goes on from there."""
    summary = Preparation.model_validate(prepared.summary)
    for task in tasks_of(session, job).values():
        # Walkers mean nothing in other orbitals, and a preparation made anew may have other orbitals.
        if task.stream == PREPARE or (job.prepared != prepared.digest and not summary.fragments):
            _start_over(service, session, task)
    job.prepared, job.preparation, job.progress = prepared.digest, prepared.summary, None
    job.provenance = prepared.summary.get("provenance", {}) | job.provenance
    job.revision += 1
    prepared.used_at = time.time()
    if summary.fragments and not _adopt_fragments(service, session, job, prepared):
        return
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


def _adopt_fragments(service: Service, session: Session, job: StoredJob, parent: PreparedInput) -> bool:
    """Whether all are prepared. If not, the job has no input yet, and the others are queued."""
    children, tasks = fragments.children(session, job, parent.digest), tasks_of(session, job)
    for number, child in enumerate(children):
        if child is None:
            task = _preparation(session, job, tasks, preparing(number))
            if task.input != parent.digest:
                _start_over(service, session, task)
                task.input = parent.digest
            if task.state == "idle":
                task.requeue()
        elif preparing(number) in tasks:
            _start_over(service, session, tasks[preparing(number)])
    found = [Preparation.model_validate(child.summary) for child in children if child]
    if len(found) < len(children):
        message = f"{len(found)} of {len(children)} fragments are prepared"
        job.prepared, job.progress = None, {"message": message, "fraction": len(found) / len(children)}
        service.nudge(session, "dispatch")
        return False
    whole = joined(Preparation.model_validate(parent.summary), found)
    job.preparation = parent.summary | whole.model_dump(mode="json")
    return True


def go_on_from_preparations(service: Service, session: Session, job: StoredJob) -> None:
    """Once a task's result is stored. If the file that it was cut from has been lost meanwhile, that is made again."""
    if prepared := session.get(PreparedInput, (job.owner_id, job.key)):
        adopt(service, session, job, prepared)
        return
    for task in tasks_of(session, job).values():
        _start_over(service, session, task)
    start(service, session, job)


def begin_sampling(service: Service, session: Session, job: StoredJob) -> None:
    """Fills in the last defaults, and queues the streams."""
    summary, size = Preparation.model_validate(job.preparation), SizeEstimate.model_validate(job.size)
    spec = job.read_spec()
    sampling = spec.sampling
    timestep = sampling.chosen_timestep(summary.timestep)
    inputs = fragments.inputs(session, job) or [None]
    # In a job of fragments, each has this many.
    streams = sampling.streams or math.ceil(defaults.streams(service, session, spec, size) / len(inputs))
    filled = {"timestep": timestep, "steps_per_block": sampling.block_steps(timestep), "streams": streams}
    try:
        job.write_spec(spec.updated({f"sampling.{key}": value for key, value in filled.items()}))
    except InputError as error:
        fail(service, session, job, f"The default time step does not suit this job: {error}.")
        return
    if job.status == "preparing":
        job.status = "running"
    tasks = tasks_of(session, job)
    for stream in range(streams * len(inputs)):
        task = tasks.get(stream) or _new_task(session, job, spec, stream)
        if task.input != inputs[stream % len(inputs)]:
            _start_over(service, session, task)
            task.input = inputs[stream % len(inputs)]
        if summary.fragments and task.blocks == 0:
            task.allowance = math.ceil(FIRST_BLOCKS / streams) if sampling.target_error else None
        task.device, task.memory_bytes = spec.resources.device, size.memory_at(timestep)
        task.threads, task.estimators = spec.resources.threads or 1, "\n".join(spec.estimators)
        if task.has_work(job):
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


def _preparation(session: Session, job: StoredJob, tasks: dict[int, Task], stream: int) -> Task:
    spec, size = job.read_spec(), SizeEstimate.model_validate(job.size)
    task = tasks.get(stream) or _new_task(session, job, spec, stream)
    task.device = "cpu"
    if stream == PREPARE:
        task.memory_bytes = size.prepare_memory_bytes
        task.threads = spec.resources.threads or defaults.preparation_threads(size)
    else:  # Fragments fill the cores by their number.
        task.memory_bytes, task.threads = size.fragment_memory_bytes, spec.resources.threads or 1
    return task


def _start_over(service: Service, session: Session, task: Task) -> None:
    """Voids its checkpoints, and any lease."""
    task.keep_checkpoints(service.store, session, [])
    task.state, task.lease, task.worker_id, task.output = "idle", None, None, None


def _new_task(session: Session, job: StoredJob, spec: JobSpec, stream: int) -> Task:
    task = Task(job_number=job.number, owner_id=job.owner_id, stream=stream, state="idle", blocks=0)
    task.priority, task.checkpoints = spec.resources.priority, []
    session.add(task)
    return task

"""Choosing the next task for a worker that asks."""

import logging
import secrets
import time
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from sqlalchemy import ColumnElement, and_, bindparam, exists, or_, select
from sqlalchemy.orm import Session, aliased

from phaseless._work import Lease
from phaseless_server.capacity import shares
from phaseless_server.capacity.pool import in_service
from phaseless_server.jobs import fragments, lifecycle
from phaseless_server.scheduling import leases
from phaseless_server.scheduling.failures import Failure
from phaseless_server.service import Service
from phaseless_server.tables.accounts import User
from phaseless_server.tables.jobs import StoredJob, lock_job
from phaseless_server.tables.tasks import PREPARE, Task, missing_estimators
from phaseless_server.tables.workers import Worker

_CANDIDATES = 20
# The estimate of a block's time is rough, and nodes differ, so only a block far beyond it counts as hung.
_PATIENCE_IN_BLOCKS = 200
_LEAST_PATIENCE_SECONDS = 7200

# Every claim runs these, and building a statement costs more than running it.
_HELD = select(Task.id, Task.slot, Task.lease_threads, Task.memory_bytes).where(
    Task.worker_id == bindparam("worker")
)
_READY = Task.state == "ready", Task.owner_id == bindparam("owner")
_ESTIMATORS_ASKED = select(Task.estimators).distinct().where(*_READY)
_twin, _twin_job, _job = aliased(Task), aliased(StoredJob), aliased(StoredJob)
_BEING_PREPARED = exists().where(
    *(_twin.state == "running", _twin.owner_id == Task.owner_id, _twin.stream == Task.stream),
    *(_twin_job.number == _twin.job_number, _job.number == Task.job_number, _twin_job.key == _job.key),
)
_IN_ORDER = (
    select(Task)
    .where(*_READY, Task.memory_bytes <= bindparam("memory"), Task.device.in_(bindparam("devices")))
    .where(Task.estimators.in_(bindparam("estimators")), or_(Task.stream > PREPARE, ~_BEING_PREPARED))
    .order_by(Task.priority.desc(), Task.tier, Task.job_number, Task.seconds, Task.stream)
    .limit(_CANDIDATES)
)

log = logging.getLogger(__name__)


def runnable(service: Service) -> ColumnElement[bool]:
    """True for the tasks that this service may hand out now."""
    ready = and_(Task.state == "ready", Task.not_before <= time.time())
    if not service.embedded:
        return ready
    return and_(
        ready, Task.job_number.in_(select(StoredJob.number).where(StoredJob.id.in_(service.attended)))
    )


class Room(NamedTuple):
    slots: int
    memory: int

    def holds(self, need: "Room") -> bool:
        return need.slots <= self.slots and need.memory <= self.memory


def claim(service: Service, session: Session, worker: Worker, slot: int) -> Lease | None:
    """Leases the most deserving task that fits, within a `write` transaction."""
    held = []
    for task_id, its_slot, threads, memory in session.execute(_HELD, {"worker": worker.id}).all():
        if its_slot == slot:
            # A process asks only when it holds nothing. This counts, or it could go on for ever.
            dropped = session.get_one(Task, task_id)
            leases.take_back(
                service, session, dropped, Failure("the worker dropped the task, or never received it.")
            )
        else:
            held.append(Room(threads, memory))
    while not worker.suspended and (choice := _choose(service, session, worker, held)):
        task, threads = choice
        job = lock_job(session, task.job_number)
        assert job is not None
        if task.prepares and fragments.is_prepared(session, job, task):
            task.state = "idle"
            lifecycle.go_on_from_preparations(service, session, job)
            continue
        if not task.has_work(job):  # Its block count was lowered while it waited.
            task.state = "idle"
            continue
        shares.cap_credit(session, session.get_one(User, task.owner_id), service.settings.slice_seconds)
        return _grant(service, job, task, worker, slot, threads)
    return None


def _choose(
    service: Service, session: Session, worker: Worker, held: Sequence[Room]
) -> tuple[Task, int] | None:
    """A task, and the threads that it gets."""
    free = _left(worker, held)
    if free.slots <= 0:
        return None
    contenders = shares.contenders(session, service.settings.slice_seconds)

    def in_turn(room: Room, most_memory: int) -> Iterator[tuple[Task, Room]]:
        for user, cores_left in contenders:
            for task in _candidates(
                service, session, user.id, worker, min(most_memory, worker.largest_task_bytes)
            ):
                threads = _threads(task, user, worker, min(room.slots, cores_left))
                if threads > cores_left:
                    break
                if _better_elsewhere(service, session, task, worker):
                    cores_left -= threads  # or later tasks could keep the user's whole quota for good
                else:
                    yield task, Room(threads, task.memory_bytes)

    first = next(in_turn(free, worker.memory_bytes), None)
    if first and not free.holds(first[1]):
        # Its turn has come but its room is taken. Smaller tasks may pass it only if they leave it that room.
        spare = _left(worker, [first[1], *(other for other in held if not other.holds(first[1]))])
        room = Room(min(free.slots, spare.slots), min(free.memory, spare.memory))
        first = next(((task, need) for task, need in in_turn(room, room.memory) if room.holds(need)), None)
    return first and (first[0], first[1].slots)


def _left(worker: Worker, taken: Sequence[Room]) -> Room:
    return Room(
        worker.slots - sum(each.slots for each in taken),
        worker.memory_bytes - sum(each.memory for each in taken),
    )


def _threads(task: Task, user: User, worker: Worker, free: int) -> int:
    """A preparation takes what is free. A stream's rounding depends on its threads, so it waits for them all."""
    if worker.device == "gpu":
        return 1
    if task.prepares:
        return max(1, min(task.threads, free))
    return min(task.threads, worker.slots, user.max_cores or task.threads)


def _candidates(
    service: Service, session: Session, owner_id: int, worker: Worker, memory: int
) -> Sequence[Task]:
    """A user's next tasks for this worker, in order."""
    asked = session.scalars(_ESTIMATORS_ASKED, {"owner": owner_id})
    possible = [needed for needed in asked if not missing_estimators(needed, worker.estimators)]
    named = {"owner": owner_id, "memory": memory, "devices": ["any", worker.device], "estimators": possible}
    return session.scalars(_IN_ORDER.where(runnable(service)), named).all()


def _better_elsewhere(service: Service, session: Session, task: Task, worker: Worker) -> bool:
    """A task that failed here waits for a worker that has not tried it, so one bad node cannot fail a job."""
    if worker.id not in task.failed_on:
        return False
    devices = ("cpu", "gpu") if task.device == "any" else (task.device,)
    fits = (Worker.device.in_(devices), Worker.largest_task_bytes >= task.memory_bytes)
    untried = select(Worker.estimators).where(in_service(service), Worker.id.not_in(task.failed_on), *fits)
    return any(not missing_estimators(task.estimators, installed) for installed in session.scalars(untried))


def _grant(service: Service, job: StoredJob, task: Task, worker: Worker, slot: int, threads: int) -> Lease:
    settings, now = service.settings, time.time()
    task.state, task.lease, task.worker_id, task.slot = "running", secrets.token_hex(16), worker.id, slot
    task.lease_threads, task.lease_seconds, task.expires_at = threads, 0.0, now + settings.lease_seconds
    status = "preparing" if task.prepares else "running"
    if job.status != status:
        job.status, job.started_at = status, job.started_at or now
        job.revision += 1
    log.debug("task leased", extra={"job": job.id, "stream": task.stream, "worker": worker.name})
    return Lease(
        id=task.lease,
        job=job.id,
        spec=job.read_spec(),
        stream=None if task.prepares else task.stream,
        threads=threads,
        fragment=task.fragment,
        prepared=task.input or (None if task.prepares else job.prepared),
        checkpoints=task.checkpoints,
        stored=task.blocks,
        until=task.last_block(job),
        slice_seconds=settings.slice_seconds,
        longest_block=max(_LEAST_PATIENCE_SECONDS, _PATIENCE_IN_BLOCKS * job.size["seconds_per_block"]),
        heartbeat_seconds=settings.heartbeat_seconds,
    )

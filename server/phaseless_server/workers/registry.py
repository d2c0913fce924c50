"""Workers signing on and off, and the list of them."""

import logging
import socket
import time
from collections import defaultdict
from collections.abc import Sequence

import psutil
from sqlalchemy import delete, exists, func, or_, select
from sqlalchemy.orm import Session

from phaseless._work import PROTOCOL, Crash, Offer, Welcome
from phaseless.errors import InputError
from phaseless.results import Assignment, WorkerInfo, WorkerPage
from phaseless_server.base.problems import Refusal
from phaseless_server.capacity import health, waiting
from phaseless_server.jobs.views import moment
from phaseless_server.scheduling import leases
from phaseless_server.scheduling.failures import Failure
from phaseless_server.service import Service
from phaseless_server.tables.accounts import User
from phaseless_server.tables.jobs import StoredJob
from phaseless_server.tables.tasks import PREPARE, Task
from phaseless_server.tables.workers import Worker

_LIST_LOST_SECONDS = 86400

log = logging.getLogger(__name__)


def find(session: Session, account: User, worker_id: str) -> Worker:
    worker = session.get(Worker, worker_id)
    if worker is None or worker.account_id != account.id:
        raise Refusal(404, "No such worker has signed on with this account.")
    return worker


def named(session: Session, name: str) -> Sequence[Worker]:
    workers = session.scalars(select(Worker).where(or_(Worker.id == name, Worker.name == name))).all()
    if not workers:
        raise InputError(f"There is no worker {name!r}. `phaseless workers` lists them.")
    return workers


def sign_on(service: Service, session: Session, account: User, worker_id: str, offer: Offer) -> Welcome:
    """Registers a worker, or notes that it is still there."""
    if offer.protocol != PROTOCOL:
        raise Refusal(
            422, "This worker's release cannot work with the server's. Install the same.", "protocol"
        )
    # Held here, since a session forgets an object that no one holds, and `find` would fetch it again.
    known = session.get(Worker, worker_id)
    if known is None:
        fields = offer.model_dump(exclude={"protocol"})
        session.add(Worker(id=worker_id, account_id=account.id, broker_id="", seen_at=0.0, **fields))
        service.nudge(session, "dispatch")
        log.info(
            "worker signed on", extra={"worker": offer.name, "device": offer.device, "slots": offer.slots}
        )
    worker = find(session, account, worker_id)
    worker.seen_at, worker.broker_id = time.time(), service.broker.id
    worker.broker_trouble = offer.broker_trouble
    return Welcome(
        broker_url=service.broker.url,
        heartbeat_seconds=service.settings.heartbeat_seconds,
        suspended=worker.suspended,
        wanted=worker.id in service.wanted,
    )


def sign_off(service: Service, session: Session, worker: Worker) -> None:
    """A worker that is told to leave has done nothing wrong, and neither have its tasks."""
    for task in session.scalars(select(Task).where(Task.worker_id == worker.id)).all():
        leases.take_back(service, session, task)
    session.delete(worker)
    service.nudge(session, "dispatch")
    log.info("worker signed off", extra={"worker": worker.name})


def record_crash(service: Service, session: Session, worker: Worker, crash: Crash) -> None:
    held = select(Task).where(Task.worker_id == worker.id, Task.slot == crash.slot)
    failure = Failure(crash.cause, "out_of_memory" if crash.out_of_memory else "error")
    for task in session.scalars(held).all():
        health.record_failure(service, session, task, crash.cause)
        leases.take_back(service, session, task, failure)


def sign_off_dead_neighbours(service: Service) -> None:
    """Frees the tasks of this machine's workers that were killed, without waiting for their leases to expire."""
    # With PostgreSQL, a server in another container may have the same host name and other processes.
    if not (service.db.is_sqlite and (service.embedded or service.machine.cores)):
        return
    with service.db.read() as session:
        neighbours = session.execute(select(Worker.id, Worker.pid).where(Worker.host == socket.gethostname()))
        dead = [worker_id for worker_id, pid in neighbours if not psutil.pid_exists(pid)]
    for worker_id in dead:
        with service.db.write() as session:
            if worker := session.get(Worker, worker_id):
                sign_off(service, session, worker)


def forget_lost(service: Service) -> None:
    long_gone = Worker.seen_at < time.time() - _LIST_LOST_SECONDS
    with service.db.write() as session:
        session.execute(delete(Worker).where(long_gone, ~exists().where(Task.worker_id == Worker.id)))


def page(service: Service, session: Session, user: User) -> WorkerPage:
    """Only an admin sees a worker's last error, which may quote another user's input."""
    running = select(
        Task.worker_id, Task.stream, Task.lease_threads, StoredJob.id, StoredJob.visible_to(user)
    ).join(StoredJob)
    tasks = defaultdict(list)
    for worker_id, stream, threads, job_id, visible in session.execute(
        running.where(Task.state == "running")
    ):
        shown = Assignment(
            job=job_id if visible else None, stream=None if stream <= PREPARE else stream, threads=threads
        )
        tasks[worker_id].append(shown)
    items = []
    for worker in session.scalars(select(Worker).order_by(Worker.name, Worker.id)):
        reason = worker.suspended
        if reason and worker.last_error and user.is_admin:
            reason += f" Last error: {worker.last_error}"
        if worker.broker_trouble and not reason:
            reason = f"It {waiting.without_broker(service, worker)}"
        copied = {
            field: getattr(worker, field)
            for field in ("id", "name", "device", "slots", "memory_bytes", "version", "estimators")
        }
        state = {
            "status": status(service, worker, worker.id in tasks),
            "reason": reason,
            "seen_at": moment(worker.seen_at),
        }
        items.append(WorkerInfo.model_validate(copied | state | {"tasks": tasks.get(worker.id, [])}))
    return WorkerPage(
        items=items, queued=session.scalar(select(func.count()).where(Task.state == "ready")) or 0
    )


def status(service: Service, worker: Worker, busy: bool) -> str:
    if worker.seen_at <= time.time() - service.settings.lease_seconds:
        return "lost"
    return "suspended" if worker.suspended else "busy" if busy else "idle"

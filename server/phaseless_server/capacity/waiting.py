"""Why a job is not running, in a sentence."""

from collections.abc import Mapping, Sequence

from sqlalchemy import func, select
from sqlalchemy.orm import Session

from phaseless.results import ACTIVE
from phaseless_server.base.limits import readable_size
from phaseless_server.capacity.pool import alive, not_suspended
from phaseless_server.service import Service
from phaseless_server.tables.accounts import LOCAL_ACCOUNTS, User
from phaseless_server.tables.jobs import StoredJob
from phaseless_server.tables.tasks import Task, missing_estimators, out_of_hours
from phaseless_server.tables.workers import Worker

_MOST_LISTED = 5


class _Pool:
    """What the reasons of all jobs on a page have in common."""

    def __init__(self, service: Service, session: Session) -> None:
        serving, deaf = (alive(service), not_suspended()), Worker.broker_trouble.is_not(None)
        groups = select(Worker.device, func.max(Worker.largest_task_bytes), deaf).group_by(
            Worker.device, deaf
        )
        #: A device, the largest task that its workers take, and whether those are without the broker.
        self.largest = session.execute(groups.where(*serving)).all()
        self.one_without_broker = session.scalar(select(Worker).where(*serving, deaf).limit(1))
        self.left_over = () if service.embedded else left_over(service, session)


def reasons(
    service: Service, session: Session, jobs: Sequence[StoredJob], owners: Mapping[int, User]
) -> dict[int, str]:
    """By job number, for those of these unfinished jobs that make no progress."""
    if not jobs:
        return {}
    if service.store.trouble:
        sentence = f"The server's file store cannot be written ({service.store.trouble})."
        return {job.number: sentence for job in jobs}
    return _of_the_queue(service, session, jobs, owners) | {
        job.number: f"The server's file store has no room for this job's files ({cause})."
        for job in jobs
        if (cause := service.store.jobs_without_room.get(job.number))
    }


def _of_the_queue(
    service: Service, session: Session, jobs: Sequence[StoredJob], owners: Mapping[int, User]
) -> dict[int, str]:
    these = Task.job_number.in_([job.number for job in jobs])
    running = set(session.scalars(select(Task.job_number).where(these, Task.state == "running")))
    if not (stalled := {job.number: job for job in jobs if job.number not in running}):
        return {}
    ready = select(Task).where(Task.job_number.in_(stalled), Task.state == "ready").order_by(Task.attempts)
    tasks = {task.job_number: task for task in session.scalars(ready)}
    pool = _Pool(service, session)
    held = [number for number, job in stalled.items() if job.held]
    return dict.fromkeys(held, "It waits for the other members of its study to be prepared.") | {
        number: _reason(service, session, stalled[number], task, owners[task.owner_id], pool)
        for number, task in tasks.items()
    }


def _reason(service: Service, session: Session, job: StoredJob, task: Task, owner: User, pool: _Pool) -> str:
    groups = [group for group in pool.largest if task.device in ("any", group.device)]
    memories = [memory for _, memory, _ in groups]
    kind = "worker" if task.device == "any" else f"{task.device.upper()} worker"
    if service.embedded and not memories and service.machine.cores:
        return "The workers are starting."
    if service.embedded and not memories:
        return f"No service is running it. `phaseless watch {job.id}` goes on with it."
    if out_of_hours(session, owner):
        return f"The quota of {owner.max_core_hours:g} core-hours is used up."
    if not memories:
        purpose = " to prepare it" if task.prepares and pool.largest else ""
        return f"No {kind} is connected and in service{purpose}."
    if task.memory_bytes > max(memories):
        need, most = readable_size(task.memory_bytes), readable_size(max(memories))
        return f"It needs {need} of memory, and the largest {kind} has {most}."
    if task.estimators:
        lists = session.scalars(select(Worker.estimators).where(alive(service), not_suspended()))
        if missing := min(
            (missing_estimators(task.estimators, installed) for installed in lists), key=len, default=[]
        ):
            return f"No connected worker has the estimator {missing[0]!r}."
    if owner.max_cores is not None:
        in_use = select(func.sum(Task.lease_threads)).where(
            Task.state == "running", Task.owner_id == owner.id
        )
        if (session.scalar(in_use) or 0) >= owner.max_cores:
            return f"The quota of {owner.max_cores} cores at a time is in use."
    if not service.broker.reachable:
        return "The server cannot reach the broker that wakes the workers."
    wakeable = any(memory >= task.memory_bytes and not deaf for _, memory, deaf in groups)
    if not wakeable and (worker := pool.one_without_broker):
        return f"The worker {worker.name} {without_broker(service, worker)}"
    if task.last_error:
        return f"It will be tried again. Attempt {task.attempts} failed {task.last_error}"
    turn = f"It waits for its turn on a {kind}."
    if pool.left_over and job.id not in pool.left_over:
        return f"{turn} Jobs that `phaseless run` left unfinished are running too: {listed(pool.left_over)}."
    return turn


def without_broker(service: Service, worker: Worker) -> str:
    """The rest of a sentence about this worker."""
    period = service.settings.heartbeat_seconds
    return (
        f"cannot reach the broker ({worker.broker_trouble}), so it looks for work only every {period:.2g} s."
    )


def left_over(service: Service, session: Session) -> Sequence[str]:
    """The ids of the unfinished jobs that the embedded service left before this server started."""
    earlier = (StoredJob.status.in_(ACTIVE), StoredJob.created_at < service.started_at)
    of_embedded = select(StoredJob.id).join(User).where(User.name == LOCAL_ACCOUNTS["admin"], *earlier)
    return session.scalars(of_embedded.order_by(StoredJob.number)).all()


def listed(ids: Sequence[str]) -> str:
    more = f" and {len(ids) - _MOST_LISTED} more" if len(ids) > _MOST_LISTED else ""
    return ", ".join(ids[:_MOST_LISTED]) + more

"""Finding a job on a user's behalf, and what its owner can do to it."""

from sqlalchemy.orm import Session

from phaseless.errors import InputError
from phaseless.spec import Extension
from phaseless_server.base.problems import Refusal
from phaseless_server.capacity import shares
from phaseless_server.jobs import lifecycle, submission
from phaseless_server.service import Service
from phaseless_server.tables.accounts import User
from phaseless_server.tables.jobs import StoredJob, lock_job


def find(service: Service, session: Session, user: User, job_id: str) -> StoredJob:
    """A job that the user may read."""
    job = StoredJob.find(session, user, job_id)
    service.attend([job.id])
    return job


def find_own(service: Service, session: Session, user: User, job_id: str) -> StoredJob:
    return find(service, session, user, job_id).changeable_by(user)


# Each of the following takes a job of its own `write` transaction, and locks it.


def cancel(service: Service, session: Session, job: StoredJob) -> None:
    """Stops a job and keeps what it has. One that has ended stays as it is."""
    lock_job(session, job.number)
    if not job.ended:
        lifecycle.end(service, session, job, "cancelled")
        service.nudge(session, "assess")


def extend(service: Service, session: Session, job: StoredJob, extension: Extension) -> None:
    """Goes on from the checkpoints. A new target or block count replaces both of the old ones."""
    lock_job(session, job.number)
    if job.status == "failed":
        raise Refusal(409, "This job failed. Retry it instead.")
    changes: dict[str, object] = {}
    if extension.target_error or extension.blocks:
        changes = {"sampling.target_error": extension.target_error, "sampling.blocks": extension.blocks}
    if extension.max_core_hours:
        changes["resources.max_core_hours"] = extension.max_core_hours
    if not changes and job.status == "done":
        raise InputError("The job is done. Give a smaller target_error, more blocks or more max_core_hours.")
    streams = [task for task in lifecycle.tasks_of(session, job).values() if task.stream >= 0]
    if extension.blocks and extension.blocks < (fewest := min((task.blocks for task in streams), default=0)):
        raise InputError(f"is the total for each stream, and each has {fewest} already", "blocks")
    job.write_spec(job.read_spec().updated(changes))
    if job.over_budget:
        raise InputError(f"must be above the {job.core_seconds / 3600:.3g} already spent", "max_core_hours")
    if job.ended:
        submission.check_quota(session, job.owner_id)
        lifecycle.start(service, session, job)
        return
    for task in streams if job.prepared else ():
        if task.state == "idle" and task.has_work(job):
            task.requeue()
    job.due = job.blocks > 0
    job.revision += 1


def retry(service: Service, session: Session, job: StoredJob) -> None:
    """Gives a failed job a new set of attempts, from its checkpoints."""
    lock_job(session, job.number)
    if job.status != "failed":
        raise Refusal(409, f"Only a failed job can be retried, and this one is {job.status}.")
    submission.check_quota(session, job.owner_id)
    lifecycle.start(service, session, job)


def release(service: Service, session: Session, job: StoredJob, timestep: float | None = None) -> None:
    """Lets a held job sample, at this time step."""
    lock_job(session, job.number)
    if not job.held:
        return
    job.held = False
    if timestep is not None:
        job.write_spec(job.read_spec().updated({"sampling.timestep": timestep}))
    if job.prepared and not job.ended:
        shares.join(session, job.owner_id)
        lifecycle.begin_sampling(service, session, job)


def share(service: Service, session: Session, job: StoredJob, shared: bool) -> None:
    lock_job(session, job.number)
    job.shared = shared
    job.write_spec(job.read_spec().updated({"shared": shared}))
    job.revision += 1


def delete(service: Service, session: Session, job: StoredJob) -> None:
    """Removes a job with its blocks and checkpoints. Its leases become void, so its workers stop."""
    lock_job(session, job.number)
    for task in lifecycle.tasks_of(session, job).values():
        if task.state == "running":
            shares.charge(session, task)
        task.keep_checkpoints(service.store, session, [])
    session.flush()
    session.delete(job)

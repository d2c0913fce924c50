from collections.abc import Iterable
from functools import partial
from typing import Any

from sqlalchemy import BigInteger, ForeignKey, Index, UniqueConstraint, func, select
from sqlalchemy.orm import Mapped, Session, mapped_column

from phaseless_server.base.database import Base, after_commit
from phaseless_server.base.store import Store
from phaseless_server.tables.accounts import User
from phaseless_server.tables.jobs import StoredJob

#: The `stream` of the task that prepares a job's input.
PREPARE = -1


def preparing(fragment: int) -> int:
    """The `stream` of the task that prepares this fragment."""
    return PREPARE - 1 - fragment


def missing_estimators(needed: str, installed: Iterable[str]) -> list[str]:
    """Of a task's `estimators`, those that a worker lacks."""
    return sorted(set(needed.splitlines()).difference(installed))


class Task(Base):
    """A preparation or a stream of a job: `ready` for a worker, `running` under a lease, or `idle`."""

    __tablename__ = "tasks"
    __table_args__ = (
        UniqueConstraint("job_number", "stream"),
        Index(None, "state", "owner_id"),
        {"sqlite_autoincrement": True},
    )

    id: Mapped[int] = mapped_column(primary_key=True)
    job_number: Mapped[int] = mapped_column(ForeignKey("jobs.number", ondelete="CASCADE"))
    owner_id: Mapped[int] = mapped_column(ForeignKey("users.id"))
    stream: Mapped[int]
    state: Mapped[str]
    device: Mapped[str]
    threads: Mapped[int]
    memory_bytes: Mapped[int] = mapped_column(BigInteger)
    #: The estimators that its worker must have, one a line.
    estimators: Mapped[str] = mapped_column(default="")
    priority: Mapped[int]
    #: The time it has had, and the order of magnitude of that, by which a user's short jobs pass long ones.
    seconds: Mapped[float] = mapped_column(default=0.0)
    tier: Mapped[int] = mapped_column(default=0)

    blocks: Mapped[int] = mapped_column(default=0)
    #: `Checkpoint`s, newest first.
    checkpoints: Mapped[list[Any]] = mapped_column(default=list)
    #: The checksum of a prepared input that is uploaded and not yet announced.
    output: Mapped[str | None]
    #: For a fragment's task, the checksum of the prepared input that it reads.
    input: Mapped[str | None]
    #: The blocks after which a fragment's stream waits until more are wanted.
    allowance: Mapped[int | None]

    #: The fencing token. Every write by a worker must quote it, and each claim draws a new one.
    lease: Mapped[str | None] = mapped_column(unique=True)
    worker_id: Mapped[str | None] = mapped_column(index=True)
    slot: Mapped[int | None]
    lease_threads: Mapped[int] = mapped_column(default=0)
    lease_seconds: Mapped[float] = mapped_column(default=0.0)
    expires_at: Mapped[float | None]

    #: The failures since the last checkpoint, the workers they were on, and the latest one's cause.
    attempts: Mapped[int] = mapped_column(default=0)
    failed_on: Mapped[list[Any]] = mapped_column(default=list)
    last_error: Mapped[str | None]
    not_before: Mapped[float] = mapped_column(default=0.0)

    @property
    def prepares(self) -> bool:
        return self.stream <= PREPARE

    @property
    def fragment(self) -> int | None:
        """The one that it prepares."""
        return PREPARE - 1 - self.stream if self.stream < PREPARE else None

    def last_block(self, job: StoredJob) -> int | None:
        """The count at which a stream stops, if there is one."""
        return min(filter(None, (job.block_limit, self.allowance)), default=None)

    def has_work(self, job: StoredJob) -> bool:
        return self.prepares or (last := self.last_block(job)) is None or self.blocks < last

    def requeue(self) -> None:
        """Queues the task with a clean record. One that is still finishing a slice goes on by itself."""
        self.forget_failures()
        if self.state != "running":
            self.state = "ready"

    def forget_failures(self) -> None:
        self.attempts, self.failed_on, self.last_error, self.not_before = 0, [], None, 0.0

    def keep_checkpoints(self, store: Store, session: Session, keep: list[dict[str, Any]]) -> None:
        """Replaces the checkpoints. The files of the others are deleted after the commit."""
        dropped = {each["digest"] for each in self.checkpoints} - {each["digest"] for each in keep}
        after_commit(session, partial(store.discard, [store.path(digest, self.id) for digest in dropped]))
        self.checkpoints = keep


def core_seconds_used(session: Session, user: User) -> float:
    """Up to the last report of each running task."""
    running = select(func.sum(Task.lease_seconds * Task.lease_threads)).filter_by(
        state="running", owner_id=user.id
    )
    return user.core_seconds + (session.scalar(running) or 0.0)


def out_of_hours(session: Session, user: User) -> bool:
    return user.max_core_hours is not None and core_seconds_used(session, user) >= 3600 * user.max_core_hours

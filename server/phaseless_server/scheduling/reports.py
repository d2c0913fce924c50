"""Taking in workers' reports. Those that come close together share a transaction, which is most of their cost."""

import asyncio
import math
import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from anyio import to_thread
from sqlalchemy import bindparam, select
from sqlalchemy.orm import Session, defer

from phaseless._work import BRISK_SECONDS, LeaseReport, Orders
from phaseless_server.base.problems import Refusal, storable
from phaseless_server.jobs import blocks
from phaseless_server.scheduling import leases
from phaseless_server.service import Service
from phaseless_server.tables.accounts import User
from phaseless_server.tables.jobs import StoredJob
from phaseless_server.tables.tasks import Task, out_of_hours
from phaseless_server.tables.workers import Worker

# Once reports have had to queue, the next are left to gather for this long.
_GATHER_SECONDS = 0.1
# A stream that nobody follows may pause between reports for this share of its age, and at most for so many seconds.
_PAUSE_SHARE, _LONGEST_PAUSE_SECONDS = 0.03, 4.0
# A young one reports sooner, after this share of its age, so that a short job does not run far past its target.
_BRISK_SHARE, _SHORTEST_PAUSE_SECONDS = 0.15, 0.05

_LARGE_COLUMNS = (
    StoredJob.spec,
    StoredJob.size,
    StoredJob.preparation,
    StoredJob.result,
    StoredJob.warnings,
    StoredJob.provenance,
    StoredJob.traceback,
)
_UNDER_LEASES = Task.lease.in_(bindparam("leases"))
# A transaction that holds several jobs must never wait for one, or it could deadlock.
_FREE_JOBS = (
    select(StoredJob)
    .where(StoredJob.number.in_(select(Task.job_number).where(_UNDER_LEASES)))
    .with_for_update(skip_locked=True)
    .options(*map(defer, _LARGE_COLUMNS))
)
_TASKS = select(Task, Worker.account_id).where(_UNDER_LEASES, Worker.id == Task.worker_id)
_WITH_QUOTA = select(User).where(User.id.in_(bindparam("owners")), User.max_core_hours.is_not(None))


class _Waiting(NamedTuple):
    account: User
    lease: str
    news: LeaseReport
    answer: "asyncio.Future[Orders | None]"


class Inbox:
    def __init__(self, service: Service, is_followed: Callable[[int], bool]) -> None:
        self._service, self._is_followed = service, is_followed
        self._waiting: list[_Waiting] = []
        self._emptying: asyncio.Task[None] | None = None

    async def deliver(self, account: User, lease: str, news: LeaseReport) -> Orders:
        """Renews the lease and stores its new blocks."""
        mine = _Waiting(account, lease, news, asyncio.get_running_loop().create_future())
        self._waiting.append(mine)
        if self._emptying is None or self._emptying.done():
            self._emptying = asyncio.create_task(self._empty())
        return await asyncio.shield(mine.answer) or await to_thread.run_sync(self._alone, mine)

    async def _empty(self) -> None:
        while self._waiting:
            batch, self._waiting = self._waiting, []
            answers: Sequence[Orders | None]
            try:
                answers = await to_thread.run_sync(self._together, batch)
            except Exception:  # Each is then tried alone, which gives the error to the one that caused it.
                answers = [None] * len(batch)
            for each, answer in zip(batch, answers, strict=True):
                each.answer.set_result(answer)
            if len(batch) > 1 or self._waiting:
                await asyncio.sleep(_GATHER_SECONDS)

    def _together(self, batch: list[_Waiting]) -> list[Orders | None]:
        """None for a report whose job is locked or whose lease is void."""
        named = {"leases": [each.lease for each in batch]}
        with self._service.db.append() as session:
            jobs = {job.number: job for job in session.scalars(_FREE_JOBS, named)}
            held = {
                (account, task.lease): leases.Held(jobs[task.job_number], task)
                for task, account in session.execute(_TASKS, named)
                if task.job_number in jobs
            }
            found = [(held.get((each.account.id, each.lease)), each.news) for each in batch]
            return self._answer(session, found)

    def _alone(self, report: _Waiting) -> Orders:
        with self._service.db.append() as session:
            (orders,) = self._answer(
                session, [(leases.hold(session, report.account, report.lease), report.news)]
            )
        assert orders is not None
        return orders

    def _answer(
        self, session: Session, reports: Sequence[tuple[leases.Held | None, LeaseReport]]
    ) -> list[Orders | None]:
        rows: list[dict[str, Any]] = []
        for held, news in reports:
            if held:
                _apply(self._service, session, held, news, rows)
        blocks.store(session, rows)
        owners = {"owners": list({held.task.owner_id for held, _ in reports if held})}
        spent = {
            user.id for user in session.scalars(_WITH_QUOTA, owners).all() if out_of_hours(session, user)
        }
        return [held and self._orders(held, held.task.owner_id in spent) for held, _ in reports]

    def _orders(self, held: leases.Held, quota_spent: bool) -> Orders:
        return Orders(
            stop=quota_spent or held.job.ended or not held.task.has_work(held.job), pause=self._pause(held)
        )

    def _pause(self, held: leases.Held) -> float:
        """A server with workers of its own takes each report's time from them, so it asks for fewer.

        One without may be one of several, and cannot know of the others' followers.
        """
        job, task = held
        if not self._service.machine.cores:
            return BRISK_SECONDS
        age = task.seconds + task.lease_seconds
        brisk = min(BRISK_SECONDS, max(_SHORTEST_PAUSE_SECONDS, _BRISK_SHARE * age))
        if self._is_followed(job.number):
            return brisk
        longest = min(_LONGEST_PAUSE_SECONDS, self._service.settings.heartbeat_seconds)
        return max(brisk, min(_PAUSE_SHARE * age, longest))


def _apply(
    service: Service, session: Session, held: leases.Held, news: LeaseReport, rows: list[dict[str, Any]]
) -> None:
    """Adds the new blocks to `rows`, for the caller to store."""
    job, task = held
    task.expires_at = time.time() + service.settings.lease_seconds
    leases.count_time(job, task, news.seconds)
    if news.blocks and task.prepares:
        raise Refusal(422, "A preparation has no blocks.", "blocks")
    if news.progress and not job.ended:
        # Fragments are prepared side by side, so the fraction is then that of their number.
        fraction = news.progress.fraction if task.fragment is None else (job.progress or {}).get("fraction")
        known = fraction is not None and math.isfinite(fraction)
        job.progress = {
            "message": storable(news.progress.message, 500),
            "fraction": fraction if known else None,
        }
        job.revision += 1
    if news.blocks and job.progress:  # The stream has compiled its kernels.
        job.progress = None
    if news.provenance:
        job.provenance = _merged(job.provenance, news.provenance)
    rows += blocks.admit(job, task, news.blocks)
    if not job.ended and (job.blocks >= job.assess_at or job.over_budget or not task.has_work(job)):
        job.due = True
        service.nudge(session, "assess")


def _merged(known: dict[str, str], new: dict[str, str]) -> dict[str, str]:
    """Lists every value of a key where a job's workers differ."""
    merged = dict(known)
    for key, value in new.items():
        values = merged[key].split("; ") if key in merged else []
        merged[key] = storable("; ".join(dict.fromkeys([*values, *value.split("; ")])), 1000)
    return merged

"""Jobs as the API returns them."""

from collections.abc import Sequence
from datetime import UTC, datetime
from typing import Any

from sqlalchemy import bindparam, select
from sqlalchemy.orm import Session

from phaseless.results import JobInfo, with_truncation
from phaseless_server.capacity import admission, waiting
from phaseless_server.service import Service
from phaseless_server.tables.accounts import User
from phaseless_server.tables.jobs import StoredJob

_USERS = select(User).where(User.id.in_(bindparam("ids")))


def describe(service: Service, session: Session, job: StoredJob, traceback: bool = False) -> JobInfo:
    (info,) = describe_all(service, session, [job])
    return info.model_copy(update={"traceback": job.traceback}) if traceback else info


def describe_all(service: Service, session: Session, jobs: Sequence[StoredJob]) -> list[JobInfo]:
    users = session.scalars(_USERS, {"ids": list({job.owner_id for job in jobs})})
    owners = {user.id: user for user in users}
    unfinished = [job for job in jobs if not job.ended]
    reasons = waiting.reasons(service, session, unfinished, owners)
    cores = admission.cores(service, session) if unfinished else 1
    return [_info(job, owners[job.owner_id], reasons.get(job.number), cores) for job in jobs]


def moment(seconds: float | None) -> datetime | None:
    return None if seconds is None else datetime.fromtimestamp(seconds, UTC)


def _info(job: StoredJob, owner: User, reason: str | None, cores: int) -> JobInfo:
    known: dict[str, Any] = {"system": job.size["system"]} | (job.preparation or {}) | job.result
    known["bias"] = with_truncation(known.get("bias"), known.get("virtual_correction"))
    copied = ("id", "name", "status", "blocks", "progress", "failure", "core_seconds")
    return JobInfo.model_validate(
        known
        | {field: getattr(job, field) for field in copied}
        | {field: moment(getattr(job, field)) for field in ("created_at", "started_at", "finished_at")}
        | {"warnings": _warnings(job, cores), "waiting": reason, "owner": owner.name}
        | {"study": job.study_id, "provenance": job.provenance | {"core_seconds": job.core_seconds}}
        | {"spec": job.read_spec()}
    )


def _warnings(job: StoredJob, cores: int) -> list[str]:
    preparation = job.preparation or {}
    found = [
        *job.warnings,
        *preparation.get("warnings", ()),
        # A prepared input serves jobs that state their multiplicity, and jobs that leave it to the default.
        preparation.get("default_multiplicity_warning") if job.size.get("default_multiplicity") else None,
        *job.result.get("warnings", ()),
        job.shortfall,
        admission.out_of_reach(job, cores),
    ]
    return list(dict.fromkeys(filter(None, found)))

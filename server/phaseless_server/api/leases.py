"""The routes of a worker that holds a lease."""

from typing import Annotated

from anyio import to_thread
from fastapi import APIRouter, Path, Query, Request
from fastapi.responses import FileResponse
from pydantic import ValidationError
from sqlalchemy.orm import Session

from phaseless._work import Checkpoint, LeaseReport, Orders, Release
from phaseless_server.accounts.access import SteadyWorker, WorkerAccount
from phaseless_server.api.files import RAW_BODY
from phaseless_server.base.limits import allow_body, declared_size
from phaseless_server.base.problems import Refusal
from phaseless_server.base.store import DIGEST
from phaseless_server.files.uploads import download
from phaseless_server.scheduling import leases
from phaseless_server.scheduling.reports import Inbox
from phaseless_server.service import Service, TheService
from phaseless_server.tables.accounts import User
from phaseless_server.tables.tasks import Task

router = APIRouter(prefix="/v1/leases/{lease_id}", tags=["work"])

_MOST_REPORT_BYTES = 2**29
_QUICK_BYTES = 2**16  # parsed sooner than a thread is woken

LeaseId = Annotated[str, Path(pattern="^[0-9a-f]{32}$")]
Digest = Annotated[str, Query(pattern=f"^{DIGEST}$")]


@router.post("/report", openapi_extra={"requestBody": {"content": {"application/json": {"schema": {}}}}})
async def report(account: SteadyWorker, lease_id: LeaseId, request: Request) -> Orders:
    """The lease's heartbeat, with its new blocks."""
    # Read only once the caller is known to be a worker, since one block may hold large density matrices.
    allow_body(request.scope, _MOST_REPORT_BYTES, "The report")
    body, parse = await request.body(), LeaseReport.model_validate_json
    try:
        news = parse(body) if len(body) < _QUICK_BYTES else await to_thread.run_sync(parse, body)
    except ValidationError as error:
        raise Refusal(422, f"This is not a report: {error.errors()[0]['msg']}.", "body") from None
    inbox: Inbox = request.app.state.inbox
    return await inbox.deliver(account, lease_id, news)


@router.get("/files/{digest}", response_class=FileResponse)
def read_input(
    service: TheService,
    account: WorkerAccount,
    lease_id: LeaseId,
    digest: Annotated[str, Path(pattern=f"^{DIGEST}$")],
) -> FileResponse:
    with service.db.append() as session:
        path = leases.readable_path(service, session, leases.hold(session, account, lease_id), digest)
    return download(path, digest)


@router.put("/checkpoint", status_code=204, openapi_extra=RAW_BODY)
async def save_checkpoint(
    service: TheService,
    account: WorkerAccount,
    lease_id: LeaseId,
    request: Request,
    sha256: Digest,
    blocks: Annotated[int, Query(ge=0)],
    base: str | None = None,
) -> None:
    def record(session: Session) -> None:
        held = leases.hold(session, account, lease_id)
        leases.add_checkpoint(service, session, held, Checkpoint(digest=sha256, blocks=blocks), base)

    task = await _admit(service, account, lease_id, request)
    await _store(service, request, sha256, task.job_number, task.id)
    await service.db.write_in_turn(record)


@router.put("/prepared", status_code=204, openapi_extra=RAW_BODY)
async def save_prepared(
    service: TheService, account: WorkerAccount, lease_id: LeaseId, request: Request, sha256: Digest
) -> None:
    def record() -> None:
        with service.db.append() as session:
            leases.hold(session, account, lease_id).task.output = sha256

    task = await _admit(service, account, lease_id, request)
    if not task.prepares:
        raise Refusal(422, "This lease is for a stream, not a preparation.")
    await _store(service, request, sha256, task.job_number)
    await to_thread.run_sync(record)


@router.post("/release", status_code=204)
async def release(service: TheService, account: WorkerAccount, lease_id: LeaseId, ending: Release) -> None:
    await service.db.write_in_turn(
        lambda session: leases.release(service, session, leases.hold(session, account, lease_id), ending)
    )


async def _store(service: Service, request: Request, digest: str, job: int, task: int | None = None) -> None:
    size = declared_size(request.scope)
    await service.store.receive(request.stream(), size=size, expected=digest, job=job, task=task)


async def _admit(service: Service, account: User, lease_id: str, request: Request) -> Task:
    """Checks the lease before its file is taken. That file is as large as the job makes it."""

    def find() -> Task:
        with service.db.append() as session:
            return leases.hold(session, account, lease_id).task

    task = await to_thread.run_sync(find)
    allow_body(request.scope, float("inf"), "The file")
    return task

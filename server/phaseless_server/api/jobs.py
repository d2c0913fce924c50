from typing import Annotated

from fastapi import APIRouter, Header, Query, Request, Response
from fastapi.responses import FileResponse, StreamingResponse
from pydantic import BaseModel, ConfigDict, StrictBool
from sqlalchemy import ColumnElement, select

from phaseless import citation
from phaseless.results import BlockPage, JobInfo, JobPage, SizeEstimate, Status
from phaseless.spec import Extension, JobSpec
from phaseless_server.accounts import users
from phaseless_server.accounts.access import Bearer, Person, identify
from phaseless_server.api.released_client import JobRoute
from phaseless_server.base.problems import Refusal, explained
from phaseless_server.files.uploads import download
from phaseless_server.jobs import assessment, blocks, control, fragments, submission, views
from phaseless_server.jobs.events import JobWatcher
from phaseless_server.service import Service, TheService
from phaseless_server.tables.jobs import StoredJob
from phaseless_server.tables.studies import StoredStudy
from phaseless_server.tables.submissions import folded

router = APIRouter(prefix="/v1", tags=["jobs"], route_class=JobRoute)

Spec = Annotated[JobSpec, explained(JobSpec)]
Filter = Annotated[str | None, Query(max_length=200, pattern=r"^[^\x00]*$")]
Cursor = Annotated[int, Query(ge=0, lt=2**31)]


class Sharing(BaseModel):
    model_config = ConfigDict(extra="forbid")

    shared: StrictBool


@router.post("/jobs", status_code=201)
def submit_job(
    service: TheService,
    user: Person,
    spec: Spec,
    response: Response,
    idempotency_key: Annotated[str | None, Header(min_length=1, max_length=200)] = None,
) -> JobInfo:
    job = submission.submit(service, user, spec, idempotency_key)
    response.headers["Location"] = f"/v1/jobs/{job.id}"
    return read_job(service, user, job.id)


@router.post("/estimate")
def estimate_job(service: TheService, user: Person, spec: Spec) -> SizeEstimate:
    """Checks a spec and gives its size, memory and rough time, without submitting it."""
    return submission.check(service, user, spec).size


@router.get("/jobs")
def list_jobs(
    service: TheService,
    user: Person,
    status: Annotated[list[Status] | None, Query()] = None,
    name: Filter = None,
    study: Filter = None,
    owner: Filter = None,
    after: Cursor = 0,
    limit: Annotated[int, Query(ge=1, le=1000)] = 50,
) -> JobPage:
    with service.db.read() as session:
        conditions: list[ColumnElement[bool]] = []
        if study:
            studies = select(StoredStudy.id).where(StoredStudy.called(study), StoredStudy.visible_to(user))
            conditions.append(StoredJob.study_id.in_(studies) | (StoredJob.study_id == study))
        if owner:
            owners = [each.id for each in users.listed(session) if folded(each.name) == folded(owner)]
            conditions.append(StoredJob.owner_id.in_(owners))
        jobs, following = StoredJob.page(
            session, user, *conditions, status=status, name=name, after=after, limit=limit
        )
        return JobPage(items=views.describe_all(service, session, jobs), next=following)


@router.get("/jobs/{job_id}")
def read_job(service: TheService, user: Person, job_id: str, traceback: bool = False) -> JobInfo:
    with service.db.read() as session:
        return views.describe(service, session, control.find(service, session, user, job_id), traceback)


@router.patch("/jobs/{job_id}")
def share_job(service: TheService, user: Person, job_id: str, sharing: Sharing) -> JobInfo:
    """Lets the whole group read a job, or makes it private again."""
    with service.db.write() as session:
        control.share(service, session, control.find_own(service, session, user, job_id), sharing.shared)
    return read_job(service, user, job_id)


@router.delete("/jobs/{job_id}", status_code=204)
def delete_job(service: TheService, user: Person, job_id: str) -> None:
    with service.db.write() as session:
        job = control.find_own(service, session, user, job_id)
        if job.study_id is not None:
            raise Refusal(409, f"This job is part of study {job.study_id}. Delete the study instead.")
        control.delete(service, session, job)


@router.post("/jobs/{job_id}/cancel")
def cancel_job(service: TheService, user: Person, job_id: str) -> JobInfo:
    with service.db.write() as session:
        job = control.find_own(service, session, user, job_id)
        control.cancel(service, session, job)
    if job.due:
        assessment.assess(service, job.number)
    return read_job(service, user, job_id)


@router.post("/jobs/{job_id}/extend")
def extend_job(
    service: TheService,
    user: Person,
    job_id: str,
    extension: Annotated[Extension, explained(Extension)] = Extension(),  # noqa: B008
) -> JobInfo:
    with service.db.write() as session:
        control.extend(service, session, control.find_own(service, session, user, job_id), extension)
    return read_job(service, user, job_id)


@router.post("/jobs/{job_id}/retry")
def retry_job(service: TheService, user: Person, job_id: str) -> JobInfo:
    with service.db.write() as session:
        control.retry(service, session, control.find_own(service, session, user, job_id))
    return read_job(service, user, job_id)


@router.get("/jobs/{job_id}/blocks", response_model=BlockPage)
def read_blocks(
    service: TheService,
    user: Person,
    job_id: str,
    after: Cursor = 0,
    limit: Annotated[int, Query(ge=1, le=10_000)] = 5000,
) -> Response:
    with service.db.read() as session:
        job = control.find(service, session, user, job_id)
        found = blocks.page(session, job.number, after, min(job.blocks, after + limit))
    page = f'{{"items":[{",".join(found)}],"next":"{after + len(found)}"}}'
    return Response(page, media_type="application/json")


@router.get("/jobs/{job_id}/events", response_class=StreamingResponse)
def follow_job(
    service: TheService,
    user: Person,
    bearer: Bearer,
    request: Request,
    job_id: str,
    after: Cursor = 0,
    last_event_id: Annotated[int | None, Header(ge=0, lt=2**31)] = None,
) -> StreamingResponse:
    """Server-sent `block` and `job` events, until the job ends."""
    assert bearer is not None
    start = after if last_event_id is None else last_event_id
    return event_stream(service, request, bearer.credentials, job_id, start)


@router.get("/jobs/{job_id}/citation")
def cite_job(service: TheService, user: Person, job_id: str) -> citation.Citation:
    """A methods paragraph for a paper, and its BibTeX."""
    job = read_job(service, user, job_id)
    if job.energy is None:
        raise Refusal(409, f"The job has no energy to describe: its status is {job.status}.")
    return citation.of_job(job)


@router.get("/jobs/{job_id}/prepared", response_class=FileResponse)
def download_prepared(service: TheService, user: Person, job_id: str) -> FileResponse:
    """The Hamiltonian and the trial, as HDF5."""
    with service.db.read() as session:
        job = control.find(service, session, user, job_id)
    if job.prepared is None:
        raise Refusal(409, f"The job has no prepared input: it is {job.status}.")
    if fragments.listed(job):
        raise Refusal(409, "A job of local fragments has no Hamiltonian and no trial of the whole molecule.")
    return download(service.store.path(job.prepared), f"{job.id}.h5")


def event_stream(
    service: Service, request: Request, token: str, job_id: str, after: int
) -> StreamingResponse:
    """A job's events, for as long as the token may read them."""

    def find_number() -> int:
        user = identify(service, request, token)
        with service.db.read() as session:
            return control.find(service, session, user, job_id).number

    watcher: JobWatcher = request.app.state.watcher
    headers = {"Cache-Control": "no-store", "X-Accel-Buffering": "no"}
    return StreamingResponse(
        watcher.follow(find_number(), after, find_number), 200, headers, "text/event-stream"
    )

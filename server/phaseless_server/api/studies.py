from typing import Annotated

from fastapi import APIRouter, Depends, Header, Query, Response

from phaseless import citation
from phaseless.results import Status
from phaseless.studies.results import StudyEstimate, StudyInfo, StudyPage
from phaseless.studies.spec import DERIVATIVES, StudyExtension, StudySpec
from phaseless_server.accounts.access import Person
from phaseless_server.api.jobs import Cursor, Filter, Sharing
from phaseless_server.api.released_client import is_released_client
from phaseless_server.base.problems import Refusal, explained
from phaseless_server.jobs import views as job_views
from phaseless_server.service import TheService
from phaseless_server.studies import control, submission, views
from phaseless_server.tables.studies import StoredStudy

router = APIRouter(prefix="/v1/studies", tags=["studies"])

Spec = Annotated[StudySpec, explained(StudySpec)]


@router.post("", status_code=201)
def submit_study(
    service: TheService,
    user: Person,
    spec: Spec,
    response: Response,
    idempotency_key: Annotated[str | None, Header(min_length=1, max_length=200)] = None,
) -> StudyInfo:
    study = submission.submit(service, user, spec, idempotency_key)
    response.headers["Location"] = f"/v1/studies/{study.id}"
    return read_study(service, user, study.id)


@router.post("/estimate")
def estimate_study(service: TheService, user: Person, spec: Spec) -> StudyEstimate:
    """Checks a spec and gives its members' sizes, memory and rough times, without submitting it."""
    return submission.estimate(service, user, spec)


@router.get("")
def list_studies(
    service: TheService,
    user: Person,
    status: Annotated[list[Status] | None, Query()] = None,
    name: Filter = None,
    after: Cursor = 0,
    limit: Annotated[int, Query(ge=1, le=100)] = 20,
    released: Annotated[bool, Depends(is_released_client)] = False,
) -> StudyPage:
    with service.db.read() as session:
        studies, following = StoredStudy.page(
            session, user, status=status, name=name, after=after, limit=limit
        )
        if released:  # it would refuse the whole page
            studies = [study for study in studies if study.spec["study"] not in DERIVATIVES]
        return StudyPage(items=[views.describe(service, session, study) for study in studies], next=following)


@router.get("/{study_id}")
def read_study(service: TheService, user: Person, study_id: str) -> StudyInfo:
    with service.db.read() as session:
        return views.describe(service, session, control.find(service, session, user, study_id))


@router.get("/{study_id}/citation")
def cite_study(service: TheService, user: Person, study_id: str) -> citation.Citation:
    """A methods paragraph for a paper, and its BibTeX."""
    with service.db.read() as session:
        stored = control.find(service, session, user, study_id)
        jobs = job_views.describe_all(service, session, control.members(session, stored))
        study = views.describe(service, session, stored)
    if not all(job.energy for job in jobs if job.spec.trial.is_sampled):
        raise Refusal(
            409, f"Some member of the study has no energy to describe: its status is {study.status}."
        )
    return citation.of_study(study, jobs)


@router.patch("/{study_id}")
def share_study(service: TheService, user: Person, study_id: str, sharing: Sharing) -> StudyInfo:
    """Lets the whole group read a study and its members, or makes them private again."""
    with service.db.write() as session:
        control.share(service, session, control.find_own(service, session, user, study_id), sharing.shared)
    return read_study(service, user, study_id)


@router.delete("/{study_id}", status_code=204)
def delete_study(service: TheService, user: Person, study_id: str) -> None:
    with service.db.write() as session:
        control.delete(service, session, control.find_own(service, session, user, study_id))


@router.post("/{study_id}/cancel")
def cancel_study(service: TheService, user: Person, study_id: str) -> StudyInfo:
    with service.db.write() as session:
        control.cancel(service, session, control.find_own(service, session, user, study_id))
    return read_study(service, user, study_id)


@router.post("/{study_id}/extend")
def extend_study(
    service: TheService,
    user: Person,
    study_id: str,
    extension: Annotated[StudyExtension, explained(StudyExtension)] = StudyExtension(),  # noqa: B008
) -> StudyInfo:
    with service.db.write() as session:
        control.extend(service, session, control.find_own(service, session, user, study_id), extension)
    return read_study(service, user, study_id)


@router.post("/{study_id}/retry")
def retry_study(service: TheService, user: Person, study_id: str) -> StudyInfo:
    with service.db.write() as session:
        control.retry(service, session, control.find_own(service, session, user, study_id))
    return read_study(service, user, study_id)

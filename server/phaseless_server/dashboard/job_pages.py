"""A job's page, its buttons and its downloads."""

import hashlib
from functools import partial

from fastapi import Request, Response

from phaseless.blocks import Blocks
from phaseless.display import jobs as display
from phaseless.export import tables
from phaseless_server.api import jobs as routes
from phaseless_server.dashboard import downloads, drawings, extensions, job_charts, runs, subjects
from phaseless_server.dashboard.actions import Action, Routes
from phaseless_server.dashboard.forms import Filled
from phaseless_server.dashboard.pages import go_to, page_router, render
from phaseless_server.dashboard.sign_ins import Posted, Visitor
from phaseless_server.jobs import blocks, control, views
from phaseless_server.service import Service, TheService
from phaseless_server.tables.accounts import User

# These stand at the top of the page.
_HEADLINES = ("computed", "energy", "corrected energy", "failure", "waiting", "progress", "core time")

router = page_router()


@router.get("/jobs/{job_id}")
def job_page(service: TheService, user: Visitor, request: Request, job_id: str, seen: str = "") -> Response:
    """Answers 204 to a page that is up to date, which spares the analysis."""
    return _page(service, user, request, job_id, Filled(extensions.JOB_CONTROLS), seen)


@router.post("/jobs/{job_id}/{action}")
def act_on_job(
    service: TheService, user: Visitor, request: Request, job_id: str, action: Action, data: Posted
) -> Response:
    form = Filled(extensions.JOB_CONTROLS, data)
    with form.checking():
        extend = partial(extensions.extend_job, form=form)
        behind = Routes(routes.cancel_job, routes.retry_job, routes.delete_job, routes.share_job, extend)
        behind.perform(action, service, user, job_id)
        if not form.remark:
            return go_to("jobs" if action == "delete" else f"jobs/{job_id}")
    return _page(service, user, request, job_id, form)


@router.get("/jobs/{job_id}/prepared.h5")
def download_job_input(service: TheService, user: Visitor, job_id: str) -> Response:
    return routes.download_prepared(service, user, job_id)


@router.get("/jobs/{job_id}/files/{name}")
def download_named_file(service: TheService, user: Visitor, job_id: str, name: str) -> Response:
    job = routes.read_job(service, user, job_id)
    return downloads.input_file(service, job.spec.files(), name, job.id)


@router.get("/jobs/{job_id}/{name}")
def download_job(service: TheService, user: Visitor, job_id: str, name: str) -> Response:
    with service.db.read() as session:
        job = control.find(service, session, user, job_id)
        info = views.describe(service, session, job)
        found = Blocks(blocks.public_blocks(session, job) if name.startswith("blocks") else (), info.spec)
    writers: downloads.Writers = {
        "blocks.csv": lambda path: tables.blocks_csv(path, found),
        "blocks.h5": lambda path: tables.blocks_hdf5(path, found, info),
        **downloads.of_result(info),
        **downloads.of_citation(partial(routes.cite_job, service, user, job_id)),
    }
    return downloads.attachment(writers, name, job.id)


def _page(
    service: Service, user: User, request: Request, job_id: str, form: Filled, seen: str = ""
) -> Response:
    with service.db.read() as session:
        job = control.find(service, session, user, job_id)
        info = views.describe(service, session, job, traceback=True)
        version = hashlib.sha256(f"{job.due} {info.model_dump_json()}".encode()).hexdigest()[:16]
        if version == seen:
            # Without a type, the browser would try the empty answer as XML, and report an error.
            return Response(status_code=204, media_type="text/html")
        try:
            charts = job_charts.charts(runs.read(session, job), info.spec, job.sampling_seconds)
        except Exception:
            # A job may have failed because its blocks cannot be analysed. Its page must still say so.
            if job.status != "failed":
                raise
            charts = []
    return render(
        request, "job", form.status,
        job=info, version=version, form=form, charts=charts, step=display.step(info),
        facts=[fact for fact in display.report(info).facts if fact[0] not in _HEADLINES],
        own=user.is_admin or job.owner_id == user.id, prepared=job.prepared is not None and not info.fragments,
        fragments=display.fragment_table(info),
        subject=subjects.of_job(service.store, info),
        drawings=drawings.draw_all(service.store, drawings.molecules_of(info.spec)),
        settled=job.ended and not job.due,
    )  # fmt: skip

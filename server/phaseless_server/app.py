"""The web application, and running it on a socket."""

import gc
import socket
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.metadata import version

import uvicorn
from fastapi import FastAPI

from phaseless.errors import PhaselessError
from phaseless_server.api import accounts, files, jobs, leases, operations, studies, workers
from phaseless_server.base import problems
from phaseless_server.base.limits import BodyLimit
from phaseless_server.dashboard import routes as dashboard
from phaseless_server.duties import on_duty
from phaseless_server.jobs.events import JobWatcher
from phaseless_server.operations import metrics
from phaseless_server.scheduling.reports import Inbox
from phaseless_server.service import Service

ROUTERS = (
    leases.router,
    jobs.router,
    studies.router,
    files.router,
    workers.router,
    accounts.router,
    operations.router,
    dashboard.router,
)


def create_app(service: Service) -> FastAPI:
    # FastAPI's own documentation pages load their scripts from the internet.
    app = FastAPI(
        title="Phaseless",
        version=version("phaseless"),
        docs_url=None,
        redoc_url=None,
        responses=problems.RESPONSES,
    )
    app.state.service = service
    app.state.watcher = JobWatcher(service)
    app.state.inbox = Inbox(service, app.state.watcher.is_followed)
    app.state.metrics = metrics.new_registry(service)
    app.add_middleware(BodyLimit, most=service.settings.max_request_bytes)
    app.add_middleware(metrics.RequestTimer, metrics=app.state.metrics)
    problems.install(app)
    for router in ROUTERS:
        app.include_router(router)
    return app


def tune_interpreter() -> None:
    """For a process that does nothing but serve, once it is serving."""
    # Otherwise each full collection walks all that was imported, and stops every request meanwhile.
    gc.freeze()
    gc.set_threshold(20_000)  # more objects than a page of jobs makes
    gc.enable()
    # After each query a request waits this long for a thread that is computing.
    sys.setswitchinterval(0.001)


@contextmanager
def serving(service: Service, listener: socket.socket, shared: bool = True) -> Iterator[None]:
    """Answers requests and does the duties, in threads, so that the caller decides when to stop.

    A server that is not `shared` stops after its only user, so it has no request to wait for.
    """
    # Connections inherit it. Without it each answer waits 40 ms for the acknowledgement of its own header.
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    config = uvicorn.Config(
        create_app(service),
        log_config=None,
        access_log=False,
        lifespan="off",
        ws="none",
        timeout_keep_alive=75,
        timeout_graceful_shutdown=5,
    )
    server = uvicorn.Server(config)
    thread = threading.Thread(target=server.run, args=([listener],), name="http", daemon=True)
    thread.start()
    try:
        while not server.started:
            if not thread.is_alive():
                raise PhaselessError("The web server did not start. The cause is in the log.")
            time.sleep(0.005)
        with on_duty(service):
            yield
    finally:
        server.should_exit = True
        if shared:
            thread.join()
        service.broker.close()
        service.db.close()

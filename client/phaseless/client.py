"""The way in: a connection to a server, or to the embedded service."""

import atexit
import os
import uuid
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, suppress
from functools import cache, partial
from http import HTTPStatus
from itertools import islice
from typing import Any, Self, overload

from phaseless import objects, submission
from phaseless._embedded import StartingService, launch, named_server
from phaseless.batch import Batch, Member, Refused
from phaseless.errors import InputError, NotFoundError, PhaselessError, ServerError
from phaseless.job import Job
from phaseless.results import JobInfo, JobPage, SizeEstimate, Status, WorkerInfo, WorkerPage
from phaseless.spec import JobSpec
from phaseless.studies.results import StudyEstimate, StudyInfo, StudyPage
from phaseless.studies.spec import StudySpec
from phaseless.study import Study
from phaseless.transport import Transport

Source = str | os.PathLike[str] | Mapping[str, Any]

_PAGE = 100
_PATIENCE_SECONDS = 600.0


class Client:
    """Submits jobs and studies, and finds them again.

    `url` and `token` default to PHASELESS_URL and PHASELESS_TOKEN. With no URL, the embedded service starts
    at the first request and runs until `close` or the end of the program. Once a server has answered, each
    request is tried again through an outage of up to `patience` seconds.
    """

    _workers: int | None = None
    _launched: StartingService | None = None

    def __init__(
        self, url: str | None = None, token: str | None = None, *, patience: float = _PATIENCE_SECONDS
    ) -> None:
        self._resources = ExitStack()
        self._connection: Transport | None = None
        self._closed = False
        if url := url or self._default_url():
            self._connect(url, token or os.environ.get("PHASELESS_TOKEN"), patience)

    @property
    def url(self) -> str:
        return self._transport.url

    @overload
    def submit(self, spec: list[Any] | Iterator[Any], /, **fields: Any) -> Batch: ...
    @overload
    def submit(self, spec: StudySpec, /, **fields: Any) -> Study: ...
    @overload
    def submit(self, spec: Source | None = None, /, *, study: str, **fields: Any) -> Study: ...
    @overload
    def submit(self, spec: JobSpec | None = None, /, **fields: Any) -> Job: ...
    @overload
    def submit(self, spec: object, /, **fields: Any) -> Any: ...
    def submit(
        self, spec: object = None, /, *, idempotency_key: str | None = None, **fields: Any
    ) -> Job | Study | Batch:
        """Starts a job, or a study if the spec has a `study` key, or a batch for a list of specs.

        `spec` is a spec file, a geometry or integral file, a mapping, a PySCF object, ASE's `Atoms` or a list
        of atoms. `fields` are tables of a spec or the keys inside them, and take over from `spec`. Submitting
        again with the same `idempotency_key` returns the first submission.
        """
        if isinstance(spec, list | tuple | Iterator) and not objects.is_molecule(spec):
            return self._submit_each(list(spec), idempotency_key, fields)
        return self._submit_one(spec, idempotency_key, fields)

    def estimate(self, spec: object = None, /, **fields: Any) -> SizeEstimate | StudyEstimate:
        """The size, memory and rough time of what `submit` would start."""
        with submission.gathered(spec, fields) as checked:
            post = partial(self._transport.request, "POST", json=self._sent(checked))
        if isinstance(checked, StudySpec):
            return self._transport.read(StudyEstimate, post("/v1/studies/estimate"))
        return self._transport.read(SizeEstimate, post("/v1/estimate"))

    def job(self, id: str) -> Job:
        """The job with this id, or with an id that starts so."""
        return Job(self._transport, self._transport.get(JobInfo, Job.path(id)))

    def study(self, id: str) -> Study:
        """The study with this id, or with an id that starts so."""
        return Study(self._transport, self._transport.get(StudyInfo, Study.path(id)))

    def get(self, id: str) -> Job | Study:
        """The job or the study with this id."""
        for find in (self.job, self.study):
            with suppress(NotFoundError):
                return find(id)
        raise NotFoundError(f"There is no job or study {id!r}.", 404)

    def jobs(
        self,
        *,
        status: Status | None = None,
        name: str | None = None,
        study: str | None = None,
        limit: int | None = None,
    ) -> list[Job]:
        """The jobs that this user may read, newest first."""
        found = self._listed(JobPage, "/v1/jobs", limit, status=status, name=name, study=study)
        return [Job(self._transport, info) for info in islice(found, limit)]

    def studies(
        self, *, status: Status | None = None, name: str | None = None, limit: int | None = None
    ) -> list[Study]:
        """The studies that this user may read, newest first."""
        found = self._listed(StudyPage, "/v1/studies", limit, status=status, name=name)
        return [Study(self._transport, info) for info in islice(found, limit)]

    def workers(self) -> list[WorkerInfo]:
        """Who is working on what."""
        return self._transport.get(WorkerPage, "/v1/workers").items

    def close(self) -> None:
        """Ends the connection and the embedded service. Jobs are kept, and can be picked up again."""
        self._closed = True
        atexit.unregister(self.close)
        self._resources.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _submit_one(self, spec: object, key: str | None, fields: Mapping[str, Any]) -> Job | Study:
        headers = {"Idempotency-Key": _key(key)}
        with submission.gathered(spec, fields) as checked:
            post = partial(self._transport.request, "POST", json=self._sent(checked), headers=headers)
        if isinstance(checked, StudySpec):
            return Study(self._transport, self._transport.read(StudyInfo, post("/v1/studies")))
        return Job(self._transport, self._transport.read(JobInfo, post("/v1/jobs")))

    def _submit_each(self, specs: list[object], key: str | None, fields: Mapping[str, Any]) -> Batch:
        if not specs:
            raise InputError("The list of inputs is empty.")
        members: list[Member] = []
        labels = []
        for index, spec in enumerate(specs):
            path = os.fspath(spec) if isinstance(spec, str | os.PathLike) else None
            label = path or f"input {index}"
            try:
                # Keyed by its path, a file finds its job again after others were added to the list.
                members.append(work := self._submit_one(spec, key and f"{key} {label}", fields))
                label = path or work.info.name or label
            except (InputError, ServerError) as error:
                if isinstance(error, ServerError) and error.status == HTTPStatus.UNAUTHORIZED:
                    raise
                members.append(Refused(name=label, failure=str(error)))
            labels.append(label)
        return Batch(members, labels)

    def _default_url(self) -> str | None:
        return named_server()

    @property
    def _transport(self) -> Transport:
        return self._connection or self._embed()

    def _connect(self, url: str, token: str | None, patience: float) -> Transport:
        self._connection = Transport(url, token, patience)
        self._resources.callback(self._connection.close)
        return self._connection

    def _embed(self) -> Transport:
        if self._closed:
            raise PhaselessError("This client is closed. Make a new one.")
        with ExitStack() as until_ready:
            service = self._launched or until_ready.enter_context(launch(self._workers))
            service.wait()
            self._resources.push(until_ready.pop_all())
        # Not on garbage collection: a job must go on when the client that sent it was never given a name.
        atexit.register(self.close)
        # Nobody restarts an embedded server, so there is little to wait for.
        return self._connect(service.url, service.token, patience=30.0)

    def _sent(self, spec: JobSpec | StudySpec) -> dict[str, Any]:
        return submission.for_the_wire(spec, partial(submission.upload, self._transport))

    def _listed(
        self, model: type[JobPage | StudyPage], path: str, limit: int | None, **filters: str | None
    ) -> Iterator[Any]:
        after = None
        while True:
            page = self._transport.get(model, path, limit=min(limit or _PAGE, _PAGE), after=after, **filters)
            yield from page.items
            if (after := page.next) is None:
                return


class LocalClient(Client):
    """A service that is `launched` already is used in place of a new one, and is left for its owner to end."""

    def __init__(self, workers: int | None, launched: StartingService | None = None) -> None:
        super().__init__()
        self._workers, self._launched = workers, launched

    def _default_url(self) -> None:
        return None


def local(workers: int | None = None) -> Client:
    """A client of the embedded service, whatever PHASELESS_URL says. By default it uses every core."""
    return LocalClient(workers)


def shared_client() -> Client:
    """One `Client()` for all calculators of a program, so that they share one embedded service."""
    return _client_of(
        os.getpid(), *(os.environ.get(f"PHASELESS_{name}") for name in ("URL", "TOKEN", "HOME"))
    )


@cache
def _client_of(*circumstances: object) -> Client:
    return Client()


def _key(given: str | None) -> str:
    """A header's worth of ASCII from any text. A key of our own makes it safe to repeat a lost request."""
    return uuid.uuid4().hex if given is None else uuid.uuid5(uuid.NAMESPACE_OID, ascii(given)).hex

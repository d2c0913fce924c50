"""What jobs and studies have in common: a thing on a server that can be followed and steered."""

import sys
import time
from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any, ClassVar, Generic, TypeVar
from urllib.parse import quote

from phaseless.display.progress import Bar, Step, progress_bar
from phaseless.display.report import printable
from phaseless.errors import NotFoundError, UnfinishedError
from phaseless.results import JobInfo, Status
from phaseless.studies.results import StudyInfo
from phaseless.transport import Transport, Watcher

if TYPE_CHECKING:
    from phaseless.citation import Citation

Outcome = TypeVar("Outcome", bound=JobInfo | StudyInfo)

# Polling starts briskly for short jobs, and slows as the wait grows long.
_SHORTEST_POLL_SECONDS = 0.1
_LONGEST_POLL_SECONDS = 2.0
_POLL_SHARE_OF_WAIT = 0.02


class Patience:
    """The pace of a wait, and its end."""

    def __init__(self, bar: Bar, timeout: float | None) -> None:
        self._start = time.monotonic()
        self._deadline = self._start + (float("inf") if timeout is None else timeout)
        self.watcher = Watcher(bar.outage, self._deadline)

    def pause(self, if_over: str, at_least: float = 0.0) -> None:
        """Sleeps until it is time to ask again, or raises `TimeoutError` with these words."""
        now = time.monotonic()
        if now >= self._deadline:
            raise TimeoutError(if_over)
        usual = min(
            max(_SHORTEST_POLL_SECONDS, _POLL_SHARE_OF_WAIT * (now - self._start)), _LONGEST_POLL_SECONDS
        )
        time.sleep(min(max(usual, at_least), self._deadline - now))


class Handle(ABC, Generic[Outcome]):
    """`info` is the state last heard of; `refresh`, `status` and `wait` ask the server."""

    _route: ClassVar[str]
    _noun: ClassVar[str]
    _model: type[Outcome]

    def __init__(self, transport: Transport, info: JobInfo | StudyInfo) -> None:
        self._transport = transport
        self.id = info.id
        self.info = self._bound(info)

    @classmethod
    def path(cls, id: str) -> str:
        """Where the REST API has the one with this id."""
        if not id.strip(". "):  # dots would be read as steps along the path
            raise NotFoundError(f"There is no {cls._noun} {id!r}.", 404)
        return f"{cls._route}/{quote(id.strip(), safe='', errors='replace')}"

    @property
    def status(self) -> Status:
        return self.refresh().status

    def refresh(self) -> Outcome:
        """The present state, finished or not."""
        return self._fetch(self._transport)

    def wait(self, timeout: float | None = None, *, progress: bool = True, check: bool = True) -> Outcome:
        """Follows the work to its end, through dropped connections and restarts of the server.

        Raises `TimeoutError` after `timeout` seconds, and the work goes on. Raises `UnfinishedError` if it
        fails or is cancelled, unless `check` is false.
        """
        if progress:
            self._show_early_warnings()
        with progress_bar(progress) as bar:
            patience = Patience(bar, timeout)
            while not self._poll(patience).ended:
                bar.update(self._step())
                patience.pause(f"The {self._noun} {self.id} is still {self.info.status}.")
        if check and self.info.status != "done":
            ending = f"failed: {self.info.failure}" if self.info.status == "failed" else "was cancelled."
            raise UnfinishedError(f"The {self._noun} {self.id} {ending}", self.info)
        return self.info

    def cancel(self) -> Outcome:
        """Stops the work and keeps what it has found."""
        return self._act("cancel")

    def retry(self) -> Outcome:
        """Runs again what has failed, from its checkpoints."""
        return self._act("retry")

    def delete(self) -> None:
        """Removes it from the server for good, with its blocks."""
        self._transport.request("DELETE", self.path(self.id), if_repeated=404)

    def cite(self) -> "Citation":
        """A methods paragraph for a paper, from what was really done, and its BibTeX."""
        from phaseless.citation import Citation

        return self._transport.get(Citation, f"{self.path(self.id)}/citation")

    def __repr__(self) -> str:
        return f"<{type(self).__name__} {self.id} {self.info.name!r} {self.info.status}>"

    def _show_early_warnings(self, prefix: str = "") -> None:
        """Those that are known at submission, while there is still time to act on them."""
        if not (self.info.ended or self.info.core_seconds):
            for warning in self.info.warnings:
                print(printable(f"Warning: {prefix}{warning}"), file=sys.stderr)

    def _act(self, action: str, body: dict[str, Any] | None = None) -> Outcome:
        self._transport.request("POST", f"{self.path(self.id)}/{action}", json=body, if_repeated=409)
        return self.refresh()

    def _poll(self, patience: Patience) -> Outcome:
        return self._fetch(self._transport.watched(patience.watcher))

    def _fetch(self, transport: Transport) -> Outcome:
        self.info = self._bound(transport.get(self._model, self.path(self.id)))
        return self.info

    @abstractmethod
    def _bound(self, info: JobInfo | StudyInfo) -> Outcome:
        """The server's record, with the means to show and plot it."""

    @abstractmethod
    def _step(self) -> Step:
        """How far the work has come, going by `info`."""

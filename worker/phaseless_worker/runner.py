"""What a worker's process does when it is woken: claim tasks until there are none."""

import logging
import threading
from collections.abc import Callable
from contextlib import closing, suppress
from functools import partial
from pathlib import Path

from phaseless._work import Claim, Lease, Release
from phaseless.errors import NotFoundError
from phaseless.results import Progress
from phaseless_engine.devices.cpu.compilation import announcing
from phaseless_worker import failures
from phaseless_worker.assignment import ActiveAssignment, InputLost, Interrupted
from phaseless_worker.cache import Cache
from phaseless_worker.link import LeaseLost, Link, is_outage, persist
from phaseless_worker.reporter import Reporter
from phaseless_worker.sampling import StreamKeeper

_COMPILING = Progress(message="Compiling the kernels, which is done once for each machine")

log = logging.getLogger(__name__)


class Runner:
    """`end_process` is the way out of a computation that cannot be interrupted."""

    def __init__(
        self,
        link: Link,
        worker_id: str,
        slot: int,
        device: str,
        cache: Cache,
        scratch: Path,
        leaving: threading.Event,
        end_process: Callable[[int], object],
    ) -> None:
        #: Held while there is a slice to save. At any other time the process may simply end.
        self.sampling = threading.Lock()
        self._claim = partial(link.send, "POST", f"/v1/workers/{worker_id}/claim", Claim(slot=slot))
        self._link, self._cache, self._scratch = link, cache, scratch
        self._leaving, self._end_process = leaving, end_process
        self._sampler = StreamKeeper(device)
        self._working = threading.Lock()
        self._must_restart = False

    def work(self) -> None:
        with self._working:
            self._work()

    def _work(self) -> None:
        try:
            while not self._leaving.is_set() and (lease := self._next_lease()):
                if lease.stream is None:
                    self._run(lease)
                else:
                    with self.sampling:
                        self._run(lease)
                if self._must_restart:
                    log.error("the GPU has failed for this process, which ends so that a new one can start")
                    self._end_process(0)
                    return
        finally:
            self._sampler.forget()

    def _next_lease(self) -> Lease | None:
        try:
            answer = persist(self._claim).json()
        except NotFoundError:
            return None  # The server has forgotten this worker, which signs on again with its next heartbeat.
        return answer and Lease.model_validate(answer)

    def _run(self, lease: Lease) -> None:
        with closing(Reporter(self._link, lease, self._end_process)) as reporter:
            assignment = ActiveAssignment(
                lease, self._link, self._cache, self._scratch, reporter, self._leaving
            )
            try:
                with announcing(lambda: reporter.show(_COMPILING)):
                    ending = self._attempt(assignment)
            except LeaseLost:
                assignment.warn("lease lost")
                return
            # A release that was taken but not acknowledged finds its lease ended when it is repeated.
            with suppress(LeaseLost):
                persist(partial(self._link.send, "POST", f"/v1/leases/{lease.id}/release", ending))

    def _attempt(self, assignment: ActiveAssignment) -> Release:
        def ending(**fields: object) -> Release:
            return Release.model_validate({"seconds": assignment.reporter.seconds, **fields})

        try:
            self._scratch.mkdir(mode=0o700, exist_ok=True)  # Some systems clear old temporary folders away.
            if assignment.lease.stream is not None:
                self._sampler.run_slice(assignment)
                return ending(outcome="paused")
            self._sampler.forget()
            # PySCF takes a second to import, and a process that only samples never needs it.
            from phaseless_worker.preparing import run_preparation

            return ending(preparation=run_preparation(assignment), outcome="prepared")
        except LeaseLost:
            raise
        except Interrupted:
            assignment.reporter.flush()
            return ending(outcome="paused")
        except InputLost as error:
            return ending(outcome="input_lost", lost=str(error))
        except Exception as error:
            if is_outage(error) and assignment.reporter.stop:
                assignment.warn("last checkpoint not saved", cause=str(error))
                return ending(outcome="paused")
            outcome, message = failures.outcome(error), failures.sentence(error)
            level = logging.INFO if outcome == "impossible" else logging.ERROR
            log.log(level, "task failed", exc_info=True, extra={"job": assignment.lease.job})
            if assignment.lease.stream is not None and self._sampler.device_is_broken():
                self._must_restart, outcome = True, "error"
            with suppress(Exception):
                assignment.reporter.flush()
            return ending(
                outcome=outcome, message=message, stage=assignment.stage, traceback=failures.trace(error)
            )

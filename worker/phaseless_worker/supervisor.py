"""`phaseless worker`: signs on with the server, and keeps one process running for each core or GPU."""

import importlib
import logging
import os
import secrets
import socket
import subprocess
import threading
import time
from collections.abc import Sequence
from contextlib import suppress
from importlib.metadata import version
from importlib.util import find_spec
from pathlib import Path

from phaseless._logs import configure_logging
from phaseless._machine import process_memory
from phaseless._signals import on_termination
from phaseless._work import PROTOCOL, Offer, Welcome, checked_broker_url
from phaseless.errors import InputError, MissingExtraError, NotFoundError, PhaselessError
from phaseless_engine.estimators import registry
from phaseless_worker.broker_watch import BrokerWatch
from phaseless_worker.link import Link, is_outage
from phaseless_worker.process import SlotProcess, Spawned, spawn
from phaseless_worker.settings import WorkerSettings

_TICK_SECONDS = 0.1
_REQUEST_SECONDS = 10
_ORPHANS_GRACE_SECONDS = 5

log = logging.getLogger(__name__)


class _Supervisor:
    def __init__(self, settings: WorkerSettings, stopping: threading.Event, spare: Sequence[Spawned]) -> None:
        self._settings, self._stopping, self._spare = settings, stopping, list(spare)
        self._id = secrets.token_hex(6)
        self._environments = _environments(settings)
        self._processes: list[SlotProcess] = []
        self._broker_url = settings.broker_url and checked_broker_url(settings.broker_url)
        if settings.url is None:
            raise InputError("must name the server, such as https://phaseless.example.org", "PHASELESS_URL")
        self._link = Link(settings.url, settings.token)
        self._next_heartbeat = 0.0
        self._grace = settings.grace
        self._signed_on = False
        self._trouble: str | None = None
        self._broker = BrokerWatch(lambda: self._broker_url, stopping)
        slots, each = len(self._environments), process_memory()
        self._offer = Offer(
            protocol=PROTOCOL,
            name=settings.name,
            host=socket.gethostname(),
            pid=os.getpid(),
            device=settings.device,
            slots=slots,
            memory_bytes=settings.memory if each is None else min(settings.memory, slots * each),
            process_memory_bytes=each and min(each, settings.memory),
            version=version("phaseless"),
            estimators=registry.known(),
        )

    def run(self, leave_at: float) -> None:
        try:
            for slot in range(len(self._environments)):
                self._processes.append(self._start(slot))
            if self._settings.device == "gpu":  # It must not be offered before it has passed its self-check.
                for process in self._processes:
                    process.check_start()
            while not self._stopping.is_set() and time.time() < leave_at:
                self._heartbeat()
                for slot in range(len(self._processes)):
                    self._look_after(slot)
                self._stopping.wait(_TICK_SECONDS)
            self._drain()
        finally:
            for process in self._processes:
                process.bury()
            if self._signed_on:
                with suppress(PhaselessError):
                    self._link.send("DELETE", f"/v1/workers/{self._id}", timeout=_REQUEST_SECONDS / 2)

    def hold_lifeline(self) -> None:
        if not os.read(0, 1):  # Whoever started it was killed, and the server may have gone with them.
            self._grace = min(self._grace, _ORPHANS_GRACE_SECONDS)
        self._stopping.set()

    def _start(self, slot: int) -> SlotProcess:
        spawned = self._spare.pop(0) if self._spare else spawn(self._environments[slot])
        return SlotProcess(self._settings, self._id, slot, spawned)

    def _heartbeat(self) -> None:
        if (trouble := self._broker.trouble) != self._offer.broker_trouble:
            self._offer, self._next_heartbeat = (
                self._offer.model_copy(update={"broker_trouble": trouble}),
                0.0,
            )
            log.warning("broker unreachable" if trouble else "broker reached again", extra={"cause": trouble})
        if time.monotonic() < self._next_heartbeat:
            return
        try:
            answer = self._link.send("PUT", f"/v1/workers/{self._id}", self._offer, timeout=_REQUEST_SECONDS)
        except PhaselessError as error:
            if not is_outage(error):
                raise
            self._note("waiting for the server", str(error))
            self._next_heartbeat = time.monotonic() + 0.5
            return
        welcome = Welcome.model_validate_json(answer.content)
        if not self._signed_on:
            log.info(
                "signed on", extra={"worker": self._offer.name, "id": self._id, "slots": self._offer.slots}
            )
        self._signed_on, self._next_heartbeat = True, time.monotonic() + welcome.heartbeat_seconds
        if self._settings.alive_file:
            with suppress(OSError):
                self._settings.alive_file.touch()
        self._note("suspended", welcome.suspended)
        if not self._settings.broker_url and welcome.broker_url != self._broker_url:
            self._broker_url = _reachable(welcome.broker_url)
        if welcome.wanted:
            for process in self._processes:
                process.ask_for_work()

    def _note(self, event: str, trouble: str | None) -> None:
        if trouble and trouble != self._trouble:
            log.warning(event, extra={"cause": trouble})
        self._trouble = trouble

    def _look_after(self, slot: int) -> None:
        process = self._processes[slot]
        if (status := process.popen.poll()) is None:
            if self._broker_url and self._signed_on:
                process.connect(self._broker_url)
            return
        process.check_start()
        if status != 0:
            # Before its successor starts, whose first claim would free the task without counting the attempt.
            crash = process.crash()
            try:
                self._link.send("POST", f"/v1/workers/{self._id}/crash", crash, timeout=_REQUEST_SECONDS)
            except PhaselessError as error:
                if is_outage(error):
                    return
                if not isinstance(error, NotFoundError):
                    raise
            log.error("process died", extra={"slot": slot, "cause": crash.cause})
        process.bury()
        self._processes[slot] = self._start(slot)

    def _drain(self) -> None:
        log.info("leaving")
        for process in self._processes:
            process.dismiss()
        deadline = time.monotonic() + self._grace
        for process in self._processes:
            with suppress(subprocess.TimeoutExpired):
                process.popen.wait(max(0.0, deadline - time.monotonic()))


def supervise(
    settings: WorkerSettings,
    max_seconds: float | None = None,
    lifeline: bool = False,
    spare: Sequence[Spawned] = (),
) -> None:
    """Works until SIGTERM, the time limit or, with `lifeline`, a line or the end of standard input.

    The `spare` processes become its first slots.
    """
    for package in ("celery", "numba", "pyscf", "threadpoolctl"):
        if find_spec(package) is None:
            raise MissingExtraError("`phaseless worker`", "worker")
    configure_logging(settings.log_format, settings.log_level)
    stopping = on_termination()
    supervisor = _Supervisor(settings, stopping, spare)
    if lifeline:
        threading.Thread(target=supervisor.hold_lifeline, daemon=True).start()
    supervisor.run(_time_to_leave(settings, max_seconds))


def _environments(settings: WorkerSettings) -> list[dict[str, str]]:
    """What sets each slot's process apart."""
    if settings.device == "cpu":
        return [{}] * settings.cores
    # CuPy makes this folder as it is imported, by default in a home folder that a service may not write to.
    os.environ.setdefault("CUPY_CACHE_DIR", str(settings.folder / "gpu-kernels"))
    groups = importlib.import_module("phaseless_engine.devices.gpu").groups(settings.gpus_per_stream)
    return [{"CUDA_VISIBLE_DEVICES": group} for group in groups]


def _time_to_leave(settings: WorkerSettings, max_seconds: float | None) -> float:
    """Early enough to save the checkpoints and sign off before the limit."""
    now, slurm = time.time(), os.environ.get("SLURM_JOB_END_TIME", "")
    if max_seconds is None:
        max_seconds = int(slurm) - now if slurm.isdecimal() else float("inf")
    return now + max_seconds - min(settings.grace + _REQUEST_SECONDS, max_seconds / 2)


def _reachable(broker_url: str) -> str:
    path = broker_url.removeprefix("redis+socket://")
    if not broker_url or (path != broker_url and not Path(path).parent.exists()):
        advice = "give the server and its workers a broker that all of them can reach"
        raise InputError(f"the server's broker is private to its machine; {advice}", "PHASELESS_BROKER_URL")
    return broker_url

"""One process of a worker: a Celery consumer that computes one task at a time.

Its supervisor writes to its standard input: a line of `SlotOrders`, and a line with the broker's URL. After those,
`CLAIM` has it ask for work as a message would, and any other line has it save its slice and leave. If that input
ends, the supervisor is dead, and so is this process.
"""

import gc
import importlib
import logging
import os
import queue
import shutil
import signal
import sys
import tempfile
import threading
from pathlib import Path
from typing import TYPE_CHECKING, NoReturn

from pydantic import BaseModel

from phaseless._logs import LogFormat, configure_logging
from phaseless._work import QUEUE_SECONDS, WAKE_TASK, Device, forget_celery_variables, queue_name
from phaseless.errors import PhaselessError

if TYPE_CHECKING:
    from phaseless_worker.runner import Runner

READY = "ready"
CLAIM = "claim"

_LIBRARIES = (
    "phaseless_worker.runner",
    "phaseless_worker.preparing",
    "phaseless_engine.chemistry.trials.auto",
    "celery.app.amqp",
    "celery.worker.consumer",
    "kombu.transport.redis",
)

log = logging.getLogger("phaseless_worker.slot")  # `__name__` may be "__main__" here


class SlotOrders(BaseModel):
    url: str
    token: str | None
    worker_id: str
    slot: int
    device: Device
    cache: Path
    cache_bytes: int
    scratch: Path
    log_format: LogFormat
    log_level: str


class _Slot:
    def __init__(self, orders: SlotOrders) -> None:
        self._orders = orders
        self._runner: Runner | None = None
        self._working = threading.Lock()
        self._leaving, self._wanted = threading.Event(), threading.Event()
        self._broker_url: queue.SimpleQueue[str] = queue.SimpleQueue()

    def run(self) -> NoReturn:
        # Ctrl-C and a batch system signal the whole group, and the supervisor then says what to do.
        signal.signal(signal.SIGINT, signal.SIG_IGN)
        signal.signal(signal.SIGTERM, lambda *_: threading.Thread(target=self._leaving.set).start())
        for watch in (self._listen, self._leave_when_told):
            threading.Thread(target=watch, daemon=True).start()
        # Standard output carries one line to the supervisor, and nothing that a library may print.
        with os.fdopen(os.dup(1), "w", encoding="utf-8") as supervisor:
            os.dup2(2, 1)
            try:
                runner = self._runner = self._load()
            except PhaselessError as error:
                print(error, file=supervisor, flush=True)
                self._end(1)
            print(READY, file=supervisor, flush=True)
        threading.Thread(target=self._work_when_wanted, args=(runner,), daemon=True).start()
        self._consume(runner)
        self._end(1)

    def _load(self) -> "Runner":
        from phaseless_worker.cache import Cache
        from phaseless_worker.link import Link
        from phaseless_worker.runner import Runner

        orders = self._orders
        if orders.device == "gpu":
            importlib.import_module("phaseless_engine.selfcheck.check").self_check()
            importlib.import_module("phaseless_engine.devices.gpu.runtime").release_memory()
        link, cache = Link(orders.url, orders.token), Cache(orders.cache, orders.cache_bytes)
        return Runner(
            link,
            orders.worker_id,
            orders.slot,
            orders.device,
            cache,
            orders.scratch,
            self._leaving,
            self._end,
        )

    def _consume(self, runner: "Runner") -> None:
        from celery import Celery
        from kombu import Queue

        orders = self._orders
        name = queue_name(orders.device, orders.worker_id)
        forget_celery_variables()
        app = Celery("phaseless", broker=self._broker_url.get(), fixups=[])
        if orders.device == "cpu":  # Not sooner, since a server that is still starting may need the core.
            threading.Thread(target=self._warm_up_while_idle, daemon=True).start()
        app.conf.update(
            task_queues=[Queue(name, routing_key=name, expires=QUEUE_SECONDS)],
            task_default_queue=name,
            task_ignore_result=True,
            # Acknowledged on receipt and never retried: the server's reconciler is the only way back.
            task_acks_late=False,
            worker_disable_prefetch=True,
            worker_enable_remote_control=False,
            broker_connection_retry_on_startup=True,
            broker_connection_max_retries=None,
            broker_transport_options={"socket_keepalive": True, "health_check_interval": 30},
        )

        def work() -> None:
            self._work(runner)

        app.task(work, name=WAKE_TASK)
        quiet = dict.fromkeys(("without_mingle", "without_gossip", "without_heartbeat"), True)
        hostname = f"{orders.slot}@{orders.worker_id}"
        # The solo pool forks nothing, which OpenMP and CUDA both need.
        controller = app.WorkController(hostname=hostname, pool_cls="solo", concurrency=1, **quiet)
        gc.freeze()  # The libraries' objects live for good, and need not be scanned between blocks.
        controller.start()

    def _work(self, runner: "Runner") -> None:
        with self._working:
            runner.work()

    def _warm_up_while_idle(self) -> None:
        """On a new machine, the kernels are thus compiled while another process prepares the first job."""
        from phaseless_engine.devices.cpu.warm_up import warm_up

        warm_up("mixed", go_on=lambda: not self._working.locked())

    def _work_when_wanted(self, runner: "Runner") -> None:
        """The way to work while the broker is away, since Celery then holds the main thread."""
        while self._wanted.wait():
            self._wanted.clear()
            try:
                self._work(runner)
            except Exception:
                log.exception("work failed")

    def _listen(self) -> None:
        if url := sys.stdin.readline().strip():
            self._broker_url.put(url)
            while line := sys.stdin.readline():
                (self._wanted if line.strip() == CLAIM else self._leaving).set()
        self._end()

    def _leave_when_told(self) -> None:
        self._leaving.wait()
        if self._runner is not None:
            self._runner.sampling.acquire()
        self._end()

    def _end(self, status: int = 0) -> NoReturn:
        shutil.rmtree(self._orders.scratch, ignore_errors=True)
        os._exit(status)


def import_libraries() -> None:
    """What a CPU slot needs for a default job, for a process that is about to fork several."""
    for module in _LIBRARIES:
        importlib.import_module(module)


def _keep_temporary_files_in(folder: Path) -> None:
    """A forked process has libraries that have read TMPDIR already."""
    os.environ["TMPDIR"] = tempfile.tempdir = str(folder)
    if "pyscf" in sys.modules and "PYSCF_TMPDIR" not in os.environ:
        sys.modules["pyscf"].lib.param.TMPDIR = str(folder)


def main() -> None:
    # Compiling and importing make objects by the million, and looking for cycles among them takes a fifth of the time.
    gc.set_threshold(20_000)
    gc.enable()
    if first_line := sys.stdin.readline():
        given = SlotOrders.model_validate_json(first_line)
        configure_logging(given.log_format, given.log_level)
        _keep_temporary_files_in(given.scratch)
        _Slot(given).run()


if __name__ == "__main__":
    main()

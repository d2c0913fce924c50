"""One slot's process as its supervisor sees it: starting it, speaking to it, and saying why it died."""

import gc
import os
import re
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import traceback
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple, NoReturn

from phaseless._logs import resolved
from phaseless._machine import child_environment
from phaseless._work import Crash
from phaseless.errors import PhaselessError
from phaseless_worker.failures import out_of_memory
from phaseless_worker.reporter import STUCK
from phaseless_worker.settings import WorkerSettings
from phaseless_worker.slot import CLAIM, READY, SlotOrders, import_libraries, main

_LAST_WORDS_BYTES = 400
# What PySCF, OpenBLAS, LLVM, C++ and the loader print before they end a process whose allocation failed.
_NO_MEMORY = re.compile(
    rb"alloc\(.*\) failed|allocation (still )?failed|out of memory|bad_alloc|cannot allocate memory",
    re.IGNORECASE,
)


class Spawned(NamedTuple):
    """A process that waits for a slot's orders."""

    popen: "subprocess.Popen[bytes]"
    errors: int  # the pipe from its standard error


def spawn(environment: Mapping[str, str], instead: Callable[[], NoReturn] | None = None) -> Spawned:
    """Starts a new interpreter, unless the forked child is given something to run `instead`."""
    errors, its_errors = os.pipe()
    popen = subprocess.Popen(
        [sys.executable, "-P", "-m", "phaseless_worker.slot"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        stderr=its_errors,
        bufsize=0,
        env={**os.environ, **child_environment(), **environment},
        preexec_fn=instead,
    )
    os.close(its_errors)
    return Spawned(popen, errors)


def forked(count: int) -> list[Spawned]:
    """CPU slots that share this process's imports, which saves each of them a second and most of its memory.

    A fork copies no thread, so this process must have none yet, and must itself have the `child_environment`.
    """
    try:
        import_libraries()
    except Exception:  # A new interpreter will meet the same fault, and report it in the usual way.
        return []
    gc.freeze()  # A collection writes to every object, and each slot would get its own copy of the pages.
    return [spawn({}, instead=_be_a_slot) for _ in range(count)]


def _be_a_slot() -> NoReturn:
    try:
        # The parent's pipes must end when it does. Its `Popen`, too, returns once this has closed one of them.
        os.closerange(3, 1 + max(int(entry.name) for entry in Path("/dev/fd").iterdir()))
        main()
    except BaseException:
        traceback.print_exc()
        os._exit(1)
    os._exit(0)


class SlotProcess:
    """One slot's process, with a folder that goes when it does."""

    def __init__(self, settings: WorkerSettings, worker_id: str, slot: int, spawned: Spawned) -> None:
        self.broker_url: str | None = None
        self._scratch = Path(tempfile.mkdtemp(prefix="phaseless-slot-"))
        self._greeting: str | None = None
        self._slot, self._last_words = slot, b""
        self.popen, errors = spawned
        self._relay = threading.Thread(target=self._relay_errors, args=(errors,), daemon=True)
        self._relay.start()
        shared = {"url", "token", "device", "cache_bytes", "log_level"}
        own = {
            "worker_id": worker_id,
            "slot": slot,
            "cache": settings.folder / "cache",
            "scratch": self._scratch,
            "log_format": resolved(settings.log_format),  # It writes to a pipe, and cannot see our terminal.
        }
        self._say(SlotOrders.model_validate(settings.model_dump(include=shared) | own).model_dump_json())

    def check_start(self) -> None:
        """Waits until the process has loaded and checked itself, and raises if it could not."""
        assert self.popen.stdout is not None
        if self._greeting is None:
            self._greeting = self.popen.stdout.readline().decode(errors="replace").strip()
        if self._greeting != READY and self.popen.wait() > 0:
            cause = self.crash().cause
            raise PhaselessError(
                self._greeting or f"The worker could not start: {cause} The log above has more."
            )

    def connect(self, broker_url: str) -> None:
        """A process that listens to another broker leaves, and its successor gets this one."""
        if self.broker_url is None:
            self.broker_url = broker_url
            self._say(broker_url)
        elif self.broker_url != broker_url:
            self.dismiss()

    def ask_for_work(self) -> None:
        if self.broker_url is not None:
            self._say(CLAIM)

    def crash(self) -> Crash:
        """Once the process has ended."""
        self._relay.join(timeout=1)
        if self.popen.returncode not in (-signal.SIGKILL, STUCK) and _NO_MEMORY.search(self._last_words):
            return Crash(slot=self._slot, cause=out_of_memory(), out_of_memory=True)
        return Crash(slot=self._slot, cause=_cause_of_death(self.popen.returncode))

    def dismiss(self) -> None:
        if self.popen.poll() is None:
            self._say("")

    def bury(self) -> None:
        self.popen.kill()
        self.popen.communicate()
        self._relay.join(timeout=1)
        shutil.rmtree(self._scratch, ignore_errors=True)

    def _relay_errors(self, descriptor: int) -> None:
        """Passes on what the process prints, and keeps the end of it."""
        with open(descriptor, "rb") as lines:
            for line in lines:
                self._last_words = (self._last_words + line)[-_LAST_WORDS_BYTES:]
                with suppress(OSError):
                    os.write(2, line)

    def _say(self, line: str) -> None:
        assert self.popen.stdin is not None
        with suppress(BrokenPipeError):
            self.popen.stdin.write(f"{line}\n".encode())


def _cause_of_death(status: int) -> str:
    if status == -signal.SIGKILL:
        return "its process was killed (SIGKILL), which usually means that the machine ran out of memory."
    if status == STUCK:
        return "its process made no block for far longer than one should take."
    if status < 0:
        return f"its process ended by a signal: {signal.strsignal(-status)}."
    return f"its process ended with status {status}."

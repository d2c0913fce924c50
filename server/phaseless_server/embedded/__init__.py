"""The whole service on this machine, for as long as a program needs it.

This module imports little, so that the server and the workers can start their own imports at once.
"""

import json
import logging
import os
import secrets
import socket
import subprocess
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

from phaseless._machine import child_environment, data_folder
from phaseless.errors import PhaselessError
from phaseless_server.embedded.children import Children, worker_count

__all__ = ["Embedded", "start"]

# How long a worker may take to finish its block and save a checkpoint, when the user wants their prompt back.
_GRACE_SECONDS = 5
_LOG_BYTES = 10 * 2**20


class Embedded:
    """The service's address, and its user's token."""

    def __init__(self, url: str, token: str, from_server: socket.socket, log: str) -> None:
        self.url, self.token = url, token
        self._from_server, self._log = from_server, log
        self.ready = False

    def wait(self) -> None:
        """Returns once the server answers, or raises why it never will."""
        if self.ready:
            return
        with self._from_server.makefile(encoding="utf-8") as lines:
            answer = json.loads(lines.readline() or "null")
        if answer is None:
            raise PhaselessError(f"The embedded server did not start. The cause is in {self._log}.")
        if not answer["ready"]:
            raise PhaselessError(answer["words"])
        if answer["words"]:
            logging.getLogger(__name__).warning(answer["words"])
        self.ready = True


@contextmanager
def start(
    workers: int | None = None, home: str | os.PathLike[str] | None = None, wait: bool = True
) -> Iterator[Embedded]:
    """Runs SQLite, Valkey, the server and `workers` worker processes (by default one for each core).

    It computes only the jobs that are submitted through it, or asked for by their id. On leaving, running
    jobs are checkpointed and pause. `home` defaults to PHASELESS_HOME. Without `wait`, the caller may do
    other work first, and then calls the service's own `wait`.
    """
    processes = worker_count(workers)
    folder = data_folder() if home is None else Path(home).expanduser().absolute()
    token, worker_token = secrets.token_hex(24), secrets.token_hex(24)
    with _open_log(folder) as log, Children(log, patience=_GRACE_SECONDS + 15) as children:
        common = {
            "PHASELESS_HOME": str(folder),
            "PHASELESS_DATABASE_URL": "",
            "PHASELESS_BROKER_URL": children.start_broker() if processes else "",
        }
        ours, theirs = socket.socketpair()
        with ours:
            # Requests wait on this socket while the server starts, so no one has to poll for it.
            with theirs, socket.create_server(("127.0.0.1", 0)) as listener:
                url = f"http://127.0.0.1:{listener.getsockname()[1]}"
                inherited = [listener.fileno(), theirs.fileno()]
                orders: dict[str, object] = {
                    "descriptors": inherited,
                    "cores": processes,
                    "tokens": [token, worker_token],
                }
                orders["gpu"] = children.gpu_last_words
                environment = common | child_environment() | {"PHASELESS_EMBEDDED": json.dumps(orders)}
                server = children.start_module("phaseless_server.embedded", environment, inherited)
            if processes:
                access = {"PHASELESS_URL": url, "PHASELESS_TOKEN": worker_token}
                worker = children.start_workers(
                    processes, common | access | {"PHASELESS_GRACE": str(_GRACE_SECONDS)}
                )
                threading.Thread(target=_end_with, args=(worker, server, log.name), daemon=True).start()
            service = Embedded(url, token, ours, log.name)
            try:
                if wait:
                    service.wait()
                yield service
            finally:
                if not service.ready:  # Nobody has used it, so nothing is lost.
                    children.abandon()


def _end_with(worker: "subprocess.Popen[bytes]", server: "subprocess.Popen[bytes]", log: str) -> None:
    """Without its worker the service would have its user wait for ever, so it stops answering."""
    if worker.wait() != 0 and server.poll() is None:
        logging.getLogger(__name__).error("The local worker has stopped. The cause is in %s.", log)
        server.terminate()


def _open_log(folder: Path) -> IO[bytes]:
    path = folder / "service.log"
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        with suppress(FileNotFoundError):
            if path.stat().st_size > _LOG_BYTES:
                path.replace(folder / "service.old.log")
        return path.open("ab")
    except OSError as error:
        raise PhaselessError(f"The data folder {folder} cannot be used: {error.strerror}.") from error

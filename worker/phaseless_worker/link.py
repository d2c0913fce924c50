"""The worker's requests. It waits out an outage of the server for as long as it takes."""

import json
import logging
import random
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import httpx
from pydantic import BaseModel

from phaseless.errors import ConflictError, InputError, ServerError, UnreachableError
from phaseless.transport import Transport

Answer = TypeVar("Answer")

_LONGEST_PAUSE_SECONDS = 2.0
# A 500 that does not go away is a bug, and the attempt must be allowed to fail.
_TRIES_AFTER_500 = 5

log = logging.getLogger(__name__)


class LeaseLost(Exception):
    """The server has taken the task back, so nothing more of this slice counts."""


class Link:
    def __init__(self, url: str, token: str | None) -> None:
        self._transport = Transport(url, token, patience=0)

    def send(
        self, method: str, path: str, message: BaseModel | None = None, **options: Any
    ) -> httpx.Response:
        """One try."""
        body = message and json.loads(message.model_dump_json())
        return self._transport.request(method, path, json=body, **options)

    def download(self, path: str, destination: Path) -> None:
        self._transport.download(path, destination)


def is_outage(error: Exception) -> bool:
    """Whether trying again may help. A full file store is an outage too."""
    return isinstance(error, UnreachableError) or (isinstance(error, ServerError) and error.status >= 500)


def persist(attempt: Callable[[], Answer], give_up: Callable[[], bool] = lambda: False) -> Answer:
    """Repeats a request until the server takes it."""
    pause, bugs, warned = 0.1, 0, False
    while True:
        try:
            return attempt()
        except ConflictError as error:
            raise LeaseLost from error
        except InputError as error:
            # Not the job's fault, as an `InputError` from the engine would be.
            raise RuntimeError(str(error)) from error
        except (UnreachableError, ServerError) as error:
            bugs += isinstance(error, ServerError) and error.status == 500
            if not is_outage(error) or bugs >= _TRIES_AFTER_500 or give_up():
                raise
            if not warned:
                log.warning("waiting for the server", extra={"cause": str(error)})
            warned = True
        time.sleep(pause * random.uniform(0.5, 1.0))
        pause = min(2 * pause, _LONGEST_PAUSE_SECONDS)

"""Starting the embedded service. This imports little, so that the service can start while the client still loads."""

import os
from contextlib import AbstractContextManager
from importlib.util import find_spec
from typing import Protocol

from phaseless.errors import MissingExtraError
from phaseless.extras import entry_point


class StartingService(Protocol):
    @property
    def url(self) -> str: ...

    @property
    def token(self) -> str: ...

    def wait(self) -> None:
        """Returns once it answers, or raises why it never will."""


def named_server() -> str | None:
    return os.environ.get("PHASELESS_URL", "").strip() or None


def launch(workers: int | None) -> AbstractContextManager[StartingService]:
    """Starts the processes, and does not wait for them."""
    feature = "With no PHASELESS_URL to name a server, computing on this machine"
    start = entry_point("phaseless.services", "embedded", feature, "all")
    # The server imports these in a process of its own, whose failure would only show in its log.
    if not all(map(find_spec, ("fastapi", "sqlalchemy"))):
        raise MissingExtraError(feature, "all")
    service: AbstractContextManager[StartingService] = start(workers=workers, wait=False)
    return service

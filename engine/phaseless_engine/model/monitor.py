"""How long preparation reports progress, is cancelled and keeps a checkpoint."""

from typing import Protocol


class Monitor(Protocol):
    """The caller's side of a preparation."""

    @property
    def threads(self) -> int:
        """How many cores the preparation may use."""

    def report(self, message: str, fraction: float | None = None) -> None:
        """Says what is being done. It is called often, and may raise to cancel the work."""

    def save(self, state: bytes) -> None:
        """Keeps a checkpoint in place of the last."""

    def restore(self) -> bytes | None:
        """The last checkpoint of this preparation, if there is one."""


class Silent:
    """The monitor of a preparation that nobody watches."""

    threads = 1

    def report(self, message: str, fraction: float | None = None) -> None:
        pass

    def save(self, state: bytes) -> None:
        pass

    def restore(self) -> bytes | None:
        return None


class Labelled(Silent):
    """The monitor of one part of a preparation. Its reports name the part, and it keeps no checkpoint."""

    def __init__(self, monitor: Monitor, label: str) -> None:
        self._monitor, self._label, self.threads = monitor, label, monitor.threads

    def report(self, message: str, fraction: float | None = None) -> None:
        self._monitor.report(f"{self._label}: {message}", fraction)

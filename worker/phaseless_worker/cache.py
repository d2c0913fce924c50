"""The worker's bounded cache of inputs, shared by its processes."""

import shutil
import time
import uuid
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from phaseless._work import file_digest

# Another process may be about to open a file that was fetched this recently.
_IN_USE_SECONDS = 600


class Cache:
    def __init__(self, folder: Path, most_bytes: int) -> None:
        self._folder = folder
        self._most_bytes = most_bytes

    def get(self, digest: str, fetch: Callable[[Path], object]) -> Path:
        """The file with this checksum. `fetch` must write it, verified, where there is no good copy."""
        path = self._folder / digest
        if file_digest(path) == digest:
            path.touch()
        else:
            self._add(digest, fetch)
        return path

    def keep(self, digest: str, source: Path) -> None:
        """Takes over a file made here, if there is room on the disk."""
        with suppress(OSError):
            self._add(digest, lambda target: shutil.move(source, target))

    def _add(self, digest: str, write: Callable[[Path], object]) -> None:
        self._folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        partial = self._folder / f"partial-{uuid.uuid4().hex}"
        try:
            write(partial)
            partial.replace(self._folder / digest)
        finally:
            partial.unlink(missing_ok=True)
        self._evict()

    def _evict(self) -> None:
        """Deletes the least recently used files that are over the limit."""
        files = []
        for path in self._folder.iterdir():
            with suppress(FileNotFoundError):
                files.append((path.stat().st_mtime, path.stat().st_size, path))
        total = 0
        for used_at, size, path in sorted(files, reverse=True):
            total += size
            if total > self._most_bytes and used_at < time.time() - _IN_USE_SECONDS:
                path.unlink(missing_ok=True)

"""Deleting what nothing refers to."""

import logging
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from sqlalchemy import delete, exists, func, select
from sqlalchemy.orm import Session

from phaseless_server.base.store import Store
from phaseless_server.files.uploads import IN_USE
from phaseless_server.service import Service
from phaseless_server.tables.files import PreparedInput, UploadedFile
from phaseless_server.tables.jobs import StoredJob
from phaseless_server.tables.tasks import Task

# A file is written before the row that refers to it, so a young one is never judged.
_GRACE_SECONDS = 3600

log = logging.getLogger(__name__)


def referenced(store: Store, session: Session) -> set[Path]:
    """Every file that the database refers to."""
    columns = (UploadedFile.digest, PreparedInput.digest, Task.output)
    paths = {store.path(digest) for column in columns for digest in session.scalars(select(column)) if digest}
    for task_id, checkpoints in session.execute(select(Task.id, Task.checkpoints)):
        paths.update(store.path(checkpoint["digest"], task_id) for checkpoint in checkpoints)
    return paths


def clean_up(service: Service) -> tuple[int, int]:
    """Forgets long unused uploads and prepared inputs, and deletes unreferenced files: (count, bytes)."""
    unused_since = time.time() - 86400 * service.settings.keep_unused_days
    # A fragment's key starts with its job's.
    its_own = func.substr(PreparedInput.key, 1, func.length(StoredJob.key)) == StoredJob.key
    needed = exists().where(StoredJob.owner_id == PreparedInput.owner_id, its_own)
    with service.db.write() as session:
        session.execute(delete(UploadedFile).where(UploadedFile.used_at < unused_since, ~IN_USE))
        session.execute(delete(PreparedInput).where(PreparedInput.used_at < unused_since, ~needed))
    with service.db.read() as session:
        keep = referenced(service.store, session)
    sizes = []
    for path, size in _strays(service.store, keep):
        service.store.discard([path])
        sizes += [] if path.exists() else [size]
    if sizes:
        log.info("files cleaned up", extra={"files": len(sizes), "bytes": sum(sizes)})
    return len(sizes), sum(sizes)


def _strays(store: Store, keep: set[Path]) -> Iterator[tuple[Path, int]]:
    for path in set(store.root.glob("*/*")) - keep:
        with suppress(FileNotFoundError):
            if (status := path.stat()).st_mtime < time.time() - _GRACE_SECONDS:
                yield path, status.st_size

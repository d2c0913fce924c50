"""All the tables, and bringing a database up to date with them."""

from pathlib import Path

from filelock import FileLock
from sqlalchemy import Connection, inspect, text
from sqlalchemy.exc import DBAPIError

import phaseless_migrations
from phaseless.errors import PhaselessError
from phaseless_server.accounts import tables as accounts
from phaseless_server.dashboard import tables as dashboard
from phaseless_server.database import Base, Database
from phaseless_server.files import tables as files
from phaseless_server.jobs import tables as jobs
from phaseless_server.scheduling import tables as scheduling
from phaseless_server.studies import tables as studies
from phaseless_server.workers import tables as workers

# `METADATA` is complete only once each of these is imported.
TABLE_MODULES = (accounts, dashboard, files, jobs, scheduling, studies, workers)
METADATA = Base.metadata


def revision(connection: Connection) -> str | None:
    """The migration that a database is at; None for an empty one."""
    if not inspect(connection).has_table("alembic_version"):
        return None
    return connection.execute(text("SELECT version_num FROM alembic_version")).scalar()


def migrate(db: Database, home: Path) -> None:
    """Applies the missing migrations, all or none. Several servers may try at once."""
    try:
        # SQLite does not wait for a rival while it switches a new file to its write-ahead log.
        with FileLock(home / "migrate.lock"), db.write() as session:
            found = revision(session.connection())
            if found == phaseless_migrations.HEAD:
                return
            if found is not None and not phaseless_migrations.knows(found):
                raise PhaselessError(
                    f"The database was written by a newer Phaseless (schema {found}). Upgrade this one."
                )
            phaseless_migrations.upgrade(session.connection())
    except DBAPIError as error:
        cause = str(error.orig).strip().splitlines()[0]
        raise PhaselessError(f"The database {db.engine.url} cannot be opened: {cause}") from error

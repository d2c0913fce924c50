"""Names to search by, tokens of one run, facts about workers and fragments, and the defaults of 0.1.0 written out."""

import unicodedata
from collections.abc import Callable
from typing import Any

import sqlalchemy as sa
from alembic import op

revision = "0002"
down_revision = "0001"

_Spec = dict[str, Any]
_ROWS_AT_ONCE = 1000


def upgrade() -> None:
    op.add_column("tokens", sa.Column("run", sa.String(), nullable=True))
    op.add_column("workers", sa.Column("broker_trouble", sa.String(), nullable=True))
    op.add_column("workers", sa.Column("process_memory_bytes", sa.BigInteger(), nullable=True))
    op.add_column("tasks", sa.Column("input", sa.String(), nullable=True))
    op.add_column("tasks", sa.Column("allowance", sa.Integer(), nullable=True))
    for name, pinned in (("jobs", _pinned_job), ("studies", _pinned_study)):
        op.add_column(name, sa.Column("search_name", sa.String(), nullable=True))
        _rewrite(name, pinned)


def _rewrite(name: str, pinned: Callable[[_Spec], _Spec]) -> None:
    names = ("number", "name", "search_name", "request_digest")
    plain: list[sa.ColumnClause[Any]] = [sa.column(each) for each in names]
    table, connection = sa.table(name, *plain, sa.column("spec", sa.JSON())), op.get_bind()
    batch = sa.select(table).order_by(table.c.number).limit(_ROWS_AT_ONCE)
    # The digest is of a spec with that release's keys, so no request could match it any more.
    change = table.update().where(table.c.number == sa.bindparam("row")).values(request_digest=None)
    last = 0
    while rows := connection.execute(batch.where(table.c.number > last)).all():
        values = [
            {"row": row.number, "search_name": _folded(row.name or ""), "spec": pinned(row.spec)}
            for row in rows
        ]
        connection.execute(change, values)
        last = rows[-1].number


def _pinned_job(fields: _Spec) -> _Spec:
    """Job fields that mean what they meant to the release, whatever the defaults have become."""
    trial = fields.get("trial") or {}
    if isinstance(trial, dict) and trial.keys() <= {"occupations"}:
        trial = {"kind": "hf", **trial}
    sampling = (fields.get("sampling") or {}) | {"spin_projection": False}
    return fields | {"trial": trial, "sampling": sampling}


def _pinned_study(spec: _Spec) -> _Spec:
    return spec | {"common": _pinned_job(spec["common"])}


def _folded(name: str) -> str:
    """As the server folded names when this revision was written."""
    letters = unicodedata.normalize("NFKD", name).casefold()
    return "".join(letter for letter in letters if not (letter.isspace() or unicodedata.combining(letter)))

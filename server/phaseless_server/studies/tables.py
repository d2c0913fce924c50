from typing import Any

from sqlalchemy import ForeignKey, UniqueConstraint
from sqlalchemy.orm import Mapped, mapped_column

from phaseless_server.database import Base


class Study(Base):
    """Its members are the jobs with its id as their `study_id`, in the order of their numbers."""

    __tablename__ = "studies"
    __table_args__ = (UniqueConstraint("owner_id", "idempotency_key"), {"sqlite_autoincrement": True})

    #: The order of submission. Users see only `id`.
    number: Mapped[int] = mapped_column(primary_key=True)
    id: Mapped[str] = mapped_column(unique=True)
    owner_id: Mapped[int] = mapped_column(ForeignKey("users.id"))
    name: Mapped[str | None]
    shared: Mapped[bool]
    status: Mapped[str] = mapped_column(index=True)
    idempotency_key: Mapped[str | None]
    request_digest: Mapped[str | None]
    created_at: Mapped[float]
    finished_at: Mapped[float | None]

    spec: Mapped[dict[str, Any]]
    plan: Mapped[dict[str, Any]]
    #: The spec's, until an extension tightens it.
    target_error: Mapped[float | None]
    #: How often the target has been shared out.
    rounds: Mapped[int] = mapped_column(default=0)
    #: Why the study itself, as opposed to a member, cannot go on.
    failure: Mapped[str | None]

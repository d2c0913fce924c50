"""Every error that Phaseless raises on purpose.

PhaselessError
├── InputError            the input is wrong, and trying again will not help
├── CalculationError      the engine cannot finish this calculation, on any machine
├── CheckpointError       a checkpoint is damaged or belongs to another calculation
├── MissingExtraError     an optional part of the distribution is not installed
├── UnfinishedError       a job or study that was waited for failed or was cancelled
├── UnreachableError      the server does not answer
└── ServerError           the server answered with a refusal
    ├── AccessError       401, 403
    ├── NotFoundError     404
    └── ConflictError     409
"""

from collections.abc import Sequence
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from pydantic import BaseModel


class PhaselessError(Exception):
    """The root of the tree. Its text is a sentence for the user."""


class InputError(PhaselessError):
    """Bad input. `field` is its dotted place in the spec; `others` are further faults of the same input."""

    def __init__(self, message: str, field: str | None = None, others: Sequence["InputError"] = ()) -> None:
        super().__init__(message)
        self.message = message
        self.field = field
        self.others = tuple(others)

    def __str__(self) -> str:
        first = f"{self.field}: {self.message}" if self.field else self.message
        return "\n".join([first, *map(str, self.others)])

    def within(self, prefix: str) -> "InputError":
        """The same error, seen from a document that holds this input under `prefix`."""
        field = f"{prefix}.{self.field}" if self.field else prefix
        return InputError(self.message, field, [other.within(prefix) for other in self.others])


class CalculationError(PhaselessError):
    """A deterministic failure of the engine, in one sentence. It is not retried."""


class CheckpointError(PhaselessError):
    """A checkpoint cannot be used."""


class MissingExtraError(PhaselessError):
    """A feature needs an extra of the distribution that is not installed."""

    def __init__(self, feature: str, extra: str) -> None:
        super().__init__(feature, extra)
        self.feature = feature
        self.extra = extra

    def __str__(self) -> str:
        return f"{self.feature} needs the '{self.extra}' extra: pip install 'phaseless[{self.extra}]'"


class UnfinishedError(PhaselessError):
    """A job or study ended without finishing. `result` holds what there is of it."""

    def __init__(self, message: str, result: "BaseModel | None" = None) -> None:
        super().__init__(message)
        self.result = result


class UnreachableError(PhaselessError):
    """The server did not answer, for as long as the client was willing to try."""


class ServerError(PhaselessError):
    """The server refused a request or failed on it, with this HTTP `status`."""

    def __init__(self, message: str, status: int = 500) -> None:
        super().__init__(message)
        self.status = status


class AccessError(ServerError):
    """The token is missing, expired or revoked, or does not allow this."""


class NotFoundError(ServerError):
    """There is no such thing, or it is another user's."""


class ConflictError(ServerError):
    """The job's or study's present state does not allow this."""

"""What a worker and the server say to each other. Neither imports the other, so it is defined here."""

import hashlib
import math
import os
import re
from pathlib import Path
from typing import Annotated, Literal

from pydantic import BaseModel, ConfigDict, Field

from phaseless.errors import InputError
from phaseless.results import Block, Preparation, Progress
from phaseless.spec import JobSpec
from phaseless.spec.values import Word

# Raised with any change below that an older worker would misread. The server turns other numbers away.
PROTOCOL = 2
WAKE_TASK = "phaseless.work"
# The broker drops a queue that nobody has used for so long, such as that of a worker that was killed.
QUEUE_SECONDS = 600
# Between reports. Followers see a block within a second, and a stream of 10 ms blocks still costs the server little.
BRISK_SECONDS = 0.5

Device = Literal["cpu", "gpu"]
Seconds = Annotated[float, Field(ge=0, le=1e9)]
Slot = Annotated[int, Field(ge=0, le=10**5)]
Outcome = Literal[
    "paused",  # the slice is over, or the worker is leaving
    "prepared",
    "impossible",  # the calculation would fail on any worker
    "input_lost",  # the server's copy of an input is missing or damaged
    "out_of_memory",
    "error",  # of the machine, the network or the installation, so it may pass or be this worker's alone
    "unexpected",  # anything else, which is most likely a fault in the program
]


def queue_name(device: str, worker_id: str) -> str:
    """Each worker has a queue of its own, so that the server can wake one that fits the work."""
    return f"phaseless.{device}.{worker_id}"


def checked_broker_url(url: str) -> str:
    """The URL as Celery wants it, which knows Valkey by the name of its protocol."""
    url = re.sub("^valkey", "redis", url.strip())
    if not url.startswith(("redis://", "rediss://", "redis+socket://")):
        raise InputError(
            "must be redis://HOST:PORT, rediss://HOST:PORT or redis+socket://PATH", "PHASELESS_BROKER_URL"
        )
    return url


def forget_celery_variables() -> None:
    """Celery lets its variables overrule what a program says, and any that are set were meant for another program."""
    for name in [name for name in os.environ if name.startswith("CELERY_")]:
        os.environ.pop(name, None)


class Message(BaseModel):
    model_config = ConfigDict(frozen=True, extra="ignore")


class Offer(Message):
    """A worker's description of itself, sent again as its heartbeat. A slot is one core or one GPU."""

    protocol: int
    name: Word
    host: Word
    pid: Annotated[int, Field(ge=0, lt=2**31)]
    device: Device
    slots: Annotated[int, Field(ge=1, le=10**5)]
    memory_bytes: Annotated[int, Field(ge=1, le=2**60)]
    #: The most that one task may need, where the system limits each process.
    process_memory_bytes: Annotated[int, Field(ge=1, le=2**60)] | None = None
    version: Word
    estimators: Annotated[list[Word], Field(max_length=1000)] = []
    #: Why it cannot reach the broker.
    broker_trouble: Word | None = None


class Welcome(Message):
    broker_url: str
    heartbeat_seconds: float
    suspended: str | None = None
    #: Whether the server is trying to wake it. It then asks for work, and so does without a broker that fails.
    wanted: bool = False


class Claim(Message):
    slot: Slot


class Crash(Message):
    slot: Slot
    cause: Word
    out_of_memory: bool = False


class Checkpoint(Message):
    digest: str
    blocks: int


class Lease(Message):
    """The right to advance one task. `id` is the fencing token: it is void once the task is taken back.

    `stream` is None for a preparation. That of a `fragment` reads its parent's file, `prepared`.
    `checkpoints` are newest first, the server already holds the first
    `stored` blocks, and the stream ends after `until`.
    """

    id: str
    job: str
    spec: JobSpec
    stream: int | None
    fragment: int | None = None
    threads: int
    prepared: str | None
    checkpoints: list[Checkpoint]
    stored: int
    until: int | None
    slice_seconds: float
    #: The seconds after which a block that has not ended is taken to hang.
    longest_block: float
    heartbeat_seconds: float


class LeaseReport(Message):
    """A lease's heartbeat. `seconds` is the total under this lease, so a repeated report costs nothing."""

    seconds: Seconds
    blocks: list[Block] = []
    progress: Progress | None = None
    provenance: dict[Word, str] = {}


class Orders(Message):
    """The answer to a report. New blocks are to gather for `pause` seconds before the next."""

    stop: bool
    pause: Seconds = BRISK_SECONDS


class Release(Message):
    seconds: Seconds
    outcome: Outcome
    message: str = ""
    #: What was being done when it failed, as in "block 7 of stream 0".
    stage: str | None = None
    traceback: str | None = None
    preparation: Preparation | None = None
    #: The checksum of the input that was lost.
    lost: Word | None = None


def file_digest(path: Path) -> str | None:
    """The SHA-256 by which both sides name a file; None if there is no such file."""
    try:
        with path.open("rb") as file:
            return hashlib.file_digest(file, "sha256").hexdigest()
    except FileNotFoundError:
        return None


def is_finite(block: Block) -> bool:
    groups = [(block.energy, block.weight), block.controls, *block.values.values()]
    return all(all(map(math.isfinite, numbers)) for numbers in groups)

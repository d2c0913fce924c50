"""What is special in a job of local fragments. Each is prepared in a task of its own, and has streams of its own."""

import math

from sqlalchemy.orm import Session

from phaseless._fragments import wanted_blocks
from phaseless.results import Fragment
from phaseless.statistics import Analysis
from phaseless_server.tables.files import PreparedInput
from phaseless_server.tables.jobs import StoredJob
from phaseless_server.tables.tasks import Task


def listed(job: StoredJob) -> list[Fragment]:
    """None for a whole molecule, and none before the first task has found them."""
    return [Fragment.model_validate(each) for each in (job.preparation or {}).get("fragments", ())]


def key_of(job: StoredJob, parent: str, number: int) -> str:
    """Of a fragment's prepared input. It belongs to the very file, of checksum `parent`, that it was cut from."""
    return f"{job.key}/{parent}/{number}"


def key_of_output(job: StoredJob, task: Task) -> str:
    """Of what a task prepares."""
    return job.key if task.fragment is None else key_of(job, task.input or "", task.fragment)


def children(session: Session, job: StoredJob, parent: str) -> list[PreparedInput | None]:
    """Each fragment's prepared input, if it has one yet."""
    keys = (key_of(job, parent, number) for number in range(len(listed(job))))
    return [session.get(PreparedInput, (job.owner_id, key)) for key in keys]


def inputs(session: Session, job: StoredJob) -> list[str | None]:
    """The checksums of a prepared job's fragments."""
    return [child.digest if child else None for child in children(session, job, job.prepared or "")]


def is_prepared(session: Session, job: StoredJob, task: Task) -> bool:
    """Whether what this task would prepare is there already."""
    return session.get(PreparedInput, (job.owner_id, key_of_output(job, task))) is not None


def share_out(job: StoredJob, tasks: list[Task], analysis: Analysis | None) -> None:
    """Lets each of the streams go on as far as its fragment's noise is worth, and queues those that may."""
    sampling, fragments = job.spec["sampling"], listed(job)
    wanted, streams = [math.inf] * len(fragments), sampling["streams"]
    if target := sampling["target_error"]:
        wanted = wanted_blocks(fragments, analysis, target, streams * (job.block_limit or math.inf))
    for task in tasks:
        blocks = wanted[task.stream % len(fragments)] / streams
        task.allowance = math.ceil(blocks) if math.isfinite(blocks) else None
        if task.state == "idle" and task.has_work(job):
            task.state = "ready"

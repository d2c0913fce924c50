"""When a failed attempt is the last, and what the job then tells its owner."""

from typing import NamedTuple

from phaseless._work import Outcome
from phaseless_server.tables.jobs import StoredJob
from phaseless_server.tables.tasks import Task


class Failure(NamedTuple):
    """Of one attempt. Only a worker that lived to tell of it knows the `stage` and the `traceback`."""

    cause: str
    outcome: Outcome = "error"
    stage: str | None = None
    traceback: str | None = None


def verdict(
    job: StoredJob, task: Task, failure: Failure, previous: str | None, most_attempts: int
) -> str | None:
    """Why the job fails now; None if the task is tried again. `previous` is what `task.last_error` was before."""
    stage, last = failure.stage or _stage(job, task), _closed(task.last_error or "")
    used_up = task.attempts >= most_attempts
    if failure.outcome == "unexpected" and previous and previous.endswith(f": {failure.cause}"):
        return (
            f"The same unexpected error came twice in {stage}, so a retry will not help: {_closed(failure.cause)} "
            "Look for an extreme value in the job, or try another trial or basis. "
            f"To report the fault, send the output of `phaseless show {job.id} --traceback`."
        )
    # A task comes back to a worker that it failed on only when no other is left to try.
    if failure.outcome == "out_of_memory" and (previous == task.last_error or used_up):
        smaller = "a smaller basis or trial" if task.prepares else "more streams of fewer walkers"
        return f"There is too little memory for {stage} {last} Use {smaller}, or retry on a worker with more memory."
    if used_up:
        return (
            f"{task.attempts} attempts made no progress, the last {last} That was in {stage}. "
            "The cause may lie with the worker or its machine: once it is mended, retry the job."
        )
    return None


def _stage(job: StoredJob, task: Task) -> str:
    if not task.prepares:
        return f"stream {task.stream}"
    return f"the preparation ({job.progress['message']})" if job.progress else "the preparation"


def _closed(sentence: str) -> str:
    return sentence if sentence.endswith(".") else f"{sentence}."

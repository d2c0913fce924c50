"""The commands that follow or change a job or a study."""

from typing import Annotated

import typer

from phaseless.batch import Batch
from phaseless.cli.session import (
    AsJson,
    Csv,
    Id,
    Quiet,
    TargetError,
    Workers,
    connect,
    emit,
    follow,
    follow_all,
    note,
    note_if_idle,
    number_or_text,
)
from phaseless.errors import InputError
from phaseless.job import Job
from phaseless.study import Study

Ids = Annotated[list[str], typer.Argument(metavar="ID...", help="Ids of jobs or studies.")]
Watch = Annotated[bool, typer.Option("--watch", help="Follow it to its end.")]


def watch(
    ids: Ids, workers: Workers = None, quiet: Quiet = False, as_json: AsJson = False, csv: Csv = None
) -> None:
    """Follow a job or a study to its end and print the result. Several give one table.

    With no server named, this runs it on this machine, from its last checkpoint. The exit status is as for `run`.
    """
    with connect(workers) as client:
        if len(ids) > 1:
            follow_all(Batch(map(client.get, ids)), as_json=as_json, quiet=quiet, csv=csv)
        else:
            follow(client.get(ids[0]), as_json=as_json, quiet=quiet, csv=csv)


def cancel(id: Id, as_json: AsJson = False) -> None:
    """Stop a job or a study. What it has found is kept, and `extend` goes on from there."""
    with connect() as client:
        emit(client.get(id).cancel(), as_json=as_json)


def extend(
    id: Id,
    target_error: TargetError = None,
    blocks: Annotated[int | None, typer.Option(help="The new total per stream.")] = None,
    max_core_hours: Annotated[float | None, typer.Option(help="The new total budget.")] = None,
    watch: Watch = False,
    as_json: AsJson = False,
) -> None:
    """Go on from the checkpoints to new limits. With none, what was cancelled goes on to its old ones."""
    with connect(None if watch else 0) as client:
        work, target = client.get(id), number_or_text(target_error)
        if isinstance(work, Job):
            if isinstance(target, str):
                raise InputError("must be a number, in hartree", "target_error")
            work.extend(target, blocks=blocks, max_core_hours=max_core_hours)
        elif blocks is None and max_core_hours is None:
            work.extend(target)
        else:
            raise InputError("A study is extended by --target-error alone.")
        _going_on(work, watch=watch, as_json=as_json)


def retry(id: Id, watch: Watch = False, as_json: AsJson = False) -> None:
    """Run a failed job again from its checkpoints, or all the failed members of a study."""
    with connect(None if watch else 0) as client:
        work = client.get(id)
        work.retry()
        _going_on(work, watch=watch, as_json=as_json)


def delete(ids: Ids) -> None:
    """Remove jobs, or studies with their members, for good."""
    with connect() as client:
        # All are looked up first, so that a mistyped id deletes nothing.
        for work in {work.id: work for work in map(client.get, ids)}.values():
            work.delete()
            note(f"Deleted {work.id}.")


def _going_on(work: Job | Study, *, watch: bool, as_json: bool) -> None:
    if watch:
        follow(work, as_json=as_json, quiet=False)
    else:
        emit(work.info, as_json=as_json)
        note_if_idle(work)

"""What the commands share: the connection, interruption, and printing for people or for programs."""

import json
import os
import signal
import sys
import threading
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Annotated

import typer
from pydantic import BaseModel

from phaseless._embedded import StartingService, named_server
from phaseless.batch import Batch, Refused
from phaseless.cli.commands import BAD_INPUT
from phaseless.client import Client, LocalClient
from phaseless.display.report import printable
from phaseless.errors import PhaselessError
from phaseless.job import Job
from phaseless.study import Study


def _writable(path: Path | None) -> Path | None:
    """Checked before the work, which may take days."""
    if path is not None and not os.access(path.parent, os.W_OK):
        raise typer.BadParameter(f"the folder {path.parent} does not exist, or cannot be written")
    return path


Csv = Annotated[
    Path | None,
    typer.Option(
        dir_okay=False, writable=True, callback=_writable, help="Also write the table to this file."
    ),
]
Id = Annotated[str, typer.Argument(metavar="ID", help="The id of a job or a study, or its first characters.")]
AsJson = Annotated[bool, typer.Option("--json", help="Print JSON, and nothing else, on stdout.")]
Quiet = Annotated[bool, typer.Option("--quiet", "-q", help="Show no progress.")]
TargetError = Annotated[
    str | None,
    typer.Option(
        metavar="ERROR",
        help='In hartree, or a derivative\'s own unit. A study of energies also takes a unit, as in "0.1 kcal/mol".',
    ),
]
Workers = Annotated[
    int | None,
    typer.Option(min=1, help="With no server named: how many workers to start. [default: all cores]"),
]


def number_or_text(target_error: str | None) -> float | str | None:
    try:
        return None if target_error is None else float(target_error)
    except ValueError:
        return target_error


@contextmanager
def connect(workers: int | None = 0, launched: StartingService | None = None) -> Iterator[Client]:
    """The named server, or else the embedded service, which by default starts no workers."""
    try:
        with _ending_as_interrupt(), Client() if named_server() else LocalClient(workers, launched) as client:
            yield client
    except KeyboardInterrupt:
        raise typer.Exit(1) from None


def follow(work: Job | Study, *, as_json: bool, quiet: bool, csv: Path | None = None) -> None:
    """Waits for the end, prints the result, and exits with 1 unless the work is done."""
    with _resumable([work]):
        if not (quiet or work.info.ended):
            note(f"{type(work).__name__} {work.id}")
        result = work.wait(progress=not quiet, check=False)
    emit(result, as_json=as_json)
    if csv:
        Batch([work]).info.to_csv(csv)
    if result.status == "failed":
        note(f"Failed: {result.failure}" if as_json else "")
        note(f"For the details: phaseless show {work.id} --traceback")
    elif result.status == "cancelled":
        note(f"Cancelled. To go on: phaseless extend {work.id}")
    if result.status != "done":
        raise typer.Exit(1)


def follow_all(batch: Batch, *, as_json: bool, quiet: bool, csv: Path | None) -> None:
    """`follow` for a batch. If all that was submitted is done but some input was refused, it exits with 2."""
    refused = _note_refusals(batch.info)
    with _resumable(batch.submitted):
        results = batch.wait(progress=not quiet)
    emit(results, as_json=as_json)
    if csv:
        results.to_csv(csv)
    if any(work.info.status != "done" for work in batch.submitted):
        raise typer.Exit(1)
    if refused:
        raise typer.Exit(BAD_INPUT)


def exit_if_refused(outcomes: Iterable[object]) -> None:
    if _note_refusals(outcomes):
        raise typer.Exit(BAD_INPUT)


def _note_refusals(outcomes: Iterable[object]) -> bool:
    refused = [outcome for outcome in outcomes if isinstance(outcome, Refused)]
    for outcome in refused:
        note(printable(f"Error: {outcome.name}: {outcome.failure}"))
    return bool(refused)


@contextmanager
def _resumable(works: Sequence[Job | Study]) -> Iterator[None]:
    """Says how to go on, if the wait is broken off."""
    try:
        yield
    except (KeyboardInterrupt, PhaselessError) as error:
        fate = "It goes on at the server" if named_server() else "It is paused at its last checkpoint"
        start = f"Interrupted. {fate}. " if isinstance(error, KeyboardInterrupt) else ""
        note(f"{start}To pick it up again: phaseless watch {' '.join(work.id for work in works)}")
        raise


def note_if_idle(*works: Job | Study) -> None:
    """For work that is left to go on unwatched. Its warnings would otherwise be seen only at its end."""
    for work in works:
        for warning in () if work.info.ended else work.info.warnings:
            note(
                printable(
                    f"Warning: {warning}" if len(works) == 1 else f"Warning: {work.info.name}: {warning}"
                )
            )
    if not named_server() and (ids := [work.id for work in works if not work.info.ended]):
        note(f"No server is named, so nothing computes until you run: phaseless watch {' '.join(ids)}")


def emit(value: BaseModel | Sequence[BaseModel], *, as_json: bool) -> None:
    if not as_json:
        print(value)
        return
    data = (
        value.model_dump(mode="json")
        if isinstance(value, BaseModel)
        else [v.model_dump(mode="json") for v in value]
    )
    print(json.dumps(data, indent=2))


def note(message: str) -> None:
    with suppress(OSError):  # after a hang-up there is no terminal, and the service must still be stopped
        print(message, file=sys.stderr)


@contextmanager
def _ending_as_interrupt() -> Iterator[None]:
    """`kill`, a batch system's time limit and a closed terminal then stop the service as Ctrl-C does."""
    with ExitStack() as restore:
        for name in ("SIGTERM", "SIGHUP") if threading.current_thread() is threading.main_thread() else ():
            number = getattr(signal, name, None)
            if number is not None and signal.getsignal(number) is signal.SIG_DFL:  # nohup is respected
                restore.callback(signal.signal, number, signal.signal(number, signal.default_int_handler))
        yield

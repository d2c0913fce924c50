"""The commands that take a spec: `run`, `submit` and `estimate`."""

import inspect
import tomllib
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Option

from phaseless import submission
from phaseless.cli.session import AsJson, Quiet, Workers, connect, emit, follow, note_if_idle
from phaseless.display import jobs, studies
from phaseless.errors import InputError
from phaseless.results import SizeEstimate
from phaseless.spec import JobSpec
from phaseless.studies.spec import StudySpec


def _spec(
    file: Annotated[Path, typer.Argument(help="A spec in TOML or JSON, a geometry, or an integral file.")],
    basis: Annotated[str | None, Option(help="A name such as cc-pvdz, or a file.")] = None,
    charge: Annotated[int | None, Option(help="The molecule's charge.")] = None,
    multiplicity: Annotated[int | None, Option(help="2S + 1.")] = None,
    unit: Annotated[str | None, Option(help="Of the geometry: angstrom or bohr.")] = None,
    trial: Annotated[str | None, Option(help="The kind of trial: hf, cisd, auto, ...")] = None,
    compare: Annotated[
        list[str] | None, Option(metavar="METHOD", help="mp2, ccsd, ccsd(t) or fci; may be repeated.")
    ] = None,
    target_error: Annotated[float | None, Option(help="In hartree.")] = None,
    blocks: Annotated[int | None, Option(help="Per stream, equilibration included.")] = None,
    walkers: Annotated[int | None, Option(help="Per stream.")] = None,
    seed: Annotated[int | None, Option(help="For a run that can be repeated.")] = None,
    device: Annotated[str | None, Option(help="any, cpu or gpu.")] = None,
    name: Annotated[str | None, Option(help="[default: the file's name]")] = None,
    settings: Annotated[
        list[str] | None,
        Option(
            "--set", metavar="KEY=VALUE", help="Any other key, as in sampling.timestep=0.01; may be repeated."
        ),
    ] = None,
) -> JobSpec | StudySpec:
    options = {
        "basis": basis,
        "charge": charge,
        "multiplicity": multiplicity,
        "unit": unit,
        "trial": trial,
        "compare": compare or None,
        "target_error": target_error,
        "blocks": blocks,
        "walkers": walkers,
        "seed": seed,
        "device": device,
        "name": name,
    }
    given = {key: value for key, value in options.items() if value is not None}
    return submission.load(file, given | dict(map(_setting, settings or ())))


def _setting(pair: str) -> tuple[str, Any]:
    key, equals, value = pair.partition("=")
    if not equals or not key.strip():
        raise InputError(f"--set takes KEY=VALUE, not {pair!r}.")
    try:
        return key.strip(), tomllib.loads(f"value = {value}")["value"]
    except (ValueError, RecursionError):  # the shell has taken the quotes off a word
        return key.strip(), value.strip()


def _taking_a_spec(command: Callable[..., None]) -> Callable[..., None]:
    """Gives a command the arguments of `_spec` in place of its first. Bad input then starts no service."""
    of_spec = inspect.signature(_spec).parameters
    _, *own = inspect.signature(command).parameters.values()
    parameters = [*of_spec.values(), *own]

    def joined(**given: Any) -> None:
        command(_spec(**{name: given.pop(name) for name in of_spec}), **given)

    joined.__doc__ = command.__doc__
    joined.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    vars(joined)["__signature__"] = inspect.Signature(parameters)
    return joined


@_taking_a_spec
def run(
    spec: JobSpec | StudySpec, workers: Workers = None, quiet: Quiet = False, as_json: AsJson = False
) -> None:
    """Submit a job or a study, show its progress and print the result.

    Options take over from the file. The exit status is 0 if done, 2 for bad input, and 1 otherwise.
    """
    with connect(workers) as client:
        follow(client.submit(spec), as_json=as_json, quiet=quiet)


@_taking_a_spec
def submit(
    spec: JobSpec | StudySpec,
    idempotency_key: Annotated[str | None, Option(help="Submit only once under this key.")] = None,
    as_json: AsJson = False,
) -> None:
    """Submit a job or a study, and print its id alone on stdout."""
    with connect() as client:
        work = client.submit(spec, idempotency_key=idempotency_key)
    if as_json:
        emit(work.info, as_json=True)
    else:
        print(work.id)
    note_if_idle(work)


@_taking_a_spec
def estimate(spec: JobSpec | StudySpec, as_json: AsJson = False) -> None:
    """Show the size, memory and rough time of a job or a study, without submitting it."""
    with connect() as client:
        found = client.estimate(spec)
    if as_json:
        emit(found, as_json=True)
    else:
        print(
            (
                jobs.size_report(found) if isinstance(found, SizeEstimate) else studies.size_report(found)
            ).text()
        )

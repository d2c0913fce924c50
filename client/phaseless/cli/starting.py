"""The commands that take a spec: `run`, `submit` and `estimate`."""

import inspect
import tomllib
from collections.abc import Callable
from typing import Annotated, Any, NamedTuple

import typer
from typer import Option

from phaseless import submission
from phaseless._embedded import named_server
from phaseless.batch import Batch, Refused
from phaseless.cli.session import (
    AsJson,
    Csv,
    Quiet,
    TargetError,
    Workers,
    connect,
    emit,
    exit_if_refused,
    follow,
    follow_all,
    note,
    note_if_idle,
    number_or_text,
)
from phaseless.display import jobs, studies
from phaseless.display.report import printable
from phaseless.errors import InputError
from phaseless.results import SizeEstimate
from phaseless.spec import JobSpec
from phaseless.studies.results import StudyEstimate
from phaseless.studies.spec import StudySpec


class _Inputs(NamedTuple):
    files: list[str]
    fields: dict[str, Any]

    def only(self) -> JobSpec | StudySpec:
        (file,) = self.files
        return submission.load(file, self.fields)


def _inputs(
    files: Annotated[
        list[str],
        typer.Argument(
            metavar="FILE...", help="Specs in TOML or JSON, geometries, smiles:CCO, or integral files."
        ),
    ],
    basis: Annotated[str | None, Option(help="A name such as cc-pvdz, or a file.")] = None,
    charge: Annotated[int | None, Option(help="The molecule's charge.")] = None,
    multiplicity: Annotated[int | None, Option(help="2S + 1.")] = None,
    unit: Annotated[str | None, Option(help="Of the geometry: angstrom or bohr.")] = None,
    trial: Annotated[str | None, Option(help="The kind of trial: hf, cisd, auto, ...")] = None,
    compare: Annotated[
        list[str] | None,
        Option(metavar="METHOD", help="mp2, ccsd, ccsd(t), eom-ccsd or fci; may be repeated."),
    ] = None,
    basis_correction: Annotated[
        bool, Option("--basis-correction", help="Add the estimated distance to the basis limit.")
    ] = False,
    target_error: TargetError = None,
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
) -> _Inputs:
    options = {
        "basis": basis,
        "charge": charge,
        "multiplicity": multiplicity,
        "unit": unit,
        "trial": trial,
        "compare": compare or None,
        "basis_correction": basis_correction or None,
        "target_error": number_or_text(target_error),
        "blocks": blocks,
        "walkers": walkers,
        "seed": seed,
        "device": device,
        "name": name,
    }
    given = {key: value for key, value in options.items() if value is not None}
    return _Inputs(files, given | dict(map(_setting, settings or ())))


def _setting(pair: str) -> tuple[str, Any]:
    key, equals, value = pair.partition("=")
    if not equals or not key.strip():
        raise InputError(f"--set takes KEY=VALUE, not {pair!r}.")
    try:
        return key.strip(), tomllib.loads(f"value = {value}")["value"]
    except (ValueError, RecursionError):  # the shell has taken the quotes off a word
        return key.strip(), value.strip()


def _taking_a_spec(command: Callable[..., None]) -> Callable[..., None]:
    """Gives a command the arguments of `_inputs` in place of its first."""
    of_spec = inspect.signature(_inputs).parameters
    _, *own = inspect.signature(command).parameters.values()
    parameters = [*of_spec.values(), *own]

    def joined(**given: Any) -> None:
        command(_inputs(**{name: given.pop(name) for name in of_spec}), **given)

    joined.__doc__ = command.__doc__
    joined.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    vars(joined)["__signature__"] = inspect.Signature(parameters)
    return joined


@_taking_a_spec
def run(
    inputs: _Inputs,
    *,
    context: typer.Context,
    workers: Workers = None,
    quiet: Quiet = False,
    as_json: AsJson = False,
    csv: Csv = None,
) -> None:
    """Submit a job or a study, show its progress and print the result. Several files give one table.

    Options take over from the file. The exit status is 0 if done, 2 for bad input, and 1 otherwise.
    """
    only = inputs.only() if len(inputs.files) == 1 else None
    if not (quiet or named_server()):
        note("Starting the service on this machine")
    with connect(workers, launched=context.obj) as client:
        if only is None:
            follow_all(client.submit(inputs.files, **inputs.fields), as_json=as_json, quiet=quiet, csv=csv)
        else:
            follow(client.submit(only), as_json=as_json, quiet=quiet, csv=csv)


@_taking_a_spec
def submit(
    inputs: _Inputs,
    idempotency_key: Annotated[str | None, Option(help="Submit only once under this key.")] = None,
    as_json: AsJson = False,
) -> None:
    """Submit a job or a study for each file, and print their ids alone on stdout."""
    single = len(inputs.files) == 1
    with connect() as client:
        if single:
            batch = Batch([client.submit(inputs.only(), idempotency_key=idempotency_key)])
        else:
            batch = client.submit(inputs.files, idempotency_key=idempotency_key, **inputs.fields)
    if as_json:
        emit(batch.info[0] if single else batch.info, as_json=True)
    else:
        print("".join(f"{work.id}\n" for work in batch.submitted), end="")
    note_if_idle(*batch.submitted)
    exit_if_refused(batch.info)


@_taking_a_spec
def estimate(inputs: _Inputs, as_json: AsJson = False) -> None:
    """Show the size, memory and rough time of a job or a study for each file, without submitting any."""
    found: list[SizeEstimate | StudyEstimate | Refused] = []
    single = len(inputs.files) == 1
    with connect() as client:
        for file in inputs.files:
            try:
                found.append(client.estimate(file, **inputs.fields))
            except InputError as error:
                if single:
                    raise
                found.append(Refused(name=file, failure=str(error)))
    if as_json:
        emit(found[0] if single else found, as_json=True)
    for file, size in zip(inputs.files, found, strict=True):
        if not (as_json or isinstance(size, Refused)):
            report = jobs.size_report(size) if isinstance(size, SizeEstimate) else studies.size_report(size)
            print(report.text() if single else f"{printable(file)}: {report.text()}\n")
    exit_if_refused(found)

"""The command that writes a job's data for other programs."""

import warnings
from pathlib import Path
from typing import Annotated

import typer

from phaseless.cli.session import Id, connect, note
from phaseless.export import export as write


def export(
    id: Id,
    what: Annotated[
        str, typer.Argument(help="blocks, result, geometry, hamiltonian, trial, or ipie for the last two.")
    ],
    path: Annotated[Path, typer.Argument(help="The file to write; for ipie, a folder.")],
    format: Annotated[
        str | None, typer.Option(help="csv, hdf5, json, xyz, ipie or fcidump. [default: by the file's name]")
    ] = None,
) -> None:
    """Write a job's data, or a study's result, for other programs, and print the names of the files.

    \b
    phaseless export ID blocks blocks.csv      (or .h5)
    phaseless export ID result result.json     (or .csv)
    phaseless export ID geometry optimized.xyz
    phaseless export ID hamiltonian FCIDUMP    (or .h5, for ipie)
    phaseless export ID trial wavefunction.h5
    phaseless export ID ipie folder
    """
    with connect() as client, warnings.catch_warnings(record=True) as caught:
        written = write(client.get(id), what, path, format)
    for warning in caught:
        note(f"Warning: {warning.message}")
    print(*written, sep="\n")

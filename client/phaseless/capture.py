"""Submitting a PySCF object: it is sent as two files of numbers, which the engine's converter writes."""

import tempfile
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from phaseless.errors import InputError
from phaseless.extras import entry_point
from phaseless.spec import parse_spec

_DECIDED_BY_THE_OBJECT = {
    "hamiltonian": ("file", "electrons", "relativity", "density_fitting", "linear_dependence"),
    "trial": ("file",),
}


def is_pyscf(source: object) -> bool:
    """Told from the object's classes, so that the client need not import PySCF."""
    return any(kind.__module__.partition(".")[0] == "pyscf" for kind in type(source).__mro__)


@contextmanager
def as_files(source: object, fields: Mapping[str, Any]) -> Iterator[dict[str, Any]]:
    """The job's fields, with temporary files for the object's Hamiltonian and trial.

    If the fields name a kind of trial, that is built on the server from the object's Hamiltonian instead.
    """
    hamiltonian, trial = (_table(fields, name) for name in _DECIDED_BY_THE_OBJECT)
    for name in ("molecule", "basis"):
        if fields.get(name) is not None:
            raise _decided(name)
    with tempfile.TemporaryDirectory(prefix="phaseless-") as folder:
        paths = Path(folder, "hamiltonian.h5"), Path(folder, "wavefunction.h5")
        hamiltonian["file"] = str(paths[0])
        if trial.setdefault("kind", "file") == "file":
            trial["file"] = str(paths[1])
        job = {"name": type(source).__name__, **fields, "hamiltonian": hamiltonian, "trial": trial}
        spec = parse_spec(job)  # before the integrals, which take time
        capture = entry_point("phaseless.converters", "capture", "Submitting a PySCF object", "chemistry")
        for warning in capture(source, spec.hamiltonian, *paths):
            warnings.warn(warning, stacklevel=1)
        yield {**job, "hamiltonian": {**hamiltonian, "frozen_core": 0}}


def _table(fields: Mapping[str, Any], name: str) -> dict[str, Any]:
    table = fields.get(name) or {}
    if not isinstance(table, Mapping):
        raise InputError("must be a table of keys and values", name)
    for key in _DECIDED_BY_THE_OBJECT[name]:
        if table.get(key) is not None:
            raise _decided(f"{name}.{key}")
    return dict(table)


def _decided(field: str) -> InputError:
    return InputError("cannot be given with a PySCF object, which decides it", field)

"""A job's blocks, result, Hamiltonian and trial, and an optimized geometry, as files for other programs."""

import tempfile
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple, Protocol

from phaseless.errors import InputError
from phaseless.export import tables
from phaseless.extras import entry_point
from phaseless.results import JobInfo
from phaseless.studies.results import StudyInfo
from phaseless.text import quote

__all__ = ["export"]

_Writer = Callable[[Any, Path], None]


class _Work(Protocol):
    """A job or a study on a server."""

    def refresh(self) -> JobInfo | StudyInfo: ...


class _Preparable(Protocol):
    def download_prepared(self, path: Path) -> None: ...


class _Format(NamedTuple):
    names: tuple[str, ...]  # how the name of a file that asks for this format ends or starts
    write: _Writer


def _convert(job: _Preparable, **targets: Path) -> None:
    convert = entry_point("phaseless.converters", "export", "Exporting a Hamiltonian or a trial", "chemistry")
    # Beside the targets, since a system's temporary folder is often too small for integrals.
    with tempfile.TemporaryDirectory(dir=next(iter(targets.values())).parent) as folder:
        job.download_prepared(Path(folder, "prepared.h5"))
        for warning in convert(Path(folder, "prepared.h5"), targets):
            warnings.warn(warning, stacklevel=1)


def _geometry(work: _Work, path: Path) -> None:
    found = work.refresh()
    if not isinstance(found, StudyInfo) or found.geometry is None:
        raise InputError("Only an optimization has a geometry to export.", "what")
    if found.coordinates is None:
        warnings.warn("The optimization has not converged; this is its latest geometry.", stacklevel=1)
    # The text states any charge and multiplicity first, and XYZ has its comment line for those.
    lines, count = found.geometry.splitlines(), len(found.atoms)
    comment = " ".join(line.replace(" ", "=") for line in lines[:-count])
    path.write_text("\n".join([str(count), comment, *lines[-count:], ""]), encoding="utf-8")


_HDF5 = (".h5", ".hdf5")
#: The first format of each is its default.
_FORMATS: Mapping[str, Mapping[str, _Format]] = {
    "blocks": {
        "csv": _Format((".csv",), lambda job, path: tables.blocks_csv(path, job.blocks())),
        "hdf5": _Format(_HDF5, lambda job, path: tables.blocks_hdf5(path, job.blocks(), job.refresh())),
    },
    "result": {
        "json": _Format((".json",), lambda work, path: tables.result_json(path, work.refresh())),
        "csv": _Format((".csv",), lambda work, path: tables.result_csv(path, work.refresh())),
    },
    "hamiltonian": {
        "ipie": _Format(_HDF5, lambda job, path: _convert(job, hamiltonian=path)),
        "fcidump": _Format(("fcidump", "intdump"), lambda job, path: _convert(job, fcidump=path)),
    },
    "trial": {"ipie": _Format(_HDF5, lambda job, path: _convert(job, trial=path))},
    "geometry": {"xyz": _Format((".xyz",), _geometry)},
}
_IPIE_FOLDER = {"hamiltonian": "hamiltonian.h5", "trial": "wavefunction.h5"}


def export(work: _Work, what: str, path: Path, format: str | None = None) -> list[Path]:
    """Writes "blocks", "result", "geometry", "hamiltonian" or "trial" to a file, or the last two ("ipie") to a folder.

    Without a `format`, the file's name decides. A file is replaced only once the new one is whole.
    """
    if what not in (*_FORMATS, "ipie"):
        raise InputError(f"must be one of {', '.join(_FORMATS)} or ipie, not {quote(what)}", "what")
    if what not in ("result", "geometry") and not hasattr(work, "blocks"):
        raise InputError(f"A study has only a result; export the {what} of one of its jobs.", "what")
    write: _Writer
    if what == "ipie":
        _choose("trial", Path(), format)
        folder, names, write = path, list(_IPIE_FOLDER.values()), _ipie_folder
    else:
        folder, names, write = path.parent, [path.name], _choose(what, path, format).write
    try:
        if what != "ipie" and path.is_dir():
            raise InputError(f"{path} is a folder; name a file", "path")
        folder.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(prefix=".phaseless-", dir=folder) as scratch:
            write(work, Path(scratch, names[0]))
            return [Path(scratch, name).replace(folder / name) for name in names]
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror or error}", "path") from error


def _ipie_folder(job: Any, first: Path) -> None:
    _convert(job, **{target: first.with_name(name) for target, name in _IPIE_FOLDER.items()})


def _choose(what: str, path: Path, format: str | None) -> _Format:
    formats = _FORMATS[what]
    if format is not None:
        if format.lower() not in formats:
            raise InputError(f"must be {' or '.join(formats)} for the {what}, not {quote(format)}", "format")
        return formats[format.lower()]
    for matches in (path.name.lower().endswith, path.name.lower().startswith):
        for candidate in formats.values():
            if matches(candidate.names):
                return candidate
    if path.suffix:
        raise InputError(f"cannot be told from {quote(path.name)}; give {' or '.join(formats)}", "format")
    return next(iter(formats.values()))

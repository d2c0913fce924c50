"""The short ways to state a spec: `molecule="water.xyz"`, `target_error=5e-4`, paths as they lie on disk."""

import os
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from phaseless.errors import InputError
from phaseless.spec.hamiltonian import HamiltonianSpec
from phaseless.spec.job import FILE_FIELDS, UPLOAD_ID, JobSpec
from phaseless.spec.molecule import MoleculeSpec
from phaseless.spec.resources import ResourcesSpec
from phaseless.spec.sampling import SamplingSpec
from phaseless.spec.trial import TrialSpec

Fields = dict[str, Any]

# Later tables win, so `seed` is the sampling's.
_TABLE_OF_KEY = {
    key: table
    for table, keys in {
        "basis": ("ecp", "ecp_file"),
        "state": ("irrep", "root"),
        "trial": TrialSpec.model_fields,
        "molecule": MoleculeSpec.model_fields,
        "hamiltonian": HamiltonianSpec.model_fields,
        "resources": ResourcesSpec.model_fields,
        "sampling": SamplingSpec.model_fields,
    }.items()
    for key in keys
    if key != "file"
}
#: Every undotted keyword of a job.
JOB_KEYWORDS = frozenset({*_TABLE_OF_KEY, *JobSpec.model_fields})
# Of each pair a table holds one, so stating one withdraws the other.
_ALTERNATIVES = {
    "molecule": (("geometry", "file"),),
    "basis": (("name", "file"), ("ecp", "ecp_file")),
}
_FILE_NAME = re.compile(r"[^\n;]*(\.[A-Za-z]\w*|[/\\][^\n;]*)")
_DEEPEST = 8


def plain_values(value: Any, depth: int = 0) -> Any:
    """A copy in dictionaries, lists and Python's own numbers, from models, tuples and NumPy's types."""
    if depth > _DEEPEST:
        raise InputError("The spec is nested more deeply than any spec can be.")
    if isinstance(value, BaseModel):
        value = value.model_dump(exclude_none=True, exclude=getattr(value, "left_open", None))
    if isinstance(value, Mapping):
        return {key: plain_values(item, depth + 1) for key, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [plain_values(item, depth + 1) for item in value]
    # Asked of the class, since a Mole answers an unknown name by setting up a calculation.
    return value.tolist() if hasattr(type(value), "tolist") else value


def from_keywords(keywords: Mapping[str, Any]) -> Fields:
    """Job fields from keywords, which may be the keys of any table, bare or dotted."""
    fields = long_form({key: value for key, value in keywords.items() if not _table_of(key)})
    for key, value in keywords.items():
        if table := _table_of(key):
            if not isinstance(fields.setdefault(table, {}), dict):
                raise InputError("must be a table of keys and values", table)
            fields[table][key.removeprefix(f"{table}.")] = value
    return fields


def _table_of(key: str) -> str | None:
    return key.partition(".")[0] if "." in key else _TABLE_OF_KEY.get(key)


def long_form(fields: Mapping[str, Any], folder: Path = Path()) -> Fields:
    """Job fields with a table wherever a word stood for one."""
    long = {key: dict(value) if isinstance(value, Mapping) else value for key, value in fields.items()}
    for table, key in (("molecule", "geometry"), ("basis", "name"), ("hamiltonian", "file")):
        value = long.get(table)
        if isinstance(value, str | os.PathLike):
            long[table] = {"file" if _names_file(value, folder, table) else key: value}
    if is_object(long.get("molecule")):
        long["molecule"] = {"geometry": long["molecule"]}
    basis = long.get("basis")
    if basis and isinstance(basis, dict) and all(str(key)[:1].isupper() for key in basis):
        long["basis"] = {"name": basis}
    return tables(long)


def tables(fields: Mapping[str, Any]) -> Fields:
    """The part of `long_form` that holds on the wire too, and looks at no file."""
    words = {"basis": "name", "trial": "kind"}
    return {
        key: {words[key]: value} if key in words and isinstance(value, str) else value
        for key, value in fields.items()
    }


def is_object(molecule: object) -> bool:
    """Whether a molecule is given as a list of atoms, or as an object of another library."""
    return not isinstance(molecule, Mapping | str | os.PathLike | int | float | None)


def is_smiles(value: object) -> bool:
    """A SMILES may hold slashes and dots, as a file's name does."""
    return isinstance(value, str) and value.lstrip().lower().startswith("smiles:")


def _names_file(value: str | os.PathLike[str], folder: Path, table: str) -> bool:
    if not isinstance(value, str):
        return True
    if is_smiles(value):
        return False
    # Names of bases hold dots and slashes too, so only a file that exists counts there.
    exists = os.path.isfile(folder / value)  # noqa: PTH113 (Path.is_file raises for a name that is too long)
    if table == "basis":
        return exists and "." in value
    return exists or _FILE_NAME.fullmatch(value) is not None


def merged(base: Mapping[str, Any], changes: Mapping[str, Any]) -> Fields:
    """Job fields `base`, with `changes` taking over key by key within each table."""
    fields = tables(base)
    for table, change in tables(changes).items():
        kept = fields.get(table)
        if isinstance(kept, Mapping) and isinstance(change, Mapping):
            pairs = _ALTERNATIVES.get(table, ())
            withdrawn = {key for pair in pairs if change.keys() & pair for key in pair}
            # The options of one kind of trial mean nothing to another.
            if table == "trial" and "kind" in change and change["kind"] != kept.get("kind", change["kind"]):
                withdrawn = set(kept) - {"occupations"}
            change = {**{key: value for key, value in kept.items() if key not in withdrawn}, **change}
        fields[table] = change
    return fields


def file_slots(fields: Mapping[str, Any]) -> Iterator[tuple[str, Fields, str]]:
    """For each file that job fields name: its dotted field, and the table and key that hold it."""
    for field in FILE_FIELDS:
        name, key = field.split(".")
        table = fields.get(name)
        if isinstance(table, dict) and isinstance(table.get(key), str | os.PathLike):
            yield field, table, key


def all_file_slots(document: Mapping[str, Any]) -> Iterator[tuple[str, Fields, str]]:
    """`file_slots` of a dumped job or study."""
    parts = {"": document, "common.": document.get("common", {})}
    parts |= {f"species.{index}.": species for index, species in enumerate(document.get("species") or ())}
    for prefix, part in parts.items():
        yield from ((prefix + field, table, key) for field, table, key in file_slots(part))
    bases = {f"bases.{index}": basis for index, basis in enumerate(document.get("bases") or ())}
    bases |= {place: document.get(place) for place in ("sampled_basis", "core_basis")}
    for place, basis in bases.items():
        yield from ((f"{place}.{key}", table, key) for _, table, key in file_slots({"basis": basis}))


def anchored(fields: Mapping[str, Any], folder: Path) -> Fields:
    """Job fields in long form, with every path absolute."""
    long = long_form(fields, folder)
    for _, table, key in file_slots(long):
        name = os.fspath(table[key])
        if name.strip() and not UPLOAD_ID.fullmatch(name):
            # A spec written on Windows parts its folders with backslashes.
            spellings = [folder / os.path.expanduser(n) for n in (name, name.replace("\\", "/"))]  # noqa: PTH111
            table[key] = str(next(filter(os.path.exists, spellings), spellings[0]).absolute())
    return long

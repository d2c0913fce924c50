"""Validation that speaks to users: pydantic's findings as `InputError`s that name the field."""

from collections.abc import Iterator, Sequence
from difflib import get_close_matches
from typing import Any, TypeVar, get_args

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from phaseless.errors import InputError
from phaseless.spec.values import shown

Model = TypeVar("Model", bound=BaseModel)

_MOST_FAULTS = 10
_NUMBER = "must be a number"
_TABLE = "must be a table of keys and values"
_EXPECTED = {
    "bool_type": "must be true or false",
    "dict_type": _TABLE,
    "finite_number": "must be a finite number",
    "float_type": _NUMBER,
    "greater_than": "must be greater than {gt:g}",
    "greater_than_equal": "must be at least {ge:g}",
    "int_type": "must be a whole number",
    "less_than": "must be less than {lt:g}",
    "less_than_equal": "must be at most {le:g}",
    "model_type": _TABLE,
    "string_too_long": "must have at most {max_length} characters",
    "string_type": "must be text",
    "too_long": "must have at most {max_length} entries",
    "too_short": "must have at least {min_length} entries",
    "tuple_type": "must be a list",
}
# What other programs call our keys, where the spelling gives no hint.
_SYNONYMS = {
    "atom": "geometry",
    "atoms": "geometry",
    "chol_cut": "cholesky_threshold",
    "dt": "timestep",
    "ncas": "active_orbitals",
    "nelecas": "active_electrons",
    "spin": "multiplicity",
    "tau": "timestep",
    "type": "kind",
    "xc": "functional",
}


def parse(model: type[Model], data: object) -> Model:
    """Validates a mapping as `model`, or raises `InputError`."""
    try:
        return model.model_validate(data)
    except ValidationError as error:
        found = error.errors(include_url=False)
    # A list whose entries are wrong is also reported as too short, which would mislead.
    found = [fault for fault in found if fault["type"] != "too_short"] or found
    first, *others = (_explain(fault, model) for fault in found[:_MOST_FAULTS])
    raise InputError(first.message, first.field, others)


def _explain(fault: ErrorDetails, model: type[BaseModel]) -> InputError:
    context = fault.get("ctx", {})
    place = [str(part) for part in (*fault["loc"], context.get("key", "")) if part not in ("", "[key]")]
    field = ".".join(place) or None
    if fault["type"] == "refused":
        return InputError(context["message"], field)
    if fault["type"] == "extra_forbidden":
        return InputError(_unknown_key([str(part) for part in fault["loc"]], model), field)
    if fault["type"] == "missing":
        return InputError("is required", field)
    expected = _EXPECTED[fault["type"]].format(**context) if fault["type"] in _EXPECTED else fault["msg"]
    return InputError(f"{'' if field else 'the spec '}{expected}, not {shown(fault['input'])}", field)


def _unknown_key(place: Sequence[str], model: type[BaseModel]) -> str:
    *table, key = place
    table = [part for part in table if not part.isdecimal()]
    known = list(_keys(model))
    siblings = [path[-1] for path in known if list(path[:-1]) == table]
    wanted = _SYNONYMS.get(key.lower(), key.lower())
    # A key in the wrong table is common, since in TOML every key belongs to the heading above it.
    homes = [path for path in known if path[-1] == wanted]
    if homes and wanted not in siblings:
        home = min(homes, key=lambda path: (path[: len(table)] != tuple(table), len(path)))
        where = f"under [{'.'.join(home[:-1])}]" if home[:-1] else "at the top, before any [table]"
        return f"unknown key here; {wanted!r} belongs {where}"
    if near := get_close_matches(wanted, siblings, n=1):
        return f"unknown key; did you mean {near[0]!r}?"
    anywhere = {path[-1]: ".".join(path) for path in reversed(known)}
    if near := get_close_matches(wanted, anywhere, n=1, cutoff=0.75):
        return f"unknown key; did you mean {anywhere[near[0]]!r}?"
    return f"unknown key; the keys here are {', '.join(siblings)}"


def _keys(annotation: Any) -> Iterator[tuple[str, ...]]:
    """The path of every key in the tables that a type can hold."""
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        for name, field in annotation.model_fields.items():
            yield (name,)
            yield from ((name, *path) for path in _keys(field.annotation))
    for inner in get_args(annotation):
        yield from _keys(inner)

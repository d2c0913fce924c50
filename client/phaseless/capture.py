"""Submitting Python objects. A molecule is sent as text, and a PySCF calculation as two files of numbers."""

import tempfile
import warnings
from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from phaseless import objects
from phaseless.errors import InputError
from phaseless.extras import entry_point
from phaseless.spec import StateSpec, parse, parse_spec
from phaseless.spec.shorthand import Fields, is_object, merged
from phaseless.spec.state import KINDS_FOR_STATES

_DECIDED_BY_THE_OBJECT = {
    "hamiltonian": ("file", "electrons", "relativity", "density_fitting", "linear_dependence"),
    "trial": ("file",),
}


def written_out(fields: Fields, scratch: ExitStack, inherited: Mapping[str, Any]) -> Fields:
    """Job fields with text and files in place of an object that stands as `molecule.geometry`.

    `inherited` are the fields that a study adds to these. The files last as long as `scratch`.
    """
    if isinstance(fields.get("partners"), list):
        fields = {**fields, "partners": list(map(_partner, fields["partners"]))}
    stated = fields.get("molecule")
    if not isinstance(stated, dict) or not is_object(source := stated.get("geometry")):
        return fields
    stated = {key: value for key, value in stated.items() if key != "geometry" and value is not None}
    rest = {key: value for key, value in fields.items() if key != "molecule"}
    if objects.is_mole(source):
        return _with_mole(objects.built(source), stated, rest, scratch, inherited)
    if not objects.is_pyscf(source):
        return {**rest, "molecule": objects.molecule_table(source) | stated}
    if stated or inherited.get("molecule") is not None:
        raise _decided("molecule")
    return _with_calculation(source, rest, _folder(scratch), inherited)


def _partner(partner: object) -> object:
    if isinstance(partner, dict) and is_object(partner.get("molecule")):
        return {**partner, "molecule": objects.molecule_table(partner["molecule"])}
    return partner


def _with_mole(
    mol: Any, stated: Fields, rest: Fields, scratch: ExitStack, inherited: Mapping[str, Any]
) -> Fields:
    """The Mole gives the charge, the spin and the basis, as far as nothing else does."""
    own = objects.molecule_table(mol)
    if stated.get("charge", own["charge"]) != own["charge"]:
        del own["multiplicity"]
    fields = {**rest, "molecule": own | stated}
    basis = merged(inherited, rest).get("basis") or {}
    if not isinstance(basis, Mapping) or basis.keys() & {"name", "file"}:
        return fields
    convert = entry_point("phaseless.converters", "basis_of_mole", "Using the basis of a Mole", "chemistry")
    return merged({"basis": convert(mol, _folder(scratch))}, {**fields, "basis": basis})


def _with_calculation(source: Any, fields: Fields, folder: Path, inherited: Mapping[str, Any]) -> Fields:
    """If the fields name a kind of trial, that is built from the object's Hamiltonian in place of its own."""
    whole = merged(inherited, fields)
    hamiltonian, trial = (_table(whole, name) for name in _DECIDED_BY_THE_OBJECT)
    if whole.get("basis") is not None:
        raise _decided("basis")
    paths = folder / "hamiltonian.h5", folder / "wavefunction.h5"
    hamiltonian["file"] = str(paths[0])
    own_amplitudes = trial == {"kind": "ccsd"} and objects.is_coupled_cluster(source)
    state, root = _state(source, whole.get("state"), trial.get("kind"), paths[1])
    if state is None and (trial.setdefault("kind", "file") == "file" or own_amplitudes):
        trial["file"] = str(paths[1])
    own = {"hamiltonian": hamiltonian, "trial": trial} | ({} if state is None else {"state": state})
    spec = parse_spec(whole | own)  # before the integrals, which take time
    capture = entry_point("phaseless.converters", "capture", "Submitting a PySCF object", "chemistry")
    for warning in capture(source, spec.hamiltonian, *paths, root):
        warnings.warn(warning, stacklevel=1)
    rest = {key: value for key, value in fields.items() if key != "state"}
    return {"name": _name(source), **rest, **own, "hamiltonian": {**hamiltonian, "frozen_core": 0}}


def _state(source: Any, stated: Any, kind: object, path: Path) -> tuple[Any, int | None]:
    """The `state` table, and which of the object's own states its trial file is to hold.

    An excited object decides the state, and `root` then counts the states that it holds.
    """
    table = {} if stated is None else _stated_keys(stated)
    several = objects.holds_excitations(source) or objects.holds_several_roots(source)
    picked = several and table.keys() <= {"root"} and stated is not None
    if not (picked or objects.is_excited(source)):
        return stated, None
    root = table.pop("root", 0) if several else None
    if kind == "file" and not table:  # the object's own wavefunction is the trial
        return None, root
    if kind not in (None, *KINDS_FOR_STATES) and stated is None and not several:
        warnings.warn(
            f"The object is an excited state, but trial {kind!r} is built anew for the lowest state. Leave `trial` out "
            "to compute the object's state.",
            stacklevel=1,
        )
        return None, None
    return table | {"file": str(path)}, root


def _stated_keys(stated: object) -> dict[str, Any]:
    try:
        return parse(StateSpec, stated).model_dump(exclude_defaults=True)
    except InputError as error:
        raise error.within("state") from error


def _name(source: Any) -> str:
    """Such as "H2O RHF". The server sees only integrals, and so no formula."""
    from phaseless.geometry.molecule import hill_formula  # NumPy would slow the start of every command

    mol = source.mol
    real = [mol.atom_pure_symbol(atom) for atom in range(mol.natm) if mol.atom_charge(atom)]
    return f"{hill_formula(real)} {type(source).__name__}".strip()


def _folder(scratch: ExitStack) -> Path:
    return Path(scratch.enter_context(tempfile.TemporaryDirectory(prefix="phaseless-")))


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

"""Molecules as other Python libraries hold them: PySCF's `Mole`, ASE's `Atoms`, or a list of atoms.

Each is written as geometry text, so that it is read and checked like a file. Neither library is imported.
"""

from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any

from phaseless import text
from phaseless.errors import InputError
from phaseless.spec.values import shown

#: The keys of `Atoms.info` that state a charge or a spin, as they do in the comment of an XYZ file.
STATE_KEYS = ("charge", "multiplicity", "mult", "uhf", "spin")

_FIELD = "molecule"


def is_pyscf(source: object) -> bool:
    return _is_a(source, "pyscf")


def is_mole(source: object) -> bool:
    """Also true of a periodic cell, which is then refused by name."""
    return _is_a(source, "pyscf", "MoleBase")


def is_coupled_cluster(source: object) -> bool:
    return _is_a(source, "pyscf", "CCSDBase")


def holds_excitations(source: object) -> bool:
    """Whether this is a TDA, TDHF, TDDFT or EOM-CCSD object."""
    return _is_a(source, "pyscf", "TDBase") or _is_a(source, "pyscf", "EOM")


def holds_several_roots(source: Any) -> bool:
    return _is_a(source, "pyscf", "CASBase") and isinstance(source.ci, list | tuple)


def is_excited(source: Any) -> bool:
    """Whether a calculation is plainly not of a ground state."""
    if holds_excitations(source):
        return True
    if _is_a(source, "pyscf", "CASBase"):
        return bool(getattr(source.fcisolver, "state", 0))  # as `state_specific_` leaves it
    mean_field = getattr(source, "_scf", source)
    if "mom_occ" in getattr(getattr(mean_field, "get_occ", None), "__qualname__", ""):
        return True
    fixed = (getattr(mean_field, "irrep_nelec", None) or {}).values()
    unpaired = any(not isinstance(count, Integral) and count[0] != count[1] for count in fixed)
    return unpaired and mean_field.mol.spin == 0  # an open-shell singlet


def is_molecule(source: object) -> bool:
    """Whether this is one molecule or PySCF object, and not a file, a spec or a list of inputs."""
    if isinstance(source, list | tuple):
        return bool(source) and all(map(_looks_like_an_atom, source))
    return is_pyscf(source) or _is_a(source, "ase", "Atoms")


def molecule_table(source: Any) -> dict[str, Any]:
    """The `molecule` table of a spec."""
    if is_mole(source):
        return _of_mole(source)
    if _is_a(source, "ase", "Atoms"):
        return {"geometry": _extended_xyz(source)}
    if isinstance(source, list | tuple):
        return {"geometry": "\n".join(_line(atom, index) for index, atom in enumerate(source))}
    raise InputError(
        f"must be text, a file's name, a Mole, ASE's Atoms or a list of atoms, not a {type(source).__name__}",
        _FIELD,
    )


def built(mol: Any) -> Any:
    """A `Mole` that has been built. The user's own is left as it was."""
    return mol if mol._built else mol.copy().build(dump_input=False, parse_arg=False)


def _is_a(source: object, package: str, name: str | None = None) -> bool:
    return any(
        kind.__module__.partition(".")[0] == package and name in (None, kind.__name__)
        for kind in type(source).__mro__
    )


def _of_mole(mol: Any) -> dict[str, Any]:
    from phaseless.geometry.elements import BOHR  # NumPy would slow the start of every command

    if hasattr(type(mol), "lattice_vectors"):
        raise InputError("is a periodic cell, and periodic systems are not supported", _FIELD)
    # The Mole's own unit is kept, since a scan's distances are in the unit of the geometry.
    in_bohr = isinstance(mol.unit, str) and mol.unit.lower().startswith(("b", "au"))
    positions = mol.atom_coords() * (1.0 if in_bohr else BOHR)
    lines = [f"units {'bohr' if in_bohr else 'angstrom'}"]
    for index, position in enumerate(positions):
        # PySCF writes a ghost as GHOST-He or X-He, which the reader knows.
        lines.append(_line([mol.atom_pure_symbol(index), *position], index))
    return {"geometry": "\n".join(lines), "charge": mol.charge, "multiplicity": abs(mol.spin) + 1}


def _extended_xyz(atoms: Any) -> str:
    if atoms.pbc.any():
        raise InputError(
            "is periodic, and periodic systems are not supported. For an isolated molecule set atoms.pbc = False",
            _FIELD,
        )
    if not len(atoms):
        raise InputError("has no atoms", _FIELD)
    moments = atoms.get_initial_magnetic_moments().reshape(len(atoms), -1)
    comment = [f"Properties=species:S:1:pos:R:3:initial_charges:R:1:initial_magmoms:R:{moments.shape[1]}"]
    comment += ["units=angstrom"]  # so that a spec which says otherwise is refused
    comment += [f"{key}={'_'.join(str(atoms.info[key]).split())}" for key in STATE_KEYS if key in atoms.info]
    columns = atoms.get_chemical_symbols(), atoms.positions, atoms.get_initial_charges(), moments
    rows = [
        " ".join([symbol, *(repr(float(number)) for number in (*position, charge, *moment))])
        for symbol, position, charge, moment in zip(*columns, strict=True)
    ]
    return "\n".join([str(len(atoms)), " ".join(comment), *rows])


def _looks_like_an_atom(item: object) -> bool:
    if isinstance(item, str):
        words = item.split()
        return len(words) == 4 and all(map(text.is_number, words[1:]))
    if isinstance(item, list | tuple):
        return len(item) > 1 and isinstance(item[0], str | Integral) and not isinstance(item[1], str)
    return _is_a(item, "ase", "Atom")


def _line(atom: Any, index: int) -> str:
    """From ("O", (x, y, z)), ("O", x, y, z), "O x y z" or ASE's `Atom`. An element may be its atomic number."""
    if isinstance(atom, str):
        return atom
    if _is_a(atom, "ase", "Atom"):
        if atom.charge or any(atom.position * 0 + atom.magmom):
            raise InputError("lists atoms that have charges or moments; give them as ASE's Atoms", _FIELD)
        atom = [atom.symbol, *atom.position]
    parts: Sequence[Any] = atom if isinstance(atom, Sequence) and atom else [None]
    label, *position = parts
    if len(position) == 1 and hasattr(position[0], "__len__"):
        position = list(position[0])
    is_label = isinstance(label, str | Integral) and len(str(label).split()) == 1
    if not (is_label and len(position) == 3 and all(isinstance(number, Real) for number in position)):
        raise InputError(f"atom {index} must be an element and three coordinates, not {shown(atom)}", _FIELD)
    return " ".join([str(label), *(repr(float(number)) for number in position)])

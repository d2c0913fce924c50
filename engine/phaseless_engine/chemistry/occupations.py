"""Fixed occupations: electrons by irrep or, for a lone atom, by angular momentum."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from pyscf import gto

from phaseless.errors import InputError
from phaseless_engine.chemistry import atoms
from phaseless_engine.chemistry.scf.convergence import Filling
from phaseless_engine.chemistry.space import Space
from phaseless_engine.model.arrays import Integers

FIELD = "trial.occupations"
Requested = Mapping[str, int | tuple[int, int]]


def checked(
    requested: Requested,
    irreps: Mapping[str, int],
    mol: Any | None,
    electrons: tuple[int, int],
    restricted: bool,
) -> dict[str, tuple[int, int]]:
    """The table in standard spelling, with (alpha, beta) for each label."""
    lone_atom = mol is not None and mol.natm == 1
    by_momentum = lone_atom and all(label.lower() in tuple(atoms.LETTERS) for label in requested)
    known = {label.lower(): label for label in (atoms.LETTERS if by_momentum else irreps)}
    table = {}
    for given, count in requested.items():
        label = known.get(given.lower().replace("''", '"'))
        if label is None or label in table:
            choices = ", ".join(irreps) + (", or else s, p, d, f" if lone_atom else "")
            raise InputError(f"{given!r} is {'given twice' if label else 'not one of ' + choices}", FIELD)
        table[label] = ((count + 1) // 2, count // 2) if isinstance(count, int) else count
    total = tuple(sum(pair[spin] for pair in table.values()) for spin in range(2))
    if total != electrons:
        raise InputError(
            f"adds up to {total[0]} alpha and {total[1]} beta electrons, but there are {electrons[0]} and "
            f"{electrons[1]}, frozen core included",
            FIELD,
        )
    if restricted and any(beta > alpha for alpha, beta in table.values()):
        raise InputError(
            "a restricted mean field cannot have more beta than alpha electrons in a shell. For an open-shell "
            "singlet, leave this out and give state.irrep",
            FIELD,
        )
    if by_momentum:
        for label, pair in table.items():
            _require_room(label, pair, int((_momenta(mol) == atoms.LETTERS.index(label)).sum()))
    return table


def fillings(table: Mapping[str, tuple[int, int]], space: Space) -> list[Filling]:
    result = []
    for label, pair in table.items():
        if label in space.irrep_names:
            projector = np.diag(space.irreps == space.irrep_names[label]).astype(float)
        else:
            projector = (space.dual * (_momenta(space.mol) == atoms.LETTERS.index(label))) @ space.basis
        _require_room(label, pair, round(projector.trace()))
        result.append(Filling(projector, pair))
    return result


def atomic_ground_state(space: Space) -> list[Filling]:
    """The known configuration of a lone atom, if that is the state asked for and the basis can hold it.

    Filling by orbital energy can leave a transition metal in a highly excited state.
    """
    mol = space.mol
    if mol is None or mol.natm != 1:
        return []
    symbol = mol.atom_symbol(0)
    table = atoms.valence_ground_state(symbol, gto.charge(symbol), mol.charge, mol.atom_nelec_core(0))
    try:
        return fillings(checked(table, {}, mol, space.hamiltonian.electrons, restricted=True), space)
    except InputError:
        return []


def _require_room(label: str, electrons: tuple[int, int], orbitals: int) -> None:
    if max(electrons) > orbitals:
        raise InputError(
            f"{max(electrons)} electrons of one spin do not fit in the {orbitals} {label} orbitals", FIELD
        )


def _momenta(mol: Any) -> Integers:
    return np.repeat(mol._bas[:, gto.ANG_OF], np.diff(mol.ao_loc_nr()))

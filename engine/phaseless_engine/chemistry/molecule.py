"""From a spec to a PySCF molecule, built from numbers alone, with every check that needs no integrals."""

from dataclasses import dataclass
from typing import Any

from pyscf import df, gto

from phaseless import geometry
from phaseless.errors import InputError
from phaseless.spec import BasisSpec, Files, JobSpec
from phaseless_engine.chemistry import atoms
from phaseless_engine.chemistry.basis.assignment import assign
from phaseless_engine.chemistry.basis.library import named_basis, named_potential
from phaseless_engine.chemistry.core_choice import core_sizes

MOST_FUNCTIONS = 5000  # the vectors of a larger basis would take over ten terabytes
_GHOST = "GHOST-"


@dataclass(frozen=True, eq=False)
class BuiltMolecule:
    mol: Any  # pyscf.gto.Mole
    auxiliary: Any | None  # the same with the density-fitting basis
    unit: str
    warnings: tuple[str, ...]
    default_multiplicity: bool  # neither the spec nor the geometry states one


def build(spec: JobSpec, files: Files) -> BuiltMolecule:
    assert spec.molecule is not None and spec.basis_table is not None
    field = "basis" if isinstance(spec.basis, str) else "basis.name"
    try:
        given = geometry.resolve(spec.molecule, files)
    except InputError as error:
        others = [*error.others, *_unknown_names(spec.basis_table, field)]
        raise InputError(error.message, error.field, others) from None
    basis = assign(spec.basis_table, set(given.symbols), files, field, spec.hamiltonian)
    real = [symbol for symbol, ghost in zip(given.symbols, given.ghosts, strict=True) if not ghost]
    potentials = {symbol: basis.potentials[symbol] for symbol in sorted(set(real) & set(basis.potentials))}
    if potentials and spec.hamiltonian.relativity != "none":
        raise InputError(
            f"cannot be combined with the ECP on {', '.join(potentials)}; use an all-electron basis",
            "hamiltonian.relativity",
        )
    charge = given.charge or 0
    nuclear = sum(map(geometry.elements.atomic_number, real))
    electrons = nuclear - charge - sum(potentials[symbol][0] for symbol in real if symbol in potentials)
    if electrons < 0:
        raise InputError(f"is {charge}, but there are only {electrons + charge} electrons", "molecule.charge")
    of_state = spec.state.multiplicity if spec.state else None
    multiplicity = of_state or given.multiplicity or _default_multiplicity(real, charge, electrons)
    if multiplicity > electrons + 1 or (electrons + multiplicity) % 2 == 0:
        possible = f"{'an even' if electrons % 2 else 'an odd'} one of at most {electrons + 1}"
        raise InputError(
            f"{multiplicity} is impossible with charge {charge}: {electrons} electrons need {possible}",
            "state.multiplicity" if of_state else "molecule.multiplicity",
        )
    names = [_GHOST * ghost + symbol for symbol, ghost in zip(given.symbols, given.ghosts, strict=True)]
    shells = {label: basis.shells[symbol] for label, symbol in zip(names, given.symbols, strict=True)}
    functions = sum((2 * shell[0] + 1) * (len(shell[-1]) - 1) for label in names for shell in shells[label])
    if functions > MOST_FUNCTIONS:
        raise InputError(f"gives {functions} functions; at most {MOST_FUNCTIONS} can be handled", "basis")
    mol = gto.M(
        atom=list(zip(names, given.coordinates.tolist(), strict=True)),
        unit="bohr",
        basis=shells,
        ecp=potentials,
        charge=charge,
        spin=multiplicity - 1,
        verbose=0,
        dump_input=False,
        parse_arg=False,
    )
    if mol.nelec[0] > mol.nao:
        culprit = (
            "molecule.multiplicity"
            if (electrons + 1) // 2 <= mol.nao
            else "molecule.charge"
            if charge < 0
            else "basis"
        )
        raise InputError(f"{mol.nelec[0]} electrons of one spin do not fit in {mol.nao} orbitals", culprit)
    auxiliary = _auxiliary(mol, spec) if spec.hamiltonian.density_fitting else None
    default_multiplicity = not (of_state or given.multiplicity)
    return BuiltMolecule(mol, auxiliary, given.unit, (*given.warnings, *basis.warnings), default_multiplicity)


def _unknown_names(table: BasisSpec, field: str) -> list[InputError]:
    """The faults of a basis that show without a molecule, so that a mistyped geometry does not hide them."""
    faults = []
    for name in table.name.values() if isinstance(table.name, dict) else filter(None, [table.name]):
        try:
            named_potential(name, "C", field)  # refuses an unknown name, and none that merely lacks carbon
        except InputError as fault:
            faults.append(fault)
    return faults


def in_basis(mol: Any, name: str, field: str) -> Any:
    """The same nuclei, electrons and ECPs with another named basis, such as a smaller one to project from."""
    other = mol.copy()
    other.basis = {label: named_basis(name, element_of(label), field)[0] for label in labels(mol)}
    return other.build(dump_input=False, parse_arg=False)


def identity(mol: Any | None, electrons: tuple[int, int]) -> dict[str, Any]:
    """The fields of a `System` that say which molecule it is, and in what state."""
    spin = {"multiplicity": electrons[0] - electrons[1] + 1}
    if mol is None:
        return spin
    symbols = tuple(mol.atom_pure_symbol(atom) for atom in real_atoms(mol))
    real = geometry.Molecule(symbols, (False,) * len(symbols), mol.atom_coords()[real_atoms(mol)])
    return {"formula": real.formula, "ghosts": mol.natm - len(symbols), "charge": int(mol.charge), **spin}


def real_atoms(mol: Any) -> list[int]:
    return [atom for atom in range(mol.natm) if gto.charge(mol.atom_symbol(atom))]


def frozen_orbitals(request: int | str, electrons: tuple[int, int], mol: Any | None) -> int:
    """How many orbitals to freeze. The chemical core leaves out what an ECP has already replaced."""
    if isinstance(request, str):
        return 0 if mol is None else min(sum(core_sizes(mol)), electrons[1])
    if not 0 <= request <= electrons[1]:
        raise InputError(
            f"is {request}, but only {electrons[1]} orbitals are doubly occupied", "hamiltonian.frozen_core"
        )
    return request


def labels(mol: Any) -> list[str]:
    return sorted({mol.atom_symbol(atom) for atom in range(mol.natm)})


def element_of(label: str) -> str:
    return label.removeprefix(_GHOST)


def _default_multiplicity(symbols: list[str], charge: int, electrons: int) -> int:
    if len(symbols) == 1:
        multiplicity = atoms.ground_multiplicity(geometry.elements.atomic_number(symbols[0]), charge)
        # An ECP that holds an open f shell leaves too few electrons for the atom's own multiplicity.
        if multiplicity <= electrons + 1 and (electrons + multiplicity) % 2:
            return multiplicity
    return 1 + electrons % 2


def _auxiliary(mol: Any, spec: JobSpec) -> Any:
    """The named fitting set, or one generated from the orbital basis, which fits all products of its functions."""
    field, name = "hamiltonian.density_fitting", spec.hamiltonian.density_fitting
    if isinstance(name, str):
        return in_basis(mol, name, field)
    auxiliary = mol.copy()
    auxiliary.basis = df.autoaux(mol)
    return auxiliary.build(dump_input=False, parse_arg=False)

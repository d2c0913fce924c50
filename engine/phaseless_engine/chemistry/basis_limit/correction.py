"""The basis correction: one part for the mean field, and one for the correlation energy."""

from dataclasses import replace
from typing import Any

from phaseless.errors import InputError
from phaseless.spec import JobSpec
from phaseless_engine.chemistry.basis_limit import short_range, singles
from phaseless_engine.chemistry.cost import DOUBLE_FLOPS, walker_columns
from phaseless_engine.chemistry.frozen_core import Valence
from phaseless_engine.chemistry.molecule import real_atoms
from phaseless_engine.chemistry.problem import Outline, TrialCost
from phaseless_engine.chemistry.space import Space
from phaseless_engine.model.monitor import Monitor
from phaseless_engine.model.wavefunctions import occupied

_FIELD = "basis_correction"

# For the estimate of its cost, from ethylene in cc-pVTZ.
_COMPLEMENTARY_PER_ATOM = 50
_FITTING_PER_FUNCTION = 5
_POINTS_PER_ATOM = 13_000
_INTEGRAL_SECONDS = 3e-8


def check(mol: Any | None, spec: JobSpec) -> None:
    """Raises `InputError` where the correction does not apply."""
    if mol is None:
        raise InputError(
            "needs a molecule and a basis: an integral file or a PySCF object is sent without its basis functions",
            _FIELD,
        )
    if spec.hamiltonian.relativity != "none":
        raise InputError("is not available with hamiltonian.relativity; use a basis_limit study", _FIELD)
    if any(spec.hamiltonian.electric_field or ()):
        raise InputError("is not available in a hamiltonian.electric_field; use a basis_limit study", _FIELD)
    singles.complementary_shells(mol, _FIELD)


def with_its_cost(trial: TrialCost, outline: Outline) -> TrialCost:
    """The needs of a preparation, with those of the correction."""
    assert outline.mol is not None
    atoms, functions, electrons = outline.mol.natm, outline.mol.nao, sum(walker_columns(outline.electrons))
    joined, fitting = functions + _COMPLEMENTARY_PER_ATOM * atoms, _FITTING_PER_FUNCTION * functions
    on_grid = 2 * _POINTS_PER_ATOM * atoms * outline.fields * functions * electrons / DOUBLE_FLOPS
    return replace(
        trial,
        prepare_seconds=trial.prepare_seconds + on_grid + _INTEGRAL_SECONDS * fitting * joined**2,
        prepare_memory_bytes=max(
            trial.prepare_memory_bytes, 24 * fitting * joined * (electrons + outline.frozen_core)
        ),
    )


def warnings(mol: Any) -> list[str]:
    """Hydrogen is polarized by p functions, and any heavier atom by d functions."""
    highest = dict.fromkeys(real_atoms(mol), 0)
    for shell in range(mol.nbas):
        if (atom := mol.bas_atom(shell)) in highest:
            highest[atom] = max(highest[atom], mol.bas_angular(shell))
    heavy = [atom for atom in highest if mol.atom_symbol(atom) not in ("H", "He")]
    if all(highest[atom] >= (2 if heavy else 1) for atom in heavy or highest):
        return []
    return ["The basis lacks polarization functions, so the basis correction is only a rough guide."]


def parts(space: Space, valence: Valence, monitor: Monitor) -> dict[str, float]:
    """Both parts, in hartree. They belong to the correlated electrons: a frozen core keeps its basis error."""
    orbitals, (alpha, beta) = valence.reference.orbitals, valence.hamiltonian.electrons
    closed_shell = len(orbitals) == 1 and alpha == beta  # whose two spins are computed once
    filled = occupied(valence.orbitals @ orbitals, (alpha, beta))[: 1 if closed_shell else 2]
    return {
        "mean_field": singles.energy(space, valence.core, filled, monitor),
        "correlation": short_range.energy(space, filled, monitor),
    }

"""From a user's own PySCF mean field to the prepared input."""

from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from pyscf import ao2mo

from phaseless.errors import InputError
from phaseless_engine.chemistry.cholesky import ROUNDING, transform_packed
from phaseless_engine.chemistry.core_choice import core_first
from phaseless_engine.chemistry.frozen_core import Valence, freeze
from phaseless_engine.chemistry.molecule import frozen_orbitals
from phaseless_engine.chemistry.problem import Problem
from phaseless_engine.chemistry.scf.convergence import occupied_first
from phaseless_engine.chemistry.space import Space, molecular_space
from phaseless_engine.chemistry.states.labels import Labels
from phaseless_engine.chemistry.summary import assemble, nothing_to_correlate
from phaseless_engine.chemistry.trials.hartree_fock import single_determinant
from phaseless_engine.model.arrays import Real
from phaseless_engine.model.hamiltonian import Hamiltonian
from phaseless_engine.model.monitor import Silent
from phaseless_engine.model.prepared import Prepared
from phaseless_engine.model.wavefunctions import occupied_densities

_SAME_HAMILTONIAN = 1e-6  # hartree
_OTHER_HAMILTONIAN = 1e-3  # hartree: more than fitted or screened integrals explain


class Adopted(NamedTuple):
    prepared: Prepared
    basis: Real  # (functions, M): the Hamiltonian's orbitals, also for a model without atoms
    labels: Labels


def from_pyscf(
    mf: Any,
    *,
    frozen_core: int | str = "auto",
    cholesky_threshold: float = 1e-5,
    symmetry: bool = True,
    keep_orbitals: bool = False,
) -> Prepared:
    """The prepared input whose trial is the determinant of a PySCF RHF, ROHF, UHF or Kohn-Sham object.

    The object's one-electron Hamiltonian, nuclear energy and, but for Kohn-Sham, density fitting are used.
    Orbitals are rotated within the occupied and the virtual space, to make them symmetry-pure, unless
    `keep_orbitals` is set.
    """
    return adopt(mf, frozen_core, cholesky_threshold, symmetry, keep_orbitals).prepared


def adopt(
    mf: Any,
    frozen_core: int | str,
    cholesky_threshold: float,
    symmetry: bool,
    keep_orbitals: bool,
    core_among: int | None = None,
    own_energy: float | None = None,
) -> Adopted:
    """The core is sought among all occupied orbitals, or among the first `core_among`.

    `own_energy` is the determinant's energy as the user's object has it, if that object is not `mf` itself.
    """
    if isinstance(frozen_core, str) and frozen_core != "auto":
        raise InputError("must be 'auto' or a number of orbitals", "hamiltonian.frozen_core")
    if not 0 < cholesky_threshold <= 0.1:
        raise InputError("must be above 0 and at most 0.1", "hamiltonian.cholesky_threshold")
    orbitals, electrons = _determinant(mf)
    frozen = frozen_orbitals(frozen_core, electrons, mf.mol)
    space = _space(mf, orbitals[0], electrons, cholesky_threshold)
    orbitals = space.dual @ orbitals
    if abs(orbitals.transpose(0, 2, 1) @ orbitals - np.eye(orbitals.shape[1])).max() > 1e-6:
        raise InputError("The alpha and beta orbitals of the PySCF object do not span the same space.")
    orbitals, doubts = core_first(space, orbitals, frozen, core_among)
    valence = freeze(space, orbitals, frozen, cholesky_threshold, symmetry, canonical=not keep_orbitals)
    doubts += _compare_energies(_determinant_energy(mf) if own_energy is None else own_energy, valence)
    problem = Problem.of(space, valence, Path, Silent())
    exact = nothing_to_correlate(valence.hamiltonian)
    built = single_determinant(problem, problem.exact_determinant() if exact else problem.reference)
    if hasattr(mf, "xc") and not exact:
        built = replace(built, details={**built.details, "kind": "ks", "functional": str(mf.xc)})
    warnings = [*space.warnings, *doubts, *["The PySCF mean field has not converged."] * (not mf.converged)]
    labels = Labels(problem.irrep_names if symmetry else {}, problem.core_irreps)
    return Adopted(
        assemble(problem, valence, built, exact, warnings, {"frozen_core": frozen}, {}), problem.basis, labels
    )


def _determinant_energy(mf: Any) -> float | None:
    """The Hartree-Fock energy by the object's own integrals; None where it fits them otherwise than we do."""
    if getattr(mf, "with_df", None) is not None and (hasattr(mf, "xc") or not mf.istype("_DFHF")):
        return None
    if not hasattr(mf, "xc"):
        return float(mf.energy_tot())
    orbitals, electrons = _determinant(mf)
    densities = occupied_densities(orbitals, electrons)
    coulomb, exchange = mf.copy().get_jk(mf.mol, densities)
    return float(
        mf.energy_nuc() + (densities * (mf.get_hcore() + (coulomb.sum(axis=0) - exchange) / 2)).sum()
    )


def _compare_energies(own_energy: float | None, valence: Valence) -> list[str]:
    """An object can be made to compute anything, so it must agree with the integrals that we sample."""
    gap = 0.0 if own_energy is None else abs(own_energy - valence.mean_field_energy)
    problem = f"The object's energy differs by {gap:.1e} hartree from that of its orbitals and integrals."
    if gap > _OTHER_HAMILTONIAN:
        raise InputError(f"{problem} It has terms of its own, which only an integral file can carry.")
    return [problem] if gap > _SAME_HAMILTONIAN else []


def _determinant(mf: Any) -> tuple[Real, tuple[int, int]]:
    """The orbitals (S, functions, M), occupied first and the majority spin first, and the electron counts."""
    if getattr(mf, "mo_coeff", None) is None or getattr(mf, "mo_occ", None) is None:
        raise InputError("The PySCF object has no orbitals: run it first.")
    if hasattr(mf.mol, "lattice_vectors") or getattr(mf, "with_solvent", None) is not None:
        raise InputError("Periodic systems and solvent models are not supported.")
    if np.iscomplexobj(mf.mo_coeff) or not (mf.istype("RHF") or mf.istype("UHF")):
        raise InputError("Only real restricted or unrestricted orbitals are supported.")
    numbers = np.atleast_2d(mf.mo_occ)
    if abs(numbers - numbers.round()).max() > 1e-6:
        raise InputError("The PySCF object has fractional occupations, so it is not one determinant.")
    orbitals = occupied_first(mf.mo_coeff, numbers.round())
    if abs(orbitals.transpose(0, 2, 1) @ mf.get_ovlp() @ orbitals - np.eye(numbers.shape[1])).max() > 1e-6:
        raise InputError("The orbitals of the PySCF object are not orthonormal; has its molecule changed?")
    alpha, beta = int((numbers[0] > 0.5).sum()), int((numbers[-1] > 2.5 - len(numbers)).sum())
    return (orbitals, (alpha, beta)) if alpha >= beta else (orbitals[::-1], (beta, alpha))


def _space(mf: Any, orbitals: Real, electrons: tuple[int, int], threshold: float) -> Space:
    one_body, constant = np.asarray(mf.get_hcore()), float(mf.energy_nuc())
    if one_body.ndim != 2 or np.iscomplexobj(one_body):
        raise InputError("The one-electron Hamiltonian must be real and the same for both spins.")
    fitting = getattr(mf, "with_df", None)
    fitted = None
    # A Kohn-Sham object's fitting set may be made for the Coulomb term alone.
    if hasattr(fitting, "loop") and not (getattr(mf, "only_dfj", False) or hasattr(mf, "xc")):
        fitted = np.concatenate([block.copy() for block in mf.with_df.loop()])
    if mf.mol.natm:
        return molecular_space(mf.mol, orbitals, one_body, constant, electrons, threshold, Silent(), fitted)
    vectors = transform_packed(_model_vectors(mf, len(one_body)) if fitted is None else fitted, orbitals)
    hamiltonian = Hamiltonian.without_symmetry(constant, orbitals.T @ one_body @ orbitals, vectors, electrons)
    return Space(hamiltonian, hamiltonian.orbital_irreps, orbitals, orbitals.T @ mf.get_ovlp())


def _model_vectors(mf: Any, size: int) -> Real:
    """Packed vectors of a model Hamiltonian, which has integrals but no atoms."""
    if mf._eri is None:
        raise InputError("The PySCF object has neither atoms nor two-electron integrals.")
    values, vectors = np.linalg.eigh(ao2mo.restore(4, mf._eri, size))
    if values[0] < -1e-8:
        raise InputError(
            "The two-electron integrals are not positive semidefinite, so they have no real factors."
        )
    return np.asarray((vectors[:, values > ROUNDING] * np.sqrt(values[values > ROUNDING])).T)

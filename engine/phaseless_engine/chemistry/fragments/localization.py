"""Which atoms make a fragment, and each fragment's share of the occupied orbitals.

The shares come from Knizia's intrinsic atomic orbitals. Unlike a search for the most local orbitals, they are unique,
keep the molecule's symmetry, and change smoothly with its geometry. Two bonded fragments share their bond.
"""

from contextlib import suppress
from typing import Any

import numpy as np
from pyscf import gto, lo
from scipy.spatial.distance import cdist

from phaseless_engine.chemistry.molecule import real_atoms
from phaseless_engine.model.arrays import Integers, Real

_LONGEST_BOND = 3.4  # bohr, to hydrogen; that of SnH₄ is 3.2


def groups(mol: Any) -> list[list[int]]:
    """Each heavy atom with the hydrogens that are bound to it. Any other hydrogen is alone. The centre comes first."""
    atoms = real_atoms(mol)
    heavy = [atom for atom in atoms if mol.atom_pure_symbol(atom) != "H"]
    distances = cdist(mol.atom_coords(), mol.atom_coords()[heavy])
    found = {atom: [atom] for atom in heavy}
    for atom in sorted(set(atoms) - set(heavy)):
        bound = distances[atom].min(initial=np.inf) < _LONGEST_BOND
        found.setdefault(heavy[distances[atom].argmin()] if bound else atom, []).append(atom)
    return sorted(found.values())


def projectors(mol: Any, core: Real, filled: Real) -> list[Real]:
    """For each of the `groups`, (N, N) among the `filled` valence orbitals. They add up to 1."""
    overlap, every = mol.intor_symmetric("int1e_ovlp"), np.hstack([core, filled])
    atomic, owners = _intrinsic(mol, every, overlap) or _symmetric(mol, overlap)
    coefficients = atomic.T @ overlap @ filled
    return [rows.T @ rows for rows in (coefficients[np.isin(owners, group)] for group in groups(mol))]


def _intrinsic(mol: Any, filled: Real, overlap: Real) -> tuple[Real, Integers] | None:
    """Orthonormal atomic orbitals, and their atoms. None if PySCF's minimal basis does not suit the molecule."""
    with suppress(np.linalg.LinAlgError, gto.basis.BasisNotFoundError):
        atomic = lo.vec_lowdin(lo.iao.iao(mol, filled), overlap)
        owners = np.array(real_atoms(mol))[_owners(lo.iao.reference_mol(mol))]
        held = atomic.T @ overlap @ filled
        if len(held) == len(owners) <= mol.nao and np.allclose(
            held.T @ held, np.eye(held.shape[1]), atol=1e-7
        ):
            return atomic, owners
    return None


def _symmetric(mol: Any, overlap: Real) -> tuple[Real, Integers]:
    """Löwdin's, which are less local. A ghost's go to the nearest real atom."""
    atoms = np.array(real_atoms(mol))
    nearest = atoms[cdist(mol.atom_coords(), mol.atom_coords()[atoms]).argmin(axis=1)]
    return lo.orth.lowdin(overlap), nearest[_owners(mol)]


def _owners(mol: Any) -> Integers:
    return np.array([atom for atom, *_ in mol.ao_labels(fmt=False)])

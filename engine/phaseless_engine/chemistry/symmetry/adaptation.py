"""From atomic basis functions to orthonormal orbitals that each belong to one irrep."""

from functools import lru_cache
from typing import Any

import numpy as np
from pyscf import gto

from phaseless_engine.chemistry.symmetry.point_group import PointGroup, detect
from phaseless_engine.model.arrays import Integers, Real

_EXACT = 1e-9  # bohr: asymmetry that is only rounding in the last digits


def point_group(mol: Any, threshold: float) -> PointGroup:
    """The group whose asymmetry changes no integral by more than the factorization's `threshold`.

    Moving a nucleus changes a two-electron integral by well under one hartree per bohr.
    """
    kinds = [
        (mol.atom_symbol(atom).rstrip("0123456789"), mol.atom_charge(atom), _basis_signature(mol, atom))
        for atom in range(mol.natm)
    ]
    positions = tuple(map(tuple, mol.atom_coords().tolist()))
    return _detected(tuple(kinds), positions, float(np.clip(threshold, _EXACT, 1e-4)))


@lru_cache(maxsize=8)
def _detected(kinds: tuple[Any, ...], positions: tuple[Any, ...], tolerance: float) -> PointGroup:
    """One job asks half a dozen times, and a search takes some hundredths of a second."""
    return detect(kinds, np.array(positions), tolerance)


def adapted_basis(mol: Any, orbitals: Real, threshold: float) -> tuple[Real, Integers, PointGroup]:
    """Orthonormal orbitals with the same span as the given ones, their irreps, and the group.

    Only a rotation is applied, so the result is exactly orthonormal even if the nuclei are a little off.
    """
    dual = orbitals.T @ mol.intor_symmetric("int1e_ovlp")
    identity = np.eye(orbitals.shape[1])
    for tolerance in (threshold, _EXACT):
        group = point_group(mol, tolerance)
        generators = zip(group.generators, group.images, strict=True)
        operators = [dual @ _representation(mol, *generator) @ orbitals for generator in generators]
        # Nearly dependent functions magnify an asymmetry, and a truncated set of orbitals may have none of
        # the molecule's symmetry. Either shows as an operator that is not orthogonal.
        if all(abs(each - each.T).max() < max(10 * threshold, 1e-7) for each in operators) and all(
            abs(each @ each - identity).max() < max(10 * threshold, 1e-7) for each in operators
        ):
            counter = sum(
                (2**i * (2 * identity - o - o.T) / 4 for i, o in enumerate(operators)), 0 * identity
            )
            irreps, rotation = np.linalg.eigh(counter)
            return orbitals @ rotation, irreps.round().astype(int), group
    return orbitals, np.zeros(len(identity), int), PointGroup.trivial()


def _basis_signature(mol: Any, atom: int) -> tuple[tuple[int, bytes, bytes], ...]:
    return tuple(
        (mol.bas_angular(shell), mol.bas_exp(shell).tobytes(), mol.bas_ctr_coeff(shell).tobytes())
        for shell in mol.atom_shell_ids(atom)
    )


def _representation(mol: Any, operation: Real, images: Integers) -> Real:
    """Column μ holds basis function μ after the operation."""
    blocks = {
        momentum: _shell_rotation(momentum, operation, mol.cart) for momentum in set(mol._bas[:, gto.ANG_OF])
    }
    starts, offsets = mol.aoslice_by_atom()[:, 2], mol.ao_loc_nr()
    matrix = np.zeros((mol.nao, mol.nao))
    for shell in range(mol.nbas):
        atom = mol.bas_atom(shell)
        columns = np.arange(offsets[shell], offsets[shell + 1])
        rows = columns + starts[images[atom]] - starts[atom]
        matrix[np.ix_(rows, columns)] = np.kron(np.eye(mol.bas_nctr(shell)), blocks[mol.bas_angular(shell)])
    return matrix


def _shell_rotation(momentum: int, operation: Real, cartesian: bool) -> Real:
    """How one shell's polynomials mix, fitted exactly on a few points; Euler angles would lose digits."""
    powers = [(x, y, momentum - x - y) for x in range(momentum, -1, -1) for y in range(momentum - x, -1, -1)]
    points = np.random.default_rng(0).normal(size=(4 * len(powers), 3))
    points /= np.linalg.norm(points, axis=1)[:, None]
    combination = np.eye(len(powers)) if cartesian else gto.cart2sph(momentum)
    before, after = ((p[:, None] ** powers).prod(axis=2) @ combination for p in (points, points @ operation))
    return np.asarray(np.linalg.lstsq(before, after)[0])

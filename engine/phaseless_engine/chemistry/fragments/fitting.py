"""Density-fitting vectors between two sets of orbitals. Those over all basis functions are never held at once."""

from typing import Any

import numpy as np
from pyscf import df, gto, lib
from pyscf.ao2mo.outcore import balance_partition
from scipy.linalg import blas, lapack

from phaseless_engine.chemistry.molecule import BuiltMolecule, element_of
from phaseless_engine.model.arrays import Real
from phaseless_engine.model.monitor import Monitor

_BATCH = 64  # fitting functions at once
_RATIO = 2.0  # between the exponents of a generated set
_LAST_LIGHT_ELEMENT = 36
_DEPENDENT = 1e-10  # hartree: a fitting function that adds less to the others is left out


def auxiliary(molecule: BuiltMolecule) -> Any:
    """The fitting basis that the spec asks for, or else an even-tempered one made from the orbital basis.

    That reaches twice the angular momentum of the polarization functions, which coupled cluster needs. An element
    without any gets the higher shells of a tabulated set, to fit its products with other atoms' functions.
    """
    if molecule.auxiliary is not None:
        return molecule.auxiliary
    mol = molecule.mol
    basis = df.aug_etb(mol, _RATIO)
    for label, shells in mol._basis.items():
        number = gto.charge(element_of(label))
        if number <= _LAST_LIGHT_ELEMENT and max(shell[0] for shell in shells) < (2 if number > 2 else 1):
            highest = max(shell[0] for shell in basis[label])
            tabulated = gto.basis.load("def2-universal-jkfit", element_of(label))
            basis[label] = [*basis[label], *(shell for shell in tabulated if shell[0] > highest)]
    return df.make_auxmol(mol, basis)


def vectors_between(mol: Any, fitting: Any, left: Real, right: Real, monitor: Monitor) -> Real:
    """L_γpq, (X, P, Q), for orbitals (functions, P) and (functions, Q). The smaller set should be the left."""
    factor, order, rank, _ = lapack.dpstrf(fitting.intor("int2c2e"), tol=_DEPENDENT, lower=True)
    places, offsets = np.argsort(order), fitting.ao_loc_nr()
    integrals = np.empty((len(places), left.shape[1], right.shape[1]))
    for start, stop, _ in balance_partition(offsets, _BATCH):
        monitor.report("Fitting the integrals", start / fitting.nbas)
        shells = (0, mol.nbas, 0, mol.nbas, start, stop)
        packed = df.incore.aux_e2(mol, fitting, aosym="s2ij", shls_slice=shells).T
        integrals[places[offsets[start] : offsets[stop]]] = left.T @ lib.unpack_tril(packed) @ right
    # Solving for the transpose lets BLAS work in place.
    columns = integrals[:rank].reshape(rank, -1).T
    solved = blas.dtrsm(1.0, factor[:rank, :rank], columns, side=1, lower=1, trans_a=1, overwrite_b=1)
    return np.asarray(solved.T.reshape(rank, *integrals.shape[1:]))

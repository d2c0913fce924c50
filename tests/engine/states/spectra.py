"""Small molecules, and their spectra by PySCF alone."""

from functools import cache

import numpy as np
from pyscf import fci, mcscf, scf

from tests.engine.chemistry import jobs

WATER = jobs.WATER
NITROGEN = "N 0 0 0; N 0 0 1.1"
METHYLIDYNE = "C 0 0 0; H 0 0 1.12"


def prepare(geometry, state, basis="sto-3g", trial="auto", **fields):
    return jobs.prepare(geometry, basis, trial=trial, state=state, **fields)


@cache
def mean_field(geometry, basis="sto-3g", multiplicity=1):
    symmetry = "d2h" if geometry == NITROGEN else "c2v"
    return scf.RHF(jobs.pyscf_molecule(geometry, basis, spin=multiplicity - 1, symmetry=symmetry)).run()


@cache
def spectrum(geometry, multiplicity, irrep, basis="sto-3g"):
    """The lowest energies of full CI outside the chemical core, with exactly this spin."""
    reference, spin = mean_field(geometry, basis, multiplicity), (multiplicity - 1) / 2
    mol, core = reference.mol, int((reference.mol.atom_charges() > 2).sum())
    active = mcscf.CASCI(reference, mol.nao - core, mol.nelectron - 2 * core)
    active.fcisolver.set(wfnsym=irrep, nroots=6, pspace_size=1000)
    active.kernel()
    squares = [fci.spin_op.spin_square0(vector, active.ncas, active.nelecas)[0] for vector in active.ci]
    return active.e_tot[np.isclose(squares, spin * (spin + 1), atol=1e-3)]

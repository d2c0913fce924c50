"""PySCF objects over a factorized Hamiltonian, so that its solvers work on exactly our integrals."""

import math
from typing import Any

import numpy as np
from pyscf import ao2mo, gto, lib, scf

from phaseless._machine import process_memory, usable_memory
from phaseless_engine.model.arrays import Real
from phaseless_engine.model.hamiltonian import Hamiltonian
from phaseless_engine.model.wavefunctions import SingleDeterminant, occupied

_CHUNK = 64  # vectors contracted at once
_MEMORY = 4000  # MB that PySCF may use before it turns to the disk


def bare_mean_field(hamiltonian: Hamiltonian, restricted: bool) -> Any:
    """An RHF, ROHF or UHF object without atoms or orbitals. Its basis functions are the M orbitals."""
    alpha, beta = hamiltonian.electrons
    mol = gto.M(verbose=0, dump_input=False, parse_arg=False, max_memory=_allowance())
    mol.nelectron, mol.spin, mol.nao = alpha + beta, alpha - beta, hamiltonian.orbitals
    mol.energy_nuc = lambda *_: hamiltonian.constant
    method = (scf.hf.RHF if alpha == beta else scf.rohf.ROHF) if restricted else scf.uhf.UHF
    mean_field = method(mol)
    mean_field.chkfile, mean_field.direct_scf, mean_field.init_guess = None, False, "1e"
    # Asked for an attribute that it lacks, the object would import all of PySCF, which takes a quarter of a second.
    mean_field.gcp, mean_field.with_df = False, None
    mean_field.get_hcore = lambda *_: hamiltonian.one_body.copy()
    mean_field.get_ovlp = lambda *_: np.eye(hamiltonian.orbitals)
    mean_field.energy_nuc = mol.energy_nuc
    return mean_field


def _allowance() -> float:
    """In MB. PySCF overshoots what it is given, so it gets only part of a tight limit."""
    limit = min(usable_memory(), process_memory() or math.inf)
    return min(_MEMORY, 0.75 * limit / 1e6)


def mean_field_object(hamiltonian: Hamiltonian, determinant: SingleDeterminant, dense: bool) -> Any:
    """A PySCF mean field that has converged to this determinant, for MP2, coupled cluster or CASSCF.

    It is a density-fitting object fed with our vectors; if `dense`, a plain one that holds M⁴ bytes of
    four-index integrals, which every PySCF method accepts.
    """
    orbitals, electrons = determinant.orbitals, hamiltonian.electrons
    restricted = len(orbitals) == 1
    mean_field = bare_mean_field(hamiltonian, restricted)
    vectors = hamiltonian.cholesky_vectors if hamiltonian.fields else 0 * hamiltonian.one_body[None]
    packed = lib.pack_tril(np.ascontiguousarray(vectors))
    if dense:
        mean_field.mol.incore_anyway = True
        mean_field._eri = ao2mo.restore(8, packed.T @ packed, hamiltonian.orbitals)
    else:
        mean_field = mean_field.density_fit(auxbasis="weigend")  # a name is required, and never used
        mean_field.with_df._cderi = packed
    spins = (orbitals[0], orbitals[-1])
    filled = occupied(orbitals, electrons)
    focks = hamiltonian.fock_matrices(*filled)
    energies = np.array([np.einsum("pi,pi->i", c, fock @ c) for c, fock in zip(spins, focks, strict=True)])
    mean_field.mo_coeff = orbitals[0].copy() if restricted else orbitals.copy()
    mean_field.mo_occ = occupation_numbers(hamiltonian, restricted)
    mean_field.mo_energy = energies.mean(axis=0) if restricted else energies
    mean_field.e_tot, mean_field.converged = hamiltonian.determinant_energy(*filled), True
    return mean_field


def occupation_numbers(hamiltonian: Hamiltonian, restricted: bool) -> Real:
    """PySCF's `mo_occ` for the first orbitals filled."""
    numbers = (np.arange(hamiltonian.orbitals) < np.array(hamiltonian.electrons)[:, None]).astype(float)
    return np.asarray(numbers.sum(axis=0) if restricted else numbers)


def coulomb_and_exchange(vectors: Real, densities: Real) -> tuple[Real, Real]:
    """J and K of symmetric matrices (..., M, M), at a cost in proportion to their rank."""
    size = densities.shape[-1]
    flat = np.asarray(densities).reshape(-1, size, size)
    charges, exchange = np.zeros((len(flat), len(vectors))), np.zeros(flat.shape)
    for density, charge, result in zip(flat, charges, exchange, strict=True):
        values, factors = np.linalg.eigh(density)
        for sign in (1, -1):
            kept = sign * values > 1e-13
            scaled = np.ascontiguousarray((factors[:, kept] * np.sqrt(sign * values[kept])).T)
            for start in range(0, len(vectors) if kept.any() else 0, _CHUNK):
                half = scaled @ vectors[start : start + _CHUNK]
                charge[start : start + _CHUNK] += sign * np.tensordot(half, scaled)
                stacked = half.reshape(-1, size)
                result += sign * (stacked.T @ stacked)
    return np.tensordot(charges, vectors, 1).reshape(densities.shape), exchange.reshape(densities.shape)

"""The whole molecule's mean field, density-fitted: RHF, or ROHF for an open shell.

It is restricted because a fragment's two spins must share their orbitals.
"""

from typing import Any, NamedTuple

import numpy as np
from pyscf import scf

from phaseless._machine import process_memory, usable_memory
from phaseless.errors import CalculationError
from phaseless.spec import HamiltonianSpec
from phaseless_engine.chemistry.core_choice import core_first
from phaseless_engine.chemistry.one_body import core_hamiltonian
from phaseless_engine.chemistry.potentials import exact_coulomb_and_exchange
from phaseless_engine.chemistry.scf.convergence import occupied_first
from phaseless_engine.chemistry.space import Space, independent_orbitals
from phaseless_engine.model.arrays import Real
from phaseless_engine.model.hamiltonian import Hamiltonian
from phaseless_engine.model.monitor import Monitor

#: If the fitted integrals need more, PySCF keeps them on the disk.
MOST_BYTES = 6e9

_GRADIENT_TOLERANCE = 1e-5  # what is left enters MP2 and CCSD through their singles
_MOST_DESCENTS = 5
_DEAREST_FLIP = 0.1  # hartree, as in `lower_states`
_CLEARLY_LOWER = 1e-3  # hartree


class MeanField(NamedTuple):
    core: Real  # (functions, frozen)
    orbitals: Real  # (functions, M): the doubly occupied, the singly occupied, then the virtual
    focks: Real  # (2, M, M)
    energy: float
    higher_spin_gain: float  # hartree by which the next multiplicity's mean field is lower, or 0
    warnings: list[str]


def solve(mol: Any, fitting: Any, settings: HamiltonianSpec, frozen: int, monitor: Monitor) -> MeanField:
    basis = independent_orbitals(mol, settings.linear_dependence)
    solver = _solver(scf.ROHF if mol.spin else scf.RHF, mol, basis, settings, monitor)
    solver = _converged(solver.density_fit(auxbasis=fitting.basis))
    orbitals = occupied_first(solver.mo_coeff, solver.mo_occ)[0]
    densities = np.array([orbitals[:, :count] @ orbitals[:, :count].T for count in mol.nelec])
    distinct = densities if mol.spin else densities[:1]
    focks, energy = _focks_and_energy(solver, densities, *solver.get_jk(mol, distinct))
    if not settings.density_fitting:
        # The fit has only chosen the orbitals, so its error in this energy is of second order.
        monitor.report("Computing the mean field's exact energy", None)
        _, energy = _focks_and_energy(solver, densities, *exact_coulomb_and_exchange(mol, distinct))

    gain = 0.0
    if _flip_is_cheap(solver, orbitals, focks):
        flipped = mol.copy()
        flipped.spin += 2
        higher = _solver(scf.UHF, flipped, basis, settings, monitor).density_fit(with_df=solver.with_df)
        start = np.array([orbitals[:, :count] @ orbitals[:, :count].T for count in flipped.nelec])
        gain = solver.e_tot - higher.run(start, max_cycle=12, conv_tol=1e-4, conv_tol_grad=1e-2).e_tot

    orbitals, warnings = _core_first(mol, orbitals, focks.mean(axis=0), frozen)
    if dropped := mol.nao - orbitals.shape[1]:
        warnings.append(f"{dropped} of {mol.nao} basis functions were dropped as linearly dependent.")
    core, valence = np.split(orbitals, [frozen], axis=1)
    gain = gain if gain > _CLEARLY_LOWER else 0.0
    return MeanField(core, valence, valence.T @ focks @ valence, energy, gain, warnings)


def _solver(method: Any, mol: Any, basis: Real, settings: HamiltonianSpec, monitor: Monitor) -> Any:
    one_body, constant = core_hamiltonian(mol, settings.relativity), mol.energy_nuc()
    if field := settings.electric_field:
        with mol.with_common_origin((0, 0, 0)):
            one_body = one_body + np.tensordot(field, mol.intor_symmetric("int1e_r"), 1)
        constant -= mol.atom_charges() @ mol.atom_coords() @ field
    solver, memory = method(mol), min(MOST_BYTES, usable_memory() / 2, (process_memory() or np.inf) / 2)
    solver.chkfile, solver.max_memory, solver.conv_check = None, memory / 1e6, False
    solver.conv_tol, solver.conv_tol_grad = 1e-9, _GRADIENT_TOLERANCE
    solver.get_hcore = lambda *_: one_body.copy()
    solver.energy_nuc = lambda *_: constant
    solver.check_linear_dependency = lambda *_, **__: basis
    solver.callback = lambda _: monitor.report("Solving the mean field", None)
    return solver


def _converged(solver: Any) -> Any:
    """An open shell, and a closed one that defeats DIIS, may have lower solutions. Their instabilities are followed."""
    solver.kernel()
    if solver.converged and not solver.mol.spin:
        return solver
    newton, orbitals = solver.newton(), solver.mo_coeff
    for _ in range(_MOST_DESCENTS):
        newton.kernel(orbitals, solver.mo_occ)
        if not newton.converged:
            break
        orbitals, _, stable, _ = newton.stability(return_status=True)
        if stable:
            solver.mo_coeff, solver.mo_occ, solver.e_tot = newton.mo_coeff, newton.mo_occ, newton.e_tot
            return solver
    raise CalculationError(
        "The mean field did not converge to a minimum; check the geometry, charge and multiplicity. For the whole "
        "molecule, without hamiltonian.local_threshold, a more thorough search is made."
    )


def _focks_and_energy(solver: Any, densities: Real, coulomb: Real, exchange: Real) -> tuple[Real, float]:
    """The potentials are those of each spin, or of one that stands for both."""
    one_body = solver.get_hcore()
    focks = one_body + coulomb[0] + coulomb[-1] - exchange[[0, -1]]
    return focks, float(solver.energy_nuc() + np.vdot(one_body + focks, densities) / 2)


def _flip_is_cheap(solver: Any, orbitals: Real, focks: Real) -> bool:
    """Whether it costs little to turn the highest beta electron into an alpha one, before the orbitals relax."""
    alpha, beta = solver.mol.nelec
    if beta == 0 or alpha == orbitals.shape[1]:
        return False
    hole, particle = orbitals[:, beta - 1], orbitals[:, alpha]
    attraction = particle @ solver.get_j(solver.mol, np.outer(hole, hole)) @ particle
    return bool(particle @ focks[0] @ particle - hole @ focks[1] @ hole - attraction < _DEAREST_FLIP)


def _core_first(mol: Any, orbitals: Real, fock: Real, frozen: int) -> tuple[Real, list[str]]:
    """The choice needs only the Fock matrix, so that poses as a Hamiltonian without repulsion."""
    size = orbitals.shape[1]
    model = Hamiltonian.without_symmetry(
        0.0, orbitals.T @ fock @ orbitals, np.zeros((0, size, size)), mol.nelec
    )
    space = Space(model, model.orbital_irreps, orbitals, orbitals.T @ mol.intor_symmetric("int1e_ovlp"), mol)
    ordered, warnings = core_first(space, np.eye(size)[None], frozen)
    return orbitals @ ordered[0], warnings

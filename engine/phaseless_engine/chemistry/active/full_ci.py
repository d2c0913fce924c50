"""The complete active space: CASSCF and CASCI, with PySCF's full CI."""

from typing import Any, NamedTuple

import numpy as np
from pyscf import fci, gto
from pyscf.fci import cistring

from phaseless.errors import CalculationError
from phaseless_engine.chemistry.active.optimization import Optimizer
from phaseless_engine.chemistry.active.space import SPIN_PENALTIES, ActiveSpace, State
from phaseless_engine.chemistry.cost import determinant_count
from phaseless_engine.chemistry.symmetry.irreps import blockwise_eigh
from phaseless_engine.model.arrays import Real
from phaseless_engine.model.hamiltonian import Hamiltonian

#: PySCF's strings are 64-bit words.
MOST_ORBITALS = 63

_SPIN_TOLERANCE = 1e-4  # of ⟨S²⟩
# Where every orbital is active, the vector's error is all the noise that the local energy has.
_EXACT = {"conv_tol": 1e-12, "conv_tol_residual": 1e-7, "lindep": 1e-18, "max_cycle": 300}
_NOISE = 1e-9  # a coefficient this small is zero by some symmetry


class CompleteState(NamedTuple):
    space: ActiveSpace
    vector: Real  # (alpha strings, beta strings)
    energy: float
    spin_squared: float
    penalty: float  # that it took to get the right spin
    converged: bool


def solve(
    optimizer: Optimizer, stage: str, start: ActiveSpace, optimize: bool, guess: Real | None = None
) -> CompleteState:
    """The lowest state of the space's spin and symmetry."""
    for penalty in SPIN_PENALTIES:
        optimizer.monitor.report(f"Solving the active space of {start.size} orbitals", None)
        space, converged, solver = start, True, symmetric_solver(start, penalty).set(ci=guess)
        if optimize and determinant_count(space.size, space.electrons) > 1:
            space, converged = optimizer.with_solver(f"{stage} {penalty}", space, solver)
        energy, vector = _diagonalize(solver, optimizer.problem.hamiltonian, space, solver.ci)
        spin_squared = float(fci.spin_op.spin_square0(vector, space.size, space.electrons)[0])
        if abs(spin_squared - space.spin_squared) < _SPIN_TOLERANCE:
            return CompleteState(space, vector, energy, spin_squared, penalty, converged)
    raise CalculationError(
        f"No state of the requested spin was found in the active space (⟨S²⟩ = {spin_squared:.3f}); try other "
        "active orbitals."
    )


def listed(hamiltonian: Hamiltonian, solution: CompleteState) -> State:
    """In its natural orbitals, where it needs the fewest determinants."""
    space = solution.space
    density = fci.direct_spin1.make_rdm1(solution.vector, space.size, space.electrons)
    rotation = blockwise_eigh(-density, space.irreps[space.window])[1]
    space, guess = (
        space.rotated(rotation),
        fci.addons.transform_ci(solution.vector, space.electrons, rotation),
    )
    solver = symmetric_solver(space, solution.penalty).set(
        **_EXACT if space.size == hamiltonian.orbitals else {}
    )
    energy, vector = _diagonalize(solver, hamiltonian, space, guess)
    rows, columns = np.nonzero(np.abs(vector) > _NOISE)
    alpha, beta = (np.asarray(cistring.gen_occslst(range(space.size), n), np.int16) for n in space.electrons)
    wavefunction = space.listed(np.asarray(vector)[rows, columns], alpha[rows], beta[columns])
    return State(space, wavefunction, energy, solution.spin_squared, solution.converged)


def symmetric_solver(space: ActiveSpace, penalty: float) -> Any:
    mol, irreps = gto.M(verbose=0, dump_input=False, parse_arg=False), space.irreps[space.window]
    mol.groupname = (
        "D2h"  # PySCF wants to name the irreps, and every abelian group's numbers are among its own
    )
    solver = fci.direct_spin1_symm.FCI(mol).set(orbsym=irreps, wfnsym=space.state_irrep)
    return fci.addons.fix_spin(solver, penalty, space.spin_squared) if penalty else solver


def _diagonalize(solver: Any, hamiltonian: Hamiltonian, space: ActiveSpace, guess: Any) -> tuple[float, Any]:
    constant, one_body, two_body = space.integrals(hamiltonian)
    energy, vector = solver.kernel(one_body, two_body, space.size, space.electrons, ci0=guess, ecore=constant)
    return float(energy), vector

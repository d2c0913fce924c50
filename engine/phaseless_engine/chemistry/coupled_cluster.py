"""CCSD on the very Hamiltonian that is sampled."""

import math
from typing import Any, NamedTuple

import numpy as np

from phaseless._machine import process_memory, usable_memory
from phaseless_engine.chemistry.problem import Problem
from phaseless_engine.model.arrays import Real
from phaseless_engine.model.monitor import Monitor
from phaseless_engine.model.wavefunctions import SingleDeterminant

_CYCLES = 200
# PySCF is several times as quick with four-index integrals as with vectors. They are used if they take at most this
# share of the memory.
_DENSE_SHARE = 0.25
_DENSE_BYTES = 8  # for each fourth power of the number of orbitals, at the peak


class CoupledCluster(NamedTuple):
    solver: Any  # PySCF's, which says whether it converged
    integrals: Any
    orbitals: Real  # (S, M, M), that the amplitudes refer to


def solve(problem: Problem, determinant: SingleDeterminant, monitor: Monitor) -> CoupledCluster:
    """Restricted for a closed shell, else unrestricted."""
    from pyscf import cc

    alpha, beta = problem.hamiltonian.electrons
    closed_shell = len(determinant.orbitals) == 1 and alpha == beta
    if not closed_shell:  # each spin gets its own canonical orbitals, also for ROHF
        determinant = SingleDeterminant(problem.solver.canonical(determinant.orbitals[[0, -1]])[0])
    room = min(usable_memory(), process_memory() or math.inf)
    dense = not closed_shell or _DENSE_BYTES * problem.hamiltonian.orbitals**4 <= _DENSE_SHARE * room
    solver = cc.CCSD(problem.mean_field(determinant, dense))
    solver.max_cycle, solver.conv_tol, solver.conv_tol_normt = _CYCLES, 1e-8, 1e-5
    solver.callback = lambda _: monitor.report("Running CCSD", None)
    integrals = solver.ao2mo()
    try:
        with np.errstate(all="ignore"):
            solver.kernel(eris=integrals)
    except (np.linalg.LinAlgError, ValueError):  # amplitudes that are no longer finite
        solver.converged = False
    return CoupledCluster(solver, integrals, determinant.orbitals)

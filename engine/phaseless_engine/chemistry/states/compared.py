"""The energy of a named state by other methods, on the very Hamiltonian that is sampled."""

import numpy as np
from pyscf import fci

from phaseless.errors import CalculationError
from phaseless.results import StateName
from phaseless_engine.chemistry.active import full_ci
from phaseless_engine.chemistry.problem import Problem
from phaseless_engine.chemistry.states import eom
from phaseless_engine.chemistry.states import parent as parents
from phaseless_engine.chemistry.states.request import Wanted
from phaseless_engine.model.determinants import overlap
from phaseless_engine.model.monitor import Monitor
from phaseless_engine.model.wavefunctions import DeterminantList

_SAME_STATE = 0.6  # overlap with EOM-CCSD's single excitations, which lack the state's correlation
_SPARE_ROOTS = 3  # Davidson's method can skip one
_PENALTIES = (0.0, 0.1, 1.0)  # hartree, on ⟨S²⟩; it slows the solver, so it is tried without first
_PURE_SPIN = 1e-3  # in ⟨S²⟩


def by_eom_ccsd(problem: Problem, name: StateName, state: DeterminantList, monitor: Monitor) -> float:
    """Of the root that overlaps the state most, since EOM-CCSD may put the roots in another order."""
    parent = parents.parent_of(problem)
    if not eom.applies(parent):
        raise CalculationError("it gives only the singlets and triplets of a closed-shell molecule.")
    roots = eom.Eom(problem, parent, monitor).roots(Wanted(problem.irrep_names[name.irrep], name.root))
    overlaps = [abs(overlap(state, root.wavefunction)) for root in roots]
    if max(overlaps) < _SAME_STATE:
        raise CalculationError("none of its low roots is this state, which may be a double excitation.")
    return roots[int(np.argmax(overlaps))].energy


def by_full_ci(problem: Problem, name: StateName, monitor: Monitor) -> float:
    space = parents.whole_space(problem, problem)
    constant, one_body, two_body = space.integrals(problem.hamiltonian)
    for penalty in _PENALTIES:
        solver = full_ci.symmetric_solver(space, penalty).set(
            wfnsym=problem.irrep_names[name.irrep], nroots=name.root + 1 + _SPARE_ROOTS, max_cycle=300
        )
        energies, vectors = solver.kernel(
            one_body,
            two_body,
            space.size,
            space.electrons,
            callback=lambda _: monitor.report("Running FCI", None),  # for PySCF's Davidson solver
        )
        converged = np.broadcast_to(solver.converged, np.shape(energies))
        of_spin = [
            (float(energy), bool(done))
            for energy, vector, done in zip(energies, vectors, converged, strict=True)
            if abs(fci.spin_op.spin_square0(vector, space.size, space.electrons)[0] - space.spin_squared)
            < _PURE_SPIN
        ]
        if len(of_spin) > name.root and all(converged[: name.root + 1]) and of_spin[name.root][1]:
            return constant + of_spin[name.root][0]
    raise CalculationError("the eigensolver did not converge to this root of the requested spin.")

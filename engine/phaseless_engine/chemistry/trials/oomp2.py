"""The determinant whose orbitals minimize the κ-regularized MP2 energy.

Correlation is felt while the orbitals are chosen, which undoes much of the symmetry breaking that Hartree-Fock
makes without need. A broken bond keeps its unpaired electrons.
"""

from dataclasses import replace
from functools import partial

import numpy as np

from phaseless.errors import CalculationError
from phaseless.spec import JobSpec
from phaseless_engine.chemistry import cost
from phaseless_engine.chemistry.problem import Built, Outline, Problem, TrialCost
from phaseless_engine.chemistry.regularized_mp2 import energy_and_focks
from phaseless_engine.chemistry.scf.minimization import minimized
from phaseless_engine.chemistry.trials.hartree_fock import single_determinant
from phaseless_engine.model.arrays import Real
from phaseless_engine.model.monitor import Monitor
from phaseless_engine.model.wavefunctions import SingleDeterminant, occupied, occupied_densities

DEFAULT_KAPPA = 1.45  # 1/hartree; Lee and Head-Gordon (2018)

_STEPS = 300
_TYPICAL_STEPS = 20
_CONVERGED = 1e-4  # hartree, of the gradient
_PAIRED = 1e-6  # of ⟨S²⟩: with less contamination the two spins share their orbitals


def check(outline: Outline, spec: JobSpec) -> TrialCost:
    size, excitations = outline.orbitals, cost.excitations(outline.orbitals, outline.electrons)
    flops = outline.fields * (4 * excitations**2 + 12 * size**3) + 4 * excitations**2 * size
    return TrialCost(
        prepare_seconds=_TYPICAL_STEPS * flops / cost.DOUBLE_FLOPS,
        prepare_memory_bytes=8 * excitations * (4 * outline.fields + 10 * size),
    )


def build(problem: Problem, spec: JobSpec, monitor: Monitor) -> Built:
    hamiltonian, kappa = problem.hamiltonian, spec.trial.kappa or DEFAULT_KAPPA
    objective, (alpha, beta) = partial(energy_and_focks, hamiltonian, kappa), hamiltonian.electrons
    # The two spins of an open shell get orbitals of their own, also from ROHF.
    start = problem.reference.orbitals if alpha == beta else problem.reference.orbitals[[0, -1]]
    orbitals = minimized(
        hamiltonian,
        *problem.solver.canonical(start),
        _STEPS,
        lambda: monitor.report("Optimizing the orbitals of MP2", None),
        objective,
    )
    energy, focks = objective(occupied(orbitals, hamiltonian.electrons))
    if not (gradient := float(np.linalg.norm(focks))) < _CONVERGED:
        raise CalculationError(
            f"The orbitals of MP2 did not converge (gradient {gradient:.1e}); lower trial.kappa, or use kind 'hf'."
        )
    built = single_determinant(problem, _simplest(problem, orbitals))
    reference = single_determinant(problem, problem.reference).details["kind"]
    details = {"kind": "oomp2", "reference": reference, "kappa": kappa, "oomp2_energy": energy}
    return replace(built, details={**built.details, **details})


def _simplest(problem: Problem, orbitals: Real) -> SingleDeterminant:
    """In canonical orbitals, and restricted if the electrons have paired up again, which halves the walk's cost."""
    up, down = occupied_densities(orbitals, problem.hamiltonian.electrons)
    paired = np.sum((up - down) ** 2) / 2 < _PAIRED
    return SingleDeterminant(problem.solver.canonical(orbitals[:1] if paired else orbitals)[0])

"""A named state by coupled cluster, which suits a molecule of any size.

An excited singlet is measured with its EOM-CCSD wavefunction. Any other state gets CCSD on its own leading determinant,
as a ground state does on Hartree–Fock's.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import scipy.linalg

from phaseless.errors import CalculationError, InputError
from phaseless.spec import JobSpec
from phaseless_engine.chemistry import cost
from phaseless_engine.chemistry.problem import Built, Outline, Problem, TrialCost
from phaseless_engine.chemistry.scf.convergence import Filling
from phaseless_engine.chemistry.states import eom
from phaseless_engine.chemistry.states import parent as parents
from phaseless_engine.chemistry.states.request import Wanted
from phaseless_engine.chemistry.states.roots import Root
from phaseless_engine.chemistry.states.search import Identified, search, searched_space, shortened
from phaseless_engine.chemistry.trials import ccsd, cisd
from phaseless_engine.formats import expansions
from phaseless_engine.model.arrays import Real
from phaseless_engine.model.determinants import variational_energy
from phaseless_engine.model.monitor import Monitor
from phaseless_engine.model.wavefunctions import DeterminantList, EomCcsd, SingleDeterminant, occupied

_GUIDING = 20  # determinants
_DOMINANT = 0.65  # the weight of a determinant that can stand for its state
_SAME_STATE = 0.7  # overlap of a determinant with the one that it has relaxed from
_MOSTLY_SINGLES = 0.8  # their weight in an EOM-CCSD state that can be trusted
# Hartree, within which the order of two states is in doubt: by EOM-CCSD, and by selected CI in part of the orbitals.
_CLOSE_BY_EOM, _CLOSE_BY_SELECTION = 0.005, 0.02
_SOLVER_RUNS = 4  # EOM-CCSD costs about three times the CCSD before it
_REMEDY = "Compare with kind 'sci' or 'casscf'."


def check(outline: Outline, spec: JobSpec) -> TrialCost:
    columns = cost.walker_columns(outline.electrons, False)
    if (count := cost.excitations(outline.orbitals, columns)) > 2 * cisd.MOST_EXCITATIONS:
        raise InputError(
            f"coupled cluster for this state would have {count:,} single excitations and the limit is "
            f"{2 * cisd.MOST_EXCITATIONS:,}; use 'casscf' or a smaller basis",
            "trial.kind",
        )
    needs = cisd.estimate(outline, columns, spec)
    return replace(
        needs,
        variance=0.5,
        prepare_seconds=_SOLVER_RUNS * needs.prepare_seconds,
        memory_bytes=2 * needs.memory_bytes,
    )


def build(problem: Problem, spec: JobSpec, wanted: Wanted, monitor: Monitor) -> Built:
    parent = parents.parent_of(problem)
    if not eom.applies(parent):
        found = search(problem.hamiltonian, searched_space(problem, parent), wanted, monitor).found
        own = Identified.among(found, wanted, _CLOSE_BY_SELECTION)
        return own.attached(_on_leading_determinant(problem, own, monitor), problem, parent)
    solver = eom.Eom(problem, parent, monitor)
    if solver.singlet and not (wanted.irrep or wanted.root):
        ground = Identified([Root(0.0, 0, solver.determinant)], ())
        return ground.attached(ccsd.guiding(problem, spec, monitor), problem, parent)
    own = Identified.among(solver.roots(wanted), wanted, _CLOSE_BY_EOM)
    root = own.roots[-1]
    built = (
        _singlet(problem, solver, root) if solver.singlet else _on_leading_determinant(problem, own, monitor)
    )
    if (weight := solver.weight_of_singles(root)) < _MOSTLY_SINGLES:
        doubt = (
            f"Single excitations are only {weight:.0%} of this state, so coupled cluster describes it poorly."
        )
        built = replace(built, warnings=(*built.warnings, f"{doubt} {_REMEDY}"))
    return own.attached(built, problem, parent)


def _singlet(problem: Problem, solver: eom.Eom, root: Root) -> Built:
    state = solver.wavefunction(root)
    guide = _with_relaxed_orbitals(shortened(root.wavefunction, _GUIDING), state)
    details = {
        "kind": "eom-ccsd",
        "reference": "rhf",
        "weight_of_singles": round(solver.weight_of_singles(root), 4),
        "guide": "single excitations",
        "guide_energy": variational_energy(problem.hamiltonian, guide),
    }
    return Built(state, root.energy, 1, details, guide=guide)


def _with_relaxed_orbitals(singles: DeterminantList, state: EomCcsd) -> DeterminantList:
    """Much of R₂ is R₁ times a single excitation, which only turns the orbitals, as T₁ does."""
    n, paired = len(state.r1), 2 * state.r2 - state.r2.swapaxes(2, 3)
    relaxation = np.einsum("ia,ijab->jb", state.r1, paired) / (2 * np.vdot(state.r1, state.r1))
    generator = np.zeros(state.orbitals.shape)
    generator[n:, :n] = (state.singles + relaxation).T
    rotation = state.orbitals @ scipy.linalg.expm(generator - generator.T) @ state.orbitals.T
    return replace(singles, orbitals=rotation @ singles.orbitals)


def _on_leading_determinant(problem: Problem, own: Identified, monitor: Monitor) -> Built:
    state = own.roots[-1].wavefunction
    place, closed = abs(state.coefficients).argmax(), np.arange(state.inactive)
    alpha, beta = (
        state.orbitals[:, np.concatenate([closed, state.inactive + strings[place]])]
        for strings in (state.alpha, state.beta)
    )
    built = cisd.attempt(problem, _relaxed(problem, alpha, beta), monitor, rough=True)
    if built is None:
        raise CalculationError(
            "CCSD did not converge on this state's determinant; use kind 'sci' or 'casscf'."
        )
    doubts = []
    if (weight := state.coefficients[place] ** 2) < _DOMINANT:
        doubts.append(f"The trial rests on one determinant, which is only {weight:.0%} of this state.")
    if own.wanted.root:
        doubts.append("The trial is not orthogonal to the lower states of its spin and irrep.")
    warnings = (f"{doubt} The energy may be off by several tenths of an eV. {_REMEDY}" for doubt in doubts)
    return replace(ccsd.linked(problem, built), warnings=(*built.warnings, *warnings))


def _relaxed(problem: Problem, alpha: Real, beta: Real) -> SingleDeterminant:
    """The mean field that fills, at every iteration, the orbitals that overlap these most."""
    solver, electrons = problem.solver, problem.hamiltonian.electrons
    densities = np.array([alpha @ alpha.T, beta @ beta.T])
    fillings = Filling(densities[0], (electrons[0], 0)), Filling(densities[1], (0, electrons[1]))
    orbitals = expansions.single(alpha, beta).orbitals
    # Where the iterations fail or slide away, the start itself is the better determinant.
    with suppress(CalculationError):
        solved = solver.from_density(densities, False, fillings).orbitals
        pairs = zip((alpha, beta), occupied(solved, electrons), strict=True)
        if abs(np.prod([np.linalg.det(old.T @ new) for old, new in pairs])) > _SAME_STATE:
            orbitals = solved
    return SingleDeterminant(solver.canonical(orbitals)[0])

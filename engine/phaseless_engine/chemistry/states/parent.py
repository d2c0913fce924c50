"""The mean field that a state is excited from, and the state's name in its orbitals."""

from collections import Counter
from dataclasses import replace

import numpy as np

from phaseless.results import StateName
from phaseless_engine.chemistry.active.space import ActiveSpace
from phaseless_engine.chemistry.problem import Problem
from phaseless_engine.chemistry.symmetry.irreps import blockwise_eigh
from phaseless_engine.model.arrays import Real
from phaseless_engine.model.determinants import density_matrix, truncated
from phaseless_engine.model.wavefunctions import DeterminantList, SingleDeterminant, occupied_densities

# Electrons that an orbital must gain or lose to be named, and to be named as gaining or losing two.
_MOVED, _PAIR_MOVED = 0.3, 1.5
_FOR_DENSITY = 5000  # determinants


def parent_of(problem: Problem) -> Problem:
    """The job's own restricted mean field. For a triplet it is the closed shell, if that lies lower."""
    alpha, beta = problem.hamiltonian.electrons
    if alpha - beta != 2:
        return problem
    closed = closed_shell(problem)
    return closed if closed.energy(closed.reference) < problem.energy(problem.reference) else problem


def closed_shell(problem: Problem) -> Problem:
    """The RHF solution with as many electrons, which must be an even number."""
    alpha, beta = problem.hamiltonian.electrons
    if alpha == beta:
        return problem
    closed = problem.with_electrons(((alpha + beta) // 2,) * 2)
    return replace(closed, reference=closed.solve("rhf"))


def whole_space(problem: Problem, parent: Problem) -> ActiveSpace:
    """The parent's canonical orbitals, all active, with the job's electrons."""
    irreps, orbitals = problem.solver.irreps, parent.reference.orbitals
    pure = parent.solver.canonical(orbitals, irreps)[0][0]
    return ActiveSpace(pure, 0, len(pure), problem.hamiltonian.electrons, irreps, np.zeros(0, int))


def name(problem: Problem, parent: Problem, state: DeterminantList, irrep: int, root: int) -> StateName:
    """The excitation is read off the natural orbitals of the change in the density."""
    space, (alpha, beta) = whole_space(problem, parent), problem.hamiltonian.electrons
    turn = space.orbitals.T @ state.orbitals
    own = turn @ density_matrix(truncated(state, _FOR_DENSITY)[0]) @ turn.T
    mean_field = SingleDeterminant(np.eye(space.size)[None])
    change = own - occupied_densities(mean_field.orbitals, parent.hamiltonian.electrons).sum(axis=0)
    gains, orbitals, _ = blockwise_eigh(change, space.irreps)
    labels = _orbital_labels(problem, space)

    def gaining(amounts: Real) -> str:
        nearest = {int(abs(orbitals[:, k]).argmax()): amounts[k] for k in np.flatnonzero(amounts > _MOVED)}
        return ", ".join(labels[p] + "²" * bool(nearest[p] > _PAIR_MOVED) for p in sorted(nearest))

    holes, particles = gaining(-gains), gaining(gains)
    return StateName(
        multiplicity=alpha - beta + 1,
        irrep=_irrep_name(problem, irrep),
        root=root,
        excitation=f"{holes} → {particles}" if holes and particles else None,
    )


def _irrep_name(problem: Problem, irrep: int) -> str:
    return next(label for label, number in problem.irrep_names.items() if number == irrep)


def _orbital_labels(problem: Problem, space: ActiveSpace) -> list[str]:
    """Such as "1b1", counted from the frozen core's first. Where irreps have numbers for names, "1[2]"."""
    counts, labels = Counter(problem.core_irreps), []
    for irrep in space.irreps.tolist():
        counts[irrep] += 1
        label = _irrep_name(problem, irrep).lower()
        labels.append(f"{counts[irrep]}{f'[{label}]' if label.isdigit() else label}")
    return labels

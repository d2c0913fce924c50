"""Which of a Hamiltonian's many mean-field solutions each kind of reference means."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from phaseless.errors import CalculationError
from phaseless_engine.arrays import Real
from phaseless_engine.chemistry.scf.convergence import SAME_ENERGY, Filling, Solution, Solver
from phaseless_engine.chemistry.scf.spin_flips import flipped
from phaseless_engine.chemistry.scf.stability import displaced
from phaseless_engine.chemistry.scf.transfers import lowest_occupation
from phaseless_engine.chemistry.symmetry.irreps import occupied_densities

NEGLIGIBLE_GAIN = 1e-5  # hartree: not worth unrestricted walkers, which cost twice as much
_MOST_DESCENTS = 30

RESTRICTED_KINDS = frozenset({"rhf", "rohf"})


@dataclass(frozen=True, eq=False)
class Start:
    """Where the search begins."""

    guesses: Sequence[Real]  # densities, (2, M, M) each
    fillings: Sequence[Filling] = ()
    fixed: bool = False  # the fillings are the user's, and no lower solution is sought
    lone_atom: bool = False  # its open shell may point anywhere, so no axes are worth keeping


def solve(solver: Solver, kind: str, start: Start) -> tuple[Solution, list[str]]:
    """The solution that `kind` ("hf", "rhf", "rohf" or "uhf") stands for, and any warnings."""
    alpha, beta = solver.hamiltonian.electrons
    if alpha == 0 or beta == solver.hamiltonian.orbitals:
        orbitals = np.eye(solver.hamiltonian.orbitals)[None]
        return Solution(orbitals, solver.energy(orbitals)), []
    paired = alpha == beta and all(a == b for _, (a, b) in start.fillings)
    solution = _lowest_start(solver, start, restricted=kind in RESTRICTED_KINDS or paired)
    if not start.fillings:
        solution = lowest_occupation(solver, solution)
    if kind in RESTRICTED_KINDS:
        return (solution, []) if start.fixed else _symmetric_minimum(solver, solution, start.lone_atom)
    if not start.fixed:
        solution = _unrestricted_minimum(solver, solution)
    if kind == "uhf":
        return Solution(solution.orbitals[[0, -1]], solution.energy), []
    return _restricted_if_as_good(solver, solution), []


def _lowest_start(solver: Solver, start: Start, restricted: bool) -> Solution:
    solutions, failures = [], []
    for guess in start.guesses:
        try:
            solutions.append(solver.from_density(guess, restricted, start.fillings))
        except CalculationError as failure:
            failures.append(failure)
    if not solutions:
        raise failures[0]
    return min(solutions, key=lambda solution: round(solution.energy, 7))


def _descend(solver: Solver, solution: Solution) -> Solution:
    """Follows instabilities that keep the solution restricted or unrestricted, until none is left."""
    for _ in range(_MOST_DESCENTS):
        orbitals = displaced(solver, solution)
        if orbitals is None and (orbitals := flipped(solver, solution)) is None:
            break
        lower = solver.downhill(orbitals)
        if lower.energy > solution.energy - SAME_ENERGY:
            break
        solution = lower
    return solution


def _unrestricted_minimum(solver: Solver, solution: Solution) -> Solution:
    if len(solution.orbitals) == 2:
        return _descend(solver, solution)
    # The spin-keeping Hessian is the spin-breaking one plus a Coulomb term that is never negative, so one
    # test serves for both.
    if (orbitals := displaced(solver, solution, spin_breaking=True)) is None:
        return solution
    lower = _descend(solver, solver.downhill(orbitals))
    return lower if lower.energy < solution.energy - NEGLIGIBLE_GAIN else solution


def _restricted_if_as_good(solver: Solver, solution: Solution) -> Solution:
    if len(solution.orbitals) == 1:
        return solution
    densities = occupied_densities(solution.orbitals, solver.hamiltonian.electrons)
    natural = np.linalg.eigh(-densities.sum(axis=0))[1][None]
    energy = solver.energy(natural)
    return Solution(natural, energy) if energy < solution.energy + SAME_ENERGY else solution


def _symmetric_minimum(solver: Solver, solution: Solution, lone_atom: bool) -> tuple[Solution, list[str]]:
    """Descends, but returns to the point group's symmetry: the way to a better state may lead outside it."""
    lowest = _descend(solver, solution)
    if lowest is solution:
        return solution, []
    irreps = solver.surviving_irreps(np.zeros((0, 0, 0)))
    symmetric = solver.downhill(solver.canonical(lowest.orbitals, irreps)[0])
    solution = symmetric if symmetric.energy < solution.energy - SAME_ENERGY else solution
    gain = solution.energy - lowest.energy
    if gain < NEGLIGIBLE_GAIN:
        return solution, []
    if lone_atom:
        return lowest, []
    return solution, [
        f"The restricted mean field keeps the molecule's symmetry; one that breaks it lies {1e3 * gain:.2f} mEh "
        "lower."
    ]

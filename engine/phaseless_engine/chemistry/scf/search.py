"""Which of a Hamiltonian's many mean-field solutions each kind of reference means."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from phaseless.errors import CalculationError
from phaseless_engine.chemistry.scf.convergence import SAME_ENERGY, Filling, Solution, Solver
from phaseless_engine.chemistry.scf.spin_flips import flipped
from phaseless_engine.chemistry.scf.stability import displaced
from phaseless_engine.chemistry.scf.transfers import distant_transfer, lowest_occupation
from phaseless_engine.model.arrays import Real
from phaseless_engine.model.wavefunctions import occupied_densities

NEGLIGIBLE_GAIN = 1e-5  # hartree: not worth unrestricted walkers, which cost twice as much
_SPLITTING_GAIN = 0.05  # hartree: a state this much lower is taken even if it splits degenerate orbitals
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
    first = _lowest_start(solver, start, restricted=kind in RESTRICTED_KINDS or paired)
    solution = first if start.fillings else lowest_occupation(solver, first)
    if kind in RESTRICTED_KINDS:
        return (
            (solution, []) if start.fixed else _restricted_minimum(solver, first, solution, start.lone_atom)
        )
    if not start.fixed:
        # The lowest restricted state need not be the one that leads to the lowest unrestricted.
        origins = [solution] if solution is first or not paired else [first, solution]
        solution = _lowest(
            [_unrestricted_minimum(solver, origin, bool(start.fillings)) for origin in origins]
        )
    if kind == "uhf":
        return Solution(solution.orbitals[[0, -1]], solution.energy), []
    return _restricted_if_as_good(solver, solution, start.fixed), []


def _lowest_start(solver: Solver, start: Start, restricted: bool) -> Solution:
    solutions, failures = [], []
    for guess in start.guesses:
        try:
            solutions.append(solver.from_density(guess, restricted, start.fillings))
        except CalculationError as failure:
            failures.append(failure)
    if not solutions:
        raise failures[0]
    return _lowest(solutions)


def _lowest(solutions: Sequence[Solution]) -> Solution:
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


def _unrestricted_minimum(solver: Solver, solution: Solution, keep_configuration: bool) -> Solution:
    """With `keep_configuration` the solution is an atom's known ground state, and no electron is moved."""
    if len(solution.orbitals) == 2:
        lower = _descend(solver, solution)
    # The spin-keeping Hessian is the spin-breaking one plus a Coulomb term that is never negative, so one
    # test serves for both.
    elif (orbitals := displaced(solver, solution, spin_breaking=True)) is not None:
        lower = _descend(solver, solver.downhill(orbitals))
    else:
        lower = solution
    # A descent and a move each open the way for the other, so they take turns.
    for _ in range(0 if keep_configuration else _MOST_DESCENTS):
        moved = lower if lower is solution else lowest_occupation(solver, lower)
        if moved is lower:
            if (sketch := distant_transfer(solver, lower.orbitals)) is None:
                break
            moved = solver.downhill(sketch.orbitals)
        lower = _descend(solver, moved)
    worthwhile = len(solution.orbitals) == 2 or lower.energy < solution.energy - NEGLIGIBLE_GAIN
    return lower if worthwhile else solution


def _restricted_if_as_good(solver: Solver, solution: Solution, fixed: bool) -> Solution:
    """Where the user has `fixed` the occupations, a lower restricted determinant is another state."""
    if len(solution.orbitals) == 1:
        return solution
    densities = occupied_densities(solution.orbitals, solver.hamiltonian.electrons)
    natural = np.linalg.eigh(-densities.sum(axis=0))[1][None]
    energy = solver.energy(natural)
    excess = abs(energy - solution.energy) if fixed else energy - solution.energy
    return Solution(natural, energy) if excess < SAME_ENERGY else solution


def _restricted_minimum(
    solver: Solver, first: Solution, solution: Solution, lone_atom: bool
) -> tuple[Solution, list[str]]:
    """Descends, but returns to the molecule's symmetry: the way to a better state may lead outside it."""
    lowest = _descend(solver, solution)
    if lowest is not solution:
        irreps = solver.surviving_irreps(np.zeros((0, 0, 0)))
        solution = _lowest([solution, solver.downhill(solver.canonical(lowest.orbitals, irreps)[0])])
    # A closed shell that fills half of a degenerate pair, as C₂ would, breaks a symmetry that the abelian
    # group does not see.
    alpha, beta = solver.hamiltonian.electrons
    near = alpha == beta and solution is not first and first.energy < solution.energy + _SPLITTING_GAIN
    if near and _degeneracies(solver, solution) < _degeneracies(solver, first):
        solution = first
    gain = solution.energy - lowest.energy
    if gain < NEGLIGIBLE_GAIN:
        return solution, []
    if lone_atom:
        return lowest, []
    return solution, [
        f"The restricted mean field keeps the molecule's symmetry; one that breaks it lies {1e3 * gain:.2f} mEh "
        "lower."
    ]


def _degeneracies(solver: Solver, solution: Solution) -> int:
    fock, _ = solver.focks(solution.orbitals)
    return int((np.diff(np.linalg.eigvalsh(fock)) < 1e-4).sum())

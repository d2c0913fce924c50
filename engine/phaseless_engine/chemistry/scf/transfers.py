"""Lower states that no small rotation reaches: an electron has moved to another irrep, or far away."""

import numpy as np

from phaseless_engine.chemistry.scf.convergence import SAME_ENERGY, Filling, Solution, Solver
from phaseless_engine.model.arrays import Integers, Real
from phaseless_engine.model.hamiltonian import Hamiltonian
from phaseless_engine.model.wavefunctions import occupied_densities

# hartree. A transfer that costs more than this before the orbitals relax is not tried.
_RELAXATION = 0.25
_MOST_TRIED = 8
# hartree. With a smaller exchange integral two orbitals barely overlap, and the Hessian cannot see the move.
_DISTANT = 0.005
_DISTANT_RELAXATION = 0.18
_MOST_DISTANT = 3


def lowest_occupation(solver: Solver, solution: Solution) -> Solution:
    """Moves one electron at a time to another irrep, for as long as that leads lower."""
    seen: set[bytes] = set()
    while (lower := _lower_neighbour(solver, solution, seen)) is not None:
        solution = lower
    return solution


def distant_transfer(solver: Solver, orbitals: Real) -> Solution | None:
    """A sketch of a lower, unrestricted state with one electron elsewhere, as from Cl⁻ to a distant Na⁺."""
    hamiltonian, electrons = solver.hamiltonian, solver.hamiltonian.electrons
    closed_shell = len(orbitals) == 1 and electrons[0] == electrons[1]
    orbitals = solver.canonical(orbitals)[0][[0, -1]]
    focks = solver.focks(orbitals)
    moves = {}  # by cost, so that of moves that symmetry relates only one is tried
    for spin, count in enumerate(electrons[: 1 if closed_shell else 2]):
        costs, exchange = _single_moves(hamiltonian, orbitals[spin], count, focks[spin])
        for hole, particle in np.argwhere((costs < _DISTANT_RELAXATION) & (exchange < _DISTANT)):
            if particle >= count:
                moves[round(float(costs[hole, particle]), 4)] = spin, hole, particle
    sketches = []
    for _, (spin, hole, particle) in sorted(moves.items())[:_MOST_DISTANT]:
        moved = orbitals.copy()
        moved[spin][:, [hole, particle]] = orbitals[spin][:, [particle, hole]]
        sketches.append(solver.sketch(occupied_densities(moved, electrons), restricted=False, fillings=()))
    best = min(sketches, key=lambda sketch: sketch.energy, default=None)
    return best if best and best.energy < solver.energy(orbitals) - SAME_ENERGY else None


def _single_moves(hamiltonian: Hamiltonian, c: Real, count: int, fock: Real) -> tuple[Real, Real]:
    """For one spin's orbitals: the cost of moving an electron, and the exchange integral, (N, M) each."""
    vectors = hamiltonian.cholesky_vectors
    rotated = np.tensordot(np.ascontiguousarray(c[:, :count].T) @ vectors, c, 1)  # (X, N, M)
    potentials = np.tensordot(np.einsum("gii->ig", rotated[:, :, :count]), vectors, 1)  # of each hole
    coulomb = np.einsum("ipq,pq->iq", potentials @ c, c)
    exchange = np.einsum("giq,giq->iq", rotated, rotated)
    energies = np.einsum("pq,pq->q", c, fock @ c)
    return energies - energies[:count, None] - coulomb + exchange, exchange


def _pair_moves(hamiltonian: Hamiltonian, c: Real, single_costs: Real) -> Real:
    """The cost (N, M) of moving both electrons of an orbital; only a lower bound where that is too dear already.

    It is twice that of one, and the repulsion between the two changes of charge, which is never negative.
    """
    costs, count = 2 * single_costs, len(single_costs)
    for hole, particle in np.argwhere(costs[:, count:] < _RELAXATION):
        left, reached = c[:, hole], c[:, count + particle]
        change = np.tensordot(hamiltonian.cholesky_vectors, np.outer(reached, reached) - np.outer(left, left))
        costs[hole, count + particle] += change @ change
    return costs


def _lower_neighbour(solver: Solver, solution: Solution, seen: set[bytes]) -> Solution | None:
    electrons = solver.hamiltonian.electrons
    irreps = solver.surviving_irreps(occupied_densities(solution.orbitals, electrons))
    orbitals, labels = solver.canonical(solution.orbitals, irreps)
    seen.add(_counts(labels, electrons).tobytes())
    costs: list[float] = []
    best = solution
    for cost, sector, hole, particle in _transfers(solver, orbitals, labels):
        moved, moved_labels = orbitals.copy(), labels.copy()
        moved[sector][:, [hole, particle]] = orbitals[sector][:, [particle, hole]]
        moved_labels[sector][[hole, particle]] = labels[sector][[particle, hole]]
        counts = _counts(moved_labels, electrons)
        # Equal costs mark states that a larger, non-abelian group relates.
        if counts.tobytes() in seen or any(abs(cost - other) < 1e-5 for other in costs):
            continue
        if len(costs) == _MOST_TRIED:
            break
        seen.add(counts.tobytes())
        costs.append(cost)
        fillings = [
            Filling(np.diag(1.0 * (irreps == irrep)), tuple(pair)) for irrep, pair in enumerate(counts)
        ]
        other = solver.sketch(occupied_densities(moved, electrons), len(orbitals) == 1, fillings)
        if other.energy < best.energy - SAME_ENERGY:
            best = other
    return None if best is solution else solver.downhill(best.orbitals)


def _counts(labels: Integers, electrons: tuple[int, int]) -> Integers:
    """Alpha and beta electrons in each irrep, (8, 2)."""
    spins = zip((labels[0], labels[-1]), electrons, strict=True)
    return np.array([np.bincount(irreps[:count], minlength=8) for irreps, count in spins]).T


def _transfers(solver: Solver, orbitals: Real, labels: Integers) -> list[tuple[float, int, int, int]]:
    """The cheap moves as (cost without relaxation, sector, from, to), the cheapest first."""
    hamiltonian = solver.hamiltonian
    alpha, beta = hamiltonian.electrons
    focks = solver.focks(orbitals)
    restricted, size = len(orbitals) == 1, hamiltonian.orbitals
    moves = []
    paired = restricted and alpha == beta  # Electrons then move in pairs.
    for spin, count in enumerate((alpha,) if paired else (alpha, beta)):
        sector = 0 if restricted else spin
        c = orbitals[sector]
        costs, _ = _single_moves(hamiltonian, c, count, focks[spin])
        holes, particles = range(count), range(count, size)
        if paired:
            costs = _pair_moves(hamiltonian, c, costs)
        elif restricted:  # alpha out of the open shell, beta into it
            holes, particles = (holes, range(beta, alpha)) if spin else (range(beta, alpha), particles)
        moves += [
            (round(float(costs[hole, particle]), 7), sector, hole, particle)
            for hole in holes
            for particle in particles
            if costs[hole, particle] < _RELAXATION and labels[sector][hole] != labels[sector][particle]
        ]
    return sorted(moves)

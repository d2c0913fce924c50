"""The real generalized Hartree-Fock determinant, whose spins may point any way in a plane.

It is sought downhill from the lowest UHF solution. GHF has no spin of its own, so a solution counts only if it still
overlaps the pure spin state that the walkers start as.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.linalg import block_diag, expm

from phaseless.spec import JobSpec
from phaseless_engine.chemistry import cost
from phaseless_engine.chemistry.problem import Built, Outline, Problem, TrialCost
from phaseless_engine.chemistry.scf.minimization import minimized
from phaseless_engine.chemistry.trials.hartree_fock import single_determinant
from phaseless_engine.model.arrays import Real
from phaseless_engine.model.monitor import Monitor
from phaseless_engine.model.spin_orbitals import in_spin_orbitals
from phaseless_engine.model.wavefunctions import Generalized, occupied

_STARTS = 4
_STEPS = 400  # of each descent, at most
_TYPICAL_STEPS = 60
_KICK = 0.6  # radians: the largest angle by which a start mixes the spins
_SMALLEST_GAP = 0.1  # hartree
_LOWER = 1e-6  # hartree: a smaller gain over UHF is none
_COLLINEAR = 1e-4  # of the squared spin density across its main axis
# Below this cosine of the largest angle between the trial's orbitals and the walkers', the trial is another state.
_LEAST_COSINE = 0.05
_TURNS = 72  # directions of the spin axis that are tried


def check(outline: Outline, spec: JobSpec) -> TrialCost:
    size, electrons = 2 * outline.orbitals, sum(outline.electrons)
    numbers, excitations = outline.fields * size**2, electrons * (size - electrons)
    step_flops = 4 * size**2 * electrons + 4 * outline.fields * excitations + excitations**2
    return TrialCost(
        prepare_seconds=_STARTS * _TYPICAL_STEPS * 8 * numbers * electrons / cost.DOUBLE_FLOPS,
        prepare_memory_bytes=16 * numbers,
        step_seconds=step_flops / cost.SINGLE_FLOPS,
        memory_bytes=8 * numbers + 24 * excitations**2,
        variance=2.0,  # it has no control variates
    )


def build(problem: Problem, spec: JobSpec, monitor: Monitor) -> Built:
    from phaseless_engine.method.spins import nearest_pure_determinant  # the server has no use for the walk

    collinear = single_determinant(problem, problem.reference)
    assert collinear.energy is not None
    start, electrons = problem.reference.orbitals[[0, -1]], problem.hamiltonian.electrons
    walker = block_diag(*nearest_pure_determinant(*occupied(start, electrons)))
    for energy, orbitals in sorted(_solutions(problem, monitor), key=lambda solution: solution[0]):
        if energy > collinear.energy - _LOWER:
            break
        orbitals = _turned_towards(walker, orbitals)
        filled = orbitals[:, : sum(electrons)]
        if np.linalg.svd(filled.T @ walker, compute_uv=False)[-1] > _LEAST_COSINE and not _is_collinear(
            filled
        ):
            details = {
                "kind": "ghf",
                "reference": collinear.details["kind"],
                "collinear_energy": collinear.energy,
            }
            return Built(Generalized(orbitals, start), energy, details=details)
    name = collinear.details["kind"].upper()
    warning = (
        f"No real GHF solution of this spin was found below {name}, so the trial is the {name} determinant."
    )
    return replace(collinear, warnings=(warning,))


def _solutions(problem: Problem, monitor: Monitor) -> Iterator[tuple[float, Real]]:
    """Energies and orbitals (2M, 2M), from starts in which the frontier orbitals of the two spins are mixed."""
    (alpha, beta), size = problem.hamiltonian.electrons, problem.hamiltonian.orbitals
    if beta == 0:  # the spins of this state are all parallel
        return
    hamiltonian, count = in_spin_orbitals(problem.hamiltonian), alpha + beta
    order = np.r_[:alpha, size : size + beta, alpha:size, size + beta : 2 * size]
    collinear = block_diag(*problem.reference.orbitals[[0, -1]])[:, order]
    fock, _ = hamiltonian.fock_matrices(collinear[:, :count], collinear[:, :0])
    levels = np.diag(collinear.T @ fock @ collinear)
    gaps = np.maximum(levels[count:, None] - levels[:count], _SMALLEST_GAP)
    no_symmetry, random = np.zeros((1, 2 * size), int), np.random.default_rng(0)
    for _ in range(_STARTS):
        angles = np.zeros(collinear.shape)
        angles[count:, :count] = random.normal(size=gaps.shape) / gaps**2
        angles *= _KICK / np.linalg.norm(angles, 2)
        (orbitals,) = minimized(
            hamiltonian,
            (collinear @ expm(angles - angles.T))[np.newaxis],
            no_symmetry,
            _STEPS,
            lambda: monitor.report("Solving the generalized mean field", None),
        )
        yield hamiltonian.determinant_energy(orbitals[:, :count], orbitals[:, :0]), orbitals


def _turned_towards(walker: Real, orbitals: Real) -> Real:
    """With all spins turned together, which costs no energy, so that the determinant overlaps the walker most."""

    def turned(angle: float) -> Real:
        up, down = np.split(orbitals, 2)
        cosine, sine = np.cos(angle / 2), np.sin(angle / 2)
        return np.vstack([cosine * up - sine * down, sine * up + cosine * down])

    candidates = map(turned, np.linspace(0, 2 * np.pi, _TURNS, endpoint=False))
    return max(candidates, key=lambda each: abs(np.linalg.det(each[:, : walker.shape[1]].T @ walker)))


def _is_collinear(filled: Real) -> bool:
    """Whether the spin density lies along one axis of the plane, as that of a UHF solution of another spin does."""
    up, down = np.split(filled, 2)
    flip = up @ down.T
    along_x, along_y, along_z = flip + flip.T, flip - flip.T, up @ up.T - down @ down.T
    in_plane = np.array([along_x.ravel(), along_z.ravel()])
    return bool(np.linalg.eigvalsh(in_plane @ in_plane.T)[0] + np.vdot(along_y, along_y) < _COLLINEAR)

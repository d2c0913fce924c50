"""The softest orbital rotation of a determinant, from the Hessian of its energy.

PySCF's own analysis starts from a vector with the solution's symmetry, so it can miss the very modes that
break it, and it builds full exchange matrices where the occupied columns are enough.
"""

import numpy as np
from pyscf import lib
from scipy.linalg import expm

from phaseless_engine.chemistry.scf.convergence import Solution, Solver
from phaseless_engine.model.arrays import Real

# hartree per radian². Rotating an open shell about an axis of the molecule costs nothing, give or take this.
FLAT = -1e-4
_MOST_FLAT_MODES = 3
_ANGLES = (0.02, 0.06, 0.15, 0.3, 0.5, 0.8, 1.1, 1.5, 2.0)  # radians, tried in turn along a mode


class _Spin:
    """One spin's share of the Hessian, for orbitals rotated as C exp(κ)."""

    def __init__(self, vectors: Real, orbitals: Real, count: int, fock: Real) -> None:
        self.vectors, self.count = vectors, count
        self.virtual = orbitals[:, count:]
        self.fock = orbitals.T @ fock @ orbitals
        rows = np.ascontiguousarray(orbitals[:, :count].T, vectors.dtype)
        self.half_rotated = rows @ vectors  # (X, N, M)
        rotated = np.tensordot(self.half_rotated, rows.T, 1)
        self.rotated = np.ascontiguousarray(rotated.swapaxes(0, 1))  # (N, X, N)
        filled = (np.arange(len(orbitals)) < count).astype(float)
        self.steps = filled - filled[:, None]  # [κ, density] = κ * steps
        self.diagonal = 2 * self.steps * (self.fock.diagonal()[:, None] - self.fock.diagonal())

    def charge(self, kappa: Real) -> Real:
        return 2 * np.tensordot(self.half_rotated, self._change(kappa))

    def apply(self, kappa: Real, charge: Real) -> Real:
        change = self._change(kappa)
        exchange = np.tensordot(np.tensordot(self.rotated, change, 1), self.vectors)
        crossed = np.tensordot(self.half_rotated, change.T, 1).swapaxes(0, 1)  # (N, X, N)
        exchange += np.tensordot(crossed, self.half_rotated)
        density = kappa * self.steps
        result = (
            self.fock @ density - density @ self.fock + (self.fock @ kappa - kappa @ self.fock) * self.steps
        )
        response = np.tensordot(charge, self.half_rotated, 1) - exchange
        result[self.count :, : self.count] += 2 * (response @ self.virtual).T
        return np.asarray(result)

    def _change(self, kappa: Real) -> Real:
        """Of each occupied orbital, (N, M)."""
        return np.ascontiguousarray((self.virtual @ kappa[self.count :, : self.count]).T, self.vectors.dtype)


class Hessian:
    """Second derivatives of the energy in the independent angles of a determinant (S, M, M).

    With `spin_breaking`, the alpha and beta orbitals of a closed shell turn in opposite senses. The two-electron
    terms, which are nearly all of the work, have the given `precision`.
    """

    def __init__(
        self, solver: Solver, orbitals: Real, spin_breaking: bool = False, precision: type = np.float64
    ) -> None:
        electrons, focks = solver.hamiltonian.electrons, solver.focks(orbitals)
        vectors: Real = solver.hamiltonian.cholesky_vectors.astype(precision, copy=False)
        closed_shell = len(orbitals) == 1 and electrons[0] == electrons[1]
        self._sectors = [0] if closed_shell else [0, len(orbitals) - 1]
        self._weight = 2 if closed_shell else 1
        self._coulomb = 0 if spin_breaking else self._weight
        self._spins = [
            _Spin(vectors, orbitals[sector], electrons[spin], focks[spin])
            for spin, sector in enumerate(self._sectors)
        ]
        self.angles = self._by_sector([spin.steps > 0 for spin in self._spins]) > 0  # (S, M, M)
        self.diagonal = self._by_sector([spin.diagonal for spin in self._spins])[self.angles]

    def generators(self, angles: Real) -> Real:
        """κ of each sector, (S, M, M)."""
        kappa = np.zeros(self.angles.shape)
        kappa[self.angles] = angles
        return kappa - kappa.transpose(0, 2, 1)

    def __call__(self, angles: Real) -> Real:
        spins = list(zip(self._spins, self.generators(angles)[self._sectors], strict=True))
        charge = self._coulomb * np.sum([spin.charge(kappa) for spin, kappa in spins], axis=0)
        return np.asarray(self._by_sector([spin.apply(kappa, charge) for spin, kappa in spins])[self.angles])

    def _by_sector(self, matrices: list[Real]) -> Real:
        total = np.zeros((self._sectors[-1] + 1, *matrices[0].shape))
        for sector, matrix in zip(self._sectors, matrices, strict=True):
            total[sector] += self._weight * matrix
        return total


def displaced(solver: Solver, solution: Solution, spin_breaking: bool = False) -> Real | None:
    """The lowest determinant along the most unstable mode, or None if the solution is stable."""
    orbitals, labels = solver.canonical(solution.orbitals)
    # Single precision moves a curvature by a hundredth of `FLAT`, and the energies along the mode are exact.
    hessian = Hessian(solver, orbitals, spin_breaking, np.float32)
    if not hessian.angles.any():
        return None
    curvature, mode = _lowest_mode(hessian, solver)
    if curvature > FLAT:
        return None
    # Of degenerate modes, one that lies in a single irrep breaks the least symmetry.
    irreps = (labels[:, :, None] ^ labels[:, None, :])[hessian.angles]
    pure = mode * (irreps == np.bincount(irreps, mode**2).argmax())
    pure /= np.linalg.norm(pure)
    kappa = hessian.generators(pure if pure @ hessian(pure) < curvature / 2 else mode)
    if spin_breaking:
        kappa = np.concatenate([kappa, -kappa])
    best, lowest = None, solver.energy(orbitals)
    for angle in _ANGLES:
        turned = orbitals @ expm(angle * kappa)
        if (energy := solver.energy(turned)) >= lowest:
            break
        best, lowest = turned, energy
    return best


def _lowest_mode(hessian: Hessian, solver: Solver) -> tuple[float, Real]:
    """A turn of an open shell about the molecule's axis costs nothing, and can hide a lower mode behind it."""
    flat_modes: list[Real] = []

    def apply(angles: Real) -> Real:
        solver.monitor.report("Testing the mean field's stability", None)
        return hessian(angles) + sum(
            mode * (mode @ angles) for mode in flat_modes
        )  # lifts them out of the way

    size = len(hessian.diagonal)
    if size <= 20:
        values, vectors = np.linalg.eigh([apply(unit) for unit in np.eye(size)])
        return float(values[0]), vectors[:, 0]
    # A random start has a part in every irrep, and a positive preconditioner favours no inner eigenvalue.
    scale, generator = hessian.diagonal - hessian.diagonal.min() + 0.5, np.random.default_rng(0)
    while True:
        start = generator.normal(size=size) / scale**2
        value, vector = lib.davidson(
            apply,
            start / np.linalg.norm(start),
            lambda residual, *_: residual / scale,
            tol=1e-7,
            max_cycle=150,
            max_space=40,
            verbose=0,
        )
        if abs(value) > -FLAT or len(flat_modes) == _MOST_FLAT_MODES:
            return float(value), np.asarray(vector)
        flat_modes.append(vector)

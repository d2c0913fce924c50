"""Direct minimization of a determinant's energy: slow, but it never climbs and has no equations to stall on."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np
from scipy.linalg import expm, expm_frechet
from scipy.optimize import minimize

from phaseless_engine.model.arrays import Integers, Real
from phaseless_engine.model.hamiltonian import Hamiltonian
from phaseless_engine.model.wavefunctions import occupied

_SOFTEST = 0.1  # hartree: the least curvature that the scaling of the angles assumes

#: From the occupied orbitals C of each spin to an energy, and matrices F for which its gradient is 2 F C.
Objective = Callable[[Sequence[Real]], tuple[float, Sequence[Real]]]


def minimized(
    hamiltonian: Hamiltonian,
    orbitals: Real,
    irreps: Integers,
    steps: int,
    on_step: Callable[[], None],
    objective: Objective | None = None,
) -> Real:
    """The nearest minimum from canonical orbitals (S, M, M), whose `irreps` (S, M) are never mixed.

    The orbitals turn as C exp(κ), and L-BFGS finds the angles of κ. The objective is by default Hartree-Fock's energy.
    """
    objective = objective or partial(_mean_field, hamiltonian)
    electrons, sectors = hamiltonian.electrons, (0, len(orbitals) - 1)
    stiffness = np.zeros(orbitals.shape)
    focks = hamiltonian.fock_matrices(*occupied(orbitals, electrons))
    for sector, count, fock in zip(sectors, electrons, focks, strict=True):
        levels = np.diag(orbitals[sector].T @ fock @ orbitals[sector])
        stiffness[sector, count:, :count] += 2 * np.maximum(levels[count:, None] - levels[:count], _SOFTEST)
    free = (stiffness > 0) & (irreps[:, :, None] == irreps[:, None, :])
    scale = 1 / np.sqrt(stiffness[free])

    def generators(scaled_angles: Real) -> Real:
        kappa = np.zeros(orbitals.shape)
        kappa[free] = scale * scaled_angles
        return np.asarray(kappa - kappa.mT)

    def energy_and_gradient(scaled_angles: Real) -> tuple[float, Real]:
        on_step()
        kappa = generators(scaled_angles)
        filled = occupied(orbitals @ expm(kappa), electrons)
        (energy, focks), by_rotation = objective(filled), np.zeros(orbitals.shape)
        for sector, c, fock in zip(sectors, filled, focks, strict=True):
            by_rotation[sector, :, : c.shape[1]] += 2 * orbitals[sector].T @ fock @ c
        by_kappa = np.array([expm_frechet(k.T, g)[1] for k, g in zip(kappa, by_rotation, strict=True)])
        return energy, scale * (by_kappa - by_kappa.mT)[free]

    options = {"maxiter": steps, "maxcor": 50, "ftol": 0.0, "gtol": 1e-7}
    found = minimize(energy_and_gradient, np.zeros(len(scale)), jac=True, method="L-BFGS-B", options=options)
    return np.asarray(orbitals @ expm(generators(found.x)))


def _mean_field(hamiltonian: Hamiltonian, filled: Sequence[Real]) -> tuple[float, Sequence[Real]]:
    focks = hamiltonian.fock_matrices(*filled)
    spins = zip(filled, focks, strict=True)
    return sum(float(np.vdot(c, (hamiltonian.one_body + fock) @ c)) for c, fock in spins) / 2, focks

"""The κ-regularized MP2 energy of any determinant, and its gradient in the orbitals.

In semicanonical orbitals, with Δ = ε_a + ε_b − ε_i − ε_j (Lee and Head-Gordon, 2018),

    E = ⟨0|H|0⟩ − ¼ Σ |⟨ij||ab⟩|² f(Δ)        f(Δ) = [1 − exp(−κΔ)]² / Δ

Turning the orbitals changes the integrals, and through the Fock matrix the orbital energies.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy.linalg import null_space
from scipy.special import exprel

from phaseless_engine.chemistry.scf.objects import coulomb_and_exchange
from phaseless_engine.model.arrays import Real
from phaseless_engine.model.hamiltonian import Hamiltonian

_DEGENERATE = 1e-5  # hartree: between closer levels, a difference quotient gives way to the derivative


class _Spin(NamedTuple):
    """The semicanonical orbitals of one spin."""

    occupied: Real  # (M, N)
    virtual: Real  # (M, V)
    occupied_levels: Real  # (N,)
    virtual_levels: Real  # (V,)
    vectors: Real  # (X, N, V)

    @property
    def gaps(self) -> Real:
        return self.virtual_levels - self.occupied_levels[:, None]


class _Slopes(NamedTuple):
    """The derivatives of the second-order energy for one spin."""

    by_vectors: Real  # (X, N, V)
    by_fock: Real  # (M, M): the density of the doubles


def energy_and_focks(
    hamiltonian: Hamiltonian, kappa: float, filled: Sequence[Real]
) -> tuple[float, list[Real]]:
    """For the occupied orbitals C of each spin: the energy, and matrices F for which its gradient is 2 F C."""
    vectors, focks = hamiltonian.cholesky_vectors, hamiltonian.fock_matrices(*filled)
    spins = [_semicanonical(vectors, orbitals, fock) for orbitals, fock in zip(filled, focks, strict=True)]
    halves = [_doubles(spin, other, kappa) for spin, other in (spins, spins[::-1])]
    energies, slopes = [energy for energy, _ in halves], [slope for _, slope in halves]
    coulomb, exchange = coulomb_and_exchange(vectors, np.array([slope.by_fock for slope in slopes]))
    effective = []
    for spin, fock, slope, own_exchange in zip(spins, focks, slopes, exchange, strict=True):
        by_occupied = 2 * (fock + fock @ slope.by_fock + coulomb.sum(axis=0) - own_exchange) @ spin.occupied
        by_occupied += np.tensordot(vectors, slope.by_vectors @ spin.virtual.T, ((0, 2), (0, 2)))
        by_virtual = 2 * fock @ slope.by_fock @ spin.virtual
        by_virtual += np.tensordot(vectors @ spin.occupied, slope.by_vectors, ((0, 2), (0, 1)))
        by_angles = spin.virtual.T @ by_occupied - by_virtual.T @ spin.occupied
        effective.append(spin.virtual @ by_angles @ spin.occupied.T / 2)
    return hamiltonian.determinant_energy(*filled) + sum(energies), effective


def _semicanonical(vectors: Real, filled: Real, fock: Real) -> _Spin:
    empty = null_space(filled.T)
    (low, within_filled), (high, within_empty) = (np.linalg.eigh(c.T @ fock @ c) for c in (filled, empty))
    occupied, virtual = filled @ within_filled, empty @ within_empty
    return _Spin(occupied, virtual, low, high, occupied.T @ vectors @ virtual)


def _doubles(spin: _Spin, other_spin: _Spin, kappa: float) -> tuple[float, _Slopes]:
    """This spin's half of the pairs' energy, and the whole energy's derivatives by this spin's quantities."""
    energy, by_vectors = 0.0, np.zeros(spin.vectors.shape)
    holes, particles = (np.zeros((2, size, size)) for size in spin.gaps.shape)
    # An excitation of two electrons of one spin is met twice as often as one of both spins.
    for second, share in ((spin, 0.5), (other_spin, 1.0)):
        for j, gaps in enumerate(second.gaps):
            integrals = np.tensordot(spin.vectors, second.vectors[:, j], (0, 0))  # (ia|jb) as [i, a, b]
            if second is spin:
                integrals = integrals - integrals.swapaxes(1, 2)
            # The integrals times f, and times its derivative.
            scaled = integrals * _regularized_inverse(spin.gaps[..., None] + gaps, kappa)
            energy -= share / 2 * float(np.vdot(scaled[0], integrals))
            by_vectors -= 2 * np.tensordot(second.vectors[:, j], scaled[0], (1, 2))
            holes += share * np.tensordot(scaled, integrals, ((2, 3), (1, 2)))
            particles += share * np.tensordot(scaled, integrals, ((1, 3), (0, 2)))
    density = spin.occupied @ _quotients(holes, -spin.occupied_levels) @ spin.occupied.T
    density -= spin.virtual @ _quotients(particles, spin.virtual_levels) @ spin.virtual.T
    return energy, _Slopes(by_vectors, density)


def _regularized_inverse(gaps: Real, kappa: float) -> Real:
    """f(Δ) and its derivative, stacked. Both are finite at Δ = 0."""
    ratio = kappa * exprel(-kappa * gaps)  # [1 − exp(−κΔ)] / Δ
    return np.array([gaps * ratio**2, 2 * kappa * ratio * np.exp(-kappa * gaps) - ratio**2])


def _quotients(sums: Real, levels: Real) -> Real:
    """Σ g_p g_q [f(Δ_p) − f(Δ_q)] / (Δ_p − Δ_q), from the sums of f g_p g_q and of f′ g_p g_q.

    Δ_p is `levels[p]` plus a part that p and q share.
    """
    values, derivatives = sums
    distances = levels[:, None] - levels
    apart = abs(distances) > _DEGENERATE
    quotients: Real = (derivatives + derivatives.T) / 2
    np.divide(values - values.T, distances, out=quotients, where=apart)
    return quotients

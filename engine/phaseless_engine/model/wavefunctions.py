"""Trial wavefunctions, as plain arrays.

Orbitals are columns in the Hamiltonian's basis. An axis of length S runs over spin sectors: S = 1 if both
spins share the orbitals, else S = 2 (alpha, beta). The Hamiltonian gives the electron counts.
"""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from phaseless_engine.model.arrays import Complex, Integers, Real


@dataclass(frozen=True, eq=False)
class SingleDeterminant:
    """The determinant that fills the first orbitals of each spin."""

    orbitals: Real  # (S, M, M), orthogonal


@dataclass(frozen=True, eq=False)
class Generalized:
    """The determinant that fills the first spin orbitals, each of which has an alpha and a beta part."""

    orbitals: Real  # (2M, 2M), orthogonal; the first M rows are the alpha parts
    start: Real  # (2, M, M): walkers start from the determinant that fills the first of these


@dataclass(frozen=True, eq=False)
class DeterminantList:
    """Σ_d c_d |alpha string⟩|beta string⟩ over one set of orbitals, the largest coefficient first.

    A string lists the occupied orbitals after the inactive ones, counted from the first active orbital, in
    ascending order. Signs are for creation operators in that order, all alpha before all beta.
    """

    orbitals: Real  # (M, M), orthogonal: inactive, active, then virtual
    inactive: int  # orbitals that every determinant fills twice
    coefficients: Real  # (D,)
    alpha: Integers  # (D, alpha electrons − inactive)
    beta: Integers  # (D, beta electrons − inactive)


@dataclass(frozen=True, eq=False)
class NonOrthogonal:
    """Σ_d c_d |Ψ_d⟩ for determinants that need not be orthogonal. Walkers start as the first, which is real."""

    coefficients: Complex  # (D,)
    alpha: Complex  # (D, M, alpha electrons)
    beta: Complex  # (D, M, beta electrons)


@dataclass(frozen=True, eq=False)
class Cisd:
    """(1 + Σ c_ia a†_a a_i + ¼ Σ c_ijab a†_a a†_b a_j a_i) on the determinant that fills the first orbitals.

    With S = 1 the tuples hold the alpha singles and the alpha-beta doubles of a closed-shell singlet; with
    S = 2, singles (alpha, beta) and doubles (alpha-alpha, alpha-beta, beta-beta).
    """

    orbitals: Real  # (S, M, M), orthogonal
    singles: tuple[Real, ...]  # (N, V) each
    doubles: tuple[Real, ...]  # (N, N, V, V) each


@dataclass(frozen=True, eq=False)
class Ccsd(Cisd):
    """exp(T₁ + T₂) on the determinant, given by its own singles and doubles: c₁ = t₁ and c₂ = t₂ + ½ t₁²."""


@dataclass(frozen=True, eq=False)
class EomCcsd:
    """(r₀ + R₁ + R₂) exp(T₁ + T₂) on a closed shell: an excited singlet. It measures a walk, and cannot guide one."""

    orbitals: Real  # (M, M), orthogonal
    singles: Real  # (N, V): t₁
    doubles: Real  # (N, N, V, V): the alpha-beta t₂
    r0: float
    r1: Real  # like `singles`
    r2: Real  # like `doubles`


Wavefunction: TypeAlias = (
    SingleDeterminant | Generalized | DeterminantList | NonOrthogonal | Cisd | Ccsd | EomCcsd
)


def occupied(orbitals: Real, electrons: tuple[int, int]) -> tuple[Real, Real]:
    """The alpha and beta orbitals of the determinant that fills the first of (S, M, M)."""
    return orbitals[0][:, : electrons[0]], orbitals[-1][:, : electrons[1]]


def occupied_densities(orbitals: Real, electrons: tuple[int, int]) -> Real:
    """That determinant's density matrix for each spin, (2, M, M)."""
    return np.array([filled @ filled.T for filled in occupied(orbitals, electrons)])

"""Spin projection: keeping the walk in the spin state that was asked for.

The propagator does not act on spin. So a walker whose beta orbitals lie in the span of its alpha orbitals, which
makes it a pure spin state, stays one. It is then blind to the other spin states that an unrestricted guide holds.
"""

from typing import Protocol

import numpy as np

from phaseless_engine.devices.protocol import Device, Walkers
from phaseless_engine.model.arrays import Real
from phaseless_engine.model.determinants import spin_raising
from phaseless_engine.model.wavefunctions import DeterminantList, EomCcsd, Wavefunction
from phaseless_engine.trials.protocol import Guide

_PURE = 1e-6  # of ⟨S²⟩: rounding


class Spins(Protocol):
    """How the sectors of a walker are related."""

    #: The determinant that walkers start as: (M, N) for each sector, in its frame.
    start: list[Real]

    def distinct(self, walkers: Walkers) -> Walkers:
        """The sectors that must be propagated."""

    def completed(self, moved: Walkers, before: Walkers) -> Walkers:
        """All sectors, from the distinct ones of `before` after some linear map."""


def spins_of_walk(guide: Guide, device: Device, projection: bool) -> Spins:
    shared = projection and len(guide.columns) == 2 and guide.thouless_form
    return SharedOrbitals(guide, device) if shared else SeparateOrbitals(guide)


class SeparateOrbitals:
    """Walkers start as the guide's reference determinant, and each sector moves alone."""

    def __init__(self, guide: Guide) -> None:
        self.start = [np.eye(len(frame), n) for frame, n in zip(guide.frames, guide.columns, strict=True)]

    def distinct(self, walkers: Walkers) -> Walkers:
        return walkers

    def completed(self, moved: Walkers, before: Walkers) -> Walkers:
        return moved


class SharedOrbitals:
    """Only the alpha orbitals are propagated, and the beta orbitals are combinations of them.

    Besides saving time, this keeps rounding errors from letting in a lower state of higher spin.
    """

    def __init__(self, guide: Guide, device: Device) -> None:
        (alpha_frame, beta_frame), (alphas, betas) = guide.frames, guide.columns
        alpha, beta = nearest_pure_determinant(alpha_frame[:, :alphas], beta_frame[:, :betas])
        self.start = [alpha_frame.T @ alpha, beta_frame.T @ beta]
        self._device = device
        # The alpha orbitals are [1; Z], so a beta orbital's first rows in that frame say how it combines them.
        self._combinations = device.linear_map(alpha_frame[:, :alphas].T @ beta_frame)

    def distinct(self, walkers: Walkers) -> Walkers:
        return walkers[:1]

    def completed(self, moved: Walkers, before: Walkers) -> Walkers:
        return moved[0], self._device.multiply(moved[0], self._combinations(before[1]))


def nearest_pure_determinant(alpha: Real, beta: Real) -> tuple[Real, Real]:
    """The restricted determinant that overlaps an unrestricted one most. All orbitals are orthonormal, (M, N).

    Each beta orbital is paired with the one alpha orbital that it overlaps, and both become their mean. These are
    the leading natural orbitals, and they are well defined even where a pair is orthogonal.
    """
    left, _, right = np.linalg.svd(alpha.T @ beta)
    partners, unpaired = np.split(alpha @ left, [beta.shape[1]], axis=1)
    paired = partners + beta @ right.T
    paired /= np.linalg.norm(paired, axis=0)
    return np.hstack([paired, unpaired]), paired


def contamination(guide: Guide, spins: Spins, trial: Wavefunction) -> float:
    """How far the walk may be from a pure spin state, as an excess of ⟨S²⟩ over S(S + 1). It is 0 if it is pure."""
    if isinstance(trial, EomCcsd):  # an exact singlet, which sees only that spin in the walkers
        return 0.0
    orbitals = [frame @ start for frame, start in zip(guide.frames, spins.start, strict=True)]
    excess = float(orbitals[-1].shape[1] - ((orbitals[0].T @ orbitals[-1]) ** 2).sum())
    if excess > _PURE and isinstance(trial, DeterminantList):
        # A list of pure spin sees only that spin in the walkers.
        raised = spin_raising(trial.alpha, trial.beta) @ trial.coefficients
        excess = min(excess, float(raised @ raised / (trial.coefficients @ trial.coefficients)))
    return excess if excess > _PURE else 0.0

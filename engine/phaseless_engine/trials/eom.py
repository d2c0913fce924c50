"""The bra of an excited singlet from EOM-CCSD, by the linked estimator of `linked`.

The state (r₀ + R) exp(T)|0⟩ is the derivative of exp(ε r₀) exp(T + εR)|0⟩ at ε = 0. So each of its matrix elements
is a central difference between those of two coupled-cluster bras. The determinant's part of the estimator becomes
(r₀ + R₁)Φ, and the doubles' part (R₂ + r₀T₂ + R₁T₂)Φ.
"""

from collections.abc import Callable

import numpy as np

from phaseless.statistics import sums
from phaseless_engine.devices.protocol import Device, Walkers
from phaseless_engine.model.amplitudes import from_coupled_cluster
from phaseless_engine.model.arrays import Array, Real
from phaseless_engine.model.hamiltonian import Hamiltonian
from phaseless_engine.model.wavefunctions import Ccsd, EomCcsd
from phaseless_engine.trials.linked import LinkedBra

# ε. The difference errs by a share of about ε²/6, and a smaller step would magnify single precision's rounding.
_STEP = 0.1

_Elements = dict[str, Array]


class EomBra:
    def __init__(self, wavefunction: EomCcsd, hamiltonian: Hamiltonian, device: Device) -> None:
        self._device = device
        self._sides = [_Side(wavefunction, step, hamiltonian, device) for step in (_STEP, -_STEP)]
        self.frames: tuple[Real, ...] = (wavefunction.orbitals,) * 2
        self.sampling_pays = self._sides[0].bra.sampling_pays

    def normalize(self, walkers: Walkers) -> tuple[Walkers, Array]:
        return walkers, self._device.xp.ones(walkers[0].shape[2])

    def elements(self, walkers: Walkers) -> _Elements:
        return self._difference(walkers, LinkedBra.elements)

    def sampled_elements(self, walkers: Walkers, signs: Array) -> _Elements:
        return self._difference(walkers, lambda bra, turned: bra.sampled_elements(turned, signs))

    def _difference(self, walkers: Walkers, evaluate: Callable[[LinkedBra, Walkers], _Elements]) -> _Elements:
        ahead, behind = (side.elements(walkers, evaluate) for side in self._sides)
        return {name: (ahead[name] - behind[name]) / (2 * _STEP) for name in sums.NAMES}


class _Side:
    """exp(ε r₀) exp(T + εR)|0⟩, for walkers whose two spins have orbitals of their own."""

    def __init__(self, state: EomCcsd, step: float, hamiltonian: Hamiltonian, device: Device) -> None:
        singles, doubles = state.singles + step * state.r1, state.doubles + step * state.r2
        parallel = doubles - doubles.swapaxes(2, 3)
        both = from_coupled_cluster(
            np.array([state.orbitals] * 2), [singles] * 2, [parallel, doubles, parallel]
        )
        self.bra = LinkedBra(Ccsd(**vars(both)), hamiltonian, device)
        self._into_frames = [device.linear_map(frame.T @ state.orbitals) for frame in self.bra.frames]
        # `LinkedBra` normalizes Φ, and leaves out the part of T₂Φ along Φ. Neither cancels in a difference.
        metric: Real = np.eye(len(singles)) + singles @ singles.T
        self._norm = float(np.exp(step * state.r0) * np.linalg.det(metric))
        offsets = np.linalg.solve(metric, singles)
        self._along = float(np.einsum("ijab,ia,jb", doubles + parallel, offsets, offsets, optimize=True))

    def elements(self, walkers: Walkers, evaluate: Callable[[LinkedBra, Walkers], _Elements]) -> _Elements:
        turned = tuple(turn(sector) for turn, sector in zip(self._into_frames, walkers, strict=True))
        normalized, scale = self.bra.normalize(turned)
        found = evaluate(self.bra, normalized)
        found[sums.DOUBLES] = found[sums.DOUBLES] + self._along
        found[sums.DOUBLES_ENERGY] = found[sums.DOUBLES_ENERGY] + self._along * found[sums.ENERGY]
        return {name: self._norm * scale * element for name, element in found.items()}

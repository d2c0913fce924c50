"""Control variates: the part of the energy's noise that follows predictably from the random numbers.

A model of the exact state has the overlap 1 − U with a walker, for U = ½ ZᵀTZ and T the pair amplitudes. The weight
that the walker's descendants will carry is about |1 − U|. So a step that raises U also raises the time integral of
the energy, by as much. The terms here are built from the step's normal numbers, which are independent of all else,
so their mean is exactly zero however crude the model is.
"""

import math
from functools import reduce

import numpy as np

from phaseless_engine.devices.protocol import Device, Walkers
from phaseless_engine.model.arrays import Array, Real
from phaseless_engine.model.reference import Reference
from phaseless_engine.trials.excitations import excitations

#: How many terms each step gives.
TERMS = 4

# Any values of the following leave the energy unbiased. They change only how much of its noise is removed.
_TYPICAL_BIAS = 0.06  # Σ_γ |⟨L_γ⟩ − ℓ_γ|² of a typical walker, in hartree for each electron
_STRAYED, _NEAR_NODE = 4, 8  # multiples of that, from which a walker counts as such
_LARGEST_TERM = 1.0


class ControlVariates:
    """For walkers in the form [1; Z], and amplitudes T of shape (K, K).

    If `factored`, the amplitudes are F in T = FᵀF, and no part of a step costs more than the cube of the size.
    """

    def __init__(
        self, device: Device, reference: Reference, amplitudes: Real, factored: bool = False
    ) -> None:
        self._device = device
        couplings, factors = (
            reference.coupling_matrix(),
            [amplitudes.T, amplitudes] if factored else [amplitudes],
        )
        response = reduce(np.matmul, factors, couplings)
        curvature = response @ couplings.T
        self._factors = [device.linear_map(factor) for factor in reversed(factors)]
        self._response, self._curvature = device.linear_map(response), device.linear_map(curvature)
        #: Σ_γ L_γ T L_γ, which is minus twice the correlation energy that the amplitudes give.
        self.mean_curvature = float(np.trace(curvature))
        self._typical_bias = _TYPICAL_BIAS * reference.spins * sum(reference.columns)

    def doubles(self, walkers: Walkers) -> Array:
        """θ = −U, (W,): the overlap of the model's doubles with each walker."""
        vector = image = self._excitations(walkers)
        for apply in self._factors:
            image = apply(image)
        doubles: Array = -self._device.dot(vector, image) / 2
        return doubles

    def sums(self, walkers: Walkers, normals: Array, force_bias: Array) -> Array:
        """All that `terms` needs to know of a step with these normals, (5, W)."""
        response = self._response(self._excitations(walkers).imag)
        return self._device.field_sums(normals, response, self._curvature(normals), force_bias)

    def terms(self, sums: Array, timestep: float) -> Array:
        """Terms of the change in U that steps cause, (TERMS, ..., W), from their `sums`, (5, ..., W).

        The first and last are linear and quadratic in the normals, for a walker near the reference. The others
        are for one that has strayed, as its force bias tells at no cost: its changes are magnified, and near the
        trial's node U follows the change of the overlap.
        """
        xp, root = self._device.xp, math.sqrt(timestep)
        linear, overlap_change = -root * sums[0], root * sums[2]
        quadratic = -timestep / 2 * (sums[1] - self.mean_curvature)
        real, imaginary = sums[3:] / self._typical_bias
        distance, direction = (
            xp.log1p((real + imaginary) / _STRAYED),
            xp.tanh((real - imaginary) / _NEAR_NODE),
        )
        # These diverge at the node, where the energy is clipped. Odd in the normals, they keep their zero mean.
        odd = xp.stack([linear, linear * distance, overlap_change * direction])
        terms: Array = xp.concatenate([odd.clip(-_LARGEST_TERM, _LARGEST_TERM), quadratic[np.newaxis]])
        return terms

    def _excitations(self, walkers: Walkers) -> Array:
        """The vector Z, (K, W)."""
        return excitations(self._device, walkers)

"""Control variates: the part of the energy's noise that follows predictably from the random numbers.

The weight that a walker's descendants will carry is about 1 − u, for u = ½ Re ZᵀTZ and T the pair amplitudes.
So a kick that raises u by δ raises the time integral of the energy by δ. The kicks are known, and have mean zero.
"""

import math

import numpy as np

from phaseless_engine.arrays import Array, Real
from phaseless_engine.devices.protocol import Device, Walkers
from phaseless_engine.method.excitations import excitations
from phaseless_engine.reference import Reference


class ControlVariates:
    """For walkers in the form [1; Z], and amplitudes T of shape (K, K)."""

    def __init__(self, device: Device, reference: Reference, amplitudes: Real) -> None:
        self._device = device
        self._amplitudes = device.linear_map(amplitudes)
        self._response = device.linear_map(reference.coupling_matrix() @ amplitudes)

    def level(self, walkers: Walkers) -> Array:
        """u, (W,)."""
        vector = excitations(self._device, walkers)
        return self._device.dot(vector, self._amplitudes(vector)).real / 2

    def kicks(self, walkers: Walkers, normals: Array, timestep: float) -> Array:
        """Terms of the change in u that the coming step's normals will cause, (terms, W). Each has mean zero."""
        response = self._response(excitations(self._device, walkers).imag)
        return -math.sqrt(timestep) * self._device.dot(normals, response)[np.newaxis]

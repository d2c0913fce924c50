"""The part of a device that is the same in NumPy and CuPy."""

from collections.abc import Callable, Sequence
from types import ModuleType

import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from phaseless_engine.devices.block_matrix import BlockCosts, BlockMatrix
from phaseless_engine.devices.composed_doubles import composed
from phaseless_engine.devices.doubles import Window
from phaseless_engine.devices.protocol import Device, LinearMap, Walkers
from phaseless_engine.model.arrays import Array, Real

_PRECISIONS = {"mixed": (np.float32, np.complex64), "double": (np.float64, np.complex128)}


class ArrayDevice:
    #: Those of a CPU core.
    block_costs = BlockCosts(product=500, copy=0, copied_row=16)

    def __init__(self, xp: ModuleType, precision: str) -> None:
        self.xp = xp
        self.real, self.complex = map(np.dtype, _PRECISIONS[precision])

    def upload(self, array: ArrayLike, dtype: DTypeLike | None = None) -> Array:
        host = np.asarray(array)
        if dtype is None:
            dtype = {"f": self.real, "c": self.complex}.get(host.dtype.kind, host.dtype)
        uploaded: Array = self.xp.asarray(np.array(host, dtype=dtype, order="C"))
        return uploaded

    def linear_map(self, matrix: Real) -> LinearMap:
        return BlockMatrix(matrix, self.real, self.xp, self.upload, self.block_costs)

    def double_excitations(self: Device, windows: Sequence[Window]) -> Callable[[Walkers], Array]:
        return composed(self, windows)

    def field_sums(self: Device, normals: Array, first: Array, second: Array, force_bias: Array) -> Array:
        sums: Array = self.xp.empty((5, normals.shape[1]))
        for row, other in enumerate((first, second, force_bias.imag)):
            sums[row] = self.dot(normals, other)
        parts = force_bias.view(self.real)
        sums[3:] = self.dot(parts, parts).reshape(-1, 2).T
        return sums

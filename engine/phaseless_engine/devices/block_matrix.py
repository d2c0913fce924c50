"""A fixed real matrix that finds its own blocks of zeros and skips them.

Point-group symmetry reaches the contractions through this class alone. The blocks are read off the numbers,
not off labels, so a trial that breaks the symmetry gets dense products and never wrong ones.
"""

import math
from collections.abc import Callable
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from phaseless_engine.model.arrays import Array, Integers, Real

_MOST_BLOCKS = 16


class BlockCosts(NamedTuple):
    """What a device pays for skipping zeros, in units of one matrix element's multiplications."""

    product: int  # one more GEMM call
    copy: int  # one more call that gathers or scatters rows
    copied_row: int

    def of(self, block: tuple[Integers, Integers]) -> int:
        scattered = [len(indices) for indices in block if _as_slice(indices) is None]
        extra = self.product + self.copy * len(scattered) + self.copied_row * sum(scattered)
        return len(block[0]) * len(block[1]) + extra


class BlockMatrix:
    """Applies a matrix (R, K) to the first axis of a real or complex array."""

    def __init__(
        self,
        matrix: Real,
        real: np.dtype[Any],
        xp: ModuleType,
        upload: Callable[[Any], Array],
        costs: BlockCosts,
    ) -> None:
        self._xp, self._real, self._rows = xp, real, len(matrix)
        # An element below the rounding error of the largest is noise, and may be subnormal, which is slow.
        magnitude = np.abs(matrix)
        present = magnitude > magnitude.max(initial=0) * np.finfo(real).eps / 4
        del magnitude
        blocks = _connected_blocks(present)
        self._dense = sum(map(costs.of, blocks)) > 0.8 * matrix.size
        if self._dense:
            blocks = [(np.arange(matrix.shape[0]), np.arange(matrix.shape[1]))]

        def select(indices: Integers) -> slice | Array:
            return _as_slice(indices) or upload(indices)

        self._blocks = [
            (
                select(rows),
                select(columns),
                upload(matrix[np.ix_(rows, columns)] * present[np.ix_(rows, columns)]),
            )
            for rows, columns in blocks
        ]

    def __call__(self, array: Array) -> Array:
        xp = self._xp
        # Seen as real numbers, a complex array just has twice the columns.
        source = xp.ascontiguousarray(array).reshape(len(array), math.prod(array.shape[1:])).view(self._real)
        product = xp.matmul(self._blocks[0][2], source) if self._dense else self._by_blocks(source)
        result: Array = product.view(array.dtype).reshape(self._rows, *array.shape[1:])
        return result

    def _by_blocks(self, source: Array) -> Array:
        xp = self._xp
        product: Array = xp.empty((self._rows, source.shape[1]), self._real)
        for rows, columns, block in self._blocks:
            if isinstance(rows, slice):
                xp.matmul(block, source[columns], out=product[rows])
            else:
                product[rows] = xp.matmul(block, source[columns])
        return product


def _connected_blocks(present: NDArray[np.bool_]) -> list[tuple[Integers, Integers]]:
    """Rows and columns of the sets that share no element. Every row is in one; the last takes what is left."""
    blocks: list[tuple[Integers, Integers]] = []
    remaining = np.ones(len(present), bool)
    filling = present.sum(axis=1)
    while remaining.any():
        fullest = np.argmax(np.where(remaining, filling, -1))
        rows = remaining.copy()
        if filling[fullest] and len(blocks) < _MOST_BLOCKS:
            reached = np.arange(len(present)) == fullest
            while True:
                rows, reached = reached, present[:, present[reached].any(axis=0)].any(axis=1)
                if np.array_equal(rows, reached):
                    break
            # Empty rows cost little, and taking them along keeps a block contiguous.
            first, last = np.flatnonzero(rows)[[0, -1]]
            if (rows | (remaining & (filling == 0)))[first:last].all():
                rows[first:last] = True
        blocks.append((np.flatnonzero(rows), np.flatnonzero(present[rows].any(axis=0))))
        remaining &= ~rows
    return blocks


def _as_slice(indices: Integers) -> slice | None:
    if not len(indices):
        return slice(0, 0)
    first, last = int(indices[0]), int(indices[-1])
    return slice(first, last + 1) if last - first + 1 == len(indices) else None

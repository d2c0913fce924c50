"""Matrix arithmetic on a tile: the few walkers that fit in one vector, copied together so that they stay in cache.

A tile is a flat real array of vectors. Offsets and strides here count vectors.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils

from phaseless_engine.devices.cpu import lanes
from phaseless_engine.devices.cpu.lanes import (
    VECTOR_BYTES,
    any_much_larger,
    constant,
    instruction,
    kernel,
    load,
    prefetch,
    store,
    where_much_larger,
)
from phaseless_engine.model.arrays import Array

#: Two rows of a product need four accumulators for each column, and five registers for operands.
MOST_COLUMNS = (lanes.REGISTERS - 5) // 4


@kernel
def new_tile(like: Array, vectors: int) -> Array:
    """Uninitialized room for that many vectors, aligned so that none straddles a cache line."""
    size = VECTOR_BYTES // like.itemsize
    room = np.empty((vectors + 1) * size, like.dtype)
    return room[(VECTOR_BYTES - np.int64(room.ctypes.data) % VECTOR_BYTES) // like.itemsize :]


@kernel
def zero_tile(like: Array, vectors: int) -> Array:
    tile = new_tile(like, vectors)
    for i in range(len(tile)):
        tile[i] = 0
    return tile


@kernel
def row_major(rows: int, columns: int) -> Array:
    """The index with which `product` reads a matrix that is stored row by row."""
    index = np.empty((rows, columns), np.int32)
    for i in range(rows):
        for j in range(columns):
            index[i, j] = i * columns + j
    return index


@kernel
def multiply_pivots(pivots: Array, n: int, determinants: Array, first: int) -> None:
    """In double precision, whose range the determinant of a large matrix may need."""
    size = VECTOR_BYTES // pivots.itemsize
    for lane in range(0, size, 2):
        determinant = 1.0 + 0.0j
        for k in range(n):
            determinant *= complex(
                np.float64(pivots[k * size + lane]), np.float64(pivots[k * size + lane + 1])
            )
        determinants[(first + lane) // 2] = determinant


@kernel
def gather(batch: Array, first: int, start: int, count: int, tile: Array, offset: int) -> None:
    """Copy `count` rows of a batch (rows, 2W), from row `start` and column `first`, into a tile."""
    size, width = VECTOR_BYTES // batch.itemsize, batch.shape[1]
    for row in range(count):
        source = (start + row) * width + first
        prefetch(batch, source + 16 * width)  # rows lie too far apart for the processor to foresee
        store(tile, (offset + row) * size, load(batch, source))


@kernel
def scatter(tile: Array, offset: int, batch: Array, first: int, start: int, count: int) -> None:
    """The reverse of `gather`."""
    size, width = VECTOR_BYTES // batch.itemsize, batch.shape[1]
    for row in range(count):
        store(batch, (start + row) * width + first, load(tile, (offset + row) * size))


@instruction
def _product_rows(
    _: Any, left: Any, index: Any, right: Any, base: Any, scale: Any, out: Any, stride: Any, columns: Any
) -> Any:
    """`product` for a constant number of columns: two rows at a time, with every accumulator in a register."""
    if not isinstance(columns, types.IntegerLiteral):
        return None
    vector = lanes.Vector(left.dtype)
    width = min(columns.literal_value, MOST_COLUMNS)

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        left_data, index_data, right_data, base_data, out_data = (
            lanes.emit_data(context, builder, signature.args[i], arguments[i]) for i in (0, 1, 2, 3, 5)
        )
        shape = context.make_array(index)(context, builder, arguments[1]).shape
        rows, inner = cgutils.unpack_tuple(builder, shape)
        integer = rows.type
        factor = lanes.emit_splat(builder, arguments[4], vector)

        def element(data: Any, row: Any, column: int) -> Any:
            position = builder.add(builder.mul(row, arguments[6]), integer(column))
            return lanes.emit_pointer(builder, data, builder.mul(position, integer(vector.count)), vector)

        def left_parts(row: Any, k: Any) -> list[Any]:
            entry = builder.load(builder.gep(index_data, [builder.add(builder.mul(row, inner), k)]))
            offset = builder.mul(builder.sext(entry, integer), integer(vector.count))
            pointer = lanes.emit_pointer(builder, left_data, offset, vector)
            # Loading twice lets each load do its own shuffle, which leaves the arithmetic units free. The
            # empty statement hides from the optimizer that the addresses are the same.
            opaque = builder.asm(ir.FunctionType(pointer.type, [pointer.type]), "", "=r,0", [pointer], False)
            return [
                lanes.emit_parts(builder, builder.load(address, align=4))[part]
                for part, address in enumerate((pointer, opaque))
            ]

        # sums[row][column][part] = Σ_k (real or imaginary part of left) × right
        sums = [
            [[cgutils.alloca_once(builder, vector.llvm) for _ in "ri"] for _ in range(width)]
            for _ in range(2)
        ]
        with cgutils.for_range_slice(builder, integer(0), rows, integer(2)) as (upper, _):
            lower = builder.add(upper, integer(1))
            pair = upper, builder.select(builder.icmp_signed("<", lower, rows), lower, upper)
            for total in (total for row in sums for column in row for total in column):
                builder.store(vector.llvm(None), total)
            with cgutils.for_range(builder, inner) as loop:
                factors = [left_parts(row, loop.index) for row in pair]
                for column in range(width):
                    value = builder.load(element(right_data, loop.index, column), align=4)
                    for row_sums, parts in zip(sums, factors, strict=True):
                        for total, part in zip(row_sums[column], parts, strict=True):
                            builder.store(lanes.emit_fma(builder, part, value, builder.load(total)), total)
            for row, row_sums in zip(pair, sums, strict=True):
                for column, totals in enumerate(row_sums):
                    value = lanes.emit_plus_i_times(builder, *map(builder.load, totals))
                    addend = builder.load(element(base_data, row, column), align=4)
                    result = lanes.emit_fma(builder, value, factor, addend)
                    builder.store(result, element(out_data, row, column), align=4)

    return types.none(left, index, right, base, left.dtype, out, types.intp, columns), emit


@kernel
def product(
    left: Array, index: Array, right: Array, base: Array, scale: float, out: Array, columns: int
) -> None:
    """out = base + scale × A × right, for A[i, k] = left[index[i, k]]. `out` must not overlap the others."""
    size = VECTOR_BYTES // left.itemsize
    groups = -(-columns // MOST_COLUMNS)
    for group in range(groups):
        first = group * columns // groups
        count = (group + 1) * columns // groups - first
        source, addend, target = right[first * size :], base[first * size :], out[first * size :]
        if count == 1:
            _product_rows(left, index, source, addend, scale, target, columns, 1)
        elif count == 2:
            _product_rows(left, index, source, addend, scale, target, columns, 2)
        elif count == 3:
            _product_rows(left, index, source, addend, scale, target, columns, 3)
        elif count == 4:
            _product_rows(left, index, source, addend, scale, target, columns, 4)
        elif count == 5:
            _product_rows(left, index, source, addend, scale, target, columns, 5)
        else:
            _product_rows(left, index, source, addend, scale, target, columns, 6)


@kernel
def invert_tile(matrix: Array, inverse: Array, n: int, pivots: Array) -> None:
    """Gauss–Jordan elimination, which destroys `matrix`. The product of the n `pivots` is the determinant.

    Rows are exchanged, walker by walker, only for a pivot more than twice as large. That is stable, and free
    for matrices near the identity, as a propagated walker's overlap is.
    """
    size = VECTOR_BYTES // matrix.itemsize
    line = n * size
    zero, one = constant(matrix, 0.0), constant(matrix, 1.0)
    for i in range(n):
        for j in range(n):
            store(inverse, i * line + j * size, one if i == j else zero)
    filled = 0  # columns of the inverse from here on are still the identity's
    for k in range(n):
        filled = max(filled, k + 1)
        for i in range(k + 1, n):
            pivot, rival = load(matrix, k * line + k * size), load(matrix, i * line + k * size)
            if any_much_larger(rival, pivot):
                filled = max(filled, i + 1)
                for tile in (matrix, inverse):
                    for j in range(0, line, size):
                        upper, lower = load(tile, k * line + j), load(tile, i * line + j)
                        # One row changes sign, so that the determinant does not.
                        store(tile, k * line + j, where_much_larger(rival, pivot, lower, upper))
                        store(tile, i * line + j, where_much_larger(rival, pivot, zero - upper, lower))
        pivot = load(matrix, k * line + k * size)
        store(pivots, k * size, pivot)
        reciprocal = one / pivot
        for j in range((k + 1) * size, line, size):
            store(matrix, k * line + j, reciprocal * load(matrix, k * line + j))
        for j in range(0, filled * size, size):
            store(inverse, k * line + j, reciprocal * load(inverse, k * line + j))
        for i in range(n):
            if i != k:
                factor = load(matrix, i * line + k * size)
                for j in range((k + 1) * size, line, size):
                    store(
                        matrix, i * line + j, load(matrix, i * line + j) - factor * load(matrix, k * line + j)
                    )
                for j in range(0, filled * size, size):
                    store(
                        inverse,
                        i * line + j,
                        load(inverse, i * line + j) - factor * load(inverse, k * line + j),
                    )

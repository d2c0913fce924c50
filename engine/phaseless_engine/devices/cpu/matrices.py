"""Per-walker matrix kernels, tile by tile. A batch arrives flattened to real numbers, (rows × columns, 2W)."""

from phaseless_engine.devices.cpu.lanes import VECTOR_BYTES, kernel
from phaseless_engine.devices.cpu.tiles import (
    MOST_COLUMNS,
    gather,
    invert_tile,
    multiply_pivots,
    new_tile,
    product,
    row_major,
    scatter,
    zero_tile,
)
from phaseless_engine.model.arrays import Array


@kernel
def exponential(packed: Array, index: Array, alpha: Array, beta: Array, order: int) -> None:
    """Horner's form of the Taylor series, in place, on a few columns at a time so that they stay in cache."""
    orbitals, size = len(index), VECTOR_BYTES // packed.itemsize
    alphas, betas = len(alpha) // orbitals, len(beta) // orbitals
    groups = -(-(alphas + betas) // MOST_COLUMNS)
    operator = new_tile(packed, len(packed))
    start = new_tile(packed, orbitals * MOST_COLUMNS)
    current, following = new_tile(packed, orbitals * MOST_COLUMNS), new_tile(packed, orbitals * MOST_COLUMNS)
    for first in range(0, packed.shape[1], size):
        gather(packed, first, 0, len(packed), operator, 0)
        for group in range(groups):
            low, high = group * (alphas + betas) // groups, (group + 1) * (alphas + betas) // groups
            split = min(max(alphas, low), high)
            for p in range(orbitals):
                gather(alpha, first, p * alphas + low, split - low, start, p * (high - low))
                gather(
                    beta,
                    first,
                    p * betas + split - alphas,
                    high - split,
                    start,
                    p * (high - low) + split - low,
                )
            product(operator, index, start, start, 1 / order, current, high - low)
            for term in range(order - 1, 0, -1):
                product(operator, index, current, start, 1 / term, following, high - low)
                current, following = following, current
            for p in range(orbitals):
                scatter(current, p * (high - low), alpha, first, p * alphas + low, split - low)
                scatter(
                    current,
                    p * (high - low) + split - low,
                    beta,
                    first,
                    p * betas + split - alphas,
                    high - split,
                )


@kernel
def thouless(batch: Array, n: int, determinants: Array) -> None:
    size, virtuals = VECTOR_BYTES // batch.itemsize, len(batch) // n - n
    overlap, inverse, pivots = new_tile(batch, n * n), new_tile(batch, n * n), new_tile(batch, n)
    lower, result = new_tile(batch, virtuals * n), new_tile(batch, virtuals * n)
    zeros, index = zero_tile(batch, virtuals * n), row_major(virtuals, n)
    for first in range(0, batch.shape[1], size):
        gather(batch, first, 0, n * n, overlap, 0)
        gather(batch, first, n * n, virtuals * n, lower, 0)
        invert_tile(overlap, inverse, n, pivots)
        multiply_pivots(pivots, n, determinants, first)
        product(lower, index, inverse, zeros, 1.0, result, n)
        scatter(result, 0, batch, first, n * n, virtuals * n)
    for row in range(n * n):
        diagonal = row % (n + 1) == 0
        for column in range(batch.shape[1] // 2):
            batch[row, 2 * column], batch[row, 2 * column + 1] = diagonal, 0


@kernel
def invert(batch: Array, n: int, inverses: Array, determinants: Array) -> None:
    matrix, inverse, pivots = new_tile(batch, n * n), new_tile(batch, n * n), new_tile(batch, n)
    for first in range(0, batch.shape[1], VECTOR_BYTES // batch.itemsize):
        gather(batch, first, 0, n * n, matrix, 0)
        invert_tile(matrix, inverse, n, pivots)
        multiply_pivots(pivots, n, determinants, first)
        scatter(inverse, 0, inverses, first, 0, n * n)


@kernel
def multiply(
    left: Array, index: Array, right: Array, transpose_right: bool, columns: int, out: Array
) -> None:
    """`index` (I, K) lays out the left matrix, and so transposes it or not."""
    inner = index.shape[1]
    left_tile, right_tile = new_tile(left, len(left)), new_tile(left, len(right))
    zeros, result = zero_tile(left, len(out)), new_tile(left, len(out))
    for first in range(0, left.shape[1], VECTOR_BYTES // left.itemsize):
        gather(left, first, 0, len(left), left_tile, 0)
        if transpose_right:
            for j in range(columns):
                for k in range(inner):
                    gather(right, first, j * inner + k, 1, right_tile, k * columns + j)
        else:
            gather(right, first, 0, len(right), right_tile, 0)
        product(left_tile, index, right_tile, zeros, 1.0, result, columns)
        scatter(result, 0, out, first, 0, len(out))

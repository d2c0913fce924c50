"""Runs a `Circuit` on one tile of walkers at a time, so that its registers stay in cache."""

import math

import numpy as np

from phaseless_engine.devices.circuit import SMALL_PIVOT
from phaseless_engine.devices.cpu.lanes import (
    VECTOR_BYTES,
    constant,
    kernel,
    load,
    plus_scaled,
    store,
)
from phaseless_engine.devices.cpu.tiles import gather, new_tile, scatter
from phaseless_engine.model.arrays import Array

#: A circuit's pointers, left, right and weights, the last at the device's precision.
Tables = tuple[Array, Array, Array, Array]


@kernel
def _sweep(registers: Array, first_sum: int, tables: Tables) -> None:
    pointers, left, right, weights = tables
    size, zero = VECTOR_BYTES // registers.itemsize, constant(registers, 0.0)
    # Unsigned indices spare Numba's test for negative ones, which would cost as much as the arithmetic.
    one, two = np.uint64(1), np.uint64(2)
    for row in range(len(pointers) // 2):
        at = np.uint64(2 * row)
        term, middle, end = (
            np.uint64(pointers[at]),
            np.uint64(pointers[at + one]),
            np.uint64(pointers[at + two]),
        )
        total = other = zero
        while term + one < middle:
            total = plus_scaled(total, weights[term], load(registers, left[term] * size))
            other = plus_scaled(other, weights[term + one], load(registers, left[term + one] * size))
            term += two
        if term < middle:
            other = plus_scaled(other, weights[term], load(registers, left[term] * size))
        for pair in range(middle, end):
            product = load(registers, left[pair] * size) * load(registers, right[pair] * size)
            total = plus_scaled(total, weights[pair], product)
        store(registers, (first_sum + row) * size, total + other)


@kernel
def _shift_pivots(batch: Array, first: int, pivots: Array, angle: float, registers: Array) -> int:
    """Load the pivots and their reciprocals, the small ones shifted. Returns the most that a walker has."""
    size, most = VECTOR_BYTES // batch.itemsize, 0
    for lane in range(0, size, 2):
        small = 0
        for pivot in pivots:
            real, imaginary = batch[pivot, first + lane], batch[pivot, first + lane + 1]
            if real * real + imaginary * imaginary < SMALL_PIVOT * SMALL_PIVOT:
                registers[(1 + pivot) * size + lane] = real + math.cos(angle)
                registers[(1 + pivot) * size + lane + 1] = imaginary + math.sin(angle)
                small += 1
        most = max(most, small)
    for k in range(len(pivots)):
        reciprocal = constant(batch, 1.0) / load(registers, (1 + pivots[k]) * size)
        store(registers, (1 + len(batch) + k) * size, reciprocal)
    return most


@kernel
def evaluate(batch: Array, pivots: Array, degree: int, tables: Tables, outputs: Array, out: Array) -> None:
    """`batch` and `out` are complex seen as real, (inputs, 2W) and (outputs, 2W)."""
    size, first_sum = VECTOR_BYTES // batch.itemsize, 1 + len(batch) + len(pivots)
    registers, mean = new_tile(batch, first_sum + len(tables[0]) // 2), new_tile(batch, len(outputs))
    store(registers, 0, constant(batch, 1.0))
    for first in range(0, batch.shape[1], size):
        gather(batch, first, 0, len(batch), registers, 1)
        points = 1 + degree * _shift_pivots(batch, first, pivots, 0.0, registers)
        for point in range(points):
            if point:
                _shift_pivots(batch, first, pivots, 2 * math.pi * point / points, registers)
            _sweep(registers, first_sum, tables)
            for k in range(len(outputs)):
                so_far = load(mean, k * size) if point else constant(batch, 0.0)
                store(mean, k * size, plus_scaled(so_far, 1 / points, load(registers, outputs[k] * size)))
        scatter(mean, 0, out, first, 0, len(outputs))

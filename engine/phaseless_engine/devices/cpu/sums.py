"""Kernels that sweep a batch row by row and leave one double-precision number per walker."""

import math

import numpy as np

from phaseless_engine.devices.cpu.lanes import VECTOR_BYTES, kernel, load, store
from phaseless_engine.devices.protocol import FORCE_BIAS_LIMIT
from phaseless_engine.model.arrays import Array

_RUN = 32  # terms summed at the working precision before the sum moves to double


@kernel
def _flush(partial: Array, total: Array) -> None:
    for column in range(len(total)):
        total[column] += partial[column]
        partial[column] = 0


@kernel
def complex_dot(left: Array, right: Array, partner: Array, total: Array) -> None:
    """total += Σ left[row] × right[partner[row]], for complex batches seen as real, (rows, 2W)."""
    width = left.shape[1]
    partial = np.zeros(width, left.dtype)
    for row in range(len(left)):
        for column in range(0, width, VECTOR_BYTES // left.itemsize):
            term = load(left, row * width + column) * load(right, partner[row] * width + column)
            store(partial, column, load(partial, column) + term)
        if row % _RUN == 0:
            _flush(partial, total)
    _flush(partial, total)


@kernel
def real_dot(left: Array, right: Array, total: Array) -> None:
    for row in range(len(left)):
        for walker in range(len(total)):
            total[walker] += left[row, walker] * right[row, walker]


@kernel
def shift_fields(
    normals: Array, bias: Array, timestep: float, fields: Array, logs: Array, zeroed: Array
) -> None:
    """`bias` and `fields` are complex seen as real, (X, 2W)."""
    real = normals.dtype.type
    root, limit, zero, half = (
        real(math.sqrt(timestep)),
        real(FORCE_BIAS_LIMIT * FORCE_BIAS_LIMIT),
        real(0),
        real(0.5),
    )
    width = normals.shape[1]
    log_real, log_imag = np.zeros(width, normals.dtype), np.zeros(width, normals.dtype)
    for field in range(len(normals)):
        for walker in range(width):
            shift_real, shift_imag = root * bias[field, 2 * walker + 1], -root * bias[field, 2 * walker]
            beyond = shift_real * shift_real + shift_imag * shift_imag > limit
            shift_real, shift_imag = (zero if beyond else shift_real), (zero if beyond else shift_imag)
            zeroed[walker] += beyond
            x = normals[field, walker]
            fields[field, 2 * walker] = root * shift_imag
            fields[field, 2 * walker + 1] = root * (x - shift_real)
            log_real[walker] += x * shift_real - half * (shift_real * shift_real - shift_imag * shift_imag)
            log_imag[walker] += (x - shift_real) * shift_imag
    for walker in range(width):
        logs[walker] = complex(np.float64(log_real[walker]), np.float64(log_imag[walker]))

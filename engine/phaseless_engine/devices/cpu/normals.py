"""Counter-based normal numbers, written without calls or branches so that the compiler vectorizes across walkers.

The generator is Philox4x32-10 (Salmon, Moraes, Dror and Shaw, SC '11).
"""

import math
from typing import Any

import numba
import numpy as np

from phaseless_engine.devices.cpu.lanes import kernel
from phaseless_engine.model.arrays import Array

_MULTIPLIERS = np.uint64(0xD2511F53), np.uint64(0xCD9E8D57)
_KEY_STEPS = np.uint64(0x9E3779B9), np.uint64(0xBB67AE85)
_WORD, _WORD_BITS = np.uint64(0xFFFFFFFF), np.uint64(32)
_ROOT_HALF_BITS = 0x3F3504F3  # √½ as a float32


@kernel
def philox(key: tuple[int, int], step: int, first_walker: int, group: int, words: Array) -> None:
    """Fill `words`, (4, W), for the counters (walker, group, low and high word of step)."""
    for walker in range(words.shape[1]):
        a, b = np.uint64(first_walker + walker) & _WORD, np.uint64(group) & _WORD
        c, d = np.uint64(step) & _WORD, np.uint64(step) >> _WORD_BITS
        low_key, high_key = np.uint64(key[0]) & _WORD, np.uint64(key[1]) & _WORD
        for _ in range(10):
            first, second = (a & _WORD) * _MULTIPLIERS[0], (c & _WORD) * _MULTIPLIERS[1]
            a, b, c, d = (
                (second >> _WORD_BITS) ^ b ^ low_key,
                second,
                (first >> _WORD_BITS) ^ d ^ high_key,
                first,
            )
            low_key, high_key = low_key + _KEY_STEPS[0], high_key + _KEY_STEPS[1]
        words[0, walker], words[1, walker], words[2, walker], words[3, walker] = a, b, c, d


def _series(square: Any, coefficients: Any, real: Any) -> Any:
    total = real(0)
    for coefficient in coefficients:
        total = total * square + real(coefficient)
    return total


_series = numba.njit(inline="always")(_series)

# Taylor coefficients in the square of the argument, highest first; good to 1e-11 on the ranges used.
_ARTANH = tuple(1 / k for k in range(11, 0, -2))
_SINE = tuple((-1) ** (k // 2) / math.factorial(k) for k in range(11, 0, -2))
_COSINE = tuple((-1) ** (k // 2) / math.factorial(k) for k in range(12, -1, -2))


@kernel
def box_muller(radial: Array, angular: Array, first: Array, second: Array) -> None:
    """Two normal numbers from two words.

    The radius is √(−2 ln u) for u = (float32(radial) + ½) / 2³², rounded to float32. The upper 30 bits of
    `angular`, as a signed number, give an angle within π/4 of the diagonal; its lowest two give the signs.
    """
    real = first.dtype.type
    for walker in range(len(first)):
        bits = np.float32(np.float32(radial[walker]) + np.float32(0.5)).view(np.int32)
        exponent = np.int32((bits - _ROOT_HALF_BITS) >> 23)
        mantissa = real(np.int32(bits - (exponent << 23)).view(np.float32))  # between √½ and √2
        ratio = (mantissa - real(1)) / (mantissa + real(1))
        artanh = ratio * _series(ratio * ratio, _ARTANH, real)
        half_radius = np.sqrt(real(np.int32(32 - exponent)) * real(math.log(2)) - real(2) * artanh)  # r / √2
        word = np.int32(angular[walker])
        angle = real(np.int32(word >> 2)) * real(math.pi / (1 << 31))
        sine, cosine = angle * _series(angle * angle, _SINE, real), _series(angle * angle, _COSINE, real)
        first[walker] = (half_radius if word & 1 else -half_radius) * (cosine - sine)
        second[walker] = (half_radius if word & 2 else -half_radius) * (cosine + sine)


@kernel
def fill(key: tuple[int, int], step: int, first_walker: int, out: Array) -> None:
    """`out` is (X, W), with X a multiple of four."""
    words = np.empty((4, out.shape[1]), np.uint32)
    for field in range(0, len(out), 4):
        philox(key, step, first_walker, field // 4, words)
        box_muller(words[0], words[1], out[field], out[field + 1])
        box_muller(words[2], words[3], out[field + 2], out[field + 3])

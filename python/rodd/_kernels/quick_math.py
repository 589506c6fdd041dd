"""Elementary functions to about five digits, in a few instructions that vectorise. The C library's do not."""

import math

import numpy as np

from rodd._kernels.jit import loop_kernel
from rodd._kernels.simd import bits_of, float_of

_ONE, _HALF, _LOG_2 = np.float32(1), np.float32(0.5), np.float32(math.log(2))
_ROOT_HALF_BITS = np.int32(0x3F3504F3)
_SERIES_REACH = 1.0  # radians


@loop_kernel
def log(value: np.float32) -> np.float32:
    """Of a positive number."""
    exponent = np.int32(bits_of(value) - _ROOT_HALF_BITS) >> np.int32(23)
    mantissa = float_of(np.int32(bits_of(value) - (exponent << np.int32(23))))
    ratio = (mantissa - _ONE) / (mantissa + _ONE)
    square = ratio * ratio
    series = np.float32(2) + square * (np.float32(2 / 3) + square * np.float32(2 / 5))
    return np.float32(np.int32(exponent)) * _LOG_2 + ratio * series


@loop_kernel
def exp(value: np.float32) -> np.float32:
    """Of a number up to 80. Far below zero it gives 1e-26, and never less."""
    value = max(value, np.float32(-60))
    whole = np.floor(value / _LOG_2 + _HALF)
    rest = value - whole * _LOG_2
    series = np.float32(1 / 6) + rest * (np.float32(1 / 24) + rest * np.float32(1 / 120))
    series = _ONE + rest * (_ONE + rest * (_HALF + rest * series))
    return series * float_of(np.int32((np.int32(whole) + np.int32(127)) << np.int32(23)))


@loop_kernel
def phasor(angle: float) -> complex:
    """To seven digits, since a strong neighbour is subtracted with it."""
    if abs(angle) > _SERIES_REACH:
        return complex(math.cos(angle), math.sin(angle))
    x = angle * angle
    cosine = 1 + x * (-1 / 2 + x * (1 / 24 + x * (-1 / 720 + x * (1 / 40320 - x / 3628800))))
    return complex(cosine, angle * (1 + x * (-1 / 6 + x * (1 / 120 + x * (-1 / 5040 + x / 362880)))))


@loop_kernel
def turn(cycles: np.float32) -> tuple[np.float32, np.float32]:
    """The cosine and sine of 0 to 1 cycles."""
    # Those of half the angle from the far side are short series, and doubling needs no quadrants.
    angle = (cycles - _HALF) * np.float32(math.pi)
    x = angle * angle
    sine = np.float32(1 / 120) + x * (np.float32(-1 / 5040) + x * np.float32(1 / 362880))
    sine = angle * (_ONE + x * (np.float32(-1 / 6) + x * sine))
    cosine = np.float32(1 / 24) + x * (np.float32(-1 / 720) + x * np.float32(1 / 40320))
    cosine = _ONE + x * (x * cosine - _HALF)
    return sine * sine - cosine * cosine, np.float32(-2) * sine * cosine


@loop_kernel
def parity(bits: int) -> int:
    """Of sixteen bits at most."""
    bits ^= bits >> 8
    bits ^= bits >> 4
    return (0x6996 >> (bits & 15)) & 1

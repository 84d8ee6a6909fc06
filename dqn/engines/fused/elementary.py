"""The exponential and its kin in float32, without calls or branches, so that loops over them are vectorized."""

import math

import numpy as np

from dqn.jit import subroutine

_LEAST_EXPONENT = np.float32(-60)  # products with smaller results could be denormal, which is slow
_LN2_HIGH, _LN2_LOW = np.float32(0.693359375), np.float32(math.log(2) - 0.693359375)  # n · the first is exact
_LOG2_E, _ROUNDER = np.float32(1 / math.log(2)), np.float32(1.5 * 2**23)  # a sum with it has no fraction
_ROOT_HALF_BITS = int(np.float32(math.sqrt(0.5)).view(np.int32))
_ONE, _TWO = np.float32(1), np.float32(2)
_E2, _E3, _E4, _E5, _E6 = (np.float32(1 / math.factorial(power)) for power in range(2, 7))
_L3, _L5, _L7 = (np.float32(1 / power) for power in (3, 5, 7))


@subroutine
def exp(x: np.float32) -> np.float32:
    """eˣ = 2ⁿ eʳ for x ≤ 0, with |r| ≤ ln 2 / 2 and Taylor's series for eʳ. Below −60 it is 0, and a NaN stays one."""
    rounded = x * _LOG2_E + _ROUNDER
    n = rounded - _ROUNDER
    r = x - n * _LN2_HIGH - n * _LN2_LOW
    series = _ONE + r * (_ONE + r * (_E2 + r * (_E3 + r * (_E4 + r * (_E5 + r * _E6)))))
    power = np.int32((np.float32(rounded).view(np.int32) + 127) << 23).view(np.float32)
    return np.float32(0) if x < _LEAST_EXPONENT else series * power


@subroutine
def log(x: np.float32) -> np.float32:
    """ln x = n ln 2 + 2 artanh((m − 1) / (m + 1)) for x = 2ⁿ m > 0, with m near 1. At 0 it is finite."""
    bits = np.float32(x).view(np.int32)
    exponent = np.int32(np.int32(bits - _ROOT_HALF_BITS) >> 23)
    m, n = np.int32(bits - (exponent << 23)).view(np.float32), np.float32(exponent)
    s = (m - _ONE) / (m + _ONE)
    square = s * s
    return n * _LN2_HIGH + (n * _LN2_LOW + _TWO * s * (_ONE + square * (_L3 + square * (_L5 + square * _L7))))


@subroutine
def sigmoid(x: np.float32) -> np.float32:
    """1 / (1 + e⁻ˣ), which for x < 0 is eˣ / (1 + eˣ)."""
    small = exp(-abs(x))
    return (small if x < 0 else _ONE) / (_ONE + small)


@subroutine
def tanh(x: np.float32) -> np.float32:
    """(1 − e⁻²ˣ) / (1 + e⁻²ˣ) for x ≥ 0. Near 0 its error is that of a number of size 1."""
    small = exp(-_TWO * abs(x))
    return (small - _ONE if x < 0 else _ONE - small) / (_ONE + small)

"""Arithmetic on many draws at once, for the projector's and the outlook's kernels.

An array holds one stock's numbers for a block of draws, as rows of LANES numbers laid end to end.
With that stride known in advance and no branches, LLVM turns a loop over the lanes into vector
instructions. Constants are in single precision, since one plain number would widen an expression.
"""

import math
from collections.abc import Callable

import numba
import numpy as np
from numba.extending import overload

LANES = 64
ZERO, HALF, ONE, TWO = np.array([0, 0.5, 1, 2], np.float32)
_LARGEST_POWER, _LOG_2 = np.array([40, math.log(2)], np.float32)
_MANTISSA_BITS, _ROOT_HALF_BITS = 23, 0x3F3504F3
_LOG_SERIES = tuple(np.float32(2 / (2 * n + 1)) for n in range(4, -1, -1))

_OPTIONS = {"forceinline": True, "error_model": "numpy", "fastmath": {"contract"}, "_nrt": False}
inlined = numba.njit(**_OPTIONS)


def rows(count: int, after: int = -LANES) -> range:
    """Where each of so many rows begins."""
    return range(after + LANES, after + (count + 1) * LANES, LANES)


def exp(x: float) -> float:
    """Held within 40 e-folds of 1. The C library's would stop a loop from being vectorised."""
    return math.exp(min(max(x, -_LARGEST_POWER), _LARGEST_POWER))


@overload(exp, jit_options=_OPTIONS)
def _compiled_exp(x):  # type: ignore[no-untyped-def]
    single = x.bitwidth == 32
    return _exp_in(np.float32, np.int32, 8) if single else _exp_in(np.float64, np.int64, 12)


def _exp_in(real: type, whole: type, terms: int) -> Callable[[float], float]:
    """2^k exp(r), with r at most half of log 2."""
    bits: int = np.finfo(real).nmant
    series = tuple(real(1 / math.factorial(n)) for n in reversed(range(terms)))
    # Adding `rounder` leaves a number's nearest integer in the low bits of the sum.
    rounder, log_2, per_log_2 = map(real, (1.5 * 2**bits, math.log(2), 1 / math.log(2)))

    def compiled(x):  # type: ignore[no-untyped-def]
        x = min(max(x, -_LARGEST_POWER), _LARGEST_POWER)
        rounded = x * per_log_2 + rounder
        rest, total = x - (rounded - rounder) * log_2, real(0)
        for term in series:
            total = total * rest + term
        return whole(real(total).view(whole) + (real(rounded).view(whole) << bits)).view(real)

    return compiled


@inlined
def log(x: np.float32) -> np.float32:
    """In single precision: k log 2 + 2 artanh((m - 1) / (m + 1))."""
    bits = np.float32(x).view(np.int32)
    exponent = np.int32(bits - _ROOT_HALF_BITS) >> _MANTISSA_BITS
    mantissa = np.int32(bits - (exponent << _MANTISSA_BITS)).view(np.float32)
    s, total = (mantissa - ONE) / (mantissa + ONE), ZERO
    for term in _LOG_SERIES:
        total = total * (s * s) + term
    return s * total + np.float32(np.int32(exponent)) * _LOG_2

"""The unit that sampling is timed in: a floor is 4,032 bare Kijima II likelihoods on one thread.

They are vectorised over draws and good to about ten digits, with no censoring and no guard against
cancellation or overflow. No sampler that evaluates them all can do much better on one core.
"""

import math
import time
import timeit
from functools import cache

import numba
import numpy as np

_GROUPS, _WIDTH, _FAILURES = 63, 64, 10_000
_EXP = tuple(1 / math.factorial(k) for k in range(11, -1, -1))
_LOG = tuple(2 / k for k in range(17, 0, -2))
_LN2, _SHIFT = math.log(2), 1.5 * 2.0**52
_SHIFT_BITS, _ROOT_BITS = np.array([_SHIFT, math.sqrt(0.5)]).view(np.int64).tolist()
_jit = numba.njit(
    fastmath={"contract", "nnan", "ninf", "arcp"}, error_model="numpy", forceinline=True
)


@_jit
def _series(x: float, coefficients: tuple[float, ...]) -> float:
    total = coefficients[0]
    for k in range(1, len(coefficients)):
        total = total * x + coefficients[k]
    return total


@_jit
def _exp(x: float) -> float:
    x = max(x, -700.0)
    shifted = np.float64(x / _LN2 + _SHIFT)
    power = np.int64((shifted.view(np.int64) + 1023) << 52).view(np.float64)
    return power * _series(x - (shifted - _SHIFT) * _LN2, _EXP)


@_jit
def _log(x: float) -> float:
    bits = np.float64(x).view(np.int64)
    exponent = (bits - _ROOT_BITS) >> 52
    mantissa = np.int64(bits - (exponent << 52)).view(np.float64)
    ratio = (mantissa - 1) / (mantissa + 1)
    whole = np.int64(exponent + _SHIFT_BITS).view(np.float64) - _SHIFT
    return whole * _LN2 + ratio * _series(ratio * ratio, _LOG)


@_jit
def _group(gaps: np.ndarray, draws: np.ndarray) -> np.ndarray:
    """The terms of ln L that depend on the gaps, as (systems, failures)."""
    log_scale, shape, q, total = draws[0].copy(), draws[1].copy(), draws[2].copy(), np.zeros(_WIDTH)
    for system in gaps:
        age = np.zeros(_WIDTH)
        for gap in system:
            for k in range(_WIDTH):
                start, end = _log(age[k] + 1e-300) - log_scale[k], _log(age[k] + gap) - log_scale[k]
                total[k] += (shape[k] - 1) * end + _exp(shape[k] * start) - _exp(shape[k] * end)
                age[k] = q[k] * (age[k] + gap)
    return total


@cache
def seconds_per_failure() -> float:
    """The best of five runs, in CPU time, so that a busy machine cannot flatter a fit."""
    gaps = np.random.default_rng(0).weibull(2, (_FAILURES // 50, 50))
    draws = np.repeat([[0.0], [2.1], [0.5]], _WIDTH, 1)
    runs = timeit.repeat(lambda: _group(gaps, draws), timer=time.process_time, number=_GROUPS)
    return min(runs) / _FAILURES

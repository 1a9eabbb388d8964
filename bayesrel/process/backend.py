"""The NumPy side of `xp`, the namespace that every formula is written against.

Parameters are columns of shape (draws, 1), so a formula gives (draws, periods).
`symbolic.py` offers the same names for PyTensor, where parameters are scalars.
"""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from scipy import special

from bayesrel.process.vector.elementary import quick

type Array = Any
type Params = Mapping[str, Array]
type Backend = Any

# Elements in one array expression: small enough to stay in the processor's cache.
BLOCK = 16_000


class Numeric:
    """Array operations on NumPy."""

    exp, expm1 = staticmethod(quick(np.exp)), staticmethod(quick(np.expm1))
    log, log1p = staticmethod(quick(np.log)), staticmethod(quick(np.log1p))
    maximum, minimum, abs, sqrt = np.maximum, np.minimum, np.abs, np.sqrt
    gammaln, log_ndtr, expit = special.gammaln, special.log_ndtr, special.expit
    where = staticmethod(np.where)

    @staticmethod
    def nonzero(x: Array) -> Array:
        """x as a divisor. NumPy reaches the right limit at zero through infinity."""
        return x

    @staticmethod
    def at_zero(x: Array, limit: float, value: Array) -> Array:
        """`value`, or its `limit` where x is zero. The partner of `nonzero`."""
        return value

    @staticmethod
    def present(index: Array) -> bool:
        """Whether an index may select anything."""
        return bool(index.size)

    @staticmethod
    def add_at(values: Array, index: Array, extra: Array) -> Array:
        """A copy of `values` with `extra` added at `index` of the last axis."""
        rows = np.broadcast_shapes(values.shape[:-1], np.shape(extra)[:-1])
        out = np.array(np.broadcast_to(values, (*rows, values.shape[-1])))
        out[..., index] += extra
        return out

    @staticmethod
    def join(values: Sequence[Array], rest: Array = ()) -> Array:
        """Parameters side by side along the last axis, followed by known numbers."""
        draws = max((getattr(value, "size", 1) for value in values), default=1)
        out = np.empty((draws, len(values) + len(rest)))
        for k, value in enumerate(values):
            out[:, k : k + 1] = value
        out[:, len(values) :] = rest
        return out

    @staticmethod
    def beside(parts: Sequence[Array]) -> Array:
        """Answers of `join`, end to end."""
        draws = max(map(len, parts))
        return np.hstack([np.broadcast_to(x, (draws, x.shape[1])) for x in parts])

    @staticmethod
    def total(values: Array) -> Array:
        """The sum along the last axis, in the shape of a parameter."""
        return values.sum(-1, keepdims=True)

    @staticmethod
    def sum_runs(values: Array, run: Array) -> Array:
        """Sums along the last axis by `run`, which counts up from 0."""
        return np.add.reduceat(values, np.flatnonzero(np.diff(run, prepend=-1)), axis=-1)

    @staticmethod
    def integrate(integrand: Array, parameter: Array, nodes: Array, weights: Array) -> Array:
        """Σ weights·integrand(parameter, nodes), in the shape of the parameter."""
        return integrand(np.asarray(parameter)[..., None], nodes) @ weights

    @staticmethod
    def log_gamma_tail(a: Array, x: Array, shifted: Array) -> Array:
        """ln Q(a, x), plus x where shifted."""
        from bayesrel.process import kernels

        a, x, shifted = np.broadcast_arrays(a, x, shifted)
        flat = a.astype(float).ravel(), x.astype(float).ravel(), shifted.astype(bool).ravel()
        return kernels.log_gamma_tail(*flat).reshape(x.shape)

    @staticmethod
    def recurrence(rule: Sequence[Sequence[Array]], gap: Array, *rows: Array) -> Array:
        """A repair's state at the start of each period: (size, draws, periods)."""
        from bayesrel.process import kernels

        gap = np.atleast_2d(gap)
        shapes = {getattr(x, "shape", ()) for row in rule for x in row}
        matrix = np.empty((*np.broadcast_shapes(*shapes, (len(gap), 1)), len(rule), len(rule) + 1))
        for a, row in enumerate(rule):
            for b, entry in enumerate(row):
                matrix[..., a, b] = entry
        return kernels.recurrence(matrix, gap, *rows)

    @staticmethod
    def renewal_filter(terms: Array, renews: Array, degree: Array, first: Array) -> Array:
        """Marginal log-likelihoods, then state probabilities, when renewals are unseen."""
        from bayesrel.process import kernels

        terms = np.atleast_2d(terms)
        draws = max(len(terms), len(renews))
        terms, renews = (
            np.array(np.broadcast_to(x, (draws, x.shape[1])), order="C") for x in (terms, renews)
        )
        return kernels.renewal_filter(terms, renews, degree, first)

    @staticmethod
    def trellis_filter(terms: Array, *trellis: Array) -> Array:
        """Marginal log-likelihoods, then state probabilities, over all paths of links."""
        from bayesrel.process import kernels

        return kernels.trellis_filter(np.ascontiguousarray(np.atleast_2d(terms)), *trellis)


NUMPY: Backend = Numeric()

# A double-exponential rule for the mean of f(H) with H standard exponential.
_GRID = np.arange(-3.5, 6.6, 0.125)
EXPONENTIAL_NODES = np.exp(_GRID - np.exp(-_GRID))
EXPONENTIAL_WEIGHTS = 0.125 * (1 + np.exp(-_GRID)) * EXPONENTIAL_NODES * np.exp(-EXPONENTIAL_NODES)


def power_increment(xp: Backend, start: Array, width: Array, power: Array) -> Array:
    """(start + width)^power − start^power for width > 0, without cancellation.

    A start of zero is masked before the power, whose gradient there is NaN below 1.
    """
    lost = xp.expm1(-power * xp.log1p(width / xp.nonzero(start)))
    return xp.exp(power * xp.log(start + width)) * -xp.at_zero(start, -1.0, lost)


def power_advance(start: Array, gain: Array, power: Array) -> Array:
    """The width at which `power_increment` reaches `gain`."""
    reached = NUMPY.exp(power * NUMPY.log(start))
    near = start * NUMPY.expm1(NUMPY.log1p(gain / reached) / power)
    if np.all(finite := np.isfinite(near)):
        return near
    return np.where(finite, near, NUMPY.exp(NUMPY.log(gain + reached) / power) - start)


def solve_increasing(function: Array, target: Array) -> Array:
    """The w > 0 at which an increasing function reaches `target`; inf where it never does."""
    shape = np.broadcast_shapes(np.shape(function(1.0)), np.shape(target))
    log_w, step = np.zeros(shape), 350.0
    for _ in range(56):
        log_w += np.where(function(np.exp(log_w)) < target, step, -step)
        step /= 2
    return np.where(log_w > 699, np.inf, np.exp(log_w))

"""Renewal laws, each given by its cumulative hazard Z(u)."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import special

from bayesrel.process import tails
from bayesrel.process.backend import (
    EXPONENTIAL_NODES,
    EXPONENTIAL_WEIGHTS,
    NUMPY,
    Array,
    Backend,
    Params,
    power_advance,
    power_increment,
    solve_increasing,
)
from bayesrel.process.parameter import Parameter, Part, log_normal


class RenewalLaw(Part, ABC):
    """A renewal law with cumulative hazard Z(u) and hazard z = Z′.

    A subclass lists its `parameters` and writes `cumulative` and `log_hazard` with the
    functions of `xp`, so that they serve NumPy and PyTensor alike. The other methods have
    general defaults, and are worth overriding for accuracy or speed.
    """

    _memoryless = False
    # From ln h: ln of the factor by which `shape` must change to bend the hazard as much below
    # Z = h as it does below Z = 1. None where a shape means the same early and late in life.
    _early_shape: Callable[[Backend, Array], Array] | None = None

    @abstractmethod
    def cumulative(self, xp: Backend, p: Params, u: Array) -> Array:
        """Z(u), for u > 0."""

    @abstractmethod
    def log_hazard(self, xp: Backend, p: Params, u: Array) -> Array:
        """ln z(u), for u > 0."""

    def increment(self, xp: Backend, p: Params, u: Array, gain: Array) -> Array:
        """Z(u + gain) − Z(u), for gain > 0."""
        # Over so short a step a difference would lose its digits, and make false maxima.
        midpoint = gain * xp.exp(self.log_hazard(xp, p, u + gain / 2))
        return xp.where(gain < 1e-5 * u, midpoint, self._difference(xp, p, u, gain))

    def _difference(self, xp: Backend, p: Params, u: Array, gain: Array) -> Array:
        before = self.cumulative(xp, p, xp.where(u > 0, u, gain))
        return self.cumulative(xp, p, u + gain) - xp.where(u > 0, before, 0.0)

    def advance(self, p: Params, u: Array, hazard: Array) -> Array:
        """The gain at which `increment` reaches `hazard`."""
        return solve_increasing(lambda gain: self.increment(NUMPY, p, u, gain), hazard)

    def mean(self, xp: Backend, p: Params) -> Array:
        """The law's mean. Only `unit_mean=True` needs it."""
        raise NotImplementedError(f"unit_mean=True needs a `mean` method on {self!r}.")

    def _log_inverse(self, xp: Backend, p: Params, hazard: Array) -> Array:
        """The ln u at which Z(u) reaches `hazard`."""
        if xp is NUMPY:
            with np.errstate(all="ignore"):
                return np.log(self.advance(p, np.float64(0), hazard))
        # A graph has no loops: ever finer grids find the root, and Newton gives it a gradient.
        log_u = xp.log(np.full(1, 1e-300))
        for step in 1380 / 32.0 ** np.arange(1, 6):
            below = self.cumulative(xp, p, xp.exp(log_u + step * np.arange(1, 32))) < hazard
            # Counted as a length, through which no gradient flows back into the overflows.
            log_u = log_u + step * below.nonzero()[0].shape[0]
        for _ in range(2):
            log_total = xp.log(self.cumulative(xp, p, xp.exp(log_u)))
            log_slope = self.log_hazard(xp, p, xp.exp(log_u)) + log_u - log_total
            log_u = log_u + (xp.log(hazard) - log_total) * xp.exp(-log_slope)
        return log_u[0]

    def _at_age(self, xp: Backend, p: Params, age: Array) -> tuple["RenewalLaw", Params]:
        """A law and parameters that give the same Z at u = age / scale without the scale."""
        return self, p

    def _power(self, p: Params) -> Array | None:
        """k where Z(c·u) = c^k·Z(u), if there is one."""
        return None

    def _tail(self, p: Params) -> tuple[Array, Array]:
        """The suprema of m with a finite E U^m, and of c with a finite E exp(c·U)."""
        far = tails.Growth.of(lambda u: self.cumulative(NUMPY, p, u))
        return far.logarithmic, far.linear


class Exponential(RenewalLaw):
    """Z(u) = u."""

    name = "exponential"
    _memoryless = True

    def cumulative(self, xp: Backend, p: Params, u: Array) -> Array:
        return u

    def log_hazard(self, xp: Backend, p: Params, u: Array) -> Array:
        return 0.0

    def increment(self, xp: Backend, p: Params, u: Array, gain: Array) -> Array:
        return gain

    def advance(self, p: Params, u: Array, hazard: Array) -> Array:
        return hazard

    def mean(self, xp: Backend, p: Params) -> Array:
        return 1.0

    def _power(self, p: Params) -> Array:
        return 1.0

    def _tail(self, p: Params) -> tuple[Array, Array]:
        return np.inf, 1.0


class Weibull(RenewalLaw):
    """Z(u) = u^shape."""

    name = "weibull"
    parameters = (Parameter("shape", log_normal(0, 1)),)

    def cumulative(self, xp: Backend, p: Params, u: Array) -> Array:
        return xp.exp(p["shape"] * xp.log(u))

    def log_hazard(self, xp: Backend, p: Params, u: Array) -> Array:
        return xp.log(p["shape"]) + (p["shape"] - 1) * xp.log(u)

    def increment(self, xp: Backend, p: Params, u: Array, gain: Array) -> Array:
        return power_increment(xp, u, gain, p["shape"])

    def advance(self, p: Params, u: Array, hazard: Array) -> Array:
        return power_advance(u, hazard, p["shape"])

    def mean(self, xp: Backend, p: Params) -> Array:
        return xp.exp(xp.gammaln(1 + 1 / p["shape"]))

    def _log_inverse(self, xp: Backend, p: Params, hazard: Array) -> Array:
        return xp.log(hazard) / p["shape"]

    def _power(self, p: Params) -> Array:
        return p["shape"]

    def _tail(self, p: Params) -> tuple[Array, Array]:
        return np.inf, np.where(p["shape"] > 1, np.inf, 1.0 * (p["shape"] == 1))


class Gamma(RenewalLaw):
    """Z(u) = −ln Q(shape, u): a gamma law of unit scale."""

    name = "gamma"
    parameters = (Parameter("shape", log_normal(0, 1.5)),)

    def cumulative(self, xp: Backend, p: Params, u: Array) -> Array:
        return -xp.log_gamma_tail(p["shape"], u, False)

    def log_hazard(self, xp: Backend, p: Params, u: Array) -> Array:
        shape = p["shape"]
        return (shape - 1) * xp.log(u) - xp.gammaln(shape) - xp.log_gamma_tail(shape, u, True)

    def increment(self, xp: Backend, p: Params, u: Array, gain: Array) -> Array:
        # Far out Z(u) is nearly u, so that part is taken out before subtracting.
        far = u > p["shape"] + 1
        after = xp.log_gamma_tail(p["shape"], u + gain, far)
        return xp.where(far, gain, 0.0) + (xp.log_gamma_tail(p["shape"], u, far) - after)

    def advance(self, p: Params, u: Array, hazard: Array) -> Array:
        shape, u, hazard = np.broadcast_arrays(p["shape"], u, hazard)
        total = hazard + self.cumulative(NUMPY, {"shape": shape}, u)
        gain, low = np.array(hazard, float), total < 0.5
        middle, far = ~low & (total < 600), total >= 600
        gain[low] = special.gammaincinv(shape[low], -np.expm1(-total[low])) - u[low]
        gain[middle] = special.gammainccinv(shape[middle], np.exp(-total[middle])) - u[middle]
        if far.any():
            gain[far] = super().advance({"shape": shape[far]}, u[far], hazard[far])
        return np.maximum(gain, 0)

    def mean(self, xp: Backend, p: Params) -> Array:
        return p["shape"]

    def _tail(self, p: Params) -> tuple[Array, Array]:
        return np.inf, 1.0


class LogNormal(RenewalLaw):
    """Z(u) = −ln Φ(−ln u / shape): a lognormal law with median 1."""

    name = "lognormal"
    parameters = (Parameter("shape", log_normal(0, 0.75)),)
    _early_shape = staticmethod(lambda xp, log_h: xp.log1p(-2 * log_h) / 2)

    def cumulative(self, xp: Backend, p: Params, u: Array) -> Array:
        return -xp.log_ndtr(-xp.log(u) / p["shape"])

    def log_hazard(self, xp: Backend, p: Params, u: Array) -> Array:
        z = xp.log(u) / p["shape"]
        return -z * z / 2 - xp.log_ndtr(-z) - xp.log(u * p["shape"] * math.sqrt(2 * math.pi))

    def increment(self, xp: Backend, p: Params, u: Array, gain: Array) -> Array:
        # Z grows too slowly for a difference to cancel.
        return self._difference(xp, p, u, gain)

    def advance(self, p: Params, u: Array, hazard: Array) -> Array:
        total = hazard + self.cumulative(NUMPY, p, u)
        return np.maximum(np.exp(-p["shape"] * special.ndtri_exp(-total)) - u, 0)

    def mean(self, xp: Backend, p: Params) -> Array:
        return xp.exp(p["shape"] ** 2 / 2)

    def _tail(self, p: Params) -> tuple[Array, Array]:
        return np.inf, 0.0


class Lomax(RenewalLaw):
    """Z(u) = shape·ln(1 + u)."""

    name = "lomax"
    parameters = (Parameter("shape", log_normal(1, 1)),)
    _early_shape = staticmethod(lambda xp, log_h: log_h)

    def cumulative(self, xp: Backend, p: Params, u: Array) -> Array:
        return p["shape"] * xp.log1p(u)

    def log_hazard(self, xp: Backend, p: Params, u: Array) -> Array:
        return xp.log(p["shape"]) - xp.log1p(u)

    def increment(self, xp: Backend, p: Params, u: Array, gain: Array) -> Array:
        return self.cumulative(xp, p, gain / (1 + u))

    def advance(self, p: Params, u: Array, hazard: Array) -> Array:
        return (1 + u) * np.expm1(hazard / p["shape"])

    def mean(self, xp: Backend, p: Params) -> Array:
        return 1 / (p["shape"] - 1)

    def _tail(self, p: Params) -> tuple[Array, Array]:
        return p["shape"], 0.0


class Gompertz(RenewalLaw):
    """Z(u) = shape·(exp(u) − 1)."""

    name = "gompertz"
    parameters = (Parameter("shape", log_normal(-1, 2)),)
    _early_shape = staticmethod(lambda xp, log_h: log_h)

    def cumulative(self, xp: Backend, p: Params, u: Array) -> Array:
        return p["shape"] * xp.expm1(u)

    def log_hazard(self, xp: Backend, p: Params, u: Array) -> Array:
        return xp.log(p["shape"]) + u

    def increment(self, xp: Backend, p: Params, u: Array, gain: Array) -> Array:
        return xp.exp(u) * self.cumulative(xp, p, gain)

    def advance(self, p: Params, u: Array, hazard: Array) -> Array:
        return np.log1p(hazard / p["shape"] * np.exp(-u))

    def _tail(self, p: Params) -> tuple[Array, Array]:
        return np.inf, np.inf

    def mean(self, xp: Backend, p: Params) -> Array:
        return xp.integrate(
            lambda shape, h: xp.log1p(h / shape), p["shape"], EXPONENTIAL_NODES, EXPONENTIAL_WEIGHTS
        )


class UnitMean(RenewalLaw):
    """Z(m·u), where m is the mean of the law Z."""

    def __init__(self, law: RenewalLaw) -> None:
        self.law, self.name, self._memoryless = law, law.name, law._memoryless
        self.parameters = law.parameters
        if isinstance(law, Lomax):
            self.parameters = (replace(law.parameters[0], lower=1.0),)
        else:
            self._early_shape = law._early_shape

    def cumulative(self, xp: Backend, p: Params, u: Array) -> Array:
        return self.law.cumulative(xp, p, u * self.law.mean(xp, p))

    def log_hazard(self, xp: Backend, p: Params, u: Array) -> Array:
        mean = self.law.mean(xp, p)
        return self.law.log_hazard(xp, p, u * mean) + xp.log(mean)

    def increment(self, xp: Backend, p: Params, u: Array, gain: Array) -> Array:
        mean = self.law.mean(xp, p)
        return self.law.increment(xp, p, u * mean, gain * mean)

    def advance(self, p: Params, u: Array, hazard: Array) -> Array:
        mean = self.law.mean(NUMPY, p)
        return self.law.advance(p, u * mean, hazard) / mean

    def mean(self, xp: Backend, p: Params) -> Array:
        return 1.0

    def _log_inverse(self, xp: Backend, p: Params, hazard: Array) -> Array:
        return self.law._log_inverse(xp, p, hazard) - xp.log(self.law.mean(xp, p))

    def _power(self, p: Params) -> Array | None:
        return self.law._power(p)

    def _tail(self, p: Params) -> tuple[Array, Array]:
        moments, decay = self.law._tail(p)
        return moments, decay * self.law.mean(NUMPY, p)


LAWS: dict[str, RenewalLaw] = {
    law.name: law for law in (Exponential(), Weibull(), Gamma(), LogNormal(), Lomax(), Gompertz())
}

"""The usual priors in closed form, under PyMC's names and arguments.

A fit asks for a prior's density dozens of times, and `scipy.stats` takes longer to check its
arguments than the likelihood takes to evaluate.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import special

from bayesrel.process.backend import Array

_LOG_ROOT = math.log(2 * math.pi) / 2
type Function = Callable[[Array], Array]


@dataclass(frozen=True)
class Family:
    """The law of origin + unit·Y. The functions are those of Y, between its `ends`."""

    log_density_of: Function
    cdf_of: Function
    quantile_of: Function
    ends: tuple[float, float]
    origin: float = 0.0
    unit: float = 1.0
    positive: tuple[float, ...] = ()  # its other arguments

    @property
    def valid(self) -> bool:
        return math.isfinite(self.origin) and all(
            0 < x < math.inf for x in (self.unit, *self.positive)
        )

    @property
    def support(self) -> tuple[float, float]:
        return self.origin + self.unit * self.ends[0], self.origin + self.unit * self.ends[1]

    @np.errstate(all="ignore")
    def log_density(self, value: Array) -> Array:
        y = np.subtract(value, self.origin) / self.unit
        outside = (y < self.ends[0]) | (y > self.ends[1]) | np.isinf(y)
        return np.where(outside, -np.inf, self.log_density_of(y) - math.log(self.unit))[()]

    @np.errstate(all="ignore")
    def cdf(self, value: Array) -> Array:
        y = np.subtract(value, self.origin) / self.unit
        return self.cdf_of(np.minimum(np.maximum(y, self.ends[0]), self.ends[1]))

    @np.errstate(all="ignore")
    def quantile(self, probability: Array) -> Array:
        return self.origin + self.unit * self.quantile_of(np.asarray(probability, float))


_REAL, _POSITIVE, _SHARE = (-math.inf, math.inf), (0.0, math.inf), (0.0, 1.0)


def _bell(y: Array) -> Array:
    return -y * y / 2 - _LOG_ROOT


def _normal(mu: float = 0.0, sigma: float = 1.0) -> Family:
    return Family(_bell, special.ndtr, special.ndtri, _REAL, mu, sigma)


def _log_normal(mu: float = 0.0, sigma: float = 1.0) -> Family:
    return Family(
        lambda y: np.where(y == 0, -np.inf, _bell(np.log(y) / sigma) - np.log(sigma * y)),
        lambda y: special.ndtr(np.log(y) / sigma),
        lambda p: np.exp(sigma * special.ndtri(p)),
        _POSITIVE,
        unit=math.exp(mu),
        positive=(sigma,),
    )


def _student(nu: float, mu: float = 0.0, sigma: float = 1.0) -> Family:
    return Family(
        lambda y: -special.betaln(nu / 2, 0.5) - (np.log(nu) + (nu + 1) * np.log1p(y * y / nu)) / 2,
        lambda y: special.stdtr(nu, y),
        lambda p: np.where(p == 0, -np.inf, np.where(p == 1, np.inf, special.stdtrit(nu, p))),
        _REAL,
        mu,
        sigma,
        (nu,),
    )


def _half_normal(sigma: float = 1.0) -> Family:
    return Family(
        lambda y: _bell(y) + math.log(2),
        lambda y: special.erf(y / math.sqrt(2)),
        lambda p: math.sqrt(2) * special.erfinv(p),
        _POSITIVE,
        unit=sigma,
    )


def _uniform(lower: float = 0.0, upper: float = 1.0) -> Family:
    return Family(lambda y: 0 * y, np.positive, np.positive, _SHARE, lower, upper - lower)


def _gamma(alpha: float, beta: float) -> Family:
    return Family(
        lambda y: special.xlogy(alpha - 1, y) - y - special.gammaln(alpha),
        lambda y: special.gammainc(alpha, y),
        lambda p: special.gammaincinv(alpha, p),
        _POSITIVE,
        unit=1 / beta if beta else 0.0,
        positive=(alpha,),
    )


def _weibull(alpha: float, beta: float) -> Family:
    return Family(
        lambda y: np.log(alpha) + special.xlogy(alpha - 1, y) - y**alpha,
        lambda y: -np.expm1(-(y**alpha)),
        lambda p: (-np.log1p(-p)) ** (1 / alpha),
        _POSITIVE,
        unit=beta,
        positive=(alpha,),
    )


def _exponential(lam: float | None = None, scale: float | None = None) -> Family:
    if (lam is None) == (scale is None):
        raise TypeError("left to PyMC")
    return _weibull(1.0, scale or 0.0) if lam is None else _gamma(1.0, lam)


def _beta(alpha: float, beta: float) -> Family:
    def log_density(y: Array) -> Array:
        both = special.xlogy(alpha - 1, y) + special.xlog1py(beta - 1, -y)
        return both - special.betaln(alpha, beta)

    return Family(
        log_density,
        lambda y: special.betainc(alpha, beta, y),
        lambda p: special.betaincinv(alpha, beta, p),
        _SHARE,
        positive=(alpha, beta),
    )


FAMILIES: dict[str, Callable[..., Family]] = {
    "Normal": _normal,
    "LogNormal": _log_normal,
    "StudentT": _student,
    "HalfNormal": _half_normal,
    "Uniform": _uniform,
    "Gamma": _gamma,
    "Beta": _beta,
    "Weibull": _weibull,
    "Exponential": _exponential,
}

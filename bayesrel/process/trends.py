"""Trends Λ(t): how a system's clock runs as it ages."""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import ClassVar

import numpy as np

from bayesrel.data.events import Events
from bayesrel.process import tails
from bayesrel.process.backend import (
    NUMPY,
    Array,
    Backend,
    Params,
    power_advance,
    power_increment,
    solve_increasing,
)
from bayesrel.process.parameter import Parameter, Part, Restated, log_normal
from bayesrel.process.prior import Prior


class Trend(Part, ABC):
    """A trend Λ(t) with Λ(0) = 0 and rate λ = Λ′.

    A subclass lists its `parameters` and writes `cumulative` and `log_rate` with the functions
    of `xp`, so that they serve NumPy and PyTensor alike. The other methods have general
    defaults, and are worth overriding for accuracy or speed.

    Attributes
    ----------
    level : str or None
        A parameter that Λ is a power of. Its default prior is then stated for the hazard level.
    """

    level: ClassVar[str | None] = None
    _constant = False
    _alternatives: ClassVar[dict[str, str]] = {}
    # Parameters that are real ages at which the rate jumps, whatever the speed of the clock.
    _ages: ClassVar[tuple[str, ...]] = ()
    _restated: ClassVar[Mapping[str, Restated]] = {}
    # Whether improper priors can leave a proper posterior.
    _joint_priors = True

    @abstractmethod
    def cumulative(self, xp: Backend, p: Params, t: Array) -> Array:
        """Λ(t), for t > 0."""

    @abstractmethod
    def log_rate(self, xp: Backend, p: Params, t: Array) -> Array:
        """ln λ(t), for t > 0."""

    def increment(self, xp: Backend, p: Params, start: Array, width: Array) -> Array:
        """Λ(start + width) − Λ(start), for width > 0."""
        before = self.cumulative(xp, p, xp.where(start > 0, start, width))
        difference = self.cumulative(xp, p, start + width) - xp.where(start > 0, before, 0.0)
        # Over so short a step the difference has lost its digits.
        midpoint = width * xp.exp(self.log_rate(xp, p, start + width / 2))
        return xp.where(width < 1e-5 * start, midpoint, difference)

    def advance(self, p: Params, start: Array, gain: Array) -> Array:
        """The width at which `increment` reaches `gain`, or inf where it never does."""
        return solve_increasing(lambda width: self.increment(NUMPY, p, start, width), gain)

    def level_power(self, p: Params) -> Array:
        """The power c in Λ ∝ level^c."""
        return 1.0

    def _complete(self, xp: Backend, p: dict[str, Array]) -> None:
        """Fill in the other spelling of a parameter that has two."""

    def _power(self, p: Params) -> Array | None:
        """k where Λ(A·t) = A^k·Λ(t), if there is one."""
        return None

    def _straight(self, p: Params) -> bool:
        """Whether Λ is a straight line at these values."""
        return self._constant or bool(self._power(p) == 1)

    def _for_log(self, events: Events, time: float) -> "Trend":
        """With what only a log, and its reference time, can settle."""
        return self

    def _on_clock(self, p: Params, speed: Array | None) -> Params:
        """The parameters with its `_ages` as a clock of this speed shows them."""
        return p

    def _check(self, p: Mapping[str, float]) -> None:
        """Refuse values that cannot go together."""

    def _typical_age(self, ages: Array, mean: Array) -> Array | None:
        """An age whose ln λ is the `mean` of ln λ over `ages`, whatever the parameters."""
        return None

    @np.errstate(all="ignore")
    def _finite_mean(self, p: Params, moments: Array, decay: Array) -> Array:
        """Whether Λ⁻¹(U) has a mean, given the tail of U (see `RenewalLaw._tail`)."""
        far = tails.Growth.of(lambda t: self.cumulative(NUMPY, p, t))
        return (moments * far.power > 1) | (decay * far.logarithmic > 1)


class Constant(Trend):
    """Λ(t) = t / scale."""

    name = "none"
    parameters = (Parameter("scale", log_normal(0, 3), time_power=1),)
    level = "scale"
    _constant = True

    def cumulative(self, xp: Backend, p: Params, t: Array) -> Array:
        return t * (1 / p["scale"])

    def log_rate(self, xp: Backend, p: Params, t: Array) -> Array:
        return -xp.log(p["scale"])

    def increment(self, xp: Backend, p: Params, start: Array, width: Array) -> Array:
        return self.cumulative(xp, p, width)

    def advance(self, p: Params, start: Array, gain: Array) -> Array:
        return gain * p["scale"]

    def level_power(self, p: Params) -> Array:
        return -1.0

    def _power(self, p: Params) -> Array:
        return 1.0

    def _typical_age(self, ages: Array, mean: Array) -> Array:
        return mean(ages)

    def _finite_mean(self, p: Params, moments: Array, decay: Array) -> Array:
        return moments > 1


class PowerLaw(Trend):
    """Λ(t) = alpha·t^beta = (t / scale)^beta."""

    name = "power_law"
    parameters = (Constant.parameters[0], Parameter("beta", log_normal(0, 0.75)))
    level = "scale"
    _alternatives: ClassVar[dict[str, str]] = {"alpha": "scale"}

    def cumulative(self, xp: Backend, p: Params, t: Array) -> Array:
        return xp.exp(p["beta"] * xp.log(t / p["scale"]))

    def log_rate(self, xp: Backend, p: Params, t: Array) -> Array:
        beta = p["beta"]
        return (xp.log(beta) - beta * xp.log(p["scale"])) + (beta - 1) * xp.log(t)

    def increment(self, xp: Backend, p: Params, start: Array, width: Array) -> Array:
        return power_increment(xp, start / p["scale"], width / p["scale"], p["beta"])

    def advance(self, p: Params, start: Array, gain: Array) -> Array:
        return p["scale"] * power_advance(start / p["scale"], gain, p["beta"])

    def level_power(self, p: Params) -> Array:
        return -p["beta"]

    def _complete(self, xp: Backend, p: dict[str, Array]) -> None:
        if "scale" not in p:
            p["scale"] = xp.exp(-xp.log(p["alpha"]) / p["beta"])
        if "alpha" not in p:
            p["alpha"] = xp.exp(-xp.log(p["scale"]) * p["beta"])

    def _power(self, p: Params) -> Array:
        return p["beta"]

    def _typical_age(self, ages: Array, mean: Array) -> Array:
        return np.exp(mean(np.log(ages)))

    def _finite_mean(self, p: Params, moments: Array, decay: Array) -> Array:
        return moments * p["beta"] > 1


class Pareto(Trend):
    """Λ(t) = alpha·ln(1 + beta·t)."""

    name = "pareto"
    parameters = (
        Parameter("alpha", log_normal(0, 3)),
        Parameter("beta", log_normal(2, 3), time_power=-1),
    )
    level = "alpha"

    def cumulative(self, xp: Backend, p: Params, t: Array) -> Array:
        return p["alpha"] * xp.log1p(p["beta"] * t)

    def log_rate(self, xp: Backend, p: Params, t: Array) -> Array:
        return xp.log(p["alpha"] * p["beta"]) - xp.log1p(p["beta"] * t)

    def increment(self, xp: Backend, p: Params, start: Array, width: Array) -> Array:
        return p["alpha"] * xp.log1p(width / (1 / p["beta"] + start))

    def advance(self, p: Params, start: Array, gain: Array) -> Array:
        return (1 / p["beta"] + start) * np.expm1(gain / p["alpha"])

    def _finite_mean(self, p: Params, moments: Array, decay: Array) -> Array:
        return decay * p["alpha"] > 1


class LogLinear(Trend):
    """λ(t) = rate·exp(growth·t)."""

    name = "log_linear"
    parameters = (
        Parameter("rate", log_normal(0, 3), time_power=-1),
        Parameter("growth", Prior("Normal", mu=0, sigma=4), lower=-math.inf, time_power=-1),
    )
    level = "rate"

    def cumulative(self, xp: Backend, p: Params, t: Array) -> Array:
        x = p["growth"] * t
        small = xp.abs(x) < 1e-5
        safe = xp.where(small, 1.0, x)
        return p["rate"] * t * xp.where(small, 1 + x / 2 + x * x / 6, xp.expm1(safe) / safe)

    def log_rate(self, xp: Backend, p: Params, t: Array) -> Array:
        return xp.log(p["rate"]) + p["growth"] * t

    def increment(self, xp: Backend, p: Params, start: Array, width: Array) -> Array:
        return xp.exp(p["growth"] * start) * self.cumulative(xp, p, width)

    def advance(self, p: Params, start: Array, gain: Array) -> Array:
        flat = gain / p["rate"] * np.exp(-p["growth"] * start)
        curved = np.log1p(np.maximum(p["growth"] * flat, -1)) / p["growth"]
        return np.where(p["growth"] == 0, flat, curved)

    def _typical_age(self, ages: Array, mean: Array) -> Array:
        return mean(ages)

    def _finite_mean(self, p: Params, moments: Array, decay: Array) -> Array:
        return (p["growth"] > 0) | ((p["growth"] == 0) & (moments > 1))


TRENDS: dict[str, Trend] = {t.name: t for t in (Constant(), PowerLaw(), Pareto(), LogLinear())}

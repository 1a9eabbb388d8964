"""One variable that a prior is stated for, and its unbounded coordinate."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import special

from bayesrel.errors import ModelError
from bayesrel.process.backend import Array, Backend
from bayesrel.process.parameter import Parameter, Restated
from bayesrel.process.prior import Prior

# Saved fits hold an axis's name, so what each name means must never change.
LEVEL = "level"  # Λ(T)
RELATIVE = "relative_"  # before a parameter's name: the parameter over a power of T
HAZARD_LEVEL = "hazard_level"  # after a cause's prefix: see `hazard_level`
BASE = "base_"  # before a shape's name: what `hazard_level.widened` turns into that shape
POOLED = "pooled_"  # before a contrast's name: the contrast itself, in a `Pool`


@dataclass(frozen=True)
class Axis:
    """One stated variable. Its prior is None where a joint prior covers it."""

    name: str
    parameter: Parameter
    prior: Prior | None
    lower: float
    upper: float
    unit: float = 1.0  # the size of one step of x, on an unbounded axis
    restated: Restated | None = None

    def is_a(self, prefix: str) -> bool:
        """Whether the name is that of the parameter, after this prefix."""
        return self.name == prefix + self.parameter.name

    @cached_property
    def plain(self) -> bool:
        """Whether the stated variable is the parameter itself."""
        return self.is_a("") or self.is_a(POOLED)

    @cached_property
    def is_level(self) -> bool:
        """Whether the stated variable says how often a cause strikes by the reference time."""
        return not (self.plain or self.restated or self.is_a(RELATIVE) or self.is_a(BASE))

    @property
    def closed(self) -> tuple[bool, bool]:
        """Whether an estimate can lie on each end."""
        own = self.parameter
        return (
            math.isfinite(self.lower) and (own.closed or self.lower > own.lower),
            math.isfinite(self.upper) and (own.closed or self.upper < own.upper),
        )

    def value(self, xp: Backend, y: Array) -> tuple[Array, Array]:
        """The stated variable at y = unit·x, and the log of its slope."""
        return self.stated(xp, y), self.log_slope(xp, y)

    def stated(self, xp: Backend, y: Array) -> Array:
        low, high = math.isfinite(self.lower), math.isfinite(self.upper)
        if not low:
            return self.upper - xp.exp(-y) if high else y
        above = (self.upper - self.lower) * xp.expit(y) if high else xp.exp(y)
        return self.lower + above if self.lower else above

    def log_slope(self, xp: Backend, y: Array) -> Array:
        low, high = math.isfinite(self.lower), math.isfinite(self.upper)
        if low and high:
            fall = -xp.abs(y)
            return fall - 2 * xp.log1p(xp.exp(fall))
        return y if low else -y if high else 0.0

    def coordinate(self, value: Array) -> Array:
        """The inverse of `value`, as x."""
        low, high = math.isfinite(self.lower), math.isfinite(self.upper)
        if low and high:
            return special.logit((value - self.lower) / (self.upper - self.lower))
        if low:
            return np.log(value - self.lower)
        return -np.log(self.upper - value) if high else value / self.unit

    @property
    def truncated(self) -> bool:
        return self.prior is not None and self.prior._support() != (self.lower, self.upper)

    @cached_property
    def _mass_below_ends(self) -> np.ndarray:
        assert self.prior
        return self.prior._cdf(np.array([self.lower, self.upper]))

    def cdf(self, value: Array) -> Array:
        """The prior's distribution function, after truncation."""
        assert self.prior
        low, high = self._mass_below_ends
        return (self.prior._cdf(value) - low) / (high - low)

    def quantile(self, probability: Array) -> Array:
        assert self.prior
        low, high = self._mass_below_ends
        return self.prior._quantile(low + (high - low) * np.asarray(probability))


def whole_axis(name: str, parameter: Parameter, prior: Prior | None) -> Axis:
    """An axis over the parameter's whole range."""
    lower, upper = parameter.lower, parameter.upper
    return Axis(name, parameter, prior, lower, upper)


def own_axis(parameter: Parameter, prior: Prior) -> Axis:
    """The axis of a user's prior."""
    name = parameter.name
    prior = prior._within(name, parameter.lower, parameter.upper)
    low, high = prior._support()
    axis = Axis(name, parameter, prior, max(low, parameter.lower), min(high, parameter.upper))
    if not np.diff(axis._mass_below_ends)[0] > 1e-3:
        raise ModelError(
            f"The prior {prior} lies outside the range of {name}, "
            f"{parameter.lower:g} to {parameter.upper:g}."
        )
    return axis

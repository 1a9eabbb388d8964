"""Hazards as some repairs alter them: quickened, relieved, or older than the system."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from bayesrel.process.backend import NUMPY, Array, Backend, Params
from bayesrel.process.hazard import Hazard
from bayesrel.process.laws import Exponential, RenewalLaw

# The name under which an altered law finds its amount among the parameters.
_AMOUNT = "amount of the alteration"
# ln 0, kept finite so that a period which scores no event can multiply it by zero.
_NEVER = -1e100


class Lives(Exponential):
    """Z(u) = u where a repair changes the mean life, so that failures are no Poisson process."""

    _memoryless = False


class _Quickened(RenewalLaw):
    """Z(k·u)."""

    def __init__(self, law: RenewalLaw) -> None:
        self.law = law

    def cumulative(self, xp: Backend, p: Params, u: Array) -> Array:
        return self.law.cumulative(xp, p, u * p[_AMOUNT])

    def log_hazard(self, xp: Backend, p: Params, u: Array) -> Array:
        return self.law.log_hazard(xp, p, u * p[_AMOUNT]) + xp.log(p[_AMOUNT])

    def increment(self, xp: Backend, p: Params, u: Array, gain: Array) -> Array:
        return self.law.increment(xp, p, u * p[_AMOUNT], gain * p[_AMOUNT])

    def advance(self, p: Params, u: Array, hazard: Array) -> Array:
        return self.law.advance(p, u * p[_AMOUNT], hazard) / p[_AMOUNT]

    def _tail(self, p: Params) -> tuple[Array, Array]:
        moments, decay = self.law._tail(p)
        return moments, decay * p[_AMOUNT]


def stretched(hazard: Hazard, log_factor: Array) -> Hazard:
    """The hazard of a life that is exp(log_factor) times as long."""
    xp = hazard.xp
    # Beyond this a life is over at once, or never, and the arithmetic need not overflow to say so.
    k = xp.exp(-xp.minimum(xp.maximum(log_factor, -300.0), 300.0))
    return replace(hazard, law=_Quickened(hazard.law), p={**hazard.p, _AMOUNT: k})


class _Relieved(RenewalLaw):
    """The hazard max(z(u) − R, 0) of a Weibull z, from the u at which R was set."""

    def __init__(self, law: RenewalLaw) -> None:
        self.law = law

    def cumulative(self, xp: Backend, p: Params, u: Array) -> Array:
        return self.increment(xp, p, 0 * u, u)

    def log_hazard(self, xp: Backend, p: Params, u: Array) -> Array:
        whole = self.law.log_hazard(xp, p, u)
        # The cap keeps R = 0 at nothing where z underflows.
        left = 1 - p[_AMOUNT] * xp.exp(xp.minimum(-whole, 700.0))
        return xp.where(left > 0, whole + xp.log(xp.where(left > 0, left, 1.0)), _NEVER)

    def _shape(self, p: Params) -> Array:
        return self.law._power(p)

    def _room(self, xp: Backend, p: Params, u: Array) -> Array:
        """How much further u goes before a falling hazard meets R, and ends for good."""
        power, relief = self._shape(p) - 1, p[_AMOUNT]
        ends = (power < 0) & (relief > 0)
        drop = xp.log(xp.where(ends, relief, 1.0)) - self.law.log_hazard(xp, p, 1.0 + 0 * power)
        last = xp.exp(xp.minimum(drop / xp.where(ends, power, -1.0), 300.0))
        return xp.where(ends, last - u, np.inf)

    def increment(self, xp: Backend, p: Params, u: Array, gain: Array) -> Array:
        room = self._room(xp, p, u)
        width = xp.where((room > 0) & (room < gain), room, gain)
        total = self.law.increment(xp, p, u, width) - p[_AMOUNT] * width
        return xp.where(room > 0, xp.maximum(total, 0.0), 0.0)

    @np.errstate(all="ignore")
    def advance(self, p: Params, u: Array, hazard: Array) -> Array:
        """Newton's method on logarithmic scales, where the curve is nearly a straight line."""
        names = (_AMOUNT, *(each.name for each in self.law.parameters))
        arrays = np.broadcast_arrays(u, hazard, *(p[name] for name in names))
        u, hazard, *values = (x.ravel() for x in arrays)
        p = dict(zip(names, values, strict=True))
        gain, room = np.array(self.law.advance(p, u, hazard)), self._room(NUMPY, p, u)
        if (ends := room < np.inf).any():
            gain[ends & ~(self.increment(NUMPY, p, u, room) > hazard)] = np.inf
        open_ = np.flatnonzero((p[_AMOUNT] != 0) & (gain > 0) & (gain < np.inf))
        for _ in range(12):
            some, start, trial = {k: x[open_] for k, x in p.items()}, u[open_], gain[open_]
            total = self.law.increment(NUMPY, some, start, trial) - some[_AMOUNT] * trial
            rate = np.exp(self.law.log_hazard(NUMPY, some, start + trial)) - some[_AMOUNT]
            step = np.log(hazard[open_] / total) * total / (rate * trial)
            gain[open_] = trial * np.exp(step)
            if not (open_ := open_[~((np.abs(step) < 1e-7) & (rate > 0))]).size:
                break
        else:
            some, start = {k: x[open_] for k, x in p.items()}, u[open_]
            gain[open_] = super().advance(some, start, hazard[open_])
        return gain.reshape(arrays[0].shape)

    def _tail(self, p: Params) -> tuple[Array, Array]:
        moments, decay = self.law._tail(p)
        power, relief = self._shape(p), p[_AMOUNT]
        ends = ((power < 1) & (relief > 0)) | ((power == 1) & (relief >= 1))
        return np.where(ends, 0.0, moments), decay


def relieved(hazard: Hazard, share: Array) -> Hazard:
    """The hazard less this share of its present value, and never below 0."""
    xp, u = hazard.xp, hazard.position()
    assert u is not None
    now = xp.exp(hazard.law.log_hazard(xp, hazard.p, xp.where(u > 0, u, 1.0)))
    return replace(hazard, law=_Relieved(hazard.law), p={**hazard.p, _AMOUNT: share * now})


class Overaged(Hazard):
    """A hazard whose virtual age may pass the real age. Before age 0, Λ(−t) = −Λ(t).

    So u stays a function of the age and of s − V alone, wherever a period is cut.
    """

    def position(self) -> Array | None:
        xp, virtual = self.xp, self.virtual
        if virtual is None or self.law._memoryless or self.trend._constant:
            return super().position()
        age = self.age
        # A trend with beta < 1 would turn a rounding error in V into a visible one.
        over = virtual - age > 1e-12 * virtual
        within = Hazard.position(replace(self, virtual=xp.where(over, age, virtual)))
        excess = self._clock(xp.where(over, virtual - age, 1.0))
        return within + xp.where(over, self.trend.cumulative(xp, self.p, excess), 0.0)

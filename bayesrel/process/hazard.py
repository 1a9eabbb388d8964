"""The conditional intensity γ(t) = z(u(t))·A·λ(A·t) of one kind of event."""

from dataclasses import dataclass, replace

import numpy as np

from bayesrel.process.backend import NUMPY, Array, Backend, Params
from bayesrel.process.laws import RenewalLaw
from bayesrel.process.trends import Trend


def entries(values: Array, index: np.ndarray) -> Array:
    """Some entries along the last axis, of an array that may be the same for them all."""
    return values if np.shape(values)[-1:] in ((), (1,)) else values.take(index, -1)


@dataclass(frozen=True)
class Standing:
    """Where systems stand. None is 0, or 1 for the speed, and saves the arithmetic."""

    age: Array
    virtual: Array | None = None
    gap: Array | None = None  # the time since the last event
    speed: Array | None = None  # the factor A
    balance: Array | None = None  # the last entry of the repair's `Ledger`
    factor: Array | None = None  # on the intensity
    # Where conditions change, see `stints`. The virtual age is then on the system's clock too.
    clock: Array | None = None
    clock_gap: Array | None = None
    stint: Array | None = None

    @property
    def on_clock(self) -> "Standing":
        """With the age and the gap as the system's clock shows them."""
        return self if self.clock is None else replace(self, age=self.clock, gap=self.clock_gap)

    def take(self, rows: Array) -> "Standing":
        """Some entries along the last axis."""
        return Standing(*(None if x is None else x[..., rows] for x in vars(self).values()))


@dataclass(frozen=True)
class Hazard:
    """A trend and a renewal law, seen from where a system stands, times any `factor`."""

    xp: Backend
    trend: Trend
    law: RenewalLaw
    p: Params
    age: Array
    virtual: Array | None = None
    speed: Array | None = None
    factor: Array | None = None

    def _clock(self, t: Array) -> Array:
        return t if self.speed is None else t * self.speed

    def times(self, factor: Array) -> "Hazard":
        return replace(self, factor=factor if self.factor is None else factor * self.factor)

    def ageing(self, wait: Array) -> Array:
        """The virtual age that is gained in this time."""
        return wait

    def position(self) -> Array | None:
        """u at the present age."""
        xp, virtual = self.xp, self.virtual
        if virtual is None or self.law._memoryless:
            return None
        if self.trend._constant:
            return self.trend.cumulative(xp, self.p, self._clock(virtual))
        origin = self._clock(xp.maximum(self.age - virtual, 0.0))
        width = self._clock(xp.where(virtual > 0, virtual, 1.0))
        return xp.where(virtual > 0, self.trend.increment(xp, self.p, origin, width), 0.0)

    def _step(self, width: Array) -> tuple[Array, Array]:
        """The hazard over the next `width` > 0, and u at its end."""
        xp, p, u = self.xp, self.p, self.position()
        gain = self.trend.increment(xp, p, self._clock(self.age), self._clock(width))
        if u is None:
            total, end = self.law.cumulative(xp, p, gain), gain
        else:
            total, end = self.law.increment(xp, p, u, gain), u + gain
        return (total if self.factor is None else total * self.factor), end

    def passed(self, width: Array) -> Array:
        """The hazard over the next `width` > 0."""
        return self._step(width)[0]

    def terms(self, width: Array, time: Array) -> tuple[Array, Array]:
        """The hazard over the next `width` > 0, and ln γ at its end, the age `time`."""
        xp = self.xp
        total, u = self._step(width)
        log_rate = self.trend.log_rate(xp, self.p, self._clock(time))
        for multiplier in (self.speed, self.factor):
            if multiplier is not None:
                log_rate = log_rate + xp.log(multiplier)
        return total, self.law.log_hazard(xp, self.p, u) + log_rate

    @np.errstate(all="ignore")
    def cumulative(self, wait: Array) -> Array:
        """The hazard over the next `wait`, which may be anything from −inf to inf."""
        total = self._step(np.clip(wait, 1e-300, 1e300))[0]
        # NaN here is inf − inf or 0·inf from an overflow, so the event is certain.
        return np.where(wait > 0, np.where(np.isnan(total), np.inf, total), 0.0)

    @np.errstate(all="ignore")
    def intensity(self, wait: Array) -> Array:
        """γ after `wait` ≥ 0 with no event in between."""
        wait = np.maximum(wait, 1e-100)
        total, log_intensity = self.terms(wait, self.age + wait)
        return np.exp(log_intensity) * np.ones_like(total)

    @np.errstate(all="ignore")
    def wait(self, hazard: Array) -> Array:
        """How long until the cumulative hazard reaches `hazard`; inf where it never does."""
        u = self.position()
        hazard = hazard if self.factor is None else np.divide(hazard, self.factor)
        gain = self.law.advance(self.p, np.float64(0) if u is None else u, hazard)
        width = self.trend.advance(self.p, self._clock(self.age), gain)
        return width if self.speed is None else width / self.speed

    def take(self, index: np.ndarray) -> "Hazard":
        """Some of the paths, or of the systems."""
        arrays = {
            k: entries(getattr(self, k), index) for k in ("age", "virtual", "speed", "factor")
        }
        return replace(self, p={name: entries(x, index) for name, x in self.p.items()}, **arrays)

    def finite_mean(self, boost: Array = 1.0) -> Array:
        """Whether the wait has a mean, with the hazard multiplied by `boost`."""
        assert self.xp is NUMPY
        moments, decay = self.law._tail(self.p)
        return self.trend._finite_mean(self.p, moments * boost, decay * boost)

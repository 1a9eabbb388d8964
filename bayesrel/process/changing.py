"""A hazard followed through the stints ahead of it, as predictions and checks ask for it."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from bayesrel.process.backend import Array, Params
from bayesrel.process.hazard import Hazard, entries
from bayesrel.process.laws import RenewalLaw
from bayesrel.process.stints import Stints


@dataclass(frozen=True)
class Changing:
    """A `plain` hazard on a system's clock, seen from its real age, in one of its stints."""

    plain: Hazard
    age: Array
    stints: Stints
    stint: Array

    @property
    def law(self) -> RenewalLaw:
        return self.plain.law

    @property
    def virtual(self) -> Array:
        return self.plain.virtual

    @property
    def p(self) -> Params:
        return self.plain.p

    def position(self) -> Array | None:
        return self.plain.position()

    def finite_mean(self, boost: Array = 1.0) -> Array:
        return self.plain.finite_mean(boost)

    def times(self, factor: Array) -> Changing:
        return replace(self, plain=self.plain.times(factor))

    def take(self, index: np.ndarray) -> Changing:
        age, stint = (entries(x, index) for x in (self.age, self.stint))
        return Changing(self.plain.take(index), age, self.stints, stint)

    @np.errstate(all="ignore")
    def _walk(self, wait: Array, hazard: Array | None) -> list[Array]:
        """To the stint in which `wait` is over or `hazard` is reached, whichever is first.

        The answers are that stint and, up to it, the time, the clock's time, the hazard and the
        plain hazard. With no `hazard` the last two stay 0.
        """
        ends, own, goal = self.stints.end, self, np.inf if hazard is None else hazard
        if np.isinf(ends[self.stint]).all():
            return [self.stint, 0.0, 0.0, 0.0, 0.0]
        parts = self.stint, self.age, wait, goal, self.plain.cumulative(1.0)
        shape = np.broadcast_shapes(*map(np.shape, parts))
        wait, goal = np.broadcast_to(wait, shape), np.broadcast_to(goal, shape)
        out = np.zeros((5, *shape))
        out[0] = self.stint
        start: tuple[Array, ...] = np.arange(shape[-1]), out.copy(), np.ones(shape, bool)
        index, at, going = start
        while True:
            stint, (time, clock, total, before) = at[0].astype(int), at[1:]
            reach = ends[stint] - own.age
            going &= reach < wait
            if going.any():
                clock = clock + own._pace(stint) * (reach - time)
                if hazard is not None:
                    after = own.plain.cumulative(clock)
                    total, before = total + own._factor(stint) * (after - before), after
                    going &= total < goal
                at = np.where(going, [stint + 1, reach, clock, total, before], at)
            rest = np.flatnonzero(going.reshape(-1, index.size).any(0))
            if rest.size < 0.7 * index.size:
                out[..., index] = at
                if not rest.size:
                    return [out[0].astype(int), *out[1:]]
                own = own.take(rest)
                index, at, going, wait, goal = (
                    x[..., rest] for x in (index, at, going, wait, goal)
                )

    def _pace(self, stint: Array) -> Array:
        return np.exp(self.stints.log_pace(self.p, stint))

    def _factor(self, stint: Array) -> Array:
        return np.exp(self.stints.log_factor(self.p, stint))

    def ageing(self, wait: Array) -> Array:
        return self.elapsed(wait)[0]

    def elapsed(self, wait: Array) -> tuple[Array, Array]:
        """The time on the clock that `wait` takes, and the stint in which it is over."""
        stint, time, clock, _, _ = self._walk(wait, None)
        return clock + self._pace(stint) * (wait - time), stint

    @np.errstate(all="ignore")
    def cumulative(self, wait: Array) -> Array:
        stint, time, clock, total, before = self._walk(wait, np.inf if self.stints.scaled else None)
        after = self.plain.cumulative(clock + self._pace(stint) * (wait - time))
        return total + self._factor(stint) * (after - before)

    def intensity(self, wait: Array) -> Array:
        clock, stint = self.elapsed(np.maximum(wait, 1e-100))
        return self._pace(stint) * self._factor(stint) * self.plain.intensity(clock)

    @np.errstate(all="ignore")
    def wait(self, hazard: Array) -> Array:
        stint, time, clock, total, before = self._walk(np.inf, hazard)
        reached = self.plain.wait(before + (hazard - total) / self._factor(stint))
        return time + np.maximum(reached - clock, 0) / self._pace(stint)

"""The policies that a decision chooses among, each at its best setting."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from bayesrel.future.practice import LOGGED, Practice, carried_on
from bayesrel.inference.draws import Belief, in_service, leading, pooled
from bayesrel.plan.costs import NEAR
from bayesrel.plan.long_run import NewSystems, Prices, settles

TODAY, IDLE, SERVICE, REPLACE, COUNT = (
    "as today",
    "run to failure",
    "service",
    "replace",
    "replace at failure",
)
_MOST_SERVICES, _MOST_FAILURES, _POOLED = 500, 200, 400


@dataclass(frozen=True)
class Rule:
    """What is done to a system: its services, and the age or the failure that ends it."""

    practice: Practice | None = None
    age: float = np.inf
    failure: float = np.inf
    censored: bool = False  # whether random censorings go on


@dataclass(frozen=True)
class Option:
    """A rule at each setting tried, with rates of (draws, 2, [cost, failures, actions])."""

    tried: dict[float, np.ndarray]
    rule: Callable[[float], Rule]

    def mean(self, setting: float) -> float:
        return float(self.tried[setting][..., 0].mean())

    @property
    def best(self) -> float:
        return min(self.tried, key=self.mean)

    @property
    def rates(self) -> np.ndarray:
        return self.tried[self.best]

    @property
    def near(self) -> tuple[float, float]:
        """The range of the settings tried that cost within NEAR of the best."""
        limit = (1 + NEAR) * self.mean(self.best)
        close = [setting for setting in self.tried if self.mean(setting) <= limit]
        return min(close), max(close)


def _round(values: np.ndarray) -> np.ndarray:
    """To two digits, which is all that a schedule needs."""
    return np.unique([float(f"{value:.2g}") for value in values])


class Options:
    """Works out each kind of policy for new systems with these features.

    `life` is the oldest age to go by, and `ends` says whether systems really leave service then.
    """

    def __init__(
        self,
        known: Belief,
        features: list[np.ndarray],
        prices: Prices,
        life: float,
        ends: bool,
        seed: int,
    ) -> None:
        self.known, self.prices, self.life = known, prices, life
        self.settled = all(settles(each) for _, each in known.parts)
        self.ends = ends and not self.settled
        self.parts = [
            NewSystems(each, own, prices, life, max(weight, 0.1), seed)
            for (weight, each), own in zip(known.parts, features, strict=True)
        ]
        self.logged: Practice | None = carried_on(known, LOGGED)
        events = known.events
        names = (events if events.retired.all() else in_service(events)).systems
        self.mixed = self.logged and self.logged.mixed(names)

    def _pooled(self, rates: Callable[[NewSystems], np.ndarray]) -> np.ndarray:
        return pooled(self.known, [rates(part) for part in self.parts], _POOLED)

    def _kept(self, rule: Rule, beat: float = np.inf) -> np.ndarray:
        if self.settled:
            return self._pooled(lambda part: part.for_ever(rule.practice, rule.censored, beat))
        if not self.ends:
            return self._pooled(lambda x: x.kept(self.life, rule.practice, rule.censored, beat))
        life = np.array([self.life])
        return self._pooled(lambda part: part.lives(life, rule.practice, rule.censored)[:, :, 0])

    def idle(self) -> Option:
        return Option({np.inf: self._kept(Rule())}, lambda _: Rule())

    def today(self) -> Option:
        rule = Rule(self.logged, censored=leading(self.known).process.censored)
        beat = np.inf
        if self.logged and not (self.logged.restarts and self.settled):
            beat = float(np.median(self.logged.laws[0][0]))
        return Option(
            {np.inf: self._kept(replace(rule, practice=self.mixed), beat)}, lambda _: rule
        )

    def service(self, restarts: bool) -> Option:
        """From long intervals down, while they might pay, and then closing in on the best."""
        gap, events = self.parts[0].gap, self.known.events
        if self.settled:
            top = min(self.life, 8 * gap)
            grid = _round(top * 1.05 ** -np.arange(130))[::-1]
        else:
            grid = self.life / np.unique(np.geomspace(2, _MOST_SERVICES, 110).round())
        option = Option({}, lambda every: Rule(Practice.every(every, restarts, events)))
        tried: list[int] = []

        def attempt(at: int) -> None:
            every = float(grid[at])
            option.tried[every] = self._kept(Rule(Practice.every(every, restarts)), every)
            tried.append(at)

        for at, every in enumerate(grid):
            if tried and every > grid[tried[-1]] / 1.45:
                continue
            attempt(at)
            dear = self.prices.service / every > option.mean(option.best)
            if (dear and every < gap) or (every < min(gap, option.best) / 2):
                break
        while True:
            best = int(np.flatnonzero(grid == option.best)[0])
            sides = [max((x for x in tried if x < best), default=best)]
            sides += [min((x for x in tried if x > best), default=best)]
            if not (new := {(best + x) // 2 for x in sides}.difference(tried)):
                return option
            for at in sorted(new):
                attempt(at)

    def replaced(self, serviced: bool) -> Option:
        """At an age. Today's services go on only where the model cannot do without them."""
        practice = self.logged if serviced else None
        ages = _round(self.life * np.geomspace(1e-3, 1, 140))
        ages = ages[ages < self.life * 0.97]
        rates = self._pooled(lambda part: part.lives(ages, practice and self.mixed))
        tried = {float(age): rates[:, :, k] for k, age in enumerate(ages)}
        return Option(tried, lambda age: Rule(practice, age=age))

    def counted(self, serviced: bool) -> Option:
        practice = self.logged if serviced else None
        most = int(np.clip(self.known.events.failures.max(), 1, _MOST_FAILURES))
        counts = np.unique(np.geomspace(1, most, 40).round()).astype(int)
        life = 20 * self.life if self.settled else self.life
        rates = self._pooled(lambda part: part.counted(counts, life, practice and self.mixed))
        tried = {float(n): rates[:, :, k] for k, n in enumerate(counts)}
        rule = Rule(practice, age=np.inf if self.settled else life)
        return Option(tried, lambda n: replace(rule, failure=n))

"""The long-run cost per unit of time of any policy for one system, under each draw.

A policy's costs repeat over a window of ages. With C the discounted cost up to an age, the
equivalent rate is r·[C(a) + (C(b) − C(a)) / (1 − exp(−r·(b − a)))], or (C(b) − C(a)) / (b − a)
with no discount. The window is a whole life where systems are replaced. For a system that is kept
it lies beyond the age by which the failure rate settles or, if it never does, at the oldest age.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from bayesrel.future.practice import Practice
from bayesrel.future.tallies import BATCHES
from bayesrel.inference.draws import Draws
from bayesrel.plan import expected
from bayesrel.process import chance, paths
from bayesrel.process.backend import NUMPY
from bayesrel.process.likelihood import evenly, n_draws, readings, take_draws
from bayesrel.process.process import EFFECT
from bayesrel.process.state import State

_ROWS, _MOST_PATHS, _MOST_EVENTS, _MOST_STEPS = 200, 8000, 120_000, 3000
# The kinds of system that stand for a fleet with covariates.
_KINDS = 6
# Repairs that carry more of the virtual age over than this settle only at ages never seen.
_CARRIED = 0.85
_CELLS, _WINDOWS = 32, 8


@dataclass(frozen=True)
class Prices:
    """What things cost, and the discount rate per unit of age."""

    failure: float
    service: float
    new: float
    rate: float = 0.0

    def annuity(self, length: Any) -> np.ndarray:
        """∫ exp(−r·t) from 0 to `length`."""
        return length * special.exprel(-self.rate * length)


def carried(known: Draws) -> float:
    """The share of the virtual age that a repair may plausibly carry over; 1 under a trend."""
    process, p = known.process, known.thinned(_ROWS).p
    fixed = {name: known.model.fixed.get(name, np.nan) for name in process.accepted}
    if process.repair._ledger or not process.trend._straight(fixed):
        return 1.0
    if not process.imperfect:
        return 0.0
    if process.groups:
        # The group whose repairs carry the most decides.
        worst = np.min if process.hidden_renewals else np.max
        p = {**p, **{k: worst([p[x] for x in own], 0) for k, own in process.groups.names.items()}}
    degrees = process.degrees(NUMPY, p, known.history.known)
    shares = [
        sum(
            mixed * share * process.rule_of(index).transition(p, q)[0][0]
            for mixed, index in zip(mix.share, mix.degree, strict=True)
            for share, q in process.outcomes(degrees[:, [index]])
        )
        for mix in known.history.mixes.values()
    ]
    return max(float(np.quantile(each, 0.975)) for each in shares)


def settles(known: Draws) -> bool:
    """Whether the failure rate of a system that is kept for ever levels off."""
    return carried(known) < _CARRIED


def kinds(known: Draws) -> np.ndarray:
    """The features of a few systems in service, spread evenly over their speeds."""
    features, retired = known.history.features, known.events.retired
    features = features if retired.all() else features[~retired]
    middle = {name: np.median(values) for name, values in known.p.items()}
    speed: Any = sum(middle[x] * features[:, k] for k, x in enumerate(known.process.coefficients))
    if known.process.groups:
        # Group by group, and within each by speed.
        speed = speed + 1e3 * features[:, -1]
    if not np.ptp(speed):
        return features[:1]
    size = len(speed) if len(speed) <= 2 * _KINDS else _KINDS
    return features[np.argsort(speed)[((np.arange(size) + 0.5) * len(speed) / size).astype(int)]]


def ages_seen(known: Draws, features: np.ndarray) -> tuple[float, float]:
    """The log's oldest age and longest gap, on the clock of a system with these features."""
    process, history = known.process, known.history
    middle = {name: np.median(values) for name, values in known.p.items()}
    shift = process.log_speed(middle, history.features - features)
    faster = 1.0 if shift is None else np.exp(np.clip(shift, -50, 50))[history.system]
    since, _, time, _ = readings(NUMPY, process, middle, history)
    return float(np.max(time * faster)), float(np.max((time - since) * faster))


def _whole(length: Any, beat: float) -> np.ndarray:
    """Rounded up to whole beats, if there are any."""
    return np.ceil(length / beat - 1e-9) * beat if beat < np.inf else length


def _uncensored(state: State) -> State:
    """A plan takes the place of random censoring."""
    return replace(state, process=replace(state.process, causes=state.process.causes[:1]))


class NewSystems:
    """New systems under one model, on common random numbers.

    Every rate has the shape (draws, 2, ...), from two independent halves of the paths.
    """

    def __init__(
        self,
        known: Draws,
        features: np.ndarray,
        prices: Prices,
        life: float,
        share: float,
        seed: int,
    ) -> None:
        self.known, self.prices, self.kinds = known, prices, len(features)
        p, self.rng = known.present, np.random.default_rng(seed)
        rows = BATCHES if n_draws(p) == 1 else min(n_draws(p), max(20, round(share * _ROWS)))
        self.p = take_draws(p, evenly(n_draws(p), rows) if n_draws(p) > 1 else np.zeros(rows, int))
        self.rows, self.features, self.share = rows, features, share
        pilot = self._state(1)
        waits = (pilot.failure().wait(1.0), pilot.failure().wait(3.0) / 2)
        self.gap = float(min(np.median(np.maximum(*waits)), 20 * life))
        self.settling = np.log(0.02) / np.log(np.clip(carried(known), 0.27, _CARRIED))
        events = expected.typical_events(pilot, life, _MOST_STEPS)
        events = max(events, 25 * settles(known), 8)
        size = share * min(_MOST_PATHS, _MOST_EVENTS / events)
        self.state = self._state(max(1, int(size / (2 * rows * self.kinds))))
        self.seeds = chance.seeds(self.rng, self.state.shape)

    def _state(self, each: int) -> State:
        """Paths by draw, half, kind of system and then `each`, which share out the effect."""
        process, history, groups = (
            self.known.process,
            self.known.history,
            2 * self.rows * self.kinds,
        )
        z = special.ndtri((np.arange(each) + self.rng.random((groups, each))) / each).reshape(-1, 1)
        p = take_draws(self.p, np.arange(z.size) * self.rows // z.size)
        own = {EFFECT: p["spread"] * z} if process.latent else {}
        features = self.features[np.arange(z.size) // each % self.kinds, None]
        process = replace(process, durations=None)
        return (
            State.new(process, p, ("",), history.known, history.mixes).like(features, own).held(z)
        )

    def _grouped(self, values: np.ndarray) -> np.ndarray:
        """Paths' values, averaged within each draw, half and kind."""
        return values.reshape(2 * self.rows * self.kinds, -1, *values.shape[1:]).mean(1)

    def _fleet(self, rates: np.ndarray) -> np.ndarray:
        return rates.reshape(self.rows, 2, self.kinds, *rates.shape[1:]).mean(2)

    @np.errstate(all="ignore")
    def _by_age(
        self, ages: np.ndarray, practice: Practice | None, censored: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        """The discounted failures and actions up to each age: (groups, ages)."""
        state = self.state if censored else _uncensored(self.state)
        rate, groups = self.prices.rate, 2 * self.rows * self.kinds
        grid = np.union1d(ages, np.linspace(0, ages[-1], _CELLS + 1)[1:]) if rate else ages
        if rate:
            grid = np.union1d(grid, np.linspace(0, min(ages[-1], 6 / rate), _CELLS + 1)[1:])
        actions = np.zeros((groups, ages.size))

        def run(*given: Any, **options: Any) -> Iterator[paths.Step]:
            for step in (practice.run if practice else paths.run)(*given, **options):
                path, age = step.path[~step.failed], step.age[~step.failed]
                at = path * groups // state.draws, np.searchsorted(ages, age)
                np.add.at(actions, at, np.exp(-rate * age) * groups / state.draws)
                yield step

        if state.process.memoryless and not (practice or state.process.censored):
            failures = self._grouped(state.failure().cumulative(grid))
        else:
            failures = expected.by_age(state, self.seeds, grid, groups, _MOST_STEPS, run)[0]
        if rate:
            width = np.diff(grid, prepend=0)
            worth = np.exp(-rate * (grid - width)) * special.exprel(-rate * width)
            failures = np.cumsum(np.diff(failures, prepend=0) * worth, 1)
            failures = failures[:, np.searchsorted(grid, ages)]
        return np.where(np.isnan(failures), np.inf, failures), actions.cumsum(1)

    def lives(
        self, ages: np.ndarray, practice: Practice | None = None, censored: bool = False
    ) -> np.ndarray:
        """With a new system at each of these ages. The last axis is cost, failures, actions."""
        prices = self.prices
        failures, actions = self._by_age(ages * (1 - 1e-9), practice, censored)
        cost = prices.failure * failures + prices.service * actions
        cost += prices.new * np.exp(-prices.rate * ages)
        return self._fleet(np.stack([cost, failures, actions], -1) / prices.annuity(ages)[:, None])

    def for_ever(
        self, practice: Practice | None = None, censored: bool = False, beat: float = np.inf
    ) -> np.ndarray:
        """With no replacement. The window holds whole `beat`s, the interval of any services."""
        step = min(self.gap, beat)
        ages = step * np.array([self.settling, max(14, self.settling)])
        if practice and any(waits.size > 1 for waits, _ in practice.laws) and beat < np.inf:
            # Irregular services take several of their own intervals to average out.
            ages = np.maximum(ages, [2 * beat, 4 * beat])
        start, width = _whole(ages, beat)
        return self._repeated(np.array([start]), width, practice, censored)

    def kept(
        self, age: float, practice: Practice | None, censored: bool, beat: float
    ) -> np.ndarray:
        """With no replacement, and no ageing beyond `age`.

        The windows centre on that age, so that a trend favours no interval. They overlap, so
        that it hardly matters where in its cycle of services a system then stands.
        """
        width = min(float(_whole(age / 8, beat)), age)
        starts = age - width * (np.arange(_WINDOWS, 0, -1) - 0.5) / _WINDOWS
        return self._repeated(starts, width, practice, censored)

    @np.errstate(all="ignore")
    def _repeated(
        self, starts: np.ndarray, width: float, practice: Practice | None, censored: bool
    ) -> np.ndarray:
        """If the costs of a window go on for good; the mean over these windows."""
        prices, ages = self.prices, np.append(starts, starts + width) * (1 + 1e-9)
        both = np.stack(self._by_age(ages, practice, censored), -1)
        before, after = (each.mean(1) for each in np.split(both, 2, 1))
        rates = prices.rate * before + (after - before) / prices.annuity(width)
        rates = np.where(np.isnan(rates), np.inf, rates)
        cost = prices.failure * rates[:, 0] + prices.service * rates[:, 1]
        return self._fleet(np.column_stack([cost, rates]))

    @np.errstate(all="ignore")
    def counted(self, counts: np.ndarray, life: float, practice: Practice | None) -> np.ndarray:
        """With a new system at each of these failures, or at the age `life` if that is sooner."""
        # A count ends its path early, and its length is noisy, so it gets paths of its own.
        size = self.share * min(2 * _MOST_PATHS, 4 * _MOST_EVENTS / counts[-1])
        state = _uncensored(self._state(max(4, int(size / (2 * self.rows * self.kinds)))))
        prices, seeds = self.prices, chance.seeds(self.rng, state.shape)
        sums, number = np.zeros((state.draws, 2)), np.zeros(state.draws, int)
        ends, totals = np.full((state.draws, counts.size), life), np.zeros((*state.shape, 2))
        totals = totals.repeat(counts.size, 1)
        options: Any = {"until": life * (1 - 1e-9), "failures": counts[-1]}
        for step in (practice.run if practice else paths.run)(state, seeds, **options):
            sums[step.path, 1 - step.failed] += np.exp(-prices.rate * step.age)
            number[step.path] += step.failed
            at = np.searchsorted(counts, number[step.path])
            hit = step.failed & (counts[at] == number[step.path])
            ends[step.path[hit], at[hit]] = step.age[hit]
            totals[step.path[hit], at[hit]] = sums[step.path[hit]]
        totals = np.where((number[:, None] < counts)[..., None], sums[:, None], totals)
        cost = totals @ [prices.failure, prices.service] + prices.new * np.exp(-prices.rate * ends)
        cycle = self._grouped(np.concatenate([cost[..., None], totals], -1))
        length = self._grouped(prices.annuity(ends))[..., None]
        # A ratio of means over a few paths is too high, by the variance of its parts.
        each = state.draws // len(cycle)
        spread = self._grouped(prices.annuity(ends) ** 2)[..., None] - length**2
        joint = self._grouped(cost * prices.annuity(ends))[..., None] - cycle[..., :1] * length
        rates = cycle / length
        rates[..., :1] -= (rates[..., :1] * spread - joint) / length**2 / max(each - 1, 1)
        return self._fleet(rates)

"""Failures and costs over a horizon: exact for Poisson models, otherwise simulated."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from bayesrel.common.arguments import Seed, positive
from bayesrel.common.memory import affordable
from bayesrel.common.progress import Progress
from bayesrel.common.rows import numbered
from bayesrel.errors import ModelError, PredictionWarning, warn
from bayesrel.future import streaming
from bayesrel.future.costs import Costs
from bayesrel.future.doubts import doubts
from bayesrel.future.forecast import Forecast
from bayesrel.future.outlook import (
    MOST_EVENTS,
    NO_EFFECT,
    Outlook,
    explosion_warnings,
    fleet,
    future_count,
    futures,
)
from bayesrel.future.practice import Practice, carried_on
from bayesrel.future.repeated import Repeated
from bayesrel.future.tallies import Law, PoissonMixture, Sampled, Tally, blended
from bayesrel.inference.draws import Belief, Draws, New, leading, pooled
from bayesrel.process import chance
from bayesrel.process.backend import NUMPY
from bayesrel.process.hazard import Hazard
from bayesrel.process.likelihood import evenly
from bayesrel.process.state import State

# A Poisson model needs no simulation, so it is taken to explode only beyond this mean.
_MOST_EXPECTED = 1e9
# Futures are streamed for so many systems or more, past so many futures times systems.
_LEAST_STREAMED, _MOST_HELD = 200, 2_000_000


def _poisson(outlook: Outlook, n: int, rng: np.random.Generator) -> PoissonMixture:
    state = outlook.state
    mean = np.broadcast_to(state.failure().cumulative(outlook.span), state.shape)
    exploded = mean > _MOST_EXPECTED
    outlook.refuse_explosion(exploded, _MOST_EXPECTED)
    rows = slice(None) if n == len(mean) else np.arange(n) * len(mean) // n
    if not exploded.any():
        return PoissonMixture(mean, rng.poisson(mean[rows]).astype(float))
    counts = np.where(exploded[rows], np.inf, rng.poisson(np.where(exploded, 0, mean)[rows]))
    return PoissonMixture(np.where(exploded, np.inf, mean), counts)


def _simulated(outlook: Outlook, progress: Progress) -> tuple[np.ndarray, np.ndarray]:
    """The failures and the preventive actions, planned or random, on every path."""
    advance = progress.stage("Forecasting")
    failures, actions = np.zeros((2, *outlook.state.shape))
    exploded = np.zeros(outlook.state.shape, bool)
    for rows, part in outlook.parts():
        failed, events = np.zeros((2, part.seeds.size))
        lost = np.zeros(part.seeds.size, bool)
        for done, step in enumerate(part.run(lost), 1):
            failed[step.path] += step.failed
            events[step.path] = done
        failures[rows], actions[rows], exploded[rows] = (
            x.reshape(part.state.shape) for x in (failed, events - failed, lost)
        )
        if lost.any():
            outlook.refuse_explosion(exploded)
        advance(rows.size / len(failures))
    failures[exploded] = np.inf
    return failures, actions


def _spared_hazard(outlook: Outlook) -> np.ndarray:
    """The hazard that each path meets within the horizon if it never fails."""
    total = np.zeros(outlook.seeds.size)

    def add(path: np.ndarray, failure: Hazard, end: np.ndarray) -> None:
        total[path] += failure.cumulative(end - failure.age)

    for _ in outlook.run(np.zeros(total.size, bool), observer=add, spared=True):
        pass
    return total.reshape(outlook.state.shape)


def _survival(outlook: Outlook, law: Tally) -> np.ndarray:
    """P(no failure) in each draw: by formula, unless random censorings come in between."""
    if isinstance(law, PoissonMixture):
        return NUMPY.exp(-law.mean)
    if outlook.state.process.censored:
        return law.values == 0
    hazard = np.empty(outlook.state.shape)
    for rows, part in outlook.parts():
        plain = not (outlook.planned.any() or outlook.practice)
        hazard[rows] = part.state.failure().cumulative(part.span) if plain else _spared_hazard(part)
    return np.exp(-hazard)


def _tallied(
    outlook: Outlook, n: int, exact: bool, rng: np.random.Generator
) -> tuple[Tally, np.ndarray, np.ndarray]:
    """One model's failures, its preventive actions and its chances of no failure."""
    law: Tally
    if exact:
        law, actions = _poisson(outlook, n, rng), outlook.planned[None]
    else:
        with Progress(None) as progress:
            failures, actions = _simulated(outlook, progress)
        law = Sampled(failures)
    return law, actions, _survival(outlook, law)


@dataclass(frozen=True)
class _Question:
    """What is asked of every model."""

    belief: Belief
    horizon: float
    usage: Any
    pm: Any
    new: New
    added: New
    logged: Costs | None
    each: float
    planned: float

    def is_exact(self, known: Draws) -> bool:
        by_chance = known.process.censored or isinstance(self.pm, Practice)
        return known.process.memoryless and not (by_chance and self.planned)

    @property
    def exact(self) -> bool:
        return all(self.is_exact(known) for _, known in self.belief.parts)

    @property
    def counted(self) -> bool:
        """Whether any cost is a function of the number of failures."""
        return self.logged is None and (self.exact or not self.planned)

    def outlook(self, known: Draws, start: State, size: int, rng: np.random.Generator) -> Outlook:
        state = fleet(known, start, size, self.new, self.added, rng)
        return Outlook.of(state, self.horizon, self.usage, self.pm, rng)

    def cost(
        self, law: Tally, actions: np.ndarray, outlook: Outlook, rng: np.random.Generator
    ) -> Tally | None:
        if self.logged is not None:
            of_fleet = outlook.state.systems, outlook.span.mean(), self.belief.sampled
            return Sampled(
                self.logged.budget(law.sample(), *of_fleet, rng) + self.planned * actions
            )
        if isinstance(law, PoissonMixture):
            actions = outlook.planned
        return law.scaled(self.each, self.planned * actions) if self.each else None


# The failures, the cost, the chances of no failure as `Forecast` takes them, and an outlook.
type _Found = tuple[Law, Law | None, np.ndarray, np.ndarray | None, Outlook]


def _held(asked: _Question, draws: int | None, rng: np.random.Generator) -> _Found:
    """With all the futures at once."""
    belief, tallies = asked.belief, []
    for share, known in belief.parts:
        if known.defers and draws is not None and asked.new is None:
            known = known.some(evenly(known.rows, future_count(1, 1, draws, share)), rng)
        start, process = known.state(asked.new, rng), known.process
        n, exact = futures(start, draws, share), asked.is_exact(known)
        # Only drift and new systems' effects gain from using a Poisson model's draw again.
        unseen = asked.new is not None or asked.added is not None
        fresh = process.drift or (process.effects and unseen)
        outlook = asked.outlook(known, start, n if fresh or not exact else min(n, start.draws), rng)
        tallies.append(_tallied(outlook, n, exact, rng))
    laws, actions, survival = zip(*tallies, strict=True)
    law = blended(belief, laws)
    cost = asked.cost(law, pooled(belief, actions, len(law.sample())), outlook, rng)
    return law, cost, pooled(belief, survival), None, outlook


def _repeated(
    asked: _Question, size: int, like: Outlook, rng: np.random.Generator
) -> _Found | None:
    """For a few kinds of Poisson systems with nothing of their own; otherwise None."""
    parts, retired = asked.belief.parts, asked.belief.events.retired
    own = any(x.process.effects or x.process.drift or x.history.stints for _, x in parts)
    if own or asked.new is not None or asked.added is not None:
        return None
    features = np.hstack([known.history.features[~retired] for _, known in parts])
    kind = numbered([like.state.age, like.span, *features.T])
    first, means = np.unique(kind, return_index=True)[1], []
    if size * first.size > 2 * _MOST_HELD:
        return None
    for _, known in parts:
        rows = evenly(known.rows, size)
        runs = np.array_split(rows, min(rows.size, 1 + rows.size * features.size // _MOST_HELD))
        states = (known.some(run, rng).state(None, rng).take(systems=first) for run in runs)
        each = [np.broadcast_to(x.failure().cumulative(like.span[first]), x.shape) for x in states]
        means.append(np.vstack(each))
    if not (mean := pooled(asked.belief, means)).max() <= _MOST_EXPECTED:
        return None
    law = Repeated.of(mean, kind, size, rng)
    return law, None, np.exp(-mean).mean(0)[None, kind], np.exp(-law.fleet.mean), like


def _large(asked: _Question, size: int, whole: bool, rng: np.random.Generator) -> _Found:
    """With so many futures, which are never all held. If `whole`, each can be made again."""
    first = leading(asked.belief).some(np.zeros(1, int), rng)
    like = replace(asked.outlook(first, first.state(asked.new, rng), 1, rng), among=size)
    found = not whole and asked.exact and asked.counted and _repeated(asked, size, like, rng)
    law, cost, spared, all_spared, _ = found or _streamed(asked, size, like, rng)
    if asked.counted and asked.each:
        cost = law.scaled(asked.each, asked.planned * like.planned)
    return law, cost, spared, all_spared, like


def _block(
    asked: _Question, like: Outlook, key: int, blocks: list[tuple[Draws, np.ndarray]], k: int
) -> streaming.Block:
    """The futures of the k-th of these runs of a model's draws."""
    (known, rows), rng = blocks[k], np.random.default_rng([key, k])
    with Progress(False):
        some = known.some(np.unique(rows), rng)
        state = fleet(some, some.state(asked.new, rng), rows.size, asked.new, asked.added, rng)
        outlook = replace(like, state=state, seeds=chance.seeds(rng, state.shape))
        law, actions, survival = _tallied(outlook, rows.size, asked.is_exact(known), rng)
    law = law if asked.exact else Sampled(law.sample())
    cost = None if asked.counted else asked.cost(law, actions, outlook, rng)
    return streaming.Block(law, survival, cost)


def _streamed(asked: _Question, size: int, like: Outlook, rng: np.random.Generator) -> _Found:
    """A block of futures at a time, each with an outlook `like` this one."""
    systems, key = len(like.state.systems), int(rng.integers(2**63))
    parts, step = asked.belief.parts, max(1, streaming.BLOCK // systems)
    counts = np.diff(np.rint(np.cumsum([share for share, _ in parts]) * size), prepend=0).astype(
        int
    )
    # The models are dealt in evenly, so that any run of futures is a fair sample of the mixture.
    spot = np.concatenate([(np.arange(n) + 0.5) / max(n, 1) for n in counts])
    ranks = np.split(np.argsort(np.argsort(spot, kind="stable")), counts.cumsum()[:-1])
    blocks, places = [], []
    for (_, known), n, rank in zip(parts, counts, ranks, strict=True):
        for at in range(0, n, step):
            blocks.append((known, np.arange(at, min(at + step, n)) * known.rows // n))
            places.append(rank[at : at + step])
    lost = 0

    def watch(block: streaming.Block) -> None:
        nonlocal lost
        if (exploded := np.isinf(block.failures.sample())).any():
            like.refuse_explosion(
                exploded[exploded.any(1)], _MOST_EXPECTED if asked.exact else MOST_EVENTS, lost
            )
            lost += int(exploded.any(1).sum())

    law, cost, spared, all_spared = streaming.summed(
        streaming.Futures(partial(_block, asked, like, key, blocks), places), systems, watch
    )
    return law, cost, spared[None], all_spared, like


def fleet_size(belief: Belief, new: New, added: New) -> int:
    """The number of systems that a forecast is for."""
    more = sum(len(leading(belief).described(x)[0]) for x in (new, added) if x is not None)
    return more + int((~belief.events.retired).sum()) * (new is None)


def can_hold(systems: int, futures: int) -> bool:
    return systems < _LEAST_STREAMED or futures * systems <= _MOST_HELD


def forecast(
    belief: Belief,
    horizon: float,
    usage: Any = 1.0,
    pm: Any = None,
    new: New = None,
    added: New = None,
    cost_failure: Any = None,
    cost_planned: float | None = None,
    draws: int | None = None,
    seed: Seed = 0,
    hold: bool | None = None,
) -> Forecast:
    """See `Result.forecast`. `hold` says whether to keep every future, or to stream them."""
    if cost_failure is None and cost_planned is not None:
        raise ModelError("cost_planned needs cost_failure too: a number, or a column's name.")
    logged = Costs(belief.events, cost_failure) if isinstance(cost_failure, str) else None
    each = 0.0
    if logged is None and cost_failure is not None:
        each = positive("cost_failure", cost_failure)
    planned = 0.0 if cost_planned is None else positive("cost_planned", cost_planned, zero=True)

    rng, pm, known = np.random.default_rng(seed), carried_on(belief, pm), leading(belief)
    asked = _Question(belief, horizon, usage, pm, new, added, logged, each, planned)
    systems = fleet_size(belief, new, added)
    size = future_count(known.rows, max(systems, 1), draws, 1.0)
    if can_hold(systems, size) if hold is None else hold:
        law, cost, spared, all_spared, outlook = _held(asked, draws, rng)
    else:
        size = affordable("draws", size, 20 + systems / 200)
        law, cost, spared, all_spared, outlook = _large(asked, size, hold is False, rng)

    notes: tuple[str, ...] = ()
    if all(known.process.memoryless for _, known in belief.parts) and outlook.planned.any():
        notes = (NO_EFFECT,)
    elif np.isscalar(pm) and not outlook.planned.any():
        notes = (
            "No action falls within the horizon: the pm interval counts from now, not from the "
            "last action. To carry on a schedule, list each system's times: pm={system: [...]}.",
        )
    for note in notes:
        warn(note, PredictionWarning)
    notes += explosion_warnings(np.isinf(law.total().means())) + doubts(belief, outlook)
    names, unit = outlook.state.systems, belief.events.time_unit
    said = logged.sentences if logged else []
    return Forecast(law, names, spared, cost, outlook.horizon, unit, notes, said, all_spared)

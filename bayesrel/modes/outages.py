"""The coming repairs of every mode, in the order in which each system meets them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from bayesrel.common.memory import affordable
from bayesrel.errors import ModelError
from bayesrel.future.outlook import Outlook, fleet
from bayesrel.future.practice import carried_on
from bayesrel.future.tallies import Sampled
from bayesrel.inference.draws import Belief
from bayesrel.modes import forecasts
from bayesrel.modes.answers import gathered
from bayesrel.modes.results import ByMode
from bayesrel.process.paths import Step
from bayesrel.results.result import belief

_PATHS = 100_000


@dataclass(frozen=True)
class Replay(Outlook):
    """An outlook whose events have been simulated already: `rows` holds the fields of `Step`."""

    rows: pd.DataFrame = field(default_factory=pd.DataFrame)
    lost: Any = False

    def parts(self, scouting: bool = True) -> Iterator[tuple[np.ndarray, Outlook]]:
        yield np.arange(self.state.draws), self

    def run(self, exploded: np.ndarray, timed: bool = False, **options: Any) -> Iterator[Step]:
        exploded |= self.lost
        rows = self.rows.sort_values("age", kind="stable")
        for _, each in rows.groupby(rows.groupby("path").cumcount()):
            yield Step(**{name: each[name].to_numpy() for name in each})


def _alone(
    known: Belief, size: int, ahead: dict[str, Any], pm: Any, rng: np.random.Generator
) -> tuple[Outlook, pd.DataFrame, np.ndarray]:
    """One mode's events in so many futures, and the paths that exploded."""
    ends = np.rint(np.cumsum([0, *(weight for weight, _ in known.parts)]) * size).astype(int)
    new, added, steps, losses = ahead["new"], ahead["added"], [], []
    for (_, draws), first, last in zip(known.parts, ends[:-1], ends[1:], strict=True):
        if last > first:
            state = fleet(draws, draws.state(new, rng), last - first, new, added, rng)
            outlook = Outlook.of(
                state, ahead["horizon"], ahead["usage"], carried_on(known, pm), rng
            )
            losses.append(lost := np.zeros(outlook.seeds.size, bool))
            offset = first * len(state.systems)
            steps += [vars(x) | {"path": x.path + offset} for x in outlook.run(lost, timed=True)]
            outlook.refuse_explosion(lost.reshape(state.shape))
    none = np.zeros(0, int)
    rows = {
        name: np.concatenate([none, *(x[name] for x in steps)]) for name in Step.__annotations__
    }
    return outlook, pd.DataFrame(rows), np.concatenate(losses)


def replay(
    result: ByMode, pm: Any, draws: int | None, rng: np.random.Generator, **ahead: Any
) -> Replay:
    """For the `horizon`, `usage`, `new` and `added` of a forecast."""
    split, names = result._split, list(result.modes)
    own = forecasts.schedules(pm, names, result.events)
    size = np.clip(_PATHS // result.events.n_systems, 1000, 4000) if draws is None else draws
    size = affordable("draws", size, 8 * result.events.n_systems, 2)
    # An action that serves every mode takes its time once, under the first.
    common, named = forecasts.actions(pm, split) if own is None else (0, np.ones(len(names)))
    counted = np.append(1.0, (named / np.maximum(named + common, 1))[1:])

    def alone(name: str) -> tuple[Outlook, pd.DataFrame, np.ndarray]:
        plan = own[name] if own else pm
        outlook, rows, lost = _alone(belief(result.modes[name]), size, ahead, plan, rng)
        rows = rows[(rows["cause"] == 0) | (rng.random(len(rows)) < counted[names.index(name)])]
        if rows["duration"].isna().any():
            raise ModelError(
                "The log has no duration for its preventive actions. State one in the model, as "
                "fixed={'duration_scale_pm': ...} or as a prior."
            )
        return outlook, rows, lost

    outlooks, tables, losses = zip(*gathered(names, alone)[0].values(), strict=True)
    first, systems = outlooks[0], len(outlooks[0].usage)
    counts = [np.bincount(x["path"] // systems, x["cause"] == 0, size) for x in tables]
    laws = [Sampled(x[:, None]) for x in counts]
    orders, moved = forecasts.pairing(result.modes, result.events, laws, rng)[0], []
    for rows, order in zip(tables, orders, strict=True):
        future, system = np.divmod(rows["path"].to_numpy(), systems)
        moved.append(rows.assign(path=order.argsort()[future] * systems + system))
    lost = np.any([x.reshape(size, -1)[k] for x, k in zip(losses, orders, strict=True)], 0)
    state, seeds = first.state.take(np.zeros(size, int)), np.zeros(lost.shape, np.uint64)
    fields = state, first.horizon, first.usage, first.times, seeds
    return Replay(*fields, rows=pd.concat(moved, ignore_index=True), lost=lost.ravel())

"""A fleet, a horizon and a maintenance schedule: what forecasts and plans simulate."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesrel.common.arguments import positive, whole_number
from bayesrel.common.memory import affordable
from bayesrel.common.text import listing, plain
from bayesrel.errors import ModelError, PredictionWarning, warn
from bayesrel.future.practice import Practice
from bayesrel.inference.draws import Draws, New
from bayesrel.process import chance, paths
from bayesrel.process.state import State

# A simulated system with more events than this within the horizon has exploded.
MOST_EVENTS = 10_000
# While fewer futures than this explode, a 95% interval is still finite.
_TOLERATED = 0.025
# Paths simulated at once: enough to hide Python's overhead, few enough to stay in the cache.
_CHUNK = 32_000
# The numbers that a path takes at the least.
_PER_PATH = 8

NO_EFFECT = (
    "Preventive actions cannot change the failures of a Poisson model. To learn what they do, "
    "fit a model with imperfect repair, such as GeneralRenewal."
)


def _by_system(name: str, values: Any, state: State) -> dict[str, Any] | None:
    """An argument's value for each system that it names; None where it has no labels."""
    if isinstance(values, xr.DataArray) and values.dims == ("system",):
        values = values.to_series()
    if not isinstance(values, Mapping | pd.Series):
        return None
    labelled, systems = {str(system): value for system, value in values.items()}, state.systems
    if strangers := sorted(set(labelled).difference(systems, state.retired)):
        raise ModelError(
            f"{name} names an unknown system: {listing(strangers)}. "
            f"The systems are {listing(systems)}."
        )
    return labelled


def _rates(usage: Any, state: State) -> np.ndarray:
    systems = state.systems
    if (labelled := _by_system("usage", usage, state)) is not None:
        if missing := [name for name in systems if name not in labelled]:
            raise ModelError(f"usage has no rate for system {listing(missing)}. Give one, or 0.")
        usage = [labelled[name] for name in systems]
    if np.ndim(usage) == 0:
        return np.full(len(systems), positive("usage", usage, zero=True))
    if np.shape(usage) != (len(systems),):
        each = f"each system{' in service' * bool(state.retired)} ({len(systems)})"
        raise ModelError(f"Give usage as one rate, or one for {each}.")
    pairs = zip(systems, usage, strict=True)
    return np.array([positive(f"The usage of {plain(s)}", x, zero=True) for s, x in pairs])


def _times(pm: Any, horizon: float) -> np.ndarray:
    """One system's planned times. An action at the very end of the horizon falls outside it."""
    if pm is None:
        return np.zeros(0)
    if np.ndim(pm):
        times = np.sort([positive("A time in pm", time, zero=True) for time in pm])
    else:
        interval = positive("pm", pm)
        times = interval * np.arange(1, min(horizon / interval, MOST_EVENTS) + 1)
    if (times := times[times < horizon * (1 - 1e-9)]).size > MOST_EVENTS // 2:
        raise ModelError(f"pm plans over {MOST_EVENTS // 2:,} actions for one system. Plan fewer.")
    return times


def fleet(
    known: Draws, start: State, draws: int, new: New, added: New, rng: np.random.Generator
) -> State:
    """`start`, which is `known.state(new)`, in so many equal draws and with `added` systems."""
    if new is not None and added is not None:
        raise ModelError("Give new= for new systems alone, or added= to join the fleet; not both.")
    state = start.resample(draws, rng)
    if new is None and added is None:
        return state
    others = state.others(*known.described(added if new is None else new), rng)
    if new is None and (twice := sorted(set(state.systems).intersection(others.systems))):
        raise ModelError(
            f"An added system has the name of a logged one: {listing(twice)}. "
            "Give added= as a DataFrame whose index holds other names."
        )
    return state.joined(others) if new is None else others


def replacements(known: Draws, state: State, rng: np.random.Generator) -> State:
    """A new system in the place of each that is in service, under the same conditions."""
    if not state.settled:
        raise ModelError(
            "Replacements cannot be planned across a change that is still to come. Assume the "
            "new values from now on, without after=."
        )
    return state.others(state.systems, known.history.features[~known.events.retired], rng)


def futures(start: State, draws: int | None, share: float) -> int:
    """A model's share of the futures, when all of them are held."""
    if draws is not None:
        affordable("draws", draws, _PER_PATH * len(start.systems), 2)
    return future_count(start.draws, len(start.systems), draws, share)


def future_count(rows: int, systems: int, draws: int | None, share: float) -> int:
    """A model's share of the futures: by default every draw equally often, 4,000 times or more."""
    if draws is not None:
        return max(2, round(share * whole_number("draws", draws, 2)))
    wanted = int(np.clip(400_000 // systems, 4000, 40_000))
    return max(40, round(share * rows * max(1, round(wanted / rows))))


@dataclass(frozen=True)
class Outlook:
    """Systems about to run for `horizon`, each at its own usage rate and on its own schedule."""

    state: State
    horizon: float
    usage: np.ndarray
    times: np.ndarray  # systems × planned actions on the horizon's clock, padded with inf
    seeds: np.ndarray  # draws × systems
    practice: Practice | None = None  # actions that fall due by age, in place of `times`
    among: int = 0  # how many futures there are, where these are only some

    @classmethod
    def of(
        cls, state: State, horizon: float, usage: Any, pm: Any, rng: np.random.Generator
    ) -> Outlook:
        """From a user's arguments, checked."""
        rates, seeds = _rates(usage, state), chance.seeds(rng, state.shape)
        return cls(state, positive("horizon", horizon), rates, np.zeros(0), seeds).planning(pm)

    def planning(self, pm: Any) -> Outlook:
        """The same fleet and random numbers under another schedule."""
        if isinstance(pm, Practice):
            return replace(self.planning(None), practice=pm)
        systems = self.state.systems
        labelled = _by_system("pm", pm, self.state)
        each = [pm] if labelled is None else [labelled.get(name) for name in systems]
        rows = [_times(own, self.horizon) for own in each]
        times = np.full((len(rows), max(map(len, rows)) + 1), np.inf)
        for row, own in zip(times, rows, strict=True):
            row[: own.size] = own
        times = np.broadcast_to(times, (len(systems), times.shape[1]))
        return replace(self, times=times, practice=None)

    @property
    def span(self) -> np.ndarray:
        """The age that each system gains."""
        return self.usage * self.horizon

    @property
    def planned(self) -> np.ndarray:
        """The number of planned actions for each system."""
        return np.isfinite(self.times).sum(1)

    def parts(self, scouting: bool = True) -> Iterator[tuple[np.ndarray, Outlook]]:
        """The draws in groups, each with its own outlook.

        A group runs as long as its busiest path, so draws of a like pace go together. The
        busiest come first and, when `scouting`, just enough of them to show an explosion.
        """
        state = self.state
        size = max(1, _CHUNK // len(state.systems))
        some = slice(None, None, -(-len(state.systems) // 4))
        pace = state.take(systems=some).failure().cumulative(self.span[some]).max(1)
        order = np.argsort(-pace, kind="stable")
        first = min(size, int(_TOLERATED * state.draws) + 1) if scouting else size
        for rows in np.split(order, range(first, state.draws, size)):
            yield rows, replace(self, state=state.take(rows), seeds=self.seeds[rows])

    def run(
        self, exploded: np.ndarray, timed: bool = False, **options: Any
    ) -> Iterator[paths.Step]:
        """Every event within the horizon, `timed` with its duration. Explosions are flagged."""
        state = self.state
        if not timed:
            state = replace(state, process=replace(state.process, durations=None))

        def schedule(path: np.ndarray, done: np.ndarray) -> np.ndarray:
            system = path % len(state.systems)
            time = self.times[system, done]
            return np.where(time < np.inf, state.age[system] + self.usage[system] * time, np.inf)

        options |= {"limit": MOST_EVENTS, "exploded": exploded}
        if self.practice:
            # As with planned times, an action at the very end falls outside.
            until = state.age + self.span * (1 - 1e-9)
            return self.practice.run(state, self.seeds, until=until, **options)
        planned = schedule if self.times.shape[1] > 1 else None
        return paths.run(
            state, self.seeds, until=state.age + self.span, schedule=planned, **options
        )

    def refuse_explosion(
        self, exploded: np.ndarray, most: float = MOST_EVENTS, earlier: int = 0
    ) -> None:
        """Stop where too many futures explode, `earlier` ones too, for the rest to be of use."""
        if (earlier + exploded.any(1).sum()) / max(len(exploded), self.among) >= _TOLERATED:
            what = f"is on course for more than {most:,.0f} events within the horizon"
            raise paths.explosion(self.state, int(exploded.argmax()), what)


def explosion_warnings(exploded: np.ndarray) -> tuple[str, ...]:
    """Warn of the few futures that exploded, and give the warning's text."""
    if not (count := int(exploded.any(1).sum())):
        return ()
    text = (
        f"The process explodes in {count} of {len(exploded):,} futures, which count as endless "
        "failures. Quantiles and probabilities hold, but means do not. Shorten the horizon, or "
        "rule such parameters out with a prior."
    )
    warn(text, PredictionWarning)
    return (text,)

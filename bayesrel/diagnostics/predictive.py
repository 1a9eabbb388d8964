"""Posterior predictive checks: the log beside logs that the fitted model would have made."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayesrel.common.arguments import Seed, check_probability
from bayesrel.common.axes import BLUE, ORANGE, axes, with_unit
from bayesrel.common.display import Block, Displayed
from bayesrel.common.memory import affordable
from bayesrel.common.text import number
from bayesrel.data import inspections, windows
from bayesrel.data.events import COUNT, END, FAILURE, PM, Events
from bayesrel.data.validate import count_opens
from bayesrel.errors import DataError, PredictionWarning, warn
from bayesrel.process import paths, scatter
from bayesrel.process.rounding import Grid
from bayesrel.process.state import State
from bayesrel.results.result import Result, belief, main

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_EVENTS = 1_000_000  # simulated at one time
# For each statistic, what it means to lie below and above the replicates.
_MISFITS = {
    "failures": ("fewer failures", "more failures"),
    "exposure": ("its failures in less time", "its failures over more time"),
    "lateness": ("more of its failures early", "more of its failures late"),
    "irregularity": ("more regular gaps", "more irregular gaps"),
    "longest_gap": ("a shorter longest gap", "a longer spell without failure"),
    "dispersion": ("systems that are more alike", "systems that differ more"),
    "never_failed": ("fewer systems that never failed", "more systems that never failed"),
}


@dataclass(frozen=True)
class _Log:
    """Failures sorted by system and age, and each system's end."""

    system: np.ndarray
    age: np.ndarray
    end: np.ndarray


class PredictiveCheck(Displayed):
    """Statistics of the log, beside those of logs simulated from the fit.

    Attributes
    ----------
    table : DataFrame
        The `observed` value, the replicates' `median`, `lower` and `upper`, and a two-sided
        `p_value`. A statistic that the watch fixes, or the log cannot give, is left out.

        - `failures`, `exposure`: the totals.
        - `lateness`: the mean position of the failures in their system's watch, from 0 to 1.
        - `irregularity`: the mean of |x − y| / (x + y) over neighbouring gaps x and y.
        - `longest_gap`: the longest time without a failure.
        - `dispersion`: Pearson's χ² per system, for failures in proportion to exposure.
        - `never_failed`: the number of systems without a failure.
    sentences : list of str
    """

    def __init__(
        self, table: pd.DataFrame, curves: pd.DataFrame, prob: float, unit: str | None
    ) -> None:
        self.table, self._curves, self._prob, self._unit = table, curves, prob, unit
        self.sentences = [
            f"The log has {_MISFITS[str(name)][int(row['observed'] > row['median'])]} than the "
            f"model would give: {name} is {number(row['observed'])}, against "
            f"{number(row['lower'])} to {number(row['upper'])}."
            for name, row in table[table["p_value"] < 1 - prob].iterrows()
        ] or ["The log looks like those that the model produces, on every statistic checked."]

    def plot(self, ax: Axes | None = None) -> Axes:
        """The failures logged up to each age, over all systems, with the replicates' band."""
        ax, curves = axes(ax), self._curves
        label = f"{100 * self._prob:g}% of simulated logs"
        ax.fill_between(
            curves.index, curves["lower"], curves["upper"], color=BLUE, alpha=0.2, lw=0, label=label
        )
        ax.plot(curves["median"], color=BLUE, linewidth=1, label="Their median")
        ax.plot(curves["observed"], color=ORANGE, drawstyle="steps-post", label="Observed")
        ax.set(xlabel=with_unit("Age", self._unit), ylabel="Failures so far, all systems")
        ax.legend(frameon=False, loc="upper left")
        return ax

    def _blocks(self) -> list[Block]:
        heading = f"Predictive check, with {100 * self._prob:g}% intervals of simulated logs"
        return [heading, self.table, *self.sentences]


def _schedule(events: Events, systems: np.ndarray) -> paths.Schedule:
    """The logged preventive actions of these systems, as plans."""
    rows = np.isin(events.kind, (PM, END))
    ages = np.where(events.kind == PM, events.time, np.inf)[rows]
    first = np.searchsorted(events.system_index[rows], systems)
    return lambda path, done: ages[first[path % systems.size] + done]


def _limits(
    events: Events, peers: np.ndarray, systems: np.ndarray, draws: int, rng: np.random.Generator
) -> np.ndarray:
    """Time limits that these systems' failures hid, from the Kaplan-Meier law of their peers'."""
    ended = events.failure_truncated[peers]
    order = np.lexsort((~ended, events.end[peers]))
    ages, survives = events.end[peers][order], 1 - ~ended[order] / np.arange(order.size, 0, -1)
    survival = np.append(1.0, np.cumprod(survives))
    reached = survival[np.searchsorted(ages, events.end[systems])]
    level = reached * rng.random((draws, systems.size))
    return np.append(ages, np.inf)[np.searchsorted(-survival[1:], -level)]


def _watch(result: Result, draws: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """The failure at which each watch stops (0 for none), and the age: (draws, systems)."""
    events = result.events
    ended, failures = events.failure_truncated, events.failures
    until = np.tile(np.where(ended, np.inf, events.end), (draws, 1))
    if not (1 < ended.sum() < ended.size and np.array_equal(ended, failures == failures.max())):
        return np.where(ended, failures, 0), until
    # Several reached one number of failures, and they alone stopped at a failure. So this is a
    # life test, where each system runs to that number or to a time limit, whichever is first.
    group = np.unique(main(result).history.features, axis=0, return_inverse=True)[1].ravel()
    until[:, ended] = _limits(events, np.arange(ended.size), np.flatnonzero(ended), draws, rng)
    for each in np.intersect1d(group[ended], group[~ended]):
        peers = np.flatnonzero(group == each)
        until[:, peers[ended[peers]]] = _limits(events, peers, peers[ended[peers]], draws, rng)
    return np.full(ended.size, failures.max()), until


def _rounded(log: _Log, start: np.ndarray, stop: np.ndarray, grid: Grid) -> _Log:
    """A replicate as it would have been written down, up to the failure that stops each watch."""
    origin = start[log.system]
    age = origin + grid.resolution * np.rint((log.age - origin) / grid.resolution)
    repeats = (np.diff(log.system, prepend=-1) == 0) & (np.diff(age, prepend=0) == 0)
    system, age = (x[~(repeats & grid.merged)] for x in (log.system, age))
    rank = np.arange(system.size) - np.searchsorted(system, system)
    keep = (rank < stop[system]) | (stop[system] == 0)
    return _Log(system[keep], np.minimum(age, log.end[system])[keep], log.end)


def _simulated(
    result: Result, state: State, cap: int, rng: np.random.Generator
) -> Iterator[tuple[_Log, bool]]:
    """One log for each draw of the state, and whether a system in it ran away."""
    events, process, n = result.events, state.process, result.events.n_systems
    planned = bool(events.n_pm) and not (process.censored or process.memoryless)
    stop, until = _watch(result, state.draws, rng)
    grid = main(result).history.grid
    # Merging loses failures, so more are needed to fill the log.
    spare = 4 if grid and grid.merged else 1
    found, ages = [np.zeros(0, int)], [np.zeros(0)]
    if at_once := not stop.any() and scatter.failures(state, events.end, rng):
        rank = np.arange(at_once[0].size) - np.searchsorted(at_once[0], at_once[0])
        found, ages = ([x[rank < cap]] for x in at_once)
    for failures in () if at_once else np.unique(stop):
        systems = np.flatnonzero(stop == failures)
        for step in paths.run(
            state.take(systems=systems),
            rng,
            until=until[:, systems],
            failures=spare * failures or cap,
            schedule=_schedule(events, systems) if planned else None,
            limit=sys.maxsize,
        ):
            draw, index = np.divmod(step.path[step.failed], systems.size)
            found.append(draw * n + systems[index])
            ages.append(step.age[step.failed])
    path, age = np.concatenate(found), np.concatenate(ages)
    seen = np.flatnonzero(windows.inside(events._unwatched, path % n, age) < 0)
    order = seen[np.argsort(path[seen], kind="stable")]
    path, age = path[order], age[order]
    cuts = np.searchsorted(path, n * np.arange(1, state.draws))
    for system, own, limit in zip(
        np.split(path % n, cuts), np.split(age, cuts), until, strict=True
    ):
        log, ran_away = _Log(system, own, limit), bool((np.bincount(system) >= cap).any())
        log = _rounded(log, events.start, stop, grid) if grid else log
        count, last = np.bincount(log.system, minlength=n), events.start.copy()
        last[log.system] = log.age
        stopped = (stop > 0) & ((count == stop) | np.isinf(limit) & (spare > 1))
        yield replace(log, end=np.where(stopped, last, limit)), ran_away


def _replicates(
    result: Result, draws: int, rng: np.random.Generator
) -> Iterator[tuple[_Log, bool]]:
    events, known = result.events, main(result).thinned(draws)
    chunk = max(1, _MOST_EVENTS // (events.n_failures + events.n_systems))
    cap = 100 + 10 * int(events.failures.max())
    for at in range(0, draws, chunk):
        rows = np.arange(at, min(at + chunk, draws)) * known.rows // draws
        state = known.some(np.unique(rows), rng).logged(rng).resample(rows.size, rng)
        state = state.rewound(events.start)
        state = replace(state, weather=state.weather and state.weather.from_the_start(rng))
        yield from _simulated(result, state, cap, rng)


class _Recorder:
    """Reads the same statistics from the log and from its replicates."""

    def __init__(self, events: Events) -> None:
        self.events, counted = events, events.kind == COUNT
        opens = count_opens(events.system_index, events.time, events.kind)
        # Complex numbers sort by system and then by age.
        self.closes = (events.system_index + 1j * events.time)[counted]
        self.opens = opens[counted]
        each = (events.kind == FAILURE).astype(int)
        if counted.any():
            each[counted] = events.column("count")[counted].to_numpy(int)
        self.observed = _Log(events.system_index.repeat(each), events.time.repeat(each), events.end)
        self.grid = np.linspace(events.start.min(), events.end.max(), 400)

    def recorded(self, log: _Log) -> np.ndarray:
        """The ages as the log would hold them: a counted failure at the end of its interval."""
        if not self.closes.size:
            return log.age
        at = np.searchsorted(self.closes, log.system + 1j * log.age).clip(max=self.closes.size - 1)
        close = self.closes[at]
        inside = (close.real == log.system) & (self.opens[at] < log.age) & (log.age <= close.imag)
        return np.where(inside, close.imag, log.age)

    @np.errstate(all="ignore")
    def read(self, log: _Log) -> np.ndarray:
        """The statistics in the order of `_MISFITS`, then the curve."""
        events, system, age = self.events, log.system, self.recorded(log)
        span, count = log.end - events.start, np.bincount(system, minlength=events.n_systems)
        first, last = np.diff(system, prepend=-1) != 0, np.diff(system, append=-1) != 0
        free = (span[system] > 0) if self.closes.size else (age < log.end[system])
        lateness = ((age - events.start[system]) / span[system])[free].sum() / free.sum()
        irregularity = longest = dispersion = np.nan
        if not self.closes.size:
            gap = age - np.where(first, events.start[system], np.roll(age, 1))
            pair = (gap + np.roll(gap, 1))[~first]
            contrast = np.abs(gap - np.roll(gap, 1))[~first][pair > 0] / pair[pair > 0]
            irregularity = contrast.sum() / np.float64(contrast.size)
            longest = np.r_[gap, log.end[system[last]] - age[last], span[count == 0]].max()
        never = np.nan
        if events.n_systems > 1:
            expected = (count.sum() * span / span.sum())[span > 0]
            dispersion = ((count[span > 0] - expected) ** 2 / expected).sum() / expected.size
            never = np.sum(count == 0)
        statistics = [count.sum(), span.sum(), lateness, irregularity, longest, dispersion, never]
        return np.r_[statistics, np.searchsorted(np.sort(age), self.grid, "right")]


def predictive_check(
    result: Result, *, draws: int = 1000, prob: float = 0.95, seed: Seed = 0
) -> PredictiveCheck:
    """p = 2·min(P(T(replicate) ≥ T(log)), P(T(replicate) ≤ T(log))), for several statistics T.

    Each replicate watches every system as the log did: from its start age, with its own
    covariates, effect and planned preventive actions, until its end age or, where a failure
    ended the watch, until as many failures. A life test, where each system ran to one number of
    failures or to a time limit, is repeated as such. Random censorings, repair types and the
    course of any drift are drawn anew. Under rounding="grid" ages are rounded as in the log.

    Parameters
    ----------
    result : Posterior, MLFit or Given
        Each replicate takes one draw of a posterior. Estimates are plugged in.
    draws : int
        How many logs to simulate.
    prob : float
        The level of the intervals. A statistic with p below 1 − prob is reported as a misfit.
    seed : int, optional
        By default a repeated call gives the same answer.
    """
    inspections.refuse(main(result).events, "A predictive check")
    belief(result)
    draws, prob = (
        affordable("draws", draws, 1000 + 4 * result.events.n_systems, 100),
        check_probability("prob", prob),
    )
    if result.events.n_failures > _MOST_EVENTS:
        raise DataError(
            f"At most {_MOST_EVENTS:,} failures can be replicated. Select some systems."
        )
    recorder, rows, runaways = _Recorder(result.events), [], 0
    for log, ran_away in _replicates(result, draws, np.random.default_rng(seed)):
        rows.append(recorder.read(log))
        runaways += ran_away
    values, observed, size = np.array(rows), recorder.read(recorder.observed), len(_MISFITS)
    usable = np.isfinite(observed) & ~(np.isnan(values) | (values == observed)).all(0)
    usable[size:] = True
    values, observed = values[:, usable], observed[usable]
    ends = np.nanquantile(values, [0.5, 0.5 - prob / 2, 0.5 + prob / 2], 0, method="nearest")
    tail = np.minimum((values >= observed).sum(0), (values <= observed).sum(0))
    p = np.minimum(2 * (tail + 1) / ((~np.isnan(values)).sum(0) + 1), 1)
    both = pd.DataFrame(
        np.c_[observed, ends.T, p], columns=["observed", "median", "lower", "upper", "p_value"]
    )
    names = [name for name, kept in zip(_MISFITS, usable, strict=False) if kept]
    table, curves = both[: len(names)].set_axis(names), both[len(names) :].set_axis(recorder.grid)
    check = PredictiveCheck(table, curves, prob, result.events.time_unit)
    if runaways > draws * (1 - prob) / 2:
        check.sentences.append(
            f"In {runaways} of {draws} simulated logs a system failed over ten times as often as "
            "any in the log, and was stopped there. The upper bounds are too low."
        )
        warn(check.sentences[-1], PredictionWarning)
    return check

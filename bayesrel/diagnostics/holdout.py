"""Forecasts made as at earlier dates, beside what then happened."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from scipy import special

from bayesrel.common.arguments import Seed, check_probability, positive, whole_number
from bayesrel.common.axes import BLUE, ORANGE, axes, legend_above, short_dates, with_unit
from bayesrel.common.display import Block, Displayed
from bayesrel.common.progress import Progress
from bayesrel.common.text import number, plural, span
from bayesrel.data import inspections
from bayesrel.data.events import PM, Events
from bayesrel.errors import DataError, ModelError, collecting
from bayesrel.inference.bound import Ahead
from bayesrel.models.model import Model
from bayesrel.modes.results import planned
from bayesrel.process.almanac import Almanac
from bayesrel.process.process import check_events
from bayesrel.results.result import Result, processes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

type Fitter = Callable[..., Result]

# The share of the log's length, and the failures, that the earliest fit must have.
_LEAST_SHARE, _LEAST_FAILURES = 0.25, 2
# Past so many systems a trial has so many futures, which place a bound within 0.06 of an sd.
_LARGE_FLEET, _FUTURES = 2000, 1200


class Backtest(Displayed):
    """The fleet's failures in successive periods, each forecast from the log before it.

    Attributes
    ----------
    table : DataFrame
        Indexed by the `cut`: a date, an age, or the time from the end of the log. `fitted` is the
        number of failures before it. The forecast's `median`, `lower` and `upper` stand beside
        the `observed` number. `inside` says whether the interval held, and `rank` is the
        probability that the forecast gave to fewer failures, with half that of as many.
    horizon : float
    sentences : list of str
    """

    def __init__(
        self, table: pd.DataFrame, horizon: float, prob: float, time: str, known: Result
    ) -> None:
        self.table, self.horizon, self._prob, self._time = table, horizon, prob, time
        self._unit, size, held = known.events.time_unit, len(table), int(table["inside"].sum())
        above, off = (table["observed"] > table["upper"]).sum(), table["observed"] - table["median"]
        self.sentences = [
            f"Forecasts for {span(horizon, self._unit)} were made as at "
            f"{plural(size, 'earlier time')}. Their {100 * prob:g}% interval held {held} of "
            f"{plural(size, 'time')}, and the median was off by "
            f"{number(float(f'{off.abs().mean():.2g}'))} failures on average, where "
            f"{number(float(f'{table["observed"].mean():.3g}'))} came."
        ]
        # Too many misses to be chance, or one that is far out.
        far = np.minimum(table["rank"], 1 - table["rank"]).min() < 0.005 / size
        self._doubtful = bool(special.bdtr(held, size, prob) < 0.05 or far)
        if self._doubtful:
            side = {size - held: "More", 0: "Fewer"}.get(above, "Both more and fewer")
            drifts = any(each.drift for each in processes(known))
            remedy = "Allow a wider margin." if drifts else "Fit with drift=True, or use br.auto."
            self.sentences.append(
                f"{side} failures came than chance explains, so do not rely on these intervals. "
                f"{remedy}"
            )
        elif size < 4:
            self.sentences.append("So few trials can reveal only a gross fault.")

    def plot(self, ax: Axes | None = None) -> Axes:
        """Each forecast's median and interval, with the outcome."""
        ax, table = axes(ax), self.table
        label = f"{100 * self._prob:g}% interval"
        ax.vlines(table.index, table["lower"], table["upper"], BLUE, alpha=0.3, lw=8, label=label)
        ax.plot(table["median"], "_", color=BLUE, markersize=14, label="Median forecast")
        ax.plot(table["observed"], "o", color=ORANGE, label="What came", clip_on=False)
        ax.set_ylim(bottom=0)
        short_dates(ax, table.index)
        ax.locator_params(axis="y", integer=True)
        ax.set_xlabel(with_unit(self._time, self._unit) if self._time else "Date of the forecast")
        ax.set_ylabel("Failures in the period that followed")
        legend_above(ax)
        return ax

    def _blocks(self) -> list[Block]:
        return [self.table.round({"rank": 3}), *self.sentences]


def _until(events: Events, ages: np.ndarray) -> Events | None:
    """The log as it stood at these ages, of the systems that were watched by then."""
    known = ages > events.start
    if not known.any():
        return None
    return events.select(np.array(events.systems)[known]).until(ages[known])


def _actions(before: Events, after: Events, usage: np.ndarray) -> dict[str, list[float]]:
    """The preventive actions that came in between, on the horizon's clock."""
    system = after.system_index
    rows = np.flatnonzero((after.kind == PM) & (after.time > before.end[system]))
    times = pd.Series((after.time[rows] - before.end[system[rows]]) / usage[system[rows]])
    return {after.systems[s]: own.tolist() for s, own in times.groupby(system[rows])}


def _trial(fit: Result, after: Events, horizon: float, prob: float, seed: Seed) -> dict[str, Any]:
    before = fit.events
    gained = (after.end - after.unwatched) - (before.end - before.unwatched)
    options: dict[str, Any] = {"usage": dict(zip(before.systems, gained / horizon, strict=True))}
    # An action's effect is known only once the log has shown one.
    if before.n_pm and not any(each.censored for each in processes(fit)):
        options["pm"] = planned(fit, after, partial(_actions, usage=gained / horizon))
    if after._changes and fit.model._conditions:
        fit = fit._facing(Ahead(after._changes))
    if before.n_systems > _LARGE_FLEET:
        options["draws"] = _FUTURES
    total = fit.forecast(horizon, seed=seed, **options).total
    came = after.n_failures - before.n_failures
    lower, median, upper = total.quantile([0.5 - prob / 2, 0.5, 0.5 + prob / 2]).values
    return {
        "fitted": before.n_failures,
        "median": median,
        "lower": lower,
        "upper": upper,
        "observed": came,
        "inside": bool(lower <= came <= upper),
        "rank": float(total.cdf([came - 1, came]).mean()),
    }


def _news(before: Events, events: Events) -> bool:
    """Whether a column that changes has values that the log had not shown by then."""
    pairs = ((x.values, before._changes[name].values) for name, x in events._changes.items())
    return any(not every.isin(seen).all() for every, seen in pairs)


def backtest(
    model: Model | Fitter,
    events: Events,
    horizon: float | None = None,
    *,
    folds: int = 6,
    prob: float = 0.9,
    seed: Seed = 0,
) -> Backtest:
    """Refit at earlier dates, forecast the fleet's failures, and set each beside the outcome.

    The periods follow one another up to the end of the log, on the calendar where it has dates
    and otherwise counted back from each system's end. A forecast is for the systems that were in
    service at its cut, with the use, conditions and preventive actions that they then had. A
    period is left out if the effect of its conditions could not yet have been fitted.

    Parameters
    ----------
    model : Model or br.auto
        Or any function of `(events, seed=)` that returns a result.
    events : Events
        The whole log.
    horizon : float, optional
        The length of a period, as an age. By default a tenth of the log's length.
    folds : int
        The most periods to hold out. The earliest fit keeps a quarter of the log at least.
    prob : float
        The probability of the intervals.
    seed : int, optional
        By default a repeated call gives the same answer.
    """
    inspections.refuse(events, "A back-test")
    check_events(events)
    if isinstance(model, type | Result) or not (isinstance(model, Model) or callable(model)):
        raise ModelError("backtest takes a model, such as br.PowerLawNHPP(), or br.auto.")
    fitter: Fitter = model.fit if isinstance(model, Model) else model
    almanac, prob = Almanac.of(events), check_probability("prob", prob)
    pace, rng = float(np.median(almanac.pace)), np.random.default_rng(seed)
    length = float(np.max((events.end - events.start) * almanac.pace - almanac.moment)) / pace
    horizon = length / 10 if horizon is None else positive("horizon", horizon)
    folds = min(whole_number("folds", folds), int((1 - _LEAST_SHARE) * length / horizon + 1e-9))
    rows, unseen = {}, None
    with Progress(None) as progress, collecting():
        advance = progress.stage("Back-testing")
        for moment in np.arange(-folds, 0) * horizon * pace:
            before = _until(events, almanac.ages(moment + 1e-9))
            if before is not None and before.n_failures >= _LEAST_FAILURES:
                later = almanac.ages(moment + horizon * pace + 1e-9)
                after = events.select(before.systems).until(
                    later[np.isin(events.systems, before.systems)]
                )
                if after.exposure > before.exposure:
                    try:
                        fit = fitter(before, seed=rng)
                        rows[moment] = _trial(fit, after, horizon, prob, rng)
                    except DataError as error:
                        if not _news(before, events):
                            raise
                        unseen = error
            advance(1 / folds)
    if unseen and not rows:
        raise DataError(
            "Every period that could be held out begins before the log had seen its changes of "
            "conditions, so their effect could not have been forecast. Shorten the horizon."
        ) from unseen
    if not rows:
        raise DataError(
            f"The log covers {span(length, events.time_unit)}, which is too little to hold out "
            f"{number(horizon)} and leave a quarter of it, with two failures, to fit. "
            "Shorten the horizon."
        )
    cuts, time = almanac.axis(np.array(list(rows)))
    return Backtest(
        pd.DataFrame(rows.values(), pd.Index(cuts, name="cut")), horizon, prob, time, fit
    )

"""The mean cumulative function and the Duane plot, which need no model."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from bayesrel.common.arguments import check_probability, unknown
from bayesrel.common.axes import BLUE, ORANGE, axes, literal, with_unit
from bayesrel.common.display import Block, Displayed
from bayesrel.common.text import number, plain, plural, quote
from bayesrel.data import inspections
from bayesrel.data.events import COUNT, FAILURE, PM, Events
from bayesrel.data.problems import Problems
from bayesrel.data.validate import count_opens
from bayesrel.diagnostics.common import ranks_within
from bayesrel.diagnostics.trend import by_window
from bayesrel.errors import DataError, DataWarning, warn
from bayesrel.process.likelihood import evenly
from bayesrel.process.process import check_events

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_VARIANCES = ("auto", "robust", "poisson")
# Fewer systems than this cannot show their own scatter.
FEW = 5
_MOST_PIECES = 20_000_000


class MeanCumulative(Displayed):
    """The mean number, or cost, of failures per system up to each age.

    Attributes
    ----------
    table : DataFrame
        Indexed by the ages at which the mean changes: `at_risk`, `mean`, `se`, `lower`, `upper`.
    sentences : list of str
        The last value, and how the band was made.
    """

    def __init__(
        self, table: pd.DataFrame, sentences: list[str], events: Events, what: str, prob: float
    ) -> None:
        self.table, self.sentences = table, sentences
        self._events, self._what, self._prob = events, what, prob

    def at(self, age: ArrayLike) -> pd.DataFrame:
        """`mean`, `se`, `lower` and `upper` at any ages; NaN beyond the oldest system."""
        ages = np.atleast_1d(np.asarray(age, float))
        table = self.table.drop(columns="at_risk")
        values = np.vstack([np.zeros(4), table.to_numpy()])
        values = values[np.searchsorted(table.index, ages, "right")]
        values[~(ages <= self._events.end.max())] = np.nan
        return pd.DataFrame(values, pd.Index(ages, name="age"), table.columns)

    def plot(self, ax: Axes | None = None, *, label: str | None = None) -> Axes:
        """The curve with its band. Give each a `label` to draw several groups on one axes."""
        ax, events = axes(ax), self._events
        curve = self.at(np.r_[events.start.min(), self.table.index, events.end.max()])
        counted = bool((events.kind == COUNT).any())
        (line,) = ax.plot(
            curve.index,
            curve["mean"],
            drawstyle="default" if counted else "steps-post",
            color=None if label else BLUE,
            label=literal(label or "Mean"),
        )
        ax.fill_between(
            curve.index,
            curve["lower"],
            curve["upper"],
            step=None if counted else "post",
            color=line.get_color(),
            alpha=0.2,
            linewidth=0,
            label=None if label else f"{100 * self._prob:g}% pointwise band",
        )
        ax.set_xlabel(with_unit("Age", events.time_unit))
        ax.set_ylabel(f"Cumulative {literal(self._what)} per system")
        ax.legend(frameon=False, loc="upper left")
        return ax

    def _blocks(self) -> list[Block]:
        rows = len(self.table) - 1 - evenly(len(self.table), 12)[::-1] if len(self.table) else []
        shown = [self.table.iloc[rows]] if len(rows) else []
        return [f"Mean cumulative {self._what} per system", *shown, *self.sentences]


def amounts(events: Events, cost: str | None) -> np.ndarray:
    """What each row adds: its failures, or its cost."""
    failures, counted = (events.kind == FAILURE).astype(float), events.kind == COUNT
    if counted.any():
        failures[counted] = events.column("count")[counted].to_numpy(float)
    if cost is None:
        return failures
    column = events.column(cost)
    values = pd.to_numeric(column, errors="coerce").to_numpy(float, na_value=np.nan)
    stated = np.isin(events.kind, (FAILURE, COUNT, PM)) & column.notna().to_numpy()
    problems = Problems()
    problems.each(
        (stated | (failures > 0)) & ~(np.isfinite(values) & (values >= 0)),
        lambda i: (
            f"System {plain(events.systems[events.system_index[i]])}, age {events.time[i]:g}: "
            f"{quote(cost)} is {quote(column[i]) if stated[i] else 'blank'}. "
            "Give a number, 0 or more."
        ),
    )
    problems.check()
    return np.where(stated, values, 0.0)


def _pieces(
    events: Events, amount: np.ndarray, ages: np.ndarray | None
) -> tuple[np.ndarray, pd.DataFrame]:
    """The ages of the curve, and what each system adds at each. Counts are spread evenly."""
    rows = np.flatnonzero(amount)
    time, counted = events.time[rows], events.kind[rows] == COUNT
    opens = np.where(
        counted, count_opens(events.system_index, events.time, events.kind)[rows], time
    )
    if ages is None:
        ages = np.unique(np.r_[time, opens, events.start, events.end] if counted.any() else time)
    last = np.searchsorted(ages, time)
    sizes = np.maximum(last - np.searchsorted(ages, opens), 1)
    if sizes.sum() > _MOST_PIECES:
        raise DataError("The counts end at too many different ages. Round the ages.")
    which = np.repeat(np.arange(rows.size), sizes)
    step, width = last[which] - ranks_within(sizes), (time - opens)[which]
    share = np.divide(ages[step] - ages[step - 1], width, np.ones(step.size), where=width > 0)
    added = amount[rows][which] * share
    # A count's cost is shared equally by its failures.
    each = amount[rows] / np.maximum(amounts(events, None)[rows], 1)
    pieces = pd.DataFrame(
        {
            "system": events.system_index[rows][which],
            "step": step,
            "added": added,
            "square": added * each[which],
        }
    )
    return ages, pieces.groupby(["system", "step"], as_index=False).sum()


def estimate(events: Events, amount: np.ndarray, weights: pd.Series | None = None) -> pd.DataFrame:
    """The mean and both of its variances, in time proportional to the number of events.

    `weights` multiply the curve's steps. Their index holds every age of the log, and 0.
    """
    events, owner, rows = by_window(events)
    grid = None if weights is None else weights.index.to_numpy()
    ages, pieces = _pieces(events, amount[rows], grid)
    if weights is not None:
        factor = weights.to_numpy()[pieces["step"]]
        pieces = pieces.assign(added=pieces["added"] * factor, square=pieces["square"] * factor**2)
    system, step, added = (pieces[name].to_numpy() for name in ("system", "step", "added"))

    def total(where: np.ndarray, values: np.ndarray | None = None) -> np.ndarray:
        return np.bincount(where, values, ages.size + 1)[: ages.size]

    # A late starter is at risk after its start, and at that very age only if it failed then.
    enters = np.where(events.start > 0, np.searchsorted(ages, events.start, "right"), 0)
    np.minimum.at(enters, system, step)
    leaves = np.searchsorted(ages, events.end, "right")
    at_risk = np.cumsum(total(enters) - total(leaves))
    weight = 1 / np.maximum(at_risk, 1)
    rise = total(step, added) * weight

    # The robust variance is Σ S², where a system's S sums (added − rise) / at_risk so far.
    # The S of all systems add up to 0, so those at risk hold minus the S of those that left.
    drift = np.append(0.0, np.cumsum(rise * weight))
    own = added * weight[step]
    before = pd.Series(own).groupby(system).cumsum().to_numpy() - own
    before -= drift[step] - drift[enters[system]]
    final = np.bincount(system, own, events.n_systems) - (drift[leaves] - drift[enters])
    # A system that comes back under watch brings its S along.
    carried = pd.Series(final).groupby(owner).cumsum().to_numpy() - final
    away = np.cumsum(total(leaves, carried + final) - total(enters, carried))
    cross = total(step, (before + carried[system]) * own) + away * rise * weight
    robust = np.cumsum(2 * cross + total(step, own**2) - rise**2 * weight)
    columns = {
        "at_risk": at_risk,
        "mean": np.cumsum(rise),
        "robust": np.maximum(robust, 0),
        "poisson": np.cumsum(total(step, pieces["square"].to_numpy()) * weight**2),
    }
    return pd.DataFrame(columns, pd.Index(ages, name="age"))


def _unwatched(events: Events) -> float:
    """How much of the ages below the oldest end no system was watched at."""
    events = by_window(events)[0]
    order = np.argsort(events.start)
    reached = np.append(0.0, np.maximum.accumulate(events.end[order])[:-1])
    return float(np.maximum(events.start[order] - reached, 0).sum())


def add_band(table: pd.DataFrame, n: int, tail: float, variance: str = "auto") -> str:
    """Turn the variances of `n` systems' curve into `se`, `lower` and `upper`, and say how."""
    robust, poisson, z = table.pop("robust"), table.pop("poisson"), special.ndtri(tail)
    if variance == "robust" or (variance == "auto" and n >= FEW):
        spread, z = robust, special.stdtrit(n - 1, tail) * np.sqrt(n / (n - 1))
        band = "The band is robust: it comes from the scatter between systems."
    elif variance == "poisson" or n == 1:
        spread, band = poisson, "The band assumes that failures come as a Poisson process."
    else:
        spread = np.maximum(robust, poisson)
        band = f"With only {n} systems, the band is the wider of the robust and the Poisson one."
    table["se"] = np.sqrt(spread)
    factor = np.exp(z * table["se"] / table["mean"]).fillna(1.0)
    table["lower"], table["upper"] = table["mean"] / factor, table["mean"] * factor
    return band


def mean_cumulative(
    events: Events, *, cost: str | None = None, prob: float = 0.95, variance: str = "auto"
) -> MeanCumulative:
    """M(t) = Σ over ages up to t of (failures at that age) / (systems watched at that age).

    Nelson's estimate. A straight curve means a steady failure rate, and one that bends upwards
    a rising rate. A count per interval is spread evenly over its interval.

    Parameters
    ----------
    events : Events
        The log.
    cost : str, optional
        A column to sum in place of the failures. Every failure needs a value, and the values
        on pm rows are included.
    prob : float
        The level of the pointwise band, which is symmetric in ln M.
    variance : {"auto", "robust", "poisson"}
        "robust" is that of Lawless and Nadeau, which assumes only that systems are independent;
        its band uses Student's t. "auto" takes it for five systems or more, and otherwise the
        larger of it and the Poisson variance.
    """
    inspections.refuse(events, "A mean cumulative function")
    check_events(events)
    tail, n = 0.5 + check_probability("prob", prob) / 2, events.n_systems
    if variance not in _VARIANCES:
        raise unknown("variance", variance, _VARIANCES)
    if variance == "robust" and n == 1:
        raise DataError("One system has no robust variance. Use variance='poisson'.")
    table = estimate(events, amounts(events, cost))
    band = add_band(table, n, tail, variance)

    what, unit = plain(cost or "failures"), f" {events.time_unit}" if events.time_unit else ""
    sentences = [f"The log has no {what}, so the curve stays at 0 and has no band."]
    if len(table):
        last = table.iloc[-1]
        sentences = [
            f"By age {number(table.index[-1])}{unit} the mean per system is "
            f"{number(last['mean'])} ({100 * prob:g}% interval {number(last['lower'])} to "
            f"{number(last['upper'])}), with {plural(int(last['at_risk']), 'system')} watched "
            "at that age.",
            band,
        ]
    if n > 1 and events.failure_truncated.mean() > 0.5:
        sentences.append(
            "Most systems were watched only until a failure, so those left at high ages may not "
            "be typical."
        )
    if missed := _unwatched(events):
        sentences.append(
            f"No system was watched for {number(missed)}{unit} of these ages, so the curve "
            "leaves out whatever happened then. Read its slope, not its height."
        )
        warn(sentences[-1], DataWarning)
    return MeanCumulative(table, sentences, events, what, prob)


class Duane(Displayed):
    """The Duane line, ln(cumulative MTBF) = intercept + growth_rate·ln(age).

    Attributes
    ----------
    table : DataFrame
        `cumulative_mtbf` and the `fitted` line, indexed by age.
    growth_rate : float
        The slope: positive where the system improves. It estimates 1 − beta of a power law.
    mtbf : float
        The instantaneous MTBF at the oldest end age, the line divided by 1 − growth_rate.
    sentences : list of str
    """

    def __init__(self, mtbf: pd.Series, events: Events) -> None:
        line = np.polyfit(np.log(mtbf.index), np.log(mtbf), 1)
        fitted = np.exp(np.polyval(line, np.log(np.r_[mtbf.index, events.end.max()])))
        self.table = pd.DataFrame({"cumulative_mtbf": mtbf, "fitted": fitted[:-1]})
        self.growth_rate, self._unit = float(line[0]), events.time_unit
        self.mtbf = float(fitted[-1] / (1 - line[0]))
        unit = f" {self._unit}" if self._unit else ""
        self.sentences = [
            f"The Duane growth rate is {self.growth_rate:.2f} (above 0 is improvement), and the "
            f"line puts the present MTBF at {number(self.mtbf)}{unit}.",
            "The points depend on each other, so the line has no interval. For one, fit "
            "PowerLawNHPP.",
        ]

    def plot(self, ax: Axes | None = None) -> Axes:
        """Cumulative MTBF against age on logarithmic axes, where a power law is straight."""
        from matplotlib.ticker import LogLocator

        ax, table = axes(ax), self.table
        ax.loglog(table["cumulative_mtbf"], "o", color=BLUE, markersize=4, label="Observed")
        ax.loglog(table["fitted"], color=ORANGE, label=f"Growth rate {self.growth_rate:.2f}")
        for axis in (ax.xaxis, ax.yaxis):
            low, high = axis.get_view_interval()
            axis.set_major_formatter("{x:g}")
            axis.set_minor_formatter("{x:g}" if high < 100 * low else "")
            if 4 * low < high < 100 * low:
                axis.set_minor_locator(LogLocator(subs=(2, 5)))
        ax.set_xlabel(with_unit("Age", self._unit))
        ax.set_ylabel(with_unit("Cumulative MTBF", self._unit))
        ax.legend(frameon=False)
        return ax

    def _blocks(self) -> list[Block]:
        return list(self.sentences)


def duane(events: Events) -> Duane:
    """Cumulative MTBF = t / M(t), with its least-squares line on logarithmic axes.

    M is the number of failures so far; for a fleet, the mean cumulative function.
    """
    inspections.refuse(events, "A Duane plot")
    check_events(events)
    if _unwatched(events):
        raise DataError(
            "The Duane plot needs the failures at every age from 0, and at some ages no system "
            "was watched. Fit PowerLawNHPP, which allows for that."
        )
    mean = estimate(events, amounts(events, None))["mean"]
    logged = mean.index.isin(events.time[np.isin(events.kind, (FAILURE, COUNT))])
    mean = mean[logged & (mean.index > 0) & (mean > 0)]
    if mean.nunique() < 2:
        raise DataError("The Duane plot needs failures at two different ages or more.")
    return Duane(mean.index.to_series() / mean, events)

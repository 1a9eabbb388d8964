"""The share of units failed by each age, where failures are found at visits."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayesrel.common.arguments import check_probability
from bayesrel.common.axes import BLUE, ORANGE, axes, with_unit
from bayesrel.common.display import Block, Displayed
from bayesrel.data.events import Events
from bayesrel.data.inspections import check_one_life, intervals
from bayesrel.errors import ConvergenceWarning, DataError, warn
from bayesrel.inference.draws import Draws, pooled
from bayesrel.process.likelihood import evenly
from bayesrel.process.process import check_events
from bayesrel.results.result import Result, belief

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_ROUNDS = 20_000
# A fitted curve averages over at most so many units, under so many draws.
_UNITS, _DRAWS = 200, 400


@dataclass(frozen=True)
class _Lives:
    """Rows of like units, each under watch from `entered` and failed in (working, failed]."""

    entered: np.ndarray
    working: np.ndarray
    failed: np.ndarray  # inf for a unit still working, and `working` where the age is known
    units: np.ndarray

    def _cells(self) -> tuple[np.ndarray, np.ndarray]:
        """The innermost intervals, which alone can hold probability: their two ends."""
        exact = self.working == self.failed
        ends = np.r_[self.working, self.failed, self.entered]
        # At one age an exact life opens first, then intervals close, and then the next ones open.
        turn = np.r_[np.where(exact, 0, 2), np.ones(2 * exact.size)]
        order = np.lexsort((turn, ends))
        ends, closes = ends[order], turn[order] == 1
        at = np.flatnonzero(~closes[:-1] & closes[1:] & np.isfinite(ends[1:]))
        return ends[at], ends[at + 1]

    def estimate(self) -> pd.DataFrame:
        """The ML estimate of F under no law at all, by EM on the hazard of each cell."""
        opens, closes = self._cells()
        size, ended, units = (
            closes.size,
            np.isfinite(self.failed),
            self.units[np.isfinite(self.failed)],
        )
        first = np.searchsorted(closes, self.working, "right") - (self.working == self.failed)
        low, high = first[ended], np.searchsorted(closes, self.failed[ended], "right")

        def spread(start: np.ndarray, stop: np.ndarray, values: np.ndarray) -> np.ndarray:
            steps = np.bincount(start, values, size + 1) - np.bincount(stop, values, size + 1)
            return steps.cumsum()[:size]

        enters = np.searchsorted(closes, self.entered, "right")
        watched = spread(enters, np.where(ended, size, first), self.units)
        surviving, change = np.linspace(1, 0.5, size + 1), 0.0
        for _ in range(_ROUNDS):
            chance = surviving[low] - surviving[high]
            if (chance < 1e-11).any():
                raise DataError(
                    "Every unit under watch had failed before others entered, so no curve joins "
                    "them without a law. Fit a model instead."
                )
            deaths = -np.diff(surviving) * spread(low, high, units / chance)
            at_risk = np.maximum(watched - deaths.cumsum() + deaths, 1e-9)
            new = np.r_[1.0, np.cumprod(1 - (deaths / at_risk).clip(0, 1))]
            surviving, change = new, np.abs(new - surviving).max()
            if change < 1e-10:
                break
        if change * _ROUNDS > 0.005:
            warn("Turnbull's estimate has not settled. Round the ages.", ConvergenceWarning)
        table = pd.DataFrame({"after": opens, "time": closes, "cdf": 1 - surviving[1:]})
        return table[-np.diff(surviving) > 1e-6 / self.units.sum()].reset_index(drop=True)


def _fitted(known: Draws, youngest: float, ages: np.ndarray) -> np.ndarray:
    """The share failed by each age, of the units that reach the `youngest`: (draws, ages)."""
    some = evenly(known.events.n_systems, _UNITS)
    state = known.logged(np.random.default_rng(0)).take(systems=some)
    first = state.rewound(np.full(some.size, youngest)).failure()
    return np.column_stack([-np.expm1(-first.cumulative(x - youngest)).mean(1) for x in ages])


class Turnbull(Displayed):
    """The share of units failed, estimated under no law at all.

    Attributes
    ----------
    table : DataFrame
        The share rises to `cdf` somewhere between the ages `after` and `time`.
    """

    def __init__(self, events: Events, result: Result | None, prob: float) -> None:
        rows = np.column_stack([events.start, *intervals(events)])
        rows, units = np.unique(rows, axis=0, return_counts=True)
        self.table = _Lives(rows[:, 0], rows[:, 1], rows[:, 2], 1.0 * units).estimate()
        self._events, self._result, self._prob = events, result, prob

    def plot(self, ax: Axes | None = None) -> Axes:
        """The estimate and, for a result, the fitted share of the same units with its band."""
        ax, events = axes(ax), self._events
        if self._result:
            known = belief(self._result).uncertain().thinned(_DRAWS)
            ages = np.linspace(youngest := events.start.min(), events.end.max(), 60)
            shares = pooled(known, [_fitted(x, youngest, ages) for _, x in known.parts])
            low, middle, high = np.quantile(shares, 0.5 + np.r_[-0.5, 0, 0.5] * self._prob, 0)
            if len(shares) > 1:
                label = f"{100 * self._prob:g}% band"
                ax.fill_between(ages, low, high, color=BLUE, alpha=0.2, lw=0, label=label)
            ax.plot(ages, middle, color=BLUE, label="Fitted")
        ax.plot(*self.table[["time", "cdf"]].T.values, "o", color=ORANGE, ms=4, label="Observed")
        ax.set(xlabel=with_unit("Age", events.time_unit), ylabel="Share failed")
        ax.legend(frameon=False, loc="upper left")
        return ax

    def _blocks(self) -> list[Block]:
        return ["Turnbull's estimate of the share failed", self.table]


def turnbull(source: Events | Result, *, prob: float = 0.95) -> Turnbull:
    """The F that maximises Π (F(found failed) − F(last seen working)) / (1 − F(start)).

    It is for units with one life each, and for exact ages it is Kaplan and Meier's estimate. It
    is conditional on reaching the youngest age at which a watch began.

    Parameters
    ----------
    source : Events, or a result
        With a result, `plot` draws the fitted share beside the estimate.
    prob : float
        The probability of the fitted band.
    """
    result = source if isinstance(source, Result) else None
    events = source.events if isinstance(source, Result) else source
    check_events(events)
    check_one_life(events)
    return Turnbull(events, result, check_probability("prob", prob))

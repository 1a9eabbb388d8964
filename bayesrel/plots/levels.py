"""The fleet's conditions through time."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from bayesrel.common.arguments import check_probability
from bayesrel.common.axes import BLUE, GREY, ORANGE, axes, legend_above, short_dates, with_unit
from bayesrel.diagnostics.conditions import relative_levels
from bayesrel.errors import ModelError
from bayesrel.future.doubts import by_step
from bayesrel.plots.common import percent
from bayesrel.process.backend import NUMPY
from bayesrel.process.drift import seasons
from bayesrel.results.result import Result, belief

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def conditions(result: Result, *, prob: float = 0.95, ax: Axes | None = None) -> Axes:
    """The fleet's level of drift through the log: what multiplies the failure rate, ageing aside.

    1 is its mean over the log. The dots are each step's failures over those that ageing and the
    seasons alone would give, so they show bursts and chance as well.

    Parameters
    ----------
    result : the result of a model with `drift=True`, or an average that has one
    prob : float
        The probability of the band.
    ax : matplotlib.axes.Axes, optional
    """
    tail = (1 - check_probability("prob", prob)) / 2
    known = next((each for _, each in belief(result).parts if each.process.drift), None)
    if known is None:
        raise ModelError("This fit takes conditions to be steady. Fit a model with drift=True.")
    ax, almanac, cells = axes(ax), known.history.almanac, known.history.cells
    assert almanac and cells
    level = relative_levels(known, np.random.default_rng(0))
    low, middle, high = np.quantile(level, [tail, 0.5, 1 - tail], 0)
    seen, expected = by_step(known, almanac)
    if cells.months and (months := seasons(NUMPY, known.p)) is not None:
        expected *= cells.months[0] @ np.median(months, 0)
    with np.errstate(all="ignore"):
        dots = seen / expected * (expected @ middle) / seen.sum()

    time, name = almanac.axis(np.arange(almanac.steps) + 0.5 - almanac.steps)
    ax.axhline(1, color=GREY, linestyle=":", linewidth=1)
    ax.plot(time, middle, color=BLUE, label="Level")
    ax.fill_between(time, low, high, color=BLUE, alpha=0.2, lw=0, label=f"{percent(prob)} band")
    ax.plot(time, dots, "o", color=ORANGE, markersize=3, label="Each step", clip_on=False)
    ax.set_ylim(bottom=0)
    short_dates(ax, time)
    ax.set(xlabel=name and with_unit(name, result.events.time_unit))
    ax.set_ylabel("Failure rate against the usual")
    legend_above(ax)
    return ax

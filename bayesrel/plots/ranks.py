"""The Pareto chart of failure modes."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayesrel.common.axes import BLUE, GREY, ORANGE, label, legend_above, literal
from bayesrel.common.text import number, quote
from bayesrel.data.events import Events
from bayesrel.data.labels import header_key
from bayesrel.errors import DataError, ModelError
from bayesrel.modes.split import Split, failures_by_row
from bayesrel.plots.common import events_of, name_rows, row_axes
from bayesrel.process.work import row_numbers
from bayesrel.results.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_FAILURES, _ROWS, _GREEN = "failures", 15, "#4c9a6a"


def _totals(events: Events, modes: str, by: str) -> tuple[pd.DataFrame, list[str]]:
    """Each mode's total of each measure, `by` first and ranked by it, and their legends."""
    split, failures = Split.of(events, modes, pooling=False), failures_by_row(events)
    have = {_FAILURES, *map(header_key, events.columns)}
    further = [x for x in (_FAILURES, "cost", "downtime") if x in have and x != header_key(by)]
    rows, totals, legends = failures > 0, {}, []
    for name in [by, *further]:
        try:
            values = failures if name == _FAILURES else row_numbers(events, name, np.inf, -np.inf)
            if not np.nansum(values[rows]) > 0:
                raise DataError(f"No failure has a value in the column {quote(name)}.")
        except DataError:
            if name == by:
                raise
            continue
        totals[name] = np.bincount(split.mode[rows], np.nan_to_num(values[rows]), len(split.names))
        known = failures[~np.isnan(values)].sum() / failures.sum()
        gaps = f", logged for {min(known, 0.99):.0%}" * bool(known < 1)
        legends.append(literal(f"{name.capitalize()} ({number(totals[name].sum())}{gaps})"))
    table = pd.DataFrame(totals, split.names).sort_values(by, ascending=False, kind="stable")
    if len(table) > _ROWS:
        rest = table[_ROWS - 1 :]
        table = pd.concat([table[: _ROWS - 1], rest.sum().to_frame(f"{len(rest):,} others").T])
    return table, legends


def pareto(
    source: Events | Result,
    modes: str | None = None,
    *,
    by: str = _FAILURES,
    ax: Axes | None = None,
) -> Axes:
    """Each mode's share of the logged failures and, where the log has them, of cost and downtime.

    The line adds up the shares of the measure that ranks them. Preventive actions are left out.

    Parameters
    ----------
    source : Events, or a result
    modes : str, optional
        The column that names the modes. By default that of the model, or else "mode".
    by : str
        What ranks them: "failures", or a column such as "cost" or "downtime".
    ax : matplotlib.axes.Axes, optional
    """
    from matplotlib.ticker import PercentFormatter

    events = events_of(source)
    if not isinstance(by, str):
        raise ModelError("by takes 'failures', or the name of one column, such as 'cost'.")
    modes = modes or (source.model.modes if isinstance(source, Result) else None) or "mode"
    table, legends = _totals(events, modes, by)
    shares, rows, bars = table / table.sum(), np.arange(len(table)), table.shape[1]
    ax = row_axes(ax, min(45, len(table) * (bars + 1) * 2 // 3 + 4))
    for k, (name, legend) in enumerate(zip(shares, legends, strict=True)):
        colour = {_FAILURES: BLUE, "cost": ORANGE, "downtime": _GREEN}.get(header_key(name), GREY)
        place = rows + 0.8 * ((k + 0.5) / bars - 0.5)
        ax.barh(place, shares[name], 0.8 / bars, color=colour, label=legend)
    running = f"Running total of {label(by)}"
    ax.plot(shares[by].cumsum(), rows, "o-", color=GREY, ms=3, lw=1, label=running, clip_on=False)
    name_rows(ax, list(table.index))
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    ax.set_xlabel(f"Share of the log's total, ranked by {label(by)}")
    ax.set_xlim(min(0, shares.min().min()), max(1, shares[by].cumsum().max()))
    ax.grid(axis="x", alpha=0.25)
    ax.set_axisbelow(True)
    legend_above(ax)
    return ax

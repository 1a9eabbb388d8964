"""The log's failures and costs by period, and by mode."""

from __future__ import annotations

from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayesrel import plots
from bayesrel.common.axes import BLUE, with_unit
from bayesrel.common.text import plain
from bayesrel.data.events import COUNT, PM, Events
from bayesrel.errors import DataError
from bayesrel.modes.split import Split, failures_by_row
from bayesrel.process.work import row_numbers
from bayesrel.report.analysis import PAST, Analysis, Plot, Section, about, readable, rounded
from bayesrel.report.questions import Questions

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST = 16
_CALENDAR = {"D": "Day", "W": "Week", "M": "Month", "Q": "Quarter", "Y": "Year"}


def add_past(analysis: Analysis, events: Events, modes: str | None, asked: Questions) -> None:
    """Add what happened when and, where the log names them, in which modes."""
    analysis.add(PAST, "periods", "By period", lambda: _periods(events, asked), optional=True)
    if column := modes or next((x for x in events.columns if x.casefold() == "mode"), None):
        analysis.add(PAST, "modes", "By mode", lambda: _modes(events, column, asked), optional=True)
        if "modes" in analysis.sections and modes and asked.horizon:
            analysis.sections["modes"].lead = []


def _costs(events: Events, asked: Questions) -> tuple[np.ndarray | None, str]:
    """Each row's cost, and where it comes from."""
    named = asked.cost_failure if isinstance(asked.cost_failure, str) else None
    if column := named or next((x for x in events.columns if x.casefold() == "cost"), None):
        try:
            logged = np.nan_to_num(row_numbers(events, column, np.inf, -np.inf))
            return logged, "Costs are those logged."
        except DataError:
            pass
    if isinstance(asked.cost_failure, int | float):
        costs = asked.cost_failure * failures_by_row(events) + (asked.cost_pm or 0) * (
            events.kind == PM
        )
        return costs, "Costs are at the prices given."
    return None, ""


def _dates(events: Events) -> tuple[pd.Series, pd.Series, pd.Series] | None:
    """Each row's date, and each system's first and last. Outages are added back."""
    calendar, system = events._calendar, events.system_index
    if calendar is None or np.isnat(calendar.end).any() or not np.isfinite(calendar.pace).any():
        return None
    pace = np.where(np.isfinite(calendar.pace), calendar.pace, np.nanmedian(calendar.pace))
    down = np.zeros(system.size)
    if calendar.downtime:
        down += events.column("downtime").fillna(0).to_numpy(float)
    # An idle time counts for the rows up to it, as the outage of the last of them would.
    idle = calendar.idle
    at = np.searchsorted(system + 1j * events.time, idle[:, 0] + 1j * idle[:, 1], "right") - 1
    own = (at >= 0) & (system[at] == idle[:, 0])
    np.add.at(down, at[own], idle[own, 2])
    later = pd.Series(down[::-1]).groupby(system[::-1]).cumsum().to_numpy()[::-1]
    ends = calendar.dates().dt.tz_localize(None)

    def before(index: np.ndarray, age: np.ndarray) -> pd.Series:
        seconds = pd.to_timedelta(np.rint(age * pace[index]), "s")
        return pd.Series(ends.to_numpy()[index] - seconds)

    every = np.arange(events.n_systems)
    watch = events.end - events.start + np.bincount(system, down, every.size)
    rows = before(system, events.end[system] - events.time + later)
    for name in events.columns:
        # Where age is a meter reading, the log's own dates are better than an even pace.
        if name.casefold() == "date" and pd.api.types.is_datetime64_any_dtype(events.column(name)):
            rows = events.column(name).dt.tz_localize(None).reset_index(drop=True).fillna(rows)
    return rows, before(every, watch), ends


def _cells(events: Events) -> tuple[pd.Index, np.ndarray, np.ndarray, np.ndarray]:
    """The periods, each row's period, their edges, and each system's first and last moment."""
    if dates := _dates(events):
        rows, first, last = dates
        start, end = min(first.min(), rows.min()), max(last.max(), rows.max())
        for code in _CALENDAR:
            if len(periods := pd.period_range(start, end, freq=code)) <= _MOST:
                break
        edges = np.append(periods.start_time, (periods[-1] + 1).start_time)
        labels = periods.start_time.strftime("%Y-%m-%d") if code == "W" else periods.astype(str)
        times = [np.asarray(x, "M8[s]").astype(float) for x in (rows, edges, first, last)]
        index = np.searchsorted(times[1], times[0], "right") - 1
        names = pd.Index(labels, name=_CALENDAR[code]).str.replace("Q", " Q")
        return names, index, times[1], np.array(times[2:])
    reach = events.end.max() or 1.0
    width = 10.0 ** np.floor(np.log10(reach / 12))
    width *= next(k for k in (1, 2, 5, 10) if reach / (k * width) <= 12)
    edges = width * np.arange(events.start.min() // width, np.ceil(reach / width - 1e-9) + 1)
    labels = [f"{rounded(a)} to {rounded(b)}" for a, b in pairwise(edges.clip(max=reach))]
    index = np.searchsorted(edges, events.time * (1 - 1e-12)) - 1
    names = pd.Index(labels, name=with_unit("Age", events.time_unit))
    return names, index, edges, np.array([events.start, events.end])


def _periods(events: Events, asked: Questions) -> Section:
    if not events.exposure:
        raise DataError("No system was watched for any time.")
    names, index, edges, (first, last) = _cells(events)
    index, (costs, source) = index.clip(0, len(names) - 1), _costs(events, asked)
    watched = np.diff(np.clip(edges[:, None], first, last), axis=0).sum(1) / np.diff(edges)
    table = pd.DataFrame({"systems": watched}, names)
    columns = {"failures": failures_by_row(events), "services": events.kind == PM, "cost": costs}
    for name, values in columns.items():
        if values is not None and (name == "failures" or values.any()):
            table[name] = np.bincount(index, values, len(names))
    shown = table.assign(systems=[about(x) if x >= 100 else f"{x:.2g}" for x in watched])
    if "cost" in table:
        shown["cost"] = table["cost"].map(asked.money)
    fleet, by_age = events.n_systems > 1, str(names.name).startswith("Age")
    rate = table["failures"] / np.where(watched > 0.05 * watched.max(), watched, np.nan)

    def draw(ax: Axes) -> None:
        ax.bar(np.arange(len(names)), rate, color=BLUE)
        at = np.arange(len(names) + by_age)[:: -(-len(names) // 5)]
        ticks = [rounded(edges[k]) if by_age else names[k] for k in at]
        ax.set_xticks(at - 0.5 * by_age, ticks)
        ax.set(
            xlabel=names.name,
            ylabel="Failures per " + ("system watched" if fleet else "whole period"),
        )

    notes = ["The log has no dates, so its periods are ages."] * by_age
    notes += ["Systems is the average number watched; a part of a period counts in part."] * fleet
    if (events.kind == COUNT).any():
        where = "visit that found it" if events._inspected else "end of the interval that counts it"
        notes.append(f"Each failure is put at the {where}, and may have come in an earlier period.")
    return Section(
        table=readable(shown if fleet else shown.drop(columns="systems"), str(names.name)),
        complete=True,
        notes=[" ".join([*notes, source]).strip()],
        plots=[Plot("How often failures came in each period.", draw, 2.8)],
        data=table.rename_axis("period"),
    )


def _modes(events: Events, column: str, asked: Questions) -> Section:
    split, failures = Split.of(events, column, pooling=False), failures_by_row(events)
    rows, costs = failures > 0, _costs(events, asked)[0]
    table = pd.DataFrame(index=pd.Index(split.names, name="mode"))
    for name, values in (("failures", failures), ("cost", costs)):
        if values is not None:
            table[name] = np.bincount(split.mode[rows], values[rows], len(table))
    table = table.sort_values("failures", ascending=False, kind="stable")
    table.insert(1, "share", table["failures"] / table["failures"].sum())
    shown = table.assign(share=table["share"].map("{:.0%}".format))
    if "cost" in table:
        shown["cost"] = table["cost"].map(asked.money)
    worst = ", ".join(f"{plain(name)} ({share})" for name, share in shown["share"].head(3).items())
    lead = [f"Worst modes, by their share of the failures so far: {worst}."] * (len(table) > 1)
    height = 1.8 + 0.2 * min(len(table), 15)
    return Section(
        sentences=list(lead),
        lead=lead,
        table=readable(shown, "Mode"),
        plots=[Plot("Each mode's share.", lambda ax: plots.pareto(events, column, ax=ax), height)],
        data=table,
    )

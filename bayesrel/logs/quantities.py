"""Rows that stand for several failures or several systems, and counts that are running totals."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from bayesrel.common.text import plain, quote
from bayesrel.data import changes, windows
from bayesrel.data.events import Events
from bayesrel.data.kinds import COUNT, END, FAILURE
from bayesrel.data.problems import Problems
from bayesrel.data.validate import Rows, natural_order
from bayesrel.errors import DataError, DataWarning, warn
from bayesrel.logs import vocabulary
from bayesrel.logs.table import check_size
from bayesrel.logs.timeline import Field

# The further column that carries the quantities until they are spelt out. No header is so named.
QUANTITY = "\0quantity"


def read_quantity(field: Field, problems: Problems) -> np.ndarray:
    """The quantities: 1 where blank, and NaN in rows that are not used."""
    values = field.numerals.read(field.name)
    values[~((values >= 0) & (values < 1e15) & (values == np.floor(values)))] = np.nan
    field.report(values, problems, "is not a quantity. Write a whole number, 0 or more.")
    return np.where(field.used, np.nan_to_num(values, nan=1), np.nan)


def spelt_out(events: Events, copies: np.ndarray, lives: bool, summed: Collection[str]) -> Events:
    """One row for each failure, and one system for each of several alike.

    `copies` are the register's quantities. A row's cost is shared among its copies.
    """
    columns = {name: events.column(name) for name in events.columns}
    given = columns.pop(QUANTITY, pd.Series(np.nan, range(len(events.time)))).to_numpy(float)
    own = np.full(events.n_systems, np.nan)
    counts = (events.kind == END) | lives
    np.fmax.at(own, events.system_index[counts], given[counts])
    copies = np.where(np.isnan(own) | (own == 1), copies, own)
    problems = Problems()
    problems.each(
        (copies != 1) & (events.failures > 0) & (not lives),
        lambda s: (
            f"System {plain(events.systems[s])} stands for {copies[s]:,.0f} systems, but has "
            "failures, and nothing says whose. Give those that failed ids of their own, or pass "
            "lives=True if each row is of so many units."
        ),
    )
    problems.check()
    times = np.where((events.kind == FAILURE) & (not lives), np.nan_to_num(given, nan=1), 1)
    share = times * copies[events.system_index]
    check_size(int(min(share.sum(), 1e18)), len(columns) + 3, "log, with its quantities spelt out,")
    if not copies.any():
        raise DataError("Every quantity is 0, so there is no system.")

    source = np.repeat(np.arange(events.n_systems), copies.astype(np.int64))
    turn = np.arange(len(source)) - np.searchsorted(source, source) + 1
    names = [
        f"{events.systems[s]} ({n})" if copies[s] > 1 else events.systems[s]
        for s, n in zip(source.tolist(), turn.tolist(), strict=True)
    ]
    if len(set(names)) < len(names):
        twice = pd.Index(names)[pd.Index(names).duplicated()][0]
        raise DataError(f"Spelling out the quantities gives a second {quote(twice)}. Rename it.")
    order = natural_order(names)
    rows, system = windows.rows_of(events.system_index, source[order])
    rows, system = (np.repeat(each, times[rows].astype(np.int64)) for each in (rows, system))
    for name, column in columns.items():
        shared = (name in summed or vocabulary.COST(name)) and column.dtype.kind in "if"
        # A cost that the register gives is on the end row too, and is each system's own.
        shared = shared and share.max() > 1 and column[events.kind == END].fillna(0).eq(0).all()
        columns[name] = (column / np.maximum(share, 1) if shared else column).iloc[rows]
    return Events._from_arrays(
        [names[i] for i in order],
        system,
        events.time[rows],
        events.kind[rows],
        columns=columns,
        resolution=events._resolution,
        time_unit=events.time_unit,
        calendar=events._calendar and events._calendar.take(source[order]),
        retires=events._retires,
        unwatched=windows.of_systems(events._unwatched, source[order]),
        dropped=events._dropped,
        changes=changes.of_systems(events._changes, source[order], events.end[source[order]]),
        inspected=events._inspected,
    )


def _in_order(rows: Rows) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The count rows by system and time, their counts, and which is its system's first."""
    index = np.flatnonzero((rows.kind == COUNT) & np.isfinite(rows.time))
    index = index[np.lexsort((rows.time[index], rows.system[index]))]
    first = np.diff(rows.system[index], prepend=-1) != 0
    return index, rows.columns["count"].to_numpy(float)[index], first


def from_running_totals(rows: Rows, problems: Problems) -> Rows:
    """Each count as its rise over the system's one before."""
    index, total, first = _in_order(rows)
    rise = np.where(first, total, np.diff(total, prepend=0))
    problems.each(
        rise < 0,
        lambda k: (
            f"{rows.at(index[k])}: the running total falls to {total[k]:g} from "
            f"{total[k] - rise[k]:g}. If it was reset, add its last value to the later ones."
        ),
    )
    counts = rows.columns["count"].to_numpy(float, copy=True)
    counts[index] = np.maximum(rise, 0)
    rows.columns["count"] = pd.Series(counts)
    # A total of 0 at age 0 only opens the series.
    opening = index[first & (total == 0) & (rows.time[index] == 0)]
    return rows.take(np.setdiff1d(np.arange(len(counts)), opening)) if len(opening) else rows


def check_not_running(rows: Rows, name: str) -> None:
    """Warn of counts that never fall. Of n that differ, that is one order in n factorial."""
    _, total, first = _in_order(rows)
    steps = np.diff(total, prepend=0)[~first]
    rises, falls = np.sum(steps > 0), np.sum(steps < 0)
    named = vocabulary.CUMULATIVE(name) or (vocabulary.TOTAL(name) and rises > 1)
    if (named and 4 * falls <= rises > 0) or rises >= 5 + 15 * falls:
        warn(
            f"Column {quote(name)} was read as the failures in each interval, but looks like a "
            "running total. Pass cumulative=True if it is one, or cumulative=False.",
            DataWarning,
            cumulative=True,
        )

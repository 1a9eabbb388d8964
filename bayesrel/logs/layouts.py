"""The layouts other than plain ages: gaps, lives, start/stop rows and meter readings."""

import re
from typing import Any

import numpy as np
import pandas as pd

from bayesrel.common.text import quote
from bayesrel.data.calendar import Calendar
from bayesrel.data.kinds import END, FAILURE, IGNORE, PM, START
from bayesrel.data.labels import header_key
from bayesrel.data.problems import Problems
from bayesrel.data.units import DAY, SECONDS
from bayesrel.data.validate import Rows
from bayesrel.errors import DataError, DataWarning, warn
from bayesrel.logs import vocabulary as means
from bayesrel.logs.dates import TICKS, Dates, as_dates
from bayesrel.logs.gathering import Log
from bayesrel.logs.limits import Limits
from bayesrel.logs.numerals import tidy
from bayesrel.logs.options import Options
from bayesrel.logs.vocabulary import DATE, FAILURE_TIME, TIME

_ASIDE = means.CLERICAL, means.COMMISSIONING, means.ENDING, means.ENTRY, means.RETIREMENT


def check_not_gaps(rows: Rows, name: str, alone: bool, options: Options) -> None:
    """Warn if what is read as ages looks like gaps. `alone` says that it is the only column."""
    if options.lives:
        return
    if alone and np.any(rows.time[1:] < rows.time[:-1]):
        sign = "They are not in rising order"
    elif re.search(
        r"between|inter.?arrival|since (last|prev)|(\b|_)(gaps?|tbf)(\b|_)", name.casefold()
    ):
        sign = f"Their column is called {quote(name)}"
    elif _in_no_order(rows):
        sign = "The rows are in order, but each system's times go up and down"
    else:
        return
    warn(
        f"The times were read as ages, but look like gaps between failures. {sign}. "
        "Pass gaps=True if they are gaps, or gaps=False if they are ages.",
        DataWarning,
        gaps=True,
    )


def _in_no_order(rows: Rows) -> bool:
    """Whether the rows were put in order, by system or as gaps, and yet not by age."""
    index = np.flatnonzero(np.isin(rows.kind, (FAILURE, PM, END)) & np.isfinite(rows.time))
    system, time, kind = rows.system[index], rows.time[index], rows.kind[index]
    oldest = pd.Series(time).groupby(system).transform("max").to_numpy()
    if END in kind and np.all((time == oldest)[kind == END]):
        return False
    if END in kind and np.sum(kind == END) == len(np.unique(system)):
        # Ends that stand last, but below earlier times, can only be gaps.
        return bool(
            np.all((np.diff(system, append=-1) != 0) == (kind == END))
            and np.mean((time < oldest)[kind == END]) > 0.3
        )
    # A log may list its failures first, and its preventive actions below them.
    steps = pd.Series(time).groupby([system, kind]).diff().to_numpy()
    rises, falls = np.sum(steps > 0), np.sum(steps < 0)
    if min(rises, falls) < max(2, 0.25 * (rises + falls)):
        return False
    together = np.count_nonzero(np.diff(system)) < len(np.unique(system))
    ages = pd.Series(time).groupby(system).cumsum()
    # Rows of a few causes or sites, each in order of age, are no gaps either.
    for column in list(rows.columns.values())[:20]:
        own = pd.Series(time).groupby([system, pd.factorize(column.iloc[index])[0]]).diff()
        if own.count() >= max(3, (rises + falls) / 2) and not (own < 0).any():
            return False
    return bool(together or (len(ages) > 7 and ages.is_monotonic_increasing))


def check_time_meant(rows: Rows, log: Log, limits: Limits) -> None:
    """Beside a column of dates, one called time may be that of the repairs and not the age."""
    free = log.roles.free(log.table)
    named = [n for n in free if DATE(n) or (FAILURE_TIME(n) and TIME(n))]
    named = [n for n in named if not any(aside(n) for aside in _ASIDE)]
    name = next((n for n in named if limits.field(log.table, n).holds_dates()), None)
    if name is None or header_key(name) in map(header_key, log.options.names("keep_columns")):
        return
    try:
        reader = Dates(log.table, [name], log.options)
        dates = reader.read(name, np.full(log.table.size, np.nan)).wall[rows.origin]
    except DataError:
        dates = np.full(len(rows.time), np.nan)
    index = _dated(rows, dates)
    later = (np.diff(rows.system[index]) == 0) & (np.diff(dates[index]) > 0)
    ask = (
        f"The log has both {quote(log.roles.time)}, with numbers, and {quote(name)}, with dates. "
        "Name the one that says when events happened as time=."
    )
    if np.sum(np.diff(rows.time[index])[later] <= 0) > 0.2 * later.sum():
        raise DataError(ask, time=name)
    if later.sum() < 4 and END not in rows.kind and header_key(log.roles.time) == "time":
        warn(f"{ask} The numbers were read as ages.", DataWarning, time=log.roles.time)


def from_lives(rows: Rows) -> Rows:
    """A life ends with its row, be that a failure or a removal."""
    rows.kind = np.where(rows.kind == PM, END, rows.kind).astype(np.int8)
    failed = rows.kind == FAILURE
    return rows.extended(rows.system[failed], rows.time[failed], END, rows.origin[failed])


def from_visits(rows: Rows, problems: Problems) -> tuple[Rows, np.ndarray]:
    """Lives from a row for each visit, and when each system was last seen working."""
    visit, failed = np.isin(rows.kind, (PM, END)), rows.kind == FAILURE
    found, working = np.full((2, len(rows.systems)), np.nan)
    np.fmin.at(found, rows.system[failed], rows.time[failed])
    problems.each(
        (visit | failed) & (rows.time > found[rows.system]),
        lambda i: (
            f"{rows.at(i)}: the unit had been found failed before. Inspections are for one life "
            "each: leave the row out, or give the replacement its own id."
        ),
    )
    visit &= ~(rows.time >= found[rows.system])
    np.fmax.at(working, rows.system[visit], rows.time[visit])
    last = np.flatnonzero(
        visit & np.isnan(found[rows.system]) & (rows.time == working[rows.system])
    )
    last = last[np.unique(rows.system[last], return_index=True)[1]]
    return from_lives(
        rows.take(np.union1d(last, np.flatnonzero(~np.isin(rows.kind, (PM, END)))))
    ), working


def last_seen(rows: Rows, seen: np.ndarray, problems: Problems) -> np.ndarray:
    """When each system was last seen working, from a column of its row."""
    problems.each(
        seen > rows.time,
        lambda i: (
            f"{rows.at(i)}: it was last seen working after this time. Correct one of the two."
        ),
    )
    working = np.full(len(rows.systems), np.nan)
    working[rows.system] = seen
    return working


def from_gaps(rows: Rows, dates: np.ndarray | None, problems: Problems) -> Rows:
    """Add up each system's gaps, in the order of the dates or else of the rows."""
    gaps = rows.time
    problems.each(gaps < 0, lambda i: f"{rows.at(i)}: the gap {gaps[i]:.15g} is negative.")
    sound = np.isfinite(gaps) & (gaps >= 0)
    order = np.arange(len(gaps)) if dates is None else np.argsort(dates, kind="stable")
    ages = np.empty(len(gaps))
    ages[order] = pd.Series(np.where(sound, gaps, 0)[order]).groupby(rows.system[order]).cumsum()
    rows.time = np.where(sound, tidy(ages, gaps), np.where(gaps == np.inf, gaps, np.nan))
    return rows


def from_intervals(
    rows: Rows, opens: np.ndarray, dated: bool, nameless: bool, problems: Problems
) -> Rows:
    """Events from rows that each cover (start, stop] and say what happened at the stop.

    The time between two that do not join is unwatched. `nameless` says that there are no ids.
    """
    rows.time = np.where(np.isnan(opens), np.nan, rows.time)
    problems.each(
        rows.time < opens, lambda i: f"{rows.at(i)}: the interval stops before it starts."
    )
    quiet = np.isin(rows.kind, (END, IGNORE))
    order = np.lexsort((quiet, rows.time, opens, rows.system))
    broken = np.isin(rows.system, rows.system[~(rows.time >= opens)])[order]
    rows, opens, quiet = rows.take(order), opens[order], quiet[order]
    first = np.diff(rows.system, prepend=-2) != 0
    last = np.diff(rows.system, append=-2) != 0
    previous = np.roll(rows.time, 1)

    joined = first | broken | np.isclose(opens, previous, rtol=1e-15, atol=0)
    hole = ~joined & (opens > previous)
    # Intervals like 1 to 31 and 32 to 60 are meant to join, and are a step short each.
    inclusive = np.all(opens[hole] - previous[hole] == (DAY * TICKS if dated else 1))

    def apart(i: int) -> str:
        fault = "leaves a step of unwatched time after" if hole[i] else "overlaps"
        lives = " If each row is another unit's life, pass lives=True." * (not hole[i])
        return (
            f"{rows.at(i)}: the interval {fault} that of {rows.line(i - 1)}. "
            f"Each must start where the one before stops.{lives}"
        )

    ask: dict[str, Any] = {"lives": True} if nameless else {}
    problems.each(~joined & (~hole | inclusive), apart, **ask)
    first |= hole
    last |= np.roll(hole, -1)
    reopened = np.roll(hole, -1) & ~quiet

    # An interval without an event is the end only if none follows it.
    rows.kind = np.where(quiet, np.where(last, END, IGNORE), rows.kind).astype(np.int8)
    starts = rows.system[first], opens[first], START, rows.origin[first]
    ends = rows.system[reopened], rows.time[reopened], END, rows.origin[reopened]
    return rows.extended(*starts).extended(*ends)


def _dated(rows: Rows, dates: np.ndarray) -> np.ndarray:
    """The rows with both a reading and a date, by system, date and reading."""
    index = np.flatnonzero(np.isfinite(rows.time) & np.isfinite(dates) & (rows.system >= 0))
    return index[np.lexsort((rows.time[index], dates[index], rows.system[index]))]


def check_meter(rows: Rows, dates: np.ndarray, time_unit: str | None, problems: Problems) -> None:
    """A meter must not fall as the dates go on, nor count more time than has passed."""
    index = _dated(rows, dates)
    before, after = index[:-1], index[1:]
    same = rows.system[before] == rows.system[after]
    gain = rows.time[after] - rows.time[before]

    def step(i: int, verb: str) -> str:
        return (
            f"{rows.at(after[i])}: the meter {verb} to {rows.time[after[i]]:.15g} from "
            f"{rows.time[before[i]]:.15g} ({rows.line(before[i])})"
        )

    problems.each(
        same & (gain < 0),
        lambda i: (
            f"{step(i, 'falls')}. If it wrapped round or was replaced, add its last reading to "
            "the later ones; otherwise correct the reading or the date."
        ),
    )
    if time_unit in SECONDS:
        # A date without a clock time can be a day out, and a reading is rounded to a unit.
        room = ((dates[after] - dates[before]) / TICKS + DAY) / SECONDS[time_unit] + 1
        problems.each(
            same & (gain > room),
            lambda i: (
                f"{step(i, 'rises')}, more {time_unit} than lie between the two dates. "
                "Correct the reading or the date."
            ),
        )


def meter_calendar(rows: Rows, dates: np.ndarray, zone: str | None) -> Calendar | None:
    """Each system's average usage between its first and last dated readings."""
    index = _dated(rows, dates)
    readings = pd.DataFrame({"age": rows.time[index], "date": dates[index]})
    groups = readings.groupby(rows.system[index])
    first, last = (
        part.reindex(range(len(rows.systems))) for part in (groups.first(), groups.last())
    )
    span = last - first
    pace = (span["date"] / TICKS / span["age"]).where((span > 0).all(axis=1)).to_numpy()
    if np.isnan(pace).all():
        return None
    calendar = Calendar(as_dates(last["date"].to_numpy()), pace, zone)
    return calendar.moved(rows.time[rows.kind == END] - last["age"].to_numpy())

"""The way in for a maintenance log."""

import os
from collections.abc import Mapping, Sequence
from typing import IO, Any, Literal

import pandas as pd

from bayesrel.data.events import Events
from bayesrel.logs.assembly import Assembly
from bayesrel.logs.options import Column, Columns, Options

type Source = str | os.PathLike[str] | IO[bytes] | IO[str] | pd.DataFrame


def read_events(
    source: Source | Sequence[Source],
    resolution: float | None = None,
    *,
    system: Columns = None,
    time: str | Sequence[str] | None = None,
    event: Columns = None,
    codes: Mapping[str, Any] | None = None,
    maintenance: Source | Sequence[Source] | None = None,
    systems: Source | Sequence[Source] | None = None,
    register: Mapping[str, str | Sequence[str]] | None = None,
    commissioned: Any = None,
    start: Any = None,
    end: Any = None,
    retired: Column | Sequence[Any] = None,
    outside: Literal["refuse", "drop"] | None = None,
    time_unit: str | None = None,
    gaps: bool | None = None,
    wide: bool | Sequence[str] | None = None,
    lives: bool | None = None,
    interval_start: Column = None,
    count: str | None = None,
    cumulative: bool | None = None,
    quantity: Column = None,
    date: Column = None,
    clock: Column = None,
    downtime: Column = None,
    downtime_unit: str | None = None,
    back_in_service: Column = None,
    back_in_service_clock: Column = None,
    ties: Literal["keep", "merge", "day"] | None = None,
    duplicates: Literal["keep", "drop"] | None = None,
    credits: Literal["keep", "merge"] | None = None,
    sum_columns: str | Sequence[str] | None = None,
    keep_columns: str | Sequence[str] | None = None,
    dayfirst: bool | None = None,
    unswap: bool | None = None,
    date_format: str | None = None,
    timezone: str | None = None,
    decimal: Literal[".", ","] | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
    sheet: str | Sequence[str] | None = None,
    changes: Source | Sequence[Source] | Mapping[str, Any] | None = None,
    inspected: str | bool | None = None,
) -> Events:
    """Read a maintenance log: delimited text, a workbook, Parquet, JSON or a frame.

    The plain layout has the columns system, time and event, where event is failure, pm, end or
    start. Rows may come in any order, and further columns are kept. Headers and codes match in
    any letter case. What the log leaves open is an error that names the option that settles it.

    Parameters
    ----------
    source : path, open file or frame, or a list of them
        A frame is one of pandas, polars or Arrow. A file may be compressed.
    resolution : float, optional
        How finely times were recorded, in the time unit. By default a day for dates (finer with
        clock times), and otherwise the smallest difference between two ages.
    system, time, event : str or list, optional
        The columns of ids, of ages or dates, and of event codes. `system=False` says that all
        rows are of one system, `event=False` that all are failures. Several columns make up one
        id; where files differ in their headers, a list gives those of each.
    codes : dict, optional
        The log's codes for "failure", "pm", "end", "start", "count", "commissioned", "down" (an
        outage that is no event) and "ignore", as in ``{"failure": ["M2"], "ignore": "others"}``.
    maintenance : path, open file, frame or sheet name, optional
        A second log, whose rows are preventive actions.
    systems : path, open file or frame, optional
        A register of all systems, those that never failed included: a column system, any of
        commissioned, start and end, and further columns such as covariates.
    register : dict, optional
        The register's own headers for "system", "commissioned", "start", "end", "retired" and
        "quantity", and its "sheet". Without `systems` they are columns of the log.
    commissioned : date, number or "first", optional
        When the systems were new. With "first" a system's first row marks age 0, and events at
        that moment are not counted.
    start : date, age or "first", optional
        When watching began, if later than commissioning.
    end : date, age or "last", optional
        When watching stopped. These three apply where the log and the register say nothing.
        Each may also name a column.
    retired : str or list, optional
        The systems that have left service for good, or the column of the log or the register that
        flags them or gives the date or age, which is then their end. By default "retired".
    outside : {"refuse", "drop"}, optional
        What becomes of rows outside the watch or the register. Dropped rows are counted in a
        warning and listed in `Events.dropped`.
    time_unit : str, optional
        For dates, the unit of the ages: seconds, minutes, hours, days (the default), weeks,
        months or years. For numbers, any label.
    gaps : bool, optional
        Whether the times are those since the system's previous row.
    wide : bool or list of str, optional
        Whether each row has one system's times across it, or the columns that hold them.
    lives : bool, optional
        Whether each row is one unit's whole life. A blank time says that it is still running.
    interval_start : str, optional
        For start/stop rows, the column of starts; `time` is that of stops. Further columns hold
        throughout each row, and so may change within a system.
    count : str, optional
        The column with the number of failures since the system's previous row.
    cumulative : bool, optional
        Whether `count` is a running total.
    quantity : str, optional
        The column that says how many failures a row stands for, or how many like systems that
        never failed.
    date : str, optional
        Where `time` is a meter reading, the column of dates to check it against.
    clock, back_in_service_clock : str, optional
        A separate column with the time of day, for `time` and for `back_in_service`.
    downtime, back_in_service : str, optional
        The column with the length of each outage, or with its end. Outages are taken out of the
        ages, and their lengths are left in a further column "downtime".
    downtime_unit : str, optional
        The unit of the `downtime` column, if it is not the time unit.
    ties : {"keep", "merge", "day"}, optional
        Whether a system's failures (or preventive actions) at one age, or on one day, count as
        one. By default they are kept, with a warning if there are far more than chance would
        give. Where repairs are listed again as preventive actions, merging removes those too.
    duplicates : {"keep", "drop"}, optional
        Whether a row that is repeated whole, as where exports overlap, counts again.
    credits : {"keep", "merge"}, optional
        Whether a row with a negative cost is an event, or only lowers an earlier order's cost.
    sum_columns : list of str, optional
        The columns to add up where rows are merged; by default "cost" and "downtime".
    keep_columns : list of str, optional
        Further columns that only look as if they changed the history, and need no warning.
    dayfirst : bool, optional
        Whether 03/04/2024 is in April.
    unswap : bool, optional
        Whether a spreadsheet swapped day and month in the dates that it converted.
    date_format : str, optional
        A `strptime` pattern, "excel" for day numbers or "unix" for seconds since 1970.
    timezone : str, optional
        The zone of dates that carry none, such as "Europe/Berlin".
    decimal : {".", ","}, optional
    delimiter, encoding : str, optional
        Each is found from the file where that is possible.
    sheet : str or list, optional
        The sheets of a workbook, or the files of an archive. A star stands for any text.
    changes : path, open file, frame or dict, optional
        Values that change within a system: a column time or date, the new values, and a column
        system, without which a row is for the whole fleet. The register, or a row at or before
        the start, gives the first values. ``{"modified": date}`` is a flag that goes from 0 to 1.
    inspected : str or True, optional
        For units with one life each, whose failures are found at visits: the column that says
        when each was last seen working, or True if every row is a visit.

    Returns
    -------
    Events

    Raises
    ------
    DataError
        With the problems found, by system and line.
    """
    given = dict(locals())
    return Assembly(given.pop("source"), Options(**given)).events()


Events._reader = staticmethod(read_events)

"""Puts every time in the log, the register and the options on one axis."""

import re
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from datetime import date, timedelta, timezone

import numpy as np
import pandas as pd

from bayesrel.common.text import quote
from bayesrel.data.labels import header_key, typed_numbers
from bayesrel.data.problems import Problems
from bayesrel.data.units import DAY, SECONDS, clock_unit
from bayesrel.errors import DataError, DataWarning, warn
from bayesrel.logs import dates
from bayesrel.logs.dates import TICKS, Dates, Stamps
from bayesrel.logs.numerals import Numerals, durations, is_blank, is_numeral
from bayesrel.logs.options import Options, unit_seconds
from bayesrel.logs.table import Table, split_text


@dataclass
class Field:
    """A column of times. Cells in `used` rows must be readable, and filled if `required`."""

    table: Table
    name: str
    numerals: Numerals
    at: Callable[[int], str]
    used: np.ndarray
    required: bool = False
    unset: np.ndarray | None = None
    if_blank: str = "Give its value."

    @property
    def cells(self) -> pd.Series:
        return self.table.columns[self.name]

    def blank(self, rows: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Which cells are empty. Where one may be, 31.12.9999 and the like are too."""
        cells = self.cells.iloc[rows]
        unset = False if self.unset is None else self.unset[rows]
        return is_blank(cells) | unset | (not self.required and dates.no_date(cells))

    def holds_dates(self) -> bool:
        """Whether more of a sample of the cells are dates than are numbers."""
        sample = self.cells[self.used].dropna()
        if sample.dtype.kind in "iufM":
            return sample.dtype.kind == "M" and len(sample) > 0
        text, other = split_text(sample.iloc[:: max(1, len(sample) // 100)])
        numeral = is_numeral(text)
        days = sum(dates.looks_like_date(t) for t in text[~numeral].dropna())
        days += sum(isinstance(cell, date | np.datetime64) for cell in other.dropna())
        return days > numeral.sum() + np.isfinite(typed_numbers(other)).sum()

    def report(self, values: np.ndarray, problems: Problems, expected: str) -> None:
        unread = np.flatnonzero(np.isnan(values) & self.used)
        blank = self.blank(unread)
        problems.each(
            unread[~blank], lambda i: f"{self.at(i)}: {self.table.cell(self.name, i)} {expected}"
        )
        if self.required:
            problems.each(
                unread[blank],
                lambda i: f"{self.at(i)}: {quote(self.name)} is blank or NaN. {self.if_blank}",
            )


@dataclass
class Timeline:
    """The value of each field: ticks where `dated`, otherwise the numbers as they were written.

    `unit` is the length on this axis of one `time_unit`. `days` numbers the calendar day of
    each of the log's times, where those have a time of day.
    """

    dated: bool
    time_unit: str | None
    unit: float = 1.0
    values: dict[str, np.ndarray] = field(default_factory=dict)
    zone: str | None = None
    resolution: float | None = None
    days: np.ndarray | None = None


def read_timeline(
    fields: dict[str, Field], clocks: dict[str, Field], options: Options, problems: Problems
) -> Timeline:
    """Read the fields. That of a key that ends in "date" holds dates whatever the others hold."""
    try:
        return _read(fields, clocks, options, problems)
    except DataError as error:
        problems.add(str(error), **error.options)
        problems.check()
        raise


def _read(
    fields: dict[str, Field], clocks: dict[str, Field], options: Options, problems: Problems
) -> Timeline:
    line = Timeline(_is_dated(fields, options), options.time_unit)
    if line.dated:
        if options.gaps or "date" in fields:
            raise DataError(
                f"Column {quote(fields['time'].name)} holds dates, so gaps= and date= do not "
                "apply: they are for a time column of numbers."
            )
        line.time_unit = options.time_unit or "days"
        line.unit = unit_seconds(line.time_unit, "time_unit", "The log holds dates") * TICKS
    on_calendar = {key: f for key, f in fields.items() if line.dated or key.endswith("date")}
    if clocks and not (line.dated or ("date" in fields and len(clocks) == 1)):
        raise DataError("clock= gives the time of day for a column of dates, but there is none.")
    for key in [key for key in fields if key not in on_calendar]:
        line.values[key] = _numbers(fields[key], options, problems)

    stamps = {}
    for table in {id(f.table): f.table for f in on_calendar.values()}.values():
        own = {key: f for key, f in on_calendar.items() if f.table is table}
        reader = Dates(table, [f.name for f in own.values()], options)
        for key, f in own.items():
            stamps[key] = reader.read(f.name, f.numerals.read(f.name))
            if "commissioned" in key:
                _add_years(stamps[key], f)
            if not f.required and "commissioned" not in key:
                # Day 0 or 1 of a spreadsheet, which is what an empty date becomes there.
                f.unset = np.abs(stamps[key].wall / TICKS / DAY + 25568) <= 1
                stamps[key].wall[f.unset] = np.nan
            f.report(
                stamps[key].wall,
                problems,
                f"is not a date between the years {dates.YEARS[0]} and {dates.YEARS[1]}. Write it "
                "like 2024-03-14 or 2024-03-14 08:30, or pass date_format=.",
            )
            stamps[key].wall[~f.used] = np.nan
    for key, clock in clocks.items():
        _add_clock(stamps[key if line.dated else "date"], clock, problems)
    if line.dated:
        wall = stamps["time"].wall
        wall = wall[np.isfinite(wall)]
        steps = (DAY * TICKS, 3600 * TICKS, 60 * TICKS, TICKS, 1e3, 1.0)
        line.resolution = next(step for step in steps if not np.any(wall % step)) / line.unit
        if np.any(wall % (DAY * TICKS)):
            line.days = np.floor(stamps["time"].wall / (DAY * TICKS))
    line.zone = _to_utc(stamps, on_calendar, options, problems)
    line.values |= {key: s.wall for key, s in stamps.items()}
    return line


def _is_dated(fields: dict[str, Field], options: Options) -> bool:
    time = fields["time"]
    if time.holds_dates():
        return True
    if "date" in fields or options.gaps:
        return False
    if options.date_format:
        return True
    dated_bounds = any(f.holds_dates() for key, f in fields.items() if key != "time")
    sample = time.cells[time.used]
    if is_blank(sample.head(1000)).all():
        return dated_bounds
    if options.time_unit and not clock_unit(options.time_unit):
        return False
    numbers = time.numerals.read(time.name)[time.used]
    numbers = numbers[~np.isnan(numbers)]
    if not len(numbers):
        return dated_bounds
    hinted = dated_bounds or re.search("(?<!to)(?<!up)date|datum", header_key(time.name))
    # Ages in cycles or seconds can look like one such date, but hardly like several.
    if np.mean(np.isfinite(dates.compact_dates(numbers))) > 0.9 and (hinted or len(numbers) > 1):
        return True
    unix = np.all((numbers > 3e11) & (numbers < 4e12))
    unix |= bool(hinted) and np.all((numbers > 3e8) & (numbers < 4e9))
    if unix and (options.time_unit is None or dated_bounds):
        raise DataError(
            f"The numbers in column {quote(time.name)} look like dates, counted from 1970. If "
            'they are, pass date_format="unix". If they are ages, name their time_unit=.',
            date_format="unix",
        )
    if not dates.is_serial(numbers).all():
        return False
    origin = fields.get("register commissioned")
    serial_origin = origin and dates.is_serial(origin.numerals.read(origin.name)).all()
    if hinted:
        first = str(dates.as_dates(dates.from_numbers(numbers[:1], "excel"))[0])[:10]
        warn(
            f"The numbers in column {quote(time.name)} were read as Excel dates ({numbers[0]:g} as "
            f'{first}). Pass date_format="excel" to confirm it.',
            DataWarning,
            date_format="excel",
        )
        return True
    if serial_origin and options.time_unit not in (None, "days"):
        warn(
            f"Column {quote(time.name)} was read as {options.time_unit}, but its numbers could be "
            'Excel dates. If they are, pass date_format="excel".',
            DataWarning,
        )
    return False


def _numbers(f: Field, options: Options, problems: Problems) -> np.ndarray:
    values = f.numerals.read(f.name)
    if np.isnan(values).any():
        if f.holds_dates():
            raise DataError(
                f"{quote(f.name)} in the {f.table.what} is a date, but the times are numbers. "
                'Give it as a number too or, if the times are dates, pass date_format= ("excel", '
                '"unix" or a pattern).'
            )
        seconds = durations(f.cells)
        if np.isfinite(seconds).any():
            why = f"Column {quote(f.name)} holds durations"
            length = unit_seconds(options.time_unit, "time_unit", why)
            values = np.where(np.isnan(values), seconds / length, values)
    fix = "Correct it, or check decimal=."
    if f.table.what == "options":
        fix = "Give a number, or the name of a column."
    f.report(values, problems, f"is not a number. {fix}")
    return values


def read_downtime(f: Field, line: Timeline, options: Options, problems: Problems) -> np.ndarray:
    """The lengths of the outages on the axis, NaN where blank."""
    values, seconds = f.numerals.read(f.name), durations(f.cells)
    if options.downtime_unit or np.isfinite(seconds).any():
        why = "Downtime is converted to the time unit"
        second = line.unit / unit_seconds(line.time_unit, "time_unit", why)
        bare = unit_seconds(options.downtime_unit or line.time_unit, "downtime_unit", why)
        values = np.where(np.isnan(values), seconds * second, values * bare * second)
    else:
        values = values * line.unit
    if options.downtime_unit is None and np.any(np.isfinite(values) & np.isnan(seconds)):
        named = {clock_unit(word) for word in re.findall("[A-Za-z]+", f.name)} & SECONDS.keys()
        if (line.dated and not options.time_unit) or (line.time_unit and named - {line.time_unit}):
            problems.add(
                f"The unit of column {quote(f.name)} is unclear. "
                'Pass it, like downtime_unit="hours".',
                downtime_unit=min(map(str, named), default=None),
            )
    f.report(values, problems, "is not a duration. Write a number, or h:mm.")
    return np.rint(values) if line.dated else values


def _add_years(stamps: Stamps, f: Field) -> None:
    """Registers often have only the year in which a system was built."""
    years = f.numerals.read(f.name)
    rows = np.flatnonzero(np.isin(years, range(*dates.YEARS)) & np.isnan(stamps.wall))
    if len(rows):
        first = (years[rows].astype(np.int64) - 1970).astype("M8[Y]")
        stamps.wall[rows] = first.astype("M8[us]").astype(np.int64)
        warn(
            f"{quote(f.name)} gives only a year, such as {years[rows[0]]:g}, and 1 January was "
            "taken. Give dates for systems that are only a few years old.",
            DataWarning,
        )


def _add_clock(stamps: Stamps, clock: Field, problems: Problems) -> None:
    seconds = dates.clock_seconds(clock.cells)
    clock = replace(clock, used=clock.used & np.isfinite(stamps.wall))
    clock.report(seconds, problems, "is not a time of day. Write it like 08:30.")
    problems.each(
        (stamps.wall % (DAY * TICKS) > 0) & np.isfinite(seconds),
        lambda i: f"{clock.at(i)}: the date has a time of day already. Leave out clock=.",
    )
    stamps.wall = stamps.wall + np.rint(np.nan_to_num(seconds) * TICKS)


def _to_utc(
    stamps: dict[str, Stamps], fields: dict[str, Field], options: Options, problems: Problems
) -> str | None:
    """Turn wall-clock times into UTC in place, where zones are involved; returns the zone."""
    known = {key: np.isfinite(s.wall) for key, s in stamps.items()}
    offsets = {float(o) for k, s in stamps.items() for o in np.unique(s.offset[known[k]]) if o == o}
    if not offsets and not options.timezone:
        return None
    # Plain dates stay whole days apart across a change to summer time.
    midnight = not any(np.any(s.wall[known[key]] % (DAY * TICKS)) for key, s in stamps.items())
    if midnight and max(offsets, default=0) - min(offsets, default=0) <= 3600 * TICKS:
        return None

    zone = options.timezone or next((s.zone for s in stamps.values() if s.zone), None)
    stated = zone is not None
    if zone is None and len(offsets) == 1:
        zone = str(timezone(timedelta(microseconds=offsets.pop())))
    for key, s in stamps.items():
        f, local = fields[key], known[key] & np.isnan(s.offset)
        utc = s.wall - s.offset
        if local.any():
            if zone is None or (not stated and np.any(known[key] & ~local)):
                row = int(local.argmax())
                raise DataError(
                    f"{f.at(row)}: {f.table.cell(f.name, row)} has no time zone, but other dates "
                    'have. Say which zone it is in, like timezone="Europe/Berlin".',
                    timezone=None,
                )
            utc[local] = dates.localised(s.wall[local], zone)

            def unclear(i: int, f: Field = f) -> str:
                return (
                    f"{f.at(i)}: clocks in {zone} skip or repeat {f.table.cell(f.name, i)}. "
                    "Add its offset from UTC, like +01:00."
                )

            problems.each(local & np.isnan(utc), unclear)
        s.wall = utc
    return zone or "UTC"

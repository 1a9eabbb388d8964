"""The steps from a log's table to its Events."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayesrel.common.text import plain, quote
from bayesrel.data import windows
from bayesrel.data.calendar import Calendar
from bayesrel.data.events import Events
from bayesrel.data.inspections import inspected
from bayesrel.data.kinds import COUNT, DOWN, END, FAILURE, IGNORE, PM, RETIRED, START
from bayesrel.data.labels import header_key
from bayesrel.data.problems import Problems
from bayesrel.data.validate import Rows, validate
from bayesrel.errors import DataError, warn
from bayesrel.logs import changing, doubts, layouts, merging, quantities, unread, watch
from bayesrel.logs.ageing import Ageing
from bayesrel.logs.bounds import Watch, to_ages
from bayesrel.logs.credits import with_credits
from bayesrel.logs.dates import TICKS, as_dates
from bayesrel.logs.fleet import read_fleet
from bayesrel.logs.gathering import gather
from bayesrel.logs.leaving import Ledger
from bayesrel.logs.limits import Limits
from bayesrel.logs.numerals import Numerals, tidy
from bayesrel.logs.options import Options
from bayesrel.logs.quantities import QUANTITY
from bayesrel.logs.register import read_register
from bayesrel.logs.roles import no_column
from bayesrel.logs.table import unused
from bayesrel.logs.timeline import Field, Timeline, read_downtime, read_timeline
from bayesrel.logs.unused_columns import Unused
from bayesrel.logs.vocabulary import COST, INSPECTED


class Assembly:
    """One reading of a log."""

    def __init__(self, source: Any, options: Options) -> None:
        self.problems, self.ledger = problems, ledger = Problems(), Ledger()
        self.log = log = gather(source, options, ledger, problems)
        self.table, self.roles, self.kind = log.table, log.roles, log.kind
        self.options = options = log.options
        self.register = read_register(options, log.roles, log.sources, ledger)
        if options.quantity and not (log.roles.quantity or self.register.quantity):
            raise DataError(no_column(log.table, options.quantity, "quantity"))
        self.fleet = read_fleet(log, self.register, ledger, problems)
        self.numerals = Numerals(log.table, options.decimal, (log.roles.system, log.roles.event))
        self.used = (log.kind != IGNORE) | bool(options.gaps or log.roles.interval_start)
        self.used &= ~(log.timeless & (log.kind == IGNORE)) & ~self.fleet.unlisted
        time = self._field(log.roles.time, required=True)
        if visits := next(filter(INSPECTED, log.roles.free(log.table)), None):
            time.if_blank += f" If the unit still works, name {quote(visits)} as inspected=."
        self.time = replace(time, used=self.used & ~log.timeless)
        self.limits = Limits(log, self.register, self.fleet, self.time, problems)
        self.changes = None if options.changes is None else changing.ChangeTable(log)
        # What the layouts leave: start/stop rows with their starts, and the last good visits.
        self.intervals: tuple[Rows, np.ndarray] | None = None
        self.working = np.full(len(self.fleet.names), np.nan)

    def events(self) -> Events:
        roles, options, problems = self.roles, self.options, self.problems
        line = self._timeline()
        if roles.inspected:
            # A unit with no time of failure is known to work only up to its last visit.
            lasts = self.log.timeless & np.isfinite(line.values["inspected"])
            line.values["time"][lasts] = line.values["inspected"][lasts]
            self.log.timeless[lasts] = False
        bounds, flagged = self.limits.read(line)
        rows = Rows(
            self.fleet.names,
            self.fleet.of_row,
            self.limits.open_ends(line, bounds),
            self.kind,
            np.arange(self.table.size),
            self._place(line),
            self._further(),
            line.unit,
        )
        copies = self._copies()
        outages = self._outages(rows, line)
        rows = self._laid_out(rows, line)
        idle = rows.take(np.flatnonzero(rows.kind == DOWN))
        if len(idle.time):
            rows = rows.take(np.flatnonzero(rows.kind != DOWN))
        rows = self.limits.windows(rows, line, bounds)
        drop = self._drop if options.outside == "drop" else None
        seen = to_ages(rows, bounds, line, bool(roles.interval_start), drop, problems)
        seen.rows = validate(seen.rows, problems, watch.HINT, outside="drop")
        if options.lives:
            flagged[self.fleet.of_row[np.isin(self.kind, (FAILURE, PM)) & self.used]] = True

        stopped = self._stopped(seen, outages, idle)
        rows, calendar = self._on_operating_age(seen, outages, idle, line)
        rows = with_credits(rows, self._summed(rows), options.credits)
        columns = self._with_register(rows, self.fleet.listed[seen.kept])
        if retires := bool(self.limits.marks or options.lives) or isinstance(options.retired, list):
            columns = {n: c for n, c in columns.items() if header_key(n) != RETIRED}
            columns[RETIRED] = pd.Series((seen.retired | flagged[seen.kept])[rows.system])
        events = Events._from_arrays(
            rows.systems,
            rows.system,
            rows.time / line.unit,
            rows.kind,
            columns=columns,
            retires=retires,
            resolution=options.resolution or line.resolution,
            time_unit=line.time_unit,
            calendar=calendar,
            unwatched=seen.unwatched / [1, line.unit, line.unit],
            dropped=self.ledger.frame(),
        )
        self._doubts(events, rows, line)
        dates = self._of(rows, line.values["date"]) if roles.date else np.nan * rows.time
        readings = np.column_stack([rows.system, dates, rows.time])[~np.isnan(dates)]
        events = self._conditions(events, line, Ageing(seen, events, line.unit, stopped, readings))
        if roles.quantity or self.register.quantity:
            lives = bool(options.lives)
            events = quantities.spelt_out(events, copies[seen.kept], lives, self._summed(rows))
        return events

    def _stopped(self, seen: Watch, outages: np.ndarray | None, idle: Rows) -> np.ndarray:
        """The system, beginning and end of every outage."""
        if outages is None:
            return windows.NONE
        rows, length = seen.rows, self._of(seen.rows, outages)
        own = np.isin(rows.kind, (FAILURE, PM)) & (length > 0)
        spans = np.column_stack([rows.system, rows.time, rows.time + length])[own]
        return np.vstack([spans, seen.within(idle, self._of(idle, outages))])

    def _conditions(self, events: Events, line: Timeline, ages: Ageing) -> Events:
        """With the values that change within a system, and with failures between visits."""
        if self.intervals and (steps := changing.from_intervals(*self.intervals, ages, events)):
            events = events._with(changes=steps)
        if self.options.inspected:
            events = inspected(events, ages(ages.seen.kept, self.working[ages.seen.kept])[1])
        return self.changes.read(self.fleet.names, line, ages, events) if self.changes else events

    def _doubts(self, events: Events, rows: Rows, line: Timeline) -> None:
        sources = [*self.log.sources, *self.register.sources]
        notes = [*unread.notes(sources, self.log), *self.log.notes, *self.ledger.notes()]
        notes += Unused(self.log, self.limits, line, events).notes()
        for note in notes:
            warn(str(note), type(note), **note.options)
        if not line.dated and self.kind[-1:].tolist() == [FAILURE] and not self.roles.event:
            doubts.check_last_row(line.values["time"], self.fleet.of_row, self.table.place)
        if self.options.ties is None:
            doubts.check_ties(events, self._days(rows, line))
            doubts.check_paired(rows, events.resolution * line.unit, self._days(rows, line))
        doubts.check_coverage(events, self.limits.start_stated or START in self.kind, line.dated)

    def _of(self, rows: Rows, values: np.ndarray) -> np.ndarray:
        """Values of the log's rows, for rows that have since been sorted and added to."""
        own = (rows.origin >= 0) & (rows.origin < self.table.size)
        return np.append(values, np.nan)[np.where(own, rows.origin, -1)]

    def _field(self, name: str, required: bool = False) -> Field:
        def at(row: int) -> str:
            system = self.fleet.of_row[row]
            if system < 0:
                return f"At {self.table.place(row)}"
            return f"System {plain(self.fleet.names[system])}, {self.table.place(row)}"

        return Field(self.table, name, self.numerals, at, self.used, required)

    def _timeline(self) -> Timeline:
        """Read every column and option that holds times."""
        roles, fields = self.roles, {"time": self.time}
        for role in ("interval_start", "back_in_service", "date"):
            if name := getattr(roles, role):
                optional = role == "back_in_service" or (role == "date" and not self.options.gaps)
                fields[role] = self._field(name, required=not optional)
        if roles.inspected:
            fields["inspected"] = self._field(roles.inspected)
        if self.changes:
            fields[self.changes.key] = self.changes.field
        named = {"time": roles.clock, "back_in_service": roles.back_in_service_clock}
        clocks = {key: self._field(name) for key, name in named.items() if name}
        return read_timeline(fields | self.limits.fields, clocks, self.options, self.problems)

    def _place(self, line: Timeline) -> Callable[[int], str]:
        def place(origin: int) -> str:
            if origin >= self.table.size:
                return self.limits.place(origin)
            date = f" ({plain(self.table.columns[self.roles.time].iloc[origin])})"
            return self.table.place(origin) + date * line.dated

        return place

    def _drop(self, origins: np.ndarray, reason: str) -> None:
        origins, size = np.unique(origins), self.table.size
        listed = origins[(origins >= size) & (origins < size + self.register.table.size)] - size
        self.ledger.add(
            self.table, origins[origins < size], self.roles.system, self.roles.time, reason
        )
        self.ledger.add(self.register.table, listed, self.register.system, None, reason)

    def _further(self) -> dict[str, pd.Series]:
        roles, columns = self.roles, {}
        counted = bool(np.any(self.kind == COUNT))
        names = roles.further(self.table)
        count = roles.count or next((n for n in names if header_key(n) == "count"), None)
        if roles.count and roles.event and not counted and np.all(self.kind >= 0):
            self.problems.add(
                'count= is given, but no row is a count. List its code under "count"; or, if the '
                "column gives the failures at each row's own time, name it as quantity=.",
                count=False,
                quantity=roles.count,
            )
        if counted and count:
            names = [name for name in names if name != count]
            field = replace(self._field(count, True), used=self.used & (self.kind == COUNT))
            values = self.numerals.read(count)
            field.report(values, self.problems, "is not a number of failures. Correct it.")
            columns["count"] = pd.Series(np.where(np.isnan(values), 0, values))
        elif self.options.cumulative:
            self.problems.add("cumulative= needs the column of running totals as count=.")
        if roles.quantity:
            used = self.used & (np.isin(self.kind, (FAILURE, END)) | bool(self.options.lives))
            field = replace(self._field(roles.quantity), used=used)
            columns[QUANTITY] = pd.Series(quantities.read_quantity(field, self.problems))
        taken = {"system", "time", "event", *columns}
        taken |= {"downtime"} if roles.downtime or roles.back_in_service else set()
        for name in names + [name for name in [roles.event] if name and COST(name)]:
            free = unused(name, {*taken, *names}) if name in taken else name
            columns[free] = self.numerals.further(name)
            taken.add(free)
        return columns

    def _copies(self) -> np.ndarray:
        """How many like systems each stands for, by the register."""
        if not self.register.quantity:
            return np.ones(len(self.fleet.names))
        field = self.limits.field(self.register.table, self.register.quantity)
        return quantities.read_quantity(field, self.problems)[self.fleet.listed]

    def _outages(self, rows: Rows, line: Timeline) -> np.ndarray | None:
        """The length of the outage that begins at each row of the log."""
        if self.roles.downtime:
            field = self._field(self.roles.downtime)
            length = read_downtime(field, line, self.options, self.problems)
        elif self.roles.back_in_service:
            back = line.values["back_in_service"]
            length = tidy(back - np.where(np.isinf(rows.time), np.nan, rows.time), back, rows.time)
        else:
            return None
        length = np.where((self.kind != IGNORE) & (rows.system >= 0), length, np.nan)
        unclocked = bool(self.roles.clock and self.roles.back_in_service)
        unclocked &= not self.roles.back_in_service_clock
        merging.check_outages(rows, length, unclocked, self.problems)
        return np.where(np.isin(self.kind, (FAILURE, PM, DOWN)), length, np.nan)

    def _laid_out(self, rows: Rows, line: Timeline) -> Rows:
        """The rows that count, each at its place on the axis."""
        roles, options = self.roles, self.options
        if not np.all(keep := self.used & (rows.system >= 0)):
            rows = rows.take(np.flatnonzero(keep))
        if options.time is options.date is None and not (line.dated or options.gaps or roles.date):
            layouts.check_time_meant(rows, self.log, self.limits)
        dates = self._of(rows, line.values["date"]) if roles.date else None
        if options.gaps:
            rows = layouts.from_gaps(rows, dates, self.problems)
        elif options.gaps is None and not (line.dated or roles.interval_start or roles.date):
            layouts.check_not_gaps(rows, roles.time, len(self.table.columns) == 1, options)
        if "count" in rows.columns and COUNT in rows.kind:
            if options.cumulative:
                rows = quantities.from_running_totals(rows, self.problems)
            elif options.cumulative is None:
                quantities.check_not_running(rows, roles.count or "count")
            dates = self._of(rows, line.values["date"]) if roles.date else None
        if dates is not None:
            layouts.check_meter(rows, dates, line.time_unit, self.problems)
        if roles.inspected:
            seen = self._of(rows, line.values["inspected"])
            self.working = layouts.last_seen(rows, seen, self.problems)
        elif options.inspected and COUNT in rows.kind:
            self.working[:] = np.inf  # The counts are the visits, so a failure row is exact.
        elif options.inspected:
            rows, self.working = layouts.from_visits(rows, self.problems)
        if roles.interval_start:
            opens = self._of(rows, line.values["interval_start"])
            self.intervals = replace(rows), opens
            rows = layouts.from_intervals(rows, opens, line.dated, not roles.system, self.problems)
        if options.lives:
            rows = layouts.from_lives(rows)
        return rows.take(np.flatnonzero(rows.kind != IGNORE)) if IGNORE in rows.kind else rows

    def _days(self, rows: Rows, line: Timeline) -> np.ndarray | None:
        """The calendar day of each row, where the log has clock times."""
        if not line.dated or line.days is None:
            return None
        return self._of(rows, line.days)

    def _on_operating_age(
        self, seen: Watch, outages: np.ndarray | None, idle: Rows, line: Timeline
    ) -> tuple[Rows, Calendar | None]:
        """The rows with outages taken out and ties merged, and what ties them to the calendar."""
        rows, stops = seen.rows, windows.NONE
        running = rows.time[rows.kind == END]
        if outages is not None:
            length = np.where(np.isin(rows.kind, (FAILURE, PM)), self._of(rows, outages), np.nan)
            merging.warn_of_blanks(rows, length, idle, self._of(idle, outages))
            others = seen.within(idle, self._of(idle, outages))
            rows, running, seen.unwatched, stops = merging.on_operating_age(
                rows, length, others, seen.unwatched, self._summed(rows)
            )
        if self.options.ties in ("merge", "day"):
            days = self._days(rows, line) if self.options.ties == "day" else None
            step = (self.options.resolution or line.resolution or 0) * line.unit
            rows = merging.merge_ties(
                rows, self._summed(rows), days, doubts.are_paired(rows, step, days)
            )
        if line.dated:
            pace = np.full(len(seen.zero), line.unit / TICKS)
            stops = stops / [1, line.unit, line.unit]
            dates = as_dates(seen.zero + running)
            return rows, Calendar(dates, pace, line.zone, outages is not None, stops)
        if self.roles.date:
            return rows, layouts.meter_calendar(
                rows, self._of(rows, line.values["date"]), line.zone
            )
        return rows, None

    def _summed(self, rows: Rows) -> list[str]:
        """The further columns that add up when rows are merged."""
        numeric = {header_key(n): n for n, c in rows.columns.items() if c.dtype.kind in "iufm"}
        given = self.options.sum_columns
        names = [given] if isinstance(given, str) else ["cost"] if given is None else list(given)
        for name in names:
            if given is not None and header_key(name) not in numeric:
                raise DataError(f"sum_columns names {quote(name)}, which is no column of numbers.")
        if self.roles.downtime or self.roles.back_in_service or given is None:
            names.append("downtime")
        return [numeric[key] for key in map(header_key, [*names, QUANTITY]) if key in numeric]

    def _with_register(self, rows: Rows, listed: np.ndarray) -> dict[str, pd.Series]:
        """The further columns, with those of the register repeated on each of a system's rows."""
        columns = dict(rows.columns)
        for name in self.register.further():
            values = self.limits.numerals.further(name)
            values = values.iloc[listed[rows.system]].reset_index(drop=True)
            if name in columns:
                filled = columns[name].notna()
                agree = columns[name][filled].tolist() == values[filled].tolist()
                name = name if agree else unused(f"{name} (register)", columns)
            elif name in ("system", "time", "event"):
                name = unused(f"{name} (register)", columns)
            columns[name] = values
        # An id's parts hold for its added end row too, and so can serve as covariates.
        for name in set(self.roles.parts) & set(columns):
            columns[name] = columns[name].groupby(rows.system).transform("first")
        return columns

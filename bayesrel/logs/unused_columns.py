"""Warns of columns that play no part, and look as if they should change the history."""

from collections.abc import Iterator
from dataclasses import replace
from itertools import takewhile

import numpy as np
import pandas as pd

from bayesrel.common.text import listing, quote
from bayesrel.data.events import Events
from bayesrel.data.kinds import COUNT, END, FAILURE, IGNORE, PM
from bayesrel.data.labels import fold, header_key
from bayesrel.data.units import DAY
from bayesrel.errors import DataError, DataWarning
from bayesrel.logs import vocabulary as means
from bayesrel.logs.dates import TICKS, Dates, compact_dates, is_serial
from bayesrel.logs.gathering import Log
from bayesrel.logs.limits import Limits
from bayesrel.logs.roles import holds_clock
from bayesrel.logs.table import Table, labels
from bayesrel.logs.timeline import Field, Timeline
from bayesrel.logs.wide import is_aside, series

type Doubt = tuple[str, dict[str, object]]


def shares_ids(table: Table, ids: str, name: str) -> bool:
    """Whether a column names places, each of which seems to number its own systems from 1."""
    if not means.PLACE(name):
        return False
    index, written = labels(table.columns[ids])
    places = table.columns[name].groupby(index).nunique()
    return len(places) > 1 and (places > 1).mean() > 0.5 and max(map(len, written)) <= 8


class Unused:
    """The columns without a role, in the log and in the register."""

    def __init__(self, log: Log, limits: Limits, line: Timeline, events: Events) -> None:
        self.log, self.limits, self.line, self.events = log, limits, line, events
        self.options, self.roles, self.table = log.options, log.roles, log.table
        self.system, self.time = limits.fleet.of_row, line.values["time"]
        self.rows = (self.system >= 0) & (log.kind != IGNORE)

    def notes(self) -> list[DataWarning]:
        """One warning for each doubtful column."""
        register, kept = (
            self.limits.register,
            set(map(header_key, self.options.names("keep_columns"))),
        )
        found = []
        for table, names, doubts in (
            (self.table, self.roles.free(self.table), self._in_log),
            (
                register.table,
                [n for n in register.further() if n not in register.parts],
                self._in_register,
            ),
        ):
            marked = {marks.name for marks in self.limits.marks if marks.table is table}
            for name in names:
                if header_key(name) in kept or name in marked:
                    continue
                for text, options in doubts(self.limits.field(table, name)):
                    found.append(
                        DataWarning(
                            f"Column {quote(name)} of the {table.what} is not used, but {text}. If "
                            "it changes nothing, list it in keep_columns=.",
                            **options or {"keep_columns": [name]},
                        )
                    )
                    break
        return found

    def _times(self, field: Field) -> np.ndarray | None:
        """The column on the log's axis, if it is of the kind that the log's times are."""
        try:
            numbers = field.numerals.read(field.name)
            if not self.line.dated:
                return numbers if np.isfinite(numbers).any() else None
            if not field.holds_dates():
                given = numbers[np.isfinite(numbers)]
                if not (is_serial(given) | np.isfinite(compact_dates(given))).all():
                    return None
            first = self.options.dayfirst is not False
            options = replace(self.options, unswap=False)
            try:
                wall = Dates(field.table, [field.name], options).read(field.name, numbers).wall
            except DataError:
                options = replace(options, dayfirst=first)
                wall = Dates(field.table, [field.name], options).read(field.name, numbers).wall
        except DataError:
            return None
        return wall if np.isfinite(wall).any() else None

    def _is_steady(self, values: np.ndarray) -> bool:
        """Whether each system has one value at most."""
        rows = self.rows & ~np.isnan(values)
        return bool((pd.Series(values[rows]).groupby(self.system[rows]).nunique() == 1).all())

    def _in_log(self, field: Field) -> Iterator[Doubt]:
        name = field.name
        # A table of hundreds of measurements is not searched column by column.
        if len(self.table.columns) <= 100 or not means.words(name)[-1:].isdigit():
            yield from self._quantity(field)
            yield from self._bounds(field)
            yield from self._flags(field.table, name)
        yield from self._across(field)
        if means.INSPECTED(name) and FAILURE in self.log.kind:
            yield (
                "says that failures fell between inspections, and each was put at the later one. "
                "For units with one life each, name it as inspected=",
                {"inspected": name},
            )
        ends = self.roles.back_in_service and self.options.back_in_service_clock is None
        if ends and self.roles.clock and holds_clock(self.table, name):
            yield (
                "may be the time of day at which outages end, for which midnight was taken. If "
                "so, name it as back_in_service_clock=",
                {"back_in_service_clock": name},
            )
        ids = self.roles.system
        if (
            ids
            and not (self.roles.parts or self.limits.register.system)
            and shares_ids(self.table, ids, name)
        ):
            yield (
                f"most values of {quote(ids)} occur at several of its places. If those are "
                "different systems, name both columns as system=",
                {"system": [name, ids]},
            )
        priced = means.CURRENCY(name) and any(map(means.COST, self.table.columns))
        if priced and len(seen := set(labels(field.cells)[1]) - {""}) > 1:
            yield f"says that the costs are in {listing(sorted(seen))}. Convert them to one", {}

    def _quantity(self, field: Field) -> Iterator[Doubt]:
        name, kind = field.name, self.log.kind
        named, running = means.QUANTITY(name), means.CUMULATIVE(name) and not means.COST(name)
        if self.options.quantity is not None or COUNT in kind or means.COST(name):
            return
        running |= means.ONLY_TOTAL(name) and self._rises(field)
        named |= running and (len(means.words(name).split()) == 1 or means.FAILURE_TIME(name))
        if not named and not (END in kind and FAILURE in kind and self.table.size < 100_000):
            return
        try:
            values = field.numerals.read(name)
        except DataError:
            return
        rows = self.rows & np.isin(kind, (FAILURE, END)) & ~np.isnan(values)
        given = values[rows]
        if np.any((given < 0) | (given != np.floor(given))) or not np.any(given > 1):
            return
        failed = np.isin(self.system, self.system[kind == FAILURE])
        # Whatever its header: 1 wherever a system failed, and large for some that never did.
        grouped = (
            np.all(given[failed[rows]] == 1)
            and failed[rows].any()
            and given.max() >= (2 if named else 10)
        )
        failures = np.flatnonzero(rows & (kind == FAILURE))
        failures = failures[
            np.lexsort((values[failures], self.time[failures], self.system[failures]))
        ]
        own = pd.Series(values[failures]).groupby(self.system[failures]).cumcount() + 1
        # Under a header like "n", 1, 2, 3 only numbers the failures.
        numbering = (
            len(failures) > 1
            and not means.AMOUNT(name)
            and (
                np.array_equal(values[failures], own)
                or np.array_equal(values[np.sort(failures)], np.arange(len(failures)) + 1)
            )
        )
        if running and named and not numbering:
            yield (
                "looks like a running total of failures, and each row was read as one. If it is, "
                "name it as count= and pass cumulative=True",
                {"count": name, "cumulative": True},
            )
        elif grouped or (named and not numbering and (len(name) > 1 or self.table.size > 1)):
            if (
                means.words(name) in ("weight", "weights", "units")
                and not grouped
                and self._is_steady(values)
            ):
                return
            yield (
                "looks like a quantity: each row was read as one failure or one system. If it "
                "says how many, name it as quantity=",
                {"quantity": name},
            )

    def _rises(self, field: Field) -> bool:
        """Whether each system's values grow with time."""
        values = self._numbers(field, every=True)
        order = np.lexsort((self.time, self.system))
        order = order[~np.isnan(values[order])]
        steps = np.diff(values[order])[np.diff(self.system[order]) == 0]
        return len(steps) > 1 and bool(np.all(steps >= 0) and steps.any())

    def _across(self, field: Field) -> Iterator[Doubt]:
        """With one row for each system, later times in the next columns may be further failures."""
        names, single = list(self.table.columns), self.table.size == self.events.n_systems
        at = names.index(field.name)
        beside = at > 0 and names[at - 1] in (self.roles.time, self.roles.event)
        if self.options.wide is not None or not (single and beside):
            return
        later, count, ragged = self.time, 0, False
        for name in takewhile(self.roles.free(self.table).__contains__, names[at : at + 5]):
            values = None if is_aside(name) else self._times(replace(field, name=name))
            if values is None or not np.all(np.isnan(values) | (values >= later)):
                break
            later, count, ragged = values, count + 1, ragged or bool(np.isnan(values).any())
        alike = field.name in series(self.table, [field.name], self.roles.time)
        if count and (alike or (count > 1 and ragged and not self.line.dated)):
            yield (
                "looks like further failures across the row. If so, pass wide=True",
                {"wide": True},
            )

    def _bounds(self, field: Field) -> Iterator[Doubt]:
        name, dated = field.name, self.line.dated
        meanings = means.COMMISSIONING, means.RETIREMENT, means.ENTRY, means.ENDING
        new, gone, entry, ending = (meaning(name) for meaning in meanings)
        if (means.CLERICAL(name) and not entry) or means.COST(name):
            return
        if not (new or gone or entry or ending or (dated and field.holds_dates())):
            return
        if (values := self._times(field)) is None or not self.rows.any():
            return
        rows = self.rows & np.isfinite(values) & np.isfinite(self.time)
        if not rows.any() or np.array_equal(values[rows], self.time[rows]):
            return
        steady, ahead = self._is_steady(values), values[rows] - self.time[rows]
        before, after = np.mean(ahead <= 0) > 0.8, np.mean(ahead >= 0) > 0.8
        repeats = len(np.unique(self.system[rows])) < rows.sum()
        shared = rows.sum() - len(np.unique(self.system[rows])) >= 2
        # Given for some systems only, and long after their events, as a retirement is.
        sparse = len(np.unique(self.system[rows])) < len(np.unique(self.system[self.rows]))
        sparse = sparse and np.median(ahead) > 30 * DAY * TICKS
        if gone and steady and after and self.options.retired is None:
            yield (
                "looks like when systems left service. If so, name it as retired=",
                {"retired": name},
            )
        elif new and steady and before and dated and not self._stated("commissioned"):
            yield (
                "looks like when systems were new. If so, name it as commissioned=",
                {"commissioned": name},
            )
        elif (entry or (new and not dated and header_key(name) == "commissioned")) and before:
            if (
                np.any(values[rows] > 0)
                and not self.roles.interval_start
                and not self._stated("start")
            ):
                option = "commissioned" if new else "start" if steady else "interval_start"
                if not dated or steady or self._joins(values, rows):
                    yield (
                        f"looks like when watching began. If so, name it as {option}=",
                        {option: name},
                    )
        elif ending and after and steady and (repeats or not dated) and not self._stated("end"):
            yield "looks like when watching stopped. If so, name it as end=", {"end": name}
        elif means.OUTAGE_END(name) and after and self.options.back_in_service is None:
            down = ahead[np.isin(self.log.kind[rows], (FAILURE, PM))].sum() / self.line.unit
            if (
                not (self.roles.downtime or self.roles.back_in_service)
                and down > 0.02 * self.events.exposure
            ):
                yield (
                    "looks like the end of outages that take over 2% of the time. To take them "
                    "out of the ages, name it as back_in_service=",
                    {"back_in_service": name},
                )
        elif dated and means.FAILURE_TIME(name) and self.options.time is None:
            yield (
                f"may be when the failures happened, for which {quote(self.roles.time)} was taken. "
                "Name the right one as time=",
                {"time": name},
            )
        elif dated and steady and (shared or (after and sparse)):
            explained = new or entry or ending or (self._stated("commissioned") and before)
            text = (
                "holds one date for each system. If that is when it was new, or when watching "
                "began or stopped, name it as commissioned=, start= or end="
            )
            if not explained:
                yield text, {}

    def _joins(self, values: np.ndarray, rows: np.ndarray) -> bool:
        """Whether most values are the time of another row, as the starts of intervals are."""
        return bool(
            np.isin(values[rows], self.time[rows][values[rows] < self.time[rows]]).mean() > 0.4
        )

    def _stated(self, bound: str) -> bool:
        """Whether the log or the register gives this bound system by system."""
        rows = bound == "end" and END in self.log.kind
        return rows or any(key.endswith(f" {bound}") for key in self.limits.fields)

    def _flags(self, table: Table, name: str) -> Iterator[Doubt]:
        if not (means.CENSORING(name) or means.STATE(name) or means.RETIREMENT(name)):
            return
        seen = {fold(text) for text in labels(table.columns[name])[1]} - {""}
        flags = seen <= means.YES | means.NO | {"s", "c"}
        if means.CENSORING(name) and table is self.table:
            if flags and len(seen) > 1 and END not in self.log.kind:
                yield (
                    "looks as if it tells failures from units that were still running. If so, name "
                    "it as event= and give its codes=",
                    {"event": name},
                )
        elif self.options.retired is None and not self.limits.marks:
            gone = [text for text in seen if means.RETIREMENT(text) or means.GONE(text)]
            if means.STATE(name) and gone:
                yield (
                    f"calls some systems {quote(min(gone))}, and all count as in service. If they "
                    "have left it, give their ends and name the column as retired=",
                    {"retired": name},
                )
            elif means.RETIREMENT(name) and flags and seen & means.YES:
                yield "seems to flag retirements. If so, name it as retired=", {"retired": name}

    def _in_register(self, field: Field) -> Iterator[Doubt]:
        name = field.name
        yield from self._flags(field.table, name)
        if means.QUANTITY(name) and self.options.quantity is None and not means.FAILURE_TIME(name):
            values = self._numbers(field)
            whole = np.all(values == np.floor(values)) and "weight" not in means.words(name)
            if whole and np.any(values > 1) and "failures" not in means.words(name):
                yield (
                    "looks like a quantity, and each row was read as one system. If it says how "
                    "many, name it as quantity=",
                    {"quantity": name},
                )
        meanings = {"commissioned": means.COMMISSIONING, "end": means.ENDING, "start": means.ENTRY}
        bound = next((key for key, meaning in meanings.items() if meaning(name)), None)
        if means.CLERICAL(name) or (bound and bound in self.limits.register.bounds):
            return
        if not self.line.dated and (
            bound is None or (bound == "commissioned" and header_key(name) != bound)
        ):
            return
        years = self._numbers(field) if bound == "commissioned" else np.zeros(0)
        if len(years) and np.all((years > 1850) & (years < 2200)):
            yield (
                "looks like the year in which systems were new. If so, name it, like "
                f'register={{"commissioned": "{name}"}}',
                {"register": {"commissioned": name}},
            )
        elif (bound or field.holds_dates()) and self._times(field) is not None:
            yield (
                f"looks like {'dates' if self.line.dated else 'ages'} that bound the watch. If "
                f'so, name it, like register={{"{bound or "end"}": "{name}"}}',
                {"register": {bound: name}} if bound else {},
            )

    def _numbers(self, field: Field, every: bool = False) -> np.ndarray:
        """The cells that are numbers, or `every` cell with NaN for the rest."""
        try:
            values = field.numerals.read(field.name)
        except DataError:
            values = np.full(field.table.size, np.nan)
        return values if every else values[~np.isnan(values)]

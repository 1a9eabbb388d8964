"""Values that change within a system: from start/stop rows, or from a table of changes."""

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd

from bayesrel.common.text import listing, plain, quote
from bayesrel.data.changes import Steps
from bayesrel.data.columns import same
from bayesrel.data.events import Events
from bayesrel.data.kinds import END, IGNORE
from bayesrel.data.labels import fold, header_key
from bayesrel.data.problems import Problems
from bayesrel.data.validate import Rows
from bayesrel.errors import DataError, DataWarning, warn
from bayesrel.logs import vocabulary
from bayesrel.logs.gathering import Log
from bayesrel.logs.numerals import Numerals
from bayesrel.logs.pages import Request
from bayesrel.logs.quantities import QUANTITY
from bayesrel.logs.roles import USUAL
from bayesrel.logs.source import load
from bayesrel.logs.stacking import stacked, with_joint_id
from bayesrel.logs.table import check_size, labels
from bayesrel.logs.timeline import Field, Timeline

_WHEN = ("time", "age", "date", "from", "since", "valid from", "start", "meter")
_EVERY = ("", "all", "*")
_OFF = {"1": 0, "true": False, "yes": "no"}

# From systems of the fleet and places on the log's axis, to those of the events and their ages.
# The third argument says that the places are dates beside a meter. A system left out is −1.
type Ages = Callable[[np.ndarray, np.ndarray, bool], tuple[np.ndarray, np.ndarray]]


def from_intervals(rows: Rows, opens: np.ndarray, ages: Ages, events: Events) -> dict[str, Steps]:
    """A start/stop row's values hold throughout it, and a system's first since it was new."""
    order = np.lexsort((rows.time, opens, rows.system))
    order = order[rows.time[order] > opens[order]]
    system, age = ages(rows.system[order], opens[order], False)
    keep = (system >= 0) & (age <= events.end[system])
    order, system, age = order[keep], system[keep], age[keep]
    quiet, out = np.isin(rows.kind[order], (END, IGNORE)), {}
    for name, column in rows.columns.items():
        values = column.iloc[order].reset_index(drop=True)
        # What only events have, such as a cause or a cost, is no condition.
        if quiet.any() and values[quiet].isna().all():
            continue
        if name in (QUANTITY, "count") or header_key(name) == "downtime" or vocabulary.COST(name):
            continue
        if (steps := Steps.of(system, age, values)).later.any():
            out[name] = Steps(steps.system, steps.age * steps.later, steps.values)
    return out


class ChangeTable:
    """The table that `changes=` names: systems, times, and the values that hold from then on."""

    def __init__(self, log: Log) -> None:
        options, roles, source = log.options, log.roles, log.options.changes
        if isinstance(source, Mapping):
            flags = {name: pd.Series(1, [k]) for k, name in enumerate(source)}
            source = pd.DataFrame({"time": pd.Series(list(source.values()), dtype=object), **flags})
        ids = roles.parts if len(roles.parts) > 1 else []
        names = [roles.system or "", *options.names("system"), *options.registered("system")]
        names += USUAL["system"]
        times = [roles.time, roles.date or "", *options.names("time"), *_WHEN]
        wanted = {"system": set(map(header_key, names)), "time": set(map(header_key, times))}
        self.sources = load(source, Request("table of changes", wanted), options)
        table = stacked(self.sources, [{}] * len(self.sources))
        if ids and all(map(table.find, ids)):
            ids = [str(table.find(name)) for name in ids]
            table, self.system = with_joint_id(table, ids)
        else:
            self.system = next(filter(None, map(table.find, filter(None, names))), "")
            if self.system in ids:
                raise DataError(f"The table of changes needs all of {listing(ids)}, or none.")
        self.table, self.options = table, options
        self.numerals = Numerals(table, options.decimal, (self.system,))
        free = [name for name in table.columns if name not in (self.system, *ids)]
        dated = [name for name in free if self._field(name).holds_dates()]
        named = filter(None, map(table.find, filter(None, times)))
        time = next(named, dated[0] if len(dated) == 1 else None)
        if time is None or len(free) < 2:
            raise DataError(
                f"The table of changes needs a column {quote(roles.time)} or 'time' that says "
                f"when, and one for each value that changes. {table.listing()}"
            )
        self.names = [name for name in free if name != time]
        self.by_date = bool(roles.date) and time in dated
        self.key, self.field = "changes" + " date" * self.by_date, self._field(time)

    def _field(self, name: str) -> Field:
        def at(row: int) -> str:
            return f"At {self.table.place(row)}"

        return Field(self.table, name, self.numerals, at, np.ones(self.table.size, bool), True)

    def _owners(self, fleet: list[str], problems: Problems) -> np.ndarray:
        """Each row's system: −1 for all of them, and −2 for one that is not in the log."""
        if not self.system:
            for name in self.names:
                if len(own := set(labels(self.table.columns[name])[1]) - {""}) and own <= set(
                    fleet
                ):
                    if own <= {"0", "1"} or self.numerals.further(name).dtype.kind == "f":
                        continue
                    warn(
                        f"The changes were applied to every system, but {quote(name)} looks like "
                        "their ids. If it is, call it 'system'.",
                        DataWarning,
                    )
            return np.full(self.table.size, -1)
        index, written = labels(self.table.columns[self.system])
        known = pd.Index(fleet).get_indexer(written)
        every = np.isin([fold(name) for name in written], _EVERY)
        owner = np.where(known >= 0, known, np.where(every, -1, -2))[index]
        problems.each(
            (owner == -2) & (self.options.outside != "drop"),
            lambda i: (
                f"System {plain(written[index[i]])} ({self.table.place(i)}) is not in the log. "
                'Write the ids alike, list it in a register, or pass outside="drop".'
            ),
            outside="drop",
        )
        return owner

    def read(self, fleet: list[str], line: Timeline, ages: Ages, events: Events) -> Events:
        """The events with these changes. Their rows show the values in force."""
        problems, when = Problems(), line.values[self.key]
        owner = self._owners(fleet, problems)
        # In order of time, and at one time a system's own row after that for all.
        rows = np.lexsort((owner >= 0, when))
        rows = rows[owner[rows] > -2]
        copies = np.where(owner[rows] < 0, len(fleet), 1)
        check_size(int(copies.sum()), len(self.names), "table of changes, spelt out by system,")
        rows = np.repeat(rows, copies)
        turn = np.arange(rows.size) - np.repeat(np.cumsum(copies) - copies, copies)
        system, age = ages(np.where(owner[rows] < 0, turn, owner[rows]), when[rows], self.by_date)
        problems.each(
            np.unique(system[np.isnan(age) & (system >= 0)]),
            lambda s: (
                f"System {plain(events.systems[s])} has too few dated readings to tell its meter "
                "on the date of a change. Give the change's reading instead."
            ),
        )
        keep = (system >= 0) & (age <= events.end[system])
        if (late := np.setdiff1d(rows[system >= 0], rows[keep])).size:
            warn(
                f"Changes after the end of the watch play no part ({late.size:,}; first: "
                f"{self.table.place(late[0])}). To forecast under them, use assuming.",
                DataWarning,
            )
        rows, system, age = rows[keep], system[keep], age[keep]
        columns = {name: events.column(name) for name in events.columns}
        changes, spelt = dict(events._changes), {header_key(name): name for name in columns}
        for name in self.names:
            given = self.numerals.further(name)
            self._check_agree(name, given, owner + 1j * when, problems)
            name = spelt.get(header_key(name), name)
            steps = Steps.of(system, age, given.iloc[rows].reset_index(drop=True))
            steps = _from_new(name, steps, given, events, problems)
            if name not in columns or not _varies(columns[name], events):
                columns[name] = steps.at(events.system_index, events.time)
            changes[name] = steps
        problems.check()
        return events._with(columns=columns, changes=changes)

    def _check_agree(
        self, name: str, given: pd.Series, key: np.ndarray, problems: Problems
    ) -> None:
        moment = np.unique(key, return_inverse=True)[1]
        first = given.groupby(moment).transform("first")
        problems.each(
            (given.notna() & (given != first)).to_numpy(bool, na_value=False),
            lambda i: (
                f"{self.field.at(i)}: {quote(name)} is {plain(given[i])}, but an earlier row makes "
                f"it {plain(first[i])} at the same time. Keep one."
            ),
        )


def _varies(column: pd.Series, events: Events) -> bool:
    return bool((column.groupby(events.system_index).nunique() > 1).any())


def _from_new(
    name: str, steps: Steps, given: pd.Series, events: Events, problems: Problems
) -> Steps:
    """With the value that each system began with, where the log, the register or the sense says.

    A flag that is only ever switched on was off before. What held when a late watch began is
    taken to have held since new.
    """
    every, before = np.arange(events.n_systems), given[:0]
    if name in events.columns:
        column = events.column(name)
        before = column.groupby(events.system_index).first().dropna()
        changed = np.unique(steps.system[steps.age > events.start[steps.system]])
        last = steps.at(changed, events.end[changed], after=True)
        unstated = steps.at(changed, events.start[changed], after=True).isna().any()
        if _varies(column, events):
            shown = steps.at(events.system_index, events.time)
            if not same(*(x[column.notna() & shown.notna()] for x in (column, shown))):
                problems.add(
                    f"The log and the table of changes disagree on {quote(name)}. Leave it out "
                    "of one, or rename it."
                )
        elif unstated and same(last, before.reindex(changed).reset_index(drop=True)):
            problems.add(
                f"The log or register seems to hold {quote(name)} as it is now, after the "
                "changes. Add the values that the systems began with to the table of changes."
            )
    elif len(on := {fold(x) for x in given.dropna().unique()}) == 1 and on <= _OFF.keys():
        before = pd.Series(_OFF[on.pop()], every)
    begun = (
        ~steps.later
        & (steps.age <= events.start[steps.system])
        & ~np.isin(steps.system, before.index)
    )
    return Steps.of(
        np.append(before.index, steps.system).astype(np.int64),
        np.append(np.zeros(before.size), steps.age * ~begun),
        pd.concat([before, steps.values], ignore_index=True),
    )

"""From the user's files to one table of records, with a role for each column."""

import os
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayesrel.common.text import listing, plural, quote
from bayesrel.data.kinds import COUNT, DOWN, END, FAILURE, IGNORE, PM
from bayesrel.data.labels import header_key
from bayesrel.data.problems import Problems
from bayesrel.errors import BayesrelWarning, DataError, DataWarning
from bayesrel.logs import leaving, vocabulary, wide
from bayesrel.logs.codes import Codes, report_unknown, without_codes
from bayesrel.logs.dates import no_date
from bayesrel.logs.dialects import with_dialect
from bayesrel.logs.leaving import Ledger
from bayesrel.logs.numerals import is_blank
from bayesrel.logs.options import Options
from bayesrel.logs.pages import Request
from bayesrel.logs.roles import (
    ROLES,
    Roles,
    add_usual,
    check_roles,
    named_roles,
    no_column,
    wanted_in_log,
)
from bayesrel.logs.source import load
from bayesrel.logs.stacking import stacked, title
from bayesrel.logs.table import Table, labels, unused
from bayesrel.logs.totals import find_totals


@dataclass
class Log:
    """The records of a log. `sources` are the tables that they came from.

    A `timeless` row has no time of its own: it only lists a system, or is of a life or an
    interval that goes on to the end of the watch.
    """

    table: Table
    roles: Roles
    options: Options
    kind: np.ndarray
    timeless: np.ndarray
    sources: list[Table]
    notes: list[BayesrelWarning]


def load_log(source: Any, options: Options) -> tuple[list[Table], list[Table]]:
    """The tables of the log, and those of its maintenance."""
    wanted, second = wanted_in_log(options), options.maintenance
    on_sheet = isinstance(second, str) and not os.path.exists(os.path.expanduser(second))
    taken = [*options.registered("sheet"), *[second] * on_sheet]
    position = source.tell() if on_sheet and getattr(source, "seekable", bool)() else None
    tables = load(source, Request("log", wanted, options.sheets, taken), options)
    if second is None:
        return tables, []
    request = Request("maintenance log", wanted, None, [t.sheet for t in tables if t.others])
    if on_sheet and tables[0].sheet and not os.path.splitext(second)[1]:
        if position is not None:
            source.seek(position)
        second, request = source, replace(request, sheets=[second])
    return tables, load(second, request, options)


def gather(source: Any, options: Options, ledger: Ledger, problems: Problems) -> Log:
    """Load the log, and pass over the rows that are no records."""
    tables, serviced = load_log(source, options)
    options = with_dialect(tables[0], options)
    codes, sources = Codes(options.codes), tables + serviced
    notes: list[BayesrelWarning] = []
    found = []
    for table in sources:
        try:
            found.append(_records(table, options, codes, len(sources) == 1, ledger, notes))
        except DataError as error:
            if name := title(table, sources):
                error.args = (f"{name}: {error}",)
            raise
    roles = _common(found, len(tables), options)
    renamed = [
        {name: new for role, name in own.columns().items() if (new := roles.columns().get(role))}
        for _, own in found
    ]
    table = stacked([table for table, _ in found], renamed)
    sizes = [each.size for each, _ in found]
    is_pm = np.repeat(np.arange(len(found)) >= len(tables), sizes)
    if roles.event is None:
        main = {name for each, own in found[: len(tables)] for name in own.free(each)}
        notes += without_codes(table, [n for n in roles.free(table) if n in main], roles, options)
        notes += _named_for_maintenance(tables, options)

    keep = _without_repeats(table, roles, options, ledger, notes)
    if len(keep) < table.size:
        table, is_pm = table.take(keep), is_pm[keep]
    kind, timeless = _kinds(table, roles, options, codes, is_pm)
    report_unknown(table, roles, kind, options, problems)
    if DOWN in kind and not (roles.downtime or roles.back_in_service):
        problems.add(
            'Rows listed under "down" need the length of each outage. Name its column as '
            "downtime=, or that of its end as back_in_service=.",
            back_in_service=None,
        )
    if options.lives:
        table = _a_system_for_each_row(table, roles)
    return Log(table, roles, options, kind, timeless, sources, notes)


def _records(
    table: Table, options: Options, codes: Codes, alone: bool, ledger: Ledger, notes: list[Any]
) -> tuple[Table, Roles]:
    """One table's roles, and the table with one record in each row."""
    table, roles = named_roles(table, options, alone)
    add_usual(table, roles, options)
    for name in [*roles.parts, *roles.columns().values()]:
        if place := table.unsaved.get(header_key(name)):
            raise DataError(
                f"Column {quote(name)} has a formula with no stored value ({place}). Open the "
                "workbook in a spreadsheet program and save it, so that it is worked out."
            )
    if not options.wide:
        check_roles(table, roles, options)
    sparse = bool(options.wide or options.lives or roles.bounds)
    coded = codes.of(table, roles.event) >= 0
    system = next(iter(roles.parts), roles.system)
    if len(rows := find_totals(table, system, roles.time or None, coded, sparse)):
        ledger.add(table, rows, system, roles.time, leaving.TOTALS)
        notes.append(leaving.passed_over(table, rows))
        table = table.take(np.setdiff1d(np.arange(table.size), rows))
    if options.wide:
        table, roles.system, roles.time = wide.lengthened(
            table, roles.free(table), roles.time or None, roles.system, options.wide
        )
        check_roles(table, roles, options)
    return table, roles


def _common(found: list[tuple[Table, Roles]], main: int, options: Options) -> Roles:
    """The roles of all the tables, under the names that the first gives them."""
    first, roles = found[0][0], replace(found[0][1], bounds={})
    problems, tables = Problems(), [table for table, _ in found]
    for role in ROLES:
        some = found[:main] if role == "event" else found
        name = next(filter(None, (getattr(own, role) for _, own in some)), None)
        setattr(roles, role, name)
        given = options.names(role)
        absent = given and not any(
            table.find(each) for table in tables for each in table.spelt(given)
        )
        if absent and len(found) > 1 and not (role == "quantity" and options.systems is not None):
            problems.add(no_column(first, given[0], role), **{role: None})
    for table, own in found:
        roles.bounds = own.bounds | roles.bounds
        if roles.system and (not own.system or len(own.parts) != len(roles.parts)):
            problems.add(
                f"{title(table, tables) or 'The ' + table.what} has no ids like "
                f"{quote(roles.system)}. {table.listing()} List each file's header in system=.",
                system=None,
            )
    if options.downtime_unit and not roles.downtime:
        problems.add("downtime_unit= needs downtime=.")
    problems.check()
    return roles


def _named_for_maintenance(tables: list[Table], options: Options) -> list[DataWarning]:
    names = [title(table, tables) for table in tables]
    serviced = [name for name in names if vocabulary.SERVICING(name)]
    if not serviced or len(serviced) == len(names) or options.event is False:
        return []
    return [
        DataWarning(
            f"The rows of {listing(serviced)} were read as failures. If they are preventive "
            "actions, pass them as maintenance=. If not, pass event=False."
        )
    ]


def _without_repeats(
    table: Table, roles: Roles, options: Options, ledger: Ledger, notes: list[Any]
) -> np.ndarray:
    """The rows to keep."""
    every = np.arange(table.size)
    if options.duplicates == "keep" or options.wide:
        return every
    keys = [name for name in (roles.system, roles.time) if name]
    again, sure = leaving.repeats(table, keys, roles.free(table))
    if options.duplicates == "drop":
        ledger.add(table, again, roles.system, roles.time, leaving.REPEATED)
        return np.setdiff1d(every, again, assume_unique=True)
    if (len(sure) and options.ties not in ("merge", "day")) or _summed_twice(table, sure):
        notes.append(
            DataWarning(
                f"The log has {plural(len(sure), 'row')} repeated whole, as where two exports "
                f"overlap, and counted again (first: {table.place(sure[0])}). Pass "
                'duplicates="drop" to count each once, or duplicates="keep".',
                duplicates="drop",
            )
        )
    return every


def _summed_twice(table: Table, rows: np.ndarray) -> bool:
    return bool(len(rows)) and any(map(vocabulary.COST, table.columns))


def _kinds(
    table: Table, roles: Roles, options: Options, codes: Codes, is_pm: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each row's kind, -1 where it is unknown; and the rows that have no time."""
    listed = codes.of(table, roles.event)
    default = codes.others if roles.event else COUNT if roles.count else FAILURE
    kind = np.where(listed >= 0, listed, np.where(is_pm, PM, default)).astype(np.int8)
    ongoing = options.lives or (roles.interval_start and options.end not in (None, "last"))
    if not (ongoing or options.wide or roles.bounds or table.find("commissioned")):
        return kind, np.zeros(table.size, bool)
    time = table.columns[roles.time]
    timeless = (is_blank(time) | no_date(time)) & ~np.isin(listed, (FAILURE, PM, COUNT))
    if not ongoing and roles.event:
        timeless &= is_blank(table.columns[roles.event])
    kind[timeless] = END if ongoing and (roles.interval_start or roles.inspected) else IGNORE
    return kind, timeless


def _a_system_for_each_row(table: Table, roles: Roles) -> Table:
    """With an id for each life: the row's number, or its own id, numbered where that repeats."""
    names = pd.Series(np.arange(1, table.size + 1))
    if roles.system:
        index, written = labels(table.columns[roles.system])
        turn = pd.Series(index).groupby(index).cumcount().to_numpy() + 1
        shared = np.bincount(index)[index] > 1
        names = pd.Series(
            f"{written[i]} ({n})" if several and written[i] else written[i]
            for i, n, several in zip(index, turn, shared, strict=True)
        )
        roles.parts = [*roles.parts, roles.system]
        if not shared.any():
            return table
    roles.system = unused("life", table.columns)
    return replace(table, columns=table.columns | {roles.system: names})

"""Takes outages out of the ages, and merges rows that stand for one event."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from bayesrel.common.text import listing, plural
from bayesrel.data.kinds import COUNT, END, FAILURE, KINDS, PM
from bayesrel.data.problems import Problems
from bayesrel.data.validate import Rows, validate
from bayesrel.errors import DataWarning, warn
from bayesrel.logs.numerals import tidy


def check_outages(rows: Rows, length: np.ndarray, unclocked: bool, problems: Problems) -> None:
    """Only failures and preventive actions have downtime, and it is not negative.

    `unclocked` says that outages begin at a time of day, and their ends have no column for it.
    """
    fix = (
        "Name the time of day of its end as back_in_service_clock=." if unclocked else "Correct it."
    )
    problems.each(
        (length < 0) | np.isinf(length),
        lambda i: f"{rows.at(i)}: the outage ends before it begins, or never. {fix}",
    )
    problems.each(
        (length > 0) & (rows.kind >= 0) & (rows.kind <= END) & ~np.isin(rows.kind, (FAILURE, PM)),
        lambda i: (
            f"{rows.at(i)}: {KINDS[rows.kind[i]]} rows cannot have downtime. Put it on the "
            "failure or pm row at which the outage begins."
        ),
    )


def warn_of_blanks(rows: Rows, length: np.ndarray, idle: Rows, idle_length: np.ndarray) -> None:
    """Warn of failures and other outages whose length is not given."""
    blanks = np.isnan(length) & (rows.kind == FAILURE), np.isnan(idle_length)
    for some, blank, noun in zip((rows, idle), blanks, ("failure", "outage"), strict=True):
        if blank.any():
            warn(
                f"The downtime is blank for {plural(int(blank.sum()), noun)} and was taken as 0 "
                f"(first: {some.at(int(blank.argmax()))}).",
                DataWarning,
            )


def net(system: np.ndarray, time: np.ndarray, outages: np.ndarray) -> np.ndarray:
    """The times less what the outages (system, beginning, end) have taken by then."""
    if not len(time):
        return time
    owner = np.append(system, outages[:, 0])
    at, back = np.append(time, outages[:, 1]), np.append(time, outages[:, 2])
    order = np.lexsort((at, owner))
    reach = pd.Series(back[order]).groupby(owner[order]).cummax().groupby(owner[order]).shift()
    running = np.maximum(at[order] - reach.fillna(0).to_numpy(), 0)
    ages = np.empty(len(at))
    ages[order] = pd.Series(running).groupby(owner[order]).cumsum()
    return tidy(ages[: len(time)], at, back)


def _net_stretches(stretches: np.ndarray, outages: np.ndarray) -> np.ndarray:
    edges = net(np.repeat(stretches[:, 0], 2), stretches[:, 1:].ravel(), outages).reshape(-1, 2)
    return np.column_stack([stretches[:, 0], edges])[edges[:, 0] < edges[:, 1]]


def on_operating_age(
    rows: Rows, length: np.ndarray, idle: np.ndarray, unwatched: np.ndarray, summed: Collection[str]
) -> tuple[Rows, np.ndarray, np.ndarray, np.ndarray]:
    """Take out the outages of the events, and then the `idle` ones that are no event.

    Returns the rows, when each system next runs, the unwatched stretches, and the system, age
    and length of each stretch of idle time.
    """
    own = np.column_stack([rows.system, rows.time, tidy(rows.time + length, rows.time, length)])[
        length > 0
    ]
    idle, unwatched = _net_stretches(idle, own), _net_stretches(unwatched, own)
    rows, running = _without_outages(rows, length, summed)
    if not len(idle):
        return rows, running, unwatched, idle
    idle = idle[np.lexsort((idle[:, 1], idle[:, 0]))]
    reach = pd.Series(idle[:, 2]).groupby(idle[:, 0]).cummax().groupby(idle[:, 0]).shift()
    added = idle[:, 2] - np.fmax(idle[:, 1], reach.to_numpy())
    stops = np.column_stack([idle[:, 0], net(idle[:, 0], idle[:, 1], idle), added])[added > 0]
    rows.time = net(rows.system, rows.time, idle)
    return validate(rows, Problems()), running, _net_stretches(unwatched, idle), stops


def _without_outages(
    rows: Rows, length: np.ndarray, summed: Collection[str]
) -> tuple[Rows, np.ndarray]:
    """Sorted rows on operating age, with a column `downtime`; and when each system next runs.

    Events that begin during an outage belong to it: it keeps one failure and one pm at most.
    """
    event = np.isin(rows.kind, (FAILURE, PM))
    time, system = rows.time, rows.system
    back = tidy(time + np.where(event, np.nan_to_num(length), 0), time, length)
    reach = pd.Series(back).groupby(system).cummax().to_numpy()
    first = np.diff(system, prepend=-1) != 0
    running = np.maximum(time - np.where(first, 0, np.roll(reach, 1)), 0)
    age = tidy(pd.Series(running).groupby(system).cumsum().to_numpy(), time, length)

    # Rows of one moment share their outage, whichever of them states it.
    moment = first | (np.diff(time, prepend=0) != 0)
    begins, which = np.flatnonzero(moment), np.cumsum(moment) - 1
    down = (np.maximum.reduceat(reach, begins) > time[begins])[which]
    inside = ~first & (time < np.roll(reach, 1) * (1 - 1e-15))
    outage = np.cumsum(~np.where(moment, inside, down)) - 1

    events = np.flatnonzero(event)
    leads = events[np.unique(outage[events], return_index=True)[1]]
    size = np.bincount(outage, event)[outage[leads]]
    until = np.maximum.reduceat(reach, np.flatnonzero(np.diff(outage, prepend=-1)))[outage[leads]]
    total = np.where(size > 1, tidy(until - time[leads], time, length), length[leads])
    downtime = np.where(event, 0.0, np.nan)
    downtime[leads] = total / rows.unit
    if np.any(size > 1):
        own = events[outage[events] == outage[leads[np.argmax(size > 1)]]]
        warn(
            f"{int(size[size > 1].sum()):,} overlapping outages were merged into "
            f"{int(np.sum(size > 1)):,}, each counted as one failure at most (first: "
            f"{rows.at(own[0])} with {rows.line(own[1])}).",
            DataWarning,
        )
    rows.time, rows.columns["downtime"] = age, pd.Series(downtime)
    merged = _merged(rows, outage, {*summed, "downtime"})
    return validate(merged, Problems()), reach[rows.kind == END]


def merge_ties(rows: Rows, summed: Collection[str], days: np.ndarray | None, paired: bool) -> Rows:
    """Sorted rows with one failure and one pm at most per system and age, or per one of the `days`.

    If repairs are `paired` with a pm row each, that row becomes part of the failure.
    """
    new = np.diff(rows.system, prepend=-1) != 0
    if days is None:
        moment = np.cumsum(new | (np.diff(rows.time, prepend=0) != 0))
    else:
        event = np.isin(rows.kind, (FAILURE, PM))
        moment = np.cumsum(new | (np.diff(pd.Series(days).where(event).ffill(), prepend=0) != 0))
    if paired:
        twin = (rows.kind == PM) & np.isin(moment, moment[rows.kind == FAILURE])
        rows.kind = np.where(twin, FAILURE, rows.kind).astype(np.int8)
    return _merged(rows, moment, summed)


def _merged(rows: Rows, group: np.ndarray, summed: Collection[str]) -> Rows:
    """One row for each group and kind. It has the sum of some columns, and the first of others."""
    key = np.where(rows.kind == COUNT, -1 - np.arange(len(group)), group * len(KINDS) + rows.kind)
    key, size = pd.factorize(key)[0], len(key)
    keep = np.unique(key, return_index=True)[1]
    if len(keep) == size:
        return rows
    merged, lost = rows.take(keep), []
    for name, column in rows.columns.items():
        groups = column.groupby(key)
        if name in summed:
            merged.columns[name] = groups.sum(min_count=1).reset_index(drop=True)
        else:
            merged.columns[name] = groups.first().reset_index(drop=True)
            lost += [name] * bool((groups.nunique() > 1).any())
    if lost:
        warn(
            f"Merged rows differ in {listing(lost)}, and only one value was kept. Name the columns "
            "to add up, such as costs, in sum_columns=.",
            DataWarning,
        )
    return merged

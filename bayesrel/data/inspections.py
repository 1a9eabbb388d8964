"""Units with one life each, whose failures are found at visits.

A failure between two visits is a count of 1 that ends the watch. The last visit that found the
unit working, if there was one, is a count of 0.
"""

import numpy as np
import pandas as pd

from bayesrel.common.text import number, plain
from bayesrel.data.events import Events
from bayesrel.data.kinds import COUNT, END, FAILURE, PM, RETIRED
from bayesrel.data.problems import Problems
from bayesrel.errors import DataError


def refuse(events: object, what: str) -> None:
    """Stop an answer that would take a visit for the age at failure."""
    if getattr(events, "_inspected", False):
        raise DataError(
            f"{what} cannot be made from failures found at inspections. Set a fit beside the data "
            "with br.diagnostics.turnbull, and choose between laws with br.compare."
        )


def check_one_life(events: Events) -> None:
    """Refuse units that were repaired or serviced, or that went unwatched."""
    system, time, kind, problems = events.system_index, events.time, events.kind, Problems()
    problems.each(
        (events.failures > 1)
        | (events._sum(kind == PM) > 0)
        | (events.unwatched > 0)
        | (events._sum(events._failures_by_row * (time < events.end[system])) > 0),
        lambda s: (
            f"System {plain(events.systems[s])} has more than one life, or a gap in its watch. "
            "Inspections are for one life each, which a failure ends: give each its own id."
        ),
    )
    problems.each(
        (events.failures > 0) & (events.end == events.start),
        lambda s: (
            f"System {plain(events.systems[s])} was found failed at age {number(events.end[s])}, "
            "before any time under watch. Correct it, or leave it out."
        ),
    )
    problems.check()


def inspected(events: Events, working: np.ndarray) -> Events:
    """With each system's failure somewhere after the age at which it was last seen `working`."""
    check_one_life(events)
    system, time, kind = events.system_index, events.time, events.kind
    seen = np.fmax(working, events.start)[system]
    found = (kind == FAILURE) & (seen < time)
    rows = np.repeat(np.arange(time.size), 1 + (found & (seen > events.start[system])))
    visit = np.append(np.diff(rows) == 0, False)
    columns = {name: events.column(name).iloc[rows] for name in events.columns}
    columns = {name: x.mask(visit) if visit.any() else x for name, x in columns.items()}
    if "count" in columns and COUNT not in kind:
        columns["count (log)"] = columns["count"]
    count = events._failures_by_row * (found | (kind == COUNT))
    columns["count"] = pd.Series(count[rows] * ~visit)
    columns[RETIRED] = pd.Series((events.retired | (events.failures > 0))[system[rows]])
    return events._with(
        system_index=system[rows],
        time=np.where(visit, seen[rows], time[rows]),
        kind=np.where(found, COUNT, kind)[rows],
        columns=columns,
        retires=True,
        inspected=True,
    )


def intervals(events: Events) -> tuple[np.ndarray, np.ndarray]:
    """For each unit, the last age seen working, and the age found failed or else inf."""
    working = np.array(events.start)
    alive = (events._failures_by_row == 0) & (events.kind == COUNT) | (events.kind == FAILURE)
    alive |= (events.kind == END) & (events.failures == 0)[events.system_index]
    np.maximum.at(working, events.system_index[alive], events.time[alive])
    return working, np.where(events.failures > 0, events.end, np.inf)

"""Part of a log: some of its rows, or the history as it stood at an age."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesrel.common.text import number, plain
from bayesrel.data import changes as changing
from bayesrel.data import windows
from bayesrel.data.calendar import Calendar
from bayesrel.data.kinds import COUNT, END, RETIRED
from bayesrel.data.validate import count_opens
from bayesrel.errors import DataError

if TYPE_CHECKING:
    from bayesrel.data.events import Events


def ages(events: Events, age: Any) -> np.ndarray:
    """One age per system. Labelled input goes by its labels."""
    if isinstance(age, xr.DataArray) and age.dims == ("system",) and "system" in age.coords:
        age = age.to_series()
    try:
        if isinstance(age, Mapping | pd.Series):
            labelled = {str(name): value for name, value in age.items()}
            age = [labelled[name] for name in events.systems]
        if np.asarray(age).dtype.kind in "iuf":
            return np.broadcast_to(np.asarray(age, float), events.n_systems)
    except KeyError as error:
        raise DataError(f"No age is given for system {plain(error.args[0])}.") from None
    except ValueError:
        pass
    raise DataError(f"Give the age as one number, or one for each system ({events.n_systems}).")


def until(events: Events, age: Any) -> Events:
    """See `Events.until`."""
    system, cut = events.system_index, np.minimum(events._ages(age), events.end)
    if not np.all(cut >= 0):
        raise DataError("until takes ages of 0 or more.")
    if np.any(events.kind == COUNT):
        opens = count_opens(system, events.time, events.kind)
        split = (events.kind == COUNT) & (opens < cut[system]) & (cut[system] < events.time)
        cut[system[split]] = opens[split]
    stretch = windows.inside(events._unwatched, np.arange(events.n_systems), cut)
    cut[stretch >= 0] = events._unwatched[stretch[stretch >= 0], 1]
    time = np.where(events.kind == END, cut[system], events.time)
    keep = (time <= cut[system]) & (events.start <= cut)[system]
    if not keep.any():
        raise DataError(f"No system was watched before age {number(events.start.min())}.")

    calendar = events._calendar
    if calendar is not None:
        back = events.end - cut
        if calendar.downtime:
            back += events._sum(events.column("downtime").fillna(0).to_numpy(float) * ~keep)
        calendar = calendar.cut(cut).moved(-back)
    columns, moved = events._carried(keep), time < events.time
    for name, steps in events._changes.items():
        columns[name] = events.column(name).mask(moved, steps.at(system, time))
    if events._retires:
        columns[RETIRED] = (events.retired & (cut == events.end))[system]
    return events._part(keep, time, calendar, columns)


def part(
    events: Events,
    keep: np.ndarray,
    time: np.ndarray,
    calendar: Calendar | None,
    columns: dict[str, Any],
) -> Events:
    """The rows to `keep`, given the ages and the columns of all rows."""
    kept, system_index = np.unique(events.system_index[keep], return_inverse=True)
    unwatched = windows.of_systems(events._unwatched, kept)
    last = time[keep & (events.kind == END)]
    ends = last[unwatched[:, 0].astype(int)]
    return events._from_arrays(
        [events.systems[s] for s in kept],
        system_index,
        time[keep],
        events.kind[keep],
        columns={name: pd.Series(values)[keep] for name, values in columns.items()},
        resolution=events.resolution,
        time_unit=events.time_unit,
        calendar=calendar and calendar.take(kept),
        retires=events._retires,
        unwatched=unwatched[unwatched[:, 2] <= ends],
        changes=changing.of_systems(events._changes, kept, last),
        inspected=events._inspected,
    )

"""The further columns of a history."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayesrel.common.text import listing, plain, quote
from bayesrel.data.kinds import END
from bayesrel.data.problems import Problems

if TYPE_CHECKING:
    from bayesrel.data.events import Events


def carried(events: Events, keep: np.ndarray) -> dict[str, Any]:
    """The columns, such that a covariate noted only on rows now cut off is not lost."""
    columns = dict(events._columns)
    for name in events.columns:
        column = events.column(name)
        if not column.hasnans or name.casefold() in ("downtime", "cost"):
            continue
        groups = column.groupby(events.system_index)
        if (groups.nunique() == 1).all():
            lost = events._sum(column.notna().to_numpy() & keep) == 0
            fill = lost[events.system_index] & (events.kind == END)
            columns[name] = column.mask(fill, groups.transform("first"))
    return columns


def per_system(events: Events, name: str) -> pd.Series:
    """See `Events.per_system`."""
    column, problems = events.column(name), Problems()
    filled = column.notna().to_numpy()
    values, system = column[filled], events.system_index[filled]
    fix = " For a value that changes, say when: read it from start/stop rows, or as changes=."
    if steps := events._changes.get(str(column.name)):
        values, system, fix = steps.values.rename(column.name), steps.system, ""
    differs = np.flatnonzero((np.diff(system) == 0) & (np.diff(pd.factorize(values)[0]) != 0))
    none = np.bincount(system, minlength=events.n_systems) == 0
    problems.lacking(events.systems, none, f"value of {quote(name)}. Give one.")
    problems.each(
        np.unique(system[differs]),
        lambda s: (
            f"System {plain(events.systems[s])} has several values of {quote(name)} "
            f"({listing(values[system == s].unique(), 4)}). It must have just one.{fix}"
        ),
    )
    problems.check()
    first = np.unique(system, return_index=True)[1]
    return values.iloc[first].set_axis(pd.Index(events.systems, name="system"))


def same(left: pd.Series, right: pd.Series) -> bool:
    """Equal values and blanks, whatever type holds them."""
    if left.equals(right):
        return True
    return left.isna().equals(right.isna()) and left.dropna().tolist() == right.dropna().tolist()

"""Further columns whose values change within a system, such as a load or a modification."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayesrel.common.text import number, plain, quote
from bayesrel.data import windows
from bayesrel.data.columns import same
from bayesrel.data.problems import Problems

if TYPE_CHECKING:
    from bayesrel.data.events import Events


def in_force(
    owner: np.ndarray, begin: np.ndarray, system: np.ndarray, age: np.ndarray, after: bool
) -> np.ndarray:
    """Of sorted steps (owner, begin), the one that holds just before or `after` each age.

    Before a system's first step it is that step. A system with none gets −1.
    """
    # Complex numbers sort by system and then by age.
    at = np.searchsorted(owner + 1j * begin, system + 1j * age, "right" if after else "left")
    first, beyond = np.searchsorted(owner, system), np.searchsorted(owner, system, "right")
    return np.where(first < beyond, np.maximum(at - 1, first), -1)


@dataclass(frozen=True, eq=False)
class Steps:
    """One column's values, sorted by system and by the age from which each holds.

    An event at the very age of a change still met the old value.
    """

    system: np.ndarray
    age: np.ndarray
    values: pd.Series

    @classmethod
    def of(cls, system: np.ndarray, age: np.ndarray, values: pd.Series) -> Steps:
        """Less blanks and repeats. Of several values at one age, the last given holds."""
        rows = np.flatnonzero(values.notna())
        rows = rows[np.lexsort((age[rows], system[rows]))]
        rows = rows[np.diff(system[rows] + 1j * age[rows], append=-1) != 0]
        codes = pd.factorize(values.iloc[rows])[0]
        rows = rows[np.diff(system[rows] + 1j * codes, prepend=-1) != 0]
        return cls(system, age, values).take(rows)

    def take(self, rows: np.ndarray) -> Steps:
        return Steps(self.system[rows], self.age[rows], self.values[rows].reset_index(drop=True))

    @property
    def later(self) -> np.ndarray:
        """Which steps are not their system's first."""
        return np.diff(self.system, prepend=-1) == 0

    def at(self, system: np.ndarray, age: np.ndarray, after: bool = False) -> pd.Series:
        """The values just before or `after` these ages; blank before a system's first."""
        rows = in_force(self.system, self.age, system, age, after)
        rows[np.append(self.age, np.inf)[rows] > age] = -1
        return self.values.reindex(rows).reset_index(drop=True)


type Changes = Mapping[str, Steps]


def of_systems(changes: Changes, index: np.ndarray, ends: np.ndarray) -> dict[str, Steps]:
    """Up to the `ends` of some systems, which are numbered by their place in `index`."""
    out = {}
    for name, steps in changes.items():
        rows, place = windows.rows_of(steps.system, index)
        keep = steps.age[rows] <= ends[place]
        some = steps.take(rows[keep])
        out[name] = Steps(place[keep], some.age, some.values)
    return out


def changed(events: Events, system: np.ndarray, age: np.ndarray, values: pd.DataFrame) -> Events:
    """With further changes, which may lie past the end. A blank changes nothing."""
    changes, every = dict(events._changes), np.arange(events.n_systems)
    for column, new in values.items():
        name = str(events.column(str(column)).name)
        old = changes.get(name) or Steps(every, 0.0 * every, events.per_system(name))
        both = pd.concat([old.values, new], ignore_index=True)
        changes[name] = Steps.of(np.append(old.system, system), np.append(old.age, age), both)
    return events._with(changes=changes)


def alike(left: Events, right: Events) -> bool:
    """Whether two logs with the same rows also agree on the changes that no row shows."""

    def unseen(events: Events) -> dict[str, Steps]:
        marks = (events.system_index + 1j * events.time)[
            events.time < events.end[events.system_index]
        ]
        found = {
            name: steps.take(steps.later & ~np.isin(steps.system + 1j * steps.age, marks))
            for name, steps in events._changes.items()
        }
        return {name: steps for name, steps in found.items() if steps.age.size}

    ours, theirs = unseen(left), unseen(right)
    return ours.keys() == theirs.keys() and all(
        np.array_equal(a.system + 1j * a.age, b.system + 1j * b.age) and same(a.values, b.values)
        for a, b in ((ours[name], theirs[name]) for name in ours)
    )


def _moments(events: Events, steps: Sequence[Steps]) -> tuple[np.ndarray, np.ndarray]:
    """Age 0 of every system, and each age at which any of the columns changes."""
    keys = [np.arange(events.n_systems) + 0j, *(each.system + 1j * each.age for each in steps)]
    moments = np.unique(np.concatenate(keys))
    return moments.real.astype(np.int64), moments.imag


def to_frame(events: Events) -> pd.DataFrame:
    """See `Events.changes`."""
    system, age = _moments(events, list(events._changes.values()))
    frame = pd.DataFrame({"system": pd.array(events.systems, "str").take(system), "time": age})
    for name, steps in events._changes.items():
        frame[name] = steps.at(system, age, after=True)
    return frame if events._changes else frame[:0]


def stints_of(events: Events, names: Sequence[str]) -> tuple[np.ndarray, np.ndarray, pd.DataFrame]:
    """The stretches in which these columns all stay as they are: system, first age and values."""
    own = {name: events._changes.get(str(events.column(name).name)) for name in names}
    system, age = _moments(events, [steps for steps in own.values() if steps])
    table, problems = pd.DataFrame(index=range(system.size)), Problems()
    for name, steps in own.items():
        if steps is None:
            table[name] = events.per_system(name).array.take(system)
            continue
        table[name] = steps.at(system, age, after=True)
        known = np.full(events.n_systems, np.inf)
        np.minimum.at(known, steps.system, steps.age)

        def lacking(s: int, name: str = name, known: np.ndarray = known) -> str:
            when = f" before age {number(known[s])}" * bool(known[s] < np.inf)
            return (
                f"System {plain(events.systems[s])} has no value of {quote(name)}{when}. Give the "
                "one it began with: in the register, or as a change at or before its start."
            )

        problems.each(known > 0, lacking)
    problems.check()
    index = pd.Index(events.systems, name="system")[system]
    return system, age, table.set_axis(index)

"""Covariates and stresses that change within a system: the stints in which they stay as they are.

A system's features are those of its last stint. Against those, an earlier stint has a `pace`, by
which A is multiplied, and a `factor` on the intensity. The system's clock is ∫pace dt, and a period
is scored on that clock as if nothing had changed. So periods need not be cut.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, is_dataclass, replace
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayesrel.data.changes import in_force, stints_of
from bayesrel.data.events import Events
from bayesrel.errors import ModelError
from bayesrel.process.acceleration import encode
from bayesrel.process.backend import Array, Backend, Params
from bayesrel.process.coefficients import Terms
from bayesrel.process.groups import SYSTEM

if TYPE_CHECKING:
    from bayesrel.process.history import History
    from bayesrel.process.process import Process
    from bayesrel.process.spec import Spec


def mapped[T](owner: T, change: Callable[[Array], Array]) -> T:
    """A copy of nested dataclasses with every array replaced by `change(array)`."""
    new = {
        name: change(x) if isinstance(x, np.ndarray) else mapped(x, change)
        for name, x in vars(owner).items()
        if isinstance(x, np.ndarray) or is_dataclass(x)
    }
    return replace(owner, **new)  # type: ignore[type-var]


@lru_cache(maxsize=16)
def _no_columns(rows: int) -> pd.DataFrame:
    return pd.DataFrame(np.empty((rows, 0)))


def described(model: Spec, events: Events) -> tuple[np.ndarray, np.ndarray, pd.DataFrame]:
    """Each stint's system, its first age, and the columns that the model reads."""
    if not model._conditions and model.groups is None:
        size = events.n_systems
        return np.arange(size), np.zeros(size), _no_columns(size).copy(deep=False)
    system, begin, table = stints_of(events, model._conditions)
    if model.groups is not None:
        own = (
            table.index if model.groups == SYSTEM else events.per_system(model.groups).array[system]
        )
        table[model.groups] = own
    return system, begin, table


def snapped(xp: Backend, virtual: Array, clock: Array) -> Array:
    """A virtual age that only rounding keeps from the clock is put on it: see `repairs.older`."""
    return xp.where(xp.abs(virtual - clock) < 1e-12 * clock, clock, virtual)


def _running(xp: Backend, values: Array, run: Array, first: Array) -> Array:
    """The sum of the values before each within its run."""
    zero = 0 * run
    return xp.recurrence([[1.0, 1.0]], values, zero, zero * np.nan, first, 0.0 * zero)[0]


@dataclass(frozen=True, eq=False)
class Marks:
    """Ages, each as a stint and the time into it."""

    stint: Array
    offset: Array


@dataclass(frozen=True, eq=False)
class Stints:
    """Sorted by system and age. Each system's first begins at age 0, and its last never ends."""

    system: Array
    first: Array
    begin: Array
    length: Array  # 0 for the last
    shift: Array  # stints × coefficients: the features less those of the system
    seen: Array  # the features of those that the log has seen
    paced: Terms
    scaled: Terms

    @classmethod
    def of(cls, process: Process, events: Events) -> tuple[np.ndarray, Stints | None]:
        """The features of each system, and its stints if any of them change."""
        if not process.features:
            return np.empty((events.n_systems, 0)), None
        system, begin, table = described(process.model, events)
        features, last = encode(process.features, table), np.diff(system, append=-1) != 0
        shift = features - features[last][system]
        paced, scaled = (
            terms if any(shift[:, k].any() for _, k in terms) else ()
            for terms in (process.speeding, process.scaling)
        )
        if paced and process.trend._ages:
            raise ModelError(
                f"{process.trend} changes at an age, so it cannot go with a stress or a covariate "
                "that changes the clock within a system. Name that in intensity_covariates."
            )
        length = np.where(last, 0.0, np.diff(begin, append=0))
        seen = features[(begin < events.end[system]) | (begin == 0)]
        stints = cls(system, np.roll(last, 1), begin, length, shift, seen, paced, scaled)
        return features[last], stints if paced or scaled else None

    @property
    def end(self) -> np.ndarray:
        return np.where(np.roll(self.first, -1), np.inf, np.roll(self.begin, -1))

    def at(self, system: np.ndarray, age: np.ndarray, after: bool = False) -> np.ndarray:
        """The stint just before or `after` each age."""
        return in_force(self.system, self.begin, system, age, after)

    def span(self, system: np.ndarray, start: np.ndarray, time: np.ndarray) -> np.ndarray:
        """The first and the last stint between two ages."""
        last = self.at(system, time)
        return np.array([np.minimum(self.at(system, start, after=True), last), last])

    def marks(self, system: np.ndarray, age: np.ndarray, latest: Array = None) -> Marks:
        """The ages, with the `latest` stint taken to go on for as long as need be."""
        stint = self.at(system, age).clip(max=latest)
        return Marks(stint, np.maximum(age - self.begin[stint], 0))

    def _log(self, p: Params, terms: Terms, stint: Array) -> Array:
        return sum(p[name] * self.shift[:, k][stint] for name, k in terms)

    def log_pace(self, p: Params, stint: Array) -> Array:
        return self._log(p, self.paced, stint) if self.paced else 0.0

    def log_factor(self, p: Params, stint: Array) -> Array:
        return self._log(p, self.scaled, stint) if self.scaled else 0.0

    def clock(self, xp: Backend, process: Process, p: Params) -> Clock | None:
        """None where every clock shows the age."""
        if not self.paced:
            return None
        pace = xp.exp(self.log_pace(process.of_systems(p, self.system), slice(None)))
        return Clock(pace, _running(xp, pace * self.length, self.system, self.first))


@dataclass(frozen=True)
class Clock:
    """∫pace dt: each stint's pace, and the reading at which it begins."""

    pace: Array
    opens: Array

    def __call__(self, ages: Marks) -> Array:
        return self.opens[..., ages.stint] + self.pace[..., ages.stint] * ages.offset


@dataclass(frozen=True, eq=False)
class Pieces:
    """Periods, or the links of a trellis, divided wherever a stint ends."""

    row: Array
    stint: Array
    following: Array  # the stint of the row's next piece
    offset: Array  # from the start of the row
    length: Array
    opens: Array
    closes: Array
    last: Array  # for each row, the piece that closes it

    @classmethod
    def of(cls, stints: Stints, start: np.ndarray, first: np.ndarray, last: np.ndarray) -> Pieces:
        """Of rows that run from their `first` stint to their `last`."""
        ends = np.cumsum(last - first + 1) - 1
        row = np.repeat(np.arange(start.size), last - first + 1)
        stint = last[row] + np.arange(row.size) - ends[row]
        opens, closes = stint == first[row], stint == last[row]
        offset = np.where(opens, 0.0, stints.begin[stint] - start[row])
        length = np.where(closes, 0.0, np.roll(offset, -1) - offset)
        return cls(row, stint, stint + ~closes, offset, length, opens, closes, ends)

    def terms(
        self,
        xp: Backend,
        stints: Stints,
        p: Params,
        plain: Callable[[Array, Array], tuple[Array, Array]],
        width: Array,
        wait: Array,
    ) -> tuple[Array, Array]:
        """Each row's hazard over `width` and its ln γ after `wait`.

        `plain` gives both for each piece, after so long on the clock under the system's features.
        """
        length = xp.where(self.closes, width[self.row] - self.offset, self.length)
        until = xp.where(self.closes, wait[self.row] - self.offset, self.length)
        log_pace, log_factor = stints.log_pace(p, self.stint), stints.log_factor(p, self.stint)
        pace = xp.exp(log_pace)
        before = _running(xp, pace * length, self.row, self.opens) if stints.paced else self.offset
        passed, log_rate = plain(before + pace * length, before + pace * until)
        log_rate = (log_rate + log_pace + log_factor + 0 * length)[..., self.last]
        if not stints.scaled:
            return passed[..., self.last], log_rate
        # Σ factor·(H − H before), summed by parts so that each H is needed once.
        following = xp.where(self.closes, 0.0, xp.exp(stints.log_factor(p, self.following)))
        return xp.sum_runs((xp.exp(log_factor) - following) * passed, self.row), log_rate


@dataclass(frozen=True, eq=False)
class Located:
    """Where some periods lie among the stints."""

    since: Marks
    start: Marks
    time: Marks
    origin: Marks  # where a virtual age that no repair decides was 0
    worn: Marks  # the virtual age with which the system's watch began
    pieces: Pieces

    @classmethod
    def of(cls, h: History) -> Located:
        assert h.stints
        worn = h.initial[np.maximum.accumulate(np.where(h.first, np.arange(h.size), 0))]
        ages = h.since, h.start, h.time, h.start - h.initial, worn
        marks: Any = (h.stints.marks(h.system, age) for age in ages)
        pieces = Pieces.of(h.stints, h.start, *h.stints.span(h.system, h.start, h.time))
        return cls(*marks, pieces=pieces)  # type: ignore[misc]


@dataclass(frozen=True, eq=False)
class Linked:
    """The same for the links of a trellis."""

    since: Marks
    gap: Marks  # the time from then to the start, and the stint that it passes in
    origin: Marks
    pieces: Pieces

    @classmethod
    def of(cls, h: History) -> Linked:
        """A change that is logged with an event moves with it, wherever in its cell that lies."""
        t, stints = h.trellis, h.stints
        assert t and stints
        period = np.repeat(t.period, np.diff(t.links) // (2 if t.renewals else 1))
        recorded = stints.span(t.system, h.since[period], h.time[period])
        span = np.clip(stints.span(t.system, t.start, t.time), *recorded)
        since = t.start if t.gap is None else t.start - t.gap
        old = stints.at(t.system, h.since[period])
        origin = stints.marks(t.system, since if t.virtual is None else since - t.virtual, old)
        marks = stints.marks(t.system, since, old), Marks(span[0], t.start - since)
        return cls(*marks, origin, Pieces.of(stints, t.start, *span))

"""The failure histories of one system or a fleet."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import cached_property
from importlib import import_module
from types import MappingProxyType
from typing import Any, ClassVar, Literal

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayesrel.common.display import Block, Displayed
from bayesrel.common.text import listing, plain, quote
from bayesrel.data import changes as changing
from bayesrel.data import cutting, saved, showing, windows
from bayesrel.data.calendar import Calendar
from bayesrel.data.columns import carried, per_system, same
from bayesrel.data.kinds import COUNT, END, FAILURE, KINDS, PM, RETIRED, START
from bayesrel.data.labels import header_key
from bayesrel.data.single import one_system
from bayesrel.data.units import checked_unit
from bayesrel.data.validate import checked_resolution, smallest_step
from bayesrel.errors import DataError

__all__ = ["COUNT", "END", "FAILURE", "KINDS", "PM", "START", "Events"]


def _frozen(values: ArrayLike, dtype: type) -> np.ndarray:
    array: np.ndarray = np.array(values, dtype)
    array.flags.writeable = False
    return array


class Events(Displayed):
    """The ages at which systems failed, were serviced and stopped being watched. Immutable.

    This constructor makes one system, named "1". For a fleet see `from_frame` and `read_events`.
    Two Events are equal when their rows, further columns and time unit are, and their
    resolution too if any events are tied, since only then does it count.

    Parameters
    ----------
    failures : array_like
        The ages at failure, not the gaps between failures.
    end : float or "last"
        The age at which watching stopped; "last" if it stopped at the last failure.
    resolution : float, optional
        How finely ages were recorded. By default the smallest difference between two of them.
    time_unit : str, optional
        The unit of the ages, for labels.

    Attributes
    ----------
    systems : tuple of str
        The names, in natural order (S2 before S10).
    system_index, time, kind : numpy.ndarray
        One entry per row, sorted by system, age and kind. `kind` indexes
        ("start", "failure", "count", "pm", "end").
    time_unit : str or None
    """

    systems: tuple[str, ...]
    system_index: np.ndarray
    time: np.ndarray
    kind: np.ndarray
    time_unit: str | None
    _columns: dict[str, Any]
    _resolution: float | None
    _calendar: Calendar | None
    # Whether the column "retired" marks retirements. In older saved files it is just a column.
    _retires: bool = False
    _unwatched: np.ndarray = windows.NONE
    _dropped: pd.DataFrame | None = None
    _changes: changing.Changes = MappingProxyType({})
    # Whether each system has one life, and its counts are visits: see `data.inspections`.
    _inspected: bool = False
    # The reader builds on Events, so it hands itself in.
    _reader: ClassVar[Callable[..., Events]]

    def __init__(
        self,
        failures: ArrayLike,
        end: float | Literal["last"] | None = None,
        *,
        resolution: float | None = None,
        time_unit: str | None = None,
    ) -> None:
        resolution, time_unit = checked_resolution(resolution), checked_unit(time_unit)
        rows = one_system(failures, end)
        arrays = rows.systems, rows.system, rows.time, rows.kind
        vars(self).update(
            vars(self._from_arrays(*arrays, resolution=resolution, time_unit=time_unit))
        )

    @classmethod
    def from_frame(
        cls, frame: pd.DataFrame, resolution: float | None = None, **options: Any
    ) -> Events:
        """Events from a frame with columns system, time and event; further columns are kept.

        Other layouts take the `options` of `read_events`.
        """
        if not isinstance(frame, pd.DataFrame) and not hasattr(frame, "__arrow_c_stream__"):
            raise DataError(
                f"from_frame takes a DataFrame or an Arrow table, not {type(frame).__name__}. "
                "Use read_events for a file."
            )
        import_module("bayesrel.logs.reader")  # which may not have been loaded yet
        return cls._reader(frame, resolution=resolution, **options)

    @classmethod
    def _from_arrays(
        cls,
        systems: Sequence[str],
        system_index: ArrayLike,
        time: ArrayLike,
        kind: ArrayLike,
        *,
        columns: Mapping[str, Any] | pd.DataFrame | None = None,
        resolution: float | None = None,
        time_unit: str | None = None,
        calendar: Calendar | None = None,
        retires: bool = False,
        unwatched: np.ndarray = windows.NONE,
        dropped: pd.DataFrame | None = None,
        changes: changing.Changes | None = None,
        inspected: bool = False,
    ) -> Events:
        """Events from rows that are valid and sorted already; `columns` has one value a row."""
        events = object.__new__(cls)
        vars(events).update(
            systems=tuple(systems),
            system_index=_frozen(system_index, np.int64),
            time=_frozen(time, np.float64),
            kind=_frozen(kind, np.int8),
            time_unit=time_unit,
            _columns={} if columns is None else dict(columns.items()),
            _resolution=resolution,
            _calendar=calendar,
            _retires=retires,
            _unwatched=_frozen(unwatched, np.float64),
            _dropped=dropped,
            _changes=changes or {},
            _inspected=inspected,
        )
        return events

    def _with(self, **given: Any) -> Events:
        """A copy with some arguments of `_from_arrays` replaced."""
        own = {name: getattr(self, name) for name in ("systems", "system_index", "time", "kind")}
        hidden = "columns resolution calendar retires unwatched dropped changes inspected"
        own |= {name: getattr(self, f"_{name}") for name in hidden.split()}
        return self._from_arrays(**own | given, time_unit=self.time_unit)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("Events cannot be changed. Build new ones with Events.from_frame.")

    def __delattr__(self, name: str) -> None:
        self.__setattr__(name, None)

    def __setstate__(self, state: dict[str, Any]) -> None:
        for value in state.values():
            if isinstance(value, np.ndarray):
                value.flags.writeable = False
        vars(self).update(state)

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Events):
            return NotImplemented
        return (
            (self.systems, self.time_unit) == (other.systems, other.time_unit)
            and np.array_equal(self.time, other.time)
            and np.array_equal(self.kind, other.kind)
            and (self.resolution == other.resolution or not self._ties)
            and np.array_equal(self.retired, other.retired)
            and np.array_equal(self._unwatched, other._unwatched)
            and set(self.columns) == set(other.columns)
            and all(same(self.column(name), other.column(name)) for name in self.columns)
            and self._inspected == other._inspected
            and changing.alike(self, other)
        )

    def __hash__(self) -> int:
        return hash((self.systems, self.kind.tobytes(), (self.time + 0.0).tobytes()))

    @cached_property
    def start(self) -> np.ndarray:
        """The age at which watching began, per system."""
        return _frozen(self._sum(np.where(self.kind == START, self.time, 0.0)), np.float64)

    @cached_property
    def end(self) -> np.ndarray:
        """The age at which watching stopped, per system."""
        return _frozen(self.time[self.kind == END], np.float64)

    @property
    def _failures_by_row(self) -> np.ndarray:
        each, counted = (self.kind == FAILURE).astype(np.int64), self.kind == COUNT
        if counted.any():
            each[counted] = self.column("count")[counted].to_numpy(np.int64)
        return each

    @cached_property
    def failures(self) -> np.ndarray:
        """The number of failures per system, those in count rows included."""
        return _frozen(self._sum(self._failures_by_row), np.int64)

    @cached_property
    def failure_truncated(self) -> np.ndarray:
        """Whether watching stopped at a failure, per system."""
        at_end = (self.kind == FAILURE) & (self.time == self.end[self.system_index])
        return _frozen(self._sum(at_end) > 0, np.bool_)

    @cached_property
    def retired(self) -> np.ndarray:
        """Whether it left service for good at its end, per system."""
        if not self._retires:
            return _frozen(np.zeros(self.n_systems), np.bool_)
        return _frozen(np.asarray(self._columns[RETIRED])[self.kind == END], np.bool_)

    @cached_property
    def unwatched(self) -> np.ndarray:
        """The time between its windows of watching, per system."""
        system, begin, stop = self._unwatched.T
        return _frozen(np.bincount(system.astype(int), stop - begin, self.n_systems), np.float64)

    @property
    def dropped(self) -> pd.DataFrame:
        """The rows that reading left out: their `place`, `system`, `time` and `reason`."""
        if self._dropped is None:
            return pd.DataFrame(columns=["place", "system", "time", "reason"], dtype="str")
        return self._dropped.copy()

    @property
    def changes(self) -> pd.DataFrame:
        """The values that change within a system, each from its `time` on, as for `changes=`."""
        return changing.to_frame(self)

    @cached_property
    def resolution(self) -> float:
        """How finely ages were recorded: tied events fell within this much of each other."""
        return smallest_step(self.time) if self._resolution is None else float(self._resolution)

    @property
    def n_systems(self) -> int:
        """The number of systems, those that never failed included."""
        return len(self.systems)

    @property
    def n_failures(self) -> int:
        """The number of failures."""
        return int(self.failures.sum())

    @property
    def n_pm(self) -> int:
        """The number of preventive actions."""
        return int(np.count_nonzero(self.kind == PM))

    @property
    def exposure(self) -> float:
        """The time watched, summed over the systems."""
        return float(np.sum(self.end - self.start - self.unwatched))

    @property
    def columns(self) -> tuple[str, ...]:
        """The names of the further columns."""
        return tuple(self._columns)

    @property
    def _ties(self) -> int:
        """The number of failures and preventive actions that end a gap of zero."""
        before = np.append(0.0, np.where(self.kind == END, 0.0, self.time)[:-1])
        return int(np.count_nonzero(np.isin(self.kind, (FAILURE, PM)) & (self.time == before)))

    def _sum(self, values: np.ndarray) -> np.ndarray:
        return np.bincount(self.system_index, values, self.n_systems)

    def column(self, name: str) -> pd.Series:
        """A further column, with one value per row. Its name matches in any letter case."""
        alike = [each for each in self._columns if header_key(each) == header_key(name)]
        name = alike[0] if len(alike) == 1 else name
        if name not in self._columns:
            have = listing(self.columns) or "none"
            raise DataError(f"The events have no column {quote(name)}. Further columns: {have}.")
        return pd.Series(self._columns[name], name=name, copy=True).reset_index(drop=True)

    def per_system(self, name: str) -> pd.Series:
        """The one value that a further column has for each system. Blank rows are passed over."""
        return per_system(self, name)

    def to_frame(self) -> pd.DataFrame:
        """The rows as columns system, time and event, followed by the further columns."""
        frame = pd.DataFrame(
            {
                "system": pd.array(self.systems, dtype="str").take(self.system_index),
                "time": self.time,
                "event": pd.array(KINDS, dtype="str").take(self.kind),
                **{name: self.column(name) for name in self.columns},
            }
        )
        return windows.with_windows(self, frame) if len(self._unwatched) else frame

    def select(self, systems: str | Iterable[str]) -> Events:
        """The histories of the named systems only, in their usual order."""
        names = systems if isinstance(systems, Iterable) else [systems]
        wanted = {systems} if isinstance(systems, str) else {str(name) for name in names}
        if unknown := sorted(wanted.difference(self.systems)):
            raise DataError(
                f"There is no system {listing(unknown)}. The systems are {listing(self.systems)}."
            )
        if not wanted:
            raise DataError("Select at least one system.")
        keep = np.array([name in wanted for name in self.systems])
        return self._part(keep[self.system_index], self.time, self._calendar, self._columns)

    def until(self, age: ArrayLike | Mapping[str, float]) -> Events:
        """The history as it stood at an age: one number, or one per system.

        Events at that very age are kept, and no system is watched for longer than it was. A
        system not yet watched by then is left out. Where the age falls inside the interval of
        a count, the history ends where that interval opens. A system cut before its end is not
        yet retired.
        """
        return cutting.until(self, age)

    def _carried(self, keep: np.ndarray) -> dict[str, Any]:
        return carried(self, keep)

    def dates(self, age: ArrayLike) -> pd.Series | None:
        """The date on which each system reaches an age: one number, or one per system.

        The ages are at or after each system's end. Systems are taken to run on without further
        outages or, where age is a meter reading, at their average usage so far. The result is
        indexed by system, with NaT where there is no such date (for an infinite age, say).
        It is None when the log had no dates.
        """
        if self._calendar is None:
            return None
        ahead = self._ages(age) - self.end
        if np.any(early := ahead < -1e-9 * self.end):
            raise DataError(
                f"System {plain(self.systems[early.argmax()])} is past that age. "
                "Dates are given for ages at or after a system's end."
            )
        dates = self._calendar.moved(ahead).dates()
        return dates.set_axis(pd.Index(self.systems, name="system")).rename("date")

    def _ages(self, age: Any) -> np.ndarray:
        """One age per system. Labelled input goes by its labels."""
        return cutting.ages(self, age)

    def _part(
        self, keep: np.ndarray, time: np.ndarray, calendar: Calendar | None, columns: dict[str, Any]
    ) -> Events:
        return cutting.part(self, keep, time, calendar, columns)

    def _to_dataset(self) -> xr.Dataset:
        """The events as plain netCDF variables, laid out as `bayesrel.data.saved` describes."""
        return saved.to_dataset(self)

    @classmethod
    def _from_dataset(cls, dataset: xr.Dataset) -> Events:
        """The inverse of `_to_dataset`."""
        return cls._from_arrays(**saved.from_dataset(dataset))

    def _blocks(self) -> list[Block]:
        return showing.blocks(self)

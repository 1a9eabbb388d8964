"""The reader's options, checked once."""

import codecs
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Literal

import pandas as pd

from bayesrel.common.text import quote
from bayesrel.data.labels import label
from bayesrel.data.units import SECONDS, checked_unit, clock_unit
from bayesrel.data.validate import checked_resolution
from bayesrel.errors import DataError

type Column = str | Literal[False] | None
type Columns = Column | Sequence[str]

BOUNDS = ("commissioned", "start", "end")
_IN_REGISTER = ("system", *BOUNDS, "retired", "quantity", "sheet")


def _listed(value: object) -> list[str]:
    if value is None or value is False:
        return []
    return [label(each) for each in (value if isinstance(value, list | tuple) else [value])]


def unit_seconds(unit: str | None, option: str, why: str) -> float:
    """The length of a unit that has to be one of time."""
    name = clock_unit(unit)
    if name is None:
        given = f", not {quote(unit)}" if unit else ""
        raise DataError(f"{why}, so {option} must be one of {', '.join(SECONDS)}{given}.")
    return SECONDS[name]


@dataclass(kw_only=True)
class Options:
    """The keywords of `read_events`, which describes them."""

    resolution: float | None = None
    system: Columns = None
    time: Columns = None
    event: Columns = None
    codes: Mapping[str, Any] | None = None
    maintenance: Any = None
    systems: Any = None
    register: Mapping[str, Any] | None = None
    commissioned: Any = None
    start: Any = None
    end: Any = None
    retired: Any = None
    outside: str | None = None
    credits: str | None = None
    time_unit: str | None = None
    gaps: bool | None = None
    wide: bool | Sequence[str] | None = None
    lives: bool | None = None
    interval_start: Column = None
    count: Column = None
    cumulative: bool | None = None
    quantity: Column = None
    date: Column = None
    clock: Column = None
    downtime: Column = None
    downtime_unit: str | None = None
    back_in_service: Column = None
    back_in_service_clock: Column = None
    ties: str | None = None
    duplicates: str | None = None
    sum_columns: str | Sequence[str] | None = None
    keep_columns: str | Sequence[str] | None = None
    dayfirst: bool | None = None
    unswap: bool | None = None
    date_format: str | None = None
    timezone: str | None = None
    decimal: str | None = None
    delimiter: str | None = None
    encoding: str | None = None
    sheet: str | Sequence[str] | None = None
    changes: Any = None
    inspected: str | bool | None = None

    def names(self, option: str) -> list[str]:
        """The columns that an option names."""
        value = getattr(self, option)
        return [] if option == "inspected" and value is True else _listed(value)

    def registered(self, key: str) -> list[str]:
        """The columns that `register` names for a key."""
        return _listed((self.register or {}).get(key))

    @property
    def sheets(self) -> list[str] | None:
        return self.names("sheet") or None

    def __post_init__(self) -> None:
        self.resolution = checked_resolution(self.resolution)
        for name, allowed in (
            ("ties", (None, "keep", "merge", "day")),
            ("outside", (None, "refuse", "drop")),
            ("duplicates", (None, "keep", "drop")),
            ("credits", (None, "keep", "merge")),
            ("decimal", (None, ".", ",")),
            *((flag, (None, True, False)) for flag in ("gaps", "dayfirst", "unswap")),
            *((flag, (None, True, False)) for flag in ("lives", "cumulative")),
        ):
            if (value := getattr(self, name)) not in allowed:
                choices = " or ".join(repr(a) for a in allowed if a is not None)
                raise DataError(f"{name} must be {choices}, not {quote(value)}.")
        texts = "downtime_unit", "date_format", "timezone", "delimiter", "encoding"
        for name in texts:
            value = getattr(self, name)
            if value is not None and not (isinstance(value, str) and value):
                raise DataError(f"{name} must be text, not {quote(value)}.")
        self.time_unit = checked_unit(self.time_unit)
        self._check_file_options()
        self._check_layout()
        if pd.api.types.is_list_like(self.retired):
            self.retired = list(self.retired)
        elif not (self.retired is None or self.retired is False or isinstance(self.retired, str)):
            raise DataError(
                f"retired must be a column or a list of systems, not {quote(self.retired)}."
            )
        for name, word in (("commissioned", "first"), ("start", "first"), ("end", "last")):
            value = getattr(self, name)
            if isinstance(value, str) and value.strip().casefold() == word:
                setattr(self, name, word)
            elif getattr(value, "ndim", None) == 0 and value.dtype.kind in "iuf":
                setattr(self, name, float(value))
            elif value is not None and (not pd.api.types.is_scalar(value) or value is True):
                raise DataError(
                    f'{name} must be one number, one date or "{word}". For a value per system, '
                    "name its column or pass a register as systems=."
                )

    def _check_layout(self) -> None:
        for name in ("system", "time", "event", "sheet", "keep_columns", "wide"):
            if pd.api.types.is_list_like(value := getattr(self, name)):
                setattr(self, name, list(value) or None)
        if not (isinstance(self.wide, list) or self.wide in (None, True, False)):
            raise DataError(
                f"wide must be True, False or a list of columns, not {quote(self.wide)}."
            )
        if self.names("inspected"):
            self.lives = True
        if isinstance(self.changes, Mapping | pd.DataFrame) and not len(self.changes):
            self.changes = None
        register = {} if self.register is None else self.register
        if not isinstance(register, Mapping) or not set(register) <= set(_IN_REGISTER):
            raise DataError(
                f"register must map some of {', '.join(_IN_REGISTER)} to the register's own "
                'columns, like register={"system": "TAG"}. The register itself goes in systems=.'
            )
        if self.system is None and self.systems is None:
            self.system = self.registered("system") or None
        if self.retired is None and self.registered("retired"):
            self.retired = self.registered("retired")[0]

    def _check_file_options(self) -> None:
        if self.delimiter:
            self.delimiter = {"tab": "\t", "\\t": "\t", "space": " "}.get(
                self.delimiter, self.delimiter
            )
            if len(self.delimiter.encode()) != 1 or self.delimiter in '"\r\n\0':
                raise DataError('delimiter must be one character, "tab" or "space".')
        try:
            codecs.lookup(self.encoding or "utf-8")
        except (LookupError, ValueError):
            raise DataError(
                f'The encoding {quote(self.encoding)} is unknown. Try "utf-8" or "cp1252".'
            ) from None
        try:
            pd.Timestamp(0, tz=self.timezone)
        except (KeyError, ValueError, OSError):
            raise DataError(
                f'The timezone {quote(self.timezone)} is unknown. Write it like "Europe/Berlin".'
            ) from None

"""Numbers as people write them: either decimal mark, with or without thousands separators."""

from collections.abc import Collection
from datetime import time, timedelta
from decimal import Decimal
from numbers import Real

import numpy as np
import pandas as pd

from bayesrel.data.storage import storable
from bayesrel.data.table import NOTHING, Table, split_text
from bayesrel.errors import DataError, DataWarning, warn

_GAPS = " '’\u00a0\u2009\u202f"
_CURRENCY = "$€£¥₹"
_DURATION = r"[0-9]{1,9}:[0-5][0-9](?::[0-5][0-9])?"


def _pattern(point: str, group: str) -> str:
    whole = (
        f"[0-9]+|[1-9][0-9]{{0,2}}(?:[{group}][0-9]{{3}})+|[1-9][0-9]{{0,2}}(?:[{_GAPS}][0-9]{{3}})+"
        f"|[1-9][0-9]?(?:[{group}][0-9]{{2}})+[{group}][0-9]{{3}}"
    )
    fraction = f"[{point}][0-9]"
    return f"[-+−]?(?:(?:{whole})(?:{fraction}*)?|{fraction}+)(?:[eE][-+]?[0-9]{{1,3}})?"


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def _fits(texts: pd.Series) -> dict[str, np.ndarray]:
    return {mark: texts.str.fullmatch(form).to_numpy(bool) for mark, form in _PATTERNS.items()}


def _distinct(text: pd.Series) -> tuple[np.ndarray, pd.Series]:
    codes, values = pd.factorize(text)
    return codes, pd.Series(values, dtype="str")


def is_numeral(texts: pd.Series) -> np.ndarray:
    """Which texts are numbers under either decimal mark."""
    fits = _fits(texts)
    return fits["."] | fits[","]


def is_blank(column: pd.Series) -> np.ndarray:
    """Which cells are empty, or say that they are."""
    text, other = split_text(column)
    return ((text.isna() & other.isna()) | text.str.lower().isin(NOTHING)).to_numpy(bool)


def typed_numbers(cells: pd.Series) -> np.ndarray:
    """The cells that are numbers already, and NaN for the rest."""
    if cells.dtype.kind in "iuf":
        return cells.to_numpy(float, na_value=np.nan, copy=True)

    def number(cell: object) -> float:
        if isinstance(cell, bool | np.timedelta64) or not isinstance(cell, Real | Decimal):
            return np.nan
        try:
            return float(cell)
        except (OverflowError, ValueError):
            return np.inf

    if cells.dtype != object:
        return np.full(len(cells), np.nan)
    return np.array([number(cell) for cell in cells], float)


def durations(column: pd.Series) -> np.ndarray:
    """The seconds in each cell that is a duration or is written h:mm[:ss], and NaN for the rest."""
    if column.dtype.kind == "m":
        return column.dt.total_seconds().to_numpy(float, na_value=np.nan)
    text, other = split_text(column)
    seconds = np.full(len(column), np.nan)
    if other.dtype == object:
        for i, cell in enumerate(other):
            if isinstance(cell, timedelta):
                seconds[i] = cell.total_seconds()
            elif isinstance(cell, time):
                seconds[i] = cell.hour * 3600 + cell.minute * 60 + cell.second
    written = text.str.fullmatch(_DURATION).to_numpy(bool)
    codes, texts = _distinct(text[written])
    each = [sum(int(p) * 60 ** (2 - k) for k, p in enumerate(t.split(":"))) for t in texts]
    seconds[written] = np.array(each, float)[codes]
    return seconds


def tidy(result: np.ndarray, *terms: np.ndarray) -> np.ndarray:
    """Sums and differences of decimal numbers, without the error that binary arithmetic adds."""
    values = np.concatenate([term[np.isfinite(term)] for term in terms])
    largest = max(np.abs(values).max(initial=0), np.abs(result[np.isfinite(result)]).max(initial=0))
    for places in range(10):
        if largest < 10.0 ** (13 - places) and np.array_equal(values.round(places), values):
            return result.round(places)
    return result


class Numerals:
    """Reads the numbers of one table. `names` are its columns of ids and codes."""

    def __init__(self, table: Table, decimal: str | None, names: Collection[str | None]) -> None:
        self._table, self._decimal, self._names = table, decimal, names
        self._shown: set[str] | None = None

    def read(self, name: str) -> np.ndarray:
        """A column as floats, with NaN for each cell that is not a number."""
        return self._read(name, *split_text(self._table.columns[name]))

    def _read(self, name: str, text: pd.Series, other: pd.Series) -> np.ndarray:
        codes, texts = _distinct(text)
        fits = _fits(texts)
        mark = self._decimal or self._mark(name, codes, texts, fits)
        clean = texts[fits[mark]].str.replace(
            f"[{_GAPS}{'.' if mark == ',' else ','}]", "", regex=True
        )
        clean = clean.str.replace(",", ".").str.replace("−", "-")
        values = np.full(len(texts) + 1, np.nan)
        values[:-1][fits[mark]] = clean.to_numpy(object).astype(float)
        return np.where(codes >= 0, values[codes], typed_numbers(other))

    def _mark(
        self, name: str, codes: np.ndarray, texts: pd.Series, fits: dict[str, np.ndarray]
    ) -> str:
        """The decimal mark that the column shows, or else the one that the rest of its table does."""
        point, comma = np.sum(fits["."] & ~fits[","]), np.sum(fits[","] & ~fits["."])
        if point or comma:
            return "." if point >= comma else ","
        either = fits["."] & texts.str.contains("[.,]").to_numpy(bool)
        if not either.any():
            return "."
        if len(shown := self._marks_shown()) == 1:
            return next(iter(shown))
        if self._table.delimiter in (None, ",") and not texts[either].str.contains(",").any():
            return "."
        row = int(np.argmax(codes == either.argmax()))
        raise DataError(
            f"The number {self._table.cell(name, row)} in column {name!r}, {self._table.place(row)}, "
            "is ambiguous: its mark could be a decimal mark or a thousands separator. "
            'Pass decimal="." or decimal=",".'
        )

    def _marks_shown(self) -> set[str]:
        if self._shown is None:
            self._shown = set()
            for name, column in self._table.columns.items():
                if name not in self._names:
                    fits = _fits(_distinct(split_text(column)[0])[1])
                    whole = {mark for mark in fits if fits[mark].all()}
                    self._shown |= whole if len(whole) == 1 else set()
        return self._shown

    def further(self, name: str) -> pd.Series:
        """A further column. In a file it becomes numbers or flags if all its cells are such."""
        column = self._table.columns[name]
        if not self._table.from_file:
            return storable(column)
        text, other = split_text(column)
        text = text.mask(text.str.lower().isin(NOTHING))
        texts = _distinct(text)[1]
        if len(texts) and other.isna().all() and texts.str.lower().isin(["true", "false"]).all():
            return storable(text.str.lower().map({"true": True, "false": False}))
        if len(symbols := {s for s in _CURRENCY if texts.str.contains(s, regex=False).any()}) == 1:
            text = text.str.strip(symbols.pop() + _GAPS).mask(lambda bare: bare == "", text)
            texts = _distinct(text)[1]
        # Leading zeros and very long digit strings mark codes, which as numbers would be changed.
        if not is_numeral(texts).all() or texts.str.fullmatch("0[0-9]+|[0-9]{16,}").any():
            return storable(column)
        try:
            values = self._read(name, text, other)
        except DataError as error:
            warn(f"{error} Until then the column is kept as text.", DataWarning)
            return storable(column)
        if np.any(np.isnan(values) & (text.notna() | other.notna()).to_numpy()):
            return storable(column)
        whole = np.all((np.abs(values) < 1e15) & (values == np.floor(values)))
        return pd.Series(values.astype(np.int64) if whole else values)

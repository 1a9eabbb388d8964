"""Arguments and labels that the plots have in common."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from bayesrel.common.axes import axes, label
from bayesrel.common.text import listing
from bayesrel.data.events import Events
from bayesrel.errors import DataError
from bayesrel.results.result import Result, checked

if TYPE_CHECKING:
    from matplotlib.axes import Axes

type Systems = str | Iterable[str] | None

_ROW_INCHES, _LABEL_POINTS = 0.17, 8


def events_of(source: Events | Result) -> Events:
    """The log itself, or the log of a result."""
    return source if isinstance(source, Events) else checked(source).events


def chosen(names: Sequence[str], systems: Systems) -> np.ndarray:
    """The positions of the systems asked for, in their usual order."""
    if systems is None:
        return np.arange(len(names))
    several = isinstance(systems, Iterable) and not isinstance(systems, str)
    wanted = set(map(str, systems)) if several else {str(systems)}
    if missing := sorted(wanted.difference(names)):
        raise DataError(f"There is no system {listing(missing)}. The systems are {listing(names)}.")
    if not wanted:
        raise DataError("Choose at least one system.")
    return np.flatnonzero([name in wanted for name in names])


def percent(prob: float) -> str:
    return f"{100 * prob:g}%"


def figures(low: float, high: float, *values: float) -> list[str]:
    """An interval's ends and other values, in three digits, or more where it is narrow."""
    with np.errstate(all="ignore"):
        narrow = np.nan_to_num(np.log10(np.abs([low, high]).max() / np.float64(high - low)))
    digits = int(np.clip(2 + np.ceil(narrow), 3, 8))
    kept = (float(f"{value:.{digits}g}") for value in (low, high, *values))
    return [f"{x:,.8g}" if abs(x) < 1e8 else f"{x:.{digits}g}" for x in kept]


def pm_name(source: Events | Result) -> str:
    """What the pm rows are to this model."""
    random = isinstance(source, Result) and bool(source.model.censoring)
    return "Censoring" if random else "Preventive"


def row_axes(ax: Axes | None, rows: int) -> Axes:
    """The axes given, or new ones with a height that suits so many rows."""
    if ax is None:
        ax = axes(None)
        ax.figure.set_figheight(row_height(rows))  # type: ignore[union-attr]
    return ax


def row_height(rows: int) -> float:
    """The height of a figure, in inches, that can name every row; moderate where none could."""
    return max(2.0, 1.2 + _ROW_INCHES * rows) if rows <= 45 else 5.0


def rows_that_fit(ax: Axes) -> int:
    """How many rows these axes have room to name."""
    return int(72 * ax.get_window_extent().height / ax.figure.dpi / (1.1 * _LABEL_POINTS))


def name_rows(ax: Axes, names: Sequence[str]) -> None:
    """Name the rows, with the first at the top."""
    ax.set_yticks(range(len(names)), [label(name) for name in names], fontsize=_LABEL_POINTS)
    ax.tick_params(axis="y", length=0)
    ax.set_ylim(len(names) - 0.4, -0.6)

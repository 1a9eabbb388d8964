"""The log at a glance."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from bayesrel.common.axes import GREY, ORANGE, legend_above, literal, with_unit
from bayesrel.common.text import span
from bayesrel.data.events import COUNT, FAILURE, PM, Events
from bayesrel.modes.split import failures_by_row
from bayesrel.plots.common import (
    Systems,
    chosen,
    events_of,
    name_rows,
    pm_name,
    row_axes,
    rows_that_fit,
)
from bayesrel.results.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Past this many marks a vector file would be slow to open.
_MOST_VECTORS = 1000
# Past this many they would run into each other, and failures are counted in cells instead.
_MOST_MARKS, _ROWS, _COLUMNS = 2500, 45, 60


def _density(ax: Axes, events: Events, index: np.ndarray, y: np.ndarray) -> Axes:
    """Failures per system in each cell of ages and neighbouring rows; white where unwatched."""
    from matplotlib.colors import LinearSegmentedColormap

    rows = np.linspace(0, index.size, min(index.size, _ROWS) + 1).round() - 0.5
    ages = np.linspace(0, events.end[index].max() or 1, _COLUMNS + 1)
    failures = np.histogram2d(y, events.time, (rows, ages), weights=failures_by_row(events))[0]
    each = np.diff(np.clip(ages, events.start[index, None], events.end[index, None])) / ages[1]
    watched = np.add.reduceat(each, (rows[:-1] + 0.5).astype(int))
    rate = np.ma.masked_where((watched == 0) & (failures == 0), failures / np.maximum(watched, 1))
    colours = LinearSegmentedColormap.from_list("", ["#e9ecef", ORANGE, "#5c2400"])
    top = np.quantile(rate[rate > 0].compressed(), 0.98) if failures.any() else 1.0
    mesh = ax.pcolormesh(ages, rows, rate, cmap=colours, vmin=0, vmax=top, rasterized=True)
    cell = span(float(f"{ages[1]:.2g}"), events.time_unit)
    label = literal(f"Failures per system in {cell}")
    ax.figure.colorbar(mesh, ax=ax, location="top", aspect=40, extend="max", label=label)
    ax.set_xlabel(with_unit("Age", events.time_unit))
    return ax


def timeline(source: Events | Result, *, systems: Systems = None, ax: Axes | None = None) -> Axes:
    """Each system's span of observation, with its failures and preventive actions.

    A fleet too large to name is sorted by age, so that its shape shows. Thousands of
    events are shown by their density.

    Parameters
    ----------
    source : Events or a result
    systems : str or list of str, optional
        The systems to show; by default all.
    ax : matplotlib.axes.Axes, optional
    """
    events = events_of(source)
    index = chosen(events.systems, systems)
    ax = row_axes(ax, index.size)
    if index.size <= rows_that_fit(ax):
        name_rows(ax, [events.systems[s] for s in index])
    else:
        index = index[np.argsort(-events.end[index], kind="stable")]
        ax.set(yticks=[], ylim=(1.01 * index.size, -0.01 * index.size - 1))
        ax.set_ylabel(f"{index.size:,} systems, oldest first")
    row = np.full(events.n_systems, -1)
    row[index] = np.arange(index.size)
    y = row[events.system_index]
    crowd = int(np.count_nonzero(y >= 0))
    if crowd > _MOST_MARKS:
        return _density(ax, events, index, y)
    raster = crowd > _MOST_VECTORS
    size = float(np.clip(min(300 / index.size, 150 / crowd**0.5), 1.2, 5.5))

    spans = np.arange(index.size), events.start[index], events.end[index]
    ax.hlines(*spans, color="#cfd4d9", lw=min(2, size / 2), rasterized=raster, zorder=1)
    style: dict[str, Any] = {"ls": "", "ms": size, "mew": 0, "rasterized": raster, "clip_on": False}
    for kind, marker, colour, name in (
        (PM, "s", GREY, pm_name(source)),
        (FAILURE, "o", ORANGE, "Failure"),
    ):
        if (rows := (events.kind == kind) & (y >= 0)).any():
            ax.plot(events.time[rows], y[rows], marker=marker, color=colour, label=name, **style)
    if (rows := (events.kind == COUNT) & (y >= 0)).any():
        counts = events.column("count")[rows].to_numpy(float)
        area = (2 * size) ** 2 * counts / max(counts.max(), 4)
        name = f"Failures counted (up to {counts.max():.0f})"
        ax.scatter(events.time[rows], y[rows], area, ORANGE, marker="D", lw=0, label=name)
    ax.set_xlim(0, 1.02 * events.end[index].max() or 1)
    ax.set_xlabel(with_unit("Age", events.time_unit))
    legend_above(ax)
    if legend := ax.get_legend():
        for handle in legend.legend_handles:
            if hasattr(handle, "set_markersize"):
                handle.set_markersize(5.5)  # type: ignore[union-attr]
    return ax

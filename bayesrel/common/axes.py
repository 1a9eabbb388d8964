"""What every plot shares. Matplotlib is imported only when a plot is drawn."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from bayesrel.common.text import plain

if TYPE_CHECKING:
    from matplotlib.axes import Axes

BLUE, ORANGE, GREY = "#1f6fb2", "#d9711a", "#555555"


def axes(ax: Axes | None) -> Axes:
    """The axes given, or those of a new figure."""
    if ax is None:
        import matplotlib.pyplot as plt

        _, ax = plt.subplots(figsize=(7, 4), layout="constrained")
        ax.spines[["top", "right"]].set_visible(False)
    return ax


def literal(text: object) -> str:
    """A user's text as a label that Matplotlib will not read as mathematics."""
    return str(text).replace("$", r"\$")


def label(name: str, width: int = 24) -> str:
    """A user's name, short enough to leave room for the plot. Ids often differ at the end."""
    if len(name) > width:
        name = f"{name[: width // 2 - 1]}…{name[-(width // 2) :]}"
    return literal(plain(name))


def with_unit(text: str, unit: str | None) -> str:
    """An axis label with the time unit, where the log names one."""
    return f"{text} ({literal(unit)})" if unit else text


def short_dates(ax: Axes, values: Any) -> None:
    """Labels that do not run into each other, if these values on the x axis are dates."""
    from matplotlib import dates

    if values.dtype.kind == "M":
        ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(ax.xaxis.get_major_locator()))


def legend_above(ax: Axes) -> None:
    """A legend where it can hide nothing, in as many columns as fit."""
    labels = ax.get_legend_handles_labels()[1]
    if labels:
        inches = 0.6 + 0.065 * max(map(len, labels))
        columns = int(ax.get_window_extent().width / ax.figure.dpi / inches)
        ax.legend(
            loc="lower left",
            bbox_to_anchor=(0, 1),
            ncols=max(1, columns),
            frameon=False,
            fontsize="small",
            borderaxespad=0.2,
            borderpad=0,
            columnspacing=1.2,
            handlelength=1.4,
        )

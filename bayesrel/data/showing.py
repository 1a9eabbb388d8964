"""How a history prints."""

from __future__ import annotations

from typing import TYPE_CHECKING

import pandas as pd

from bayesrel.common.display import Block
from bayesrel.common.text import number, plain, plural
from bayesrel.data.kinds import PM

if TYPE_CHECKING:
    from bayesrel.data.events import Events


def reasons(dropped: pd.DataFrame) -> str:
    """How many rows were left out, and why."""
    counts = ", ".join(f"{n:,} {why}" for why, n in dropped["reason"].value_counts().items())
    return f"{plural(len(dropped), 'row')} left out: {counts}"


def blocks(events: Events) -> list[Block]:
    """The totals, what is unusual, and a table of the systems."""
    unit = f" {events.time_unit}" if events.time_unit else ""
    counts = [plural(events.n_systems, "system"), plural(events.n_failures, "failure")]
    table = pd.DataFrame(
        {"failures": events.failures}, pd.Index(map(plain, events.systems), name="system")
    )
    if events.n_pm:
        counts.append(plural(events.n_pm, "preventive action"))
        table["pm"] = events._sum(events.kind == PM).astype(int)
    if events.start.any():
        table["start"] = events.start
    table["end"] = events.end
    if events.unwatched.any():
        table["unwatched"] = events.unwatched
    lines: list[Block] = [f"Events: {', '.join(counts)}, exposure {number(events.exposure)}{unit}"]
    if ties := events._ties:
        lines.append(
            f"{plural(ties, 'tie')}; the resolution of ages is {number(events.resolution)}"
        )
    if events._dropped is not None:
        lines.append(reasons(events._dropped))
    if events.columns:
        lines.append(f"Further columns: {', '.join(map(plain, events.columns))}")
    if changes := {k: int(x.later.sum()) for k, x in events._changes.items() if x.later.any()}:
        lines.append(f"Changes: {', '.join(f'{n:,} of {plain(k)}' for k, n in changes.items())}")
    if events._inspected:
        lines.append("One life each, with failures found at inspections")
    return [*lines, table]

"""From a log to Events."""

from typing import Any

import numpy as np
import pandas as pd

from bayesrel.data.events import Events
from bayesrel.data.kinds import KINDS
from bayesrel.data.problems import Problems
from bayesrel.data.storage import storable
from bayesrel.data.validate import Rows, checked_resolution, natural_order, validate


def one_system(failures: Any, end: Any, resolution: float | None, time_unit: str | None) -> Events:
    """The work of the Events constructor."""
    ages = list(failures)
    time = [*ages, max(ages) if end == "last" else end]
    frame = pd.DataFrame({"system": "1", "time": time, "event": ["failure"] * len(ages) + ["end"]})
    return read_events(frame, resolution=resolution, time_unit=time_unit)


def read_events(
    source: Any, resolution: float | None = None, *, time_unit: str | None = None
) -> Events:
    """Read a table with columns system, time and event."""
    frame = (
        source if isinstance(source, pd.DataFrame) else pd.read_csv(source, dtype={"system": str})
    )
    codes, names = pd.factorize(frame["system"].astype(str))
    order = natural_order(list(names))
    rows = Rows(
        list(names[order]),
        np.argsort(order)[codes],
        frame["time"].to_numpy(float),
        pd.Index(KINDS).get_indexer(frame["event"]),
        np.arange(len(frame)),
        lambda i: f"row {i}",
        {c: storable(frame[c]) for c in frame if c not in ("system", "time", "event")},
    )
    problems = Problems()
    problems.each(np.isnan(rows.time) | (rows.kind < 0), lambda i: f"{rows.at(i)} is unreadable.")
    rows = validate(rows, problems)
    return Events._from_arrays(
        rows.systems,
        rows.system,
        rows.time,
        rows.kind,
        columns=rows.columns,
        resolution=checked_resolution(resolution),
        time_unit=time_unit,
    )

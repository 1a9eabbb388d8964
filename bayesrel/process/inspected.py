"""Failures found at visits, as periods of a history.

The last visit that found a unit working is a cut. The period after it holds the failure somewhere,
which has the probability 1 − exp(−H). That is how a tie is scored, but for a constant.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from bayesrel.data.events import COUNT, FAILURE, Events
from bayesrel.data.inspections import intervals
from bayesrel.errors import ModelError

if TYPE_CHECKING:
    from bayesrel.process.history import History
    from bayesrel.process.spec import Spec

# The options that cannot go with inspections, and why.
_REFUSED = {
    "drift": "it needs the date of each failure",
    "censoring": "one life has no pm rows",
    "durations": "one life has no repairs",
    "modes": "each mode would be taken as watched until the visit. Fit all modes together",
}


def check(model: Spec, events: Events) -> None:
    """Refuse a model that failures found at visits cannot serve."""
    if not events._inspected:
        return
    for option, reason in _REFUSED.items():
        if getattr(model, option):
            raise ModelError(f"Failures found at inspections cannot go with {option}: {reason}.")
    if model._repair._symbol:
        raise ModelError(
            "Units with one life each say nothing of repairs. Use a model with perfect repair, "
            "such as WeibullRP."
        )
    if model.rounding == "grid":
        raise ModelError("Inspections give each failure its own interval: leave out rounding=.")


def history(events: Events, of: Callable[[Events], History]) -> History:
    """`of` gives the periods of a log whose failures are all at known ages."""
    working, failed = intervals(events)
    keep = (events.kind != COUNT) | (events._failures_by_row > 0)
    rows = np.flatnonzero(keep)
    kind = np.where(events.kind == COUNT, FAILURE, events.kind)[rows]
    lives = events._part(keep, events.time, None, events._carried(keep))
    lives = lives._with(kind=kind, inspected=False, changes=events._changes)
    cut = of(lives).cut(np.arange(working.size), working)
    found = (cut.kind == FAILURE) & (working < failed)[cut.system]
    return replace(
        cut,
        row=rows[cut.row],
        exposed=cut.exposed * ~found,
        scored=cut.scored * ~found,
        tied=np.flatnonzero(found),
        constant=found * np.log(cut.width),
    )

"""Event ages drawn again, one step ahead, for PyMC's predictive checks.

An event is in the log only because it came before its system's watch, or its period, was
stopped. A draw that is to be compared with it must meet the same condition.
"""

import numpy as np

from bayesrel.data.events import END, PM
from bayesrel.errors import DataError
from bayesrel.process import levels
from bayesrel.process.backend import Params
from bayesrel.process.hazard import Hazard
from bayesrel.process.history import History
from bayesrel.process.past import Past
from bayesrel.process.process import Process


def limits(process: Process, history: History) -> np.ndarray:
    """For each period, the age of the next row that no hazard brought about; or inf."""
    ends = history.kind == END
    stops = np.flatnonzero(ends | ((history.kind == PM) & (not process.censored)))
    # A watch that ends at an event was stopped by it, and would have waited for a later one.
    by_event = ends & (history.time == history.start) & np.roll(is_event(process, history), 1)
    return np.where(by_event, np.inf, history.time)[
        stops[np.searchsorted(stops, np.arange(history.size))]
    ]


def is_event(process: Process, history: History) -> np.ndarray:
    """Whether each period ends with a random event."""
    return np.isin(history.kind, [cause.kind for cause in process.causes])


def _first_within(
    hazards: list[Hazard], room: np.ndarray, shape: tuple[int, int], rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """The first of independent waits given that one ends within `room`, and ln P of that."""
    totals = [np.broadcast_to(each.cumulative(room), shape) for each in hazards]
    first = np.full(shape, np.inf)
    for k, (hazard, total) in enumerate(zip(hazards, totals, strict=True)):
        chance = -np.expm1(-total)
        # While none has struck, this cause or a later one must.
        given = np.where(np.isinf(first), -np.expm1(-sum(totals[k:])), 1.0)
        wait = hazard.wait(-np.log1p(-chance * rng.random(shape)))
        first = np.where(rng.random(shape) * given <= chance, np.fmin(first, wait), first)
    return np.minimum(first, room), np.log(-np.expm1(-sum(totals)))


@np.errstate(all="ignore")
def ages(
    process: Process, p: Params, history: History, draws: int, rng: np.random.Generator
) -> np.ndarray:
    """The age at which each period ends: (draws, periods). Only those of events are drawn.

    Under drift, conditions are held as estimated for the middle of the period.
    """
    if history.found:
        raise DataError("Inspections cannot be drawn again: the log keeps only the last visits.")
    past, limit = Past(process, p, history), limits(process, history)
    period = history.period_of_pair if history.pairs else np.arange(history.size)
    room = (limit - history.start)[period]
    failure, *rivals = past.hazards
    if process.drift:
        met = levels.met(process, process.shared(p), history, history.system, history.middle)
        failure = failure.times(np.asarray(met)[:, period])
    wait, log_chance = _first_within([failure, *rivals], room, (draws, period.size), rng)
    if history.pairs:
        # That an event came at all is evidence of which unseen renewal was the last.
        key = np.nan_to_num(past.log_weight + log_chance) + rng.gumbel(size=wait.shape)
        begins = np.flatnonzero(np.diff(period, prepend=-1))
        chosen = key == np.maximum.reduceat(key, begins, 1)[:, period]
        wait = np.maximum.reduceat(np.where(chosen, wait, 0.0), begins, 1)
    return np.where(
        is_event(process, history), np.minimum(history.start + wait, limit), history.time
    )

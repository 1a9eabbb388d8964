"""What the engineer's questions mean for any model, as functions of the parameter draws."""

from dataclasses import replace

import numpy as np

from bayesrel.data.events import FAILURE, Events
from bayesrel.process.backend import EXPONENTIAL_NODES, EXPONENTIAL_WEIGHTS, NUMPY, Params
from bayesrel.process.hazard import Hazard
from bayesrel.process.process import Process
from bayesrel.process.rounding import Grid
from bayesrel.process.state import State

_LN2 = np.log(2)


def _after_repair(state: State) -> list[tuple[np.ndarray | float, Hazard]]:
    """The outcomes of a repair made now, each with its probability.

    Repair types act with their mean degree.
    """
    process, mix = state.process, state.mixes[FAILURE]
    if process.memoryless:
        return [(1.0, state.failure())]
    degree = state.degrees()[..., mix.degree] @ mix.share
    return [(share, state.repaired(q).failure()) for share, q in process.outcomes(degree)]


@np.errstate(all="ignore")
def intensity(state: State, resolution: float) -> np.ndarray:
    """γ now. Straight after a renewal it may be 0 or infinite, so it is read one step later."""
    fresh = (state.age == 0) | ((state.now.virtual == 0) & (not state.process.memoryless))
    state, level = state.calm()
    return np.broadcast_to(level * state.failure().intensity(resolution * fresh), state.shape)


@np.errstate(all="ignore")
def mtbf(state: State, resolution: float) -> np.ndarray:
    """The mean wait after a repair made now, with the trend and any drift held as they are."""
    state, level = state.calm()
    p, law, speed = state.p, state.process.law, 1.0 if state.speed is None else state.speed
    age = np.where(state.age > 0, state.now.on_clock.age, resolution)
    level = level if state.factor is None else level * state.factor
    trend = state.process.trend
    rate = speed * np.exp(trend.log_rate(NUMPY, trend._on_clock(p, speed), speed * age))
    total: np.ndarray | float = 1 / level
    if not state.process.memoryless:
        total = 0.0
        for share, hazard in _after_repair(state):
            u = hazard.position()
            u = u if u is not None and np.any(u) else np.zeros((1, 1))
            nodes = zip(EXPONENTIAL_NODES[::2], 2 * EXPONENTIAL_WEIGHTS[::2], strict=True)
            mean = sum(w * hazard.law.advance(hazard.p, u, h / level) for h, w in nodes)
            total = total + share * mean
        total = np.where(law._tail(p)[0] > 1, total, np.inf)
    return np.broadcast_to(total / rate, state.shape)


@np.errstate(all="ignore")
def log_life_ratio(state: State) -> np.ndarray:
    """ln of the median wait after a repair made now, over that of the same system when new."""
    state = state.calm()[0]
    # Both waits are under the same conditions, so none may change on the way.
    state = state if state.settled else replace(state, stint=np.full_like(state.stint, -1))
    fresh = State.new(state.process, state.p, state.systems)
    new = replace(fresh, speed=state.speed, factor=state.factor).failure().wait(_LN2)
    ratio = np.zeros(state.shape)
    for share, hazard in _after_repair(state):
        own = hazard.wait(_LN2) / new
        ratio = ratio + np.where(share > 0, share * own, 0.0)
    # Where neither wait ends, the failures are dying out.
    return np.log(np.where(np.isnan(ratio), np.inf, ratio))


@np.errstate(all="ignore")
def log_trend_ratio(process: Process, p: Params, age: np.ndarray | float) -> np.ndarray:
    """ln λ(age) − ln λ(age / 2), for each draw."""
    late, early = (process.trend.log_rate(NUMPY, p, age * share) for share in (1, 0.5))
    return np.ravel(late - early + np.zeros_like(next(iter(p.values()))))


@np.errstate(all="ignore")
def log_wear_ratio(process: Process, p: Params) -> np.ndarray:
    """ln z at the renewal law's upper quartile, minus ln z at its lower, for each draw."""
    law, zero = process.law, np.zeros_like(next(iter(p.values())))
    late, early = (
        law.log_hazard(NUMPY, p, law.advance(p, zero, zero - np.log(survival)))
        for survival in (0.25, 0.75)
    )
    return np.ravel(late - early + zero)


def wear_from_rounding(events: Events, grid: Grid | None) -> float:
    """The wear ratio that a steady rate would show if it lost the failures that tie by chance.

    It is 0 where failures do tie, or where under three such ties are to be expected. A fit on a
    grid that is `merged` has allowed for them already.
    """
    if grid and grid.merged:
        return 0.0
    failed = events.kind == FAILURE
    system, time = events.system_index[failed], events.time[failed]
    share = time.size * events.resolution / (events.exposure or np.inf)
    if time.size * share < 6 or np.any((np.diff(system) == 0) & (np.diff(time) == 0)):
        return 0.0
    # A Weibull law fitted to geometric gaps has about this ratio.
    return 1 + 2 * min(share, 0.5)

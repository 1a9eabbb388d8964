"""Parameters of a user's trend that are the age of a sudden change.

The likelihood jumps or bends wherever such an age passes a failure, so Newton's method stalls
there. It is searched over the failures' ages instead, just before and just after each.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from scipy import special

from bayesrel.inference.optimize import Function, Maxima
from bayesrel.inference.space import Space
from bayesrel.process import likelihood
from bayesrel.process.backend import NUMPY
from bayesrel.process.history import History
from bayesrel.process.likelihood import evenly
from bayesrel.process.phases import NAMED_TRENDS

# A break lies this share of its age before or after a failure.
BESIDE = 1e-9
# Failure ages tried at once. With more, the search then narrows around the best.
_MOST = 60


def failure_ages(history: History) -> np.ndarray:
    return np.unique(history.scored_at[history.failed > 0])


@np.errstate(all="ignore")
def break_axes(space: Space, history: History, x: np.ndarray) -> list[int]:
    """The axes at whose value ln λ jumps or bends, for parameters like those at x."""
    if type(trend := space.process.trend) in map(type, NAMED_TRENDS.values()):
        return [k for k, axis in enumerate(space.axes) if axis.parameter.name in trend._ages]
    ages = failure_ages(history)
    own = [(k, axis) for k, axis in enumerate(space.axes) if axis.parameter in trend.parameters]
    # Unequal shifts, since nothing changes at a break where both of its sides are alike.
    p, found = space.columns(x[None] + 0.1 * np.sqrt(np.arange(1, x.size + 1))), []
    for k, axis in own:
        name = axis.parameter.name
        inside = ages[(axis.parameter.lower < ages) & (ages < axis.parameter.upper)]
        if name == trend.level or not inside.size:
            continue
        age = inside[inside.size // 2]
        bends = []
        for step in (1e-5, 1e-3):
            near = age * (1 + step * np.array([[-1.0], [0.0], [1.0]]))
            rates = np.broadcast_to(trend.log_rate(NUMPY, {**p, name: near}, age), near.shape)
            bends.append(abs(np.diff(rates[:, 0], 2).item()))
        # A second difference falls with the square of the step only where ln λ is smooth.
        if bends[0] > max(3e-3 * bends[1], 1e-9 * (1 + abs(rates[1, 0]))):
            found.append(k)
    return found


def at_a_failure(space: Space, history: History, x: np.ndarray, k: int) -> bool:
    """Whether the break of axis k lies at a failure, on the clock of that failure's system."""
    p, fails = space.columns(x[None]), history.failed > 0
    speed = space.process.speed(NUMPY, p, history.features)
    clock = history.scored_at
    if speed is not None and not space.process.trend._ages:
        age = likelihood.readings(NUMPY, space.process, p, history)[2] if history.stints else clock
        clock = np.ravel(age) * speed[0, history.system]
    return bool((abs(clock[fails] / p[space.axes[k].parameter.name].item() - 1) < 1e-3).any())


def among(
    f: Function, x: np.ndarray, k: int, values: np.ndarray, climb: Callable[..., Maxima]
) -> Maxima:
    """The maxima with axis k held at each of these coordinates, from one start or one for each."""
    own = np.arange(x.shape[-1]) == k

    def index(y: np.ndarray) -> np.ndarray:
        return np.clip(np.rint(y[:, k] / 10), 0, values.size - 1).astype(int)

    def placed(y: np.ndarray) -> np.ndarray:
        return np.where(own, values[index(y), None], y)

    # Each start sits in a bowl of its own along axis k, so that all can climb at once.
    starts = np.where(own, 10.0 * np.arange(values.size)[:, None], x)
    found = climb(lambda y: f(placed(y)) - (y[:, k] - 10 * index(y)) ** 2 / 2, starts)
    return replace(found, x=placed(found.x))


def _coordinates(space: Space, x: np.ndarray, k: int, ages: np.ndarray) -> np.ndarray:
    p = {name: np.repeat(value, ages.size, 0) for name, value in space.columns(x[None]).items()}
    values = space.coordinates(p | {space.axes[k].parameter.name: ages[:, None]})[:, k]
    return values[np.isfinite(values)]


def _best(found: Maxima) -> int:
    """The highest that settled: a break beside the first or last failure may have no limit."""
    return int(np.argmax(found.gain < 1e-2))


def joined(*parts: Maxima) -> Maxima:
    whole = Maxima(
        *(np.concatenate(each) for each in zip(*(vars(x).values() for x in parts), strict=True))
    )
    return whole.take(np.argsort(-whole.value, kind="stable"))


@np.errstate(all="ignore")
def search(
    f: Function,
    space: Space,
    history: History,
    x: np.ndarray,
    breaks: list[int],
    climb: Callable[..., Maxima],
) -> Maxima | None:
    """The maxima over one break after another; None where no failure lies in a break's range."""
    found = None
    for k in breaks * min(len(breaks), 2):
        ages, parts = failure_ages(history), []
        # With the other breaks held in the same way, what is left to climb is smooth.
        others = np.isin(np.arange(x.size), breaks) & (np.arange(x.size) != k)

        def held(y: np.ndarray, x: np.ndarray = x, others: np.ndarray = others) -> np.ndarray:
            return f(np.where(others, x, y)) - ((y - x)[:, others] ** 2).sum(1) / 2

        while True:
            tried = ages[evenly(ages.size, _MOST)]
            beside = np.outer(tried, [1 - BESIDE, 1 + BESIDE]).ravel()
            if not (values := _coordinates(space, x, k, beside)).size:
                break
            parts.append(among(held, x, k, values, climb))
            if tried.size == ages.size:
                break
            best = space.columns(parts[-1].x[[_best(parts[-1])]])[space.axes[k].parameter.name]
            at, reach = np.searchsorted(ages, best.item()), max(ages.size // 10, _MOST // 2)
            ages = ages[max(at - reach, 0) : at + reach]
        if not parts:
            continue
        found = joined(*parts)
        found = replace(found, x=np.where(others, x, found.x))
        x = found.x[_best(found)]
        # For a sampler's first proposal: the scatter of the break, in place of the bowl.
        weight = special.softmax(found.value)
        scatter = weight @ (found.x[:, k] - weight @ found.x[:, k]) ** 2
        found.curvature[:, k, k] = 1 / np.clip(scatter, 1e-6, 1.0)
    if found is None:
        return None
    # Where the rate only bends, the maximum may lie between two failures.
    nudge = 3e-3 * np.outer([-1, 1], np.isin(np.arange(x.size), breaks))
    between = climb(f, (found.x[_best(found) :][:16, None] + nudge).reshape(-1, x.size))
    smooth = [not any(at_a_failure(space, history, y, k) for k in breaks) for y in between.x]
    found = joined(found, between.take(np.flatnonzero(between.converged & smooth)))
    return found.take(np.arange(min(len(found.x), _best(found) + 8)))

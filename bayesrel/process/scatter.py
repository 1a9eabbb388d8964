"""The failures of a Poisson fleet under drift, drawn a step at a time.

Most of a large fleet never fails, and walking each system through every month would take minutes.
In a step, failures are scattered as if the whole of it had the conditions of its worst month, and
each is then kept with the ratio of its own month's conditions to those. That is exact.
"""

from dataclasses import replace

import numpy as np

from bayesrel.common.threads import mapped, streams
from bayesrel.process.backend import BLOCK, Array
from bayesrel.process.hazard import Hazard
from bayesrel.process.state import State
from bayesrel.process.weather import Drifting, Sky

# Past so many failures for each system in one step, they are better simulated one by one.
_MOST = 5


def _of_paths(plain: Hazard, shape: tuple[int, int], path: np.ndarray) -> Hazard:
    place = np.unravel_index(path, shape)

    def own(values: Array) -> Array:
        return None if values is None else np.broadcast_to(values, shape)[place]

    arrays = {name: own(getattr(plain, name)) for name in ("age", "virtual", "speed", "factor")}
    return replace(plain, p={name: own(x) for name, x in plain.p.items()}, **arrays)


def _suits(state: State) -> bool:
    process = state.process
    if not (state.weather and process.memoryless) or process.censored or state.stints:
        return False
    return type(state.failure().plain) is Hazard  # type: ignore[attr-defined]


def _kept(
    sky: Sky, worst: Sky, row: np.ndarray, moment: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Which of the failures that came under the `worst` sky would also come under the true one."""
    own, most = (x.log[row, np.searchsorted(x.ends, moment)] for x in (sky, worst))
    return rng.random(row.size) < np.exp(own - most)


@np.errstate(all="ignore")
def _scattered(
    failure: Drifting, worst: Sky, wait: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray] | None:
    weather, (few, first, kind) = replace(failure.weather, sky=worst), failure.by_kind(wait)
    shape, row = weather.seed.shape, weather.row[:, 0]
    before, found = np.zeros((shape[0], first.size)), []
    reach = np.full(wait.shape, -np.inf)
    while (reach < wait).any():
        weather = weather.next()
        reach = np.minimum(weather.end[0] - failure.age, wait)
        after = few.cumulative(reach[first]) + 0 * before
        gain = (after - before) * np.exp(worst.log[row, weather.block])[:, None]
        means = (weather.own * gain.take(kind, 1)).cumsum()
        if not means[-1] < _MOST * means.size:
            return None
        path = np.searchsorted(means, means[-1] * rng.random(rng.poisson(means[-1])), "right")
        draw, system = np.divmod(path, shape[1])
        found.append((path, rng.uniform(before[draw, kind[system]], after[draw, kind[system]])))
        before = after
    path, hazard = map(np.concatenate, zip(*found, strict=True))
    (draw, system), plain = np.divmod(path, shape[1]), _of_paths(failure.plain, shape, path)
    age = plain.age + np.minimum(plain.wait(hazard), wait[system])
    moment = (age - weather.origin[0, system]) * weather.pace[0, system]
    kept = _kept(failure.weather.sky, worst, row[draw], moment, rng)
    return path[kept], age[kept]


@np.errstate(all="ignore")
def coming(state: State, k: int, kept: int, rng: np.random.Generator) -> np.ndarray | None:
    """The ages at the last `kept` of each path's next k failures; None if this does not suit."""
    if not _suits(state):
        return None
    failure: Array = state.failure()
    sky, path = failure.weather.sky, np.arange(np.prod(state.shape))
    plain, worst = _of_paths(failure.plain, state.shape, path), sky.at_worst()
    weather = replace(failure.weather, sky=worst).flat(state.shape)
    ages, place = np.full((kept, path.size), np.inf), np.full(path.size, kept - k)
    while path.size:
        age = plain.age + Drifting(plain, weather).wait(rng.standard_exponential(path.size))
        if np.isnan(age).any():
            return None
        real = _kept(sky, worst, weather.row, (age - weather.origin) * weather.pace, rng)
        noted = real & (place >= 0)
        ages[place[noted], path[noted]] = age[noted]
        going = np.flatnonzero((place + real < kept) & (age < np.inf))
        path, place, age = path[going], (place + real)[going], age[going]
        plain, weather = replace(plain.take(going), age=age), weather.take(going).at(age)
    return ages


def failures(
    state: State, until: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray] | None:
    """The path and age of every failure up to these ages, sorted; None if this does not suit."""
    if not (_suits(state) and (until > state.age).any()):
        return None
    size, worst = len(state.systems), state.weather.sky.at_worst()  # type: ignore[union-attr]
    step = max(1, 4 * BLOCK // size)
    starts = range(0, state.draws, step)

    def some(job: tuple[int, np.random.Generator]) -> tuple[np.ndarray, np.ndarray] | None:
        failure: Array = state.take(slice(job[0], job[0] + step)).failure()
        found = _scattered(failure, worst, until - state.age, job[1])
        return found and (found[0] + job[0] * size, found[1])

    parts = mapped(some, zip(starts, streams(rng, len(starts)), strict=True), 4)
    if not all(parts):
        return None
    path, age = map(np.concatenate, zip(*parts, strict=True))
    order = np.lexsort((age, path))
    return path[order], age[order]

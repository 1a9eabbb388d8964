"""The failures of a large Poisson fleet under drift, drawn a step at a time.

Most of such a fleet never fails, and walking each system through every month would take minutes.
In a step, failures are scattered as if the whole of it had the conditions of its worst month, and
each is then kept with the ratio of its own month's conditions to those. That is exact.
"""

from dataclasses import replace

import numpy as np

from bayesrel.common.threads import mapped, streams
from bayesrel.process.backend import BLOCK, Array
from bayesrel.process.hazard import Hazard
from bayesrel.process.state import State
from bayesrel.process.weather import Drifting

# Past so many failures for each system in one step, they are better simulated one by one.
_MOST = 5


def _of_paths(plain: Hazard, shape: tuple[int, int], path: np.ndarray) -> Hazard:
    place = np.unravel_index(path, shape)

    def own(values: Array) -> Array:
        return None if values is None else np.broadcast_to(values, shape)[place]

    arrays = {name: own(getattr(plain, name)) for name in ("age", "virtual", "speed", "factor")}
    return replace(plain, p={name: own(x) for name, x in plain.p.items()}, **arrays)


@np.errstate(all="ignore")
def _scattered(
    failure: Drifting, wait: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray] | None:
    weather, (few, first, kind) = failure.weather, failure.by_kind(wait)
    sky, shape, row = weather.sky, weather.seed.shape, weather.row[:, 0]
    before, found = np.zeros((shape[0], first.size)), []
    kind = np.arange(first.size)[kind]
    # A step's months share the systems' levels, which move on only where there is a lag.
    begins = np.flatnonzero(sky.lags)
    for begin, end in zip(begins, np.append(begins[1:], sky.ends.size), strict=True):
        weather = replace(replace(weather, block=begin - 1).next(rng), block=end - 1)
        reach = np.minimum(weather.end[0] - failure.age, wait)
        after, worst = few.cumulative(reach[first]) + 0 * before, sky.log[row, begin:end].max(1)
        gain = (after - before) * np.exp(worst)[:, None]
        means = (np.exp(weather.lasting + weather.passing) * gain.take(kind, 1)).cumsum()
        if not means[-1] < _MOST * means.size:
            return None
        path = np.searchsorted(means, means[-1] * rng.random(rng.poisson(means[-1])), "right")
        draw, system = np.divmod(path, shape[1])
        hazard = rng.uniform(before[draw, kind[system]], after[draw, kind[system]])
        found.append((path, hazard, worst[draw]))
        before = after
        if (reach >= wait).all():
            break
    path, hazard, worst = map(np.concatenate, zip(*found, strict=True))
    (draw, system), plain = np.divmod(path, shape[1]), _of_paths(failure.plain, shape, path)
    age = plain.age + np.minimum(plain.wait(hazard), wait[system])
    block = np.searchsorted(sky.ends, (age - weather.origin[0, system]) * weather.pace[0, system])
    kept = rng.random(path.size) < np.exp(sky.log[row[draw], block] - worst)
    return path[kept], age[kept]


def failures(
    state: State, until: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray] | None:
    """The path and age of every failure up to these ages, sorted; None if this does not suit."""
    process, size = state.process, len(state.systems)
    if not (state.weather and process.memoryless) or process.censored or state.stints:
        return None
    if type(state.failure().plain) is not Hazard:  # type: ignore[attr-defined]
        return None
    step = max(1, 4 * BLOCK // size)
    starts = range(0, state.draws, step)

    def some(job: tuple[int, np.random.Generator]) -> tuple[np.ndarray, np.ndarray] | None:
        failure: Array = state.take(slice(job[0], job[0] + step)).failure()
        found = _scattered(failure, until - state.age, job[1])
        return found and (found[0] + job[0] * size, found[1])

    parts = mapped(some, zip(starts, streams(rng, len(starts)), strict=True), 4)
    if not all(parts):
        return None
    path, age = map(np.concatenate, zip(*parts, strict=True))
    order = np.lexsort((age, path))
    return path[order], age[order]

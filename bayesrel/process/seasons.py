"""Whether a dated log shows seasons."""

import numpy as np
from scipy import special

from bayesrel.data.events import COUNT, FAILURE, Events
from bayesrel.process.almanac import MONTHS, Almanac
from bayesrel.process.drift import WAVES

# The chance of finding a harmonic that is not there.
_FALSE_ALARMS = 0.01


def watched(begin: np.ndarray, end: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """The summed length of the spans from `begin` to `end` that lies between successive edges."""

    def since(points: np.ndarray) -> np.ndarray:
        points = np.sort(points)
        before = np.searchsorted(points, edges)
        return before * edges - np.append(0, points.cumsum())[before]

    return np.maximum(np.diff(since(begin) - since(end)), 0)


def found_harmonics(events: Events) -> int:
    """How many harmonics of the year, up to two, the monthly counts show.

    Each is an F test against the failure rate of the surrounding twelve months, with the
    scatter between months as its yardstick, so that neither a trend nor a burst passes for one.
    """
    almanac = Almanac.of(events)
    if not almanac.steps >= 1.9 * almanac.year or (events.kind == COUNT).any():
        return 0
    systems, failed = np.arange(events.n_systems), events.kind == FAILURE
    begin, end = (almanac.months(almanac.when(systems, x)) for x in (events.start, events.end))
    edges = np.arange(np.floor(begin.min()), np.ceil(end.max()) + 1)
    months = almanac.months(almanac.when(events.system_index[failed], events.time[failed]))
    counts = np.histogram(months.clip(edges[0], edges[-1]), edges)[0].astype(float)
    exposure = watched(begin - edges[0], end - edges[0], edges - edges[0])

    def year(values: np.ndarray) -> np.ndarray:
        middle = np.arange(values.size).clip(MONTHS // 2, values.size - MONTHS // 2)
        return np.convolve(values, np.full(MONTHS, 1 / MONTHS), "valid")[middle - MONTHS // 2]

    expected = exposure * year(counts) / np.maximum(year(exposure), 1e-9)
    used = expected > 1e-6
    root, found = np.sqrt(expected[used]), 0
    waves = WAVES[:, edges[:-1][used].astype(int) % MONTHS] * root
    residual = (counts - expected)[used] / root
    left = [residual @ residual]
    for size in (2, 4):
        fitted = np.linalg.lstsq(waves[:size].T, residual)[0] @ waves[:size]
        left.append((residual - fitted) @ (residual - fitted))
        freedom = used.sum() * (1 - 1 / MONTHS) - size
        if freedom < MONTHS:
            break
        # A harmonic that the log does not show still has to be carried by the next.
        added = size - 2 * found
        ratio = (left[found] - left[-1]) / added / max(left[-1] / freedom, 1.0)
        if special.fdtrc(added, freedom, ratio) < _FALSE_ALARMS:
            found = size // 2
    return found

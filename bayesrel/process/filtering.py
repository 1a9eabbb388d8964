"""The forward filter that integrates out the levels of drift.

What is known of the logarithms of the levels is kept as normal distributions.

`size` holds the variances of the fleet's level, a burst, and a system's lasting and passing
levels, then what one step keeps of the fleet's level and of a passing one. `own` holds the means
of a system's two levels, their variances and their covariance.
"""

import math
from typing import Any

import numpy as np

from bayesrel.common.compiling import compiled
from bayesrel.process.drift import CALM, ROUGH, UPSETS
from bayesrel.process.vector.lanes import LANES
from bayesrel.process.vector.simd import exp, inlined, load, log, log1p, sqrt, store

type Numbers = Any

_TINY = 1e-60
_LOG_CALM, _LOG_ODDS = math.log1p(-UPSETS), math.log(UPSETS / (1 - UPSETS))


@inlined
def _softplus(x: Numbers) -> Numbers:
    return 0.5 * (x + abs(x)) + log1p(exp(-abs(x)))


@inlined
def _closer(w: Numbers, c: Numbers, half: Numbers) -> Numbers:
    """One step of Newton's method on ln w, for `seen`."""
    kept = 1 / (1 + w)
    change = (c + half * kept - w - log(w)) / (1 + w + w * half * kept * kept)
    return w * (change + sqrt(1 + change * change))


@inlined
def seen(mean: Numbers, variance: Numbers, n: Numbers, h: Numbers) -> Numbers:
    """ln E[m^n·exp(−m·h)] for a lognormal m, its slope in the mean, and minus its curvature.

    The posterior of ln m is taken as the closest normal distribution, which is exact for a small
    h and for a large n. Then w = variance·E[m·h] solves ln w + w = c + variance / (2 + 2w).
    """
    variance = variance + 1e-14
    c, half = log(variance * (h + _TINY)) + mean + variance * n, 0.5 * variance
    w = c + half / (1 + 0.5 * (c + sqrt(c * c + 2)))
    w = _softplus(w)
    w = w * (1 - log1p(w) / (2 + w)) + _TINY * _TINY
    w = _closer(_closer(w, c, half), c, half)
    expected = w / variance
    surprise = n - expected
    fit = n * (mean + variance * surprise) - expected - half * surprise * surprise
    return fit + 0.5 * (w / (1 + w) - log1p(w)), surprise, expected / (1 + w)


@inlined
def quiet(variance: Numbers, expected: Numbers) -> Numbers:
    """The same for n = 0, as in most cells. A gamma distribution is close there, and quick."""
    variance = variance + 1e-14
    w = log1p(variance * expected)
    learnt = w / (variance * (1 + w))
    fit = -learnt * (1 + w)
    return fit, fit, learnt


@inlined
def start(size: Numbers) -> Numbers:
    """The mean and variance of the fleet's level, then `own`, before anything is seen."""
    nil = 0 * size[4]
    return (nil, size[0]), (nil, nil, size[2], size[3], nil)


@inlined
def moved(size: Numbers, own: Numbers) -> Numbers:
    """`own`, one step later."""
    kept = size[5]
    return own[0], kept * own[1], own[2], size[3] + kept * kept * (own[3] - size[3]), kept * own[4]


@inlined
def own_level(size: Numbers, own: Numbers) -> Numbers:
    """The mean and the variance of the logarithm of a system's own multiplier."""
    return own[0] + own[1] - 0.5 * size[3], own[2] + own[3] + 2 * own[4]


@inlined
def awaited(size: Numbers, own: Numbers, h: Numbers) -> Numbers:
    """The mean of h times a system's own multiplier, and roughly its variance."""
    mean, spread = own_level(size, own)
    each = h * exp(mean + 0.5 * spread)
    return each, each * each * spread * (1 + 0.5 * spread)


@inlined
def updated(own: Numbers, surprise: Numbers, learnt: Numbers) -> Numbers:
    """`own`, after a step with this slope and curvature."""
    lasting, passing = own[2] + own[4], own[3] + own[4]
    return (
        own[0] + lasting * surprise,
        own[1] + passing * surprise,
        own[2] - lasting * lasting * learnt,
        own[3] - passing * passing * learnt,
        own[4] - lasting * passing * learnt,
    )


@inlined
def _step_of(size: Numbers, was: Numbers, scale: float, count: Numbers) -> Numbers:
    """`fleet_step`, given that the variances of the step and its burst are `scale` times theirs."""
    (noise, n, total), kept, burst = count, size[4], scale * size[1]
    mean, variance = kept * was[0], kept * kept * was[1] + scale * size[0] * (1 - kept * kept)
    shared, centre = variance + burst, mean - 0.5 * burst
    fit, surprise, learnt = seen(centre - 0.5 * noise, shared + noise, n, total)
    met = centre + shared * surprise + 0.5 * shared * (1 - shared * learnt)
    return fit, met, mean + variance * surprise, variance * (1 - variance * learnt)


@inlined
def fleet_step(size: Numbers, was: Numbers, total: Numbers, excess: Numbers, n: Numbers) -> Numbers:
    """The fleet's term, ln of the multiplier it met, and its level's new mean and variance.

    The step was calm or rough, and the two cases are merged by their moments. To the fleet, its
    systems' levels are noise in the `total` to expect. The systems are then scored at the
    multiplier met, so the term takes out what they will add for the total.
    """
    total = total + _TINY
    count = log1p(excess / (total * total)), n, total
    calm, rough = _step_of(size, was, CALM, count), _step_of(size, was, ROUGH, count)
    odds = rough[0] - calm[0] + _LOG_ODDS
    either = _softplus(odds)
    share, apart = exp(odds - either), rough[2] - calm[2]
    met = calm[1] + share * (rough[1] - calm[1])
    variance = calm[3] + share * (rough[3] - calm[3] + (1 - share) * apart * apart)
    fit = calm[0] + _LOG_CALM + either - seen(met - 0.5 * count[0], count[0], n, total)[0]
    return fit, met, calm[2] + share * apart, variance


@inlined
def _five(x: np.ndarray, k: int) -> Numbers:
    return load(x, k), load(x, k + 1), load(x, k + 2), load(x, k + 3), load(x, k + 4)


@inlined
def _put(x: np.ndarray, k: int, values: Numbers) -> None:
    for i, value in enumerate(values):
        store(x, k + i, value)


# This allocates nothing, and counting references would only slow it.
@compiled(fastmath={"contract"}, _nrt=False)
def _run(
    hazard: np.ndarray,
    factor: np.ndarray,
    sizes: np.ndarray,
    cells: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray],
    fleet: np.ndarray,
    states: np.ndarray,
    whole: np.ndarray,
) -> None:
    """One pass over the groups closes a step and opens the next, so each state is read once.

    A row of `states` holds `own`, then the failures to expect at a fleet multiplier of 1.
    """
    index, watched, failures, born, weights = cells
    steps, size = len(index), (*_five(sizes, 0), load(sizes, 5))
    was, own = start(size)
    nil = fit = met = before = multiplier = was[0]
    for j in range(steps + 1):
        total, excess, n, season = nil, nil, 0.0, load(factor, min(j, steps - 1))
        for g in range(born.size):
            # A group that has not parted from the one before keeps that one's `own`.
            if born[g] < j:
                own, count = _five(states, 6 * g), failures[j - 1, g]
                level, spread = own_level(size, own)
                if count:
                    h = load(hazard, index[j - 1, g]) * before * watched[j - 1, g]
                    term, surprise, learnt = seen(level + met, spread, count, h)
                else:
                    term, surprise, learnt = quiet(spread, load(states, 6 * g + 5) * multiplier)
                fit, own = fit + weights[j - 1, g] * term, updated(own, surprise, learnt)
            if j and len(whole):
                store(whole, (j - 1) * born.size + g, awaited(size, own, before * multiplier)[0])
            if j == steps:
                _put(states, 6 * g, own)
            elif born[g] <= j:
                now, weight = moved(size, own), weights[j, g]
                h = load(hazard, index[j, g]) * season * watched[j, g]
                each, variance = awaited(size, now, h)
                total, excess = total + weight * each, excess + weight * variance
                n += weight * failures[j, g]
                _put(states, 6 * g, (*now, each))
        if j:
            _put(fleet, 4 * (j - 1), (*was, fit, met))
        if j < steps:
            fit, met, mean, variance = fleet_step(size, was, total, excess, n)
            was, before, multiplier = (mean, variance), season, exp(met)


def run(
    hazard: np.ndarray, factor: np.ndarray, size: np.ndarray, cells: Numbers, by_cell: bool = False
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Three arrays by draw. The arguments are by draw too, but for the `Cells.arrays`.

    The first is steps × (the mean and variance of the fleet's level, the step's log-likelihood,
    ln of the multiplier met), and the second groups × the last `own`. With `by_cell` the third
    is steps × groups: the whole multiplier of each, as estimated at the end of the step.
    """
    (steps, groups), runs = cells[0].shape, -(-len(size) // LANES)
    lanes = np.arange(runs * LANES).reshape(runs, LANES).clip(max=len(size) - 1)
    shapes = (steps, 4), (groups, 6), (steps * by_cell, groups)
    out = [np.empty((runs, *shape, LANES)) for shape in shapes]
    for k, rows in enumerate(lanes):
        inputs = (np.ascontiguousarray(x[rows].T, float) for x in (hazard, factor, size))
        _run(*inputs, cells, *(x[k] for x in out))
    fleet, states, whole = (
        np.moveaxis(x, -1, 1).reshape(lanes.size, *x.shape[1:-1])[: len(size)] for x in out
    )
    return fleet, states[..., :5], whole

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
from bayesrel.process.simd import exp, inlined, log, log1p

type Numbers = Any

_TINY = 1e-60
_LOG_CALM, _LOG_ODDS = math.log1p(-UPSETS), math.log(UPSETS / (1 - UPSETS))
# Draws filtered side by side, in the lanes of vector instructions.
_LANES = 16
# These loops allocate nothing, and counting references to their rows would take an eighth longer.
_compiled = compiled(fastmath={"contract"}, _nrt=False)


@inlined
def _softplus(x: Numbers) -> Numbers:
    return 0.5 * (x + abs(x)) + log1p(exp(-abs(x)))


@inlined
def _closer(w: Numbers, c: Numbers, half: Numbers) -> Numbers:
    """One step of Newton's method on ln w, for `seen`."""
    kept = 1 / (1 + w)
    change = (c + half * kept - w - log(w)) / (1 + w + w * half * kept * kept)
    return w * (change + np.sqrt(1 + change * change))


@inlined
def seen(mean: Numbers, variance: Numbers, n: Numbers, h: Numbers) -> Numbers:
    """ln E[m^n·exp(−m·h)] for a lognormal m, its slope in the mean, and minus its curvature.

    The posterior of ln m is taken as the closest normal distribution, which is exact for a small
    h and for a large n. Then w = variance·E[m·h] solves ln w + w = c + variance / (2 + 2w).
    """
    variance = variance + 1e-14
    c, half = log(variance * (h + _TINY)) + mean + variance * n, 0.5 * variance
    w = c + half / (1 + 0.5 * (c + np.sqrt(c * c + 2)))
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
    return -w / variance, -w / variance, w / (variance * (1 + w))


@inlined
def start(size: Numbers) -> Numbers:
    """The mean and variance of the fleet's level, then `own`, before anything is seen."""
    return 0.0, size[0], 0.0, 0.0, size[2], size[3], 0.0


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


# Work arrays are flat, with a row of lanes at each of these offsets. Constant offsets let the
# compiler see that rows do not overlap. `own` takes the first five rows of a group's array.
_MEAN, _VARIANCE, _FIT, _MET, _TOTAL, _EXCESS, _WORK = range(6 * _LANES, 13 * _LANES, _LANES)
_H, _EACH = 5 * _LANES, 6 * _LANES


@inlined
def _five(x: np.ndarray, k: int) -> Numbers:
    return x[k], x[k + _LANES], x[k + 2 * _LANES], x[k + 3 * _LANES], x[k + 4 * _LANES]


@inlined
def _size(work: np.ndarray, k: int) -> Numbers:
    return (*_five(work, k), work[k + 5 * _LANES])


@inlined
def _put(x: np.ndarray, k: int, own: Numbers) -> None:
    x[k], x[k + _LANES], x[k + 2 * _LANES], x[k + 3 * _LANES], x[k + 4 * _LANES] = own


@_compiled
def _await(work: np.ndarray, own: np.ndarray, weight: float) -> None:
    for k in range(_LANES):
        now = moved(_size(work, k), _five(own, k))
        own[_EACH + k], variance = awaited(_size(work, k), now, own[_H + k])
        work[_TOTAL + k] += weight * own[_EACH + k]
        work[_EXCESS + k] += weight * variance
        _put(own, k, now)


@_compiled
def _meet(work: np.ndarray, n: float) -> None:
    for k in range(_LANES):
        was = work[_MEAN + k], work[_VARIANCE + k]
        after = fleet_step(_size(work, k), was, work[_TOTAL + k], work[_EXCESS + k], n)
        work[_FIT + k], work[_MET + k], work[_MEAN + k], work[_VARIANCE + k] = after
        work[_TOTAL + k] = exp(work[_MET + k])


@_compiled
def _failed(work: np.ndarray, own: np.ndarray, weight: float, n: float) -> None:
    for k in range(_LANES):
        now = _five(own, k)
        level, spread = own_level(_size(work, k), now)
        term, surprise, learnt = seen(level + work[_MET + k], spread, n, own[_H + k])
        work[_FIT + k] += weight * term
        _put(own, k, updated(now, surprise, learnt))


@_compiled
def _spared(work: np.ndarray, own: np.ndarray, weight: float) -> None:
    for k in range(_LANES):
        now = _five(own, k)
        spread = own_level(_size(work, k), now)[1]
        term, surprise, learnt = quiet(spread, own[_EACH + k] * work[_TOTAL + k])
        work[_FIT + k] += weight * term
        _put(own, k, updated(now, surprise, learnt))


@_compiled
def _branches(cells: Numbers, born: np.ndarray, weights: np.ndarray) -> None:
    """Groups are sorted, and each shares the state of the one before until their logs part.

    This fills in the step at which it does, and how many systems each state then stands for.
    """
    index, watched, failures, weight = cells
    born[:] = len(index) - 1
    born[0] = 0
    for j in range(len(index)):
        leader = 0
        for g in range(1, weight.size):
            same = index[j, g] == index[j, g - 1] and watched[j, g] == watched[j, g - 1]
            if j < born[g] and not (same and failures[j, g] == failures[j, g - 1]):
                born[g] = j
        for g in range(weight.size):
            leader = g if born[g] <= j else leader
            weights[j, leader] += weight[g]


@_compiled
def _run(
    hazard: np.ndarray,
    factor: np.ndarray,
    work: np.ndarray,
    states: np.ndarray,
    cells: tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray],
    fleet: np.ndarray,
    whole: np.ndarray,
) -> None:
    index, watched, failures, born, weights = cells
    for j in range(len(index)):
        n, leader = 0.0, 0
        for k in range(_LANES):
            work[_TOTAL + k] = work[_EXCESS + k] = 0.0
        for g in range(born.size):
            for k in range(_H if born[g] == j else 0):
                states[g, k] = states[leader, k]
            leader = g if born[g] <= j else leader
        for g in range(born.size):
            if born[g] <= j:
                own, row, share = states[g], index[j, g], watched[j, g]
                for k in range(_LANES):
                    own[_H + k] = hazard[row, k] * factor[j, k] * share
                _await(work, own, weights[j, g])
                n += weights[j, g] * failures[j, g]
        _meet(work, n)
        for g in range(born.size):
            if born[g] <= j:
                leader = g
                if failures[j, g]:
                    _failed(work, states[g], weights[j, g], failures[j, g])
                elif watched[j, g]:
                    _spared(work, states[g], weights[j, g])
            for k in range(_LANES if len(whole) else 0):
                h = factor[j, k] * work[_TOTAL + k]
                whole[j, g, k] = awaited(_size(work, k), _five(states[leader], k), h)[0]
        for k in range(4 * _LANES):
            fleet[j, k] = work[_MEAN + k]


def run(
    hazard: np.ndarray, factor: np.ndarray, size: np.ndarray, cells: Numbers, by_cell: bool = False
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Three arrays by draw. The arguments are by draw too, but for the `Cells.arrays`.

    The first is steps × (the mean and variance of the fleet's level, the step's log-likelihood,
    ln of the multiplier met), and the second groups × the last `own`. With `by_cell` the third
    is steps × groups: the whole multiplier of each, as estimated at the end of the step.
    """
    (steps, groups), runs = cells[0].shape, -(-len(size) // _LANES)
    lanes = np.arange(runs * _LANES).reshape(runs, _LANES).clip(max=len(size) - 1)
    work, states = np.zeros((runs, _WORK // _LANES, _LANES)), np.empty((runs, groups, 7, _LANES))
    work[:, :6] = size[lanes].mT
    first = np.stack(np.broadcast_arrays(*start(work.swapaxes(0, 1))), 1)
    work[:, 6:8], states[:, :, :5] = first[:, :2], first[:, None, 2:]
    fleet = np.empty((runs, steps, 4, _LANES))
    whole = np.empty((runs, steps * by_cell, groups, _LANES))
    tree = np.empty(groups, int), np.zeros((steps, groups))
    _branches(cells, *tree)
    cells = *cells[:3], *tree
    for k, rows in enumerate(lanes):
        inputs = hazard[rows].T.copy(), factor[rows].T.copy(), work[k].ravel()
        _run(*inputs, states[k].reshape(groups, -1), cells, fleet[k].reshape(steps, -1), whole[k])
    fleet, ends, whole = (
        np.moveaxis(x, -1, 1).reshape(lanes.size, *x.shape[1:-1])[: len(size)]
        for x in (fleet, states[:, :, :5], whole)
    )
    return fleet, ends, whole

"""A polynomial in place of the log-likelihood of a long log, for as long as it is seen to be right.

It is fitted at some of the sampler's proposals and checked at others, most of them in the tails.
It is never extrapolated: a proposal far from the rest has the true likelihood, so mass that the
sampler has missed still shows itself. Priors are always exact. No evaluation is wasted, so giving
way costs next to nothing.
"""

import itertools
import math
from collections.abc import Callable

import numpy as np
from scipy import special

from bayesrel.inference.space import Space
from bayesrel.inference.target import Target
from bayesrel.process import effects
from bayesrel.process.backend import Params
from bayesrel.process.history import History
from bayesrel.process.likelihood import take_draws

# The error allowed in the log-density, which is the relative error of a probability.
TOLERANCE = 0.02
_DEGREES, _MOST_TERMS, _CHECKS = (3, 4, 6), 500, 64
# The share of a normal posterior that lies outside the polynomial's region.
_OUTSIDE = 1e-6
# A log that costs less than this is as quickly evaluated at every draw.
_LONG = 2000


def _powers(z: np.ndarray, degree: int) -> np.ndarray:
    """Every product of up to `degree` coordinates, as (terms, points)."""
    rows: dict[tuple[int, ...], np.ndarray] = {(): np.ones(len(z))}
    for order in range(1, degree + 1):
        for axes in itertools.combinations_with_replacement(range(z.shape[1]), order):
            rows[axes] = rows[axes[:-1]] * z[:, axes[-1]]
    return np.array(list(rows.values()))


def _standardised(z: np.ndarray, typical: np.ndarray) -> np.ndarray:
    """With the `typical` points uncorrelated, and the median radius that of a standard normal."""
    root = np.linalg.cholesky(np.atleast_2d(np.cov(z[typical].T)))
    z = (z - z[typical].mean(0)) @ np.linalg.inv(root).T
    return z * np.sqrt(special.chdtri(z.shape[1], 0.5) / np.nanmedian((z * z).sum(1)))


def _spread(outermost_first: np.ndarray, number: int) -> np.ndarray:
    """So many of these points, half of them from the outer eighth."""
    spare = outermost_first.size - number
    return outermost_first[np.arange(number) + (spare * np.linspace(0, 1, number) ** 3).astype(int)]


@np.errstate(all="ignore")
def interpolated(
    exact: Callable[[np.ndarray], np.ndarray],
    z: np.ndarray,
    known: np.ndarray,
    log_proposal: np.ndarray,
) -> tuple[np.ndarray, float]:
    """A log-density at all the points z, and the largest error seen; 0 if every value is exact.

    `exact` gives it for some of the points, by their index. Less what is `known` of it, it may
    be nearly a polynomial of z.
    """
    (number, size), values, error = z.shape, np.full(len(z), np.nan), 0.0
    try:
        z = _standardised(z, log_proposal >= np.quantile(log_proposal, 0.3))
    except np.linalg.LinAlgError:
        return exact(np.arange(number)), error
    radius = np.where(np.isfinite(known), (z * z).sum(1), np.nan)
    free = np.argsort(-radius)
    free, used = free[radius[free] < special.chdtri(size, _OUTSIDE)], free[:0]

    def evaluate(rows: np.ndarray) -> None:
        nonlocal free, used
        values[rows] = exact(rows)
        free, used = free[np.isnan(values[free])], np.append(used, rows)

    def leeway(rows: np.ndarray) -> np.ndarray:
        # Where the density is e^20 times lower than in the bulk, ten times the error does no harm.
        return 1 + np.maximum(values[used].max() - values[rows] - size / 2, 0) / 2

    for degree in _DEGREES:
        terms = math.comb(size + degree, degree)
        if terms > _MOST_TERMS or 3 * (2 * terms + _CHECKS) > free.size:
            break
        if (more := 2 * terms - used.size) > 0:
            evaluate(_spread(free, -(-more // 16) * 16))
        if not np.isfinite(values[used]).all():
            break
        height, weight = values[used] - known[used], 1 / leeway(used)
        design, level = (_powers(z[used] / 3, degree) * weight).T, np.median(height)
        coefficients = np.linalg.lstsq(design, (height - level) * weight)[0]
        pieces = np.array_split(z / 3, 1 + number * terms // 1_000_000)
        guess = known + level + np.concatenate([coefficients @ _powers(x, degree) for x in pieces])

        # Also the farthest along each axis, and those that the chains would dwell on longest.
        heavy = free[np.argsort(log_proposal[free] - guess[free])[:8]]
        fresh = np.unique([*free[z[free].argmin(0)], *free[z[free].argmax(0)], *heavy])
        others = _spread(free[~np.isin(free, fresh)], max(_CHECKS - fresh.size, 48))
        evaluate(np.append(fresh, others))
        missed = (abs(guess[used] - values[used]) / leeway(used)).max()
        if missed <= TOLERANCE:
            values[free], error = guess[free], float(missed)
            break
    if (rest := np.flatnonzero(np.isnan(values))).size:
        values[rest] = exact(rest)
    return values, error


def _smooth(target: Target, x: np.ndarray) -> np.ndarray | None:
    """The coordinates in which a polynomial is worth trying, if there are any."""
    space = target.space
    # Drift leaves no posterior near normal, and a sudden change has jumps that checks could miss.
    if target.history.cells or target.break_axes() or space.process.trend._ages:
        return None
    # Up to a bound that it can reach, the likelihood is smooth in the variable itself.
    stated = space.stated_at(x)
    z = [stated[a.name][:, 0] if any(a.closed) else x[:, k] for k, a in enumerate(space.axes)]
    return np.column_stack(z)


@np.errstate(all="ignore")
def log_densities(
    target: Target,
    exact: Callable[[np.ndarray], np.ndarray],
    x: np.ndarray,
    log_proposal: np.ndarray,
) -> tuple[np.ndarray, float]:
    """`interpolated`, for a posterior at its coordinates x."""
    space = target.space
    if (z := _smooth(target, x)) is None:
        return exact(np.arange(len(x))), 0.0
    stated, jacobian = space.at(x)
    prior = space.log_prior(stated, space.filled(stated, len(x)), of_coordinates=True) + jacobian
    return interpolated(exact, z, np.ravel(prior), log_proposal)


@np.errstate(all="ignore")
def log_likelihoods(space: Space, history: History, p: Params) -> np.ndarray:
    """ln L at a posterior's draws, `interpolated` if the log is long."""
    # A draw that a chain repeats would be no fresh check.
    x, first, back = np.unique(space.coordinates(p), True, True, axis=0)

    def exact(rows: np.ndarray) -> np.ndarray:
        return effects.log_likelihood(space.process, take_draws(p, first[rows]), history)

    short = history.cost < _LONG or len(x) < _CHECKS
    if short or (z := _smooth(Target(space, history, "posterior"), x)) is None:
        return exact(np.arange(len(x)))[back]
    nearness = -(((z - z.mean(0)) / z.std(0)) ** 2).sum(1) / 2
    return interpolated(exact, z, np.zeros(len(z)), np.nan_to_num(nearness))[0][back]

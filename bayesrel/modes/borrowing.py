"""Priors for rare modes, learned from the other modes.

A parameter's normal score under its default prior is z = √r·μ + √(1 − r)·ε for each mode, with
μ and ε standard normal and r uniform up to `_MOST_ALIKE`. So each mode alone keeps the default
prior, and the log says how alike the modes are. A rare mode is fitted under p(z | the other
modes), which counts no failure twice. How often a mode fails is never borrowed.
"""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import special

from bayesrel.errors import DataError
from bayesrel.inference.axis import POOLED, Axis
from bayesrel.inference.bound import Bound
from bayesrel.inference.conflict import conflicts
from bayesrel.inference.proposal import Proposal
from bayesrel.inference.target import Target
from bayesrel.inference.warp import Warped
from bayesrel.process.prior import Prior
from bayesrel.process.spec import Spec

# With this many failures a mode speaks for itself.
RARE = 20
# However alike the others are, one part may still wear in a way of its own.
_MOST_ALIKE = 0.8
_DRAWS, _ENOUGH = 1000, 30
_RANKS = (np.arange(2000) + 0.5) / 2000


def _lendable(axis: Axis, bound: Bound) -> bool:
    """Whether it has a default prior, and says how a mode fails rather than how often."""
    own = axis.parameter
    groups = bound.process.groups
    # A prior for the typical group also sets how far apart the groups may lie.
    given = own.name in (*bound.process.own_priors, *(groups.names if groups else ()))
    return bool(axis.prior) and not (
        given or axis.is_level or axis.is_a(POOLED) or own.time_power > 0
    )


class _Evidence:
    """What one mode's log says of each lendable parameter, as a normal likelihood of its score."""

    def __init__(self, bound: Bound) -> None:
        rng, space = np.random.default_rng(0), bound.space
        self.axes = {x.parameter.name: x for x in space.axes if _lendable(x, bound)}
        self.said: dict[str, tuple[float, float]] = {}  # precision, and that times the mean
        if not self.axes:
            return
        possible = space.draw(10 * _RANKS.size, rng)
        self.quantiles = {name: np.nanquantile(possible[name], _RANKS) for name in self.axes}
        try:
            self._listen(bound, rng)
        except DataError:
            return  # The fit itself will say what is wrong.

    @np.errstate(all="ignore")
    def _listen(self, bound: Bound, rng: np.random.Generator) -> None:
        target = Warped.around(Target.of(bound.process, bound.events, bound.history, "posterior"))
        proposal = Proposal.at_modes(target.maxima())
        for _ in range(3):
            y = proposal.draw(_DRAWS, rng)
            log_weight = np.maximum(target(y) - proposal.log_density(y), -1e12)
            weight = special.softmax(log_weight)
            if weight @ weight < 4 / _DRAWS:
                break
            proposal = Proposal.fitted(y, log_weight, rng, most=2)
        if weight @ weight > 1 / _ENOUGH:
            return
        p = target.columns(y)
        for name, quantiles in self.quantiles.items():
            z = np.interp(np.nan_to_num(p[name][:, 0]), quantiles, special.ndtri(_RANKS))
            variance = np.clip(weight @ (z - weight @ z) ** 2, 1e-6, 1)
            self.said[name] = 1 / variance - 1, weight @ z / variance

    def prior(self, name: str, mean: float, sd: float) -> Prior:
        """The parameter's prior with the same central 90% as a normal score."""
        ranks = special.ndtr(mean + sd * special.ndtri([0.05, 0.95]))
        lower, upper = np.interp(ranks, _RANKS, self.quantiles[name]).tolist()
        if self.axes[name].lower == -math.inf:
            sigma = (upper - lower) / (2 * special.ndtri(0.95))
            return Prior("Normal", mu=(lower + upper) / 2, sigma=sigma)
        return Prior.between(lower, upper)


def next_score(precision: np.ndarray, pull: np.ndarray) -> tuple[float, float]:
    """The mean and standard deviation of another mode's z, given exp(pull·z − precision·z²/2)."""
    r = _MOST_ALIKE * (np.arange(40) + 0.5) / 40
    damped = 1 / (1 + np.outer(1 - r, precision))
    firmness, drawn = 1 + r * (damped @ precision), np.sqrt(r) * (damped @ pull)
    log = np.log(damped).sum(1) + (1 - r) * (damped @ pull**2)
    weight = special.softmax((log + drawn**2 / firmness - np.log(firmness)) / 2)
    means = np.sqrt(r) * drawn / firmness
    mean = weight @ means
    return float(mean), math.sqrt(weight @ (1 - r + r / firmness + (means - mean) ** 2))


def borrowed(bounds: Mapping[str, Bound]) -> dict[str, dict[str, Prior]]:
    """For each rare mode, the priors that the other modes give it."""
    rare = [name for name, bound in bounds.items() if bound.events.n_failures < RARE]
    if not rare or len(bounds) < 2 or bounds[rare[0]].space.joint:
        return {}
    evidence, out = {name: _Evidence(bound) for name, bound in bounds.items()}, {}
    for mode in rare:
        priors, own, others = {}, evidence[mode], [x for k, x in evidence.items() if k != mode]
        for name in own.axes:
            said = np.reshape([x.said[name] for x in others if name in x.said], (-1, 2))
            mean, sd = next_score(*said.T)
            if sd < 0.85 or abs(mean) > 0.25:
                priors[name] = own.prior(name, mean, sd)
        if priors and not _defied(bounds[mode], priors):
            out[mode] = priors
    return out


def _defied(bound: Bound, priors: Mapping[str, Prior]) -> bool:
    """Whether the mode's own failures show it to be unlike the others."""
    options = dict[str, Any](vars(bound.model), priors=priors)
    return bool(conflicts(Bound(Spec(**options), bound.events)))

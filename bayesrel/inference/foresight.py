"""How well a posterior's model forecasts the later part of its own log, stretch by stretch."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import special

from bayesrel.data import inspections
from bayesrel.data.events import COUNT, FAILURE
from bayesrel.inference.chains import Chains
from bayesrel.inference.elpd import Score
from bayesrel.inference.metropolis import pareto_k
from bayesrel.inference.proposal import Proposal
from bayesrel.inference.target import Target
from bayesrel.inference.warp import Warped
from bayesrel.process.almanac import Almanac
from bayesrel.process.history import History

_STRETCHES, _DRAWS, _ENOUGH, _TRIES = 7, 700, 100, 8


def until(history: History, almanac: Almanac, moment: float) -> History:
    """The periods as they stood at a moment."""
    if moment == 0:
        return history
    ages = almanac.ages(moment + 1e-9)
    cut = history.cut(np.arange(ages.size), ages)
    return cut.part(cut.time <= ages[cut.system])


def _moments(fit: Chains, almanac: Almanac) -> np.ndarray:
    """The ends of the stretches, the last first. The first third of the failures is given."""
    events = fit.events
    rows = np.isin(events.kind, (FAILURE, COUNT))
    failed = almanac.when(events.system_index[rows], events.time[rows])
    first = np.quantile(failed, 1 / 3) if failed.size else 0.0
    first = np.clip(first, -0.8 * almanac.steps, -0.3 * almanac.steps)
    return np.unique(np.ceil(np.linspace(first, 0, _STRETCHES + 1)))[::-1]


def stretches(fit: Chains, rng: np.random.Generator) -> Score:
    """ln p(stretch | the log before it), as differences of marginal likelihoods.

    Each is found by importance sampling, going back in time, from a proposal that is fitted to
    the last. The priors stay those of the fit.
    """
    inspections.refuse(fit.events, "An average of models")
    almanac = Almanac.of(fit.events)
    moments, logs, sizes, tails = _moments(fit, almanac), [], [], []
    whole = Warped.around(Target(fit.space, fit.history, "posterior"), fit.p)
    y = whole.coordinates(fit.p)
    y = y[np.isfinite(y).all(1)]
    log_weight = np.zeros(len(y))
    for moment in moments:
        history = until(fit.history, almanac, moment).condensed(fit.process)
        target = replace(whole, history=history)
        for attempt in range(_TRIES):
            fitted = Proposal.fitted(y, log_weight, rng, most=2)
            proposal = fitted.guarded(fitted, 0.01)
            y = proposal.draw(_DRAWS * (1 + attempt // 2), rng)
            log_weight = np.maximum(target(y) - proposal.log_density(y), -1e12)
            size = 1 / (special.softmax(log_weight) ** 2).sum()
            if size >= _ENOUGH:
                break
        logs.append(special.logsumexp(log_weight) - np.log(len(y)))
        sizes.append(size)
        tails.append(pareto_k(log_weight))
    few = np.minimum(sizes[1:], sizes[:-1])[::-1] < _ENOUGH / 10
    return Score(np.diff(logs[::-1]), np.array(tails[:0:-1]), few, len(moments) - 1)

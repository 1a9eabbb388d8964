"""Expected log predictive density of what was left out: a system, or the future."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from bayesrel.common.progress import Progress
from bayesrel.data import inspections
from bayesrel.data.events import FAILURE
from bayesrel.errors import DataError
from bayesrel.inference import metropolis
from bayesrel.inference.chains import Chains
from bayesrel.inference.proposal import Proposal
from bayesrel.inference.target import Target
from bayesrel.process import effects, likelihood
from bayesrel.process.backend import NUMPY, Params
from bayesrel.process.history import History
from bayesrel.process.likelihood import evenly, n_draws, take_draws

_MOST_REFITS, _MOST_STEPS = 40, 40


@dataclass
class Score:
    """One model's elpd for each unit left out, and how far each can be trusted."""

    elpd: np.ndarray
    pareto_k: np.ndarray  # of the importance weights, before any refit
    unreliable: np.ndarray
    refits: int = 0


def _smoothed(log_likelihood: np.ndarray) -> tuple[np.ndarray, float]:
    """Normalised log weights that take a likelihood out of the posterior, and their Pareto k."""
    from arviz_stats.base import array_stats

    # Nearly equal weights need no smoothing, and their tail index is noise.
    if np.ptp(log_likelihood) < 0.5:
        return special.log_softmax(-log_likelihood), 0.0
    try:
        with np.errstate(all="ignore"):
            weight, k = array_stats.psislw(log_likelihood)
    except ValueError:
        weight, k = special.log_softmax(-log_likelihood), np.inf
    return weight, float(k) if np.isfinite(k) else np.inf


def _threshold(draws: int) -> float:
    return min(1 - 1 / np.log10(draws), 0.7)


def _bridge(without: np.ndarray, within: np.ndarray) -> float:
    """ln p(unit | the rest), from its log-likelihood under the posteriors without and with it.

    A plain mean over the first is ruled by its few best draws just where a refit was needed.
    Bennett's bridge uses both.
    """
    shift = np.log(within.size / without.size)

    def balance(c: float) -> float:
        return float(
            special.logsumexp(special.log_expit(without - c + shift))
            - special.logsumexp(special.log_expit(c - within - shift))
        )

    low, high = np.median(without), max(without.max(), within.max())
    return float(optimize.brentq(balance, min(low, within.min()) - 50, high + 50))


def _finite(values: np.ndarray) -> np.ndarray:
    return np.where(values > -1e12, values, -1e12)


def _refit(fit: Chains, keep: np.ndarray, rng: np.random.Generator) -> Params | None:
    """Draws given some of the periods; None if they cannot be trusted.

    The fit's own space is used, so that the priors, their reference time and the list of
    parameters stay the same, even where the part lacks a covariate level or a repair type.
    """
    space, history = fit.space, fit.history.part(keep)
    if not fit.has_priors:
        return None
    if space.joint and history.failed.sum() + history.count.sum() <= len(space.axes):
        return None
    target = Target(space, history, "posterior")
    try:
        modes = Proposal.at_modes(target.maxima())
    except DataError:
        return None
    for attempt in metropolis.attempts(target, modes, 4, 1000, rng, Progress(False)):
        if attempt.trusted:
            return space.columns(attempt.x.reshape(-1, len(space.axes)))
    return None


def _draws(fit: Chains, p: Params) -> Params:
    """All the draws, or a thousand or more for a log so large that all would be slow."""
    return take_draws(p, evenly(n_draws(p), max(1000, 20_000_000 // fit.history.cost)))


def by_system(fit: Chains, refit: bool, rng: np.random.Generator) -> Score:
    """ln p(system | the other systems), with its own effect integrated out."""
    process, history = fit.process, fit.history
    terms = _finite(effects.system_log_likelihood(process, _draws(fit, fit.p), history)).T
    elpd, k = np.empty((2, len(terms)))
    for system, own in enumerate(terms):
        weight, k[system] = _smoothed(own)
        elpd[system] = special.logsumexp(weight + own)
    score = Score(elpd, k, k > _threshold(terms.shape[1]))
    for system in np.argsort(-k)[: min(score.unreliable.sum(), _MOST_REFITS) * refit]:
        own = history.system == system
        if p := _refit(fit, ~own, rng):
            without = _finite(effects.log_likelihood(process, p, history.part(own)))
            elpd[system], score.unreliable[system] = _bridge(without, terms[system]), False
            score.refits += 1
    return score


def steps(history: History) -> np.ndarray:
    """For each period, the step at which it is revealed; 0 for the past that is given.

    Periods are revealed in the order in which they begin, which the past alone decides. The
    first fifth of the failures, and three if they can be spared, are given.
    """
    order = np.argsort(history.start, kind="stable")
    failures = np.cumsum((history.count + (history.kind == FAILURE))[order])
    given = min(max(3, failures[-1] // 5), failures[-1] // 2)
    begins = min(int(np.searchsorted(failures, given)) + 1, history.size - 1)
    future = order[begins:]
    # An end row straight after an event holds no information, so it makes no step of its own.
    counts = np.cumsum((history.exposed[future] > 0) | (history.kind[future] == FAILURE))
    total = max(counts[-1], 1)
    out = np.zeros(history.size, int)
    out[future] = 1 + np.maximum(counts - 1, 0) * min(total, _MOST_STEPS) // total
    return out


def _running(fit: Chains, p: Params, step: np.ndarray, last: int) -> np.ndarray:
    """The log-likelihood of all that is revealed by each step up to `last`: (steps, draws)."""
    process, history, p = fit.process, fit.history, _draws(fit, p)
    if process.effects:
        # Each step needs its own integral over the effects, so fewer draws are used.
        p = take_draws(p, evenly(n_draws(p), 1000))
        parts = (history.part(step <= k) for k in range(last + 1))
        return _finite(np.array([effects.log_likelihood(process, p, part) for part in parts]))
    part, step = history.part(step <= last), step[step <= last]
    order = np.argsort(step, kind="stable")
    ends = np.searchsorted(step[order], np.arange(last + 1), "right") - 1

    def totals(some: Params) -> np.ndarray:
        return likelihood.pointwise(NUMPY, process, some, part)[:, order].cumsum(1)[:, ends]

    return _finite(likelihood.in_chunks(totals, p, part.cost)).T


def by_future(fit: Chains, refit: bool, rng: np.random.Generator) -> Score:
    """ln p(step | the steps before it), from the last step backwards.

    Each posterior is reached by importance sampling from the latest fit, and fitted afresh
    where that fails.
    """
    inspections.refuse(fit.events, "A score of the future")
    step = steps(fit.history)
    count = int(step.max())
    score = Score(np.empty(count), np.empty(count), np.zeros(count, bool))
    running, fitted_to = _running(fit, fit.p, step, count), count
    for k in reversed(range(count)):
        weight, score.pareto_k[k] = _smoothed(running[fitted_to] - running[k])
        # Errors add up along the steps, so the bar is stricter than for one system.
        if refit and score.pareto_k[k] > 0.5 and (p := _refit(fit, step <= k, rng)):
            running, fitted_to = _running(fit, p, step, k + 1), k
            weight = np.full(running.shape[1], -np.log(running.shape[1]))
            score.refits += 1
        else:
            score.unreliable[k] = score.pareto_k[k] > _threshold(weight.size)
        score.elpd[k] = special.logsumexp(weight + running[k + 1] - running[k])
    return score

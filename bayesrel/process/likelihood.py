"""The one likelihood: ln L = Σ over failures ln γ(t) − Σ over periods [Z(u(t)) − Z(u(s))].

The functions that take `xp` serve NumPy and PyTensor alike.
"""

from collections.abc import Callable

import numpy as np

from bayesrel.data.events import PM
from bayesrel.process.backend import NUMPY, Array, Backend, Params
from bayesrel.process.history import BLOCK, History
from bayesrel.process.process import Process


def virtual_ages(xp: Backend, process: Process, p: Params, history: History) -> Array | None:
    """V at the start of each period; None where it is always 0 or does not matter."""
    if process.law._memoryless:
        return None
    if process.repair._symbol is None:
        return history.initial if process.starts_worn else None
    carry, gain = process.repair.coefficients(process.degrees(xp, p, history.known))
    return xp.virtual_ages(carry, gain, *history.recurrence)


def speeds(
    xp: Backend, process: Process, p: Params, features: Array, effect: Array | None = None
) -> Array | None:
    """A for each system; None where it is 1."""
    log_speed = process.log_speed(p, features)
    if effect is not None:
        log_speed = effect if log_speed is None else log_speed + effect
    return None if log_speed is None else xp.exp(log_speed)


def scores(
    xp: Backend, process: Process, p: Params, h: History, virtual: Array | None, speed: Array | None
) -> tuple[Array, Array]:
    """Each period's gain for the event that ends it, and the hazard it survived."""
    speed = None if speed is None else speed[..., h.system]
    failure = process.failure(xp, p, h.start, virtual, speed)
    own, log_intensity = failure.terms(h.width, h.scored_at)
    total, score = own, h.failed * log_intensity

    if censoring := process.censoring(failure, None):
        if process.koziol_green and not process.censoring_on_gap:
            other, log_intensity = p["delta"] * own, xp.log(p["delta"]) + log_intensity
        else:
            other, log_intensity = censoring.terms(h.width, h.scored_at)
        total, score = own + other, score + xp.where(h.censored > 0, log_intensity, 0.0)

    if xp.present(h.tied):
        within = total[..., h.tied]
        tie = xp.log(-xp.expm1(-within) / h.width[h.tied])
        if censoring:
            is_pm = xp.abs(h.kind[h.tied] - PM) < 1
            tie = tie + xp.log(xp.where(is_pm, other[..., h.tied], own[..., h.tied]) / within)
        score = xp.add_at(score, h.tied, tie)

    if process.poisson and xp.present(h.counted):
        count = h.count[h.counted]
        counts = count * xp.log(total[..., h.counted]) - xp.gammaln(count + 1)
        score = xp.add_at(score, h.counted, counts)

    if process.duration_law and xp.present(h.timed):
        length = xp.abs(h.duration[h.timed])
        scale = process.duration_scales(xp, p)[..., h.mark[h.timed]]
        passed, log_rate = process.duration(xp, p, scale).terms(length, length)
        # A duration logged as zero was shorter than the shortest one recorded.
        term = xp.where(h.duration[h.timed] > 0, log_rate - passed, xp.log(-xp.expm1(-passed)))
        score = xp.add_at(score, h.timed, term)

    return score, h.exposed * total


def filtered(xp: Backend, process: Process, p: Params, h: History, speed: Array | None) -> Array:
    """Brown-Proschan: the periods' log-likelihoods, then the probability of each pair."""
    assert h.pairs
    score, hazard = scores(xp, process, p, h.pairs, h.pairs.initial, speed)
    return xp.renewal_filter(score - hazard, process.degrees(xp, p, h.known), h.slot, h.first)


def pointwise(
    xp: Backend, process: Process, p: Params, history: History, effect: Array | None = None
) -> Array:
    """The log-likelihood of each period, given the periods before it and the system effects."""
    speed = speeds(xp, process, p, history.features, effect)
    if history.pairs:
        return filtered(xp, process, p, history, speed)[..., : history.first.shape[0]]
    score, hazard = scores(xp, process, p, history, virtual_ages(xp, process, p, history), speed)
    return score - hazard


def total(process: Process, p: Params, history: History) -> np.ndarray:
    """The sum of `pointwise` without system effects, a cache-sized block at a time."""
    if history.pairs:
        return pointwise(NUMPY, process, p, history).sum(-1)
    virtual = virtual_ages(NUMPY, process, p, history)
    speed = speeds(NUMPY, process, p, history.features)
    out: Array = 0.0
    for cut, block in history.blocks:
        ages = None if virtual is None else virtual[..., cut]
        score, hazard = scores(NUMPY, process, p, block, ages, speed)
        out = out + (score.sum(-1) - hazard.sum(-1))
    return out


def by_system(values: np.ndarray, history: History) -> np.ndarray:
    """Sums over each system's periods."""
    out = np.zeros((*values.shape[:-1], len(history.features)))
    if history.size:
        begins = np.flatnonzero(np.diff(history.system, prepend=-1))
        out[..., history.system[begins]] = np.add.reduceat(values, begins, axis=-1)
    return out


def columns(values: Params) -> dict[str, np.ndarray]:
    """Numbers or draws as the (draws, 1) columns that the NumPy formulas take."""
    flat = np.broadcast_arrays(*(np.ravel(value).astype(float) for value in values.values()))
    return {name: column[:, None] for name, column in zip(values, flat, strict=True)}


@np.errstate(all="ignore")
def in_chunks(function: Callable[[Params], np.ndarray], p: Params, work: int) -> np.ndarray:
    """`function` over all draws, a few at a time, where each draw takes `work` elements."""
    draws = max(len(column) for column in p.values())
    step = max(1, BLOCK // work)
    return np.concatenate(
        [function({k: v[at : at + step] for k, v in p.items()}) for at in range(0, draws, step)]
    )

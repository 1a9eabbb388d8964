"""Independence Metropolis with a learned proposal, and the guard that decides to trust it.

The proposals do not depend on the chain, so the density is evaluated for all of them at once.
The result is real Markov chains, whose ESS and R-hat count every repeated state.
"""

from __future__ import annotations

import copy
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from bayesrel.common.progress import Progress
from bayesrel.common.threads import streams
from bayesrel.inference import stand_in
from bayesrel.inference.proposal import Proposal
from bayesrel.inference.target import Target

_LEAST_PROPOSALS = 4000


@dataclass(frozen=True)
class Attempt:
    """Chains from one proposal, with the verdict of the guard on its importance weights."""

    x: np.ndarray  # (chain, draw, axis)
    log_density: np.ndarray
    trusted: bool
    pareto_k: float
    acceptance: float
    proposal: Proposal
    stand_in_error: float


def _evaluate(
    target: Target, x: np.ndarray, log_proposal: np.ndarray | None, advance: Callable[[float], None]
) -> tuple[np.ndarray, float]:
    """The log-densities and their error. With the proposal's own, a polynomial may stand in."""
    step = 64 * math.ceil(max(5e6 / target.history.cost, len(x) / 200) / 64)

    def exact(rows: np.ndarray) -> np.ndarray:
        values = []
        for at in range(0, rows.size, step):
            values.append(target(x.take(rows[at : at + step], 0)))
            advance(values[-1].size / len(x))
        return np.concatenate(values)

    if log_proposal is None:
        return exact(np.arange(len(x))), 0.0
    found = stand_in.log_densities(target, exact, x, log_proposal)
    advance(1)
    return found


def _walk(log_weight: np.ndarray, log_uniform: np.ndarray, begin: np.ndarray) -> np.ndarray:
    """The index of each state, as (chain, step), of chains that share out the proposals."""
    weights, bars = log_weight.tolist(), (log_weight - log_uniform).tolist()
    moved, steps = bytearray(len(bars)), log_weight.size // begin.size
    for chain, at in enumerate(begin.tolist()):
        held = weights[at]
        for proposed in range(chain * steps, (chain + 1) * steps):
            if held < bars[proposed]:
                held, moved[proposed] = weights[proposed], 1
    last = np.where(np.frombuffer(moved, bool), np.arange(len(bars)), -1).reshape(-1, steps)
    last = np.maximum.accumulate(last, 1)
    return np.where(last < 0, begin[:, None], last)


def _holding_time(weight: np.ndarray) -> tuple[float, float]:
    """The autocorrelation time and the acceptance rate that weights of mean 1 imply."""
    ordered, number = np.sort(weight[weight > 1e-12]), weight.size
    accepted = (ordered.cumsum() / ordered + np.arange(ordered.size)[::-1]) / number
    return float(ordered @ (2 / accepted - 1) / number), float(ordered @ accepted / number)


def pareto_k(log_weight: np.ndarray) -> float:
    """The tail index of importance weights."""
    from arviz_stats.base import array_stats

    try:
        with np.errstate(all="ignore"):
            weight = np.exp(np.maximum(log_weight - log_weight.max(), -700))
            return float(array_stats.pareto_khat(weight[None], r_eff=1, tail="right"))
    except ValueError:  # one draw has all the weight
        return math.inf


def _warmed(
    target: Target, modes: Proposal, sizes: tuple[int, ...], rng: np.random.Generator
) -> Proposal:
    proposal = modes
    for size in sizes:
        guarded = proposal.guarded(modes, 0.03)
        x = guarded.draw(size, rng)
        if np.isfinite(log_weight := target(x) - guarded.log_density(x)).sum() >= 50:
            proposal = Proposal.fitted(x, log_weight, rng)
    return proposal


def _scouted(target: Target, modes: Proposal, rng: np.random.Generator) -> Proposal | None:
    """A proposal fitted to a small trial; None if that shows the one at the modes to be good.

    The trial is wide, and so sees more of the tails than four times as many draws at the modes.
    """
    if len(modes.share) > 3 or (size := modes.centre.shape[1]) > 5:
        return None
    # With a stream of its own, a trial that comes to nothing has no bearing on the draws.
    (rng,) = streams(copy.deepcopy(rng), 1)
    wide = replace(modes, scale=min(3, 1 + 6 / size) * modes.scale).guarded(modes, 0.03)
    x = wide.draw(1000, rng)
    log_density = target(x)
    if np.isfinite(log_weight := log_density - wide.log_density(x)).sum() < 50:
        return None
    # The mean square of the weights that the proposal at the modes would have.
    log_plain = log_density - modes.guarded(modes, 0.03).log_density(x)
    with np.errstate(over="ignore"):
        total, squares = special.logsumexp([log_weight, log_weight + log_plain], 1)
    if squares - 2 * total + math.log(len(x)) < math.log(1.25):
        return None
    return Proposal.fitted(x, log_weight, rng, most=4)


def attempts(
    target: Target,
    modes: Proposal,
    chains: int,
    draws: int,
    rng: np.random.Generator,
    progress: Progress,
) -> Iterator[Attempt]:
    """Ever better proposals, and ever more of them for each kept draw, until the caller stops."""
    cheap = target.history.cost * (30 if target.noisy else 1) <= 2000 or target.history.cells
    proposal, part = modes, 0.03
    efforts = [1, 2, 4, 6, 10, 16, 24] if cheap else [1, 1, 2, 3, 5]
    least = math.ceil(_LEAST_PROPOSALS / (chains * draws))
    if target.history.cells:
        # Drift is never close to normal around its mode, so small trials shape the proposal first.
        # A few draws from a large log are not worth as many; the guard below is the same.
        brief = target.history.cells.dear and chains * draws < 1000
        proposal = _warmed(target, modes, (800,) if brief else (800, 1600), rng)
        fewest = _LEAST_PROPOSALS // (1 + brief)
        efforts, least = [2, 4, 6, 10, 16, 24], math.ceil(fewest / (2 * chains * draws))
        efforts = [2] * target.history.cells.dear + efforts
    elif cheap and least == 1 and (scouted := _scouted(target, modes, rng)):
        proposal, efforts = scouted, efforts[1:]
    for effort in efforts:
        thin = effort * least
        guarded = proposal.guarded(modes, part)
        x = guarded.draw(chains * draws * thin, rng)
        log_proposal, advance = guarded.log_density(x), progress.stage("Sampling")
        log_density, error = _evaluate(target, x, None if cheap else log_proposal, advance)
        log_weight = log_density - log_proposal
        if np.isfinite(log_weight).sum() < 50:
            return
        weight = np.exp(log_weight - log_weight.max())
        weight /= weight.mean()
        holding, acceptance = _holding_time(weight)
        k = pareto_k(log_weight)
        # The tail index of nearly equal weights is noise, and harmless.
        trusted = holding <= 2.2 * thin and weight.max() <= 12 * effort
        trusted = trusted and (k < 0.7 or weight.max() < 4)

        begin = rng.choice(len(x), chains, p=weight / weight.sum())
        kept = _walk(log_weight, np.log(rng.random(len(x))), begin)[:, thin - 1 :: thin]
        yield Attempt(x[kept], log_density[kept], bool(trusted), k, acceptance, proposal, error)
        proposal = Proposal.fitted(x, log_weight, rng)
        if not cheap:
            # Draws are too dear here for EM alone to learn the tails.
            modes, part = modes.patched(x, weight), 0.2

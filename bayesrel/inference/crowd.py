"""Many short Metropolis chains at once, for posteriors that one proposal cannot cover.

A step is preconditioned Crank-Nicolson about a Student-t law that is fitted to the walkers. It
leaves that law unchanged, so a long step is accepted in any number of dimensions as far as the
posterior is like it. Rounds double in length, and each is the warm-up of the next.
"""

from __future__ import annotations

import math

import numpy as np
from scipy import special

from bayesrel.common.progress import Progress
from bayesrel.inference.metropolis import Attempt
from bayesrel.inference.proposal import Proposal
from bayesrel.inference.target import Target

_WALKERS, _FREEDOM = 200, 12.0
# The independent draws that each walker must make in the last round, and the longest round.
_ENOUGH, _MOST_STEPS = 8, 1500


class _Crowd:
    def __init__(self, target: Target, start: Proposal, size: int, rng: np.random.Generator):
        self.target, self.rng = target, rng
        x = start.draw(5 * size, rng)
        value = target(x)
        # Flattened weights keep the walkers apart.
        weight = np.maximum(value - start.log_density(x), -1e12)
        keep = np.argsort(-0.2 * weight - rng.gumbel(size=len(x)))[:size]
        self.x, self.value = x[keep], value[keep]
        self.centre, self.scale = start.moments()
        names = [axis.parameter.name for axis in target.space.axes]
        self.pools = [np.isin(names, x.names) for x in target.space.pools if len(x.names) > 2]
        self.length = 0.5

    def _tried(self, y: np.ndarray, log_ratio: np.ndarray) -> float:
        value = self.target(y)
        with np.errstate(invalid="ignore"):
            taken = np.log(self.rng.random(len(y))) < value - self.value + log_ratio
        self.x, self.value = np.where(taken[:, None], y, self.x), np.where(taken, value, self.value)
        return float(taken.mean())

    def _step(self, root: np.ndarray, inverse: np.ndarray) -> float:
        rng, (size, axes) = self.rng, self.x.shape
        white = (self.x - self.centre) @ inverse.T
        before = _FREEDOM + (white**2).sum(1)
        length = np.minimum(self.length * np.exp(rng.uniform(-1, 0.7, (size, 1))), 1)
        width = np.sqrt(before / rng.chisquare(_FREEDOM + axes, size))[:, None]
        white = np.sqrt(1 - length**2) * white + length * width * rng.standard_normal(white.shape)
        after = _FREEDOM + (white**2).sum(1)
        return self._tried(
            self.centre + white @ root.T, (_FREEDOM + axes) / 2 * np.log(after / before)
        )

    def _stretch(self) -> None:
        """Pools widen and narrow as a whole, which is slow to come about step by step."""
        pool = np.array(self.pools)[self.rng.integers(len(self.pools), size=len(self.x))]
        logs = 0.35 * self.rng.standard_normal((len(self.x), 1)) * pool
        self._tried(self.x * np.exp(logs), logs.sum(1))

    def run(self, steps: int) -> tuple[np.ndarray, np.ndarray, float]:
        """Every state, as (walker, step, axis); its log-density; and the share of steps taken."""
        root, states, taken = np.linalg.cholesky(self.scale), [], []
        inverse = np.linalg.inv(root)
        for step in range(steps):
            if self.pools and step % 4 == 3:
                self._stretch()
            else:
                taken.append(self._step(root, inverse))
                if step < max(steps // 8, 4):
                    self.length = min(self.length * math.exp(taken[-1] - 0.3), 2.0)
            states.append(np.c_[self.x, self.value])
        both = np.stack(states, 1)
        return both[..., :-1], both[..., -1], float(np.mean(taken))

    def learn(self, x: np.ndarray, effective: float) -> None:
        x = x[:, x.shape[1] // 4 :].reshape(-1, x.shape[-1])
        # The last scale counts as a few draws, which keeps a short round from spoiling it.
        old = x.shape[1] / (x.shape[1] + effective)
        new = np.atleast_2d(np.cov(x.T)) * (_FREEDOM - 2) / _FREEDOM
        self.centre, self.scale = x.mean(0), old * self.scale + (1 - old) * new


def _effective(x: np.ndarray, value: np.ndarray) -> float:
    """The independent draws that a walker has made, of whatever it explores slowest."""
    x = np.dstack([x, np.nan_to_num(value, neginf=-1e12)])
    x = special.expit((x - np.median(x, (0, 1))) / (x.std((0, 1)) + 1e-300))
    return float((x.var((0, 1)) / (x.mean(1).var(0) + 1e-300)).min())


def sample(
    target: Target,
    start: Proposal,
    chains: int,
    draws: int,
    rng: np.random.Generator,
    progress: Progress,
) -> Attempt:
    """Each chain of the answer strings together walkers of its own."""
    each = min(math.ceil(_WALKERS / chains), draws)
    crowd, kept = _Crowd(target, start, chains * each, rng), math.ceil(draws / each)
    wanted, steps = max(_ENOUGH, 0.4 * kept), 12
    while True:
        progress.stage(f"Sampling, {steps} steps")
        x, value, acceptance = crowd.run(steps)
        effective = _effective(x, value)
        trusted = effective >= wanted and steps >= max(kept, 48)
        if trusted or steps >= max(_MOST_STEPS, 4 * kept):
            break
        crowd.learn(x, effective * len(x))
        steps = math.ceil(steps * np.clip(1.25 * wanted / effective, 1.1 + (steps < 48), 2.5))
    thinned = steps - 1 - np.arange(kept)[::-1] * steps // kept
    x, value = (a[:, thinned].reshape(chains, each * kept, -1)[:, :draws] for a in (x, value))
    return Attempt(x, value[..., 0], trusted, math.nan, acceptance, start, 0.0)

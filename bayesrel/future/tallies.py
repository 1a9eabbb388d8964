"""The distribution of a count or a cost: an exact Poisson mixture, or a sample."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol

import numpy as np
from scipy import special

from bayesrel.inference.chains import dominated
from bayesrel.inference.draws import Belief, pooled

BATCHES = 40


def batch_means(values: np.ndarray, batches: int = BATCHES) -> np.ndarray:
    """The means of consecutive runs along axis 0."""
    return np.array([run.mean(0) for run in np.array_split(values, min(batches, len(values)))])


@np.errstate(invalid="ignore")
def batch_rows(sums: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """Batch means from the sums, adjusted for the batches' sizes to average to the mean."""
    mean = sums.sum(0) / sizes.sum()
    return np.where(np.isinf(mean), np.inf, mean + (sums - sizes[:, None] * mean) / sizes.mean())


@np.errstate(all="ignore")
def mc_error(values: np.ndarray) -> np.ndarray:
    """The standard error of the mean along axis 0; 0 for a single, exact row.

    It comes from batch means, since neighbouring rows share a draw or follow one another in a
    Markov chain.
    """
    if len(values) == 1:
        return np.zeros(values.shape[1:])
    means = batch_means(values)
    error = means.std(0, ddof=1) / np.sqrt(len(means))
    return np.where(np.isfinite(error), error, np.inf)


class Sampled:
    """Simulated values, (futures, columns); inf where a future exploded.

    Arguments and answers of the methods are (points, columns).
    """

    def __init__(self, values: np.ndarray) -> None:
        self.values = values

    @cached_property
    def _sorted(self) -> np.ndarray:
        return np.sort(self.values, axis=0)

    def total(self) -> Sampled:
        return Sampled(self.values.sum(1, keepdims=True))

    def take(self, systems: np.ndarray) -> Sampled:
        return Sampled(self.values[:, systems])

    def scaled(self, unit: float, offset: np.ndarray | float) -> Sampled:
        return Sampled(offset + unit * self.values)

    def means(self) -> np.ndarray:
        """Rows whose average is the mean."""
        return self.values

    def below(self, x: np.ndarray) -> np.ndarray:
        """Rows whose average is P(X ≤ x), for one x in each column."""
        return self.values <= x

    def cdf(self, x: np.ndarray) -> np.ndarray:
        return self.cdf_at(x, np.arange(x.shape[1]))

    def cdf_at(self, x: np.ndarray, column: np.ndarray) -> np.ndarray:
        """P(X ≤ x) for pairs of a value and a column, by bisection in all of them at once."""
        size, below = len(self.values), np.zeros(np.broadcast(x, column).shape, int)
        for step in 2 ** np.arange(size.bit_length())[::-1]:
            trial = np.minimum(below + step, size)
            below = np.where(self._sorted[trial - 1, column] <= x, trial, below)
        return below / size

    def quantile(self, q: np.ndarray) -> np.ndarray:
        index = np.maximum(np.ceil(q * len(self.values) - 1e-9) - 1, 0).astype(int)
        return np.take_along_axis(self._sorted, index, 0)

    def excess(self, x: float) -> np.ndarray:
        """E max(X − x, 0)."""
        return np.maximum(self.values - x, 0).mean(0)

    def sample(self) -> np.ndarray:
        return self.values


@dataclass(frozen=True)
class PoissonMixture:
    """offset + unit·N, where N is Poisson with a mean from an equally likely row of `mean`."""

    mean: np.ndarray
    counts: np.ndarray  # a sample of N, for joint draws and as the first guess of a quantile
    unit: float = 1.0
    offset: np.ndarray | float = 0.0

    def total(self) -> PoissonMixture:
        mean, counts = (x.sum(1, keepdims=True) for x in (self.mean, self.counts))
        return PoissonMixture(mean, counts, self.unit, np.sum(self.offset))

    def take(self, systems: np.ndarray) -> PoissonMixture:
        offset = np.broadcast_to(self.offset, self.mean.shape[1])[systems]
        return PoissonMixture(self.mean[:, systems], self.counts[:, systems], self.unit, offset)

    def scaled(self, unit: float, offset: np.ndarray | float) -> PoissonMixture:
        return replace(self, unit=unit * self.unit, offset=offset + unit * self.offset)

    def means(self) -> np.ndarray:
        return self.offset + self.unit * self.mean

    def _below(self, count: np.ndarray, columns: np.ndarray | slice = slice(None)) -> np.ndarray:
        mean = self.mean[:, columns]
        chance = special.pdtr(np.clip(count, 0, 1e300), np.minimum(mean, 1e200))
        return np.where(count < 0, 0.0, chance)

    def below(self, x: np.ndarray) -> np.ndarray:
        return self._below(np.floor((x - self.offset) / self.unit + 1e-9))

    def cdf(self, x: np.ndarray) -> np.ndarray:
        return np.array([self.below(row).mean(0) for row in x]).reshape(x.shape)

    def quantile(self, q: np.ndarray) -> np.ndarray:
        guesses = Sampled(self.counts).quantile(q)
        counts = [self._search(*row) for row in zip(q, guesses, strict=True)]
        return self.offset + self.unit * np.reshape(counts, q.shape)

    def _search(self, q: np.ndarray, guess: np.ndarray) -> np.ndarray:
        """The least n with P(N ≤ n) ≥ q: widening steps from the guess, then bisection."""
        certain = (q == 0) | ~self.mean.any(0)
        reached = (np.isfinite(self.mean).mean(0) > q) & ~certain
        low, high = np.full(q.size, -1.0), np.where(certain, 0.0, np.inf)
        trial, step = np.where(np.isfinite(guess), guess, 0.0), 1.0
        while (open_ := np.flatnonzero(reached & (high - low > 1))).size:
            enough = self._below(trial[open_], open_).mean(0) >= q[open_]
            high[open_[enough]], low[open_[~enough]] = trial[open_[enough]], trial[open_[~enough]]
            middle = np.floor((low + high) / 2)
            trial = np.where(high == np.inf, low + step, np.maximum(middle, high - step))
            step *= 2
        return high

    @np.errstate(invalid="ignore")
    def excess(self, x: float) -> np.ndarray:
        n, mean = (x - self.offset) / self.unit, np.minimum(self.mean, 1e200)
        at_least = special.pdtrc(n - 1, mean) if n >= 1 else 1.0
        each = self.mean * at_least - n * special.pdtrc(n, mean)
        return self.unit * each.mean(0)

    def sample(self) -> np.ndarray:
        return self.offset + self.unit * self.counts


type Tally = Sampled | PoissonMixture


class Summed(Protocol):
    """A large fleet's tally, which does not hold every future of every system."""

    @property
    def shaky(self) -> np.ndarray: ...
    def total(self) -> Tally: ...
    def scaled(self, unit: float, offset: np.ndarray | float) -> Summed: ...
    def means(self) -> np.ndarray: ...
    def sample(self) -> np.ndarray: ...


type Law = Tally | Summed


def unstable(counts: Law) -> np.ndarray:
    """For each column, whether a few extreme draws carry the mean count."""
    if not isinstance(counts, Sampled | PoissonMixture):
        return counts.shaky
    # Without the 1, any rare failure would look like an extreme draw.
    rows = counts.means() + 1
    return dominated(rows) | np.isinf(rows).any(0)


def blended(belief: Belief, laws: Sequence[Tally]) -> Tally:
    """The mixture of each model's tally. It is exact if they all are."""
    exact = [law for law in laws if isinstance(law, PoissonMixture)]
    size = sum(len(law.sample()) for law in laws)
    if len(exact) < len(laws):
        return Sampled(pooled(belief, [law.sample() for law in laws], size))
    mean, counts = ([getattr(law, name) for law in exact] for name in ("mean", "counts"))
    return replace(exact[0], mean=pooled(belief, mean), counts=pooled(belief, counts, size))

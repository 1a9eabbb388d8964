"""The next failure of any mode, and which mode it will be."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from functools import cached_property

import numpy as np
import pandas as pd
import xarray as xr

from bayesrel.common.arguments import Seed, whole_number
from bayesrel.common.display import Block
from bayesrel.common.text import plain
from bayesrel.future import coming
from bayesrel.future.prediction import Prediction
from bayesrel.future.waits import Law, SampledWait, inverted
from bayesrel.inference.draws import Belief, New, pooled
from bayesrel.process.backend import EXPONENTIAL_NODES, EXPONENTIAL_WEIGHTS
from bayesrel.process.likelihood import n_draws

# Up to so many draws times systems and modes, the modes' chances are found by quadrature.
_CHEAP = 20_000
_AT_A_TIME = 500_000
_USED = (EXPONENTIAL_NODES > 1e-12) & (EXPONENTIAL_NODES < 30)


def _shares(winner: np.ndarray, waits: np.ndarray, modes: int) -> np.ndarray:
    """How often each mode came first, as (modes, systems). A wait with no end has no winner."""
    return np.array([((winner == k) & np.isfinite(waits)).mean(0) for k in range(modes)])


def _simulations(systems: int, modes: int) -> int:
    return int(np.clip(2_000_000 // (systems * modes), 2000, 100_000))


class Earliest:
    """P(T > t) = Π over modes P(T_mode > t), since the modes are independent given the log."""

    exact = True

    def __init__(self, laws: Sequence[Law], systems: int, draws: int, seed: int) -> None:
        self.laws, self.systems, self.draws, self.seed = laws, systems, draws, seed

    def take(self, systems: np.ndarray) -> Earliest:
        laws = [law.take(systems) for law in self.laws]
        return Earliest(laws, len(systems), self.draws, self.seed)

    def cdf(self, wait: np.ndarray) -> np.ndarray:
        return self.cdf_at(wait, np.arange(wait.shape[1]))

    @np.errstate(divide="ignore")
    def cdf_at(self, wait: np.ndarray, system: np.ndarray) -> np.ndarray:
        return -np.expm1(sum(np.log1p(-law.cdf_at(wait, system).clip(0, 1)) for law in self.laws))

    def _densities(self, wait: np.ndarray) -> np.ndarray:
        """For each mode, the density of its failing first."""
        left = np.array([1 - law.cdf(wait) for law in self.laws])
        others = [np.delete(left, k, 0).prod(0) for k in range(len(left))]
        return np.array([law.pdf(wait) for law in self.laws]) * others

    def pdf(self, wait: np.ndarray) -> np.ndarray:
        return self._densities(wait).sum(0)

    @cached_property
    def _pilot(self) -> SampledWait:
        return SampledWait(self.draw(400, np.random.default_rng(self.seed)), np.ones(1, bool))

    def quantile(self, probability: np.ndarray) -> np.ndarray:
        ranks = np.clip([0.6 * probability, 1 - 0.6 * (1 - probability)], 1e-3, 1 - 1e-3)
        return inverted(self, probability, *map(self._pilot.quantile, ranks))

    def draw(self, draws: int, rng: np.random.Generator) -> np.ndarray:
        return np.min([law.draw(draws, rng) for law in self.laws], 0)

    @cached_property
    def _nodes(self) -> np.ndarray:
        """The waits at which the cumulative hazard reaches the nodes of the quadrature."""
        return self.quantile(np.outer(-np.expm1(-EXPONENTIAL_NODES[_USED]), np.ones(self.systems)))

    def mean(self) -> tuple[np.ndarray, np.ndarray]:
        means = EXPONENTIAL_WEIGHTS[_USED] @ self._nodes
        # A tail so heavy that the last node still counts has no mean.
        last = EXPONENTIAL_WEIGHTS[_USED][-1] * self._nodes[-1]
        means = np.where(last < 1e-3 * means, means, np.inf)
        return means, means[None]

    @cached_property
    @np.errstate(all="ignore")
    def shares(self) -> np.ndarray:
        if self.draws * self.systems <= _CHEAP:
            comes = np.isfinite(self._nodes)
            if comes.all():
                each = self._densities(self._nodes)
                shares = EXPONENTIAL_WEIGHTS[_USED] @ np.nan_to_num(each / each.sum(0))
                return shares / shares.sum(0)
        rng, size = np.random.default_rng(self.seed), _simulations(self.systems, len(self.laws))
        waits = np.array([law.draw(size, rng) for law in self.laws])
        return _shares(waits.argmin(0), waits.min(0), len(waits))


class SampledRace(SampledWait):
    """Simulated waits, with the share of them that each mode ends."""

    def __init__(self, waits: np.ndarray, finite_mean: np.ndarray, shares: np.ndarray) -> None:
        super().__init__(waits, finite_mean)
        self.shares = shares

    def take(self, systems: np.ndarray) -> SampledRace:
        return SampledRace(self.values[:, systems], self.finite_mean, self.shares[:, systems])


class NextOfModes(Prediction):
    """A `Prediction` of a coming failure of any mode."""

    _modes: tuple[str, ...]

    def mode_probability(self) -> xr.DataArray:
        """P(it is of this mode) = ∫ f_mode·Π S_others, along `mode` and `system`.

        The probabilities add up to 1, unless the failure may never come.
        """
        return self._labelled(self._law.shares, "mode", mode=list(self._modes)).T

    def _blocks(self) -> list[Block]:
        shown = self if len(self._systems) <= 30 else self._take(np.arange(10))
        chances = shown.mode_probability().to_pandas().rename(index=plain, columns=plain)
        assert isinstance(chances, pd.DataFrame)
        return [*super()._blocks(), "The chance that it is of each mode:", chances.round(2)]


def _simulated(
    beliefs: Sequence[Belief], k: int, new: New, systems: int, rng: np.random.Generator
) -> SampledRace:
    """The k-th of all the modes' coming failures."""
    # Under drift a path takes many steps to its failure.
    steps = 4 if any(x.process.drift for belief in beliefs for _, x in belief.parts) else 1
    size = max(1000, _simulations(systems, k * len(beliefs)) // steps)
    waits = np.full((k, size, systems), np.inf)
    which, finite = np.zeros(waits.shape, np.int16), False
    for mode, belief in enumerate(beliefs):
        found = [
            coming.all_arrivals(draws, new, k, max(20, round(weight * size)), rng, k)
            for weight, draws in belief.parts
        ]
        finite |= all(each.all() for _, each in found)
        own = pooled(belief, [each.swapaxes(0, 1) for each, _ in found], size).swapaxes(0, 1)
        shuffled, step = rng.permutation(size), max(1, _AT_A_TIME // (k * systems))
        for run in (slice(at, at + step) for at in range(0, size, step)):
            both = np.vstack([waits[:, run], own[:, shuffled[run]]])
            order = both.argsort(0, kind="stable")[:k]
            waits[:, run] = np.take_along_axis(both, order, 0)
            earlier = np.take_along_axis(which[:, run], order.clip(max=k - 1), 0)
            which[:, run] = np.where(order < k, earlier, mode)
        del found, own
    return SampledRace(waits[-1], np.array(finite), _shares(which[-1], waits[-1], len(beliefs)))


def next_failure(beliefs: Mapping[str, Belief], k: int, new: New, seed: Seed) -> NextOfModes:
    """See `Result.next_failure`."""
    k, rng, each = whole_number("k", k), np.random.default_rng(seed), list(beliefs.values())
    parts = [draws for belief in each for _, draws in belief.parts]
    state = parts[0].thinned(1).state(new, rng)
    law: Earliest | SampledRace
    if k == 1 and not any(draws.process.drift for draws in parts):
        laws = [coming.next_failure(belief, 1, new, rng)._law for belief in each]
        work = sum(n_draws(draws.full) for draws in parts)
        law = Earliest(laws, len(state.systems), work, int(rng.integers(2**32)))
    else:
        law = _simulated(each, k, new, len(state.systems), rng)
    out = NextOfModes(law, state.systems, state.age, coming.called(k), each[0].events.time_unit)
    out._modes = tuple(beliefs)
    return out

"""The distribution of a waiting time for each system: an exact mixture, or a sample."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from typing import Any, Protocol

import numpy as np
from scipy import special
from scipy.optimize import elementwise

from bayesrel.future.tallies import Sampled
from bayesrel.inference.draws import Belief, pooled
from bayesrel.process.backend import BLOCK, EXPONENTIAL_NODES, EXPONENTIAL_WEIGHTS, solve_increasing
from bayesrel.process.hazard import Hazard
from bayesrel.process.state import State


class Law(Protocol):
    """Arguments and answers are (points, systems)."""

    @property
    def exact(self) -> bool: ...
    def take(self, systems: np.ndarray) -> Law: ...
    def cdf(self, wait: np.ndarray) -> np.ndarray: ...
    def cdf_at(self, wait: np.ndarray, system: np.ndarray) -> np.ndarray: ...
    def pdf(self, wait: np.ndarray) -> np.ndarray: ...
    def quantile(self, probability: np.ndarray) -> np.ndarray: ...
    def draw(self, draws: int, rng: np.random.Generator) -> np.ndarray: ...
    def mean(self) -> tuple[np.ndarray, np.ndarray]:
        """Each system's mean, and the values that were averaged for it."""


def _ends(probability: np.ndarray, waits: np.ndarray) -> np.ndarray:
    return np.where(probability == 0, 0.0, np.where(probability == 1, np.inf, waits))


@np.errstate(all="ignore")
def inverted(law: Law, probability: np.ndarray, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """The quantiles of a law, which nearly always lie between `low` and `high`."""

    def excess(log_wait: np.ndarray, target: np.ndarray, system: np.ndarray) -> np.ndarray:
        # On these two scales the distribution function is nearly a straight line.
        cdf = np.clip(law.cdf_at(np.exp(log_wait), system), 1e-300, 1 - 1e-16)
        return np.log(-np.log1p(-cdf)) - target

    system = np.broadcast_to(np.arange(probability.shape[1]), probability.shape)
    low, high = np.clip(np.log([low, high]), -600, 600)
    target = np.log(-np.log1p(-np.clip(probability, 1e-300, 1 - 1e-15)))
    close = 1e-10 if law.exact else 5e-4
    options = {"tolerances": {"xatol": close, "xrtol": 0, "fatol": close / 10}}
    found = elementwise.find_root(
        excess, (low - 1e-6, high + 1e-6), args=(target, system), **options
    )
    out = np.exp(found.x)
    if (missed := ~found.success).any():
        wide = elementwise.find_root(
            excess, (-600.0, 600.0), args=(target[missed], system[missed]), **options
        )
        # With no crossing, the event is either certain at once or may never come.
        beyond = np.where(wide.f_bracket[0] > 0, 0.0, np.inf)
        out[missed] = np.where(wide.success, np.exp(wide.x), beyond)
    return _ends(probability, out)


class ExactWait:
    """The wait until the cumulative hazard passes a Gamma(k) threshold, averaged over draws."""

    exact = True

    def __init__(self, state: State, k: int = 1, censorings: bool = False) -> None:
        self.state, self.k, self.censorings = state, k, censorings

    def take(self, systems: np.ndarray) -> ExactWait:
        return ExactWait(self.state.take(systems=systems), self.k, self.censorings)

    def _hazards(self, state: State) -> list[Hazard]:
        return state.hazards()[: None if self.censorings else 1]

    def _cumulative(self, state: State, wait: np.ndarray) -> np.ndarray:
        first, *rest = (hazard.cumulative(wait) for hazard in self._hazards(state))
        return sum(rest, first)

    @np.errstate(all="ignore")
    def _wait(self, state: State, hazard: np.ndarray | float) -> np.ndarray:
        process, first = state.process, state.failure()
        if not self.censorings:
            wait = first.wait(hazard)
        elif not state.weather and all(x.share(state.p) is not None for x in process.causes[1:]):
            wait = first.wait(hazard / process.over_first(state.p))
        else:
            wait = solve_increasing(lambda w: self._cumulative(state, w), hazard)
        return np.broadcast_to(np.where(np.isnan(wait), 0.0, wait), state.shape)

    def _over(
        self, function: Callable[..., np.ndarray], values: np.ndarray, system: np.ndarray
    ) -> np.ndarray:
        """`function(state, values)` for pairs of a value and a system, a block at a time."""
        values, system = np.broadcast_arrays(values, system)
        step = max(8, 4 * BLOCK // self.state.draws)
        flat, index = values.ravel(), system.ravel()
        parts = [
            function(self.state.take(systems=index[at : at + step]), flat[at : at + step])
            for at in range(0, flat.size, step)
        ]
        return np.concatenate(parts or [flat]).reshape(values.shape)

    def _cdf(self, state: State, wait: np.ndarray) -> np.ndarray:
        total = self._cumulative(state, wait)
        return state.average(-np.expm1(-total) if self.k == 1 else special.gammainc(self.k, total))

    def cdf(self, wait: np.ndarray) -> np.ndarray:
        return self.cdf_at(wait, np.arange(wait.shape[1]))

    def cdf_at(self, wait: np.ndarray, system: np.ndarray) -> np.ndarray:
        return self._over(self._cdf, wait, system)

    @np.errstate(all="ignore")
    def pdf(self, wait: np.ndarray) -> np.ndarray:
        def density(state: State, wait: np.ndarray) -> np.ndarray:
            total = self._cumulative(state, wait)
            rate = sum(hazard.intensity(wait) for hazard in self._hazards(state))
            rest = np.exp(special.xlogy(self.k - 1, total) - total - special.gammaln(self.k))
            return np.where(wait < 0, 0.0, state.average(np.where(rest > 0, rate * rest, 0.0)))

        return self._over(density, wait, np.arange(wait.shape[1]))

    @np.errstate(all="ignore")
    def quantile(self, probability: np.ndarray) -> np.ndarray:
        system = np.broadcast_to(np.arange(probability.shape[1]), probability.shape)
        hazard = special.gammaincinv(self.k, probability)
        if self.state.draws == 1:
            return self._over(lambda state, h: self._wait(state, h)[0], hazard, system)

        # Some of the draws' own quantiles nearly always enclose the mixture's.
        few = ExactWait(self.state.take(slice(None, None, -(-self.state.draws // 64))), self.k)
        low = few._over(lambda state, h: self._wait(state, h).min(0), hazard, system)
        high = few._over(lambda state, h: self._wait(state, h).max(0), hazard, system)
        return inverted(self, probability, low, high)

    def draw(self, draws: int, rng: np.random.Generator) -> np.ndarray:
        state = self.state
        if state.weight is None:
            state = state.take(rng.permutation(max(draws, state.draws))[:draws] % state.draws)
        else:
            state = state.resample(draws, rng)
        return np.array(self._wait(state, rng.gamma(self.k, size=state.shape)))

    @np.errstate(all="ignore")
    def _expected(self, function: Callable[[State, np.ndarray], np.ndarray]) -> np.ndarray:
        """E function(wait) under each draw, by quadrature over the threshold."""
        nodes, weights = EXPONENTIAL_NODES, EXPONENTIAL_WEIGHTS
        if self.k > 1:
            nodes = special.gammainccinv(self.k, np.maximum(np.exp(-nodes), 1e-300))
        out = np.zeros(self.state.shape)
        step = max(1, BLOCK // self.state.draws)
        for at in range(0, out.shape[1], step):
            state = self.state.take(systems=slice(at, at + step))
            for node, weight in zip(nodes, weights, strict=True):
                if node > 0:
                    value = function(state, self._wait(state, node))
                    # An overflow this far out says nothing; `finite_mean` knows the true tail.
                    value = np.where(np.isinf(value) & (weight < 1e-30), 0.0, value)
                    out[:, at : at + step] += weight * value
        return out

    def mean(self) -> tuple[np.ndarray, np.ndarray]:
        each = self._expected(lambda _, wait: wait)
        each = np.where(finite_mean(self.state, self.censorings), each, np.inf)
        return self.state.average(each), each if self.state.weight is None else each[:1]

    def failure_share(self) -> np.ndarray:
        """The probability that the first event is a failure."""

        def share(state: State, wait: np.ndarray) -> np.ndarray:
            own, *others = (hazard.intensity(wait) for hazard in self._hazards(state))
            return np.where(np.isfinite(wait), np.nan_to_num(1 / (1 + sum(others) / own)), 0.0)

        return self.state.average(self._expected(share))


def finite_mean(state: State, censorings: bool) -> np.ndarray:
    """Whether each draw's wait has a mean, from the tails of its trend and laws."""
    first, *rivals = state.hazards()
    if not censorings:
        return np.asarray(first.finite_mean())
    each = [
        first.finite_mean(state.process.over_first(state.p)),
        *(x.finite_mean() for x in rivals),
    ]
    return np.any(np.broadcast_arrays(*each), 0)


class SampledWait(Sampled):
    """Simulated waits, (draws, systems); inf where the event never came."""

    exact = False

    def __init__(self, waits: np.ndarray, finite_mean: np.ndarray) -> None:
        super().__init__(waits)
        self.finite_mean = finite_mean

    def take(self, systems: np.ndarray) -> SampledWait:
        return SampledWait(self.values[:, systems], self.finite_mean)

    def cdf_at(self, x: np.ndarray, column: np.ndarray) -> np.ndarray:
        return super().cdf_at(np.minimum(x, np.finfo(float).max), column)

    @np.errstate(all="ignore")
    def pdf(self, wait: np.ndarray) -> np.ndarray:
        """A triangular-kernel estimate on the logarithm of the wait."""
        quartiles = self.quantile(np.outer([0.25, 0.75], self.cdf(np.full(wait[:1].shape, np.inf))))
        width = 1.5 * np.log(quartiles[1] / quartiles[0]) * len(self.values) ** -0.2
        shifts = np.linspace(0.05, 0.95, 10)[:, None, None] * width
        mass = sum(self.cdf(wait * np.exp(s)) - self.cdf(wait * np.exp(s - width)) for s in shifts)
        return np.where(wait > 0, mass / (10 * width * wait), 0.0)

    def quantile(self, probability: np.ndarray) -> np.ndarray:
        return _ends(probability, super().quantile(probability))

    def draw(self, draws: int, rng: np.random.Generator) -> np.ndarray:
        return self.quantile(rng.random((draws, self.values.shape[1])))

    def mean(self) -> tuple[np.ndarray, np.ndarray]:
        return np.where(np.all(self.finite_mean), self.values.mean(0), np.inf), self.values


class BlendedWait:
    """A weighted mixture of each model's law."""

    def __init__(self, belief: Belief, laws: Sequence[Any]) -> None:
        self.belief, self.laws, self.exact = belief, laws, all(law.exact for law in laws)

    @classmethod
    def of(cls, belief: Belief, laws: Sequence[Law]) -> Any:
        return laws[0] if len(laws) == 1 else cls(belief, laws)

    def _sum(self, values: Iterable[np.ndarray]) -> Any:
        return sum(w * x for (w, _), x in zip(self.belief.parts, values, strict=True))

    def take(self, systems: np.ndarray) -> BlendedWait:
        return BlendedWait(self.belief, [law.take(systems) for law in self.laws])

    def cdf(self, wait: np.ndarray) -> np.ndarray:
        return self.cdf_at(wait, np.arange(wait.shape[1]))

    def cdf_at(self, wait: np.ndarray, system: np.ndarray) -> np.ndarray:
        return self._sum(law.cdf_at(wait, system) for law in self.laws)

    def pdf(self, wait: np.ndarray) -> np.ndarray:
        return self._sum(law.pdf(wait) for law in self.laws)

    def quantile(self, probability: np.ndarray) -> np.ndarray:
        guess = self.laws[0].quantile(probability)
        return inverted(self, probability, guess / 3, guess * 3)

    def draw(self, draws: int, rng: np.random.Generator) -> np.ndarray:
        return rng.permutation(pooled(self.belief, [x.draw(draws, rng) for x in self.laws], draws))

    def mean(self) -> tuple[np.ndarray, np.ndarray]:
        means, each = zip(*(law.mean() for law in self.laws), strict=True)
        return self._sum(means), pooled(self.belief, each, 4000)

    def failure_share(self) -> np.ndarray:
        return self._sum(law.failure_share() for law in self.laws)

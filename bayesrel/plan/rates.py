"""The long-run cost rate of replacing a new system, under each draw of the parameters."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy import special

from bayesrel.data.events import FAILURE
from bayesrel.future.tallies import BATCHES
from bayesrel.future.waits import ExactWait
from bayesrel.inference.draws import Belief, Draws, leading, pooled
from bayesrel.plan import expected
from bayesrel.process import chance
from bayesrel.process.acceleration import encode
from bayesrel.process.backend import NUMPY, Params
from bayesrel.process.likelihood import evenly, n_draws, take_draws
from bayesrel.process.process import EFFECT
from bayesrel.process.state import State

_NODES, _WEIGHTS = special.roots_sh_legendre(3)
_EFFECTS, _EFFECT_WEIGHTS = special.roots_hermitenorm(21)
# The draws used where each needs a quadrature over the system effect, or paths of its own.
_THINNED = 1000
_MOST_PATHS, _MOST_EVENTS, _MOST_STEPS = 64_000, 2_000_000, 4000


def is_renewal(known: Draws) -> bool:
    """Whether every failure leaves the system as new, by the model's form or its fixed values.

    An estimate that happens to be q = 0 does not count, so that the kind of policy never turns
    on the last digit of a fit.
    """
    process, history = known.process, known.history
    values = {name: known.model.fixed.get(name, np.nan) for name in process.accepted}
    if not process.trend._straight(values):
        return False
    if process.rule_of(0)._ledger:
        return False
    degree = process.degrees(NUMPY, values, history.known)[0, history.mixes[FAILURE].degree]
    return process.memoryless or bool(np.all(process.restored(values, degree) == 1))


@dataclass(frozen=True)
class Rates:
    """Cost rates, (rows, ages). A row is a draw or, for one simulated draw, a batch of paths."""

    values: np.ndarray
    baseline: np.ndarray  # the rate of running to failure, for each row
    extrapolated: bool = False


@dataclass(frozen=True)
class Policy:
    """Age or periodic replacement of a new system under these conditions."""

    known: Belief
    conditions: pd.DataFrame
    by_age: bool
    cost_planned: float
    cost_failure: float
    seed: int
    effort: float = 1.0  # the share of the usual number of paths

    @property
    def simulated(self) -> bool:
        return not (self.by_age or all(each.process.memoryless for _, each in self.known.parts))

    def _draws(self) -> Params:
        known = leading(self.known)
        p = known.present
        thin = self.simulated or known.process.effects
        return take_draws(p, evenly(n_draws(p), _THINNED)) if thin else p

    def _new(self, p: Params, z: np.ndarray | float) -> State:
        """A new system whose effect is z spreads. The plan takes the place of random censoring."""
        process, history = leading(self.known).process, leading(self.known).history
        own = {EFFECT: p["spread"] * z} if process.latent else {}
        process = replace(process, causes=process.causes[:1], durations=None)
        state = State.new(process, p, ("new",), history.known, history.mixes)
        return state.like(encode(process.features, self.conditions), own).held(z)

    def rates(self, ages: np.ndarray, effort: float = 1.0) -> Rates:
        """The rates at increasing ages, of which the last is the longest interval."""
        parts = [replace(self, known=x)._rates(ages, effort * w) for w, x in self.known.parts]
        values = pooled(self.known, [each.values for each in parts], _THINNED)
        baseline = pooled(self.known, [each.baseline for each in parts], _THINNED)
        return Rates(values, baseline, any(each.extrapolated for each in parts))

    @np.errstate(all="ignore")
    def _rates(self, ages: np.ndarray, effort: float) -> Rates:
        p = self._draws()
        if self.simulated:
            failures, extrapolated = self._simulate(p, ages, effort * self.effort)
            values = (self.cost_planned + self.cost_failure * failures) / ages
            return Rates(values, values[:, -1], extrapolated)
        nodes = [(0.0, 1.0)]
        if leading(self.known).process.effects:
            nodes = list(zip(_EFFECTS, _EFFECT_WEIGHTS / _EFFECT_WEIGHTS.sum(), strict=True))
        # An effect stays with its system through renewals, so the rate is averaged, not its parts.
        formula = self._age if self.by_age else self._periodic
        both = sum(weight * formula(self._new(p, z), ages) for z, weight in nodes)
        return Rates(np.asarray(both)[:, :-1], np.asarray(both)[:, -1])

    def _periodic(self, state: State, ages: np.ndarray) -> np.ndarray:
        """[cp + cf·Λ(A·T)] / T, followed by the baseline."""
        ages = np.append(ages, ages[-1])
        return (self.cost_planned + self.cost_failure * state.failure().cumulative(ages)) / ages

    def _age(self, state: State, ages: np.ndarray) -> np.ndarray:
        """[cp·R(T) + cf·F(T)] / ∫R, followed by the baseline cf / mean life."""
        failure = state.failure()
        # The cells shrink towards age 0, where R may have an infinite slope.
        edges = np.concatenate([[0], ages[0] * 0.6 ** np.arange(24, 0, -1), ages])
        width = np.diff(edges)
        cells = sum(
            weight * width * np.exp(-failure.cumulative(edges[:-1] + node * width))
            for node, weight in zip(_NODES, _WEIGHTS, strict=True)
        )
        served = np.cumsum(cells, axis=1)[:, -ages.size :]
        failed = -np.expm1(-failure.cumulative(ages))
        cost = self.cost_planned * (1 - failed) + self.cost_failure * failed
        life = ExactWait(state).mean()[1]
        # Once nearly every system has failed, the mean life is the more accurate integral.
        served = np.where((failed > 1 - 1e-12) | (served > life), life, served)
        return np.hstack([cost / served, self.cost_failure / life])

    def _simulate(self, p: Params, ages: np.ndarray, effort: float) -> tuple[np.ndarray, bool]:
        draws, rng = n_draws(p), np.random.default_rng(self.seed)
        rows = BATCHES if draws == 1 else draws
        typical = expected.typical_events(self._new(p, 0.0), ages[-1], _MOST_STEPS)
        each = max(1, int(effort * min(_MOST_PATHS, _MOST_EVENTS / typical) / rows))
        # Each row's paths share out the range of the system effect evenly.
        z = special.ndtri((np.arange(each) + rng.random((rows, each))) / each).reshape(-1, 1)
        index = np.arange(z.size) * draws // z.size
        state = self._new(take_draws(p, index), z)
        most = int(np.clip(20 * typical, 500, _MOST_STEPS))
        return expected.by_age(state, chance.seeds(rng, state.shape), ages, rows, most)

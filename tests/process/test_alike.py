"""Systems that are alike cost one, and give what they would give one by one."""

from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import bayesrel as br
from bayesrel.inference.bound import Bound
from bayesrel.process import alike, effects, filtering, levels, likelihood
from bayesrel.process.backend import NUMPY
from bayesrel.process.drift import sizes
from bayesrel.process.fused import sums

SYSTEMS = 400
ENDS = np.resize([20.0, 35.0, 50.0], SYSTEMS)
SITES = {"site": np.resize(["a", "b"], SYSTEMS)}
POWER = {"scale": 150.0, "beta": 1.4}
CASES = {
    "poisson": (br.PowerLawNHPP(covariates=["site"]), POWER | {"coef_site_b": 0.3}),
    "effects": (br.PowerLawNHPP(system_effects=True), POWER | {"spread": 0.8}),
    "log-linear effects": (
        br.Model(trend="log_linear", system_effects=True),
        {"rate": 0.003, "growth": 0.01, "spread": 0.4},
    ),
    "kijima": (br.GeneralRenewal(), {"scale": 110.0, "shape": 2.0, "q": 0.4}),
}


def bound_to(name):
    model, params = CASES[name]
    more = {"covariates": SITES} if model.covariates else {"systems": SYSTEMS}
    bound = Bound(model, model.simulate(params, until=ENDS, seed=1, **more))
    spread = {k: x * np.array([0.8, 1.0, 1.2]) for k, x in params.items()}
    return bound, likelihood.columns(bound.process.complete(NUMPY, spread))


@pytest.mark.parametrize("name", CASES)
def test_the_likelihood_is_that_of_every_system_apart(name):
    bound, p = bound_to(name)
    process, history = bound.process, bound.history
    assert len(alike.distinct(process, history).weight) < SYSTEMS / 3
    apart = effects.system_log_likelihood(process, p, history).sum(-1)
    for log in (history, history.condensed(process)):
        np.testing.assert_allclose(effects.log_likelihood(process, p, log), apart, rtol=1e-9)


def test_effects_drawn_by_rejection_follow_their_conditional_law():
    bound, p = bound_to("effects")
    events, p = bound.events, likelihood.take_draws(p, np.ones(1500, int))
    drawn = effects.draw_effects(bound.process, p, bound.history, np.random.default_rng(0))
    grid = np.linspace(-6, 6, 20_001)
    for system in (events.failures.argmax(), events.failures.argmin()):
        mean = (events.end[system] * np.exp(grid) / 150) ** 1.4
        cdf = np.cumsum(
            stats.norm.pdf(grid, 0, 0.8) * stats.poisson.pmf(events.failures[system], mean)
        )
        assert (
            stats.kstest(np.interp(drawn[:, system], grid, cdf / cdf[-1]), "uniform").pvalue > 1e-3
        )
    twins = np.flatnonzero((events.failures == 0) & (events.end == 20))[:2]
    assert abs(np.corrcoef(drawn[:, twins].T)[0, 1]) < 0.1


def test_the_filter_is_the_same_when_no_group_shares_a_state():
    events = bound_to("effects")[0].events
    bound = Bound(br.PowerLawNHPP(drift=True, system_effects=True), events)
    process, cells = bound.process, bound.history.cells
    p = bound.space.draw(5, np.random.default_rng(0))
    hazard, factor, _ = levels._inputs(process, p, cells)
    size = NUMPY.join(sizes(NUMPY, p, process.lasting(p)))
    shared = filtering.run(hazard, factor, size, cells.arrays, by_cell=True)
    # With a copy of the hazards for each cell, all groups differ from the first step on.
    apart = replace(cells, index=np.arange(cells.index.size).reshape(cells.index.shape))
    alone = filtering.run(hazard[:, cells.index.ravel()], factor, size, apart.arrays, by_cell=True)
    for ours, expected in zip(shared, alone, strict=True):
        np.testing.assert_allclose(ours, expected, rtol=1e-8, atol=1e-10)


@pytest.mark.parametrize("name", ["poisson", "kijima"])
def test_compiled_hazards_of_cells_are_those_of_numpy(name, monkeypatch):
    bound = Bound(CASES[name][0].replace(drift=True), bound_to(name)[0].events)
    p, cells = bound.space.draw(5, np.random.default_rng(0)), bound.history.cells
    assert sums.program(levels.exposures, bound.process, p, cells.pieces, False, cells.run)
    found = []
    for least in (0, np.inf):
        monkeypatch.setattr(levels, "_FUSED", least)
        found.append(levels._inputs(bound.process, p, cells)[0])
    np.testing.assert_allclose(*found, rtol=1e-10)

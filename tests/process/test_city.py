"""The shortcuts that a large fleet takes under drift give what the long way gives."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import bayesrel as br
from bayesrel.common.rows import ranked
from bayesrel.errors import collecting
from bayesrel.future import coming
from bayesrel.inference.bound import Bound
from bayesrel.inference.proposal import Proposal
from bayesrel.inference.target import Target
from bayesrel.inference.warp import Warped
from bayesrel.process import cells, cohorts, effects, paths, scatter
from bayesrel.results.result import main

SIZES = {"drift": 0.3, "burst": 0.2, "system_drift": 0.5, "system_memory": 0.3}
MODEL = br.PowerLawNHPP(system_effects=True, drift=True)


def pipes(systems, beta, failures):
    """Laid on any day of 40 years, and watched for the last 20."""
    rng, first = np.random.default_rng(1), pd.Timestamp("2000-01-01")
    laid = rng.integers(-7300, 7200, systems)
    start, end = np.maximum(-laid, 0) ** beta, (7300 - laid) ** beta
    risk = (end - start) * rng.lognormal(0, 1.1, systems)
    pipe = rng.choice(systems, failures, p=risk / risk.sum())
    day = laid[pipe] + np.ceil(rng.uniform(start[pipe], end[pipe]) ** (1 / beta))
    events = br.read_events(
        pd.DataFrame({"system": pipe, "date": first + pd.to_timedelta(day, "D")}),
        systems=pd.DataFrame(
            {
                "system": range(systems),
                "commissioned": first + pd.to_timedelta(laid, "D"),
                "site": rng.choice(["a", "b"], systems),
            }
        ),
        start=first,
        end=first + pd.Timedelta(7301, "D"),
        duplicates="keep",
    )
    scale = ((end - start).sum() * np.exp(1.1**2 / 2) / failures) ** (1 / beta)
    return events, {"scale": scale, "beta": beta, "spread": 1.1 / beta}


def test_rows_are_ranked_as_numpy_sorts_them():
    table = np.random.default_rng(0).integers(0, 3, (200, 4))
    _, *expected = np.unique(table, axis=0, return_index=True, return_inverse=True)
    np.testing.assert_equal(list(ranked(list(table.T))), expected)


@pytest.mark.parametrize("beta", [0.6, 2.2, 5.0])
def test_cohorts_change_the_likelihood_by_little_more_than_a_constant(beta, monkeypatch):
    (events, truth), rng = pipes(2500, beta, 700), np.random.default_rng(0)
    # Farther apart than a posterior's draws, and the last few with a hazard that is far too high.
    p = {k: x * rng.lognormal(0, 0.03, (32, 1)) for k, x in truth.items()}
    p |= {k: x * rng.lognormal(0, 0.3, (32, 1)) for k, x in SIZES.items()}
    p["scale"][-4:] *= np.exp(-10 / beta)
    p["drift"][-4:] = 4
    near = Bound(MODEL, events)
    monkeypatch.setattr(cohorts, "_LEAST", np.inf)
    exact = Bound(MODEL, events)
    assert near.history.cells.weight.size < 0.5 * exact.history.cells.weight.size
    ours, theirs = (effects.log_likelihood(x.process, p, x.history) for x in (near, exact))
    assert abs(ours - theirs).max() < 0.5
    assert (ours - theirs)[:-4].std() < 0.03


def test_the_centred_warp_is_the_same_posterior_and_straighter(monkeypatch):
    monkeypatch.setattr(cells, "_DEAR", 0)
    truth = {"scale": 100.0, "beta": 1.0, "spread": 1.3}
    events = br.PowerLawNHPP(system_effects=True).simulate(truth, systems=500, until=25, seed=1)
    bound, rng = Bound(MODEL, events), np.random.default_rng(0)
    plain = Target.of(bound.process, events, bound.history, "posterior")
    old = Warped.around(plain)
    new, maxima = old.centred()
    y = Proposal.at_modes(maxima).draw(8, rng)
    np.testing.assert_allclose(new.coordinates(new.columns(y)), y, atol=1e-6)
    steps = 1e-5 * np.eye(y.shape[1])
    slopes = (new.unwarped(y[:, None] + steps)[0] - new.unwarped(y[:, None] - steps)[0]) / 2e-5
    apart = new(y) - plain(new.unwarped(y)[0]) - np.linalg.slogdet(slopes)[1]
    assert np.ptp(apart) < 1e-6

    # The same weighted draws in both coordinates: the level no longer moves with the drift.
    proposal = Proposal.at_modes(maxima)
    y = proposal.draw(1500, rng)
    weight = special.softmax(new(y) - proposal.log_density(y))
    covariances = (
        np.cov(x[:, new._funnel].T, aweights=weight) for x in (y, old.coordinates(new.columns(y)))
    )
    now, before = (abs(c[0, 1]) / np.sqrt(c[0, 0] * c[1, 1]) for c in covariances)
    assert now < 0.25 < 0.5 < before


@pytest.mark.parametrize("more", [{}, {"covariates": ["site"]}, {"groups": "site"}])
def test_scattered_failures_are_those_of_the_walk(more):
    events, truth = pipes(60, 1.8, 40)
    seasons = {"season_cos": 0.9, "season_sin": 0.3}
    model, rng, draws = MODEL.replace(**more), np.random.default_rng(0), 400
    if "groups" in more:
        with collecting():
            known = main(model.fit(events, draws=10, chains=2, seed=1))
    else:
        own = {"coef_site_b": 0.5} if more else {}
        known = main(model.given(events, truth | SIZES | seasons | own))
    state = known.thinned(draws).logged(rng).resample(draws, rng).rewound(events.start)
    state = replace(state, weather=state.weather.from_the_start(rng))
    walked = [(x.path, x.age) for x in paths.run(state, rng, until=events.end)]

    def tallies(path, age):
        """By draw: failures by the system's age, by tenths of the first year and in pairs."""
        draw, system = np.divmod(path, 60)
        days = age - events.end[system] + 7301
        classes = [
            system % 3,
            age // 4000,
            days // 1500,
            np.where(days < 1800, days % 365 // 92, 4),
        ]
        out = [np.bincount(draw, x == k, draws) for x in classes for k in np.unique(x)[:3]]
        twice = (np.diff(path) == 0) & (np.diff(age) < 400)
        return np.array([*out, np.bincount(draw[1:], twice, draws)])

    path, age = map(np.concatenate, zip(*walked, strict=True))
    order = np.lexsort((age, path))
    theirs = tallies(path[order], age[order])
    path, age = scatter.failures(state, events.end, rng)
    assert ((events.start[path % 60] < age) & (age <= events.end[path % 60])).all()
    # Both meet the same sky in each draw, so the differences are paired.
    assert abs(stats.ttest_rel(tallies(path, age), theirs, axis=1).statistic).max() < 4


@pytest.mark.parametrize(("k", "kept"), [(1, 1), (3, 2)])
def test_coming_failures_by_thinning_are_those_of_the_walk(k, kept):
    events, truth = pipes(60, 1.8, 400)
    known = main(MODEL.given(events, truth | SIZES | {"season_cos": 1.5, "season_sin": 0.3}))
    rng = np.random.default_rng(0)
    state = known.thinned(400).logged(rng)

    def tallies(ages):
        """By draw: failures within some waits, and in each quarter of the first years."""
        days = ages.reshape(kept, *state.shape) - state.age
        classes = [days < wait for wait in (200, 1000, 3000, 9000)]
        classes += [(days < 1800) & (days % 365 // 92 == quarter) for quarter in range(4)]
        return np.sum(classes, -1).reshape(-1, state.draws)

    ours, theirs = (tallies(x(state, k, kept, rng)) for x in (scatter.coming, coming._walked))
    assert theirs[-4:].sum(1).max() > 3 * theirs[-4:].sum(1).min()
    assert abs(stats.ttest_rel(ours, theirs, axis=1).statistic).max() < 4


@pytest.mark.parametrize(
    ("model", "own", "k"),
    [
        (br.PowerLawNHPP(system_effects=True), {"beta": 1.5}, 2),
        (br.GeneralRenewal(system_effects=True), {"shape": 1.5, "q": 0.5}, 1),
        (br.GeneralRenewal(system_effects=True), {"shape": 1.5, "q": 0.5}, 2),
        (MODEL, {"beta": 1.5, **SIZES}, 1),
    ],
)
def test_the_next_failure_from_runs_of_draws_is_that_from_all_at_once(model, own, k, monkeypatch):
    truth = {"scale": 100.0, "spread": 0.6, **own}
    events = model.simulate(truth, systems=120, until=np.resize([10.0, 30.0], 120), seed=1)
    whole = model.given(events, truth).next_failure(k=k).remaining
    monkeypatch.setattr("bayesrel.inference.draws.MOST_HELD", 0)
    monkeypatch.setattr(coming, "_AT_A_TIME", 60_000)
    in_runs = model.given(events, truth).next_failure(k=k).remaining
    waits = [20, 60, 150]
    # Each side rests on 2,000 draws, so a difference has an sd of 0.016 at most.
    np.testing.assert_allclose(in_runs.cdf(waits), whole.cdf(waits), atol=0.05)
    assert not np.array_equal(in_runs.cdf(waits), whole.cdf(waits))

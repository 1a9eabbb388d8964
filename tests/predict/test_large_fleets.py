"""Fleets too large to hold every future of every system. The limits are lowered to reach them."""

import pickle
import tracemalloc

import numpy as np
import pytest
from scipy import stats

import bayesrel as br
from bayesrel.common import threads
from bayesrel.future import coming, counts, doubts, streaming
from bayesrel.future.repeated import Repeated
from bayesrel.future.tallies import Sampled, unstable
from bayesrel.inference import draws
from bayesrel.modes import conditions, race
from bayesrel.process.almanac import Almanac

SYSTEMS = 120
ENDS = np.resize([20.0, 35.0, 50.0], SYSTEMS)
POWER = {"scale": 40.0, "beta": 1.4}
EFFECTS = br.PowerLawNHPP(system_effects=True)
EVENTS = EFFECTS.simulate(POWER | {"spread": 0.6}, systems=SYSTEMS, until=ENDS, seed=1)
DRIFT = {"drift": 0.4, "burst": 0.2, "system_drift": 0.5, "system_memory": 0.2, "spread": 0.4}
KNOWN = {
    "effects": EFFECTS.given(EVENTS, POWER | {"spread": 0.6}),
    "drift": EFFECTS.replace(drift=True).given(EVENTS, POWER | DRIFT),
    "kijima": br.GeneralRenewal().given(EVENTS, {"scale": 20, "shape": 2, "q": 0.5, "q_pm": 0.2}),
}


@pytest.fixture
def small(monkeypatch):
    monkeypatch.setattr(counts, "_LEAST_STREAMED", 2)
    monkeypatch.setattr(counts, "_MOST_HELD", 10_000)
    monkeypatch.setattr(draws, "MOST_HELD", 10_000)
    monkeypatch.setattr(streaming, "BLOCK", 30_000)
    monkeypatch.setattr(streaming, "_TABLE", 1)


@pytest.mark.parametrize("name", KNOWN)
def test_streamed_futures_agree_with_held_ones(name, small):
    ahead = counts.forecast(KNOWN[name]._known, 10, cost_failure=3, hold=True, draws=2000)
    ours = KNOWN[name].forecast(10, cost_failure=3, draws=2000, seed=1)
    assert isinstance(ours._law, streaming.Streamed)
    for a, b in ((ours, ahead), (ours.cost, ahead.cost), (ours.total, ahead.total)):
        z = (a.mean() - b.mean()) / np.hypot(a.mc_error(), b.mc_error())
        assert abs(z).max() < 5
        assert 0.6 < np.median(a.mc_error() / b.mc_error()) < 1.6
    assert abs(ours.no_failure() - ahead.no_failure()).max() < 0.03
    assert stats.ks_2samp(ours.total.draws(), ahead.total.draws()).pvalue > 1e-3


def test_streamed_poisson_modes_add_up_exactly(small):
    rates = {"seal": {"scale": 10}, "bearing": {"scale": 40}}
    model = br.Model(modes="cause")
    known = model.given(model.simulate(rates, systems=SYSTEMS, until=5, seed=1), rates)
    usage = np.linspace(0.1, 4, SYSTEMS)
    ours, mean = known.forecast(40, usage=usage, cost_failure={"seal": 1, "bearing": 10}), 5 * usage
    assert isinstance(ours._law, streaming.Streamed)
    # The table ends at 15, so the last of these come from a repeat.
    at = np.array([0, 3, 15, 16, 30])
    np.testing.assert_allclose(ours.cdf(at), stats.poisson.cdf(at[:, None], mean), atol=1e-9)
    np.testing.assert_array_equal(ours.quantile(0.9), stats.poisson.ppf(0.9, mean))
    np.testing.assert_allclose(ours.no_failure(), np.exp(-mean))
    np.testing.assert_allclose(ours.cost.mean(), 14 * usage)
    assert ours.total.cdf(1230) == pytest.approx(stats.poisson.cdf(1230, mean.sum()))
    for each in (ours, ours.cost):
        np.testing.assert_array_equal(each.draws().sum("system"), each.total.draws())


@pytest.mark.filterwarnings("ignore::bayesrel.errors.PredictionWarning")
def test_streamed_modes_move_together_as_held_ones_do(small, monkeypatch):
    params = {"scale": 2.0, "beta": 1.0, "drift": 0.6, "burst": 0.3}
    params = dict.fromkeys("ab", params | {"system_drift": 0.05, "system_memory": 0.2})
    model = br.PowerLawNHPP(modes="cause", drift=True)
    known = model.given(model.simulate(params, systems=30, until=10, seed=1), params)
    monkeypatch.setattr(conditions, "likeness", lambda *_: np.ones(1))
    monkeypatch.setattr(streaming, "_TABLE", 30 * 80)
    ours = known.forecast(30, draws=4000)
    monkeypatch.setattr(counts, "_MOST_HELD", np.inf)
    ahead = known.forecast(30, draws=4000, seed=1)
    assert isinstance(ours._law, streaming.Streamed) and isinstance(ahead._law, Sampled)
    at = np.arange(0, 80, 5)
    assert abs(ours.cdf(at) - ahead.cdf(at)).mean("system").max() < 0.025
    assert stats.ks_2samp(ours.total.draws(), ahead.total.draws()).pvalue > 1e-3
    own = (ours.draws().values <= 25).mean(0)
    np.testing.assert_allclose(ours.cdf(25), own)


@pytest.mark.parametrize("name", KNOWN)
def test_the_sums_are_exactly_those_of_the_futures(name, small):
    # Many systems then pass the end of the table, and are answered by a repeat.
    ours = KNOWN[name].forecast(200, cost_failure=3, draws=333)
    law = ours._law
    whole = law.futures.kept("failures", np.arange(SYSTEMS))
    q, x = (np.tile(np.c_[each], SYSTEMS) for each in ([0, 0.03, 0.5, 0.97], [-1, 0, 3.5, 15, 22]))
    assert (whole.quantile(q) >= law.table.shape[1]).any()
    np.testing.assert_array_equal(law.quantile(q), whole.quantile(q))
    np.testing.assert_array_equal(ours.cost.median(), 3 * ours.median())
    np.testing.assert_allclose(law.cdf(x), whole.cdf(x), atol=1e-11)
    np.testing.assert_allclose(ours._law.means().mean(0), whole.means().mean(0))
    np.testing.assert_array_equal(ours.draws().sum("system"), ours.total.draws())


def test_a_mean_that_rests_on_a_few_futures_is_still_flagged(small):
    wild = EFFECTS.given(EVENTS, POWER | {"spread": 1.8}).forecast(3, new=60, draws=1000)
    expected = unstable(wild._law.futures.kept("failures", np.arange(60)))
    assert 0 < expected.sum() < 60
    np.testing.assert_array_equal(unstable(wild._law), expected)


def test_identical_poisson_systems_have_the_closed_form(small):
    ours = br.PowerLawNHPP().given(EVENTS, POWER).forecast(10, cost_failure=2, pm=None)
    mean = ((ENDS + 10) / 40) ** 1.4 - (ENDS / 40) ** 1.4
    assert isinstance(ours._law, Repeated)
    np.testing.assert_allclose(ours.cost.mean(), 2 * mean)
    np.testing.assert_allclose(ours.no_failure(), np.exp(-mean))
    np.testing.assert_array_equal(ours.quantile(0.9), stats.poisson.ppf(0.9, mean))
    np.testing.assert_allclose(ours.total.cdf(45), stats.poisson.cdf(45, mean.sum()))
    np.testing.assert_allclose(ours.total.no_failure(), np.exp(-mean.sum()))
    assert not ours.mc_error().any()
    futures = ours.draws()
    np.testing.assert_array_equal(futures.sum("system"), ours.total.draws())
    assert abs((futures.mean("draw") - mean) / np.sqrt(mean / len(futures))).max() < 5
    assert abs(np.corrcoef(futures[:, 0], futures[:, 3])[0, 1]) < 0.07


def test_models_are_mixed_by_their_weights(small):
    parts = [(0.7, KNOWN["effects"]._known), (0.3, KNOWN["kijima"]._known)]
    ours = counts.forecast(draws.Blend(parts), 10, pm=4, cost_failure=3, cost_planned=1, draws=1500)
    held = counts.forecast(draws.Blend(parts), 10, pm=4, cost_failure=3, cost_planned=1, hold=True)
    assert abs(ours.cost.total.mean() - held.cost.total.mean()) < 4 * ours.cost.total.mc_error()
    np.testing.assert_array_equal(ours.cost.median(), 3 * ours.median() + 2)


def test_futures_are_the_same_on_any_number_of_cores_and_after_pickling(small, monkeypatch):
    found = []
    for cores in (1, 3):
        monkeypatch.setattr(threads, "cores", lambda cores=cores: cores)
        found.append(KNOWN["drift"].forecast(10, draws=1000))
    assert found[0].ranking().equals(found[1].ranking())
    assert pickle.loads(pickle.dumps(found[0])).draws().equals(found[1].draws())


def test_an_explosion_is_judged_over_all_the_futures(small, monkeypatch):
    monkeypatch.setattr(streaming, "BLOCK", 3000)
    known = br.Model(trend="log_linear", system_effects=True)
    known = known.given(EVENTS, {"rate": 0.02, "growth": 0.01, "spread": 0.3})
    with pytest.warns(br.errors.PredictionWarning, match=r"explodes in \d+ of 4,000"):
        known.forecast(600, new=120, draws=4000)
    with pytest.raises(br.ModelError, match="on course for"):
        known.forecast(1500, new=120, draws=4000)


def test_effects_are_drawn_when_read_and_saved_whole(small, tmp_path):
    fit = EFFECTS.fit(EVENTS, draws=500, chains=2, seed=1)
    posterior = fit.idata["posterior"]
    assert fit._known.defers
    one = posterior["effect"][1, 37:60, 5].values
    assert posterior["effect"][0, 3, 5].shape == ()
    np.testing.assert_array_equal(one, posterior["effect"].values[1, 37:60, 5])
    np.testing.assert_allclose(
        posterior["standard_effect"] * posterior["spread"], posterior["effect"]
    )
    assert np.corrcoef(posterior["effect"].mean(["chain", "draw"]), EVENTS.failures)[0, 1] > 0.7
    fit.save(tmp_path / "fit.nc")
    again = br.load(tmp_path / "fit.nc")
    assert again.idata["posterior"]["effect"].equals(posterior["effect"])
    np.testing.assert_allclose(again._known.full["effect"], fit._known.full["effect"], atol=1e-9)


@pytest.mark.parametrize("name", ["effects", "drift"])
def test_like_systems_share_a_next_failure_but_not_its_draws(name, monkeypatch):
    known = KNOWN[name]
    ours = known.next_failure().remaining
    # Under drift it matters when failures came, so only those without any are sure to be alike.
    most = np.count_nonzero(EVENTS.failures) + 3 if name == "drift" else SYSTEMS / 3 - 1
    assert len(np.unique(ours.median())) <= most
    monkeypatch.setattr("bayesrel.process.alike.same_future", lambda _: None)
    apart = known.next_failure(seed=1).remaining
    assert abs(apart.cdf(ours.median()) - 0.5).max() < 0.05
    assert abs(ours.cdf(apart.median()) - 0.5).max() < 0.05
    a, b = np.flatnonzero((EVENTS.failures == 0) & (EVENTS.end == 20))[:2]
    assert (
        abs(stats.spearmanr(*ours._take(np.array([a, b])).draws(seed=0).values.T).statistic) < 0.06
    )


@pytest.mark.filterwarnings("ignore::bayesrel.errors.PredictionWarning")
def test_a_race_of_modes_taken_in_runs_has_the_closed_form(small, monkeypatch):
    # With effects of almost nothing, the second of all failures comes after a gamma wait.
    rates = {"seal": {"scale": 10, "spread": 1e-4}, "bearing": {"scale": 40, "spread": 1e-4}}
    model = br.Model(modes="cause", system_effects=True)
    known = model.given(model.simulate(rates, systems=SYSTEMS, until=5, seed=1), rates)
    in_runs, runs = coming._in_runs, []
    monkeypatch.setattr(coming, "_in_runs", lambda *x: runs.append(in_runs(*x)) or runs[-1])
    monkeypatch.setattr(coming, "_AT_A_TIME", 20_000)
    monkeypatch.setattr(race, "_AT_A_TIME", 20_000)
    ours = known.next_failure(2, seed=1)
    assert len(runs) == 2 and min(map(len, runs)) > 1
    at = np.array([2.0, 8.0, 16.0, 40.0])
    found = ours.remaining.cdf(at).mean("system")
    np.testing.assert_allclose(found, stats.gamma.cdf(at, 2, scale=8), atol=0.004)
    assert ours.mode_probability().sel(mode="seal").mean() == pytest.approx(0.8, abs=0.003)


def test_a_fleets_hazard_under_drift_is_that_of_its_paths():
    state = KNOWN["drift"]._known.thinned(20).state(None, np.random.default_rng(0))
    hazard = state.failure()
    for wait in (0.0, 7.0, np.resize([3.0, 0.0, 40.0, np.inf], SYSTEMS)):
        expected = hazard.cumulative(np.broadcast_to(wait, state.shape))
        np.testing.assert_allclose(hazard.cumulative(wait), expected, rtol=1e-10)


def test_memory_is_less_than_one_number_for_each_future_of_each_system(small):
    KNOWN["effects"].forecast(10, draws=500)
    tracemalloc.start()
    KNOWN["effects"].forecast(1, draws=30_000).ranking()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * 30_000 * SYSTEMS


@pytest.mark.parametrize("name", ["effects", "kijima"])
def test_failures_by_step_are_the_same_when_systems_are_taken_in_runs(name, monkeypatch):
    known, almanac = KNOWN[name]._known, Almanac.of(EVENTS)
    whole = doubts.by_step(known, almanac)
    monkeypatch.setattr(doubts, "_AT_ONCE", 50)
    np.testing.assert_allclose(doubts.by_step(known, almanac), whole)
    assert whole[0].sum() == EVENTS.n_failures

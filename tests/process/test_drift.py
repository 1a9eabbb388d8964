"""Drift: its likelihood against brute force, and its future against a direct simulation."""

import math

import numpy as np
import pandas as pd
import pytensor
import pytest
from scipy import special, stats

import bayesrel as br
from bayesrel.inference import foresight
from bayesrel.process import chance, effects, levels, wandering
from bayesrel.process.almanac import Almanac
from bayesrel.process.seasons import found_harmonics
from bayesrel.results.result import main
from tests.examples import EXAMPLES, log, small
from tests.inference.test_pymc import PYTHON, assert_matches

SIZES = {"drift": 0.8, "burst": 0.4, "system_drift": 0.5, "system_memory": 0.2}
NONE = {"drift": 0, "burst": 0, "system_drift": 0, "system_memory": 1}
KEPT = math.exp(-1 / 160)


def wander(rng, size, kept, shape, scale=1.0):
    """An autoregression along the last axis, with a steady variance; `scale` is on its moves'."""
    x = rng.standard_normal(shape) * np.sqrt(scale)
    x[..., 0] = kept * rng.standard_normal(shape[:-1]) + math.sqrt(1 - kept**2) * x[..., 0]
    for j in range(1, shape[-1]):
        x[..., j] = kept * x[..., j - 1] + math.sqrt(1 - kept**2) * x[..., j]
    return size * x


def multipliers(rng, draws, systems, steps, spread=0.0):
    """ln of the multipliers under SIZES, from the definition: (draws, systems, steps)."""
    scale = np.where(rng.random((draws, 1, steps)) < 0.1, 7, 1 / 3)
    burst = rng.normal(-0.08 * scale, 0.4 * np.sqrt(scale))
    fleet = wander(rng, 0.8, KEPT, scale.shape, scale) + burst
    if systems == 1:
        return fleet
    own = wander(rng, 0.5, math.exp(-1 / 8), (draws, systems, steps)) - 0.125
    return fleet + own + rng.normal(0, spread, (draws, systems, 1))


def dated(days, systems=5, end="2020-01-01", seed=0):
    """Failures so many days after the start of 2012, dealt out at random."""
    names = np.random.default_rng(seed).integers(systems, size=len(days))
    dates = pd.Timestamp("2012-01-01") + pd.to_timedelta(np.round(days * 24), "h")
    frame = pd.DataFrame({"system": names, "time": dates}).drop_duplicates()
    return br.read_events(frame, commissioned="2012-01-01", end=end, time_unit="days")


def seasonal(amplitude, end="2020-01-01", seed=0, growth=0.0):
    """A Poisson log with 0.2 failures a day, whose rate peaks on 15 January."""
    rng, length = np.random.default_rng(seed), (pd.Timestamp(end) - pd.Timestamp("2012")).days
    days = rng.uniform(1, length - 1, rng.poisson(0.8 * length))
    season = np.exp(amplitude * np.cos(2 * np.pi * (days - 14) / 365.25)) / special.i0(amplitude)
    rate = season * (1 + growth * days / length)
    return dated(days[rng.random(days.size) < rate / 4], end=end)


def test_a_path_moves_by_the_normal_quantile_of_its_own_number():
    seeds, block = chance.seeds(np.random.default_rng(0), (3, 30_000)), np.array([1, 7, 90])
    passing, moves = np.full(seeds.shape, 2.0), np.array([[0, 1], [0.5, 3], [1, 0]])
    z = special.ndtri(chance.uniform(seeds, 0, block[:, None]))
    expected = 2 * moves[:, :1] + moves[:, 1:] * z
    assert abs(wandering.moved(passing, seeds, block, moves) - expected).max() < 3e-9
    ends = [2.0**-53, 12345 * 2.0**-53, 0.5 - 2.0**-53, 0.5 + 2.0**-53, 1 - 2.0**-53]
    found = [wandering._normal(u, wandering._CUBICS) for u in ends]
    assert abs(found - special.ndtri(ends)).max() < 1e-9


# The filter is an approximation. docs/drift.md states its errors.
@pytest.mark.parametrize(("systems", "spread", "error"), [(1, 0, 0.05), (3, 0, 0.25), (3, 0.6, 1)])
def test_the_likelihood_is_the_mean_over_all_courses_of_the_conditions(systems, spread, error):
    plain, params = br.PowerLawNHPP(), {"scale": 11.0, "beta": 1.5}
    events = plain.simulate(params, systems=systems, until=40, seed=3)
    failed, counts = events.kind == 1, np.zeros((systems, 40))
    np.add.at(counts, (events.system_index[failed], events.time[failed].astype(int)), 1)
    expected = np.diff((np.arange(41) / 11) ** 1.5)
    x = multipliers(np.random.default_rng(0), 60_000, systems, 40, 1.5 * spread)
    gain = special.logsumexp((counts * x - expected * np.expm1(x)).sum((1, 2))) - np.log(len(x))
    model = plain.replace(drift=True, system_effects=bool(spread))
    sizes = SIZES if systems > 1 else {"drift": 0.8, "burst": 0.4}
    found = model.log_likelihood(events, params | sizes | ({"spread": spread} if spread else {}))
    assert abs(gain) > 3 * error
    assert found - plain.log_likelihood(events, params) == pytest.approx(gain, abs=error)


@pytest.mark.parametrize("name", [name for name in EXAMPLES if name != "effects"])
def test_drift_of_size_zero_changes_nothing(name):
    model, params, events = small(name)
    found = model.replace(drift=True).log_likelihood(events, params | NONE)
    assert found == pytest.approx(model.log_likelihood(events, params), abs=1e-7)


def test_the_log_until_a_moment_has_the_likelihood_of_its_own_steps():
    events = br.Events([0.5, 1.2, 1.4, 1.6, 1.9, 2.5, 17, 33], end=40)
    known = main(br.Model(drift=True).given(events, {"scale": 3, "drift": 0.8, "burst": 0.4}))
    early = foresight.until(known.history, known.history.almanac, -37)
    x = multipliers(np.random.default_rng(0), 200_000, 1, 3)[:, 0] - math.log(3)
    expected = special.logsumexp(x @ [1, 4, 1] - np.exp(x).sum(1)) - math.log(len(x))
    assert abs(expected - (-6 * math.log(3) - 1)) > 1
    assert effects.log_likelihood(known.process, known.p, early) == pytest.approx(
        expected, abs=0.05
    )


def test_the_course_of_the_level_is_that_given_the_whole_log():
    # A steady rate that trebles at once: the level should jump there, not climb all along.
    counts = np.repeat([20, 60], 20)
    ages = np.concatenate([j + (np.arange(n) + 0.5) / n for j, n in enumerate(counts)])
    model, params = br.Model(drift=True), {"scale": 1 / 30, "drift": 1.2, "burst": 0}
    known = main(model.given(br.Events(ages, end=40), params))
    many = {name: np.repeat(x, 4000, 0) for name, x in known.p.items()}
    found = levels.course(known.process, many, known.history.cells, np.random.default_rng(0))
    # The same by forward and backward sums over a grid of levels.
    x, move = np.linspace(-3, 3, 601), 1.44 * (1 - KEPT**2)
    step = sum(
        share * stats.norm.pdf(x, KEPT * x[:, None], math.sqrt(scale * move)) / 100
        for share, scale in [(0.9, 1 / 3), (0.1, 7)]
    )
    seen = stats.poisson.pmf(counts[:, None], 30 * np.exp(x))
    ahead, behind = [stats.norm.pdf(x, 0, 1.2) @ step * seen[0]], [np.ones(x.size)]
    for j in range(1, 40):
        ahead.append(ahead[-1] @ step * seen[j])
        behind.insert(0, step @ (behind[0] * seen[-j]))
    exact = np.array(ahead) * behind
    exact = exact @ x / exact.sum(1)
    assert exact[20] - exact[19] > 0.7
    assert found.mean(0) == pytest.approx(exact, abs=0.1)


def test_lasting_levels_are_system_effects():
    model, params = br.PowerLawNHPP(system_effects=True), {"scale": 3, "beta": 1.4, "spread": 0.3}
    events = model.simulate(params, systems=30, until=20, seed=1)
    found = model.replace(drift=True).log_likelihood(events, params | NONE)
    alike = model.log_likelihood(events, params | {"spread": 0})
    assert model.log_likelihood(events, params) - alike > 3
    assert found == pytest.approx(model.log_likelihood(events, params), abs=1)


@pytest.fixture
def interpreted():
    """The filter's inner graph would otherwise be compiled."""
    with pytensor.config.change_flags(mode=PYTHON):
        yield


@pytest.mark.parametrize("name", ["tirp", "brown_proschan"])
def test_values_and_gradients(name, interpreted):
    model, params, events = small(name)
    assert_matches(model.replace(drift=True), events, params | SIZES)


def test_values_and_gradients_with_seasons_and_effects(interpreted):
    model = br.PowerLawNHPP(drift=True, system_effects=True)
    params = {"scale": 30, "beta": 1.1, "spread": 0.3, "season_cos": 0.5, "season_sin": -0.2}
    assert_matches(model, seasonal(0.7, "2016-01-01"), params | SIZES)


def test_wild_parameters_give_no_false_maximum():
    events = br.datasets.load("valve_seats")
    model, sizes = br.PowerLawNHPP(drift=True), dict.fromkeys(SIZES, 4.0)
    for beta in (30.0, 3e4):
        for scale in (1.0, 700.0, 1e6):
            assert model.log_likelihood(events, {"scale": scale, "beta": beta, **sizes}) < -345


def test_the_unit_of_time_and_the_names_of_systems_play_no_part():
    model, params, events = small("power_law")
    model, frame = model.replace(drift=True), events.to_frame()
    frame = frame.assign(
        time=frame["time"] * 24, system=frame["system"].str[::-1].str.translate({49: "9"})
    )
    hours = model.log_likelihood(br.Events.from_frame(frame), params | SIZES | {"scale": 72})
    shift = events.n_failures * math.log(24)
    assert hours + shift == pytest.approx(model.log_likelihood(events, params | SIZES), abs=1e-8)


def test_systems_meet_on_the_calendar_or_else_at_their_ends():
    rows = [("old", "2020-07-01", "2019-01-01"), ("new", "2020-07-01", "2020-01-01")]
    frame = pd.DataFrame(rows, columns=["system", "time", "commissioned"])
    events = br.read_events(frame, commissioned="commissioned", end="2021-01-01", event=False)
    failed = events.kind == 1
    for each in (events, br.Events.from_frame(events.to_frame()[["system", "time", "event"]])):
        first, second = Almanac.of(each).when(each.system_index[failed], each.time[failed])
        assert first == pytest.approx(second)


def test_the_last_failures_of_a_life_test_are_no_burst():
    events = br.Model().simulate({"scale": 1}, systems=60, failures=2, seed=1)
    model, sizes = br.Model(drift=True), NONE | {"scale": 1}
    assert model.log_likelihood(events, sizes | {"burst": 1}) < model.log_likelihood(events, sizes)


def test_ages_on_a_coarse_grid_are_no_burst():
    rows = [(s, month, "failure") for s in range(30) for month in range(1, 25)]
    events = log(*rows, *((s, 24, "end") for s in range(30)))
    model, sizes = br.Model(drift=True, rounding="ties"), NONE | {"scale": 1}
    assert model.log_likelihood(events, sizes | {"burst": 0.3}) < model.log_likelihood(
        events, sizes
    )


def test_simulated_logs_have_the_counts_of_the_definition():
    model, rng = br.Model(drift=True, system_effects=True), np.random.default_rng(0)
    params = SIZES | {"scale": 4, "spread": 0.3}
    ours = [model.simulate(params, systems=2, until=40, seed=rng).failures for _ in range(200)]
    direct = rng.poisson(np.exp(multipliers(rng, 20_000, 2, 40, 0.3)).sum(2) / 4)
    ours, direct = np.log1p(ours), np.log1p(direct)
    assert ours.mean() == pytest.approx(direct.mean(), abs=3 * direct.std() / math.sqrt(200))
    assert np.cov(ours.T) == pytest.approx(np.cov(direct.T), rel=0.25)


@pytest.fixture(scope="module")
def lone():
    """One system whose rate doubled, with the weights of direct simulations given its log."""
    ages = np.r_[np.arange(2.5, 25, 4.1), np.arange(25.3, 40, 1.3)]
    x = multipliers(np.random.default_rng(0), 100_000, 1, 60)[:, 0]
    counts = np.bincount(ages.astype(int), minlength=40)
    weight = special.softmax((counts * x[:, :40] - np.exp(x[:, :40]) / 3).sum(1))
    return br.Events(ages, end=40), weight, np.exp(x[:, 40:]) / 3


@pytest.mark.parametrize(
    "model", [br.Model(drift=True), br.WeibullRP(drift=True, fixed={"shape": 1})]
)
def test_the_future_is_that_of_the_definition(model, lone):
    events, weight, rate = lone
    given = model.given(events, {"scale": 3, "drift": 0.8, "burst": 0.4})
    total, mean = given.forecast(20).total, weight @ rate.sum(1)
    assert total.mean() == pytest.approx(mean, rel=0.03)
    assert total.draws().var() == pytest.approx(mean + weight @ (rate.sum(1) - mean) ** 2, rel=0.1)
    quiet = weight @ np.exp(-rate[:, :2].sum(1) - rate[:, 2] / 2)
    assert given.forecast(2.5).total.no_failure() == pytest.approx(quiet, abs=0.012)
    assert given.next_failure().remaining.cdf(2.5).item() == pytest.approx(1 - quiet, abs=0.012)
    wait = br.plan.service_age(given, risk=1 - quiet).table["remaining"].item()
    assert wait == pytest.approx(2.5, rel=0.04)


def test_long_run_plans_take_conditions_as_they_are(lone):
    given = br.PowerLawNHPP(drift=True).given(
        lone[0], {"scale": 20, "beta": 2, "drift": 1, "burst": 0}
    )
    plain = br.PowerLawNHPP().given(lone[0], {"scale": 20, "beta": 2})
    mean = (given.forecast(0.1).total.mean() / plain.forecast(0.1).total.mean()).item()
    now = br.diagnostics.findings(given).table.loc["intensity", "estimate"] / (2 * 40 / 20**2)
    plan = br.plan.replacement(given, cost_planned=1, cost_failure=1)
    assert now > 2
    assert plan.interval == pytest.approx(20 / math.sqrt(mean), rel=0.04)
    assert given.life()["estimate"].iloc[0] == pytest.approx(20 / math.sqrt(now), rel=0.02)


def test_old_evidence_fades():
    early = [("was bad", age + 0.1, "failure") for age in range(0, 30, 2)]
    late = [("is bad", age + 0.2, "failure") for age in range(70, 100, 2)]
    rest = [(s, 7.7 + 9 * s, "failure") for s in range(10)]
    events = log(
        *early, *late, *rest, *((s, 100, "end") for s in ["was bad", "is bad", *range(10)])
    )
    fit = br.Model(drift=True, system_effects=True).fit(events, seed=1)
    mean = fit.forecast(5).mean()
    assert mean.sel(system="is bad") > 3 * mean.sel(system="was bad")
    said = " ".join(br.diagnostics.findings(fit).sentences)
    assert "spells" in said and "Conditions are" in said and "Ageing aside" not in said
    both = fit.forecast(5, added=2).mean()
    assert both.sel(system="0") < both.sel(system="new1") < both.sel(system="is bad")


def test_seasons_are_seldom_found_where_there_are_none():
    found = [found_harmonics(seasonal(0, seed=seed, growth=2 * (seed % 2))) for seed in range(40)]
    assert np.count_nonzero(found) <= 2


@pytest.mark.parametrize(("end", "side"), [("2019-12-15", 1), ("2019-06-15", -1)])
def test_seasons_are_found_and_forecast(end, side, tmp_path):
    # The 60 days lie around the peak or the trough, where the cosine averages 0.956.
    expected = math.exp(side * 0.7 * 0.956) / special.i0(0.7) * 60 / 365
    fit = br.Model(drift=True).fit(seasonal(0.7, end), seed=1)
    year = fit.forecast(365).total.mean()
    assert fit.forecast(60).total.mean() / year == pytest.approx(expected, rel=0.2)
    assert year == pytest.approx(73, rel=0.2)
    assert any("in January as in July" in text for text in br.diagnostics.findings(fit).sentences)
    fit.save(tmp_path / "fit.nc")
    assert br.load(tmp_path / "fit.nc").forecast(60).summary().equals(fit.forecast(60).summary())


def test_findings_keep_conditions_apart_from_ageing():
    # Systems of every age, whose rate trebles in the last year.
    rng, rows = np.random.default_rng(0), []
    for s, end in enumerate(np.linspace(2, 20, 30)):
        ages = np.r_[rng.uniform(0, end, rng.poisson(2 * end)), end - rng.random(rng.poisson(4))]
        rows += [(s, age, "failure") for age in ages] + [(s, end, "end")]
    fit = br.PowerLawNHPP(drift=True).fit(log(*rows), seed=1)
    table = (found := br.diagnostics.findings(fit)).table
    assert "Ageing aside, conditions are now worse" in " ".join(found.sentences)
    assert table.loc["trend_ratio", "lower"] < 1 < table.loc["trend_ratio", "upper"]
    assert 1 < table.loc["conditions", "lower"] < 3 / 1.18 < table.loc["conditions", "upper"]
    level = br.plots.conditions(fit).lines[1].get_ydata()
    assert level[-1] > 1.8 * np.median(level)
    residuals = br.diagnostics.residuals(fit)
    assert (residuals.tests["p_value"] > 0.01).all()
    assert residuals.table["residual"].sum() == pytest.approx(fit.events.n_failures, rel=0.05)
    rate = br.plots.intensity(fit, systems="29").lines[0].get_ydata()
    assert rate[-1] > 1.8 * np.median(rate)


def test_unwatched_time_is_no_exposure():
    rows = [(0, "start"), (3, "failure"), (5, "end"), (8, "start"), (9, "failure"), (12, "end")]
    events = log(*(("A", *row) for row in rows))
    expected = math.log(2 * 3 / 16) + math.log(2 * 9 / 16) - (25 + 144 - 64) / 16
    params = {"scale": 4, "beta": 2}
    model = br.PowerLawNHPP(rounding="ties")
    assert model.log_likelihood(events, params) == pytest.approx(expected)
    calm = params | {"drift": 0, "burst": 0}
    assert model.replace(drift=True).log_likelihood(events, calm) == pytest.approx(expected)
    with pytest.raises(br.DataError, match="System A was watched in several windows"):
        br.WeibullRP().fit_ml(events)


def test_what_makes_no_sense_is_refused():
    model, events = br.Model(drift=True), br.datasets.load("system_growth")
    with pytest.raises(br.ModelError, match="give until"):
        model.simulate({"scale": 1, "drift": 1, "burst": 1}, failures=3)
    with pytest.raises(br.ModelError, match="True or False"):
        br.Model(drift=0.5)
    with pytest.raises(br.ModelError, match="unseen renewals"):
        br.KoziolGreen("brown_proschan", drift=True)
    with pytest.raises(br.ModelError, match="drift=True"):
        br.plots.conditions(br.Model().fit_ml(events))

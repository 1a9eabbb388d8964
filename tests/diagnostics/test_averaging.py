"""Averages of models, and back-tests."""

import pickle

import numpy as np
import pytest
from scipy import special, stats

import bayesrel as br
from tests.examples import log

pytestmark = pytest.mark.filterwarnings("ignore:The forecast reaches")


@pytest.fixture(scope="module")
def mixed():
    events = br.GeneralRenewal().simulate(
        {"scale": 4, "shape": 1.6, "q": 0.6}, systems=3, until=14, seed=2
    )
    models = {"trend": br.PowerLawNHPP(), "renewal": br.WeibullRP()}
    return br.average({name: model.fit(events, seed=1) for name, model in models.items()})


def test_the_score_is_the_density_of_the_later_log_given_the_earlier():
    events = br.Events(np.linspace(1.3, 39, 24) ** 1.5 / 40**0.5, end=40)
    priors = {"sharp": (200, 400), "wide": (2, 2)}
    models = {
        name: br.Model(priors={"scale": br.Prior("InverseGamma", alpha=a, beta=b)})
        for name, (a, b) in priors.items()
    }
    table = br.average({name: x.fit(events, seed=1) for name, x in models.items()}).summary()

    def evidence(a, b, age):
        n = events.until(age).n_failures
        return special.gammaln(a + n) - (a + n) * np.log(b + age)

    # The first stretch begins with the step after a third of the failures, at age 9.
    for name, prior in priors.items():
        expected = evidence(*prior, 40) - evidence(*prior, 9)
        assert table.loc[name, "elpd"] == pytest.approx(expected, abs=0.05)


def test_one_new_system_serves_models_with_other_covariates():
    loaded, design = br.Model(covariates=["load"]), {"until": 30, "seed": 1}
    events = loaded.simulate({"scale": 4, "coef_load": 0}, covariates={"load": [0, 1]}, **design)
    models = {"plain": br.Model(), "loaded": loaded}
    both = br.average({name: x.fit(events, draws=200, seed=1) for name, x in models.items()})
    assert min(both.weights.values()) > 0.05
    new = {"plain": 1, "loaded": {"load": 1}}
    risks = {x: both.fits[x].next_failure(new=new[x]).cdf(2).item() for x in new}
    expected = sum(both.weights[x] * risks[x] for x in new)
    assumed = both.assuming({"load": 1})
    for fit in (both, pickle.loads(pickle.dumps(both))):
        assert fit.next_failure(new={"load": 1}).cdf(2).item() == pytest.approx(expected)
    assert assumed.next_failure(new=1).cdf(2).item() == pytest.approx(expected)
    assert assumed.fits["plain"].next_failure(new=1).cdf(2).item() == risks["plain"]
    assert both.life(1).equals(assumed.life())
    with pytest.raises(br.ModelError, match="needs its load"):
        both.life()
    with pytest.raises(br.ModelError, match="no covariate or stress 'lead'"):
        both.life({"load": 1, "lead": 1})


def test_an_average_predicts_as_the_mixture_of_its_fits(mixed):
    weights = mixed.weights
    assert min(weights.values()) > 0.05
    assert sum(weights.values()) == pytest.approx(1)

    def mixture(answer):
        return sum(weights[name] * np.asarray(answer(fit)) for name, fit in mixed.fits.items())

    for answer, tolerance in [
        (lambda fit: fit.next_failure().remaining.cdf([1, 3]), 1e-9),
        (lambda fit: fit.next_failure(2).remaining.cdf(4), 0.01),
        (lambda fit: fit.forecast(8).total.cdf([6, 9, 14]), 0.015),
        (lambda fit: fit.forecast(2).no_failure(), 0.01),
    ]:
        assert np.asarray(answer(mixed)) == pytest.approx(mixture(answer), abs=tolerance)
    median = mixed.next_failure().median()
    assert mixture(lambda fit: fit.next_failure().cdf(median)) == pytest.approx(0.5)
    stock = br.plan.spares(mixed, 8, service_level=0.9).stock
    assert mixture(lambda fit: fit.forecast(8).total.cdf(stock)) > 0.89
    assert mixture(lambda fit: fit.forecast(8).total.cdf(stock - 1)) < 0.91


def test_an_average_saves_and_loads(mixed, tmp_path):
    mixed.save(tmp_path / "average.nc")
    again = br.load(tmp_path / "average.nc")
    assert (again.weights, str(again)) == (mixed.weights, str(mixed))
    assert again.forecast(5).summary().equals(mixed.forecast(5).summary())
    assert again.fits["renewal"].summary().equals(mixed.fits["renewal"].summary())
    with pytest.raises(br.ModelError, match="takes a dict"):
        br.load(tmp_path / "average.nc", model=br.WeibullRP())


def test_each_finding_comes_from_a_model_that_can_make_it(mixed):
    table = br.diagnostics.findings(mixed).table
    for row, name in (("life_ratio", "trend"), ("wear_ratio", "renewal")):
        assert table.loc[row].equals(br.diagnostics.findings(mixed.fits[name]).table.loc[row])


def test_what_cannot_be_averaged_is_refused(mixed):
    fit = mixed.fits["trend"]
    with pytest.raises(br.ModelError, match="'b' is not a result"):
        br.average({"a": fit, "b": fit.model.fit_ml(fit.events)})
    with pytest.raises(br.DataError, match="different data"):
        br.average({"a": fit, "b": fit.model.fit(fit.events.until(12), seed=1)})
    with pytest.raises(br.ModelError, match="dict of fits"):
        br.average([fit])
    with pytest.raises(br.ModelError, match="sets its own trend"):
        br.auto(fit.events, trend="none")


def test_auto_finds_wear_in_a_steady_log():
    events = br.WeibullRP().simulate({"scale": 5, "shape": 3}, systems=3, until=60, seed=1)
    fit = br.auto(events, seed=1)
    assert {fit.fits[name].model.renewal for name, w in fit.weights.items() if w} == {"weibull"}
    assert br.diagnostics.findings(fit).table.loc["wear_ratio", "probability"] > 0.99


def stepped(rates, seed=0, systems=4):
    """A Poisson log with one of these rates in each unit of time."""
    rng, rows = np.random.default_rng(seed), []
    for s in range(systems):
        starts = np.repeat(np.arange(len(rates)), rng.poisson(rates))
        rows += [(s, age, "failure") for age in starts + rng.random(starts.size)]
    return log(*rows, *((s, len(rates), "end") for s in range(systems)))


SWINGING = stepped([12, 10, 5, 3, 2, 2, 3, 5, 8, 12, 16, 20])


def test_auto_finds_drift_and_passes_options_on():
    fit = br.auto(SWINGING, seed=1, system_effects=False, fixed={"burst": 0.1})
    assert sum(weight * fit.fits[name].model.drift for name, weight in fit.weights.items()) > 0.9
    assert fit.fits["power law with drift"].model.fixed == {"burst": 0.1}
    assert "varies more" in fit.failed["Weibull renewal"]
    assert not any(each.model.system_effects for each in fit.fits.values())
    assert fit.forecast(1).warnings == ()
    steady, drifting = fit.fits["constant rate"], fit.fits["constant rate with drift"]
    assert br.compare({"steady": steady, "drifting": drifting})["verdict"]["steady"] != "best"


def test_auto_lists_the_candidates_that_a_log_does_not_allow():
    events = log(("A", 2, "start"), *(("A", x, "failure") for x in (3, 5.5, 9)), ("A", 10, "end"))
    fit = br.auto(events, seed=1)
    assert set(fit.failed) == {"Weibull renewal", "Kijima I", "Kijima II", "trend-renewal"}
    assert "unseen_history" in str(fit)


def test_a_backtest_sets_each_forecast_beside_its_outcome():
    def plug_in(events, seed):
        return br.Model().fit_ml(events)

    found = br.diagnostics.backtest(plug_in, SWINGING, horizon=2)
    assert found.table.index.tolist() == pytest.approx([4, 6, 8, 10])
    ages = SWINGING.time[SWINGING.kind == 1]
    for cut, row in found.table.iterrows():
        law = stats.poisson((ages <= cut).sum() / cut * 2)
        came = ((cut < ages) & (ages <= cut + 2)).sum()
        assert row[["lower", "median", "upper"]].tolist() == law.ppf([0.05, 0.5, 0.95]).tolist()
        assert row["observed"] == came
        assert row["rank"] == pytest.approx(law.cdf([came - 1, came]).mean(), abs=1e-5)
    assert found.plot().lines[1].get_ydata().tolist() == found.table["observed"].tolist()


def test_a_backtest_tells_a_sound_model_from_an_unsound_one():
    lone = stepped(4 * np.array([12, 10, 5, 3, 2, 2, 3, 5, 8, 12, 16, 20]), systems=1)
    plain, drifting = (
        br.diagnostics.backtest(br.Model(drift=drift), lone, horizon=1) for drift in (False, True)
    )
    assert "drift=True" in plain.sentences[-1]
    assert len(drifting.sentences) == 1
    assert plain.table["inside"].sum() < drifting.table["inside"].sum()


def test_a_backtest_follows_the_calendar_and_who_was_in_service():
    rows = [("A", f"2020-{month:02}-15", "2020-01-01") for month in range(1, 13)]
    rows += [("B", f"2020-12-{day}", "2020-12-01") for day in (10, 20)]
    columns = ("system", "time", "commissioned")
    events = log(*rows, columns=columns, commissioned="commissioned", end="2021-01-01", event=False)
    table = br.diagnostics.backtest(br.Model(), events, horizon=92, folds=1).table
    assert [f"{date:%Y-%m-%d}" for date in table.index] == ["2020-10-01"]
    assert table[["fitted", "observed"]].values.tolist() == [[9, 3]]
    with pytest.raises(br.DataError, match="Shorten the horizon"):
        br.diagnostics.backtest(br.Model(), events, horizon=300)
    with pytest.raises(br.ModelError, match="takes a model"):
        br.diagnostics.backtest(br.PowerLawNHPP, events)

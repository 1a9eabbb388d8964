"""What a fit with modes answers for them all, against closed forms and quadrature."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

import bayesrel as br
from bayesrel.errors import PredictionWarning
from bayesrel.modes import conditions

PARTS = {"seal": {"scale": 100, "shape": 3}, "bearing": {"scale": 250, "shape": 1.5}}
RATES = {"seal": {"scale": 10}, "bearing": {"scale": 40}}
RENEWAL, CONSTANT = br.WeibullRP(modes="cause", rounding="ties"), br.Model(modes="cause")


@pytest.fixture(scope="module")
def small():
    rows = [
        ("A", 30, "failure", "seal", 100, 1),
        ("A", 70, "failure", "bearing", 900, 9),
        ("A", 110, "failure", "seal", 100, 2),
        ("A", 150, "end", None, None, None),
        ("B", 60, "end", None, None, None),
    ]
    columns = ["system", "time", "event", "cause", "cost", "downtime"]
    return br.Events.from_frame(pd.DataFrame(rows, columns=columns))


@pytest.fixture(scope="module")
def fleet():
    return RENEWAL.simulate(PARTS, systems=6, until=800, pm={"seal": 130}, seed=1)


@pytest.fixture(scope="module")
def fit(fleet):
    return RENEWAL.fit(fleet, seed=1)


def test_the_next_failure_and_its_mode(small):
    coming = RENEWAL.given(small, PARTS).next_failure().remaining
    seal, bearing = stats.weibull_min(3, scale=100), stats.weibull_min(1.5, scale=250)

    def left(t):
        return seal.sf(40 + t) * bearing.sf(80 + t) / (seal.sf(40) * bearing.sf(80))

    first = integrate.quad(lambda t: left(t) * 3 * (40 + t) ** 2 / 100**3, 0, 400)[0]
    assert 1 - left(coming.median()[0]) == pytest.approx(0.5)
    assert coming.pdf(20)[0] == pytest.approx((left(19.999) - left(20.001)) / 0.002)
    assert coming.mean()[0] == pytest.approx(integrate.quad(left, 0, 400)[0])
    np.testing.assert_allclose(coming.mode_probability().sel(system="A"), [first, 1 - first], 1e-6)
    assert coming.draws(20_000, seed=1).mean("draw")[0] == pytest.approx(
        float(coming.mean()[0]), 0.02
    )


def test_a_later_failure_of_poisson_modes_is_gamma(small):
    coming = CONSTANT.given(small, RATES).next_failure(3).remaining
    levels = [0.1, 0.5, 0.9]
    np.testing.assert_allclose(
        coming.quantile(levels)[:, 0], stats.gamma.ppf(levels, 3, 0, 8), 0.02
    )
    np.testing.assert_allclose(coming.mode_probability().sel(mode="seal"), 0.8, atol=0.01)


def test_a_posterior_gives_the_same_chance_of_no_failure_both_ways(fit):
    spared = 1 - fit.next_failure().remaining.cdf(40)
    np.testing.assert_allclose(fit.forecast(40).no_failure(), spared, atol=0.002)
    np.testing.assert_allclose(fit.next_failure().mode_probability().sum("mode"), 1)


def test_poisson_modes_add_up_exactly(small):
    forecast = CONSTANT.given(small, RATES).forecast(40, usage={"A": 1, "B": 2})
    np.testing.assert_allclose(forecast.total.pmf(range(30)), stats.poisson.pmf(range(30), 15))
    assert forecast.by_mode()["mean"].to_dict() == pytest.approx({"seal": 12, "bearing": 3})
    assert [row["mode"] for row in forecast.to_dict()["modes"]] == ["seal", "bearing"]


def test_steady_modes_are_independent_even_where_effects_are_drawn(small):
    params = {name: {"scale": 30, "spread": 1} for name in RATES}
    forecast = CONSTANT.replace(system_effects=True).given(small, params).forecast(600)
    parts = sum(x.total.draws().var() for x in forecast.modes.values())
    assert forecast.total.draws().var() == pytest.approx(float(parts), rel=0.1)


@pytest.mark.parametrize("cost", ["cost", {"seal": 100, "bearing": "cost"}])
def test_each_mode_has_its_own_cost(small, cost):
    total = CONSTANT.given(small, RATES).forecast(40, cost_failure=cost).cost.total
    assert total.mean() == pytest.approx(8 * 100 + 2 * 900, rel=0.01)
    assert total.draws().var() == pytest.approx(8 * 100**2 + 2 * 900**2, rel=0.04)


def test_a_mode_without_logged_costs_takes_the_others_mean(small):
    known = CONSTANT.given(small, RATES | {"shaft": {"scale": 20}})
    with pytest.warns(PredictionWarning, match="Mode 'shaft': No failure of this mode has a cost"):
        costs = known.forecast(40, cost_failure="cost").by_mode()["cost"]
    assert costs["shaft"] == pytest.approx(4 * 1100 / 3)
    with pytest.raises(br.ModelError, match="nothing for the mode 'shaft'"):
        known.forecast(40, cost_failure={"seal": 1, "bearing": 2})


@pytest.mark.parametrize(
    ("pm", "fee", "paid"),
    [
        (30, 7, 2 * 3 * 7),
        (30, {"seal": 7, "bearing": 1}, 2 * 3 * 8),
        ({"seal": 30}, {"seal": 7}, 2 * 3 * 7),
        ({"seal": 30, "bearing": {"A": [50]}}, 7, (2 * 3 + 1) * 7),
        ({"A": 30}, 7, 3 * 7),
    ],
)
def test_each_preventive_action_is_paid_once(small, pm, fee, paid):
    known = RENEWAL.given(small, PARTS)
    forecast = known.forecast(100, pm=pm, cost_failure=1, cost_planned=fee, draws=200)
    np.testing.assert_allclose(forecast.cost.total.draws() - forecast.total.draws(), paid)


def test_logged_actions_are_paid_once_too(small):
    rows = [("A", 20 * k + 5, "pm", None) for k in range(8)]
    rows = pd.DataFrame(rows, columns=["system", "time", "event", "cause"])
    events = br.Events.from_frame(pd.concat([small.select("A").to_frame(), rows]))
    options = {"pm": "logged", "cost_failure": 1, "cost_planned": 7, "draws": 200}
    forecast = RENEWAL.given(events, PARTS).forecast(100, **options)
    np.testing.assert_allclose(forecast.cost.total.draws() - forecast.total.draws(), 5 * 7)


def test_a_schedule_by_mode_leaves_the_other_modes_alone(small):
    known = RENEWAL.given(small, PARTS)
    before, after = (known.forecast(200, pm=x).by_mode()["mean"] for x in (None, {"seal": 20}))
    assert after["seal"] < 0.2 * before["seal"]
    assert after["bearing"] == pytest.approx(before["bearing"], rel=0.03)


def test_retired_systems_are_left_out(small):
    frame = small.to_frame().assign(retired=lambda x: x["system"] == "A")
    known = CONSTANT.given(br.Events.from_frame(frame), RATES)
    assert known.forecast(40).total.mean() == pytest.approx(5)
    assert list(known.next_failure().mode_probability()["system"]) == ["B"]


def test_shared_conditions_widen_the_total_and_leave_each_mode_as_it_is():
    sizes = {"drift": 0.6, "burst": 0.3, "system_drift": 0.01, "system_memory": 0.3}
    params, model = {k: {"scale": 20, **sizes} for k in "abcd"}, CONSTANT.replace(drift=True)
    known = model.given(model.simulate(params, systems=20, until=1000, seed=1), params)
    forecast = known.forecast(100, draws=1000)
    parts = [x.total.draws() for x in forecast.modes.values()]
    assert forecast.total.mean() == pytest.approx(float(sum(parts).mean()))
    assert forecast.total.draws().var() > 2.5 * sum(x.var() for x in parts)
    assert "move the modes together" in repr(forecast)


def test_steady_modes_warn_when_only_their_sum_wanders():
    rng = np.random.default_rng(1)
    ages = np.sort(np.append(rng.uniform(0, 1000, 120), rng.uniform(800, 1000, 60)))
    rows = {"system": "A", "time": ages, "event": "failure", "cause": np.arange(180) % 10}
    fit = CONSTANT.fit_ml(br.Events.from_frame(pd.DataFrame(rows), end=1000))
    with pytest.warns(PredictionWarning, match="All modes together: The log contradicts"):
        fit.forecast(100)


def test_pairing_gives_the_covariance_of_shared_poisson_means():
    rng = np.random.default_rng(1)
    totals = list(rng.poisson(rng.normal(100, 10, (2, 40_000))).astype(float))
    for correlation in (0, 0.5, 1):
        orders = conditions.paired(totals, np.array([correlation]), rng)
        found = np.cov([x[order] for x, order in zip(totals, orders, strict=True)])
        np.testing.assert_allclose(
            found, [[200, 100 * correlation], [100 * correlation, 200]], atol=6
        )


def test_each_part_gets_its_own_plan(small):
    known, fees = RENEWAL.given(small, PARTS), {"seal": 10, "bearing": 100}
    with pytest.warns(PredictionWarning, match="Mode 'bearing': The best interval"):
        plans = br.plan.replacement(known, cost_planned=fees, cost_failure="cost")
    for mode, failure in (("seal", 100), ("bearing", 900)):
        life, ages = (
            stats.weibull_min(PARTS[mode]["shape"], 0, PARTS[mode]["scale"]),
            np.r_[:400:0.05],
        )
        served = integrate.cumulative_trapezoid(life.sf(ages), ages)
        rate = (fees[mode] + (failure - fees[mode]) * life.cdf(ages[1:])) / served
        assert plans[mode].interval == pytest.approx(ages[1 + rate.argmin()], rel=0.01)


def test_findings_add_the_rates(small, fit):
    table = br.diagnostics.findings(CONSTANT.given(small, RATES)).table
    assert table["estimate"].to_dict() == pytest.approx({"intensity": 1 / 8, "mtbf": 8})
    found = br.diagnostics.findings(fit)
    truth = 1 / sum(1 / stats.weibull_min(x["shape"], 0, x["scale"]).mean() for x in PARTS.values())
    assert found.table.loc["mtbf", "estimate"] == pytest.approx(truth, rel=0.15)
    assert found.by_mode().loc["seal", "wear"] > 0.99


@pytest.mark.filterwarnings("ignore::bayesrel.errors.DataWarning")
@pytest.mark.parametrize("unit", ["system", "future"])
def test_comparison_finds_the_wear(fleet, fit, unit):
    rival = CONSTANT.replace(rounding="ties").fit(fleet, seed=1)
    table = br.compare({"constant": rival, "wear": fit}, unit=unit)
    assert table["n_params"].to_dict() == {"wear": 4, "constant": 2}
    assert list(table.index) == ["wear", "constant"] and table["difference"].iloc[1] > 5


@pytest.mark.filterwarnings("ignore::bayesrel.errors.BayesrelWarning")
def test_auto_chooses_for_each_mode():
    truth = {"seal": {"scale": 100, "shape": 4}, "motor": {"scale": 100, "shape": 1}}
    events = RENEWAL.simulate(truth, systems=3, until=1500, seed=1)
    fit = br.auto(events, modes="cause", drift=False, system_effects=False)
    poisson = {k: x.weights["constant rate"] + x.weights["power law"] for k, x in fit.modes.items()}
    assert poisson["seal"] == 0 and poisson["motor"] > 0.1
    assert sum(fit.weights.values()) == pytest.approx(1)
    assert list(fit.fits["Kijima I"].modes) == list(fit.modes)


def test_a_backtest_gives_each_mode_its_own_actions(fleet):
    asked = []

    def known(events, seed):
        asked.append(RENEWAL.given(events, PARTS))
        return asked[-1]

    row = br.diagnostics.backtest(known, fleet, 200, folds=1).table.iloc[0]
    assert row["median"] == asked[0].forecast(200, pm={"seal": [50, 180]}).total.median()


def test_checks_and_plots_are_by_mode_or_of_the_sum(small):
    known = CONSTANT.given(small, RATES)
    residuals = br.diagnostics.residuals(known)["bearing"].table["residual"]
    np.testing.assert_allclose(residuals, np.array([70, 80, 60]) / 40)
    fitted = br.plots.cumulative(known).lines[-1]
    np.testing.assert_allclose(fitted.get_ydata(), fitted.get_xdata() / 8)
    np.testing.assert_allclose(br.plots.intensity(known).lines[0].get_ydata(), 1 / 8)
    plt.close("all")


@pytest.mark.parametrize(
    ("by", "order", "share"),
    [("failures", "seal", 2 / 3), ("cost", "bearing", 9 / 11), ("downtime", "bearing", 9 / 12)],
)
def test_pareto(small, by, order, share):
    ax = br.plots.pareto(small, "cause", by=by)
    assert ax.get_yticklabels()[0].get_text() == order and len(ax.patches) == 6
    np.testing.assert_allclose(ax.lines[0].get_xdata(), [share, 1])
    plt.close("all")

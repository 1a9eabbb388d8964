"""Spares, preventive maintenance, service ages and availability, and what all plans share."""

import json
import pickle
from functools import partial

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose
from scipy import stats

import bayesrel as br
from bayesrel import plan
from bayesrel.errors import PredictionWarning, collecting
from tests.examples import EXAMPLES, every_example, log, small
from tests.plan.fixtures import ONE, erlang_renewals, even, fleet, posterior

COSTS = {"cost_planned": 1.0, "cost_failure": 8.0}
OVERHAULED = br.GeneralRenewal(fixed={"q": 1})
TIMED = log(
    ("A", 5, "failure", 2.0), ("A", 9, "end", None), columns=("system", "time", "event", "downtime")
)


def test_spares_for_poisson_demand():
    found = plan.spares(br.Model().given(fleet(1, 2), {"scale": 10.0}), horizon=60)
    law, stocks = stats.poisson(12), found.curve.index.to_numpy()
    assert (found.stock, found.mc_error) == (law.ppf(0.95), 0)
    assert found.achieved == pytest.approx(law.cdf(18))
    assert list(stocks) == list(range(stocks[-1] + 1))
    assert_allclose(found.curve["stockout"], law.sf(stocks))
    assert law.sf(stocks[-1]) < 1e-3
    demand = np.arange(200)
    shortage = np.maximum(demand - stocks[:, None], 0) @ law.pmf(demand)
    assert_allclose(found.curve["shortage"], shortage)
    assert found.recommendation.startswith("Stock 18 spares")


@pytest.mark.parametrize(("model", "extra"), [(br.Model(), {}), (br.WeibullRP(), {"shape": 1})])
def test_spares_for_negative_binomial_demand(model, extra):
    fit = posterior(model, fleet(5, 5), scale=1 / even(stats.gamma(3, scale=0.01)), **extra)
    found, law = plan.spares(fit, 100, service_level=0.9), stats.nbinom(3, 1 / 3)
    assert found.stock == law.ppf(0.9)
    assert_allclose(found.curve["stockout"], law.sf(found.curve.index), atol=0.008)
    assert found.curve["shortage"][0] == pytest.approx(6, rel=0.015)


def test_spares_at_the_extremes():
    known = br.Model().given(ONE, {"scale": 1.0})
    assert plan.spares(known, 1e-3).recommendation.startswith("Stock no spares")
    found = plan.spares(known, 1e6)
    assert found.curve["stockout"][found.stock] <= 0.05 < found.curve["stockout"][found.stock - 1]
    assert found.curve["stockout"].between(0.01, 0.99).sum() > 100
    with pytest.warns(PredictionWarning, match="too few"):
        worn = br.WeibullRP().given(ONE, {"scale": 9.0, "shape": 2.0})
        plan.spares(worn, 5, service_level=0.999, draws=1000)
    growth = np.append(np.zeros(99), 50.0)
    wild = posterior(br.Model("log_linear"), fleet(1), rate=1.0, growth=growth)
    with collecting(), pytest.raises(br.ModelError, match="No stock reaches"):
        plan.spares(wild, 5, service_level=0.995)
    with pytest.raises(br.ModelError, match="service_level"):
        plan.spares(known, 5, service_level=95)
    with pytest.raises(br.ModelError, match=r"model\.fit"):
        plan.spares(br.Model(), 5)


def overhaul_cost(actions, q_pm, shape=2.5, age=0.0, horizon=1000.0):
    """Minimal repair between evenly spaced actions, at a scale of 100."""
    step, failures = horizon / (actions + 1), 0.0 * q_pm
    for _ in range(actions + 1):
        failures = failures + ((age + step) / 100) ** shape - (age / 100) ** shape
        age = q_pm * (age + step)
    return actions + 8 * failures


@pytest.mark.parametrize(("q_pm", "age"), [(0.0, 0.0), (0.6, 150.0)])
def test_preventive_finds_the_best_number_of_actions(few_paths, q_pm, age):
    known = OVERHAULED.given(fleet(150), {"scale": 100.0, "shape": 2.5, "q_pm": q_pm})
    found = plan.preventive(known, 400, **COSTS, new=None if age else 1)
    costs = np.array([overhaul_cost(n, q_pm, age=age, horizon=400) for n in range(100)])
    assert (found.actions, found.interval) == (costs.argmin(), 400 / (costs.argmin() + 1))
    assert_allclose(found.curve["cost"], costs[found.curve["actions"]])
    assert found.saving == pytest.approx(1 - costs.min() / costs[0])
    near = 400 / (np.flatnonzero(costs <= 1.05 * costs.min())[[-1, 0]] + 1)
    assert_allclose(found.near_optimal, near, rtol=0.06)


def test_preventive_averages_over_the_effect_of_an_action(few_paths):
    q_pm = even(stats.uniform(), 100)
    model = OVERHAULED.replace(priors={"q_pm": br.Prior("Uniform", lower=0, upper=1)})
    fit = posterior(model, ONE, scale=100.0, shape=2.0, q_pm=q_pm)
    found = plan.preventive(fit, 200, **COSTS, new=1)
    costs = np.array([overhaul_cost(n, q_pm, 2.0, horizon=200) for n in range(40)])
    assert found.actions == costs.mean(1).argmin()
    assert found.saving_probability == np.mean(costs[found.actions] < costs[0]) < 1
    # ML knows nothing of q_pm here.
    assert found.ml_interval is None


def test_preventive_loss_of_the_ml_plan(few_paths):
    model = OVERHAULED.replace(fixed={"q": 1, "q_pm": 0})
    shape = even(stats.uniform(2, 1), 100)
    found = plan.preventive(posterior(model, ONE, scale=100.0, shape=shape), 200, **COSTS, new=1)
    plug_in = plan.preventive(model.fit_ml(ONE), 200, **COSTS, new=1)
    assert found.ml_interval == plug_in.interval != found.interval
    cost = overhaul_cost(plug_in.actions, 0, shape, horizon=200).mean()
    assert found.ml_loss == pytest.approx(cost / found.cost - 1)


def test_preventive_renewals_follow_the_renewal_equation(few_paths):
    known = br.Model(renewal="gamma").given(ONE, {"scale": 1.0, "shape": 2.0})
    found = plan.preventive(known, 4, **COSTS, new=1, intervals=[0.25, 0.9, 3])
    cost = 4 + 8 * (4 * erlang_renewals(0.9) + erlang_renewals(0.4))
    assert (found.interval, found.actions) == (0.9, 4)
    assert abs(found.cost - cost) < 4 * found.mc_error < 0.02 * cost


@pytest.mark.parametrize(("shape", "q_pm"), [(0.7, 0.0), (2.0, 1.0), (1.0, 0.3)])
def test_preventive_that_does_not_pay(few_paths, shape, q_pm):
    known = OVERHAULED.given(fleet(50), {"scale": 100.0, "shape": shape, "q_pm": q_pm})
    found = plan.preventive(known, 100, **COSTS)
    assert (found.interval, found.actions, found.saving) == (np.inf, 0, 0)
    assert found.cost == pytest.approx(8 * (1.5**shape - 0.5**shape))
    assert found.recommendation.startswith("Run to failure")


def test_preventive_actions_can_avert_an_explosion(few_paths):
    known = OVERHAULED.given(fleet(1), {"scale": 100.0, "shape": 8.0, "q_pm": 0.0})
    with pytest.warns(PredictionWarning, match="running to failure"):
        found = plan.preventive(known, 1000, **COSTS, new=1, intervals=[50, 62.5, 100])
    assert (found.interval, found.baseline) == (62.5, np.inf)
    assert found.cost == pytest.approx(overhaul_cost(15, 0, 8.0))


def test_preventive_needs_a_model_of_its_effect():
    with pytest.warns(PredictionWarning, match="Poisson"):
        known = br.PowerLawNHPP().given(ONE, {"scale": 100.0, "beta": 3.0})
        assert plan.preventive(known, 100, **COSTS).interval == np.inf
    with pytest.raises(br.ModelError, match="q_pm"):
        plan.preventive(OVERHAULED.given(fleet(5), {"scale": 99.0, "shape": 2.0}), 100, **COSTS)
    with pytest.raises(br.ModelError, match="shorter than the horizon"):
        plan.preventive(known, 100, **COSTS, intervals=[100])
    with pytest.raises(br.ModelError, match="explodes"):
        wild = br.Model("log_linear", "weibull").given(ONE, {"rate": 1, "growth": 0.1, "shape": 2})
        plan.preventive(wild, 100, **COSTS)


def test_service_age_and_its_date():
    orders = pd.DataFrame({"system": ["A", "B"], "time": ["2024-01-21", "2024-03-01"]})
    dates = {"commissioned": "2024-01-01", "end": "2024-03-11", "time_unit": "days"}
    events = br.Events.from_frame(orders.assign(event="failure"), **dates)
    found = plan.service_age(br.WeibullRP().given(events, {"scale": 100, "shape": 2}), risk=0.2)
    gap = events.end - [20, 60]
    left = np.sqrt(gap**2 - 100**2 * np.log(0.8)) - gap
    assert_allclose(found.age, events.end + left)
    assert list(found.table["date"]) == list(events.dates(events.end + left).dt.floor("D"))
    assert found.recommendation.startswith("Service system A first, by 2024-03-")
    assert "00:00" not in repr(found)
    assert found.to_dict()["table"][0]["date"].startswith("2024-03-")


def test_service_age_averages_the_risk():
    fit = posterior(br.Model(), fleet(100), scale=1 / even(stats.gamma(2, scale=0.01)))
    found = plan.service_age(fit, risk=0.3)
    assert_allclose(found.age, 100 + stats.lomax(2, scale=100).ppf(0.3), rtol=1e-4)
    assert 0.1 < found.mc_error.item() < 0.6


def test_service_that_is_never_due_or_far_off():
    fading = br.Model("log_linear").given(fleet(100), {"rate": 0.1, "growth": -0.1})
    assert plan.service_age(fading).recommendation.startswith("No service is due")
    with pytest.warns(PredictionWarning, match="longer than any"):
        plan.service_age(br.Model().given(fleet(100), {"scale": 1e4}))


def test_availability_of_the_two_state_chain():
    known = br.Model(durations="exponential").given(TIMED, {"scale": 8.0, "duration_scale": 2.0})
    found = plan.availability(known, 10, usage=2, target=0.999999)
    edges, rate = np.linspace(0, 10, 41), 0.25 + 0.5
    up = 2 / 3 - np.diff(np.exp(-rate * edges)) / (3 * rate * 0.25)
    assert abs(found.availability - up.mean()) < 4 * found.mc_error < 0.006
    assert_allclose(found.curve, up, atol=0.01)
    assert found.curve.mean() == pytest.approx(found.availability)
    assert found.downtime == pytest.approx(10 * (1 - found.availability))
    assert found.target_probability == pytest.approx(np.exp(-2.5), abs=0.006)


def test_availability_with_planned_outages():
    model = br.WeibullRP(durations="lognormal")
    params = {"scale": 1e9, "shape": 2.0, "duration_scale": 1.0, "duration_shape": 1e-9}
    with pytest.raises(br.ModelError, match="duration_scale_pm"):
        plan.availability(model.given(TIMED, params), 100, pm=20, draws=100)
    known = model.given(TIMED, params | {"duration_scale_pm": 6.0})
    # Down from 20, 46, 72 and 98, the last cut short by the horizon.
    assert plan.availability(known, 100, pm=20, draws=100).availability == pytest.approx(0.8)
    with pytest.raises(br.ModelError, match="durations="):
        plan.availability(br.Model().given(TIMED, {"scale": 1.0}), 10)


def test_a_system_that_fails_ever_faster_is_simply_down():
    params = {"rate": 1e-9, "growth": 2.0, "duration_scale": 1.0}
    found = plan.availability(
        br.Model("log_linear", durations="exponential").given(TIMED, params), 50
    )
    assert 0.05 < found.availability < 0.09


@every_example
def test_every_model_can_be_planned_for(few_paths, name):
    model, params, events = small(name)
    known = model.given(events, params)
    at = {k: v[0] for k, v in EXAMPLES[name].design.get("covariates", {}).items()} or None
    with collecting():
        found = plan.replacement(known, **COSTS, at=at, longest=5, policy="periodic")
    # The two share no estimator: one sums intensities, the other counts failures.
    if not model.censoring:
        total = known.forecast(5, new=at or 1, draws=2000, seed=1).total
        error = np.hypot(total.mc_error(), found.curve["mc_error"].iloc[-1] * 5 / 8)
        assert abs((5 * found.baseline - 1) / 8 - total.mean()) <= 4 * error + 1e-9
    assert 0 < found.cost_rate <= found.baseline


def test_every_plan_shows_itself(few_paths):
    events = EXAMPLES["general_censoring"].simulate(systems=3, until=8.0)
    frame = events.to_frame().replace({"system": {"S1": "<i>$a^$"}})
    model = br.WeibullRP(durations="lognormal", fixed={"duration_scale_pm": 0.1})
    fit = model.fit(br.Events.from_frame(frame), seed=1)
    plans = [
        plan.spares(fit, 3, draws=1000),
        plan.replacement(fit, **COSTS),
        plan.preventive(fit, 3, **COSTS),
        plan.service_age(fit),
        plan.availability(fit, 3, draws=1000, target=0.9),
    ]
    for each in plans:
        values = json.loads(json.dumps(each.to_dict(), allow_nan=False))
        assert values == pickle.loads(pickle.dumps(each)).to_dict()
        assert values["recommendation"] == each.recommendation
        assert " ".join(repr(each).split()).startswith(each.recommendation)
        assert "<i>" not in each._repr_html_()
        assert np.all(each.mc_error > 0)
        ax = Figure().subplots()
        assert each.plot(ax) is ax
        ax.figure.draw_without_rendering()
        assert ax.has_data()


def test_a_column_gives_the_mean_cost_of_a_failure():
    rows = (
        ("A", 50, "failure", 6),
        ("A", 90, "failure", 10),
        ("A", 95, "pm", 1),
        ("A", 99, "end", 0),
    )
    events = log(*rows, columns=("system", "time", "event", "Cost"))
    known = br.WeibullRP().given(events, {"scale": 50, "shape": 3})
    for make in (plan.replacement, partial(plan.preventive, horizon=100, intervals=[25])):
        named = make(known, cost_planned=1, cost_failure="cost")
        assert named.to_dict() == make(known, **COSTS).to_dict()


def test_a_service_that_renews_only_by_assumption_says_so():
    params, options = {"scale": 50, "shape": 3}, {"horizon": 100, "intervals": [25], **COSTS}
    assumed = plan.preventive(br.WeibullRP().given(ONE, params), **options)
    stated = plan.preventive(OVERHAULED.given(ONE, params | {"q_pm": 0.1}), **options)
    assert "as this model assumes" in assumed.recommendation
    assert "assumes" not in stated.recommendation

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize, special, stats

import bayesrel as br
from bayesrel import plan
from bayesrel.inference.draws import Blend
from bayesrel.plan import replacement_age
from bayesrel.plan.options import Rule
from bayesrel.plan.rates import Rates
from bayesrel.results.result import Result, belief
from tests.examples import log
from tests.plan.fixtures import even, fleet, posterior

pytestmark = pytest.mark.filterwarnings("ignore::bayesrel.errors.DataWarning")

OVERHAULED = br.GeneralRenewal(fixed={"q": 1, "q_pm": 0})
WEAR = {"scale": 100, "shape": 2}
POWER = br.PowerLawNHPP().given(fleet(600), {"scale": 100, "beta": 2})


def lowest(cost):
    return optimize.minimize_scalar(cost, bounds=(5, 600), method="bounded")


def every(interval, end, *names):
    rows = [(age, "pm") for age in range(interval, end, interval)] + [(end, "end")]
    return log(*((name, *row) for name in names for row in rows))


def test_periodic_replacement_is_set_against_the_oldest_age_seen():
    made = plan.decide(POWER, cost_failure=8, cost_planned=2)
    assert (made.choice, made.setting, made.life) == ("replace", pytest.approx(50, abs=2), 600)
    assert made.cost_rate == pytest.approx(2 * np.sqrt(2 * 8) / 100, rel=1e-3)
    assert made.baseline == pytest.approx(8 * 2 * 600 / 100**2)
    assert made.value_of_information == 0 and "2,400" not in str(made)
    json.dumps(made.to_dict(), allow_nan=False)


def test_a_best_age_beyond_the_log_is_no_reason_to_act():
    made = plan.decide(POWER, cost_failure=1, cost_planned=64)
    assert (made.choice, made.cost_rate) == ("as today", pytest.approx(2 * 600 / 100**2))


def test_a_best_age_just_within_the_log_is_acted_on():
    made = plan.decide(POWER, cost_failure=1, cost_planned=25)
    assert (made.choice, made.setting) == ("replace", pytest.approx(500, rel=0.03))


def test_a_life_ends_where_the_oldest_systems_were_retired_or_the_user_says():
    rows = pd.DataFrame({"system": ["A"], "time": 600, "event": "end", "retired": True})
    retired = POWER.model.given(br.Events.from_frame(rows, retired="retired"), POWER.params)
    for known, longest in ((retired, None), (POWER, 600)):
        made = plan.decide(known, cost_failure=8, cost_planned=2, longest=longest)
        assert made.baseline == pytest.approx((2 + 8 * 36) / 600)


@pytest.mark.parametrize("end", [120, 205, 250])
def test_a_right_practice_is_kept_wherever_in_its_cycle_the_log_ends(end, few_paths):
    made = plan.decide(OVERHAULED.given(every(100, end, "A"), WEAR), cost_failure=1, cost_pm=1)
    assert (made.choice, made.cost_rate) == ("as today", pytest.approx(2 / 100))


def test_a_kept_system_is_discounted_along_its_ageing():
    r = np.log(1.3) / 100
    worth = integrate.quad(lambda t: np.exp(-r * t) * 2 * min(t, 600) / 100**2, 0, 1e4)[0]
    made = plan.decide(POWER, cost_failure=1, cost_planned=4, discount=0.3, year=100)
    assert made.baseline == pytest.approx(r * worth, rel=0.005)


def test_an_explosion_is_named_as_the_reason_to_replace(few_paths):
    known = br.GeneralRenewal("geometric").given(fleet(1500), WEAR | {"ratio": 0.9})
    with pytest.warns(br.errors.PredictionWarning, match="explodes in"):
        made = plan.decide(known, cost_failure=1, cost_planned=5)
    assert made.choice.startswith("replace") and "saves over 99%" in made.recommendation


def test_replacement_at_the_nth_failure():
    events = br.Events(np.arange(1.0, 9) * 100, end=2000)
    known = br.PowerLawNHPP().given(events, {"scale": 100, "beta": 2})
    curve = plan.decide(known, cost_failure=1, cost_planned=3).curve.loc["replace at failure"]
    n = curve["setting"].to_numpy()
    expected = (3 + n) / (100 * special.gamma(n + 0.5) / special.gamma(n))
    assert n.tolist() == list(range(1, 9))
    assert curve["cost_rate"].to_numpy() == pytest.approx(expected, rel=0.025)


def test_a_count_of_failures_wins_where_systems_differ_widely():
    events = br.Events(np.arange(1.0, 9) * 100, end=2000)
    known = br.PowerLawNHPP(system_effects=True).given(
        events, {"scale": 100, "beta": 2, "spread": 0.8}
    )
    assert plan.decide(known, cost_failure=1, cost_planned=3).choice == "replace at failure"


def test_services_are_set_against_those_in_the_log(few_paths):
    known = OVERHAULED.given(every(200, 1200, "A", "B"), WEAR)
    made = plan.decide(known, cost_failure=4, cost_pm=1, cost_planned=30)
    rates = made.table["cost_rate"]
    assert rates["as today"] == pytest.approx((16 + 1) / 200)
    assert rates["run to failure"] == pytest.approx(4 * 2 * 1200 / 100**2)
    assert (made.choice, made.setting) == ("service", pytest.approx(50, rel=0.05))
    assert made.cost_rate == pytest.approx(4 / 100, rel=2e-3)
    assert rates["replace"] == pytest.approx(2 * np.sqrt(30 * 4) / 100, rel=1e-3)


def test_a_practice_that_is_right_is_kept_and_a_useless_one_stopped(few_paths):
    events = every(50, 1200, "A")
    assert plan.decide(OVERHAULED.given(events, WEAR), cost_failure=4, cost_pm=1).saving == 0
    known = OVERHAULED.given(events, {"scale": 100, "shape": 0.9})
    assert plan.decide(known, cost_failure=4, cost_pm=1).choice == "run to failure"


def test_one_price_never_stands_for_the_other(few_paths):
    known = OVERHAULED.given(every(200, 1200, "A"), WEAR)
    made = plan.decide(known, cost_failure=4, cost_pm=1)
    assert "replace" in made.left_out and "replace" not in made.table.index
    with pytest.raises(br.ModelError, match="cost_pm"):
        plan.decide(known, cost_failure=4, cost_planned=1)
    assert "no effect" in plan.decide(POWER, cost_failure=4, cost_pm=1).left_out["service"]


def test_imperfect_service_in_the_long_run_against_a_simulation():
    params = {"scale": 100, "shape": 2.5, "q": 0.6, "q_pm": 0.3}
    with pytest.warns(br.errors.PredictionWarning, match="is an assumption"):
        made = plan.decide(br.GeneralRenewal().given(fleet(400), params), cost_failure=5, cost_pm=1)

    def simulated(interval):
        rng, virtual, cost, time = np.random.default_rng(1), np.zeros(2000), 0.0, 0.0
        for step in range(150):
            gap = 100 * ((virtual / 100) ** 2.5 + rng.exponential(size=2000)) ** 0.4 - virtual
            failed, gap = gap < interval, np.minimum(gap, interval)
            virtual = np.where(failed, 0.6, 0.3) * (virtual + gap)
            if step >= 30:
                cost, time = cost + np.where(failed, 5, 1).sum(), time + gap.sum()
        return cost / time

    assert made.life == np.inf and "after its last repair" in made.recommendation
    assert made.baseline == pytest.approx(simulated(np.inf), rel=0.02)
    assert made.cost_rate == pytest.approx(simulated(made.setting), rel=0.02)
    assert simulated(made.setting) < 1.01 * min(map(simulated, (20, 30, 40, 50)))


@pytest.mark.parametrize("discount", [0, 0.5])
def test_discounted_age_replacement(discount):
    r = np.log1p(discount) / 100

    def rate(age):
        worth = integrate.quad(lambda t: np.exp(-r * t - (t / 100) ** 2), 0, age)[0]
        spared = np.exp(-r * age - (age / 100) ** 2)
        return (spared + 8 * (1 - spared - r * worth)) / worth

    known = br.WeibullRP().given(fleet(600), WEAR)
    made = plan.decide(known, cost_failure=8, cost_planned=1, discount=discount, year=100)
    assert made.choice == "replace" and "or at failure" in made.recommendation
    assert made.cost_rate == pytest.approx(rate(made.setting), rel=0.015)
    assert made.baseline == pytest.approx(rate(2000), rel=0.015)
    assert rate(made.setting) < 1.005 * lowest(rate).fun


def test_discounted_periodic_replacement():
    r = np.log(1.3) / 100

    def rate(age):
        repairs = integrate.quad(lambda t: np.exp(-r * t) * 2 * t / 100**2, 0, age)[0]
        return r * (repairs + 4 * np.exp(-r * age)) / -np.expm1(-r * age)

    made = plan.decide(POWER, cost_failure=1, cost_planned=4, discount=0.3, year=100)
    assert made.setting == pytest.approx(lowest(rate).x, rel=0.04) and made.setting > 210
    assert made.cost_rate == pytest.approx(lowest(rate).fun, rel=2e-3)
    with pytest.raises(br.ModelError, match="year="):
        plan.decide(POWER, cost_failure=1, cost_planned=4, discount=0.3)
    with pytest.raises(br.ModelError, match="such as"):
        plan.decide(POWER, cost_failure=1, cost_planned=4, discount=8, year=1)


@pytest.mark.parametrize(("spread", "words"), [(0.05, "hardly change"), (0.5, "More data could")])
def test_the_value_of_knowing_the_parameters(spread, words):
    scale = even(stats.lognorm(spread, scale=100), 200)
    fit = posterior(br.PowerLawNHPP(), fleet(600), scale=scale, beta=2)
    made = plan.decide(fit, cost_failure=8, cost_planned=2)
    expected = 8 * (np.sqrt(np.mean(scale**-2.0)) - np.mean(1 / scale))
    assert made.value_of_information == pytest.approx(expected, abs=0.002 * made.cost_rate)
    assert words in str(made)


def test_parts_for_planned_work_and_the_reorder_point():
    known = br.Model().given(every(90, 900, "A", "B", "C"), {"scale": 30})
    with br.errors.collecting():
        made = plan.spares(known, 365, pm=90, parts_per_pm=2, lead_time=21)
        assert plan.spares(known, 365, pm=90).stock == stats.poisson.ppf(0.95, 36.5)
    assert made.stock == stats.poisson.ppf(0.95, 36.5) + 24 and made.planned_parts == pytest.approx(
        24
    )
    assert made.curve["shortage"][0] == pytest.approx(60.5)
    assert made.reorder_point == stats.poisson.ppf(0.95, 2.1)
    # A lead time holds a round of services where it opens up to 21 days before one.
    n, share = np.arange(30), (3 * 21 + 5) / 344
    below = (1 - share) * stats.poisson.cdf(n, 2.1) + share * stats.poisson.cdf(n - 6, 2.1)
    assert made.steady_reorder_point == n[below >= 0.95][0]
    assert plan.spares(known, 365, pm="logged").planned_parts == pytest.approx(15)


def test_spares_follow_a_plan_of_replacement():
    known = br.PowerLawNHPP().given(fleet(20, 600), {"scale": 100, "beta": 2})
    made = plan.decide(known, cost_failure=8, cost_planned=2, longest=500)
    stock, age = plan.spares(known, 210, pm=made), made.setting

    def total(time):
        return (time // age * age**2 + (time % age) ** 2) / 100**2

    mean = total(230) - total(20) + total(210)
    assert stock.forecast.total.mean() == pytest.approx(mean, abs=0.03)
    assert stock.stock == stats.poisson.ppf(0.95, mean)
    assert stock.replacements == 230 // age + 210 // age + 1


def test_spares_follow_replacement_at_the_first_failure():
    known = br.PowerLawNHPP().given(fleet(50, 80), {"scale": 100, "beta": 2})
    made = replace(plan.decide(POWER, cost_failure=8, cost_planned=2), _rule=Rule(failure=1))
    found = plan.spares(known, 300, pm=made, draws=10_000)
    same = br.WeibullRP().given(known.events, WEAR).forecast(300).total.mean().item()
    assert found.forecast.total.mean() == pytest.approx(same, rel=0.01)
    assert found.replacements == pytest.approx(found.forecast.total.mean().item())


def test_systems_are_ranked_by_what_an_action_saves():
    known = br.GeneralRenewal(fixed={"q": 1, "q_pm": 0.5}).given(fleet(10, 300, 100, 200), WEAR)
    costs = {"cost_failure": 1, "cost_pm": 0.5, "cost_planned": 2}
    # Taking back an age a avoids 2·a·100 / 100² failures.
    table = plan.priorities(known, 100, **costs).table
    assert table["saving"].to_dict() == pytest.approx({"S2": 4, "S4": 2, "S3": 0.5, "S1": -0.4})
    assert table["action"].tolist() == ["replace", "replace", "service", "service"]
    assert table["chosen"].tolist() == [True, True, True, False]
    tight = plan.priorities(known, 100, budget=2, **costs)
    assert (tight.cost, tight.saving) == pytest.approx((1.5, 4.5))
    assert plan.priorities(known, 100, actions=1, **costs).saving == pytest.approx(4)


def test_an_average_and_modes_are_planned_for(few_paths):
    other = br.PowerLawNHPP().given(POWER.events, {"scale": 50, "beta": 2})
    mixed = Result(Blend([(0.75, belief(POWER)), (0.25, belief(other))]))
    made = plan.decide(mixed, cost_failure=8, cost_planned=2)
    assert made.cost_rate == pytest.approx(8 * np.sqrt(1.75) / 100, rel=1e-3)
    saved = plan.priorities(mixed, 100, cost_failure=1, cost_planned=2).saving
    assert saved == pytest.approx(12 * 1.75 - 2)

    frame = every(100, 600, "A").to_frame()
    frame.loc[len(frame)], frame.loc[len(frame) + 1] = ("A", 50, "failure"), ("A", 70, "failure")
    events = br.read_events(frame.assign(mode=[None] * 6 + ["seal", "motor"]))
    params = {"seal": WEAR, "motor": {"scale": 50, "shape": 1}}
    known = OVERHAULED.replace(modes="mode").given(events, params)
    choices = plan.decide(known, cost_failure=16, cost_pm=1)
    assert {k: x.choice for k, x in choices.items()} == {
        "seal": "service",
        "motor": "run to failure",
    }
    stock = plan.spares(known, 200, pm=choices, lead_time=20)
    assert stock.modes["motor"].stock == stats.poisson.ppf(0.95, 4)
    assert stock.modes["seal"].planned_parts > 6 and "for seal" in stock.recommendation
    assert plan.spares(known, 200, pm="logged", parts_per_pm=0).stock == stats.poisson.ppf(0.95, 6)
    cost = known.forecast(200, pm="logged", cost_failure=1, cost_planned=100).cost.total.mean()
    assert cost == pytest.approx(206, abs=0.2)


def test_no_saving_rests_on_a_purchase_that_nothing_calls_for():
    # Systems differ but do not age, so keeping one costs E[rate]·cost for good.
    model, truth = br.PowerLawNHPP(system_effects=True), {"scale": 80, "beta": 1.02, "spread": 0.5}
    given = model.given(model.simulate(truth, systems=12, until=1800, seed=1), truth)
    made = br.plan.decide(given, cost_failure=1100, cost_planned=5000)
    kept = 1100 * 1.02 * (1800 / 80) ** 1.02 * np.exp((1.02 * 0.5) ** 2 / 2) / 1800
    assert made.baseline == pytest.approx(kept, rel=0.03)
    assert made.choice == "as today"


def test_no_false_minimum_lies_before_an_explosion():
    ages = np.geomspace(10, 20, 12)
    rates = Rates(np.where(ages < 15, 30 / ages, 1e9)[None], np.array([1e9]))
    assert replacement_age._best(ages, rates) == pytest.approx((ages[6], 30 / ages[6]))
    assert replacement_age._at(ages, rates, 14.0) == pytest.approx(30 / 14)

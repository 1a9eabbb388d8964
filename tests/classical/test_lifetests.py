from contextlib import nullcontext

import matplotlib.pyplot as plt
import numpy as np
import pytest
from numpy.testing import assert_allclose
from pytest import approx
from scipy import optimize, special, stats

import bayesrel as br
from bayesrel import classical as cl
from bayesrel.errors import EstimateWarning

# Franz (2016), section 3.1: ship generators and bearing grease, in hours.
SHIP_TIMES = [550, 790, 1660, 1802, 2700, 4011, 4383, 6000, 9800]
SHIPS = cl.LifeTest(SHIP_TIMES, units=10, stop_time=1e4)
GREASE = cl.LifeTest([8301, 11182, 13678, 22342, 22990, 23470, 33238, 33238])
REPLACED = cl.LifeTest([7, 2, 5, 9], units=3, stop_time=10, replacement=True, positions="aaba")


def test_ship_generators():
    by_count = SHIPS.exponential(0.9, method="count", reliability=0.95)
    assert_allclose(by_count.loc["mean"], [4632.89, 2888.6, 8880.5], atol=0.05)
    assert by_count.loc["reliable_life", "estimate"] == approx(237.64, abs=0.005)
    assert_allclose(by_count.loc["reliable_life"], -np.log(0.95) * by_count.loc["mean"])
    assert_allclose(SHIPS.exponential(0.9).loc["mean"], [4632.89, 2654.9, 8880.5], atol=0.05)
    assert_allclose(by_count.loc["rate"], 1 / np.array([4632.89, 8880.5, 2888.6]), rtol=2e-5)
    assert SHIPS.ks_test("exponential", seed=1).p_value > 0.1
    assert "ended by time" in repr(SHIPS)


def test_bounds_from_the_count_alone():
    def shares(method):
        return -np.expm1(-1e4 * SHIPS.exponential(0.9, method=method).loc["rate"].values[1:])

    assert_allclose(shares("binomial"), stats.binomtest(9, 10).proportion_ci(0.9))
    assert_allclose(shares("flat_prior"), stats.beta.interval(0.9, 10, 2))


def test_grease():
    assert_allclose(
        GREASE.weibull(0.9, shape=2, side="lower").loc["mean"], [20231, 16679, np.inf], atol=0.5
    )


@pytest.mark.parametrize(
    ("plan", "ended_by", "total"),
    [
        ({"stop_count": 3}, "count", 7 + 2 * 4),
        ({"stop_time": 6}, "time", 7 + 2 * 6),
        ({"stop_count": 3, "stop_time": 6}, "count", 7 + 2 * 4),
        ({"stop_count": 4, "stop_time": 6}, "time", 7 + 2 * 6),
        ({"stop_count": 3, "replacement": True}, "count", 5 * 4),
        ({"stop_time": 6, "replacement": True}, "time", 5 * 6),
        ({"stop_count": 3, "stop_time": 6, "replacement": True}, "count", 5 * 4),
        ({"stop_count": 9, "stop_time": 6, "replacement": True}, "time", 5 * 6),
    ],
)
def test_plans(plan, ended_by, total):
    test = cl.LifeTest([4, 1, 2], units=5, **plan)
    assert (test.ended_by, test.total_time) == (ended_by, total)
    lower = 2 * total / stats.chi2.isf(0.025, 6 if ended_by == "count" else 8)
    assert_allclose(
        test.exponential().loc["mean"], [total / 3, lower, 2 * total / stats.chi2.ppf(0.025, 6)]
    )


@pytest.mark.parametrize("method", [None, "binomial"])
def test_no_failure_gives_a_lower_bound(method):
    with pytest.warns(EstimateWarning, match="No unit failed"):
        result = cl.LifeTest([], units=5, stop_time=100).exponential(
            0.9, side="lower", method=method
        )
    assert_allclose(result.loc["mean"], [np.inf, 500 / np.log(10), np.inf])


def test_ages_under_replacement():
    lives = stats.CensoredData([2, 5, 2, 5], right=[1, 5, 10])
    empirical = REPLACED.empirical()
    assert_allclose(empirical["cdf"], stats.ecdf(lives).cdf.evaluate(empirical["time"]))
    assert_allclose(empirical["median_rank"], (8 / 7 * np.arange(1, 5) - 0.3) / 7.4)
    assert REPLACED.weibull(shape=2).loc["scale", "estimate"] == approx((184 / 4) ** 0.5)


def test_empirical_distribution():
    assert_allclose(GREASE.empirical()["cdf"], np.array([1, 2, 3, 4, 5, 6, 8, 8]) / 8)
    assert_allclose(SHIPS.empirical()["median_rank"], (np.arange(1, 10) - 0.3) / 10.4)


@pytest.mark.parametrize(
    ("name", "family"),
    [
        ("exponential", stats.expon),
        ("weibull", stats.weibull_min),
        ("lognormal", stats.lognorm),
        ("normal", stats.norm),
    ],
)
def test_fitted_laws_and_their_plots(name, family):
    fixed = {} if name == "normal" else {"floc": 0}
    best = family(*family.fit(stats.CensoredData(SHIP_TIMES, right=[1e4]), **fixed))
    assert_allclose(
        SHIPS.ks_test(name, simulations=99).law.cdf(SHIP_TIMES), best.cdf(SHIP_TIMES), atol=1e-4
    )
    ax = SHIPS.plot(name)
    points, line = ax.lines
    heights = {label.get_text(): label.get_position()[1] for label in ax.get_yticklabels()}
    x = np.log if ax.get_xscale() == "log" else np.asarray
    assert list(points.get_xdata()) == SHIP_TIMES
    assert np.interp(heights["50"], line.get_ydata(), x(line.get_xdata())) == approx(
        x(best.median()), rel=1e-4
    )
    plt.close(ax.figure)


def test_statistics_and_p_values_for_a_given_law():
    law = cl.weibull(scale=17000, shape=2)
    ours, exact = GREASE.ks_test(law, seed=1), stats.kstest(GREASE.failures, law.cdf)
    assert ours.statistic == approx(exact.statistic)
    assert ours.p_value == approx(exact.pvalue, abs=0.01)
    observed = np.histogram(law.cdf(GREASE.failures), 3, (0, 1))[0]
    assert GREASE.chi2_test(law, simulations=99).statistic == approx(
        stats.chisquare(observed).statistic
    )
    early = cl.LifeTest([1], units=4, stop_time=9)
    assert early.ks_test(stats.uniform(0, 10), simulations=99).statistic == approx(0.9 - 0.25)
    assert early.chi2_test(stats.uniform(0, 10), bins=2, simulations=99).statistic == approx(
        0.64 / 1.8 + 1.8 + 2.6**2 / 0.4
    )


def test_the_motors_are_rejected_only_because_parameters_were_estimated():
    # Franz gives D = 0.167 for 30 motors, but no lives; the null law needs only their number.
    test = cl.LifeTest(np.arange(1, 31))
    estimated, given = (
        test.ks_test(law, seed=1).critical_value() for law in ("weibull", stats.expon())
    )
    assert estimated < 0.167 < given
    # His table is for large samples, which lie a few hundredths above n = 30.
    assert 30**0.5 * np.array([estimated, given]) == approx([0.87, 1.36], abs=0.05)


@pytest.mark.parametrize("method", ["ks_test", "chi2_test"])
def test_tests_of_fit_keep_their_level_under_censoring_and_have_power(method):
    def p_value(lives, seed):
        test = cl.LifeTest(lives[lives < 1.2], units=len(lives), stop_time=1.2)
        return getattr(test, method)("weibull", simulations=99, seed=seed).p_value

    rng = np.random.default_rng(5)
    p = np.array([p_value(rng.weibull(2, 25), seed) for seed in range(150)])
    assert stats.kstest(p, "uniform").pvalue > 0.001
    assert p_value(np.concatenate([rng.uniform(0.1, 0.2, 30), rng.uniform(1, 1.3, 30)]), 0) == 0.01


def test_variables_plan():
    plan = cl.VariablesPlan(good=2000, bad=1000, producer_risk=0.05, consumer_risk=0.1)
    ratios = [
        stats.chi2.ppf(0.05, 2 * r) / stats.chi2.ppf(0.9, 2 * r)
        for r in (plan.failures - 1, plan.failures)
    ]
    assert ratios[0] < 0.5 <= ratios[1]
    assert plan.threshold == approx(500 * stats.chi2.ppf(0.9, 2 * plan.failures))
    assert plan.oc(1000) == approx(0.1)
    assert plan.oc(2000) >= 0.95
    with pytest.raises(br.DataError, match="Undecided"):
        plan.accepts(cl.LifeTest([5], units=30, stop_time=10))
    assert plan.accepts(cl.LifeTest([5], units=30, stop_time=1000))


def test_a_weibull_plan_accepts_as_often_as_its_oc_says():
    plan, rng = cl.VariablesPlan(good=20, bad=10, shape=2), np.random.default_rng(2)
    lives = np.sort(13 / special.gamma(1.5) * rng.weibull(2, (2000, 12)))[:, : plan.failures]
    passed = [plan.accepts(cl.LifeTest(x, units=12, stop_count=plan.failures)) for x in lives]
    assert np.mean(passed) == approx(plan.oc(13), abs=0.04)


@pytest.mark.parametrize(("good", "bad"), [(0.01, 0.06), (0, 0.1), (0.3, 0.6), (0.2, 1)])
def test_attributes_plan_is_the_smallest(good, bad):
    plan = cl.AttributesPlan(good=good, bad=bad, producer_risk=0.05)
    n, c = np.ogrid[:200, :200]
    meets = (stats.binom.sf(c, n, good) <= 0.05) & (stats.binom.cdf(c, n, bad) <= 0.1)
    assert [plan.units, plan.allowed_failures] == list(np.argwhere(meets)[0])
    assert f"Test {plan.units} units" in repr(plan)
    ax = plan.plot()
    x, y = ax.lines[0].get_data()
    assert_allclose(y, stats.binom.cdf(plan.allowed_failures, plan.units, x))
    plt.close(ax.figure)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: cl.LifeTest([1, np.nan]), "only the failures"),
        (lambda: cl.LifeTest([1, 2], units=5), "no end"),
        (lambda: cl.LifeTest([1, 2], stop_time=5), "units="),
        (lambda: cl.LifeTest([1, 2], stop_count=2), "units="),
        (lambda: cl.LifeTest([1, 2], units=1), "cannot give 2"),
        (lambda: cl.LifeTest([1, 9], units=5, stop_time=5), "after stop_time"),
        (lambda: cl.LifeTest([1, 2], units=5, stop_count=1), "stop_count is 1"),
        (lambda: cl.LifeTest([1, 2], units=5, stop_count=2, replacement=True).plot(), "positions="),
        (lambda: cl.LifeTest([3, 3]).weibull(), "different ages"),
        (lambda: GREASE.weibull(shift=9000), "below the first"),
        (lambda: GREASE.exponential(method="binomial"), "by time alone"),
        (lambda: GREASE.ks_test(stats.expon(scale=[1, 2])), "not draws"),
        (lambda: REPLACED.ks_test("weibull"), "without replacement"),
        (lambda: cl.VariablesPlan(good=1, bad=2), "larger"),
        (lambda: cl.AttributesPlan(good=0.99, bad=0.9), "smaller"),
        (lambda: cl.AttributesPlan(good=0.1, bad=0.2, consumer_risk=0.9), "sum to less"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises((br.DataError, br.ModelError), match=message):
        call()


@pytest.mark.parametrize(
    ("test", "ended", "running"),
    [
        (SHIPS, SHIP_TIMES, [1e4]),
        (REPLACED, [2, 5, 2, 5], [1, 5, 10]),
        (cl.LifeTest([1, 3], units=50, stop_count=2), [1, 3], [3] * 48),
    ],
)
def test_weibull_estimates_and_profile_bounds(test, ended, running):
    def loss(scale, shape):
        law = stats.weibull_min
        return (
            -law.logpdf(ended, shape, scale=scale).sum()
            - law.logsf(running, shape, scale=scale).sum()
        )

    with pytest.warns(EstimateWarning, match="too narrow") if len(ended) < 5 else nullcontext():
        result = test.weibull(0.9, reliability=0.9)
    shape, _, scale = stats.weibull_min.fit(stats.CensoredData(ended, right=running), floc=0)
    assert_allclose(result.loc[["scale", "shape"], "estimate"], [scale, shape], rtol=1e-3)
    ratios = {
        "scale": lambda b: 1,
        "mean": lambda b: special.gamma(1 + 1 / b),
        "reliable_life": lambda b: np.log(1 / 0.9) ** (1 / b),
    }
    for name, ratio in ratios.items():
        for bound in result.loc[name, ["lower", "upper"]]:
            best = optimize.minimize_scalar(
                lambda b, x=bound, r=ratio: loss(x / r(b), b), bounds=(0.05, 20)
            )
            assert 2 * (best.fun - loss(scale, shape)) == approx(stats.chi2.ppf(0.9, 1), abs=1e-3)


def test_one_sided_and_shifted_weibull_bounds():
    both, lower = GREASE.weibull(0.8), GREASE.weibull(0.9, side="lower")
    assert_allclose(lower["lower"], both["lower"])
    assert np.isinf(lower["upper"]).all()
    moved = cl.LifeTest([500, *(GREASE.failures + 500)]).weibull(0.8, shift="first")
    assert_allclose(moved, both.add([0, 0, 500], axis=0))


def test_the_events_give_the_same_exponential_estimate():
    assert br.Model().fit_ml(SHIPS.to_events()).params["scale"] == approx(4632.89, abs=0.01)


def test_a_posterior_gives_a_credible_interval_for_a_system():
    # A gamma prior on the rate is conjugate, and a pair in parallel lives 1.5/rate on average.
    model = br.Model(priors={"scale": br.Prior("InverseGamma", alpha=2, beta=5000)})
    unit = cl.exponential(scale=model.fit(SHIPS.to_events(), seed=1).idata.posterior["scale"])
    mean = cl.parallel("A", "B").life({"A": unit, "B": unit}).mean()
    exact = stats.invgamma(2 + 9, scale=1.5 * (5000 + SHIPS.total_time))
    assert mean.dims == ("chain", "draw")
    assert_allclose(exact.cdf(cl.credible_interval(mean, 0.8)), [0.1, 0.9], atol=0.03)


@pytest.mark.parametrize(
    ("law", "table"),
    # Franz prints 0.99 for the normal law at 5%; Lilliefors's value is 0.89.
    [
        (stats.expon(), [1.22, 1.36]),
        ("exponential", [1.00, 1.09]),
        ("weibull", [0.80, 0.87]),
        ("normal", [0.81, 0.89]),
    ],
)
def test_large_sample_critical_values(law, table):
    result = cl.LifeTest(np.arange(1, 201)).ks_test(law, simulations=4999, seed=1)
    assert [200**0.5 * result.critical_value(a) for a in (0.1, 0.05)] == approx(table, abs=0.03)


def test_the_demonstration_time_puts_the_lower_bound_on_the_goal():
    assert cl.demonstration_time(100, 0.9) == approx(100 * np.log(10))
    time = cl.demonstration_time(100, 0.8, failures=2)
    test = cl.LifeTest([5, 9], units=1, stop_time=time, replacement=True)
    assert test.exponential(0.8, side="lower")["lower"]["mean"] == approx(100)

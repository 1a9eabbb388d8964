import numpy as np
import pytest
from numpy.testing import assert_allclose
from pytest import approx
from scipy import stats

from bayesrel import ModelError
from bayesrel import classical as cl
from bayesrel.errors import ConvergenceWarning

TIMES = np.array([0, 1e-4, 0.3, 1, 7, 300])


def test_poisson_and_erlang():
    assert_allclose(cl.renewal_function(cl.exponential(rate=3), TIMES), 3 * TIMES, rtol=1e-7)
    exact = 3 * TIMES / 2 + np.expm1(-6 * TIMES) / 4
    assert_allclose(cl.renewal_function(cl.erlang(stages=2, rate=3), TIMES), exact, rtol=1e-6)
    assert cl.renewal_asymptote(cl.erlang(stages=2, rate=3), 300) == approx(exact[-1])
    counts = cl.renewal_counts(cl.exponential(rate=7), [0, 1])
    assert_allclose(counts, stats.poisson.pmf(counts["count"], [[0], [7]]), atol=1e-7)


@pytest.mark.parametrize(
    ("shape", "first", "shift"), [(0.3, 0.3, 0), (2.5, 0.6, 0), (400, 400, 0), (1, 1, 2)]
)
def test_sums_of_gamma_lives(shape, first, shift):
    law, delay = stats.gamma(shape, loc=shift), stats.gamma(first, loc=shift)
    t, k = law.mean() * np.array([0.01, 0.98, 2.03, 20]), np.arange(400)[:, None]
    reached = stats.gamma.cdf(t, first + k * shape, loc=(k + 1) * shift)
    assert_allclose(cl.renewal_function(law, t, first=delay), reached.sum(0), rtol=2e-6, atol=1e-9)
    counts = cl.renewal_counts(law, t[2], first=delay)
    assert_allclose(counts, -np.diff(reached[:, 2], prepend=1)[: counts.size], atol=2e-6)


def test_asymptotes():
    law, first = cl.weibull(scale=2, shape=3), cl.lognormal(mu=1, sigma=0.3)
    values = cl.renewal_function(law, [50, 53, 2e4], first=first)
    assert_allclose(values, cl.renewal_asymptote(law, [50, 53, 2e4], first=first), rtol=1e-6)
    assert values[1] - values[0] == approx(3 / law.mean(), rel=1e-5)


def test_ripples_of_very_regular_lives_are_not_blurred_away():
    law, k = stats.gamma([1e5, 1e5], scale=1e-5), np.arange(1, 200)
    exact = stats.gamma.cdf(100.2, 1e5 * k, scale=1e-5).sum()
    assert_allclose(cl.renewal_function(law, 100.2), exact, rtol=1e-4)


def test_uniform_lives():
    assert_allclose(cl.renewal_function(stats.uniform(), [0.5, 1]), np.expm1([0.5, 1]), rtol=1e-5)


def test_spares():
    law = stats.norm(20, 3)
    assert cl.spares(law, 2000, service_level=0.99, method="normal") == 104
    # The approximation counts t/μ failures where half a failure fewer is expected.
    k = np.arange(1, 200)
    assert (
        cl.spares(law, 2000, service_level=0.99)
        == (stats.norm.cdf(2000, 20 * k, 3 * k**0.5) > 0.01).sum()
        == 103
    )
    assert list(cl.spares(stats.expon(), [0, 3, 30])) == list(stats.poisson.ppf(0.95, [0, 3, 30]))
    assert list(cl.spares(stats.expon(), [0, 1e6], method="normal")) == [0, 1001645]


def test_spares_cover_doubt_about_the_rate():
    rates = stats.gamma.ppf((np.arange(300) + 0.5) / 300, 3)
    law = cl.exponential(rate=rates)
    assert cl.spares(law, 4, service_level=0.9) == stats.nbinom.ppf(0.9, 3, 1 / 5)
    stock = cl.spares(law, [4], service_level=0.9, method="normal")[0]
    covered = [stats.norm.cdf(s, 4 * rates, (4 * rates) ** 0.5).mean() for s in (stock - 1, stock)]
    assert covered[0] < 0.9 <= covered[1]


def test_life_when_a_repair_can_fail():
    assert cl.life_with_repair(cl.exponential(rate=2), success=0.9).sf(3) == approx(np.exp(-0.6))
    life, n = cl.life_with_repair(stats.gamma(2.5), success=0.8), np.arange(1, 300)[:, None]
    weights = 0.2 * 0.8 ** (n - 1)
    assert_allclose(life.cdf(TIMES), (weights * stats.gamma.cdf(TIMES, 2.5 * n)).sum(0), atol=1e-7)
    assert_allclose(life.pdf(TIMES), (weights * stats.gamma.pdf(TIMES, 2.5 * n)).sum(0), atol=1e-7)
    assert (weights * stats.gamma.cdf(life.ppf(0.5), 2.5 * n)).sum() == approx(0.5)
    assert life.mean() == approx(12.5)
    assert life.std() ** 2 == approx((weights * 2.5 * n * (2.5 * n + 1)).sum() - 12.5**2)


@pytest.mark.parametrize("repair", [2.0, 5000.0])
def test_exponential_availability(repair):
    unit = cl.AlternatingProcess(cl.exponential(rate=0.5), cl.exponential(rate=repair))
    t, both = np.array([0, 0.01, 1, 500]), 0.5 + repair
    down = 0.5 / both * -np.expm1(-both * t)
    assert_allclose(1 - unit.availability(t), down, rtol=1e-5)
    assert_allclose(unit.availability(t, duration=3), (1 - down) * np.exp(-1.5), rtol=1e-6)
    mean_down = 0.5 / both - down[1:] / (both * t[1:])
    assert_allclose(1 - unit.mean_availability(t[1:]), mean_down, rtol=1e-5)
    assert_allclose(unit.expected_failures(t[1:]), 0.5 * t[1:] * (1 - mean_down), rtol=1e-6)
    assert unit.limiting_availability(duration=3) == approx(repair / both * np.exp(-1.5))


def test_gamma_availability_and_its_limit():
    unit, k = cl.AlternatingProcess(stats.gamma(6), stats.gamma(0.5)), np.arange(1, 99)[:, None]
    t = np.array([2, 6, 13.0])
    down = (stats.gamma.cdf(t, 6.5 * k - 0.5) - stats.gamma.cdf(t, 6.5 * k)).sum(0)
    assert_allclose(1 - unit.availability(t), down, rtol=1e-5)
    assert unit.limiting_availability() == approx(6 / 6.5)
    assert unit.availability(100, duration=4) == approx(unit.limiting_availability(duration=4))


def test_a_grid_that_cannot_settle_warns():
    with pytest.warns(ConvergenceWarning, match="not settled"):
        cl.AlternatingProcess(stats.uniform(1, 1e-9), stats.uniform(1, 1e-9)).availability(2000.5)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: cl.renewal_asymptote(stats.lomax(1.5), 9), "finite mean and variance"),
        (lambda: cl.renewal_function(stats.expon(), np.inf), "finite"),
        (lambda: cl.spares(stats.expon(), 1e6), "too many"),
        (lambda: cl.spares(stats.expon(), 1, service_level=95), "between 0 and 1"),
        (lambda: cl.spares(stats.expon(), 1, method="normal", first=stats.expon()), "first="),
        (lambda: cl.life_with_repair(stats.expon(), success=1), "below 1"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ModelError, match=message):
        call()

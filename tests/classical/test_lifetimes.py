import numpy as np
import pytest
from numpy.testing import assert_allclose
from pytest import approx
from scipy import integrate, special, stats

from bayesrel import ModelError
from bayesrel import classical as cl
from bayesrel.errors import EstimateWarning

BATHTUB = cl.hjorth(wear=0.01, early=0.5, decay=2)


def test_exponential_examples():
    assert cl.survival(cl.exponential(rate=7), 5) == approx(np.exp(-35), abs=0)
    assert_allclose(cl.survival(cl.exponential(rate=0.1), [5, 1]), [0.6065, 0.9048], atol=5e-5)
    first, second = cl.exponential(scale=500), cl.exponential(scale=300)
    assert [cl.survival(first, 200), cl.survival(second, 200)] == approx([0.67, 0.51], abs=0.005)
    assert cl.survival(first, 200) - cl.survival(first, 400) == approx(0.221, abs=5e-4)
    assert 1 - cl.survival(first, 200, age=200) == approx(0.33, abs=5e-4)
    shifted = cl.exponential(rate=2, shift=3)
    assert cl.mean_life(shifted) == 3.5
    assert_allclose(cl.hazard(shifted, [1, 4]), [0, 2])


def test_weibull_formulas():
    law, t = cl.weibull(scale=10, shape=3, shift=2), np.array([3, 12, 1e7])
    assert_allclose(cl.hazard(law, t), 0.3 * ((t - 2) / 10) ** 2)
    assert_allclose(cl.cumulative_hazard(law, t), ((t - 2) / 10) ** 3)
    assert cl.survival(law, 0.01, age=202) == approx(np.exp(20**3 - 20.001**3))
    assert cl.reliable_life(law, 0.9) == approx(2 + 10 * (-np.log(0.9)) ** (1 / 3))
    assert cl.mean_life(law) == approx(2 + 10 * special.gamma(4 / 3))


def test_motor_moments():
    law = cl.weibull(scale=10068, shape=2.78)
    assert law.mean() == approx(8963.67, rel=2e-4)
    assert law.std() / law.mean() == approx(0.388, abs=2e-3)


def test_other_families():
    assert cl.hazard(cl.erlang(stages=2, rate=3), 2) == approx(9 * 2 / 7)
    assert cl.gamma(shape=2.5, rate=4).stats() == approx((2.5 / 4, 2.5 / 16))
    assert cl.survival(cl.gamma(shape=2, rate=1), 1, age=300) == approx(302 / 301 / np.e)
    assert cl.mean_life(cl.truncated_normal(mu=1, sigma=2)) == approx(
        1 + 2 * stats.norm.pdf(0.5) / stats.norm.cdf(0.5)
    )
    assert cl.mean_life(cl.lognormal(mu=1, sigma=0.5)) == approx(np.exp(1.125))
    a, b, t = 2.0, 0.5, 3.0
    cdf = stats.norm.cdf((b * t - a) / t**0.5) + np.exp(2 * a * b) * stats.norm.cdf(
        -(a + b * t) / t**0.5
    )
    assert cl.inverse_gaussian(mean=a / b, shape=a**2).cdf(t) == approx(cdf)


def test_hjorth():
    t = np.array([0, 1, 20.0])
    assert_allclose(cl.hazard(BATHTUB, t), 0.01 * t + 0.5 / (1 + 2 * t))
    assert integrate.quad(BATHTUB.pdf, 0, 5)[0] == approx(1 - np.exp(-0.125) / 11**0.25)
    assert_allclose(BATHTUB.ppf(BATHTUB.cdf(t)), t)
    assert BATHTUB.mean() == approx(integrate.quad(BATHTUB.sf, 0, 200)[0])
    assert_allclose(cl.mean_life(cl.hjorth(wear=0, early=[3e-6, 1e-6], decay=2e-6)), [1e6, np.inf])
    assert cl.hjorth(wear=2, early=0, decay=1).std() == approx(stats.weibull_min(2).std())


def system(structure, *laws):
    return structure(*range(len(laws))).life(dict(enumerate(laws)))


@pytest.mark.parametrize(
    ("law", "expected"),
    [
        (cl.exponential(rate=1e-6), "IFR DFR IFRA DFRA NBU NWU"),
        (cl.exponential(rate=1, shift=2), "IFR IFRA NBU"),
        (cl.weibull(scale=1e4, shape=1.01), "IFR IFRA NBU"),
        (cl.weibull(scale=1, shape=0.5), "DFR DFRA NWU"),
        (cl.weibull(scale=1, shape=0.5, shift=1), ""),
        (cl.erlang(stages=3, rate=1), "IFR IFRA NBU"),
        (cl.gamma(shape=0.9, rate=1), "DFR DFRA NWU"),
        (cl.truncated_normal(mu=1, sigma=2), "IFR IFRA NBU"),
        (stats.uniform(), "IFR IFRA NBU"),
        (cl.lognormal(mu=0, sigma=0.01), ""),
        (cl.inverse_gaussian(mean=1, shape=3), ""),
        (BATHTUB, ""),
        (cl.hjorth(wear=0, early=1, decay=1), "DFR DFRA NWU"),
        (system(cl.parallel, stats.expon(), stats.expon(scale=3)), "IFRA NBU"),
        (system(cl.series, stats.expon(), stats.expon(scale=3)), "IFR DFR IFRA DFRA NBU NWU"),
        (cl.standby(stats.expon(), stats.expon(scale=3)), "IFR IFRA NBU"),
        (cl.standby(*[stats.gamma(2)] * 3), "IFR IFRA NBU"),
        (cl.life_with_repair(stats.gamma(2), success=0.5), "IFR IFRA NBU"),
    ],
)
def test_ageing_classes(law, expected):
    classes = cl.ageing_classes(law)
    assert list(classes.ageing[classes].values) == expected.split()


def test_ifr_bounds():
    bounds = cl.ifr_bounds([0, 0.5, 1, 2, 5], moment=1)
    assert_allclose(
        -np.log(bounds.sel(bound="upper", time=[2, 5])) / [2, 5], [0.7968, 0.9930], atol=5e-5
    )
    assert_allclose(bounds.sel(bound="lower"), [1, np.exp(-0.5), 0, 0, 0])
    law, t = stats.weibull_min(1.5), np.linspace(0, 4, 30)
    lower, upper = cl.ifr_bounds(t, moment=law.moment(2), order=2).values.T
    assert np.all((lower <= law.sf(t)) & (law.sf(t) <= upper))
    omega = -np.log(upper[-1]) / 4
    assert integrate.quad(lambda u: 2 * u * np.exp(-omega * u), 0, 4)[0] == approx(law.moment(2))


def test_an_age_out_of_reach_warns():
    with pytest.warns(EstimateWarning, match="time unit"):
        assert np.isnan(cl.survival(stats.uniform(), 1, age=2))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: cl.exponential(rate=1, scale=1), "exactly one"),
        (lambda: cl.weibull(scale=-1, shape=2), "scale must be"),
        (lambda: cl.hazard(stats.norm(1, 1), 1), "negative time"),
        (lambda: cl.hazard(stats.gamma([1, -1]), 1), "invalid"),
        (lambda: cl.hazard(stats.expon, 1), "frozen"),
        (lambda: cl.hazard(stats.poisson(2), 1), "continuous"),
        (lambda: cl.hazard(stats.expon(), -1), "at least 0"),
        (lambda: cl.hazard(stats.expon(), np.timedelta64(1, "D")), "timedelta"),
        (lambda: cl.reliable_life(stats.expon(), 90), "between 0 and 1"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ModelError, match=message):
        call()


@pytest.mark.parametrize(("shape", "shift", "age"), [(3, 0, 8), (0.5, 0, 2), (2, 3, 5), (2, 5, 3)])
def test_an_initial_age_conditions_the_law(shape, shift, age):
    new = cl.weibull(scale=10, shape=shape, shift=shift)
    law, t = cl.weibull(scale=10, shape=shape, shift=shift, initial_age=age), np.r_[0, 2.5, 9]
    assert law.sf(t) == approx(new.sf(age + t) / new.sf(age))
    assert law.pdf(t) == approx(new.pdf(age + t) / new.sf(age))
    assert law.isf(law.sf(t[1:])) == approx(t[1:])
    assert cl.mean_life(law) == approx(integrate.quad(new.sf, age, np.inf)[0] / new.sf(age), 1e-6)


def test_a_very_old_unit_keeps_its_digits():
    law = cl.weibull(scale=1, shape=2, initial_age=1e6)
    assert cl.mean_life(law) == approx(0.5e-6, rel=1e-6)

import numpy as np
import pytest
from numpy.testing import assert_allclose
from pytest import approx
from scipy import integrate, stats

from bayesrel import ModelError
from bayesrel import classical as cl
from bayesrel.errors import PredictionWarning

UNIT = cl.MarkovModel({("up", "down"): 0.1, ("down", "up"): 2.0})
T = np.array([0, 0.5, 3, 1e12])


def test_one_repairable_unit():
    def exact(t):
        return (2 + 0.1 * np.exp(-2.1 * t)) / 2.1

    assert_allclose(UNIT.probabilities(T, start="up").sel(state="up"), exact(T))
    assert_allclose(
        UNIT.availability(T, up="up", start={"up": 2 / 2.1, "down": 0.1 / 2.1}), 2 / 2.1
    )
    assert UNIT.mean_availability(3, up="up", start="up", since=1) == approx(
        integrate.quad(exact, 1, 3)[0] / 2
    )
    assert_allclose(UNIT.mean_availability([0, 1e12], up="up", start="up"), [1, 2 / 2.1])
    assert UNIT.limiting_availability(up=["up"]) == approx(2 / 2.1)
    assert UNIT.mean_time_to("down", start="up") == approx(10)
    assert UNIT.mean_time_to("down", start="down") == 0
    assert "2 states" in repr(UNIT)


def test_two_units_that_share_a_load():
    a, b, b_alone, a_alone = 0.1, 0.2, 0.5, 0.7
    both, only_b, only_a, none = (1, 1), (0, 1), (1, 0), (0, 0)
    pair = cl.MarkovModel(
        {(both, only_b): a, (both, only_a): b, (only_b, none): b_alone, (only_a, none): a_alone}
    )
    first = a / (a + b - b_alone) * (np.exp(-b_alone * T) - np.exp(-(a + b) * T))
    assert_allclose(pair.probabilities(T, start=both).sel(state=only_b), first)
    assert pair.mean_time_to(none, start=both) == approx((1 + a / b_alone + b / a_alone) / (a + b))
    assert pair.mean_time_to([only_a, only_b], start=both) == approx(1 / (a + b))
    assert pair.mean_time_to(only_a, start=both) == np.inf
    assert_allclose(pair.steady_state(), [0, 0, 0, 1])


@pytest.mark.parametrize(("dormant", "mean"), [(0, 2), (0.4, 2.4 / 1.4), (1, 1.5)])
def test_standby_without_repair(dormant, mean):
    pair = cl.MarkovModel.k_of_n(1, 2, failure_rate=1, repair_rate=0, dormant=dormant)
    assert pair.mean_time_to(2, start=0) == approx(mean)


def test_all_but_one_of_n_with_repair():
    n, lam, mu, t = 4, 0.1, 2.0, T[:3] * 10
    life = cl.MarkovModel.k_of_n(n - 1, n, failure_rate=lam, repair_rate=mu).time_to(2, start=0)
    damping, product = (2 * n - 1) * lam + mu, n * (n - 1) * lam**2
    root = np.sqrt(lam**2 + 2 * (2 * n - 1) * lam * mu + mu**2)
    v1, v2 = (root - damping) / 2, (-root - damping) / 2
    assert life.mean() == approx(damping / product)
    assert life.std() == approx(np.hypot(1 / v1, 1 / v2))
    assert_allclose(life.sf(t), (v1 * np.exp(v2 * t) - v2 * np.exp(v1 * t)) / root)
    assert_allclose(life.pdf(t), product / root * (np.exp(v1 * t) - np.exp(v2 * t)))
    renewals = product / damping**2 * (damping * t + np.expm1(-damping * t))
    assert_allclose(cl.renewal_function(life, t), renewals, rtol=1e-6)


def test_repairs_far_faster_than_failures():
    pair = cl.MarkovModel.k_of_n(1, 2, failure_rate=1e-9, repair_rate=10)
    mean = (3e-9 + 10) / 2e-18
    assert pair.mean_time_to(2, start=0) == approx(mean, rel=1e-12)
    assert pair.time_to(2, start=0).sf(mean) == approx(np.exp(-1))
    assert float(pair.steady_state().sel(state=2)) == approx(2e-20, rel=1e-8, abs=0)


def test_limits_that_depend_on_the_start():
    chain = cl.MarkovModel(
        {("new", "scrap"): 1, ("new", "up"): [3, 0], ("up", "down"): 1, ("down", "up"): 4}
    )
    assert_allclose(chain.steady_state(start="new"), [[0, 0.25, 0.6, 0.15], [0, 1, 0, 0]])
    assert_allclose(chain.steady_state(start="down"), [[0, 0, 0.8, 0.2]] * 2)
    assert_allclose(chain.mean_time_to("scrap", start="new"), [np.inf, 1])
    with pytest.raises(ModelError, match="give start="):
        chain.steady_state()


def test_a_crew_per_unit_gives_binomial_states():
    fleet = cl.MarkovModel.k_of_n(1, 40, failure_rate=1, repair_rate=9, crews=40)
    assert_allclose(fleet.steady_state(), stats.binom.pmf(np.arange(41), 40, 0.1))


def test_queues_agree_with_their_chains():
    def chain(size):
        up = {(i, i + 1): 4.0 for i in range(size)}
        return (
            cl.MarkovModel(up | {(i + 1, i): 2.0 * min(i + 1, 3) for i in range(size)})
            .steady_state()
            .values
        )

    p, jobs = chain(90), np.arange(91)
    queue = cl.WaitingQueue(arrival_rate=4, service_rate=2, servers=3)
    assert queue.wait_probability() == approx(p[3:].sum())
    assert queue.mean_in_system() == approx(p @ jobs)
    assert queue.mean_waiting() == approx(p[3:] @ jobs[:-3])
    assert queue.mean_wait() == approx(p[3:] @ jobs[1:-2] / 6)
    assert queue.wait_cdf(0.7) == approx(1 - p[3:] @ stats.gamma.sf(0.7 * 6, jobs[1:-2]))
    loss = cl.LossQueue(arrival_rate=4, service_rate=2, servers=3)
    assert [loss.loss_probability(), loss.mean_busy()] == approx([chain(3)[3], chain(3) @ jobs[:4]])
    large = cl.LossQueue(arrival_rate=900, service_rate=1, servers=950)
    assert large.loss_probability() == approx(
        stats.poisson.pmf(950, 900) / stats.poisson.cdf(950, 900)
    )


def test_an_overloaded_queue_warns():
    with pytest.warns(PredictionWarning, match="50% of the draws"):
        queue = cl.WaitingQueue(arrival_rate=[1, 3], service_rate=2, servers=1)
    assert_allclose(queue.mean_wait(), [0.5, np.inf])
    assert_allclose(queue.wait_cdf(1), [1 - 0.5 / np.e, 0])


@pytest.mark.parametrize("arrivals", [4.0, np.linspace(1, 7, 50)])
def test_crew_size_is_the_least_that_serves(arrivals):
    rates = {"arrival_rate": arrivals, "service_rate": 2}
    size = cl.crew_size(**rates, wait=0.1, service_level=0.97)
    fewer, enough = (
        np.mean(cl.WaitingQueue(**rates, servers=s).wait_cdf(0.1)) for s in (size - 1, size)
    )
    assert fewer < 0.97 <= enough


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: cl.MarkovModel({("a", "a"): 1}), "different states"),
        (lambda: cl.MarkovModel({("a", "b"): -1}), "at least 0"),
        (lambda: UNIT.probabilities(1, start="Up"), r"\['up', 'down'\]"),
        (lambda: UNIT.probabilities(1, start={"up": 0.5}), "sum to 1"),
        (lambda: UNIT.mean_availability(1, up="up", start="up", since=2), "later than"),
        (lambda: cl.LossQueue(arrival_rate=1, service_rate=1, servers=1.5), "whole number"),
    ],
)
def test_bad_input(call, message):
    with pytest.raises(ModelError, match=message):
        call()

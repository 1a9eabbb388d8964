import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from pytest import approx
from scipy import stats

from bayesrel import ModelError
from bayesrel import classical as cl
from bayesrel.errors import EstimateWarning

DRAWS = xr.DataArray(
    np.random.default_rng(0).uniform(1, 3, (2, 3)), {"chain": [0, 1], "draw": [10, 20, 30]}
)
T = [0.5, 1.0, 4.0]  # as many times as draws, which must not pair them
PAIR = cl.parallel("A", "B")


def law(x):
    return stats.weibull_min(x, scale=x)


def chain(x):
    return cl.MarkovModel.k_of_n(1, 2, failure_rate=x, repair_rate=5)


ANSWERS = {
    "reliability": lambda x: PAIR.reliability({"A": 1 / x, "B": 0.5}),
    "importance": lambda x: PAIR.importance({"A": 1 / x, "B": 0.5}),
    "bounds": lambda x: PAIR.bounds({"A": 1 / x, "B": 0.5}),
    "system mean": lambda x: PAIR.life({"A": law(x), "B": law(2)}).mean(),
    "system quantile": lambda x: PAIR.life({"A": law(x), "B": law(2)}).ppf([0.1, 0.5]),
    "first": lambda x: cl.first_to_fail({"A": law(x), "B": law(2)}),
    "standby": lambda x: cl.standby(law(2), law(x), law(x), dormant=x / 4).sf(T),
    "pool": lambda x: cl.standby(*[cl.exponential(rate=x)] * 4, working=2, dormant=0.5).cdf(T),
    "survival": lambda x: cl.survival(cl.truncated_normal(mu=x, sigma=2), T, age=x),
    "hjorth": lambda x: cl.mean_life(cl.hjorth(wear=x, early=1, decay=x)),
    "ageing": lambda x: cl.ageing_classes(law(x / 2)) * 1,
    "ifr": lambda x: cl.ifr_bounds(T, moment=x),
    "renewal": lambda x: cl.renewal_function(law(x), T),
    "counts": lambda x: cl.renewal_counts(law(x), T).sel(count=[0, 1, 2]),
    "repair": lambda x: cl.life_with_repair(law(2), success=x / 4).sf(T),
    "alternating": lambda x: cl.AlternatingProcess(law(2), law(x)).availability(T, duration=1),
    "states": lambda x: chain(x).probabilities(T, start=0),
    "passage": lambda x: chain(x).mean_time_to(2, start=0),
    "limit": lambda x: chain(x).limiting_availability(up=[0, 1]),
    "queue": lambda x: cl.WaitingQueue(arrival_rate=x, service_rate=2, servers=2).wait_cdf(T),
    "oc": lambda x: cl.VariablesPlan(good=3, bad=1).oc(x),
}


@pytest.mark.parametrize("answer", ANSWERS.values(), ids=ANSWERS)
def test_each_draw_gets_its_own_answer_and_keeps_its_labels(answer):
    labelled = answer(DRAWS)
    one = answer(DRAWS.sel(chain=1, draw=20).item())
    assert_allclose(labelled.sel(chain=1, draw=20), one, atol=1e-4)
    assert cl.credible_interval(labelled, 0.5).shape == (*np.shape(one), 2)


def test_plain_arrays():
    p = np.linspace(0, 1, 301)
    answer = PAIR.reliability({"A": p, "B": 0.5})
    assert type(answer) is np.ndarray
    assert_allclose(answer, 0.5 + p / 2)
    assert_allclose(cl.credible_interval(answer, 0.9), [0.525, 0.975])
    assert type(PAIR.reliability({"A": 1, "B": 0})) is float
    assert cl.survival(law(DRAWS.values[0]), T).dims == ("draw", "time")
    assert cl.survival(law(DRAWS.values), T).dims == ("chain", "draw", "time")


@pytest.mark.parametrize("other", [DRAWS.T, DRAWS.values, DRAWS.values.ravel()])
def test_draws_are_paired_whatever_their_layout(other):
    xr.testing.assert_allclose(
        cl.hazard(stats.weibull_min(DRAWS, scale=other), 2), DRAWS / 2 * (2 / DRAWS) ** DRAWS
    )


def test_further_dimensions_and_times_per_draw():
    scale = DRAWS * xr.DataArray([1, 2], {"system": ["S1", "S2"]})
    answer = cl.survival(cl.exponential(scale=scale), DRAWS)
    assert_allclose(cl.credible_interval(answer, 0.5).sel(system="S2"), np.exp(-0.5))


@pytest.mark.parametrize("other", [DRAWS[:, :2], np.ones(5), DRAWS.stack(sample=["chain", "draw"])])
def test_unequal_draws_are_refused(other):
    with pytest.raises(ModelError, match="cannot be paired"):
        PAIR.reliability({"A": 1 / DRAWS, "B": 1 / other})


def test_credible_interval():
    draws = stats.expon.ppf((np.arange(4000) + 0.5) / 4000).reshape(4, -1)
    assert_allclose(cl.credible_interval(draws, 0.9), stats.expon.ppf([0.05, 0.95]), atol=0.003)
    assert_allclose(cl.credible_interval(draws, 0.9, kind="hpd"), [0, np.log(10)], atol=0.003)
    endless = cl.credible_interval(np.where(draws > 1, np.inf, draws))
    assert endless.values == approx([-np.log(0.975), np.inf], abs=0.001)
    with pytest.warns(EstimateWarning, match="too few"):
        cl.credible_interval(DRAWS)
    with pytest.raises(ModelError, match="which axes"):
        cl.credible_interval(draws.T)
    for certain in (0.9, chain(1).probabilities(T, start=0)):
        with pytest.raises(ModelError, match="no draws"):
            cl.credible_interval(certain)

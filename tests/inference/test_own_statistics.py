"""What is worked out here for speed, against the libraries that also have it."""

import math

import numpy as np
import pytest
import xarray as xr
from arviz_stats.base import array_stats
from scipy import stats

import bayesrel as br
from bayesrel.inference.bound import Bound
from bayesrel.inference.chains import Chains
from bayesrel.inference.metropolis import _walk, pareto_k
from bayesrel.inference.optimize import peaks_on
from bayesrel.inference.proposal import Proposal, _memberships


@pytest.mark.parametrize(
    ("prior", "law"),
    [
        (br.Prior("Normal", mu=2, sigma=3), stats.norm(2, 3)),
        (br.Prior("LogNormal", mu=-1, sigma=2), stats.lognorm(2, scale=math.exp(-1))),
        (br.Prior("StudentT", nu=3, mu=1, sigma=0.5), stats.t(3, 1, 0.5)),
        (br.Prior("HalfNormal", sigma=2), stats.halfnorm(0, 2)),
        (br.Prior("Uniform", lower=0.2, upper=3), stats.uniform(0.2, 2.8)),
        (br.Prior("Gamma", alpha=0.01, beta=0.01), stats.gamma(0.01, scale=100)),
        (br.Prior("Gamma", alpha=1, beta=4), stats.gamma(1, scale=0.25)),
        (br.Prior("Exponential", lam=4), stats.expon(scale=0.25)),
        (br.Prior("Exponential", scale=4), stats.expon(scale=4)),
        (br.Prior("Weibull", alpha=2.5, beta=3), stats.weibull_min(2.5, scale=3)),
        (br.Prior("Beta", alpha=0.5, beta=4), stats.beta(0.5, 4)),
        (br.Prior("Beta", alpha=2, beta=1), stats.beta(2, 1)),
    ],
    ids=lambda x: str(x) if isinstance(x, br.Prior) else "scipy",
)
def test_priors_are_scipys(prior, law):
    x = np.array([-np.inf, -5, 0, 1e-30, 0.2, 0.7, 1, 3, 40, 1e30, np.nan])
    levels = np.array([0, 1e-9, 0.01, 0.5, 0.9, 1 - 1e-6, 1])
    np.testing.assert_allclose(prior._log_density(x), law.logpdf(x), rtol=1e-12)
    assert prior._log_density(np.inf) == -np.inf and prior._cdf(np.inf) == 1
    np.testing.assert_allclose(prior._cdf(x), law.cdf(x), rtol=1e-12)
    np.testing.assert_allclose(prior._quantile(levels), law.ppf(levels), rtol=1e-6)
    assert prior._support() == law.support()


@pytest.mark.parametrize("shape", [(4, 1000), (3, 101), (1, 400), (1, 11)])
def test_effective_sizes_and_r_hat_are_arvizs(shape):
    rng, size = np.random.default_rng(0), math.prod(shape)
    # Repeated states tie, and the chains' spreads differ.
    noise = rng.normal(size=size)[np.cumsum(rng.random(size) < 0.6) - 1].reshape(shape)
    draws = 1 + 1e-7 * noise * np.arange(1, shape[0] + 1)[:, None]
    bound = Bound(br.Model(), br.Events([1.0, 3.0], end=5))
    p = {"scale": draws.reshape(-1, 1)}
    found = Chains.of(bound, shape, p, xr.Dataset(), method="external").checks.loc["scale"]
    assert found.ess_bulk == pytest.approx(array_stats.ess(draws, method="bulk"))
    assert found.ess_tail == pytest.approx(array_stats.ess(draws, method="tail", prob=(0.05, 0.95)))
    if shape != (1, 11):
        apart = draws.reshape(max(shape[0], 2), -1)
        assert found.r_hat == pytest.approx(array_stats.rhat(apart), abs=1e-4)


def test_the_tail_index_is_that_of_arvizs_smoothing():
    log_weight = 2 * np.random.default_rng(0).normal(size=4000) - 1000
    assert pareto_k(log_weight) == pytest.approx(array_stats.psislw(-log_weight)[1])


def test_a_chain_stays_until_it_accepts():
    weight = np.array([1.0, 5.0, 1.0, 2.0, 1.0, 4.0])
    states = _walk(np.log(weight), np.log(np.full(6, 0.6)), np.array([5, 0]))
    assert states.tolist() == [[5, 1, 1], [3, 3, 5]]


def test_a_parabolas_peak_is_found_between_the_points_of_a_grid():
    grid = np.array([-4.0, -2, -1, 0.5])
    values = -((grid - np.array([[-2.7], [-0.6], [3.0], [-1.9]])) ** 2)
    values[3, 0] = -np.inf
    assert peaks_on(grid, values) == pytest.approx([-2.7, -0.6, 0.5, -2])


def test_a_mixtures_memberships_are_those_of_its_densities():
    rng = np.random.default_rng(0)
    share, centre, root = rng.random(3), rng.normal(size=(3, 4)), rng.normal(size=(3, 4, 4))
    mixture, x = Proposal._of(share, centre, root @ root.mT), rng.normal(size=(50, 4))
    laws = map(stats.multivariate_t, centre, mixture.scale, mixture.freedom)
    parts = share[:, None] * [law.pdf(x) for law in laws]
    z = np.vstack([x.T, np.ones(50)])
    found = _memberships(share, centre, mixture.scale, (z[:, None] * z).reshape(-1, 50))
    np.testing.assert_allclose(found, parts / parts.sum(0), rtol=1e-7)
    np.testing.assert_allclose(mixture.log_density(x), np.log(parts.sum(0)))

"""Weibull-Weibull TIRP on a simulated fleet: a power-law trend and Kijima II repair.

Run it, or copy it as the start of a PyMC model of your own.
"""

import arviz as az
import pymc as pm

import bayesrel as br

MODEL = br.WeibullWeibullTIRP(repair="kijima2")
TRUTH = {"alpha": 1.2, "beta": 0.8, "shape": 2.0, "q": 0.5}
EVENTS = MODEL.simulate(TRUTH, systems=20, failures=10, seed=1)


def build() -> pm.Model:
    with pm.Model() as graph:
        alpha = pm.LogNormal("alpha", mu=0.0, sigma=1.5)
        beta = pm.LogNormal("beta", mu=0.0, sigma=0.75)
        shape = pm.LogNormal("shape", mu=0.0, sigma=1.0)
        q = pm.Beta("q", alpha=2.0, beta=2.0)
        br.FailureProcess("ages", MODEL, EVENTS, alpha=alpha, beta=beta, shape=shape, q=q)
    return graph


if __name__ == "__main__":
    draws = pm.sample(model=build(), chains=4, target_accept=0.95, random_seed=1)
    print(az.summary(draws, ci_prob=0.95, ci_kind="hdi"))

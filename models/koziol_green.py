"""Koziol-Green censoring on a simulated fleet: pm rows arrive with intensity delta·γ.

Run it, or copy it as the start of a PyMC model of your own.
"""

import arviz as az
import pymc as pm

import bayesrel as br

MODEL = br.KoziolGreen()
TRUTH = {"scale": 300.0, "shape": 1.7, "delta": 0.6}
EVENTS = MODEL.simulate(TRUTH, systems=10, until=2000, seed=1)


def build() -> pm.Model:
    with pm.Model() as graph:
        scale = pm.LogNormal("scale", mu=6.0, sigma=1.5)
        shape = pm.LogNormal("shape", mu=0.0, sigma=1.0)
        delta = pm.LogNormal("delta", mu=0.0, sigma=1.5)
        br.FailureProcess("ages", MODEL, EVENTS, scale=scale, shape=shape, delta=delta)
    return graph


if __name__ == "__main__":
    draws = pm.sample(model=build(), chains=4, target_accept=0.95, random_seed=1)
    print(az.summary(draws, ci_prob=0.95, ci_kind="hdi"))

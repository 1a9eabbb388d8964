"""Power-law NHPP on the valve-seat data: Λ(t) = (t / scale)^beta.

Run it, or copy it as the start of a PyMC model of your own.
"""

import arviz as az
import pymc as pm

import bayesrel as br

MODEL = br.PowerLawNHPP()
EVENTS = br.datasets.load("valve_seats")


def build() -> pm.Model:
    with pm.Model() as graph:
        scale = pm.LogNormal("scale", mu=6.0, sigma=1.5)
        beta = pm.LogNormal("beta", mu=0.0, sigma=0.75)
        br.FailureProcess("ages", MODEL, EVENTS, scale=scale, beta=beta)
    return graph


if __name__ == "__main__":
    draws = pm.sample(model=build(), chains=4, target_accept=0.95, random_seed=1)
    print(az.summary(draws, ci_prob=0.95, ci_kind="hdi"))

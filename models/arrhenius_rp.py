"""Arrhenius stress on the motorette data: Weibull lives, stated at 130 °C.

Run it, or copy it as the start of a PyMC model of your own.
"""

import arviz as az
import pymc as pm

import bayesrel as br

MODEL = br.ArrheniusRP(column="temperature", unit="C", use=130)
EVENTS = br.datasets.load("motorettes")


def build() -> pm.Model:
    with pm.Model() as graph:
        scale = pm.LogNormal("scale", mu=10.0, sigma=2.0)
        shape = pm.LogNormal("shape", mu=0.0, sigma=1.0)
        energy = pm.Normal("activation_energy", mu=0.7, sigma=0.5)
        br.FailureProcess("ages", MODEL, EVENTS, scale=scale, shape=shape, activation_energy=energy)
    return graph


if __name__ == "__main__":
    draws = pm.sample(model=build(), chains=4, target_accept=0.95, random_seed=1)
    print(az.summary(draws, ci_prob=0.95, ci_kind="hdi"))

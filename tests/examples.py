"""One simulated example of every kind of model, for tests that must hold for all of them."""

from dataclasses import dataclass, field
from functools import cache

import numpy as np
import pytest

import bayesrel as br
from bayesrel.parts import Parameter, RenewalLaw, Repair, Trend


class Quadratic(Trend):
    """Λ(t) = t/scale + (t/wear)²: a user's own trend, with only the two required methods."""

    parameters = (
        Parameter("scale", br.Prior("LogNormal", mu=0, sigma=2), time_power=1),
        Parameter("wear", br.Prior("LogNormal", mu=0, sigma=2), time_power=1),
    )

    def cumulative(self, xp, p, t):
        return t / p["scale"] + (t / p["wear"]) ** 2

    def log_rate(self, xp, p, t):
        return xp.log(1 / p["scale"] + 2 * t / p["wear"] ** 2)


class LogLogistic(RenewalLaw):
    parameters = (Parameter("shape", br.Prior("LogNormal", mu=0.5, sigma=1)),)

    def cumulative(self, xp, p, u):
        return xp.log1p(u ** p["shape"])

    def log_hazard(self, xp, p, u):
        return xp.log(p["shape"]) + (p["shape"] - 1) * xp.log(u) - self.cumulative(xp, p, u)


class HalfMemory(Repair):
    def coefficients(self, q):
        return (1 + q) / 2, q


@dataclass(frozen=True)
class Example:
    model: br.Model
    params: dict
    design: dict = field(default_factory=dict)

    def simulate(self, systems=6, seed=1, **changes):
        design = {"until": 12.0, **self.design, **changes}
        if "covariates" in design:
            design["covariates"] = {
                k: np.resize(v, systems) for k, v in design["covariates"].items()
            }
        return self.model.simulate(self.params, systems=systems, seed=seed, **design)


WEIBULL = {"scale": 3.0, "shape": 2.2}
EXAMPLES = {
    "power_law": Example(br.PowerLawNHPP(), {"scale": 3.0, "beta": 1.4}),
    "log_linear": Example(br.Model("log_linear"), {"rate": 1.0, "growth": -0.1}),
    "tirp": Example(
        br.WeibullWeibullTIRP(),
        {"scale": 2.0, "beta": 0.8, "shape": 2.5, "q": 0.5, "q_pm": 0.2},
        {"pm": 5.0},
    ),
    "kijima1_improving": Example(
        br.GeneralRenewal("kijima1"), {"scale": 1.0, "shape": 0.7, "q": 0.3}
    ),
    "pareto": Example(br.ParetoWeibullTRP(), {"alpha": 3.0, "beta": 0.8, "shape": 2.0}),
    "gamma": Example(
        br.Model("power_law", "gamma", "kijima2"),
        {"scale": 1.0, "beta": 1.1, "shape": 3.0, "q": 0.4},
    ),
    "lognormal": Example(
        br.Model(renewal="lognormal", unit_mean=True), {"scale": 2.0, "shape": 0.6}
    ),
    "lomax": Example(br.Model(renewal="lomax", unit_mean=True), {"scale": 2.0, "shape": 3.0}),
    "gompertz": Example(br.Model(renewal="gompertz", unit_mean=True), {"scale": 2.0, "shape": 0.2}),
    "koziol_green": Example(br.KoziolGreen(), {**WEIBULL, "delta": 0.6}),
    "koziol_green_gap": Example(
        br.KoziolGreen("kijima2", censoring_clock="gap"),
        {**WEIBULL, "delta": 0.6, "q": 0.5, "q_pm": 0.2},
    ),
    "general_censoring": Example(
        br.GeneralRenewal(repair_types="job", censoring="weibull", durations="lognormal"),
        WEIBULL
        | {"q_major": 0.2, "q_minor": 0.8, "q_pm": 0.3, "censoring_scale": 4.0}
        | {"censoring_shape": 3.0, "duration_scale_major": 0.1, "duration_scale_minor": 0.02}
        | {"duration_shape": 0.5},
        {"repairs": {"major": 0.4, "minor": 0.6}},
    ),
    "ara": Example(
        br.GeneralRenewal(br.ARA(memory=3)), {**WEIBULL, "q": 0.6, "q_pm": 0.2}, {"pm": 5.0}
    ),
    "ari": Example(br.GeneralRenewal(br.ARI(2)), {**WEIBULL, "q": 0.3, "q_pm": 0.1}, {"pm": 5.0}),
    "geometric": Example(br.GeneralRenewal("geometric"), {**WEIBULL, "ratio": 0.97}),
    "harm_and_two_rules": Example(
        br.GeneralRenewal("kijima1", repair_pm="kijima2", max_q=3),
        {**WEIBULL, "q": 1.3, "q_pm": 0.2},
        {"pm": 3.0},
    ),
    "known_degrees": Example(
        br.GeneralRenewal(repair_degrees="degree"), WEIBULL, {"repairs": {0.0: 0.5, 0.7: 0.5}}
    ),
    "brown_proschan": Example(br.GeneralRenewal("brown_proschan"), {**WEIBULL, "p": 0.4}),
    "stresses": Example(
        br.WeibullRP(
            stress=[br.Arrhenius("heat", unit="C", use=40), br.InversePower("volt", use=5)]
        ),
        {**WEIBULL, "activation_energy": 0.3, "exponent": 1.5},
        {"covariates": {"heat": [40, 55, 70], "volt": [4, 6]}},
    ),
    "covariates": Example(
        br.PowerLawNHPP(covariates=["load", "site"]),
        {"scale": 4.0, "beta": 1.5, "coef_load": 0.3, "coef_site_south": -0.4},
        {"covariates": {"load": [0.0, 1.0, 2.0], "site": ["north", "south"]}},
    ),
    "changing": Example(
        br.GeneralRenewal(covariates=["duty"], intensity_covariates=["kit"]),
        {**WEIBULL, "q": 0.4, "coef_duty": 0.3, "intensity_coef_kit": -0.5},
        {
            "covariates": {"duty": [0.0, 1.0, 2.0], "kit": [0]},
            "changes": {"time": [2.5, 4.0, 7.0], "duty": [None, 0.5, 2.0], "kit": [1, None, 0]},
        },
    ),
    "aged": Example(
        br.Model(renewal="aged_weibull", fixed={"shape": 2.2}), {"scale": 3.0, "initial_age": 1.0}
    ),
    "effects": Example(
        br.GeneralRenewal(system_effects=True), {**WEIBULL, "q": 0.4, "spread": 0.4}
    ),
    "own_parts": Example(
        br.Model(Quadratic(), LogLogistic(), HalfMemory()),
        {"scale": 4.0, "wear": 7.0, "shape": 3.0, "q": 0.3},
    ),
}

every_example = pytest.mark.parametrize("name", list(EXAMPLES))


@cache
def small(name):
    """The example's model, its parameters and a short log."""
    example = EXAMPLES[name]
    return example.model, example.params, example.simulate()


def log(*rows, columns=("system", "time", "event"), **options):
    """Events from tuples."""
    import pandas as pd

    return br.Events.from_frame(pd.DataFrame(rows, columns=list(columns)), **options)

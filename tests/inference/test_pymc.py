"""The PyMC graph has the values, and the gradients, of the density that the fits use."""

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
from scipy import stats

import bayesrel as br
from bayesrel.inference import nuts
from bayesrel.inference.bound import Bound
from bayesrel.inference.target import Target
from tests.examples import EXAMPLES, every_example, log, small

# Interpreting a graph is far quicker than compiling it for a single use.
PYTHON = pytensor.compile.Mode(linker="py", optimizer=None)


def value_and_gradient(model, events, params):
    vector = pt.dvector()
    with pm.Model() as graph:
        br.FailureProcess("ages", model, events, **{k: vector[i] for i, k in enumerate(params)})
    logp = pm.logp(graph["ages"], graph.rvs_to_values[graph["ages"]]).sum()
    function = pytensor.function([vector], [logp, pt.grad(logp, vector)], mode=PYTHON)
    with np.errstate(all="ignore"):
        return function(list(params.values()))


def assert_matches(model, events, params):
    value, gradient = value_and_gradient(model, events, params)
    assert value == pytest.approx(model.log_likelihood(events, params), rel=1e-11)
    for slope, (name, at) in zip(gradient, params.items(), strict=True):
        low, high = (
            model.log_likelihood(events, {**params, name: at * f}) for f in (1 - 1e-5, 1 + 1e-5)
        )
        assert slope == pytest.approx((high - low) / (2e-5 * at), rel=1e-5, abs=1e-6), name


@pytest.mark.parametrize("name", [name for name in EXAMPLES if name != "effects"])
def test_values_and_gradients(name):
    model, params, events = small(name)
    assert_matches(model, events, params)


@pytest.mark.parametrize(
    ("model", "params"),
    [
        (br.WeibullWeibullTIRP(), {"scale": 2, "beta": 0.5, "shape": 0.6, "q": 0.4, "q_pm": 0.3}),
        (br.KoziolGreen("kijima1"), {"scale": 2, "shape": 0.6, "q": 0.4, "q_pm": 0.3, "delta": 2}),
        (br.GeneralRenewal("brown_proschan"), {"scale": 2, "shape": 0.6, "p": 0.4, "p_pm": 0.7}),
        (
            br.Model("pareto", "gamma", "kijima2"),
            {"alpha": 9, "beta": 1, "shape": 0.6, "q": 0.9, "q_pm": 0.5},
        ),
        (
            br.Model(renewal="lognormal", repair="kijima1"),
            {"scale": 2, "shape": 1, "q": 0.4, "q_pm": 0.3},
        ),
    ],
    ids=lambda x: type(x).__name__,
)
def test_gradients_at_age_zero_and_at_ties(model, params):
    failures = [("A", age, "failure") for age in (0, 2, 2, 5)]
    assert_matches(model, log(*failures, ("A", 2, "pm"), ("A", 5, "end"), ("B", 3, "end")), params)


@pytest.mark.parametrize(
    "model",
    [
        br.WeibullWeibullTIRP(),
        br.ParetoWeibullTRP(),
        br.Model("log_linear", covariates=["load", "site"]),
        br.Model("power_law", "lognormal", covariates="site"),
        br.PowerLawNHPP(covariates="site", priors=br.NonInformative()),
        br.PowerLawNHPP(
            priors={"alpha": br.Prior("Gamma", alpha=2, beta=3), "beta": br.Prior("Normal", mu=1)}
        ),
        br.WeibullWeibullTIRP(priors=br.SemiConjugate(c=2, d=3)),
        br.WeibullRP(priors=br.SemiConjugate(c=2, d=3)),
        br.WeibullWeibullTRP(priors=br.NonInformative()),
        br.WeibullRP(priors=br.NonInformative()),
        br.Model("log_linear", "weibull", priors=br.NonInformative()),
    ],
    ids=lambda model: type(model).__name__,
)
@np.errstate(all="ignore")
def test_to_pymc_has_the_density_that_is_maximised_and_sampled(model):
    events = small("covariates")[2]
    graph, bound = model.to_pymc(events), Bound(model, events)
    mode, posterior = (
        Target.of(bound.process, events, bound.history, k) for k in ("map", "posterior")
    )
    x = mode.maxima().x[0].clip(-2, 2) + np.random.default_rng(1).normal(
        0, 0.2, (4, len(mode.space.axes))
    )
    p = mode.space.columns(x)
    values = {"alpha": 1 / p["scale"]} if "scale" in p else {}
    values |= p | mode.space.at(x)[0]
    if isinstance(model.priors, br.SemiConjugate):
        values["omega"] = p.get("alpha", 1 / p["scale"]) ** p["shape"]

    points = [{} for _ in x]
    for variable in graph.free_RVs:
        transform, value = (
            graph.rvs_to_transforms[variable],
            pt.constant(values[variable.name][:, 0]),
        )
        value = transform.forward(value, *variable.owner.inputs) if transform else value
        for point, each in zip(points, value.eval(mode=PYTHON), strict=True):
            point[graph.rvs_to_values[variable].name] = each
    for target, jacobian in ((mode, False), (posterior, True)):
        logp = graph.compile_logp(jacobian=jacobian, mode=PYTHON)
        # PyMC's coordinate is ln omega = shape·ln alpha, which stretches ours by the shape.
        stretch = np.log(p["shape"][:, 0]) if jacobian and "omega" in values else 0
        assert np.ptp([logp(point) for point in points] - target(x) + stretch) < 1e-8


@every_example
@np.errstate(all="ignore")
def test_the_nuts_graph_has_the_same_density(name):
    model, _, events = small(name)
    bound = Bound(model.replace(system_effects=False), events)
    target = Target.of(bound.process, events, bound.history, "posterior")
    proposal = nuts.Proposal.at_modes(target.maxima())
    centre, scale = proposal.moments()
    white = np.random.default_rng(1).standard_normal((3, centre.size))
    logp = nuts.build(target, proposal).compile_logp(mode=PYTHON)
    expected = target(centre + white @ np.linalg.cholesky(scale).T)
    assert np.ptp([logp({"white": each}) for each in white] - expected) < 1e-8


@pytest.mark.filterwarnings("ignore::bayesrel.errors.DataWarning")
def test_a_structure_compiles_once():
    model, p = br.GeneralRenewal(), {"scale": 3, "shape": 3, "q": 0.4}
    events = model.simulate(p, systems=5, failures=8, seed=1)
    first, compiled = model.fit(events, method="nuts", seed=1), len(nuts._COMPILED)
    assert first.idata.identical(model.fit(events, method="nuts", seed=1).idata)
    # Another size, another time unit, and ties.
    other = br.Events.from_frame(
        model.simulate(p | {"scale": 3000}, systems=9, until=2e4, seed=2)
        .to_frame()
        .round({"time": -2})
    )
    fit = model.fit(other, method="nuts", seed=1)
    assert len(nuts._COMPILED) == compiled and other._ties
    expected = model.fit(other, seed=1).summary()
    assert (abs(fit.summary()["mean"] - expected["mean"]) < 0.15 * expected["sd"]).all()


def test_prior_predictive_draws_are_one_step_ahead():
    events = br.Events([2.0, 5.0], end=6)
    with pm.Model():
        br.FailureProcess("ages", br.GeneralRenewal(), events, scale=3, shape=2, q=0.5)
        ages = pm.sample_prior_predictive(500, random_seed=1, compile_kwargs={"mode": PYTHON})
    ages = ages.prior_predictive["ages"].values[0]
    hazard = ((ages[:, 1] - 1) / 3) ** 2 - (1 / 3) ** 2
    within = stats.truncexpon((5 / 3) ** 2 - (1 / 3) ** 2)
    assert stats.kstest(hazard, within.cdf).pvalue > 1e-3 and (ages[:, 2] == 6).all()


@pytest.mark.parametrize("name", ["tirp", "effects", "brown_proschan"])
def test_the_prior_predictive_of_a_packaged_model(name):
    model, _, events = small(name)
    with model.to_pymc(events), np.errstate(all="ignore"):
        tree = pm.sample_prior_predictive(20, random_seed=1, compile_kwargs={"mode": PYTHON})
    assert (tree.prior_predictive["ages"] >= 0).all() and (tree.prior["scale"] > 0).all()


@pytest.mark.parametrize(
    "model",
    [
        br.ParetoWeibullTRP(),
        br.PowerLawNHPP(system_effects=True),
        br.WeibullRP(priors=br.SemiConjugate(c=2, d=3)),
    ],
    ids=lambda model: type(model).__name__,
)
@np.errstate(all="ignore")
def test_pymc_can_use_the_draws_of_a_fit(model):
    events = small("pareto")[2]
    fit = model.fit(events, seed=1)
    few = fit.idata.isel(draw=slice(5))
    with model.to_pymc(events):
        options = {"progressbar": False, "compile_kwargs": {"mode": PYTHON}}
        found = pm.compute_log_likelihood(few, extend_inferencedata=False, **options)
    expected = fit.with_log_likelihood().log_likelihood["ages"].isel(draw=slice(5))
    np.testing.assert_allclose(found["ages"], expected, rtol=1e-9)


def test_a_misspelt_parameter_is_an_error():
    with pm.Model(), pytest.raises(br.ModelError, match="alpha, scale, beta"):
        br.FailureProcess("ages", br.PowerLawNHPP(), br.Events([1.0], end=2), scale=1, shape=1)

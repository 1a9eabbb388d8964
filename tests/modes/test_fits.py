"""Fits with failure modes: reference cases, the split of a log, borrowing, PyMC and files."""

import pickle

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesrel as br
from bayesrel.errors import DataWarning
from bayesrel.modes.borrowing import next_score

PARTS = {"seal": {"scale": 100, "shape": 3}, "bearing": {"scale": 250, "shape": 1.5}}
RENEWAL = br.WeibullRP(modes="cause", rounding="ties")


def log(*rows, columns=("system", "time", "event", "cause")):
    return br.Events.from_frame(pd.DataFrame(rows, columns=columns))


@pytest.fixture(scope="module")
def events():
    return RENEWAL.simulate(PARTS, systems=4, until=700, seed=1)


def test_a_failure_repairs_its_own_mode_and_a_pm_the_one_it_names_or_all():
    events = log(
        ("A", 30, "failure", "seal"),
        ("A", 50, "pm", "seal"),
        ("A", 70, "failure", "bearing"),
        ("A", 90, "pm", None),
        ("A", 120, "failure", "seal"),
        ("A", 150, "end", None),
    )
    seal, bearing = stats.weibull_min(3, scale=100), stats.weibull_min(1.5, scale=250)
    expected = seal.logpdf([30, 30]).sum() + seal.logsf([20, 40, 30]).sum()
    expected += bearing.logpdf(70) + bearing.logsf([20, 60]).sum()
    assert RENEWAL.log_likelihood(events, PARTS) == pytest.approx(expected)


def test_the_duration_of_a_shared_action_counts_once():
    rows = [("A", 30, "failure", "seal", 2), ("A", 70, "failure", "bearing", 3)]
    rows += [("A", 90, "pm", None, 5), ("A", 150, "end", None, None)]
    events = log(*rows, columns=("system", "time", "event", "cause", "took"))
    timed = RENEWAL.replace(durations="exponential", duration_column="took")
    params = {k: x | {"duration_scale": 4, "duration_scale_pm": 4} for k, x in PARTS.items()}
    gain = timed.log_likelihood(events, params) - RENEWAL.log_likelihood(events, PARTS)
    assert gain == pytest.approx(stats.expon(scale=4).logpdf([2, 3, 5]).sum())


def test_counts_belong_to_the_mode_that_they_name():
    rows = [("A", 10, "count", "x", 3), ("A", 20, "count", "y", 2), ("A", 20, "end", None, None)]
    events = log(*rows, columns=("system", "time", "event", "cause", "count"))
    found = br.Model(modes="cause").log_likelihood(events, {"x": {"scale": 5}, "y": {"scale": 8}})
    assert found == pytest.approx(stats.poisson.logpmf([3, 0, 0, 2], [2, 2, 1.25, 1.25]).sum())


def test_blanks_spellings_and_idle_actions():
    causes = ["Seal", "seal ", "Seal", None, " ", "7"]
    rows = [("A", 10 * k * k + 5, "failure", cause) for k, cause in enumerate(causes)]
    events = log(*rows, ("A", 300, "pm", "filter"), ("A", 400, "end", None))
    with pytest.warns(DataWarning) as caught:
        fit = br.WeibullRP(modes="cause", fixed={"shape": 1}, rounding="ties").fit_ml(events)
    said = " ".join(str(x.message) for x in caught)
    assert "'seal' counts as 'Seal'" in said and "'filter'" in said
    assert {k: x.params["scale"] for k, x in fit.modes.items()} == pytest.approx(
        {"Seal": 400 / 3, "(blank)": 200, "7": 400}, rel=1e-5
    )
    assert fit.modes[7] is fit.modes["7"]
    with pytest.raises(KeyError, match="The modes are 'Seal'"):
        fit.modes["pump"]


def test_hundreds_of_codes_are_pooled_and_no_failure_is_lost():
    codes = [f"c{k}" for k in range(300) for _ in range(1 + 60 // (k + 1))]
    ages = np.random.default_rng(1).uniform(0, 1000, len(codes))
    rows = [("A", age, "failure", code) for age, code in zip(ages, codes, strict=True)]
    with pytest.warns(DataWarning, match="The 280 rarest codes"):
        fit = br.Model(modes="cause", rounding="ties").fit_ml(log(*rows, ("A", 1000, "end", None)))
    assert list(fit.modes) == [*(f"c{k}" for k in range(20)), "(other)"]
    assert fit.forecast(1000).total.mean() == pytest.approx(len(codes), rel=1e-5)


def test_recovery_with_imperfect_repair_and_a_covariate():
    truth = {
        "seal": {"scale": 100, "shape": 3, "q": 0.3, "q_pm": 0.1, "coef_load": 0.5},
        "bearing": {"scale": 200, "shape": 2, "q": 0.6, "q_pm": 0.4, "coef_load": -0.3},
    }
    model = br.GeneralRenewal(modes="cause", covariates=["load"])
    load = {"load": np.linspace(-1, 1, 30)}
    events = model.simulate(truth, covariates=load, until=1500, pm=220, seed=1)
    table = model.fit_ml(events).summary()
    for mode, params in truth.items():
        for name, value in params.items():
            row = table.loc[mode, name]
            assert abs(row["estimate"] - value) < 3.5 * row["se"] < 0.35 * max(abs(value), 1)


def test_a_simulated_watch_stops_at_a_failure_of_any_mode():
    events = RENEWAL.simulate(PARTS, systems=400, failures=1, seed=1)
    assert (events.failures == 1).all() and events.failure_truncated.all()
    hazard = (events.end / 100) ** 3 + (events.end / 250) ** 1.5
    assert stats.kstest(hazard, "expon").pvalue > 0.001


def test_the_borrowed_prior_is_that_of_the_hierarchy():
    rng, seen, noise = np.random.default_rng(1), np.array([0.9, 1.4, 1.1]), np.array([0.3, 0.5, 1])
    r, mu = rng.uniform(0, 0.8, (400_000, 1)), rng.standard_normal((400_000, 1))
    z = np.sqrt(r) * mu + np.sqrt(1 - r) * rng.standard_normal((400_000, 4))
    weight = stats.norm.pdf(seen, z[:, :3], noise).prod(1)
    mean = np.average(z[:, 3], weights=weight)
    sd = np.sqrt(np.average((z[:, 3] - mean) ** 2, weights=weight))
    assert next_score(noise**-2, seen / noise**2) == pytest.approx((mean, sd), abs=0.02)


@pytest.mark.filterwarnings("ignore::bayesrel.errors.PriorWarning")
def test_a_rare_mode_borrows_its_trend_but_not_its_rate():
    model = br.PowerLawNHPP(modes="cause")
    common = model.simulate({k: {"scale": 200, "beta": 2.5} for k in "abcde"}, until=1000, seed=1)
    rare = pd.DataFrame([("S1", 300, "failure", "rare")], columns=common.to_frame().columns)
    fit = model.fit(br.Events.from_frame(pd.concat([common.to_frame(), rare])), seed=1)
    alone = br.PowerLawNHPP().fit(fit.modes["rare"].events, seed=1)
    assert fit.estimate("absolute")["rare", "beta"] > 1.3 * alone.estimate("absolute")["beta"]
    levels = [x.idata["posterior"]["level"].mean() for x in (fit.modes["rare"], alone)]
    assert levels[0] == pytest.approx(float(levels[1]), rel=0.1)
    assert fit.modes["a"].model == br.PowerLawNHPP()
    assert "'rare' took priors" in repr(fit)


def test_pymc_has_the_likelihood_and_its_gradient(events):
    from pytensor import grad

    graph = RENEWAL.to_pymc(events)
    assert {x.name for x in graph.observed_RVs} == {"seal::ages", "bearing::ages"}
    names = [f"{mode}::{name}" for mode in PARTS for name in ("scale", "shape")]
    outputs = [graph.datalogp, *grad(graph.datalogp, graph.value_vars)]
    outputs += graph.replace_rvs_by_values([graph[name] for name in names])
    options = {"inputs": graph.value_vars, "mode": "FAST_COMPILE", "point_fn": False}
    function = graph.compile_fn(outputs, **options)

    def ours(x):
        values = np.reshape(function(*x)[5:], (2, 2))
        params = {k: {"scale": a, "shape": b} for k, (a, b) in zip(PARTS, values, strict=True)}
        return RENEWAL.log_likelihood(events, params)

    x = np.array([1.5, 0.6, 0.9, 0.3])
    value, *slopes = function(*x)[:5]
    assert value == pytest.approx(ours(x))
    expected = [(ours(x + step) - ours(x - step)) / 2e-5 for step in 1e-5 * np.eye(4)]
    np.testing.assert_allclose(slopes, expected, rtol=1e-5)


def test_draws_come_back_by_dimension_or_by_prefix(events):
    fit = RENEWAL.fit(events, seed=1)
    draws = fit.idata["posterior"].to_dataset()
    flat = {f"{m}::{k}": draws[k].sel(mode=m, drop=True) for m in PARTS for k in ("scale", "shape")}
    both = br.compare_estimates(ml := RENEWAL.fit_ml(events), fit)
    assert both.loc[("seal", "shape"), "ml"] == ml.params["seal"]["shape"]
    for given in (fit.idata, type(draws)(flat)):
        assert RENEWAL.from_draws(events, given).estimate().equals(fit.estimate())


@pytest.mark.parametrize("kind", ["fit", "fit_ml", "fit_map", "average"])
def test_saving(events, kind, tmp_path):
    if kind == "average":
        models = {"a": RENEWAL, "b": br.Model(modes="cause", rounding="ties")}
        fit = br.average({key: x.fit(events, seed=1) for key, x in models.items()})
    else:
        fit = getattr(RENEWAL, kind)(events, **{"seed": 1} if kind == "fit" else {})
    fit.save(tmp_path / "fit.nc")
    for again in (br.load(tmp_path / "fit.nc"), pickle.loads(pickle.dumps(fit))):
        assert type(again) is type(fit) and repr(again) == repr(fit) and again.events == events
        assert again.summary().equals(fit.summary())
        assert again.forecast(50, draws=500).to_dict() == fit.forecast(50, draws=500).to_dict()


def test_a_part_of_your_own_loads_with_its_borrowed_priors(events, tmp_path):
    class Own(type(RENEWAL._law)):
        pass

    model = br.Model(renewal=Own(), modes="cause")
    fit = model.fit_map(events)
    assert "shape" in fit.modes["bearing"].model.priors
    fit.save(tmp_path / "fit.nc")
    assert br.load(tmp_path / "fit.nc", model=model).params == fit.params
    with pytest.raises(br.ModelError, match="part of your own"):
        br.load(tmp_path / "fit.nc")


@pytest.mark.parametrize(
    ("call", "reason"),
    [
        (lambda _: br.KoziolGreen(modes="cause"), "cannot go with censoring"),
        (lambda _: br.Model(modes="cause", covariates=["cause"]), "mode and a covariate"),
        (lambda _: br.Model(modes=["cause"]), "name of the column"),
        (lambda x: br.Model(modes="part").fit(x), "no column 'part'"),
        (lambda x: RENEWAL.given(x, PARTS["seal"]), "parameters of each mode"),
        (lambda x: RENEWAL.given(x, {"seal": PARTS["seal"]}), "for the mode 'bearing'"),
        (lambda x: RENEWAL.given(x, PARTS | {"seal": {}}), "Mode 'seal': No value"),
        (lambda x: RENEWAL.fit(x.until(1)), "no failure"),
        (lambda x: RENEWAL.simulate_prior(until=5), "no modes to simulate"),
        (lambda x: br.FailureProcess("ages", RENEWAL, x, scale=1, shape=1), "for one mode"),
        (lambda x: br.plots.virtual_age(RENEWAL.given(x, PARTS)), r"fit.modes\['seal'\]"),
        (
            lambda x: br.compare({"a": RENEWAL.fit_ml(x), "b": br.WeibullRP().fit_ml(x)}),
            "accounts for the mode",
        ),
    ],
)
def test_refusals(events, call, reason):
    with pytest.raises((br.ModelError, br.DataError), match=reason):
        call(events)

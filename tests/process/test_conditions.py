"""Covariates and stresses that change within a system, and those that multiply the intensity."""

import itertools
import pickle
from functools import cache

import numpy as np
import pandas as pd
import pytensor
import pytensor.tensor as pt
import pytest
from pytest import approx
from scipy import integrate, special, stats

import bayesrel as br
from bayesrel.cli import main
from bayesrel.errors import PredictionWarning
from bayesrel.inference.bound import Bound
from bayesrel.process import likelihood
from bayesrel.process.backend import NUMPY
from bayesrel.process.past import Past
from bayesrel.process.symbolic import PYTENSOR
from tests.examples import EXAMPLES, log
from tests.support import ROOT

BOTH = {"covariates": ["load"], "intensity_covariates": ["dust"]}
COEFS = {"coef_load": 0.7, "intensity_coef_dust": -0.6}
TIRP = {"scale": 2.0, "beta": 1.3, "shape": 1.8}
FAILURES = [1.0, 2.5, 4.2]
STEPS = pd.DataFrame(
    {
        "time": [0, 0.3, 1.7, 2.5, 3, 4.6],
        "load": [1, 0.5, -1, 0, 1, 0.2],
        "dust": [0, 1, 1, 2, 0, 1],
    }
)
# After the end, at age 5.
AHEAD = pd.concat([STEPS, pd.DataFrame({"time": [5, 5.4], "load": [-0.5, 0.9], "dust": [1, 0]})])
LOADS = ROOT / "tests/reference/varying_load.csv"
START_STOP = {"interval_start": "start", "time": "stop", "event": "failure"}
START_STOP |= {"codes": {"failure": [1], "end": [0]}}


def one(start=0.0):
    rows = [("A", age, "failure") for age in FAILURES] + [("A", 5, "end")]
    return log(*rows, *[("A", start, "start")] * bool(start), changes=STEPS)


AGES, LOAD, DUST = AHEAD.to_numpy().T


def clock(t):
    return np.exp(0.7 * LOAD) @ np.clip(t - AGES, 0, np.diff(AGES, append=np.inf))


def intensity(t, degrees, start=0.0, gap=False):
    """γ from its definition, under Kijima II with these degrees and as old at the start."""
    virtual = last = clock(start)
    for age, q in zip(FAILURES, degrees, strict=True):
        if age < t:
            virtual, last = q * (virtual + clock(age) - last), clock(age)
    k, now = np.searchsorted(AGES, t) - 1, clock(t)
    u = (now / 2) ** 1.3 - (max(last - virtual * (not gap), 0) / 2) ** 1.3
    return 1.8 * u**0.8 * np.exp(0.7 * LOAD[k] - 0.6 * DUST[k]) * 1.3 / 2 * (now / 2) ** 0.3


def hazard(low, high, *given):
    points = [x for x in (*AGES, *FAILURES) if low < x < high]
    return integrate.quad(intensity, low, high, given, points=points, epsabs=1e-9)[0]


def by_hand(degrees, start=0.0):
    met = [intensity(t, degrees, start) for t in FAILURES]
    return np.log(met).sum() - hazard(start, 5, degrees, start)


def derated(fit):
    return fit.assuming({"load": -0.5}).assuming({"load": 0.9, "dust": 0}, after=0.4)


@pytest.mark.parametrize("start", [0.0, 0.6])
def test_the_likelihood_and_the_next_failure_follow_the_definition(start):
    model = br.WeibullWeibullTIRP(unseen_history="minimal", **BOTH)
    fit, degrees = model.given(one(start), {**TIRP, **COEFS, "q": 0.4}), [0.4] * 3
    assert fit.log_likelihood == approx(by_hand(degrees, start))
    coming, passed = derated(fit).next_failure(), hazard(5, 5.7, degrees, start)
    assert coming.cdf(5.7).item() == approx(-np.expm1(-passed))
    assert coming.pdf(5.7).item() == approx(intensity(5.7, degrees, start) * np.exp(-passed))
    assert coming.quantile(-np.expm1(-passed)).item() == approx(5.7)
    forecast = derated(fit).forecast(0.7, draws=10_000)
    assert forecast.cdf(0).item() == approx(np.exp(-passed), abs=0.02)
    assert fit.next_failure().cdf(5.7).item() != approx(coming.cdf(5.7).item(), abs=1e-3)


def test_unseen_renewals_are_summed_over():
    model = br.Model("power_law", "weibull", "brown_proschan", unseen_history="minimal", **BOTH)
    fit = model.given(one(0.6), {**TIRP, **COEFS, "p": 0.3})
    ways = list(itertools.product([0, 1], repeat=3))
    logs = np.array([by_hand(q, 0.6) + np.log(np.where(q, 0.7, 0.3)).sum() for q in ways])
    assert fit.log_likelihood == approx(special.logsumexp(logs))
    survives = special.softmax(logs) @ np.exp([-hazard(5, 5.7, q, 0.6) for q in ways])
    assert derated(fit).next_failure().cdf(5.7).item() == approx(1 - survives)


def test_censoring_runs_on_the_clock_only_if_it_is_koziol_green():
    params, degrees = {**TIRP, **COEFS, "q": 0.4}, [0.4] * 3
    model = br.WeibullWeibullTIRP(censoring="koziol_green", censoring_clock="gap", **BOTH)
    fit = model.given(one(), params | {"delta": 0.5, "q_pm": 0.1})
    assert fit.log_likelihood == approx(by_hand(degrees) - 0.5 * hazard(0, 5, degrees, 0, True))
    own = {"censoring_scale": 3, "censoring_shape": 2, "q_pm": 0.1}
    fit = br.WeibullWeibullTIRP(censoring="weibull", **BOTH).given(one(), params | own)
    assert fit.log_likelihood == approx(
        by_hand(degrees) - np.sum(np.diff([0, *FAILURES, 5]) ** 2) / 9
    )


def test_counts_span_changes():
    rows = [("A", 2.0, "count", 3), ("A", 5, "count", 4), ("A", 5, "end", None)]
    events = log(*rows, columns=("system", "time", "event", "count"), changes=STEPS)
    fit = br.PowerLawNHPP(**BOTH).given(events, {"scale": 2, "beta": 1.3, **COEFS})
    edges = np.union1d(STEPS["time"], [2, 5])
    means = np.diff([(clock(t) / 2) ** 1.3 for t in edges])
    means *= np.exp(-0.6 * DUST[np.searchsorted(AGES, edges[:-1], "right") - 1])
    means = means[edges[1:] <= 2].sum(), means[edges[1:] > 2].sum()
    assert fit.log_likelihood == approx(stats.poisson.logpmf([3, 4], means).sum())


def rounded(events, step):
    frame = events.to_frame()
    frame["time"] = np.round(frame["time"] / step) * step
    return br.Events.from_frame(frame.drop(columns=["load", "dust"]), step, changes=events.changes)


@cache
def changing(name, rounding="ties", **options):
    """An example under changing conditions: its model, parameters and log."""
    example = EXAMPLES[name]
    model = example.model.replace(rounding=rounding, **BOTH, **options)
    params = {**example.params, "coef_load": 0.3, "intensity_coef_dust": -0.6}
    params |= (
        {"drift": 0.3, "burst": 0.1, "system_drift": 0.2, "system_memory": 0.5} if options else {}
    )
    design = {"covariates": {"load": [0, 1, 0.5], "dust": 0}, "changes": STEPS[1:] * [2, 1, 1]}
    events = model.simulate(params, until=12, seed=1, **example.design, **design)
    return model, params, rounded(events, 1.0) if rounding == "grid" else events


KINDS = ["power_law", "tirp", "koziol_green_gap", "ari", "geometric", "brown_proschan", "effects"]


@pytest.mark.parametrize("rounding", ["ties", "grid"])
@pytest.mark.parametrize("name", KINDS)
@np.errstate(all="ignore")
def test_values_that_are_assumed_for_the_future_leave_the_past_alone(name, rounding):
    # They move every clock and factor, since those are stated against the latest values.
    model, params, events = changing(name, rounding)
    fit = model.given(events, params)
    other = fit.assuming({"load": -4, "dust": 3})
    assert other._known.log_likelihood().item() == approx(fit.log_likelihood)
    if name != "effects":
        known = other._known
        process, p, whole = known.process, known.p, known.history
        cut = whole.cut(np.arange(3)[:, None], np.linspace(0, 13, 19))
        assert likelihood.total(process, p, cut).item() == approx(fit.log_likelihood)
        if not whole.pairs:
            walked = Past(process, p, whole).hazards[0].cumulative(whole.width)
            summed = likelihood.exposures(NUMPY, process, p, whole)
            assert walked * whole.exposed == approx(summed * whole.exposed)


def test_drift_meets_the_same_hazards():
    model, params, events = changing("power_law", drift=True)
    fit = model.given(events, params)
    other = fit.assuming({"load": -4, "dust": 3})
    assert other._known.log_likelihood().item() == approx(fit.log_likelihood)
    calm = params | dict.fromkeys(["drift", "burst", "system_drift"], 0.0)
    steady = {name: params[name] for name in ("scale", "beta", *COEFS)}
    plain = model.replace(drift=False).given(events, steady)
    assert model.given(events, calm).log_likelihood == approx(plain.log_likelihood)
    means = [derated(x).forecast(2).total.mean().item() for x in (model.given(events, calm), plain)]
    assert means[0] == approx(means[1])


@pytest.mark.parametrize("name", ["tirp", "brown_proschan"])
def test_a_fine_grid_tends_to_exact_ages(name):
    model, params, events = changing(name)
    fine = model.replace(rounding="grid").given(rounded(events, 1e-4), params)
    assert fine.log_likelihood == approx(model.given(events, params).log_likelihood, abs=0.02)


def test_a_change_made_at_a_rounded_failure_comes_after_it():
    rows = [("A", age, "failure") for age in (1, 2, 3)] + [("A", 3, "end")]
    events = log(*rows, resolution=1, changes=pd.DataFrame({"time": [3], "dust": [1]}))
    model = br.WeibullRP(intensity_covariates=["dust"], rounding="grid")
    fits = (
        model.given(events, {"scale": 1, "shape": 2, "intensity_coef_dust": x}) for x in (0, -5)
    )
    assert next(fits).log_likelihood == approx(next(fits).log_likelihood)


@pytest.mark.parametrize(
    ("name", "rounding"), [("tirp", "ties"), ("tirp", "grid"), ("brown_proschan", "ties")]
)
@np.errstate(all="ignore")
def test_the_gradient_passes_through_the_changes(name, rounding):
    model, params, events = changing(name, rounding)
    bound, x, at = Bound(model, events), pt.dvector(), np.array(list(params.values()))
    p = {name: x[k] for k, name in enumerate(params)}
    total = likelihood.pointwise(PYTENSOR, bound.process, p, bound.history.map(pt.constant)).sum()
    mode = pytensor.Mode("py", None)
    value, slope = pytensor.function([x], [total, pytensor.grad(total, x)], mode=mode)(at)
    around = at + 1e-6 * np.vstack([np.eye(at.size), -np.eye(at.size)])
    p = likelihood.columns(dict(zip(params, around.T, strict=True)))
    above, below = likelihood.total(bound.process, p, bound.history).reshape(2, -1)
    assert value == approx(above[0], abs=1e-3)
    assert slope == approx((above - below) / 2e-6, rel=1e-4)


def recovered(fit, truth):
    for name, value in truth.items():
        assert abs(fit.params[name] - value) < 3.5 * fit.standard_errors[name] < 0.5 * abs(value)


@pytest.mark.parametrize(("rounding", "repair"), [("ties", {"q": 0.5}), ("grid", {})])
def test_both_kinds_of_effect_are_recovered(rounding, repair):
    model = (br.GeneralRenewal if repair else br.WeibullRP)(rounding=rounding, **BOTH)
    truth = {"scale": 2.0, "shape": 2.0, **repair, **COEFS}
    design = {
        "covariates": {"load": np.linspace(-1, 1, 90 if repair else 45), "dust": 0},
        "until": 20,
    }
    events = model.simulate(truth, changes=STEPS[1:] * [4, 1, 2], seed=1, **design)
    recovered(model.fit_ml(rounded(events, 0.4) if rounding == "grid" else events), truth)


def test_a_step_stress_test_is_recovered_and_told_in_words():
    model, truth = br.ArrheniusRP(unit="C", use=130), {"shape": 2.0, "activation_energy": 0.7}
    steps = {"time": [400, 700], "temperature": [140, 165]}
    design = {"covariates": {"temperature": [110, 120] * 200}, "failures": 1, "until": 900}
    events = model.simulate(truth | {"scale": 900}, changes=steps, seed=1, **design)
    fit = model.fit_ml(events)
    recovered(fit, truth | {"scale": 900})
    factor = np.exp(fit.params["activation_energy"] / 8.617333262e-5 * (1 / 403.15 - 1 / 413.15))
    said = " ".join(br.diagnostics.findings(fit).sentences)
    assert f"At 140 C, systems age {factor:.2g} times as fast as at 130 C" in said


@pytest.mark.parametrize(
    ("option", "name", "words", "often"),
    [
        ("covariates", "coef_kit", "age 4 times as fast", 4),
        ("intensity_covariates", "intensity_coef_kit", "run 4 times the risk of failure", 2),
    ],
)
def test_a_factor_on_the_risk_is_not_told_as_one_on_the_failures(option, name, words, often):
    model, truth = br.WeibullRP(**{option: ["kit"]}), {"scale": 9, "shape": 2, name: np.log(4)}
    events = model.simulate(truth, until=20, covariates={"kit": [0, 1]}, seed=1)
    found = br.diagnostics.findings(model.given(events, truth))
    assert found.systems["mtbf"]["S1"] == approx(often * found.systems["mtbf"]["S2"])
    assert f"Where kit is 1, systems {words} as where it is 0" in found.sentences[-1]


@cache
def modified():
    model = br.PowerLawNHPP(intensity_covariates=["kit"])
    design = {"covariates": {"kit": 0}, "changes": {"time": [30], "kit": [1]}, "until": 50}
    truth = {"scale": 3, "beta": 1.2, "intensity_coef_kit": -1}
    return model.fit(model.simulate(truth, systems=8, seed=1, **design), draws=300, seed=1)


def test_a_modification_through_findings_plans_and_files(tmp_path):
    fit = modified()
    ratio = fit.summary()["median"]["intensity_ratio_kit"]
    said = " ".join(br.diagnostics.findings(fit).sentences)
    assert f"Where kit is 1, systems fail {ratio:.2g} times as often as where it is 0" in said
    draws, undone = fit.idata["posterior"], fit.assuming({"kit": 0})
    plain = ((60 / draws["scale"]) ** draws["beta"] - (50 / draws["scale"]) ** draws["beta"]).mean()
    assert undone.forecast(10).mean().values == approx([float(plain)] * 8)
    some = fit.assuming({"kit": {"S2": 0}}).forecast(10).mean().values
    assert some[:2] == approx([fit.forecast(10).mean().values[0], float(plain)])
    assert br.plan.spares(undone, 10).stock > 1.8 * br.plan.spares(fit, 10).stock
    costs = {"cost_planned": 2, "cost_failure": 1}
    stated = br.plan.replacement(fit, at={"kit": 0}, **costs)
    assert br.plan.replacement(undone, **costs).interval == approx(stated.interval)
    assert "Assuming kit 0 from now on" in str(pickle.loads(pickle.dumps(undone)))
    fit.save(tmp_path / "fit.nc")
    assert br.load(tmp_path / "fit.nc").forecast(10).mean().equals(fit.forecast(10).mean())
    assert (br.diagnostics.predictive_check(fit, draws=100).table["p_value"] > 0.01).all()
    assert br.diagnostics.residuals(fit).table["residual"].sum() == approx(
        fit.events.n_failures, 0.05
    )


def test_default_priors_do_not_depend_on_where_a_covariate_has_its_zero():
    events = modified().events
    moved = events.changes.assign(kit=lambda x: x["kit"] + 20)
    other = br.Events.from_frame(events.to_frame().drop(columns="kit"), changes=moved)
    fits = (br.WeibullRP(intensity_covariates=["kit"]).fit_map(x) for x in (events, other))
    medians = [fit.next_failure().remaining.median().values for fit in fits]
    assert medians[0] == approx(medians[1], rel=1e-3)


def test_a_back_test_knows_the_changes_and_starts_once_their_effect_can_be_fitted():
    model, backtest = modified().model, br.diagnostics.backtest
    assert len(backtest(lambda x, seed: model.fit_ml(x), modified().events, 7, folds=4).table) == 2
    truth = {"scale": 0.1, "beta": 1, "intensity_coef_kit": -2}
    design = {"covariates": {"kit": 0}, "changes": {"time": [35], "kit": [1]}, "until": 40}
    events = model.simulate(truth, seed=1, **design)
    found = backtest(lambda x, seed: model.given(x, truth), events, 10, folds=1)
    assert found.table["median"].item() == approx(50 * (1 + np.exp(-2)), abs=1)


def test_changing_kelvins_that_look_like_degrees_are_doubted():
    events = log(
        ("A", 3, "failure"),
        ("A", 5, "end"),
        changes=pd.DataFrame({"time": [0, 2], "temperature": [350, 90]}),
    )
    with pytest.warns(br.errors.DataWarning, match="90 K is below"):
        br.ArrheniusRP(unit="K", use=300, fixed={"shape": 2, "activation_energy": 0.1}).fit_ml(
            events
        )


def test_modes_share_the_changes():
    model = br.PowerLawNHPP(intensity_covariates=["kit"], modes="mode")
    truth = {k: {"scale": 2, "beta": 1, "intensity_coef_kit": x} for k, x in (("a", -1), ("b", 0))}
    design = {"covariates": {"kit": 0}, "changes": {"time": [5], "kit": [1]}, "until": 10}
    fit = model.given(model.simulate(truth, seed=1, **design), truth)
    assert fit.forecast(2).total.mean().item() == approx(1 + np.exp(-1))
    assert fit.assuming({"kit": 0}, after=1).forecast(2).total.mean().item() == approx(
        1.5 + np.exp(-1) / 2
    )


def test_what_cannot_be_assumed(tmp_path):
    fit = modified()
    for call, text in [
        (lambda: fit.assuming({"kot": 1}), "Did you mean 'kit'"),
        (lambda: fit.assuming({"kit": [0, 1]}), "use after="),
        (lambda: fit.assuming({"kit": {"S99": 1}}), "unknown system"),
        (lambda: fit.assuming({"kit": None}), "blank"),
        (lambda: fit.assuming({"kit": 0}, after=2).assuming({"kit": 1}), "order of time"),
        (lambda: fit.assuming({"kit": 0}).save(tmp_path / "fit.nc"), "holds no assumptions"),
        (lambda: br.Model(br.Piecewise(2), covariates="load").fit(one()), "intensity_covariates"),
        (lambda: br.Model(covariates="a", intensity_covariates="a"), "Fit each"),
    ]:
        with pytest.raises(br.ModelError, match=text):
            call()
    with pytest.raises(br.DataError, match="not a number"):
        fit.assuming({"kit": "yes"})
    with pytest.warns(PredictionWarning, match="only from 0 to 1"):
        fit.assuming({"kit": 3})


def test_from_the_command_line(capsys):
    options = ["--interval-start", "start", "--time", "stop", "--event", "failure"]
    options += ["--codes", "failure=1", "end=0", "--model", "PowerLawNHPP", "--draws", "200"]
    options += ["--intensity-covariates", "load", "--assuming", "load=-1", "--assuming-after", "9"]
    assert main(["fit", str(LOADS), *options]) == 0
    printed = capsys.readouterr()
    assert (
        "Assuming load -1 after 9" in printed.out and "more of load, systems fail 2" in printed.out
    )
    assert "left out" not in printed.out + printed.err

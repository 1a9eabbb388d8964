"""Every reference case: given parameters, ML fits, and posteriors found by quadrature."""

import json

import arviz as az
import numpy as np
import pytest

import bayesrel as br
from tests.support import ROOT, external

CASES = json.loads((ROOT / "tests/reference/cases.json").read_text())
CASES = CASES["cases"] if isinstance(CASES, dict) else CASES

MORE = json.loads((ROOT / "tests/reference/more_cases.json").read_text())

# Ties, and pm rows under a Poisson model, are part of some cases.
pytestmark = pytest.mark.filterwarnings("ignore::bayesrel.errors.DataWarning")


def cases(kind):
    chosen = [case for case in CASES if case["kind"] == kind]
    names = [f"{case['model']}-{case['data'].split('/')[-1][:-4]}" for case in chosen]
    return pytest.mark.parametrize("case", chosen, ids=names)


def read(case):
    folder, name = case["data"].removesuffix(".csv").rsplit("/", 1)
    if folder == "data/bundle":
        return br.Events.from_frame(br.datasets.load(name).to_frame(), case.get("resolution"))
    path = external(name) if folder == "data/external" else ROOT / "tests" / case["data"]
    return br.read_events(path, resolution=case.get("resolution"), **case.get("read", {}))


def build(case):
    priors = case.get("priors", {})
    if "semi_conjugate" in priors:
        priors = br.SemiConjugate(**priors["semi_conjugate"])
    else:
        priors = {
            name: br.Prior(family, **arguments) for name, (family, arguments) in priors.items()
        }
    return getattr(br, case["model"])(**case["options"], priors=priors, rounding="ties"), read(case)


@cases("given")
def test_given(case):
    model, events = build(case)
    known = model.given(events, case["params"])
    assert known.log_likelihood == pytest.approx(case["log_likelihood"], abs=1e-6)
    if expected := case.get("next_failure"):
        ages = known.next_failure().quantile(expected["probabilities"])
        np.testing.assert_allclose(ages.sel(system=expected["system"]), expected["ages"], rtol=1e-6)


@cases("ml")
def test_ml(case):
    model, events = build(case)
    ml = model.fit_ml(events)
    assert ml.log_likelihood == pytest.approx(case["log_likelihood"], abs=1e-5)
    assert {name: ml.params[name] for name in case["params"]} == pytest.approx(case["params"], 1e-3)


@pytest.mark.filterwarnings("ignore::bayesrel.errors.EstimateWarning")
@pytest.mark.parametrize("case", MORE, ids=lambda x: f"{x['model']}-{x['data'].split('/')[-1]}")
def test_ml_of_the_further_parts(case, tmp_path):
    model, events = eval(case["model"]), read(case)
    ml = model.fit_ml(events)
    assert ml.log_likelihood == pytest.approx(case["log_likelihood"], abs=1e-5)
    for mode, params in case.get("modes", {None: case.get("params")}).items():
        found = (ml.modes[mode] if mode else ml).params
        assert {name: found[name] for name in params} == pytest.approx(params, 1e-4)
    if modes := case.get("modes"):
        assert model.log_likelihood(events, modes) == pytest.approx(case["log_likelihood"])
        assert ml.aic == pytest.approx(4 * len(modes) - 2 * case["log_likelihood"])
    ml.save(tmp_path / "fit.nc")
    assert br.load(tmp_path / "fit.nc").model == model


# The car's posterior of q is so near its prior that a fit may or may not say so.
@pytest.mark.filterwarnings("ignore:The data have taught almost nothing about q")
@pytest.mark.parametrize("method", ["auto", "nuts"])
@cases("posterior")
def test_posterior(case, method):
    model, events = build(case)
    # NUTS needs more than its usual draws to be sure of 400 effective ones here.
    fit = model.fit(events, seed=1, method=method, draws={"auto": 1000, "nuts": 4000}[method])
    assert fit.method == {"auto": "metropolis", "nuts": "nuts"}[method]
    draws = fit.idata.posterior
    for moment, error in (("mean", az.mcse(fit.idata)), ("sd", az.mcse(fit.idata, method="sd"))):
        for name, expected in case[moment].items():
            found = draws[name].mean() if moment == "mean" else draws[name].std()
            assert abs(found - expected) < 4 * error[name], (moment, name)
    if expected := case.get("next_failure"):
        found = fit.next_failure().cdf(expected["ages"]).sel(system=expected["system"])
        p = np.array(expected["probabilities"])
        # A mixture's error is at most that of counting the draws, of which 1,000 are effective.
        assert np.all(abs(found - p) < 2 * np.sqrt(p * (1 - p) / 1000))

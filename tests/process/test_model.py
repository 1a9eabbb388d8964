"""Model options, priors and their errors."""

import pickle
import subprocess
import sys

import numpy as np
import pytest
from scipy import stats

import bayesrel as br
from tests.examples import EXAMPLES, every_example, log, small

EVENTS = br.Events([12.0, 40.0, 95.0], end=120.0)


def test_importing_and_fitting_do_not_load_pymc():
    code = (
        "import sys, bayesrel as br; assert not {'pymc', 'matplotlib', 'numba'} & set(sys.modules);"
        "br.PowerLawNHPP().fit(br.datasets.load('valve_seats'), seed=1);"
        "assert 'pymc' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code], check=True)


@every_example
def test_models_are_immutable_picklable_and_printable(name):
    model = EXAMPLES[name].model
    copy = pickle.loads(pickle.dumps(model))
    assert copy == model and hash(copy) == hash(model) and type(copy) is type(model)
    with pytest.raises(AttributeError):
        model.trend = "none"
    with pytest.raises(TypeError):
        model.fixed["q"] = 1
    assert "LogNormal" in repr(model) and "<table" in model._repr_html_()


def test_named_models_are_spellings():
    assert br.PowerLawNHPP() == br.Model(trend="power_law")
    assert br.KoziolGreen() == br.Model(renewal="weibull", censoring="koziol_green")
    changed = br.GeneralRenewal().replace(fixed={"q": 0.5})
    assert changed == br.GeneralRenewal(fixed={"q": 0.5}) and type(changed) is br.GeneralRenewal
    assert type(changed.replace(trend="pareto")) is br.Model


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: br.Model(trend="powerlaw"), "Did you mean 'power_law'"),
        (lambda: br.Model(covariate=["x"]), "Did you mean 'covariates'"),
        (lambda: br.PowerLawNHPP(fixd={"beta": 1}), "Did you mean 'fixed'"),
        (lambda: br.PowerLawNHPP(fixed={"betta": 1}), "alpha, scale, beta"),
        (lambda: br.PowerLawNHPP(priors={"shape": br.Prior("HalfNormal")}), "alpha, scale, beta"),
        (lambda: br.WeibullRP(fixed={"q": 0.5}), "needs an imperfect repair"),
        (lambda: br.GeneralRenewal(fixed={"q": 1.5}), r"outside its range, \[0, 1\]"),
        (lambda: br.WeibullRP(fixed={"shape": np.nan}), "finite number"),
        (lambda: br.PowerLawNHPP(fixed={"alpha": 1, "scale": 2}), "not both"),
        (lambda: br.PowerLawNHPP(priors={"beta": 2.0}), "use fixed="),
        (lambda: br.PowerLawNHPP(trend="none"), "sets its own trend"),
        (lambda: br.ArrheniusRP(column="t", use=130), "temperature unit"),
        (lambda: br.ArrheniusRP(unit="C"), "normal use"),
        (lambda: br.Model(renewal="gamma", priors=br.SemiConjugate(1, 1)), "weibull"),
        (lambda: br.Prior("LogNormal", mu=0, sigma=-1), "not a distribution"),
        (lambda: br.Prior("LogNormal", mean=0), "cannot build"),
        (lambda: br.Prior("Poisson", mu=1), "not a continuous"),
        (lambda: br.Prior.between(5, 1), "lower < upper"),
        (lambda: br.WeibullRP().given(EVENTS, {"scale": 1}), "No value is given for shape"),
        (lambda: br.PowerLawNHPP().given(EVENTS, {"alpha": 1, "scale": 2, "beta": 1}), "disagree"),
        (lambda: br.Model(fixed={"scale": 2}).given(EVENTS, {"scale": 3}), "fixed at 2"),
        (lambda: br.WeibullRP().fit(EVENTS, method="gibbs"), "auto, metropolis, nuts"),
        (
            lambda: br.WeibullRP(priors={"shape": br.Prior("Uniform", lower=-2, upper=-1)}).fit(
                EVENTS
            ),
            "outside the range of shape",
        ),
    ],
)
def test_bad_options(build, message):
    with pytest.raises(br.ModelError, match=message):
        build()


def test_names_that_come_from_the_data_are_checked_there():
    model, _, events = small("covariates")
    with pytest.raises(br.ModelError, match="coef_site_south"):
        model.replace(fixed={"coef_site_west": 0}).fit_ml(events)
    with pytest.raises(br.DataError, match="levels fitted are north, south"):
        model.fit_ml(events).next_failure(new={"load": 1, "site": "west"})


def test_a_bad_degree_names_its_system():
    columns = ("system", "time", "event", "q")
    events = log(("A", 1, "failure", 40), ("A", 2, "end", None), columns=columns)
    with pytest.raises(br.DataError, match=r"System A, age 1.*from 0 to 1"):
        br.GeneralRenewal(repair_degrees="q").fit(events)


def test_between_holds_its_mass():
    prior = dict(br.Prior.between(500, 5000, mass=0.9).arguments)
    law = stats.lognorm(prior["sigma"], scale=np.exp(prior["mu"]))
    assert law.cdf([500, 5000]) == pytest.approx([0.05, 0.95])
    degree = dict(br.Prior.between(0.5, 0.98, mass=0.8)._within("q", 0, 1).arguments)
    assert stats.beta(degree["alpha"], degree["beta"]).cdf([0.5, 0.98]) == pytest.approx([0.1, 0.9])

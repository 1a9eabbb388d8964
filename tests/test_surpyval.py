"""Agreement with SurPyval on the models that both have."""

import numpy as np
import pytest

import bayesrel as br
from benchmarks.speed.peers import surpyval_data

recurrent = pytest.importorskip("surpyval.recurrent")


@pytest.fixture(params=[1, 2, 3])
def events(request):
    p = {"scale": 10, "shape": 3, "q": 0.4}
    return br.GeneralRenewal("kijima1").simulate(p, systems=12, until=30, seed=request.param)


def theirs(fitter, events, **options):
    return fitter.fit(**surpyval_data(events.to_frame()), **options)


def test_poisson_models(events):
    ours = br.PowerLawNHPP().fit_ml(events).params
    expected = theirs(recurrent.CrowAMSAA, events).params
    assert [ours["scale"], ours["beta"]] == pytest.approx(expected, rel=1e-4)
    ours = br.Model("log_linear").fit_ml(events).params
    expected = theirs(recurrent.CoxLewis, events).params
    assert [np.log(ours["rate"]), ours["growth"]] == pytest.approx(expected, rel=1e-4)
    assert 1 / br.Model().fit_ml(events).params["scale"] == pytest.approx(
        theirs(recurrent.HPP, events).params[0], rel=1e-4
    )


@pytest.mark.parametrize(("repair", "kijima"), [("kijima1", "i"), ("kijima2", "ii")])
def test_kijima_models(repair, kijima):
    # SurPyval lets q pass 1, so the two agree where the estimate is interior.
    p = {"scale": 10, "shape": 3, "q": 0.4}
    events = br.GeneralRenewal(repair).simulate(p, systems=30, until=30, seed=1)
    ours = br.GeneralRenewal(repair).fit_ml(events).params
    expected = theirs(recurrent.GeneralizedRenewal, events, kijima=kijima)
    assert ours["q"] == pytest.approx(expected.q, rel=1e-3)
    assert [ours["scale"], ours["shape"]] == pytest.approx(expected.model.params, rel=1e-3)


def test_the_power_law_posterior(events):
    """SurPyval's default is flat in ln scale and ln beta, which these priors come close to."""
    wide = br.Prior("LogNormal", mu=0, sigma=30)
    ours = br.PowerLawNHPP(priors={"scale": wide, "beta": wide}).fit(events, seed=1)
    expected = recurrent.CrowAMSAA.fit_bayes(**surpyval_data(events.to_frame()))
    row = ours.summary(0.95, "eti").loc["beta"]
    assert [row.lower, row.upper] == pytest.approx(expected.param_cri("beta"), abs=0.25 * row.sd)

"""PyMC's sampler and optimiser reach what the default ones do, and start in the right place."""

import numpy as np
import pymc as pm
import pytest

import bayesrel as br
from bayesrel.errors import ConvergenceWarning, collecting
from bayesrel.inference import nuts
from tests.examples import small
from tests.inference.test_pymc import PYTHON

SEATS = br.datasets.load("valve_seats")
WEAR = {"scale": 3, "shape": 2.5}


def assert_same_peak(model, events, fit="fit_ml"):
    with collecting():
        ours, theirs = (getattr(model, fit)(events, method=each) for each in ("auto", "pymc"))
    assert type(theirs) is type(ours) and theirs.warnings == ours.warnings
    found, expected = (each.summary().select_dtypes(float) for each in (theirs, ours))
    np.testing.assert_allclose(found, expected, rtol=2e-3, atol=1e-9)
    return theirs


@pytest.mark.parametrize(
    "model",
    [
        br.PowerLawNHPP(),
        br.WeibullRP(),
        br.GeneralRenewal(),
        br.WeibullWeibullTRP(),
        br.WeibullWeibullTIRP(),
    ],
    ids=lambda model: type(model).__name__,
)
def test_find_map_gives_the_ml_fit(model):
    events = br.GeneralRenewal().simulate(WEAR | {"q": 0.4}, systems=12, until=15, seed=1)
    assert_same_peak(model, events)


@pytest.mark.parametrize(
    ("model", "fit"),
    [
        (br.PowerLawNHPP(system_effects=True), "fit_ml"),
        (br.PowerLawNHPP(system_effects=True), "fit_map"),
        (br.PowerLawNHPP(drift=True), "fit_map"),
        (br.WeibullRP(priors=br.SemiConjugate(c=2, d=1)), "fit_map"),
    ],
    ids=["effects by ML", "effects", "drift", "joint prior"],
)
def test_find_map_with_what_is_integrated_out(model, fit):
    assert_same_peak(model, SEATS, fit)


def test_an_estimate_on_its_boundary_is_known_as_one():
    events = br.GeneralRenewal().simulate(WEAR | {"q": 0}, systems=6, until=15, seed=1)
    fit = assert_same_peak(br.GeneralRenewal("kijima1"), events)
    assert fit.params["q"] == 0 and fit.status["q"] == "on the boundary"


def test_a_graph_that_cannot_be_interpreted_is_compiled(monkeypatch):
    find, modes = pm.find_MAP, []

    def fussy(compile_kwargs=None, **options):
        modes.append(compile_kwargs)
        if compile_kwargs:
            raise NotImplementedError("more than 32 operands")
        return find(compile_kwargs={"mode": "FAST_COMPILE"}, **options)

    monkeypatch.setattr(pm, "find_MAP", fussy)
    assert_same_peak(br.PowerLawNHPP(), SEATS)
    assert modes == [{"mode": "FAST_COMPILE"}, None]


def test_a_search_that_is_cut_short_warns():
    with pytest.warns(ConvergenceWarning, match="find_MAP stopped .* below"):
        fit = br.PowerLawNHPP().fit_ml(SEATS, method="pymc", initvals={"beta": 9}, maxiter=1)
    assert fit.log_likelihood < br.PowerLawNHPP().fit_ml(SEATS).log_likelihood - 0.01


def test_pm_sample_gives_the_usual_posterior(tmp_path):
    # A jitter of 1 in a coefficient per mile would overflow.
    model = br.PowerLawNHPP(covariates="miles", system_effects=True)
    truth = {"scale": 4, "beta": 1.4, "coef_miles": 2e-5, "spread": 0.4}
    miles = {"miles": np.linspace(-3e4, 3e4, 12)}
    events = model.simulate(truth, until=15, covariates=miles, seed=1)
    options = {"draws": 2000, "tune": 400, "target_accept": 0.95, "cores": 1}
    fit = model.fit(events, method="pymc", seed=1, **options)
    usual = model.fit(events, seed=1)
    assert fit.method == "pymc" and "energy" in fit.idata.sample_stats
    assert set(fit.idata.posterior) == set(usual.idata.posterior)
    found, expected = fit.summary(), usual.summary()
    error = expected["sd"] * np.sqrt(1 / found["ess_bulk"] + 1 / expected["ess_bulk"])
    assert (abs(found["mean"] - expected["mean"]) < 4 * error).all()
    np.testing.assert_allclose(
        *(each.next_failure().remaining.median() for each in (fit, usual)), rtol=0.06
    )
    assert br.diagnostics.prior_sensitivity(fit).table.loc["beta", "prior"] < 0.05
    fit.save(tmp_path / "fit.nc")
    assert br.load(tmp_path / "fit.nc").summary().equals(found)


def test_nuts_is_kept_from_the_jumps_of_an_estimated_change(monkeypatch):
    def stopped(*_, step, **__):
        raise InterruptedError(step)

    model, events = br.Model(br.Piecewise()), small("power_law")[2]
    with pytest.raises(br.ModelError, match="stalls NUTS"):
        model.fit(events, method="nuts")
    monkeypatch.setattr(pm, "sample", stopped)
    monkeypatch.setattr(pm, "Slice", lambda variables, **_: [each.name for each in variables])
    with pytest.raises(InterruptedError, match="relative_change"):
        model.fit(events, method="pymc")


def test_nuts_takes_tune_and_target_accept(monkeypatch):
    seen, sample = [], nuts.nutpie.sample
    monkeypatch.setattr(nuts.nutpie, "sample", lambda *a, **k: seen.append(k) or sample(*a, **k))
    model = br.PowerLawNHPP(drift=True)
    with collecting():
        fit = model.fit(
            SEATS, method="nuts", tune=80, target_accept=0.8, draws=60, chains=1, seed=1
        )
    assert [(each["tune"], each["target_accept"]) for each in seen] == [(80, 0.8)]
    found, expected = fit.summary(), model.fit(SEATS, seed=1).summary()
    assert (abs(found["median"] - expected["median"]) < expected["sd"]).all()


@pytest.mark.parametrize(
    ("fit", "options", "text"),
    [
        ("fit", {"tune": 500}, "tune needs method='nuts' or"),
        ("fit", {"method": "nuts", "cores": 1}, "need method='pymc'"),
        ("fit", {"method": "pymc", "target_accept": 95}, "between 0 and 1"),
        ("fit", {"method": "pymc", "var_names": ["beta"]}, "from_draws"),
        ("fit_ml", {"maxiter": 5}, "maxiter needs method='pymc'"),
        ("fit_map", {"method": "BFGS"}, "optimizer="),
    ],
)
def test_an_option_is_never_ignored(fit, options, text):
    with pytest.raises(br.ModelError, match=text):
        getattr(br.PowerLawNHPP(), fit)(SEATS, **options)


@pytest.mark.parametrize(
    "model",
    [
        br.GeneralRenewal(system_effects=True),
        br.PowerLawNHPP(covariates=["load", "site"], priors={"beta": br.Prior("Normal", mu=9)}),
        br.WeibullRP(priors=br.NonInformative()),
        br.PowerLawNHPP(modes="site"),
    ],
    ids=["effects", "truncated and pooled", "joint prior", "modes"],
)
@np.errstate(all="ignore")
def test_to_pymc_starts_in_the_bulk_and_can_still_be_transformed(model):
    events = small("covariates")[2]
    # A model with an initval cannot be copied, which pm.do and pm.compute_log_likelihood need.
    with collecting():
        graph, fit = model.to_pymc(events).copy(), model.fit(events, seed=1)
    point, bounds = graph.initial_point(), fit.interval(0.9, "eti")
    names = ["::".join(np.atleast_1d(name)) for name in bounds.index]
    names, bounds = zip(
        *(x for x in zip(names, bounds.values, strict=True) if x[0] in graph), strict=True
    )
    values = graph.replace_rvs_by_values([graph[name] for name in names])
    start = graph.compile_fn(values, inputs=graph.value_vars, mode=PYTHON, on_unused_input="ignore")
    for name, value, (lower, upper) in zip(names, start(point), bounds, strict=True):
        assert lower < value < upper, name


def test_a_variable_with_a_start_is_still_its_distribution():
    graph = br.PowerLawNHPP().to_pymc(SEATS)
    assert isinstance(graph["level"].owner.op, pm.LogNormal) and "LogNormal" in graph.str_repr()
    drawn = np.log(pm.draw(graph["level"], 400, random_seed=1, mode=PYTHON))
    assert drawn.mean() == pytest.approx(1, abs=0.5) and drawn.std() == pytest.approx(3, abs=0.4)
    assert set(pm.do(graph, {"beta": 1.0}).initial_point()) == {"level_log__"}

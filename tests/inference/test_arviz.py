"""`to_arviz` has what ArviZ needs, with the right numbers, and `from_draws` loses nothing."""

import arviz as az
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import bayesrel as br
from bayesrel.inference import groups
from tests.examples import EXAMPLES, log, small
from tests.inference.test_pymc import PYTHON
from tests.support import ROOT

pytestmark = pytest.mark.filterwarnings(
    "ignore::bayesrel.errors.BayesrelWarning", "ignore:DataTree.ds is deprecated"
)
ALL = {"posterior", "sample_stats", "log_prior", "prior", *groups.OF_THE_LOG}
SEATS = br.datasets.load("valve_seats")
QUICK = {"draws": 100, "chains": 2, "method": "metropolis", "seed": 1}


@pytest.fixture(scope="module")
def fit():
    return br.PowerLawNHPP().fit(SEATS, seed=1)


def total(tree):
    terms = tree.log_likelihood["ages"]
    return terms.sum(terms.dims[-1]).values.ravel()


def assert_complete(fit):
    tree = fit.to_arviz(draws=10)
    assert set(tree.children) == ALL
    assert set(tree.prior.data_vars) == set(tree.posterior.data_vars)
    for name in ("log_likelihood", "log_prior", "posterior_predictive", "prior_predictive"):
        assert all(np.isfinite(x).all() for x in tree[name].data_vars.values()), name
    if "effect" not in tree.posterior:
        last = tree.posterior.to_dataset().isel(chain=-1, draw=-1)
        params = {name: float(last[name]) for name in fit._known.process.accepted if name in last}
        assert total(tree)[-1] == pytest.approx(fit.model.log_likelihood(fit.events, params))
    return tree


@pytest.mark.parametrize("name", ["tirp", "koziol_green", "brown_proschan", "effects", "own_parts"])
def test_every_group_is_there_and_the_terms_add_up(name):
    model, _, events = small(name)
    assert_complete(model.fit(events, **QUICK))


def test_arviz_can_use_it(fit):
    tree = fit.to_arviz()
    loo = az.loo(tree)
    # With 48 failures and 2 parameters, LOO is close to AIC.
    assert loo.elpd == pytest.approx(-br.PowerLawNHPP().fit_ml(SEATS).aic / 2, abs=0.5)
    ours = br.diagnostics.prior_sensitivity(fit).table
    for group in ("prior", "likelihood"):
        found = float(az.psense(tree, group=group)["log_scale"])
        assert found == pytest.approx(ours.loc["scale", group], rel=1e-6)
    assert stats.kstest(np.log(tree.prior["level"][0]), stats.norm(1, 3).cdf).pvalue > 1e-3
    drawn = az.plot_prior_posterior(tree, var_names=["log_scale", "beta"])
    assert [len(ax.lines) for ax in drawn.viz["figure"].item().axes] == [2, 2]
    for group in ("posterior_predictive", "prior_predictive"):
        drawn = az.plot_ppc_dist(tree, var_names="gaps", group=group, num_samples=5)
        assert len(drawn.viz["figure"].item().axes[0].lines) >= 5
    plt.close("all")
    assert tree.identical(fit.to_arviz()) and set(fit.idata.children) < ALL


def test_loo_takes_a_watch_that_ends_at_a_failure():
    fit = br.PowerLawNHPP().fit(EXAMPLES["power_law"].simulate(until=None, failures=9), seed=1)
    for tree in (fit.to_arviz(), fit.with_log_likelihood()):
        loo, empty = az.loo(tree, pointwise=True), tree.log_likelihood["ends_with"] == "end"
        assert empty.sum() == 6 and abs(loo.elpd_i[empty]).max() < 1e-10
        tree["log_likelihood"] = tree.log_likelihood.to_dataset().isel(period=~empty.values)
        assert loo.pareto_k.max() < 0.7 and loo.elpd == pytest.approx(az.loo(tree).elpd, abs=1e-9)


@np.errstate(all="ignore")
def test_the_log_prior_is_that_of_the_pymc_model():
    model = br.PowerLawNHPP(covariates="site", priors={"beta": br.Prior("Normal", mu=1)})
    events = model.simulate(
        {"scale": 3, "beta": 1, "coef_site_b": 0, "coef_site_c": 1},
        until=9,
        covariates={"site": list("abc")},
        seed=1,
    )
    tree, graph = model.fit(events, **QUICK).to_arviz(draws=4), model.to_pymc(events)
    logp = graph.compile_fn(graph.varlogp, inputs=graph.value_vars, mode=PYTHON)
    found = []
    for k in range(4):
        draw = tree.posterior.to_dataset().isel(chain=0, draw=k)
        point = {name: draw[name].values for name in ("coef_site_b", "coef_site_c")}
        point |= {"level_log__": np.log(draw["level"].values)}
        found.append(logp(point | {"beta_interval__": np.log(draw["beta"].values)}))
    assert np.ptp(found) > 0.1
    assert (
        np.ptp(found - tree.log_prior.to_dataset().to_dataarray().sum("variable").values[0]) < 1e-8
    )


def test_an_improper_prior_is_not_drawn_from():
    tree = br.WeibullRP(priors=br.SemiConjugate(c=2, d=1)).fit(SEATS, **QUICK).to_arviz()
    assert ALL - set(tree.children) == {"prior", "prior_predictive"}


def test_under_drift_each_step_is_scored_given_those_before():
    model = br.PowerLawNHPP(drift=True)
    tree = assert_complete(model.fit(small("power_law")[2], **QUICK))
    assert tree.log_likelihood["ages"].dims == ("chain", "draw", "step")
    # With no drift left, a step's term is the Poisson process's own.
    sizes = dict.fromkeys(("drift", "burst", "system_drift"), 0.0) | {"system_memory": 1}
    fit = model.replace(fixed=sizes | {"beta": 1}).fit(small("power_law")[2], **QUICK)
    tree, events = fit.to_arviz(draws=1), fit.events
    edges, rate = np.append(0, tree.log_likelihood["step_ends"]), 1 / tree.posterior["scale"][0, 0]
    failures = np.histogram(events.to_frame().query("event == 'failure'")["time"], edges)[0]
    expected = failures * np.log(float(rate)) - float(rate) * events.n_systems * np.diff(edges)
    np.testing.assert_allclose(tree.log_likelihood["ages"][0, 0], expected, atol=1e-6)


def test_counts_are_predicted_as_counts():
    rows = [("A", 10 * k, "count", n) for k, n in enumerate([4, 9, 5, 7, 5], 1)]
    events = log(*rows, ("A", 50, "end", None), columns=("system", "time", "event", "count"))
    tree = br.Model().fit(events, seed=1).to_arviz()
    assert list(tree.observed_data.data_vars) == ["counts"]
    drawn = tree.posterior_predictive["counts"]
    # A gamma posterior makes them negative binomial.
    assert float(drawn.mean()) == pytest.approx(6, rel=0.03)
    assert float(drawn.var()) == pytest.approx(6 + 6 / 5, rel=0.08)


def test_a_large_log_is_thinned(fit, monkeypatch):
    monkeypatch.setattr(groups, "_MOST_VALUES", 1000)
    tree = fit.to_arviz()
    assert {tree[x].sizes["draw"] for x in ("posterior", "sample_stats", "log_likelihood")} == {100}


def test_a_file_of_the_release_has_the_priors_of_its_day():
    files = (br.load(path) for path in sorted((ROOT / "tests/inference/format1").glob("post*.nc")))
    fit = next(each for each in files if not each._known.space.joint)
    tree = assert_complete(fit)
    assert "level" in tree.log_prior and "hazard_level" not in tree.log_prior


def test_modes_lie_end_to_end():
    model = br.WeibullRP(modes="site")
    fit = model.fit(small("covariates")[2], **QUICK)
    tree = fit.to_arviz()
    assert set(tree.children) == ALL and "mode" in tree.prior["shape"].dims
    np.testing.assert_allclose(total(tree), sum(total(x.to_arviz()) for x in fit.modes.values()))
    assert tree.observed_data["gaps"].size == fit.events.n_failures
    assert set(tree.log_likelihood["period_mode"].values) == set(fit.modes)


def test_an_average_predicts_as_the_mixture():
    events = EXAMPLES["lognormal"].simulate(systems=3)
    fits = {"a": br.Model().fit(events, seed=1), "b": br.WeibullRP().fit(events, seed=1)}
    mixed = type(br.average(fits))(pd.DataFrame({"weight": [0.7, 0.3]}, ["a", "b"]), fits, {})
    tree = mixed.to_arviz()
    assert set(tree.children) == {"observed_data", "posterior_predictive"}
    a, b, both = (
        float((x.posterior_predictive["gaps"] < 0.3).mean())
        for x in (*(each.to_arviz() for each in fits.values()), tree)
    )
    assert a > 2 * b and both == pytest.approx(0.7 * a + 0.3 * b, abs=0.005)


def own_tree(posterior, ages, name="life"):
    """As from a model of the user's own, with a burn-in cut off."""
    draws = posterior.to_dataset().assign(hyper=lambda x: x["beta"] + 1)
    draws = draws.assign_coords(draw=draws["draw"] + 500)
    stats = xr.Dataset({"energy": draws["beta"] * 2}, attrs={"set": {"a": None}, "ok": True})
    observed = xr.Dataset({name: ("row", ages)})
    prior = xr.Dataset({"hyper": (("chain", "draw"), [[1.0, 2.0]])}, attrs={"dims": ["a", "b"]})
    given = {"posterior": draws, "sample_stats": stats, "observed_data": observed, "prior": prior}
    return xr.DataTree.from_dict(given | {"events": observed})


def test_from_draws_keeps_what_it_is_given(fit, tmp_path):
    given = own_tree(fit.idata.posterior, fit._known.history.time)
    adopted = fit.model.from_draws(SEATS, given)
    adopted.save(tmp_path / "fit.nc")
    assert adopted.idata.sample_stats.attrs["ok"] is True
    for each in (adopted, br.load(tmp_path / "fit.nc")):
        tree = each.to_arviz()
        for name in ("posterior/hyper", "sample_stats/energy", "prior/hyper", "observed_data/life"):
            np.testing.assert_array_equal(tree[name], given[name])
        assert "log_prior" not in tree and list(tree.prior.attrs["dims"]) == ["a", "b"]
        assert tree.posterior_predictive["life"].dims == ("chain", "draw", "row")
        np.testing.assert_allclose(
            tree.log_likelihood["life"].sum("row").data.flat, total(fit.to_arviz())
        )
        assert each.summary().equals(fit.summary()) and "own_events" in tree


def test_from_draws_with_modes_keeps_what_it_is_given(tmp_path):
    model, events = br.PowerLawNHPP(modes="site"), small("covariates")[2]
    fit = model.fit(events, **QUICK)
    parts = {}
    for mode, own in fit.modes.items():
        for name, group in own_tree(own.idata.posterior, own._known.history.time).items():
            group = group.to_dataset()
            named = group.rename(
                {k: f"{mode}::{k}" for k in (*group, "row") if k in {*group, *group.dims}}
            )
            parts.setdefault(name, []).append(group[[]] if name == "events" else named)
    given = xr.DataTree.from_dict({name: xr.merge(each) for name, each in parts.items()})
    adopted = model.from_draws(events, given)
    adopted.save(tmp_path / "fit.nc")
    for each in (adopted, br.load(tmp_path / "fit.nc")):
        assert each.idata.observed_data.to_dataset().equals(given.observed_data.to_dataset())
        assert each.idata.posterior["hyper"].sizes["mode"] == 2
        assert set(each.to_arviz().log_likelihood.data_vars) == {"north::life", "south::life"}
    assert model.from_draws(events, fit.to_arviz()).summary().equals(fit.summary())

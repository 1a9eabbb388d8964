"""Lives found failed at visits, and the Weibull law with an initial age."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy import integrate, optimize, special, stats

import bayesrel as br
from bayesrel import classical as cl
from bayesrel.cli import main
from bayesrel.data.inspections import intervals

FAMILIES = {
    "exponential": (stats.expon, ()),
    "weibull": (stats.weibull_min, (2,)),
    "gamma": (stats.gamma, (3,)),
    "lognormal": (stats.lognorm, (0.6,)),
    "lomax": (stats.lomax, (1.5,)),
    "gompertz": (stats.gompertz, (0.2,)),
}
AGED = br.Model(renewal="aged_weibull")
# Simulated: units first found failed at each visit, and those that outlived the last.
WORKING, FAILED, UNITS = [0, 10, 20, 30, 50], [10, 20, 30, 50, np.inf], [2, 5, 4, 6, 13]


def table(working, failed, **columns):
    return pd.DataFrame(
        {"ok": working, "time": np.where(np.isinf(failed), np.nan, failed), **columns}
    )


def inspections(working, failed, units=1, **columns):
    options = {"interval_start": "entered"} if "entered" in columns else {}
    frame = table(working, failed, n=units, **columns)
    return br.read_events(frame, inspected="ok", quantity="n", **options)


def visited(lives, step, last):
    working = np.minimum(np.floor(lives / step) * step, last)
    return working, np.where(lives < last, working + step, np.inf)


def by_hand(law):
    return np.log(law.sf(WORKING) - law.sf(FAILED)) @ UNITS


@pytest.mark.parametrize("name", FAMILIES)
def test_ml_agrees_with_scipy_on_every_kind_of_censoring(name):
    family, shape = FAMILIES[name]
    lives = family(*shape, scale=10).rvs(300, np.random.default_rng(1))
    working, failed = visited(lives, 5, 30)
    working[:20] = failed[:20] = lives[:20]
    fit = br.Model(renewal=name).fit_ml(inspections(working, failed))
    data = stats.CensoredData.interval_censored(working, failed)
    *found, _, scale = family.fit(data, *shape, floc=0, scale=10)
    ours = [fit.params["shape"] for _ in shape]
    assert [*ours, fit.params["scale"]] == approx([*found, scale], rel=1e-3)
    law = family(*ours, scale=fit.params["scale"])
    chances = np.r_[law.pdf(lives[:20]), (law.sf(working) - law.sf(failed))[20:]]
    assert fit.log_likelihood == approx(np.log(chances).sum())


def test_late_entry_is_recovered_and_ignoring_it_is_not():
    rng = np.random.default_rng(2)
    entered, lives = rng.choice([0, 6, 12], 2000), 10 * rng.weibull(2, 2000)
    entered, lives = entered[lives > entered], lives[lives > entered]
    working, failed = visited(lives, 2, 18)
    ends = br.WeibullRP().fit_ml(inspections(working, failed, entered=entered)).interval(0.999)
    assert (ends["lower"] < [10, 2]).all() and (ends["upper"] > [10, 2]).all()
    assert br.WeibullRP().fit_ml(inspections(working, failed)).interval()["lower"]["scale"] > 11


def test_system_effects_are_integrated_out():
    model, events = br.WeibullRP(system_effects=True), inspections(WORKING, FAILED, UNITS)
    fit = model.given(events, {"scale": 40, "shape": 2, "spread": 0.5})

    def chances(z):
        law = stats.weibull_min(2, scale=40 * np.exp(-0.5 * z))
        return (law.sf(WORKING) - law.sf(FAILED)) * stats.norm.pdf(z)

    assert fit.log_likelihood == approx(
        np.log(integrate.quad_vec(chances, -8, 8)[0]) @ UNITS, abs=5e-3
    )


def test_the_posterior_matches_quadrature_and_predicts(tmp_path):
    priors = {
        "scale": br.Prior("LogNormal", mu=4, sigma=1),
        "shape": br.Prior("LogNormal", mu=0, sigma=1),
    }
    fit = br.WeibullRP(priors=priors).fit(inspections(WORKING, FAILED, UNITS), seed=1)
    x, y = np.meshgrid(np.linspace(3, 6.5, 120), np.linspace(-1.5, 1.5, 120))
    law = stats.weibull_min(np.exp(y)[..., None], scale=np.exp(x)[..., None])
    weight = special.softmax(by_hand(law) + stats.norm.logpdf(x, 4) + stats.norm.logpdf(y))
    for name, values in (("shape", y), ("scale", x)):
        mean, draws = (weight * values).sum(), np.log(fit.idata["posterior"][name])
        sd = np.sqrt((weight * (values - mean) ** 2).sum())
        assert float(draws.mean()) == approx(mean, abs=4 * sd / np.sqrt(2000))
        assert float(draws.std()) == approx(sd, rel=0.06)
    fit.save(tmp_path / "fit.nc")
    risk = (weight * (1 - law.sf(60) / law.sf(50))[..., 0]).sum()
    assert br.load(tmp_path / "fit.nc").next_failure().cdf(60).values == approx(
        [risk] * 13, rel=0.03
    )
    assert fit.to_arviz()["log_likelihood"]["ages"].sizes["system"] == 30
    fitted, seen = br.diagnostics.turnbull(fit).plot().lines
    assert seen.get_ydata() == approx(np.cumsum(UNITS[:-1]) / 30)
    assert fitted.get_ydata()[-1] == approx((weight * law.cdf(50)[..., 0]).sum(), abs=0.02)
    plt.close("all")


def test_step_stress_with_visits_is_recovered():
    model = br.WeibullRP(stress=br.InversePower("volt", use=10))
    truth = {"scale": 100, "shape": 2, "exponent": 3}
    design = {"covariates": {"volt": [10, 14] * 500}, "changes": {"time": [45], "volt": [15]}}
    events = model.simulate(truth, until=70, visits=20, seed=1, **design)
    assert set(intervals(events)[1]) == {20, 40, 60, 70, np.inf}
    ahead = model.given(events, truth).assuming({"volt": 10}, after=5).next_failure(seed=1)
    worn = events.changes.query("time == 0").set_index("system")["volt"][ahead._systems[0]]
    clock = 45 * (worn / 10) ** 3 + 25 * 1.5**3 + np.array([0, 5 * 1.5**3 + 10])
    assert ahead.cdf(85).values[:1] == approx(-np.expm1(-np.diff((clock / 100) ** 2)))
    fit = model.fit_ml(events)
    for name, value in truth.items():
        assert abs(fit.params[name] - value) < 3.5 * fit.standard_errors[name] < 0.4 * value


def test_an_initial_age_has_the_likelihood_and_gradient_of_the_conditioned_law():
    events, at = inspections(WORKING, FAILED, UNITS), {"scale": 60, "shape": 2.5, "initial_age": 15}
    assert AGED.given(events, at).log_likelihood == approx(by_hand(cl.weibull(**at)))
    life = AGED.given(events, at).life()["estimate"]
    assert life["mean"] == approx(cl.mean_life(cl.weibull(**at)))

    import pymc as pm
    import pytensor

    with pm.Model() as graph:
        br.FailureProcess("ages", AGED, events, **{name: pm.Flat(name) for name in at})
    slope = graph.compile_dlogp(mode=pytensor.Mode("py", None))({k: 1.0 * x for k, x in at.items()})
    ends = [[by_hand(cl.weibull(**at | {k: at[k] + h})) for k in at] for h in (1e-5, -1e-5)]
    assert slope == approx(np.subtract(*ends) / 2e-5, rel=1e-5)


def test_an_unknown_initial_age_is_recovered():
    # Few logs can tell both the shape and the age.
    model, truth = AGED.replace(fixed={"shape": 3}), {"scale": 10, "initial_age": 4}
    events = model.simulate(truth, systems=500, until=14, visits=1, seed=1)
    ends = model.fit(events, draws=250, seed=1).interval(0.999, "eti")
    for name, value in truth.items():
        assert 0.5 * value < ends["lower"][name] < value < ends["upper"][name] < 2 * value


@pytest.mark.parametrize(
    "counts",
    [(a, b, 10, c, d) for a in (16, 17) for b, c in ((13, 15), (12, 16)) for d in (5, 6)]
    + [(16 * n, 13 * n, 10 * n, 15 * n, 6 * n) for n in (10, 100)],
    ids=str,
)
def test_an_initial_age_that_runs_off_to_gompertz_law_is_no_estimate(counts):
    visits = np.array([0, 12, 24, 36, 48, np.inf])
    events = inspections(visits[:-1], visits[1:], list(counts))
    with pytest.warns(br.errors.EstimateWarning, match="does not exist"):
        fit = AGED.fit_ml(events)
    assert fit.status["initial_age"] == "does not exist"
    limit = br.Model(renewal="gompertz").fit_ml(events).log_likelihood
    assert fit.log_likelihood == approx(limit, abs=0.01)


def test_an_initial_age_of_zero_is_on_its_boundary():
    events = br.WeibullRP().simulate({"scale": 10, "shape": 2}, systems=2, until=300, seed=0)
    with pytest.warns(br.errors.EstimateWarning, match="initial_age is on its boundary, 0"):
        fit = AGED.fit_ml(events)
    assert fit.status["initial_age"] == "on the boundary"
    assert fit.log_likelihood == approx(br.WeibullRP().fit_ml(events).log_likelihood)
    lower, upper = fit.interval(0.5).loc["initial_age"]
    held = AGED.replace(fixed={"initial_age": upper}).fit_ml(events).log_likelihood
    assert (lower, fit.log_likelihood - held) == approx((0, stats.chi2(1).ppf(0.5) / 2), abs=1e-3)


@pytest.mark.filterwarnings("ignore::bayesrel.errors.BayesrelWarning")
def test_an_estimated_initial_age_fits_no_worse_than_its_limits():
    limits = br.WeibullRP(), br.Model(renewal="gompertz")
    for seed in range(25):
        events = limits[0].simulate({"scale": 10, "shape": 1.1}, failures=12, seed=seed)
        best = max(each.fit_ml(events).log_likelihood for each in limits)
        assert AGED.fit_ml(events).log_likelihood > best - 1e-3, seed


def test_turnbull_is_kaplan_meier_for_exact_ages_with_late_entry():
    events = inspections([2, 3, 4, 6, 7], [2, np.inf, 4, 6, np.inf], entered=[0, 0, 0, 2, 5])
    found = br.diagnostics.turnbull(events).table
    assert found["time"].tolist() == [2, 4, 6]
    assert found["cdf"].tolist() == approx(1 - np.cumprod([2 / 3, 1 / 2, 1 / 2]))
    with pytest.raises(br.DataError, match="before others entered"):
        br.diagnostics.turnbull(inspections([1, 5], [2, 6], entered=[0, 4]))


def test_turnbull_is_isotonic_regression_for_one_visit_each():
    rng = np.random.default_rng(4)
    ages = np.sort(rng.uniform(1, 20, 40))
    dead = 10 * rng.weibull(2, 40) < ages
    events = inspections(np.where(dead, 0, ages), np.where(dead, ages, np.inf))
    found = br.diagnostics.turnbull(events).table
    curve = np.r_[0, found["cdf"]][np.searchsorted(found["time"], ages, "right")]
    assert curve == approx(optimize.isotonic_regression(dead).x, abs=1e-3)


def test_what_would_take_a_visit_for_a_failure_is_refused():
    events, checks = inspections(WORKING, FAILED, UNITS), br.diagnostics
    for model in (br.WeibullRP(drift=True), br.GeneralRenewal(), br.KoziolGreen()):
        with pytest.raises(br.ModelError, match=r"one life|inspections"):
            model.fit_ml(events)
    for call in (br.auto, checks.trend_tests, checks.mean_cumulative, checks.growth):
        with pytest.raises(br.DataError, match="turnbull"):
            call(events)
    with pytest.raises(br.ModelError, match="no trend"):
        br.Model("power_law", "aged_weibull")


def test_from_the_command_line(tmp_path, capsys):
    table(WORKING, FAILED, n=UNITS).to_csv(path := tmp_path / "visits.csv", index=False)
    assert main(["fit", str(path), "--inspected", "ok", "--quantity", "n", "--draws", "300"]) == 0
    printed = capsys.readouterr()
    assert "WeibullRP" in printed.out and "It failed" not in printed.out + printed.err

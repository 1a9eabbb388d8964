import io

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayesrel as br
from bayesrel import plots
from tests.examples import every_example, small

pytestmark = pytest.mark.filterwarnings("ignore::bayesrel.errors.BayesrelWarning")

# These need drift or modes, and are tested with them.
SPECIAL = ("conditions", "pareto")
ALL = [getattr(plots, name) for name in plots.__all__ if name not in SPECIAL]
HISTORY = br.Events([10.0, 30.0, 70.0], end=100.0)


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def log(rows, *further):
    return br.Events.from_frame(pd.DataFrame(rows, columns=["system", "time", "event", *further]))


def curve(ax, name):
    return next(line for line in ax.lines if line.get_label().startswith(name)).get_xydata().T


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def simulated(model, params, how="given", **design):
    events = model.simulate(params, seed=1, **({"systems": 3, "until": 30} | design))
    if how == "fit":
        return model.fit(events, seed=1, draws=100, method="metropolis")
    return model.given(events, params) if how == "given" else getattr(model, how)(events)


WEIBULL = {"scale": 8, "shape": 2}
LATE_COUNTS = [("a", 5, "start", None), ("a", 9, "count", 3), ("a", 9, "end", None)]
LATE_COUNTS += [("b", 12, "start", None), ("b", 15, "failure", None), ("b", 20, "end", None)]
RESULTS = {
    "no failures": lambda: br.PowerLawNHPP().fit(br.Events([], end=9), seed=1, method="metropolis"),
    "may never fail": lambda: br.Model("log_linear").given(HISTORY, {"rate": 0.1, "growth": -0.05}),
    "late counts": lambda: br.PowerLawNHPP().fit_ml(log(LATE_COUNTS, "count")),
    "pm": lambda: simulated(br.GeneralRenewal(), WEIBULL | {"q": 0.5, "q_pm": 0}, "fit", pm=7),
    "censored": lambda: simulated(br.KoziolGreen(), WEIBULL | {"delta": 1}, "fit_map", systems=1),
    "hidden": lambda: simulated(br.GeneralRenewal("brown_proschan"), WEIBULL | {"p": 0.6}),
    "effects": lambda: simulated(br.WeibullRP(system_effects=True), WEIBULL | {"spread": 0.3}),
    "stress": lambda: br.ArrheniusRP(unit="C", use=130).fit_ml(br.datasets.load("motorettes")),
}


@pytest.mark.parametrize("name", RESULTS)
def test_every_plot_draws_on_the_axes_given(name):
    result = RESULTS[name]()
    for plot, ax in zip(ALL, plt.subplots(1, len(ALL))[1], strict=True):
        assert plot(result, ax=ax) is ax
        assert ax.has_data() and ax.get_xlabel()
        assert np.isfinite([*ax.get_xlim(), *ax.get_ylim()]).all()
    assert len(plt.get_fignums()) == 1


@every_example
def test_fitted_curves_agree_with_each_other_for_every_model(name):
    model, params, events = small(name)
    known, ax = model.given(events, params), plt.subplots()[1]
    age, rate = curve(plots.intensity(known, ax=ax), "Mean of 6")
    total = curve(plots.cumulative(known, ax=ax), "Fitted")[1, -1]
    assert total == pytest.approx(rate.mean() * 12, rel=0.02)
    assert total * 6 == pytest.approx(events.n_failures, abs=3.5 * events.n_failures**0.5)
    age, virtual = curve(plots.virtual_age(known, systems="S2", ax=ax), "Virtual age")
    assert np.all(virtual >= 0)
    # Only a repair that does harm leaves a system older than it is.
    assert np.any(virtual > age + 1e-9) == (params.get("q", 0) > 1)


def test_cumulative_follows_the_power_law_and_nelsons_estimate():
    events = br.datasets.load("valve_seats")
    ax = plots.cumulative(br.PowerLawNHPP().given(events, {"scale": 550, "beta": 1.4}))
    age, fitted = curve(ax, "Fitted")
    np.testing.assert_allclose(fitted, (age / 550) ** 1.4, rtol=1e-9)
    age, seen = curve(ax, "Observed")
    at = np.searchsorted(age, [202, 348, 561, 653], "right") - 1
    np.testing.assert_allclose(seen[at], [0.29268, 0.58537, 0.88354, 1.54269], atol=1e-5)


def test_band_is_the_posterior_interval_of_the_mean_function():
    fit = br.PowerLawNHPP().fit(HISTORY, seed=1, draws=250, method="metropolis")
    corners = plots.cumulative(fit, prob=0.8).collections[0].get_paths()[0].vertices
    draws = fit.idata["posterior"]
    expected = np.quantile((100 / draws["scale"]) ** draws["beta"], [0.1, 0.9])
    np.testing.assert_allclose(np.unique(corners[corners[:, 0] == 100, 1]), expected)


def test_kijima_curves_match_the_recursion():
    known = br.GeneralRenewal().given(HISTORY, {"scale": 20, "shape": 2, "q": 0.5})
    last, left = np.array([0, 10, 30, 70]), np.array([0, 5, 12.5, 26.25])

    age, rate = curve(plots.intensity(known), "Intensity")
    period = np.searchsorted(last, age) - 1
    np.testing.assert_allclose(rate, 2 * (left[period] + age - last[period]) / 20**2)

    age, virtual = curve(plots.virtual_age(known), "Virtual age")
    np.testing.assert_allclose(virtual[np.isclose(age, 30)][[0, -1]], [25, 12.5])
    assert virtual[-1] == pytest.approx(56.25)

    total = ((left + np.diff(last, append=100)) ** 2 - left**2).sum() / 20**2
    assert curve(plots.cumulative(known), "Fitted")[1, -1] == pytest.approx(total)


def test_hidden_renewals_weigh_both_outcomes_of_the_repair():
    events = br.Events([10.0], end=25.0)
    known = br.GeneralRenewal("brown_proschan").given(events, {"scale": 20, "shape": 2, "p": 0.3})
    new, old = 0.3 * np.exp(-(15**2) / 400), 0.7 * np.exp(-(25**2 - 10**2) / 400)
    virtual = (15 * new + 25 * old) / (new + old)
    assert curve(plots.virtual_age(known), "Virtual age")[1, -1] == pytest.approx(virtual)
    assert curve(plots.intensity(known), "Intensity")[1, -1] == pytest.approx(2 * virtual / 400)
    total = 0.25 - np.log(new + old)
    assert curve(plots.cumulative(known), "Fitted")[1, -1] == pytest.approx(total)


def test_a_system_is_drawn_with_its_own_covariate():
    rows = [("a", 4, "failure", 0), ("a", 9, "end", 0), ("b", 9, "end", 1)]
    known = br.Model(covariates=["x"]).given(log(rows, "x"), {"scale": 5, "coef_x": np.log(3)})
    np.testing.assert_allclose(curve(plots.intensity(known, systems="b"), "Intensity")[1], 0.6)
    np.testing.assert_allclose(curve(plots.intensity(known), "Mean of 2")[1], 0.4)


def test_posterior_is_a_density_with_the_ml_estimate_marked():
    events = br.datasets.load("system_growth")
    fit = br.PowerLawNHPP(priors=br.NonInformative()).fit(events, seed=1, method="metropolis")
    ax = plots.posterior(fit)
    n, total = events.n_failures, np.log(events.end[0] / events.time).sum()
    beta, density = ax.lines[0].get_xydata().T
    exact = stats.gamma(n, scale=1 / total).pdf(beta)
    assert ax.get_xlabel() == "beta"
    assert np.trapezoid(np.abs(density - exact), beta) < 0.1
    assert curve(ax, "ML")[0, 0] == pytest.approx(n / total, rel=1e-4)
    assert not any("ML" in text for text in legend(plots.posterior(fit, "scale", ml=False)))
    assert "No ML estimate" in legend(plots.posterior(RESULTS["no failures"]()))


def test_next_failure_density_and_interval_are_exponential():
    known = br.Model().given(HISTORY, {"scale": 50})
    ax = plots.next_failure(known, prob=0.9)
    age, density = ax.lines[0].get_xydata().T
    law = stats.expon(100, 50)
    np.testing.assert_allclose(density, law.pdf(age))
    assert legend(ax)[:2] == ["90% interval 103 to 250", "Median 135"]
    shaded = ax.collections[0].get_paths()[0].vertices[:, 0]
    np.testing.assert_allclose([shaded.min(), shaded.max()], law.interval(0.9))
    later = plots.next_failure(known.next_failure(k=2).remaining)
    assert curve(later, "Median")[0, 0] == pytest.approx(stats.gamma(2, scale=50).median())


def test_a_large_fleet_is_summarised():
    known = simulated(
        br.PowerLawNHPP(), {"scale": 8, "beta": 2}, systems=1000, until=np.linspace(1, 20, 1000)
    )
    assert not plots.timeline(known).get_yticklabels()
    names = [text.get_text() for text in plots.next_failure(known).get_yticklabels()]
    assert names == [f"S{1000 - i}" for i in range(20)]
    age, fitted = curve(plots.cumulative(known), "Fitted")
    np.testing.assert_allclose(fitted[5:], (age[5:] / 8) ** 2, rtol=0.01)


def test_random_censorings_are_not_called_preventive():
    known = RESULTS["censored"]()
    assert legend(plots.timeline(known)) == ["Censoring", "Failure"]
    assert legend(plots.timeline(known.events)) == ["Preventive", "Failure"]


def test_names_stay_text():
    name = r"$\nope{$ 1"
    frame = pd.DataFrame({"system": [name, name, "b"], "time": [1, 2, 3]})
    events = br.Events.from_frame(frame.assign(event=["failure", "end", "end"]), time_unit=r"$\x$")
    known = br.WeibullRP().given(events, WEIBULL)
    drawn = [plots.timeline(events), plots.next_failure(known), plots.posterior(known, "scale")]
    drawn += [plot(known, systems=name) for plot in (plots.intensity, plots.next_failure)]
    for ax in drawn:
        out = io.StringIO()
        with plt.rc_context({"svg.fonttype": "none"}):
            ax.figure.savefig(out, format="svg")
        assert r"$\x$" in out.getvalue()


def test_wrong_arguments_are_explained():
    known = br.WeibullRP(fixed={"shape": 2}).given(HISTORY, WEIBULL)
    with pytest.raises(br.DataError, match="no system 'x'"):
        plots.cumulative(known, systems="x")
    with pytest.raises(br.ModelError, match="fixed at 2"):
        plots.posterior(known, "shape")
    with pytest.raises(br.ModelError, match="Did you mean 'scale'"):
        plots.posterior(known, "scal")
    with pytest.raises(br.ModelError, match="not Events"):
        plots.intensity(HISTORY)
    with pytest.raises(br.ModelError, match="same model"):
        plots.posterior(known, ml=br.Model().fit_ml(HISTORY))
    assert not plt.get_fignums()

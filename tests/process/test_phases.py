"""A power law that changes at an age, and the bathtub."""

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, optimize, special, stats

import bayesrel as br
from bayesrel.cli import main
from bayesrel.errors import DataWarning, EstimateWarning
from bayesrel.inference import metropolis
from tests.inference.test_pymc import assert_matches

FIXED = {"scale": 30.0, "beta": 1.3, "beta_after": 0.5}
TUB = {"scale": 20.0, "beta": 0.5, "scale_late": 150.0, "beta_late": 4.0}
BOTH = pytest.mark.parametrize(
    ("trend", "truth"), [(br.Piecewise(), FIXED | {"change": 120.0}), ("bathtub", TUB)], ids=str
)


def rate(t, p):
    if "change" not in p:
        pairs = (p["scale"], p["beta"]), (p["scale_late"], p["beta_late"])
        return sum(b / a * (t / a) ** (b - 1) for a, b in pairs)
    power = np.where(t > p["change"], p["beta_after"], p["beta"])
    return (p["change"] / p["scale"]) ** p["beta"] * power / t * (t / p["change"]) ** power


def expected(p, low, high):
    return integrate.quad(rate, low, high, (p,), points=[np.clip(120, low, high)], limit=200)[0]


@BOTH
def test_likelihood_and_predictions_follow_the_rate(trend, truth):
    ages = np.array([3.0, 50, 110])
    known = br.Model(trend).given(br.Events(ages, end=115), truth)
    by_hand = np.log(rate(ages, truth)).sum() - expected(truth, 0, 115)
    assert known.log_likelihood == pytest.approx(by_hand, abs=1e-6)
    assert known.forecast(60).mean().item() == pytest.approx(expected(truth, 115, 175))
    for share in (0.1, 0.9):
        age = known.next_failure().quantile(share).item()
        assert expected(truth, 115, age) == pytest.approx(-np.log1p(-share))


@BOTH
def test_gradients(trend, truth):
    model = br.Model(trend, "weibull", "kijima2", covariates="x")
    truth = truth | {"shape": 1.5, "q": 0.4, "coef_x": 0.3}
    assert_matches(model, model.simulate(truth, until=200, covariates={"x": [0, 1]}, seed=1), truth)


@BOTH
def test_recovery(trend, truth):
    model = br.Model(trend)
    events = model.simulate(truth, systems=40 if "change" in truth else 150, until=300, seed=1)
    bounds = model.fit(events, seed=1).interval(0.999, "eti")
    for name, value in truth.items():
        low, high = bounds.loc[name]
        assert low < value < high < 4 * low, name


def test_every_system_changes_at_the_same_age():
    model = br.Model(br.Piecewise(120), covariates="x")
    events = model.simulate(FIXED | {"coef_x": 0.5}, until=100, covariates={"x": [0, 1]}, seed=1)
    counts = model.given(events, FIXED | {"coef_x": 0.5}).forecast(100).mean().values
    usual = expected(FIXED | {"change": 120}, 100, 200)
    assert counts == pytest.approx(usual * np.exp([0, 0.5 * 1.3]))


def _profile(ages, end, change):
    """One system's greatest ln L with the change held."""

    early, n = ages <= change, ages.size
    logs = np.log(ages / change)

    def minus(x):
        power = np.where(early, *np.exp(x))
        level = np.log(n) - np.exp(x[1]) * np.log(end / change)
        return n - (level + np.log(power / ages) + power * logs).sum()

    return -optimize.minimize(minus, [0.0, 0.0]).fun


@pytest.mark.filterwarnings("ignore:This change may be chance")
@pytest.mark.parametrize("seed", range(3))
def test_the_estimate_is_the_supremum(seed):
    events = br.PowerLawNHPP().simulate({"scale": 10, "beta": 1}, until=200, seed=seed)
    ages = events.time[:-1]
    tried = np.r_[ages[2:-3] * (1 + 1e-9), ages[3:-2] * (1 - 1e-9), (ages[2:-3] + ages[3:-2]) / 2]
    best = max(_profile(ages, 200, change) for change in tried)
    assert br.Model("piecewise").fit_ml(events).log_likelihood == pytest.approx(best, abs=1e-4)


@pytest.mark.parametrize("fallback", [False, True])
def test_the_posterior_of_an_estimated_change_matches_quadrature(fallback, monkeypatch):
    if fallback:
        monkeypatch.setattr(metropolis, "attempts", lambda *_: ())
    model, end = br.Model("piecewise"), 300.0
    events = model.simulate(FIXED | {"scale": 15, "change": 120}, until=end, seed=1)
    ages = events.time[:-1]
    # Under the default priors Λ(end) factors out, and leaves the ages as a sample from λ / Λ(end).
    edges = np.unique(np.r_[ages, np.linspace(0, end, 31)])
    nodes, weights = special.roots_sh_legendre(3)
    change = (edges[:-1, None] + np.diff(edges)[:, None] * nodes).ravel()
    width = np.outer(np.diff(edges), weights).ravel()
    x = np.linspace(-5, 4, 181)
    before, after = x[:, None, None], x[:, None]
    early, logs = ages[:, None] <= change, np.log(ages[:, None] / change)
    density = early.sum(0) * before + np.exp(before) * (logs * early).sum(0) + np.log(width)
    density = density + (~early).sum(0) * after + np.exp(after) * (logs * ~early).sum(0)
    density -= ages.size * np.exp(after) * np.log(end / change)
    mass = special.softmax(density + stats.norm.logpdf(before, 0, 0.75) + stats.norm.logpdf(after))

    fit = model.fit(events, draws=4000, seed=1)
    drawn = fit.idata["posterior"]
    for edge in edges[5:-1:5]:
        assert (drawn["change"] < edge).mean() == pytest.approx(
            mass[..., change < edge].sum(), abs=0.02
        )
    for name, values in (("beta", before), ("beta_after", after)):
        assert np.log(drawn[name]).mean() == pytest.approx((mass * values).sum(), abs=0.02)
    rose = (mass * np.heaviside(after - before, 0.5)).sum()
    found = br.diagnostics.findings(fit).table
    assert found.loc["change_ratio", "probability"] == pytest.approx(rose, abs=0.015)


def test_an_estimate_that_chance_would_give_warns():
    events = br.Events(np.arange(1, 30) * 10 + np.resize([0, 4, -3], 29), end=300)
    with pytest.warns(EstimateWarning, match="may be chance"):
        br.Model("piecewise").fit_ml(events)
    with pytest.raises(br.DataError, match="3 failures on each side"):
        br.Model("piecewise").fit_ml(br.Events([1, 2, 3, 5, 8], end=10))
    with pytest.warns(DataWarning, match="No system was watched after"):
        br.Model(br.Piecewise(400)).fit_map(events)


def test_a_bathtub_does_not_climb_its_spike():
    events = br.Model("bathtub").simulate(TUB, failures=40, seed=1)
    with pytest.warns(EstimateWarning, match="only a local maximum"):
        assert br.Model("bathtub").fit_ml(events).params["beta_late"] < 10
    with pytest.raises(br.ModelError, match="beta < beta_late"):
        br.Model("bathtub").given(events, TUB | {"beta": 5})


def test_wear_out_begins_where_the_rate_is_lowest():
    events = br.Model("bathtub").simulate(TUB, systems=3, until=300, seed=1)
    known = br.Model("bathtub").given(events, TUB)
    ages = np.linspace(1, 300, 30_000)
    found = br.diagnostics.findings(known).table["estimate"]
    assert found["wear_out_age"] == pytest.approx(ages[rate(ages, TUB).argmin()], abs=0.01)
    cost = (5 + np.sqrt(ages / 20) + (ages / 150) ** 4) / ages
    plan = br.plan.replacement(known, cost_planned=5, cost_failure=1)
    assert plan.interval == pytest.approx(ages[cost.argmin()], 1e-3)


@pytest.fixture
def dated(tmp_path):
    """A dated log of one pump, commissioned on 2020-01-01, that was modified on day 366."""
    truth = {"scale": 20, "beta": 1.4, "beta_after": 0.35}
    ages = br.Model(br.Piecewise(366)).simulate(truth, until=1000, seed=1).time
    days = pd.Timestamp("2020-01-01") + pd.to_timedelta(np.ceil(ages), "D")
    rows = {"system": "P1", "date": days, "event": ["failure"] * (ages.size - 1) + ["end"]}
    pd.DataFrame(rows).assign(commissioned="2020-01-01").to_csv(tmp_path / "log.csv", index=False)
    return tmp_path / "log.csv"


def test_a_change_on_a_date(dated):
    events = br.read_events(dated)
    by_date, by_age = (br.Model(br.Piecewise(x)).fit_ml(events) for x in ("2021-01-01", 366))
    assert by_date.params == pytest.approx(by_age.params)
    with pytest.raises(br.DataError, match="has no dates"):
        br.Model(br.Piecewise("2021-01-01")).fit_ml(br.Events([1, 2, 3], end=4))
    with pytest.raises(br.ModelError, match="or a date such as"):
        br.Piecewise("01/02/2021")


def test_from_the_command_line(dated, tmp_path, capsys):
    options = ["--change", "2021-01-01", "--no-holdout", "--save", str(tmp_path / "fit.nc")]
    assert main(["fit", str(dated), *options]) == 0
    printed = " ".join(capsys.readouterr().out.split())
    assert "The failure rate fell (probability that it fell: over 99%)" in printed
    assert "which is 2021-01-01" in printed
    assert br.load(tmp_path / "fit.nc").model.trend == br.Piecewise("2021-01-01")
    assert main(["fit", str(dated), "--change", "366", "--trend", "bathtub"]) == 2
    assert "--change goes with" in capsys.readouterr().err

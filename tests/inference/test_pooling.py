"""Parameters that differ between groups, or from system to system in a model of the user's."""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest
import xarray as xr
from scipy import special, stats

import bayesrel as br
from bayesrel.cli import main
from bayesrel.inference.bound import Bound
from bayesrel.inference.target import Target
from tests.inference.test_pymc import PYTHON, assert_matches

SITES = ["east", "north", "west"]
WEAR = {"scale": [3.0, 2.0, 4.0], "shape": [2.5, 1.3, 1.8]}
WORN = WEAR | {"q": [0.2, 0.5, 0.8]}
# Options, the values of each group or of all, and how the fleet is run.
CASES = {
    "power_law": ({"trend": "power_law"}, {"scale": WEAR["scale"], "beta": [0.7, 1, 2]}, {}),
    "tirp": (
        {"trend": "power_law", "repair": "kijima1", "repair_pm": "kijima2"},
        WORN | {"beta": [0.8, 1, 1.2], "q_pm": [0.1, 0.9, 0.4]},
        {"pm": 4.0},
    ),
    "brown_proschan": ({"repair": "brown_proschan"}, WEAR | {"p": WORN["q"]}, {}),
    "ari": ({"repair": br.ARI(2)}, WORN, {}),
    "censoring": ({"censoring": "koziol_green"}, WEAR | {"delta": [0.2, 1, 0.5]}, {}),
    "effects": ({"repair": "kijima2", "system_effects": True}, WORN | {"spread": 0.3}, {}),
    "covariate": ({"repair": "kijima2", "covariates": "x"}, WORN | {"coef_x": 0.4}, {}),
}


class Case:
    def __init__(self, name):
        options, self.values, design = CASES[name]
        self.plain = br.Model(
            **{"renewal": "weibull"} | options if "shape" in self.values else options
        )
        varying = [k for k, x in self.values.items() if np.ndim(x)]
        self.model = self.plain.replace(groups="site", varying=varying)
        self.params = {k: x for k, x in self.values.items() if k not in varying}
        self.params |= {f"{k}[{s}]": self.of(s)[k] for k in varying for s in SITES}
        self.more = {"x": [0, 0, 0, 1, 1, 1]} if "coef_x" in self.values else {}
        covariates = {"site": SITES * 2} | self.more
        self.events = self.model.simulate(
            self.params, until=10, covariates=covariates, seed=1, **design
        )

    def of(self, site):
        return {k: np.broadcast_to(x, 3)[SITES.index(site)].item() for k, x in self.values.items()}

    def alone(self, site, events=None):
        events = events or self.events
        return self.plain.given(
            events.select(events.systems[SITES.index(site) :: 3]), self.of(site)
        )


@pytest.mark.parametrize("name", CASES)
def test_a_fleet_of_groups_is_its_groups(name):
    case = Case(name)
    whole, parts = case.model.given(case.events, case.params), list(map(case.alone, SITES))
    assert whole.log_likelihood == pytest.approx(sum(x.log_likelihood for x in parts), abs=1e-6)
    ahead, counts = whole.next_failure().median(), whole.forecast(4).mean()
    for part in parts[1:]:
        own = {"system": list(part.events.systems)}
        assert ahead.sel(own).values == pytest.approx(part.next_failure().median().values, 0.01)
        assert counts.sel(own).values == pytest.approx(part.forecast(4).mean().values, 0.05)


@pytest.mark.parametrize("name", ["tirp", "brown_proschan", "ari"])
def test_on_a_grid(name):
    case = Case(name)
    case.plain, case.model = (x.replace(rounding="grid") for x in (case.plain, case.model))
    rows = case.events.to_frame()
    events = br.Events.from_frame(rows.assign(time=np.ceil(rows["time"] * 10) / 10), 0.1)
    parts = sum(case.alone(site, events).log_likelihood for site in SITES)
    assert case.model.log_likelihood(events, case.params) == pytest.approx(parts)


def test_drift_and_changing_conditions():
    """Groups that differ in scale alone are a covariate."""
    options = {"renewal": "weibull", "repair": "kijima2", "drift": True, "system_effects": True}
    both = {"shape": 2, "q": 0.4, "coef_x": 0.3, "spread": 0.2, "drift": 0.2, "burst": 0.1}
    both |= {"system_drift": 0.1, "system_memory": 0.5}
    rows = Case("covariate").events.to_frame()
    changes = pd.DataFrame({"system": ["S1", "S2", "S6"], "time": [3, 4, 5], "x": 2})
    events = br.Events.from_frame(rows, changes=changes)
    grouped = br.Model(**options, covariates="x", groups="site", varying="scale").given(
        events, both | {"scale[east]": 3, "scale[north]": 2, "scale[west]": 4}
    )
    plain = br.Model(**options, covariates=["x", "site"]).given(
        events, both | {"scale": 3, "coef_site_north": np.log(1.5), "coef_site_west": np.log(0.75)}
    )
    assert grouped.log_likelihood == pytest.approx(plain.log_likelihood)
    counts = (x.forecast(2, draws=2000).mean().values for x in (grouped, plain))
    assert next(counts) == pytest.approx(next(counts), 0.01)


@pytest.mark.parametrize("name", ["power_law", "covariate"])
def test_findings_and_plans_by_group(name):
    case = Case(name)
    whole, part = case.model.given(case.events, case.params), case.alone("west")
    found, own = (br.diagnostics.findings(x).table["estimate"] for x in (whole, part))
    rows = ["mtbf", "trend_ratio"] if name == "power_law" else ["mtbf", "wear_ratio", "restoration"]
    assert [found[f"{row}[west]"] for row in rows] == pytest.approx(own[rows].tolist())
    at = {"x": 1} if case.more else {}
    assert whole.life(at | {"site": "west"})["estimate"].values == pytest.approx(
        part.life(at)["estimate"].values
    )
    costs = {"cost_planned": 3, "cost_failure": 9, "longest": 20, "policy": "age"}
    plans = (
        br.plan.replacement(x, at=at | more, **costs)
        for x, more in ((whole, {"site": "west"}), (part, {}))
    )
    assert next(plans).cost_rate == pytest.approx(next(plans).cost_rate)


def test_gradients():
    case = Case("tirp")
    assert_matches(case.model, case.events, case.params)


@pytest.mark.parametrize("name", ["tirp", "covariate"])
def test_coordinates_go_both_ways(name):
    case = Case(name)
    space = Bound(case.model, case.events).space
    x = np.random.default_rng(1).normal(0, 0.5, (5, len(space.axes)))
    assert space.coordinates(space.columns(x)) == pytest.approx(x, abs=1e-6)


def test_the_posterior_matches_quadrature():
    """Two groups with a power law each: the levels and the betas are independent."""
    model = br.PowerLawNHPP(groups="site")
    truth = {"scale": 4, "beta[a]": 0.7, "beta[b]": 1.8}
    events = model.simulate(truth, until=12, covariates={"site": ["a", "a", "b"]}, seed=1)
    ages = [events.time[(events.time < 12) & (events.column("site") == x)] for x in "ab"]
    a, b = np.meshgrid(*[np.linspace(-4, 5, 451)] * 2, indexing="ij")

    def prior(mu, sigma):
        return stats.norm.logpdf((a + b) / 2, mu, sigma) + stats.t.logpdf(b - a, 3, 0, 0.4 * sigma)

    sides = list(zip((a, b), ages, (2, 1), strict=True))
    beta = sum(t.size * x + np.exp(x) * np.log(t / 12).sum() for x, t, _ in sides)
    level = sum(t.size * x - systems * np.exp(x) for x, t, systems in sides)
    drawn = model.fit(events, draws=2500, seed=1).idata["posterior"]
    for x, site in ((a, "a"), (b, "b")):
        shape = drawn[f"beta[{site}]"]
        for values, density in (
            (np.log(shape), beta + prior(0, 0.75)),
            (shape * np.log(12 / drawn[f"scale[{site}]"]), level + prior(1, 3)),
        ):
            mass = special.softmax(density)
            mean = (mass * x).sum()
            deviation = np.sqrt((mass * (x - mean) ** 2).sum())
            assert values.mean() == pytest.approx(mean, abs=0.06 * deviation)
            assert values.std() == pytest.approx(deviation, rel=0.05)


def test_pymc_has_the_same_density():
    case = Case("covariate")
    bound, graph = Bound(case.model, case.events), case.model.to_pymc(case.events)
    target = Target.of(bound.process, case.events, bound.history, "map")
    x = np.random.default_rng(1).normal(0, 0.5, (3, len(target.space.axes)))
    stated = target.space.at(x)[0]
    names = {a.parameter.name if a.plain else a.name: a.name for a in target.space.axes}
    graph = pm.model.transform.conditioning.remove_value_transforms(graph)
    logp = graph.compile_logp(mode=PYTHON)
    found = [logp({k: stated[name][i, 0] for k, name in names.items()}) for i in range(3)]
    assert np.diff(found) == pytest.approx(np.diff(target(x)))


@pytest.fixture(scope="module")
def fit():
    """Site c wears far less than the rest, and site d has one system that has hardly run."""
    model, sites = br.WeibullRP(groups="site"), [*"abc" * 4, "d"]
    truth = {"scale": 10, "shape": 3, "shape[c]": 0.7}
    events = model.simulate(truth, until=[150] * 12 + [8], covariates={"site": sites}, seed=1)
    return model.fit(events, seed=1)


@pytest.mark.filterwarnings("ignore::bayesrel.errors.PriorWarning")
def test_recovery_and_borrowing(fit):
    bounds = fit.interval(0.999, "eti")
    for site, shape in zip("abc", (3, 3, 0.7), strict=True):
        low, high = bounds.loc[f"shape[{site}]"]
        assert low < shape < high < 2.2 * low
    alone = br.WeibullRP().fit(fit.events.select("S13"), seed=1).idata["posterior"]["shape"]
    assert np.log(fit.idata["posterior"]["shape[d]"]).std() < np.log(alone).std()


def test_findings_name_the_group_that_differs(fit):
    text = " ".join(br.diagnostics.findings(fit).sentences)
    assert "Failures follow repairs in 'c'." in text
    assert "It is lower in 'c' than in most" in text


def test_from_the_command_line(fit, tmp_path, capsys):
    fit.events.to_frame().to_csv(tmp_path / "log.csv", index=False)
    options = ["--model", "PowerLawNHPP", "--groups", "site", "--varying", "scale,beta"]
    assert main(["fit", str(tmp_path / "log.csv"), *options, "--no-holdout"]) == 0
    printed = capsys.readouterr().out
    assert "By site, the mean time between failures" in printed
    assert "beta[c]" in printed


def test_prior_sensitivity_is_by_group(fit):
    table = br.diagnostics.prior_sensitivity(fit).table["prior"]
    assert table["shape[d]"] > table["shape[a]"]


def test_saving(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    again = br.load(tmp_path / "fit.nc")
    assert again.model == fit.model
    assert str(again) == str(fit)
    xr.testing.assert_equal(*(x.forecast(20, new={"site": "c"}).mean() for x in (again, fit)))


def test_refusals(fit):
    events = fit.events
    with pytest.raises(br.ModelError, match="maximum likelihood has none"):
        fit.model.fit_ml(events)
    with pytest.raises(br.DataError, match="the groups fitted are"):
        fit.forecast(10, new={"site": "e"})
    with pytest.raises(br.ModelError, match="These can: scale, shape"):
        br.WeibullRP(groups="site", varying="q").fit(events)
    with pytest.raises(br.DataError, match="would share a name"):
        fit.model.simulate({"scale": 1, "shape": 1}, until=1, covariates={"site": ["a/b", "a_b"]})
    with pytest.raises(br.DataError, match="no groups"):
        fit.model.fit(events.select(["S1", "S4"]))
    with pytest.raises(br.ModelError, match=r"No value is given for shape\[b\]"):
        fit.model.given(events, {"scale": 1, "shape[a]": 2})


@pytest.mark.parametrize("name", ["power_law", "tirp", "brown_proschan", "censoring"])
def test_a_value_for_each_system_in_pymc(name):
    case, index = Case(name), np.arange(6) % 3
    table = pt.dmatrix()
    with pm.Model() as graph:
        own = {k: pt.specify_shape(table[i][index], 6) for i, k in enumerate(case.values)}
        br.FailureProcess("ages", case.plain, case.events, **own)
    logp = pm.logp(graph["ages"], graph.rvs_to_values[graph["ages"]]).sum()
    function = pytensor.function([table], [logp, pt.grad(logp, table)], mode=PYTHON)
    with np.errstate(all="ignore"):
        value, gradient = function(list(case.values.values()))
    assert value == pytest.approx(sum(case.alone(site).log_likelihood for site in SITES))
    for slopes, key in zip(gradient, case.values, strict=True):
        low, high = (
            case.plain.log_likelihood(
                case.alone("north").events, case.of("north") | {key: case.of("north")[key] + step}
            )
            for step in (-1e-6, 1e-6)
        )
        assert slopes[1] == pytest.approx((high - low) / 2e-6, rel=1e-4, abs=1e-5)


@pytest.mark.filterwarnings("ignore::bayesrel.errors.ConvergenceWarning")
def test_draws_with_a_value_for_each_system(tmp_path):
    case = Case("covariate")
    noise = 1 + 1e-6 * np.random.default_rng(1).normal(size=(2, 500))
    draws = xr.Dataset({"coef_x": (("chain", "draw"), 0.4 * noise)})
    for key, values in WORN.items():
        draws[key] = ("chain", "draw", "system"), noise[..., None] * np.tile(values, 2)
    case.plain.from_draws(case.events, draws).save(tmp_path / "fit.nc")
    fit, known = br.load(tmp_path / "fit.nc"), case.model.given(case.events, case.params)
    assert fit.summary().loc["shape[S5]", "median"] == pytest.approx(1.3, 1e-4)
    assert fit.forecast(4).mean().values == pytest.approx(known.forecast(4).mean().values, 0.05)
    # A new system is like a named one, or else like any.
    each = known.next_failure(new={"site": SITES, "x": 0}).cdf(2.0).values.ravel()
    like = fit.next_failure(new={"system": "S2", "x": 0}).cdf(2.0).item()
    assert like == pytest.approx(each[1], 1e-4)
    assert fit.next_failure(new={"x": 0}).cdf(2.0).item() == pytest.approx(each.mean(), abs=0.03)
    with pytest.raises(br.ModelError, match="each of the 6 systems"):
        case.plain.from_draws(case.events, draws.isel(system=slice(3)))
    with pm.Model(), pytest.raises(br.ModelError, match=r"shape\[index\]"):
        br.FailureProcess(
            "ages", br.WeibullRP(), case.events, scale=1, shape=pm.HalfNormal("s", shape=3)
        )

"""rounding="grid" against integrals over the exact ages, closed forms and simulated frequencies."""

from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import bayesrel as br
from bayesrel.inference.bound import Bound
from bayesrel.process import effects, likelihood, trellis
from bayesrel.process.backend import NUMPY
from bayesrel.process.rounding import rule
from tests.examples import EXAMPLES, every_example, log, small
from tests.inference.test_pymc import assert_matches

pytestmark = pytest.mark.filterwarnings("ignore::bayesrel.errors.DataWarning")


def rounded(events, resolution, ties="keep"):
    frame = events.to_frame()
    frame["time"] = resolution * np.rint(frame["time"] / resolution)
    return br.Events.from_frame(frame, resolution, ties=ties, changes=events.changes)


def steady(gap, size, seed=0):
    """The days of a constant rate's failures."""
    return np.rint(np.random.default_rng(seed).exponential(gap, size).cumsum())


def coarse(name, resolution=1.0):
    model, params, events = small(name)
    return model.replace(rounding="grid"), params, rounded(events, resolution)


def integrated(days, end, scale, shape, carry, gain, beta=1.0, planned=()):
    """ln of a Weibull TIRP's density, integrated over the days' cells by quasi-Monte Carlo."""
    days, random = np.array(days, float), ~np.isin(np.arange(len(days)), planned)
    low = np.maximum(days - 0.5, 0)
    ages = np.sort(low + (days + 0.5 - low) * stats.qmc.Sobol(days.size, rng=0).random(2**17))
    total = since = virtual = 0.0
    for age, failed in zip([*ages.T, np.maximum(end, ages[:, -1])], [*random, False], strict=True):
        origin = np.maximum(since - virtual, 0)
        before, after = ((t / scale) ** beta - (origin / scale) ** beta for t in (since, age))
        total = total + np.maximum(before, 0) ** shape - after**shape
        if failed:
            total += np.log(shape * after ** (shape - 1) * beta * age ** (beta - 1) / scale**beta)
        since, virtual = age, carry * virtual + gain * (age - since)
    orders = special.gammaln(np.unique(days[random], return_counts=True)[1] + 1).sum()
    return np.log(np.exp(total).mean() * np.prod(days + 0.5 - low)) - orders


@pytest.mark.parametrize("shape", [0.7, 1.0, 2.0])
@pytest.mark.parametrize(
    ("repair", "carry", "gain", "beta"),
    [
        ("perfect", 0, 0, 1.0),
        ("kijima1", 1, 0.3, 1.0),
        ("kijima2", 0.5, 0.5, 1.0),
        ("kijima2", 0.5, 0.5, 0.8),
    ],
)
def test_the_likelihood_is_the_integral_over_the_exact_ages(shape, repair, carry, gain, beta):
    days, model = (
        [1, 2, 2, 3, 5, 5, 5, 6],
        br.Model("power_law", "weibull", repair, rounding="grid"),
    )
    params = {"scale": 1.2, "beta": beta, "shape": shape} | ({"q": gain} if gain else {})
    found = model.log_likelihood(br.Events(days, end=7), params)
    assert found == pytest.approx(integrated(days, 7, 1.2, shape, carry, gain, beta), abs=0.04)


@pytest.mark.parametrize("shape", [0.7, 2.0])
def test_failures_in_the_first_cell_and_preventive_actions(shape):
    days, planned = [0, 0, 1, 2, 2, 3, 4], (4, 5)
    rows = [("A", day, "pm" if i in planned else "failure") for i, day in enumerate(days)]
    model, params = br.WeibullRP(rounding="grid"), {"scale": 1.2, "shape": shape}
    found = model.log_likelihood(log(*rows, ("A", 6, "end")), params)
    assert found == pytest.approx(integrated(days, 6, 1.2, shape, 0, 0, 1, planned), abs=0.04)


@pytest.mark.parametrize(
    "name", ["gamma", "lognormal", "koziol_green", "brown_proschan", "own_parts"]
)
def test_rounded_logs_come_as_often_as_their_likelihood_says(name):
    model, params, systems = EXAMPLES[name].model, EXAMPLES[name].params, 20_000
    made = model.simulate(params, systems=systems, failures=3, seed=1)
    rows = pd.DataFrame({"system": made.system_index, "cell": np.rint(made.time / 1.5).astype(int)})
    plain = ~np.isin(made.system_index, made.system_index[made.kind == br.data.events.PM])
    seen = Counter(map(tuple, rows["cell"][plain].to_numpy().reshape(-1, 4)[:, :3]))
    for cells, count in seen.most_common(6):
        events = br.Events(1.5 * np.array(cells), end="last", resolution=1.5)
        expected = (
            systems * 1.5**3 * np.exp(model.replace(rounding="grid").log_likelihood(events, params))
        )
        assert abs(count - expected) < 4 * np.sqrt(expected) + 0.02 * expected, cells


@pytest.mark.parametrize("repair", ["perfect", "kijima1", br.ARA(2), "brown_proschan"])
def test_a_shape_of_one_is_scored_exactly_as_its_poisson_rival(repair):
    days = steady(0.7, 60) + 1
    events = br.Events(days, end=days[-1] + 2)
    counts = np.unique(days, return_counts=True)[1]
    expected = -60 * np.log(0.8) - events.exposure / 0.8 - special.gammaln(counts + 1).sum()
    assert br.Model().log_likelihood(events, {"scale": 0.8}) == pytest.approx(expected, rel=1e-12)
    model = br.Model(renewal="weibull", repair=repair)
    degree = {"perfect": {}, "brown_proschan": {"p": 0.3}}.get(repair, {"q": 0.3})
    found = model.log_likelihood(events, {"scale": 0.8, "shape": 1} | degree)
    assert found == pytest.approx(expected, rel=1e-12)


def test_merged_ties_are_one_or_more_failures_in_a_day():
    days = np.unique(steady(2, 200) + 1)
    events, chance = br.Events(days, end=days[-1] + 3), -np.expm1(-1 / 2)
    expected = days.size * np.log(chance) - (events.exposure - days.size) / 2
    found = br.Model().log_likelihood(events, {"scale": 2})
    # A lone failure is placed mid-cell, which costs 0.5² / 24 each.
    assert found == pytest.approx(expected, abs=0.2)
    assert br.WeibullRP().log_likelihood(events, {"scale": 2, "shape": 1}) == pytest.approx(found)


def test_a_coarse_life_test_is_interval_censored():
    lives = np.rint(3 * np.random.default_rng(0).weibull(1.5, 300))
    frame = pd.DataFrame({"system": range(300), "time": lives, "event": "failure"})
    events = br.Events.from_frame(frame, end="last")
    for model, shape in ((br.WeibullRP(), {"shape": 1.5}), (br.Model(), {})):
        law = stats.weibull_min(shape.get("shape", 1), scale=3)
        expected = np.log(law.cdf(lives + 0.5) - law.cdf(lives - 0.5)).sum()
        assert model.log_likelihood(events, {"scale": 3} | shape) == pytest.approx(
            expected, abs=0.02
        )


@every_example
def test_a_fine_grid_gives_the_likelihood_of_exact_ages(name):
    model, params, events = coarse(name, 1e-6)
    exact = model.replace(rounding="ties").log_likelihood(events, params)
    assert model.log_likelihood(events, params) == pytest.approx(exact, abs=1e-6)


@pytest.mark.parametrize(
    "name",
    [
        "tirp",
        "kijima1_improving",
        "gamma",
        "koziol_green_gap",
        "general_censoring",
        "ara",
        "brown_proschan",
        "covariates",
    ],
)
def test_values_and_gradients(name):
    model, params, events = coarse(name, 2.0)
    assert events._ties
    assert_matches(model, events, params)


def test_gradients_with_merged_ties():
    model, params = br.GeneralRenewal(), {"scale": 2, "shape": 0.8, "q": 0.4}
    events = br.Events(np.unique(steady(1.5, 50)), end="last")
    assert Bound(model, events).history.grid.merged
    assert_matches(model, events, params)


@pytest.mark.parametrize("name", ["tirp", "brown_proschan", "power_law", "effects", "koziol_green"])
@pytest.mark.parametrize("age", [5.0, 7.0 + 1e-9, 8.3])
def test_a_cut_and_truncated_history_is_the_log_as_it_stood(name, age):
    model, params, events = coarse(name)
    bound, p = Bound(model, events), likelihood.columns(params)
    cut = bound.history.cut(np.arange(6)[:, None], np.array([2.5, age]))
    whole = effects.log_likelihood(bound.process, p, cut)
    assert whole == pytest.approx(model.log_likelihood(events, params), rel=1e-10)

    then = Bound(model, events.until(age)).history
    then = replace(then, grid=cut.grid)
    then = replace(then, trellis=cut.trellis and trellis.Trellis.of(then))
    found = effects.log_likelihood(bound.process, p, cut.part(cut.time <= age))
    assert found == pytest.approx(effects.log_likelihood(bound.process, p, then), rel=1e-7)


@pytest.mark.parametrize("spread", [0.0, 0.4, 1.5])
@pytest.mark.parametrize("law", ["weibull", "lognormal"])
def test_system_effects_are_integrated_out(law, spread):
    _, params, events = coarse("effects", 2.0)
    frame = pd.concat([events.to_frame(), log(("idle", 4, "end")).to_frame()])
    model = br.Model(renewal=law, repair="kijima2", system_effects=True, rounding="grid")
    bound = Bound(model, br.Events.from_frame(frame, 2.0, ties="keep"))
    p, z = likelihood.columns(params | {"spread": spread}), np.linspace(-7, 7, 701)
    given = p | {"effect": spread * z[:, None] * np.ones(7)}
    with np.errstate(all="ignore"):
        terms = likelihood.pointwise(NUMPY, bound.process, given, bound.history)
    logs = likelihood.by_system(terms, bound.history) + stats.norm.logpdf(z)[:, None]
    found = effects.system_log_likelihood(bound.process, p, bound.history)[0]
    np.testing.assert_allclose(found, special.logsumexp(logs, 0) + np.log(0.02), atol=3e-3)


def test_poisson_models_keep_their_sufficient_statistics():
    bound = Bound(br.PowerLawNHPP(), br.Events(steady(3, 500), end="last"))
    short, p = bound.history.condensed(bound.process), likelihood.columns({"scale": 2, "beta": 0.9})
    assert bound.history.grid
    assert short.size == 1
    whole = effects.log_likelihood(bound.process, p, bound.history)
    assert effects.log_likelihood(bound.process, p, short) == pytest.approx(whole, rel=1e-12)


def test_minimal_repair_is_the_poisson_process():
    events, params = br.Events(steady(2, 40) + 20, end=150), {"scale": 1.5, "beta": 0.4}
    found = br.WeibullWeibullTIRP().log_likelihood(events, params | {"shape": 2, "q": 1})
    expected = br.PowerLawNHPP().log_likelihood(events, params | {"beta": 0.8})
    assert found == pytest.approx(expected, abs=2e-3)


def test_auto_is_on_where_rounding_matters():
    for gap, size in [(1, 30), (5, 200), (7, 2000), (50, 7000)]:
        assert rule("auto", br.Events(steady(gap, size), end="last")) == "grid"
        assert rule("auto", br.Events(np.unique(steady(gap, 2 * size)), end="last")) == "grid"
    regular = np.rint(np.random.default_rng(0).normal(20, 1.5, 200).cumsum())
    # Their shortest gap, which is the log's resolution, spans many cells.
    assert Bound(br.WeibullRP(), br.Events(regular, end="last")).history.grid.resolution == 1


def test_auto_is_off_elsewhere():
    for name in ("valve_seats", "mettas_zhao", "motorettes", "system_growth"):
        assert rule("auto", br.datasets.load(name)) == "ties"
    assert rule("auto", br.Events(steady(200, 200), end="last")) == "ties"
    assert rule("auto", br.Events([10, 20, 30], end=40)) == "ties"
    # The smallest of these regular gaps passes for a resolution, also in a part of the log.
    exact = br.Events(np.random.default_rng(0).weibull(8, 300).cumsum(), end="last")
    assert rule("auto", exact) == rule("auto", exact.until(200)) == "ties"


def test_unseen_renewals_have_a_limit(monkeypatch):
    monkeypatch.setattr(trellis, "MAX_LINKS", 1000)
    with pytest.raises(br.ModelError, match="kijima2"):
        br.GeneralRenewal("brown_proschan").fit_ml(br.Events(steady(2, 50), end="last"))


UNTIDY = {
    "no failures": [("A", 5, "end"), ("B", 0, "end")],
    "all at age 0": [
        ("A", 0, "failure"),
        ("A", 0, "failure"),
        ("A", 0, "pm"),
        ("A", 0, "end"),
        ("B", 2, "end"),
    ],
    "late start": [("A", 4, "start"), ("A", 4, "failure"), ("A", 5, "failure"), ("A", 7, "end")],
    "off the grid": [
        *(("A", t, "failure") for t in (0.1, 0.1, 0.15, 0.2, 0.2, 1.7)),
        ("A", 1.8, "end"),
    ],
    "a burst": [*[("A", 3, "failure")] * 60, ("A", 4, "failure"), ("A", 4, "end")],
}


@pytest.mark.parametrize("rows", UNTIDY.values(), ids=UNTIDY)
@pytest.mark.parametrize("repair", ["kijima2", "brown_proschan"])
def test_untidy_logs_have_a_likelihood_in_any_unit(rows, repair):
    options = {"unseen_history": "minimal", "rounding": "grid"}
    model = br.Model("power_law", "weibull", repair, **options)
    symbol = "q" if repair == "kijima2" else "p"
    params, found = {"beta": 0.8, "shape": 0.7, symbol: 0.4, f"{symbol}_pm": 0.2}, []
    for unit in (1, 1 / 24):
        scaled = [(name, age * unit, kind) for name, age, kind in rows]
        events = log(*scaled, resolution=unit, ties="keep")
        value = model.log_likelihood(events, params | {"scale": 2 * unit})
        found.append(value + events.n_failures * np.log(unit))
    assert np.isfinite(found[0])
    assert found[1] == pytest.approx(found[0], rel=1e-9)


@pytest.mark.parametrize(("assumption", "virtual"), [("renewed", 0), ("minimal", 4)])
@pytest.mark.parametrize("repair", ["perfect", "kijima1", "brown_proschan"])
def test_a_late_start_is_exact(assumption, virtual, repair):
    events = log(("A", 4, "start"), ("A", 6, "failure"), ("A", 6, "end"), resolution=1)
    model = br.Model(renewal="weibull", repair=repair, unseen_history=assumption, rounding="grid")
    degree = {"perfect": {}, "kijima1": {"q": 0.3}, "brown_proschan": {"p": 0.3}}[repair]
    law = stats.weibull_min(1.5, scale=5)
    expected = np.log((law.sf(virtual + 1.5) - law.sf(virtual + 2.5)) / law.sf(virtual))
    found = model.log_likelihood(events, {"scale": 5, "shape": 1.5} | degree)
    assert found == pytest.approx(expected, abs=0.01)


def test_counts_need_no_grid():
    rows = [
        ("A", 2, "count", 3),
        ("A", 3, "failure", None),
        ("A", 3, "failure", None),
        ("A", 5, "end", None),
    ]
    events, params = (
        log(*rows, columns=("system", "time", "event", "count")),
        {"scale": 2, "beta": 1.2},
    )
    grid, ties = (
        br.PowerLawNHPP(rounding=r).log_likelihood(events, params) for r in ("grid", "ties")
    )
    assert grid == pytest.approx(ties - np.log(2))

"""ARI, the geometric process, harmful repairs and a rule for preventive actions."""

import numpy as np
import pytest
from scipy import integrate, signal, special

import bayesrel as br
from bayesrel.inference.bound import Bound
from bayesrel.inference.coarseness import about_rounding
from bayesrel.process import likelihood
from bayesrel.process.backend import NUMPY
from tests.examples import log
from tests.inference.test_pymc import assert_matches

ROWS = [(1.1, "failure"), (2.0, "pm"), (2.6, "failure"), (3.9, "failure"), (4.2, "pm")]
ROWS += [(5.0, "failure"), (5.7, "failure"), (6.5, "end")]
OPTIONS = {"rounding": "ties"}


def events(rows=ROWS):
    return log(*(("A", *row) for row in rows), ("B", 3.0, "end"), resolution=1e-3)


def h(p, t):
    return p["shape"] / p["scale"] * (t / p["scale"]) ** (p["shape"] - 1)


def left_of(parts, past, degrees, memories):
    """What remains of each part, where an action multiplies the last `memory` of them by q."""
    parts = np.array(parts, float)
    for n, (_, kind) in enumerate(past, 1):
        parts[max(0, n - (memories[kind] or n)) : n] *= degrees[kind]
    return parts.sum()


def degrees(p, name="q"):
    return {"failure": p.get(name, 0.0), "pm": p.get(f"{name}_pm", 0.0)}


def ara(**memories):
    def intensity(p, past, t):
        ages = [0, *(age for age, _ in past)]
        return h(p, left_of(np.diff(ages), past, degrees(p), memories) + t - ages[-1])

    return intensity


def ari(**memories):
    def intensity(p, past, t):
        rates = [0, *(h(p, age) for age, _ in past)]
        return max(0, left_of(np.diff(rates), past, degrees(p), memories) + h(p, t) - rates[-1])

    return intensity


def geometric(p, past, t):
    factor = np.prod([degrees(p, "ratio")[kind] for _, kind in past])
    return h({"shape": 1} | p | {"scale": p["scale"] * factor}, t - (past[-1][0] if past else 0))


def renewed(intensity):
    """With every preventive action making the system new."""

    def since_overhaul(p, past, t):
        origin = max((age for age, kind in past if kind == "pm"), default=0)
        return intensity(p, [(age - origin, k) for age, k in past if age > origin], t - origin)

    return since_overhaul


def overaged(p, past, t):
    ages = [0, *(age for age, _ in past)]
    origin = ages[-1] - left_of(np.diff(ages), past, degrees(p), {"failure": 1, "pm": 1})
    u = (t / 2) ** p["beta"] - np.sign(origin) * abs(origin / 2) ** p["beta"]
    return p["shape"] * u ** (p["shape"] - 1) * p["beta"] / 2 * (t / 2) ** (p["beta"] - 1)


def general(repair, **options):
    return br.GeneralRenewal(repair, **options, **OPTIONS)


WEAR = {"scale": 2.0, "shape": 2.3}
BOTH = WEAR | {"q": 0.6, "q_pm": 0.2}
HARM = WEAR | {"q": 1.4, "q_pm": 0.7}
RATIOS = {"ratio": 0.9, "ratio_pm": 1.3}
CASES = {
    "ari 1": (general(br.ARI(1)), BOTH, ari(failure=1, pm=1)),
    "ari 3": (general(br.ARI(3)), BOTH, ari(failure=3, pm=3)),
    "ari all, harm": (general(br.ARI(None), max_q=2), HARM, ari(failure=None, pm=None)),
    "ari falling": (
        general(br.ARI(1)),
        {"scale": 2.0, "shape": 0.6, "q": 0.52, "q_pm": 0.52},
        ari(failure=1, pm=1),
    ),
    "ari 3, ari all": (general(br.ARI(3), repair_pm=br.ARI(None)), BOTH, ari(failure=3, pm=None)),
    "ari 1, ari 3": (general(br.ARI(1), repair_pm=br.ARI(3)), BOTH, ari(failure=1, pm=3)),
    "ari, perfect": (
        general(br.ARI(2), repair_pm="perfect"),
        WEAR | {"q": 0.6},
        renewed(ari(failure=2)),
    ),
    "geometric": (general("geometric"), WEAR | RATIOS, geometric),
    "geometric, exponential": (
        br.Model(repair="geometric", **OPTIONS),
        {"scale": 2.0} | RATIOS,
        geometric,
    ),
    "geometric, perfect": (
        general("geometric", repair_pm="perfect"),
        WEAR | {"ratio": 0.9},
        renewed(geometric),
    ),
    "kijima 1, 2": (
        general("kijima1", repair_pm="kijima2", max_q=3),
        HARM,
        ara(failure=1, pm=None),
    ),
    "ara 3, kijima 1": (general(br.ARA(3), repair_pm="kijima1"), BOTH, ara(failure=3, pm=1)),
    "kijima 2, ara 3": (general("kijima2", repair_pm=br.ARA(3)), BOTH, ara(failure=None, pm=3)),
    "perfect, kijima 1": (
        general("perfect", repair_pm="kijima1"),
        WEAR | {"q_pm": 0.4},
        ara(failure=None, pm=1),
    ),
    "older than its age": (
        br.WeibullWeibullTIRP("kijima1", max_q=3, **OPTIONS),
        HARM | {"beta": 0.7},
        overaged,
    ),
}
every_case = pytest.mark.parametrize(("model", "p", "intensity"), CASES.values(), ids=list(CASES))


def passed(intensity, p, past, end):
    start = past[-1][0] if past else 0
    return integrate.quad(lambda t: intensity(p, past, t), start, end, epsabs=1e-11, limit=200)[0]


@every_case
def test_the_likelihood_is_that_of_the_integrated_intensity(model, p, intensity):
    expected = -passed(intensity, p, [], 3.0)
    for n, (age, kind) in enumerate(ROWS):
        expected -= passed(intensity, p, ROWS[:n], age)
        expected += np.log(intensity(p, ROWS[:n], age)) if kind == "failure" else 0
    assert model.log_likelihood(events(), p) == pytest.approx(expected, abs=1e-8)

    bound = Bound(model, events())
    cut = bound.history.cut(np.array([[0], [1]]), np.linspace(0.3, 6.3, 12))
    with np.errstate(all="ignore"):
        terms = likelihood.total(bound.process, likelihood.columns(p), cut)
    assert terms.item() == pytest.approx(expected, abs=1e-8)


@every_case
def test_the_next_failure_goes_on_from_the_likelihood(model, p, intensity):
    ages = model.given(events(), p).next_failure().quantile([0.001, 0.3]).sel(system="A").values
    before = passed(intensity, p, ROWS[:-1], 6.5)
    found = [passed(intensity, p, ROWS[:-1], age) - before for age in ages]
    np.testing.assert_allclose(found, -np.log([0.999, 0.7]), rtol=1e-6)


@every_case
def test_simulation_follows_the_same_intensity(model, p, intensity):
    """The hazard that a simulated failure ends is the same as under a constant rate of 1."""
    design, checked = {"systems": 8, "failures": 6, "seed": 3}, 0
    logs = (
        model.simulate(p, until=15, pm=1.7, **design),
        br.Model().simulate({"scale": 1}, **design),
    )
    for (_, own), (_, steady) in zip(*(x.to_frame().groupby("system") for x in logs), strict=True):
        rows = list(zip(own["time"], own["event"], strict=True))
        total = np.cumsum([passed(intensity, p, rows[:n], age) for n, (age, _) in enumerate(rows)])
        found = total[own["event"] == "failure"]
        np.testing.assert_allclose(found, steady["time"][: found.size], rtol=1e-6)
        checked += found.size
    assert checked >= 10


@pytest.mark.parametrize(
    "name", ["ari falling", "ari 3, ari all", "geometric, perfect", "older than its age"]
)
def test_gradients(name):
    model, p, _ = CASES[name]
    rows = [(0.0, "failure"), (1.1, "failure"), *ROWS[:-1], (9.0, "end")]
    assert_matches(model, events(rows), p)


def test_ari_is_its_textbook_formula():
    p, ages = WEAR | {"q": 0.6}, np.array([1.0, 2.2, 2.9, 4.1])
    given = general(br.ARI(3)).given(br.Events(ages, end=5.0), p)
    expected = h(p, 5.0) - 0.4 * sum(0.6**j * h(p, ages[-1 - j]) for j in range(3))
    assert br.diagnostics.findings(given).table["estimate"]["intensity"] == pytest.approx(expected)


def test_a_falling_ari_intensity_stops_at_zero():
    model, p = general(br.ARI(1)), {"scale": 1.0, "shape": 0.5, "q": 0.5}
    # After a failure at 1 it is (1 / √t − 1 / 2) / 2, which ends at 4 having added 1 / 4.
    short, long = (model.log_likelihood(br.Events([1.0], end=end), p) for end in (4.0, 400.0))
    assert short == pytest.approx(np.log(0.5) - 1 - 0.25) == long
    assert model.log_likelihood(br.Events([1.0, 5.0], end=5.0), p) == -np.inf
    coming = model.given(br.Events([1.0], end=1.0), p).next_failure()
    assert coming.cdf(1e6).item() == pytest.approx(-np.expm1(-0.25))
    assert coming.quantile(0.3).item() == np.inf


@pytest.mark.filterwarnings("ignore:The ML estimate of q")
@pytest.mark.parametrize("fit", ["fit_ml", "fit_map", "fit"])
def test_ari_says_when_the_rate_falls(fit):
    improving = br.PowerLawNHPP().simulate(
        {"scale": 10, "beta": 0.6}, systems=20, until=200, seed=1
    )
    with pytest.warns(br.errors.EstimateWarning, match="systems that wear"):
        getattr(general(br.ARI()), fit)(improving, **({"seed": 1} if fit == "fit" else {}))


@pytest.mark.parametrize(
    ("model", "degree"),
    [(general("geometric"), {"ratio": 0.8}), (general("kijima2", max_q=2), {"q": 1.5})],
)
def test_an_explosion_is_refused_and_the_next_failure_still_given(model, degree):
    with pytest.raises(br.ModelError, match="explodes"):
        model.simulate(WEAR | degree, until=50, seed=1)
    given = model.given(br.Events([1.0, 2.5], end=3.0), WEAR | degree)
    with pytest.raises(br.ModelError, match="explodes"):
        given.forecast(50, draws=200, seed=1)
    assert 3 < given.next_failure().median().item() < 5


def test_the_geometric_process_has_its_mean_lives():
    given = general("geometric").given(br.Events([1.0, 2.5], end=2.5), WEAR | {"ratio": 0.8})
    life = 2.0 * special.gamma(1 + 1 / 2.3) * 0.8**2
    assert br.diagnostics.findings(given).table["estimate"]["mtbf"] == pytest.approx(life, rel=1e-3)
    third = given.next_failure(k=3, seed=1).mean().item()
    assert third - 2.5 == pytest.approx(life * (1 + 0.8 + 0.64), rel=0.02)


def test_findings_name_harm_only_where_there_is_some():
    model = general("kijima1", repair_pm="kijima2", max_q=4)
    simulated = model.simulate(WEAR | {"q": 2.5, "q_pm": 0.1}, systems=40, until=6, pm=2, seed=1)
    found = br.diagnostics.findings(model.fit_ml(simulated))
    chances = found.table["probability"]
    assert chances["restoration"] > 0.95 and chances["restoration_pm"] < 0.05
    assert "Repairs do harm" in " ".join(found.sentences)


def test_a_long_log_with_many_ties_is_too_coarse_for_q():
    def said(model, failures):
        ages = np.random.default_rng(0).exponential(0.8, failures).cumsum().round()
        return " ".join(map(str, about_rounding(Bound(model, br.Events(ages, end="last")))))

    assert "too coarse for this model" in said(br.GeneralRenewal(), 2000)
    assert not said(br.GeneralRenewal(), 200) and not said(br.WeibullRP(), 2000)


def test_the_kijima_posterior_under_the_default_priors_is_that_of_quadrature():
    model, n = br.GeneralRenewal(), 200
    simulated = model.simulate({"scale": 1, "shape": 0.7, "q": 0.5}, failures=n, seed=1)
    gaps = np.diff(simulated.time[:n], prepend=0) / simulated.end
    q, shape = (np.arange(40) + 0.5) / 40, np.geomspace(0.3, 1.5, 60)[:, None]
    left = np.array([np.r_[0, signal.lfilter([x], [1, -x], gaps)[:-1]] for x in q])
    total = np.array([((left + gaps) ** x - left**x).sum(1) for x in shape])
    # The scale is integrated out, and its wide prior is read at its peak.
    level = np.log(n / total) / shape
    density = (n - 1) * np.log(shape) + (shape - 1) * np.log(left + gaps).sum(1) - n * np.log(total)
    weight = special.softmax(density - np.log(shape) ** 2 / 2 - (level - 1) ** 2 / 18)
    found = model.fit(simulated, seed=1).summary()
    for name, values in (("shape", shape), ("q", q)):
        assert abs(found["mean"][name] - (weight * values).sum()) < 0.1 * found["sd"][name]


def test_the_ari_wait_inverts_its_hazard_everywhere():
    from bayesrel.process.altered import relieved
    from bayesrel.process.hazard import Hazard

    rng, n, model = np.random.default_rng(0), 4000, general(br.ARI())
    p = {"scale": np.ones(n), "shape": np.exp(rng.normal(0.3, 0.8, n))}
    age, share = np.exp(rng.normal(0, 1.5, n)), np.minimum(rng.uniform(-2, 1.5, n), 1)
    hazard = relieved(Hazard(NUMPY, model._trend, model._law, p, age, age), share)
    target = rng.exponential(size=n)
    wait = hazard.wait(target)
    comes, sound = np.isfinite(wait), wait > 1e-7 * age
    assert 0 < np.mean(~comes) < 0.2
    np.testing.assert_allclose(hazard.cumulative(wait)[comes & sound], target[comes & sound], 1e-6)
    assert np.all(hazard.cumulative(np.full(n, 1e100))[~comes] < target[~comes])


@pytest.mark.parametrize("name", list(CASES))
def test_on_a_fine_grid_the_likelihood_is_that_of_exact_ages(name):
    model, p, _ = CASES[name]
    on_grid = model.replace(rounding="grid").log_likelihood(events(), p)
    assert on_grid == pytest.approx(model.log_likelihood(events(), p), abs=0.02)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"repair": br.ARI(), "trend": "power_law"}, "no further trend"),
        ({"repair": br.ARI(), "renewal": "exponential"}, "Weibull hazard"),
        ({"repair": br.ARI(), "repair_pm": "kijima2"}, "different things"),
        ({"repair": "geometric", "repair_pm": br.ARI()}, "different things"),
        ({"repair": "brown_proschan", "repair_pm": "perfect"}, "p_pm"),
        ({"repair": "kijima1", "repair_pm": "kijima3"}, "repair_pm"),
        ({"repair": "geometric", "max_q": 2}, "has a q"),
        ({"repair": "kijima1", "max_q": 0.5}, "from 1 to"),
        ({"repair": "kijima1", "max_q": 2, "fixed": {"q": 2.5}}, r"\[0, 2\]"),
        ({"repair": "kijima1", "repair_pm": "perfect", "fixed": {"q_pm": 0.5}}, "q_pm"),
    ],
)
def test_what_makes_no_sense_is_refused(options, message):
    with pytest.raises(br.ModelError, match=message):
        br.Model(**{"renewal": "weibull"} | options)


def test_types_of_work_follow_the_rule_of_their_rows():
    def typed(labels):
        rows = [("A", *row, label) for row, label in zip(ROWS, labels, strict=True)]
        return log(*rows, ("B", 3.0, "end", None), columns=("system", "time", "event", "job"))

    plain = general("kijima1", repair_pm="kijima2")
    model, labels = plain.replace(repair_types="job"), [*"fsffsff", None]
    value = model.log_likelihood(typed(labels), WEAR | {"q_f": 0.6, "q_s": 0.2})
    assert value == pytest.approx(plain.log_likelihood(events(), BOTH))
    with pytest.raises(br.DataError, match="'s' is on both"):
        model.fit_ml(typed(["s", *labels[1:]]))

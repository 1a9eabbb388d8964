"""Posteriors against conjugate results and grids, above all where they are awkward."""

import warnings
from types import SimpleNamespace

import arviz as az
import numpy as np
import pytest
from scipy import special, stats

import bayesrel as br
from bayesrel.errors import ConvergenceWarning, EstimateWarning, PriorWarning
from bayesrel.inference import metropolis, sampling, stand_in
from bayesrel.inference.bound import Bound
from bayesrel.inference.optimize import Maxima
from bayesrel.inference.proposal import Proposal
from bayesrel.inference.target import Target
from tests.examples import EXAMPLES, every_example, small
from tests.support import external

EVENTS = br.Events([10.0, 30, 80, 200, 400, 750], end=1000)
PROBABILITIES = np.array([0.025, 0.1, 0.3, 0.5, 0.7, 0.9, 0.975])
quiet = pytest.mark.filterwarnings("ignore::bayesrel.errors.PriorWarning")


def assert_follows(draws, quantiles):
    """Each share of draws is within four standard errors, for an ESS of 1,000."""
    shares = (np.ravel(draws)[:, None] <= quantiles).mean(0)
    assert np.all(
        abs(shares - PROBABILITIES) < 4 * np.sqrt(PROBABILITIES * (1 - PROBABILITIES) / 1000)
    )


def grid_quantiles(log_density, axes):
    """The marginal quantiles of a density on a regular grid."""
    mass = special.softmax(log_density)
    for k, axis in enumerate(axes):
        marginal = mass.sum(tuple(i for i in range(len(axes)) if i != k))
        yield np.interp(PROBABILITIES, marginal.cumsum() - marginal / 2, axis)


@pytest.fixture(scope="module")
def conjugate():
    """alpha | log ~ Gamma(9, 1050)."""
    prior = {"alpha": br.Prior("Gamma", alpha=3, beta=50)}
    return br.PowerLawNHPP(fixed={"beta": 1}, priors=prior).fit(EVENTS, seed=1, draws=10000)


def test_estimates_and_intervals_of_a_conjugate_posterior(conjugate):
    law = stats.gamma(9, scale=1 / 1050)
    assert conjugate.estimate()["alpha"] == pytest.approx(law.mean(), rel=0.01)
    assert conjugate.estimate("absolute")["alpha"] == pytest.approx(law.median(), rel=0.01)
    with pytest.warns(EstimateWarning, match="scale under linex"):
        linex = conjugate.estimate("linex", a=200)["alpha"]
    assert linex == pytest.approx(9 / 200 * np.log1p(200 / 1050), rel=0.01)
    eti = conjugate.interval(0.9, "eti").loc["alpha"]
    assert eti.tolist() == pytest.approx(law.ppf([0.05, 0.95]), rel=0.02)
    below = np.linspace(0, 0.1, 1001)[:-1]
    best = below[np.argmin(law.ppf(below + 0.9) - law.ppf(below))]
    hpd = conjugate.hpd(0.9).loc["alpha"]
    assert hpd.tolist() == pytest.approx(law.ppf([best, best + 0.9]), abs=0.15 * law.std())


def test_the_predictive_of_a_conjugate_posterior_is_lomax(conjugate):
    wait, law = conjugate.next_failure().remaining, stats.lomax(9, scale=1050)
    np.testing.assert_allclose(
        wait.quantile(PROBABILITIES)[:, 0], law.ppf(PROBABILITIES), rtol=0.015
    )
    assert wait.mean().item() == pytest.approx(law.mean(), rel=0.015)


@pytest.mark.parametrize("method", ["auto", "nuts"])
def test_shapes_below_one_are_visited(method):
    priors = {
        "scale": br.Prior("LogNormal", mu=5, sigma=2),
        "shape": br.Prior("LogNormal", sigma=1),
    }
    fit = br.GeneralRenewal(fixed={"q": 1}, priors=priors).fit(EVENTS, seed=1, method=method)
    axes = np.linspace(-6, 12, 500), np.linspace(-4, 2, 400)
    x, y = np.meshgrid(*axes, indexing="ij")
    shape, ages = np.exp(y), np.log(EVENTS.time[:-1])
    density = 6 * (y - shape * x) + (shape - 1) * ages.sum() - (1000 / np.exp(x)) ** shape
    density += -((x - 5) ** 2) / 8 - y**2 / 2
    for name, quantiles in zip(("scale", "shape"), grid_quantiles(density, axes), strict=True):
        assert_follows(np.log(fit.idata.posterior[name]), quantiles)
    assert fit.estimate("absolute")["shape"] < 0.7


# Simulated. Either the hazard falls and repairs renew, or it rises and they do not.
TWO_MODES = [2.72, 9.42, 0.126, 4.15, 0.167, 0.183, 0.0818, 0.0362, 1.03, 0.636, 1.2, 0.172]
TWO_MODES += [0.065, 9.87, 0.371, 0.362, 2.37, 5.95, 0.00762, 0.0831, 1.28, 1.5, 1.01, 2.77, 0.697]


def test_both_modes_are_found():
    events = br.Events(np.cumsum(TWO_MODES), end="last")
    bound = Bound(br.GeneralRenewal("kijima1"), events)
    modes = Target.of(bound.process, events, bound.history, "posterior").maxima()
    assert np.ptp(modes.value[:2]) < 1 and np.ptp(special.expit(modes.x[:2, 2])) > 0.5


def kijima_grid(gaps, repair):
    # The scale's grid is finest near 1, where a large shape makes its peak narrow.
    log_scale = 0.1 * np.sinh(np.linspace(-5.2, 5, 201))
    axes = log_scale, np.linspace(-3, 4, 141), np.linspace(-14, 12, 131)
    x, y, z = np.meshgrid(*axes, indexing="ij", sparse=True)
    shape, q, virtual = np.exp(y), special.expit(z), 0.0
    density = -(x**2) / 8 - y**2 / 2 + np.log(q * (1 - q) * np.hypot(x, 0.1))
    with np.errstate(all="ignore"):
        for gap in gaps:
            end = (virtual + gap) / np.exp(x)
            hazard = end**shape * (1 - (virtual / (virtual + gap)) ** shape)
            density = density + y - x + (shape - 1) * np.log(end) - hazard
            virtual = virtual + q * gap if repair == "kijima1" else q * (virtual + gap)
    return density, axes


@quiet
@pytest.mark.parametrize(
    ("gaps", "repair"),
    [
        pytest.param([1.0, 0.4], "kijima2", id="skewed"),
        pytest.param([0.5, 0.6, 0.8, 0.9, 1, 1.1, 1.2, 1.4], "kijima1", id="piled-on-q=0"),
        pytest.param(np.diff(np.arange(13.0) ** (1 / 6)), "kijima2", id="piled-on-q=1"),
        pytest.param(TWO_MODES, "kijima1", id="two-modes"),
    ],
)
def test_awkward_small_sample_posteriors_do_not_slip_through(gaps, repair):
    priors = {"scale": br.Prior("LogNormal", sigma=2), "shape": br.Prior("LogNormal", sigma=1)}
    fit = br.GeneralRenewal(repair, priors=priors).fit(
        br.Events(np.cumsum(gaps), end="last"), seed=1
    )
    draws = fit.idata.posterior
    found = np.log(draws["scale"]), np.log(draws["shape"]), special.logit(draws["q"])
    for values, quantiles in zip(found, grid_quantiles(*kijima_grid(gaps, repair)), strict=True):
        assert_follows(values, quantiles)
    assert fit.summary().ess_bulk.min() >= 1000


def test_a_trial_refits_only_a_proposal_that_needs_it():
    mode = Proposal.at_modes(Maxima(np.zeros((1, 2)), np.zeros(1), np.eye(2)[None], np.zeros(1)))
    rng = np.random.default_rng(1)
    assert metropolis._scouted(lambda x: -(x * x).sum(1) / 2, mode, rng) is None
    # The logarithm of an exponential variable has its mode at 0, and its mean at minus Euler's γ.
    fitted = metropolis._scouted(lambda x: (x - np.exp(x.clip(max=99))).sum(1), mode, rng)
    np.testing.assert_allclose(fitted.moments()[0], -np.euler_gamma, atol=0.25)
    assert rng.random() == np.random.default_rng(1).random()


def test_the_guard_refuses_a_proposal_that_misses_mass(monkeypatch):
    monkeypatch.setattr(metropolis, "_scouted", lambda *_: None)
    bound = Bound(br.PowerLawNHPP(), EVENTS)
    target = Target.of(bound.process, EVENTS, bound.history, "posterior")
    top = target.maxima().take([0])
    narrow = Proposal.at_modes(Maxima(top.x, top.value, 100 * top.curvature, top.gain))
    rng, bar = np.random.default_rng(1), sampling.Progress(False)
    verdicts = [each.trusted for each in metropolis.attempts(target, narrow, 4, 1000, rng, bar)]
    assert not verdicts[0] and verdicts[-1]


@pytest.mark.parametrize("work", [10, 10_000], ids=["short log", "long log"])
def test_the_proposal_learns_a_curved_posterior(work, monkeypatch):
    def with_no_prior(_, exact, x, log_proposal):
        return stand_in.interpolated(exact, x, np.zeros(len(x)), log_proposal)

    monkeypatch.setattr(stand_in, "log_densities", with_no_prior)

    def banana(x):
        return -(x[:, 0] ** 2 + (x[:, 1] - 0.7 * x[:, 0] ** 2) ** 2) / 2

    banana.history, banana.noisy = SimpleNamespace(cost=work, cells=None), False
    mode = Proposal.at_modes(Maxima(np.zeros((1, 2)), np.zeros(1), np.eye(2)[None], np.zeros(1)))
    rng, bar = np.random.default_rng(1), sampling.Progress(False)
    x = next(
        each for each in metropolis.attempts(banana, mode, 4, 1000, rng, bar) if each.trusted
    ).x
    for normal in (x[..., 0], x[..., 1] - 0.7 * x[..., 0] ** 2):
        assert_follows(normal, stats.norm.ppf(PROBABILITIES))


def test_a_failed_guard_turns_to_nuts_or_warns(monkeypatch):
    monkeypatch.setattr(metropolis, "pareto_k", lambda _: 2.0)
    monkeypatch.setattr(metropolis, "_holding_time", lambda _: (1e3, 0.0))
    priors = {
        "scale": br.Prior("LogNormal", mu=5, sigma=2),
        "shape": br.Prior("LogNormal", sigma=1),
    }
    model = br.GeneralRenewal(fixed={"q": 1}, priors=priors)
    assert model.fit(EVENTS, seed=1).method == "nuts"
    with pytest.warns(ConvergenceWarning, match="did not cover"):
        model.fit(EVENTS, seed=1, method="metropolis")


def test_the_reported_ess_is_the_true_one():
    model, _, events = small("power_law")
    fits = [model.fit(events, seed=seed) for seed in range(60)]
    means = [np.log(fit.idata.posterior["beta"]).mean() for fit in fits]
    true = np.log(fits[0].idata.posterior["beta"]).var() / np.var(means, ddof=1)
    reported = np.mean([fit.summary().ess_bulk["beta"] for fit in fits])
    low, high = stats.chi2.ppf([0.001, 0.999], 59) / 59
    assert low < reported / true < high


@quiet
@every_example
def test_every_model_samples_and_answers(name):
    model, params, events = small(name)
    fit = model.fit(events, seed=1)
    table = fit.summary(0.999, "eti")
    assert fit.method == "metropolis" and table.ess_bulk.min() >= 1000
    for key, truth in params.items():
        assert table.lower[key] < truth < table.upper[key], key
    assert np.isfinite(fit.next_failure().quantile(0.1)).all()
    assert "Priors" in repr(fit) and "<table" in fit._repr_html_()


def test_the_same_seed_gives_the_same_draws():
    first, again, other = (br.PowerLawNHPP().fit(EVENTS, seed=seed).idata for seed in (1, 1, 2))
    assert first.identical(again) and not first.posterior.equals(other.posterior)


def test_no_failures_and_one_failure():
    with pytest.warns(PriorWarning) as caught:
        fit = br.PowerLawNHPP().fit(br.Events([], end=100), seed=1)
    assert "no failures" in str(caught[0].message) and "nothing about beta" in str(
        caught[1].message
    )
    grid = np.linspace(-15, 5, 2001)
    draws = fit.idata.posterior
    (quantiles,) = grid_quantiles(-((grid - 1) ** 2) / 18 - np.exp(grid), [grid])
    assert_follows(np.log(draws["alpha"] * 100 ** draws["beta"]), quantiles)
    one = (
        br.WeibullRP()
        .fit(br.Events([40.0], end="last"), seed=1)
        .next_failure()
        .interval(0.9, "eti")
    )
    assert 40 < one[0, 0] < 80 < one[0, 1] < np.inf


def test_improper_posteriors_and_missing_means_are_said_to_be_so():
    events = EXAMPLES["pareto"].simulate(40)
    with pytest.warns(PriorWarning, match="improper.*main mode only"):
        br.ParetoWeibullTRP(priors=br.NonInformative()).fit(events, seed=1)
    with pytest.warns(PriorWarning, match="beta has no posterior mean"):
        br.ParetoWeibullTRP(priors=br.SemiConjugate(c=2, d=3)).fit(events, seed=1)
    with pytest.raises(br.DataError, match="improper"):
        br.PowerLawNHPP(priors=br.NonInformative()).fit(br.Events([5.0], end=9))
    fit = br.WeibullRP().fit(br.Events([1.0], end=300), seed=1)
    with pytest.warns(EstimateWarning, match="scale under squared loss rests on a few"):
        fit.estimate()


@pytest.mark.parametrize(
    "model",
    [
        br.WeibullWeibullTIRP(fixed={"q": 0.5}, priors=br.SemiConjugate(c=2, d=3)),
        br.Model(renewal="lomax", priors=br.NonInformative()),
    ],
    ids=["tirp", "lomax"],
)
def test_a_plateau_at_the_poisson_limit_is_said_to_be_improper(model):
    with pytest.warns(br.BayesrelWarning) as caught:
        model.fit(EVENTS, seed=1, method="metropolis")
    assert any("improper: at extreme shapes" in str(each.message) for each in caught)


def test_vague_gamma_priors():
    vague = br.Prior("Gamma", alpha=0.001, beta=0.001)
    fit = br.PowerLawNHPP(priors={"alpha": vague, "beta": vague}).fit(EVENTS, seed=1)
    law = stats.gamma(6, scale=1 / np.log(1000 / EVENTS.time[:-1]).sum())
    assert_follows(fit.idata.posterior["beta"], law.ppf(PROBABILITIES))


def test_the_noninformative_power_law_in_closed_form():
    fit = br.PowerLawNHPP(priors=br.NonInformative()).fit(EVENTS, seed=1)
    law = stats.gamma(6, scale=1 / np.log(1000 / EVENTS.time[:-1]).sum())
    assert_follows(fit.idata.posterior["beta"], law.ppf(PROBABILITIES))


def test_a_prior_in_the_wrong_unit_warns():
    with pytest.warns(PriorWarning, match="far in the tail|reject the prior") as caught:
        br.Model(priors={"scale": br.Prior.between(0.5, 2)}).fit(EVENTS, seed=1)
    assert len(caught) == 2


def test_a_prior_is_truncated_to_the_parameters_range():
    model = br.Model(repair="kijima2", priors={"q": br.Prior("Laplace", mu=0.9, b=0.3)})
    with warnings.catch_warnings(action="ignore", category=br.BayesrelWarning):
        fit = model.fit(EVENTS, seed=1)
    law = stats.laplace(0.9, 0.3)
    quantiles = law.ppf(law.cdf(0) + PROBABILITIES * (law.cdf(1) - law.cdf(0)))
    assert_follows(fit.idata.posterior["q"], quantiles)
    assert "truncated to (0, 1)" in repr(fit)


def test_too_few_draws_warn():
    with pytest.warns(ConvergenceWarning) as caught:
        br.PowerLawNHPP().fit(EVENTS, seed=1, draws=50, chains=1)
    assert "Raise draws=" in str(caught[-1].message)


def test_pointwise_log_likelihood_feeds_loo():
    model, _, events = small("power_law")
    fit = model.fit(events, seed=1)
    assert "log_likelihood" not in fit.idata
    periods, systems = (fit.with_log_likelihood(by) for by in ("period", "system"))
    first = {name: fit.idata.posterior[name].values[0, 0] for name in ("scale", "beta")}
    for tree in (periods, systems):
        assert tree.log_likelihood["ages"][0, 0].sum() == pytest.approx(
            model.log_likelihood(events, first)
        )
    assert 0.5 < az.loo(periods).p < 4


@pytest.mark.parametrize("data", ["proschan_aircon", "no spread"])
def test_system_effects_by_both_samplers(data):
    model = br.PowerLawNHPP(system_effects=True)
    if data == "no spread":
        events = br.PowerLawNHPP().simulate({"scale": 1, "beta": 1}, systems=13, until=15, seed=1)
    else:
        events = br.read_events(external(data))
    quick, nuts = model.fit(events, seed=1), model.fit(events, seed=1, method="nuts", draws=3000)
    assert quick.method == "metropolis" and not nuts.idata.sample_stats["diverging"].any()
    for moment, method in (("mean", "mean"), ("std", "sd")):
        for name in ("beta", "spread", "effect"):
            left, right = (
                getattr(f.idata.posterior[name], moment)(("chain", "draw")) for f in (quick, nuts)
            )
            error = np.hypot(*(az.mcse(f.idata, method=method)[name] for f in (quick, nuts)))
            assert (abs(left - right) < 4.5 * error).all(), (name, moment)


@quiet
@pytest.mark.parametrize("name", ["power_law", "effects"])
def test_draws_from_elsewhere_predict_the_same(name, tmp_path):
    model, _, events = small(name)
    fit = model.fit(events, seed=1)
    draws = fit.idata.posterior.to_dataset().drop_vars("alpha", errors="ignore")
    adopted = model.from_draws(events, draws.assign(unrelated=draws["scale"]))
    assert adopted.next_failure().median().equals(fit.next_failure().median())
    assert model.from_draws(events, fit.idata).summary().equals(fit.summary())
    assert adopted.method == "external" and "LogNormal" not in repr(adopted)
    adopted.save(tmp_path / "fit.nc")
    assert repr(br.load(tmp_path / "fit.nc")) == repr(adopted)
    for wrong, message in (
        (draws.drop_vars("scale"), "No value is given for scale"),
        (draws.assign(scale=-draws["scale"]), "outside its range"),
        (draws.drop_vars("effect") if "effect" in draws else draws.assign(effect=0), "effect"),
    ):
        with pytest.raises(br.ModelError, match=message):
            model.from_draws(events, wrong)


def test_divergences_and_disagreeing_chains_warn():
    model = br.PowerLawNHPP()
    tree = model.fit(EVENTS, seed=1).idata.copy()
    tree["posterior"] = tree.posterior.to_dataset().drop_vars("alpha")
    tree["posterior/beta"] = tree.posterior["beta"] + 0.2 * tree.posterior["chain"]
    tree["sample_stats/diverging"] = tree.sample_stats["lp"] == tree.sample_stats["lp"].max()
    with pytest.warns(ConvergenceWarning) as caught:
        model.from_draws(EVENTS, tree)
    assert "of 4000 draws diverged" in str(caught[0].message)
    assert "chains disagree about alpha, beta" in str(caught[1].message)


def test_compare_estimates():
    model = br.PowerLawNHPP()
    ml, fit = model.fit_ml(EVENTS), model.fit(EVENTS, seed=1)
    row = br.compare_estimates(ml, fit, prob=0.9).loc["beta"]
    assert (row.ml, row.hpd_upper) == (ml.params["beta"], fit.hpd(0.9).upper["beta"])
    for other in (br.WeibullRP(), br.PowerLawNHPP(fixed={"beta": 1})):
        with pytest.raises(br.ModelError, match="same model"):
            br.compare_estimates(other.fit_ml(EVENTS), fit)


def test_progress_is_shown_on_request_only(capsys):
    br.PowerLawNHPP().fit(EVENTS, seed=1)
    assert not capsys.readouterr().err
    br.PowerLawNHPP().fit(EVENTS, seed=1, progress=True)
    assert "Sampling" in capsys.readouterr().err

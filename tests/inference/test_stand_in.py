"""The polynomial that stands in for a long log's likelihood: right, or else not used."""

import numpy as np
import pytest
from scipy import stats

import bayesrel as br
from bayesrel.inference import stand_in

LAW = stats.multivariate_t(np.zeros(3), df=6)
Z = LAW.rvs(4000, random_state=0)
RADIUS = np.sqrt((Z * Z).sum(1))
SKEWED = 900 * (Z / 30 - np.exp(Z / 30)).sum(1) + 0.02 * Z[:, 0] * np.sin(Z[:, 1] / 5)


def tried(truth, known=0.0):
    asked = []

    def exact(rows):
        asked.extend(rows)
        return truth[rows]

    values, error = stand_in.interpolated(exact, Z, known + 0 * RADIUS, LAW.logpdf(Z))
    assert len(asked) == len(set(asked))
    return values, error, len(asked)


def test_a_smooth_density_takes_few_evaluations_whatever_its_prior():
    prior = -3 * abs(Z[:, 0]) + np.where(Z[:, 1] > 2, -np.inf, 0)
    values, error, asked = tried(SKEWED + prior - 1e7, prior)
    assert 0 < error <= stand_in.TOLERANCE and asked < 600
    np.testing.assert_allclose(values, SKEWED + prior - 1e7, rtol=0, atol=0.05)


def test_mass_far_away_is_seen_as_it_is():
    truth = np.where(RADIUS > 8, SKEWED.max(), SKEWED)
    values, error, _ = tried(truth)
    assert error and (RADIUS > 8).any()
    np.testing.assert_array_equal(values[RADIUS > 8], truth[RADIUS > 8])


@pytest.mark.parametrize(
    "flaw",
    [
        0.3 * abs(Z[:, 0]),
        0.2 * (Z[:, 1] > 0.5),
        0.1 * np.sin(9 * Z[:, 2]),
        np.maximum(Z[:, 0] - 3.5, 0) * 3,
        np.maximum(RADIUS - 4.5, 0) * 5,
        np.where(Z[:, 2] < -3.5, -np.inf, 0),
    ],
    ids=["kink", "jump", "ripple", "one_heavy_tail", "heavy_tails", "cliff"],
)
def test_it_gives_way_and_wastes_nothing(flaw):
    values, error, asked = tried(SKEWED + flaw)
    assert (error, asked) == (0, len(Z))
    np.testing.assert_array_equal(values, SKEWED + flaw)


@pytest.mark.parametrize("q", [0.0, 0.5, 1.0])
def test_a_long_log_has_the_draws_of_its_true_likelihood(monkeypatch, q):
    model = br.GeneralRenewal()
    events = model.simulate({"scale": 100, "shape": 2, "q": q}, systems=100, failures=50, seed=1)
    quick = model.fit(events, seed=1).idata.posterior
    monkeypatch.setattr(stand_in, "TOLERANCE", 0.0)
    exact = model.fit(events, seed=1).idata.posterior
    assert quick.attrs["stand_in_error"] <= 0.02 and "stand_in_error" not in exact.attrs
    levels = np.array([0.01, 0.1, 0.5, 0.9, 0.99])
    for name in ("scale", "shape", "q"):
        shares = (np.ravel(quick[name])[:, None] < np.quantile(exact[name], levels)).mean(0)
        assert (abs(shares - levels) < 4 * np.sqrt(2 * levels * (1 - levels) / 2000)).all()


@pytest.mark.parametrize(
    ("model", "truth"),
    [
        (br.GeneralRenewal(), {"scale": 10, "shape": 2, "q": 0.5}),
        (br.PowerLawNHPP(system_effects=True), {"scale": 10, "beta": 1.5, "spread": 0.5}),
    ],
    ids=["kijima", "effects"],
)
def test_a_long_logs_prior_sensitivity_needs_few_likelihoods(model, truth, monkeypatch):
    events = model.simulate(truth, systems=300, until=np.linspace(20, 100, 300), seed=1)
    fit = model.fit(events, seed=1)
    known, exact, asked = fit._known, stand_in.effects.log_likelihood, []
    with monkeypatch.context() as patch:
        patch.setattr(
            stand_in.effects,
            "log_likelihood",
            lambda process, p, log: asked.append(len(p["scale"])) or exact(process, p, log),
        )
        values = stand_in.log_likelihoods(known.space, known.history, known.p)
    assert 0 < sum(asked) < len(values) / 8
    np.testing.assert_allclose(values, known.log_likelihood(), rtol=0, atol=0.05)
    ours = br.diagnostics.prior_sensitivity(fit).table
    monkeypatch.setattr(stand_in, "_LONG", np.inf)
    whole = br.diagnostics.prior_sensitivity(fit).table
    np.testing.assert_allclose(ours["likelihood"], whole["likelihood"], rtol=0.01)

import numpy as np
import pandas as pd
import pytest

import bayesrel as br
from bayesrel import diagnostics, plots
from bayesrel.report.analysis import Analysis, grouped
from bayesrel.report.evidence import unsuggested
from bayesrel.report.periods import add_past
from bayesrel.report.plans import add_plans
from bayesrel.report.questions import Questions
from bayesrel.report.sections import add_fit
from bayesrel.report.text import as_text
from tests.plan.fixtures import fleet, posterior

pytestmark = pytest.mark.filterwarnings("ignore::bayesrel.errors.BayesrelWarning")


def test_a_service_price_is_never_that_of_a_new_system():
    model, params = br.GeneralRenewal(), {"scale": 100, "shape": 2, "q": 0.5, "q_pm": 0.3}
    known = model.given(model.simulate(params, systems=2, until=300, pm=140, seed=1), params)
    analysis = Analysis("log")
    analysis.for_programs = False
    add_plans(analysis, known, Questions(cost_failure=5, cost_planned=1))
    assert list(analysis.sections) == ["decision"]
    assert "Replace each" not in as_text(analysis) and "a service 1" in as_text(analysis)
    (warning,) = filter(analysis.decisive, analysis.categories)
    assert "taken as that of a service" in warning


def test_failures_fall_in_their_calendar_periods():
    days = ["2021-12-31", "2022-01-01", "2022-03-31", "2022-04-01", "2023-06-30"]
    frame = pd.DataFrame({"system": "A", "time": days, "event": ["failure"] * 4 + ["end"]})
    frame = frame.assign(downtime=[0.5, 40, 0.5, 30, None], cost=[1, 2, 4, 8, None])
    analysis = Analysis()
    add_past(analysis, br.read_events(frame, commissioned="2021-01-01"), None, Questions())
    table = analysis.sections["periods"].data
    assert table["cost"][table["failures"] > 0].to_dict() == {
        "2021 Q4": 1,
        "2022 Q1": 6,
        "2022 Q2": 8,
    }


def test_an_assumption_and_a_visit_are_not_shown_as_facts():
    model, params = br.Model(covariates=["load"]), {"scale": 10, "coef_load": 1}
    events = model.simulate(params, covariates={"load": [0, 1] * 5}, until=9, visits=3, seed=1)
    analysis, asked = Analysis(), Questions(horizon=5)
    add_past(analysis, events, None, asked)
    add_plans(analysis, model.given(events, params).assuming({"load": 0}), asked)
    assert "put at the visit that found it" in analysis.sections["periods"].notes[0]
    assert "as today but with load 0 from now on" in repr(analysis.sections["forecast"].tiles)


def test_evidence_that_disagrees_is_told_once():
    events = br.Events(np.arange(1.0, 13) * 10, end=125)
    fit = posterior(br.PowerLawNHPP(), events, scale=[30, 31] * 50, beta=[1.8, 1.9] * 50)
    analysis = Analysis("log")
    add_fit(analysis, fit, Questions())
    text = " ".join(as_text(analysis).split())
    assert text.count("The evidence on ageing is mixed") == 1 and "No test finds" not in text


def test_what_is_switched_on_is_not_suggested():
    text = "The rate varies. Fit with drift=True, or use br.auto. Mind that."
    known = br.Model().given(fleet(10), {"scale": 9})
    assert unsuggested(text, known) == text
    params = {"scale": 9, "drift": 0.1, "burst": 0.1}
    assert (
        unsuggested(text, br.Model(drift=True).given(fleet(10), params))
        == "The rate varies. Mind that."
    )


def test_numbers_and_money_have_one_style():
    assert grouped("7960 hours (5550 to 10,900), '1234', 2024-01-02, 0.1234.") == (
        "7,960 hours (5,550 to 10,900), '1234', 2024-01-02, 0.1234."
    )
    assert Questions(currency="$").money(-12345.6) == "-$12,300"
    assert Questions(currency="EUR").money(8.126) == "8.13 EUR"


def test_covariate_effects_in_words():
    frame = fleet(100, 100).to_frame().assign(site=["north", "south"], load=[10, 30])
    events, model = br.Events.from_frame(frame), br.PowerLawNHPP(covariates=["site", "load"])
    draws = {"scale": 50, "beta": 2, "coef_site_south": np.log(2), "coef_load": [-0.1, 0.1] * 20}
    said = diagnostics.findings(posterior(model, events, **draws)).sentences
    assert "south fail 4 times as often as those whose site is north" in " ".join(said)
    assert said[-1] == "The log shows no clear effect of load."


def test_modes_have_their_plans_and_spares():
    rows = pd.DataFrame(
        {"system": "A", "time": [50, 70, 90, 600], "event": ["failure"] * 3 + ["end"]}
    )
    events = br.read_events(rows.assign(mode=["seal", "motor", "seal", None]))
    params = {"seal": {"scale": 100, "beta": 2}, "motor": {"scale": 50, "beta": 1}}
    analysis, asked = Analysis("log"), {"cost_failure": 8, "cost_planned": 2, "spares": True}
    add_fit(
        analysis,
        br.PowerLawNHPP(modes="mode").given(events, params),
        Questions(horizon=100, **asked),
    )
    text = " ".join(as_text(analysis).split())
    assert "For seal: replace the part at age 5" in text and "5 for motor" in text
    assert "Worst modes, by failures expected: seal (13), motor (2.0)." in text
    assert set(analysis.skipped) <= {"preventive"}
    assert analysis.to_dict()["replacement"]["modes"]["seal"]["interval"] == pytest.approx(50)


def test_thousands_of_events_are_shown_by_their_density():
    from matplotlib.figure import Figure

    events = br.Model().simulate({"scale": 1}, systems=30, until=120, seed=1)
    ax = plots.timeline(events, ax=Figure().subplots())
    assert not ax.lines and ax.collections[0].get_array().sum() == pytest.approx(events.n_failures)

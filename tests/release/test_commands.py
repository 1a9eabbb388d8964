"""A release's flags mean what they meant, and its JSON keys are still there."""

import json
import shlex
from functools import cache
from pathlib import Path

import pandas as pd
import pytest

import bayesrel as br
from tests.release import commands
from tests.release.commands import SEARCHED, among, run
from tests.release.lines import LOGS, QUICK
from tests.release.records import FIRST, ids, merged
from tests.release.shapes import changed, lost, shape

pytestmark = pytest.mark.filterwarnings("ignore::bayesrel.errors.BayesrelWarning")

COMMANDS, DICTS = merged("commands.json"), merged("dicts.json")
dicts = cache(commands.dicts)


@pytest.mark.parametrize(("release", "line", "olds"), COMMANDS, ids=ids(COMMANDS))
def test_a_command_gives_what_it_gave(release, line, olds):
    with among(release / "logs"):
        lines = commands.faults(shlex.split(line), *olds.values())
    assert not lines, "\n".join(lines)


@pytest.mark.parametrize(("release", "name", "olds"), DICTS, ids=ids(DICTS))
def test_to_dict_gives_what_it_gave(release, name, olds):
    new, _ = dicts(FIRST / "logs")[name]
    for old in olds.values():
        assert lost(old["keys"], shape(new)) + changed(old["values"], new, SEARCHED) == []


def test_questions_mean_the_keywords_of_the_same_name():
    line = (
        f"fit log.csv --model WeibullRP {QUICK} --seed 3 --json --save fit.nc --horizon 200 "
        "--usage 1.5 --pm 90 --cost-failure hours --cost-planned 0.5 --cost-pm 0.25 --risk 0.3 "
        "--service-level 0.7 --longest 900 --covariates site --at site=south --prob 0.8 "
        "--report page.html --title 'Feed pumps'"
    )
    with among(FIRST / "logs"):
        status, out, err = run(shlex.split(line))
        assert status == 0, err
        assert "<title>Feed pumps" in Path("page.html").read_text("utf-8")
        fit, events = br.load("fit.nc"), br.read_events("log.csv")
    answer, at = json.loads(out), {"site": "south"}
    model = br.WeibullRP(covariates=["site"])
    again = model.fit(events, draws=100, chains=2, method="metropolis", seed=3)
    assert fit.summary().equals(again.summary())

    ahead, cost = {"usage": 1.5, "seed": 3}, {"cost_failure": "hours"}
    forecast = fit.forecast(200, pm=90, cost_planned=0.25, **cost, **ahead)
    plans = {
        "spares": br.plan.spares(fit, 200, service_level=0.7, pm=90, **ahead),
        "replacement": br.plan.replacement(
            fit, cost_planned=0.5, longest=900, at=at, seed=3, **cost
        ),
        "preventive": br.plan.preventive(fit, 200, cost_planned=0.25, **cost, **ahead),
        "service_age": br.plan.service_age(fit, risk=0.3, seed=3),
    }
    soonest = fit.next_failure().remaining.summary(0.8).sort_values("median")
    expected = {name: plan.to_dict() for name, plan in plans.items()} | {
        "forecast": {
            "horizon": 200,
            "total": {"mean": forecast.total.mean().item()},
            "cost": {"mean": forecast.cost.total.mean().item()},
        },
        "life": fit.life(at, prob=0.8)[["estimate", "lower", "upper"]].to_dict("records"),
        "next_failure": soonest.reset_index().to_dict("records"),
        "estimates": {"bayes": fit.summary(0.8)[["median", "lower", "upper"]].to_dict("index")},
    }
    assert changed(expected, answer, 1e-9) == []


def test_plans_mean_the_keywords_of_the_same_name():
    line = (
        f"fit log.csv --model PowerLawNHPP --fixed beta=3 {QUICK} --json --save fit.nc "
        "--durations lognormal --duration-column hours --horizon 200 --no-holdout --cost-failure 8 "
        "--cost-pm 1 --cost-planned 5 --discount 0.2 --year 500 --budget 12 --lead-time 30 "
        "--parts-per-pm 2 --horizon-clock running --tables tables.xlsx"
    )
    with among(FIRST / "logs"):
        status, out, err = run(shlex.split(line))
        assert status == 0, err
        fit = br.load("fit.nc")
        sheets = pd.read_excel("tables.xlsx", sheet_name=None, engine="openpyxl")
    answer, costs = json.loads(out), {"cost_failure": 8, "cost_pm": 1, "cost_planned": 5}
    plans = {
        "decision": br.plan.decide(fit, discount=0.2, year=500, **costs),
        "priorities": br.plan.priorities(fit, 200, budget=12, **costs),
        "spares": br.plan.spares(fit, 200, pm="logged", lead_time=30, parts_per_pm=2),
        "availability": br.plan.availability(fit, 200, pm="logged", clock="running"),
    }
    assert changed({name: plan.to_dict() for name, plan in plans.items()}, answer, 1e-9) == []
    assert "backtest" not in answer
    medians = [row["median"] for row in answer["next_failure"]]
    assert list(sheets["next failure"]["median"]) == pytest.approx(medians)


def test_a_forecast_takes_the_conditions_and_the_currency():
    line = (
        f"fit log.csv --model WeibullRP --fixed shape=3 coef_load=0.5 --covariates load {QUICK} "
        "--horizon 300 --no-holdout --pm none --assuming load=3 --assuming-after 100 "
        "--cost-failure 8 --currency CHF --save fit.nc"
    )
    with among(FIRST / "logs"):
        _, out, _ = run(shlex.split(line))
        fit = br.load("fit.nc").assuming({"load": 3}, after=100)
    cost = fit.forecast(300, cost_failure=8).cost.total.mean().item()
    assert f"expected {cost:.3g} CHF" in " ".join(out.split())


def test_tuning_goes_to_the_fit(monkeypatch):
    def fit(self, events, **options):
        raise br.ModelError(f"asked for <{options['tune']}, {options['target_accept']}>")

    monkeypatch.setattr(br.Model, "fit", fit)
    line = "fit valve_seats --model WeibullRP --method nuts --tune 70 --target-accept 0.93"
    assert "asked for <70, 0.93>" in run(line.split())[2]


QUANTITIES = "system,time,event,quantity\nA,10,failure,2\nA,25,failure,3\nA,30,end,1\n"
RISING = "system,time,n\n" + "".join(f"A,{10 * k},{k * k}\n" for k in range(1, 9))
OUTAGE = "system,day,hour,back,at\nA,2024-02-01,08:00,2024-02-02,10:00\n"
OUTAGE += "A,2024-04-03,09:30,2024-04-04,15:30\n"
SHIFTS = "--end 2024-06-05 --time day --clock hour --commissioned 2024-01-01 --back-in-service back"


@pytest.mark.parametrize(
    ("log", "options", "doubt", "denial"),
    [
        (QUANTITIES, "", "--quantity", "--no-quantity"),
        (QUANTITIES, "", "--quantity", "--keep-columns quantity"),
        (RISING, "--count n --end last", "--cumulative", "--no-cumulative"),
        (LOGS["across.csv"], "--time time --end 40", "--wide", "--no-wide"),
        (OUTAGE, SHIFTS, "--back-in-service-clock", "--no-back-in-service-clock"),
    ],
    ids=["quantity", "kept", "cumulative", "wide", "clock"],
)
def test_a_denial_settles_its_doubt(log, options, doubt, denial, tmp_path):
    (tmp_path / "log.csv").write_text(log, "utf-8")
    words = ["check", str(tmp_path / "log.csv"), *options.split(), "--json"]
    before, after = (json.loads(run(each)[1]) for each in (words, words + denial.split()))
    assert doubt in " ".join(before["warnings"])
    assert doubt not in " ".join(after["warnings"])
    assert before["data"] == after["data"]


def test_no_lives_overrules_a_known_layout(tmp_path):
    (tmp_path / "log.csv").write_text("x,c\n10,0\n15,1\n25,0\n30,1\n", "utf-8")
    words = ["check", str(tmp_path / "log.csv"), "--json"]
    assert json.loads(run(words)[1])["data"]["systems"] == 4
    status, _, err = run([*words, "--no-lives"])
    assert status == 1 and "2 end rows" in err


@pytest.mark.parametrize("method", ["auto", "metropolis", "nuts", "pymc"])
def test_the_method_goes_to_the_fit(method, monkeypatch):
    # Stopped there, since NUTS takes long to compile.
    def fit(self, events, **options):
        raise br.ModelError(f"asked for <{options['method']}>")

    monkeypatch.setattr(br.Model, "fit", fit)
    _, _, err = run(["fit", "valve_seats", "--model", "WeibullRP", "--method", method])
    assert f"asked for <{method}>" in err


@pytest.mark.parametrize("command", ["check", f"fit --model PowerLawNHPP {QUICK}"])
def test_no_gaps_settles_the_doubt(command):
    words = [*command.split(), "between.csv", "--time", "time between failures", "--end", "last"]
    with among(FIRST / "logs"):
        assert "gaps" in run(words)[2]
        status, out, err = run([*words, "--no-gaps", "--json"])
    assert (status, json.loads(out)["data"]["exposure"]) == (0, 30)
    assert "gaps" not in err


@pytest.mark.parametrize("command", ["check", "fit"])
def test_exit_statuses_and_debug(command):
    with among(FIRST / "logs"):
        assert run([command, "--help"])[0] == 0
        assert run([command, "gaps.csv", "--json"])[:2] == (1, "")
        assert run([command, "gaps.csv", "--no-such-flag"])[:2] == (2, "")
        with pytest.raises(br.DataError):
            run([command, "gaps.csv", "--debug"])


OLD = {"n": 1, "x": 0.5, "rows": [{"a": 1.5}, {"a": None}], "by": {"beta": {"se": 0.1}}, "w": ["a"]}


@pytest.mark.parametrize(
    "change",
    [
        {"n": 1.0},
        {"x": "0.5"},
        {"x": None},
        {"rows": []},
        {"rows": [{"a": 1.5}, {"b": 1.5}]},
        {"rows": {"a": 1.5}},
        {"by": {"beta": {"sd": 0.1}}},
        {"by": {}},
    ],
    ids=str,
)
def test_a_lost_key_or_type_is_caught(change):
    assert lost(shape(OLD, ["/by"]), shape(OLD | change, ["/by"]))


def test_added_keys_and_other_parameters_pass():
    new = OLD | {"more": 1, "rows": [{"a": 2.5, "b": 1}], "by": {"q": {"se": 0.2}}, "w": []}
    assert lost(shape(OLD, ["/by"]), shape(new, ["/by"])) == []
    assert lost(shape(OLD), shape(new)) == ["/by/beta is gone"]


def test_a_flag_that_does_nothing_is_caught():
    release, line, olds = next(case for case in COMMANDS if "--gaps" in case[1])
    with among(release / "logs"):
        lines = commands.faults(commands.without(shlex.split(line), "--gaps"), olds[FIRST.name])
    assert "/data/exposure: 65.0 -> 30.0" in lines

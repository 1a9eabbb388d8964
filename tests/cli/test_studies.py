"""Growth tests, comparisons of groups and repair rules, from the command line."""

import json

import pytest

import bayesrel as br
from bayesrel.cli import main
from tests.cli.test_cli import QUICK, model_of
from tests.support import external


@pytest.fixture
def answer(capsys):
    def call(log, words):
        assert main(["fit", str(log), "--json", *QUICK.split(), *words.split()]) == 0
        return json.loads(capsys.readouterr().out)

    return call


def by(name, rows):
    return {row.pop(name): list(row.values()) for row in rows}


def test_a_growth_test_has_the_published_figures(answer):
    found = answer("system_growth", "--mtbf-goal 70 --prob 0.9")["growth"]
    table = by("figure", found["table"])
    assert table["mtbf"] == pytest.approx([45.883, 30.7445, 84.7972], abs=1e-4)
    assert table["unbiased_beta"][0] == pytest.approx(0.558373, abs=1e-6)
    assert by("test", found["tests"])["fit"][0] == pytest.approx(0.049281, abs=1e-6)
    assert table["time_to_goal"][0] > 0 and found["outlook"][-1]["met"] > 0.5


def test_a_projection_has_the_published_figures(answer):
    words = "--fix-modes mode --fix-kinds kind --fix-effectiveness fef --mtbf-side lower"
    table = by("figure", answer(external("crow_extended"), words)["growth"]["table"])
    rows = [table[f"{name}_mtbf"] for name in ("demonstrated", "projected", "potential")]
    assert [row[0] for row in rows] == pytest.approx([7.84708, 11.29418, 14.92852], abs=1e-5)
    assert [row[2] for row in rows] == [None] * 3


def test_two_groups_differ_by_the_published_figures(answer):
    found = answer(external("braking_grids"), "--compare batch --compare-groups 2,1")["comparison"]
    statistics = [row["statistic"] for row in found["tests"]]
    assert statistics[:2] == pytest.approx([2.962, 13.81], rel=4e-4)
    assert [row["group"] for row in found["groups"]] == ["2", "1"]


def test_the_names_of_groups_stay_text_on_the_page(tmp_path):
    model, truth = br.PowerLawNHPP(), {"scale": 30, "beta": 1}
    rows = model.simulate(truth, systems=6, until=100, seed=1).to_frame()
    rows["<i>"] = (rows["system"] < "S4").map({True: "<b>$x$", False: "south"})
    given = model.given(br.Events.from_frame(rows), truth)
    br.report.write(given, tmp_path / "page.html", compare="<i>", growth=True)
    page = (tmp_path / "page.html").read_text("utf-8")
    assert "&lt;i&gt; &lt;b&gt;$x$ minus" in page and "<b>" not in page and "<i>" not in page
    assert 'alt="The difference in the mean' in page and 'alt="The MTBF by age' in page


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("--compare site", "no column 'site'"),
        ("--fix-kinds kind", "--fix-kinds needs --fix-effectiveness"),
        ("--compare-groups a,b", "--compare-groups needs --compare"),
        ("--max-q 2", "--max-q needs a model with wear"),
        ("--model GeneralRenewal --memory-pm 2", "goes with --repair-pm ara or ari"),
    ],
)
def test_what_is_missing_is_named_before_any_fit(words, message, capsys):
    assert main(["fit", "valve_seats", *words.split()]) and message in capsys.readouterr().err


def test_repair_rules_have_flags():
    words = "--model GeneralRenewal --repair ari --memory all --repair-pm ari --memory-pm 2"
    expected = br.GeneralRenewal(br.ARI(None), repair_pm=br.ARI(2), max_q=3)
    assert model_of(*words.split(), "--max-q", "3") == expected

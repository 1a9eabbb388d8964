"""From a raw export to a first fit in two commands."""

import gzip
import io
import json
import shlex
import shutil
import sys
import tomllib
from pathlib import Path

import pytest

import bayesrel as br
from bayesrel.cli import arguments, main, reading
from bayesrel.cli.spelling import command
from tests.data.helpers import LOGS

EXPORT = """Work order report
Run on 01/05/2025

WO Number,Asset No,Work Type,Status,Reported Date,Target Finish,Total Cost
1,P-1,Corrective,CLOSED,01/15/2024,01/22/2024,"$1,200.00"
2,P-2,Preventive,CLOSED,02/01/2024,02/08/2024,$90.00
3,P-2,"Repair, urgent",CLOSED,03/20/2024,03/27/2024,$450.00
3,P-2,"Repair, urgent",CLOSED,03/20/2024,03/27/2024,$450.00
4,P-9,Corrective,CLOSED,04/02/2024,04/09/2024,$10.00
5,P-1,Project,CLOSED,05/05/2024,05/12/2024,$15.00
6,P-1,Corrective,CLOSED,06/30/2024,07/07/2024,$300.00
,,,,,Total,"$2,515.00"
"""
REGISTER = "TAG,Install Date,Removed\nP-1,2024-01-01,\nP-2,2024-01-01,\nP-3,2024-01-01,2024-01-31\n"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    shutil.copytree(LOGS / "awkward", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    Path("raw export.csv").write_text(EXPORT)
    Path("assets.csv").write_text(REGISTER)


@pytest.fixture
def run(capsys):
    def call(line):
        return main(shlex.split(line.removeprefix("bayesrel "))), *capsys.readouterr()

    return call


def next_command(out):
    return next(line.strip() for line in out.splitlines() if line.startswith("  bayesrel "))


def data(run, line):
    status, out, err = run(f"{line.replace('bayesrel fit', 'check')} --json")
    assert status == 0, err
    return json.loads(out)["data"]


def test_two_commands_from_a_raw_export_to_a_fit(run):
    status, out, err = run('check "raw export.csv" --systems assets.csv')
    assert status == 1 and err.startswith("Error: ")
    shown = " ".join(out.split())
    for words in "system Asset No", "Corrective 3 failure", "Project 1 ignore", "--outside drop":
        assert words in shown
    status, out, _ = run(f"{next_command(out)} --json --model PowerLawNHPP --draws 100 --chains 2")
    found = json.loads(out)["data"]
    assert (status, found["systems"], found["failures"], found["pm"]) == (0, 3, 3, 1)
    assert found["exposure"] == 181 + 181 + 30
    assert set(found["dropped"]) == {
        "not in the register",
        "repeated whole",
        "with totals or remarks",
    }


@pytest.mark.parametrize(
    ("line", "expected"),
    [
        ("quantity.csv", {"failures": 10}),
        ("grouped_survivors.csv", {"systems": 1000}),
        ("running_total.csv", {"failures": 58}),
        ("gaps_fleet.csv", {"exposure": 2973}),
        ("wide.csv", {"failures": 5}),
        ("wide.txt", {"systems": 3}),
        ("end_column.csv", {"exposure": 700}),
        ("two_sheets.xlsx --commissioned 2023-01-01", {"failures": 2}),
        ("half_converted.xlsx --commissioned 2023-01-01", {"exposure": 178}),
        ("date_and_time.csv --commissioned 2023-01-01", {"exposure": 256}),
        ("two_column_id.csv", {"systems": 4}),
        ("lives_entry.csv", {"systems": 6, "exposure": 95}),
        ("thousands.csv", {"exposure": 2500}),
        ("breaks.csv --systems register_own_headers.csv --end 2024-01-01", {"failures": 3}),
        ("log.csv --systems register_end_date.csv --end 2024-01-01", {"exposure": 545}),
        ("sap_pages.txt --commissioned 2023-01-01", {"systems": 2, "failures": 2}),
        ("scada_status.csv --commissioned 2023-01-01", {"failures": 3, "pm": 1}),
    ],
)
def test_the_proposed_command_reads_rightly(run, line, expected):
    following = next_command(run(f"check {line}")[1])
    found = data(run, following)
    assert {key: found[key] for key in expected} == expected, following


@pytest.mark.parametrize(
    ("log", "blank"),
    [
        ("system,time,event\nA,1,Z1\nA,2,Z2\n", "--codes failure=CODES"),
        ("system,time\nA,03/04/2024\n", "--DAYFIRST-OR-NO-DAYFIRST"),
        ("system;time\nA;1.250\n", "--decimal MARK"),
    ],
)
def test_what_cannot_be_told_is_left_to_fill_in_and_the_rest_is_still_asked(run, log, blank):
    Path("odd.csv").write_text(log)
    _, out, _ = run("check odd.csv")
    assert blank in next_command(out) and "--end" in next_command(out)
    assert run(next_command(out))[0] != 0


def test_a_clean_log_has_no_questions(run):
    status, out, err = run("check repair_once.csv")
    assert (status, err) == (0, "") and "Open questions" not in out
    assert next_command(out) == "bayesrel fit repair_once.csv"
    answer = json.loads(run("check repair_once.csv --json")[1])
    assert answer["codes"][0] == {"code": "failure", "rows": 72, "meaning": "failure"}
    assert answer["roles"][1] == {"column": "time", "role": "time"} and not answer["questions"]


def test_a_fault_in_a_cell_is_listed_with_the_questions(run):
    Path("odd.csv").write_text("system,time\nA,2024-01-05\nA,2024-02-05\nA,2024-02-30\n")
    status, out, _ = run("check odd.csv")
    assert status == 1 and "'2024-02-30' is not a date" in out and "--commissioned" in out
    assert next_command(out).startswith("bayesrel check")


def test_options_are_kept_for_the_next_export(run):
    _, out, _ = run('check "raw export.csv" --systems assets.csv --save-options pumps.toml')
    assert data(run, 'check "raw export.csv" --options pumps.toml') == data(run, next_command(out))
    Path("july.csv").write_text(
        EXPORT.replace("05/05/2024", "07/31/2024").replace("Project", "Corrective")
    )
    assert data(run, "check july.csv --options pumps.toml --end 2024-07-31")["failures"] == 4
    with br.errors.collecting():
        options = tomllib.loads(Path("pumps.toml").read_text())
        assert br.read_events("raw export.csv", **options).n_failures == 3

    Path("bad.toml").write_text('tiem = "Date"')
    assert "Did you mean time?" in run("check log.csv --options bad.toml")[2]
    assert "same file" in run("check log.csv --save-options log.csv")[2]


def test_standard_input_and_several_files(run, monkeypatch):
    piped = io.BytesIO(gzip.compress(b"system,time\n9,2023-04-01\n"))
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(piped))
    line = "check log.csv - --no-event --commissioned 2023-01-01 --end last --keep-columns event"
    assert data(run, line)["systems"] == 3


def test_a_date_that_python_would_take_for_a_number(run):
    Path("odd.csv").write_text("time\n24_01_11\n")
    line = "check odd.csv --commissioned 24_01_01 --end 24_01_31 --date-format %y_%m_%d"
    assert data(run, line)["exposure"] == 30


def test_the_printed_command_gives_back_the_options():
    options = {
        "system": "it's $x, y",
        "codes": {"failure": ["a, b", 'say "c"', "d=e"], "pm": [""], "ignore": "others"},
        "register": {"system": ["Site", "Unit no"], "end": "END"},
        "retired": ["P1"],
        "wide": ["t 1", "t 2"],
        "commissioned": -5.5,
        "delimiter": "tab",
        "quantity": False,
    }
    words = shlex.split(command("check", ["a b.csv"], options))[1:]
    parsed = arguments.parser().parse_args(arguments.spelt_out(words))
    assert (parsed.logs, reading.options(parsed)) == (["a b.csv"], options)


@pytest.mark.parametrize(
    "text",
    [
        "unit,last ok,time\nA,10,20\nB,50,\nC,0,10",
        "system,last ok,time,event\nA,10,20,failure\nB,50,,end\nC,0,10,failure",
        (
            "Installed,Last inspected,Found failed\n2020-01-01,2020-01-11,2020-01-21\n"
            "2020-01-01,2020-02-20,\n2020-01-05,2020-01-07,2020-01-15"
        ),
    ],
)
def test_blank_times_beside_last_visits_propose_inspections(run, text):
    Path("visits.csv").write_text(text)
    line = next_command(run("check visits.csv")[1])
    assert "--inspected" in line and "--outside" not in line
    found = data(run, line)
    assert (found["failures"], found["exposure"]) == (2, 80)


def test_systems_that_fail_again_are_not_taken_for_inspections(run):
    Path("log.csv").write_text("system,last ok,time\nA,10,20\nA,25,30\nB,0,10")
    assert "--end last" in next_command(run("check log.csv")[1])

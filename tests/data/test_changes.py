"""Reading values that change within a system, and failures found at visits."""

import io
import pickle
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest

import bayesrel as br
from bayesrel.data.changes import stints_of
from bayesrel.data.inspections import intervals
from bayesrel.errors import DataWarning

FLAGS = {"failure": [1], "end": [0]}
LOG = "system,time,event\nA,3,failure\nA,8,failure\nA,10,end\nB,6,end\n"
DATED = "Unit,Date,Down\nP1,2023-01-11,5\nP1,2023-03-01,0\nP2,2023-02-10,1\n"
YEAR = {"system": "Unit", "event": False, "end": "2023-06-30"}


def read(log, **options):
    files = {k: io.StringIO(v) for k, v in options.items() if isinstance(v, str) and "\n" in v}
    return br.read_events(io.StringIO(log), **options | files)


def steps(events):
    return events.changes.to_numpy().tolist()


def test_start_stop_rows_keep_what_changes_and_nothing_else():
    log = "id,start,stop,status,load,cost\nA,8,9,1,2,70\nA,5,8,0,1,\nA,9,12,0,2,\nB,0,4,1,3,50\n"
    events = read(log, codes=FLAGS)
    assert steps(events) == [["A", 0, 1], ["A", 8, 2], ["B", 0, 3]]
    assert steps(events.until(7)) == [["A", 0, 1], ["B", 0, 3]]
    assert events.until(7).per_system("load").tolist() == [1, 3]
    assert steps(events.select("B")) == [["B", 0, 3]]
    with pytest.raises(br.DataError, match="several values"):
        events.per_system("load")


def test_a_table_of_changes_survives_frames_files_and_pickles():
    events = read(LOG, changes="system,time,duty\n,0,low\nA,3,high\nall,5,mid\nA,5,low\n")
    expected = [
        ["A", 0, "low"],
        ["A", 3, "high"],
        ["A", 5, "low"],
        ["B", 0, "low"],
        ["B", 5, "mid"],
    ]
    assert steps(events) == expected
    assert events.column("duty").tolist() == ["low", "low", "low", "mid"]
    for copy in (
        br.Events.from_frame(events.to_frame(), changes=events.changes),
        br.Events._from_dataset(events._to_dataset()),
        pickle.loads(pickle.dumps(events)),
    ):
        assert copy == events and steps(copy) == expected
    assert br.Events.from_frame(events.to_frame()) != events


def test_a_frame_can_be_the_first_thing_that_a_program_reads():
    frame = "pd.DataFrame({'system': ['A'], 'time': [1], 'event': ['end']})"
    code = f"import pandas as pd, bayesrel as br; print(br.Events.from_frame({frame}).systems)"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "('A',)"


def test_a_date_for_the_whole_fleet_is_each_system_s_own_running_age():
    register = "system,commissioned\nP1,2023-01-01\nP2,2023-01-21\nP3,2023-05-01\n"
    options = {"systems": register, "downtime": "Down", "downtime_unit": "days", **YEAR}
    events = read(DATED, changes={"modified": "2023-02-01"}, **options)
    assert steps(events) == [["P1", 0, 0], ["P1", 26, 1], ["P2", 0, 0], ["P2", 11, 1], ["P3", 0, 1]]
    during = read(DATED, changes="Unit;Fitted on;kit\nP1;13.01.2023;yes\n", **options)
    assert steps(during) == [["P1", 0, "no"], ["P1", 10, "yes"], ["P2", 0, "no"], ["P3", 0, "no"]]
    assert during.column("kit")[0] == "no"


def test_a_dated_change_is_read_off_the_meter():
    log = "system,meter,date,event\nA,100,2023-01-01,failure\nA,300,2023-01-21,end\n"
    assert steps(read(log, changes={"kit": "2023-01-06"})) == [["A", 0, 0], ["A", 150, 1]]


def test_the_register_gives_the_first_values_but_not_the_present_ones():
    events = read(LOG, changes="system,time,load\nA,4,9\n", systems="system,load\nA,5\nB,7\n")
    assert steps(events) == [["A", 0, 5], ["A", 4, 9], ["B", 0, 7]]
    with pytest.raises(br.DataError, match="as it is now"):
        read(LOG, changes="system,time,load\nA,4,9\n", systems="system,load\nA,9\nB,7\n")
    with pytest.raises(br.DataError, match="A has no value of 'load' before age 4"):
        stints_of(read(LOG, changes="system,time,load\nA,4,9\n"), ["load"])


@pytest.mark.parametrize(
    ("table", "says"),
    [
        ("system,time,load\nC,4,9\n", r"System C \(table of changes line 2\) is not in the log"),
        ("system,time,load\nA,4,9\nA,4,8\n", "line 3: 'load' is 8, but an earlier row"),
        ("system,time,load\nA,,9\n", "line 2: 'time' is blank"),
        ("system,load,speed\nA,9,2\n", "needs a column"),
        ("system,time,load\nA,2023-01-05,9\n", "is a date, but the times are numbers"),
    ],
)
def test_a_bad_table_of_changes(table, says):
    with pytest.raises(br.DataError, match=says):
        read(LOG, changes=table)


@pytest.mark.parametrize(
    ("table", "says"),
    [("time,load\n0,1\n11,2\n", "assuming"), ("tag,time,load\nA,0,1\n", "their ids")],
)
def test_a_doubtful_table_of_changes(table, says):
    with pytest.warns(DataWarning, match=says):
        read(LOG, changes=table)


def test_inspections_in_either_layout():
    lives = read("id,ok,time\na,10,20\nb,,10\nc,30,\nd,15,15\n", inspected="ok")
    assert np.array(intervals(lives)).tolist() == [[10, 0, 30, 15], [20, 10, np.inf, 15]]
    assert lives.retired.tolist() == [True, True, False, True]
    assert br.Events._from_dataset(lives._to_dataset()) == lives
    assert br.Events.from_frame(lives.to_frame(), inspected=True) == lives
    visits = "id,time,status\na,5,ok\na,20,leak\na,10,ok\nb,10,leak\nc,10,ok\nc,30,ok\n"
    codes = {"failure": ["leak"], "end": ["ok"]}
    assert read(visits, inspected=True, codes=codes) == lives.select(["a", "b", "c"])
    with pytest.raises(br.DataError, match="line 8: the unit had been found failed"):
        read(visits + "b,20,ok\n", inspected=True, codes=codes)
    with pytest.raises(br.DataError, match="line 2: it was last seen working after"):
        read("id,ok,time\na,30,20\n", inspected="ok")


def test_dated_inspections_of_several_like_units():
    frame = pd.DataFrame(
        {"laid": "2020-01-01", "ok": ["2020-01-11", "2020-01-31"], "date": ["2020-01-21", None]}
    )
    options = {"inspected": "ok", "commissioned": "laid", "quantity": "n"}
    events = br.read_events(frame.assign(n=[2, 1]), changes={"hot": "2020-01-16"}, **options)
    assert np.array(intervals(events)).tolist() == [[10, 10, 30], [20, 20, np.inf]]
    assert events.changes["time"].tolist() == [0, 15] * 3

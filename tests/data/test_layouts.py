import io

import numpy as np
import pandas as pd
import pytest

from bayesrel.data import Events
from bayesrel.errors import DataError, DataWarning
from bayesrel.logs import read_events
from tests.data.helpers import LOGS, read, refusal, rows

FLAGS = {"failure": [1], "end": [0]}
REGISTER = "system,commissioned,end\nA,2024-01-01,2024-01-31\nB,2024-01-11,2024-01-31\n"
HOURLY = {"commissioned": "2024-05-01", "time_unit": "hours"}


def test_german_orders():
    events = read_events(
        LOGS / "orders_de.csv",
        system="Equipment",
        time="Störungsbeginn",
        event="Meldungsart",
        codes={"failure": ["M2"], "pm": ["M1"], "ignore": ["M3"]},
        systems=LOGS / "register_de.csv",
    )
    expected = pd.read_csv(LOGS / "orders_de.expected.csv", dtype={"system": str})
    assert rows(events) == list(expected.itertuples(False, None))
    assert events.column("Kosten").dropna().tolist() == [310, 1250.4, 95.5, 2010, 120]
    assert (events.resolution, events.time_unit) == (1, "days")


def test_gaps():
    events = read_events(LOGS / "gaps.txt", gaps=True, end="last")
    assert events == Events([23, 284, 371, 378, 498], end="last")
    with pytest.warns(DataWarning, match="look like gaps"):
        assert read_events(LOGS / "gaps.txt", end="last").end[0] == 261
    assert read_events(LOGS / "gaps.txt", end="last", gaps=False).end[0] == 261
    with pytest.warns(DataWarning, match="'TBF'"):
        read("system,TBF\nA,1\nA,2\n", time="TBF", end=5)


def test_gaps_add_up_exactly_and_count_ignored_rows():
    log = "time,event\n0.1,failure\n0.2,look\n0.4,failure\n0.1,end\n"
    assert read(log, gaps=True, codes={"ignore": "look"}) == Events([0.1, 0.7], end=0.8)
    assert "line 3: the gap -2 is negative" in refusal("time\n5\n-2\n", gaps=True, end=9)


def test_gaps_follow_their_dates():
    log = "time,day\n5,2024-03-01\n2,2024-01-01\n"
    assert read(log, gaps=True, date="day", end=9, system=False) == Events([2, 7], end=9)


def test_start_stop():
    events = read_events(LOGS / "start_stop.csv", codes=FLAGS)
    assert rows(events) == [
        ("1", 219, "failure"),
        ("1", 373, "failure"),
        ("1", 414, "end"),
        ("2", 439, "end"),
    ]
    with pytest.raises(DataError, match=r"flags '0', '1'.*codes="):
        read_events(LOGS / "start_stop.csv")


def test_start_stop_with_late_entry_and_split_intervals():
    events = read("id,start,stop,status\nA,8,9,1\nA,5,8,0\nA,9,9,1\n", codes=FLAGS)
    assert [row[1:] for row in rows(events)] == [(5, "start"), *[(9, "failure")] * 2, (9, "end")]


@pytest.mark.parametrize(
    ("second", "says"), [("4,9", "overlaps"), ("6,9", "unwatched"), ("9,6", "stops before")]
)
def test_intervals_must_join(second, says):
    message = refusal(f"id,start,stop,status\nA,0,5,1\nA,{second},0\n", codes=FLAGS)
    assert says in message and "System A, line 3" in message


def test_meter_that_wraps():
    for options in {}, {"time": "meter", "date": "date"}:
        with pytest.raises(DataError, match="System T7, line 4: the meter falls to 12 from 9998"):
            read_events(LOGS / "meter_wraps.csv", **options)


def test_meter_gives_dates_at_average_usage():
    log = "system,date,meter,event\nA,2024-01-01,100,failure\nA,2024-01-11,200,end\n"
    assert read(log).dates(250)["A"] == pd.Timestamp("2024-01-16")
    assert read(log.replace("2024-01-01", "")).dates(250) is None
    assert "more hours than" in refusal(log.replace("200", "2000"), time_unit="hours")


def test_ambiguous_dates():
    with pytest.raises(DataError, match=r"Day and month are ambiguous.*dayfirst=True"):
        read_events(LOGS / "ambiguous_dates.csv", commissioned="2024-01-01")
    for dayfirst, age in (True, 93), (False, 63):
        log = LOGS / "ambiguous_dates.csv"
        assert read_events(log, commissioned="2024-01-01", dayfirst=dayfirst).time[0] == age


def test_two_ends():
    with pytest.raises(DataError, match=r"System A has 2 end rows \(line 2, line 4\)"):
        read_events(LOGS / "two_ends.csv")


def test_overlapping_outages():
    with pytest.warns(DataWarning, match="2 overlapping outages were merged into 1"):
        events = read_events(LOGS / "overlapping.csv", back_in_service="back_in_service", **HOURLY)
    assert rows(events) == [("P1", 32, "failure"), ("P1", 66, "end")]
    assert events.column("downtime")[0] == 6


@pytest.mark.parametrize(
    "log",
    [
        "system,time,event\nA,4,failure\nA,10,pm\nA,30,end\nB,20,end",
        "system,start,stop,event\nB,0,20,end\nA,10,30,end\nA,0,4,failure\nA,4,10,pm",
        "system,meter,date,event\nA,4,2024-02-01,failure\nA,10,2024-03-01,pm\n"
        "A,30,2024-06-01,end\nB,20,2024-06-01,end",
        "system,time,event\nA,2024-01-01,commissioned\nA,2024-01-05,failure\nA,2024-01-11,pm\n"
        "A,2024-01-31,end\nB,2024-01-11,commissioned\nB,2024-01-31,end",
    ],
)
def test_every_layout_gives_the_same_events(log):
    dated = read("system,time,event\nA,2024-01-11,pm\nA,2024-01-05,failure", systems=REGISTER)
    gaps = "system,time,event\nA,4,failure\nB,20,end\nA,6,pm\nA,20,end"
    assert read(log, time_unit="days") == dated == read(gaps, gaps=True, time_unit="days")


def test_counts():
    spans = read("system,start,stop,n\nA,0,10,2\nA,10,25,0\nB,5,12,3\n", count="n")
    closes = "system,time,event,count\nA,10,count,2\nA,25,count,0\nB,5,start,\nB,12,count,3\n"
    assert spans == read(closes, end="last") == Events.from_frame(spans.to_frame())
    assert (spans.failures.tolist(), spans.exposure) == ([2, 3], 32)
    monthly = read("date,n\n2024-02-01,4\n", count="n", commissioned="2024-01-01", end="last")
    assert (monthly.n_failures, monthly.exposure) == (4, 31)


@pytest.mark.parametrize(
    ("body", "says"),
    [
        ("A,5,count,1.5", "whole number"),
        ("A,5,count,-1", "whole number"),
        ("A,5,count,", "blank"),
        ("A,0,count,1", "covers no time"),
        ("A,5,failure,\nA,5,count,1", "covers no time"),
        ("A,5,count,1\nA,6,failure,3", "count row of their own"),
    ],
)
def test_bad_counts(body, says):
    assert says in refusal(f"system,time,event,count\n{body}\n", end=9)


def test_a_count_column_is_never_passed_over_in_silence():
    assert "count=" in refusal("system,time,count\nA,5,3\n", end=9)
    with pytest.warns(DataWarning, match="one failure"):
        read("system,time,event,count\nA,5,failure,3\n", end=9)


@pytest.mark.parametrize(
    ("log", "options", "says"),
    [
        ("system,time,event\nA,5,failure", {}, "no end of observation"),
        ("system,time,event\nA,5,PM01", {"end": 9}, "'PM01' is unknown"),
        ("system,time,event\nA,5,", {"end": 9}, "event is blank"),
        ("system,time,event\n,5,failure\nA,9,end", {}, "system is blank at line 2"),
        ("system,time,event\nA,2024-01-05,end", {}, "commissioned="),
        ("system,time,censored\nA,5,1", {"end": 9}, "'censored' may be it"),
        ("pump,time,event\nA,5,failure\nB,6,failure", {"end": 9}, "system="),
        ("system,time,event\nA,5,failure", {"end": "2024-01-01"}, "times are numbers"),
        ("pump,time,event\nA,5,failure\nB,6,end", {}, "system="),
        ("time\n2024-01-05", {"commissioned": "2024-01-01", "end": 45657}, "age or a date"),
        ("time\n5", {"end": 1e308}, "too large"),
        ("system,time,event\nA,12,end", {"end": 9}, "later than end="),
        ("system,time,event\nA,5,failure", {"end": 4}, "after the end at 4 (end=4)"),
        ("system,time,event\nA,5,failure", {"end": "soon"}, "'soon' is not a number"),
        ("system,time,event\nA,5,failure", {"end": [9]}, "register"),
        ("system,time,event\nA,5,failure", {"end": 9, "start": 6}, "before the start"),
        ("system,time,time,event\nA,5,6,end", {}, "more than one column 'time'"),
        ("system,time,event\nA,5,end", {"time": "hours"}, "no column 'hours'"),
        ("system,time,event\nA,5,x", {"codes": {"fail": ["x"]}}, "codes must map"),
        ("system,time,event\nA,5,x", {"codes": {"pm": "x", "end": "X"}}, "two meanings"),
        ("system,time,event\nA,5,end", {"ties": "drop"}, "'keep' or 'merge'"),
        ("system,time\nA,2023-12-31", {"systems": REGISTER}, "before the system was commissioned"),
        ("system,time\nA,2024-02-01", {"systems": REGISTER}, "(register line 2)"),
        ("system,time\na,2024-01-05", {"systems": REGISTER}, "It has 'A'"),
        ("system,time\nA,2024-01-05", {"systems": REGISTER + "A,,\n"}, "listed twice"),
        ("system,time\nA,2024-01-05", {"systems": REGISTER + "C,,2024-01-31"}, "C has no date"),
        ("system,time\nA,5", {"systems": "system\nA\nB", "end": "last"}, "B has no events"),
        ("system,time\nA,5", {"systems": REGISTER}, "times are numbers"),
        ("system,time\nA,2024-01-05", {"systems": REGISTER, "time_unit": "km"}, "must be one of"),
        ("time\n2024-01-05", {"commissioned": "2024-01-01", "end": "31.12.9999"}, "not a date"),
    ],
)
def test_nothing_is_guessed(log, options, says):
    assert says in refusal(log, **options)


def test_rows_without_codes_are_failures_with_a_warning_if_there_could_be_codes():
    with pytest.warns(DataWarning, match="Every row was read as a failure"):
        read("system,time,type\nA,5,PM01", end=9)
    assert read("system,time,type\nA,5,PM01", end=9, event=False).n_failures == 1


def test_options_fill_in_what_log_and_register_leave_open():
    log = "system,time,event\nA,5,end\nB,3,failure\nC,1,look"
    assert read(log, end="9", codes={"ignore": "look"}).end.tolist() == [5, 9, 9]
    register = "system,end\nA,5\nB,7\nC,"
    assert read(log, end=9, codes={"ignore": "look"}, systems=register).end.tolist() == [5, 7, 9]
    with pytest.warns(DataWarning, match="left out.*'C'"):
        assert read(log, end="last", codes={"ignore": "look"}).end.tolist() == [5, 3]
    assert read("system,time,event\n", systems=REGISTER).end.tolist() == [30, 20]
    assert read("time\n2024-01-05", commissioned="2024-01-01", end=50).end.tolist() == [50]


def test_watching_can_start_after_commissioning():
    events = read("system,time\nA,2024-01-09", systems=REGISTER, start="2024-01-06")
    assert events.start.tolist() == [5, 0]
    with pytest.warns(DataWarning, match="1 row"):
        events = read("time\n9500\n9900", start="first", end="last")
    assert (events.start[0], events.n_failures) == (9500, 1)


def test_the_event_that_starts_the_clock_is_not_counted():
    log = "system,time,event\nA,2024-01-20,failure\nA,2024-01-05,failure\nB,2024-02-01,failure\n"
    with pytest.warns(DataWarning, match="2 rows"):
        events = read(log, commissioned="first", end="last")
    assert rows(events) == [("A", 15, "failure"), ("A", 15, "end"), ("B", 0, "end")]
    opened = "time,event\n2024-01-01,start\n2024-01-01,failure\n2024-01-03,end"
    assert read(opened, commissioned="first") == Events([0], 2, resolution=1, time_unit="d")


def test_register_columns_and_meter_offsets():
    register = pd.DataFrame(
        {"commissioned": [100.1, 0], "end": [100.4, 8], "site": ["x", "y"], "cost": [900, 800]},
        pd.Index(["A", "B"], name="Asset"),
    )
    events = read("asset,time,event,cost\nA,100.3,failure,5", systems=register)
    assert events.time.tolist() == [0.2, 0.3, 8]
    assert events.per_system("site").tolist() == ["x", "y"]
    assert events.column("cost").sum() == 5
    assert events.per_system("cost (register)").tolist() == [900, 800]


def test_a_further_column_never_takes_the_name_of_a_main_one():
    events = read("system,hours,event,time\nA,5,end,noon", time="hours")
    assert events.to_frame().iloc[0].tolist() == ["A", 5, "end", "noon"]


def test_ties():
    log = "system,time,event,cost,load\nA,5,failure,2,7\nA,5,failure,2,7\nA,5,pm,1,7\nA,9,end,,7\n"
    assert read(log).n_failures == 2
    merged = read(log, ties="merge")
    assert (merged.n_failures, merged.n_pm, merged.per_system("load")["A"]) == (1, 1, 7)
    assert merged.column("cost").dropna().tolist() == [4, 1]
    with pytest.warns(DataWarning, match="differ in 'load'"):
        read(log.replace("2,7", "2,8", 1), ties="merge")
    assert read(log, ties="merge", sum_columns=["LOAD"]).column("load")[0] == 14
    assert "sum_columns" in refusal(log, ties="merge", sum_columns="price")


def test_downtime_is_taken_out_only_when_named():
    log = "system,time,event,downtime\nA,0.1,failure,0.2\nA,0.3,failure,1\nA,5,pm,9\nA,8,end,\n"
    assert read(log).time.tolist() == [0.1, 0.3, 5, 8]
    events = read(log, downtime="downtime")
    assert events.time.tolist() == [0.1, 0.1, 3.8, 3.8]
    assert events.column("downtime").dropna().tolist() == [0.2, 1, 9]


def test_an_outage_holds_whatever_begins_during_it():
    log = (
        "time,event,out,cost\n10,failure,20,1\n12,failure,1,2\n25,pm,10,4\n40,failure,0,8\n50,end,,"
    )
    with pytest.warns(DataWarning, match="3 overlapping"):
        events = read(log, downtime="out")
    assert events.to_frame().fillna(0).iloc[:, 1:].to_numpy().tolist() == [
        [10, "failure", 3, 25],
        [10, "pm", 4, 0],
        [15, "failure", 8, 0],
        [25, "end", 0, 0],
    ]


def test_downtime_units():
    log = "time,event,Down (h)\n2024-05-02,failure,{}\n2024-05-04,end,\n"
    options = {"commissioned": "2024-05-01", "downtime": "Down (h)"}
    assert read(log.format(12), downtime_unit="hours", **options).end[0] == 2.5
    assert read(log.format("12:00"), **options).end[0] == 2.5
    assert read(log.format(12), time_unit="hours", **options).end[0] == 60
    for unit in None, "days":
        assert "downtime_unit=" in refusal(log.format(12), time_unit=unit, **options)
    assert "ends before it begins" in refusal(log.format(-1), time_unit="hours", **options)
    with pytest.warns(DataWarning, match="blank for 1 failure"):
        assert read(log.format(""), **options).end[0] == 3


def test_a_system_still_down_at_the_end_runs_again_after_its_outage():
    log = "time,back_in_service,event\n2024-05-02,2024-05-06,failure\n2024-05-04,,end"
    events = read(log, **HOURLY)
    assert events.end[0] == 24 and events.dates(25)["1"] == pd.Timestamp("2024-05-06 01:00")


def test_frames():
    frame = pd.DataFrame({"system": [1.0, 1.0], "time": ["2", 3], "event": [True, False]}, [7, 9])
    codes = {"failure": True, "end": False}
    assert Events.from_frame(frame, codes=codes) == Events([2], end=3)
    frame["time"] = pd.to_timedelta([2, 3], unit="h")
    assert Events.from_frame(frame, codes=codes, time_unit="minutes").end[0] == 180
    with pytest.raises(DataError, match="time_unit"):
        Events.from_frame(frame, codes=codes)
    with pytest.raises(DataError, match="System 1, row 9"):
        Events.from_frame(frame.assign(time=[2, None]), codes=codes)
    with pytest.raises(DataError, match="DataFrame"):
        Events.from_frame(io.StringIO("time\n1"))


def test_far_more_ties_than_chance_warn_unless_the_user_has_chosen():
    orders = pd.DataFrame({"time": [day for day in range(30, 900, 29) for _ in range(2)]})
    options = {"end": 900, "resolution": 1}
    with pytest.warns(DataWarning, match='30 of the 60 failures repeat.*ties="merge"'):
        assert read_events(orders, **options).n_failures == 60
    assert read_events(orders, ties="keep", **options).n_failures == 60
    assert read_events(orders, ties="merge", **options).n_failures == 30
    busy = pd.DataFrame({"time": np.sort(np.random.default_rng(0).integers(1, 900, 600))})
    assert read_events(busy, **options)._ties > 100


def test_what_every_system_lacks_is_said_once():
    message = refusal("system,time\n" + "".join(f"S{n},2024-01-20\n" for n in range(1, 13)))
    assert "2 problems" in message and message.count("S9, S10 and 2 more have no") == 2


def recent_orders():
    days = np.sort(np.random.default_rng(0).choice(1090, 60, replace=False))
    dates = pd.Timestamp("2022-01-01") + pd.to_timedelta(days, "D")
    return pd.DataFrame({"asset": list("ABCDE") * 12, "date": dates, "meter": 50_000 + 9 * days})


def test_an_export_that_covers_part_of_the_watch_warns():
    orders, life = recent_orders(), {"commissioned": "2015-01-01", "end": "2024-12-31"}
    dated = orders[["asset", "date"]]
    with pytest.warns(DataWarning, match="no event until January 2022.*start="):
        read_events(dated, **life)
    with pytest.warns(DataWarning, match="no event until January 2022.*start="):
        read_events(orders, time="meter", date="date", event=False, end="last")
    assert read_events(dated, start="2022-01-01", **life).exposure == 5 * 1095
    assert read_events(dated, start=0, **life).exposure == 5 * 3652
    with pytest.warns(DataWarning, match="until December 2024 and none after.*July 2027"):
        read_events(dated, commissioned="2022-01-01", end=2025)


@pytest.mark.parametrize("seed", range(10))
def test_true_wear_out_is_not_taken_for_a_late_export(seed):
    hours = 24 * 3650 * np.random.default_rng(seed).random(60) ** (1 / 3)
    orders = recent_orders()[["asset"]]
    orders["date"] = pd.Timestamp("2015-01-01") + pd.to_timedelta(hours.round(), "h")
    assert read_events(orders, commissioned="2015-01-01", end="2024-12-31").n_failures == 60

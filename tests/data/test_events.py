import datetime as dt
import pickle
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
import xarray as xr

from bayesrel import datasets
from bayesrel.data import Events
from bayesrel.data.events import COUNT, END, FAILURE, PM, START
from bayesrel.errors import DataError, DataWarning
from tests.data.helpers import read, refusal, rows

FLEET = """system,time,event,batch
S10,50,end,b
S2,30,end,
S2,30,pm,
S2,30,failure,a
S2,0,start,
S10,20,start,
S10,25,failure,b
"""
DATED = "system,time,event,down\nA,2024-01-11,failure,2\nA,2024-01-31,end,\nB,2024-01-21,end,\n"


def dated():
    return read(DATED, commissioned="2024-01-01", downtime="down", time_unit="days")


def through_netcdf(events, folder):
    events._to_dataset().to_netcdf(folder / "e.nc", engine="h5netcdf")
    return Events._from_dataset(xr.load_dataset(folder / "e.nc", engine="h5netcdf"))


def test_one_system():
    events = Events([12.0, 40.0], end=120.0)
    assert rows(events) == [("1", 12, "failure"), ("1", 40, "failure"), ("1", 120, "end")]
    assert not events.failure_truncated[0]
    assert Events(np.array([12, 40]), end="last").failure_truncated[0]
    assert Events([], end=100).exposure == 100


@pytest.mark.parametrize(
    ("failures", "end", "says"),
    [
        ([1, np.nan], 5, "value 2: 'nan' is not a number"),
        ([1, None], "last", "not a number"),
        (["x"], 5, "not a number"),
        ([-1], 5, "negative"),
        ([1, 7], 5, "after the end"),
        ([1], np.inf, "infinite"),
        ([1], None, "end must be"),
        ([1], "lats", "end must be"),
        ([], "last", "no failures"),
        (3.0, 5, "list"),
        (np.ones((2, 2)), 5, "list"),
        ([True], 5, "not a number"),
    ],
)
def test_bad_ages_are_refused(failures, end, says):
    with pytest.raises(DataError, match=says):
        Events(failures, end=end)


def test_unsorted_ages_look_like_gaps():
    with pytest.warns(DataWarning, match="gaps"):
        assert Events([40, 12], end=50) == Events([12, 40], end=50)


def test_order_and_summaries():
    events = read(FLEET)
    assert events.systems == ("S2", "S10")
    assert events.kind.tolist() == [FAILURE, PM, END, START, FAILURE, END]
    assert events.system_index.tolist() == [0, 0, 0, 1, 1, 1]
    assert (events.start.tolist(), events.end.tolist()) == ([0, 20], [30, 50])
    assert events.failure_truncated.tolist() == [True, False]
    assert (events.n_systems, events.n_failures, events.n_pm, events.exposure) == (2, 2, 1, 60)
    assert Events.from_frame(events.to_frame()) == events


def test_immutable_also_after_pickling():
    original = read(FLEET)
    assert original.end[0] == 30
    for events in original, pickle.loads(pickle.dumps(original)):
        assert events == original and hash(events) == hash(original)
        with pytest.raises(AttributeError):
            events.time_unit = "days"
        for array in events.time, events.kind, events.end, events.failures:
            with pytest.raises(ValueError, match="read-only"):
                array[0] = 1
        column = events.column("batch")
        column[0] = "z"
        assert events.column("batch")[0] == "a"


def test_later_changes_to_the_frame_do_not_reach_the_events():
    frame = pd.DataFrame({"system": ["A"], "time": [5.0], "event": ["end"], "x": [1.0]})
    events = Events.from_frame(frame)
    frame.loc[0, ["time", "x"]] = 9.0
    assert (events.end[0], events.column("x")[0]) == (5, 1)


def test_equality():
    assert read(FLEET) != read(FLEET.replace(",a", ",c"))
    assert Events([1], end=2) != Events([1], end=3)
    assert Events([1], end=2) != Events([1], end=2, time_unit="days")
    assert Events([1], end=2, resolution=0.5) == Events([1], end=2)
    assert Events([1, 1], end=2, resolution=0.5) != Events([1, 1], end=2)


def test_resolution():
    assert Events([100.1, 100.2], end=101).resolution == 0.1
    assert Events([0.25, 3], end=5).resolution == 0.25
    assert Events([], end=0).resolution == 1
    assert Events([1], end=2, resolution=7).resolution == 7
    for bad in 0, -1, np.nan, "1":
        with pytest.raises(DataError, match="resolution"):
            Events([1], end=2, resolution=bad)


def test_rounding_error_makes_neither_a_gap_nor_a_late_event():
    events = Events([0.3, 0.1 + 0.2], end=0.3)
    assert events.time.tolist() == [0.3] * 3 and events.resolution == 0.3


def test_per_system():
    assert read(FLEET).per_system("batch").to_dict() == {"S2": "a", "S10": "b"}
    with pytest.raises(DataError, match="S10 has several"):
        read(FLEET.replace("end,b", "end,c")).per_system("batch")
    with pytest.raises(DataError, match="S2 has no value"):
        read(FLEET.replace(",a", ",")).per_system("batch")
    with pytest.raises(DataError, match="'batch'"):
        read(FLEET).per_system("lot")
    frame = read(FLEET).to_frame().astype({"batch": pd.CategoricalDtype(["b", "a"])})
    assert list(Events.from_frame(frame).per_system("batch").cat.categories) == ["b", "a"]


def test_select():
    events = read(FLEET, time_unit="h")
    part = events.select("S10")
    assert rows(part) == rows(events)[3:]
    assert (part.resolution, part.time_unit) == (5, "hours")
    assert events.select(["S10", "S2"]) == events
    with pytest.raises(DataError, match="'S3'"):
        events.select(["S3"])


def test_until():
    events = read(FLEET)
    assert rows(events.until(25)) == [("S2", 25, "end"), *rows(events)[3:5], ("S10", 25, "end")]
    assert events.until(25).per_system("batch").tolist() == ["a", "b"]
    assert events.until(10).systems == ("S2",)
    assert events.until(np.inf) == events
    assert events.until({"S10": 40, "S2": 5}) == events.until([5, 40])
    for bad in -1, np.nan, [1, 2, 3], "x", {"S2": 1}:
        with pytest.raises(DataError):
            events.until(bad)


def test_until_does_not_split_a_count():
    events = read("system,time,event,count\nA,10,count,2\nA,20,count,3\nA,25,end,\n")
    assert events.kind.tolist() == [COUNT, COUNT, END] and events.n_failures == 5
    assert rows(events.until(15)) == [("A", 10, "count"), ("A", 10, "end")]
    assert events.until(22).failures.tolist() == [5]


def test_dates_allow_for_downtime():
    events = dated()
    assert events.end.tolist() == [28, 20]
    assert events.dates([30, 30]).tolist() == [
        pd.Timestamp("2024-02-02"),
        pd.Timestamp("2024-01-31"),
    ]
    assert events.until(5).dates(6).tolist() == [pd.Timestamp("2024-01-07")] * 2
    assert events.until(15).select("A").dates(15)["A"] == pd.Timestamp("2024-01-18")
    assert events.dates([np.inf, 1e300]).isna().all()
    assert Events([1], end=2).dates(3) is None
    with pytest.raises(DataError, match="System A is past"):
        events.dates(25)


def test_every_kind_of_column_survives_netcdf(tmp_path):
    stamps = pd.to_datetime(["2024-03-01 10:00", None, "2024-07-01 00:00"])
    columns = {
        "cost/€": [1.5, np.nan, 3],
        "big": [2**62 + 1, 2, 3],
        "Int": pd.array([2**62 + 1, None, 3], "Int64"),
        "small": np.array([1, 2, 3], np.float32),
        "flag": [True, False, True],
        "maybe": [True, None, False],
        "nul\0name": ["a\0b", None, "NA"],
        "none": [None] * 3,
        "no text": pd.array([None] * 3, "str"),
        "mixed": [1, "a", [2]],
        "money": [Decimal("1.5"), None, Decimal(2)],
        "level": pd.Categorical(["hi", None, "lo"], ["lo", "mid", "hi"], ordered=True),
        "bin": pd.cut([1, 2, 3], 2),
        "kind": pd.Categorical([2, 1, 2]),
        "when": stamps,
        "day": [dt.date(2024, 1, 2), None, dt.date(2024, 1, 3)],
        "zoned": stamps.tz_localize("Europe/Berlin"),
        "offset": stamps.tz_localize(dt.timezone(dt.timedelta(hours=-3))),
        "took": pd.to_timedelta([1, None, 3], unit="h"),
        "month": pd.period_range("2024-01", periods=3, freq="M"),
        7: list("abc"),
    }
    base = {"system": ["a/ü", "a/ü", "NA"], "time": [1, 2, 3], "event": ["failure", "end", "end"]}
    events = Events.from_frame(pd.DataFrame(base | columns), 0.5, time_unit="km")
    back = through_netcdf(events, tmp_path)
    pd.testing.assert_frame_equal(back.to_frame(), events.to_frame())
    assert len(back.columns) == len(columns) and back.column("Int")[0] == 2**62 + 1
    assert (back, back.resolution, back.time_unit) == (events, 0.5, "km")


def test_dates_survive_netcdf(tmp_path):
    zoned = read(
        "time,event\n2024-07-01 10:00,end", commissioned="2024-01-01", timezone="Asia/Tokyo"
    )
    assert (
        through_netcdf(zoned, tmp_path).dates(zoned.end)["1"].isoformat()
        == "2024-07-01T10:00:00+09:00"
    )
    assert through_netcdf(dated(), tmp_path).until(5).dates(6)["A"] == pd.Timestamp("2024-01-07")


def test_display_keeps_text_as_text():
    events = read("system,time,event,<i>\n<b>$A$,1,failure,x\n<b>$A$,2,end,\n", time_unit="days")
    assert repr(events).startswith("Events: 1 system, 1 failure, exposure 2 days")
    assert "<b>" not in events._repr_html_() and "<i>" not in events._repr_html_()


def test_problems_come_together():
    message = refusal(
        "system,time,event\nA,x,failure\nA,5,end\nB,-1,pm\nB,9,broke\nB,9,end\nC,3,pm\n"
    )
    for part in "4 problems", "System A, line 2", "System B, line 4", "'broke'", "C has no end":
        assert part in message


def test_many_problems_are_counted():
    message = refusal("system,time,event\n" + "A,-1,failure\n" * 1000 + "A,5,end\n")
    assert "995 more" in message and len(message) < 600


def test_datasets():
    seats = datasets.load("valve_seats")
    assert (seats.n_systems, seats.n_failures, seats.time_unit) == (41, 48, "days")
    assert set(datasets.load("motorettes").per_system("temperature")) == {150, 170, 190, 220}
    ships = datasets.load("ship_generators")
    assert ships.exposure / ships.n_failures == pytest.approx(4632.89, abs=0.005)
    for name in datasets.names():
        events = datasets.load(name)
        assert events.n_failures and datasets.credit(name)
    with pytest.raises(DataError, match="valve_seats"):
        datasets.load("../valve")

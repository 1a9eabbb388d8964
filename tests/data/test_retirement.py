import pandas as pd
import pytest

from bayesrel.data import Events
from bayesrel.errors import DataWarning
from tests.data.helpers import read, refusal

LOG = "system,time,event,retired\nA,5,failure,\nA,9,end,{}\nB,12,end,{}\n"
DATED = "system,time\nA,2024-01-05\nB,2024-01-20\n"
WATCH = {"commissioned": "2024-01-01", "end": "2024-01-31"}


@pytest.mark.parametrize(("yes", "no"), [("yes", "no"), ("TRUE", ""), (1, 0), ("x", ""), (9, "no")])
def test_a_column_of_the_log_retires(yes, no):
    events = read(LOG.format(yes, no))
    assert events.retired.tolist() == [True, False] and events.end.tolist() == [9, 12]
    assert not events.retired.flags.writeable
    assert Events.from_frame(events.to_frame()) == events


def test_an_age_of_retirement_is_the_end():
    assert read(LOG.format(7, "")).end.tolist() == [7, 12]
    assert "after the end" in refusal(LOG.format(4, ""))


@pytest.mark.parametrize("header", ["retired", "Decommissioned on", "REMOVAL_DATE", "Stilllegung"])
def test_a_date_in_the_register_retires_unless_it_is_still_to_come(header):
    register = f"system,{header}\nA,2024-01-11\nB,2030-01-01\nC,\n"
    events = read(DATED, systems=register, **WATCH)
    assert events.retired.tolist() == [True, False, False]
    assert events.end.tolist() == [10, 30, 30]


def test_a_plain_end_retires_nothing():
    events = read(DATED, systems="system,end\nA,2024-01-11\nB,\n", **WATCH)
    assert not events.retired.any() and not events.columns


def test_the_option_takes_a_column_or_systems():
    log = LOG.format("yes", "no").replace("retired", "gone")
    assert read(log, retired="gone").retired.tolist() == [True, False]
    assert read(log, retired=["B"]).retired.tolist() == [False, True]
    assert not read(LOG.format(1, 1), retired=False).retired.any()
    assert "names 'C'" in refusal(log, retired=["C"])
    with pytest.warns(DataWarning, match="retires no system"):
        assert not read(LOG.format("Smith", "Jones")).retired.any()


def test_retirement_is_selected_cut_and_saved():
    events = read(LOG.format("yes", "no"))
    assert events.select("A").retired.tolist() == [True]
    assert events.until(9).retired.tolist() == [True, False]
    assert not events.until(8).retired.any()
    saved = events._to_dataset()
    assert Events._from_dataset(saved).retired.tolist() == [True, False]
    del saved.attrs["marks_retired"]
    older = Events._from_dataset(saved)
    assert not older.retired.any() and older.columns == ("retired",)
    assert not Events([1.0], end=2).retired.any()


@pytest.mark.parametrize(
    ("second", "costs"),
    [("8,-100,2,", [0, 30]), ("8,-40,1,", [60, 30]), ("8,-10,3,Credit note", [100, 20])],
)
def test_a_credit_note_is_no_failure_in_silence(second, costs):
    log = f"time,cost,order,note\n5,100,1,\n6,30,4,\n{second}\n"
    options = {"system": False, "event": False, "end": 9}
    with pytest.warns(DataWarning, match='line 4.*credits="merge"'):
        assert read(log, **options).n_failures == 3
    assert read(log, credits="keep", **options).n_failures == 3
    merged = read(log, credits="merge", **options)
    assert merged.n_failures == 2 and merged.column("cost").dropna().tolist() == costs


def test_a_merged_credit_adds_nothing_to_the_quantity():
    log = "time,cost,qty\n5,100,2\n6,-40,1\n"
    events = read(log, system=False, event=False, end=9, quantity="qty", credits="merge")
    assert events.n_failures == 2 and events.column("cost").dropna().tolist() == [30, 30]


def test_negative_costs_are_kept_and_summed():
    frame = pd.DataFrame({"system": "A", "time": [5, 5, 7], "event": "failure"})
    events = Events.from_frame(frame.assign(cost=[100, -100, -3]), end=9, ties="merge")
    assert events.column("cost").dropna().tolist() == [0, -3]

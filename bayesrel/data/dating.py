"""Between dates and ages within a dated log."""

from __future__ import annotations

import datetime
from typing import Any

import numpy as np
import pandas as pd

from bayesrel.common.text import number, plain
from bayesrel.data.events import Events
from bayesrel.data.units import SECONDS
from bayesrel.errors import DataError

_FAR = 1e7


def iso(date: Any) -> str | None:
    """A date as ISO text; None where it is none, or its day and month could be confused."""
    try:
        if isinstance(date, bool) or (isinstance(date, str) and "-" not in date):
            return None
        moment = pd.Timestamp(
            datetime.datetime.fromisoformat(date) if isinstance(date, str) else date
        )
    except ValueError:
        return None
    return None if pd.isna(moment) else moment.isoformat().removesuffix("T00:00:00")


def _by_calendar(events: Events) -> bool:
    """Whether the ages were counted from dates, and not read off a meter."""
    calendar, unit = events._calendar, SECONDS.get(str(events.time_unit), np.nan)
    return calendar is not None and np.allclose(calendar.pace, unit, 1e-9)


def _course(events: Events, system: int) -> tuple[np.ndarray, np.ndarray]:
    """Ages, and how long after the system's end each was reached. Outages stop the age."""
    calendar, end = events._calendar, events.end[system]
    assert calendar
    stops = calendar.idle[calendar.idle[:, 0] == system, 1:]
    if calendar.downtime:
        logged = np.c_[events.time, events.column("downtime").fillna(0).to_numpy(float)]
        stops = np.vstack([stops, logged[events.system_index == system]])
    age, length = stops[np.argsort(stops[:, 0])].T
    begins = age - end - np.cumsum(length[::-1])[::-1]
    ages = np.r_[-_FAR, age.repeat(2), end + _FAR]
    return ages, np.r_[-_FAR - end - length.sum(), np.c_[begins, begins + length].ravel(), _FAR]


def common_age(events: Events, date: str) -> float:
    """The age that all systems had on a date."""
    if not _by_calendar(events):
        why = "has no dates" if events._calendar is None else "takes its ages from a meter"
        raise DataError(f"The log {why}, so the age on {date} is not known. Give that age instead.")
    calendar, moment = events._calendar, pd.Timestamp(date)
    assert calendar
    if calendar.zone and not moment.tzinfo:
        moment = moment.tz_localize(calendar.zone, ambiguous=True, nonexistent="shift_forward")
    elif moment.tzinfo and not calendar.zone:
        raise DataError(f"The log's dates have no time zone, so leave it out of {date}.")
    since = (moment.to_datetime64() - calendar.end) / np.timedelta64(1, "s") / calendar.pace
    ages = np.array([np.interp(x, *_course(events, k)[::-1]) for k, x in enumerate(since)])
    if np.ptp(ages) > events.resolution / 2:
        young, old = (
            f"{plain(events.systems[k])} was {number(ages[k])}" for k in ages.argsort()[[0, -1]]
        )
        raise DataError(
            f"On {date} the systems differed in age ({young}, {old}), and this change comes at one "
            "age. For a modification of a fleet on one date, log it as a covariate that goes from "
            "0 to 1, and name that in intensity_covariates. Or fit one system: events.select(name)."
        )
    # A rounding error must not decide on which side an event of that very date falls.
    nearest = events.time[np.abs(events.time - ages[0]).argmin()]
    age = nearest if abs(nearest - ages[0]) < 1e-3 * events.resolution else ages[0]
    if not age > 0:
        raise DataError(f"On {date} no system was in service yet. Check the date of the change.")
    return float(age)


def common_date(events: Events, age: float) -> str | None:
    """The day on which all systems reached an age; None where there is no one such day."""
    if not _by_calendar(events) or events.n_systems > 200 or not 0 <= age <= 2 * events.end.max():
        return None
    assert events._calendar
    since = [np.interp(age, *_course(events, k)) for k in range(events.n_systems)]
    days = events._calendar.moved(np.array(since)).dates().dt.strftime("%Y-%m-%d")
    return days[0] if days.nunique(dropna=False) == 1 and days.notna().all() else None

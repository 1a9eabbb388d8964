"""What ties ages to the calendar."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

_LONGEST = 1000 * 365.25 * 86400


@dataclass(frozen=True)
class Calendar:
    """Each system's date at its end row, and the seconds that one unit of its age takes.

    `end` is in UTC where there is a `zone`. `pace` is NaN for a system whose usage is unknown.
    `downtime` says that the ages leave out the outages in the column of that name.
    """

    end: np.ndarray
    pace: np.ndarray
    zone: str | None = None
    downtime: bool = False

    def take(self, index: np.ndarray) -> "Calendar":
        return replace(self, end=self.end[index], pace=self.pace[index])

    def moved(self, ages: np.ndarray) -> "Calendar":
        """With each end later by so much age; NaT where that is no date worth naming."""
        seconds = np.where(ages == 0, 0.0, np.clip(ages, -1e100, 1e100) * self.pace)
        known = np.abs(seconds) < _LONGEST
        shift = np.rint(np.where(known, seconds, 0) * 1e3).astype(np.int64).astype("m8[ms]")
        return replace(self, end=np.where(known, self.end + shift, np.datetime64("NaT", "us")))

    def dates(self) -> pd.Series:
        dates = pd.Series(self.end)
        return dates.dt.tz_localize("UTC").dt.tz_convert(self.zone) if self.zone else dates

"""The ages at further moments on a log's axis, such as a change of load or a visit."""

from dataclasses import dataclass

import numpy as np

from bayesrel.data.changes import in_force
from bayesrel.data.events import Events
from bayesrel.logs.bounds import Watch
from bayesrel.logs.dates import TICKS
from bayesrel.logs.merging import net
from bayesrel.logs.numerals import tidy


@dataclass
class Ageing:
    """`outages` are rows (system, from, to), and `readings` a meter's (system, date, reading)."""

    seen: Watch
    events: Events
    unit: float
    outages: np.ndarray
    readings: np.ndarray

    def __call__(
        self, system: np.ndarray, place: np.ndarray, by_date: bool = False
    ) -> tuple[np.ndarray, np.ndarray]:
        """Systems of the fleet as those of the events, or −1; and their ages, 0 until new."""
        kept, events = self.seen.kept, self.events
        system = np.where(np.isin(system, kept), np.searchsorted(kept, system), -1)
        if by_date:
            age = self._metered(system, place)
        else:
            age = tidy(place - self.seen.zero[system], place, self.seen.zero)
        age, known = np.maximum(age, 0), (system >= 0) & np.isfinite(age)
        if len(self.outages):
            age[known] = net(system[known], age[known], self.outages)
        age = age / self.unit
        # A rounding error must not decide on which side an event of that very moment falls.
        near = np.where(known, age, 0) * (1 + 1e-11)
        row = in_force(events.system_index, events.time, system, near, after=True)
        return system, np.where(np.isclose(age, events.time[row], 1e-11, 0), events.time[row], age)

    def _metered(self, system: np.ndarray, date: np.ndarray) -> np.ndarray:
        """Between two readings a meter runs evenly, and beyond them at its average pace."""
        calendar = self.events._calendar
        if calendar is None:
            return np.full(system.size, np.nan)
        owner, dates, ages = self.readings[np.lexsort(self.readings.T[::-1])].T
        row = in_force(owner, dates, system, date, after=True)
        later = np.minimum(row + 1, owner.size - 1)
        between = (owner[later] == system) & (dates[row] <= date) & (date < dates[later])
        slope = (ages[later] - ages[row]) / np.where(between, dates[later] - dates[row], 1)
        slope = np.where(between, slope, 1 / (TICKS * calendar.pace[system]))
        return np.where(row >= 0, ages[row] + slope * (date - dates[row]), np.nan)

"""The fitted intensity and virtual age along the logged histories."""

from __future__ import annotations

import sys
from collections.abc import Callable, Sequence
from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np

from bayesrel.data.events import Events
from bayesrel.inference.draws import Draws
from bayesrel.process import levels
from bayesrel.process.hazard import Hazard
from bayesrel.process.likelihood import in_chunks
from bayesrel.process.past import Past

# Draws × pieces that one curve may cost, and the draws that a band needs and can use.
_BUDGET, _FEWEST, _MOST = 8_000_000, 200, 1000
# The last of each fit, so that its curves share one run of drift's filter.
_TOTALS = WeakKeyDictionary[Draws, dict[bytes, np.ndarray]]()


def watched(events: Events, index: np.ndarray, age: np.ndarray) -> np.ndarray:
    """How many of these systems were being watched just before each age (at 0, just after)."""
    began = np.searchsorted(np.sort(events.start[index]), np.maximum(age, 1e-300))
    return began - np.searchsorted(np.sort(events.end[index]), age)


def _virtual_age(hazard: Hazard, wait: np.ndarray) -> np.ndarray:
    # Where no repair acts, the system is as old as its age.
    return hazard.age + wait if hazard.law._memoryless else hazard.virtual + hazard.ageing(wait)


class Course:
    """Some systems, followed through their histories in pieces cut at a grid of ages."""

    def __init__(self, known: Draws, index: np.ndarray) -> None:
        self.known, self.index, events = known, index, known.events
        bounds = np.append(events.start[index], events.end[index])
        cells = int(np.clip(30_000 // index.size, 40, 200))
        edges = np.linspace(bounds.min(), bounds.max(), cells + 1)
        self.edges = np.unique(np.append(edges, bounds) if index.size <= 100 else edges)

        # Counts have no bearing on the intensity, and would keep their periods whole.
        own = known.history.part(np.isin(known.history.system, index))
        own = replace(own, count=0 * own.count, counted=own.counted[:0])
        self.periods = int(own.exposed.sum())
        self.history = own.cut(index[:, None], self.edges)
        if (stints := own.stints) and (jumps := np.isin(stints.system, index)).sum() < 10_000:
            self.history = self.history.cut(stints.system[jumps], stints.begin[jumps])
        self.rows = np.flatnonzero(self.history.exposed)
        self.pieces = self.history.take(self.rows)
        self.cell = np.searchsorted(self.edges, self.pieces.start, "right") - 1

    def intensity(self, *shares: float) -> np.ndarray:
        """γ at these shares of the way through each piece: (draws, pieces × shares)."""
        values = self._at(lambda hazard, wait: hazard.intensity(wait), shares)
        return values * np.repeat(self._over(self._met), len(shares), 1)

    def virtual_age(self, *shares: float) -> np.ndarray:
        """The same for the virtual age."""
        return self._at(_virtual_age, shares)

    def mean_intensity(self) -> np.ndarray:
        """γ averaged over each cell and the systems watched in it: (draws, cells)."""
        return self._per_exposure(self._totals()[:, 0])

    def mean_virtual_age(self) -> np.ndarray:
        """The same average of the virtual age."""
        width = self.pieces.width
        total = self._over(lambda past: self._by_cell(width * past.mean(_virtual_age, width / 2)))
        return self._per_exposure(total)

    def mean_cumulative(self) -> np.ndarray:
        """∫ Σγ / (systems watched), at each edge: what Nelson's estimate should follow."""
        return np.pad(self._totals()[:, 1].cumsum(1), ((0, 0), (1, 0)))

    def _totals(self) -> np.ndarray:
        """∫γ in each cell, summed over systems and then per system watched: (draws, 2, cells)."""
        kept, key = _TOTALS.setdefault(self.known, {}), self.index.tobytes()
        if key in kept:
            return kept[key]
        events, pieces = self.known.events, self.pieces
        knots = np.unique(np.append(events.start[self.index], events.end[self.index]))
        shares = np.diff(knots) / np.maximum(watched(events, self.index, knots[1:]), 1)
        low, high = np.interp([pieces.start, pieces.time], knots, np.append(0, shares.cumsum()))
        weight = (high - low) / pieces.width

        def both(past: Past) -> np.ndarray:
            each = past.integrated() * self._met(past)
            return np.stack([self._by_cell(each), self._by_cell(weight * each)], 1)

        kept.clear()
        return kept.setdefault(key, self._over(both))

    def _met(self, past: Past) -> np.ndarray:
        """The multiplier of drift on each piece."""
        known, pieces = self.known, self.pieces
        met = levels.met(known.process, past.given, known.history, pieces.system, pieces.middle)
        return met * np.ones((past.draws, self.rows.size))

    def _by_cell(self, values: np.ndarray) -> np.ndarray:
        cells = self.edges.size - 1
        return np.array([np.bincount(self.cell, row, cells) for row in np.atleast_2d(values)])

    @np.errstate(invalid="ignore")
    def _per_exposure(self, total: np.ndarray) -> np.ndarray:
        return total / self._by_cell(self.pieces.width)

    def _at(self, value: Callable[..., np.ndarray], shares: tuple[float, ...]) -> np.ndarray:
        def answer(past: Past) -> np.ndarray:
            values = [past.mean(value, share * self.pieces.width) for share in shares]
            return np.stack(values, -1).reshape(past.draws, -1)

        return self._over(answer)

    def _over(self, answer: Callable[[Past], np.ndarray]) -> np.ndarray:
        """`answer` under an even sample of the draws."""
        process, history = self.known.process, self.history
        cost = (self.known.history.cells or history).cost
        p = self.known.uncertain().thinned(np.clip(_BUDGET // history.cost, _FEWEST, _MOST)).full
        return in_chunks(lambda x: answer(Past(process, x, history, self.rows)), p, cost)


class SumOfCourses(Course):
    """The same for the failures of several modes together. It has local means only."""

    def __init__(self, modes: Sequence[Draws], index: np.ndarray) -> None:
        self.courses = [Course(known, index) for known in modes]
        self.index, self.edges, self.periods = index, self.courses[0].edges, sys.maxsize

    def _summed(self, answer: Callable[[Course], np.ndarray]) -> np.ndarray:
        rng, each = np.random.default_rng(0), [answer(course) for course in self.courses]
        size = max(map(len, each))
        return np.sum([x[rng.permutation(size) % len(x)] for x in each], 0)

    def mean_intensity(self) -> np.ndarray:
        return self._summed(Course.mean_intensity)

    def mean_cumulative(self) -> np.ndarray:
        return self._summed(Course.mean_cumulative)

"""How a log's ages were rounded, and whether that matters. The log alone decides both."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayesrel.data.events import COUNT, END, FAILURE, PM, START, Events
from bayesrel.data.validate import smallest_step

GRID, TIES = "grid", "ties"
# Fewer gaps than this can lie on a grid by design, as the ages of a worked example do.
_FEWEST = 10
# In resolutions: up to this, a gap joins two neighbouring cells.
ADJACENT = 1.5
# The longest gaps, in resolutions, whose events get two and three positions: the cheapest first.
_REACHES = ((ADJACENT, 0.0), (2.5, 0.0), (3.5, ADJACENT))


@dataclass(frozen=True)
class Grid:
    """What `rounding="grid"` takes from a whole log. A part of the log keeps it."""

    resolution: float
    nodes: int  # the fewest positions in its cell that an event is given
    reach: tuple[float, float]  # one of _REACHES
    merged: bool  # whether a logged failure stands for one or more in its cell


def _whole(x: np.ndarray) -> np.ndarray:
    return np.abs(x - np.rint(x)) < 1e-4


def _spacing(events: Events, lives: np.ndarray) -> float:
    """The log's resolution, or the fraction of it that its gaps are multiples of.

    A resolution that was not stated is the shortest gap, which may span several cells.
    """
    resolution, steps = events.resolution, lives[lives > 0][:200] / events.resolution
    dated = events._calendar is not None and np.ptp(events._calendar.pace) == 0
    if dated or "downtime" in events.columns or steps.size < _FEWEST or steps.min() < 0.999:
        return resolution
    parts = np.arange(1, 101)
    for some in (steps[:5], steps):
        parts = parts[_whole(parts[:, None] * some).all(1)]
        if not parts.size:
            return resolution
    return resolution / int(parts[0])


class Gaps:
    """The gaps of a log, one for each row, in resolutions."""

    def __init__(self, events: Events) -> None:
        self.events, self.failed = events, events.kind == FAILURE
        self.first, gap = np.ones(events.time.size, bool), events.time.copy()
        follows = events.system_index[1:] == events.system_index[:-1]
        self.first[1:] = ~follows | (events.kind[:-1] == START)
        gap[1:] -= events.time[:-1] * follows
        self.resolution = _spacing(events, gap[self.failed])
        self.gap = gap / self.resolution
        self.lives = self.gap[self.failed]
        self.ties = int(np.count_nonzero((self.lives == 0) & ~self.first[self.failed]))
        self.adjacent = int(np.count_nonzero((self.lives > 0) & (self.lives <= ADJACENT)))

    @cached_property
    def outage(self) -> np.ndarray:
        """The downtime before each gap, where taking it out has moved the ages off the grid."""
        events, none = self.events, np.zeros(self.gap.size)
        if "downtime" not in events.columns or events.column("downtime").dtype.kind not in "iuf":
            return none
        down = events.column("downtime").to_numpy(float, na_value=0.0) / self.resolution
        # Rows of one age share the outage that any of them states.
        moment = np.cumsum(self.first | (self.gap > 0))
        down = np.where(self.first, 0, np.roll(np.bincount(moment, down)[moment], 1))
        fits = (np.sum(_whole(self.gap + each)[self.failed]) for each in (down, none))
        return down if next(fits) > next(fits) else none

    @property
    def rounded(self) -> bool:
        """Whether the resolution is more than the smallest gap that exact ages happen to have."""
        events = self.events
        steps = (self.gap + self.outage)[self.failed & (self.gap > 0)]
        if np.sum(_whole(steps)) >= 0.9 * steps.size:
            return True
        return smallest_step(events.time[events.kind != END]) < 0.999 * self.resolution

    @cached_property
    def scatter(self) -> float:
        """The standard deviation of the lives, or of one about the next if that is less."""
        if self.lives.size < 2:
            return math.inf
        system, apart = self.events.system_index[self.failed], self.lives - self.lives.mean()
        steps = (self.lives[1:] - self.lives[:-1])[system[1:] == system[:-1]]
        local = (steps * steps).sum() / steps.size / 2 if steps.size >= _FEWEST else math.inf
        return math.sqrt(min((apart * apart).sum() / (apart.size - 1), local))

    @property
    def merged(self) -> bool:
        """Whether no failures tie, though a steady risk would have tied five or more.

        Wear can do that too. But "one or more" is true of such a log in either case.
        """
        return not self.ties and self.adjacent >= 10 and not (self.events.kind == COUNT).any()

    @property
    def matters(self) -> bool:
        """Whether taking the ages as exact moves a shape by a fifth of its standard error."""
        root = math.sqrt(self.lives.size)
        zero = int(np.count_nonzero(self.lives == 0))
        short = zero + self.adjacent / (1 if self.merged else 2)
        return short >= max(4, 0.4 * root) or root > 2 * self.scatter**2

    @property
    def grid(self) -> Grid:
        nodes = 1 + int(np.sum(self.scatter < np.array([4.0, 1.2, 0.6])))
        enough = (each for each in _REACHES if self._bias(*each) < 0.15)
        return Grid(self.resolution, nodes, next(enough, _REACHES[-1]), self.merged)

    def _bias(self, two: float, three: float) -> float:
        """What too few positions add to Σ ln(gap), in standard deviations of a shape's score."""
        lives = np.maximum(self.lives[self.lives > 0], 1)
        error = np.where(lives > two, 1 / 12, np.where(lives > three, 0.013, 0.003) / lives**4)
        return float(np.sum(error / lives**2) / (1.3 * math.sqrt(lives.size + 1)))

    def blind(self) -> np.ndarray:
        """For each row, the age before which the gap that it ends could log no failure.

        Failures in the rest of a cell were merged, or were taken as part of the outage.
        """
        events = self.events
        past = np.where(_whole(self.outage), 0.0, self.outage % 1)
        hidden = past > 0
        if self.merged:
            moment = np.cumsum(self.first | (self.gap > 0))
            hidden |= np.roll(np.bincount(moment, self.failed)[moment] > 0, 1) & ~self.first
        since = np.roll(events.time, 1)
        return np.where(hidden, since + (0.5 - past) * self.resolution, -math.inf)

    @property
    def edges_matter(self) -> bool:
        """Whether a Poisson likelihood at the recorded ages would differ from the true one.

        Only the edges can do that: the first cells of a system's life, where a trend may be
        steep, a watch that ends with an event, and cells that overlap or were partly unseen.
        """
        events = self.events
        if (events.kind == COUNT).any() or events.unwatched.any():
            return False
        if np.isfinite(self.blind()).any():
            return True
        age = events.time[self.failed] / self.resolution
        error = np.sum(0.03 / np.maximum(age, 0.4) ** 2) + np.sum(
            (self.gap > 0) & (self.gap < 0.99)
        )
        cells = np.maximum((events.end - events.start) / self.resolution, 1)
        rate = np.minimum(events.failures / cells, 2)
        at_end = np.isin(events.kind, (FAILURE, PM)) & (
            events.time == events.end[events.system_index]
        )
        last = np.bincount(events.system_index, at_end, events.n_systems)
        error += np.sum((last > 0) * (rate**2 / 24 + rate * (0.5 - 1 / (np.maximum(last, 1) + 1))))
        return bool(error > 0.5 + 0.05 * math.sqrt(age.size))


def rule(rounding: str, events: Events) -> str:
    """The rule that an option means for this log: "grid" or "ties"."""
    if rounding != "auto":
        return rounding
    # Only Poisson models take counts and windows, and rounding does not mislead them.
    if events.n_failures < _FEWEST or (events.kind == COUNT).any() or events.unwatched.any():
        return TIES
    gaps = Gaps(events)
    return GRID if gaps.matters and gaps.rounded else TIES

"""A rounded log as a chain of positions within cells: the arrays that `rounding="grid"` reads.

Each event has a few possible positions. A link is one period, from one position of the event
that opens it to one of the event that ends it, and is scored as if those ages were exact. The
likelihood sums over all paths of links. An event far from its neighbours has one position, its
recorded age, so the cost is paid only where gaps are short.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from bayesrel.data.kinds import FAILURE, PM
from bayesrel.errors import ModelError
from bayesrel.process import positions
from bayesrel.process.backend import Array
from bayesrel.process.rounding import Grid

if TYPE_CHECKING:
    from bayesrel.process.history import History

MAX_LINKS = 5_000_000
# In resolutions: the least that is left of a cell which the last event's position overlaps.
_SLIVER = 0.01


def _runs(sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For runs of these sizes laid end to end: each entry's run, and its place in that."""
    run = np.repeat(np.arange(sizes.size), sizes)
    return run, np.arange(run.size) - _bounds(sizes)[run]


def _bounds(sizes: np.ndarray) -> np.ndarray:
    return np.append(0, np.cumsum(sizes))


class _Points:
    """Each system's start, events and end, gathered into cells, with the cells' placings."""

    def __init__(self, steps: History, first: np.ndarray, grid: Grid) -> None:
        self.opens = np.arange(steps.size) + np.cumsum(first) - 1  # the point before each step
        closes, size = self.opens + 1, self.opens[-1] + 2
        self.age, self.degree = np.empty(size), np.full(size, -1)
        self.age[self.opens], self.age[closes] = steps.since, steps.time
        self.event, gap = np.zeros(size, bool), np.full(size + 1, np.inf)
        self.event[closes] = np.isin(steps.kind, (FAILURE, PM))
        self.degree[closes], gap[closes] = (
            steps.degree,
            (steps.time - steps.since) / grid.resolution,
        )
        # A watch that ends in the cell of its last event is taken to end with that event.
        self.goes_on = self.event[closes] | (gap[closes] > 1e-6)
        gap[closes] *= self.goes_on

        leads = ~self.event | (gap[:-1] > 0)
        self.cell, lead = np.cumsum(leads) - 1, np.flatnonzero(leads)
        self.rank = np.arange(size) - lead[self.cell]
        self.members, self.pinned = np.bincount(self.cell), ~self.event[lead]
        onward = gap[lead + self.members]
        near = np.minimum(gap[lead], np.where(onward > 0, onward, np.inf))
        nodes = np.maximum(1 + sum(near <= each for each in grid.reach), grid.nodes)
        nodes = np.where(self.pinned, 1, np.where(self.members > 1, np.minimum(nodes, 2), nodes))
        kinds, kind = np.unique(16 * self.members + 2 * nodes + self.pinned, return_inverse=True)
        tables = [positions.placings(k // 16, bool(k % 2), k % 16 // 2) for k in kinds.tolist()]
        sizes = np.array([len(table) for table in tables])
        self.table, self.ways, self.row = np.vstack(tables), sizes[kind], _bounds(sizes)[kind]
        self.table[:, [0, 1, 3, 4]] *= grid.resolution
        self.typical = np.add.reduceat(self.table[:, :2] * self.table[:, 2:3], _bounds(sizes)[:-1])
        self.typical = self.typical[kind]
        self.mean = self.age + (self.typical[self.cell, 0] + self.rank * self.typical[self.cell, 1])
        # A cell off the grid may reach back past the start of the watch.
        begins = steps.since[first][np.cumsum(np.isinf(gap[:-1])) - 1]
        after = _SLIVER * grid.resolution * (1 + self.rank) / self.members[self.cell]
        self.earliest = np.where(self.pinned[self.cell], -np.inf, begins + after)

    def placed(self, point: np.ndarray, way: np.ndarray) -> tuple[np.ndarray, ...]:
        """The age; how far the cell's first position and spacing are off their means; its row."""
        cell = self.cell[point]
        row = self.table[self.row[cell] + way]
        shift, stretch = (row[:, :2] - self.typical[cell]).T
        age = self.mean[point] + (shift + self.rank[point] * stretch)
        return np.maximum(age, self.earliest[point]), shift, stretch, row


@dataclass(frozen=True, eq=False)
class _Arrays:
    def map[T: _Arrays](self: T, change: Callable[[Array], Array]) -> T:
        """A copy with every array replaced by `change(array)`."""
        own = {k: x for k, x in vars(self).items() if x is not None}
        new = {k: x.map(change) if isinstance(x, _Arrays) else change(x) for k, x in own.items()}
        return replace(self, **new)


@dataclass(frozen=True, eq=False)
class Repairs(_Arrays):
    """Virtual ages are linear in the gaps: those at the mean positions, plus a link's own part.

    Earlier cells stay at their mean positions. `cell_*` has a row for each member of a cell and
    one after them, for the response to the cell's first gap and to the gaps within it.
    """

    system: Array
    gap: Array
    degree: Array
    since: Array
    first: Array
    initial: Array
    cell_entry: Array
    cell_degree: Array
    cell_first: Array
    step: Array  # this and the rest are by link
    row: Array
    shift: Array
    stretch: Array


@dataclass(frozen=True, eq=False)
class Renewals(_Arrays):
    """Under Brown-Proschan repair every link is followed twice: without and with a renewal."""

    link: Array
    renewed: Array
    degree: Array
    pair: Array  # for each state, its entry in `History.pairs`


@dataclass(frozen=True, eq=False)
class Trellis(_Arrays):
    """A step is a period between events, whatever cuts it has. Most arrays are by link."""

    period: Array  # for each step, the period of the history that ends it
    links: Array  # where each step's links begin, and one more
    states: Array  # the same for the states that they leave from
    source: Array
    target: Array  # −1 where the system's log ends
    log_weight: Array
    system: Array
    cause: Array
    scored: Array
    exposed: Array
    start: Array
    width: Array
    time: Array
    virtual: Array | None  # where no degree of repair decides it
    gap: Array | None  # the time since the last event, where a link begins later than that
    tied: Array  # the links within one cell
    density_terms: Array  # `positions.tie_terms` for these
    hazard_terms: Array
    fading: Array
    repairs: Repairs | None = None
    renewals: Renewals | None = None

    @classmethod
    def of(cls, history: History) -> Trellis:
        """The trellis of a history that has each of its systems from the start."""
        grid = history.grid
        assert grid
        assert history.constant is not None
        ends = np.append(np.diff(history.system) != 0, True)
        period = np.flatnonzero((history.degree >= 0) | ends)
        steps, last = history.take(period), ends[period]
        first, r = np.roll(last, 1), grid.resolution
        points = _Points(steps, first, grid)
        before, after = points.cell[points.opens], points.cell[points.opens + 1]
        inside = before == after
        ways, choices = np.where(first, 1, points.ways[before]), points.ways[after]
        choices = np.where(inside & ~first, 1, choices)
        # Each event before a step may be the last renewal, and so may the start.
        pasts = steps.position + 1 if history.pairs else np.ones(steps.size, int)
        sizes = pasts * ways * choices
        if history.pairs and sizes.sum() > MAX_LINKS:
            raise ModelError(
                "Brown-Proschan repair on rounded ages costs a multiple of the square of a "
                f"system's number of events, and this log has up to {pasts.max() - 1} for one "
                "system. Use repair='kijima2'."
            )
        step, place = _runs(sizes)
        state, choice = np.divmod(place, choices[step])
        past, way = np.divmod(state, ways[step])
        stays, opens = (inside & ~first)[step], points.opens[step]
        choice = np.where(stays, way, choice)

        since, shift, stretch, own = points.placed(opens, way)
        time, _, _, row = points.placed(opens + 1, choice)
        weight, event = np.where(stays, 1.0, row[:, 2]), points.event[opens + 1]
        # Ages off the grid have cells that overlap, and only the part after `since` is open.
        low, high = (steps.time[step] + row[:, k] for k in (3, 4))
        overlaps = event & ~inside[step] & (low < since)
        room = np.maximum(high - since, _SLIVER * r)[overlaps]
        weight[overlaps] *= np.minimum(room / (high - low)[overlaps], 1)
        time[overlaps] = since[overlaps] + room / 2

        start = since if (blind := steps.blind) is None else np.maximum(since, blind[step])
        exposed = (time > start) & points.goes_on[step]
        start = np.where(exposed, start, since)
        width = np.where(time > start, time - start, r)
        tied = np.flatnonzero(inside[step] & exposed)
        cell = before[step[tied]]
        kinds, kind = np.unique(2 * points.members[cell] + points.pinned[cell], return_inverse=True)
        terms = np.array([positions.tie_terms(k // 2 - 1, bool(k % 2)) for k in kinds.tolist()])
        terms = terms.reshape(-1, 2, positions.TERMS)[kind]

        states = _bounds(pasts * ways)
        scored = steps.scored.copy()
        scored[steps.tied] = 1.0
        out = cls(
            period=period,
            links=_bounds(sizes),
            states=states,
            source=states[step] + state,
            target=np.where(last[step], -1, states[step + 1] + choice),
            log_weight=np.log(weight) + history.constant[period][step],
            system=steps.system[step],
            cause=steps.cause[step],
            scored=scored[step],
            exposed=1.0 * exposed,
            start=start,
            width=width,
            time=start + width,
            virtual=steps.initial[step] if steps.initial.any() else None,
            gap=start - since if (start > since).any() else None,
            tied=tied,
            density_terms=terms[:, 0] * scored[step[tied], None],
            fading=positions.fading(points.members[cell] - 1),
            hazard_terms=np.ascontiguousarray(terms[:, 1]),
        )
        if not history.pairs:
            rows = opens + points.cell[opens] + 1
            return replace(out, repairs=_repairs(steps, first, points, step, rows, shift, stretch))

        begins = opens - (pasts[step] - 1)
        renewal = begins + past
        virtual = np.where(
            points.cell[renewal] == before[step],
            (opens - renewal) * own[:, 1],
            np.maximum(since - points.mean[renewal], 0),
        )
        origin = points.age[begins] - steps.initial[step - (pasts[step] - 1)]
        link, renews = np.divmod(np.arange(2 * step.size), 2)
        later = np.where(renews, pasts[step][link], past[link]) * np.roll(ways, -1)[step][link]
        return replace(
            out,
            links=2 * out.links,
            source=out.source[link],
            target=np.where(out.target[link] < 0, -1, out.target[link] + later),
            virtual=np.where(past > 0, virtual, since - origin),
            renewals=Renewals(
                link,
                renews > 0,
                steps.degree[step][link],
                _runs(np.repeat(ways, pasts))[0],
            ),
        )

    @property
    def size(self) -> int:
        return int(self.source.size)


def _repairs(steps: History, first: np.ndarray, points: _Points, *by_link: np.ndarray) -> Repairs:
    since = points.mean[points.opens]
    gap = np.maximum(points.mean[points.opens + 1] - since, 0)
    rows = np.arange(points.cell.size) + points.cell
    entry, degree = np.zeros(rows[-1] + 2, bool), np.full(rows[-1] + 2, -1)
    entry[rows], degree[rows] = points.rank == 0, np.where(points.event, points.degree, -1)
    by_link = tuple(map(np.ascontiguousarray, by_link))
    return Repairs(
        steps.system,
        gap,
        steps.degree,
        since,
        first,
        steps.initial,
        1.0 * entry,
        degree,
        entry,
        *by_link,
    )

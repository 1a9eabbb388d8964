"""A log by system and step of the fleet's time: the arrays that drift's filter reads."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from bayesrel.common.rows import ranked
from bayesrel.data.kinds import FAILURE
from bayesrel.process import cohorts
from bayesrel.process.almanac import MONTHS, Almanac
from bayesrel.process.backend import BLOCK, Array
from bayesrel.process.seasons import watched

if TYPE_CHECKING:
    from bayesrel.process.history import History

# With more cells than this, a likelihood is dear.
_DEAR = 20_000


@dataclass(frozen=True, eq=False)
class Cells:
    """Systems with the same hazards and failures in every step form a group, and cost one."""

    pieces: History  # periods that each lie within one step
    run: Array  # for each piece, the sum of hazards that it belongs to
    index: Array  # steps × groups: which sum is the cell's hazard
    watched: Array  # steps × groups: 0 where it has none
    failures: Array  # steps × groups
    weight: Array  # the systems in each group
    group: Array  # of each system
    uses: Array  # how often each sum counts in the hazard of the whole log
    # With dates: each month's share of each step's watching, and the failures in each month.
    months: tuple[Array, ...]
    memoryless: bool

    @classmethod
    def of(cls, history: History, memoryless: bool) -> Cells:
        almanac = history.almanac
        assert almanac
        pieces = cut_into_steps(history)
        step = almanac.step(pieces.system, pieces.middle)
        # Part of a log may stop early, and the steps after it would only cost time.
        shape = step.max() + 1, len(history.features)
        cell = np.ravel_multi_index((step, pieces.system), shape)
        failed = pieces.count + (pieces.kind == FAILURE)
        failures = np.bincount(cell, failed, np.prod(shape)).reshape(shape)
        opens = np.diff(cell, prepend=-1) != 0
        run, index = np.cumsum(opens) - 1, np.full(shape, -1)
        index.flat[cell] = run
        months = _months(almanac, pieces, step, failed) if almanac.last is not None else ()
        uses = np.ones(run[-1] + 1)
        if memoryless:
            pieces, same, uses = _distinct(pieces, opens, step[opens], failures.sum(0), almanac)
            run, index = np.arange(pieces.size), np.append(same, -1)[index]
        first, group = ranked([*index, *failures])
        weight = np.bincount(group)
        index, failures = index.take(first, 1), failures.take(first, 1)
        index, seen = index.clip(0), 1.0 * (index >= 0)
        return cls(
            pieces, run, index, seen, failures, 1.0 * weight, group, uses, months, memoryless
        )

    @cached_property
    def arrays(self) -> tuple[Array, ...]:
        """What the filter reads.

        Groups are sorted, and each shares the state of the one before until their logs part. The
        last two arrays hold the step at which it does, and the systems that each state stands for.
        """
        logs = self.index, self.watched, self.failures
        apart = np.any([np.diff(x, axis=1, prepend=-1) != 0 for x in logs], axis=0)
        apart[-1] = True
        apart = np.logical_or.accumulate(apart)
        weights = np.zeros(apart.shape)
        weights[apart] = np.add.reduceat(np.tile(self.weight, len(apart)), np.flatnonzero(apart))
        return *logs, apart.argmax(0), weights

    @property
    def dear(self) -> bool:
        """Whether the filter takes so long that its runs are worth saving."""
        return bool(self.index.size > _DEAR)

    @property
    def cost(self) -> int:
        """As `History.cost`, but such that the filter gets its sixteen draws at once."""
        return BLOCK // (16 * max(1, 4000 // max(self.pieces.cost, 2 * self.group.size, 100)))

    def map(self, change: Callable[[Array], Array]) -> Cells:
        """A copy with every array replaced by `change(array)`."""
        arrays = {k: change(x) for k, x in vars(self).items() if isinstance(x, np.ndarray)}
        months = tuple(map(change, self.months))
        return replace(self, **arrays, pieces=self.pieces.map(change), months=months)


def cut_into_steps(history: History, almanac: Almanac | None = None) -> History:
    """With each period cut where a step ends; by default a step of its own almanac."""
    almanac = almanac or history.almanac
    assert almanac
    held = np.unique(history.system)
    own = {name: getattr(almanac, name)[held] for name in ("age", "moment", "pace")}
    almanac = replace(almanac, **own)
    ages = almanac.ages(np.arange(1 - almanac.steps, 0)[:, None])
    system = np.broadcast_to(held, ages.shape).ravel()
    # A shade late, so that rounding cannot move an event at a boundary to the next step.
    ages = (ages + 1e-9 / almanac.pace).ravel()
    if history.pairs:
        system = np.append(system, history.system)
        ages = np.append(ages, history.time - 1e-9 * history.width)
    return history.cut(system, ages)


def _distinct(
    pieces: History, opens: np.ndarray, step: np.ndarray, failures: np.ndarray, almanac: Almanac
) -> tuple[History, np.ndarray, np.ndarray]:
    """Under a Poisson model: one piece for each distinct cell, each cell's piece, and the uses."""
    start, cells = pieces.start[opens], pieces.take(np.append(opens[1:], True))
    width = np.add.reduceat(pieces.exposed * pieces.width, np.flatnonzero(opens))
    system, row, counts = cells.system, np.arange(cells.size), np.ones(cells.size)
    kind = system if cells.stints else ranked([0 * failures, *cells.features.T])[1][system]
    described = system, step, start, width, cells.features, failures, almanac.pace
    if not cells.stints and (near := cohorts.averaged(*described)):
        # The plain model's hazard must be taken back exactly: under a high level it is vast, and
        # the smallest share of it would outweigh the data. Whole stretches of watch do that.
        begins, length = cohorts.stretches(system, start, width)
        start, width = np.append(near[0], start[begins]), np.append(near[1], length)
        row, counts = np.append(row, begins), np.append(0 * counts, np.ones(begins.size))
    first, same = ranked([start, width, kind[row]])
    chosen, start, width = cells.take(row[first]), start[first], width[first]
    whole = replace(
        chosen,
        since=start,
        start=start,
        width=np.where(width > 0, width, chosen.width),
        exposed=1.0 * (width > 0),
    )
    return whole, same[: cells.size], np.bincount(same, counts)


def _months(
    almanac: Almanac, pieces: History, step: np.ndarray, failed: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    begin, end = (
        almanac.months(almanac.when(pieces.system, x)) for x in (pieces.start, pieces.time)
    )
    share = np.zeros((step.max() + 1, MONTHS))
    failures = np.bincount(np.floor(end).astype(int) % MONTHS, failed, MONTHS)
    for k in np.unique(step):
        rows = step == k
        edges = np.arange(np.floor(begin[rows].min()), np.ceil(end[rows].max()) + 1)
        time = watched(begin[rows] - edges[0], end[rows] - edges[0], edges - edges[0])
        share[k] = np.bincount(edges[:-1].astype(int) % MONTHS, time, MONTHS)
    share += 1e-12
    return share / share.sum(1, keepdims=True), failures

"""Events cut into periods: the arrays that the likelihood reads."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import cached_property

import numpy as np

from bayesrel.data import windows
from bayesrel.data.events import COUNT, END, FAILURE, PM, START, Events
from bayesrel.errors import ModelError
from bayesrel.process import inspected
from bayesrel.process.almanac import Almanac
from bayesrel.process.backend import BLOCK, Array
from bayesrel.process.cells import Cells
from bayesrel.process.groups import degree_entries
from bayesrel.process.process import Process
from bayesrel.process.rounding import GRID, Gaps, Grid, rule
from bayesrel.process.stints import Linked, Located, Stints, mapped
from bayesrel.process.trellis import Trellis
from bayesrel.process.watching import check_gaps_in_watch
from bayesrel.process.work import Mix, row_numbers, row_work

MAX_PAIRS = 5_000_000
_INDICES = ("tied", "counted", "with_duration")
_WHOLE = ("features", "known", "pairs", "is_cut", "almanac", "cells", "grid", "trellis")
_WHOLE += ("stints", "of_periods", "of_links")  # type: ignore[assignment]
# The kind of a period that ends with no event.
CUT = -1


@dataclass(frozen=True, eq=False)
class History:
    """One entry for each period, which runs from one row of a system to its next, or to a cut."""

    row: Array  # the row of the Events that ends it
    kind: Array
    system: Array
    first: Array  # whether it is its system's first
    since: Array  # the age at the last event
    start: Array
    time: Array  # the age at which it ends
    width: Array  # its length, or the resolution where that is zero
    scored_at: Array  # `time`, kept above zero
    exposed: Array  # 1 where its length is positive
    cause: Array  # index into Process.causes of what ends it; 0 where none does
    scored: Array  # how many events it scores by their intensity
    count: Array
    work: Array
    degree: Array  # index into Process.degrees; −1 at a cut
    initial: Array  # virtual age at its start, where no repair before it decides that
    duration: Array  # of the repair; minus the shortest recorded where it was logged as zero
    tied: Array  # periods whose event fell somewhere within the resolution
    counted: Array
    with_duration: Array
    features: Array  # systems × coefficients; the latest, where they change
    known: Array  # the distinct known degrees of repair
    pairs: History | None = None  # each period under each candidate for the last renewal
    is_cut: bool = False
    stints: Stints | None = None
    # `located` and `links_located`, in a copy whose arrays are tensors.
    of_periods: Located | None = None
    of_links: Linked | None = None
    almanac: Almanac | None = None  # with drift
    cells: Cells | None = None
    # Under rounding="grid". The arrays above still describe the ages as recorded.
    grid: Grid | None = None
    constant: Array | None = None  # ln of the share of its cell that its event can lie in
    blind: Array | None = None  # the age before which it could log no failure
    trellis: Trellis | None = None  # a Poisson model can usually do without
    fleet_degree: Array | None = None  # with groups: `degree`, were they all alike

    @classmethod
    def of(cls, process: Process, events: Events, exact: bool = False) -> History:
        """The periods of these events. Ages that are `exact` were not rounded."""
        if events._inspected:
            return inspected.history(events, lambda lives: cls.of(process, lives, exact=True))
        model, kind = process.model, events.kind
        has_counts = check_gaps_in_watch(process, events)
        row = np.flatnonzero((kind != START) & ~((kind == PM) & has_counts))
        kind, system, time = kind[row], events.system_index[row], events.time[row]
        first = np.append(True, system[1:] != system[:-1])
        start = np.where(first, events.start[system], np.roll(time, 1))
        exposed = time > start
        ended_by = np.array([kind == each.kind for each in process.causes])
        scored = ended_by.any(0)
        tied = scored & ~exposed & ((time == 0) | (not process.poisson))
        resolution = events.resolution

        work = row_work(events, model.repair_types, process.types)[row]
        logged = row_numbers(events, model.repair_degrees, model.max_q)[row]
        degree, stated = work.copy(), ~np.isnan(logged)
        known, which = np.unique(logged[stated], return_inverse=True)
        degree[stated] = 2 + len(process.types) + which
        column = model.duration_column if process.durations else None
        duration = row_numbers(events, column, math.inf)[row]
        if (duration == 0).any():
            duration[duration == 0] = -duration[duration > 0].min(initial=math.inf)
        count = np.zeros(row.size)
        if has_counts:
            count[kind == COUNT] = events.column("count").iloc[row[kind == COUNT]].to_numpy(float)

        features, stints = Stints.of(process, events)
        history = cls(
            row=row,
            kind=kind,
            system=system,
            first=first,
            since=start,
            start=start,
            time=time,
            width=np.where(exposed, time - start, resolution),
            scored_at=np.where(time > 0, time, resolution),
            exposed=exposed.astype(float),
            cause=ended_by.argmax(0),
            scored=(scored & ~tied).astype(float),
            count=count,
            work=work,
            degree=degree,
            initial=np.where(first & process.starts_worn, start, 0.0),
            duration=duration,
            tied=np.flatnonzero(tied),
            counted=np.flatnonzero(count),
            with_duration=np.flatnonzero(~np.isnan(duration)),
            features=features,
            stints=stints,
            known=known,
        )
        if process.groups:
            own = degree_entries(process, degree, history.features[system, -1], known.size)
            history = replace(history, degree=own, fleet_degree=degree)
        if (gaps := events._unwatched).size:
            history = history._without(gaps)
        history = history.with_pairs() if process.hidden_renewals else history
        if not exact and rule(model.rounding, events) == GRID:
            history = history._on_grid(process, Gaps(events))
        if not process.drift:
            return history
        history = replace(history, almanac=Almanac.of(events))
        return replace(history, cells=Cells.of(history.as_recorded, process.memoryless))

    def _on_grid(self, process: Process, gaps: Gaps) -> History:
        """With every age standing for the cell of one resolution around it."""
        scored, grid = self.scored.copy(), gaps.grid
        scored[self.tied] = 1.0
        # The n events of one kind in a cell are in order, which leaves 1/n! of its volume.
        index = np.arange(self.size)
        leads = self.first | (self.exposed > 0) | (self.kind != np.roll(self.kind, 1))
        rank = 1 + index - np.maximum.accumulate(np.where(leads, index, 0))
        halved = self.time == gaps.events.start[self.system]
        out = replace(self, grid=grid, constant=-scored * np.log(rank * (1 + halved)))
        if process.poisson and not gaps.edges_matter:
            # Where in its cell a failure fell is then of no account. At age 0 its ln t is.
            typical = np.where(self.time > 0, self.time, grid.resolution / (2 * math.e))
            return replace(out, scored=scored, scored_at=typical, tied=self.tied[:0])
        blind = gaps.blind()[self.row]
        out = replace(out, blind=blind if np.isfinite(blind).any() else None)
        return replace(out, trellis=Trellis.of(out))

    @property
    def as_recorded(self) -> History:
        """Without the sum over positions in cells: for hazards between the recorded ages."""
        return replace(self, trellis=None)

    @property
    def layout(self) -> tuple[bool, ...]:
        """Which of the optional arrays it has. Compiled code is shared only where they agree."""
        own = (self.constant, self.blind, self.trellis)
        inner = vars(self.trellis).values() if self.trellis else ()
        changing = (self.stints.paced, self.stints.scaled) if self.stints else ((), ())
        return *(each is None for each in (*own, *inner)), *map(bool, changing)

    @cached_property
    def located(self) -> Located | None:
        """Where the periods lie among any stints."""
        return self.of_periods or (Located.of(self) if self.stints else None)

    @cached_property
    def links_located(self) -> Linked | None:
        return self.of_links or (Linked.of(self) if self.stints and self.trellis else None)

    @property
    def seen(self) -> Array:
        """The features that the log has seen: each system's, or each stint's."""
        return self.stints.seen if self.stints else self.features

    @property
    def met(self) -> np.ndarray:
        """The features at the end of each period."""
        own = self.features[self.system]
        return (
            own + self.stints.shift[self.stints.at(self.system, self.time)] if self.stints else own
        )

    @property
    def size(self) -> int:
        return int(self.start.size)

    @property
    def cost(self) -> int:
        """The array length that one evaluation of the likelihood handles."""
        return (self.trellis or self.pairs or self).size + (
            self.stints.begin.size if self.stints else 0
        )

    @property
    def middle(self) -> np.ndarray:
        """The age halfway through each period."""
        return (self.start + self.time) / 2

    @property
    def failed(self) -> np.ndarray:
        """How many failures each period scores by their intensity."""
        return self.scored * (self.kind != PM)

    @property
    def found(self) -> int:
        """How many failures were found at visits."""
        return int(np.sum((self.time > self.start)[self.tied]))

    @cached_property
    def mixes(self) -> dict[int, Mix]:
        """The work that followed failures and preventive actions."""
        rows = {kind: self.kind == kind for kind in (FAILURE, PM)}
        degree = self.degree if self.fleet_degree is None else self.fleet_degree
        return {k: Mix.seen(k, self.work[each], degree[each]) for k, each in rows.items()}

    def take(self, rows: np.ndarray | slice) -> History:
        """Some periods, as recorded. Virtual ages need each system from its start."""
        changes: dict[str, Array] = {"pairs": None, "cells": None, "trellis": None}
        for name in _INDICES:
            chosen = np.zeros(self.size, bool)
            chosen[getattr(self, name)] = True
            changes[name] = np.flatnonzero(chosen[rows])
        for each in fields(self):
            if each.name not in _INDICES + _WHOLE and getattr(self, each.name) is not None:
                changes[each.name] = getattr(self, each.name)[rows]
        return replace(self, **changes)

    def map(self, change: Callable[[Array], Array]) -> History:
        """A copy with every array replaced by `change(array)`."""
        arrays = {each.name: getattr(self, each.name) for each in fields(self)}
        arrays = {name: change(x) for name, x in arrays.items() if isinstance(x, np.ndarray)}
        for name in ("pairs", "cells", "trellis"):
            arrays[name] = (inner := getattr(self, name)) and inner.map(change)
        if self.stints:
            own = {
                "stints": self.stints,
                "of_periods": self.located,
                "of_links": self.links_located,
            }
            arrays |= {name: x and mapped(x, change) for name, x in own.items()}
        return replace(self, **arrays)

    def _without(self, gaps: np.ndarray) -> History:
        """Less the unwatched stretches (system, from, to). A count begins where one ends."""
        plain = replace(self, count=0 * self.count, counted=self.counted[:0])
        cut = plain.cut(gaps[:, :1].astype(int), gaps[:, 1:])
        cut = cut.take((windows.inside(gaps, cut.system, cut.middle) < 0) | (cut.kind != CUT))
        count = self.count[np.searchsorted(self.row, cut.row)] * (cut.kind != CUT)
        return replace(cut, count=count, counted=np.flatnonzero(count))

    def part(self, keep: np.ndarray) -> History:
        """Some of the periods, with their pairs, cells and trellis."""
        part = self.take(keep).with_pairs() if self.pairs else self.take(keep)
        part = replace(part, cells=self.cells and Cells.of(part, self.cells.memoryless))
        return self._linking(part)

    def _linking(self, part: History) -> History:
        return replace(part, trellis=Trellis.of(part)) if self.trellis and part.size else part

    def cut(self, system: np.ndarray, age: np.ndarray) -> History:
        """With the periods cut at these ages of these systems. The likelihood stays the same.

        A count's period is left whole, as is that of a failure between visits: it is not known
        where in it the failures fell.
        """
        # Complex numbers sort by system and then by age.
        cuts = np.unique(system + 1j * age)
        inside = np.searchsorted(self.system + 1j * self.time, cuts).clip(max=self.size - 1)
        keep = (self.system[inside] == cuts.real) & (self.count[inside] == 0)
        keep &= (
            (self.exposed[inside] > 0)
            & (self.start[inside] < cuts.imag)
            & (cuts.imag < self.time[inside])
        )
        period = np.sort(np.append(np.arange(self.size), inside[keep]))
        whole, new = self.take(period), np.append(period[1:] == period[:-1], False)
        later, time = np.roll(new, 1), whole.time.copy()
        time[new] = cuts.imag[keep]
        start = np.where(later, np.roll(time, 1), whole.start)
        out = replace(
            whole,
            kind=np.where(new, CUT, whole.kind),
            first=whole.first & ~later,
            start=start,
            time=time,
            width=np.where(time > start, time - start, whole.width),
            scored_at=np.where(new, time, whole.scored_at),
            scored=whole.scored * ~new,
            degree=np.where(new, -1, whole.degree),
            with_duration=whole.with_duration[~new[whole.with_duration]],
            is_cut=True,
            cells=self.cells,
            constant=None if whole.constant is None else whole.constant * ~new,
        )
        if self.trellis:
            moved = replace(self.trellis, period=np.flatnonzero(~new)[self.trellis.period])
            out = replace(out, trellis=moved)
        return out.with_pairs() if self.pairs else out

    @cached_property
    def blocks(self) -> list[tuple[slice, History]]:
        """The periods in runs of at most BLOCK."""
        cuts = [slice(at, at + BLOCK) for at in range(0, self.size, BLOCK)]
        return [(cut, self if len(cuts) == 1 else self.take(cut)) for cut in cuts]

    @property
    def opening(self) -> np.ndarray:
        """For each period, the one that began at the last event: itself, but for cuts."""
        return np.maximum.accumulate(np.where(self.start == self.since, np.arange(self.size), 0))

    @property
    def position(self) -> np.ndarray:
        """How many events of the same system come before each period."""
        events = np.cumsum(self.kind != CUT) - (self.kind != CUT)
        return events - np.maximum.accumulate(np.where(self.first, events, 0))

    @cached_property
    def period_of_pair(self) -> np.ndarray:
        return np.repeat(np.arange(self.size), self.position + 1)

    def with_pairs(self) -> History:
        """Adds, for each period, a copy for every earlier event that may have renewed."""
        before = self.position
        if (before + 1).sum() > MAX_PAIRS:
            raise ModelError(
                "Brown-Proschan repair costs the square of a system's number of events, and "
                f"this log has up to {before.max()} for one system. Use repair='kijima2'."
            )
        period, openings = self.period_of_pair, np.unique(self.opening)
        back = np.cumsum(before + 1)[period] - np.arange(period.size) - 1
        renewal = openings[np.searchsorted(openings, self.opening[period]) - back]
        virtual = self.start[period] - self.start[renewal] + self.initial[renewal]
        return replace(self, pairs=replace(self.take(period), initial=virtual))

    def condensed(self, process: Process) -> History:
        """Sufficient statistics, where there are any: one period for each system."""
        if not process.poisson or process.censored or process.durations:
            return self
        if self.tied.size or self.counted.size or self.is_cut or self.trellis or self.stints:
            return self
        fails = self.failed > 0
        number = np.bincount(self.system, self.failed)
        typical = process.trend._typical_age(
            self.scored_at[fails],
            lambda x: np.bincount(self.system[fails], x, number.size) / np.maximum(number, 1),
        )
        if typical is None:
            return self
        last, start = self.take(self.kind == END), self.start[self.first]
        exposed = last.time > start
        return replace(
            last,
            first=np.ones_like(last.first),
            since=start,
            start=start,
            width=np.where(exposed, last.time - start, last.width),
            scored_at=np.where(number > 0, typical, last.scored_at),
            exposed=exposed.astype(float),
            scored=number,
            constant=None if self.constant is None else np.bincount(self.system, self.constant),
            cells=self.cells,
        )

    def sample(self, size: int) -> History:
        """About `size` periods, from whole systems where possible, for a cheap first search."""
        stride = math.ceil(self.size / size)
        if self.system[-1] >= 10 * stride:
            return self._linking(self.take(np.flatnonzero(self.system % stride == 0)[: 2 * size]))
        return self._linking(self.take(self.position <= size // (self.system[-1] + 1)))

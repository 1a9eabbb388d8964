"""The futures of a fleet too large to hold them all: summed up a few at a time, then dropped.

Each block of futures has a seed of its own. So what the sums cannot answer is answered by making
the same futures again, and keeping only the systems that were asked about.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol

import numpy as np

from bayesrel.common.memory import affordable
from bayesrel.common.progress import Progress
from bayesrel.common.threads import cores, mapped
from bayesrel.future.tallies import BATCHES, PoissonMixture, Sampled, Tally, batch_rows
from bayesrel.inference.chains import heaviest_share, heaviest_size

# Futures times systems: in a block, in the table of probabilities, and kept from one repeat.
BLOCK, _TABLE, _KEPT = 400_000, 6_000_000, 10_000_000
_MOST_THREADS = 4


@dataclass(frozen=True)
class Block:
    """Some futures of every system."""

    failures: Tally
    survival: np.ndarray
    cost: Tally | None


class Source(Protocol):
    """Futures that can be made again."""

    @property
    def size(self) -> int: ...
    def kept(self, what: str, columns: np.ndarray) -> Tally: ...


@dataclass(frozen=True)
class Futures:
    """`make(k)` is the block of futures that stand at `places[k]` among them all."""

    make: Callable[[int], Block]
    places: Sequence[np.ndarray]

    @cached_property
    def size(self) -> int:
        return sum(map(len, self.places))

    def __iter__(self) -> Iterator[tuple[np.ndarray, Block]]:
        step = min(cores(), _MOST_THREADS)
        for at in range(0, len(self.places), step):
            wave = range(at, min(at + step, len(self.places)))
            yield from zip(self.places[at:], mapped(self.make, wave), strict=False)

    def kept(self, what: str, columns: np.ndarray) -> Tally:
        """The whole tally of failures or cost, for some of the systems."""
        gathered = _Gathered(self.size)
        for place, block in self:
            gathered.add(place, getattr(block, what).take(columns))
        return gathered.tally


class _Gathered:
    """Blocks of a tally, put together."""

    def __init__(self, size: int) -> None:
        self.size, self.arrays = size, dict[str, np.ndarray]()

    def add(self, place: np.ndarray, tally: Tally) -> None:
        self.last = tally
        for name in ("values",) if isinstance(tally, Sampled) else ("mean", "counts"):
            rows = getattr(tally, name)
            self.arrays.setdefault(name, np.empty((self.size, rows.shape[1])))[place] = rows

    @property
    def tally(self) -> Tally:
        if isinstance(self.last, Sampled):
            return Sampled(**self.arrays)
        mean, counts = self.arrays.values()
        # Known parameters give one mean, which has no Monte Carlo error.
        return replace(self.last, mean=mean[:1] if (mean == mean[0]).all() else mean, counts=counts)


class _Sums(_Gathered):
    """The fleet's tally, and each system's sum in each batch of futures."""

    def __init__(self, size: int, systems: int) -> None:
        super().__init__(size)
        self.batch = np.arange(size) * min(BATCHES, size) // size
        self.sums = np.zeros((self.batch[-1] + 1, systems))

    def add(self, place: np.ndarray, tally: Tally) -> None:
        super().add(place, tally.total())
        for batch, row in zip(self.batch[place], tally.means(), strict=True):
            self.sums[batch] += row

    def streamed(
        self, futures: Futures, what: str, table: Any = None, shaky: Any = None
    ) -> Streamed:
        total, rows = self.tally, batch_rows(self.sums, np.bincount(self.batch))
        rows = rows if len(total.means()) > 1 else rows.mean(0, keepdims=True)
        return Streamed(futures, what, total, rows, table, shaky)


@dataclass(frozen=True)
class Streamed:
    """offset + unit·X for each system, where X is the failures or the cost of the `futures`."""

    futures: Source
    what: str
    fleet: Tally
    batches: np.ndarray
    table: np.ndarray | None  # systems × k: P(X ≤ k), where X is a count
    shaky: np.ndarray  # as `tallies.unstable`
    unit: float = 1.0
    offset: np.ndarray | float = 0.0

    def total(self) -> Tally:
        return self.fleet.scaled(self.unit, np.sum(self.offset))

    def means(self) -> np.ndarray:
        return self.offset + self.unit * self.batches

    def scaled(self, unit: float, offset: np.ndarray | float) -> Streamed:
        return replace(self, unit=unit, offset=offset)

    def take(self, systems: np.ndarray) -> Tally:
        offset = np.broadcast_to(self.offset, self.batches.shape[1])[systems]
        return self.futures.kept(self.what, systems).scaled(self.unit, offset)

    def _in_runs(self, systems: np.ndarray) -> Iterator[tuple[np.ndarray, Tally]]:
        step = max(1, _KEPT // self.futures.size)
        for at in range(0, systems.size, step):
            yield systems[at : at + step], self.futures.kept(self.what, systems[at : at + step])

    def retabulate(self, systems: np.ndarray) -> None:
        """Fill these rows of the table from the systems' own futures."""
        assert self.table is not None
        counts = np.arange(self.table.shape[1])[:, None]
        for some, tally in self._in_runs(systems):
            self.table[some] = tally.cdf(np.tile(counts, some.size)).T

    def _completed(
        self, method: str, x: np.ndarray, found: np.ndarray, known: np.ndarray
    ) -> np.ndarray:
        """With the systems for which the table falls short answered from their own futures."""
        for some, tally in self._in_runs(np.flatnonzero(~known.all(0))):
            found[:, some] = getattr(tally, method)(x[:, some])
        return found

    def cdf(self, x: np.ndarray) -> np.ndarray:
        x = (x - self.offset) / self.unit
        if self.table is None:
            return self._completed("cdf", x, np.zeros(x.shape), np.zeros(x.shape, bool))
        x, last = np.floor(x + 1e-9), self.table.shape[1] - 1
        found = self.table[np.arange(x.shape[1]), x.clip(0, last).astype(int)] * (x >= 0)
        return self._completed("cdf", x, found, (x <= last) | (found > 1 - 1e-12))

    def quantile(self, q: np.ndarray) -> np.ndarray:
        found, known = np.zeros(q.shape), np.zeros(q.shape, bool)
        if self.table is not None:
            found += [(self.table < row[:, None] - 1e-13).sum(1) for row in q]
            known = (found < self.table.shape[1]) & (q > 0) & (q < 1 - 1e-9)
        return self.offset + self.unit * self._completed("quantile", q, found, known)

    def sample(self) -> np.ndarray:
        systems = self.batches.shape[1]
        affordable("draws", self.futures.size, 4 * systems)
        return self.take(np.arange(systems)).sample()


def summed(
    futures: Futures, systems: int, watch: Callable[[Block], None]
) -> tuple[Streamed, Streamed | None, np.ndarray, np.ndarray]:
    """The failures, any cost, and the chance of no failure: by system, and for the fleet by future.

    `watch` is shown each block in turn.
    """
    from bayesrel.future import counting

    size = futures.size
    failures, cost = _Sums(size, systems), _Sums(size, systems)
    table = np.zeros((systems, int(np.clip(_TABLE // systems, 16, counting.LONGEST))))
    top = np.zeros((systems, heaviest_size(size)))
    alone, together = np.zeros(systems), np.empty((size, 1))
    with Progress(None) as progress:
        advance = progress.stage("Forecasting")
        for place, block in futures:
            watch(block)
            failures.add(place, block.failures)
            if block.cost:
                cost.add(place, block.cost)
            exact = isinstance(block.failures, PoissonMixture)
            rows = np.ascontiguousarray(block.failures.means(), float)
            counting.count(rows, np.ascontiguousarray(block.survival, float), exact, table, top)
            alone, together[place, 0] = alone + block.survival.sum(0), block.survival.prod(1)
            advance(place.size / size)
    np.cumsum(table, 1, out=table)
    table /= size
    whole = failures.sums.sum(0)
    shaky = heaviest_share((top + 1).sum(1), whole + size, size) | np.isinf(whole)
    counts = failures.streamed(futures, "failures", table=table, shaky=shaky)
    return counts, cost.streamed(futures, "cost") if cost.arrays else None, alone / size, together

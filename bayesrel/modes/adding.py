"""The sum of the modes' futures, once each mode's are put in an order that pairs them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any

import numpy as np

from bayesrel.future.forecast import Forecast
from bayesrel.future.streaming import BLOCK, Streamed
from bayesrel.future.tallies import Law, PoissonMixture, Sampled, Tally

# A covariance of a system's expected failures moves none of its probabilities by more than twice
# itself. Below this, that is less than the Monte Carlo error of a thousand futures.
_NEGLIGIBLE = 0.003


def paired_sum(rows: Sequence[np.ndarray], orders: Sequence[np.ndarray]) -> np.ndarray:
    """Σ over modes of their rows, stretched to the number of futures and put in these orders."""
    if all(len(each) == 1 for each in rows):
        return sum(rows[1:], rows[0])
    return sum(x[k * len(x) // k.size] for x, k in zip(rows, orders, strict=True))  # type: ignore[return-value]


def _tally(laws: Sequence[Tally], orders: Sequence[np.ndarray], exact: bool) -> Tally:
    counts = paired_sum([law.sample() for law in laws], orders)
    means = [law.mean for law in laws if isinstance(law, PoissonMixture)]
    if exact and len(means) == len(laws):
        return PoissonMixture(paired_sum(means, orders), counts)
    return Sampled(counts)


@np.errstate(divide="ignore")
def _product(chances: Sequence[np.ndarray], orders: Sequence[np.ndarray]) -> np.ndarray:
    return np.exp(paired_sum([np.log(each) for each in chances], orders))


@dataclass(frozen=True)
class _Paired:
    """A large fleet's futures of every mode, which are made again when they are asked for."""

    laws: Sequence[Streamed]
    orders: Sequence[np.ndarray]
    exact: bool

    @property
    def size(self) -> int:
        return self.orders[0].size

    def kept(self, what: str, columns: np.ndarray) -> Tally:
        return _tally([law.take(columns) for law in self.laws], self.orders, self.exact)

    def streamed(self, table: Any = None, shaky: Any = None) -> Streamed:
        fleet = _tally([law.total() for law in self.laws], self.orders, self.exact)
        means = reduce(np.add, (law.means() for law in self.laws))
        return Streamed(self, self.laws[0].what, fleet, means, table, shaky)


def _convolved(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """P(X + Y ≤ k) by system and k, from the same of two independent counts."""
    out, width = np.zeros(first.shape), first.shape[1]
    for at in range(0, len(out), step := BLOCK // width):
        chances = np.diff(first[at : at + step], prepend=0)
        for k in np.flatnonzero(chances.max(0) > 1e-15):
            out[at : at + step, k:] += chances[:, k, None] * second[at : at + step, : width - k]
    return out


@np.errstate(all="ignore")
def _entangled(laws: Sequence[Streamed]) -> np.ndarray:
    """The systems that fail so often that it matters how their modes move together."""
    spreads = []
    for law in laws:
        fleet = law.total().sample()
        shared = np.sqrt(np.maximum(fleet.var() - fleet.mean(), 0)) / max(fleet.mean(), 1e-12)
        spreads.append(shared * law.means().mean(0))
    most = (np.sum(spreads, 0) ** 2 - np.square(spreads).sum(0)) / 2
    return np.flatnonzero(~(most <= _NEGLIGIBLE))


def added(
    parts: Sequence[Forecast], orders: Sequence[np.ndarray], independent: bool
) -> tuple[Law, Law | None, np.ndarray, np.ndarray | None]:
    """The failures, any cost, and the chances of no failure as `Forecast` takes them."""
    laws, costs = [x._law for x in parts], [x._cost._law for x in parts if x._cost]
    if not isinstance(laws[0], Streamed):
        cost = _tally(costs, orders, False) if costs else None
        spared = _product([x._survival for x in parts], orders)
        return _tally(laws, orders, independent), cost, spared, None
    table = reduce(_convolved, (law.table for law in laws))
    spared = np.prod([x._survival for x in parts], 0)
    total = _Paired(laws, orders, independent).streamed(table, np.any([x.shaky for x in laws], 0))
    if not independent:
        total.retabulate(rows := _entangled(laws))
        spared[0, rows] = table[rows, 0]
    together = _product([x.total._survival for x in parts], orders)
    return total, _Paired(costs, orders, False).streamed() if costs else None, spared, together

"""Answers for one system of each kind, read as those of every system."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayesrel.common.memory import affordable
from bayesrel.future.tallies import BATCHES, PoissonMixture, batch_rows, unstable


def by_kind(law: Any, kind: np.ndarray, method: str, x: np.ndarray) -> np.ndarray:
    """A method of the kinds' law at (points, systems)."""
    _, first = np.unique(kind, return_index=True)
    if np.array_equal(x[:, first][:, kind], x):
        return getattr(law, method)(x[:, first])[:, kind]
    runs = np.array_split(np.arange(kind.size), 1 + kind.size // 250)
    return np.hstack([getattr(law.take(kind[run]), method)(x[:, run]) for run in runs])


@dataclass(frozen=True)
class Repeated:
    """offset + unit·N, where N is Poisson with the mean that `law` has for the system's kind."""

    law: PoissonMixture
    kind: np.ndarray
    fleet: PoissonMixture
    seed: int
    unit: float = 1.0
    offset: np.ndarray | float = 0.0

    @classmethod
    def of(
        cls, mean: np.ndarray, kind: np.ndarray, size: int, rng: np.random.Generator
    ) -> Repeated:
        """With so many futures."""
        rows, total = np.arange(size) * len(mean) // size, mean @ np.bincount(kind)[:, None]
        law, fleet = (PoissonMixture(x, 1.0 * rng.poisson(x[rows])) for x in (mean, total))
        return cls(law, kind, fleet, int(rng.integers(2**63)))

    @property
    def shaky(self) -> np.ndarray:
        return unstable(self.law)[self.kind]

    def total(self) -> PoissonMixture:
        return self.fleet.scaled(self.unit, np.sum(self.offset))

    def scaled(self, unit: float, offset: np.ndarray | float) -> Repeated:
        return replace(self, unit=unit, offset=offset)

    def means(self) -> np.ndarray:
        runs = np.array_split(self.law.mean, min(BATCHES, len(self.law.mean)))
        rows = batch_rows(np.array([run.sum(0) for run in runs]), np.array(list(map(len, runs))))
        return self.offset + self.unit * rows[:, self.kind]

    def cdf(self, x: np.ndarray) -> np.ndarray:
        return by_kind(self.law, self.kind, "cdf", (x - self.offset) / self.unit)

    def quantile(self, q: np.ndarray) -> np.ndarray:
        return self.offset + self.unit * by_kind(self.law, self.kind, "quantile", q)

    def sample(self) -> np.ndarray:
        """Each future's failures, shared out among the systems in proportion to their means."""
        counts, rng = self.fleet.counts[:, 0], np.random.default_rng(self.seed)
        size = affordable("draws", counts.size, 4 * self.kind.size)
        share = self.law.mean / np.maximum(self.fleet.mean, 1e-300) * (1 - 1e-12)
        share = share[np.arange(size) * len(share) // size][:, self.kind]
        return self.offset + self.unit * rng.multinomial(counts.astype(int), share)

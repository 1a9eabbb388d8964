"""The predictive distribution of a coming event, as labelled answers."""

from __future__ import annotations

import copy
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayesrel.common.arguments import Seed, check_probability, unknown
from bayesrel.common.display import Block
from bayesrel.common.memory import affordable
from bayesrel.common.text import listing
from bayesrel.errors import PredictionWarning, warn
from bayesrel.future.answers import Distribution
from bayesrel.future.waits import Law
from bayesrel.inference.chains import dominated


class Prediction(Distribution):
    """The distribution of the age at a coming event, for each system.

    Every answer is an `xarray.DataArray` with a `system` dimension. Arguments may be numbers,
    lists, or DataArrays, which may hold one value for each system.
    """

    _systems: tuple[str, ...]

    def __init__(
        self, law: Law, systems: tuple[str, ...], age: np.ndarray, what: str, unit: str | None
    ) -> None:
        super().__init__(law, systems, what)
        self._offset, self._unit, self._scale = age, unit, "age"

    @property
    def remaining(self) -> Self:
        """The same distribution, as time from each system's end of observation."""
        other = copy.copy(self)
        other._offset, other._scale = np.zeros_like(self._offset), "time"
        return other

    def _take(self, index: np.ndarray) -> Self:
        """The prediction for some of the systems, so that the rest need not be computed."""
        part = copy.copy(self)
        part._law, part._offset = self._law.take(index), self._offset[index]
        part._systems = tuple(self._systems[s] for s in index)
        return part

    def cdf(self, age: ArrayLike) -> xr.DataArray:
        """P(T ≤ age)."""
        return self._cdf(age)

    def pdf(self, age: ArrayLike) -> xr.DataArray:
        """The density of T. Where the prediction is simulated, this is a kernel estimate."""
        return self._apply(lambda t: self._law.pdf(t - self._offset), age, self._scale)

    def mean(self) -> xr.DataArray:
        """E T, the average of each draw's own mean.

        It is inf if any draw's own mean is. It warns then, and when a few draws dominate it.
        """
        means, each = self._law.mean()
        names = np.array(self._systems)
        if (endless := np.isinf(means)).any():
            text = (
                f"The mean is infinite for system {listing(names[endless])}: under some "
                "plausible parameters the wait has no mean, or the event may never come."
            )
            warn(f"{text} Use the median.", PredictionWarning)
        if (shaky := ~endless & dominated(each)).any():
            text = f"The mean for system {listing(names[shaky])} rests on a few extreme draws."
            warn(f"{text} Use the median.", PredictionWarning)
        return self._labelled(self._offset + means)

    def interval(self, prob: float = 0.95, kind: str = "eti") -> xr.DataArray:
        """A predictive interval, along the dimension `ci_bound` = lower, upper.

        Parameters
        ----------
        prob : float
            The probability that T falls inside.
        kind : {"eti", "hpd"}
            The interval with equal tails, or the shortest one. The shortest begins at once
            when the density falls from the start.
        """
        if kind not in ("hpd", "eti"):
            raise unknown("kind of interval", kind, ("hpd", "eti"))
        check_probability("prob", prob)
        return self._interval(prob, self._shortest(prob) if kind == "hpd" else None)

    @np.errstate(invalid="ignore")
    def _shortest(self, prob: float) -> np.ndarray:
        """The probability below the shortest interval, on a grid that is refined twice."""
        low, high = np.zeros(len(self._systems)), np.full(len(self._systems), 0.999 * (1 - prob))
        systems = np.arange(low.size)
        for _ in range(2):
            below = np.linspace(low, high, 5)
            ends = self._law.quantile(np.vstack([below, below + prob]))
            width = np.nan_to_num(ends[5:] - ends[:5], nan=np.inf, posinf=np.inf)
            best = width.argmin(0)
            low, high = (
                below[np.maximum(best - 1, 0), systems],
                below[np.minimum(best + 1, 4), systems],
            )
        if not self._law.exact:
            return below[best, systems]
        # At the optimum the density is equal at both ends, unless the interval starts at once.
        at_once = low == 0
        for _ in range(9):
            middle = (low + high) / 2
            density = self._law.pdf(self._law.quantile(np.array([middle, middle + prob])))
            rising = density[0] < density[1]
            low, high = np.where(rising, middle, low), np.where(rising, high, middle)
        return np.where(at_once & (low == 0), 0.0, (low + high) / 2)

    def draws(self, n: int = 4000, *, seed: Seed = None) -> xr.DataArray:
        """Random draws of T, along the dimension `draw`."""
        waits = self._law.draw(
            affordable("n", n, 4 * len(self._systems)), np.random.default_rng(seed)
        )
        return self._labelled(self._offset + waits, "draw")

    def summary(self, prob: float = 0.95, kind: str = "eti") -> pd.DataFrame:
        """For each system the median and the bounds of `interval`."""
        table = self.interval(prob, kind).to_pandas().rename_axis(columns=None)
        table.insert(0, "median", self.median().values)
        return table

    def _blocks(self) -> list[Block]:
        lead = "Age at" if self._scale == "age" else "Time to"
        unit = f" ({self._unit})" if self._unit else ""
        how = "" if self._law.exact else ", simulated"
        heading = f"{lead} {self._what}{unit}, with 95% equal-tailed intervals{how}"
        if len(self._systems) <= 30:
            return [heading, self.summary()]
        rest = f"The first 10 of {len(self._systems):,} systems; summary() lists them all."
        return [heading, self._take(np.arange(10)).summary(), rest]


class NextEvent(Prediction):
    """The next event of either kind, under random censoring."""

    def failure_probability(self) -> xr.DataArray:
        """E[γ / (γ + γ_c)] at the event: the probability that it is a failure."""
        return self._labelled(self._law.failure_share())

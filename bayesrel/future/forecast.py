"""A forecast of failures and cost, as labelled answers."""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from bayesrel.common.arguments import check_probability
from bayesrel.common.axes import BLUE, axes, label, literal
from bayesrel.common.display import Block
from bayesrel.common.text import listing, number, plain, plural, span, two_digits
from bayesrel.errors import ModelError, PredictionWarning, warn
from bayesrel.future.answers import Distribution
from bayesrel.future.tallies import Law, mc_error, unstable

if TYPE_CHECKING:
    from matplotlib.axes import Axes

ROWS_PLOTTED, _ROWS_PRINTED = 20, 10


def jsonable(value: Any) -> Any:
    """Plain values that strict JSON can hold: anything infinite or missing becomes None."""
    if isinstance(value, pd.DataFrame):
        return jsonable(value.reset_index().to_dict("records"))
    if isinstance(value, Mapping):
        return {str(key): jsonable(each) for key, each in value.items()}
    if isinstance(value, np.generic | np.ndarray | xr.DataArray):
        return jsonable(np.asarray(value).tolist())
    if isinstance(value, list | tuple):
        return [jsonable(each) for each in value]
    if value is pd.NaT or (isinstance(value, float) and not math.isfinite(value)):
        return None
    return value.isoformat() if isinstance(value, pd.Timestamp) else value


class Amount(Distribution):
    """The predictive distribution of a count, a cost or a share, for each system or the fleet.

    Every answer is an `xarray.DataArray`, with a `system` dimension unless it is the fleet's.
    """

    def __init__(
        self, law: Law, systems: tuple[str, ...] | None, what: str, counts: Law | None = None
    ) -> None:
        super().__init__(law, systems, what)
        # The counts behind the amount tell whether its mean can be trusted.
        self._counts = counts
        self._quantiles: dict[float, np.ndarray] = {}

    @cached_property
    def total(self) -> Amount:
        """The sum over the fleet, whose systems share each draw of the parameters."""
        return Amount(self._law.total(), None, self._what, self._counts and self._counts.total())

    def mean(self) -> xr.DataArray:
        """The expected value. It warns when a few extreme draws carry it."""
        if self._counts and (shaky := unstable(self._counts)).any():
            whose = "the fleet"
            if self._systems:
                whose = f"system {listing(np.array(self._systems)[shaky])}"
            text = f"The mean for {whose} rests on a few extreme draws. Use the median."
            warn(text, PredictionWarning)
        return self._labelled(self._law.means().mean(0))

    def mc_error(self) -> xr.DataArray:
        """The Monte Carlo standard error of `mean`; 0 where it is exact."""
        return self._labelled(mc_error(self._law.means()))

    def cdf(self, value: ArrayLike) -> xr.DataArray:
        """P(X ≤ value)."""
        return self._cdf(value)

    def interval(self, prob: float = 0.95) -> xr.DataArray:
        """The equal-tailed interval that holds at least `prob`, along `ci_bound`."""
        return self._interval(prob)

    def draws(self) -> xr.DataArray:
        """The simulated futures, along `draw`. A draw is the same future for every system."""
        return self._labelled(self._law.sample().copy(), "draw")

    def summary(self, prob: float = 0.95) -> pd.DataFrame:
        """The mean, its Monte Carlo error, the median and the bounds of `interval`."""
        tail = (1 - check_probability("prob", prob)) / 2
        means = self._law.means()
        # Printing, plotting and ranking all need these, and a large fleet's take seconds.
        if tail not in self._quantiles:
            self._quantiles[tail] = self.quantile([0.5, tail, 1 - tail]).values.reshape(3, -1).T
        table = pd.DataFrame(
            self._quantiles[tail].copy(),
            pd.Index(self._systems or ["fleet"], name="system"),
            ["median", "lower", "upper"],
        )
        table.insert(0, "mean", means.mean(0))
        table = table.assign(mc_error=mc_error(means))
        if self._counts and (shaky := unstable(self._counts)).any():
            table["mean_is_stable"] = ~shaky
        return table

    def _sentence(self) -> str:
        row = self.summary().iloc[0]
        centre = "mean" if row.get("mean_is_stable", True) else "median"
        error = f" (Monte Carlo error {two_digits(row['mc_error'])})" if row["mc_error"] else ""
        return (
            f"{self._what}, whole fleet: {centre} {number(row[centre])}"
            f"{error if centre == 'mean' else ''}, "
            f"95% interval {number(row['lower'])} to {number(row['upper'])}."
        )

    def _blocks(self) -> list[Block]:
        if self._systems is None:
            return [self._sentence()]
        return [f"{self._what}, with 95% intervals", self.summary().rename(index=plain)]


class Counts(Amount):
    """The predictive distribution of a number of failures."""

    def __init__(
        self,
        law: Law,
        systems: tuple[str, ...] | None,
        what: str,
        survival: np.ndarray,
        all_spared: np.ndarray | None = None,
    ) -> None:
        super().__init__(law, systems, what, law)
        # By future. Where `survival` is already their mean, the fleet's comes apart from it.
        self._survival, self._all_spared = survival, all_spared

    @cached_property
    def total(self) -> Counts:
        """The sum over the fleet, whose systems share each draw of the parameters."""
        spared = self._survival if self._all_spared is None else self._all_spared
        return Counts(self._law.total(), None, self._what, spared.prod(1, keepdims=True))

    def pmf(self, count: ArrayLike) -> xr.DataArray:
        """P(N = count)."""
        cdf = self._law.cdf
        return self._apply(lambda n: cdf(n) - cdf(np.ceil(n) - 1), count, "count")

    def no_failure(self) -> xr.DataArray:
        """P(N = 0): the chance of getting through the horizon, or mission, with no failure."""
        return self._labelled(self._survival.mean(0))


class Forecast(Counts):
    """The failures within a horizon for each system, with the fleet's `total` and the `cost`.

    Attributes
    ----------
    horizon : float
    warnings : tuple of str
    """

    def __init__(
        self,
        law: Law,
        systems: tuple[str, ...],
        survival: np.ndarray,
        cost: Law | None,
        horizon: float,
        unit: str | None,
        warnings: tuple[str, ...],
        on_costs: Sequence[str] = (),
        all_spared: np.ndarray | None = None,
    ) -> None:
        period = f"the next {span(horizon, unit)}"
        super().__init__(law, systems, f"Failures in {period}", survival, all_spared)
        self.horizon, self.warnings, self._on_costs = horizon, warnings, on_costs
        self._cost = Amount(cost, systems, f"Cost in {period}", law) if cost else None

    @property
    def cost(self) -> Amount:
        """The cost of failures and, given `cost_planned`, of preventive actions."""
        if self._cost is None:
            raise ModelError("This forecast has no costs. Ask for it with cost_failure=.")
        return self._cost

    def ranking(self, prob: float = 0.95) -> pd.DataFrame:
        """The systems, riskiest first.

        `risk` is the probability of at least one failure. It is followed by the columns of
        `summary`, and the mean `cost` where there is one.
        """
        table = self.summary(prob)
        table.insert(0, "risk", 1 - self.no_failure().values)
        if self._cost:
            table["cost"] = self._cost._law.means().mean(0)
        # Where failure is all but certain, the number of failures tells systems apart.
        risk = table["risk"].to_numpy()
        return table.iloc[np.lexsort((-table["mean"], -np.where(risk > 0.999, 1, risk)))]

    def to_dict(self) -> dict[str, Any]:
        """The fleet's figures and the ranking as plain values; None stands for infinity."""
        fleet = {**self.total.summary().iloc[0], "no_failure": self.total.no_failure()}
        return jsonable(
            {
                "horizon": self.horizon,
                "total": fleet,
                "cost": self._cost and dict(self._cost.total.summary().iloc[0]),
                "systems": self.ranking(),
                "warnings": self.warnings,
            }
        )

    def plot(self, ax: Axes | None = None) -> Axes:
        """The expected failures of the riskiest systems, with 95% intervals."""
        ax, ranking = axes(ax), self.ranking()
        top = ranking.head(ROWS_PLOTTED)
        centre = "median" if "mean_is_stable" in top else "mean"
        rows = np.arange(len(top))
        ax.hlines(rows, top["lower"], top["upper"], color=BLUE, alpha=0.35, linewidth=4)
        ax.plot(top[centre], rows, "o", color=BLUE)
        ax.set_yticks(rows, [label(name) for name in top.index])
        ax.set_ylim(len(top) - 0.5, -0.5)
        ax.locator_params(axis="x", integer=True)
        ax.set_xlabel(literal(f"{self._what}: {centre} and 95% interval"))
        if len(top) < len(ranking):
            ax.set_title(f"The {len(top)} riskiest of {plural(len(ranking), 'system')}")
        return ax

    def _blocks(self) -> list[Block]:
        chance = f"The chance of no failure at all is {float(self.total.no_failure()):.3g}."
        ranking = self.ranking().rename(index=plain)
        rest = f"These are the {_ROWS_PRINTED} riskiest of {len(ranking):,}: ranking() has all."
        return [
            f"{self.total._sentence()} {chance}",
            *([self._cost.total._sentence()] if self._cost else []),
            *self._on_costs,
            ranking.head(_ROWS_PRINTED),
            *([rest] if len(ranking) > _ROWS_PRINTED else []),
            *(f"Warning: {text}" for text in self.warnings),
        ]

"""Whether groups of systems fail alike."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from bayesrel.common.arguments import check_probability
from bayesrel.common.axes import BLUE, GREY, axes, literal, with_unit
from bayesrel.common.axes import label as axis_label
from bayesrel.common.display import Block, Displayed
from bayesrel.common.text import listing, number, plain, plural, quote
from bayesrel.data import inspections
from bayesrel.data.events import COUNT, Events
from bayesrel.data.labels import label
from bayesrel.diagnostics.common import p_text
from bayesrel.diagnostics.cumulative import FEW, add_band, amounts, estimate
from bayesrel.diagnostics.power_law import Record
from bayesrel.diagnostics.shapes import common_shape
from bayesrel.diagnostics.trend import by_window
from bayesrel.errors import DataError, ModelError
from bayesrel.process.process import check_events

if TYPE_CHECKING:
    from matplotlib.axes import Axes

type Test = tuple[float, float, float]

CONSTANT, LINEAR, SHAPE = "mean, constant weight", "mean, linear weight", "shape"
_LEVEL = 0.05


class _Pair:
    """Two groups' mean cumulative functions, over the ages at which both were watched."""

    def __init__(self, logs: list[Events], cost: str | None) -> None:
        self.logs, self.amounts = logs, [amounts(each, cost) for each in logs]
        self.sizes = np.array([each.n_systems for each in logs])
        ages = pd.Index(
            np.unique(np.r_[0.0, *(by_window(each)[0].time for each in logs)]), name="age"
        )
        whole = self._curves([pd.Series(1.0, ages)] * 2)
        self.at_risk = [each["at_risk"] for each in whole]
        self.both = (self.at_risk[0] > 0) & (self.at_risk[1] > 0)
        self.last = float(ages[self.both].max()) if self.both.any() else 0.0
        # The sum of the squares of what was added at each age.
        self.squares = sum(
            np.diff(each["poisson"], prepend=0) * each["at_risk"] ** 2 for each in whole
        )
        failures = sum(each.n_failures for each in logs)
        self.typical = sum(each.sum() for each in self.amounts) / max(failures, 1)

    def _curves(self, weights: list[pd.Series]) -> list[pd.DataFrame]:
        return [estimate(*each) for each in zip(self.logs, self.amounts, weights, strict=True)]

    def difference(self, tail: float) -> pd.DataFrame:
        """First minus second. Each bound joins the distances to the two curves' own bounds."""
        a, b = curves = self._curves([self.both.astype(float)] * 2)
        for curve, size in zip(curves, self.sizes, strict=True):
            add_band(curve, size, 1 - tail)
            # Before a group's first failure its scatter is 0, but its mean need not be.
            share = (self.both / curve["at_risk"].clip(lower=1)).cumsum() / self.both.cumsum()
            unseen = -np.log(tail) * self.typical * share.fillna(0)
            curve["upper"] = curve["upper"].where(curve["mean"] > 0, unseen)
        gap = a["mean"] - b["mean"]
        columns = {
            "difference": gap,
            "se": np.hypot(a["se"], b["se"]),
            "lower": gap - np.hypot(a["mean"] - a["lower"], b["upper"] - b["mean"]),
            "upper": gap + np.hypot(a["upper"] - a["mean"], b["mean"] - b["lower"]),
        }
        return pd.DataFrame(columns).loc[: self.last]

    def test(self, linear: bool) -> Test:
        """U = Σ w·(dM₁ − dM₂), with w = r₁·r₂ / (r₁ + r₂) for r at risk: U²/var, df and p."""
        n, watched = self.sizes, (self.at_risk[0] + self.at_risk[1]).clip(lower=1)
        taper = (1 - watched.index.to_numpy() / self.last).clip(0) if linear else 1.0
        weight = taper * self.at_risk[0] * self.at_risk[1] / watched
        ends = pd.DataFrame([each.iloc[-1] for each in self._curves([weight] * 2)])
        mean, robust, poisson = (ends[name].to_numpy() for name in ("mean", "robust", "poisson"))
        pooled = float((taper * weight * self.squares / watched).sum())
        if not pooled > 0:
            return np.nan, np.nan, np.nan
        square, free = (mean[0] - mean[1]) ** 2, np.maximum(n - 1, 1)
        own = np.where(n < FEW, np.maximum(robust * n / free, poisson), robust * n / free)
        # A small group with few failures shows too little scatter. So the p-value also has to
        # hold under the variance that equal rates imply, at the dispersion of the whole fleet.
        dispersion = (n**2 @ own) / (n**2 @ poisson)
        if not dispersion > 1e-9:
            own, dispersion = poisson, 1.0
        scattered = (n >= FEW) | (own > poisson)
        df = own.sum() ** 2 / max((own**2 / free) @ scattered, 1e-9 * own.sum() ** 2)
        p = max(
            special.fdtrc(1, df, square / own.sum()),
            special.chdtrc(1, square / dispersion / pooled),
        )
        enough = n.min() >= FEW and robust.sum() > 1e-9 * poisson.sum()
        return square / (robust if enough else own).sum(), 1, p


class GroupComparison(Displayed):
    """How groups of systems differ in their failures.

    Attributes
    ----------
    table : DataFrame
        By test: the χ² `statistic`, `df` and `p_value`. NaN where the log cannot support a test.
    groups : DataFrame
        By group: `systems`, `failures`, `exposure`, and the power law's `beta` with its `lower`
        and `upper` likelihood-ratio bounds.
    difference : DataFrame or None
        For two groups, the first one's mean cumulative function minus the second's, by age:
        `difference`, `se`, and the pointwise band `lower` to `upper`.
    sentences : list of str
        What the tests say, at the 5% level.
    """

    def __init__(
        self,
        table: pd.DataFrame,
        groups: pd.DataFrame,
        difference: pd.DataFrame | None,
        events: Events,
        what: str,
        prob: float,
    ) -> None:
        self.table, self.groups, self.difference = table, groups, difference
        self._events, self._what, self._prob = events, what, prob
        self.sentences = [*self._about_means(), self._about_shapes()]

    def _about_means(self) -> list[str]:
        if self.difference is None:
            return ["To compare mean cumulative functions, choose two with groups=."]
        first, second = (f"{self.groups.index.name} {plain(name)}" for name in self.groups.index)
        last, unit = self.difference.iloc[-1], self._events.time_unit
        apart, low, high = (
            number(float(f"{last[x]:.2g}")) for x in ("difference", "lower", "upper")
        )
        out = [
            f"By age {number(self.difference.index[-1])}{f' {unit}' * bool(unit)}, the difference "
            f"in {self._what} per system, {first} minus {second}, is {apart} "
            f"({100 * self._prob:g}% interval {low} to {high}). "
            "Only ages at which both were watched count."
        ]
        p = self.table["p_value"][[CONSTANT, LINEAR]].min()
        if np.isnan(p):
            return [f"There are no {self._what} at the ages at which both were watched."]
        verdict = "The means differ" if 2 * p < _LEVEL else "The log does not show that they differ"
        out.append(f"{verdict} ({p_text(min(2 * p, 1))}, allowing for the two tests).")
        gap = self.difference["difference"]
        if 2 * p < _LEVEL and last["lower"] < 0 < last["upper"]:
            age = gap.abs().idxmax()
            out[-1] += f" The gap is widest at age {number(age)}, where it is {number(gap[age])}."
        if self.groups["systems"].min() < FEW:
            out.append(
                f"Fewer than {FEW} systems cannot show how much systems differ anyway, so a "
                "difference may be one between these very systems, and not between their kinds."
            )
        return out

    def _about_shapes(self) -> str:
        if np.isnan(p := self.table["p_value"][SHAPE]):
            return "There are too few failures of known age to compare shapes."
        if p >= _LEVEL:
            return f"The log does not show that their power laws differ in shape ({p_text(p)})."
        return (
            f"Their power laws differ in shape ({p_text(p)}), so fit them apart. Failures that "
            "come in bursts can also give this result."
        )

    def _curve(self) -> pd.DataFrame:
        if self.difference is None:
            raise ModelError("A difference is between two groups. Choose them with groups=.")
        return self.difference

    def at(self, age: ArrayLike) -> pd.DataFrame:
        """The `difference` at any ages; NaN beyond the last at which both were watched."""
        curve, ages = self._curve(), np.atleast_1d(np.asarray(age, float))
        values = curve.to_numpy()[np.searchsorted(curve.index, ages, "right") - 1]
        values[~((ages >= 0) & (ages <= curve.index[-1]))] = np.nan
        return pd.DataFrame(values, pd.Index(ages, name="age"), curve.columns)

    def plot(self, ax: Axes | None = None) -> Axes:
        """The difference with its band; for more than two groups, each one's beta."""
        ax, groups, curve = axes(ax), self.groups, self.difference
        names = [axis_label(name) for name in groups.index]
        if curve is None:
            places, known = np.arange(len(groups)), groups.replace([0, np.inf], np.nan)
            top = known[["beta", "upper"]].max(axis=None)
            ax.vlines(places, groups["lower"], groups["upper"].clip(upper=top), color=BLUE)
            ax.plot(places, groups["beta"], "o", color=BLUE)
            step = 1 + len(groups) // 30
            ax.set_xticks(places[::step], names[::step], rotation=90)
            ax.set(xlabel=literal(groups.index.name), ylabel="beta")
            ax.axhline(1, color=GREY, linewidth=0.8)
            return ax
        steps = not (self._events.kind == COUNT).any()
        style, band = "steps-post" if steps else "default", f"{100 * self._prob:g}% pointwise band"
        ax.plot(curve["difference"], drawstyle=style, color=BLUE, label=" minus ".join(names))
        ax.fill_between(
            curve.index,
            curve["lower"],
            curve["upper"],
            step="post" if steps else None,
            color=BLUE,
            alpha=0.2,
            linewidth=0,
            label=band,
        )
        ax.axhline(0, color=GREY, linewidth=0.8)
        ax.set_xlabel(with_unit("Age", self._events.time_unit))
        ax.set_ylabel(f"Difference in {literal(self._what)} per system")
        ax.legend(frameon=False)
        return ax

    def _blocks(self) -> list[Block]:
        title = f"Comparison by {self.groups.index.name}"
        return [title, self.groups.rename(plain), self.table, *self.sentences]


def _members(events: Events, by: str | None, groups: Any) -> tuple[pd.Series, list[str]]:
    """The group of each system that takes part, and the groups in their order."""
    if by is None:
        member, names = pd.Series(events.systems, events.systems), list(events.systems)
    else:
        values = events.per_system(by)
        member = values.map(label).astype(object)
        order = values if values.dtype != object else member
        names = list(member[order.sort_values().index].unique())
    if groups is not None:
        listed = isinstance(groups, Iterable) and not isinstance(groups, str)
        chosen = list(dict.fromkeys(map(label, groups if listed else [groups])))
        if strangers := [name for name in chosen if name not in set(names)]:
            raise DataError(f"There is no group {listing(strangers)}. They are {listing(names)}.")
        names = chosen
    if len(names) < 2:
        what = plural(len(names), "system" if by is None else "value")
        what += "" if by is None else f" of {quote(by)}"
        raise DataError(f"A comparison needs two groups or more, and there is {what}.")
    return member[member.isin(names)], names


def compare_groups(
    events: Events,
    by: str | None = None,
    *,
    groups: Iterable[Any] | None = None,
    cost: str | None = None,
    prob: float = 0.95,
) -> GroupComparison:
    """M₁(t) − M₂(t) with its band and tests, and the test that the groups share a beta.

    The means are compared by the robust tests of Cook, Lawless and Nadeau, which assume only that
    systems are independent. The constant weight suits a steady ratio of rates, and the linear one
    an early gap. Their p-values allow for small groups, and so lie above those of plain χ².

    The shapes are compared by Crow's test, which takes each system to be a power-law Poisson
    process with a level of its own.

    Parameters
    ----------
    events : Events
        The log.
    by : str, optional
        A column with one value for each system. By default each system is a group.
    groups : list, optional
        The values to compare, in order. By default all. Means are compared where there are two.
    cost : str, optional
        A column to sum in place of the failures, as in `mean_cumulative`.
    prob : float
        The level of the band, and of the bounds on beta.
    """
    inspections.refuse(events, "A comparison of groups")
    check_events(events)
    tail = (1 - check_probability("prob", prob)) / 2
    member, names = _members(events, by, groups)
    events = events.select(member.index)
    group = pd.Index(names).get_indexer(member)
    shapes, shape_test = common_shape(Record(events), group, tail)
    watched = events.end - events.start - events.unwatched
    sizes = {"systems": 1, "failures": events.failures, "exposure": watched}
    summary = pd.DataFrame(sizes).groupby(group).sum().join(shapes)
    summary.index = pd.Index(names, name=plain(by or "system"))

    tests, difference = {SHAPE: shape_test}, None
    if len(names) == 2:
        pair = _Pair([events.select(member.index[group == k]) for k in (0, 1)], cost)
        if not pair.last > 0:
            raise DataError(
                f"{listing(names)} were never watched at the same age, so a difference between "
                "them cannot be told from an effect of age. Use the group as a covariate."
            )
        tests = {CONSTANT: pair.test(False), LINEAR: pair.test(True)} | tests
        difference = pair.difference(tail)
    elif cost is not None:
        raise ModelError("Costs are compared between two groups. Choose them with groups=.")
    table = pd.DataFrame.from_dict(tests, "index", columns=["statistic", "df", "p_value"])
    return GroupComparison(table, summary, difference, events, plain(cost or "failures"), prob)

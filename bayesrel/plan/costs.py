"""What the plans that choose an interval by its cost have in common."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayesrel.common.arguments import positive
from bayesrel.common.axes import BLUE, GREY, ORANGE, axes, with_unit
from bayesrel.common.display import Block
from bayesrel.common.text import number, span
from bayesrel.data.events import Events
from bayesrel.data.units import SECONDS
from bayesrel.errors import DataError, ModelError, collecting
from bayesrel.future.costs import Costs
from bayesrel.future.tallies import mc_error
from bayesrel.inference.chains import dominated
from bayesrel.inference.draws import Belief, Draws, leading
from bayesrel.inference.estimate import fit_ml
from bayesrel.plan.common import Plan, percent
from bayesrel.process.almanac import Almanac

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Intervals that cost at most this much more than the best are near-optimal.
NEAR = 0.05


def failure_cost(events: Events, cost: float | str) -> float:
    """The cost of a failure: a number, or the mean that a column's logged costs now have."""
    mean = Costs(events, cost).typical if isinstance(cost, str) else cost
    return positive("cost_failure", mean)


def unserviceable(known: Belief) -> str:
    """Why the effect of a service is not known, if it is not."""
    if sum(weight for weight, each in known.parts if each.process.memoryless) >= 0.5:
        return (
            "Services were not valued: this fit takes them to have no effect on failures. To "
            "value them, fit a model with repairs, such as GeneralRenewal."
        )
    for _, each in known.parts:
        name = each.process.work_names(each.process.degree)[1]
        if each.process.imperfect and name not in {*each.p, *each.process.renewing}:
            return (
                "Services were not valued: the log has none to learn their effect from. State "
                f"it, as in fixed={{{name!r}: 0.5}}."
            )
    return ""


def yearly(events: Events, year: float | None) -> float:
    """The age that a system gains in a year: as stated, by the log's dates, or by its unit."""
    if year is not None:
        return positive("year", year)
    almanac = Almanac.of(events)
    if almanac.last is not None:
        return almanac.year / float(np.median(almanac.pace))
    if events.time_unit not in SECONDS:
        raise ModelError("A discount needs the age that a system gains in a year: year=.")
    return SECONDS["years"] / SECONDS[events.time_unit]


def ml_twin(known: Belief) -> Draws | None:
    """The ML fit of a posterior's model and log, where there is one."""
    if not known.sampled or len(known.parts) > 1:
        return None
    # The user did not ask for this fit, and what its flaws cost is the figure reported.
    with collecting():
        try:
            return fit_ml(leading(known).bound)[0]
        except (DataError, ModelError):
            return None


@np.errstate(invalid="ignore")
def pays(cost: np.ndarray, baseline: np.ndarray) -> bool:
    """Whether a plan's mean cost is below the baseline's by more than rounding and noise."""
    if np.isinf(baseline).any():
        return bool(np.isfinite(cost).all())
    gain = baseline - cost
    # One huge gain raises the error as much as the mean, but is no sign of noise.
    error = mc_error(np.minimum(gain, np.median(baseline)))
    return bool(gain.mean() > max(1e-6 * baseline.mean(), 2 * float(error)))


def is_uncertain(known: Belief) -> bool:
    """Whether the parameters differ from draw to draw."""
    return any((x != x[0]).any() for _, draws in known.parts for x in draws.p.values())


def loss(cost: float, best: float) -> float:
    """The share by which a cost exceeds the best."""
    return float(cost / best - 1) if cost > best else 0.0


def band(values: np.ndarray) -> np.ndarray:
    """The central 95% of the rows."""
    return np.quantile(values, [0.025, 0.975], axis=0, method="inverted_cdf")


@np.errstate(all="ignore")
def savings(cost: np.ndarray, baseline: np.ndarray, uncertain: bool) -> tuple[float, float]:
    """The median over draws of the share saved, and the probability that anything is."""
    if not uncertain:
        cost, baseline = cost.mean(keepdims=True), baseline.mean(keepdims=True)
    share = np.where(cost == baseline, 0.0, 1 - cost / baseline)
    return float(np.median(share)), float(np.mean(share > 0))


def shaky(cost: np.ndarray, baseline: np.ndarray) -> str:
    """A warning where a few draws carry the cost of the plan, or of running to failure."""
    if dominated(cost):
        return (
            "The expected cost rests on a few extreme draws, and so does the plan. If such "
            "parameters are not plausible, rule them out with a prior."
        )
    if np.isinf(baseline).any() or dominated(baseline):
        return (
            "The mean cost of running to failure rests on a few extreme draws, and so does the "
            "mean saving. Quote median_saving."
        )
    return ""


def rough_share(share: float) -> str:
    """A percentage with no more digits than draws can support."""
    if 0.99 < share <= 1:
        return "over 99%"
    return percent(share) if share >= 0.001 else "under 0.1%"


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class IntervalPlan(Plan):
    """The fields that `Replacement` and `Preventive` share."""

    interval: float
    near_optimal: tuple[float, float]
    saving: float
    median_saving: float
    saving_probability: float
    ml_interval: float | None
    ml_loss: float | None
    mc_error: float
    curve: pd.DataFrame
    _uncertain: bool

    def to_dict(self) -> dict[str, Any]:
        """The plan as plain values for JSON. None stands for infinite or unknown."""
        return {"run_to_failure": self.interval == np.inf, **super().to_dict()}

    def _every(self, interval: float) -> str:
        return "run to failure" if interval == np.inf else span(interval, self.time_unit)

    def _saves(self, against: str, saving: float, median: float, chance: float) -> str:
        if self._uncertain and chance < 0.5:
            return (
                f"only insures against fast wear-out that the data do not rule out, and with "
                f"probability {rough_share(1 - chance)} it costs more than {against}"
            )
        only = "only " if 0.001 <= saving < 0.02 else ""
        text = f"saves {only}{rough_share(saving)}"
        # Draws with fast wear-out can pull the mean far from the typical saving.
        if abs(saving - median) > 0.05:
            text += f" on average (median {rough_share(median)})"
        text += f" against {against}"
        return (
            f"{text}, and is cheaper with probability {rough_share(chance)}"
            if self._uncertain
            else text
        )

    def _comparisons(self) -> list[Block]:
        low, high = self.near_optimal
        reach = f"{number(low)} to {span(high, self.time_unit)}"
        if high == np.inf:
            reach = f"{span(low, self.time_unit)} up"
        blocks: list[Block] = []
        if low == high < np.inf:
            blocks.append(f"No other interval tried costs within {NEAR:.0%} of the best.")
        elif low < np.inf:
            blocks.append(f"Intervals from {reach} cost within {NEAR:.0%} of the best.")
        if self.ml_interval is not None and self.ml_loss is not None:
            verdict = f"is expected to cost {rough_share(self.ml_loss)} more"
            if self.ml_interval == self.interval:
                verdict = "is the same"
            elif self.ml_loss > 9:
                verdict = "is expected to cost over ten times as much"
            plug_in = self._every(self.ml_interval)
            blocks.append(f"The plan from ML estimates ({plug_in}) {verdict}.")
        return blocks

    def _draw(
        self, ax: Axes | None, best: float, baseline: float, against: str, labels: tuple[str, str]
    ) -> Axes:
        ax, curve = axes(ax), self.curve[np.isfinite(self.curve.index)]
        ages, cost, top = curve.index.to_numpy(), curve.iloc[:, 0], 3 * best
        ax.plot(ages, cost, color=BLUE, marker="." * (len(ages) < 60), label="Expected cost")
        if self._uncertain:
            upper = np.minimum(curve["upper"], 10 * top)
            ax.fill_between(
                ages, curve["lower"], upper, color=BLUE, alpha=0.15, lw=0, label="Its 95% band"
            )
        if baseline < top:
            ax.axhline(baseline, color=GREY, linestyle="--", linewidth=1, label=against)
        # Far past the first near-optimal interval the curve is flat, and would hide the rest.
        right = min(ages[-1], 10 * self.near_optimal[0]) if self.interval == np.inf else ages[-1]
        if self.interval < np.inf:
            right = min(right, 5 * self.interval)
            low, high = np.minimum(self.near_optimal, right)
            if low < high:
                ax.axvspan(low, high, color=ORANGE, alpha=0.1, lw=0, label=f"Within {NEAR:.0%}")
            ax.plot(self.interval, best, "o", color=ORANGE, label=f"Best: {number(self.interval)}")
        if self.ml_interval is not None and self.ml_interval <= right:
            ax.axvline(self.ml_interval, color=GREY, linestyle=":", label="Plan from ML")
        ax.set_xlim(0, right)
        ax.set_ylim(0, top or None)
        ax.set(xlabel=with_unit(labels[0], self.time_unit), ylabel=labels[1])
        ax.legend(
            frameon=False, ncols=3, fontsize="small", loc="lower center", bbox_to_anchor=(0.5, 1)
        )
        return ax

"""When to replace a system."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayesrel.common.arguments import Seed, positive, unknown
from bayesrel.common.axes import with_unit
from bayesrel.common.display import Block
from bayesrel.common.text import number, span, two_digits
from bayesrel.errors import ModelError
from bayesrel.future.doubts import doubts
from bayesrel.future.life import conditions
from bayesrel.future.tallies import batch_means, mc_error
from bayesrel.inference.draws import leading
from bayesrel.modes.results import for_each_mode
from bayesrel.plan.common import cautioned, percent
from bayesrel.plan.costs import (
    NEAR,
    IntervalPlan,
    band,
    failure_cost,
    is_uncertain,
    loss,
    ml_twin,
    pays,
    savings,
    shaky,
)
from bayesrel.plan.long_run import ages_seen
from bayesrel.plan.rates import Policy, Rates, is_renewal
from bayesrel.process.acceleration import encode
from bayesrel.results.result import Result, belief

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# By default the search ends at this many times the oldest age seen.
_REACH = 4
# Where an explosion lifts a rate this many times within a few ages, a spline would dip before it.
_CLIFF = 10


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Replacement(IntervalPlan):
    """A replacement policy for a new system.

    Attributes
    ----------
    interval : float
        The best age to replace at; inf where running to failure is best.
    cost_rate : float
        Its expected cost per unit of time.
    policy : {"age", "periodic"}
    longest : float
        The longest interval searched.
    baseline : float
        The cost rate of running to failure: under the periodic policy, that at `longest`.
    saving, median_saving : float
        1 − cost_rate / baseline, and the median of that share over the draws.
    saving_probability : float
        The probability that the plan costs less than the baseline.
    near_optimal : (float, float)
        The intervals that cost within 5% of the best. The end is inf where running to failure does.
    ml_interval, ml_loss : float or None
        For a posterior: the interval that the ML estimates would choose, and the share by which
        it is expected to cost more. None otherwise, or where there is no ML estimate.
    mc_error, interval_mc_error : float
        The Monte Carlo errors of `cost_rate` and `interval`.
    curve : DataFrame
        By interval: the `cost_rate`, its 95% band (`lower`, `upper`) and its `mc_error`.
    """

    cost_rate: float
    baseline: float
    policy: str
    longest: float
    interval_mc_error: float
    _seen: float
    # The baseline that the words name, with the saving, its median and its probability.
    _quoted: tuple[float, float, float, float]

    @property
    def _beyond(self) -> bool:
        """Whether the baseline lies beyond the ages seen, and so is not worth quoting."""
        return self.policy != "age" and self._seen < self.longest

    @property
    def _against(self) -> str:
        if self.policy == "age":
            return "running to failure"
        if self._beyond:
            return f"keeping a system to the oldest age seen, {span(self._seen, self.time_unit)}"
        return f"keeping a system for {span(self.longest, self.time_unit)}"

    @property
    def recommendation(self) -> str:
        """The plan in one sentence."""
        if self.interval == np.inf:
            limit, rate = span(self.longest, self.time_unit), self.curve["cost_rate"].to_numpy()
            if rate.min() < rate[-1] or (self.policy == "age" and rate[-1] > 0.99 * self.baseline):
                return f"Run to failure: no planned replacement up to age {limit} lowers the cost."
            return f"Run to failure: the cost still falls at {limit}, the end of the search."
        when = span(self.interval, self.time_unit)
        action = f"Replace at age {when}, or at failure if that comes first"
        if self.policy == "periodic":
            action = f"Replace with a new system every {when}, and repair failures in between"
        if self._beyond and self.interval >= self._seen:
            return f"{action}. That is beyond the ages seen, so the log shows no saving."
        return f"{action}: this {self._saves(self._against, *self._quoted[1:])}."

    def _details(self) -> list[Block]:
        rate = f"Cost per unit of time: {number(self.cost_rate)}"
        if self.interval < (self._seen if self._beyond else np.inf):
            rate += f", against {number(self._quoted[0])} for {self._against}"
        error = f"Monte Carlo error: {two_digits(self.mc_error)} in the cost rate"
        if self.interval_mc_error > 1e-9 * self.interval:
            error += f", {two_digits(self.interval_mc_error)} in the interval"
        noisy = self.mc_error > 1e-12 * self.cost_rate
        errors = [f"{error}."] if noisy else []
        return [f"{rate}.", *self._comparisons(), *errors]

    def plot(self, ax: Axes | None = None) -> Axes:
        """The cost rate against the interval, with its band."""
        kept = min(self.longest, self._seen)
        against = "Run to failure" if self.policy == "age" else f"Keep for {number(kept)}"
        labels = "Age at replacement", with_unit("Cost per unit of time", self.time_unit)
        return self._draw(ax, self.cost_rate, self._quoted[0], against, labels)


def _ages_seen(policy: Policy) -> tuple[float, float]:
    """The oldest age in the log, and the oldest that bears on the policy.

    Both are on the new system's clock: an hour of a hot test stands for many hours of use.
    """
    known = leading(policy.known)
    process = known.process
    oldest, longest = ages_seen(known, encode(process.features, policy.conditions))
    renewed = policy.by_age and not process.memoryless and is_renewal(known)
    return oldest, longest if renewed else oldest


def _grid(policy: Policy, longest: float) -> tuple[np.ndarray, float]:
    """The intervals to try, finest near a first estimate of the best; and that estimate."""
    ages = longest * np.geomspace(1e-12, 1, 100)
    rate = policy.rates(ages, effort=0.05).values.mean(0)
    if not np.isfinite(rate.min()):
        raise ModelError("The process explodes at once under some draws. Rule them out by a prior.")
    # Every cycle costs at least this much, so shorter intervals cannot compete.
    least = min(policy.cost_planned, policy.cost_failure if policy.by_age else np.inf)
    low, near = min(least / rate.min() / 4, longest / 100), ages[rate.argmin()]
    wide, fine = np.geomspace(low, longest, 120), near * np.exp(np.linspace(-0.3, 0.3, 31))
    if fine[-1] > longest / 1.01:
        return wide, near
    return np.union1d(wide[(wide < fine[0] / 1.01) | (wide > fine[-1] * 1.01)], fine), near


def _rates(policy: Policy, ages: np.ndarray, near: float) -> Rates:
    """The rates on the grid. A simulation spends most of its paths on the ages that matter."""
    close = ages <= 3 * near
    if not policy.simulated or close.all():
        return policy.rates(ages)
    far, values = policy.rates(ages[~close], effort=0.5), policy.rates(ages[close]).values
    return replace(far, values=np.hstack([values, far.values]))


def _minimum(ages: np.ndarray, rate: np.ndarray) -> tuple[float, float]:
    """The lowest point of a curve, placed between the grid's ages by a spline."""
    from scipy.interpolate import CubicSpline

    best = int(rate.argmin())
    around = slice(max(best - 3, 0), best + 4)
    if best == ages.size - 1 or not rate[around].max() < _CLIFF * rate[best]:
        return float(ages[best]), float(rate[best])
    spline = CubicSpline(np.log(ages[around]), np.log(rate[around]))
    turns = spline.derivative().roots(extrapolate=False)
    turns = np.append(turns[np.isfinite(turns)], np.log(ages[best]))
    lowest = turns[spline(turns).argmin()]
    return float(np.exp(lowest)), float(np.exp(spline(lowest)))


def _at(ages: np.ndarray, rates: Rates, interval: float) -> np.ndarray:
    """Each row's rate at an interval, which may be inf."""
    from scipy.interpolate import make_interp_spline

    if interval == np.inf:
        return rates.baseline
    above = int(np.clip(np.searchsorted(ages, interval), 2, ages.size - 2))
    around = slice(above - 2, above + 2)
    logs = np.log(np.clip(rates.values[:, around], 1e-300, 1e300))
    straight, curved = (
        make_interp_spline(np.log(ages[around]), logs, k, axis=1)(np.log(interval)) for k in (1, 3)
    )
    return np.exp(np.where(np.ptp(logs, axis=1) < np.log(_CLIFF), curved, straight).clip(max=700))


def _best(ages: np.ndarray, rates: Rates) -> tuple[float, float]:
    """The best interval and its mean rate; inf and the baseline's where no interval pays."""
    interval, rate = _minimum(ages, rates.values.mean(0))
    if interval < ages[-1] and pays(_at(ages, rates, interval), rates.baseline):
        return interval, rate
    return np.inf, float(rates.baseline.mean())


def _interval_error(ages: np.ndarray, values: np.ndarray) -> float:
    """The jackknife error of the best interval, over batches of rows."""
    if len(values) == 1:
        return 0.0
    batches = batch_means(values, 20)
    found = [_minimum(ages, np.delete(batches, k, 0).mean(0))[0] for k in range(len(batches))]
    return float(np.std(found) * np.sqrt(len(batches) - 1))


def _near_optimal(ages: np.ndarray, rates: Rates, best: float) -> tuple[float, float]:
    """The unbroken range around the lowest rate that stays within NEAR of the best."""
    rate, limit = np.minimum(rates.values.mean(0), 1e300), best * (1 + NEAR)
    centre, dear = int(rate.argmin()), np.flatnonzero(rate > limit)
    if rate[centre] > limit:
        return np.inf, np.inf

    def crossing(outside: int, inside: int) -> float:
        return float(np.interp(limit, rate[[inside, outside]], ages[[inside, outside]]))

    before, after = dear[dear < centre], dear[dear > centre]
    low = crossing(before[-1], before[-1] + 1) if before.size else float(ages[0])
    if after.size:
        return low, crossing(after[0], after[0] - 1)
    return low, np.inf if rates.baseline.mean() <= limit else float(ages[-1])


@for_each_mode("cost_planned", "cost_failure", "policy", "longest")
def replacement(
    result: Result,
    *,
    cost_planned: float,
    cost_failure: float | str,
    at: Any = None,
    longest: float | None = None,
    policy: str | None = None,
    seed: Seed = 0,
) -> Replacement:
    """The T that minimises the expected cost per unit of time, for a new system.

    Age replacement, at failure or at age T, costs [cp·R(T) + cf·F(T)] / ∫R from 0 to T.
    Periodic replacement, with repairs as fitted in between, costs [cp + cf·E N(T)] / T.
    For a posterior, the mean of that rate over the draws is minimised. The plan takes the
    place of all other preventive actions, random ones included. Under drift, conditions are
    taken to stay as they are now.

    Parameters
    ----------
    result
        A posterior, an ML fit or given parameters. With modes the answer is a dict of plans, one
        for each part, and the costs may be dicts by mode.
    cost_planned, cost_failure : float
        cp, the cost of a planned replacement, and cf, the whole cost of a failure. cf may be
        the name of a column, for the mean of its logged costs.
    at : float or dict, optional
        The new system's covariates and stresses. A stress defaults to that of normal use.
    longest : float, optional
        The longest interval to consider. By default four times the oldest age seen.
    policy : {"age", "periodic"}, optional
        By default "age" for a renewal model, and "periodic" for every other.
    seed : int, optional
        For what is simulated: E N(T) of a model that is not Poisson.
    """
    known = belief(result)
    table = conditions(leading(known), at)
    if len(table) != 1:
        raise ModelError("A replacement policy is for one kind of system: give at= single values.")
    if policy not in (None, "age", "periodic"):
        raise unknown("policy", policy, ("age", "periodic"))
    rule = Policy(
        known,
        table,
        policy == "age" if policy else all(is_renewal(each) for _, each in known.parts),
        positive("cost_planned", cost_planned),
        failure_cost(result.events, cost_failure),
        int(np.random.default_rng(seed).integers(2**63)),
    )
    oldest, seen = _ages_seen(rule)
    if longest is None and not oldest:
        raise ModelError("The log has no ages to go by. Give the longest interval: longest=.")
    longest = _REACH * oldest if longest is None else positive("longest", longest)
    ages, near = _grid(rule, longest)
    rates = _rates(rule, ages, near)
    interval, cost_rate = _best(ages, rates)
    baseline, finite = float(rates.baseline.mean()), interval < np.inf

    # An ML fit plans from its estimates, and takes its band from their normal approximation.
    wider = known.uncertain()
    banded = replace(rule, known=wider, effort=0.5)
    spread = rates if wider is known else _rates(banded, ages, near)
    uncertain = is_uncertain(wider)
    mean = rates.values.mean(0)
    lower, upper = band(spread.values) if uncertain else (mean, mean)
    median, chance = savings(_at(ages, spread, interval), spread.baseline, uncertain)

    saving = 1 - cost_rate / baseline if finite else 0.0
    quoted = baseline, saving, median, chance
    if not rule.by_age and ages[0] < seen < longest:
        kept = float(_at(ages, rates, seen).mean())
        shares = savings(_at(ages, spread, interval), _at(ages, spread, seen), uncertain)
        quoted = kept, 1 - cost_rate / kept, *shares

    ml_interval = ml_loss = None
    if (twin := ml_twin(known)) is not None:
        plug_in = replace(rule, known=twin, effort=0.3)
        own_ages, own_near = _grid(plug_in, longest)
        ml_interval = _best(own_ages, _rates(plug_in, own_ages, own_near))[0]
        there = _at(ages, rates, ml_interval) if ml_interval >= ages[0] else None
        if there is None:
            there = rule.rates(np.array([ml_interval])).values
        ml_loss = loss(there.mean(), cost_rate)

    unit, notes = result.events.time_unit, []
    if finite and interval > seen:
        notes.append(
            f"The best interval, {span(interval, unit)}, lies beyond the ages seen, which end at "
            f"{number(seen)}. It rests on the model's form, not on data."
        )
    if finite:
        notes.append(shaky(_at(ages, rates, interval), rates.baseline))
    elif rule.by_age and mean[-1] < 0.99 * baseline:
        notes.append(
            f"Replacing at age {span(longest, unit)} would save {percent(1 - mean[-1] / baseline)}"
            ", and the best age is later still. To find it, raise longest=."
        )
    if rates.extrapolated:
        notes.append(
            "Some simulated systems fail too often to follow to the longest interval, and were "
            "continued at their latest pace. The cost of long intervals may be understated."
        )
    return Replacement(
        interval=interval,
        cost_rate=cost_rate,
        baseline=baseline,
        policy="age" if rule.by_age else "periodic",
        longest=longest,
        near_optimal=_near_optimal(ages, rates, cost_rate),
        saving=saving,
        median_saving=median,
        saving_probability=chance,
        ml_interval=ml_interval,
        ml_loss=ml_loss,
        mc_error=float(mc_error(_at(ages, rates, interval))),
        interval_mc_error=_interval_error(ages, rates.values) if finite else 0.0,
        curve=pd.DataFrame(
            {"cost_rate": mean, "lower": lower, "upper": upper, "mc_error": mc_error(rates.values)},
            pd.Index(ages, name="interval"),
        ),
        time_unit=unit,
        warnings=doubts(known) + cautioned(*notes),
        _uncertain=uncertain,
        _seen=seen,
        _quoted=quoted,
    )

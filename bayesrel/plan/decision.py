"""One recommendation, from the options set side by side at their long-run cost."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayesrel.common.arguments import Seed, positive
from bayesrel.common.axes import BLUE, GREY, ORANGE, axes, literal, with_unit
from bayesrel.common.display import Block
from bayesrel.errors import ModelError
from bayesrel.future.doubts import doubts
from bayesrel.future.life import conditions
from bayesrel.future.tallies import mc_error
from bayesrel.inference.draws import Belief, leading
from bayesrel.modes.results import for_each_mode
from bayesrel.plan.common import Plan, about, cautioned, chance, lasting, ordinal
from bayesrel.plan.costs import NEAR, band, failure_cost, is_uncertain, pays, unserviceable, yearly
from bayesrel.plan.long_run import Prices, ages_seen, kinds
from bayesrel.plan.options import (
    COUNT,
    IDLE,
    REPLACE,
    SERVICE,
    TODAY,
    Option,
    Options,
    Rule,
)
from bayesrel.plan.rates import is_renewal
from bayesrel.process.acceleration import encode
from bayesrel.results.result import Result, belief

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# A smaller share of the cost is no reason to change a practice, or to wait for more data.
_SLIGHT = 0.02
# A draw that costs this many times what a cheap one does has run away.
_RUNAWAY = 1000


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Decision(Plan):
    """The policy to follow, among all that the prices and the model can value.

    Attributes
    ----------
    choice : str
        "as today", "run to failure", "service", "replace" or "replace at failure".
    setting : float
        Its interval, its age or its number of failures; inf for the first two.
    cost_rate, baseline : float
        The long-run cost of a system per unit of time, under the choice and as today.
    saving, saving_probability : float
        1 − cost_rate / baseline, and the probability that the choice costs less than today.
    near_optimal : (float, float)
        The settings tried that cost within 5% of the best.
    value_of_information : float
        The cost rate that knowing the parameters would be expected to save.
    life : float
        The oldest age that the options go by; inf where the failure rate settles.
    table : DataFrame
        By option: the `action` in words, its `setting`, its `cost_rate` with a 95% band (`lower`,
        `upper`), its `saving` and `saving_probability`, and the chance that it is the `cheapest`.
    left_out : dict
        By option, why it could not be valued.
    curve : DataFrame
        The `cost_rate` of each `option` at each `setting` tried.
    mc_error : float
        The Monte Carlo error of `saving`.
    """

    choice: str
    setting: float
    cost_rate: float
    baseline: float
    saving: float
    saving_probability: float
    near_optimal: tuple[float, float]
    value_of_information: float
    life: float
    mc_error: float
    table: pd.DataFrame
    left_out: dict[str, str]
    curve: pd.DataFrame
    _rule: Rule
    _uncertain: bool
    _notes: tuple[str, ...]

    @property
    def _action(self) -> str:
        return str(self.table["action"][self.choice])

    @property
    def _reason(self) -> str:
        if self.choice == TODAY:
            if len(self.table) == 1:
                return "No other option could be valued."
            return f"No other option that could be valued is expected to save {_SLIGHT:.0%}."
        share = chance(self.saving)
        share = f"about {share}" if share[0].isdigit() else share
        text = f"In the long run that saves {share} against today's practice"
        if not self._uncertain:
            return f"{text}."
        if self.saving_probability < 0.5:
            return (
                f"{text}, but only as insurance against fast wear that the log does not rule "
                f"out: the chance that it costs more is {chance(1 - self.saving_probability)}."
            )
        return (
            f"{text}, and the chance that it saves anything is {chance(self.saving_probability)}."
        )

    @property
    def recommendation(self) -> str:
        """The plan in two sentences."""
        return f"{self._action}. {self._reason}"

    @property
    def _on_data(self) -> str:
        if not self._uncertain or len(self.table) == 1:
            return ""
        share = self.value_of_information / self.cost_rate
        worth = f"knowing exactly how the systems fail would save {chance(share)} of the cost"
        if share < _SLIGHT:
            return f"More data would hardly change this decision: {worth}."
        if self.table["cheapest"][self.choice] > 0.9:
            return f"More data could move the timing, but hardly the kind of action: {worth}."
        return f"More data could change this decision: {worth}. Review it as failures come in."

    def _remarks(self) -> list[str]:
        out, (low, high) = [], self.near_optimal
        if low < high:
            reach = f"{about(low)} to {lasting(high, self.time_unit)}"
            reach = (
                f"the {ordinal(low)} to the {ordinal(high)} failure"
                if self.choice == COUNT
                else reach
            )
            out.append(f"Anything from {reach} costs within {NEAR:.0%} of the best.")
        return [*out, *self._notes, *dict.fromkeys(self.left_out.values())]

    def _details(self) -> list[Block]:
        table = self.table.drop(columns="action")
        return [table, *filter(None, [self._on_data]), *self._remarks()]

    def plot(self, ax: Axes | None = None) -> Axes:
        """Each option's long-run cost with its 95% band. The choice is orange."""
        ax, table = axes(ax), self.table
        rows, top = np.arange(len(table)), 2.5 * max(self.baseline, self.cost_rate)
        colours = [ORANGE if name == self.choice else BLUE for name in table.index]
        ax.barh(rows, table["cost_rate"].clip(upper=top), 0.6, color=colours)
        if self._uncertain:
            ax.hlines(rows, table["lower"], table["upper"].clip(upper=top), GREY, lw=1.2)
        ax.set_yticks(rows, [literal(name.capitalize()) for name in table.index])
        ax.set_ylim(len(table) - 0.5, -0.5)
        ax.set_xlim(0, min(ax.get_xlim()[1], top))
        ax.set_xlabel(with_unit("Cost of a system per unit of time", self.time_unit))
        return ax


def _worded(name: str, option: Option, unit: str | None, renews: bool, serviced: bool) -> str:
    setting = option.best
    if name == TODAY:
        how = "with the same services" if serviced else "repairing failures as they come"
        return f"Carry on as today, {how}"
    if name == IDLE:
        return "Stop the preventive work, and repair failures as they come"
    if name == COUNT:
        age = option.rule(setting).age
        latest = f", or by age {lasting(age, unit)}" if age < np.inf else ""
        return f"Replace each system at its {ordinal(setting)} failure{latest}"
    when, practice = lasting(float(f"{setting:.2g}"), unit), option.rule(setting).practice
    if name == REPLACE:
        sooner = ", or at failure if that comes first" if renews else ""
        return f"Replace each system at age {when}{sooner}"
    if practice and practice.restarts:
        return f"Service each system {when} after its last repair or service"
    return f"Service each system every {when}"


def always_renews(known: Belief) -> bool:
    """Whether every action renews by the model's form, so that to service is to replace."""
    return all(
        is_renewal(each) and not (each.process.degree or each.process.memoryless)
        for _, each in known.parts
    )


def _information(options: dict[str, Option], chosen: np.ndarray) -> float:
    """E cost(choice) − E min cost, with the minimum taken under each draw.

    Noise raises that if one set of paths both picks and prices the best, and lowers it twice as
    much if one half picks and the other prices. The blend cancels both to first order.
    """
    costs = np.stack([x[..., 0] for each in options.values() for x in each.tried.values()], -1)
    rows, cost = np.arange(len(costs)), chosen.mean()
    crossed = np.mean([costs[rows, k, costs[:, 1 - k].argmin(1)] for k in (0, 1)])
    return max(float(cost - (2 * costs.mean(1).min(1).mean() + min(crossed, 2 * cost)) / 3), 0.0)


@np.errstate(all="ignore")
def _table(options: dict[str, Option], uncertain: bool) -> pd.DataFrame:
    costs = np.column_stack([each.rates[..., 0].mean(1) for each in options.values()])
    costs = costs if uncertain else costs.mean(0, keepdims=True)
    mean, (lower, upper) = costs.mean(0), band(costs)
    columns = {
        "setting": [each.best for each in options.values()],
        "cost_rate": mean,
        "lower": lower,
        "upper": upper,
        "saving": np.where(mean == mean[0], 0.0, 1 - mean / mean[0]),
        "saving_probability": (costs < costs[:, :1]).mean(0),
        "cheapest": np.bincount(costs.argmin(1), minlength=mean.size) / len(costs),
    }
    return pd.DataFrame(columns, pd.Index(list(options), name="option"))


@for_each_mode("cost_failure", "cost_pm", "cost_planned", "longest")
def decide(
    result: Result,
    *,
    cost_failure: float | str,
    cost_pm: float | None = None,
    cost_planned: float | None = None,
    discount: float | None = None,
    year: float | None = None,
    at: Any = None,
    longest: float | None = None,
    seed: Seed = 0,
) -> Decision:
    """The policy with the least E[cost of a cycle] / E[its length], against today's practice.

    The options are to go on as the log shows, to run to failure, to service at an interval, to
    replace at an age, and to replace at the n-th failure. No horizon enters. A system that is
    kept costs what it does once its failure rate has settled or, if that never does, at the
    oldest age seen: no saving rests on ageing far beyond the log. Where the oldest systems were
    retired, every life ends at that age. Today's practice is kept unless another saves 2%. An ML
    fit decides by its normal approximation.

    Parameters
    ----------
    result
        A posterior, an average, an ML fit or given parameters. With modes the answer is a dict of
        decisions, one for each part, and the costs may be dicts by mode.
    cost_failure : float or str
        The whole cost of a failure, or the name of a column of logged costs.
    cost_pm, cost_planned : float, optional
        The cost of a service, and that of a new system. Neither stands in for the other: an
        option whose price is missing is left out.
    discount : float, optional
        The yearly discount rate, such as 0.08. Costs are then equivalent constant rates.
    year : float, optional
        The age that a system gains in a year. By default from the log's dates or its time unit.
    at : float or dict, optional
        A system's covariates and stresses. By default the fleet's covariates, at normal use.
    longest : float, optional
        The age at which every life ends, unless the failure rate settles.
    seed : int, optional
        By default a repeated call gives the same answer.
    """
    known, events = belief(result).uncertain(), result.events
    if cost_pm is None and cost_planned is None:
        raise ModelError("Give the cost of a service, cost_pm=, or of a new system, cost_planned=.")
    service = None if cost_pm is None else positive("cost_pm", cost_pm)
    new = None if cost_planned is None else positive("cost_planned", cost_planned)
    process, unit = leading(known).process, events.time_unit
    renews = service is None and always_renews(known)
    serviced = bool(events.n_pm) or process.censored
    if serviced and service is None and not renews:
        raise ModelError(
            "The log has preventive actions, so today's cost needs their price: cost_pm=."
        )
    rate = 0.0
    if discount is not None:
        if not positive("discount", discount, zero=True) < 1:
            raise ModelError(f"discount is a yearly rate such as 0.08, not {discount!r}.")
        rate = float(np.log1p(discount)) / yearly(events, year)
    failure = failure_cost(events, cost_failure)
    prices = Prices(failure, (new if renews else service) or 0.0, new or 0.0, rate)
    features, oldest = _features(known, at)
    life = oldest if longest is None else positive("longest", longest)
    if not life:
        raise ModelError("The log has no ages to go by. Give the longest life: longest=.")
    ends = longest is not None or bool(events.retired[events.end >= 0.9 * events.end.max()].all())
    search = Options(
        known, features, prices, life, ends, int(np.random.default_rng(seed).integers(2**63))
    )

    options, left_out, blind = {TODAY: search.today()}, {}, unserviceable(known)
    if serviced and not blind:
        options[IDLE] = search.idle()
    if renews:
        options[REPLACE] = search.service(restarts=True)
    elif service is not None and blind:
        left_out[SERVICE] = blind
    elif service is not None:
        options[SERVICE] = min(map(search.service, (False, True)), key=lambda x: x.mean(x.best))
    if new is None:
        left_out[REPLACE] = (
            "Replacement was not valued: give a new system's price as cost_planned=."
        )
    elif not renews:
        options[REPLACE] = search.replaced(serviced and bool(blind))
        options[COUNT] = search.counted(serviced and bool(blind))

    uncertain = is_uncertain(known)
    table = _table(options, uncertain)
    words = [_worded(name, each, unit, renews, serviced) for name, each in options.items()]
    table.insert(0, "action", words)
    choice = str(table["cost_rate"].idxmin())
    # A count of failures is priced with the most noise, and an age is easier to plan for.
    if choice == COUNT and table["cost_rate"][REPLACE] < (1 + _SLIGHT) * table["cost_rate"][COUNT]:
        choice = REPLACE
    cost, today = (options[name].rates[..., 0].mean(1) for name in (choice, TODAY))
    if not np.isfinite(cost).all():
        raise ModelError("The process explodes under every option. Rule that out with a prior.")
    if table["saving"][choice] < _SLIGHT or not pays(cost, today):
        choice, cost = TODAY, today
    row, best = table.loc[choice], options[choice]

    notes = []
    oldest_age = f"age {lasting(life, unit)}{', the oldest seen' * (longest is None)}"
    if search.ends:
        bought = "includes a new system" if new else "is costed over a life that ends"
        notes.append(f"Every option {bought} by {oldest_age}.")
    elif not search.settled:
        notes.append(
            f"A system that is kept is taken to go on failing as at {oldest_age}. Decide again "
            "once systems are well past that."
        )
    if discount:
        notes.append(f"Costs are discounted at {100 * discount:g}% a year.")
    caution = ""
    if choice == SERVICE and not events.n_pm:
        caution = "The log has no preventive actions, so what a service restores is an assumption."
    elif serviced and blind and choice != TODAY:
        caution = f"{blind} A service may well be cheaper than a new system."
    elif choice in (SERVICE, REPLACE) and best.best == min(best.tried):
        caution = "The cost still falls at the shortest interval tried. Check the prices."
    with np.errstate(invalid="ignore"):
        error = float(mc_error(today - cost) / today.mean())
    return Decision(
        choice=choice,
        setting=float(row["setting"]),
        cost_rate=float(row["cost_rate"]),
        baseline=float(today.mean()),
        saving=float(row["saving"]),
        saving_probability=float(row["saving_probability"]),
        near_optimal=best.near,
        value_of_information=_information(options, best.rates[..., 0]) if uncertain else 0.0,
        life=np.inf if search.settled else life,
        mc_error=error,
        table=table,
        left_out=left_out,
        curve=pd.DataFrame(
            [(name, x, each.mean(x)) for name, each in options.items() for x in sorted(each.tried)],
            columns=["option", "setting", "cost_rate"],
        ).set_index("option"),
        time_unit=unit,
        warnings=doubts(belief(result)) + cautioned(caution, _runaway(today)),
        _rule=best.rule(best.best),
        _uncertain=uncertain,
        _notes=tuple(notes),
    )


def _runaway(today: np.ndarray) -> str:
    """Whether today's mean cost is that of the draws in which failures come without end."""
    wild = ~(today < _RUNAWAY * np.quantile(today, 0.1, method="lower"))
    if not wild.any() or not (np.isinf(today).any() or today[wild].sum() > today[~wild].sum()):
        return ""
    return (
        f"As today, failures come ever faster and the process explodes in {chance(wild.mean())} "
        "of the futures. They outweigh all others, so the saving means little. If that cannot "
        "happen, rule it out with a prior, or use another repair rule."
    )


def _features(known: Belief, at: Any) -> tuple[list[np.ndarray], float]:
    """Each model's kinds of system, and the oldest age seen on the clock of any that is stated."""
    first = leading(known)
    if at is None and not first.process.stresses:
        return [kinds(each) for _, each in known.parts], float(known.events.end.max())
    table = conditions(first, at)
    if len(table) != 1:
        raise ModelError("A decision is for one kind of system: give at= single values.")
    features = [encode(each.process.features, table) for _, each in known.parts]
    return features, ages_seen(first, features[0])[0]

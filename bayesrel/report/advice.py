"""The sections on what to do: the decision, the systems to begin with, and the spares."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesrel import plan
from bayesrel.common.text import listing, plain, plural
from bayesrel.errors import ModelError, PredictionWarning, warn
from bayesrel.future.costs import Costs
from bayesrel.plan.common import chance, lasting
from bayesrel.plan.costs import yearly
from bayesrel.plan.decision import Decision, always_renews
from bayesrel.plan.options import REPLACE, TODAY
from bayesrel.report.analysis import MOST_ROWS, Plot, Section, about, grouped, readable, rounded
from bayesrel.report.questions import Questions
from bayesrel.results.result import Result, belief

_ONE_PRICE = (
    "The one price for planned work is taken as that of a service, since the log has services. "
    "If it is the price of a new system, give that of a service as cost_pm=."
)


def prices(result: Result, asked: Questions) -> dict[str, Any]:
    """The costs of a plan. A single price is that of the planned work which the log shows."""
    costs = asked.given("cost_failure", "cost_pm", "cost_planned")
    renews = all(always_renews(belief(each)) for each in result._members)
    if (result.events.n_pm or result.model.censoring) and not (asked.cost_pm or renews):
        warn(_ONE_PRICE, PredictionWarning)
        costs["cost_pm"] = costs.pop("cost_planned")
    return costs


def _priced(result: Result, asked: Questions, costs: dict[str, Any]) -> str:
    failure, source = costs["cost_failure"], ""
    if isinstance(failure, str):
        logged = Costs(result.events, failure)
        how = "the present level" if logged.level else "the mean"
        failure, source = logged.typical, f" ({how} of {plural(logged.logged.size, 'logged cost')})"
    new = "a new part" if result.model.modes else "a new system"
    names = {"cost_pm": "a service", "cost_planned": new}
    others = "".join(f", {word} {asked.money(costs[k])}" for k, word in names.items() if k in costs)
    return f"A failure costs {asked.money(failure)}{source}{others}."


def _period(result: Result, asked: Questions) -> tuple[float, str]:
    """The stretch of age that cost rates are quoted for, with its name."""
    events = result.events
    if asked.year or events.dates(events.end) is not None or events.time_unit == "days":
        return yearly(events, asked.year), "a year"
    length = 10.0 ** round(float(np.log10(events.exposure / max(events.n_failures, 1) or 1)))
    unit = events.time_unit or "time units"
    return length, f"per {unit.removesuffix('s') if length == 1 else f'{rounded(length)} {unit}'}"


def _rate_heading(result: Result, asked: Questions) -> tuple[float, str]:
    length, name = _period(result, asked)
    return length, f"Cost {name}{', per system' * (result.events.n_systems > 1)}"


def _against(row: pd.Series, name: str) -> str:
    if name == TODAY:
        return "–"
    if not np.isfinite(row["saving"]) or row["saving"] < -1:
        return "over twice the cost"
    return f"{chance(abs(row['saving']))} {'less' if row['saving'] > 0 else 'more'}"


def _one(made: Decision, result: Result, asked: Questions) -> Section:
    (length, heading), table = _rate_heading(result, asked), made.table
    shown = pd.DataFrame(
        {
            heading: (table["cost_rate"] * length).map(asked.money),
            "Against today": [_against(row, str(name)) for name, row in table.iterrows()],
        }
    )
    if made._uncertain and len(table) > 1:
        shown["Chance that it is cheapest"] = table["cheapest"].map(chance)
    marks = [" (recommended)" * (name == made.choice) for name in table.index]
    shown.index = pd.Index(table["action"] + marks, name="Option")
    lead, events = [made._reason], result.events
    if made.choice != TODAY:
        now, then = (asked.money(x * length) for x in (made.baseline, made.cost_rate))
        each = " per system" * (events.n_systems > 1)
        lead.append(f"The cost{each} falls from {now} to {then} {_period(result, asked)[1]}.")
    serving, rule = ~events.retired, made._rule
    due = (events.end >= rule.age) | (events.failures >= rule.failure)
    if rule.practice and made.choice != TODAY and rule.age == np.inf == rule.failure:
        due = np.array([rule.practice.waited[x] >= made.setting for x in events.systems])
    if count := int((due & serving).sum()):
        who = f"{count:,} of the {serving.sum():,} systems {'is' if count == 1 else 'are'}"
        who = "All systems are" if count == serving.sum() else who
        lead.append(f"{who if serving.sum() > 1 else 'The system is'} already due.")
    action = made._action
    if events.n_systems == 1:
        action = action.replace("each system", "the system")
        shown.index = shown.index.str.replace("each system", "the system")
    return Section(
        action=action,
        lead=lead,
        advice=[*filter(None, [made._on_data]), *made._remarks()],
        table=shown,
        essential=True,
        complete=True,
        data=made.to_dict(),
    )


def _by_mode(made: Mapping[str, Decision], result: Result, asked: Questions) -> Section:
    length, heading = _rate_heading(result, asked)
    gains = {name: x.baseline - x.cost_rate for name, x in made.items()}
    order = sorted(made, key=lambda name: -gains[name])
    changed = [name for name in order if made[name].choice != TODAY]

    def action(name: str) -> str:
        part = "the part" if made[name].choice.startswith(REPLACE) else "it"
        return made[name]._action.replace("each system", part)

    rows = {
        name: {
            "What to do": action(name),
            heading: asked.money(made[name].cost_rate * length),
            "Against today": _against(made[name].table.loc[made[name].choice], made[name].choice),
        }
        for name in order
    }
    headline, lead = "Carry on as today", ["No other option is expected to pay for any mode."]
    if changed:
        first, share = changed[0], sum(gains.values()) / sum(x.baseline for x in made.values())
        headline = f"For {plain(first)}: {action(first)[0].lower()}{action(first)[1:]}"
        lead = [f"Change the plan for {listing(changed[1:], 4)} too."] * (len(changed) > 1)
        lead += ["Carry on as today for the other modes."] * (len(changed) < len(made))
        lead.append(f"In the long run that saves about {chance(share)} against today's practice.")
    unsure = [name for name in order if made[name]._on_data.startswith("More data could")]
    advice = ["Each mode is planned as a part of its own, at the full price of an action."]
    if any(x._on_data for x in made.values()):
        could = f"could change the plan for {listing(unsure, 4)}"
        advice.append(f"More data {could if unsure else 'would hardly change these plans'}.")
    advice += dict.fromkeys(t for x in made.values() for t in (*x._notes, *x.left_out.values()))
    return Section(
        action=headline,
        lead=lead,
        advice=advice,
        table=pd.DataFrame.from_dict(rows, orient="index").rename_axis("Mode"),
        essential=True,
        data={"recommendation": f"{headline}. {' '.join(lead)}"}
        | {"modes": {name: x.to_dict() for name, x in made.items()}},
    )


def decision(result: Result, asked: Questions) -> Section:
    """The options side by side, and the one to take."""
    costs = prices(result, asked)
    if result.model._stresses and (missing := asked.unstated(result)):
        raise ModelError(f"It is for one kind of system: state its {listing(missing)} with at=.")
    options = asked.given("discount", "year", "at", "longest", "seed")
    made: Any = plan.decide(result, **costs, **options)
    section = (_one if isinstance(made, Decision) else _by_mode)(made, result, asked)
    section.answer, at = made, asked.conditions(result)
    where = [f"{plain(name)} {plain(value)}" for name, value in at.items()]
    where += ["normal use"] * any(each.column not in at for each in result.model._stresses)
    section.advice.append(_priced(result, asked, costs))
    section.advice += [f"The plan is for a system at {', '.join(where)}."] * bool(where)
    return section


def priorities(result: Result, asked: Questions) -> Section:
    """The systems to act on within a budget or a number of actions."""
    assert asked.horizon
    options = asked.given("budget", "actions", "usage", "seed")
    made = plan.priorities(result, asked.horizon, **prices(result, asked), **options)
    head = made.table.head(MOST_ROWS)
    shown = head[[]].assign(
        action=head["action"].where(head["chosen"], "(" + head["action"] + ")"),
        failures_avoided=head["failures_avoided"].map(lambda x: f"{x:,.1f}"),
        net_saving=head["saving"].map(lambda x: asked.money(float(f"{x:.2g}"))),
    )
    return Section(
        sentences=[made._worded(asked.money)],
        lead=[made._worded(asked.money)] * bool(made.cost),
        table=readable(shown, "System"),
        rows=len(made.table),
        essential=True,
        notes=[
            "Actions in brackets do not pay, or do not fit the limit. Only savings within the "
            "horizon count, so a short one favours waiting."
        ],
        data=made.to_dict(),
    )


def stock(result: Result, asked: Questions, pm: Any) -> plan.Spares:
    """The spares under a schedule or a decision."""
    assert asked.horizon
    options = asked.given("service_level", "lead_time", "parts_per_pm", "usage", "seed")
    return plan.spares(result, asked.horizon, pm=pm, **options)


def spares(result: Result, asked: Questions, decided: Any, schedule: str) -> Section:
    """The spares for the recommended plan or, without one, for the forecast's schedule."""
    made = stock(result, asked, decided or asked.schedule(result.events))
    period, level = lasting(made.horizon, made.time_unit), f"{100 * made.service_level:g}%"
    sized = "the recommended plan" if decided else schedule
    said = f"Stock {plural(made.stock, 'spare')} for the next {period}."
    section = Section(data=made.to_dict())
    if made.modes:
        stocks = [f"{x.stock:,} for {plain(name)}" for name, x in made.modes.items()]
        more = ", and others as in the table" * (len(stocks) > 4)
        said = f"Spares for the next {period}: {', '.join(stocks[:4])}{more}."
        table = made._by_mode().rename(
            columns={"reorder_point": "until_first_delivery", "steady_reorder_point": "reorder_at"}
        )
        table["planned_parts"] = table["planned_parts"].round().map(about)
        section.table, section.essential = readable(table, "Mode"), True
    else:
        said = f"{said} {grouped(made._on_orders)}".strip()
        section.plots = [Plot("The risk of running out, for each size of stock.", made.plot, 2.6)]
    section.lead = [said]
    section.sentences = [said, f"It is sized for {sized}, to last with a chance of {level}."]
    section.advice = ["Each failure takes one spare.", *made._on_work]
    return section

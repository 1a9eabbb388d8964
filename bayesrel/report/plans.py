"""The sections on the future: the forecast and the plans."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesrel import plan
from bayesrel.common.text import listing, plain, plural
from bayesrel.diagnostics.common import percent
from bayesrel.errors import ModelError
from bayesrel.future.forecast import ROWS_PLOTTED
from bayesrel.inference.draws import in_service
from bayesrel.plan.common import Plan
from bayesrel.report import advice
from bayesrel.report.analysis import (
    MOST_ROWS,
    PLANS,
    RISK,
    Analysis,
    Plot,
    Section,
    Tile,
    about,
    ranges,
    readable,
)
from bayesrel.report.log import duration, unequal_ends
from bayesrel.report.questions import Questions
from bayesrel.results.result import Result, processes


def add_plans(analysis: Analysis, result: Result, asked: Questions) -> None:
    """Add whatever the horizon and the costs allow."""

    def add(key: str, title: str, build: Any, optional: bool = False, chapter: str = PLANS) -> None:
        analysis.add(chapter, key, title, lambda: build(result, asked), optional=optional)

    def released(key: str, title: str, build: Callable[..., Any], optional: bool = False) -> None:
        if analysis.for_programs and key not in analysis.sections:
            add(key, title, lambda *_: Section(data=_plain(build()), hidden=True), optional)

    if asked.horizon:
        add("forecast", "Forecast", _forecast, chapter=RISK)
    if asked.cost_planned or asked.cost_pm:
        add("decision", "The options", advice.decision)
    if asked.budget or asked.actions:
        add("priorities", "Which systems first", advice.priorities)
    if asked.wants_spares:
        decided = getattr(analysis.sections.get("decision"), "answer", None)
        words, key = _schedule(result, asked), "decision_spares" if decided else "spares"
        add(key, "Spares", lambda *_: advice.spares(result, asked, decided, words))
    if asked.risk:
        add("service_age", "Latest service", _service_age)
    if asked.horizon and result.model.durations:
        add("availability", "Availability", _availability)

    # Each of these answers its own question. Side by side they would exclude each other.
    if asked.horizon:
        released(
            "spares", "Spares", lambda: advice.stock(result, asked, asked.schedule(result.events))
        )
    if asked.cost_planned:
        released("replacement", "Replacement", lambda: _replacement(result, asked))
    if asked.horizon and (asked.cost_pm or asked.cost_planned):
        title, optional = "Preventive maintenance", not asked.cost_pm
        released("preventive", title, lambda: _preventive(result, asked), optional)
    if (asked.horizon or asked.cost_failure) and not asked.risk:
        released("service_age", "Latest service", lambda: plan.service_age(result, seed=asked.seed))


def _plain(made: Plan | Mapping[str, Plan]) -> dict[str, Any]:
    if isinstance(made, Plan):
        return made.to_dict()
    return {"modes": {name: each.to_dict() for name, each in made.items()}}


def _section(made: Plan, caption: str, height: float = 3.3) -> Section:
    details = [x for x in made._details() if isinstance(x, str)]
    return Section(
        sentences=[made.recommendation, *(x.split(" The Monte Carlo")[0] for x in details)],
        plots=[Plot(caption, made.plot, height)],
        data=made.to_dict(),
    )


def _height(result: Result) -> float:
    return max(2.0, 1.2 + 0.17 * min(result.events.n_systems, ROWS_PLOTTED))


def _count(value: float) -> str:
    """An expected number of failures."""
    return about(value) if value >= 100 else f"{value:.{int(value < 10) + int(value < 1)}f}"


def _worst(what: str, means: pd.Series) -> list[str]:
    """The few with the most failures to come, where they stand out."""
    top = means.nlargest(3)
    if len(means) < 2 or not top.sum() > 0:
        return []
    if top.iloc[0] < 1.1 * means.min():
        return [f"No {what} stands out: each expects about {_count(means.mean())} failures."]
    named = ", ".join(f"{plain(name)} ({_count(value)})" for name, value in top.items())
    return [f"Worst {what}s, by failures expected: {named}."]


def _forecast(result: Result, asked: Questions) -> Section:
    assert asked.horizon
    options, pm = asked.given("usage", "cost_failure", "seed"), asked.schedule(result.events)
    if asked.cost_failure:
        options["cost_planned"] = asked.cost_pm or asked.cost_planned
    forecast = result.forecast(asked.horizon, pm=pm, **options)
    period = f"next {duration(asked.horizon, result.events)}"
    level = f"{100 * asked.prob:g}% interval"
    rows = {"Failures": forecast.total.summary(asked.prob).iloc[0]}
    if asked.cost_failure:
        rows["Cost"] = forecast.cost.total.summary(asked.prob).iloc[0]
    tiles, sentences = [], []
    how = "as today" if asked.pm is None or isinstance(pm, str) else "as stated"
    how += f" but with {result._ahead.said}" * bool(result._ahead.said)
    for name, row in rows.items():
        show = asked.money if name == "Cost" else about
        word, centre = ("expected", "mean") if row.get("mean_is_stable", True) else ("median",) * 2
        value = (asked.money if name == "Cost" else _count)(row[centre])
        interval = f"{level} {show(row['lower'])} to {show(row['upper'])}"
        tiles.append(Tile(f"{name}, {period}, {how}", value, interval))
        sentences.append(f"{name} in the {period}: {word} {value} ({interval}).")
    sentences += [*forecast._on_costs, *unequal_ends(in_service(result.events))]
    none = float(forecast.total.no_failure())
    sentences += [f"The chance of no failure at all is {percent(none)}."] * (none >= 0.01)

    ranking = forecast.ranking(asked.prob)
    stable = ranking.get("mean_is_stable", ranking["mean"].notna())
    centres = ranking["mean"].where(stable, ranking["median"])
    head = ranking.loc[centres.sort_values(ascending=False, kind="stable").index[:MOST_ROWS]]
    shown = head[[]].assign(chance_of_a_failure=head["risk"].map(percent))
    shown["expected_failures"] = centres.map(_count)
    shown[level] = ranges(head["lower"], head["upper"])
    if "cost" in head:
        shown["expected_cost"] = head["cost"].where(stable).map(asked.money)
    data = {
        "horizon": asked.horizon,
        "total": {**rows["Failures"], "no_failure": none},
        "cost": dict(rows["Cost"]) if "Cost" in rows else None,
        "systems": ranking,
    }
    lead, fleet = _worst("system", centres), len(ranking) > 1
    if result.model.modes:
        data["modes"] = modes = forecast.by_mode(asked.prob)  # type: ignore[attr-defined]
        lead += _worst("mode", modes["mean"].where(np.isfinite(modes["mean"]), modes["median"]))
    return Section(
        sentences=sentences + lead,
        lead=lead,
        table=readable(shown, "System") if fleet else None,
        rows=len(ranking),
        tiles=tiles,
        notes=[_assumptions(result, asked)],
        data=data,
    )


def _schedule(result: Result, asked: Questions) -> str:
    pm = asked.schedule(result.events)
    if isinstance(pm, int | float):
        return f"a preventive action every {duration(pm, result.events)}"
    if isinstance(pm, str):
        return "preventive actions that go on as in the log"
    return "no planned maintenance" if pm is None else "the preventive actions stated"


def _assumptions(result: Result, asked: Questions) -> str:
    usage = "" if asked.usage is None else ", at the usage stated"
    usage += f", with {result._ahead.said}" * bool(result._ahead.said)
    retired = int(result.events.retired.sum())
    fleet = f", and leaves out {plural(retired, 'retired system')}" * bool(retired)
    free = asked.schedule(result.events) is not None and not (asked.cost_pm or asked.cost_planned)
    unpriced = " The cost is that of failures alone." * bool(free and asked.cost_failure)
    return f"The forecast assumes {_schedule(result, asked)}{usage}{fleet}.{unpriced}"


def _replacement(result: Result, asked: Questions) -> Plan:
    if missing := asked.unstated(result):
        raise ModelError(f"It is for a new system: state its {listing(missing)} with at=.")
    options = asked.given("cost_planned", "cost_failure", "at", "longest", "seed")
    return plan.replacement(result, **options)


def _preventive(result: Result, asked: Questions) -> Plan:
    assert asked.horizon
    if all(each.memoryless for each in processes(result)):
        raise ModelError(
            "A preventive action has no effect in a Poisson model. To plan one, fit a model with "
            "wear between repairs, such as GeneralRenewal."
        )
    options = asked.given("cost_failure", "usage", "seed")
    options["cost_planned"] = asked.cost_pm or asked.cost_planned
    return plan.preventive(result, asked.horizon, **options)


def _service_age(result: Result, asked: Questions) -> Section:
    made: Any = plan.service_age(result, **asked.given("risk", "seed"))
    data, which = _plain(made), ""
    if isinstance(made, Mapping):
        mode = min(made, key=lambda name: made[name].table["remaining"].min())
        made, which = made[mode], f"For {plain(mode)}, the most urgent mode: "
    table = made.table.drop(columns="mc_error").rename(columns={"remaining": "time_left"})
    table[["age", "time_left"]] = table[["age", "time_left"]].map(about)
    section = _section(made, "How long each system can wait.", _height(result))
    section.table, section.rows = readable(table.head(MOST_ROWS), "System"), len(table)
    if not made._doubt:
        section.action = which + made.recommendation.removesuffix(".")
    section.sentences[0], section.data = which + section.sentences[0], data
    return section


def _availability(result: Result, asked: Questions) -> Section:
    assert asked.horizon
    options = asked.given("usage", "seed") | {"pm": asked.schedule(result.events)}
    options["clock"] = asked.horizon_clock or "elapsed"
    made = plan.availability(result, asked.horizon, **options)
    section = _section(made, "The share of the fleet that is expected to be up.")
    section.table = readable(
        made.table[["mean", "lower", "upper"]].head(MOST_ROWS).map("{:.2%}".format), "System"
    )
    section.rows = len(made.table)
    section.sentences.append(f"That assumes {_schedule(result, asked)}, and no wait for a crew.")
    return section

"""The sections on a fit: its findings, the systems at risk, and its estimates."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayesrel import diagnostics, plots
from bayesrel.common.text import plain, plural
from bayesrel.diagnostics.common import percent
from bayesrel.diagnostics.ranking import Ranking
from bayesrel.inference.draws import in_service
from bayesrel.plan.common import lasting
from bayesrel.plots.densities import draw_intervals
from bayesrel.process.acceleration import Arrhenius
from bayesrel.report.analysis import (
    MOST_ROWS,
    RISK,
    SHOWN_ROWS,
    SUMMARY,
    Analysis,
    Plot,
    Section,
    Tile,
    about,
    grouped,
    ranges,
    readable,
)
from bayesrel.report.checks import add_checks
from bayesrel.report.estimates import add_estimates
from bayesrel.report.evidence import reconcile, unsuggested
from bayesrel.report.log import add_log, duration, unequal_ends
from bayesrel.report.periods import add_past
from bayesrel.report.plans import add_plans
from bayesrel.report.questions import Questions
from bayesrel.report.studies import add_studies
from bayesrel.results.result import Result, belief, main, processes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# Past this many systems the predictions use fewer draws: so much data leaves little to average.
_LARGE_FLEET = 2000
_NO_TREND = {"estimate": 1.0, "lower": 1.0, "upper": 1.0, "probability": None}
# Sentences that hold a covariate's levels, which may look like numbers.
_NAMING = "Systems whose"


def add_fit(analysis: Analysis, fitted: Result | Ranking, questions: Questions) -> Result:
    """Add every section that applies, and return the fit that they describe."""
    ranking = fitted if isinstance(fitted, Ranking) else None
    result = fitted.best if isinstance(fitted, Ranking) else fitted
    known, events, reword = main(result._members[0]), result.events, analysis.reword
    analysis.reword = lambda text: reword(unsuggested(text, result))
    analysis.heed(result.warnings)
    counts = f"{plural(events.n_failures, 'failure')} of {plural(events.n_systems, 'system')}"
    name = ranking.table.index[0] if ranking else type(result.model).__name__
    name = f"{'custom' if name == 'Model' else name} model{' with drift' * result.model.drift}"
    if any(len(belief(each).parts) > 1 for each in result._members):
        name = "average of models"
    analysis.subtitle = f"{counts} · {name}{', by mode' * bool(result.model.modes)} · {known.how}"

    analysis.subtitle += f" · assuming {result._ahead.said}" * bool(result._ahead.said)

    add_log(analysis, events)
    analysis.add(SUMMARY, "findings", SUMMARY, lambda: _findings(result, questions))
    if (known.process.stresses or questions.at) and not result.model.modes:
        analysis.add(SUMMARY, "life", "Life", lambda: _life(result, questions), optional=True)
    add_studies(analysis, result, questions)
    add_plans(analysis, result, questions)
    analysis.add(RISK, "next_failure", "Next failure", lambda: _next_failure(result, questions))
    add_past(analysis, events, result.model.modes, questions)
    add_checks(analysis, result, ranking, questions)
    reconcile(analysis, result)
    add_estimates(analysis, result, questions)
    return result


def _findings(result: Result, questions: Questions) -> Section:
    found = diagnostics.findings(result, prob=questions.prob, seed=questions.seed)
    known = main(result._members[0])
    word, tiles = "Probability" if known.sampled else "Confidence", []
    for row, question in (
        ("life_ratio", "deterioration with age"),
        ("wear_ratio", "wear between repairs"),
    ):
        if not np.isnan(probability := found.table["probability"].get(row, np.nan)):
            tiles.append(Tile(f"{word} of {question}", percent(probability), _verdict(probability)))
    mtbf = found.table.loc["mtbf"]
    each, note = ", per system" if result.events.n_systems > 1 else "", ""
    logged = any(x.column not in result._ahead.values for x in known.process.stresses)
    each += ", at the log's stresses" * logged
    if not np.isnan(mtbf["lower"]):
        note = (
            f"{100 * questions.prob:g}% interval {about(mtbf['lower'])} to {about(mtbf['upper'])}"
        )
    value = duration(float(f"{mtbf['estimate']:.3g}"), result.events)
    tiles.append(Tile(f"Mean time between failures{each}", value, note))
    return Section(
        sentences=[x if x.startswith(_NAMING) else grouped(x) for x in found.sentences],
        tiles=tiles,
        data={
            "sentences": found.sentences,
            "probability_of_deterioration": found.probability_of_deterioration,
            # A model without a trend assumes that the ratio is 1.
            **({"trend_ratio": _NO_TREND} if all(x.trendless for x in processes(result)) else {}),
            **found.table.to_dict("index"),
        },
    )


def _life(result: Result, questions: Questions) -> Section:
    table = result.life(questions.at, prob=questions.prob)
    *_, mean, early = (row for _, row in table.iterrows())

    def told(row: pd.Series) -> str:
        time, level = (
            lasting(row["estimate"], result.events.time_unit),
            f"{100 * questions.prob:g}%",
        )
        if not row["lower"] < row["upper"]:
            return time
        return f"{time} ({level} interval {about(row['lower'])} to {about(row['upper'])})"

    stresses = main(result).process.stresses
    units = {each.column: f" {each.unit}" for each in stresses if isinstance(each, Arrhenius)}
    use = {each.column: f"{each.use:g}" for each in stresses} | questions.conditions(result)
    where = ", ".join(f"{name} {value}{units.get(name, '')}" for name, value in use.items())
    sentence = (
        f"At {where}, a new system's mean life is {told(mean)}, and nine in ten last at least "
        f"{told(early)}."
    )
    tile = Tile(
        "Mean life of a new system",
        lasting(mean["estimate"], result.events.time_unit),
        f"at {where}",
    )
    return Section(sentences=[sentence], tiles=[tile], data=table)


def _verdict(probability: float) -> str:
    return (
        "likely"
        if probability >= 0.9
        else "unlikely"
        if probability <= 0.1
        else "the log cannot tell"
    )


def _next_failure(result: Result, questions: Questions) -> Section:
    events, prob = result.events, questions.prob
    source = result
    if events.n_systems > _LARGE_FLEET and not result.model.modes:
        source = Result(belief(result).thinned(max(200, 4000 * _LARGE_FLEET // events.n_systems)))
    prediction = source.next_failure(seed=questions.seed).remaining
    events = in_service(events)
    table = prediction.summary(prob, "eti").rename_axis("system")
    table.insert(0, "age", events.end)
    table.insert(1, "failures", events.failures)
    for name in ("median", "lower", "upper"):
        if (dates := events.dates(events.end + table[name].to_numpy())) is not None:
            table[f"{name}_date"] = dates
    order = np.argsort(table["median"].to_numpy(), kind="stable")
    table = table.iloc[order]

    head, first, level = table.head(MOST_ROWS), table.iloc[0], f"{100 * prob:g}% interval"
    shown = head[["median"]].map(about).rename(columns={"median": "next_failure_in"})
    shown[level] = ranges(head["lower"], head["upper"])
    if "median_date" in head:
        shown["around"] = head["median_date"]
    shown = shown.assign(age_now=head["age"], failures_so_far=head["failures"])
    interval = f"{level} {shown[level].iloc[0]}"
    fleet, wait = events.n_systems > 1, lasting(first["median"], events.time_unit)
    who = f"System {plain(first.name)} is due to fail soonest, with" if fleet else "The system has"
    sentence = f"{who} an even chance of failing within {wait} ({interval})."
    if np.isinf(first["median"]):
        sentence = (
            f"{'Each' if fleet else 'The'} system is more likely than not never to fail again."
        )
    elif fleet and np.isclose(first["median"], table["median"].iloc[-1], rtol=1e-6):
        sentence = f"Every system has the same even chance of failing within {wait} ({interval})."

    elif fleet and table["median"].iloc[-1] < 1.15 * first["median"]:
        sentence = f"Each system has about an even chance of failing within {wait} ({interval})."

    def soonest(ax: Axes) -> None:
        top = table.head(SHOWN_ROWS)
        ends = top[["lower", "upper"]].to_numpy()
        part = prediction._take(order[:SHOWN_ROWS])
        draw_intervals(ax, part, top["median"].to_numpy(), ends, prob, len(table))

    figures = [
        Plot.of(
            f"When the next failure{f' of system {first.name}' * fleet} is likely to come.",
            plots.next_failure,
            prediction._take(order[:1]),
            prob=prob,
        )
    ]
    if fleet:
        figures.insert(0, Plot("The systems that are due to fail soonest.", soonest))
    unit = f"Times are in {events.time_unit}, and" if events.time_unit else "Times"
    return Section(
        sentences=[sentence, *([] if questions.horizon else unequal_ends(events))],
        lead=[sentence] * (not (questions.horizon and fleet)),
        advice=_what_ranks(result),
        table=readable(shown, "System"),
        rows=len(table),
        essential=True,
        notes=[
            f"{unit} count from the end of each system's log. The next failure is as likely to "
            "come before the time shown as after it. No further planned maintenance is assumed."
        ],
        plots=figures,
        data=table,
    )


def _what_ranks(result: Result) -> list[str]:
    """Why a system that has failed often need not come first."""
    process = main(result._members[0]).process
    differ = any(each.effects or each.drift for each in processes(result))
    if result.events.n_systems == 1 or differ:
        return []
    counts = ["age"] * (not process.trendless)
    counts += ["the time since their repairs"] * (not process.memoryless)
    counts += ["their conditions"] * bool(process.features)
    return [
        f"This model takes the systems to be alike{' apart from ' * bool(counts)}"
        f"{' and '.join(counts)}. To let a bad record count against a system, fit with "
        "system_effects=True."
    ]

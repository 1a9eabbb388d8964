"""The sections on whether the model can be believed."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from bayesrel import diagnostics, plots
from bayesrel.common.text import plain, plural, quote
from bayesrel.data.events import Events
from bayesrel.diagnostics.averaging import average
from bayesrel.diagnostics.predictive import _MISFITS
from bayesrel.diagnostics.ranking import Ranking
from bayesrel.diagnostics.sensitivity import PriorSensitivity
from bayesrel.errors import DataError, collecting
from bayesrel.modes.results import ByMode
from bayesrel.report.analysis import (
    CHECKS,
    Analysis,
    Plot,
    Section,
    about,
    grouped,
    ranges,
    readable,
    rounded,
)
from bayesrel.report.evidence import remedies
from bayesrel.report.log import duration
from bayesrel.report.questions import Questions
from bayesrel.results.average import Average, heaviest
from bayesrel.results.posterior import Posterior
from bayesrel.results.result import Result, main, processes

# Without a request the back-test is brief: so many refits, each of so many draws.
_FOLDS, _DRAWS, _LARGE = 4, {"draws": 200, "chains": 2, "method": "metropolis"}, 2000
# The modes that are checked, and the p-value below which a miss is no longer put down to chance.
_MODES, _CLEAR = 3, 0.005
_NAMES = {
    "distribution": "Spread of the gaps",
    "drift": "Change with age",
    "correlation": "One gap and the next",
    "failures": "Number of failures",
    "exposure": "Time watched",
    "lateness": "How late failures come",
    "irregularity": "How uneven gaps are",
    "longest_gap": "Longest gap",
    "dispersion": "How much systems differ",
    "never_failed": "Systems that never failed",
}
_FAULTS = {
    "distribution": "The gaps between failures are not spread as the model says",
    "drift": "The risk of failure changes with age in a way that the model misses",
    "correlation": "One gap between failures tells of the next in a way that the model misses",
}


def add_checks(
    analysis: Analysis, result: Result, ranking: Ranking | None, questions: Questions
) -> None:
    """Add each check that the log allows. With modes, the commonest are checked one by one."""

    def add(key: str, title: str, build: Any, *given: Any) -> None:
        analysis.add(CHECKS, key, title, lambda: build(*given), optional=True)

    fitted = main(result._members[0]).has_intervals
    if questions.holdout or (questions.holdout is None and questions.horizon and fitted):
        analysis.add(
            CHECKS,
            "backtest",
            "Earlier forecasts",
            lambda: _backtest(result, questions),
            optional=not questions.holdout,
        )
    if ranking:
        add("ranking", "Choice of model", _ranking, ranking)
    if isinstance(result, Average):
        add("ranking", "Choice of model", _weights, result)
    add("curves", "The fit beside the log", _curves, result, questions.prob)
    add("trend_tests", "Trend tests", _trend, result)
    for (key, title), fit in list(members(result).items())[:_MODES]:
        add(f"residuals{key}", f"Residuals{title}", _residuals, fit, questions)
        add(f"predictive_check{key}", f"Simulated logs{title}", _predictive, fit, questions)
        if isinstance(best := heaviest(fit), Posterior):
            add(f"prior_sensitivity{key}", f"Influence of the priors{title}", _sensitivity, best)


def members(result: Result) -> dict[tuple[str, str], Result]:
    """The result itself or each of its modes, by what they add to a key and to a title."""
    if not isinstance(result, ByMode):
        return {("", ""): result}
    return {(f"/{name}", f": {plain(name)}"): fit for name, fit in result.modes.items()}


def _missed(what: str, p: float) -> str:
    return f"{what}. {'Chance does not explain that' if p < _CLEAR else 'That could be chance'}."


def _check(sentences: list[str], table: pd.DataFrame, index: str, **more: Any) -> Section:
    data = {"sentences": sentences, "table": table.rename_axis(index.lower())}
    shown = readable(table.rename(index=_NAMES), index)
    if {"lower", "upper"} <= set(table):
        shown.insert(2, "Simulated", ranges(table["lower"], table["upper"]))
    shown = shown.drop(columns=["Median", "Lower", "Upper", "Df", "Null"], errors="ignore")
    if "p" in shown:
        p = table["p_value"]
        shown["p"] = ["–" if pd.isna(x) else "<0.001" if x < 0.001 else f"{x:.2g}" for x in p]
    return Section(advice=sentences, table=shown, complete=True, data=data, **more)


def _ranking(ranking: Ranking) -> Section:
    names = ["elpd", "aic", "difference", "difference_se", "verdict"]
    table = ranking.table[[name for name in names if name in ranking.table]]
    return Section(
        advice=ranking.sentences,
        table=readable(table.round(1), "Model"),
        essential=True,
        plots=[Plot("How far each candidate is behind the best.", ranking.plot)],
        data={"sentences": ranking.sentences, "table": ranking.table, "failed": ranking.failed},
    )


def _weights(result: Average) -> Section:
    table, sentences = result.summary(), result._sentences()
    shown = table[["elpd", "difference", "difference_se"]].round(1)
    shown.insert(0, "weight", table["weight"].map("{:.0%}".format))
    first = quote(table.index[0])
    return Section(
        advice=sentences,
        table=readable(shown, "Model"),
        essential=True,
        notes=[f"The further checks and the estimates are those of {first}."],
        data={"sentences": sentences, "table": table, "failed": result.failed},
    )


def _backtest(result: Result, questions: Questions) -> Section:
    brief, events = not questions.holdout, result.events
    sampled, averaged = main(result._members[0]).sampled, isinstance(result, Average)

    model = result.model.replace(modes=None) if brief and result.model.modes else result.model

    def again(events: Events, seed: Any) -> Result:
        if not sampled:
            return model.fit_ml(events)
        if brief or not isinstance(result, Average):
            return model.fit(events, seed=seed, **(_DRAWS if brief else {}))  # type: ignore[arg-type]
        fits = {name: fit.model.fit(events, seed=seed) for name, fit in result.fits.items()}
        return average(fits, seed=seed)

    own = not isinstance(questions.holdout, bool | None)
    horizon = questions.holdout if own else questions.horizon
    if horizon and not own and isinstance(questions.usage, int | float):
        horizon *= questions.usage
    options: Any = {"prob": questions.prob, "seed": questions.seed}
    if brief and horizon:
        options["folds"] = _FOLDS - (max(events.n_failures, events.n_systems) > _LARGE)
        # A long horizon is tried on periods that the log has room for.
        room = 0.37 * float(np.max(events.end - events.start))
        horizon = horizon if horizon <= room else float(f"{0.6 * room:.1g}")
    found = diagnostics.backtest(again, events, horizon, **options)
    table = found.table
    off, came = (table["observed"] - table["median"]).abs().mean(), table["observed"].mean()
    lead = (
        f"Track record: tried on {plural(len(table), 'past period')} of "
        f"{duration(found.horizon, events)}, the interval held {table['inside'].sum()} of "
        f"{plural(len(table), 'time')}. Forecasts were off by {about(float(f'{off:.2g}'))} "
        f"failures on average, where {about(came)} came."
    )
    if found._doubtful:
        lead += f" {found.sentences[1].split('. ')[0]}."
    shown = found.table[["median", "observed"]].rename(columns={"median": "forecast"})
    shown.insert(
        1, f"{100 * questions.prob:g}% interval", ranges(*found.table[["lower", "upper"]].T.values)
    )
    shown.index = [
        f"{x:%Y-%m-%d}" if isinstance(x, pd.Timestamp) else rounded(x) for x in shown.index
    ]
    return Section(
        advice=list(map(grouped, found.sentences)),
        lead=[lead],
        notes=["Only the model with the most weight was refitted."] * (brief and averaged)
        + ["The refits took all modes together."] * (model is not result.model),
        table=readable(shown, found._time or "Date"),
        essential=True,
        misfit=found._doubtful,
        plots=[Plot("What would have been forecast, and what came.", found.plot)],
        data={"sentences": found.sentences, "horizon": found.horizon, "table": found.table},
    )


def _curves(result: Result, prob: float) -> Section:
    def plot(function: Any, caption: str) -> Plot:
        return Plot.of(caption, function, result, prob=prob)

    if result.events._inspected:
        caption = "The share of units failed: by the model, and from the inspections alone."
        return Section(plots=[Plot(caption, diagnostics.turnbull(result, prob=prob).plot)])
    figures = [
        plot(plots.cumulative, "Failures so far. A curve that bends upward means deterioration."),
        plot(plots.intensity, "The rate of failure at each age, by the model."),
    ]
    if isinstance(result, ByMode):
        return Section(plots=figures)
    if not main(result).process.memoryless:
        figures.append(plot(plots.virtual_age, "How old a system acts, after its repairs."))
    if any(each.drift for each in processes(result)):
        figures.append(plot(plots.conditions, "How conditions have changed, apart from ageing."))
    return Section(plots=figures)


def _trend(result: Result) -> Section:
    events = result.events
    # Its warning is one of its sentences, and casts no doubt on the fit.
    with collecting():
        tests = diagnostics.trend_tests(events)
    section = _check(tests.sentences, tests.table, "Test")
    slope = 0.0
    for check, caption in (
        (diagnostics.mean_cumulative, "Failures per system, from the log alone, with no model."),
        (diagnostics.duane, "The Duane plot. A rising line means improvement."),
    ):
        try:
            curve = check(events)
            section.plots.append(Plot(caption, curve.plot))
            slope = getattr(curve, "growth_rate", slope)
        except DataError as error:
            section.notes.append(str(error).partition(" Fit ")[0])
    section.answer = tests.table, slope
    return section


def _residuals(result: Result, questions: Questions) -> Section:
    found = diagnostics.residuals(result, seed=questions.seed)
    caption = "Under the right model the points follow the line."
    figures = [Plot(caption, found.plot)] * bool(result.events.n_failures)
    p = found.tests["p_value"]
    said = [_missed(_FAULTS[name], x) for name, x in p[p < 0.05].items()]
    if misfit := bool((p < _CLEAR).any()):
        said[-1] += remedies(result)
    return _check(said or found.sentences, found.tests, "Test", plots=figures, misfit=misfit)


def _predictive(result: Result, questions: Questions) -> Section:
    # Half as many logs still give a p-value below `_CLEAR`.
    options: Any = {"draws": 500} if result.events.n_systems > _LARGE else {}
    found = diagnostics.predictive_check(
        result, prob=questions.prob, seed=questions.seed, **options
    )
    figures = [Plot("The log among logs simulated from the model.", found.plot)]
    table = found.table
    missed = table[table["p_value"] < 1 - questions.prob]
    said = [
        _missed(
            f"The log has {_MISFITS[str(name)][int(row['observed'] > row['median'])]} than the "
            "model would give",
            row["p_value"],
        )
        for name, row in missed.iterrows()
    ]
    misfit = bool((table["p_value"] < _CLEAR).any())
    said += found.sentences[len(missed) :]
    return _check(said, table, "Statistic", plots=figures, misfit=misfit)


def _sensitivity(fit: Posterior) -> Section:
    table = diagnostics.prior_sensitivity(fit).table
    found = PriorSensitivity(table[~table.index.isin(main(fit).process.nuisance)])
    section = _check(found.sentences, found.table.round(3), "Parameter")
    section.data["table"] = table.round(3).rename_axis("parameter")
    return section

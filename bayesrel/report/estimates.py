"""The sections on the model, its estimates and its priors."""

from __future__ import annotations

from dataclasses import replace
from functools import partial

import pandas as pd

from bayesrel import plots
from bayesrel.common.text import plural
from bayesrel.report.analysis import ESTIMATES, Analysis, Plot, Section, ranges, readable, rounded
from bayesrel.report.checks import members
from bayesrel.report.log import duration
from bayesrel.report.questions import Questions
from bayesrel.results import records
from bayesrel.results.average import Average, heaviest
from bayesrel.results.point import MLFit
from bayesrel.results.posterior import Posterior
from bayesrel.results.result import Result, main

_MEANINGS = {
    "alpha": "alpha and scale both set how often failures come; a larger scale means fewer.",
    "beta": "beta sets the trend with age.",
    "shape": "shape sets how the risk changes between repairs.",
    "q": "q is 0 for a repair to as new, and 1 for one that leaves the system as old.",
    "spread": "spread is how much the systems differ, as a standard deviation of ln speed.",
}


def add_estimates(analysis: Analysis, result: Result, questions: Questions) -> None:
    """Add the parameters of the model or, in brief, those of each mode."""
    if result.model.modes:
        analysis.add(ESTIMATES, "model", "Model", lambda: _model(result, None, questions))
        for (key, title), fit in members(result).items():
            build = partial(_estimates, heaviest(fit), None, questions, drawn=False)
            analysis.add(ESTIMATES, f"estimates{key}", f"Parameters{title}", build)
        return
    ml, fit, known = None, heaviest(result), main(result)
    # Under drift a maximum takes longer than the fit, and a reader gains little from it.
    wanted = analysis.for_programs or not (known.sampled and known.process.drift)
    if known.has_intervals and wanted and not known.process.groups:
        with analysis.attempt("ml", "Maximum likelihood"):
            found = fit if isinstance(fit, MLFit) else fit.model.fit_ml(result.events)
            found.summary(questions.prob)  # if its intervals fail, the Bayes ones must not go too
            ml = found
    analysis.add(ESTIMATES, "model", "Model", lambda: _model(fit, ml, questions))
    analysis.add(ESTIMATES, "estimates", "Parameters", lambda: _estimates(fit, ml, questions))
    if known.has_priors:
        analysis.add(ESTIMATES, "priors", "Priors", lambda: _priors(result))


def _model(result: Result, ml: MLFit | None, questions: Questions) -> Section:
    data = records.model_record(result.model) | {"prob": questions.prob, "seed": questions.seed}
    sentences = [f"{result.model._title()}."]
    if any(isinstance(each, Average) for each in result._members):
        best = (
            f"{name[2:]}: {heaviest(x).model._title()}" for (_, name), x in members(result).items()
        )
        sentences = [
            f"Each mode has an average. Their heaviest models are, for {'; for '.join(best)}."
        ]
    if isinstance(result, Posterior):
        sizes, checks = result.idata["posterior"].sizes, result._known.checks
        data["sampler"] = {
            "method": result.method,
            "chains": sizes["chain"],
            "draws": sizes["draw"],
        }
        sentences.append(
            f"{plural(sizes['chain'], 'chain')} of {sizes['draw']:,} draws by {result.method}; "
            f"R-hat at most {checks['r_hat'].max():.3f}, effective draws at least "
            f"{checks['ess_bulk'].min():,.0f}."
        )
    if ml:
        data["ml"] = {"log_likelihood": ml.log_likelihood, "aic": ml.aic, "bic": ml.bic}
        sentences.append(f"Maximum log-likelihood {ml.log_likelihood:.2f}, AIC {ml.aic:.2f}.")
    return Section(sentences=[" ".join(sentences)], data=data)


def _estimates(
    result: Result, ml: MLFit | None, questions: Questions, drawn: bool = True
) -> Section:
    prob, level = questions.prob, f"{100 * questions.prob:g}%"
    process, columns, parts = main(result).process, {}, {}

    def bounds(summary: pd.DataFrame) -> pd.Series:
        # An end that all but touches a bound such as q = 0 is given as that bound.
        closed = summary.index.isin(
            [name for name, each in process.accepted.items() if each.closed]
        )
        lower = summary["lower"].mask(closed & (summary["lower"] < 1e-3 * summary["upper"]), 0.0)
        return pd.Series(ranges(lower, summary["upper"], 4), summary.index)

    if isinstance(result, Posterior):
        parts["bayes"] = own = result.summary(prob)
        columns["Bayes median"] = own["median"].map(partial(rounded, digits=4))
        columns[f"{level} HPD"] = bounds(own)
    if ml:
        parts["ml"] = own = ml.summary(prob)
        columns["ML"] = own["estimate"].map(partial(rounded, digits=4))
        columns[f"{level} confidence"] = bounds(own)
    if not parts:
        parts["point"] = own = result.summary()  # type: ignore[attr-defined]
        columns["Value"] = own["estimate"].map(partial(rounded, digits=4))
    table = pd.DataFrame(columns).fillna("–").rename_axis("Parameter")
    table = table[~table.index.isin(process.nuisance)]
    free = [each.name for each in process.parameters if each.name in table.index]
    figures = [
        Plot.of(
            f"What the log and the prior together say about {name}.",
            plots.posterior,
            result,
            name,
            ml=ml or False,
            prob=prob,
        )
        for name in (free[:8] if drawn and isinstance(result, Posterior) else ())
    ]
    notes = [text for name, text in _MEANINGS.items() if name in table.index]
    if process.drift:
        notes.append("The parameters of drift only widen the forecasts, and are not listed.")
    if "bayes" in parts:
        notes.append(
            f"HPD is the shortest range that holds the parameter with probability {level}."
        )
    return Section(
        table=table,
        essential=True,
        complete=True,
        notes=[" ".join(notes)],
        plots=[replace(figure, height=2.6) for figure in figures],
        data={kind: part.to_dict("index") for kind, part in parts.items()},
    )


def _priors(result: Result) -> Section:
    space = main(result).space
    table = space.table()
    said = f"T is the reference age, {duration(space.time, result.events)}."
    return Section(
        table=readable(table[~table.index.isin(main(result).process.nuisance)], "Parameter"),
        complete=True,
        notes=[said] * space.uses_time,
        data=records.priors_record(space),
    )

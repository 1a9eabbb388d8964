"""Keeping the report's statements consistent with the fit, and with each other."""

from __future__ import annotations

import re

import numpy as np

from bayesrel.report.analysis import Analysis
from bayesrel.results.average import Average
from bayesrel.results.result import Result, processes

_WAYS = {1: "come more often", -1: "come less often"}


def unsuggested(text: str, result: Result) -> str:
    """A text without the sentences that advise what this fit already does."""
    used = processes(result)
    averaged = any(isinstance(each, Average) for each in result._members)
    if averaged:
        text = text.replace(", or use br.auto", "")
    done = {
        r"drift=True": all(each.drift for each in used),
        r"system_effects=True": all(each.effects for each in used),
        r"such as GeneralRenewal allows": any(each.imperfect for each in used),
        r"[Cc]ompare models": averaged,
    }
    sentences = re.split(r"(?<=\.) (?=[A-Z])", text)
    kept = [x for x in sentences[1:] if not any(on and re.search(k, x) for k, on in done.items())]
    return " ".join(sentences[:1] + kept)


def remedies(result: Result) -> str:
    """What the model does not have yet, as advice."""
    used, fleet = processes(result), result.events.n_systems > 1
    missing = {
        "a trend": all(each.trendless for each in used),
        "an imperfect repair": not any(each.imperfect for each in used),
        "system effects": fleet and not any(each.effects for each in used),
        "drift": not any(each.drift for each in used),
    }
    names = [name for name, lacking in missing.items() if lacking]
    return f" A model with {' or '.join(names)} may fit better." * bool(names)


def reconcile(analysis: Analysis, result: Result) -> None:
    """Where the model and the model-free checks disagree on ageing, say so once, and why."""
    found, tests = analysis.sections.get("findings"), analysis.sections.get("trend_tests")
    if not (found and tests):
        return
    table, slope = tests.answer
    clear = set(table["direction"][table["p_value"] < 0.05].map({"rising": 1, "falling": -1}))
    tested = clear.pop() if len(clear) == 1 else 0
    row = found.data.get("life_ratio", {})
    chance = row.get("probability", np.nan)
    model = 1 if chance >= 0.9 else -1 if chance <= 0.1 and row["estimate"] > 1 else 0
    # The Duane line leans on the earliest failures, so it often points the other way.
    if (way := model or tested) and slope * way > 0:
        tests.plots = [plot for plot in tests.plots if "Duane" not in plot.caption]
    if (
        np.isnan(chance)
        # The tests sum up the whole log, and a trend with two phases speaks of the second.
        or {"change", "wear_out_age"}.intersection(found.data)
        or model == tested
        or any(x.startswith("Caution: in") for x in found.sentences)
    ):
        return
    events, used = result.events, processes(result)
    why = "The tests look only within each system's own history, and have less to go on."
    if events.n_pm and any(each.imperfect for each in used):
        why = "The tests ignore the services, which hide wear, and the model allows for them."
    elif events._changes and result.model._conditions:
        why = "The tests put every change down to age, and the model allows for the logged ones."
    elif tested and any(each.drift for each in used):
        why = (
            "The tests put every change down to age, and the model allows for changing conditions."
        )
    elif tested:
        why = "The tests assume a steady rate between repairs, and one direction throughout."
    elif all(each.trendless for each in used):
        why = "The wear that repairs leave levels off, and the tests look for a lasting trend."
    elif events.n_systems == 1 or len(clear) > 1:
        why = "The tests ask for more evidence than the model does, and the case is borderline."
    by_tests = f"that failures {_WAYS[tested]} with age" if tested else "no clear trend"
    by_model = {1: "ageing", 0: "no clear change with age", -1: "improvement"}[model]
    found.sentences.append(
        f"The evidence on ageing is mixed: the model finds {by_model}, and simple tests of the "
        f"log find {by_tests}. {why} Forecasts and plans follow the model."
    )
    tests.sentences = ["The findings weigh these tests against the model."]

"""The sections that rest on the log alone, and come on request: growth, and groups."""

from __future__ import annotations

import numpy as np

from bayesrel import diagnostics
from bayesrel.common.text import plain
from bayesrel.data.events import Events
from bayesrel.diagnostics.reliability_growth import is_plain_power_law
from bayesrel.errors import ModelError
from bayesrel.report.analysis import (
    MOST_ROWS,
    SUMMARY,
    Analysis,
    Plot,
    Section,
    ranges,
    readable,
    rounded,
)
from bayesrel.report.questions import Questions
from bayesrel.results.result import Result

_NAMES = {
    "beta": "beta",
    "unbiased_beta": "Unbiased beta",
    "growth_rate": "Growth rate",
    "mtbf": "MTBF now",
    "demonstrated_mtbf": "Demonstrated MTBF",
    "projected_mtbf": "Projected MTBF",
    "potential_mtbf": "Growth potential",
    "time_to_goal": "Time to the goal",
}


def add_studies(analysis: Analysis, result: Result, asked: Questions) -> None:
    """Add those that were asked for."""
    if asked.wants_growth:
        analysis.add(SUMMARY, "growth", "Reliability growth", lambda: _growth(result, asked))
    if asked.compare:
        analysis.add(SUMMARY, "comparison", "Comparison", lambda: _groups(result.events, asked))


def _growth(result: Result, asked: Questions) -> Section:
    modes = (asked.fix_modes or result.model.modes) if asked.fix_kinds is not None else None
    if asked.fix_kinds is not None and not modes:
        raise ModelError("A projection needs the column of failure modes: fix_modes=.")
    own = is_plain_power_law(result)
    found = diagnostics.growth(
        result if own else result.events,  # type: ignore[arg-type]
        prob=asked.prob,
        side=asked.mtbf_side or "both",
        goal=asked.mtbf_goal,
        modes=modes,
        kinds=asked.fix_kinds,
        effectiveness=asked.fix_effectiveness,
        seed=asked.seed,
    )
    table = found.table.dropna(subset="estimate")
    shown = table[["estimate"]].assign(**{found._level: ranges(table["lower"], table["upper"])})
    basis = "This is the Crow-AMSAA model, whichever was fitted above, so its MTBF may differ."
    return Section(
        sentences=[*found.sentences, *[basis] * (not own)],
        lead=[found.sentences[0], *(x for x in found.sentences if x.startswith("The goal of"))],
        table=readable(shown.rename(_NAMES), "Figure"),
        essential=True,
        complete=True,
        notes=[
            f"{row['method']} test of {name}: statistic {rounded(row['statistic'])}."
            for name, row in found.tests.iterrows()
            if not np.isnan(row["statistic"])
        ],
        plots=[Plot("The MTBF by age, as fitted and as seen.", found.plot)],
        data={
            "sentences": found.sentences,
            "table": found.table.rename_axis("figure"),
            "tests": found.tests.rename_axis("test"),
            "outlook": found.outlook,
        },
    )


def _groups(events: Events, asked: Questions) -> Section:
    by = None if asked.compare == "system" else asked.compare
    found = diagnostics.compare_groups(
        events, by, groups=asked.compare_groups, cost=asked.compare_cost, prob=asked.prob
    )
    head, two = found.groups.head(MOST_ROWS), found.difference is not None
    shown = head[["systems", "failures", "exposure", "beta"]].rename(plain)
    shown[f"{100 * asked.prob:g}% interval"] = ranges(head["lower"], head["upper"])
    caption = "The difference in the mean per system, by age." if two else "Each group's beta."
    return Section(
        sentences=found.sentences[0 if two else 1 :],
        advice=[] if two else ["To compare means, choose two groups with compare_groups=."],
        lead=[" ".join(found.sentences[:2])] * two,
        table=readable(shown, str(found.groups.index.name)),
        rows=len(found.groups),
        essential=True,
        plots=[Plot(caption, found.plot)],
        data={
            "sentences": found.sentences,
            "groups": found.groups.rename_axis("group"),
            "tests": found.table.rename_axis("test"),
            "difference": found.difference,
        },
    )

"""What a replacement plan made from a few failures truly costs: posterior against plug-in."""

from collections.abc import Iterator, Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

import bayesrel as br
from bayesrel import plan
from benchmarks.validation.run import ESTIMATORS, Run, log_uniform, percent, table

REPLICATES, FAILURES = 200, (5, 10, 30)
# Name: the model, its parameter of wear with that parameter's range, and the two costs.
CASES = {
    "WeibullRP, by age": (br.WeibullRP(), "shape", (0.8, 3), 1.0, 8.0),
    "PowerLawNHPP, periodic": (br.PowerLawNHPP(), "beta", (0.6, 2.5), 3.0, 1.0),
}


def true_rate(name: str, params: Mapping[str, float], interval: Any) -> Any:
    """The cost per unit of time in closed form, so that the planner does not mark its own work."""
    _, wear, _, planned, failure = CASES[name]
    scale, power = params["scale"], params[wear]
    hazard = (interval / scale) ** power
    if wear == "beta":
        return (planned + failure * hazard) / interval
    cycle = scale * special.gamma(1 + 1 / power) * special.gammainc(1 / power, hazard)
    return (planned * np.exp(-hazard) - failure * np.expm1(-hazard)) / cycle


def score(name: str, fit: Any, truth: Any) -> dict[str, float]:
    """The share by which the plan costs more than the best one for the true parameters."""
    *_, planned, failure = CASES[name]
    chosen = plan.replacement(fit, cost_planned=planned, cost_failure=failure)
    # A system that is only ever repaired has no cost rate, so it goes at the end of the search.
    limit = chosen.longest if chosen.policy == "periodic" else np.inf
    intervals = np.append(chosen.longest * np.geomspace(1e-4, 1, 4000), limit)
    best = true_rate(name, truth.params, intervals).min()
    return {"excess": true_rate(name, truth.params, min(chosen.interval, limit)) / best - 1}


def _draw_truth(name: str, rng: np.random.Generator) -> dict[str, float]:
    _, wear, ends, *_ = CASES[name]
    return {"scale": 1000, wear: log_uniform(rng, *ends)}


def excess(run: Run, name: str, failures: int) -> pd.DataFrame:
    """The excess cost by replicate, with one column for each estimator."""
    label, truth = f"{name}, {failures} failures", partial(_draw_truth, name)
    options = {"systems": 5, "failures": failures // 5, "score": partial(score, name)}
    return run.study(label, REPLICATES, CASES[name][0], truth, **options).scores["excess"].unstack()


def report(run: Run) -> Iterator[str]:
    rows = []
    for name in CASES:
        for failures in FAILURES:
            found = excess(run, name, failures)
            pairs = found.dropna()
            row = {"Model": name if failures == FAILURES[0] else "", "Failures": failures}
            row["Fleets"] = (
                len(pairs) if len(pairs) == len(found) else f"{len(pairs)} of {len(found)}"
            )
            row |= {f"Mean, {text}": percent(pairs[each]) for each, text in ESTIMATORS.items()}
            row["ML − Bayes"] = percent(pairs["ml"] - pairs["bayes"])
            for heading, level in (("Median", 0.5), ("95th percentile", 0.95)):
                values = (100 * pairs[each].quantile(level) for each in ESTIMATORS)
                row[f"{heading}, Bayes / ML"] = " / ".join(f"{value:.1f}" for value in values)
            rows.append(row)
    yield "The true cost above that of the best plan, in per cent:"
    yield table(rows)

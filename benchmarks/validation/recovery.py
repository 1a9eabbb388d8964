"""Does each fleet model find the parameters that made the data?"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

import bayesrel as br
from bayesrel.batch import Study
from benchmarks.validation.run import ESTIMATORS, Run, covered, mean, percent, table

REPLICATES = 100


def watched_late(events: br.Events) -> br.Events:
    """The log if the systems had been first watched at 20% to 70% of their end age."""
    starts = pd.Series(np.linspace(0.2, 0.7, events.n_systems) * events.end, events.systems)
    rows = events.to_frame()
    seen = rows[rows["time"] > rows["system"].map(starts)]
    first = pd.DataFrame({"system": events.systems, "time": starts.values, "event": "start"})
    return br.Events.from_frame(pd.concat([first, seen], ignore_index=True))


def counted(events: br.Events) -> br.Events:
    """The log if only the number of failures in each quarter of a system's life were kept."""
    rows, parts = events.to_frame(), []
    for system, end in zip(events.systems, events.end, strict=True):
        edges = np.linspace(0, end, 5)
        ages = rows["time"][(rows["system"] == system) & (rows["event"] == "failure")]
        counts = np.histogram(ages, edges)[0]
        parts += [(system, age, "count", n) for age, n in zip(edges[1:], counts, strict=True)]
        parts.append((system, end, "end", np.nan))
    return br.Events.from_frame(pd.DataFrame(parts, columns=["system", "time", "event", "count"]))


_WEAR = {"scale": 100, "shape": 2.5}
_POWER = {"scale": 100, "beta": 1.6}
# Name: the model, its true parameters, and how its 20 systems are watched.
CASES: dict[str, tuple[br.Model, dict[str, float], dict[str, Any]]] = {
    "Covariates": (
        br.GeneralRenewal(covariates=["load", "site"]),
        _WEAR | {"q": 0.4, "coef_load": 0.5, "coef_site_b": -0.4},
        {"failures": 8, "covariates": {"load": np.linspace(-1, 1, 20), "site": ["a", "b"] * 10}},
    ),
    "Inverse power": (
        br.WeibullRP(stress=br.InversePower("volts", use=100)),
        _WEAR | {"exponent": 3},
        {"failures": 8, "covariates": {"volts": [120, 150, 200, 250] * 5}},
    ),
    "System effects": (
        br.GeneralRenewal(system_effects=True),
        _WEAR | {"q": 0.4, "spread": 0.4},
        {"failures": 8},
    ),
    "Repair types": (
        br.GeneralRenewal(repair_types="repair"),
        _WEAR | {"q_major": 0.2, "q_minor": 0.8},
        {"failures": 8, "repairs": {"minor": 0.6, "major": 0.4}},
    ),
    "Known degrees": (
        br.GeneralRenewal(repair_degrees="degree"),
        _WEAR,
        {"failures": 8, "repairs": {0: 0.3, 0.5: 0.3, 1: 0.4}},
    ),
    "Brown-Proschan": (br.GeneralRenewal("brown_proschan"), _WEAR | {"p": 0.4}, {"failures": 8}),
    "Censoring and durations": (
        br.GeneralRenewal(censoring="weibull", durations="lognormal"),
        _WEAR
        | {"q": 0.6, "q_pm": 0.2, "censoring_scale": 90, "censoring_shape": 3}
        | {"duration_scale": 2, "duration_shape": 0.5},
        {"failures": 8},
    ),
    "Koziol-Green, gap clock": (
        br.KoziolGreen("kijima2", censoring_clock="gap"),
        _WEAR | {"q": 0.6, "q_pm": 0.2, "delta": 1.5},
        {"failures": 8},
    ),
    "Late starts": (br.PowerLawNHPP(), _POWER, {"until": 450, "observe": watched_late}),
    "Counts": (br.PowerLawNHPP(), _POWER, {"until": 370, "observe": counted}),
}


def study(run: Run, name: str, **options: Any) -> Study:
    model, truth, design = CASES[name]
    return run.study(name, REPLICATES, model, truth, systems=20, **design | options)


def report(run: Run) -> Iterator[str]:
    rows, hits = [], []
    for name, (_, truth, _) in CASES.items():
        estimates = study(run, name).estimates
        for parameter, value in truth.items():
            first = parameter == next(iter(truth))
            row = {"Model": name if first else "", "Parameter": parameter, "True": value}
            own = estimates.xs(parameter, level="parameter")
            digits = 1 if value > 10 else 3
            for estimator, label in ESTIMATORS.items():
                part = own.xs(estimator, level="estimator")
                row[label] = mean(part["estimate"], digits)
                row[f"{label}: sd"] = f"{part['estimate'].std():.{digits}f}"
                row[f"{label}: covers"] = percent(covered(part), 0)
            hits.append(covered(own).groupby("estimator").mean())
            rows.append(row)
    yield table(rows)
    overall = 100 * pd.DataFrame(hits).mean()
    yield (
        f"Averaged over the {len(hits)} parameters, the 90% intervals cover "
        f"{overall['bayes']:.1f}% (Bayes) and {overall['ml']:.1f}% (ML)."
    )

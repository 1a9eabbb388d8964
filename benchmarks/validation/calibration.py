"""Simulation-based calibration: with truths drawn from the prior, their ranks are uniform."""

from collections.abc import Iterator
from typing import Any

import pandas as pd
from scipy import stats

import bayesrel as br
from benchmarks.validation.coverage import MODELS, TEMPERATURES
from benchmarks.validation.run import Run, table

REPLICATES = 600
CASES = {
    **MODELS,
    "GeneralRenewal, Kijima I": br.GeneralRenewal("kijima1"),
    "PowerLawNHPP, system effects": br.PowerLawNHPP(system_effects=True),
}


def score(fit: Any, truth: Any) -> dict[str, float]:
    """The share of the draws that lie below the truth."""
    tree = fit.with_log_likelihood("system")
    draws, values = tree["posterior"], truth.params
    ranks = {name: (draws[name] < values[name]).mean() for name in values if name in draws}
    # A sampler that ignored the data would pass on the parameters, but not on this.
    total = tree["log_likelihood"]["ages"].sum("system")
    return ranks | {"ln L": (total < truth.log_likelihood).mean()}


def ranks(run: Run, name: str, **options: Any) -> pd.DataFrame:
    """One row for each replicate, NaN where it failed, and one column for each quantity."""
    model = CASES[name].replace(time_scale=1000)
    fleet = {"covariates": {"temperature": TEMPERATURES}} if model.stress else {"systems": 5}
    options = {"estimators": "bayes", "score": score, "until": 1000, "failures": 4} | options
    return run.study(name, REPLICATES, model, "prior", **fleet, **options).scores


def uniformity(ranks: pd.DataFrame) -> pd.Series:
    """The Kolmogorov-Smirnov p-value of each quantity's ranks."""
    return ranks.apply(lambda column: stats.kstest(column.dropna(), "uniform").pvalue)


def _within(ranks: pd.DataFrame, mass: float) -> str:
    ranks = ranks.dropna()
    shares = 100 * ((ranks - 0.5).abs() <= mass / 2).mean()
    error = 100 * (mass * (1 - mass) / len(ranks)) ** 0.5
    return f"{shares.min():.1f} to {shares.max():.1f} (± {error:.1f})"


def report(run: Run) -> Iterator[str]:
    rows, values = [], []
    for name in CASES:
        found = ranks(run, name)
        p = uniformity(found)
        values += list(p)
        rows.append(
            {
                "Model": name,
                "Logs": len(found),
                "In the central 50%": _within(found, 0.5),
                "In the central 90%": _within(found, 0.9),
                "p-values": ", ".join(f"{key} {value:.2g}" for key, value in p.items()),
            }
        )
    yield table(rows)
    yield (
        f"The smallest of the {len(values)} p-values is {min(values):.2g}, which is "
        f"{min(1, len(values) * min(values)):.2g} after Bonferroni's correction."
    )

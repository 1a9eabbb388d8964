"""What the sections share: settings, an account of every fit, and Markdown tables."""

import warnings
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import Executor
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import bayesrel as br
from bayesrel.batch import Fits, Study, fit_many, simulation_study

ESTIMATORS = {"bayes": "Bayes", "ml": "ML"}
_UNCONVERGED = ("diverged", "chains disagree", "are worth fewer", "did not cover")


@dataclass
class Run:
    """Runs one section's studies, and counts what went wrong in them."""

    seed: int = 1
    scale: float = 1.0
    executor: Executor | None = None
    data: Path | None = None
    counts: Counter[str] = field(default_factory=Counter)
    errors: Counter[str] = field(default_factory=Counter)

    def _options(self, name: str) -> dict[str, Any]:
        seed = np.random.SeedSequence(self.seed, spawn_key=tuple(name.encode()))
        return {"seed": seed, "executor": self.executor}

    def study(self, name: str, replicates: int, *args: Any, **options: Any) -> Study:
        """`simulation_study`, with random numbers that depend on the seed and the name alone."""
        options |= self._options(name) | {"replicates": max(2, round(replicates * self.scale))}
        with warnings.catch_warnings(action="ignore", category=br.BayesrelWarning):
            study = simulation_study(*args, **options)
        for (_, estimator), row in study.fits.iterrows():
            self.count(name, estimator, row["sampler"], row["warnings"], row["error"])
        return study

    def fits(self, name: str, model: br.Model, logs: Mapping[Any, Any], estimator: str) -> Fits:
        """`fit_many`, seeded in the same way."""
        with warnings.catch_warnings(action="ignore", category=br.BayesrelWarning):
            fits = fit_many(model, logs, estimator=estimator, **self._options(name))
        for fit in fits.values():
            self.count(name, estimator, getattr(fit, "method", None), fit.warnings, None)
        for error in fits.errors.values():
            self.count(name, estimator, None, (), error)
        return fits

    def map(self, name: str, replicates: int, job: Callable[[Any], Any]) -> list[Any]:
        """`job` of a seed for each replicate, for a study that fits in its own way."""
        seeds = self._options(name)["seed"].spawn(max(2, round(replicates * self.scale)))
        return list((self.executor.map if self.executor else map)(job, seeds))

    def count(
        self, name: str, estimator: str, sampler: Any, notes: Iterable[str], error: Any
    ) -> None:
        """Enter one fit in the account."""
        self.counts[estimator] += 1
        self.counts["nuts"] += sampler == "nuts"
        self.counts["unconverged"] += any(sign in text for text in notes for sign in _UNCONVERGED)
        if isinstance(error, str):
            self.counts[f"{estimator} failed"] += 1
            reason = error.splitlines()[0].split(". ")[0].rstrip(".")
            self.errors[f"{name}, {ESTIMATORS[estimator]}. {reason}"] += 1

    def account(self) -> str:
        """How many fits there were, how many needed NUTS, and every failure."""
        if not (n := self.counts):
            return ""
        text = (
            f"Of {n['bayes']:,} Bayes fits, {n['nuts']} fell back to NUTS, {n['unconverged']} "
            f"warned about convergence and {n['bayes failed']} failed."
        )
        if n["ml"]:
            text += f" Of {n['ml']:,} ML fits, {n['ml failed']} failed."
        failures = [f"- {count} × {what}." for what, count in self.errors.items()]
        return "\n".join([text, "", *failures]).strip()


def log_uniform(rng: np.random.Generator, low: float, high: float) -> float:
    return float(np.exp(rng.uniform(np.log(low), np.log(high))))


def mean(values: pd.Series, digits: int, factor: float = 1.0) -> str:
    """A mean, ± its Monte Carlo standard error."""
    if not values.count():
        return "–"
    error = f" ± {factor * values.sem():.{digits}f}" if values.count() > 1 else ""
    return f"{factor * values.mean():.{digits}f}{error}"


def percent(values: pd.Series, digits: int = 1) -> str:
    return mean(values.astype(float), digits, 100)


def covered(estimates: pd.DataFrame) -> pd.Series:
    """Whether each interval of `Study.estimates` holds the truth; NaN where there is none."""
    inside = estimates["truth"].between(estimates["lower"], estimates["upper"])
    return inside.astype(float).where(estimates["estimate"].notna())


def table(rows: Iterable[Mapping[str, Any]]) -> str:
    """A Markdown table."""
    rows = list(rows)
    names = list(dict.fromkeys(name for row in rows for name in row))
    lines = [names, ["---"] * len(names), *([row.get(name, "") for name in names] for row in rows)]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)

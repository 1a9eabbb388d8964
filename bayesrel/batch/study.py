"""Simulate, fit and compare with the truth, many times over."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import Executor
from contextlib import suppress
from dataclasses import dataclass
from functools import cache, partial
from typing import Any, Literal

import numpy as np
import pandas as pd

from bayesrel.batch import fitting
from bayesrel.batch.jobs import Outcome, attempt, run
from bayesrel.common.arguments import Seed, check_probability, unknown, whole_number
from bayesrel.common.display import Block, Displayed
from bayesrel.common.text import plural
from bayesrel.data.events import Events
from bayesrel.errors import DataError, EstimateWarning, ModelError, warn
from bayesrel.models.model import Model
from bayesrel.process.simulate import Design
from bayesrel.results.point import Given
from bayesrel.results.posterior import Posterior

type Truth = (
    Mapping[str, float] | Callable[[np.random.Generator], Mapping[str, float]] | Literal["prior"]
)
type Score = Callable[[Any, Given], Mapping[str, float]]

_DESIGN = ("systems", "failures", "until", "covariates", "pm", "repairs", "changes", "visits")
_ESTIMATES = ["truth", "estimate", "lower", "upper"]
_FITS = ["failures", "sampler", "warnings", "error"]
_KEYS = ["replicate", "estimator"]


@dataclass(frozen=True)
class _Plan:
    """Everything that the replicates have in common."""

    model: Model
    params: Truth
    design: Mapping[str, Any]
    observe: Callable[[Events], Events] | None
    fit_model: Model
    estimators: tuple[str, ...]
    options: Mapping[str, Any]
    score: Score | None
    prob: float
    root: int

    def simulate(self, replicate: int) -> tuple[dict[str, float], Events]:
        rng = fitting.stream(self.root, replicate, 0)
        if isinstance(self.params, str):
            params, events = self.model.simulate_prior(1, seed=rng, **self.design)[0]
        else:
            params = dict(self.params(rng) if callable(self.params) else self.params)
            events = self.model.simulate(params, seed=rng, **self.design)
        return params, self.observe(events) if self.observe else events

    def run(self, replicate: int) -> dict[str, dict[str, Any]]:
        params, events = self.simulate(replicate)
        given = cache(partial(self.model.given, events, params))
        truth = {**self.model.fixed, **params}
        # This adds the derived quantities, unless the log happens to lack a repair type, say.
        with suppress(DataError, ModelError):
            truth |= given().summary()["estimate"].to_dict()

        def fill(record: dict[str, Any], estimator: str) -> None:
            rng = fitting.stream(self.root, replicate, 1)
            fit = fitting.fit(self.fit_model, events, estimator, rng, self.options)
            if isinstance(fit, Posterior):
                record["sampler"] = fit.method
                table = fit.interval(self.prob, "eti").assign(estimate=fit.estimate("absolute"))
            else:
                table = fit.summary(self.prob)
            record["estimates"] = [
                (name, truth.get(name, np.nan), row.estimate, row.lower, row.upper)
                for name, row in zip(table.index, table.itertuples(), strict=True)
            ]
            if self.score:
                scores = self.score(fit, given())
                record["scores"] = {name: float(value) for name, value in scores.items()}

        records = {}
        for estimator in self.estimators:
            record: dict[str, Any] = {"failures": events.n_failures}
            outcome = attempt(partial(fill, record, estimator))
            notes = tuple(map(str, outcome.warnings))
            records[estimator] = record | {"warnings": notes, "error": outcome.error}
        return records


def _check_truth(model: Model, params: Any, design: Mapping[str, Any]) -> None:
    if model.modes:
        raise ModelError("A study is of one mode. Leave out modes=, and study each on its own.")
    process = Design(model, **design).process
    if isinstance(params, str) and params == "prior":
        # So short a watch can only fail because the prior cannot be drawn from.
        brief: dict[str, Any] = {**design, "failures": 1, "until": 1e-30}
        model.simulate_prior(1, seed=0, **brief)
    elif not callable(params):
        process.checked(params)


class Study(Displayed):
    """The results of `simulation_study`.

    Attributes
    ----------
    fits : DataFrame
        One row for each replicate and estimator, failed ones too: the log's `failures`, the
        `sampler`, the `warnings` and any `error`.
    estimates : DataFrame
        By replicate, estimator and parameter: `truth`, `estimate`, `lower` and `upper`. The
        estimate is the posterior median, with the equal-tailed interval, or the ML estimate,
        with the interval of its `summary`. An ML estimate that does not exist is NaN.
    scores : DataFrame
        By replicate and estimator: what the `score` function returned.
    """

    def __init__(self, plan: _Plan, outcomes: Sequence[Outcome]) -> None:
        self._plan, self._replicates = plan, len(outcomes)
        records = [
            {"warnings": (), "error": each.error} if each.error else each.value[estimator]
            for each in outcomes
            for estimator in plan.estimators
        ]
        index = pd.MultiIndex.from_product([range(len(outcomes)), plan.estimators], names=_KEYS)
        self.fits = pd.DataFrame(records, index, _FITS)
        self.scores = pd.DataFrame([record.get("scores", {}) for record in records], index)
        rows = [
            (*key, *row)
            for key, record in zip(index, records, strict=True)
            for row in record.get("estimates", ())
        ]
        keys = [*_KEYS, "parameter"]
        self.estimates = pd.DataFrame(rows, columns=keys + _ESTIMATES).set_index(keys)

    def log(self, replicate: int) -> Events:
        """The simulated log of one replicate, drawn again, to look into a failure or an outlier."""
        if whole_number("replicate", replicate, 0) >= self._replicates:
            raise ModelError(f"The replicates are numbered from 0 to {self._replicates - 1}.")
        return self._plan.simulate(int(replicate))[1]

    @np.errstate(all="ignore")
    def summary(self) -> pd.DataFrame:
        """Bias = mean(estimate − truth), RMSE and coverage, by estimator and parameter.

        `bias_mcse` and `coverage_mcse` are Monte Carlo standard errors. `missing` counts the
        replicates that gave no estimate: they are in no average. `width` is the median width.
        """
        rows = {}
        for key, part in self.estimates.groupby(["estimator", "parameter"], sort=False):
            truth, estimate, lower, upper = (part[name] for name in _ESTIMATES)
            error = estimate - truth
            covered = truth.between(lower, upper).astype(float).where(error.notna())
            rows[key] = (
                *(truth.mean(), estimate.mean(), estimate.std()),
                *(error.mean(), error.sem(), np.sqrt((error**2).mean())),
                *(covered.mean(), covered.sem(), (upper - lower).median()),
                self._replicates - estimate.count(),
            )
        names = "truth mean sd bias bias_mcse rmse coverage coverage_mcse width missing"
        return self._table(rows, "parameter", names)

    @np.errstate(all="ignore")
    def score_summary(self) -> pd.DataFrame:
        """Each score's `mean`, with its Monte Carlo standard error and the replicates `missing`."""
        rows = {
            (estimator, name): (values.mean(), values.sem(), values.isna().sum())
            for estimator, part in self.scores.groupby("estimator", sort=False)
            for name, values in part.items()
        }
        return self._table(rows, "score", "mean mcse missing")

    def _table(self, rows: Mapping[Any, Any], level: str, columns: str) -> pd.DataFrame:
        keys = sorted(rows, key=lambda key: self._plan.estimators.index(key[0]))
        index = pd.MultiIndex.from_tuples(keys, names=["estimator", level])
        return pd.DataFrame([rows[key] for key in keys], index, columns.split())

    def _blocks(self) -> list[Block]:
        plan = self._plan
        blocks: list[Block] = [
            f"Simulation study: {plural(self._replicates, 'log')} from {plan.model._title()}"
        ]
        if plan.fit_model != plan.model:
            blocks.append(f"Fitted: {plan.fit_model._title()}")
        if len(self.estimates):
            table = self.summary().drop(columns=["sd", "width"])
            blocks += [f"Estimates, and the coverage of {100 * plan.prob:g}% intervals:", table]
        if self.scores.shape[1]:
            blocks.append(self.score_summary())
        failed, warned = self.fits["error"].count(), self.fits["warnings"].map(bool).sum()
        total = plural(len(self.fits), "fit")
        return [*blocks, f"Of {total}, {failed} failed and {warned} warned: see .fits."]


def simulation_study(
    model: Model,
    params: Truth,
    *,
    replicates: int = 200,
    estimators: str | Sequence[str] = ("ml", "bayes"),
    prob: float = 0.9,
    fit_model: Model | None = None,
    fit_options: Mapping[str, Any] | None = None,
    observe: Callable[[Events], Events] | None = None,
    score: Score | None = None,
    seed: Seed = None,
    workers: int = 1,
    executor: Executor | None = None,
    progress: bool | None = None,
    **design: Any,
) -> Study:
    """Simulate many logs, fit each, and measure bias, error and coverage against the truth.

    A replicate that fails is recorded and counted, and the rest go on.

    Parameters
    ----------
    model : Model
        The model that the logs are simulated from.
    params : dict, function or "prior"
        The true parameters; a function that draws them from a NumPy `Generator`; or "prior",
        to draw them as `model.simulate_prior` does.
    replicates : int
        The number of logs.
    estimators : list of {"ml", "bayes"}
        Each is applied to every log.
    prob : float
        The level of the intervals.
    fit_model : Model, optional
        The model to fit, if it is another. Its parameters meet the true ones of the same name.
    fit_options : dict, optional
        `draws`, `chains` and `method`, for `model.fit`.
    observe : function, optional
        Turns each simulated log into the one that is fitted, to mimic how records are kept.
    score : function, optional
        `score(fit, truth)` returns a dict of further numbers to record. `truth` is
        `model.given(events, params)`, so it can predict and plan with the true parameters.
    seed : int, optional
        Each replicate depends on this and on its number: not on `replicates` or the workers.
    workers, executor, progress
        As for `fit_many`.
    **design
        `systems`, `failures`, `until`, `covariates`, `pm` and so on, for `model.simulate`.
    """
    chosen = (estimators,) if isinstance(estimators, str) else tuple(dict.fromkeys(estimators))
    if not chosen:
        raise ModelError("Name at least one estimator: 'ml' or 'bayes'.")
    options, fitted = dict(fit_options or {}), model if fit_model is None else fit_model
    fitting.check([model, fitted], chosen, options)
    for name in set(design).difference(_DESIGN):
        raise unknown("option", name, _DESIGN, " The sampler's options go in fit_options.")
    for name, function in (("observe", observe), ("score", score)):
        if not (function is None or callable(function)):
            raise ModelError(f"{name} takes a function, not {function!r}.")
    _check_truth(model, params, design)
    prob, root = check_probability("prob", prob), fitting.root(seed)
    plan = _Plan(model, params, design, observe, fitted, chosen, options, score, prob, root)

    jobs = [partial(plan.run, index) for index in range(whole_number("replicates", replicates))]
    label = f"Fitting {plural(len(jobs), 'simulated log')}"
    study = Study(plan, run(jobs, label, workers, executor, progress))
    if len(errors := study.fits["error"].dropna()):
        replicate, estimator = errors.index[0]
        warn(
            f"{len(errors)} of {plural(len(study.fits), 'fit')} failed, and the averages lack "
            f"them: see .fits. Replicate {replicate}, {estimator}: "
            f"{errors.iloc[0].splitlines()[0]}",
            EstimateWarning,
        )
    return study

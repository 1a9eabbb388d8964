"""The checks and the choice of models, extended to failure modes. Users call these."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from contextlib import suppress
from functools import cache, partial, wraps
from typing import Any

import numpy as np
import pandas as pd

from bayesrel.common.arguments import Seed
from bayesrel.common.text import listing, quote
from bayesrel.common.threads import streams
from bayesrel.data.events import Events
from bayesrel.diagnostics import (
    averaging,
    comparison,
    fit_findings,
    mode_findings,
    predictive,
    ranking,
    residual_tests,
    sensitivity,
)
from bayesrel.errors import DataError, DataWarning, ModelError
from bayesrel.inference.elpd import Score
from bayesrel.models.model import Model
from bayesrel.modes import fitting
from bayesrel.modes.answers import PerMode, gathered, passed_on, stacked
from bayesrel.modes.results import ByMode, MLByMode, PosteriorByMode, for_each_mode
from bayesrel.modes.split import Split
from bayesrel.results import posterior
from bayesrel.results.result import main


def _extended[F: Callable[..., Any]](
    function: F, applies: Callable[..., bool], instead: Callable[..., Any]
) -> F:
    @wraps(function)
    def either(*args: Any, **options: Any) -> Any:
        return (instead if applies(*args, **options) else function)(*args, **options)

    return either  # type: ignore[return-value]


def _has_modes(result: object = None, *_: Any, **__: Any) -> bool:
    return isinstance(result, ByMode)


def _any_has_modes(fits: object = None, *_: Any, **__: Any) -> bool:
    return isinstance(fits, Mapping) and any(map(_has_modes, fits.values()))


def _asks_for_modes(*_: Any, modes: object = None, candidates: object = None, **__: Any) -> bool:
    models = candidates.values() if isinstance(candidates, Mapping) else ()
    return modes is not None or any(isinstance(x, Model) and x.modes for x in models)


def _by_mode(fits: Mapping[str, Any]) -> dict[str, dict[str, Any]]:
    """For each mode its fits by name, once these have proved to split the log alike."""
    name, first = next((name, fit) for name, fit in fits.items() if _has_modes(fit))
    for other, fit in fits.items():
        if not _has_modes(fit):
            raise ModelError(
                f"{quote(name)} accounts for the mode of each failure and {quote(other)} does not, "
                "so their likelihoods cannot be compared. Give both the option modes=, or judge "
                "their forecasts of the total with br.diagnostics.backtest."
            )
        if set(fit.modes) != set(first.modes):
            raise DataError(
                f"{quote(name)} has the modes {listing(first.modes)}, and {quote(other)} has "
                f"{listing(fit.modes)}. Fit both to the same events and the same column."
            )
    return {mode: {key: fit.modes[mode] for key, fit in fits.items()} for mode in first.modes}


def _average(fits: Mapping[str, Any], *, seed: Seed = 0) -> ByMode:
    each, rng, first = _by_mode(fits), np.random.default_rng(seed), next(iter(fits.values()))
    averages, notes = gathered(each, lambda mode: averaging.average(each[mode], seed=rng))
    return ByMode.of(first.model, first._split, averages, first.warnings)._warned(notes)


class _Borrowing(averaging.Field):
    """One mode's candidates, each with any priors that the other modes give it."""

    def __init__(
        self, mode: str, events: Events, lent: Callable[..., Any], rng: np.random.Generator
    ) -> None:
        super().__init__(events, rng)
        self.mode, self.lent = mode, lent

    def prepared(self, model: Model) -> Model:
        # A candidate that does not suit some other mode may still suit this one.
        with suppress(DataError, ModelError):
            model = self.lent(model)[self.mode][0]
        return model


def _logs(events: Events, modes: str, options: Mapping[str, Any]) -> tuple[Split, dict]:
    # A model is built for its checks of what can go with modes.
    shared = (
        "censoring",
        "covariates",
        "intensity_covariates",
        "stress",
        "durations",
        "duration_column",
    )
    model = Model(modes=modes, **{key: options[key] for key in shared if key in options})
    split = Split.of(events, modes)
    return split, fitting.logs(model, split)


def _auto(events: Events, *, modes: str, seed: Seed = 0, **options: Any) -> ByMode:
    split, logs = _logs(events, modes, options)
    rng = dict(zip(logs, streams(seed, len(logs)), strict=True))
    lent = cache(partial(fitting.borrowing, split=split))
    fields = {mode: _Borrowing(mode, log, lent, rng[mode]) for mode, log in logs.items()}
    fits, notes = gathered(logs, lambda x: averaging.chosen(fields[x], options), at_once=True)
    best = fits[split.names[0]].model
    remarks = map(DataWarning, split.remarks + split.idle_actions)
    return ByMode.of(best.replace(modes=modes), split, fits)._warned([*remarks, *notes])


def _joined(scores: list[Score], unit: str) -> Score:
    """A system's score is the sum of its modes'. Their stretches of time stand side by side."""
    elpd, k, shaky = [
        [getattr(x, key) for x in scores] for key in ("elpd", "pareto_k", "unreliable")
    ]
    refits = sum(x.refits for x in scores)
    if unit == "system":
        return Score(np.sum(elpd, 0), np.max(k, 0), np.any(shaky, 0), refits)
    return Score(np.concatenate(elpd), np.concatenate(k), np.concatenate(shaky), refits)


def _compare(
    fits: Mapping[str, Any], *, unit: str = "auto", refit: bool = True, seed: Seed = 0
) -> pd.DataFrame:
    each, first = _by_mode(fits), next(iter(fits.values()))
    if {type(fit) for fit in fits.values()} not in ({MLByMode}, {PosteriorByMode}):
        raise ModelError("The fits must all come from fit, or all from fit_ml.")
    gathered(each, lambda mode: comparison.check_comparable(each[mode]))
    if isinstance(first, MLByMode):
        if unit != "auto":
            raise ModelError(comparison.NO_UNIT)
        return comparison.aic_table(fits)
    unit = comparison.choose_unit(first.events, unit, (fit.model for fit in fits.values()))
    # A rare mode has too few failures to be followed one by one.
    unit = unit.replace("future", "stretch")
    scores = {
        name: _joined([comparison.score(x, unit, refit, seed) for x in fit.modes.values()], unit)
        for name, fit in fits.items()
    }
    table = comparison.elpd_table(next(iter(each.values())), scores, unit)
    table["n_params"] = [
        sum(len(main(x).space.axes) for x in fits[name].modes.values()) for name in table.index
    ]
    return table


def _rank_models(events: Events, *, modes: str | None = None, **options: Any) -> PerMode[Any]:
    if modes is None or _asks_for_modes(candidates=options.get("candidates")):
        raise ModelError("Give modes= to rank_models itself, and candidates that have none.")
    split, logs = _logs(events, modes, options)

    def ranked(mode: str) -> ranking.Ranking:
        return ranking.rank_models(logs[mode], **options)

    rankings, notes = gathered([x for x in logs if logs[x].n_failures > 1] or logs, ranked)
    lone = [x for x in logs if x not in rankings]
    remarks = split.remarks + [f"Not ranked, having one failure: {listing(lone)}."] * bool(lone)
    passed_on([*map(DataWarning, remarks), *notes])
    return rankings


def _compare_estimates(ml: Any, fit: Any, *, prob: float = 0.95) -> pd.DataFrame:
    each = _by_mode({"ml": ml, "fit": fit})
    return stacked({k: posterior.compare_estimates(**x, prob=prob) for k, x in each.items()})


compare_estimates = _extended(
    posterior.compare_estimates, lambda ml=None, *_, **__: _has_modes(ml), _compare_estimates
)
auto = _extended(averaging.auto, lambda *_, modes=None, **__: modes is not None, _auto)
average = _extended(averaging.average, _any_has_modes, _average)
compare = _extended(comparison.compare, _any_has_modes, _compare)
rank_models = _extended(ranking.rank_models, _asks_for_modes, _rank_models)
findings = _extended(fit_findings.findings, _has_modes, mode_findings.findings)
predictive_check = for_each_mode()(predictive.predictive_check)
prior_sensitivity = for_each_mode()(sensitivity.prior_sensitivity)
residuals = for_each_mode()(residual_tests.residuals)

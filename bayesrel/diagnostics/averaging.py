"""Forecasts from several models at once, each weighted by how well it forecasts."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
from scipy import special

from bayesrel.common.arguments import Seed
from bayesrel.common.progress import Progress
from bayesrel.common.text import quote
from bayesrel.common.threads import mapped, streams
from bayesrel.data import inspections
from bayesrel.data.events import Events
from bayesrel.diagnostics import comparison
from bayesrel.diagnostics.candidates import adapted
from bayesrel.errors import (
    BayesrelWarning,
    ConvergenceWarning,
    DataError,
    ModelError,
    PriorWarning,
    collecting,
)
from bayesrel.future.doubts import contradiction
from bayesrel.future.measures import log_wear_ratio
from bayesrel.inference import foresight
from bayesrel.inference.elpd import Score
from bayesrel.models import named
from bayesrel.models.model import Model
from bayesrel.process.groups import SYSTEM
from bayesrel.process.process import check_events
from bayesrel.results.average import Average
from bayesrel.results.posterior import Posterior
from bayesrel.results.result import main

# A model with less weight is not worth the time that it adds to every forecast.
_LEAST = 0.01
# A model with this much weight passes its warnings on.
_HEEDED = 0.2
# A renewal law is tried with drift only if it shows wear, in so many failures, and leads the
# Poisson models by so much AIC. Drift stands in for clusters, and would make their futures wild.
_SCREENED, _LEAD = 20, 4.0
# In each chain of a candidate. The average pools those of several.
_DRAWS = 500


def _weights(scores: Mapping[str, Score], rng: np.random.Generator) -> np.ndarray:
    """exp(elpd), normalised, and averaged over a Bayesian bootstrap of the stretches.

    Without the bootstrap, one lucky stretch could hand a model all the weight.
    """
    elpd = np.array([score.elpd for score in scores.values()]).T
    totals = len(elpd) * rng.dirichlet(np.ones(len(elpd)), 4000) @ elpd
    weights = special.softmax(totals, 1).mean(0)
    weights *= weights >= min(_LEAST, weights.max())
    return weights / weights.sum()


def _mixed(
    fits: Mapping[str, Posterior],
    scores: Mapping[str, Score],
    failed: Mapping[str, str],
    rng: np.random.Generator,
) -> Average:
    with collecting():
        table = comparison.elpd_table(fits, scores, "future")
    table.insert(0, "weight", dict(zip(scores, _weights(scores, rng), strict=True)))
    table["warnings"] = [len(fits[name].warnings) for name in table.index]
    table.attrs.clear()
    return Average(table.sort_values("weight", ascending=False, kind="stable"), fits, failed)


def _unreliable(result: Average) -> list[BayesrelWarning]:
    table = result.summary()
    return [
        ConvergenceWarning(
            f"The weight of {quote(name)} is unreliable, as the early log says too little about "
            "it. Give it narrower priors, or leave it out."
        )
        for name in table.index[(table["unreliable"] > 0) & (table["weight"] > _HEEDED)]
    ]


def average(fits: Mapping[str, Posterior], *, seed: Seed = 0) -> Average:
    """p(future) = Σ weight·p(future | model), with weight ∝ exp Σ ln p(stretch | log before it).

    The log after its first third is cut into seven stretches of the fleet's time, and each is
    forecast from all that came before it. The weights are averaged over a Bayesian bootstrap of
    the stretches, and one below 1% is set to 0.

    Parameters
    ----------
    fits : dict
        Posteriors by name, from `fit`, on the same events.
    seed : int, optional
        By default a repeated call gives the same answer.
    """
    if not isinstance(fits, Mapping) or not fits or not all(isinstance(x, str) for x in fits):
        raise ModelError("average takes a dict of fits by name, such as {'a': fit_a, 'b': fit_b}.")
    for name, fit in fits.items():
        if not isinstance(fit, Posterior) or not main(fit).has_priors:
            raise ModelError(
                f"{quote(name)} is not a result of model.fit(events). Averaging refits each "
                "model to the earlier log, and needs its priors for that."
            )
    comparison.check_comparable(fits)
    first = next(iter(fits.values())).events
    if any(fit.events != first for fit in fits.values()):
        raise DataError("The fits' events differ in their further columns. Fit all to one log.")
    rng = np.random.default_rng(seed)
    scores = {name: foresight.stretches(fit._known, rng) for name, fit in fits.items()}
    result = _mixed(fits, scores, {}, rng)
    heeded = (fits[name] for name, weight in result.weights.items() if weight >= _HEEDED)
    result.warnings = tuple(dict.fromkeys(text for fit in heeded for text in fit.warnings))
    return result._warned(_unreliable(result))


def _steady() -> dict[str, Model]:
    return {
        "constant rate": Model(),
        "power law": named.PowerLawNHPP(),
        "Weibull renewal": named.WeibullRP(),
        "Kijima I": named.GeneralRenewal("kijima1"),
        "Kijima II": named.GeneralRenewal("kijima2"),
        "trend-renewal": named.WeibullWeibullTRP(),
    }


class Field:
    """The candidates that have been fitted and scored so far."""

    def __init__(self, events: Events, rng: np.random.Generator) -> None:
        self.events, self.rng = events, rng
        self.fits: dict[str, Posterior] = {}
        self.scores: dict[str, Score] = {}
        self.notes: dict[str, list[BayesrelWarning]] = {}
        self.errors: dict[str, Exception] = {}

    def prepared(self, model: Model) -> Model:
        """A candidate as it is fitted."""
        return model

    def enter(self, models: Mapping[str, Model]) -> None:
        """Fit and score these candidates, side by side."""
        rngs = dict(zip(models, streams(self.rng, len(models)), strict=True))
        models = {name: self.prepared(model) for name, model in models.items()}

        def tried(name: str) -> tuple[Posterior, Score] | Exception:
            try:
                with collecting() as self.notes[name]:
                    options: Any = {"draws": _DRAWS, "method": "metropolis", "progress": False}
                    fit = models[name].fit(self.events, seed=rngs[name], **options)
                return fit, foresight.stretches(fit._known, rngs[name])
            except (DataError, ModelError) as error:
                return error
            finally:
                advance(work[name] / sum(work.values()))

        work = {name: 10 if model.drift else 1 for name, model in models.items()}
        # The slowest go first, so that the cores finish together.
        order = sorted(models, key=lambda name: -work[name])
        with Progress(None) as progress:
            advance = progress.stage("Fitting the candidates")
            found = dict(zip(order, mapped(tried, order), strict=True))
        for name in models:
            if isinstance(outcome := found[name], Exception):
                self.errors[name] = outcome
            else:
                self.fits[name], self.scores[name] = outcome

    def screen(self, models: Mapping[str, Model], drift: bool) -> tuple[list[str], list[str]]:
        """By quick ML fits: the steady candidates to enter, and those to enter with drift.

        A renewal law can win on the lengths of gaps while it misses swings in the rate, which
        forecasts suffer from. So one that the log contradicts is left to any models with `drift`.
        """
        poisson = [name for name, model in models.items() if model._law._memoryless]
        aic, wearing = {}, []
        for name, model in models.items() if self.events.n_failures >= _SCREENED else ():
            with suppress(DataError, ModelError), collecting():
                fit = _unpooled(model).fit_ml(self.events)
                aic[name], known = fit.aic, main(fit)
                if name not in poisson and log_wear_ratio(known.process, known.p)[0] > 0:
                    wearing.append(name)
                if drift and poisson and name not in poisson and contradiction(known):
                    self.errors[name] = DataError("The rate varies more than that allows.")
        bar = min((aic[name] for name in poisson if name in aic), default=np.inf) - _LEAD
        best = sorted((name for name in wearing if aic[name] < bar), key=aic.__getitem__)
        return [name for name in models if name not in self.errors], poisson + best[:1]


def _unpooled(model: Model) -> Model:
    """A stand-in that ML can fit: any groups differ in speed alone."""
    if model.groups is None:
        return model
    if model.groups == SYSTEM:
        return model.replace(groups=None, varying=(), system_effects=True)
    return model.replace(groups=None, varying=(), covariates=[*model.covariates, model.groups])


def auto(events: Events, *, seed: Seed = 0, **options: Any) -> Average:
    """Fit the usual models, with and without drift, and `average` them.

    The candidates are a constant rate, the power law, Weibull renewal, Kijima I and II, and the
    trend-renewal process. The first two, and the best of the rest if it shows wear, are fitted
    again with drift and, in a fleet, system effects. A candidate that the log does not allow, or
    whose steady rate it contradicts, is listed in `failed`.

    Parameters
    ----------
    events : Events
        The log.
    seed : int, optional
        By default a repeated call gives the same answer.
    **options
        Options of `Model` for every candidate, such as `covariates`. An entry of `fixed` or
        `priors` goes to the candidates that have that parameter. With `modes`, each mode gets
        an average of its own.
    """
    inspections.refuse(events, "An average of models")
    check_events(events)
    return chosen(Field(events, np.random.default_rng(seed)), options)


def chosen(field: Field, options: dict[str, Any]) -> Average:
    """The average of `auto`'s candidates, once they have been entered in this field."""
    events = field.events
    if taken := {"trend", "renewal", "repair"}.intersection(options):
        raise ModelError(f"Each candidate sets its own {taken.pop()}. Use br.average for others.")
    further = {"drift": True, "system_effects": events.n_systems > 1}
    further = {name: True for name, wanted in further.items() if wanted and name not in options}
    suffix = " with " + " and ".join(name.replace("_", " ") for name in further)
    candidates = _steady()
    if further:
        candidates |= {name + suffix: x.replace(**further) for name, x in candidates.items()}
    models, errors = adapted(candidates, events, options)
    field.errors |= {name: error for name, error in errors.items() if name in _steady()}
    steady = {name: models[name] for name in _steady() if name in models}
    plain, wider = field.screen(steady, "drift" in further) if further else (list(steady), [])
    field.enter({name: models[name] for name in [*plain, *(name + suffix for name in wider)]})
    if not field.fits:
        raise next(iter(field.errors.values()))
    comparison.check_comparable(field.fits)
    failed = {name: str(error) for name, error in field.errors.items()}
    result = _mixed(field.fits, field.scores, failed, field.rng)
    # That a short log says little of some candidate's parameter is no news to an average.
    stated = "priors" in options or not events.n_failures
    notes = {
        str(note): note
        for name, weight in result.weights.items()
        for note in field.notes[name]
        if weight >= _HEEDED and (stated or not isinstance(note, PriorWarning))
    }
    return result._warned([*notes.values(), *_unreliable(result)])

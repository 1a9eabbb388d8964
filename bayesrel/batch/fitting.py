"""What `fit_many` and `simulation_study` share: the choice of estimator, and the seeds."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

import numpy as np

from bayesrel.common.arguments import Seed, unknown
from bayesrel.data.events import Events
from bayesrel.errors import ModelError
from bayesrel.models.model import Model

if TYPE_CHECKING:
    from bayesrel.results.point import MLFit
    from bayesrel.results.posterior import Posterior

ESTIMATORS = ("ml", "bayes")
_SAMPLER_OPTIONS = ("draws", "chains", "method", "tune", "target_accept")


def check(models: Iterable[Model], estimators: Iterable[str], options: Mapping[str, Any]) -> None:
    """Refuse at once what would make every fit fail."""
    for model in models:
        if not isinstance(model, Model):
            raise ModelError(f"Expected a model, such as br.PowerLawNHPP(), not {model!r}.")
    for estimator in estimators:
        if estimator not in ESTIMATORS:
            raise unknown("estimator", estimator, ESTIMATORS)
    if options.get("method") in ESTIMATORS:
        raise ModelError(f"method names a sampler. {options['method']!r} is an estimator.")
    for name in options:
        if name not in _SAMPLER_OPTIONS:
            raise unknown("option", name, _SAMPLER_OPTIONS)
        if "bayes" not in estimators:
            raise ModelError(f"{name} is an option of the sampler, and an ML fit has none.")


def root(seed: Seed) -> int:
    """The number that every job's own stream is derived from."""
    return int(np.random.default_rng(seed).integers(2**63))


def stream(root: int, *key: int) -> np.random.Generator:
    """Random numbers that depend on the key alone, not on where or when a job runs."""
    return np.random.default_rng(np.random.SeedSequence(root, spawn_key=key))


def fit(
    model: Model,
    events: Events,
    estimator: str,
    rng: np.random.Generator,
    options: Mapping[str, Any],
) -> MLFit | Posterior:
    if estimator == "ml":
        return model.fit_ml(events)
    return model.fit(events, seed=rng, progress=False, **options)

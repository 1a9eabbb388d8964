"""Bayesian inference for repairable systems."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from bayesrel import batch, datasets, diagnostics, errors, parts, plan, plots, predict
from bayesrel._version import __version__
from bayesrel.common import caches as _caches
from bayesrel.data import Events
from bayesrel.diagnostics import compare
from bayesrel.diagnostics.by_mode import auto, average, compare_estimates
from bayesrel.errors import BayesrelWarning, DataError, ModelError
from bayesrel.logs import read_events
from bayesrel.models.loading import load
from bayesrel.models.model import Model
from bayesrel.models.named import (
    ArrheniusRP,
    GeneralRenewal,
    KoziolGreen,
    ParetoWeibullTRP,
    PowerLawNHPP,
    WeibullRP,
    WeibullWeibullTIRP,
    WeibullWeibullTRP,
)
from bayesrel.process.acceleration import Arrhenius, InversePower
from bayesrel.process.phases import Piecewise
from bayesrel.process.prior import NonInformative, Prior, SemiConjugate
from bayesrel.process.repairs import ARA, ARI

if TYPE_CHECKING:
    from bayesrel import classical, report
    from bayesrel.inference.distribution import FailureProcess

__all__ = [
    "ARA",
    "ARI",
    "Arrhenius",
    "ArrheniusRP",
    "BayesrelWarning",
    "DataError",
    "Events",
    "FailureProcess",
    "GeneralRenewal",
    "InversePower",
    "KoziolGreen",
    "Model",
    "ModelError",
    "NonInformative",
    "ParetoWeibullTRP",
    "Piecewise",
    "PowerLawNHPP",
    "Prior",
    "SemiConjugate",
    "WeibullRP",
    "WeibullWeibullTIRP",
    "WeibullWeibullTRP",
    "__version__",
    "auto",
    "average",
    "batch",
    "classical",
    "compare",
    "compare_estimates",
    "datasets",
    "diagnostics",
    "errors",
    "load",
    "parts",
    "plan",
    "plots",
    "predict",
    "read_events",
    "report",
]

_caches.place_pytensor()


def __getattr__(name: str) -> Any:
    # These load on first use, because what they need is slow to import.
    if name == "FailureProcess":
        return import_module("bayesrel.inference.distribution").FailureProcess
    if name in ("classical", "report"):
        return import_module(f"bayesrel.{name}")
    raise AttributeError(f"module 'bayesrel' has no attribute {name!r}")

"""Bayesian inference for repairable systems."""

from typing import TYPE_CHECKING, Any

from bayesrel import datasets, errors, parts, plots, predict
from bayesrel._version import __version__
from bayesrel.data import Events, read_events
from bayesrel.errors import BayesrelWarning, DataError, ModelError
from bayesrel.inference.posterior import compare_estimates
from bayesrel.inference.saving import load
from bayesrel.process.acceleration import Arrhenius, InversePower
from bayesrel.process.model import Model
from bayesrel.process.named import (
    ArrheniusRP,
    GeneralRenewal,
    KoziolGreen,
    ParetoWeibullTRP,
    PowerLawNHPP,
    WeibullRP,
    WeibullWeibullTIRP,
    WeibullWeibullTRP,
)
from bayesrel.process.prior import NonInformative, Prior, SemiConjugate

if TYPE_CHECKING:
    from bayesrel.inference.distribution import FailureProcess

__all__ = [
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
    "PowerLawNHPP",
    "Prior",
    "SemiConjugate",
    "WeibullRP",
    "WeibullWeibullTIRP",
    "WeibullWeibullTRP",
    "__version__",
    "compare_estimates",
    "datasets",
    "errors",
    "load",
    "parts",
    "plots",
    "predict",
    "read_events",
]


def __getattr__(name: str) -> Any:
    # Loaded on first use, because it needs PyMC.
    if name == "FailureProcess":
        from bayesrel.inference.distribution import FailureProcess

        return FailureProcess
    raise AttributeError(f"module 'bayesrel' has no attribute {name!r}")

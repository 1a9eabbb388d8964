"""Bayesian inference for repairable systems."""

from importlib import import_module
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

from bayesrel._version import __version__
from bayesrel.common import caches as _caches

if TYPE_CHECKING:
    from bayesrel import (
        batch,
        classical,
        datasets,
        diagnostics,
        errors,
        parts,
        plan,
        plots,
        predict,
        report,
    )
    from bayesrel.data import Events
    from bayesrel.diagnostics import compare
    from bayesrel.diagnostics.by_mode import auto, average, compare_estimates
    from bayesrel.errors import BayesrelWarning, DataError, ModelError
    from bayesrel.inference.distribution import FailureProcess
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

# Every name loads on first use, so that a program waits only for what it needs.
_HOMES = {
    "data": ("Events",),
    "diagnostics": ("compare",),
    "diagnostics.by_mode": ("auto", "average", "compare_estimates"),
    "errors": ("BayesrelWarning", "DataError", "ModelError"),
    "inference.distribution": ("FailureProcess",),
    "logs": ("read_events",),
    "models.loading": ("load",),
    "models.model": ("Model",),
    "models.named": (
        "ArrheniusRP",
        "GeneralRenewal",
        "KoziolGreen",
        "ParetoWeibullTRP",
        "PowerLawNHPP",
        "WeibullRP",
        "WeibullWeibullTIRP",
        "WeibullWeibullTRP",
    ),
    "process.acceleration": ("Arrhenius", "InversePower"),
    "process.phases": ("Piecewise",),
    "process.prior": ("NonInformative", "Prior", "SemiConjugate"),
    "process.repairs": ("ARA", "ARI"),
}


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return globals().setdefault(name, getattr(import_module(f"bayesrel.{home}"), name))
    if name.isidentifier() and not name.startswith("_") and find_spec(f"bayesrel.{name}"):
        return import_module(f"bayesrel.{name}")
    raise AttributeError(f"module 'bayesrel' has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})

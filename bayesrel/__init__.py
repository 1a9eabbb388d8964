"""Bayesian inference for repairable systems."""

from bayesrel._version import __version__
from bayesrel.errors import BayesrelWarning, DataError, ModelError

__all__ = ["BayesrelWarning", "DataError", "ModelError", "__version__"]

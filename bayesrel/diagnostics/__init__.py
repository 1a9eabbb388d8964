"""Checks of a log and of a fit, and the choice between models."""

from bayesrel.diagnostics._compare import compare
from bayesrel.diagnostics._cumulative import duane, mean_cumulative
from bayesrel.diagnostics._findings import findings
from bayesrel.diagnostics._predictive import predictive_check
from bayesrel.diagnostics._ranking import rank_models
from bayesrel.diagnostics._residuals import residuals
from bayesrel.diagnostics._sensitivity import prior_sensitivity
from bayesrel.diagnostics._trend import trend_tests

__all__ = [
    "compare",
    "duane",
    "findings",
    "mean_cumulative",
    "predictive_check",
    "prior_sensitivity",
    "rank_models",
    "residuals",
    "trend_tests",
]

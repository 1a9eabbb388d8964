"""Checks of a log and of a fit, and the choice between models."""

from bayesrel.diagnostics.by_mode import (
    compare,
    findings,
    predictive_check,
    prior_sensitivity,
    rank_models,
    residuals,
)
from bayesrel.diagnostics.cumulative import duane, mean_cumulative
from bayesrel.diagnostics.groups import compare_groups
from bayesrel.diagnostics.holdout import backtest
from bayesrel.diagnostics.reliability_growth import growth
from bayesrel.diagnostics.trend import trend_tests
from bayesrel.diagnostics.visits import turnbull

__all__ = [
    "backtest",
    "compare",
    "compare_groups",
    "duane",
    "findings",
    "growth",
    "mean_cumulative",
    "predictive_check",
    "prior_sensitivity",
    "rank_models",
    "residuals",
    "trend_tests",
    "turnbull",
]

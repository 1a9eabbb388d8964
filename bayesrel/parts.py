"""Base classes for a trend, a renewal law or a repair of your own."""

from bayesrel.process.laws import RenewalLaw
from bayesrel.process.parameter import Parameter
from bayesrel.process.repairs import Repair
from bayesrel.process.trends import Trend

__all__ = ["Parameter", "RenewalLaw", "Repair", "Trend"]

"""Predictions. Most are methods of a result; the model-free predictors are here."""

from bayesrel.predict.point import distribution_free, least_squares

__all__ = ["distribution_free", "least_squares"]

"""The errors and warnings that bayesrel raises."""

import os
import warnings

_PACKAGE = os.path.dirname(__file__) + os.sep


class DataError(ValueError):
    """The data cannot be read, or cannot answer the question."""


class ModelError(ValueError):
    """A model option, parameter or argument is wrong."""


class BayesrelWarning(UserWarning):
    """Base of every warning about a doubtful result."""


class DataWarning(BayesrelWarning):
    """The data were read, but something in them deserves a look."""


class ConvergenceWarning(BayesrelWarning):
    """The sampler or optimiser may not have found the answer."""


class EstimateWarning(BayesrelWarning):
    """An estimate is on a boundary, does not exist, or says less than it seems to."""


class PriorWarning(BayesrelWarning):
    """The result rests on the prior, conflicts with it, or is improper because of it."""


class PredictionWarning(BayesrelWarning):
    """A prediction or plan is unstable, or reaches beyond the data."""


def warn(message: str, category: type[BayesrelWarning]) -> None:
    """Warn, pointing at the first frame outside the package."""
    warnings.warn(message, category, stacklevel=2, skip_file_prefixes=(_PACKAGE,))

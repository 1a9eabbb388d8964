"""What a fit must say of a repair rule that does not suit the values found."""

import numpy as np

from bayesrel.errors import BayesrelWarning, EstimateWarning
from bayesrel.inference.bound import Bound
from bayesrel.process.backend import Params


def about_repairs(bound: Bound, p: Params) -> list[BayesrelWarning]:
    """Whether the rule breaks down under most of these values."""
    ledger = bound.process.repair._ledger
    share, text = ledger.doubt(p) if ledger else (0.0, "")
    return [EstimateWarning(text)] if np.mean(share) > 0.5 else []

"""Which rows of a table are equal."""

from collections.abc import Sequence

import numpy as np
import pandas as pd


def numbered(columns: Sequence[np.ndarray]) -> np.ndarray:
    """A number for each row, the same for equal rows, counted from 0 in order of appearance."""
    number = np.zeros(len(columns[0]), int)
    for column in columns:
        own, values = pd.factorize(column, use_na_sentinel=False)
        if len(values) > 1:
            number = pd.factorize(number * len(values) + own)[0]
    return number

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


def ranked(columns: Sequence[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """The first of each distinct row in sorted order, and each row's place among those."""
    number = numbered(columns)
    first = np.unique(number, return_index=True)[1]
    order = np.lexsort([column[first] for column in reversed(columns)])
    return first[order], np.argsort(order)[number]

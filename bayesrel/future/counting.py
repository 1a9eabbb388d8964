"""The loop that adds a block of futures to each system's probabilities of 0, 1, 2, ... failures."""

from functools import partial

import numpy as np

from bayesrel.common.compiling import compiled
from bayesrel.common.threads import mapped

# The most counts in a table. A Poisson mean for which exp(−mean) underflows puts nothing there.
LONGEST = 400
# Systems that a thread takes at a time.
_SHARE = 500
_INVERSE = 1 / np.arange(1, LONGEST + 1)


@compiled
def _count(
    rows: np.ndarray,
    none: np.ndarray,
    poisson: bool,
    table: np.ndarray,
    top: np.ndarray,
    first: int,
) -> None:
    for s in range(first, min(first + _SHARE, rows.shape[1])):
        for r in range(rows.shape[0]):
            x, chance = rows[r, s], none[r, s]
            for k in range(top.shape[1]):
                if not top[s, k] < x:
                    break
                if k:
                    top[s, k - 1] = top[s, k]
                top[s, k] = x
            if poisson and chance > 0:
                for k in range(table.shape[1]):
                    table[s, k] += chance
                    chance *= x * _INVERSE[k]
                    if chance < 1e-15 and k > x:
                        break
            elif not poisson and x < table.shape[1]:
                table[s, int(x)] += 1


def count(
    rows: np.ndarray, none: np.ndarray, poisson: bool, table: np.ndarray, top: np.ndarray
) -> None:
    """Add counts, or Poisson means with their chances of `none`, and keep the largest in `top`."""
    mapped(partial(_count, rows, none, poisson, table, top), range(0, len(table), _SHARE), 4)

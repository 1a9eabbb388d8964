"""What drift says of the conditions that a fleet has met."""

from __future__ import annotations

import calendar

import numpy as np

from bayesrel.inference.draws import Draws
from bayesrel.process import levels
from bayesrel.process.backend import NUMPY
from bayesrel.process.drift import seasons

# A standard deviation of ln γ below this is not worth a sentence.
_SLIGHT = 0.15


def relative_levels(known: Draws, rng: np.random.Generator) -> np.ndarray:
    """The fleet's multiplier in each step, over its mean in the log: (draws, steps)."""
    cells, known = known.history.cells, known.uncertain().thinned(1000)
    assert cells
    level = np.exp(levels.course(known.process, known.p, cells, rng))
    return level / np.average(level, 1, cells.watched @ cells.weight, keepdims=True)


def further_sentences(known: Draws, prob: float) -> list[str]:
    """Bursts, seasons and systems that change, where the log leaves little doubt of them."""
    p, out = known.uncertain().p, []

    def sure(name: str) -> bool:
        return name in p and np.quantile(p[name], 0.5 - prob / 2) > _SLIGHT

    if sure("burst"):
        out.append("Failures come in bursts, which widens the forecasts for short periods.")
    if sure("system_drift"):
        out.append("Systems have good and bad spells, so their recent records count the most.")
    if (months := seasons(NUMPY, p)) is not None:
        typical = np.median(months, 0)
        high, low = (calendar.month_name[int(x) + 1] for x in (typical.argmax(), typical.argmin()))
        out.append(
            f"Failures follow the seasons: the risk is {typical.max() / typical.min():.1f} times "
            f"as high in {high} as in {low}. Forecasts allow for that."
        )
    return out

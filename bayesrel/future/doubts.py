"""What a forecast or a plan must warn of: a log that contradicts it, and ages never seen."""

from __future__ import annotations

from dataclasses import replace
from functools import partial
from weakref import WeakKeyDictionary

import numpy as np
from scipy import special

from bayesrel.common.text import number, span
from bayesrel.data.events import FAILURE
from bayesrel.errors import PredictionWarning, warn
from bayesrel.future.outlook import Outlook
from bayesrel.inference.draws import Belief, Draws
from bayesrel.process import levels
from bayesrel.process.almanac import Almanac
from bayesrel.process.backend import NUMPY
from bayesrel.process.cells import cut_into_steps
from bayesrel.process.likelihood import in_chunks

# The chance that a log from the model itself is said to contradict it, at each of three scales.
_FALSE_ALARMS = 0.002
# A stretch of the log should expect at least so many failures.
_FEWEST = 5
# A forecast is far when it reaches this many times the oldest age seen.
_FAR = 2.0
_AT_ONCE = 5000  # systems
_FOUND: WeakKeyDictionary[Draws, str] = WeakKeyDictionary()


def by_step(known: Draws, almanac: Almanac) -> tuple[np.ndarray, np.ndarray]:
    """The failures in each step of the fleet's time, and those expected without drift."""
    history, totals, p = known.history, np.zeros((2, almanac.steps)), None
    runs = 1 + known.events.n_systems // _AT_ONCE
    for run in range(runs):
        # A city's systems, cut into steps all at once, would take gigabytes.
        own = history.system % runs == run
        some = history if runs == 1 else replace(history.as_recorded, cells=None).part(own)
        pieces = cut_into_steps(some, almanac)
        p = p or known.thinned(int(np.clip(1e6 // (runs * pieces.cost), 1, 40))).full
        hazard = in_chunks(
            partial(levels.exposures, NUMPY, known.process, h=pieces), p, pieces.cost
        )
        step = almanac.step(pieces.system, pieces.middle)
        failed = pieces.count + (pieces.kind == FAILURE)
        totals += [np.bincount(step, x, almanac.steps) for x in (failed, hazard.mean(0))]
    return totals[0], totals[1]


def contradiction(known: Draws) -> str:
    """Whether stretches of the log stray from the fit by more than chance allows."""
    few = known.events.n_failures < 4 * _FEWEST
    if known.process.drift or not known.has_intervals or few or known.events._inspected:
        return ""
    return strays(*by_step(known, Almanac.of(known.events)))


def strays(seen: np.ndarray, expected: np.ndarray) -> str:
    """What is to be said, if anything, of these failures in each step against those expected."""
    if seen.sum() < 4 * _FEWEST or not 0 < expected.sum() < np.inf:
        return ""
    expected = expected * seen.sum() / expected.sum()
    for most in (5, 12, seen.size):
        parts = min(most, int(seen.sum() // _FEWEST))
        stretch = ((expected.cumsum() - expected / 2) * parts // seen.sum()).astype(int)
        n, h = (np.bincount(stretch, x) for x in (seen, expected))
        n, h = n[h > 0], h[h > 0]
        each = 2 * (special.xlogy(n, n / h) - n + h)
        freedom = max(n.size - 1, 1)
        # In a very large log, a misfit too small to matter is still beyond chance.
        if special.chdtrc(freedom, each.sum()) < _FALSE_ALARMS and each.sum() > 1.5 * freedom:
            worst = each.argmax()
            return (
                "The log contradicts this model's forecasts: its failure rate has varied more "
                f"than the model allows. One stretch had {number(n[worst])} failures where the "
                f"model expects {number(float(f'{h[worst]:.3g}'))}. Intervals and stocks will be "
                "too tight. Fit with drift=True, or use br.auto."
            )
    return ""


def _beyond(belief: Belief, outlook: Outlook) -> str:
    """Whether the forecast leans on ageing at ages that the log is far from."""
    events, reach = belief.events, float((outlook.state.age + outlook.span).max())
    ageing = sum(
        weight * (each.has_intervals and (each.process.imperfect or not each.process.trendless))
        for weight, each in belief.parts
    )
    if ageing < 0.1 or reach <= _FAR * events.end.max():
        return ""
    return (
        f"The forecast reaches age {span(reach, events.time_unit)}, and the oldest seen is "
        f"{number(events.end.max())}. That far it rests on the model's form, not on data. "
        "Shorten the horizon, or compare models of other forms."
    )


def doubts(belief: Belief, outlook: Outlook | None = None) -> tuple[str, ...]:
    """Warn of each doubt, and give their texts."""
    texts = [_beyond(belief, outlook)] if outlook else []
    if not any(each.process.drift for _, each in belief.parts):
        known = belief.parts[0][1]
        if known not in _FOUND:
            _FOUND[known] = contradiction(known)
        texts.append(_FOUND[known])
    for text in filter(None, texts):
        warn(text, PredictionWarning)
    return tuple(filter(None, texts))

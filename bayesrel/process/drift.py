"""Drift: conditions that multiply the failure intensity and change with time.

ln(multiplier) = the fleet's level + a burst + the season + the system's own level. The levels
are Ornstein-Uhlenbeck processes, and a burst lasts one step. Bursts, seasons and a system's
passing level multiply by 1 on average.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from bayesrel.process.almanac import MONTHS, STEPS
from bayesrel.process.backend import Array, Backend, Params
from bayesrel.process.parameter import Parameter, log_normal
from bayesrel.process.prior import Prior

# Where the levels stand at the end of the log. Each draw of the parameters has its own.
FLEET, LASTING, PASSING = "fleet_level", "lasting_level", "passing_level"

# The time in which the fleet's level loses all but 1/e of itself, in lengths of the log. It is
# not estimated: one upset in a log would make it short, and real levels are slow to return.
_MEMORY = 4.0
# A standard deviation of ln γ beyond this is of no use, and overflows the filter.
_WILDEST = 4.0
# This share of steps is rough: the level's move and the burst have so many times their mean
# variance. Were all steps alike, one old upset would widen every forecast and not warn of the next.
UPSETS, ROUGH = 0.1, 7.0
CALM = (1 - UPSETS * ROUGH) / (1 - UPSETS)


def _size(name: str, prior: Prior) -> Parameter:
    return Parameter(name, prior, upper=_WILDEST, closed=True)


# The exponential law, spelt as a gamma law so that importing this does not load PyMC.
_FLEET = (
    _size("drift", Prior("Gamma", alpha=1, beta=1)),
    _size("burst", Prior("HalfNormal", sigma=0.3)),
)
_SYSTEMS = (
    _size("system_drift", Prior("HalfNormal", sigma=0.5)),
    Parameter("system_memory", log_normal(-1.2, 1)),
)
SEASONS = tuple(
    Parameter(f"season_{wave}", Prior("Normal", mu=0, sigma=0.5), lower=-math.inf)
    for wave in ("cos", "sin", "cos2", "sin2")
)
_ANGLES = 2 * np.pi * (np.arange(MONTHS) + 0.5) / MONTHS
WAVES = np.array([wave(k * _ANGLES) for k in (1, 2) for wave in (np.cos, np.sin)])


@dataclass(frozen=True)
class Drift:
    """Which parts of drift a log can speak of."""

    fleet: bool = True  # a lone system's own level cannot be told from the fleet's
    harmonics: int = 0  # of the year

    def parameters(self, everything: bool) -> tuple[Parameter, ...]:
        if everything:
            return *_FLEET, *_SYSTEMS, *SEASONS
        return *_FLEET, *_SYSTEMS * self.fleet, *SEASONS[: 2 * self.harmonics]


def seasons(xp: Backend, p: Params) -> Array | None:
    """The multiplier of each month, with mean 1; None where there are no seasons."""
    waves = [p[x.name] * wave for x, wave in zip(SEASONS, WAVES, strict=True) if x.name in p]
    if not waves:
        return None
    months = xp.exp(sum(waves[1:], waves[0]))
    return months * (MONTHS / xp.total(months))


def sizes(xp: Backend, p: Params, lasting: Array) -> list[Array]:
    """The `size` of `filtering`, from the parameters and the spread of lasting levels."""
    kept = math.exp(-1 / (STEPS * _MEMORY)), xp.exp(-1 / (STEPS * p.get("system_memory", 1.0)))
    spreads = p["drift"], p["burst"], xp.minimum(lasting, 2 * _WILDEST), p.get("system_drift", 0.0)
    return [*(x * x for x in spreads), *kept]

"""Priors of the user's that the data reject.

A tight prior keeps the posterior inside itself, so the posterior shows no sign of the conflict.
What shows it is the likelihood that comes back when the prior gives way to the default.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import special

from bayesrel.common.text import number
from bayesrel.errors import DataError, PriorWarning
from bayesrel.inference.bound import Bound
from bayesrel.inference.space import Space
from bayesrel.inference.target import Target
from bayesrel.process import effects
from bayesrel.process.backend import Params
from bayesrel.process.prior import SemiConjugate
from bayesrel.process.spec import Spec

# How often a prior that is right is said to conflict: three standard deviations.
_FALSE_ALARMS = 0.0027
# A prior that costs less log-likelihood than this has done no harm worth a warning.
_HARMLESS = 2.0


@dataclass(frozen=True)
class _Mode:
    p: Params
    log_likelihood: float

    @classmethod
    def of(cls, target: Target) -> _Mode:
        p = target.space.columns(target.maxima().x[:1])
        return cls(p, float(effects.log_likelihood(target.space.process, p, target.history)[0]))


def _without(target: Target, names: Sequence[str]) -> _Mode:
    """The mode with the default priors for these parameters."""
    space, process = target.space, target.space.process
    kept = {name: prior for name, prior in process.own_priors.items() if name not in names}
    model = Spec(**dict[str, Any](vars(process.model), priors=kept))
    relaxed = Space.of(replace(process, model=model), space.time, target.history.seen)
    return _Mode.of(replace(target, space=relaxed))


def _rejected(space: Space, held: _Mode, names: Sequence[str], cost: float) -> bool:
    """Under priors that are right, 2·cost + Σ z² is χ², with z the mode's place in each prior."""
    ranks = [
        axis.cdf(held.p[axis.name]).item()
        for axis in space.axes
        if axis.prior and axis.name in names
    ]
    scores = special.ndtri(np.clip(ranks, 1e-12, 1 - 1e-12))
    limit = special.chdtri(len(names), _FALSE_ALARMS)
    return bool(cost > _HARMLESS and 2 * cost + scores @ scores > limit)


def _note(what: str, names: Sequence[str], held: _Mode, free: _Mode) -> PriorWarning:
    cost = free.log_likelihood - held.log_likelihood
    times = number(math.exp(cost)) if cost < 13 else f"10^{cost / math.log(10):.0f}"
    moves = ", ".join(
        f"{name} goes from {number(held.p[name].item())} to {number(free.p[name].item())}"
        for name in names
    )
    return PriorWarning(
        f"The data reject {what}, at a cost of {cost:.1f} in log-likelihood: with the default in "
        f"its place, {moves}, and the log is {times} times as likely. Check the prior and its "
        "time unit, or widen it."
    )


@np.errstate(all="ignore")
def conflicts(bound: Bound) -> list[PriorWarning]:
    """A warning for each prior that the data reject, or for several that they reject together."""
    process = bound.process
    needed = {each.name for each in process.needed}
    names = [name for name in process.own_priors if process.spellings.get(name, name) in needed]
    conjugate = isinstance(bound.model.priors, SemiConjugate)
    if not (names or conjugate):
        return []
    target = Target.of(process, bound.events, bound.history, "posterior")
    names = [str(process.trend.level)] if conjugate else names
    try:
        held, free = _Mode.of(target), _without(target, names)
        if not (cost := free.log_likelihood - held.log_likelihood) > _HARMLESS:
            return []
        alone = {name: _without(target, [name]) if names[1:] else free for name in names}
    except DataError:
        return []  # The fit itself will say that the likelihood overflows.
    space, notes = target.space, []
    for name, mode in alone.items():
        if _rejected(space, held, [name], mode.log_likelihood - held.log_likelihood):
            what = bound.model.priors if conjugate else f"of {name}, {process.own_priors[name]}"
            notes.append(_note(f"the prior {what}", [name], held, mode))
    if not notes and _rejected(space, held, names, cost):
        notes.append(_note(f"the joint prior of {', '.join(names)}", names, held, free))
    return notes

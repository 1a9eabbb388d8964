"""Where PyMC's samplers and optimisers begin: at the posterior's peak.

PyMC would begin at each prior's mean, which for a wide lognormal is far out in its tail.
"""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesrel.errors import DataError
from bayesrel.inference.bound import Bound
from bayesrel.inference.space import Space
from bayesrel.inference.target import Target
from bayesrel.process import effects
from bayesrel.process.backend import Array, Params
from bayesrel.process.likelihood import take_draws


class _Started:
    """Mixed into the class of a variable's Op, which is in all else the same distribution.

    An `initval` would be simpler, but a model that has one is refused by `pm.do`, `pm.observe`,
    `pm.compute_log_likelihood` and `Model.copy`.
    """

    start: np.ndarray


class _Start(pm.Distribution):
    rv_type = _Started

    def support_point(rv: Any, *_: Array) -> Array:
        return pt.full_like(rv, rv.owner.op.start)


def start_at(graph: pm.Model, values: Mapping[str, Array]) -> None:
    """Make these values the support points of the free variables that they name."""
    for variable in (each for each in graph.free_RVs if each.name in values):
        start = np.reshape(values[variable.name], (-1,) * variable.ndim)
        if np.isfinite(start).all():
            op = variable.owner.op
            kind = type(type(op).__name__, (_Started, type(op)), {"start": start})
            variable.owner.op = object.__new__(kind)
            vars(variable.owner.op).update(vars(op))


@np.errstate(all="ignore")
def peak(bound: Bound) -> Params:
    """The parameters at the peak in unbounded coordinates, which unlike a MAP is never on a bound.

    A posterior in which none is found gets the priors' medians.
    """
    target = Target(bound.space, bound.history.condensed(bound.process), "posterior")
    x = target.centre
    with suppress(DataError):
        x = target.maxima().x[0]
    return bound.space.columns(x[None])


@np.errstate(all="ignore")
def variables(bound: Bound, space: Space, p: Params) -> dict[str, Array]:
    """Every variable that the PyMC model may have, at one set of parameters."""
    values = {**p, **space.stated(p), **space.variables(p)}
    if bound.process.latent:
        many, rng = take_draws(p, np.zeros(32, int)), np.random.default_rng(0)
        drawn = effects.draw_effects(bound.process, many, bound.history, rng)
        values["standard_effect"] = drawn.mean(0) / p["spread"]
    return values

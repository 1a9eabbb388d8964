"""Partial pooling: the coordinates and the prior of parameters that differ between groups.

A space keeps its usual axes, which then describe a typical group. Each axis that varies gains a
`Pool` of contrasts c, and group g has the coordinate

    y_g = y + c_g − mean(c),   with c = 0 for the first group

So the usual prior is that of the groups' mean. What is pooled is the level at the reference time
and not the scale, which for groups with different shapes says little of how often they fail.
"""

from __future__ import annotations

import math
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from bayesrel.errors import DataError, ModelError
from bayesrel.inference.axis import POOLED, Axis, whole_axis
from bayesrel.process.backend import NUMPY, Array, Backend, Params
from bayesrel.process.groups import of_group
from bayesrel.process.parameter import Parameter
from bayesrel.process.prior import Prior
from bayesrel.process.process import Process

if TYPE_CHECKING:
    from bayesrel.inference.space import Space

CONTRAST = "contrast_"
# Before the data, two groups differ by about this share of the prior's standard deviation.
_SHARE = 0.4
_MOST = 50


def _free(xp: Backend, axis: Axis, value: Array) -> Array:
    """The inverse of `Axis.value`."""
    low, high = math.isfinite(axis.lower), math.isfinite(axis.upper)
    if not (low or high):
        return value
    return (xp.log(value - axis.lower) if low else 0) - (xp.log(axis.upper - value) if high else 0)


def _parameter(process: Process, axis: Axis) -> str:
    return process.spellings.get(axis.parameter.name, axis.parameter.name)


def _names(process: Process, axis: Axis) -> list[str]:
    """The names of an axis's contrasts; none where all groups share it."""
    groups, name = process.groups, _parameter(process, axis)
    varies = groups and name in groups.names
    return [of_group(CONTRAST + name, x) for x in groups.labels[1:]] if groups and varies else []


def is_contrast(axis: Axis) -> bool:
    return axis.name.startswith(POOLED + CONTRAST)


def contrasts(process: Process, axes: list[Axis]) -> list[Axis]:
    """The further axes of a space that has these."""
    out = []
    for axis in axes:
        if not (names := _names(process, axis)):
            continue
        ends = _free(NUMPY, axis, axis.quantile([0.1587, 0.8413]))
        sigma = float(f"{_SHARE * np.diff(ends)[0] / 2:.2g}")
        prior = Prior("StudentT", nu=3, mu=0, sigma=sigma)
        for name in names:
            own = whole_axis(POOLED + name, Parameter(name, prior, lower=-math.inf), prior)
            out.append(replace(own, unit=sigma))
    return out


def check_size(process: Process) -> None:
    """Refuse groups that only a user's own model can fit."""
    if (groups := process.groups) and set(process.trend._ages).intersection(groups.names):
        raise ModelError("A fit has one age of change for all groups: leave it out of varying.")
    if groups and len(groups.labels) > _MOST:
        raise DataError(
            f"{groups.column!r} makes {len(groups.labels)} groups, and a fit can pool {_MOST}. "
            "Merge some, or let systems differ in speed alone with system_effects=True."
        )


def typical(space: Space) -> Space:
    """The space of a fleet with no groups."""
    axes = tuple(axis for axis in space.axes if not is_contrast(axis))
    return replace(space, process=space.process.ungrouped, axes=axes)


def params(space: Space, xp: Backend, stated: Params) -> dict[str, Array]:
    """See `Space.params`."""
    groups, usual = space.process.groups, typical(space)
    assert groups
    out, moved = usual.params(xp, stated), {}
    axes = tuple(axis for axis in usual.axes if _names(space.process, axis))
    for axis in axes:
        apart = [0.0, *(stated[POOLED + name] for name in _names(space.process, axis))]
        first = _free(xp, axis, stated[axis.name]) - sum(apart) / len(apart)
        # All groups at once: a formula takes them as it takes draws.
        moved[axis.name] = axis.value(xp, first + xp.join(apart))[0]
    shared = {k: x for k, x in out.items() if usual.process.spellings.get(k, k) not in groups.names}
    own = replace(usual, axes=axes, fixed=shared).params(xp, {**stated, **moved})
    for name, names in groups.names.items():
        out |= {x: own[name][:, [k]] if xp is NUMPY else own[name][k] for k, x in enumerate(names)}
    return out


def stated(space: Space, p: Params) -> dict[str, Array]:
    """See `Space.stated`."""
    groups, usual = space.process.groups, typical(space)
    assert groups
    own = groups.along(NUMPY, p, np.arange(len(groups.labels)))
    own = {k: x for k, x in own.items() if k not in usual.process.spellings}
    usual.process.trend._complete(NUMPY, own)
    out, each = usual.stated(p), usual.stated(own)
    for axis in usual.axes:
        for k, name in enumerate(_names(space.process, axis), 1):
            first, other = (_free(NUMPY, axis, each[axis.name][:, [g]]) for g in (0, k))
            out[POOLED + name] = other - first
    return out

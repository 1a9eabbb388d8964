"""Groups of systems, each with values of its own for some parameters.

The parameters hold `shape[north]` for each group, and under `shape` that of a typical one. No
hazard may be worked out from the typical value: `placed` and `along` put each system's own in
its place, and mark that they have by adding GROUP.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayesrel.common.text import listing, plain
from bayesrel.errors import DataError, ModelError
from bayesrel.process.acceleration import Feature, as_label
from bayesrel.process.backend import NUMPY, Array, Backend, Params
from bayesrel.process.parameter import Parameter
from bayesrel.process.prior import Prior

if TYPE_CHECKING:
    from bayesrel.process.process import Process
    from bayesrel.process.trends import Trend

GROUP = "group"
# As the column: every system is a group. As a new system's group: that of any logged system.
SYSTEM, ANY = "system", "(any)"
# After a name: all groups' values as one vector, in place of one parameter each.
WHOLE = "[]"


def of_group(name: str, label: str) -> str:
    """The name of a group's own value. netCDF allows no slash in a name."""
    return f"{name}[{plain(label)}]".replace("/", "_")


@dataclass(frozen=True)
class Groups(Feature):
    """The last of a process's features. It is no term of ln A, but the index of the group."""

    column: str
    labels: tuple[str, ...]
    varying: tuple[Parameter, ...]

    @classmethod
    def of(cls, values: pd.Series, varying: Sequence[Parameter]) -> Groups:
        """The groups in a column that has a row for each system."""
        column, labels = str(values.name), list(dict.fromkeys(map(as_label, values)))
        if len(labels) == 1:
            raise DataError(f"Every system has the same {column!r}, so there are no groups.")
        if len({of_group("", label) for label in labels}) < len(labels):
            raise DataError(
                f"Two groups in {column!r} differ only in a slash, or after 57 characters, and "
                "their parameters would share a name. Rename one."
            )
        return cls(column, tuple(labels if column == SYSTEM else sorted(labels)), tuple(varying))

    @property
    def _parameter(self) -> Parameter:
        return Parameter(GROUP, Prior("Normal"))

    def _encode(self, values: pd.Series) -> np.ndarray:
        index = ({ANY: -1} if self.column == SYSTEM else {}) | {
            label: k for k, label in enumerate(self.labels)
        }
        for system, label in zip(values.index, map(as_label, values), strict=True):
            if label not in index:
                raise DataError(
                    f"System {system}: {self.column!r} is {plain(label)}, but the groups fitted "
                    f"are {listing(self.labels)}."
                )
        return np.array([index[as_label(value)] for value in values], float)

    @cached_property
    def names(self) -> dict[str, list[str]]:
        """For each parameter that varies, its name in each group."""
        return {x.name: [of_group(x.name, label) for label in self.labels] for x in self.varying}

    @cached_property
    def every_name(self) -> frozenset[str]:
        return frozenset(name for names in self.names.values() for name in names)

    def named(self, parameters: Mapping[str, Parameter]) -> dict[str, Parameter]:
        """The parameters, each followed by those of its groups."""
        return {
            name: replace(each, name=name)
            for stem, each in parameters.items()
            for name in (stem, *self.names.get(stem, ()))
        }

    def one(self, p: Params, k: int) -> dict[str, Array]:
        """The parameters as a fleet of group k alone would have them."""
        own = {name: p[names[k]] for name, names in self.names.items() if names[k] in p}
        return {name: value for name, value in p.items() if name not in self.every_name} | own

    def stacked(self, xp: Backend, p: Params, name: str) -> Array:
        """A parameter's values, with the groups along the last axis."""
        return p[name + WHOLE] if name + WHOLE in p else xp.join([p[x] for x in self.names[name]])

    def typical(self, p: Params) -> dict[str, Array]:
        """The geometric mean of the groups' values; where they may be 0 or less, the mean."""
        out, size = {}, len(self.labels)
        for each in self.varying:
            logs, whole = each.lower == 0 and not each.closed, p.get(each.name + WHOLE)
            if whole is not None:
                out[each.name] = (whole ** (1 / size)).prod() if logs else whole.mean()
            elif logs:
                out[each.name] = math.prod(p[x] ** (1 / size) for x in self.names[each.name])
            else:
                out[each.name] = sum(p[x] for x in self.names[each.name]) / size
        return out

    def completed(self, xp: Backend, p: Params, trend: Trend) -> dict[str, Array]:
        """With the plain name's value where a group has none, and with the typical values."""
        out = dict(p)
        for k in range(len(self.labels)) if not self.every_name.issubset(p) else ():
            own = self.one(p, k)
            # The other spelling gives a group's level only where nothing else does.
            with suppress(KeyError):
                trend._complete(xp, own)
            for name, names in self.names.items():
                if name not in own:
                    raise ModelError(f"No value is given for {names[k]}, nor for {name}.")
                out[names[k]] = own[name]
        return self.typical(out) | out

    def along(self, xp: Backend, p: Params, group: Array) -> dict[str, Array]:
        """The parameters with one value for each entry of `group`."""
        group = group.astype("int64")
        own = {name: self.stacked(xp, p, name)[..., group] for name in self.names}
        return {**p, **own, GROUP: group}

    def placed(self, p: Params, group: np.ndarray) -> dict[str, np.ndarray]:
        """The same as (draws, systems), where the group may differ from draw to draw."""
        stacks = {name: self.stacked(NUMPY, p, name) for name in self.names}
        shape = np.broadcast_shapes(group.shape, (len(next(iter(stacks.values()))), 1))
        index = np.broadcast_to(group.astype(int), shape)
        if (index < 0).any():
            if shape[0] == 1:
                raise ModelError(f"Say which system the new one is like: {{{SYSTEM!r}: ...}}.")
            picks = np.random.default_rng(0).integers(len(self.labels), size=shape)
            index = np.where(index < 0, picks, index)
        own = {name: np.take_along_axis(values, index, 1) for name, values in stacks.items()}
        return {**p, **own, GROUP: index}


def varying(process: Process) -> list[Parameter]:
    """The parameters that differ between groups: those asked for, or else the usual ones."""
    model, trend, same = process.model, process.trend, process.spellings
    asked, fixed = ({same.get(x, x) for x in names} for names in (model.varying, model.fixed))
    causes = [each.name for cause in process.causes for each in cause.parameters]
    degrees = process.work_names(process.degree)
    possible = [x.name for x in process.parameters if x.name in (*causes, *degrees)]
    for name in sorted(asked):
        if name in fixed:
            raise ModelError(f"{name} is fixed, so it cannot also differ between groups.")
        if name not in possible:
            hint = " Let a coefficient differ through effect=." * str(name).startswith("coef_")
            raise ModelError(
                f"{plain(name)} cannot differ between groups or systems here. These can: "
                f"{', '.join(x for x in possible if x not in fixed)}.{hint}"
            )
    usual = {each.name for each in process.causes[0].parameters}.difference(trend._ages)
    chosen = (asked or usual.union(degrees[: process.imperfect])) - fixed
    if chosen.intersection(x.name for x in trend.parameters) and set(same) & set(model.fixed):
        raise ModelError("With a trend that differs between groups, fix scale and not alpha.")
    if not (out := [each for each in process.parameters if each.name in chosen]):
        raise ModelError("Every parameter that could differ between groups is fixed.")
    return out


def _degrees(process: Process) -> list[tuple[int, str]]:
    """The kinds of work whose degree differs between groups."""
    own = process.groups.names if process.groups else {}
    return [(k, x) for k, x in enumerate(process.work_names(process.degree)) if x in own]


def degree_tables(xp: Backend, process: Process, p: Params, known: Array) -> tuple[Array, Array]:
    """`Process.degrees` and `at_pm`, then the groups' entries for each degree that varies."""
    degrees, at_pm = process.degrees(xp, p, known), process.at_pm(xp, known)
    if not (process.groups and (works := _degrees(process))):
        return degrees, at_pm
    own = [process.groups.stacked(xp, p, name) for _, name in works]
    if process.preventive:
        flags = (
            0 * x + 1.0 * (k in process.preventive) for (k, _), x in zip(works, own, strict=True)
        )
        at_pm = xp.beside([at_pm, *flags])
    return xp.beside([degrees, *own]), at_pm


def degree_entries(process: Process, degree: np.ndarray, group: np.ndarray, known: int) -> Array:
    """An index into `Process.degrees`, moved to each period's own entry in `degree_tables`."""
    assert process.groups
    out = degree
    for k, (work, _) in enumerate(_degrees(process)):
        first = 2 + len(process.types) + known + k * len(process.groups.labels)
        out = np.where(degree == work, first + group.astype(int), out)
    return out

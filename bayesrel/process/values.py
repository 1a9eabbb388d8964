"""Checking and completing the names and values that a user gives for parameters."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayesrel.common.arguments import as_number, unknown
from bayesrel.errors import ModelError
from bayesrel.process.acceleration import labelled
from bayesrel.process.backend import NUMPY, Array, Backend, Params

if TYPE_CHECKING:
    from bayesrel.process.groups import Groups
    from bayesrel.process.parameter import Parameter
    from bayesrel.process.prior import Prior
    from bayesrel.process.spec import Spec
    from bayesrel.process.trends import Trend


class ValueChecks:
    """The part of `Process` that faces the user's values."""

    if TYPE_CHECKING:
        model: Spec
        trend: Trend

        @property
        def accepted(self) -> dict[str, Parameter]: ...
        @property
        def needed(self) -> list[Parameter]: ...
        @property
        def spellings(self) -> Mapping[str, str]: ...
        @property
        def own_priors(self) -> Mapping[str, Prior]: ...
        @property
        def degree(self) -> str | None: ...
        @property
        def groups(self) -> Groups | None: ...

    def check_names(self, names: Iterable[str], also: Sequence[str] = ()) -> None:
        """Refuse a name that this model has no parameter for."""
        for name in names:
            if name not in self.accepted:
                hint = ""
                if name in ("q", "q_pm") and not self.degree:
                    hint = " It needs an imperfect repair, such as repair='kijima2'."
                raise unknown("parameter", name, [*self.accepted, *also], hint)

    def check_spelling(self) -> None:
        """Catch the misspellings that can be caught before the data name the last parameters."""
        model, same = self.model, self.spellings
        open_ended = [labelled(*each) for each in model._covariates]
        if model.repair_types:
            open_ended += [f"{stem}_" for stem in (self.degree, "duration_scale") if stem]
        for given in (model.fixed, self.own_priors):
            settled = [name for name in given if not str(name).startswith(tuple(open_ended))]
            self.check_names(settled, [f"{stem}…" for stem in open_ended])
            for other, name in same.items():
                if other in given and name in given:
                    raise ModelError(f"Give {other} or {name}, not both: each fixes the other.")
        self.check_values({k: v for k, v in model.fixed.items() if k in self.accepted})
        for name in self.own_priors:
            if same.get(name, name) in {same.get(fixed, fixed) for fixed in model.fixed}:
                raise ModelError(f"{name} is fixed, so it cannot also have a prior.")

    def check_values(self, values: Mapping[str, float]) -> None:
        """Refuse a value outside its parameter's range."""
        self.trend._check(values)
        if self.groups and len(values) > 1:
            for k in range(len(self.groups.labels)):
                self.trend._check(self.groups.one(values, k))
        for name, value in values.items():
            each = self.accepted[name]
            ends = (each.lower, each.upper)
            if not (ends[0] < value < ends[1] or (each.closed and value in ends)):
                brackets = "[]" if each.closed else "()"
                raise ModelError(
                    f"{name} = {value:g} is outside its range, "
                    f"{brackets[0]}{ends[0]:g}, {ends[1]:g}{brackets[1]}."
                )

    def complete(self, xp: Backend, given: Params) -> dict[str, Array]:
        """The given values with the fixed ones and the other spellings, if none is missing."""
        self.check_names(given)
        p = {**self.model.fixed, **given}
        if self.groups:
            p = self.groups.completed(xp, p, self.trend)
        have = {self.spellings.get(name, name) for name in p}
        if missing := [each.name for each in self.needed if each.name not in have]:
            raise ModelError(f"No value is given for {', '.join(missing)}.")
        self.trend._complete(xp, p)
        return p

    def checked(self, params: Mapping[str, Any]) -> dict[str, float]:
        """A user's parameter values, checked and completed."""
        if not isinstance(params, Mapping | pd.Series):
            raise ModelError("Give the parameters as a dict by name, such as {'scale': 500, ...}.")
        # The other spelling may have left the range of floating point, and is then no loss.
        spare = [other for other, name in self.spellings.items() if name in params]
        lost = [
            name
            for name in spare
            if isinstance(params.get(name), float) and params[name] in (0, math.inf)
        ]
        given = {name: as_number(name, value) for name, value in params.items() if name not in lost}
        self.check_names(given)
        self.check_values(given)
        for name, value in self.model.fixed.items():
            if not math.isclose(given.setdefault(name, value), value, rel_tol=1e-9):
                raise ModelError(f"{name} is fixed at {value:g}, but given as {given[name]:g}.")
        with np.errstate(all="ignore"):
            p = self.complete(NUMPY, given)
            # One alpha for groups with different betas is not that of their typical scale.
            both = not self.groups or set(self.spellings.values()).issubset(given)
            for other in set(self.spellings).intersection(given) if both else ():
                implied = {name: value for name, value in p.items() if name != other}
                self.trend._complete(NUMPY, implied)
                if not math.isclose(implied[other], given[other], rel_tol=1e-6):
                    name = self.spellings[other]
                    raise ModelError(f"{other} and {name} disagree. Give only one of them.")
        return {name: float(p[name]) for name in self.accepted if name in p}

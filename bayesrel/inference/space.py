"""The free parameters of a fit, the variables their priors are stated for, and coordinates.

Three layers: an unbounded coordinate x, the stated variable, and the parameter itself.
Default priors are stated for pure numbers, which frees them from the time unit and leaves
the coordinates nearly uncorrelated: `level` = Λ(T), and `relative_beta` = beta·T, say.
`axis` lists the kinds of stated variable.
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from bayesrel.errors import ModelError
from bayesrel.inference import by_group, hazard_level
from bayesrel.inference.axis import (
    BASE,
    HAZARD_LEVEL,
    LEVEL,
    POOLED,
    RELATIVE,
    Axis,
    own_axis,
    whole_axis,
)
from bayesrel.inference.pooling import Pool
from bayesrel.process.acceleration import Category
from bayesrel.process.backend import NUMPY, Array, Backend, Params
from bayesrel.process.causes import OwnLaw
from bayesrel.process.laws import RenewalLaw
from bayesrel.process.parameter import Parameter, log_normal
from bayesrel.process.prior import JointPrior, NonInformative, SemiConjugate
from bayesrel.process.process import Process
from bayesrel.process.trends import Constant

LEVEL_PRIOR = log_normal(1, 3)


def _laws(process: Process) -> dict[str, RenewalLaw]:
    """The law of each cause that has a scale, by the prefix of its parameters."""
    own = {cause.prefix: cause.law for cause in process.causes if isinstance(cause, OwnLaw)}
    return {"": process.law, **own}


def _default_names(process: Process, defaults: set[str], joint: bool) -> dict[str, str]:
    """The stated variables that only default priors use, by the parameter that each sets."""
    names = {
        name: POOLED + name
        for name, feature in zip(process.coefficients, process.ungrouped.features, strict=True)
        if isinstance(feature, Category)
    }
    for prefix, law in _laws(process).items():
        scale = f"{prefix}scale" if prefix else process.trend.level
        if scale in defaults and not (law._memoryless or joint):
            names[scale] = prefix + HAZARD_LEVEL
            own = process.groups.names if process.groups else {}
            # A shape that is widened by the level can vary only where the level does.
            if law._early_shape and (scale in own or f"{prefix}shape" not in own):
                names[f"{prefix}shape"] = f"{BASE}{prefix}shape"
    return names


def _order(axis: Axis) -> tuple[bool, ...]:
    """Each parameter is worked out after those that its stated variable involves."""
    return axis.is_level, not axis.plain, bool(axis.restated and axis.parameter.time_power)


@dataclass(frozen=True)
class Space:
    """The axes of one fit. `time` is the reference time and `centre` the mean features."""

    process: Process
    axes: tuple[Axis, ...]
    fixed: Mapping[str, Array]
    joint: JointPrior | None
    time: Array
    centre: Array

    @classmethod
    def of(
        cls,
        process: Process,
        time: float,
        features: np.ndarray,
        *,
        flat: bool = False,
        hold: Mapping[str, float] | None = None,
    ) -> Space:
        """The space of a model; `flat` ignores the user's priors and `hold` fixes more."""
        model, trend = process.model, process.trend
        fixed = {**model.fixed, **(hold or {})}
        own = {} if flat else model._own_priors
        joint = None if flat or isinstance(model.priors, Mapping) else model.priors
        same = trend._alternatives
        held = {same.get(name, name) for name in fixed}
        spelt = {same.get(name, name): name for name in own}
        if isinstance(joint, SemiConjugate) and (trend.level is None or trend.level in held):
            raise ModelError("SemiConjugate is a prior for alpha, so alpha must be estimated.")

        defaults = {each.name for each in process.parameters} - held - set(spelt)
        # Without priors the names are only coordinates, on which the bands of saved fits depend.
        names = {} if flat else _default_names(process, defaults, bool(joint))
        if flat and any(each.time_power for each in process.law.parameters):
            # An initial age trades against the shape along a ridge, which this keeps straight.
            names = {"scale": HAZARD_LEVEL}
        axes = []
        for each in process.needed if flat else process.parameters:
            if each.name in held:
                continue
            of_trend = each in trend.parameters
            covered = joint and each.lower == 0 and (of_trend or each in process.law.parameters)
            if each.name in spelt:
                axis = own_axis(process.accepted[spelt[each.name]], own[spelt[each.name]])
            elif of_trend and (restated := trend._restated.get(each.name)):
                axis = replace(whole_axis(restated.name, each, each.prior), restated=restated)
            elif of_trend and each.name in trend._ages:
                axis = replace(own_axis(each, each.prior), name=RELATIVE + each.name)
            elif of_trend and each.name == trend.level:
                axis = whole_axis(
                    names.get(each.name, LEVEL), each, None if covered else LEVEL_PRIOR
                )
            else:
                name = RELATIVE + each.name if each.time_power else each.name
                axis = whole_axis(names.get(each.name, name), each, None if covered else each.prior)
            if axis.prior and math.isinf(axis.lower) and math.isinf(axis.upper):
                axis = replace(axis, unit=float(np.diff(axis.quantile([0.16, 0.84]))[0] / 2))
            axes.append(axis)
        axes += by_group.contrasts(process, axes)
        return cls(process, tuple(axes), fixed, joint, time, features.mean(0))

    def reference(self, xp: Backend, p: Params, parameter: Parameter) -> Array:
        """The reference time; for the trend, as the clock of a typical system shows it."""
        process = self.process
        of_trend = (
            process.speeding
            and parameter in (*process.trend.parameters, *process.law.parameters)
            and parameter.name not in process.trend._ages
        )
        return self.time * xp.exp(process.log_speed(p, self.centre)) if of_trend else self.time

    @cached_property
    def pools(self) -> list[Pool]:
        """The contrasts that are tied together, for each covariate and what groups differ in."""
        process, groups = self.process, dict[str, list[Axis]]()
        columns = {each._parameter.name: each.column for each in process.features}
        for axis in (each for each in self.axes if each.is_a(POOLED)):
            name = axis.parameter.name
            groups.setdefault(columns.get(name) or name.partition("[")[0], []).append(axis)
        pools = []
        for group in groups.values():
            assert group[0].prior
            law = dict(group[0].prior.arguments)
            pools.append(Pool(tuple(a.parameter.name for a in group), law["nu"], law["sigma"]))
        return pools

    def _law(
        self, xp: Backend, prefix: str, p: Params, scale: Parameter
    ) -> tuple[RenewalLaw, Params]:
        """A cause's law at the reference time, with its parameters under its own names."""
        law = _laws(self.process)[prefix]
        own = {each.name: p[prefix + each.name] for each in law.parameters}
        return law._at_age(xp, own, self.reference(xp, p, scale))

    def _lift(self, xp: Backend, p: Params) -> Array:
        """The factor on u that stands for a typical system's intensity covariates.

        With it, a default prior does not depend on where such a covariate has its zero.
        """
        factor, power = self.process.factor(xp, p, self.centre), self.process.law._power(p)
        return factor if factor is None or power is None else factor ** (1 / power)

    def _reach(self, xp: Backend, p: Params, own: Parameter) -> Array:
        """u at the reference time, for the cause whose scale is `own`."""
        if own in (trend := self.process.trend).parameters:
            clock = self.reference(xp, p, own)
            u = trend.cumulative(xp, trend._on_clock(p, clock / self.time), clock)
            return u * self._lift(xp, p) if self.process.scaling else u
        return self.time / p[own.name]

    @cached_property
    def _ordered(self) -> list[Axis]:
        return sorted(self.axes, key=_order)

    def params(self, xp: Backend, stated: Params) -> dict[str, Array]:
        """All parameters, from the stated variables."""
        if self.process.groups:
            return by_group.params(self, xp, stated)
        p, trend = dict(self.fixed), self.process.trend
        for axis in self._ordered:
            own, value = axis.parameter, stated[axis.name]
            if axis.plain:
                p[own.name] = value
            elif axis.restated:
                if own.name == "scale" and self.process.scaling:
                    value = value / self._lift(xp, p)
                p[own.name] = axis.restated.parameter(p, self.reference(xp, p, own), value)
            elif axis.is_a(RELATIVE):
                p[own.name] = value * self.reference(xp, p, own) ** own.time_power
            elif axis.is_a(BASE):
                prefix = own.name.removesuffix("shape")
                law, level = _laws(self.process)[prefix], stated[prefix + HAZARD_LEVEL]
                p[own.name] = hazard_level.widened(xp, law, axis.prior, level, value)
            else:
                if axis.name == LEVEL:
                    log_u = xp.log(value)
                else:
                    prefix = axis.name.removesuffix(HAZARD_LEVEL)
                    log_u = hazard_level.log_reach(xp, *self._law(xp, prefix, p, own), value)
                p[own.name] = self.reference(xp, p, own) ** own.time_power
                power = trend.level_power(p) if own in trend.parameters else -1.0
                change = (log_u - xp.log(self._reach(xp, p, own))) / power
                p[own.name] = p[own.name] * xp.exp(change)
        return self.process.complete(xp, p)

    def stated(self, p: Params) -> dict[str, Array]:
        """The inverse of `params`."""
        if self.process.groups:
            return by_group.stated(self, p)
        out: dict[str, Array] = {}
        for axis in sorted(self.axes, key=lambda a: not a.is_level):
            own = axis.parameter
            if axis.plain:
                value = p[own.name]
            elif axis.restated:
                value = axis.restated.value(p, self.reference(NUMPY, p, own))
                if own.name == "scale" and self.process.scaling:
                    value = value * self._lift(NUMPY, p)
            elif axis.is_a(RELATIVE):
                value = p[own.name] / self.reference(NUMPY, p, own) ** own.time_power
            elif axis.is_a(BASE):
                prefix = own.name.removesuffix("shape")
                law, level = _laws(self.process)[prefix], out[prefix + HAZARD_LEVEL]
                value = hazard_level.narrowed(law, axis.prior, level, p[own.name])
            else:
                value = self._reach(NUMPY, p, own)
                if axis.name != LEVEL:
                    prefix = axis.name.removesuffix(HAZARD_LEVEL)
                    value = hazard_level.level_at(*self._law(NUMPY, prefix, p, own), value)
            out[axis.name] = value
        return out

    def companions(self, xp: Backend, p: Params) -> dict[str, Array]:
        """Λ(T), and a censoring scale over T, where the priors are stated for hazard levels."""
        out: dict[str, Array] = {}
        for axis in (a for a in self.axes if a.is_level and a.name != LEVEL):
            own, u = axis.parameter, self._reach(xp, p, axis.parameter)
            out |= {LEVEL: u} if axis.name == HAZARD_LEVEL else {RELATIVE + own.name: 1 / u}
        return out

    def variables(self, p: Params, stated: Params | None = None) -> dict[str, Array]:
        """The variables of the PyMC model that are not parameters themselves."""
        stated = stated or self.stated(p)
        out = {a.name: stated[a.name] for a in self.axes if a.prior and not a.plain}
        out |= {a.parameter.name: stated[a.name] for a in self.axes if by_group.is_contrast(a)}
        if isinstance(self.joint, SemiConjugate):
            out["omega"] = np.exp(self.process.law._power(p) * self.factor(NUMPY, p))
        elif self.inverts_scale:
            out["alpha"] = np.exp(self.factor(NUMPY, p))
        return out | self.companions(NUMPY, p)

    @property
    def inverts_scale(self) -> bool:
        """Whether the prior is stated for alpha = 1/scale, as a joint one is without a trend."""
        free = any(axis.name == LEVEL for axis in self.axes)
        no_trend = isinstance(self.process.trend, Constant)
        return free and no_trend and isinstance(self.joint, NonInformative)

    @property
    def units(self) -> np.ndarray:
        return np.array([axis.unit for axis in self.axes])

    def _scaled(self, x: np.ndarray) -> Iterator[tuple[Axis, np.ndarray]]:
        for k, axis in enumerate(self.axes):
            # An unbounded axis needs the copy too, as its variable is y itself.
            column = x[:, k, None]
            yield axis, column * axis.unit if axis.unit != 1 or axis.lower < 0 else column

    def stated_at(self, x: np.ndarray) -> dict[str, Array]:
        """The stated variables as columns, at coordinates (draws, axes)."""
        return {axis.name: axis.stated(NUMPY, y) for axis, y in self._scaled(x)}

    def log_jacobian(self, x: np.ndarray) -> Array:
        return sum(axis.log_slope(NUMPY, y) for axis, y in self._scaled(x) if axis.prior)

    def at(self, x: np.ndarray) -> tuple[dict[str, Array], Array]:
        """Both of those."""
        return self.stated_at(x), self.log_jacobian(x)

    @np.errstate(all="ignore")
    def columns(self, x: np.ndarray) -> dict[str, np.ndarray]:
        """All parameters as columns, at coordinates (draws, axes)."""
        return self.filled(self.stated_at(x), len(x))

    def filled(self, stated: Params, draws: int) -> dict[str, np.ndarray]:
        """All parameters as columns, the fixed ones too, from the stated variables."""
        p, shape = self.params(NUMPY, stated), (draws, 1)
        return {
            name: x if getattr(x, "shape", ()) == shape else np.full(shape, x, float)
            for name, x in p.items()
        }

    @np.errstate(all="ignore")
    def coordinates(self, p: Params) -> np.ndarray:
        """The inverse of `columns`."""
        stated = self.stated(p)
        return NUMPY.join([axis.coordinate(stated[axis.name]) for axis in self.axes])

    def factor(self, xp: Backend, p: Params) -> Array:
        """ln alpha, for the factor alpha that the trend is proportional to."""
        level = str(self.process.trend.level)
        return self.process.trend.level_power(p) * xp.log(p[level])

    def log_joint(self, xp: Backend, stated: Params, p: Params, *, of_coordinates: bool) -> Array:
        """What joint priors add: as a density of the coordinates, or of their own variables."""
        ties = sum(x.log_tie(xp, [stated[POOLED + name] for name in x.names]) for x in self.pools)
        if self.joint is None:
            return ties
        logs = [
            self.factor(xp, p) if axis.name == "level" else xp.log(p[axis.parameter.name])
            for axis in self.axes
            if axis.prior is None
            and not (axis.name == "level" and isinstance(self.joint, SemiConjugate))
        ]
        out = ties if of_coordinates else ties - sum(logs)
        if isinstance(self.joint, SemiConjugate):
            shape = self.process.law._power(p)
            log_omega = shape * self.factor(xp, p)
            out = out + (self.joint.d - 1) * log_omega - self.joint.c * xp.exp(log_omega)
            if of_coordinates:
                out = out + log_omega + xp.log(shape)
        return out

    def log_prior(self, stated: Params, p: Params, *, of_coordinates: bool = False) -> Array:
        """The log prior density up to a constant, before the Jacobian that `at` gives."""
        own = sum(axis.prior._log_density(stated[axis.name]) for axis in self.axes if axis.prior)
        return own + self.log_joint(NUMPY, stated, p, of_coordinates=of_coordinates)

    @np.errstate(all="ignore")
    def draw(self, draws: int, rng: np.random.Generator) -> dict[str, np.ndarray]:
        """Parameters drawn from the prior, as columns."""
        if self.joint:
            raise ModelError(f"{self.joint} is improper, so nothing can be drawn from it.")
        p = self._drawn(draws, rng)
        # Far in the tails a scale can leave floating point. No posterior goes there either.
        scales = [axis.parameter.name for axis in self.axes if axis.is_level]
        for _ in range(10):
            lost = np.flatnonzero(sum(~np.isfinite(np.log(p[name][:, 0])) for name in scales))
            if not lost.size:
                break
            for name, values in self._drawn(lost.size, rng).items():
                p[name][lost] = values
        return p

    def _drawn(self, draws: int, rng: np.random.Generator) -> dict[str, np.ndarray]:
        stated = {axis.name: axis.quantile(rng.random((draws, 1))) for axis in self.axes}
        for pool in self.pools:
            for k, name in enumerate(pool.names):
                nu, mu, sigma = pool.following([stated[POOLED + n] for n in pool.names[:k]])
                stated[POOLED + name] = mu + sigma * rng.standard_t(nu, (draws, 1))
        return self.filled(stated, draws)

    def table(self) -> pd.DataFrame:
        """The priors in force, for people."""
        rows = {}
        for axis in self.axes:
            own = axis.parameter
            text = str(axis.prior or self.joint)
            if axis.truncated:
                text += f" truncated to ({axis.lower:g}, {axis.upper:g})"
            if axis.is_a(POOLED):
                text += ", pooled" + " with the other levels" * (not by_group.is_contrast(axis))
            elif axis.restated:
                text = f"{axis.restated.meaning} ~ {text}"
            elif axis.is_a(BASE):
                text += ", wider if events are rare"
            elif axis.prior and axis.is_a(RELATIVE):
                times = {1: "/ T", -1: "× T"}.get(own.time_power, f"/ T^{own.time_power}")
                text = f"{own.name} {times} ~ {text}"
            elif axis.prior and axis.is_level:
                text = f"{'Λ(T)' if axis.name == LEVEL else 'hazard level at T'} ~ {text}"
            default = axis.prior and own.name not in self.process.own_priors
            rows[own.name] = text, "default" if default else "given"
        rows |= {name: (f"= {value:g}", "fixed") for name, value in self.fixed.items()}
        return pd.DataFrame.from_dict(rows, orient="index", columns=["prior", "source"])

    @property
    def uses_time(self) -> bool:
        """Whether any prior is stated relative to the reference time."""
        return any(axis.prior and not axis.plain for axis in self.axes)

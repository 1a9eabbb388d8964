"""Maximum likelihood and MAP estimates, and how sure they are."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayesrel.common.arguments import check_probability, unknown
from bayesrel.errors import ConvergenceWarning, DataError, EstimateWarning, ModelError
from bayesrel.inference import breaks, cautions, phase_checks
from bayesrel.inference.axis import Axis
from bayesrel.inference.bound import Bound
from bayesrel.inference.draws import Draws
from bayesrel.inference.optimize import FLAT, curvature_at, over_steps, principal_curvatures
from bayesrel.inference.profile import profile_interval
from bayesrel.inference.repair_checks import about_repairs
from bayesrel.inference.target import Target
from bayesrel.process.backend import NUMPY, Params
from bayesrel.process.parameter import Parameter, log_normal

BOUNDARY, UNDETERMINED, AT_BREAK = "on the boundary", "does not exist", "at a failure"


def _mode(target: Target) -> tuple[Params, cautions.Notes, bool]:
    """The best maximum that deserves the name, what to say of the search, and if it is sharp."""
    found, notes = phase_checks.sound_maxima(target), []
    what = "likelihood" if target.kind == "ml" else "posterior density"
    settled = np.flatnonzero(found.gain < 1e-2)
    if not settled.size and (x := over_steps(target, found.x[0])) is not None:
        text = (
            f"The {what} is not smooth at its peak, as where a rate changes suddenly. This may be "
            "only a local maximum, and its standard errors do not hold. Prefer model.fit."
        )
        return target.space.columns(x[None]), [ConvergenceWarning(text)], False
    if not settled.size:
        raise DataError(
            f"The {target.kind.upper()} estimate does not exist: the {what} rises without limit. "
            "There are too few failures for this model, or they are too regular. Use a simpler "
            "model, fix a parameter, or use model.fit, which always has an answer."
        )
    # Of maxima that are equally high, one with every parameter determined is the answer.
    level = settled[found.value[settled] > found.value[settled[0]] - 1e-7]
    best = level[found.flat_axes[level].sum(1).argmin() if level.size > 1 else 0]
    if found.value[0] > found.value[best] + 1e-3:
        text = f"This is only a local maximum: the {what} rises without limit elsewhere."
        notes.append(ConvergenceWarning(f"{text} The data are too few for it; prefer model.fit."))
    elif not found.converged[best]:
        text = f"The {what} is so flat that the search did not settle."
        notes.append(ConvergenceWarning(f"{text} Treat the estimates as rough; prefer model.fit."))
    x, size = found.x[[best]], np.linalg.eigvalsh(found.curvature[best])
    # Along a narrow ridge, the error of the steep directions passes for curvature.
    sharp = (
        not notes and all(size > max(0.1, 1e-4 * size.max(initial=0))) and all(np.isfinite(x[0]))
    )
    return target.space.columns(x), list(notes), sharp


def _search(method: str, options: dict[str, Any]) -> Callable[[Bound, Target], Any]:
    """`_mode`, or PyMC's search with `_mode` as its check."""
    if method not in ("auto", "pymc"):
        raise unknown("method", method, ("auto", "pymc"), " PyMC's own is named by optimizer=.")
    if method == "auto":
        if options:
            raise ModelError(f"{next(iter(options))} needs method='pymc', if it is PyMC's keyword.")
        return lambda _, target: _mode(target)
    from bayesrel.inference.through_pymc import find_mode

    def search(bound: Bound, target: Target) -> tuple[Params, cautions.Notes, bool]:
        known, notes, _ = _mode(target)
        params, more = find_mode(bound, target, known, options)
        return params, notes + more, False

    return search


def fit_ml(bound: Bound, method: str = "auto", **options: Any) -> tuple[Estimate, cautions.Notes]:
    """See `Model.fit_ml`."""
    target = Target.of(bound.process, bound.events, bound.history, "ml")
    if not bound.events.n_failures:
        raise DataError(
            "With no failures the ML estimate does not exist: the likelihood only rises as the "
            "failure rate falls to zero. model.fit gives a bound on the rate."
        )
    params, notes, sharp = _search(method, options)(bound, target)
    fit = Estimate(bound, params)
    fit._target = target
    notes += phase_checks.about_estimate(bound, target, params)
    notes += cautions.about_quadrature(bound, params) + about_repairs(bound, params)
    return fit, [*cautions.about_model(bound), *notes, *fit._cautions(sharp)]


def fit_map(bound: Bound, method: str = "auto", **options: Any) -> tuple[Mode, cautions.Notes]:
    """See `Model.fit_map`."""
    target = Target.of(bound.process, bound.events, bound.history, "map")
    params, notes, _ = _search(method, options)(bound, target)
    prior = cautions.about_joint_prior(bound, target.space)
    notes += _overpooled(target, params) + cautions.about_quadrature(bound, params)
    return Mode(bound, params), [
        *cautions.about_model(bound),
        *notes,
        *prior,
        *about_repairs(bound, params),
    ]


def _overpooled(target: Target, p: Params) -> cautions.Notes:
    """Many uncertain levels have their joint mode where they are nearly equal."""
    space = target.space
    if not any(len(pool.names) > 3 for pool in space.pools):
        return []
    inverse = np.linalg.pinv(curvature_at(target, space.coordinates(p)[0], target.noisy))
    covariance = inverse * np.outer(space.units, space.units)
    names = [axis.parameter.name for axis in space.axes]
    for pool in space.pools:
        own = [names.index(name) for name in pool.names]
        contrasts = [p[name].item() for name in pool.names]
        if len(own) > 3 and pool.hidden_share(contrasts, covariance[np.ix_(own, own)]) > 0.3:
            text = "With many levels and few failures for each, the mode pools the levels far more"
            return [EstimateWarning(f"{text} than the posterior does. Use model.fit.")]
    return []


class Mode(Draws):
    """The mode of a posterior."""

    how = "posterior mode"
    has_priors = True


class Estimate(Draws):
    """The ML estimate, with the curvature of the likelihood there."""

    how = "maximum likelihood"
    has_intervals = True

    @cached_property
    def _target(self) -> Target:
        return Target.of(self.process, self.events, self.history, "ml")

    @cached_property
    def _x(self) -> np.ndarray:
        return self._target.space.coordinates(self.p)[0]

    @property
    def n_params(self) -> int:
        return self._x.size

    @cached_property
    def _breaks(self) -> list[str]:
        """The ages of sudden change that lie at a failure, where the likelihood is not smooth."""
        target, space = self._target, self._target.space
        if target.profile:
            return [space.axes[target.profile.k].parameter.name]
        at = (
            k for k in target.break_axes() if breaks.at_a_failure(space, self.history, self._x, k)
        )
        return [space.axes[k].parameter.name for k in at]

    @cached_property
    def _directions(self) -> tuple[np.ndarray, np.ndarray]:
        """Columns whose outer products sum to the covariance of x, and the flat directions."""
        if not self._x.size:
            return np.zeros((0, 0)), np.zeros((0, 0))
        # A break at a failure is held there, as an estimate on its boundary is.
        held = np.array([axis.parameter.name in self._breaks for axis in self._target.space.axes])
        size, direction = principal_curvatures(
            lambda x: self._target(np.where(held, self._x, x)),
            np.where(held, np.inf, self._x),
            self._target.noisy,
        )
        firm, direction = size >= FLAT, direction * ~held[:, None]
        return direction[:, firm] / np.sqrt(size[firm]), direction[:, ~firm]

    @np.errstate(all="ignore")
    def _delta(self, function: Callable[[Params], np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
        """A function's value and standard error, which is inf where it is undetermined."""
        firm, flat = self._directions
        steps = 1e-4 * np.concatenate([firm.T, flat.T])
        x = self._x + np.concatenate([np.zeros((1, self._x.size)), steps, -steps])
        values = function(self._target.space.columns(x))
        slopes = (values[1 : len(steps) + 1] - values[len(steps) + 1 :]) / 2e-4
        error = np.sqrt((slopes[: firm.shape[1]] ** 2).sum(0))
        if self._target.profile:
            # The age of a change is uncertain too, though the curvature does not show it.
            off = np.abs(function(self._normal_draws.p) - values[0])
            error = np.fmax(error, np.quantile(off, 0.95, 0, method="nearest") / 1.96)
        drift = np.abs(slopes[firm.shape[1] :]).sum(0)
        return values[0], np.where(drift > 0.03 * np.maximum(error, 1), np.inf, error)

    def standard_error(self, function: Callable[[Params], np.ndarray]) -> np.ndarray:
        return self._delta(function)[1]

    def uncertain(self) -> Draws:
        return self._normal_draws

    @cached_property
    def _normal_draws(self) -> Draws:
        if profile := self._target.profile:
            x = profile.draws(1000, np.random.default_rng(0))
            return Draws(self.bound, self._target.space.columns(x))
        firm = self._directions[0]
        noise = np.random.default_rng(0).standard_normal((1000, firm.shape[1]))
        return Draws(self.bound, self._target.space.columns(self._x + noise @ firm.T))

    @cached_property
    def _axes(self) -> dict[str, Axis]:
        """The scale on which each reported quantity is taken to be normal."""
        accepted, out = self.process.accepted, {}
        units = {a.name: a.unit for a in self._target.space.axes}
        for name in self.bound.reported(self.p):
            lower = 0.0 if name.startswith("intensity_ratio") else -math.inf
            own = accepted.get(name) or Parameter(name, log_normal(0, 1), lower)
            unit = 1.0
            if math.isinf(own.lower) and math.isinf(own.upper):
                unit = units.get(name, self._target.space.time**own.time_power)
            out[name] = Axis(name, own, None, own.lower, own.upper, unit)
        return out

    @cached_property
    def _normal(self) -> dict[str, tuple[float, float]]:
        """Each quantity's estimate and standard error, on the scale of its axis."""

        def transformed(p: Params) -> np.ndarray:
            values = self.bound.reported(p)
            return NUMPY.join([axis.coordinate(values[name]) for name, axis in self._axes.items()])

        return dict(zip(self._axes, zip(*self._delta(transformed), strict=True), strict=True))

    @cached_property
    def status(self) -> dict[str, str]:
        """For each estimate: "interior", "on the boundary", "at a failure" or "does not exist"."""
        out = {}
        for name, (centre, error) in self._normal.items():
            out[name] = UNDETERMINED if np.isinf(error) else "interior"
            if np.isinf(centre) and self._axes[name].parameter.closed:
                out[name] = BOUNDARY if self._matters(name) else UNDETERMINED
        space, profile = self._target.space, self._target.profile
        between = profile and not breaks.at_a_failure(space, self.history, self._x, profile.k)
        return out | dict.fromkeys(self._breaks, "interior" if between else AT_BREAK)

    def _matters(self, name: str) -> bool:
        """Whether the likelihood falls when this estimate leaves its boundary."""
        own = [axis.parameter.name == name for axis in self._target.space.axes]
        inside = np.where(own, 0.0, self._x)
        return bool(np.diff(self._target(np.array([inside, self._x])))[0] > 1e-7)

    def _cautions(self, sharp: bool) -> cautions.Notes:
        """At a `sharp` peak every estimate is interior, and the curvature can wait."""
        notes: cautions.Notes = []
        every = {} if sharp and not self._breaks else self.status
        status = {k: v for k, v in every.items() if k not in self.process.nuisance}
        for name in (name for name, state in status.items() if state == BOUNDARY):
            notes.append(
                EstimateWarning(
                    f"The ML estimate of {name} is on its boundary, {self.values[name]:g}. It has "
                    "no standard error: read its profile interval, or the posterior."
                )
            )
        for name in () if self._target.profile else self._breaks:
            notes.append(
                EstimateWarning(
                    f"The likelihood is not smooth in {name}, and peaks where it meets a failure. "
                    "It has no standard error or interval, and the other standard errors take it "
                    "as known. Use model.fit for intervals."
                )
            )
        if lost := [name for name, state in status.items() if state == UNDETERMINED]:
            notes.append(
                EstimateWarning(
                    f"The ML estimate of {', '.join(lost)} does not exist: the likelihood is flat "
                    "that way, or keeps rising towards a simpler model. Do not quote these values. "
                    "Use a simpler model, fix a parameter, or use model.fit."
                )
            )
        three = {"beta", "shape", "q"}
        ridge = three <= set(self.p) and three <= set(self.reported()) and self.process.proportional
        if ridge and not lost and (self.p["q"].item() > 0.9 or self.events.n_systems == 1):
            notes.append(
                EstimateWarning(
                    "With one system, or q near 1, the data tell little but the product beta × "
                    "shape. ML often splits it wrongly, with intervals far too narrow. Do not "
                    "quote beta, shape or q: fix q, or use model.fit."
                )
            )
        return notes

    @np.errstate(all="ignore")
    def bounds(self, prob: float, kind: str, only: str | None = None) -> pd.DataFrame:
        """See `MLFit.interval`."""
        z = special.ndtri(0.5 + check_probability("prob", prob) / 2)
        if kind not in ("wald", "profile"):
            raise unknown("kind of interval", kind, ("wald", "profile"))
        same, profile = self.process.spellings, self._target.profile
        free = {axis.parameter.name for axis in self._target.space.axes}
        rows = {}
        for name, (centre, error) in self._normal.items():
            if only not in (None, name):
                continue
            axis = self._axes[name]
            if name in self._breaks:
                rows[name] = profile.interval(prob, self.history) if profile else np.full(2, np.nan)
                continue
            exists = self.status[name] != UNDETERMINED
            ends = centre + z * (error if exists else np.nan) * np.array([-1, 1])
            # The sizes of drift often are on a boundary, and their profiles are slow.
            edge = self.status[name] == BOUNDARY and name not in self.process.nuisance
            if profile and exists and not edge:
                # A profile over so many peaks is too narrow, so every age of the change has a say.
                draws = axis.coordinate(self._normal_draws.reported()[name])
                ends = np.quantile(draws, special.ndtr([-z, z]), method="nearest")
                ends = np.array([min(ends[0], centre), max(ends[1], centre)])
            elif same.get(name, name) in free and (kind == "profile" or edge):
                target = self._target
                for held in self._breaks if profile else ():
                    target = target.holding(held, self.values[held])
                ends = profile_interval(target, self.p, axis, centre, error, z)
            rows[name] = axis.value(NUMPY, ends * axis.unit)[0]
        return pd.DataFrame.from_dict(rows, orient="index", columns=["lower", "upper"])

    def interval(self, name: str, prob: float) -> np.ndarray:
        return self.bounds(prob, "profile", name).to_numpy()[0]

    @np.errstate(all="ignore")
    def standard_errors(self) -> dict[str, float]:
        out = {}
        for name, (centre, error) in self._normal.items():
            axis = self._axes[name]
            slope = axis.unit * np.exp(axis.value(NUMPY, centre * axis.unit)[1])
            out[name] = float(error * slope) if self.status[name] == "interior" else math.nan
        return out

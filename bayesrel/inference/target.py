"""A model on one log, as functions of the coordinates: what is maximised or sampled."""

from __future__ import annotations

import itertools
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache, partial

import numpy as np
from scipy import special

from bayesrel.data.events import Events
from bayesrel.errors import DataError, ModelError
from bayesrel.inference import breaks, by_group, change_point
from bayesrel.inference.axis import Axis
from bayesrel.inference.optimize import Maxima, maximise, peaks_on
from bayesrel.inference.space import Space
from bayesrel.process import effects
from bayesrel.process.acceleration import Numerical
from bayesrel.process.history import History
from bayesrel.process.process import Process

# Past this many periods, the starting points are first tried on a sample of them.
_SAMPLE = 1500


def reference_time(process: Process, events: Events) -> float:
    """The age T that default priors are stated for: the mean end age, unless the model sets it."""
    if not events.exposure > 0:
        raise DataError("No system was watched for any length of time, so nothing can be fitted.")
    return float(process.model.time_scale or events.end.mean())


def _check_features(process: Process, features: np.ndarray) -> None:
    for feature, values in zip(process.features, features.T, strict=True):
        name = feature._parameter.name
        if not isinstance(feature, Numerical) or name in process.model.fixed:
            continue
        if not np.ptp(values):
            if name not in process.own_priors:
                raise DataError(
                    f"Every system has the same {feature.column!r}, so it explains nothing: "
                    "leave it out."
                )
        elif abs(values.mean()) > 60 * values.std():
            raise DataError(
                f"The covariate {feature.column!r} lies far from zero for its spread, and the "
                f"scale at zero would overflow. Subtract a typical value, such as "
                f"{np.median(values):g}, from the column."
            )


@lru_cache(maxsize=256)
def _median(axis: Axis) -> float:
    return axis.quantile(0.5)


@dataclass(frozen=True)
class Target:
    """The log-likelihood alone ("ml"), times the prior ("map"), or as a density of x."""

    space: Space
    history: History
    kind: str

    @classmethod
    def of(cls, process: Process, events: Events, history: History, kind: str) -> Target:
        if process.groups and kind == "ml":
            raise ModelError(
                "Pooling between groups is a prior, and maximum likelihood has none. Use "
                "model.fit, or fit each group alone with events.select."
            )
        _check_features(process, history.seen)
        by_group.check_size(process)
        time = reference_time(process, events)
        space = Space.of(process, time, history.seen, flat=kind == "ml")
        return cls(space, history.condensed(process), kind)

    def holding(self, name: str, value: float) -> Target:
        """The likelihood with one more parameter fixed."""
        old = self.space
        space = Space.of(
            old.process, old.time, self.history.seen, flat=True, hold={**old.fixed, name: value}
        )
        return replace(self, space=space)

    @np.errstate(all="ignore")
    def __call__(self, x: np.ndarray) -> np.ndarray:
        space = self.space
        stated = space.stated_at(x)
        p = space.filled(stated, len(x))
        out = effects.log_likelihood(space.process, p, self.history)
        if self.kind != "ml":
            density = self.kind == "posterior"
            prior = space.log_prior(stated, p, of_coordinates=density)
            out = out + np.ravel(prior + space.log_jacobian(x) if density else prior)
            out[~np.isfinite(out)] = -np.inf
        for name in self._powers:
            # Past this, a power turns rounding errors into false maxima.
            out = np.where(stated[name][:, 0] < 1e6, out, -np.inf)
        return out

    @cached_property
    def _powers(self) -> list[str]:
        axes = self.space.axes
        return [a.name for a in axes if a.name in ("beta", "shape") and not a.parameter.time_power]

    @cached_property
    def closed(self) -> np.ndarray:
        """For each axis, whether a maximum may lie at its lower and at its upper end."""
        ends = np.array([axis.closed for axis in self.space.axes], bool).reshape(-1, 2)
        return ends & (self.kind != "posterior")

    @property
    def noisy(self) -> bool:
        """Whether the values carry quadrature error, which rules out tiny differences."""
        return bool(self.space.process.latent)

    @cached_property
    @np.errstate(all="ignore")
    def centre(self) -> np.ndarray:
        """The coordinates that searches start around."""
        return np.array([axis.coordinate(self._typical(axis)) for axis in self.space.axes])

    def _typical(self, axis: Axis) -> float:
        """The prior's median, unless that is absurd, as it is for Gamma(0.01, 0.01)."""
        if not axis.prior:
            return 1.0
        process, own, median = self.space.process, axis.parameter, _median(axis)
        given = own.name in process.own_priors and self.kind != "ml"
        positive = axis.lower == 0 and np.isinf(axis.upper)
        if not (given and positive) or axis.quantile(0.1) > 1e-3 * median:
            return median
        power = -1 if own.name in process.spellings else own.time_power
        return min(self.space.time**power, axis.quantile(1 - 1e-4))

    def _starts(self, most: int | None = None) -> np.ndarray:
        """Points on either side of the usual divides: wear-out or not, good repairs or poor."""
        process, axes = self.space.process, self.space.axes
        degrees = [
            k
            for k, a in enumerate(axes)
            if (a.parameter.lower, a.parameter.upper) in ((0, 1), (0, process.max_q))
        ]
        shapes = [k for k, a in enumerate(axes) if a.parameter in process.law.parameters]
        trends = [k for k, a in enumerate(axes) if a.parameter in process.trend.parameters][1:]
        edge = np.inf if self.kind == "ml" else 3.5
        choices = [-edge, -1.7, 0.0, 1.7, edge] if degrees else [0.0]
        starts = []
        for i, (degree, side) in enumerate(itertools.product(choices, (0.8, -0.4))):
            x = self.centre.copy()
            for k in shapes:
                x[k] += side
            for k in degrees:
                x[k] = degree if k == degrees[0] else min(max(degree, -2), 2) * (-1) ** (i // 2)
            for k in trends:
                x[k] += (0.3, -0.3)[i % 3 % 2]
            starts.append(x)
        if process.max_q > 1:
            # Most of the range is harm, so the same starts are tried below 1 as well.
            for x in [each.copy() for each in starts]:
                for k in (k for k in degrees if axes[k].lower == 0 and axes[k].upper > 1):
                    x[k] = axes[k].coordinate(special.expit(x[k]))
                starts.append(x)
        if shapes and trends:
            for x in starts[:2]:
                starts.append(x.copy())
                starts[-1][trends] = 2 * self.centre[trends] - x[trends]
        scanned = self._scanned(np.array(starts[:most]))
        ages = [k for k, a in enumerate(axes) if a.parameter.closed and a.parameter.time_power]
        if most or not ages:
            return scanned
        # An age that may be 0 often has one peak there or close by, and another far out.
        young = np.array(starts[:2])
        young[:, ages] = -np.inf
        young = np.tile(self._scanned(young), (2, 1))
        young[:2, ages], young[2:, ages] = -4.0, -edge
        return np.vstack([scanned, young])

    def _scanned(self, starts: np.ndarray) -> np.ndarray:
        """The starts with each scale moved to its best value, as a coarse grid shows it."""
        history, level = self.history, self.space.process.trend.level
        failures = history.failed.sum() + history.count.sum() + history.found
        for k, axis in enumerate(self.space.axes):
            if not (axis.parameter.time_power or axis.parameter.name in (level, "alpha")):
                continue
            grid = np.array([-7.0, -4, -2, -1, 0, 1, 2, 4, 7])
            if axis.is_level and axis.parameter.name == level:
                starts[:, k] = np.log((failures + 0.5) / history.first.sum())
                grid = np.array([-4.0, -2, -1.5, -1, -0.5, 0, 0.5, 1])
            elif np.isinf(axis.lower):
                continue
            trial = np.repeat(starts[:, None], grid.size, 1)
            trial[..., k] += grid
            values = self(trial.reshape(-1, starts.shape[1])).reshape(trial.shape[:2])
            starts = starts.copy()
            starts[:, k] += peaks_on(grid, values)
        return starts

    def break_axes(self) -> list[int]:
        """The axes that hold the age of a sudden change in the trend."""
        return breaks.break_axes(self.space, self.history, self.centre)

    def steady_peaks(self) -> np.ndarray:
        """The coordinates of the best maxima that the log has without drift."""
        steady = replace(self, history=replace(self.history, cells=None)).maxima()
        keep = np.flatnonzero(steady.value >= steady.value[0] - 8)[:3]
        peaks = np.where(np.isinf(steady.x), np.sign(steady.x) * 3, steady.x)[keep]
        return np.where(steady.flat_axes[keep] | (abs(peaks) > 30), self.centre, peaks)

    def _from_steady(self) -> Maxima:
        """Under drift: from the maxima that the log has without it, which are cheap to find."""
        starts = np.vstack([self.steady_peaks(), self._starts(1)])
        return maximise(self, starts, self.closed, self.noisy)

    def _from_alike(self) -> Maxima:
        """With groups: from the maximum that the log has where they are all alike."""
        plain = self.history.fleet_degree
        steady = replace(self.history, degree=plain, cells=None, trellis=None, pairs=None)
        steady = steady.with_pairs() if self.history.pairs else steady
        alike = replace(self, space=by_group.typical(self.space), history=steady).maxima()
        start = self.centre.copy()
        own = np.where(alike.flat_axes[0], start[: alike.x.shape[1]], alike.x[0].clip(-30, 30))
        start[: own.size] = np.where(self.closed[: own.size].any(1), own.clip(-3, 3), own)
        return maximise(self, start[None], self.closed, self.noisy)

    @cached_property
    def profile(self) -> change_point.Profile | None:
        """The maxima along the age of a change, where that is estimated."""
        k = change_point.axis_of(self.space)
        return None if k is None else change_point.profile(self, k, self._starts())

    def maxima(self) -> Maxima:
        """The distinct local maxima found from several starts, best first."""
        history = self.history
        if self.profile:
            return self.profile.components() if self.kind == "posterior" else self.profile.best
        if self.space.process.groups:
            return self._from_alike()
        if sudden := self.break_axes():
            climb = partial(maximise, closed=self.closed, noisy=self.noisy)
            start = self._scanned(self.centre[None].copy())[0]
            found = breaks.search(self, self.space, history, start, sudden, climb)
            if found and np.isfinite(found.value[0]):
                return found
        if history.cells:
            return self._from_steady()
        if history.size > 2 * _SAMPLE and not (history.pairs or self.noisy):
            small = replace(self, history=history.sample(_SAMPLE)).maxima()
            keep = small.value >= small.value[0] - 15
            starts = np.where(np.isinf(small.x), np.sign(small.x) * 3, small.x)[keep][:4]
            starts = np.where(small.flat_axes[keep][:4], self.centre, starts)
            found = maximise(self, starts, self.closed, self.noisy)
            # A sample can mislead, as early failures do about a late trend.
            if found.converged[0] and not found.flat_axes[0].any():
                return found
        found = maximise(self, self._starts(), self.closed, self.noisy)
        if not np.isfinite(found.value[0]):
            raise DataError(
                "The likelihood is zero or overflows at every starting point. Check that the "
                "fixed values and priors are in the time unit of the log."
            )
        return found

"""Coordinates in which a posterior under drift is nearly normal.

A log seldom rules out that some kind of drift is nil, so the logarithm of its size has a long
tail. And the more the level wanders, the less is known of its long-run value, which makes a
funnel. A proposal in many dimensions learns either slowly.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from bayesrel.inference.optimize import Maxima, maximise
from bayesrel.inference.target import Target
from bayesrel.process.backend import NUMPY, Params

# The variance of the level where there is no drift, beyond that of the count of failures.
_WIDE, _NARROW = 0.03, 0.004


@dataclass(frozen=True)
class Warped(Target):
    """A posterior as a density of y. Without drift, y is the coordinate x of the space.

    A normal y makes a size exponential, up to its limit. The level's distance from the `pivot`
    grows with the size of the drift.
    """

    pivot: float = 0.0
    failures: float = 0.0
    peaks: np.ndarray | None = None  # without drift, as x, once they have been found
    neck: float = _WIDE
    lasting: float = 0.0  # the variance of the systems' lasting levels, where that is well known

    @classmethod
    def around(cls, target: Target, p: Params | None = None) -> Warped:
        """With the pivot at these draws, or else at the maximum that the log has without drift."""
        warped = cls(target.space, target.history, target.kind, 0.0, target.history.failed.sum())
        if not warped._funnel:
            return warped
        k = warped._funnel[0]
        if p is not None:
            return replace(warped, pivot=float(np.median(target.space.coordinates(p)[:, k])))
        peaks = target.steady_peaks()
        return replace(warped, pivot=float(peaks[0, k]), peaks=peaks)

    def centred(self) -> tuple[Warped, Maxima]:
        """The maxima, and the coordinates that they are in: on a large log, pivoted at the best.

        The maximum without drift knows nothing of the systems' levels. Where those differ much
        it lies far from the neck of a large log's narrow funnel, which then bends.
        """
        found, cells = self.maxima(), self.history.cells
        if not (self._funnel and cells and cells.dear):
            return self, found
        x = self.unwarped(found.x)[0]
        p = self.space.columns(x)
        lasting = float(np.ravel(self.space.process.lasting(p))[0]) ** 2
        moved = replace(self, pivot=float(x[0, self._funnel[0]]), neck=_NARROW, lasting=lasting)
        y = moved.coordinates(p)
        return moved, maximise(moved, np.where(np.isfinite(y), y, found.x), self.closed, self.noisy)

    def steady_peaks(self) -> np.ndarray:
        if self.peaks is None:
            return super().steady_peaks()
        y, sizes = self.coordinates(self.space.columns(self.peaks)), [x[0] for x in self._sizes]
        # Without drift the log says nothing of its sizes.
        y[:, sizes] = self.centre[sizes]
        return np.where(np.isfinite(y), y, self.peaks)

    @cached_property
    def _sizes(self) -> list[tuple[int, float, float]]:
        """Each size's axis, the rate of its exponential law, and its upper limit."""
        axes = enumerate(self.space.axes) if self.space.process.drift else ()
        sizes = [(k, x) for k, x in axes if x.closed[0] and x.lower == 0 and x.upper > 1]
        return [(k, math.log(2) / self._typical(x), x.upper) for k, x in sizes]

    @cached_property
    def _funnel(self) -> list[int]:
        names = ["level" if axis.is_level else axis.name for axis in self.space.axes]
        pair = [names.index(name) for name in ("level", "drift") if name in names]
        return pair if len(pair) == 2 else []

    def _width(self, x: np.ndarray) -> np.ndarray:
        drift = self.space.axes[self._funnel[1]].value(NUMPY, x[..., self._funnel[1]])[0]
        return np.sqrt(self.neck + 1 / (1 + self.failures) + drift * drift)

    def _shear(self, x: np.ndarray) -> np.ndarray:
        """How x moves as passing levels that outlast the log take the place of lasting ones."""
        axes, out = self.space.axes, np.zeros(x.shape)
        at = {axis.name: k for k, axis in enumerate(axes)}
        if self.lasting > 0.1 and {"spread", "system_drift", "system_memory"} <= set(at):
            size, memory = (
                axes[k].value(NUMPY, x[..., k])[0]
                for k in (at["system_drift"], at["system_memory"])
            )
            # About the variance of a passing level's mean over the log, as a share of the lasting.
            share = size * size / (1 + 0.4 / memory) / self.lasting
            out[..., at["spread"]] = -np.log1p(share) / 2
            out[..., self._funnel[0]] = self.lasting * share / (1 + share) / 2
        return out

    @np.errstate(all="ignore")
    def unwarped(self, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """x, and ln |dx/dy| up to a constant."""
        x, log_slope = y.copy(), np.zeros(y.shape[:-1])
        for k, rate, upper in self._sizes:
            z, beyond = y[..., k] - self.centre[k], -rate * upper
            above = special.log_ndtr(-z) + np.log(-np.expm1(beyond))
            size = -np.logaddexp(above, beyond)
            size = np.where(z < 0, -np.log1p(special.ndtr(z) * np.expm1(beyond)), size)
            rest = np.logaddexp(0, above - beyond) if upper < np.inf else rate
            x[..., k] = np.log(size / rest)
            log_slope += size - z * z / 2 - np.log(size * rest)
        if self._funnel:
            k, width = self._funnel[0], self._width(x)
            x[..., k] = self.pivot + width * (y[..., k] - self.pivot)
            log_slope += np.log(width)
        return x + self._shear(x), log_slope

    @np.errstate(all="ignore")
    def __call__(self, x: np.ndarray) -> np.ndarray:
        x, log_slope = self.unwarped(x)
        return np.where(np.isfinite(log_slope), super().__call__(x) + log_slope, -np.inf)

    @np.errstate(all="ignore")
    def coordinates(self, p: Params) -> np.ndarray:
        """The inverse of `columns`."""
        y = self.space.coordinates(p)
        y = y - self._shear(y)
        if self._funnel:
            k = self._funnel[0]
            y[:, k] = self.pivot + (y[:, k] - self.pivot) / self._width(y)
        for k, rate, upper in self._sizes:
            size = self.space.axes[k].value(NUMPY, y[:, k])[0]
            y[:, k] = self.centre[k] + special.ndtri(
                np.expm1(-rate * size) / np.expm1(-rate * upper)
            )
        return y

    def columns(self, y: np.ndarray) -> dict[str, np.ndarray]:
        """All parameters as columns, for draws along all axes but the last."""
        return self.space.columns(self.unwarped(y.reshape(-1, y.shape[-1]))[0])

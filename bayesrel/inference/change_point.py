"""The age of a change, as a parameter.

The likelihood jumps wherever that age passes a failure, and has a peak beside many of them. So
the age is held just before and just after each failure, and the rest is climbed from there.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
from scipy import special

from bayesrel.errors import DataError
from bayesrel.inference import breaks
from bayesrel.inference.optimize import Maxima, maximise
from bayesrel.process.backend import NUMPY
from bayesrel.process.history import History
from bayesrel.process.likelihood import evenly

if TYPE_CHECKING:
    from bayesrel.inference.space import Space
    from bayesrel.inference.target import Target

# With fewer failures on one side, the likelihood can be made as large as one likes.
LEAST = 3
# The ages that are climbed at once, and the components of a sampler's first proposal.
_BATCH, _COMPONENTS = 32, 14


def axis_of(space: Space) -> int | None:
    """The axis that holds the age of a change, if it is estimated."""
    ages = space.process.trend._ages
    return next((k for k, axis in enumerate(space.axes) if axis.parameter.name in ages), None)


def _failures(history: History) -> tuple[np.ndarray, np.ndarray]:
    """The ages at which failures were logged, in order, and how many at each."""
    number = history.failed + history.count
    number[history.tied] += history.cause[history.tied] == 0
    ages, index = np.unique(history.scored_at[number > 0], return_inverse=True)
    return ages, np.bincount(index, number[number > 0])


@dataclass(frozen=True)
class Profile:
    """The highest value at each of many ages of the change, in their order."""

    k: int
    ages: np.ndarray
    found: Maxima

    @property
    def best(self) -> Maxima:
        """The highest few."""
        return self.found.take(np.argsort(-self.found.value, kind="stable")[:8])

    def _log_mass(self, along: np.ndarray) -> np.ndarray:
        """Each age's share of the integral over all axes, by Laplace's method."""
        size = np.maximum(np.linalg.eigvalsh(self.found.curvature), 0.1)
        width = np.gradient(np.r_[along[0], along, along[-1]])[1:-1] + 1e-300
        return self.found.value - np.log(size).sum(1) / 2 + np.log(width)

    def draws(self, number: int, rng: np.random.Generator) -> np.ndarray:
        """Coordinates: an age by its share of the likelihood, and the rest normal about it."""
        share = special.softmax(self._log_mass(self.ages))
        at = rng.permutation(np.searchsorted(share.cumsum(), (np.arange(number) + 0.5) / number))
        size, direction = np.linalg.eigh(self.found.curvature[at])
        noise = rng.standard_normal(size.shape) / np.sqrt(np.maximum(size, 0.1))
        noise = np.einsum("dij,dj->di", direction, noise)
        noise[:, self.k] = 0
        return self.found.x[at] + noise

    def interval(self, prob: float, history: History) -> np.ndarray:
        """From the first to the last age that a likelihood-ratio test keeps.

        On each side of the true age, ln L rises by more than d with probability exp(−d) at most.
        """
        kept = self.found.value >= self.found.value.max() + np.log1p(-np.sqrt(prob))
        # Beyond the ages that were searched, the log has too few failures to rule any out.
        ages = np.r_[history.start.min(), self.ages, history.time.max()]
        return ages[np.flatnonzero(kept)[[0, -1]] + [0, 2]]

    def components(self) -> Maxima:
        """Stretches of ages, each as a mode with the mass and the moments that it has."""
        found = self.found
        log_mass = self._log_mass(found.x[:, self.k])
        # A root of the mass, so that the lesser peaks get components of their own.
        stretch = (_COMPONENTS * 0.999 * special.softmax(log_mass / 2).cumsum()).astype(int)
        size, direction = np.linalg.eigh(found.curvature)
        within = (direction / np.maximum(size, 0.1)[:, None]) @ direction.mT
        within[:, self.k, self.k] = np.gradient(found.x[:, self.k]) ** 2 / 3 + 1e-12
        parts = []
        for own in (stretch == each for each in np.unique(stretch)):
            weight = special.softmax(log_mass[own])
            apart = found.x[own] - (centre := weight @ found.x[own])
            scale = np.tensordot(weight, within[own], 1) + (apart.T * weight) @ apart
            value = special.logsumexp(log_mass[own]) - np.linalg.slogdet(scale)[1] / 2
            parts.append((centre, value, np.linalg.inv(scale), 0.0))
        out = Maxima(*map(np.array, zip(*parts, strict=True)))
        return out.take(np.argsort(-out.value))


class _Search:
    """Climbs at some ages. Their maxima, interpolated, tell cheaply which others deserve it."""

    def __init__(self, target: Target, k: int) -> None:
        self.target, self.k, self.axis = target, k, target.space.axes[k]
        self.unit = 1.0 if self.axis.plain else target.space.time
        self.climb = partial(maximise, closed=target.closed, noisy=target.noisy)
        self.cost = target.history.cost * (20 if target.noisy or target.history.cells else 1)
        self.at = self._candidates()
        size, axes = self.at.size, len(target.space.axes)
        eye = np.tile(np.eye(axes), (size, 1, 1))
        self.found = Maxima(np.zeros((size, axes)), np.full(size, -np.inf), eye, np.zeros(size))
        self.climbed, self.settled = np.zeros((2, size), bool)

    def _candidates(self) -> np.ndarray:
        """The coordinates of the ages to try."""
        failed, number = _failures(self.target.history)
        ages = np.outer(failed, [1 - breaks.BESIDE, 1 + breaks.BESIDE]).ravel()
        ages = np.append(ages, self.axis.quantile((np.arange(24) + 0.5) / 24) * self.unit)
        if self.target.kind == "ml":
            before = np.append(0, number.cumsum())[np.searchsorted(failed, ages, "right")]
            ages = ages[(before >= LEAST) & (number.sum() - before >= LEAST)]
        at = np.unique(self.axis.coordinate(ages / self.unit))
        if (at := at[np.isfinite(at)]).size < 2:
            raise DataError(
                f"The ML estimate of a change needs at least {LEAST} failures on each side of it. "
                "Give its age, as in Piecewise(change=400), or use model.fit."
            )
        return at

    def _held(self, at: np.ndarray, starts: np.ndarray) -> Maxima:
        """The maxima that settle, with the change held at each of these coordinates."""
        found = breaks.among(self.target, starts, self.k, at, self.climb)
        return found.take(np.flatnonzero((found.gain < 1e-2) & np.isfinite(found.value)))

    def _guess(self, at: np.ndarray, limit: float) -> np.ndarray:
        known = self.found.x[self.settled].clip(-30, 30)
        x = np.column_stack([np.interp(at, known[:, self.k], each) for each in known.T])
        # A climb cannot leave a boundary that it starts on.
        x = np.where(self.target.closed.any(1), x.clip(-limit, limit), x)
        x[:, self.k] = at
        return x

    def _climb(self, index: np.ndarray, starts: np.ndarray) -> None:
        self.climbed[index] = True
        found = self._held(self.at[index], starts)
        for row in reversed(range(len(found.x))):
            at = np.searchsorted(self.at, found.x[row, self.k])
            if not self.settled[at] or found.value[row] > self.found.value[at]:
                self.settled[at] = True
                for name, values in vars(self.found).items():
                    values[at] = getattr(found, name)[row]

    def _climb_all(self, index: np.ndarray) -> None:
        index = index[~self.climbed[index]]
        for some in np.array_split(index, -(-index.size // (2 * _BATCH))) if index.size else ():
            self._climb(some, self._guess(self.at[some], 3))

    def _screen(self, first: bool) -> None:
        """A lower bound at the ages not yet climbed; in a long log, at the most promising."""
        index, most = np.flatnonzero(~self.climbed), max(200, 5_000_000 // self.cost)
        seen = np.isfinite(self.found.value)
        promise = np.interp(self.at[index], self.at[seen], self.found.value[seen])
        index = index[evenly(index.size, most) if first else np.argsort(-promise)[:most]]
        if index.size:
            self.found.x[index] = self._guess(self.at[index], 30)
            self.found.value[index] = self.target(self.found.x[index])
            near = np.flatnonzero(self.settled)
            near = near[np.searchsorted(near, index).clip(max=near.size - 1)]
            self.found.curvature[index] = self.found.curvature[near]

    def _between(self) -> None:
        """The likelihood is smooth between failures, and may peak there or where a watch ends."""
        for top in np.argsort(-self.found.value)[:2]:
            low, high = self.at[max(top - 1, 0)], self.at[min(top + 1, self.at.size - 1)]
            best = self.found.take([top])
            for _ in range(5):
                at, step = np.linspace(low, high, 9, retstep=True)
                better = self._held(at[1:-1], self._guess(at[1:-1], 3))
                if better.value.size and better.value[0] > best.value[0] + 1e-9:
                    best = better.take([0])
                elif best.x[0, self.k] == self.at[top] and step < (self.at[-1] - self.at[0]) / 500:
                    break
                low, high = np.clip(best.x[0, self.k] + [-step, step], low, high)
            self.extra += [best] * bool(best.x[0, self.k] != self.at[top])

    def run(self, starts: np.ndarray) -> Profile:
        size, self.extra = self.at.size, list[Maxima]()
        for share in (0.5, 0.25, 0.75):
            if not self.settled.any():
                self._climb(np.full(len(starts), int(share * size)), starts)
        if not self.settled.any():
            raise DataError(
                "No age of the change gives a maximum: the failures are too few or too regular, "
                "or a fixed value or a prior is not in the time unit of the log."
            )
        # Near either end one side has few failures, and its estimates move fast.
        spaced = (1 - np.cos(np.linspace(0, np.pi, _BATCH // (1 + (self.cost > 3000))))) / 2
        self._climb_all(np.unique(np.rint(spaced * (size - 1)).astype(int)))
        peak = self.target.kind != "posterior"
        if peak and size * self.cost <= 30_000:
            self._climb_all(np.arange(size))
        for turn in range(8 if peak else 2):
            self._screen(not turn)
            value = np.where(self.climbed, -np.inf, self.found.value)
            top = np.argsort(-value)[: _BATCH // (1 if peak else 4)]
            top = top[value[top] > self.found.value.max() - (4 if turn < 2 else 0.5)]
            if turn and not top.size:
                break
            self._climb_all(top)
        if peak:
            self._climb(np.full(len(starts), self.found.value.argmax()), starts)
            self._between()
        usable = np.isfinite(self.found.value) & (self.settled | ~self.climbed)
        found = breaks.joined(self.found.take(np.flatnonzero(usable)), *self.extra)
        found = found.take(np.argsort(found.x[:, self.k]))
        ages = self.axis.value(NUMPY, found.x[:, self.k] * self.axis.unit)[0] * self.unit
        return Profile(self.k, ages, replace(found, curvature=np.nan_to_num(found.curvature)))


@np.errstate(all="ignore")
def profile(target: Target, k: int, starts: np.ndarray) -> Profile:
    """The target's profile along axis k, from starts for the other axes."""
    return _Search(target, k).run(starts)

"""Newton's method from many starts at once.

SciPy's optimisers call the function one point at a time, and on a short log the calls cost
far more than the arithmetic. Here every start and every difference shares one call.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import astuple, dataclass
from functools import cache

import numpy as np

type Function = Callable[[np.ndarray], np.ndarray]

# A direction whose standard error would pass 100, on a logarithmic scale, is flat.
FLAT = 1e-4
# A coordinate this far out has run away.
_FAR = 12.0
_DEPTHS = np.array([[2.0], [4.0], [6.0], [9.0]])
_REACH = np.array([[1.0], [2.5], [1.6], [0.6], [0.3], [0.04]])


@dataclass(frozen=True)
class Maxima:
    """Where the searches ended. A coordinate of ±inf is on its boundary."""

    x: np.ndarray
    value: np.ndarray
    curvature: np.ndarray  # minus the Hessian
    gain: np.ndarray  # what one more step was expected to add

    @property
    def converged(self) -> np.ndarray:
        return self.gain < 1e-4

    @property
    def flat_axes(self) -> np.ndarray:
        """Which coordinates take part in a flat direction."""
        size, direction = np.linalg.eigh(self.curvature)
        return (direction**2 * (size < FLAT)[:, None]).sum(-1) > 1e-3

    def take(self, index: np.ndarray | list[int]) -> Maxima:
        return Maxima(self.x[index], self.value[index], self.curvature[index], self.gain[index])

    def joined(self, other: Maxima) -> Maxima:
        return Maxima(*map(np.concatenate, zip(astuple(self), astuple(other), strict=True)))


_identity = cache(np.identity)


@cache
def _stencil(size: int) -> tuple[np.ndarray, np.ndarray]:
    """The points of central differences, and the matrix from their falls to minus the Hessian."""
    (i, j), one = np.triu_indices(size, 1), np.eye(size)
    pattern, pair = np.vstack([one, one[i] + one[j]]), size + np.arange(i.size)
    bend, own = np.zeros((len(pattern), size, size)), np.arange(size)
    bend[pair, i, j], bend[i, i, j], bend[j, i, j], bend[own, own, own] = 0.5, -0.5, -0.5, 0.5
    return np.vstack([pattern, -pattern]), (bend + bend.mT).reshape(len(pattern), -1)


def _around(x: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """The points that `_derivatives` needs the values at, start after start."""
    return (x[:, None] + _stencil(x.shape[1])[0] @ steps.mT).reshape(-1, x.shape[1])


def _derivatives(
    x: np.ndarray, value: np.ndarray, steps: np.ndarray, around: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The gradient and minus the Hessian, from the orthogonal columns of `steps`."""
    starts, size = x.shape
    falls = (value[:, None] - around.reshape(starts, -1)).reshape(starts, 2, -1)
    inverse = steps / np.vecdot(steps.mT, steps.mT)[:, None]
    gradient = np.vecdot(inverse, falls[:, 1:, :size] - falls[:, :1, :size]) / 2
    along = ((falls[:, 0] + falls[:, 1]) @ _stencil(size)[1]).reshape(steps.shape)
    curvature = inverse @ along @ inverse.mT
    if np.count_nonzero(free := np.isfinite(x)) == x.size:
        return gradient, curvature
    curvature = np.where(free[:, None] & free[:, :, None], curvature, _identity(size))
    return np.where(free, gradient, 0.0), curvature


def _clip(x: np.ndarray, lower: np.ndarray | float, upper: np.ndarray | float) -> np.ndarray:
    """`np.clip`, in a third of its time."""
    return np.minimum(np.maximum(x, lower), upper)


def peaks_on(grid: np.ndarray, values: np.ndarray) -> list[float]:
    """Where each row peaks: by a parabola through its best point and the two beside that."""
    at, found = grid.tolist(), []
    for row, k in zip(values.tolist(), values.argmax(1).tolist(), strict=True):
        found.append(at[k])
        if 0 < k < len(at) - 1 and math.isfinite(row[k - 1] + row[k + 1]):
            left, right = at[k] - at[k - 1], at[k + 1] - at[k]
            rise, fall = (row[k] - row[k - 1]) / left, (row[k] - row[k + 1]) / right
            found[-1] += (right * rise - left * fall) / (rise + fall) / 2
    return found


def _steps(size: np.ndarray, direction: np.ndarray, noisy: bool) -> np.ndarray:
    """Differences of a small, equal share of a standard error in every principal direction."""
    return direction * (0.04 if noisy else 2e-3) / np.sqrt(_clip(abs(size), 1.0, 1e16))[:, None]


@np.errstate(all="ignore")
def curvature_at(f: Function, x: np.ndarray, noisy: bool) -> np.ndarray:
    """Minus the Hessian at one point."""
    x, curvature = x[None], np.empty(0)
    for again in (False, True):
        steps = _steps(*np.linalg.eigh(curvature), noisy) if again else 1e-3 * np.eye(x.size)[None]
        values = f(np.concatenate([x, _around(x, steps)]))
        curvature = _derivatives(x, values[:1], steps, values[1:])[1]
        curvature[~np.isfinite(curvature)] = 0.0
    return curvature[0]


@np.errstate(all="ignore")
def principal_curvatures(f: Function, x: np.ndarray, noisy: bool) -> tuple[np.ndarray, np.ndarray]:
    """The eigenvalues and eigenvectors of minus the Hessian at one point."""
    size, direction = np.linalg.eigh(curvature_at(f, x, noisy))
    for k in np.flatnonzero((size >= FLAT) & (size < 0.1)):
        # Rounding errors make a level ridge look curved over short steps, and so does its bend
        # over long ones. So take long ones, and climb back onto it.
        ends = x + np.outer([0.5, -0.5], direction[:, k])
        steps = np.repeat(_steps(size[None], direction[None], noisy), 2, 0)
        across = direction[:, size >= 0.1] / np.sqrt(size[size >= 0.1])
        for _ in range(3):
            slopes = _derivatives(ends, f(ends), steps, f(_around(ends, steps)))[0]
            ends = ends + slopes @ across @ across.T
        if (coarse := 8 * (f(x[None])[0] - f(ends).max())) < FLAT:
            size[k] = coarse
    return size, direction


def _climb(f: Function, x: np.ndarray, closed: np.ndarray, noisy: bool) -> Maxima:
    x, (starts, size) = x.copy(), x.shape
    value, gain = f(x), np.full(starts, np.inf)
    curvature = np.repeat(_identity(size)[None], starts, 0)
    live = np.flatnonzero(np.isfinite(value))
    here, height, limit = x[live], value[live], np.full(live.size, 2.0)
    steps = curvature[live] * (0.01 if noisy else 1e-3)
    for _ in range(120):
        if not live.size:
            break
        gradient, bend = _derivatives(here, height, steps, f(_around(here, steps)))
        if not math.isfinite(np.vdot(bend, bend) + np.vdot(gradient, gradient)):
            sound = np.isfinite(bend.sum((1, 2)) + gradient.sum(1))
            live, here, height, limit = live[sound], here[sound], height[sound], limit[sound]
            gradient, bend = gradient[sound], bend[sound]
            if not live.size:
                break
        strength, direction = np.linalg.eigh(bend)
        curvature[live], steps = bend, _steps(strength, direction, noisy)
        slope = np.vecdot(direction.mT, gradient[:, None])
        move = slope / np.maximum(abs(strength), 1e-12)
        gain[live] = hope = np.vecdot(slope, _clip(move, -2.0, 2.0)) / 2
        move = np.vecdot(direction, _clip(move.T, -limit, limit).T[:, None])

        trial, length = here[:, None] + _REACH * move[:, None], abs(move)
        # Heading for a boundary that it may lie on, the longest trial goes all the way.
        if np.count_nonzero(far := (trial[:, 1] * np.sign(move) > 5.0) & (length > 0.3)):
            end = far & np.where(move < 0, closed[:, 0], closed[:, 1])
            trial[:, 1] = np.where(end, np.copysign(np.inf, move), trial[:, 1])
        values = f(trial := trial.reshape(-1, size))
        best = values.reshape(live.size, -1).argmax(1) + np.arange(0, values.size, _REACH.size)
        better = (top := values[best]) > height
        if np.count_nonzero(better) == live.size:
            here, height, limit = trial.take(best, 0), top, np.minimum(2.0, 4.0 * limit)
        else:
            here = np.where(better[:, None], trial.take(best, 0), here)
            height, shorter = np.where(better, top, height), np.minimum(limit, length.max(1)) / 50
            limit = np.where(better, np.minimum(2.0, 4.0 * limit), shorter)
        x[live], value[live] = here, height

        # At a firm peak the step just taken has left about the square of what it hoped for.
        enough = np.where(noisy or strength[:, 0] > 0.5, 1e-6, 1e-9)
        going = (hope > np.maximum(enough, 1e-14 * abs(height))) & (limit > 1e-9)
        # A start that has come close to a better one would only repeat its work.
        apart = np.where(here[:, None] == x, 0.0, here[:, None] - x)
        near = (abs(np.vecdot(apart @ bend, apart)) < 4.0) & (value > height[:, None])
        if np.count_nonzero(near):
            merged = (near & (abs(apart).max(-1) < 0.3)).any(1)
            value[live[merged]], going = -np.inf, going & ~merged
        if (on := going.nonzero()[0]).size < live.size:
            live, height, limit = live[on], height[on], limit[on]
            here, steps = here.take(on, 0), steps.take(on, 0)
    return Maxima(x, value, curvature, gain)


@np.errstate(all="ignore")
def over_steps(f: Function, x: np.ndarray) -> np.ndarray | None:
    """A maximum near x, found without derivatives; None where f keeps rising instead."""
    from scipy.optimize import minimize

    free = np.isfinite(x)

    def placed(y: np.ndarray) -> np.ndarray:
        point = x.copy()
        point[free] = y
        return point

    y, value = x[free], f(x[None])[0]
    for _ in range(8):
        options = {"initial_simplex": y + 0.3 * np.eye(y.size + 1, y.size, -1), "fatol": 1e-6}
        found = minimize(lambda y: -f(placed(y)[None])[0], y, method="Nelder-Mead", options=options)
        if abs(found.x).max() > _FAR:
            return None
        if -found.fun < value + 1e-4:
            return placed(found.x)
        y, value = found.x, -found.fun
    return None


def _off_the_boundary(f: Function, found: Maxima) -> tuple[int, np.ndarray] | None:
    """A search that ended on a boundary, and a point inside that is better than any found."""
    which, axes = np.nonzero(np.isinf(found.x) & np.isfinite(found.value)[:, None])
    if not which.size:
        return None
    x, moved = found.x[which, None], _identity(found.x.shape[1])[axes, None] > 0
    inside = np.where(moved, np.copysign(_DEPTHS, x), x).reshape(-1, x.shape[2])
    values = f(inside)
    best = int(values.argmax())
    better = values[best] > found.value.max() + 1e-9
    return (which[best // _DEPTHS.size], inside[best]) if better else None


def _untried_boundaries(f: Function, found: Maxima, closed: np.ndarray) -> np.ndarray:
    """The best point moved to each boundary that no search lay on, where that costs it little."""
    best, ends = int(found.value.argmax()), np.array([-np.inf, np.inf])
    axes, sides = np.nonzero(closed & ~(found.x[..., None] == ends).any(0))
    moved = np.where(_identity(len(closed))[axes] > 0, ends[sides, None], found.x[best])
    return moved[f(moved) > found.value[best] - 3] if axes.size else moved


@np.errstate(all="ignore")
def maximise(f: Function, starts: np.ndarray, closed: np.ndarray, noisy: bool) -> Maxima:
    """The local maxima reached from `starts`, best first.

    `f` maps points (n, axes) to values (n,), and `closed` says which ends are attainable.
    """
    if not starts.shape[1]:
        return Maxima(starts[:1], f(starts[:1]), np.zeros((1, 0, 0)), np.zeros(1))
    found = _climb(f, starts, closed, noisy)
    if (edges := _untried_boundaries(f, found, closed)).size:
        # A shallow dip can part the highest point, on a boundary, from a peak just inside.
        there = _climb(f, edges, closed, noisy)
        found = found.joined(there.take(np.flatnonzero(there.value > found.value.max() + 1e-9)))
    for _ in range(starts.shape[1]):
        if not (better := _off_the_boundary(f, found)):
            break
        again = _climb(f, better[1][None], closed, noisy)
        for name in ("x", "value", "curvature", "gain"):
            getattr(found, name)[better[0]] = getattr(again, name)[0]
    order = np.argsort(-found.value, kind="stable")
    return found.take(order[: max(1, int(np.isfinite(found.value).sum()))])

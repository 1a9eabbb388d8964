"""Profile-likelihood intervals."""

import numpy as np
from scipy.optimize import brentq

from bayesrel.inference.optimize import maximise
from bayesrel.inference.space import Axis
from bayesrel.inference.target import Target
from bayesrel.process.backend import NUMPY, Params

# On the logit scale, this far out stands for the boundary itself.
_EDGE = 14.0


def profile_interval(
    target: Target, best: Params, axis: Axis, centre: float, error: float, z: float
) -> np.ndarray:
    """The coordinates of `axis` where the profile has fallen by z²/2; ±inf where it never does."""
    x = target.space.coordinates(best)
    top = target(x)[0]
    names = [each.name for each in target.space.axes]
    latest = dict(zip(names, x[0], strict=True))
    at_best = dict(latest)

    def excess(coordinate: float) -> float:
        held = target.holding(axis.name, float(axis.value(NUMPY, coordinate * axis.unit)[0]))
        free = [each.name for each in held.space.axes]
        starts = np.array([[point[name] for name in free] for point in (latest, at_best)])
        starts = np.vstack([starts, np.where(np.isinf(starts[1]), np.sign(starts[1]), starts[1])])
        found = maximise(held, starts, held.closed, held.rough)
        if not np.isfinite(found.value[0]):
            return z
        latest.update(zip(free, found.x[0], strict=True))
        return float(np.sqrt(2 * max(top - found.value[0], 0)) - z)

    ends = []
    for side in (-1, 1):
        latest.update(at_best)
        ends.append(side * np.inf)
        if centre == side * np.inf:
            continue
        inner = float(np.clip(centre, -_EDGE, _EDGE) if axis.parameter.closed else centre)
        if not np.isfinite(inner) or (np.isinf(centre) and excess(inner) > 0):
            ends[-1] = inner
            continue
        step = min(z * error, 2.0) if error > 0 else 2.0
        for _ in range(14):
            outer = inner + side * step
            if excess(outer) > 0:
                ends[-1] = (
                    brentq(excess, inner, outer, xtol=1e-6 * step) if excess(inner) < 0 else inner
                )
                break
            if abs(outer) > (_EDGE if axis.parameter.closed else 250) and outer * side > 0:
                break
            inner, step = outer, step * 1.6
    return np.array(ends)

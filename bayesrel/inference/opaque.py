"""Log-densities that NumPy computes, as nodes of a PyTensor graph.

Drift's filter takes minutes to compile as a graph, and the integral over system effects adapts
its nodes. Both are functions of a few parameters that cost little more for twenty draws than for
one, so their gradient is taken by central differences. NUTS stays exact: it accepts by the value.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numba
import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import undefined_grad
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch import numba_funcify
from pytensor.link.numba.dispatch.basic import numba_njit

from bayesrel.inference.bound import Bound
from bayesrel.process.backend import NUMPY, Array, Params

_STEP = 1e-5


class Opaque(Op):
    """A vector → `function` of it, then its gradient. The function takes one vector a row.

    A difference is taken over a share of the larger of the value and `unit`, within `ends`.
    """

    def __init__(
        self,
        function: Callable[[np.ndarray], np.ndarray],
        unit: Array = 1.0,
        ends: Array = (-np.inf, np.inf),
    ) -> None:
        self.function, self.unit, self.ends = function, unit, ends

    @np.errstate(all="ignore")
    def evaluate(self, x: np.ndarray) -> np.ndarray:
        steps = np.diag(_STEP * np.maximum(abs(x), self.unit))
        high, low = (np.clip(x + side * steps, *self.ends) for side in (1, -1))
        value, above, below = np.split(self.function(np.vstack([x, high, low])), [1, 1 + x.size])
        return np.concatenate([value, (above - below) / np.diag(high - low)])

    def make_node(self, x: Array) -> Apply:
        return Apply(self, [pt.as_tensor_variable(x)], [pt.dvector()])

    def perform(self, node: Apply, inputs: list[Array], outputs: list[list[Array]]) -> None:
        outputs[0][0] = self.evaluate(inputs[0])

    def pullback(self, inputs: list[Array], outputs: list[Array], upstream: list[Array]) -> Any:
        # Only the value is ever used, and the gradient has no gradient of its own.
        return [upstream[0][0] * undefined_grad(outputs[0][1:])]


@numba_funcify.register(Opaque)
def _link(op: Opaque, **_: object) -> Callable[[Array], Array]:
    evaluate = op.evaluate

    @numba_njit
    def call(x: Array) -> Array:
        with numba.objmode(both="float64[::1]"):
            both = evaluate(x)
        return both

    return call


@dataclass(frozen=True, eq=False)
class _Named:
    """A function of a model, a log and columns of parameters, as one of rows."""

    function: Callable[[Bound, Params], np.ndarray]
    bound: Bound
    names: list[str]

    def __call__(self, x: np.ndarray) -> np.ndarray:
        p = self.bound.process.complete(NUMPY, dict(zip(self.names, x.T[..., None], strict=True)))
        return self.function(
            self.bound, dict(zip(p, np.broadcast_arrays(*p.values()), strict=True))
        )


def of_parameters(
    function: Callable[[Bound, Params], np.ndarray], bound: Bound, p: Params
) -> Array:
    """`function`, which gives a number for each draw, at one set of parameters that are tensors."""
    process, space = bound.process, bound.space
    names = [name for name in p if name in process.accepted and name not in process.spellings]
    steps = {axis.parameter.name: axis.unit for axis in space.axes}
    own, units = [process.accepted[name] for name in names], []
    for each in own:
        if math.isinf(each.lower):
            units.append(steps.get(each.name, 1.0) * space.time**each.time_power)
        else:
            units.append(0.1 * each.closed)
    ends = np.array([(each.lower, each.upper) for each in own], float).T
    values = pt.stack([pt.as_tensor_variable(p[name]).astype("float64") for name in names])
    return Opaque(_Named(function, bound, names), np.array(units), ends)(values)[0]

"""The PyTensor side of `xp`: the same names as `backend.Numeric`, with gradients."""

import zlib
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.gradient import grad_not_implemented
from pytensor.graph import Apply, Op
from pytensor.link.numba.dispatch.basic import numba_njit, register_funcify_default_op_cache_key

from bayesrel.process import kernels
from bayesrel.process.backend import Array, Backend


class Kernel(Op):
    """One of the loops in `kernels`, as a node that Numba links in directly."""

    __props__ = ("kernel",)

    def __init__(self, kernel: str) -> None:
        self.kernel = kernel

    def make_node(self, *inputs: Array) -> Apply:
        tensors = [pt.as_tensor_variable(x) for x in inputs]
        ndim = min(tensors[0].ndim, 3)
        return Apply(self, tensors, [pt.tensor(dtype="float64", shape=(None,) * ndim)])

    def perform(self, node: Apply, inputs: list[Array], outputs: list[list[Array]]) -> None:
        outputs[0][0] = getattr(kernels, self.kernel)(*inputs)

    def pullback(self, inputs: list[Array], outputs: list[Array], upstream: list[Array]) -> Any:
        rule = _PULLBACKS.get(self.kernel)
        known = rule(upstream[0], outputs[0], *inputs) if rule else []
        rest = range(len(known), len(inputs))
        return [*known, *(grad_not_implemented(self, i, inputs[i]) for i in rest)]


@register_funcify_default_op_cache_key(Kernel)
def _link(op: Kernel, node: Apply, **_: object) -> tuple[Callable[..., Array], int]:
    kernel = getattr(kernels, op.kernel)

    @numba_njit
    def call(*inputs: Array) -> Array:
        return kernel(*inputs)

    # The checksum retires PyTensor's cached machine code when a kernel changes.
    return call, zlib.crc32(Path(kernels.__file__).read_bytes())


def _recurrence(upstream: Array, states: Array, rule: Array, gap: Array, *rows: Array) -> Any:
    both = Kernel("recurrence_adjoint")(upstream, states, rule, gap, rows[0], rows[2])[0, 0]
    return [both[: rule.size].reshape(rule.shape), both[None, rule.size :]]


def _renewal_filter(upstream: Array, filtered: Array, terms: Array, *rest: Array) -> Any:
    both = Kernel("renewal_filter_adjoint")(upstream, filtered, terms, *rest)
    return [both[:, : terms.shape[1]], both[:, terms.shape[1] :]]


def _trellis_filter(upstream: Array, filtered: Array, *inputs: Array) -> Any:
    return [Kernel("trellis_filter_adjoint")(upstream, filtered, *inputs)]


def _log_gamma_tail(upstream: Array, tail: Array, a: Array, x: Array, shifted: Array) -> Any:
    safe = pt.switch(x > 0, x, 1.0)
    log_hazard = (a - 1) * pt.log(safe) - pt.gammaln(a) - tail - pt.switch(shifted, 0.0, safe)
    slope = pt.switch(x > 0, shifted - pt.exp(log_hazard), 0.0)
    in_a = Kernel("log_gamma_tail_slope")(a, x, shifted)
    return [upstream * in_a, upstream * slope, pt.zeros_like(x)]


_PULLBACKS: dict[str, Callable[..., Any]] = {
    "recurrence": _recurrence,
    "renewal_filter": _renewal_filter,
    "trellis_filter": _trellis_filter,
    "log_gamma_tail": _log_gamma_tail,
}


class Symbolic:
    """Array operations on PyTensor."""

    def __init__(self) -> None:
        for name in "exp expm1 log log1p sqrt maximum minimum abs gammaln expit where".split():  # noqa: SIM905
            setattr(self, name, getattr(pt, name))

    @staticmethod
    def log_ndtr(x: Array) -> Array:
        return pm.logcdf(pm.Normal.dist(), x)

    @staticmethod
    def nonzero(x: Array) -> Array:
        return pt.switch(x > 0, x, 1.0)

    @staticmethod
    def at_zero(x: Array, limit: float, value: Array) -> Array:
        return pt.switch(x > 0, value, limit)

    @staticmethod
    def present(index: Array) -> bool:
        return not (isinstance(index, pt.TensorConstant) and index.data.size == 0)

    @staticmethod
    def add_at(values: Array, index: Array, extra: Array) -> Array:
        return values[index].inc(extra)

    @staticmethod
    def join(values: Sequence[Array], rest: Array = None) -> Array:
        head = pt.stack([pt.as_tensor_variable(value).astype("float64") for value in values])
        return head if rest is None else pt.concatenate([head, rest])

    @staticmethod
    def beside(parts: Sequence[Array]) -> Array:
        return pt.concatenate(parts)

    @staticmethod
    def total(values: Array) -> Array:
        return values.sum()

    @staticmethod
    def sum_runs(values: Array, run: Array) -> Array:
        return pt.zeros(run[-1] + 1)[run].inc(values)

    @staticmethod
    def integrate(integrand: Array, parameter: Array, nodes: Array, weights: Array) -> Array:
        return (integrand(pt.as_tensor_variable(parameter)[..., None], nodes) * weights).sum(-1)

    @staticmethod
    def log_gamma_tail(a: Array, x: Array, shifted: Array) -> Array:
        shifted = np.array(shifted) if isinstance(shifted, bool) else shifted
        a, x, shifted = pt.broadcast_arrays(*map(pt.as_tensor_variable, (a, x, shifted)))
        return Kernel("log_gamma_tail")(a.astype("float64"), x, shifted)

    @staticmethod
    def recurrence(rule: Sequence[Sequence[Array]], gap: Array, *rows: Array) -> Array:
        entries = pt.broadcast_arrays(*(x for row in rule for x in row), pt.zeros(1))[:-1]
        matrix = pt.stack(entries, -1).astype("float64").reshape((1, -1, len(rule), len(rule) + 1))
        return Kernel("recurrence")(matrix, gap[None], *rows)[:, 0]

    @staticmethod
    def renewal_filter(terms: Array, renews: Array, degree: Array, first: Array) -> Array:
        return Kernel("renewal_filter")(terms[None], renews[None], degree, first)[0]

    @staticmethod
    def trellis_filter(terms: Array, *trellis: Array) -> Array:
        return Kernel("trellis_filter")(terms[None], *trellis)[0]


PYTENSOR: Backend = Symbolic()

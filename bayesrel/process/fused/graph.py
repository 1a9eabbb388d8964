"""An `xp` that records what a formula does to the parameters.

The log's arrays stay NumPy's, so whatever depends on them alone is computed once, while tracing.
Whatever depends on the parameters alone is left to NumPy too, as a "given". Only what mixes the
two goes into the loops. Anything not written here raises, and the caller then takes NumPy's path.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from functools import cache, partial
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev
from scipy import special

from bayesrel.process.backend import NUMPY, Array, Numeric

# Operations on each element, under their names in NumPy.
ELEMENTWISE = (
    *("add", "subtract", "multiply", "divide", "negative", "abs", "sqrt", "where"),
    *("exp", "expm1", "log", "log1p", "maximum", "minimum"),
    *("less", "less_equal", "equal", "not_equal", "logical_and", "logical_or"),
)


def _operators(op: str) -> tuple[Callable[[Node, Array], Node], ...]:
    """The methods for a node on the left, and on the right."""
    return lambda x, other: x.xp.apply(op, x, other), lambda x, other: x.xp.apply(op, other, x)


class Node:
    """An array of shape (draws, size), or a column where `size` is None."""

    __array_ufunc__ = None
    __slots__ = ("args", "op", "serial", "size", "value", "xp")

    def __init__(self, xp: Tracer, op: str, args: tuple[Node, ...], size: int | None, value: Any):
        self.xp, self.op, self.args, self.size, self.value = xp, op, args, size, value
        self.serial = len(xp.nodes)

    __add__, __radd__ = _operators("add")
    __sub__, __rsub__ = _operators("subtract")
    __mul__, __rmul__ = _operators("multiply")
    __truediv__, __rtruediv__ = _operators("divide")
    __lt__, __gt__ = _operators("less")
    __le__, __ge__ = _operators("less_equal")
    __and__, __or__ = _operators("logical_and")[0], _operators("logical_or")[0]

    def __neg__(self) -> Node:
        return self.xp.apply("negative", self)

    def __eq__(self, other: Array) -> Any:
        return self.xp.apply("equal", self, other)

    def __ne__(self, other: Array) -> Any:
        return self.xp.apply("not_equal", self, other)

    def __pow__(self, power: Array) -> Node:
        return self.xp.given(np.power, self, power)

    def __bool__(self) -> bool:
        raise NotImplementedError("A formula cannot branch on its parameters.")

    def __getitem__(self, key: Any) -> Node:
        dots, index = key
        if dots is not ... or self.size is None:
            raise NotImplementedError("Only the last axis can be indexed.")
        if isinstance(index, slice):
            if index.indices(self.size) == (0, self.size, 1):
                return self
            index = np.arange(self.size)[index]
        return self.xp.node("gather", (self, self.xp.index(index, self.size)), index.size)


class Tracer:
    """Array operations that build a graph. Equal operations are one node."""

    nonzero, at_zero = staticmethod(Numeric.nonzero), staticmethod(Numeric.at_zero)
    present = staticmethod(Numeric.present)

    def __init__(self) -> None:
        self.nodes: dict[Any, Node] = {}

    def __getattr__(self, name: str) -> Callable[..., Array]:
        if name not in ELEMENTWISE:
            raise AttributeError(name)
        return partial(self.apply, name)

    def node(
        self, op: str, args: tuple[Node, ...], size: int | None, value: Any = None, tag: Any = None
    ) -> Node:
        key = op, size, tag, *[each.serial for each in args]
        if (found := self.nodes.get(key)) is None:
            found = self.nodes[key] = Node(self, op, args, size, value)
        return found

    def parameter(self, name: str, size: int | None) -> Node:
        return self.node("parameter", (), size, name, name)

    def index(self, index: np.ndarray, below: int) -> Node:
        """Positions in an array. The loops do not check them, so that is done here."""
        if index.ndim != 1 or index.dtype.kind != "i" or not index.size:
            raise NotImplementedError("An index must list some positions.")
        if not 0 <= index.min() <= index.max() < below:
            raise NotImplementedError("An index must count from the start.")
        return self.node("index", (), index.size, index, id(index))

    def _wrapped(self, x: Array) -> Node:
        if isinstance(x, Node):
            return x
        if not getattr(x, "ndim", 0):
            return self.node("number", (), None, float(x), float(x).hex())
        if x.ndim != 1 or not x.size:
            raise NotImplementedError("The log's arrays must have one axis.")
        return self.node("data", (), x.size, x, id(x))

    def _operands(self, values: Sequence[Array]) -> tuple[tuple[Node, ...], int | None, bool]:
        """As nodes; their common size; and whether NumPy will have them all."""
        args, size, outside = [], None, True
        for each in values:
            args.append(x := each if type(each) is Node else self._wrapped(each))
            if x.size is not None:
                if size not in (None, x.size):
                    raise NotImplementedError("The sizes differ.")
                size = x.size
            outside = outside and x.op in ("parameter", "given", "number")
        return tuple(args), size, outside

    def given(self, function: Callable[..., Array], *values: Array) -> Array:
        """A function that only NumPy has, of the parameters alone or of the log alone."""
        if Node not in map(type, values):
            return function(*values)
        args, size, outside = self._operands(values)
        if not outside:
            raise NotImplementedError(f"The loops have no {function}.")
        return self.node("given", args, size, function, function)

    def apply(self, op: str, *values: Array) -> Array:
        if Node not in map(type, values):
            return getattr(np, op)(*values)
        args, size, outside = self._operands(values)
        if outside:
            return self.node("given", args, size, getattr(np, op), op)
        if len(args) == 1 and args[0].op == "gather" and (args[0].args[0].size or 0) < (size or 0):
            # Once for each system, say, and not for each of its periods.
            source, index = args[0].args
            return self.node("gather", (self.apply(op, source), index), size)
        return self.node(op, args, size)

    def gammaln(self, x: Array) -> Array:
        return self.given(special.gammaln, x)

    def integrate(self, integrand: Array, parameter: Array, nodes: Array, weights: Array) -> Array:
        return self.given(lambda x: NUMPY.integrate(integrand, x, nodes, weights), parameter)

    def join(self, values: Sequence[Array], rest: Array = ()) -> Array:
        args, size, outside = self._operands(values)
        if size or not outside:
            raise NotImplementedError("Only columns can be joined.")
        if len(args) == 1 and args[0].op != "number" and not len(rest):
            return self.node("given", args, 1, np.asarray, "alone")
        size, joined = len(values) + len(rest), lambda *columns: NUMPY.join(columns, rest)
        return self.node("given", args, size, joined, joined)

    def sum_at(self, values: Array, index: np.ndarray, size: int) -> Node:
        """`size` zeros, with each value added at its index."""
        args = self._operands([values, self.index(index, size)])[0]
        return self.node("sum_at", args, size)

    def add_at(self, values: Array, index: np.ndarray, extra: Array) -> Array:
        if index.size == values.size and (index == np.arange(index.size)).all():
            return values + extra
        return values + self.sum_at(extra, index, values.size)

    def log_ndtr(self, x: Array) -> Array:
        z = self.abs(x) * math.sqrt(0.5)
        t = 2 / (2 + z)
        series = self.node("polynomial", (2 * t - 1,), x.size, _erfc_series())
        tail = self.log(0.5 * t) + series - z * z
        return self.where(x < 0, tail, self.log1p(-self.exp(tail)))

    def log_gamma_tail(self, a: Array, x: Array, shifted: Array) -> Array:
        total = self.node("gamma_sum", *self._operands([a, x])[:2])
        front, shift = a * self.log(x) - self.gammaln(a), self.where(shifted, x, 0.0)
        near = self.log1p(-total * self.exp(front - x)) + shift
        out = self.where(x < a + 1, near, front + self.log(total) - (x - shift))
        endless = self.where(shifted, math.nan, -math.inf)
        return self.where(x <= 0, 0.0, self.where(x == math.inf, endless, out))

    def recurrence(self, rule: Sequence[Sequence[Array]], gap: Array, *rows: Array) -> list[Node]:
        degree, since, first, initial = rows
        which = np.maximum(degree, 0)
        rule = [[x[..., which] if getattr(x, "size", None) else x for x in row] for row in rule]
        left = [self.node("carried", (), first.size, tag=len(self.nodes)) for _ in rule]
        state = [self.where(first, 0.0 if a else initial, x) for a, x in enumerate(left)]
        after = []
        for row in rule:
            terms = zip(row, (*state, gap), strict=True)
            products = [m * x for m, x in terms if isinstance(m, Node) or m]
            after.append(sum(products[1:], products[0]) if products else 0.0)
        # Minimal repair must leave V exactly at the age: see `repairs.older`.
        minimal = (state[0] == since) & (rule[0][0] == 1) & (rule[0][-1] == 1)
        virtual = self.maximum(after[0], 0.0) if len(rule) > 1 else after[0]
        after[0] = self.where(minimal, np.append(since[1:], 0.0), virtual)
        cut = degree < 0
        for carried, before, new in zip(left, state, after, strict=True):
            carried.args = (self._wrapped(self.where(cut, before, new) if cut.any() else new),)
        return state

    def trellis_filter(self, terms: Array, *trellis: Array) -> Node:
        """The steps' log-likelihoods, without the states' probabilities."""
        links, states, source, target = trellis
        # A last state takes what flows from the end of a log.
        spare = int(states[-1])
        indices = (
            self.index(links, terms.size + 1),
            self.index(np.append(states, spare), spare + 1),
            self.index(source, spare),
            self.index(np.where(target < 0, spare, target), spare + 1),
        )
        room = self.node("room", (), spare + 1, tag=len(self.nodes))
        return self.node("paths", (terms, room, *indices), links.size - 1)

    def renewal_filter(self, terms: Array, renews: Array, degree: Array, first: Array) -> Node:
        """The same, where each candidate for the last renewal goes on, or else is renewed."""
        last = np.append(first[1:], True)
        forks = (degree >= 0) & ~last
        before = np.cumsum(forks) - forks
        sizes = 1 + before - np.maximum.accumulate(np.where(first, before, 0))
        states, step = np.append(0, np.cumsum(sizes)), np.repeat(np.arange(first.size), sizes)
        source = np.repeat(np.arange(step.size), 1 + forks[step])
        step, renewed = step[source], np.append(False, np.diff(source) == 0)
        target = np.where(last[step], -1, sizes[step] + np.where(renewed, states[step + 1], source))
        which = np.maximum(degree, 0)[step]
        odds = self.where(renewed, self.log(renews)[..., which], self.log1p(-renews)[..., which])
        terms = terms[..., source] + self.where(forks[step], odds, 0.0)
        links = np.append(0, np.cumsum(sizes * (1 + forks)))
        return self.trellis_filter(terms, links, states, source, target)


@cache
def _erfc_series() -> tuple[float, ...]:
    """P, highest power first, in erfc(z) = t·exp(P(2t − 1) − z²) with t = 2 / (2 + z)."""

    def exact(y: Array) -> Array:
        t = (1 + y) / 2
        return np.log(special.erfcx(2 / t - 2) / t)

    return tuple(chebyshev.cheb2poly(chebyshev.chebinterpolate(exact, 25))[::-1].tolist())

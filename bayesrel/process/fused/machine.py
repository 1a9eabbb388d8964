"""Compiles a traced formula, and runs it on all cores."""

import ctypes
from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import numpy as np

from bayesrel.common.threads import mapped
from bayesrel.process.backend import Params
from bayesrel.process.fused import loops
from bayesrel.process.fused.graph import Node
from bayesrel.process.vector import jit
from bayesrel.process.vector.lanes import LANES

# Elements that a thread takes at a time: about a millisecond's worth.
_SHARE = 150_000
_INPUTS = ("parameter", "given")
_POINTER, _WHOLE = ctypes.c_void_p, ctypes.c_int64
_RUN = ctypes.CFUNCTYPE(None, _POINTER, _POINTER, _POINTER, _WHOLE, _POINTER, _WHOLE, _WHOLE)


@cache
def _compiled(plan: tuple[tuple[Any, ...], ...]) -> tuple[Callable[..., None], set[int]]:
    """The function, and the steps that need scratch memory."""
    text, kept = loops.written(tuple(loops.Step(*each) for each in plan))
    return jit.callable_from(text, _RUN), kept


def _reachable(outputs: Sequence[Node], ends: tuple[str, ...] = ()) -> list[Node]:
    """In the order of tracing, without looking behind the operations that are `ends`."""
    found, waiting = dict[int, Node](), list(outputs)
    for node in waiting:
        if node.serial not in found:
            found[node.serial] = node
            if node.op not in ends:
                waiting += node.args
    return [found[serial] for serial in sorted(found)]


def _address(array: np.ndarray) -> int:
    """That of a new array, in a fraction of the time of `array.ctypes.data`."""
    return ctypes.addressof(ctypes.c_char.from_buffer(array))


class Program:
    """A traced array as a function of the parameters. Any number of threads may call it."""

    def __init__(self, result: Node) -> None:
        output = result.xp.node("output", (result,), result.size)
        nodes = _reachable([output], _INPUTS)
        number, axes = {node.serial: k for k, node in enumerate(nodes)}, dict[int, int]()
        plan: list[tuple[Any, ...]] = []
        for node in nodes:
            axis = None if node.size is None else axes.setdefault(node.size, len(axes))
            if node.op in _INPUTS:
                plan.append(("input", (), axis, None))
            else:
                constant = node.value.hex() if node.op == "number" else None
                constant = node.value if node.op == "polynomial" else constant
                args = tuple([number[each.serial] for each in node.args])
                plan.append((node.op, args, axis, constant))
        with jit.compiling:
            self._run, kept = _compiled(tuple(plan))

        self._arrays, self._inputs, places = [], [], [0] * len(nodes)
        self.rows = self.scratch = 0
        for k, node in enumerate(nodes):
            if node.op in ("data", "index"):
                kind = np.float64 if node.op == "data" else np.int64
                self._arrays.append(np.ascontiguousarray(node.value, kind))
                places[k] = self._arrays[-1].ctypes.data
            elif k in kept:
                places[k], self.scratch = self.scratch, self.scratch + (node.size or 1)
            elif node is output or node.op in _INPUTS:
                places[k], self.rows = self.rows, self.rows + (node.size or 1)
                self._inputs.append((node.serial, slice(places[k], self.rows)))
        self._output = self._inputs.pop()[1]
        outside = _reachable([node for node in nodes if node.op in _INPUTS])
        self._numbers = {x.serial: x.value for x in outside if x.op == "number"}
        self._names = [(x.serial, x.value) for x in outside if x.op == "parameter"]
        self._givens = [
            (x.serial, x.value, [a.serial for a in x.args]) for x in outside if x.op == "given"
        ]
        self._arrays.append(np.array([places, [node.size or 1 for node in nodes]], np.int64))
        self._layout = [_address(row) for row in self._arrays[-1]]
        self.cost = max(axes)

    @np.errstate(all="ignore")
    def __call__(self, p: Params, draws: int) -> np.ndarray:
        """The array, as (draws, size)."""
        values = self._numbers.copy()
        for serial, name in self._names:
            values[serial] = p[name]
        for serial, function, args in self._givens:
            values[serial] = function(*map(values.__getitem__, args))
        stride = -(-draws // LANES) * LANES
        table = np.zeros((self.rows, stride))
        columns = table.T[:draws]
        for serial, rows in self._inputs:
            columns[:, rows] = values[serial]
        step, spare = max(1, _SHARE // (self.cost * LANES)) * LANES, list[np.ndarray]()

        def work(at: int) -> None:
            try:
                scratch = spare.pop()
            except IndexError:  # each thread comes to have one
                scratch = np.empty(self.scratch * LANES + 8)
            aligned, end = -(-_address(scratch) // 64) * 64, min(at + step, stride)
            self._run(*self._layout, _address(table), stride, aligned, at, end)
            spare.append(scratch)

        if 0 < stride <= step:
            work(0)
        else:
            mapped(work, range(0, stride, step))
        return np.ascontiguousarray(columns[:, self._output])

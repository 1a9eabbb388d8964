"""A Numba type for several draws side by side, with the arithmetic of `vector.lanes`.

Numba's own loops take the C library's exp and log one number a call, and work on one register at
a time, so the processor mostly waits. A formula that is `inlined` takes these rows as it would
take numbers, and gives NumPy's answers outside Numba.
"""

import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.extending import (
    intrinsic,
    lower_builtin,
    models,
    register_jitable,
    register_model,
    type_callable,
)

from bayesrel.process.vector.lanes import REALS, Code, Lanes

inlined = register_jitable(
    error_model="numpy",
    forceinline=True,
    fastmath={"contract"},
    _nrt=False,
    no_cpython_wrapper=True,
)


class _Row(types.Type):
    """One number for each lane."""


_ROW = _Row("bayesrel.Row")
register_model(_Row)(lambda manager, kind: models.PrimitiveModel(manager, kind, REALS))


def exp(x: Any) -> Any:
    return np.exp(x)


def log(x: Any) -> Any:
    return np.log(x)


def log1p(x: Any) -> Any:
    return np.log1p(x)


def sqrt(x: Any) -> Any:
    return np.sqrt(x)


def _lanes(context: Any, builder: Any, value: Any, kind: Any) -> Lanes:
    code = Code(builder)
    if kind == _ROW:
        return Lanes(code, value)
    return code.spread(context.cast(builder, value, kind, types.float64))


def _teach(function: Any, name: str, operands: int) -> None:
    """Make `function` of rows, or of a row and a number, the operation that `Code` names so."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        rows = (_lanes(context, builder, *x) for x in zip(values, signature.args, strict=True))
        return getattr(Code(builder), name)(*rows).value

    def of_one(x: Any) -> Any:
        return _ROW if x == _ROW else None

    def of_two(x: Any, y: Any) -> Any:
        return of_one(x) or of_one(y)

    type_callable(function)(lambda _: of_one if operands == 1 else of_two)
    pairs = [(_Row, _Row), (_Row, types.Number), (types.Number, _Row)]
    for kinds in [(_Row,)] if operands == 1 else pairs:
        lower_builtin(function, *kinds)(emit)


for _each in (exp, log, log1p, sqrt, abs):
    _teach(_each, _each.__name__, 1)
_teach(operator.neg, "negative", 1)
_teach(operator.add, "add", 2)
_teach(operator.sub, "subtract", 2)
_teach(operator.mul, "multiply", 2)
_teach(operator.truediv, "divide", 2)


def _address(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    row = context.cast(builder, values[1], signature.args[1], types.intp)
    return builder.gep(builder.bitcast(data, ir.PointerType(REALS)), [row])


@intrinsic
def load(_: Any, array: Any, row: Any) -> Any:
    """A row of a C-ordered array of floats whose last axis is the lanes, counted flat."""
    if array.layout != "C" or array.dtype != types.float64:
        return None
    return _ROW(array, row), lambda *given: given[1].load(_address(*given), align=8)


@intrinsic
def store(_: Any, array: Any, row: Any, value: Any) -> Any:
    """The opposite of `load`. A number goes to every lane."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        lanes = _lanes(context, builder, values[2], signature.args[2]).value
        builder.store(lanes, _address(context, builder, signature, values), align=8)

    if array.layout != "C" or array.dtype != types.float64:
        return None
    return types.void(array, row, value), emit

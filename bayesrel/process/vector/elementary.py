"""exp, expm1, log and log1p of whole arrays, in vector instructions.

Without AVX-512, NumPy takes these one number at a time, which is several times slower.
"""

import ctypes
from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np

# On a smaller array the call would cost more than it saves.
_LEAST = 2000
_RUN = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_void_p, ctypes.c_int64)


@cache
def _loop(name: str) -> Any:
    """run(x, out, size), or None where the system forbids new code."""
    from llvmlite import ir

    from bayesrel.process.vector import jit
    from bayesrel.process.vector.lanes import DOUBLE, LANES, REALS, WHOLE, Code, Lanes

    kinds = [DOUBLE.as_pointer(), DOUBLE.as_pointer(), WHOLE]
    function = ir.Function(ir.Module(), ir.FunctionType(ir.VoidType(), kinds), "run")
    entry, body, done = (function.append_basic_block() for _ in range(3))
    builder = ir.IRBuilder(entry)
    last = builder.sub(function.args[2], WHOLE(LANES))
    builder.branch(body)
    builder.position_at_end(body)
    at, code = builder.phi(WHOLE), Code(builder)
    x, out = (builder.bitcast(builder.gep(x, [at]), REALS.as_pointer()) for x in function.args[:2])
    builder.store(getattr(code, name)(Lanes(code, builder.load(x, align=8))).value, out, align=8)
    # The last lanes overlap those before them, so that any size will do.
    further = builder.add(at, WHOLE(LANES))
    at.add_incoming(WHOLE(0), entry)
    at.add_incoming(builder.select(builder.icmp_signed("<", further, last), further, last), body)
    builder.cbranch(builder.icmp_signed("<", at, last), body, done)
    builder.position_at_end(done)
    builder.ret_void()
    try:
        return jit.callable_from(str(function.module), _RUN)
    except (OSError, RuntimeError):
        return None


def quick(plain: np.ufunc) -> Callable[[Any], Any]:
    """One of the four, with the accuracy of `lanes`."""

    def function(x: Any) -> Any:
        large = type(x) is np.ndarray and x.size >= _LEAST and x.dtype == float and x.flags.forc
        if not (large and (loop := _loop(plain.__name__))):
            return plain(x)
        out = np.empty_like(x)
        loop(x.ctypes.data, out.ctypes.data, x.size)
        return out

    return function

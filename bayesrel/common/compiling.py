"""The one way in which a loop is compiled by Numba."""

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import Any

import numba

from bayesrel.common.caches import spare_folder


def compiled(function: Callable[..., Any] | None = None, /, **options: Any) -> Any:
    """Decorate a kernel, as `@compiled` or with options of `numba.njit`.

    It releases the interpreter's lock and divides as NumPy does. Its machine code is kept beside
    the source, or else in the user's cache, or else among the temporary files, or not at all.
    """
    if function is None:
        return partial(compiled, **options)
    jit = partial(numba.njit, **{"nogil": True, "error_model": "numpy", **options})
    # Numba chooses the folder here, and raises if it finds none that it can write to.
    with suppress(RuntimeError):
        return jit(cache=True)(function)
    if folder := spare_folder():
        usual, numba.config.CACHE_DIR = numba.config.CACHE_DIR, str(folder / "numba")
        try:
            with suppress(RuntimeError):
                return jit(cache=True)(function)
        finally:
            numba.config.CACHE_DIR = usual
    return jit(cache=False)(function)

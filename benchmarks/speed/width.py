"""Keeping every library off AVX-512, to time what a narrower processor would do."""

import os
import sys

from numpy._core._multiarray_umath import __cpu_dispatch__, __cpu_features__

_WIDE = [name for name in __cpu_dispatch__ if name.startswith(("AVX512", "X86_V4"))]


def in_use() -> str:
    return "with AVX-512" if any(__cpu_features__[name] for name in _WIDE) else "without AVX-512"


def hold_to_avx2() -> None:
    """Start this command again if need be: the libraries read their settings when loaded."""
    if __cpu_features__.get("AVX2") and "NPY_DISABLE_CPU_FEATURES" not in os.environ:
        held = {
            "NPY_DISABLE_CPU_FEATURES": " ".join(_WIDE),
            "NUMBA_CPU_NAME": "x86-64-v3",
            "NUMBA_CPU_FEATURES": "",
            "OPENBLAS_CORETYPE": "Haswell",
            "XLA_FLAGS": "--xla_cpu_max_isa=AVX2",
        }
        os.execve(sys.executable, sys.orig_argv, os.environ | held)

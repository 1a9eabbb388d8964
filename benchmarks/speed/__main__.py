"""Prints the table of docs/performance.md. Peak memory is read from /proc, so it needs Linux."""

import argparse
import os
import platform
import sys
import time
import warnings
from importlib.metadata import version

from numpy._core._multiarray_umath import __cpu_dispatch__, __cpu_features__

from bayesrel.common.threads import cores
from benchmarks.speed.cases import CASES

parser = argparse.ArgumentParser(prog="python -m benchmarks.speed", description=__doc__)
parser.add_argument("cases", nargs="*", choices=list(CASES), help="by default, all of them")
parser.add_argument("--numpyro", metavar="PYTHON", help="a Python with NumPyro, if not this one")
parser.add_argument("--avx2", action="store_true", help="keep all code off AVX-512")
options = parser.parse_args()

wide = [name for name in __cpu_dispatch__ if name.startswith(("AVX512", "X86_V4"))]
if options.avx2 and __cpu_features__.get("AVX2") and "NPY_DISABLE_CPU_FEATURES" not in os.environ:
    held = {
        "NPY_DISABLE_CPU_FEATURES": " ".join(wide),
        "NUMBA_CPU_NAME": "x86-64-v3",
        "NUMBA_CPU_FEATURES": "",
        "OPENBLAS_CORETYPE": "Haswell",
        "XLA_FLAGS": "--xla_cpu_max_isa=AVX2",
    }
    # The libraries read these when they are loaded.
    os.execve(sys.executable, sys.orig_argv, os.environ | held)
os.environ["NUMPYRO_PYTHON"] = options.numpyro or sys.executable

warnings.simplefilter("ignore")
began, names = time.perf_counter(), ("numpy", "numba", "pymc", "nutpie", "surpyval")
used = "with" if any(__cpu_features__[name] for name in wide) else "without"
print(f"{cores()} cores {used} AVX-512, Python {platform.python_version()}", end=", ")
print(", ".join(f"{name} {version(name)}" for name in names), end="\n\n")
print("| Work | bayesrel | Peer | Ratio | Target | Met |\n|---|---|---|---|---|---|")
for name in options.cases or CASES:
    for *cells, met in CASES[name]():
        verdict = {True: "yes", False: "**no**", None: ""}[met]
        print("|", " | ".join([*cells, verdict]), "|", flush=True)
print(f"\nThis took {time.perf_counter() - began:.0f} s.")

"""Prints the table of docs/performance.md. Peak memory is read from /proc, so it needs Linux."""

import argparse
import os
import platform
import sys
import time
import warnings
from importlib.metadata import version

from bayesrel.common.threads import cores
from benchmarks.speed import width
from benchmarks.speed.cases import CASES

parser = argparse.ArgumentParser(prog="python -m benchmarks.speed", description=__doc__)
parser.add_argument("cases", nargs="*", choices=list(CASES), help="by default, all of them")
parser.add_argument("--numpyro", metavar="PYTHON", help="a Python with NumPyro, if not this one")
parser.add_argument("--avx2", action="store_true", help="keep all code off AVX-512")
options = parser.parse_args()

if options.avx2:
    width.hold_to_avx2()
os.environ["NUMPYRO_PYTHON"] = options.numpyro or sys.executable

warnings.simplefilter("ignore")
began, names = time.perf_counter(), ("numpy", "numba", "pymc", "nutpie", "surpyval")
print(f"{cores()} cores {width.in_use()}, Python {platform.python_version()}", end=", ")
print(", ".join(f"{name} {version(name)}" for name in names), end="\n\n")
print("| Work | bayesrel | Peer | Ratio | Target | Met |\n|---|---|---|---|---|---|")
for name in options.cases or CASES:
    for *cells, met in CASES[name]():
        verdict = {True: "yes", False: "**no**", None: ""}[met]
        print("|", " | ".join([*cells, verdict]), "|", flush=True)
print(f"\nThis took {time.perf_counter() - began:.0f} s.")

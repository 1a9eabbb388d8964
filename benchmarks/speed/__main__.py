"""Prints the table of docs/performance.md. Peak memory is read from /proc, so it needs Linux."""

import argparse
import os
import platform
import warnings
from importlib.metadata import version

from benchmarks.speed.cases import CASES

parser = argparse.ArgumentParser(prog="python -m benchmarks.speed", description=__doc__)
parser.add_argument("cases", nargs="*", choices=list(CASES), help="by default, all of them")
chosen = parser.parse_args().cases or CASES

warnings.simplefilter("ignore")
names = ("numpy", "numba", "pymc", "nutpie", "surpyval")
print(f"{os.cpu_count()} cores, Python {platform.python_version()}", end=", ")
print(", ".join(f"{name} {version(name)}" for name in names), end="\n\n")
print("| Work | bayesrel | Peer | Ratio | Target | Met |\n|---|---|---|---|---|---|")
for name in chosen:
    for *cells, met in CASES[name]():
        print(
            "|",
            " | ".join([*cells, {True: "yes", False: "**no**", None: ""}[met]]),
            "|",
            flush=True,
        )

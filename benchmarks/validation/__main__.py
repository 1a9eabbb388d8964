"""Print the evidence in docs/validation.md as Markdown tables."""

import argparse
import multiprocessing
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import nullcontext
from pathlib import Path

from benchmarks.validation import backtest, calibration, coverage, franz, recovery, replacement
from benchmarks.validation.run import Run

SECTIONS = {
    "coverage": coverage.report,
    "calibration": calibration.report,
    "recovery": recovery.report,
    "franz": franz.report,
    "backtest": backtest.report,
    "replacement": replacement.report,
}


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.validation", description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(SECTIONS)}; default all")
    parser.add_argument("--scale", type=float, default=1.0, help="multiplies the replicates")
    parser.add_argument("--workers", type=int, default=1, help="processes; changes no figure")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--data", type=Path, help="folder of the unshipped logs, for backtest")
    args = parser.parse_args(argv)
    if wrong := [name for name in args.sections if name not in SECTIONS]:
        parser.error(f"there is no section {wrong[0]}; choose from {', '.join(SECTIONS)}")
    if not (0 < args.scale < float("inf") and args.workers > 0 and args.seed >= 0):
        parser.error("--scale and --workers must be positive, and --seed must not be negative")
    if args.data and not args.data.is_dir():
        parser.error(f"{args.data} is not a folder")

    # One pool serves every study, so that each worker compiles a model at most once.
    spawn = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(args.workers, spawn) if args.workers > 1 else nullcontext() as pool:
        for name in args.sections or SECTIONS:
            began, run = time.monotonic(), Run(args.seed, args.scale, pool, args.data)
            print(f"## {name}\n", flush=True)
            for block in SECTIONS[name](run):
                print(f"{block}\n", flush=True)
            print(f"{run.account()}\n", flush=True)
            print(f"{name} took {time.monotonic() - began:.0f} s", file=sys.stderr)


if __name__ == "__main__":
    main()

"""Run the studies behind docs/validation.md, and write the tables of each to a Markdown file."""

import argparse
import multiprocessing
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import nullcontext
from pathlib import Path

import bayesrel as br
from benchmarks.validation import (
    backtest,
    calibration,
    coverage,
    drifting,
    extremes,
    franz,
    long_logs,
    recovery,
    replacement,
    rounding,
    routes,
    shapes,
)
from benchmarks.validation.run import Run

RESULTS = Path(__file__).parent / "results"
SECTIONS = {
    "coverage": coverage.report,
    "extremes": extremes.report,
    "rounding": rounding.report,
    "calibration": calibration.report,
    "drift-calibration": drifting.calibration,
    "drift-coverage": drifting.steady_logs,
    "long-logs": long_logs.report,
    "recovery": recovery.report,
    "franz": franz.report,
    "backtest": backtest.report,
    "replacement": replacement.report,
    "routes": routes.report,
    "phases": shapes.phases,
    "groups": shapes.groups,
}


def main(argv: list[str] | None = None) -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.validation", description=__doc__)
    parser.add_argument("sections", nargs="*", help=f"any of {', '.join(SECTIONS)}; default all")
    parser.add_argument("--scale", type=float, default=1.0, help="multiplies the replicates")
    parser.add_argument("--workers", type=int, default=1, help="processes; changes no figure")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--data", type=Path, help="folder of the unshipped logs, for backtest")
    parser.add_argument("--out", type=Path, default=RESULTS, help="folder for the tables")
    args = parser.parse_args(argv)
    if wrong := [name for name in args.sections if name not in SECTIONS]:
        parser.error(f"there is no section {wrong[0]}; choose from {', '.join(SECTIONS)}")
    if not (0 < args.scale < float("inf") and args.workers > 0 and args.seed >= 0):
        parser.error("--scale and --workers must be positive, and --seed must not be negative")
    if args.data and not args.data.is_dir():
        parser.error(f"{args.data} is not a folder")

    args.out.mkdir(parents=True, exist_ok=True)
    # One pool serves every study, so that each worker compiles a model at most once.
    spawn = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(args.workers, spawn) if args.workers > 1 else nullcontext() as pool:
        for name in args.sections or SECTIONS:
            began, run = time.monotonic(), Run(args.seed, args.scale, pool, args.data)
            command = f"{parser.prog} {name} --scale {args.scale:g} --seed {args.seed}"
            source = f"From `{command}`, bayesrel {br.__version__}."
            blocks = [
                f"# {name.capitalize().replace('-', ' ')}",
                source,
                *SECTIONS[name](run),
                run.account(),
            ]
            path = args.out / f"{name}.md"
            path.write_text("\n\n".join(blocks).rstrip() + "\n", encoding="utf-8")
            print(f"{name} took {time.monotonic() - began:.0f} s: {path}", flush=True)


if __name__ == "__main__":
    main()

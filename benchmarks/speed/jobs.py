"""Whole jobs on simulated logs, each in a new process: `python -m benchmarks.speed.jobs`.

Times are also given in imports, the time that Python takes to import the libraries below, so
that machines can be compared. Peak memory comes from the operating system, which must be Linux.
"""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from bayesrel.common.threads import cores
from benchmarks.speed import width

IMPORT = "-c", "import pandas, xarray, scipy.stats, numba"
FIRST, LAST = pd.Timestamp("2000-01-01"), pd.Timestamp("2024-12-31")


def _shared_out(rng: np.random.Generator, failures: int, hazard: np.ndarray) -> np.ndarray:
    """For so many failures, the index of the cell that each falls in."""
    cell = rng.choice(hazard.size, failures, p=hazard.ravel() / hazard.sum())
    return np.array(np.unravel_index(cell, hazard.shape))


def pipes(folder: Path, dated: bool) -> list[str]:
    """7,750 ageing pipes with 1,951 breaks in 25 years. The day of laying is known if `dated`."""
    rng, days = np.random.default_rng(1), (LAST - FIRST).days
    laid = pd.to_datetime(np.rint(rng.triangular(1900, 1985, 2022, 7750)).astype(int).astype(str))
    laid += pd.to_timedelta(dated * rng.integers(0, 365, laid.size), "D")
    weeks = np.arange(0, days - 7, 7)
    age = (FIRST - laid).days.to_numpy()[:, None] + weeks
    winter = np.exp(0.6 * np.cos(2 * np.pi * weeks / 365.25))
    hazard = np.maximum(age, 0) ** 1.2 * rng.lognormal(0, 1.2, (laid.size, 1)) * winter
    pipe, week = _shared_out(rng, 1951, hazard)
    date = FIRST + pd.to_timedelta(weeks[week] + rng.integers(0, 7, week.size), "D")
    log, register = folder / f"breaks{dated:d}.csv", folder / f"pipes{dated:d}.csv"
    pd.DataFrame({"system": pipe, "date": date}).to_csv(log, index=False)
    pd.DataFrame({"commissioned": laid}).to_csv(register, index_label="system")
    watch = "--start", f"{FIRST:%F}", "--end", f"{LAST:%F}", "--duplicates", "keep"
    return [str(log), "--systems", str(register), *watch]


def fleet(folder: Path, systems: int, failures: int) -> list[str]:
    """Systems of one age, which differ, under conditions that wander for 1,200 days."""
    rng, days = np.random.default_rng(2), 1200
    conditions = np.exp(rng.normal(0, 0.03, days).cumsum())
    system, day = _shared_out(rng, failures, rng.lognormal(0, 0.6, (systems, 1)) * conditions)
    rows = pd.DataFrame({"system": system, "time": (day + rng.random(failures)).round(4)})
    ends = pd.DataFrame({"system": range(systems), "time": days, "event": "end"})
    log = folder / f"fleet{systems}.csv"
    pd.concat([rows.assign(event="failure"), ends]).to_csv(log, index=False)
    return [str(log), "--time-unit", "days"]


def forecast(systems: int, options: str) -> list[str]:
    """A fit to systems of 100 ages, with 0.3 failures each, and their ranked forecast."""
    code = f"""
import numpy as np, bayesrel as br
ends = np.random.default_rng(3).integers(1, 101, {systems}) * 10.0
truth = dict(scale=2000, beta=1.5, spread=0.6)
events = br.PowerLawNHPP(system_effects=True).simulate(truth, systems={systems}, until=ends, seed=3)
print(br.{options}.fit(events, seed=1).forecast(100))
"""
    return ["-c", code]


@dataclass(frozen=True)
class Job:
    """What Python is called with, and the targets, in imports and in GB."""

    work: str
    arguments: list[str]
    imports: float = np.inf
    memory: float = np.inf
    slow: bool = False  # it takes minutes, and runs only when it is named


def jobs(folder: Path) -> dict[str, Job]:
    fit, year = ["-m", "bayesrel", "fit"], ["--system-effects", "--horizon", "365"]
    by_year, by_day = ([*fit, *pipes(folder, dated), *year] for dated in (False, True))
    steady, auto = ["--model", "PowerLawNHPP"], ["--model", "auto"]
    one, many = fleet(folder, 1, 190), fleet(folder, 1024, 3300)
    plain, effects = "PowerLawNHPP()", "PowerLawNHPP(system_effects=True)"
    return {
        "help": Job("`bayesrel --help`", ["-m", "bayesrel", "--help"]),
        "first": Job("`bayesrel fit valve_seats`", [*fit, "valve_seats"]),
        "pipes_steady": Job(
            "7,750 pipes by year laid, `--model PowerLawNHPP --system-effects --horizon 365`",
            by_year + steady,
            15,
            1,
        ),
        "pipes": Job("The same with the default model, which has drift", by_year, 15, 1),
        "dated_steady": Job("Pipes laid on any day, `PowerLawNHPP`", by_day + steady, 15, 1),
        "dated": Job("Pipes laid on any day, with drift", by_day, 15, 1),
        "auto_one": Job("`--model auto`, one system, 190 failures", fit + one + auto, 5),
        "auto_fleet": Job(
            "`--model auto --horizon 100`, 1,024 systems, 3,300 failures",
            [*fit, *many, *auto, "--horizon", "100"],
            12,
        ),
        "forecast": Job("Fit and forecast, 15,000 systems", forecast(15_000, plain), memory=1),
        "city": Job("Fit and forecast, 150,000 systems", forecast(150_000, plain), memory=1),
        "effects": Job("15,000 with system effects", forecast(15_000, effects), memory=1),
        "city_effects": Job(
            "150,000 with system effects", forecast(150_000, effects), memory=1, slow=True
        ),
    }


def measured(*arguments: str) -> tuple[float, float, float]:
    """The wall time, the CPU time and the peak memory in GB of one run of Python."""
    with tempfile.TemporaryFile("w+") as said:
        began, root = time.perf_counter(), Path(__file__).parents[2]
        run = subprocess.Popen([sys.executable, *arguments], stdout=said, stderr=said, cwd=root)
        _, run.returncode, used = os.wait4(run.pid, 0)
        seconds = time.perf_counter() - began
        said.seek(0)
        # A part of the answer that is left out would flatter the time.
        if ": left out." in (text := said.read()) or run.returncode:
            raise RuntimeError(text)
    return seconds, used.ru_utime + used.ru_stime, used.ru_maxrss * 1024 / 1e9


def main(folder: Path) -> None:
    # A child's peak memory starts at its parent's, so another process makes the logs.
    with ProcessPoolExecutor(1) as pool:
        every = pool.submit(jobs, folder).result()
    parser = argparse.ArgumentParser(prog="python -m benchmarks.speed.jobs", description=__doc__)
    parser.add_argument("jobs", nargs="*", choices=list(every), help="by default, the quick ones")
    parser.add_argument("--avx2", action="store_true", help="keep all code off AVX-512")
    chosen = parser.parse_args().jobs or [name for name, job in every.items() if not job.slow]
    # This fills Numba's disk cache, as a user's first run does.
    measured("-m", "bayesrel", "fit", "valve_seats", "--model", "auto", "--horizon", "100")
    measured(*forecast(600, "PowerLawNHPP(system_effects=True)"))
    unit = statistics.median(measured(*IMPORT)[0] for _ in range(3))
    print(f"{cores()} cores {width.in_use()}; an import takes {unit:.2f} s\n")
    print("| Job | Time | CPU time | Imports | Memory | Target | Met |" + "\n" + "|---" * 7 + "|")
    for job in map(every.get, chosen):
        seconds, cpu, peak = measured(*job.arguments)
        limits = {"imports": job.imports, "GB": job.memory}
        target = ", ".join(f"{x:g} {name}" for name, x in limits.items() if x < np.inf)
        met = "yes" if seconds / unit <= job.imports and peak < job.memory else "**no**"
        cells = f"{seconds:.3g} s", f"{cpu:.3g} s", f"{seconds / unit:.2f}", f"{peak:.2f} GB"
        print("|", " | ".join([job.work, *cells, target, target and met]), "|", flush=True)


if __name__ == "__main__":
    if "--avx2" in sys.argv:
        width.hold_to_avx2()
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))

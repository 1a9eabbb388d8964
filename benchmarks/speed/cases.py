"""Each piece of work, timed for bayesrel and for its peer on the same simulated logs."""

import itertools
import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import arviz as az
import numpy as np
from surpyval import recurrent

import bayesrel as br
from benchmarks.speed import floor, peers

type Row = tuple[str, str, str, str, str, bool | None]

KIJIMA = br.GeneralRenewal(), {"scale": 100.0, "shape": 2.0, "q": 0.5}
POWER_LAW = br.PowerLawNHPP(), {"scale": 100.0, "beta": 1.5}
TIRP = br.WeibullWeibullTIRP(fixed={"q": 0.5}), {"alpha": 1.2, "beta": 0.8, "shape": 2.0}
EFFECTS = br.PowerLawNHPP(system_effects=True), {"scale": 1.0, "beta": 1.5, "spread": 0.4}


def logs(case: tuple[br.Model, dict[str, float]], failures: int, number: int) -> list[br.Events]:
    """Fleets with ten failures a system, or fifty from 10,000 failures on."""
    each = 10 if failures < 10_000 else 50
    design: Any = {"systems": failures // each, "failures": each}
    return [case[0].simulate(case[1], **design, seed=seed) for seed in range(number)]


def warm(work: Callable[[Any], Any], inputs: list[Any]) -> tuple[float, list[Any]]:
    """The median time and the results, leaving out the first input, which warms up."""
    seconds, results = [], []
    for each in inputs:
        began = time.perf_counter()
        results.append(work(each))
        seconds.append(time.perf_counter() - began)
    return statistics.median(seconds[1:]), results[1:]


def once(work: Callable[[Any], Any], given: Any) -> tuple[float, Any]:
    """The time and the result of slow work that compiles nothing."""
    began = time.perf_counter()
    result = work(given)
    return time.perf_counter() - began, result


def least_ess(idata: Any) -> float:
    values = az.ess(idata, var_names=["~z"] if "z" in idata["posterior"] else None)
    return min(float(values[name].min()) for name in values.data_vars)


def sample(model: br.Model, fleets: list[br.Events]) -> tuple[float, float]:
    """The time of a default fit, and the least bulk ESS among the fits."""
    seconds, fits = warm(lambda events: model.fit(events, seed=1, progress=False), fleets)
    ess = min(least_ess(fit.idata) for fit in fits)
    if ess < 1000:
        raise RuntimeError(f"A bulk ESS of {ess:.0f} does not count as a posterior.")
    return seconds, ess


def timed(work: str, ours: float, peer: str, theirs: float, target: float) -> Row:
    ratio = theirs / ours
    return (
        work,
        f"{ours:.3g} s",
        f"{peer} {theirs:.3g} s",
        f"{ratio:.3g}×",
        f"{target:g}×",
        ratio >= target,
    )


def arrays(fleets: list[br.Events]) -> list[dict[str, Any]]:
    return [peers.surpyval_data(events.to_frame()) for events in fleets]


def in_floors(failures: int, seconds: float, cpu: float, target: float, peak: float) -> Row:
    unit = failures * floor.seconds_per_failure()
    return (
        f"Kijima II posterior, {failures:,} failures",
        f"{seconds:.3g} s, {peak:.2f} GB",
        f"a floor is {unit:.3g} s",
        f"{seconds / unit:.2g} floors ({cpu / unit:.2g} in CPU time)",
        f"{target:g} floor" + "s" * (target != 1),
        seconds <= target * unit,
    )


def floors() -> Iterator[Row]:
    # Each is the first long log of a new process.
    for failures, target in ((10_000, 1), (200_000, 0.25), (1_000_000, 0.25)):
        design = f"systems={failures // 50}, failures=50, seed=1"
        (seconds, _), (cpu, _), peak = measured(
            f"{_KIJIMA}{_WARM}events = model.simulate(p, {design})",
            "fit = model.fit(events, seed=1)",
            "assert fit.summary()['ess_bulk'].min() >= 1000",
        )
        yield in_floors(failures, seconds, cpu, target, peak)


def against_numpyro() -> Iterator[Row]:
    work, fleets = "Kijima II posterior, 200 failures", logs(KIJIMA, 200, 11)
    KIJIMA[0].fit(fleets[0])
    fits = [once(lambda events: KIJIMA[0].fit(events, seed=1), each) for each in fleets]
    ours = statistics.median(least_ess(fit.idata) / seconds for seconds, fit in fits)
    if (found := peers.numpyro_kijima([events.to_frame() for events in fleets])) is None:
        yield work, f"{ours:,.0f} ESS/s", "NumPyro is not installed", "", "4×", None
        return
    theirs = statistics.median(
        least_ess(az.from_dict({"posterior": {k: np.array(x) for k, x in draws.items()}})) / seconds
        for seconds, draws in found
    )
    cells = f"{ours:,.0f} ESS/s", f"NumPyro {theirs:,.0f} ESS/s", f"{ours / theirs:.3g}×"
    yield work, *cells, "4×", ours >= 4 * theirs


def kijima_ml() -> Iterator[Row]:
    fit = partial(recurrent.GeneralizedRenewal.fit, kijima="ii")
    for failures, repeats, rounds, target in ((200, 22, 9, 20), (100_000, 2, 1, 3)):
        # A round takes too little time to even out a shared machine's pace, so they take turns.
        pairs = [
            (warm(lambda data: fit(**data), arrays(fleets))[0], warm(KIJIMA[0].fit_ml, fleets)[0])
            for fleets in (logs(KIJIMA, failures, repeats) for _ in range(rounds))
        ]
        theirs, ours = map(statistics.median, zip(*pairs, strict=True))
        yield timed(f"Kijima II ML, {failures:,} failures", ours, "SurPyval", theirs, target)


def kijima_posterior() -> Iterator[Row]:
    fit = partial(recurrent.GeneralizedRenewal.fit_bayes, kijima="ii")
    fleets = logs(KIJIMA, 200, 4)
    theirs, fitted = once(lambda data: fit(**data), arrays(fleets)[1])
    yield timed(
        "Kijima II posterior, 200 failures", sample(KIJIMA[0], fleets)[0], "SurPyval", theirs, 30
    )

    theirs = once(fitted.next_failure_qf, 0.5)[0]
    ours = [KIJIMA[0].fit(events, seed=1) for events in fleets]
    seconds = warm(lambda each: each.next_failure().median(), ours)[0]
    yield timed("Next-failure medians of 20 systems", seconds, "SurPyval", theirs, 50)

    fleets = logs(KIJIMA, 10_000, 4)
    theirs = once(lambda data: fit(**data, method="laplace", importance=True), arrays(fleets)[1])[0]
    seconds = sample(KIJIMA[0], fleets)[0]
    yield timed("Kijima II posterior, 10,000 failures", seconds, "SurPyval (Laplace)", theirs, 10)


def power_law_posterior() -> Iterator[Row]:
    for failures, repeats, target in ((200, 12, 1), (10_000, 2, 20)):
        fleets = logs(POWER_LAW, failures, repeats)
        theirs = warm(lambda data: recurrent.CrowAMSAA.fit_bayes(**data), arrays(fleets))[0]
        work = f"Power-law posterior, {failures:,} failures"
        yield timed(work, sample(POWER_LAW[0], fleets)[0], "SurPyval", theirs, target)


def gamma_effects() -> Iterator[Row]:
    model = br.Model(renewal="gamma", system_effects=True)
    truth = {"scale": 5.0, "shape": 2.0, "spread": 0.4}
    fleets = (model.simulate(truth, systems=5, until=40, seed=seed) for seed in itertools.count())
    chosen = itertools.islice((events for events in fleets if events.n_failures == 22), 4)
    seconds = sample(model, list(chosen))[0]
    yield "System effects with a gamma law, 22 failures", f"{seconds:.3g} s", "", "", "", None


def against_pymc() -> Iterator[Row]:
    for work, case, failures, number, peer, target in (
        ("Weibull-Weibull TIRP posterior, 200 failures", TIRP, 200, 3, peers.pymc_tirp, 20),
        ("System effects, 200 systems, 2,000 failures", EFFECTS, 2000, 2, peers.pymc_effects, 3),
    ):
        fleets = logs(case, failures, number)
        seconds, ess = sample(case[0], fleets)
        peer_seconds, fits = warm(peer, [events.to_frame() for events in fleets])
        # The peer is credited with its best fit, since a chain often sticks far from the mode.
        ours, theirs = ess / seconds, max(map(least_ess, fits)) / peer_seconds
        cells = f"{ours:,.0f} ESS/s", f"PyMC {theirs:,.0f} ESS/s", f"{ours / theirs:.3g}×"
        yield work, *cells, f"{target}×", ours / theirs >= target


def in_new_process(code: str, cache: str | None = None) -> tuple[float, str]:
    env = dict(os.environ)
    if cache:
        env |= {"NUMBA_CACHE_DIR": cache, "PYTENSOR_FLAGS": f"base_compiledir={cache}"}
    began = time.perf_counter()
    done = subprocess.run(
        [sys.executable, "-c", code],
        env=env,
        check=True,
        capture_output=True,
        text=True,
        cwd=Path(__file__).parents[2],
    )
    return time.perf_counter() - began, done.stdout


def start_up() -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as folder:
        path = os.path.join(folder, "log.csv")
        logs(TIRP, 200, 1)[0].to_frame().to_csv(path, index=False)
        programs = (
            "import bayesrel as br;"
            f"br.WeibullWeibullTIRP(fixed={{'q': 0.5}}).fit(br.read_events({path!r}), seed=1)",
            "import pandas as pd; from benchmarks.speed import peers;"
            f"peers.pymc_tirp(pd.read_csv({path!r}))",
        )
        ours, theirs = (
            [in_new_process(code, os.path.join(folder, str(i)))[0] for _ in range(2)]
            for i, code in enumerate(programs)
        )
    work = "New process to first posterior"
    yield timed(work, ours[1], "PyMC", theirs[1], 1)
    yield *timed("The same, disk cache empty", ours[0], "PyMC", theirs[0], 1)[:4], "", None


def measured(setup: str, *steps: str) -> tuple[list[float], list[float], float]:
    """Each step's time and CPU time in a new process, and its peak memory in GB."""
    code = f"""
import json, time, bayesrel as br
{setup}
seconds, cpu = [], []
for step in {steps!r}:
    began, used = time.perf_counter(), time.process_time()
    exec(step)
    seconds.append(time.perf_counter() - began)
    cpu.append(time.process_time() - used)
peak = [line.split()[1] for line in open("/proc/self/status") if line.startswith("VmHWM")]
print(json.dumps([seconds, cpu, int(peak[0]) * 1024 / 1e9]))
"""
    seconds, cpu, peak = json.loads(in_new_process(code)[1])
    return seconds, cpu, peak


_KIJIMA = f"model, p = br.GeneralRenewal(), {KIJIMA[1]}\n"
_WARM = "model.fit(model.simulate(p, systems=20, failures=10, seed=0), seed=1)\n"


def million() -> Iterator[Row]:
    (small, _, _), (large, _, peak) = (
        measured(
            f"{_KIJIMA}{_WARM}events = model.simulate(p, systems={systems}, failures=50, seed=1)",
            "model.fit_ml(events)",
            "assert model.fit(events, seed=1).summary()['ess_bulk'].min() >= 1000",
        )
        for systems in (2000, 20_000)
    )
    for name, before, after in zip(("ML", "posterior"), small, large, strict=True):
        cells = f"{after:.3g} s, {peak:.2f} GB", f"100,000 failures: {before:.3g} s"
        verdict = f"{after / before:.3g}× the time", "12×, 2 GB", after <= 12 * before and peak < 2
        yield f"Kijima II {name}, a million failures", *cells, *verdict


def forecast() -> Iterator[Row]:
    for name, model in (
        ("power law", f"model, p = br.PowerLawNHPP(), {POWER_LAW[1]}\n"),
        ("Kijima II", _KIJIMA),
    ):
        setup = (
            model + "fit = model.fit(model.simulate(p, systems=1000, until=300, seed=1), seed=1)"
        )
        (seconds,), _, peak = measured(setup, "fit.forecast(200, draws=4000).total.quantile(0.95)")
        work = f"Forecast, {name}, 1,000 systems × 4,000 draws"
        yield (
            work,
            f"{seconds:.3g} s, {peak:.2f} GB",
            "",
            "",
            "seconds, 2 GB",
            seconds < 20 and peak < 2,
        )


def reading() -> Iterator[Row]:
    results = []
    with tempfile.TemporaryDirectory() as folder:
        for rows in (100_000, 1_000_000):
            path = os.path.join(folder, "log.csv")
            logs(POWER_LAW, rows, 1)[0].to_frame().sample(frac=1, random_state=1).to_csv(
                path, index=False
            )
            results.append(measured("", f"br.read_events({path!r})"))
    ((before,), _, _), ((after,), _, peak) = results
    cells = f"{after:.3g} s, {peak:.2f} GB", f"100,000 rows: {before:.3g} s"
    verdict = f"{after / before:.3g}× the time", "seconds, 1 GB", after < 10 and peak < 1
    yield "Reading a million shuffled CSV rows", *cells, *verdict


CASES = {
    case.__name__: case
    for case in (
        floors,
        against_numpyro,
        kijima_ml,
        gamma_effects,
        kijima_posterior,
        power_law_posterior,
        against_pymc,
        start_up,
        million,
        forecast,
        reading,
    )
}

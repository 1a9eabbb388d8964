"""The default sampler beside PyMC's, and the two searches for a maximum, on simulated logs."""

import time
from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd

import bayesrel as br
from bayesrel.errors import collecting
from benchmarks.validation.run import Run, table

WEAR = {"scale": 3.0, "shape": 2.5}
POWER = {"scale": 3.0, "beta": 1.4}
TREND = {"scale": 2.0, "beta": 1.2, "shape": 2.5}
FLEET = {"systems": 8, "until": 15, "seed": 1}
type Case = Callable[[], tuple[br.Model, br.Events]]


def _own(model: br.Model, truth: dict, **design: object) -> tuple[br.Model, br.Events]:
    return model, model.simulate(truth, **FLEET | design)


def own(*args: object, **design: object) -> Case:
    """A model, and a log that is simulated from it on first use."""
    return cache(partial(_own, *args, **design))


def _rounded() -> tuple[br.Model, br.Events]:
    model, events = _own(br.WeibullRP(rounding="grid"), WEAR)
    return model, br.Events.from_frame(events.to_frame().round({"time": 0}), resolution=1)


HEADLINE = {
    "Power law": own(br.PowerLawNHPP(), POWER),
    "Weibull renewal": own(br.WeibullRP(), WEAR),
    "General renewal": own(br.GeneralRenewal(), WEAR | {"q": 0.4}),
    "Trend renewal": own(br.WeibullWeibullTRP(), TREND),
    "Trend, imperfect repair": own(br.WeibullWeibullTIRP(), TREND | {"q": 0.4}),
}
PARTS = {
    "Modes": own(br.WeibullRP(modes="cause"), {"seal": WEAR, "motor": {"scale": 15, "shape": 1.5}}),
    "Drift": own(
        br.PowerLawNHPP(drift=True),
        POWER | {"drift": 0.5, "burst": 0.3, "system_drift": 0.3, "system_memory": 3},
    ),
    "Rounded ages": _rounded,
    "ARA": own(br.GeneralRenewal(br.ARA(2)), WEAR | {"q": 0.5}),
    "ARI": own(br.GeneralRenewal(br.ARI(2)), WEAR | {"q": 0.3}),
    "Geometric": own(br.GeneralRenewal("geometric"), WEAR | {"ratio": 0.95}),
    "Harm, and a rule for services": own(
        br.GeneralRenewal("kijima1", repair_pm="kijima2", max_q=3),
        WEAR | {"q": 1.2, "q_pm": 0.2},
        pm=3,
    ),
    "Known change": own(br.Model(br.Piecewise(8)), POWER | {"beta_after": 0.7}),
    "Estimated change": own(br.Model(br.Piecewise()), POWER | {"beta_after": 3, "change": 9}),
    "Bathtub": own(
        br.Model("bathtub"), {"scale": 1, "beta": 0.5, "scale_late": 10, "beta_late": 4}
    ),
    "Pooled groups": own(
        br.WeibullRP(groups="site"),
        {"scale[a]": 2, "scale[b]": 3, "scale[c]": 4, "shape[a]": 2, "shape[b]": 3, "shape[c]": 2},
        covariates={"site": list("aaabbbcc")},
    ),
    "Changing covariates": own(
        br.GeneralRenewal(covariates="load", intensity_covariates="dust"),
        WEAR | {"q": 0.4, "coef_load": 0.3, "intensity_coef_dust": 0.5},
        covariates={"load": [0, 1] * 4, "dust": [0, 0, 1, 1] * 2},
        changes={"time": [5, 10], "load": [2, 0], "dust": [0, 1]},
    ),
    "Inspections": own(br.WeibullRP(), WEAR, systems=60, until=4, visits=1),
}
CASES = HEADLINE | PARTS


def distance(ours: Any, theirs: Any) -> pd.Series:
    """How far two posteriors' 5%, 50% and 95% points lie apart, in Monte Carlo standard errors."""
    import arviz as az

    levels, rows = np.array([0.05, 0.5, 0.95]), {}
    pairs = [(ours, theirs)]
    if ours.model.modes:
        pairs = zip(ours.modes.values(), theirs.modes.values(), strict=True)
    for k, (first, second) in enumerate(pairs):
        for name in first.summary().index:
            draws = [fit.idata.posterior[name].values for fit in (first, second)]
            for level, point in zip(levels, np.quantile(draws, levels), strict=True):
                below = [1.0 * (each < point) for each in draws]
                variance = sum(level * (1 - level) / az.ess(x, method="mean") for x in below)
                rows[k, name, level] = (below[0].mean() - below[1].mean()) / np.sqrt(variance)
    return pd.Series(rows)


def _row(run: Run, name: str, method: str) -> dict[str, object]:
    model, events = CASES[name]()
    options = {"draws": max(100, round(1000 * run.scale)), "seed": run.seed}
    with collecting():
        began = time.process_time()
        ours = model.fit(events, **options)
        between = time.process_time()
        own = {"cores": 1, "tune": 500} if method == "pymc" else {}
        theirs = model.fit(events, method=method, **options, **own)
        ended = time.process_time()
        gap = "–"
        if method == "pymc":
            search = model.fit_map if model.groups else model.fit_ml
            peaks = [search(events, method=each) for each in ("auto", "pymc")]
            gap = f"{abs(peaks[0].log_likelihood - peaks[1].log_likelihood):.0e}"
    for fit in (ours, theirs):
        run.count(name, "bayes", None, fit.warnings, None)
    z = distance(ours, theirs)
    return {
        "Model": name,
        "`method`": method,
        "Failures": events.n_failures,
        "Points": z.size,
        "Largest distance": f"{z.abs().max():.1f}",
        "Warnings that only it gave": max(0, len(theirs.warnings) - len(ours.warnings)),
        "Gap in ln L at the peak": gap,
        "CPU s, default": f"{between - began:.1f}",
        "CPU s, this": f"{ended - between:.0f}",
    }


def _variational(run: Run) -> str:
    import pymc as pm

    model, events = br.PowerLawNHPP(), br.datasets.load("valve_seats")
    with collecting(), model.to_pymc(events):
        drawn = pm.fit(random_seed=run.seed, progressbar=False).sample(4000, random_seed=run.seed)
        scales = (x.posterior["scale"] for x in (drawn, model.fit(events, seed=run.seed).idata))
    return (
        "On the valve seats `pm.fit` gives the power law a median scale of {:.0f} days, and the "
        "default sampler {:.0f}."
    ).format(*map(np.median, scales))


def report(run: Run) -> Iterator[str]:
    yield (
        "Each simulated log is fitted by the default sampler and by the method named. They are "
        "compared at the 5%, 50% and 95% points of every parameter, in Monte Carlo standard "
        "errors: the largest of some hundreds should be about 3. The peak is the ML estimate, or "
        "with groups the MAP, by each search; PyMC's starts again from the default's answer if it "
        "ends elsewhere. Times include compiling."
    )
    yield table(
        _row(run, name, method)
        for name in CASES
        for method in (("nuts",) if name == "Drift" else ("pymc",))
    )
    yield _variational(run)

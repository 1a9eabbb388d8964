"""Do the intervals of change points, bathtubs and pooled groups hold?"""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import bayesrel as br
from bayesrel.errors import collecting
from benchmarks.validation.run import ESTIMATORS, Run, covered, mean, percent, table

PHASES = {
    "Estimated change": (
        br.Model(br.Piecewise()),
        {"scale": 30, "beta": 1.3, "beta_after": 0.5, "change": 150},
    ),
    "Bathtub": (br.Model("bathtub"), {"scale": 20, "beta": 0.5, "scale_late": 180, "beta_late": 4}),
}


def _false_change(seed: Any) -> dict[str, bool]:
    """On a log with one power law: whether each fit reports a change."""
    rng, model = np.random.default_rng(seed), br.Model(br.Piecewise())
    events = br.PowerLawNHPP().simulate({"scale": 30, "beta": 1.2}, systems=4, until=300, seed=rng)
    with collecting():
        found = br.diagnostics.findings(model.fit(events, seed=rng))
        doubted = any("may be chance" in text for text in model.fit_ml(events).warnings)
    return {"Bayes": "no clear change" not in " ".join(found.sentences), "ML": not doubted}


def phases(run: Run) -> Iterator[str]:
    rows = []
    for name, (model, truth) in PHASES.items():
        estimates = run.study(name, 100, model, truth, systems=10, until=300).estimates
        for parameter, value in truth.items():
            row = {"Model": name, "Parameter": parameter, "True": value}
            for estimator, label in ESTIMATORS.items():
                part = estimates.xs((parameter, estimator), level=["parameter", "estimator"])
                row[f"{label}: median"] = f"{part['estimate'].median():.3g}"
                row[f"{label}: covers"] = percent(covered(part), 0)
            rows.append(row)
    yield "Ten systems, and 90% intervals."
    yield table(rows)
    alarms = pd.DataFrame(run.map("No change", 100, _false_change))
    yield (
        f"In logs with no change, the Bayes findings report one in {percent(alarms['Bayes'], 0)}% "
        f"and ML gives no warning of chance in {percent(alarms['ML'], 0)}%."
    )


def _pooled(repaired: bool, seed: Any) -> pd.DataFrame:
    """Each group's errors in one fleet, pooled and fitted alone."""
    rng, sites = np.random.default_rng(seed), list("abcde")
    plain = br.GeneralRenewal() if repaired else br.WeibullRP()
    truth = {"scale": 100 * rng.lognormal(0, 0.4, 5), "shape": 2.2 * rng.lognormal(0, 0.3, 5)}
    truth |= {"q": rng.beta(3, 3, 5)} if repaired else {}
    params = {f"{k}[{site}]": x for k in truth for site, x in zip(sites, truth[k], strict=True)}
    model, rows = plain.replace(groups="site"), []
    events = model.simulate(params, failures=6, covariates={"site": sites * 2}, seed=rng)
    with collecting():
        fit = model.fit(events, seed=rng)
        pooled = fit.summary(0.9, "eti")
        for k, site in enumerate(sites):
            alone = plain.fit(events.select(events.systems[k::5]), seed=rng, method="metropolis")
            for name, values in truth.items():
                own = {"Pooled": pooled.loc[f"{name}[{site}]"]}
                own["Alone"] = alone.summary(0.9, "eti").loc[name]
                link = (lambda x: x) if name == "q" else np.log
                for how, row in own.items():
                    error = abs(link(row["median"]) - link(values[k]))
                    rows.append((name, how, row["lower"] <= values[k] <= row["upper"], error))
    out = pd.DataFrame(rows, columns=["parameter", "how", "covers", "error"])
    out = out.groupby(["parameter", "how"], sort=False).mean()
    out.attrs["warnings"] = fit.warnings
    return out


def groups(run: Run) -> Iterator[str]:
    rows = []
    for name, repaired in (("WeibullRP", False), ("GeneralRenewal", True)):
        fleets = run.map(name, 20, partial(_pooled, repaired))
        for fleet in fleets:
            run.count(name, "bayes", "metropolis", fleet.attrs["warnings"], None)
        for parameter, part in pd.concat(fleets).groupby("parameter", sort=False):
            row = {"Model": name, "Parameter": parameter}
            for how, own in part.groupby("how", sort=False):
                row[f"{how}: covers"] = percent(own["covers"], 0)
                row[f"{how}: error"] = mean(own["error"], 3)
            rows.append(row)
    yield (
        "Five groups with 12 failures each, whose true values are not drawn from the priors. The "
        "intervals are 90%. The error is the mean absolute one, of q or else of the logarithm."
    )
    yield table(rows)

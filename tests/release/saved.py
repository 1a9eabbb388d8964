"""Files saved by a release, from simulated logs, and the answers that it gave on loading them."""

import re

import numpy as np
import pandas as pd

import bayesrel as br
from tests.release.commands import rows

QUANTILES, HORIZON, SEEDS = np.array([0.1, 0.5, 0.9]), 150, 30
# A point estimate with system effects predicts from this many draws of them, whatever the seed.
EFFECT_DRAWS = 2000


def fits():
    wear, fleet = {"scale": 100, "shape": 2.5}, {"systems": 4, "until": 500, "seed": 1}

    def both(name, model, events):
        yield f"{name}_ml", model.fit_ml(events)
        sampler = {"draws": 100, "chains": 2, "method": "metropolis", "seed": 1}
        yield f"{name}_bayes", model.fit(events, **sampler)

    log = br.WeibullRP().simulate({"scale": 100, "shape": 1.2}, **fleet).to_frame()
    log["time"] = np.ceil(log["time"] / 50) * 50
    assert log[log["event"] == "failure"].duplicated().any()
    yield from both("ties", br.WeibullRP(), br.Events.from_frame(log, 50, ties="keep"))

    # The levels are not in alphabetical order, so the file has to keep which one is the first.
    sites, loads = ["west", "east", "Köln", "west"], [0.0, 1.0, 0.5, 2.0]
    log = br.PowerLawNHPP().simulate({"scale": 150, "beta": 1.8}, **fleet).to_frame()
    number = log["system"].str[1].astype(int) - 1
    log["site"] = pd.Categorical(np.take(sites, number), sites[:3])
    log["load"] = np.take(loads, number)
    log["time"] = pd.Timestamp("2023-01-01") + pd.to_timedelta(np.ceil(log["time"]), "D")
    events = br.read_events(log, commissioned="2023-01-01")
    model = br.PowerLawNHPP(covariates=["site", "load"], priors={"beta": br.Prior.between(1, 3)})
    yield from both("dated_levels", model, events)
    yield "dated_levels_map", model.fit_map(events)

    model = br.WeibullRP(system_effects=True)
    yield from both("effects", model, model.simulate(wear | {"spread": 0.5}, **fleet))

    model = br.GeneralRenewal("kijima1", repair_types="work", durations="lognormal")
    truth = wear | {"q_swap": 0.1, "q_patch": 0.6, "q_pm": 0.3, "duration_shape": 0.5}
    truth |= {"duration_scale_swap": 6, "duration_scale_patch": 2, "duration_scale_pm": 1}
    events = model.simulate(truth, pm=200, repairs={"swap": 0.5, "patch": 0.5}, **fleet)
    yield from both("types_durations", model, events)
    yield "types_durations_given", model.given(events, truth)

    model = br.GeneralRenewal("brown_proschan")
    yield from both("brown_proschan", model, model.simulate(wear | {"p": 0.6}, **fleet))

    model = br.KoziolGreen()
    yield from both("censoring", model, model.simulate(wear | {"delta": 0.5}, **fleet))


def printed_priors(fit):
    """The priors in force as printing shows them, which is the one public view of them."""
    text = repr(fit)
    found = re.findall(r"with T = [\d.]*\d", text)
    found += re.findall(r"^\w+ .+ (?:default|given)$", text, re.M)
    return [" ".join(line.split()) for line in found]


def stored(fit):
    """What the file holds, or what follows from that in closed form."""
    events, model, summary = fit.events, fit.model, fit.summary()
    dates = events.dates(events.end + 10)
    options = "trend renewal repair system_effects repair_types censoring durations"
    found = {
        "kind": type(fit).__name__,
        "model": {name: getattr(model, name) for name in options.split()},
        "model_name": type(model).__name__,
        "warnings": list(fit.warnings),
        "events": rows(events),
        "units": [events.time_unit, events.resolution],
        "dates": None if dates is None else list(dates.astype(str)),
    }
    if hasattr(fit, "idata"):
        terms = fit.with_log_likelihood(by="system")["log_likelihood"].to_dataset().to_dataarray()
        found["log_likelihood"] = terms.mean(("chain", "draw")).sum().item()
        found["summary"] = summary[["median", "mean", "sd", "lower", "upper"]].to_dict("index")
        draws = fit.idata["posterior"].to_dataset()
        found["last_draw"] = {name: each[-1, -1].values.tolist() for name, each in draws.items()}
        found["method"] = fit.method
    else:
        found |= {"log_likelihood": fit.log_likelihood, "params": dict(fit.params)}
    return found


def searched(fit):
    """What is found numerically: curvature, profiles and quadrature."""
    return {} if hasattr(fit, "idata") else {"summary": fit.summary().to_dict("index")}


def predicted(fit, stock, seed):
    forecast = fit.forecast(HORIZON, seed=seed)
    found = {
        "next_failure": fit.next_failure(seed=seed).remaining.quantile(QUANTILES),
        "forecast": forecast.mean(),
        "stockout": br.plan.spares(fit, HORIZON, seed=seed).curve.loc[stock, "stockout"],
        "service_age": br.plan.service_age(fit, risk=0.1, seed=seed).age - fit.events.end,
    }
    found["next_failure"] = found["next_failure"].transpose("quantile", "system")
    if fit.model.durations:
        found["availability"] = br.plan.availability(fit, HORIZON, seed=seed).availability
    if fit.model.censoring:
        found["failure_probability"] = fit.next_event(seed=seed).failure_probability()
    if fit.model.repair == "perfect" and not fit.model.system_effects:
        at = {"site": "east", "load": 1} if fit.model.covariates else None
        plan = br.plan.replacement(fit, cost_planned=1, cost_failure=8, at=at, seed=seed)
        found["cost_rate"] = plan.cost_rate
    return {name: np.ravel(each).astype(float) for name, each in found.items()}


def unseeded_errors(fit, means):
    """Bounds on the error from draws of the system effects, which changing the seed cannot show."""
    if hasattr(fit, "idata") or not fit.model.system_effects:
        return {}
    remaining = fit.next_failure().remaining
    density = [remaining.pdf(remaining.quantile(q)).values for q in QUANTILES]
    quantiles = np.sqrt(QUANTILES * (1 - QUANTILES))[:, None] / density
    spreads = {
        "next_failure": quantiles.ravel(),
        "service_age": quantiles[0],
        "forecast": fit.forecast(HORIZON).draws().std("draw").values,
        "stockout": np.sqrt(means["stockout"] * (1 - means["stockout"])),
    }
    # Twice the variance: the recorded answer and a later one each have their own draws.
    return {name: each * np.sqrt(2 / EFFECT_DRAWS) for name, each in spreads.items()}


def record(folder):
    folder.mkdir()
    found = {}
    for name, made in fits():
        made.save(folder / f"{name}.nc")
        fit = br.load(folder / f"{name}.nc")
        stock = br.plan.spares(fit, HORIZON, service_level=0.7).stock
        runs = [predicted(fit, stock, seed) for seed in range(SEEDS)]
        means = {key: np.mean([run[key] for run in runs], 0) for key in runs[0]}
        unseeded, answers = unseeded_errors(fit, means), {}
        for key, mean in means.items():
            spread = np.std([run[key] - runs[0][key] for run in runs], 0, ddof=1)
            error = np.hypot(spread * np.sqrt(1 + 1 / SEEDS), unseeded.get(key, 0))
            answers[key] = {"value": mean.tolist(), "mc_error": [float(f"{x:.3g}") for x in error]}
        found[name] = {
            "stored": stored(fit),
            "searched": searched(fit),
            "priors": printed_priors(fit),
            "stock": stock,
            "predicted": answers,
        }
    return found

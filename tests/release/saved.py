"""Files saved by a release, from simulated logs, and the answers that it gave on loading them."""

import re

import numpy as np

import bayesrel as br
from tests.release.commands import beside_rows, rows
from tests.release.fits import fits
from tests.release.records import cases
from tests.release.shapes import changed

QUANTILES, HORIZON, SEEDS = np.array([0.1, 0.5, 0.9]), 150, 30
OPTIONS = "trend renewal repair system_effects repair_types censoring durations"
OPTIONS += " drift rounding modes repair_pm max_q intensity_covariates groups varying"


def option(value):
    if isinstance(value, br.Piecewise):
        return {"change": value.change}
    if isinstance(value, br.ARA | br.ARI):
        return {type(value).__name__: value.memory}
    return list(value) if isinstance(value, tuple) else value


def inner(fit):
    """The fits that an average or a fit with modes holds, by name."""
    return getattr(fit, "modes", None) or getattr(fit, "fits", {})


def printed(fit):
    return "\n".join(map(printed, inner(fit).values())) or repr(fit)


def printed_priors(fit):
    """The priors in force as printing shows them, which is the one public view of them."""
    text = printed(fit)
    found = re.findall(r"with T = [\d.]*\d", text)
    found += re.findall(r"^\w+ .+ (?:default|given)$", text, re.M)
    return [" ".join(line.split()) for line in found]


def stored(fit):
    """What the file holds, or what follows from that in closed form."""
    events, model = fit.events, fit.model
    dates = events.dates(events.end + 10)
    found = {
        "kind": type(fit).__name__,
        "model": {name: option(getattr(model, name)) for name in OPTIONS.split()},
        "model_name": type(model).__name__,
        "warnings": list(fit.warnings),
        "events": rows(events),
        "beside_rows": beside_rows(events),
        "units": [events.time_unit, events.resolution],
        "dates": None if dates is None else list(dates.astype(str)),
    }
    if inner(fit):
        # The classes of fits with modes have no public names.
        found["kind"] = None if model.modes else found["kind"]
        found["fits"] = {name: stored(each) for name, each in inner(fit).items()}
        found |= {"order": list(inner(fit)), "weights": getattr(fit, "weights", None)}
    elif hasattr(fit, "idata"):
        if not model.drift:
            terms = fit.with_log_likelihood(by="system")["log_likelihood"].to_dataset()
            found["log_likelihood"] = terms.to_dataarray().mean(("chain", "draw")).sum().item()
        summary = fit.summary()
        found["summary"] = summary[["median", "mean", "sd", "lower", "upper"]].to_dict("index")
        draws = fit.idata["posterior"].to_dataset()
        found["last_draw"] = {name: each[-1, -1].values.tolist() for name, each in draws.items()}
        found["method"] = fit.method
    else:
        found |= {"log_likelihood": fit.log_likelihood, "params": dict(fit.params)}
    return found


def searched(fit):
    """What is found numerically: curvature, profiles and quadrature."""
    if inner(fit):
        return {name: searched(each) for name, each in inner(fit).items()}
    return {} if hasattr(fit, "idata") else {"summary": fit.summary().to_dict("index")}


def predicted(fit, question, seed, stock=None):
    """One answer about the future, as a flat array."""

    def cost_rate():
        at = {"site": "east", "load": 1} if fit.model.covariates else None
        return br.plan.replacement(fit, cost_planned=1, cost_failure=8, at=at, seed=seed).cost_rate

    def next_failure():
        quantiles = fit.next_failure(seed=seed).remaining.quantile(QUANTILES)
        return quantiles.transpose("quantile", "system")

    answers = {
        "next_failure": next_failure,
        "forecast": lambda: fit.forecast(HORIZON, seed=seed).mean(),
        "failures": lambda: fit.forecast(HORIZON, draws=1000, seed=seed).mean(),
        "stockout": lambda: br.plan.spares(fit, HORIZON, seed=seed).curve.loc[stock, "stockout"],
        "service_age": lambda: br.plan.service_age(fit, risk=0.1, seed=seed).age - fit.events.end,
        "availability": lambda: br.plan.availability(fit, HORIZON, seed=seed).availability,
        "failure_probability": lambda: fit.next_event(seed=seed).failure_probability(),
        "cost_rate": cost_rate,
    }
    return np.ravel(answers[question]()).astype(float)


def answer(fit, question):
    """The mean over seeds, and the error of its difference from the answer under any one."""
    runs = [predicted(fit, question, seed) for seed in range(2)]
    if not np.array_equal(*runs):
        runs += [predicted(fit, question, seed) for seed in range(2, SEEDS)]
    error = np.std(runs - runs[0], 0, ddof=1) * np.sqrt(1 + 1 / SEEDS)
    return {"value": np.mean(runs, 0).tolist(), "mc_error": [float(f"{x:.3g}") for x in error]}


def record(folder):
    """Every fit is saved anew, since the format may have changed. Only new kinds predict.

    Plans are not asked for: they take nothing from a fit that these two questions do not.
    """
    folder.mkdir()
    earlier, found = {name for _, name, _ in cases("saved.json")}, {}
    for name, made in fits():
        made.save(folder / f"{name}.nc")
        fit = br.load(folder / f"{name}.nc")
        questions = () if name in earlier else ("next_failure", "failures")
        before, after = (
            {"stored": stored(each), "searched": searched(each), "priors": printed_priors(each)}
            | {question: predicted(each, question, 0).tolist() for question in questions}
            for each in (made, fit)
        )
        if lost := changed(before, after, 1e-8):
            raise SystemExit(f"{name} does not open as it was saved: {lost}")
        found[name] = {key: after[key] for key in ("stored", "searched", "priors")}
        found[name]["predicted"] = {question: answer(fit, question) for question in questions}
    return found

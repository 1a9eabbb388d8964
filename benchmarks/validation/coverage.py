"""How often 90% intervals hold the truth, for the parameters and for the next failure."""

import math
from collections.abc import Iterator
from functools import lru_cache, partial
from typing import Any

import numpy as np

import bayesrel as br
from bayesrel.batch import Study
from benchmarks.validation.run import ESTIMATORS, Run, covered, log_uniform, percent, table

REPLICATES = {5: 240, 10: 180, 30: 100, 100: 150}
TEMPERATURES = [120, 135, 150, 165, 180]
MODELS = {
    "PowerLawNHPP": br.PowerLawNHPP(),
    "WeibullWeibullTIRP, q = ½": br.WeibullWeibullTIRP(fixed={"q": 0.5}),
    "WeibullWeibullTIRP, q estimated": br.WeibullWeibullTIRP(),
    "ParetoWeibullTRP": br.ParetoWeibullTRP(),
    "KoziolGreen": br.KoziolGreen(),
    "ArrheniusRP": br.ArrheniusRP(unit="C", use=100),
}


def draw_truth(model: br.Model, failures: int, rng: np.random.Generator) -> dict[str, float]:
    """True values from the ranges that engineers meet."""
    shape, beta = log_uniform(rng, 0.8, 3), log_uniform(rng, 0.6, 2.5)
    match model:
        case br.PowerLawNHPP():
            return {"scale": 1000, "beta": beta}
        case br.WeibullWeibullTIRP():
            q = model.fixed.get("q", rng.random())
            return {"scale": 1000, "beta": beta, "shape": shape, "q": q}
        case br.ParetoWeibullTRP():
            # The rate falls by this factor over the expected span of the log.
            fall = log_uniform(rng, 2, 100)
            alpha = failures * math.gamma(1 + 1 / shape) / math.log(fall)
            return {"alpha": alpha, "beta": 0.01, "shape": shape}
        case br.KoziolGreen():
            return {"scale": 1000, "shape": shape, "delta": log_uniform(rng, 0.25, 2)}
    return {"scale": 10_000, "shape": shape, "activation_energy": rng.uniform(0.3, 1.2)}


@lru_cache(maxsize=1)
def _true_law(truth: Any) -> Any:
    return truth.next_failure(seed=1)


def score(fit: Any, truth: Any) -> dict[str, float]:
    """The true probability of the predictive intervals, which is less noisy than one failure."""
    predicted, true = fit.next_failure(), _true_law(truth)
    low, high = true.cdf(predicted.interval(0.9, "eti")).mean("system").values
    scores = {"inside": high - low, "early": low, "late": 1 - high}
    if hasattr(fit, "idata"):
        first, last = true.cdf(predicted.interval(0.9, "hpd")).mean("system").values
        scores["hpd"] = last - first
    return scores


def study(run: Run, name: str, failures: int, **options: Any) -> Study:
    model, design = MODELS[name], {"failures": failures}
    if model.stress:
        design = {"failures": failures // 5, "covariates": {"temperature": TEMPERATURES}}
    truth = partial(draw_truth, model, failures)
    label = f"{name}, {failures} failures"
    return run.study(label, REPLICATES[failures], model, truth, score=score, **design, **options)


def report(run: Run) -> Iterator[str]:
    predictions, parameters = [], {}
    for name in MODELS:
        for failures in REPLICATES:
            done = study(run, name, failures)
            bayes, ml = (done.scores.xs(each, level="estimator") for each in ESTIMATORS)
            predictions.append(
                {
                    "Model": name if failures == min(REPLICATES) else "",
                    "Failures": failures,
                    "Logs": len(bayes),
                    "Bayes": percent(bayes["inside"]),
                    "early, late": ", ".join(
                        f"{100 * bayes[x].mean():.1f}" for x in ("early", "late")
                    ),
                    "Bayes, HPD": percent(bayes["hpd"]),
                    "ML plug-in": percent(ml["inside"]),
                    "No ML fit": ml["inside"].isna().sum(),
                }
            )
            hits = covered(done.estimates).unstack("estimator")
            for parameter, part in hits.groupby("parameter"):
                if parameter in draw_truth(MODELS[name], failures, np.random.default_rng(0)):
                    cell = " / ".join(percent(part[each], 0) for each in ESTIMATORS)
                    if lacking := len(ml) - part["ml"].count():
                        cell += f" [{lacking}]"
                    row = {"Model": name, "Parameter": parameter}
                    parameters.setdefault((name, parameter), row)[f"{failures} failures"] = cell
    yield "Coverage of 90% intervals for T(n+1), in per cent:"
    yield table(predictions)
    yield "Coverage of 90% intervals for the parameters, in per cent, Bayes / ML [no estimate]:"
    yield table(parameters.values())

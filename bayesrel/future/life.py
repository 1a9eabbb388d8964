"""The life of a new system at any stress or covariates."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

from bayesrel.common.arguments import check_probability
from bayesrel.errors import ModelError
from bayesrel.future.waits import ExactWait
from bayesrel.inference.draws import Belief, Draws, leading, pooled
from bayesrel.process.acceleration import Arrhenius, encode
from bayesrel.process.backend import Params
from bayesrel.process.laws import Weibull
from bayesrel.process.process import Process
from bayesrel.process.simulate import covariate_table
from bayesrel.process.state import State


def conditions(known: Draws, at: Any) -> pd.DataFrame:
    """The stresses and covariates asked for: by default as assumed, or at normal use."""
    model, ahead = known.model, known.bound.ahead
    names = list(ahead.columns or model._columns)
    usual = {stress.column: stress.use for stress in known.process.stresses} | dict(ahead.values)
    if at is not None and not isinstance(at, Mapping | pd.DataFrame):
        if len(names) != 1:
            raise ModelError(f"Give at= as a dict by column. The model has: {names or 'none'}.")
        at = {names[0]: at}
    return covariate_table(model, at, None, usual, names)


def _bias_factor(fit: Draws, features: np.ndarray) -> np.ndarray | None:
    """exp(−w²/2) with w² = [1/R + (1/S − S̄)² / Σ r·(1/S_i − S̄)²] / shape²: Franz, section 6.2."""
    process, failures = fit.process, fit.events.failures
    plain = process.trendless and isinstance(process.law, Weibull)
    if (
        not plain
        or process.degree
        or process.effects
        or process.censored
        or fit.history.stints
        or fit.events._inspected
    ):
        return None
    if [type(feature) for feature in process.features] != [Arrhenius]:
        return None
    seen = fit.history.features[:, 0]
    centre = np.average(seen, weights=failures)
    variance = np.full(len(features), ("scale" not in fit.model.fixed) / failures.sum())
    if "activation_energy" not in fit.model.fixed:
        variance += (features[:, 0] - centre) ** 2 / (failures @ (seen - centre) ** 2)
    return np.exp(-variance / fit.values["shape"] ** 2 / 2)


@np.errstate(all="ignore")
def life(belief: Belief, at: Any, survival: float, prob: float) -> pd.DataFrame:
    """See `Result.life`. With system effects it is the life of the median system.

    Under drift, conditions stay as they are now.
    """
    tail = (1 - check_probability("prob", prob)) / 2
    threshold = -np.log(check_probability("survival", survival))
    known = leading(belief)
    belief = belief.uncertain() if known.process.drift else belief
    process, table = known.process, conditions(known, at)

    def log_lives(process: Process, p: Params) -> np.ndarray:
        state = (
            State.new(process, p, ("",) * len(table)).like(encode(process.features, table)).held()
        )
        first = state.failure()
        lives = first.wait(1.0), ExactWait(state).mean()[1], first.wait(threshold)
        return np.log(np.stack(np.broadcast_arrays(*lives), -1)).reshape(state.draws, -1)

    logs = pooled(belief, [log_lives(each.process, each.present) for _, each in belief.parts])
    by_delta = known is belief and not process.drift
    error = known.standard_error(partial(log_lives, process)) if by_delta else None
    if error is None:
        values = np.quantile(np.exp(logs), [0.5, tail, 1 - tail], 0, method="inverted_cdf")
    else:
        values = np.exp(logs + np.outer([0, 1, -1], error * special.ndtri(tail)))
        values[0] = np.where(np.isinf(error), np.nan, np.exp(logs[0]))
    # The age at which the cumulative hazard is 1 is the scale only of a power of time.
    first = (
        "scale"
        if process.trendless and process.law._power({"shape": 1}) and not known.model.unit_mean
        else "characteristic life"
    )
    quantities = [first, "mean", f"{100 * survival:g}% life"]
    labels = table.loc[table.index.repeat(3)].assign(quantity=quantities * len(table))
    index = labels.set_index(list(labels.columns)).index
    out = pd.DataFrame(values.T, index, ["estimate", "lower", "upper"])
    features = encode(process.features, table)
    if error is not None and (factor := _bias_factor(known, features)) is not None:
        out["bias_corrected"] = out["estimate"] * factor.repeat(3)
    return out

"""Point predictors that need no renewal law. Other predictions are methods of a result."""

import numpy as np
import xarray as xr
from scipy import optimize, special

from bayesrel.data.events import FAILURE, Events
from bayesrel.errors import DataError, ModelError, PredictionWarning, warn
from bayesrel.process.backend import NUMPY
from bayesrel.results.result import Result, single

__all__ = ["distribution_free", "least_squares"]


def _labelled(ages: np.ndarray, events: Events) -> xr.DataArray:
    if (passed := ages <= events.end).any():
        warn(
            f"System {events.systems[passed.argmax()]} has already outlived its prediction. This "
            "predictor starts from the last failure and ignores survival since: use next_failure.",
            PredictionWarning,
        )
    return xr.DataArray(ages, {"system": list(events.systems)}, "system")


@np.errstate(all="ignore")
def distribution_free(result: Result) -> xr.DataArray:
    """Λ⁻¹(1 + Λ(Tn)): the age at which one more unit of trend has passed. Franz (5.12).

    The 1 is the mean of the renewal law, and a law that is not scaled to mean 1 contributes
    its own mean instead. A posterior gives the median over its draws.

    Parameters
    ----------
    result
        Given parameters or a fit of a trend-renewal model: one with perfect repair.
    """
    state = single(result, "The distribution-free predictor").logged(np.random.default_rng(0))
    process = state.process
    if process.degree and not process.memoryless:
        raise ModelError("The distribution-free predictor needs perfect repair. Use next_failure.")
    if state.stints or process.scaling:
        raise ModelError(
            "The distribution-free predictor takes no intensity covariates, and no conditions that "
            "change. Use next_failure."
        )
    last, speed = state.since[0], 1.0 if state.speed is None else state.speed
    if process.memoryless:
        # A pm row renews nothing here, so the last failure is what counts.
        events, last = result.events, np.array(result.events.start)
        np.maximum.at(last, events.system_index, np.where(events.kind == FAILURE, events.time, 0))
    mean = process.law.mean(NUMPY, state.p)
    p = process.trend._on_clock(state.p, speed)
    wait = process.trend.advance(p, last * speed, np.where(mean > 0, mean, np.inf)) / speed
    return _labelled(last + np.median(np.broadcast_to(wait, state.shape), 0), result.events)


def least_squares(events: Events) -> xr.Dataset:
    """(1/alpha + Tn^beta)^(1/beta), with a power law fitted by constrained least squares.

    For each system, beta minimises Σ (t_i^beta − t_(i−1)^beta)² / Tn^(2·beta), and
    alpha = n / Tn^beta: Franz (5.17) to (5.19).

    Parameters
    ----------
    events : Events
        Systems watched from new, each with failures at two or more ages.

    Returns
    -------
    xarray.Dataset
        `alpha`, `beta` and the predicted `age`, for each system.
    """
    failed = events.kind == FAILURE
    bounds = np.searchsorted(events.system_index[failed], np.arange(1, events.n_systems))
    rows = []
    for s, ages in enumerate(np.split(events.time[failed], bounds)):
        if np.unique(ages[ages > 0]).size < 2 or events.start[s] or ages.size < events.failures[s]:
            raise DataError(
                f"System {events.systems[s]}: least squares needs every failure since new, at "
                "two or more ages. Choose the systems with events.select."
            )

        def squares(log_beta: float, shares: np.ndarray = ages / ages[-1]) -> float:
            return float(
                (np.diff(np.exp(special.xlogy(np.exp(log_beta), shares)), prepend=0) ** 2).sum()
            )

        grid = np.linspace(-6, 9, 61)
        near = grid[np.argmin([squares(x) for x in grid])]
        found = optimize.minimize_scalar(
            squares, bounds=(near - 0.25, near + 0.25), options={"xatol": 1e-10}
        )
        beta = np.exp(found.x)
        alpha = ages.size * np.exp(-beta * np.log(ages[-1]))
        rows.append((alpha, beta, ages[-1] * (1 + 1 / ages.size) ** (1 / beta)))
    alpha, beta, age = np.array(rows).T
    return xr.Dataset(
        {"alpha": ("system", alpha), "beta": ("system", beta), "age": _labelled(age, events)}
    )

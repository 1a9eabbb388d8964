"""What is known of a parameter, and of the next failure."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from bayesrel.common.arguments import check_probability, unknown
from bayesrel.common.axes import BLUE, GREY, ORANGE, axes, label, legend_above, literal, with_unit
from bayesrel.common.text import number
from bayesrel.errors import DataError, ModelError, collecting
from bayesrel.future.prediction import Prediction
from bayesrel.inference.draws import Draws
from bayesrel.inference.estimate import UNDETERMINED
from bayesrel.plots.common import (
    Systems,
    chosen,
    figures,
    name_rows,
    percent,
    row_axes,
    rows_that_fit,
)
from bayesrel.results.point import MLFit
from bayesrel.results.posterior import Posterior
from bayesrel.results.result import Result, checked, main, single

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_ROWS = 20


def posterior(
    result: Result,
    parameter: str | None = None,
    *,
    ml: MLFit | bool = True,
    prob: float = 0.95,
    ax: Axes | None = None,
) -> Axes:
    """p(θ | events) for one parameter, with its HPD interval and the ML estimate marked.

    A result without draws shows its estimate, and an ML fit its confidence interval too. A
    parameter that spans orders of magnitude is drawn as the density of its logarithm.

    Parameters
    ----------
    result : the result of `fit`, `fit_ml`, `fit_map` or `given`
    parameter : str, optional
        By default the first that is not a mere scale, such as beta or shape.
    ml : MLFit or bool
        The ML fit to mark on a posterior. By default it is computed; False leaves it out.
    prob : float
        The probability of the interval.
    ax : matplotlib.axes.Axes, optional
    """
    known = single(result, "A parameter's plot")
    name, prob = _parameter(known, parameter), check_probability("prob", prob)
    if not isinstance(ml, MLFit | bool):
        raise ModelError("ml takes the result of fit_ml, True or False.")
    if isinstance(ml, MLFit) and (ml.events != result.events or main(ml).process != known.process):
        raise ModelError("The ML fit must be of the same model and the same events.")
    ax = axes(ax)
    if isinstance(result, Posterior):
        _draw_posterior(ax, result, name, prob)
        if ml:
            _mark_ml(ax, _quiet_ml(result) if ml is True else ml, name)
    elif isinstance(result, MLFit):
        low, high = result.interval(prob).loc[name]
        said = f"{percent(prob)} confidence {' to '.join(figures(low, high))}"
        if np.isfinite([low, high]).all():
            ax.plot([low, high], [0.5, 0.5], "|-", ms=14, color=BLUE, label=said)
            ax.set_ylim(0, 1)
            ax.set_xscale("log" if high > 30 * low > 0 else "linear")
        else:
            ax.plot([], [], " ", label=said)
        _mark_ml(ax, result, name)
    else:
        value = {**known.p, **known.reported()}[name].item()
        ax.axvline(value, color=BLUE, label=f"Value {number(value)}")
    own = known.process.accepted.get(name)
    # alpha takes its description from scale, but its unit is a power of time.
    timed = own and own.time_power == 1 and name not in known.process.spellings
    ax.set_xlabel(with_unit(label(name, 50), result.events.time_unit if timed else None))
    return _finish_density(ax)


def _parameter(known: Draws, name: str | None) -> str:
    trend = known.process.trend
    names = list(known.reported()) or list(known.p)
    if name is None:
        levels = {trend.level, *known.process.spellings}
        return next((each for each in names if each not in levels), names[0])
    if name not in names:
        if name in known.model.fixed:
            raise ModelError(f"{name} is fixed at {known.model.fixed[name]:g}: nothing to plot.")
        raise unknown("parameter", name, names)
    return name


def _draw_posterior(ax: Axes, fit: Posterior, name: str, prob: float) -> None:
    from scipy.ndimage import gaussian_filter1d

    draws = main(fit).reported()[name].ravel()
    own = main(fit).process.accepted.get(name)
    lower, upper = (own.lower, own.upper) if own else (-np.inf, np.inf)
    low, high = np.quantile(draws[np.isfinite(draws)], [0.025, 0.975])
    log = draws.min() >= 0 and not (own and own.closed) and high > 30 * low
    values = np.log(draws.clip(1e-300, 1e300)) if log else draws
    start, q1, q3, stop = np.quantile(values, [0.001, 0.25, 0.75, 0.999])
    # Heavy tails are cut, so that the body of the density keeps its room.
    reach = (q3 - q1 or abs(q1) or 1.0) * np.array([0.3, 6])
    start, stop = max(start - reach[0], q1 - reach[1]), min(stop + reach[0], q3 + reach[1])
    if not log:
        start, stop = max(start, lower), min(stop, upper)
    counts, edges = np.histogram(values, 400, (start, stop))
    step = edges[1] - edges[0]
    # Silverman's bandwidth; the filter reflects at the ends, as a bounded parameter needs.
    width = 0.8 * (q3 - q1) * values.size**-0.2 + step
    density = gaussian_filter1d(counts / (values.size * step), width / step)
    x = edges[1:] - step / 2
    x = np.exp(x) if log else x

    ax.set_xscale("log" if log else "linear")
    ax.plot(x, density, color=BLUE)
    low, high = fit.hpd(prob).loc[name]
    median = float(np.median(draws))
    # An end that all but touches a bound such as q = 0 is given as that bound.
    touches = own is not None and own.closed and low - lower < 1e-3 * (high - low)
    said = figures(lower if touches else low, high, median)
    _shade(ax, x, density, (low, high), f"{percent(prob)} HPD {said[0]} to {said[1]}")
    ax.axvline(median, color=BLUE, lw=1, label=f"Median {said[2]}")
    ax.set_xlim(x[0], x[-1])


def _quiet_ml(fit: Posterior) -> MLFit | None:
    # The legend says what matters here: whether the estimate exists.
    with collecting():
        try:
            return fit.model.fit_ml(fit.events)
        except (DataError, ModelError):
            return None


def _mark_ml(ax: Axes, ml: MLFit | None, name: str) -> None:
    if ml is None or ml.status.get(name, UNDETERMINED) == UNDETERMINED:
        ax.plot([], [], " ", label="No ML estimate")
        return
    value = main(ml).reported()[name].item()
    low, high = ax.get_xlim()
    margin = 0 if ax.get_xscale() == "log" else 0.01 * (high - low)
    inside = low - margin <= value <= high + margin or ax.get_autoscalex_on()
    said = f"ML {number(value)}" + ("" if inside else ", off the scale")
    line = ax.axvline(value, color=ORANGE, ls="--", label=said, zorder=4)
    line.set_clip_on(not inside)


def _shade(ax: Axes, x: np.ndarray, y: np.ndarray, ends: tuple[float, float], said: str) -> None:
    inside = np.unique(np.clip(x, *ends).clip(x[0], x[-1]))
    ax.fill_between(inside, np.interp(inside, x, y), color=BLUE, alpha=0.2, lw=0, label=said)


def _finish_density(ax: Axes) -> Axes:
    ax.set_yticks([])
    ax.set_ylim(bottom=0)
    ax.spines["left"].set_visible(False)
    legend_above(ax)
    return ax


def next_failure(
    source: Result | Prediction,
    *,
    systems: Systems = None,
    prob: float = 0.95,
    kind: str = "eti",
    ax: Axes | None = None,
) -> Axes:
    """The predictive density of a system's next failure, with its median and interval.

    Several systems are shown as medians and intervals of the time remaining, soonest first,
    and of a large fleet the soonest 20.

    Parameters
    ----------
    source : a result, or a prediction such as ``fit.next_failure(k=2)`` or its `remaining`
    systems : str or list of str, optional
        The systems to show; by default all.
    prob : float
        The probability of the intervals.
    kind : {"eti", "hpd"}
        Intervals with equal tails, or the shortest.
    ax : matplotlib.axes.Axes, optional
    """
    check_probability("prob", prob)
    if not isinstance(source, Prediction):
        source = checked(source).next_failure()
    prediction = source._take(chosen(source._systems, systems))
    if len(prediction._systems) == 1:
        whose = f" of system {label(prediction._systems[0])}" * (len(source._systems) > 1)
        return _draw_density(ax, prediction, prob, kind, whose)

    prediction, total = prediction.remaining, len(prediction._systems)
    medians = prediction.median().values
    ax = row_axes(ax, min(total, _MOST_ROWS))
    order = np.argsort(medians, kind="stable")[: min(_MOST_ROWS, max(2, rows_that_fit(ax)))]
    ends = prediction._take(order).interval(prob, kind).values
    return draw_intervals(ax, prediction._take(order), medians[order], ends, prob, total)


def draw_intervals(
    ax: Axes, prediction: Prediction, medians: np.ndarray, ends: np.ndarray, prob: float, total: int
) -> Axes:
    """One row for each system of the prediction, which are the soonest of `total`."""
    rows, everything = np.arange(medians.size), np.append(medians, ends)
    finite = everything[np.isfinite(everything)]
    limit = 1.03 * finite.max(initial=0)
    if np.isfinite(medians).any():
        limit = min(limit, 8 * medians[np.isfinite(medians)].max())
    limit = limit or 1.0
    said = f"{percent(prob)} interval"
    ax.hlines(rows, *ends.clip(0, limit).T, color=BLUE, alpha=0.35, lw=4, label=said)
    ax.plot(medians, rows, "o", color=BLUE, ms=5, label="Median")
    if (beyond := ends[:, 1] > limit).any():
        edge = np.full(beyond.sum(), limit)
        ax.plot(edge, rows[beyond], ">", color=GREY, ms=5, clip_on=False, label="Goes on")
    name_rows(ax, prediction._systems)
    if total > rows.size:
        ax.set_ylabel(f"Soonest {rows.size} of {total:,}")
    ax.set(xlim=(0, limit), xlabel=with_unit(f"Time to {prediction._what}", prediction._unit))
    legend_above(ax)
    return ax


def _draw_density(
    ax: Axes | None, prediction: Prediction, prob: float, kind: str, whose: str
) -> Axes:
    now = float(prediction._offset[0])
    low, high = prediction.interval(prob, kind).values[0]
    ever = prediction.cdf(np.inf).item()
    median, typical, last = prediction.quantile([0.5, ever / 2, 0.99 * ever]).values[:, 0]
    span = min(max(last, high if high < np.inf else last) - now, 12 * (typical - now))
    x = now + (span if 0 < span < np.inf else 1.0) * np.linspace(0.001, 1, 300)
    density = np.nan_to_num(prediction.pdf(x).values[:, 0])

    ax = axes(ax)
    ax.plot(x, density, color=BLUE)
    ends = [text.replace("inf", "never") for text in figures(low, high, median)]
    _shade(ax, x, density, (low, high), f"{percent(prob)} interval {ends[0]} to {ends[1]}")
    if median < np.inf:
        ax.axvline(median, color=BLUE, lw=1, label=f"Median {ends[2]}")
    if ever < 0.995:
        ax.plot([], [], " ", label=f"{1 - ever:.0%} chance of none, ever")
    if prediction._scale == "age":
        ax.axvline(now, color=GREY, ls=":", label=f"Now {number(now)}")
    lead = "Age at" if prediction._scale == "age" else "Time to"
    ax.set_xlabel(with_unit(f"{lead} {literal(prediction._what)}{whose}", prediction._unit))
    # A density may be infinite at the start.
    top = 1.05 * min(density.max(), 2 * density[5:].max())
    ax.set(xlim=(max(0, now - 0.03 * (x[-1] - now)), x[-1]), ylim=(0, top or 1))
    return _finish_density(ax)

"""Fitted curves over age: cumulative failures, intensity and virtual age."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from bayesrel.common.arguments import check_probability
from bayesrel.common.axes import BLUE, GREY, ORANGE, axes, label, legend_above, literal, with_unit
from bayesrel.data import inspections
from bayesrel.data.events import COUNT, FAILURE, PM, Events
from bayesrel.errors import DataError
from bayesrel.plots.common import Systems, chosen, events_of, percent
from bayesrel.plots.course import Course, SumOfCourses, watched
from bayesrel.process.phases import Piecewise
from bayesrel.results.result import Result, belief, checked, main

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# More teeth than this would be a smear, so their average is drawn.
_MOST_TEETH = 200


def cumulative(
    source: Events | Result, *, systems: Systems = None, prob: float = 0.95, ax: Axes | None = None
) -> Axes:
    """Σ failures / systems watched, beside the fitted ∫ Σγ / systems watched.

    The fitted curve is what the model expects of these systems given their own histories. Its
    band is the uncertainty of that expectation, so the steps can stray outside it by chance.

    Parameters
    ----------
    source : a result, or Events for the observed steps alone
    systems : str or list of str, optional
        The systems to average over; by default all.
    prob : float
        The probability of the band.
    ax : matplotlib.axes.Axes, optional
    """
    inspections.refuse(events_of(source), "A plot of cumulative failures")
    events = events_of(source)
    index, prob = chosen(events.systems, systems), check_probability("prob", prob)
    course = _course(source, index) if isinstance(source, Result) else None
    ax = axes(ax)
    rows = np.isin(events.system_index, index) & np.isin(events.kind, (FAILURE, COUNT))
    number = np.ones(events.time.size)
    if (counted := events.kind == COUNT).any():
        number[counted] = events.column("count")[counted].to_numpy(float)
    ages, which = np.unique(events.time[rows], return_inverse=True)
    steps = np.bincount(which, number[rows]) / np.maximum(watched(events, index, ages), 1)
    total = np.append(0, steps.cumsum())
    ages = np.r_[events.start[index].min(), ages, events.end[index].max()]
    ax.step(
        ages, np.append(total, total[-1]), where="post", color=ORANGE, label="Observed", zorder=3
    )
    top = total[-1]
    if course:
        _, middle, high = _band(ax, course.edges, course.mean_cumulative(), prob, "Fitted")
        top = max(top, _top(middle, high, 1))
    name = "Cumulative failures" + " per system" * (index.size > 1)
    return _finish(ax, events, index, name, top)


def intensity(
    result: Result, *, systems: Systems = None, prob: float = 0.95, ax: Axes | None = None
) -> Axes:
    """γ(t): the rate of failure at each age, given the history up to it.

    For several systems it is the mean over those watched at that age.

    Parameters
    ----------
    result : the result of `fit`, `fit_ml`, `fit_map` or `given`
    systems : str or list of str, optional
        One system, or those to average over; by default all.
    prob : float
        The probability of the band.
    ax : matplotlib.axes.Axes, optional
    """
    events = checked(result).events
    index, prob = chosen(events.systems, systems), check_probability("prob", prob)
    course, ax = _course(result, index), axes(ax)
    if _in_detail(course):
        pieces = course.pieces
        # Just inside each piece, because γ may be infinite at the moment after a repair.
        inside = pieces.start + 0.05 * pieces.width
        ages = np.column_stack([inside, pieces.time]).ravel()
        values, name = course.intensity(0.05, 1), "Intensity"
    else:
        ages, values, name = _centres(course), course.mean_intensity(), _mean_of(course)
    _, middle, high = _band(ax, ages, values, prob, name)
    _mark_events(ax, course)
    _mark_change(ax, result)
    unit = f"{literal(events.time_unit)}⁻¹" if events.time_unit else "per unit of age"
    return _finish(ax, events, index, f"Failure intensity ({unit})", _top(middle, high, 0.95))


def virtual_age(
    result: Result, *, systems: Systems = None, prob: float = 0.95, ax: Axes | None = None
) -> Axes:
    """V + (t − s): how old a system acts at age t, after the repair at s that left it at V.

    For several systems it is the mean over those watched at that age. Under Brown-Proschan
    repair it is the expectation given the history so far. Under a Poisson model no repair
    acts, so it is the age. Where stresses or covariates change, it is the time that the same
    wear would take under the latest.

    Parameters
    ----------
    result : the result of `fit`, `fit_ml`, `fit_map` or `given`
    systems : str or list of str, optional
        One system, or those to average over; by default all.
    prob : float
        The probability of the band.
    ax : matplotlib.axes.Axes, optional
    """
    events = main(result).events
    index, prob = chosen(events.systems, systems), check_probability("prob", prob)
    course, ax = _course(result, index), axes(ax)
    if _in_detail(course):
        pieces = course.pieces
        ages = np.column_stack([pieces.start, pieces.time]).ravel()
        values, name = course.virtual_age(0, 1), "Virtual age"
    else:
        ages, values, name = _centres(course), course.mean_virtual_age(), _mean_of(course)
    _, middle, high = _band(ax, ages, values, prob, name)
    ax.axline((0, 0), (1, 1), color=GREY, ls=":", lw=1, label="As old as its age")
    _mark_events(ax, course)
    name = with_unit("Virtual age", events.time_unit)
    return _finish(ax, events, index, name, 1.1 * _top(middle, high, 1))


def _course(result: Result, index: np.ndarray) -> Course:
    if not np.any((result.events.end > result.events.start)[index]):
        raise DataError("These systems were not watched for any length of time: nothing to plot.")
    modes = [main(each) for each in result._members]
    return SumOfCourses(modes, index) if modes[1:] else Course(modes[0], index)


def _in_detail(course: Course) -> bool:
    return course.index.size == 1 and course.periods <= _MOST_TEETH


def _centres(course: Course) -> np.ndarray:
    return (course.edges[:-1] + course.edges[1:]) / 2


def _mean_of(course: Course) -> str:
    return "Local mean" if course.index.size == 1 else f"Mean of {course.index.size:,} systems"


def _band(ax: Axes, ages: np.ndarray, draws: np.ndarray, prob: float, name: str) -> np.ndarray:
    """Draw the median, and the equal-tailed band where the draws differ."""
    levels = [0.5 - prob / 2, 0.5, 0.5 + prob / 2]
    # Overflowed draws count as huge. An age that nobody was watched at stays blank.
    blank = np.isnan(draws).all(0)
    curves = np.quantile(np.nan_to_num(draws, nan=1e300, posinf=1e300), levels, axis=0)
    low, middle, high = curves = np.where(blank, np.nan, curves)
    ax.plot(ages, middle, color=BLUE, label=name)
    if np.any(high > low):
        # Matplotlib cannot clip a polygon whose corners are absurdly far away.
        high = np.minimum(high, 1e3 * np.nanmax(middle))
        ax.fill_between(ages, low, high, color=BLUE, alpha=0.2, lw=0, label=f"{percent(prob)} band")
    return curves


def _top(middle: np.ndarray, high: np.ndarray, share: float) -> float:
    """A height that shows this share of the curves, and is not set by a spike or a huge band."""
    centre, band = np.nanquantile([middle, high], share, axis=1)
    peak = min(np.nanmax(middle), 4 * centre)
    return float(min(np.nanmax(high), max(peak, min(1.5 * band, 12 * centre))))


def _mark_events(ax: Axes, course: Course) -> None:
    if not _in_detail(course):
        return
    events = course.known.events
    for kind, marker, colour, name in (
        (FAILURE, "o", ORANGE, "Failure"),
        (PM, "s", GREY, "Censoring" if course.known.process.censored else "Preventive"),
    ):
        ages = events.time[(events.system_index == course.index[0]) & (events.kind == kind)]
        if ages.size:
            ax.plot(ages, 0 * ages, marker, ms=4, color=colour, label=name, clip_on=False, zorder=4)


def _mark_change(ax: Axes, result: Result) -> None:
    """Where a piecewise trend changes, if it is one model's and the log reaches it."""
    (_, known), *others = (part for each in result._members for part in belief(each).parts)
    if not others and isinstance(trend := known.process.trend, Piecewise):
        age = float(np.median(trend._change(known.p)))
        if age < known.events.end.max():
            ax.axvline(age, color="0.4", linestyle=":", label="Change")


def _finish(ax: Axes, events: Events, index: np.ndarray, name: str, top: float) -> Axes:
    alone = index.size == 1 < events.n_systems
    age = f"Age of system {label(events.systems[index[0]])}" if alone else "Age"
    ax.set(xlabel=with_unit(age, events.time_unit), ylabel=name)
    ax.set(xlim=(0, 1.01 * events.end[index].max() or 1), ylim=(0, 1.04 * top or 1))
    legend_above(ax)
    return ax

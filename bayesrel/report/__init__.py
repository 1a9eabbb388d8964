"""A fit as one HTML page that can be sent to a manager."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from bayesrel.common.atomic import writable
from bayesrel.errors import ModelError, warn
from bayesrel.report.analysis import Analysis
from bayesrel.report.page import write_page
from bayesrel.report.questions import Questions
from bayesrel.report.workbook import write_tables
from bayesrel.results.result import Result

if TYPE_CHECKING:
    from bayesrel.diagnostics.ranking import Ranking

__all__ = ["write"]


def write(
    result: Result | Ranking,
    path: str | os.PathLike[str],
    *,
    title: str | None = None,
    tables: str | os.PathLike[str] | None = None,
    horizon: float | None = None,
    cost_failure: float | str | None = None,
    cost_planned: float | None = None,
    cost_pm: float | None = None,
    currency: str | None = None,
    discount: float | None = None,
    year: float | None = None,
    budget: float | None = None,
    actions: int | None = None,
    spares: bool | None = None,
    service_level: float | None = None,
    lead_time: float | None = None,
    parts_per_pm: float | None = None,
    risk: float | None = None,
    horizon_clock: str | None = None,
    usage: Any = None,
    pm: Any = None,
    longest: float | None = None,
    at: Mapping[str, Any] | None = None,
    holdout: float | bool | None = None,
    growth: bool | None = None,
    mtbf_goal: float | None = None,
    mtbf_side: str | None = None,
    fix_kinds: Any = None,
    fix_effectiveness: Any = None,
    fix_modes: str | None = None,
    compare: str | None = None,
    compare_groups: Sequence[Any] | None = None,
    compare_cost: str | None = None,
    prob: float = 0.95,
    seed: int = 0,
) -> None:
    """Write one self-contained page: the decision and the forecast first, then the evidence.

    A part that cannot be worked out is left out with its reason, and the rest is written.

    Parameters
    ----------
    result : the result of a fit, of `br.auto` or of `diagnostics.rank_models`
    path : str or path
    title : str, optional
    tables : str or path, optional
        Also write every table to this xlsx workbook.
    horizon : float, optional
        Adds the forecast, its track record and, for a model with `durations`, the availability.
    cost_failure : float or str, optional
        The cost of a failure, or a column of logged costs.
    cost_planned, cost_pm : float, optional
        The price of a new system, and that of a service. Either adds `plan.decide`. Where the
        log has services and `cost_pm` is missing, `cost_planned` is their price.
    currency : str, optional
        A sign or a code for the costs, such as "$" or "EUR".
    discount, year, longest
        As for `plan.decide`.
    budget, actions
        Either adds `plan.priorities`.
    spares : bool, optional
        Adds the spares, for the recommended plan if there is one.
    service_level, lead_time, parts_per_pm
        As for `plan.spares`. Each adds the spares too.
    horizon_clock : {"elapsed", "running"}, optional
        The `clock` of `plan.availability`.
    risk : float, optional
        Adds the age by which to service each system, to keep its risk of failure within this.
    usage, pm
        As for `forecast`. `pm` is "logged" by default; "none" plans no action.
    at : dict, optional
        The covariates and stresses of the new system whose life and replacement are reported.
    holdout : float or bool, optional
        A full `diagnostics.backtest` with periods of this length; True takes the horizon. By
        default it is a brief one, and False leaves it out.
    growth : bool, optional
        Adds `diagnostics.growth`.
    mtbf_goal, mtbf_side, fix_kinds, fix_effectiveness, fix_modes
        Its `goal`, `side`, `kinds`, `effectiveness` and `modes`. Each adds it too. The modes are
        by default the model's.
    compare : str, optional
        Adds `diagnostics.compare_groups` by this column; "system" compares the systems.
    compare_groups, compare_cost
        Its `groups` and `cost`.
    prob : float
        The probability of the intervals.
    seed : int
        For whatever is simulated.
    """
    from bayesrel.report.sections import add_fit

    asked = {name: value for name, value in locals().items() if name in Questions.__annotations__}
    questions, analysis = Questions(**asked), Analysis()
    if writable(path) == (tables and writable(tables)):
        raise ModelError("tables= and the page are the same file. Choose another.")
    analysis.for_programs = False
    fit = add_fit(analysis, result, questions)
    write_page(analysis, path, title)
    if tables:
        write_tables(analysis, tables)
    for text, category in analysis.categories.items():
        if text not in fit.warnings:
            warn(analysis.reword(text), category)

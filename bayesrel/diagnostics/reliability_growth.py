"""A reliability growth test, analysed by the Crow-AMSAA model."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
import xarray as xr
from scipy import optimize, special

from bayesrel.common.arguments import Seed, check_probability, positive, unknown
from bayesrel.common.axes import BLUE, GREY, ORANGE, axes, legend_above, with_unit
from bayesrel.common.display import Block, Displayed
from bayesrel.common.text import number, plural, span
from bayesrel.data import inspections
from bayesrel.data.events import Events
from bayesrel.diagnostics import crow
from bayesrel.diagnostics.common import p_text
from bayesrel.diagnostics.goal import Goal
from bayesrel.diagnostics.power_law import Record, peak, profile_bounds
from bayesrel.diagnostics.projection import ByMode, project
from bayesrel.errors import DataError, DataWarning, EstimateWarning, ModelError, warn
from bayesrel.models.named import PowerLawNHPP
from bayesrel.process.process import check_events
from bayesrel.results.posterior import Posterior
from bayesrel.results.result import Result

if TYPE_CHECKING:
    from matplotlib.axes import Axes

type Row = tuple[float, float, float, float, str]
type Rows = dict[str, list[float]]

_SIDES = ("both", "lower")


class Growth(Displayed):
    """The estimates, bounds and tests of a reliability growth test.

    Attributes
    ----------
    table : DataFrame
        `estimate`, `lower` and `upper` of `beta`, `unbiased_beta`, `growth_rate` and the present
        `mtbf`. A projection adds `demonstrated_mtbf`, `projected_mtbf` and `potential_mtbf`. A
        goal adds `time_to_goal`, as its posterior median and equal-tailed interval.
    tests : DataFrame
        Of `no growth` and of the power law's `fit`: `statistic`, `df`, `p_value`, the `critical`
        value of the fit at the 10% level, and the `method`.
    time_to_goal : DataArray or None
        Posterior draws of the further time until the MTBF meets the goal: 0 where it does now,
        and inf where it never will.
    outlook : DataFrame or None
        By the age at which the test is planned to end, the chance that the goal is `met` then,
        and that it is `shown`, which takes a lower bound at or above it.
    sentences : list of str
    """

    time_to_goal: xr.DataArray | None = None
    outlook: pd.DataFrame | None = None
    _goal: float | None = None

    def __init__(
        self, record: Record, rows: Rows, tests: pd.DataFrame, sentences: list[str], level: str
    ) -> None:
        self.table = pd.DataFrame.from_dict(rows, "index", columns=["estimate", "lower", "upper"])
        self.tests, self.sentences, self._record, self._level = tests, sentences, record, level

    def plot(self, ax: Axes | None = None) -> Axes:
        """The fitted MTBF by age with its present bounds, beside that seen in a few intervals."""
        ax, record, estimate = axes(ax), self._record, self.table["estimate"]
        events, (mtbf, lower, upper) = record.events, self.table.loc["mtbf"]
        edges, seen = record.steps()
        ax.stairs(seen, edges, baseline=None, color=GREY, label="Observed")
        ages = np.linspace(events.start.min(), record.age, 201)[2:]
        ax.plot(
            ages, mtbf * (ages / record.age) ** estimate["growth_rate"], color=BLUE, label="Fitted"
        )
        top = upper if np.isfinite(upper) else mtbf
        ax.vlines(record.age, lower, top, color=BLUE, linewidth=3, label=self._level)
        if "projected_mtbf" in estimate:
            ax.plot(record.age, estimate["projected_mtbf"], "D", color=ORANGE, label="Projected")
        if self._goal:
            ax.axhline(self._goal, color=ORANGE, linestyle="--", label="Goal")
        ax.set_xlabel(with_unit("Age", events.time_unit))
        ax.set_ylabel(with_unit("MTBF", events.time_unit))
        ax.set_ylim(bottom=0)
        legend_above(ax)
        return ax

    def _blocks(self) -> list[Block]:
        events = self._record.log
        counts = f"{plural(events.n_failures, 'failure')} of {plural(events.n_systems, 'system')}"
        title = f"Reliability growth (Crow-AMSAA): {counts}, {self._level}"
        return [title, self.table, self.tests, *self.sentences]


def _gamma_bounds(count: int, total: float, tail: float) -> list[float]:
    """beta·Σ ln(end / t) is a gamma variable, whose shape is the number of free failures."""
    return [special.gammaincinv(count, tail) / total, special.gammainccinv(count, tail) / total]


def _exact(record: Record, tail: float, mtbf_tail: float) -> Rows:
    n, total, by_failure = record.failures, -record.logs.sum(), not record.free.all()
    factors = [crow.mtbf_factor(n, mtbf_tail, by_failure, upper) for upper in (False, True)]
    return {
        "beta": [n / total, *_gamma_bounds(int(record.free.sum()), total, tail)],
        "mtbf": [record.events.exposure * total / n**2 * each for each in (1, *factors)],
    }


def _profiled(record: Record, tail: float, mtbf_tail: float) -> Rows:
    """ML estimates, with the least and greatest value of each over the likelihood region."""
    n, best = record.failures, peak(record.profile)
    top = record.profile(best)[0]
    if not all(top > record.profile(best * factor)[0] + 1e-7 for factor in (0.5, 2)):
        raise DataError(
            "The log does not determine beta: its failures lie in one interval, or all at one end "
            "of the ages watched. Fit PowerLawNHPP, whose prior keeps beta finite."
        )

    def log_mtbf(x: float, sign: int) -> float:
        beta = np.exp([x])
        room = record.profile(beta)[0] - top + special.ndtri(mtbf_tail) ** 2 / 2
        # At a fixed beta, ln L falls by n·(e^w − 1 − w) where the level is e^w times its best.
        c = 1 + max(room / n, 1e-12)
        w = -c - special.lambertw(-np.exp(-c), 0 if sign > 0 else -1).real if sign else 0.0
        return float(np.log(record.age / n) - x + record.log_exposure(beta)[0] - w)

    def extreme(sign: int) -> float:
        ends = np.log(profile_bounds(record.profile, best, mtbf_tail).ravel().clip(1e-4, 1e4))
        return (
            -sign * optimize.minimize_scalar(lambda x: -sign * log_mtbf(x, sign), bounds=ends).fun
        )

    return {
        "beta": [best[0], *profile_bounds(record.profile, best, tail).ravel()],
        "mtbf": list(np.exp([log_mtbf(np.log(best[0]), 0), extreme(-1), extreme(1)])),
    }


def _estimates(record: Record, tail: float, mtbf_tail: float) -> Rows:
    if record.free_counts.sum() < 2 or not (record.counted or record.depths(1).any()):
        raise DataError(
            "A growth analysis needs two failures or more before the end of the test. With fewer, "
            "fit PowerLawNHPP, or bound a constant MTBF with classical.LifeTest."
        )
    rows = (_exact if record.is_one_test else _profiled)(record, tail, mtbf_tail)
    beta, unbiased = rows["beta"], [np.nan] * 3
    if record.from_new and not record.counted:
        count, total = int(record.free.sum()), record.depths(1).sum()
        unbiased = [(count - 1) / total, *_gamma_bounds(count, total, tail)]
    rate = [1 - beta[i] for i in (0, 2, 1)]
    return {"beta": beta, "unbiased_beta": unbiased, "growth_rate": rate, "mtbf": rows["mtbf"]}


def _tests(record: Record, beta: float) -> pd.DataFrame:
    df: float
    trend: Row
    fit: Row
    if record.from_new and not record.counted:
        chi2, df = 2 * record.depths(1).sum(), 2.0 * record.free.sum()
        p = 2 * min(special.chdtr(df, chi2), special.chdtrc(df, chi2))
        trend = chi2, df, p, np.nan, "MIL-HDBK-189"
    else:
        chi2 = max(2 * (record.profile(np.array([beta])) - record.profile(np.ones(1)))[0], 0)
        trend = chi2, 1.0, special.chdtrc(1, chi2), np.nan, "likelihood ratio"
    if record.counted:
        chi2, df = crow.grouped_fit_test(*record.periods(beta))
        fit = chi2, df, special.chdtrc(df, chi2), special.chdtri(df, 0.1), "Pearson"
    else:
        statistic, p, critical = crow.fit_test(record.depths(beta))
        fit = statistic, np.nan, p, critical, "Cramér-von Mises"
    columns = ["statistic", "df", "p_value", "critical", "method"]
    return pd.DataFrame([trend, fit], ["no growth", "fit"], columns)


def _sentences(record: Record, rows: Rows, tests: pd.DataFrame) -> list[str]:
    events, (trend, fit) = record.events, tests["p_value"]
    how = "by likelihood ratio: Crow's need all systems run from new to one age, and no counts"
    if record.is_one_test:
        how = f"Crow's, for a test ended {'by time' if record.free.all() else 'at a failure'}"
    # The test looks within each system, and so may lean otherwise than the fleet's ML beta.
    beta = rows["beta"][0]
    if record.from_new and not record.counted:
        beta = tests["df"].iloc[0] / tests["statistic"].iloc[0]
    verdict = "Reliability is growing" if beta < 1 else "Reliability is getting worse"
    out = [
        f"{verdict if trend < 0.05 else 'The log does not show a change in reliability'} "
        f"({p_text(trend)}).",
        f"At age {number(record.age)} the MTBF of one system is "
        f"{span(rows['mtbf'][0], events.time_unit)}. Its bounds are {how}.",
    ]
    if np.isnan(fit):
        out.append("The counts are too few, or in too few intervals, to test the power law.")
    elif fit >= 0.1:
        out.append(f"The power law is not rejected at the 10% level ({p_text(fit)}).")
    else:
        out.append(
            f"The power law is rejected at the 10% level ({p_text(fit)}), so doubt these figures. "
            "Look in the plot for a jump, and in the log for one failure entered several times."
        )
        if fit < 0.01:
            warn(out[-1], EstimateWarning)
    if record.scatter(rows["beta"][0]) > 3.1:
        out.append(
            "The systems differ more than chance allows, so the bounds on the MTBF are too narrow. "
            "Analyse them apart, or fit PowerLawNHPP(system_effects=True)."
        )
        warn(out[-1], EstimateWarning)
    if early := int(record.at_start.sum()):
        out.append(
            f"{plural(early, 'failure')} at the very start of a watch had to be put half a "
            "resolution later, and beta depends on that. Give a finer age, or leave it out."
        )
        warn(out[-1], DataWarning)
    if events.n_pm:
        out.append(
            f"The analysis ignores the {plural(events.n_pm, 'preventive action')}. A model such "
            "as GeneralRenewal allows for them."
        )
        warn(out[-1], DataWarning)
    return out


def is_plain_power_law(fit: Result) -> bool:
    """Whether this is a posterior of the Crow-AMSAA model itself, under any priors."""
    model = fit.model
    plain = PowerLawNHPP()._options() | {
        name: getattr(model, name) for name in ("priors", "time_scale", "fixed")
    }
    return isinstance(fit, Posterior) and model._options() == plain


def _check_fit(fit: Result) -> None:
    if not is_plain_power_law(fit):
        raise ModelError(
            "growth takes a log, or the result of PowerLawNHPP(priors=...).fit with no further "
            "options. Pass fit.events."
        )


def growth(
    events: Events | Posterior,
    *,
    prob: float = 0.95,
    side: str = "both",
    goal: float | None = None,
    modes: str | None = None,
    kinds: ByMode | None = None,
    effectiveness: ByMode | float | None = None,
    seed: Seed = 0,
) -> Growth:
    """beta = N / Σ ln(T / t) and MTBF = T / (N·beta), for N failures at ages t in a test to T.

    The Crow-AMSAA analysis of MIL-HDBK-189 and IEC 61164. A test whose end is a failure counts as
    ended by it. Systems that all ran from new to one age get Crow's exact bounds. Unequal ends,
    late starts and counts get ML estimates with likelihood-ratio bounds, at the oldest end age.

    Parameters
    ----------
    events : Events or Posterior
        The log. Or a fit of `PowerLawNHPP`, so that its priors bear on the `goal`.
    prob : float
        The confidence level, and the probability of the interval for the time to the goal.
    side : {"both", "lower"}
        "lower" gives each MTBF a one-sided bound. The other intervals keep both sides.
    goal : float, optional
        An MTBF to reach. Adds the posterior of the time to reach it, and the outlook.
    modes : str, optional
        The column of failure modes. With `kinds` and `effectiveness` it adds the Crow Extended
        projection.
    kinds : str or dict, optional
        A column, or a value by mode: "A" (not fixed), "BC" (fixed during the test) or "BD"
        (fixed after it).
    effectiveness : str, dict or float, optional
        The share of a BD mode's rate that its fix removes: a column, by mode, or one for all.
    seed : int, optional
        For the draws that a goal needs. By default a repeated call gives the same answer.
    """
    inspections.refuse(events, "A growth analysis")
    fit = None
    if isinstance(events, Result):
        _check_fit(events)
        fit, events = events, events.events
    check_events(events)
    if side not in _SIDES:
        raise unknown("side", side, _SIDES)
    tail = (1 - check_probability("prob", prob)) / 2
    mtbf_tail = tail if side == "both" else 2 * tail
    if not 1e-9 < mtbf_tail < 0.5:
        raise ModelError(f"prob is a confidence level, such as 0.9. {prob!r} gives no such bound.")
    goal = None if goal is None else positive("goal", goal)

    record = Record(events)
    rows = _estimates(record, tail, mtbf_tail)
    tests = _tests(record, rows["beta"][0])
    sentences = _sentences(record, rows, tests)
    if modes is not None and kinds is not None and effectiveness is not None:
        more, words = project(record, modes, kinds, effectiveness, mtbf_tail, rows)
        rows, sentences = rows | more, sentences + words
    elif any(each is not None for each in (modes, kinds, effectiveness)):
        raise ModelError("A projection needs all of modes=, kinds= and effectiveness=.")
    level = f"{100 * prob:g}% bounds"
    if side == "lower":
        level += ", one-sided for an MTBF"
        rows |= {name: [*row[:2], np.inf] for name, row in rows.items() if name.endswith("mtbf")}
    found = Growth(record, rows, tests, sentences, level)
    if goal is None:
        return found

    rng = np.random.default_rng(seed)
    aim = Goal(record, fit or PowerLawNHPP().fit(record.events, seed=rng), goal)
    found._goal, found.time_to_goal, found.outlook = goal, aim.wait(), aim.outlook(mtbf_tail, rng)
    wait = np.quantile(found.time_to_goal, [0.5, tail, 1 - tail], method="inverted_cdf").tolist()
    found.table.loc["time_to_goal"] = wait
    found.sentences += aim.sentences(wait, found.outlook, rows["mtbf"][1])
    if modes is not None:
        found.sentences.append("What is said of the goal leaves out the delayed fixes.")
    return found

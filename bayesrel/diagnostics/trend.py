"""Tests of whether failures come faster or slower as systems age."""

import numpy as np
import pandas as pd
from scipy import special

from bayesrel.common.display import Block, Displayed
from bayesrel.common.text import plural
from bayesrel.data import inspections, windows
from bayesrel.data.events import COUNT, FAILURE, Events
from bayesrel.data.validate import count_opens
from bayesrel.diagnostics.common import p_text, ranks_within
from bayesrel.errors import DataError, DataWarning, warn
from bayesrel.process.process import check_events

LAPLACE, MIL, LEWIS_ROBINSON = "Laplace", "MIL-HDBK-189", "Lewis-Robinson"
_LEVEL = 0.05


class TrendTests(Displayed):
    """Three tests for a trend across repairs.

    Attributes
    ----------
    table : DataFrame
        By test: `statistic`, `df`, the two-sided `p_value`, the `direction` in which the
        failure rate leans, and the `null` hypothesis. NaN where the log cannot support a test.
    sentences : list of str
        What the tests say together, at the 5% level.
    """

    def __init__(self, table: pd.DataFrame, sentences: list[str]) -> None:
        self.table, self.sentences = table, sentences

    def _blocks(self) -> list[Block]:
        return ["Trend tests, two-sided", self.table, *self.sentences]


def by_window(events: Events) -> tuple[Events, np.ndarray, np.ndarray]:
    """Each window of watching as a system of its own; its real system; and each row's real row."""
    if events.unwatched.any():
        return windows.apart(events)
    return events, np.arange(events.n_systems), np.arange(events.time.size)


def free_failures(events: Events) -> np.ndarray:
    """The failure rows, without any that ended a watch: its age was not free to vary."""
    rows = np.flatnonzero(events.kind == FAILURE)
    system = events.system_index[rows]
    last = np.diff(system, append=-1) != 0
    return rows[~(last & events.failure_truncated[system])]


def _laplace(events: Events, rows: np.ndarray) -> float:
    """Counts stand at the middles of their intervals, which takes a known part of the variance."""
    span, system = events.end - events.start, events.system_index[rows]
    ages, weight, variance = events.time[rows], np.ones(rows.size), span**2 / 12
    if (counted := events.kind == COUNT).any():
        width = (events.time - count_opens(events.system_index, events.time, events.kind))[counted]
        owner = events.system_index[counted]
        lost = np.bincount(owner, width**3 / (12 * span[owner]), span.size)
        variance = np.where(lost < (1 - 1e-9) * variance, variance - lost, 0.0)
        system, ages = np.r_[system, owner], np.r_[ages, events.time[counted] - width / 2]
        weight = np.r_[weight, events.column("count")[counted].to_numpy(float)]
    if not (total := weight @ variance[system]) > 0:
        raise DataError(
            "A trend test needs the age of at least one failure that did not itself end the "
            "watch, or counts in two intervals of one system."
        )
    return float(weight @ (ages - (events.start + span / 2)[system]) / np.sqrt(total))


def _military(events: Events, rows: np.ndarray) -> tuple[float, int]:
    system = events.system_index[rows]
    span, since = (events.end - events.start)[system], events.time[rows] - events.start[system]
    span, since = span[span > 0], since[span > 0]
    # A failure at the very start fell somewhere within the resolution.
    since = np.where(since > 0, since, np.minimum(events.resolution, span) / 2)
    return float(2 * np.log(span / since).sum()), 2 * span.size


def renewal_score(events: Events) -> tuple[float, float]:
    """Laplace's sum, standardised over all orders of each system's complete gaps; and their CV.

    Under a renewal process every order is as likely, however the watch ended. The usual
    Laplace / CV is off centre under time truncation, and a fleet adds those errors up.
    """
    if (events.kind == COUNT).any():
        return np.nan, np.nan
    events = by_window(events)[0]
    rows = np.flatnonzero(events.kind == FAILURE)
    system, time = events.system_index[rows], events.time[rows]
    first = np.diff(system, prepend=-1) != 0
    complete = ~(first & (events.start[system] > 0))
    gaps, system = np.where(first, time, time - np.roll(time, 1))[complete], system[complete]
    sizes = np.bincount(system)
    n, mean = sizes[system], np.bincount(system, gaps)[system] / sizes[system]
    excess = np.divide(gaps - mean, mean, np.zeros(gaps.size), where=mean > 0)
    if not (np.abs(excess) > 1e-9).any():
        return np.nan, np.nan
    score = float(-ranks_within(sizes) @ excess / np.sqrt((n * (n + 1) / 12) @ excess**2))
    return score, float(excess.std(ddof=1))


def _conclusion(table: pd.DataFrame, failures: int) -> list[str]:
    found = table[table["p_value"] < _LEVEL]
    if found.empty:
        text = "No test finds a trend in the failure rate. That does not rule out wear"
        few = f", and with {plural(failures, 'failure')} only a strong trend would show"
        return [f"{text} between repairs{few * (failures < 20)}."]
    quoted = "; ".join(f"{name}, {p_text(p)}" for name, p in found["p_value"].items())
    if found["direction"].nunique() > 1:
        return [
            f"The tests disagree on the direction ({quoted}). The rate may fall and then rise: "
            "look at the mean cumulative function."
        ]
    rising = found["direction"].iloc[0] == "rising"
    out = [f"Failures come {'more' if rising else 'less'} often as age grows ({quoted})."]
    if table["p_value"][LEWIS_ROBINSON] >= _LEVEL:
        out.append(
            "Lewis-Robinson does not confirm it, so this may be wear or clustering between "
            "repairs, not a trend across them. Compare models to tell."
        )
    return out


def trend_tests(events: Events) -> TrendTests:
    """Laplace z = Σ (t − (a + b)/2) / √Σ (b − a)²/12, and χ² = 2·Σ ln((b − a) / (t − a)).

    The sums run over the failure ages t of systems watched from a to b. A failure that ended a
    watch is left out. Laplace and MIL-HDBK-189 test for a Poisson process with a constant rate,
    which may differ between systems.

    Lewis-Robinson tests for a renewal process, so wear between repairs does not mislead it. For
    one system its statistic is z divided by the gaps' coefficient of variation. Its p-value, and
    a fleet's statistic, use the exact mean and variance over all orders of the complete gaps.

    Counts per interval allow the Laplace test only. Each window of watching counts as a system.
    """
    inspections.refuse(events, "A trend test")
    check_events(events)
    events = by_window(events)[0]
    rows = free_failures(events)
    z = _laplace(events, rows)
    results = {LAPLACE: (z, np.nan, 2 * special.ndtr(-abs(z)), z)}
    if not (events.kind == COUNT).any():
        chi2, df = _military(events, rows)
        below, above = special.chdtr(df, chi2), special.chdtrc(df, chi2)
        results[MIL] = chi2, df, 2 * min(below, above), above - below
        score, variation = renewal_score(events)
        statistic = z / variation if events.n_systems == 1 else score
        results[LEWIS_ROBINSON] = statistic, np.nan, 2 * special.ndtr(-abs(score)), score
    table = pd.DataFrame.from_dict(
        results, orient="index", columns=["statistic", "df", "p_value", "direction"]
    ).reindex([LAPLACE, MIL, LEWIS_ROBINSON])
    table["direction"] = np.sign(table["direction"]).map({1: "rising", 0: "level", -1: "falling"})
    table["null"] = ["constant rate", "constant rate", "renewal process"]
    sentences = _conclusion(table, events.n_failures)
    if events.n_pm:
        sentences.append(
            f"The trend tests ignore the {plural(events.n_pm, 'preventive action')}, which can "
            "hide wear. A model such as GeneralRenewal allows for them."
        )
        warn(sentences[-1], DataWarning)
    return TrendTests(table, sentences)

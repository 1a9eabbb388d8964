"""What each kind of work restores, or how much harm it does, in words."""

from __future__ import annotations

from collections.abc import Callable
from typing import Protocol

import numpy as np

from bayesrel.common.text import quote
from bayesrel.diagnostics.found import Row
from bayesrel.future import measures
from bayesrel.inference.draws import Draws
from bayesrel.inference.estimate import UNDETERMINED
from bayesrel.process.process import Process


class Reader(Protocol):
    """What the findings so far offer."""

    known: Draws
    prob: float
    ranged: bool
    rows: dict[str, Row]
    sentences: list[str]

    def told(self, row: Row, show: Callable[[float], str], unit: str = "") -> str: ...
    def odds(self, what: str, probability: float) -> str: ...


def _reach(process: Process, work: int, p: dict[str, float]) -> str:
    """What the work's degree is a share of."""
    rule = process.rule_of(work)
    if rule._ledger:
        change = "rise" if p.get("shape", 1) >= 1 else "fall"
        what, memory = f"the {change} in the failure rate", getattr(rule, "memory", None)
    else:
        first, *rest = rule.transition(p, 0.5)
        what, memory = "the ageing", len(rest) + 1 if rest or first[0] != first[-1] else None
    if memory is None:
        return f"{what} so far"
    if memory == 1:
        return f"{what} {'' if rule._ledger else 'gained '}since the last event"
    return f"{what} left from the last {memory} gaps"


def _harm(known: Draws, name: str) -> np.ndarray:
    """In each draw, whether the work brings the next failure nearer than its neutral value does."""
    process, p = known.process, known.p
    degree = p[name][:, 0]
    if process.degree == "ratio":
        return degree < 1
    # Added age, or more of the rise in the rate, is harm only where there is wear.
    return (degree > 1) & (measures.log_wear_ratio(process, p) > 0)


def _row(reader: Reader, work: int, p: dict[str, float]) -> Row:
    known, process = reader.known, reader.known.process
    name = process.work_names(process.degree)[work]
    values = [np.median(process.restored(p, known.p[name], work))]
    if name in known.model.fixed:
        return Row(float(values[0]))
    geometric = process.degree == "ratio"
    if known.status.get(name) == UNDETERMINED:
        return Row(np.nan) if geometric else Row(np.nan, 1 - process.max_q, 1.0)
    values += sorted(process.restored(p, known.interval(name, reader.prob), work))
    if reader.ranged and (geometric or process.max_q > 1):
        values.append(_harm(known.uncertain(), name).mean())
    return Row(*map(float, values))


def _restores(reader: Reader, row: Row, action: str, reach: str) -> str:
    process = reader.known.process
    amount = reader.told(row, "{:.0%}".format)
    if process.hidden_renewals:
        return f"{action} makes the system as new in {amount} of cases"
    if process.degree == "ratio":
        # Over many repairs the third digit tells.
        times = reader.told(row, "{:.4g}".format, " times as long as the one before")
        return f"after {action}, a life is {times}"
    if row.estimate < 0:
        added = Row(-row.estimate, -row.upper, -row.lower)
        return f"{action} adds {reader.told(added, '{:.0%}'.format)} to {reach}"
    return f"{action} takes back {amount} of {reach}"


def _sentence(reader: Reader, work: int, p: dict[str, float]) -> str:
    known, process = reader.known, reader.known.process
    actions = ["a repair", "a preventive action"]
    action = [*actions, *(f"work of type {quote(label)}" for label in process.types)][work]
    name, geometric = process.work_names(process.degree)[work], process.degree == "ratio"
    if name in process.renewing:
        return f"this model assumes that {action} makes the system as new"
    row = _row(reader, work, p)
    reader.rows[name if geometric else process.work_names("restoration")[work]] = row
    text = _restores(reader, row, action, _reach(process, work, p))
    if name in known.model.fixed:
        return f"this model assumes that {text}"
    vague = np.isnan(row.estimate) or (row.upper - row.lower > 0.8 * reader.prob and not geometric)
    if vague and not row.probability >= 0.9:
        text = f"the log cannot tell how much {action} restores"
    subject = ["repairs", "preventive actions", "such jobs"][min(work, 2)]
    if np.isnan(row.probability):
        harmful = not vague and _harm(known, name).all() and (geometric or process.max_q > 1)
        return f"{subject} do harm: {text}" if harmful and not known.has_intervals else text
    odds = f"({reader.odds('harm', row.probability)})"
    if row.probability >= 0.9:
        sure = "" if row.probability >= 0.5 + reader.prob / 2 else "probably "
        return f"{subject} {sure}do harm {odds}: {text}"
    verdict = "it is unclear whether" if row.probability > 0.1 else "there is no sign that"
    return f"{text}; {verdict} {subject} do harm {odds}"


def add(reader: Reader) -> None:
    """A row and a sentence for each kind of work. The finding on wear must come first."""
    known, process = reader.known, reader.known.process
    if process.memoryless:
        return
    if process.degree is None:
        aside = "" if process.trendless else ", apart from the trend"
        reader.sentences.append(f"This model assumes that a repaired system is as new{aside}.")
        return
    p = {name: np.median(values) for name, values in known.p.items()}
    for work in process.with_degree:
        text = _sentence(reader, work, p)
        reader.sentences.append(f"{text[0].upper()}{text[1:]}.")
    wear = reader.rows["wear_ratio"]
    if wear.estimate < 1 and not wear.probability > 0.1 and not process.repair._ledger:
        reader.sentences.append(
            "As the risk falls with time, the more a repair takes back, the sooner the next "
            "failure comes: here a thorough repair is no gain."
        )

"""Systems with the same log and features, which cost one."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, fields, replace
from weakref import WeakKeyDictionary

import numpy as np

from bayesrel.common.rows import numbered
from bayesrel.data.kinds import END
from bayesrel.process.history import History
from bayesrel.process.process import Process

# Fields that say nothing of what a period holds, or that are compared in another way.
_ASIDE = {"row", "system", "features", "known", "is_cut", "almanac", "cells", "grid"}
_INDICES = {"tied", "counted", "with_duration"}
# A smaller log is not worth the search.
_LEAST_SYSTEMS = 100
# Nor is one that would keep more than this share of its periods.
_MOST_KEPT = 0.7
_found = WeakKeyDictionary[History, dict[Process, "Alike | None"]]()


@dataclass(frozen=True)
class Alike:
    """One system of each kind."""

    history: History
    weight: np.ndarray  # how many systems are of each kind
    kind: np.ndarray  # of each system that the log holds


def _kinds(history: History, ignoring: tuple[str, ...]) -> np.ndarray | None:
    """The kind of each system that has periods. None if the log holds what is not by period."""
    columns = list(history.features[history.system].T)
    for each in fields(history):
        value = getattr(history, each.name)
        if each.name in _INDICES:
            columns.append(np.isin(np.arange(history.size), value))
        elif value is not None and each.name not in {*_ASIDE, *ignoring}:
            if not isinstance(value, np.ndarray) or value.shape != history.start.shape:
                return None
            columns.append(value)
    periods, begins = numbered(columns), np.flatnonzero(np.diff(history.system, prepend=-1))
    ends, seen = np.append(begins[1:], history.size), dict[bytes, int]()
    spans = zip(begins.tolist(), ends.tolist(), strict=True)
    return np.array([seen.setdefault(periods[a:b].tobytes(), len(seen)) for a, b in spans])


def _distinct(process: Process, history: History) -> Alike | None:
    size, systems = history.size, len(history.features)
    if size > systems == np.count_nonzero(history.kind == END):
        history = history.condensed(process)
    present, place = np.unique(history.system, return_inverse=True)
    # Most long logs have no two systems alike, which the sums of their ages show at once.
    unlike = np.unique(np.bincount(place, history.start), return_index=True)[1]
    if np.bincount(place)[unlike].sum() > _MOST_KEPT * size:
        return None
    # A condensed Poisson log needs only the pooled ages of a kind's failures.
    pooled = present.size == history.size and process.poisson and not process.censored
    pooled &= not process.latent or process.proportional
    pooled &= process.trend._typical_age(history.scored_at[:1], np.copy) is not None
    kind = _kinds(history, ("scored_at", "constant") if pooled else ())
    if kind is None:
        return None
    _, first, weight = np.unique(kind, return_index=True, return_counts=True)
    rows = first[kind[place]] == place
    if rows.sum() > _MOST_KEPT * size:
        return None
    few = replace(history.take(rows), system=kind[place[rows]], almanac=None)
    few = replace(few, features=history.features[present[first]])

    def mean(values: np.ndarray) -> np.ndarray:
        return np.bincount(kind, values) / weight

    if pooled:
        constant = None if history.constant is None else mean(history.constant)
        ages = process.trend._typical_age(history.scored_at, mean)
        few = replace(few, scored_at=ages, constant=constant)
    return Alike(few, 1.0 * weight, kind)


def distinct(process: Process, history: History) -> Alike | None:
    """Systems whose weighted log-likelihoods add up to the log's; None if that saves little."""
    if len(history.features) < _LEAST_SYSTEMS or not history.size:
        return None
    known = _found.setdefault(history, {})
    if process not in known:
        known[process] = _distinct(process, history)
    return known[process]


def same_future(parts: Iterable[tuple[Process, History]]) -> np.ndarray | None:
    """A number for each system, shared by those of which all these models predict the same."""
    columns = []
    for process, history in parts:
        if (few := distinct(process, history)) is None:
            return None
        columns.append(few.kind)
        if history.cells and history.almanac:
            columns += [history.cells.group, history.almanac.moment, history.almanac.pace]
    return numbered(columns)

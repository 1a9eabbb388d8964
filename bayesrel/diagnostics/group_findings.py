"""Each group's own findings, and which groups stand out."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from typing import Protocol

import numpy as np

from bayesrel.common.text import listing, number, plain, quote
from bayesrel.diagnostics import repair_findings
from bayesrel.diagnostics.common import percent
from bayesrel.diagnostics.found import Row
from bayesrel.future import measures
from bayesrel.inference.space import Space
from bayesrel.process.backend import NUMPY
from bayesrel.process.groups import GROUP, of_group
from bayesrel.process.state import State

_LISTED = 6
# By finding: what it is, how a value reads, and what it means to be above 1 and below it.
_WORDS: dict[str, tuple[str, Callable[[float], str], tuple[str, ...]]] = {
    "mtbf": ("the mean time between failures per system", lambda x: number(float(f"{x:.3g}")), ()),
    "trend_ratio": (
        "the trend's rate at the mean end age, over that at half of it,",
        "{:.2g}".format,
        ("The trend rises with age in", "The trend falls in", "The trend is unclear in"),
    ),
    "wear_ratio": (
        "the risk late in a life, over that early in it,",
        "{:.2g}".format,
        ("There is wear between repairs in", "Failures follow repairs in", "Wear is unclear in"),
    ),
    "restoration": ("what a repair restores", "{:.0%}".format, ()),
    "ratio": ("a life over the one before", "{:.4g}".format, ()),
}


class Reader(repair_findings.Reader, Protocol):
    point: State
    spread: State
    age: float
    space: Space


def _quantities(reader: Reader) -> Iterator[tuple[str, dict[int, np.ndarray]]]:
    """The draws of each finding that differs between groups, by the index of the group."""
    known, state = reader.known, reader.spread
    process, groups = known.process, known.process.groups
    assert groups
    rate, group = 1 / measures.mtbf(state, known.events.resolution), state.p[GROUP][0]
    yield "mtbf", {int(k): 1 / rate[:, group == k].mean(1) for k in np.unique(group)}

    p = known.thinned(state.draws).p
    own = groups.along(NUMPY, p, np.arange(len(groups.labels)))
    shape, found = (len(p[next(iter(groups.names))]), len(groups.labels)), {}
    # A draw for each group in turn, so that the measures of one fleet serve.
    names = set(process.ungrouped.accepted).intersection(p)
    flat = {name: np.broadcast_to(own[name], shape).reshape(-1, 1) for name in names}
    if any(x.name in groups.names for x in process.trend.parameters) and not process.trendless:
        log_speed = process.log_speed(flat, reader.space.centre)
        speed = 1.0 if log_speed is None else np.exp(log_speed)
        on_clock = process.trend._on_clock(flat, speed)
        found["trend_ratio"] = np.exp(
            measures.log_trend_ratio(process, on_clock, reader.age * speed)
        )
    if any(x.name in groups.names for x in process.law.parameters):
        found["wear_ratio"] = np.exp(measures.log_wear_ratio(process, flat))
    if process.degree in groups.names:
        name = "ratio" if process.degree == "ratio" else "restoration"
        found[name] = process.restored(flat, flat[process.degree])
    for name, values in found.items():
        yield name, dict(enumerate(np.reshape(values, shape).T))


def _sentences(reader: Reader, name: str, draws: dict[str, np.ndarray]) -> Iterator[str]:
    what, show, sides = _WORDS[name]
    assert reader.known.process.groups
    column = plain(reader.known.process.groups.column)
    rows = {label: reader.rows[of_group(name, label)] for label in draws}
    order = sorted(rows, key=lambda label: rows[label].estimate)
    told = [f"{quote(label)} {reader.told(rows[label], show)}" for label in order]
    text = f"runs from {told[0]} to {told[-1]}" if len(told) > _LISTED else f"is: {'; '.join(told)}"
    yield f"By {column}, {what} {text}."
    if not reader.ranged or len(order) < 2:
        return
    ranks = np.array([draws[label] for label in order])
    above = (ranks > np.median(ranks, 0)).mean(1) + (ranks == np.median(ranks, 0)).mean(1) / 2
    sure, clear = 0.5 + reader.prob / 2, False
    for word, chance in (("lower", 1 - above), ("higher", above)):
        if labels := [x for x, each in zip(order, chance, strict=True) if each >= sure]:
            least, clear = percent(chance[chance >= sure].min()), True
            yield f"It is {word} in {listing(labels, _LISTED)} than in most (probability: {least})."
    if not clear:
        yield f"No {column} clearly stands out."
    if sides:
        side = {
            x: 0 if r.probability >= 0.9 else 2 - (r.probability <= 0.1) for x, r in rows.items()
        }
        for k in sorted(set(side.values())) if len(set(side.values())) > 1 else ():
            yield f"{sides[k]} {listing([x for x in order if side[x] == k], _LISTED)}."


@np.errstate(all="ignore")
def add(reader: Reader) -> None:
    """Rows such as `mtbf[north]`, and sentences."""
    groups = reader.known.process.groups
    assert groups
    tails = [0.5, 0.5 - reader.prob / 2, 0.5 + reader.prob / 2]
    for name, by_index in _quantities(reader):
        draws = {groups.labels[k]: values for k, values in by_index.items()}
        for label, values in draws.items():
            figures = np.quantile(values, tails, method="nearest").tolist()
            figures += [float((values > 1).mean())] * bool(_WORDS[name][2])
            reader.rows[of_group(name, label)] = Row(*figures[: None if reader.ranged else 1])
        reader.sentences += _sentences(reader, name, draws)

"""The one likelihood: ln L = Σ over events ln γ(t) − Σ over periods and causes ∫γ.

The functions that take `xp` serve NumPy and PyTensor alike.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from bayesrel.process import positions
from bayesrel.process.backend import BLOCK, NUMPY, Array, Backend, Params
from bayesrel.process.causes import Cause
from bayesrel.process.groups import degree_tables
from bayesrel.process.hazard import Standing
from bayesrel.process.history import History
from bayesrel.process.ledgers import Rows
from bayesrel.process.process import Process
from bayesrel.process.repairs import older
from bayesrel.process.stints import snapped


def _rule(xp: Backend, process: Process, p: Params, h: History) -> Rows:
    return process.repair._rows(p, *degree_tables(xp, process, p, h.known))


def _ledgers(xp: Backend, process: Process, p: Params, h: History, *steps: Array) -> Array:
    """`Ledger.along`, for the systems, virtual ages, gaps, degrees and firsts of some steps."""
    ledger = process.repair._ledger
    assert ledger
    rows = ledger.entries(xp, *degree_tables(xp, process, p, h.known), ledger.size)
    return ledger.along(xp, process.along(xp, p, h.features, steps[0]), rows, *steps[1:])


def ledgers(xp: Backend, process: Process, p: Params, h: History, left: Array) -> Array:
    """The repair's ledger after the last event, which `left` these virtual ages."""
    since, _, time, _ = readings(xp, process, p, h)
    return _ledgers(xp, process, p, h, h.system, left, time - since, h.degree, h.first)


def readings(xp: Backend, process: Process, p: Params, h: History) -> tuple[Array, ...]:
    """The system's clock at each period's last event, start and end; and `worn`.

    That is the virtual age with which its watch began, or None where the clock shows the age.
    """
    clock, at = h.stints and h.stints.clock(xp, process, p), h.located
    if not (clock and at):
        return h.since, h.start, h.time, None
    return clock(at.since), clock(at.start), clock(at.time), clock(at.worn)


def _states(xp: Backend, process: Process, rule: Rows, gap: Array, of: Any, worn: Array) -> Array:
    """The repair's recurrence over the steps `of` a history or a trellis."""
    if worn is None:
        return xp.recurrence(rule, gap, of.degree, of.since, of.first, of.initial)
    # It is linear, so a start that depends on the parameters can be carried through apart.
    rows, zero = (of.degree, of.since * np.nan, of.first), 0 * of.initial
    states = xp.recurrence(rule, gap, *rows, zero)
    if process.starts_worn:
        states = states + worn * xp.recurrence(rule, zero, *rows, 1 + zero)
    return states


def repair_states(xp: Backend, process: Process, p: Params, h: History) -> Array | None:
    """What the last event left, for each period: V, then the repair's memory. None for V = 0."""
    if process.memoryless or not (process.imperfect or process.starts_worn):
        return None
    since, _, time, worn = readings(xp, process, p, h)
    if not process.imperfect:
        return (h.initial if worn is None else worn * (h.initial > 0),)
    return _states(xp, process, _rule(xp, process, p, h), time - since, h, worn)


def _acted_on(xp: Backend, process: Process, p: Params, h: History, system: Array) -> Params:
    """The speed and the factor of these systems."""
    both = process.speed(xp, p, h.features), process.factor(xp, p, h.features)
    speed, factor = (None if x is None else x[..., system] for x in both)
    return {"speed": speed, "factor": factor}


def standing(xp: Backend, process: Process, p: Params, h: History) -> Standing:
    """Where the system stands at the start of each period."""
    gap = h.start - h.since if h.is_cut else None
    now = Standing(h.start, h.initial, gap, **_acted_on(xp, process, p, h, h.system))
    since, start, _, worn = readings(xp, process, p, h)
    if worn is not None:
        now = replace(now, clock=start, clock_gap=start - since if h.is_cut else None)
    if process.hidden_renewals:
        if h.located and h.stints and (clock := h.stints.clock(xp, process, p)):
            return replace(now, virtual=start - clock(h.located.origin))
        return now
    states = repair_states(xp, process, p, h)
    left = None if states is None else states[0]
    if left is not None and worn is not None:
        left = snapped(xp, left, since)
    if not h.is_cut:
        virtual = left
    else:
        virtual = start - since if left is None else older(xp, since, left, start)
    balance = None
    if (ledger := process.repair._ledger) and left is not None:
        balance = ledgers(xp, process, p, h, left)[-1]
        if h.is_cut:
            own = process.along(xp, p, h.features, h.system)
            balance = ledger.later(xp, own, balance, left, virtual)
    return replace(now, virtual=virtual, balance=balance)


def _terms(
    xp: Backend, process: Process, cause: Cause, p: Params, now: Standing, h: History, links: bool
) -> tuple[Array, Array]:
    """A cause's hazard over each period or link, and its ln γ at the end. p is by row."""
    t = h.trellis
    width, at = (t.width, t.time) if t and links else (h.width, h.scored_at)
    located = h.links_located if links else h.located
    if not (located and h.stints and cause.driven):
        return cause.hazard(xp, p, now).terms(width, at)
    row, system = located.pieces.row, t.system if t and links else h.system
    p = process.along(xp, process.of_systems(p, row), h.features, system[row])
    plain = now.on_clock.take(row)
    hazard = cause.hazard(xp, p, plain)

    def terms(width: Array, wait: Array) -> tuple[Array, Array]:
        return hazard.terms(width, plain.age + wait)

    return located.pieces.terms(xp, h.stints, p, terms, width, at - now.age)


def exposures(xp: Backend, process: Process, p: Params, h: History) -> Array:
    """∫γ of failures over the width of each period."""
    now, failures = standing(xp, process, p, h), process.causes[0]
    p = process.along(xp, process.of_systems(p, h.system), h.features, h.system)
    if not h.stints:
        return failures.hazard(xp, p, now).passed(h.width)
    return _terms(xp, process, failures, p, now, h, False)[0]


def _rates(
    xp: Backend, process: Process, p: Params, now: Standing, h: History, links: bool = False
) -> tuple[Array, Array, Array]:
    """The hazard of all causes in each period or link; that of the one that ends it, and ln γ."""
    hazards: list[tuple[Array, Array]] = []
    cause = h.trellis.cause if h.trellis and links else h.cause
    for each in process.causes:
        if (share := each.share(p)) is None:
            hazards.append(_terms(xp, process, each, p, now, h, links))
        else:
            hazards.append((share * hazards[0][0], xp.log(share) + hazards[0][1]))
    total, own = hazards[0][0], hazards[0]
    for k, rival in enumerate(hazards[1:], 1):
        own = tuple(xp.where(cause >= k, *pair) for pair in zip(rival, own, strict=True))
        total = total + rival[0]
    return total, *own


def _with_durations(xp: Backend, process: Process, p: Params, h: History, score: Array) -> Array:
    if not (process.durations and xp.present(h.with_duration)):
        return score
    logged = h.duration[h.with_duration]
    scale = process.duration_scales(xp, p)[..., h.work[h.with_duration]]
    passed, log_rate = process.duration(xp, p, scale).terms(xp.abs(logged), xp.abs(logged))
    # A duration logged as zero was shorter than the shortest one recorded.
    term = xp.where(logged > 0, log_rate - passed, xp.log(-xp.expm1(-passed)))
    return xp.add_at(score, h.with_duration, term)


def scores(
    xp: Backend, process: Process, p: Params, h: History, now: Standing
) -> tuple[Array, Array]:
    """Each period's gain for the event that ends it, and the hazard it survived."""
    p = process.along(xp, process.of_systems(p, h.system), h.features, h.system)
    total, own, log_intensity = _rates(xp, process, p, now, h)
    score = h.scored * log_intensity
    if h.constant is not None:
        score = score + h.constant

    if xp.present(h.tied):
        within = total[..., h.tied]
        tie = xp.log(-xp.expm1(-within) / h.width[h.tied])
        if len(process.causes) > 1:
            tie = tie + xp.log(own[..., h.tied] / within)
        score = xp.add_at(score, h.tied, tie)

    if process.poisson and xp.present(h.counted):
        count = h.count[h.counted]
        counts = count * xp.log(total[..., h.counted]) - xp.gammaln(count + 1)
        score = xp.add_at(score, h.counted, counts)

    return _with_durations(xp, process, p, h, score), h.exposed * total


def _link_standing(xp: Backend, process: Process, p: Params, h: History) -> Standing:
    """Where the system stands at the start of each link."""
    t, ledger = h.trellis, process.repair._ledger
    assert t
    now = Standing(t.start, None, t.gap, **_acted_on(xp, process, p, h, t.system))
    virtual, balance = t.virtual, None
    clock = h.stints and h.stints.clock(xp, process, p)
    if clock and (link := h.links_located):
        since, gap = clock(link.since), clock.pace[..., link.gap.stint] * link.gap.offset
        now = replace(now, clock=since + gap, clock_gap=None if t.gap is None else gap)
        virtual = None if virtual is None else since - clock(link.origin)
    if process.imperfect and (r := t.repairs):
        rule, gap, worn, pace = _rule(xp, process, p, h), r.gap, None, None
        if clock and (at := h.located):
            # A gap passes at its recorded period's mean pace, and a cell at the pace before it.
            length, pace = (h.time - h.since)[t.period], clock.pace[..., at.since.stint[t.period]]
            mean = (clock(at.time) - clock(at.since))[..., t.period] / xp.where(
                length > 0, length, 1
            )
            gap, worn = gap * xp.where(length > 0, mean, pace), clock(at.worn)[..., t.period]
        mean = _states(xp, process, rule, gap, r, worn)[0]
        rows = r.cell_degree, r.cell_entry * np.nan, r.cell_first, 0.0 * r.cell_entry
        moved, spaced = (
            xp.recurrence(rule, each, *rows)[0][..., r.row]
            for each in (r.cell_entry, 1 - r.cell_entry)
        )
        own = moved * r.shift + spaced * r.stretch
        own = own if pace is None else own * pace[..., r.step]
        virtual = xp.maximum(mean[..., r.step] + own, 0.0)
        if ledger:
            # It is a pure number, which moves too little within a cell to follow there.
            steps = r.system, mean, gap, r.degree, r.first
            balance = _ledgers(xp, process, p, h, *steps)[-1][..., r.step]
    if t.gap is not None:
        left, start, gap = virtual, now.on_clock.age, now.on_clock.gap
        virtual = gap if left is None else older(xp, start - gap, left, start)
        if ledger:
            own = process.along(xp, p, h.features, t.system)
            balance = ledger.later(xp, own, balance, left, virtual)
    return replace(now, virtual=virtual, balance=balance)


def link_scores(xp: Backend, process: Process, p: Params, h: History) -> tuple[Array, Array]:
    """As `scores`, for each link of the trellis, with its weight and without durations."""
    t, now = h.trellis, _link_standing(xp, process, p, h)
    assert t
    p = process.along(xp, process.of_systems(p, t.system), h.features, t.system)
    total, own, log_intensity = _rates(xp, process, p, now, h, links=True)
    score, hazard = t.scored * log_intensity + t.log_weight, t.exposed * total
    if xp.present(t.tied):
        # The hazard may be infinite just after an event. It is taken as the power of the time
        # since then that has the right γ and ∫γ, whose mean over the cell is known.
        mean = xp.maximum(own[..., t.tied], 1e-300) / t.width[t.tied]
        power = (log_intensity + 0 * t.width)[..., t.tied] - xp.log(mean)
        power = xp.minimum(xp.maximum(power, positions.LEAST), positions.MOST)
        # A virtual age smooths that start away, and a quadrature then misses less.
        if (behind := now.on_clock.age if process.poisson else now.virtual) is not None:
            if h.stints and h.links_located and now.clock is not None:
                pieces = h.links_located.pieces
                behind = behind * xp.exp(-h.stints.log_pace(p, pieces.stint[pieces.last]))
            power = power * xp.exp(-t.fading * xp.log1p(behind[..., t.tied] / t.width[t.tied]))
        density = lift = 0.0
        for k in reversed(range(positions.TERMS)):
            density = (density + t.density_terms[:, k]) * power
            lift = (lift + t.hazard_terms[:, k]) * power
        score = xp.add_at(score, t.tied, density)
        hazard = xp.add_at(hazard, t.tied, hazard[..., t.tied] * xp.expm1(lift))
    return score, hazard


def _over_paths(xp: Backend, process: Process, p: Params, h: History, terms: Array) -> Array:
    """From the links' terms: the steps' log-likelihoods, then the probability of each state."""
    t = h.trellis
    assert t
    if t.renewals:
        renews = degree_tables(xp, process, p, h.known)[0]
        odds = (xp.log(xp.maximum(x, 1e-300))[..., t.renewals.degree] for x in (renews, 1 - renews))
        terms = terms[..., t.renewals.link] + xp.where(t.renewals.renewed, *odds)
    return xp.trellis_filter(terms, t.links, t.states, t.source, t.target)


def linked(xp: Backend, process: Process, p: Params, h: History, terms: Array) -> Array:
    """Each period's log-likelihood from the links' terms. One that was cut has it at its end."""
    assert h.trellis
    period = h.trellis.period
    steps = _over_paths(xp, process, p, h, terms)[..., : period.shape[0]]
    return _with_durations(xp, process, p, h, xp.add_at(0.0 * h.time, period, steps))


def filtered(xp: Backend, process: Process, p: Params, h: History) -> Array:
    """Brown-Proschan: the periods' log-likelihoods, then the probability of each pair."""
    assert h.pairs
    score, hazard = scores(xp, process, p, h.pairs, standing(xp, process, p, h.pairs))
    renews = degree_tables(xp, process, p, h.known)[0]
    return xp.renewal_filter(score - hazard, renews, h.degree, h.first)


def last_renewal(process: Process, p: Params, h: History) -> np.ndarray:
    """Brown-Proschan: the probability of each pair, at the start of its period."""
    t = h.trellis
    if not (t and t.renewals) or h.is_cut:
        return filtered(NUMPY, process, p, h)[:, h.size :]
    terms = np.subtract(*link_scores(NUMPY, process, p, h))
    return NUMPY.sum_runs(_over_paths(NUMPY, process, p, h, terms)[:, h.size :], t.renewals.pair)


def pointwise(xp: Backend, process: Process, p: Params, history: History) -> Array:
    """The log-likelihood of each period, given the periods before it and any `effect` in p."""
    if history.trellis:
        score, hazard = link_scores(xp, process, p, history)
        return linked(xp, process, p, history, score - hazard)
    if history.pairs:
        return filtered(xp, process, p, history)[..., : history.first.shape[0]]
    score, hazard = scores(xp, process, p, history, standing(xp, process, p, history))
    return score - hazard


def total(process: Process, p: Params, history: History) -> np.ndarray:
    """The sum of `pointwise`, a cache-sized block at a time."""
    if history.pairs or history.trellis:
        return pointwise(NUMPY, process, p, history).sum(-1)
    now, out = standing(NUMPY, process, p, history), np.zeros(1)
    for rows, block in history.blocks:
        score, hazard = scores(NUMPY, process, p, block, now.take(rows))
        out = out + (score.sum(-1) - hazard.sum(-1))
    return out


def by_system(values: np.ndarray, history: History) -> np.ndarray:
    """Sums over each system's periods."""
    out = np.zeros((*values.shape[:-1], len(history.features)))
    if history.size:
        begins = np.flatnonzero(np.diff(history.system, prepend=-1))
        out[..., history.system[begins]] = np.add.reduceat(values, begins, axis=-1)
    return out


def columns(values: Params) -> dict[str, np.ndarray]:
    """Numbers or draws as the (draws, 1) columns that the NumPy formulas take."""
    flat = np.broadcast_arrays(*(np.ravel(value).astype(float) for value in values.values()))
    return {name: column[:, None] for name, column in zip(values, flat, strict=True)}


def n_draws(p: Params) -> int:
    """How many draws the columns hold."""
    return len(next(iter(p.values())))


def take_draws(p: Params, index: Array) -> dict[str, np.ndarray]:
    """Some of the draws."""
    return {name: values[index] for name, values in p.items()}


def evenly(size: int, most: int) -> np.ndarray:
    """At most `most` evenly spaced indices below `size`."""
    count = min(size, most)
    return np.arange(count) * size // count


@np.errstate(all="ignore")
def in_chunks(function: Callable[[Params], np.ndarray], p: Params, cost: int) -> np.ndarray:
    """`function` over all draws, a few at a time, where each draw takes `cost` elements."""
    step = max(1, BLOCK // cost)
    starts = range(0, n_draws(p), step)
    return np.concatenate([function(take_draws(p, slice(at, at + step))) for at in starts])

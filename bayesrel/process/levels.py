"""The levels of drift: what they add to the likelihood, and where they stand.

With N failures where the rest of the model expected H, a multiplier m changes the likelihood
by m^N·exp(−(m − 1)·H). `filtering` takes the mean of that, step by step.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable

import numpy as np
from scipy import special

from bayesrel.common.threads import mapped, streams
from bayesrel.process import likelihood
from bayesrel.process.backend import BLOCK, NUMPY, Array, Backend, Params
from bayesrel.process.cells import Cells
from bayesrel.process.drift import CALM, FLEET, LASTING, PASSING, ROUGH, UPSETS, seasons, sizes
from bayesrel.process.fused import sums
from bayesrel.process.history import History
from bayesrel.process.likelihood import in_chunks, n_draws, take_draws
from bayesrel.process.process import Process

# With so many cells, threads save more than they cost.
_THREADED = 2000
# With so many pieces, compiling their hazards pays.
_FUSED = 1000


def exposures(xp: Backend, process: Process, p: Params, h: History) -> Array:
    """∫γ of failures over each period, before drift."""
    if h.pairs:
        # Such periods are cut just before each event, so the rest hold all the hazard.
        return -likelihood.pointwise(xp, process, p, h) * (h.degree < 0)
    return h.exposed * likelihood.exposures(xp, process, p, h)


def _inputs(process: Process, p: Params, cells: Cells) -> tuple[np.ndarray, ...]:
    """The sums of hazards, each step's seasonal factor, and the terms that need no filter."""

    def summed(p: Params) -> np.ndarray:
        each = exposures(NUMPY, process, p, cells.pieces)
        return each if cells.memoryless else NUMPY.sum_runs(each, cells.run)

    worth, shared = cells.pieces.cost >= _FUSED, process.shared(p)
    if worth and (
        loops := sums.program(exposures, process, shared, cells.pieces, False, cells.run)
    ):
        hazard = loops(shared, n_draws(p))
    else:
        hazard = in_chunks(summed, p, cells.pieces.cost)
    factor, rest = np.ones((len(hazard), len(cells.index))), (hazard * cells.uses).sum(1)
    # This takes back the plain model's −H. Past this size the rounding error would decide.
    rest = np.where(rest < 1e10, rest, -np.inf)
    if cells.months and (season := seasons(NUMPY, p)) is not None:
        share, failures = cells.months
        factor, rest = season @ share.T, rest + (failures * np.log(season)).sum(1)
    return hazard, factor, rest


def _run(process: Process, p: Params, cells: Cells, by_cell: bool = False) -> tuple[Array, ...]:
    """The terms that need no filter, then the answers of `filtering.run`."""
    from bayesrel.process import filtering

    hazard, factor, rest = _inputs(process, p, cells)
    size = NUMPY.join(sizes(NUMPY, p, process.lasting(p)))
    return rest, *filtering.run(hazard, factor, size, cells.arrays, by_cell)


def _parts(p: Params, cells: Cells) -> list[Params]:
    step = max(1, BLOCK // cells.cost)
    return [take_draws(p, slice(at, at + step)) for at in range(0, n_draws(p), step)]


def _joined[A](function: Callable[[A], np.ndarray], jobs: Iterable[A], cells: Cells) -> np.ndarray:
    return np.concatenate(mapped(function, jobs, 16 if cells.index.size > _THREADED else 1))


@np.errstate(all="ignore")
def gains(process: Process, p: Params, cells: Cells) -> np.ndarray:
    """What drift adds to the log-likelihood, for each draw."""

    def gain(some: Params) -> np.ndarray:
        rest, fleet, *_ = _run(process, some, cells)
        return rest + fleet[..., 2].sum(1)

    return _joined(gain, _parts(p, cells), cells)


def filtered(
    process: Process,
    p: Params,
    cells: Cells,
    keep: Callable[..., np.ndarray],
    by_cell: bool = False,
) -> np.ndarray:
    """`keep` of the three answers of `filtering.run`, for all draws."""
    parts = _parts(p, cells)
    return _joined(lambda some: keep(*_run(process, some, cells, by_cell)[1:]), parts, cells)


def draw(
    process: Process, p: Params, cells: Cells, rng: np.random.Generator
) -> dict[str, np.ndarray]:
    """The levels at the end of the log, once for each draw of the parameters."""
    group, parts = cells.group, _parts(p, cells)

    def drawn(job: tuple[Params, np.random.Generator]) -> np.ndarray:
        (_, fleet, own, _), rng = _run(process, job[0], cells), job[1]
        level = rng.normal(fleet[:, -1, :1], np.sqrt(np.maximum(fleet[:, -1, 1:2], 0)))
        lasting, passing, first, second, both = np.moveaxis(own, -1, 0)
        slope = both / np.maximum(first, 1e-30)
        spreads = np.sqrt(np.maximum([first, second - slope * both], 0))
        apart, alone = spreads.take(group, 2) * rng.standard_normal((2, len(own), group.size))
        passing = passing.take(group, 1) + slope.take(group, 1) * apart + alone
        return np.hstack([level, lasting.take(group, 1) + apart, passing])

    found = _joined(drawn, zip(parts, streams(rng, len(parts)), strict=True), cells)
    return dict(
        zip((FLEET, LASTING, PASSING), np.split(found, [1, 1 + group.size], 1), strict=True)
    )


def met(
    process: Process, p: Params, history: History, system: np.ndarray, age: np.ndarray
) -> np.ndarray | float:
    """The multiplier that these systems met at these ages, by the log so far: (draws, ages)."""
    if not history.cells or not history.almanac:
        return 1.0
    step, group = history.almanac.step(system, age), history.cells.group[system]
    return filtered(process, p, history.cells, lambda *out: out[2][:, step, group], True)


def course(process: Process, p: Params, cells: Cells, rng: np.random.Generator) -> np.ndarray:
    """The fleet's level in every step, given the whole log, once for each draw."""
    mean, variance = filtered(process, p, cells, lambda fleet, *_: fleet[..., :2]).T
    wander, *_, kept, _ = NUMPY.join(sizes(NUMPY, p, 0.0)).T
    variance, z = np.maximum(variance, 0), rng.standard_normal(mean.shape)
    level = mean + np.sqrt(variance) * z
    for j in reversed(range(len(mean) - 1)):
        # The move to the next step was calm or rough, as its size suggests.
        move = level[j + 1] - kept * mean[j]
        calm, rough = (
            kept**2 * variance[j] + scale * wander * (1 - kept**2) + 1e-30
            for scale in (CALM, ROUGH)
        )
        odds = special.logit(UPSETS) + (np.log(calm / rough) + move**2 * (1 / calm - 1 / rough)) / 2
        slope = kept * variance[j] / np.where(rng.logistic(odds) > 0, rough, calm)
        spread = np.sqrt(np.maximum(variance[j] * (1 - kept * slope), 0))
        level[j] = mean[j] + slope * move + spread * z[j]
    return level.T

"""Sums over a log's periods by the fused loops, where those are admitted and pay."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from typing import TYPE_CHECKING, Any
from weakref import WeakKeyDictionary

import numpy as np

from bayesrel.process import likelihood
from bayesrel.process.backend import Array, Backend, Params
from bayesrel.process.fused import gate
from bayesrel.process.history import History
from bayesrel.process.process import Process

if TYPE_CHECKING:
    from bayesrel.process.fused.machine import Program

type Formula = Callable[[Backend, Process, Params, History], Array]

# From so many elements in one call, or so many periods, a fit wins back the compiling.
_WORK, _PERIODS = 100_000, 2000
# Periods are summed in runs and then pairwise, which keeps a long sum's last digits.
_RUN = 256
# Vectors of scratch memory, which are 256 MB for each thread.
_MOST_SCRATCH = 2_000_000

_programs = WeakKeyDictionary[History, dict[Any, tuple[Process, "Program | None"]]]()


def pays(process: Process, history: History, draws: int) -> bool:
    """Whether to compile. That rests on the call alone, so earlier fits cannot change a result."""
    # NumPy's path needs Numba for these, which takes longer to load than the loops to compile.
    needs_numba = process.imperfect or history.trellis is not None
    return needs_numba or history.cost >= _PERIODS or draws * history.cost >= _WORK


@np.errstate(all="ignore")
def _traced(
    formula: Formula,
    process: Process,
    p: Params,
    history: History,
    by_system: bool,
    own: np.ndarray | None,
) -> Program | None:
    from bayesrel.process.fused.graph import Tracer
    from bayesrel.process.fused.machine import Program

    xp, sizes = Tracer(), {name: x.shape[1] for name, x in p.items() if name in process.by_system}
    if any(x.shape[1:] != (sizes.get(name, 1),) for name, x in p.items()):
        return None
    terms = formula(xp, process, {k: xp.parameter(k, sizes.get(k)) for k in p}, history)
    run = history.system if by_system else np.arange(history.size) // _RUN
    run = run if own is None else own
    size = len(history.features) if by_system else int(run[-1] + 1)
    program = Program(xp.sum_at(terms, run, size))
    xp.nodes.clear()
    return program if program.scratch <= _MOST_SCRATCH else None


def program(
    formula: Formula,
    process: Process,
    p: Params,
    history: History,
    by_system: bool,
    run: np.ndarray | None = None,
) -> Program | None:
    """The formula's terms summed by system or in runs, for parameters like these; or None.

    A `run` for each period, counted up from 0, must always be the same for this formula and log.
    """
    known = _programs.get(history) or _programs.setdefault(history, {})
    # The entry holds the process, so its id stays its own.
    key = formula, id(process), by_system, *[(name, x.shape[1:]) for name, x in p.items()]
    if (entry := known.get(key)) is None:
        found = None
        # A formula may do what the tracer has no operation for, or the system forbid new code.
        with suppress(RuntimeError, AttributeError, TypeError, ValueError, OSError):
            if gate.admits(process, history):
                found = _traced(formula, process, p, history, by_system, run)
        entry = known[key] = process, found
    return entry[1]


def by_system(formula: Formula, process: Process, p: Params, history: History) -> np.ndarray | None:
    """The sums of a formula's terms, as (draws, systems); None where NumPy must do it."""
    found = program(formula, process, p, history, True)
    return found(p, likelihood.n_draws(p)) if found else None


def total(process: Process, p: Params, history: History) -> np.ndarray | None:
    """The log-likelihood of each draw; None where NumPy must, or had better, do it."""
    draws = likelihood.n_draws(p)
    if not pays(process, history, draws):
        return None
    if not (found := program(likelihood.pointwise, process, p, history, False)):
        return None
    step = max(256, 4_000_000 // found.rows)
    if draws <= step:
        runs = found(p, draws)
        return runs[:, 0] if runs.shape[1] == 1 else runs.sum(-1)
    parts = (likelihood.take_draws(p, slice(at, at + step)) for at in range(0, draws, step))
    return np.concatenate([found(part, likelihood.n_draws(part)).sum(-1) for part in parts])

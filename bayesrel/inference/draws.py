"""What is known of a model's parameters, in the one form that predictions and plans take."""

from __future__ import annotations

import copy
import zlib
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Protocol, Self

import numpy as np
import pandas as pd

from bayesrel.common.threads import mapped
from bayesrel.data.events import Events
from bayesrel.errors import ModelError
from bayesrel.inference.bound import Ahead, Bound
from bayesrel.inference.space import Space
from bayesrel.process import effects, levels
from bayesrel.process.acceleration import encode
from bayesrel.process.backend import Params
from bayesrel.process.drift import FLEET, LASTING, PASSING
from bayesrel.process.history import History
from bayesrel.process.likelihood import evenly, n_draws, take_draws
from bayesrel.process.process import EFFECT, Process
from bayesrel.process.simulate import Covariates, covariate_table
from bayesrel.process.state import State

type New = int | Covariates | None

# With one set of parameters, this many draws carry the uncertainty of effects and levels.
_EFFECT_DRAWS = 2000
# Past so many draws times systems, effects and levels are drawn when needed, this many at a time.
MOST_HELD, _AT_A_TIME = 3_000_000, 16


def too_many(history: History, draws: int) -> bool:
    """Whether so many draws of every system's effect or levels are better not held."""
    return draws * len(history.features) > MOST_HELD


def draw_latent(process: Process, p: Params, history: History, rng: np.random.Generator) -> Params:
    """What the likelihood integrates out, given each draw: system effects, or levels of drift."""
    if history.cells:
        return levels.draw(process, p, history.cells, rng)
    return {EFFECT: effects.draw_effects(process, p, history, rng)} if process.latent else {}


class Belief(Protocol):
    """Draws that can predict: those of one model, or a weighted mixture of several."""

    @property
    def events(self) -> Events: ...

    @property
    def parts(self) -> Sequence[tuple[float, Draws]]:
        """Each model's weight and draws, heaviest first."""

    @property
    def sampled(self) -> bool:
        """Whether the draws come from a posterior."""

    def thinned(self, most: int) -> Belief:
        """With at most so many draws of each model."""

    def uncertain(self) -> Belief:
        """Draws that show the uncertainty of the parameters, for bands."""

    def facing(self, ahead: Ahead) -> Belief:
        """The same draws, with other conditions to come."""


class Draws:
    """Equally likely values of one model's parameters on one log. Given parameters are one draw.

    `p` holds the parameters that the fleet shares, as columns.
    """

    how = "given parameters"
    sampled = False
    has_priors = False  # whether `space` describes priors that the draws rest on
    has_intervals = False

    def __init__(self, bound: Bound, p: Params) -> None:
        self.bound, self.model, self.events = bound, bound.model, bound.events
        self.process, self.history = bound.process, bound.history
        self.p, self._given = {k: x for k, x in self.process.shared(p).items() if k != FLEET}, p

    @property
    def parts(self) -> Sequence[tuple[float, Draws]]:
        return [(1.0, self)]

    @property
    def size(self) -> int:
        return n_draws(self.p)

    @cached_property
    def space(self) -> Space:
        """The priors in force."""
        return self.bound.space

    @property
    def own_names(self) -> tuple[str, ...]:
        """What `full` has still to draw."""
        if self.process.by_system.intersection(self._given):
            return ()
        return (
            (FLEET, LASTING, PASSING)
            if self.history.cells
            else (EFFECT,) * len(self.process.latent)
        )

    @property
    def rows(self) -> int:
        """How many draws `full` has."""
        return _EFFECT_DRAWS if self.size == 1 and self.own_names else self.size

    @property
    def defers(self) -> bool:
        """Whether `full` is large, and is best taken in parts."""
        return bool(self.own_names) and too_many(self.history, self.rows)

    def _shared(self, rows: np.ndarray) -> dict[str, np.ndarray]:
        return take_draws(self.p, rows % self.size)

    def own_values(
        self, rows: np.ndarray, names: Sequence[str], systems: Any = slice(None)
    ) -> dict[str, np.ndarray]:
        """Part of what is deferred. A draw has the same values whenever it is asked for."""
        # From the first draw, so that each fit has numbers of its own, also once it is loaded.
        key = [zlib.crc32(f"{name}{value:.6g}".encode()) for name, value in self.values.items()]
        out, run = dict[str, np.ndarray](), rows // _AT_A_TIME

        def fill(k: int) -> None:
            whole = np.arange(k * _AT_A_TIME, min((k + 1) * _AT_A_TIME, self.rows))
            rng = np.random.default_rng([k, *key])
            drawn = draw_latent(self.process, self._shared(whole), self.history, rng)
            for name in names:
                own = drawn[name][rows[run == k] - whole[0]]
                own = own[:, systems if own.shape[1] > 1 or np.isscalar(systems) else slice(None)]
                out.setdefault(name, np.empty((rows.size, *own.shape[1:])))[run == k] = own

        mapped(fill, np.unique(run).tolist() or [0], 4)
        return out

    @cached_property
    def full(self) -> Params:
        """`p` with each system's own parameters, which are drawn where they were not given."""
        if not self.own_names:
            return self._given
        p = self._shared(rows := np.arange(self.rows))
        if self.defers:
            return p | self.own_values(rows, self.own_names)
        return {**p, **draw_latent(self.process, p, self.history, np.random.default_rng(0))}

    def some(self, rows: np.ndarray, rng: np.random.Generator) -> Draws:
        """These rows of `full`. What it defers is drawn afresh for them alone."""
        if not self.defers:
            return Draws(self.bound, take_draws(self.full, rows))
        p = self._shared(rows)
        return Draws(self.bound, {**p, **draw_latent(self.process, p, self.history, rng)})

    @cached_property
    def present(self) -> Params:
        """`p`, and under drift the level that the fleet's conditions now stand at."""
        if self.process.drift and self.defers:
            return self._shared(rows := np.arange(self.rows)) | self.own_values(rows, [FLEET])
        return self.process.shared(self.full) if self.process.drift else self.p

    @property
    def status(self) -> dict[str, str]:
        """What must be said of each estimate, if these are estimates."""
        return {}

    @property
    def values(self) -> dict[str, float]:
        """The first draw, by name."""
        return {name: float(self.p[name][0, 0]) for name in self.process.accepted if name in self.p}

    def reported(self) -> dict[str, np.ndarray]:
        """The estimated parameters, then the quantities derived from them."""
        return self.bound.reported(self.p)

    def log_likelihood(self) -> np.ndarray:
        """ln L of each draw, with any system effects integrated out."""
        return effects.log_likelihood(self.process, self.p, self.history)

    def thinned(self, most: int) -> Draws:
        rows = evenly(self.rows, most)
        if self.defers and rows.size > 1:
            return Draws(self.bound, self._shared(rows))
        return self.some(rows, np.random.default_rng(0))

    def uncertain(self) -> Draws:
        return self

    def facing(self, ahead: Ahead) -> Self:
        out = copy.copy(self)
        out.bound = self.bound.facing(ahead)
        out.history = out.bound.history
        # Draws that were worked out from these would still have the old future.
        for name in [name for name, x in vars(out).items() if isinstance(x, Draws)]:
            delattr(out, name)
        return out

    def standard_error(self, function: Callable[[Params], np.ndarray]) -> np.ndarray | None:
        """That of a function of the parameters, where they are estimates."""
        return None

    def interval(self, name: str, prob: float) -> np.ndarray:
        """The bounds of one parameter; NaN where there are none."""
        return np.full(2, np.nan)

    def logged(self, rng: np.random.Generator) -> State:
        """Every system of the log at its end row, the retired ones too."""
        return State.at_end(self.process, self.full, self.history, self.events.systems, rng)

    def state(self, new: New, rng: np.random.Generator) -> State:
        """The systems in service at their end rows, or `new` systems at age 0."""
        history, retired = self.history, self.events.retired
        if new is None and retired.all():
            raise ModelError("Every system is retired. Ask about new ones instead, with new=.")
        if new is None:
            state = self.logged(rng)
            if not retired.any():
                return state
            names = tuple(np.array(state.systems, object)[retired])
            return replace(state.take(systems=np.flatnonzero(~retired)), retired=names)
        none = State.new(self.process, self._for_others(), (), history.known, history.mixes)
        return none.under(history.almanac, rng).others(*self.described(new), rng)

    def _for_others(self) -> Params:
        """`full`, as far as new systems have a use for it."""
        if not self.defers:
            return self.full
        p = take_draws(self.present, np.arange(self.rows) % n_draws(self.present))
        return p | {name: np.zeros((self.rows, 1)) for name in self.own_names if name != FLEET}

    def described(self, new: New) -> tuple[tuple[str, ...], np.ndarray]:
        """The names and the features of new systems."""
        ahead = self.bound.ahead
        if isinstance(new, Mapping | pd.DataFrame):
            table = covariate_table(self.model, new, None, ahead.values, ahead.columns)
        else:
            table = covariate_table(self.model, None, new, ahead.values, ahead.columns)
        names = tuple(f"new{i + 1}" for i in range(len(table)))
        if isinstance(new, pd.DataFrame) and not isinstance(new.index, pd.RangeIndex):
            names = tuple(map(str, new.index))
        return names, encode(self.process.features, table.set_axis(names))


@dataclass(frozen=True)
class Blend:
    """A weighted mixture of several models' draws on one log."""

    parts: Sequence[tuple[float, Draws]]

    @property
    def events(self) -> Events:
        return self.parts[0][1].events

    @property
    def sampled(self) -> bool:
        return all(draws.sampled for _, draws in self.parts)

    def thinned(self, most: int) -> Blend:
        return Blend([(weight, draws.thinned(most)) for weight, draws in self.parts])

    def facing(self, ahead: Ahead) -> Blend:
        return Blend([(weight, draws.facing(ahead)) for weight, draws in self.parts])

    def uncertain(self) -> Blend:
        parts = [(weight, draws.uncertain()) for weight, draws in self.parts]
        return self if parts == list(self.parts) else Blend(parts)


def in_service(events: Events) -> Events:
    """The log of the systems that have a future."""
    return (
        events.select(np.array(events.systems)[~events.retired]) if events.retired.any() else events
    )


def leading(belief: Belief) -> Draws:
    """The draws of the model with the most weight."""
    return belief.parts[0][1]


def pooled(belief: Belief, rows: Sequence[np.ndarray], size: int | None = None) -> np.ndarray:
    """Each part's rows as one array whose rows count equally.

    The parts are dealt in evenly, so that any run of rows is a fair sample of the mixture.
    """
    if len(rows) == 1:
        return rows[0]
    size = size or max(1000, sum(map(len, rows)))
    ends = np.rint(np.cumsum([weight for weight, _ in belief.parts]) * size).astype(int)
    counts = np.diff(ends, prepend=0)
    taken = [
        each[np.arange(n) * len(each) // max(n, 1)] for each, n in zip(rows, counts, strict=True)
    ]
    place = np.concatenate([(np.arange(n) + 0.5) / max(n, 1) for n in counts])
    return np.concatenate(taken)[np.argsort(place, kind="stable")]

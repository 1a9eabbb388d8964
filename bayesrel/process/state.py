"""Where systems stand, under each draw of the parameters: the start of every prediction."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from bayesrel.data.events import END, FAILURE, PM
from bayesrel.process import likelihood
from bayesrel.process.backend import NUMPY, Array, Params
from bayesrel.process.hazard import Hazard
from bayesrel.process.history import History
from bayesrel.process.process import Process


@dataclass(frozen=True)
class Mix:
    """The repairs that follow one kind of event in future, and how often each does."""

    mark: np.ndarray
    slot: np.ndarray
    share: np.ndarray

    @classmethod
    def plain(cls, kind: int) -> Mix:
        index = np.array([int(kind == PM)])
        return cls(index, index, np.ones(1))

    @classmethod
    def seen(cls, history: History, kind: int) -> Mix:
        """The repairs in the proportions of the log."""
        rows, width = history.kind == kind, int(history.slot.max()) + 1
        if not rows.any():
            return cls.plain(kind)
        codes, counts = np.unique(
            history.mark[rows] * width + history.slot[rows], return_counts=True
        )
        return cls(codes // width, codes % width, counts / counts.sum())


def older(age: Array, virtual: Array, later: Array) -> Array:
    """The virtual age at a later age. One that equals the age stays exactly equal to it."""
    return np.where(virtual >= age, later, virtual + (later - age))


@dataclass(frozen=True)
class State:
    """Systems at their present ages. Arrays broadcast to (draws, systems).

    Each draw is one set of parameters for the whole fleet. Draws count equally, unless
    `weight` says otherwise: then they share their parameters and differ in virtual age.
    """

    process: Process
    p: Params  # columns of shape (draws, 1)
    systems: tuple[str, ...]
    age: np.ndarray
    gap: np.ndarray  # time since the last event
    virtual: np.ndarray
    speed: np.ndarray | None
    known: np.ndarray
    mixes: dict[int, Mix]  # by FAILURE and PM
    weight: np.ndarray | None = None

    @classmethod
    def at_end(
        cls,
        process: Process,
        p: Params,
        history: History,
        systems: tuple[str, ...],
        effect: np.ndarray | None,
        rng: np.random.Generator,
    ) -> State:
        """The systems of a log at their end rows."""
        last = np.flatnonzero(history.kind == END)
        start, age = history.start[last], history.time[last]
        speed = likelihood.speeds(NUMPY, process, p, history.features, effect)
        weight = None
        if history.pairs:
            extra = {} if speed is None else {"_speed": speed}
            if len(next(iter(p.values()))) == 1:
                with np.errstate(all="ignore"):
                    virtual, weight = (x[0].T for x in _renewals(process, {**p, **extra}, history))
                p = {name: np.repeat(value, len(weight), 0) for name, value in p.items()}
            else:
                virtual = likelihood.in_chunks(
                    lambda part: pick(*_renewals(process, part, history), rng),
                    {**p, **extra},
                    history.work,
                )
        elif process.repair._symbol is None or process.law._memoryless:
            virtual = history.initial[last][None]
        else:
            virtual = likelihood.in_chunks(
                lambda part: np.asarray(likelihood.virtual_ages(NUMPY, process, part, history))[
                    :, last
                ],
                _varying_degrees(process, p),
                history.work,
            )
        mixes = {kind: Mix.seen(history, kind) for kind in (FAILURE, PM)}
        virtual = older(start, virtual, age)
        return cls(
            process, p, systems, age, age - start, virtual, speed, history.known, mixes, weight
        )

    @classmethod
    def new(
        cls,
        process: Process,
        p: Params,
        systems: tuple[str, ...],
        features: np.ndarray,
        known: np.ndarray,
        mixes: dict[int, Mix],
        rng: np.random.Generator,
    ) -> State:
        """Systems at age 0. Each draws an effect of its own, where the model has them."""
        effect = None
        if process.effects:
            effect = p["spread"] * rng.standard_normal((len(p["spread"]), len(systems)))
        speed = likelihood.speeds(NUMPY, process, p, features, effect)
        zero = np.zeros(len(systems))
        return cls(process, p, systems, zero, zero, zero[None], speed, known, mixes)

    @property
    def draws(self) -> int:
        return len(next(iter(self.p.values())))

    @property
    def shape(self) -> tuple[int, int]:
        return self.draws, len(self.systems)

    def failure(self) -> Hazard:
        """The intensity of failures from now until the next event."""
        return self.process.failure(NUMPY, self.p, self.age, self.virtual, self.speed)

    def censoring(self) -> Hazard | None:
        """The same for random censorings, where the model has them."""
        return self.process.censoring(self.failure(), self.gap)

    def average(self, values: np.ndarray) -> np.ndarray:
        """The mean over draws, for each system."""
        values = np.broadcast_to(values, self.shape)
        if self.weight is None:
            return values.mean(0)
        return (np.where(self.weight > 0, values, 0.0) * self.weight).sum(0)

    def take(self, draws: Array = slice(None), systems: Array = slice(None)) -> State:
        """Some of the draws and systems, each chosen by a slice or an index array."""

        def part(values: np.ndarray | None) -> Array:
            if values is None:
                return None
            return (values if len(values) == 1 else values[draws])[:, systems]

        return replace(
            self,
            p={name: value[draws] for name, value in self.p.items()},
            systems=tuple(np.array(self.systems, object)[systems]),
            age=self.age[systems],
            gap=self.gap[systems],
            virtual=part(self.virtual),
            speed=part(self.speed),
            weight=part(self.weight),
        )

    def resample(self, draws: int, rng: np.random.Generator) -> State:
        """Exactly `draws` equally weighted draws, using the present ones evenly."""
        state = self.take(np.arange(draws) * self.draws // draws)
        if self.weight is None:
            return state
        shape = (draws, *self.weight.T.shape)
        virtual = pick(np.broadcast_to(self.virtual.T, shape), self.weight.T, rng)
        return replace(state, virtual=virtual, weight=None)


def _varying_degrees(process: Process, p: Params) -> Params:
    """The draws that virtual ages depend on: just one where every degree is fixed."""
    degrees = process.degrees(NUMPY, p, ())
    return p if np.ptp(degrees, axis=0).any() else {name: value[:1] for name, value in p.items()}


def _renewals(process: Process, p: Params, history: History) -> tuple[np.ndarray, np.ndarray]:
    """Each candidate virtual age and its probability: (draws, systems, candidates)."""
    pairs, speed = history.pairs, p.get("_speed")
    assert pairs
    final = np.flatnonzero(pairs.kind == END)
    before = likelihood.filtered(NUMPY, process, p, history, speed)[:, history.size + final]
    open_ = pairs.take(final)
    survived = likelihood.scores(NUMPY, process, p, open_, open_.initial, speed)[1]
    return candidates(open_.system, open_.initial, np.log(before) - survived)


def candidates(
    group: np.ndarray, values: np.ndarray, log_weight: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Values and normalised weights of sorted groups, padded to (draws, groups, members)."""
    member = np.arange(group.size) - np.searchsorted(group, group)
    logs = np.full((len(log_weight), group[-1] + 1, member.max() + 1), -np.inf)
    padded = np.zeros(logs.shape)
    logs[:, group, member], padded[:, group, member] = log_weight, values
    weight = np.exp(logs - logs.max(-1, keepdims=True))
    return padded, weight / weight.sum(-1, keepdims=True)


def pick(values: np.ndarray, weight: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """One entry along the last axis, chosen with these probabilities."""
    below = weight.cumsum(-1)[..., :-1] < rng.random((*values.shape[:-1], 1))
    return np.take_along_axis(values, below.sum(-1, keepdims=True), -1)[..., 0]

"""Where systems stand, under each draw of the parameters: the start of every prediction."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayesrel.data.events import END, FAILURE, PM
from bayesrel.process import likelihood
from bayesrel.process.almanac import Almanac
from bayesrel.process.backend import NUMPY, Array, Params
from bayesrel.process.drift import FLEET, LASTING, PASSING
from bayesrel.process.groups import GROUP
from bayesrel.process.hazard import Hazard, Standing
from bayesrel.process.history import History
from bayesrel.process.likelihood import in_chunks, n_draws, take_draws
from bayesrel.process.past import Past, pick
from bayesrel.process.process import EFFECT, Process
from bayesrel.process.repairs import older
from bayesrel.process.weather import Drifting, Weather
from bayesrel.process.work import Mix


@dataclass(frozen=True)
class State:
    """Systems at their present ages. Arrays broadcast to (draws, systems).

    Each draw is one set of parameters for the whole fleet. Draws count equally, unless
    `weight` says otherwise: then they share their parameters and differ in virtual age.
    """

    process: Process
    p: Params  # (draws, 1), or (draws, systems) for a parameter with that dimension
    systems: tuple[str, ...]
    age: np.ndarray
    since: np.ndarray  # the age at the last event
    left: tuple[np.ndarray, ...]  # the repair's state after that event
    speed: np.ndarray | None
    known: np.ndarray  # the distinct known degrees of repair
    mixes: dict[int, Mix]  # by FAILURE and PM
    weight: np.ndarray | None = None
    lead: np.ndarray | None = None  # as in `Standing`
    retired: tuple[str, ...] = ()  # the systems of the log that are left out
    weather: Weather | None = None  # under drift; without it conditions are their long-run average
    ledger: tuple[np.ndarray, ...] = ()  # the repair's, after the last event

    @classmethod
    @np.errstate(all="ignore")
    def at_end(
        cls,
        process: Process,
        p: Params,
        history: History,
        systems: tuple[str, ...],
        rng: np.random.Generator,
    ) -> State:
        """The systems of a log at their end rows."""
        last = np.flatnonzero(history.kind == END)
        since, age = history.since[last], history.time[last]
        speed = process.speed(NUMPY, p, history.features)
        state = cls.new(process, p, systems, speed, history.known, history.mixes)
        left, weight = (history.initial[last][None], *state.left[1:]), None

        def renewals(p: Params) -> tuple[np.ndarray, np.ndarray]:
            return Past(process, p, history, last).candidates(age - since)

        def repaired(p: Params) -> np.ndarray:
            states = np.asarray(likelihood.repair_states(NUMPY, process, p, history))
            if state.ledger:
                kept = likelihood.ledgers(NUMPY, process, p, history, states[0])
                states = np.vstack([np.broadcast_to(states, (len(states), *kept.shape[1:])), kept])
            return states[..., last].swapaxes(0, 1)

        if history.pairs and n_draws(p) == 1:
            virtual, weight = (x[0].T for x in renewals(p))
            left, p = (virtual,), take_draws(p, np.zeros(len(weight), int))
        elif history.pairs:
            left = (in_chunks(lambda some: pick(*renewals(some), rng), p, history.cost),)
        elif process.imperfect:
            own = history.changes is None and not state.ledger
            names = set(process.repair_parameters) & set(p) if own else p
            fixed = not any(np.ptp(p[name]) for name in names)
            some = take_draws(p, [0]) if fixed else p
            both = tuple(in_chunks(repaired, some, history.cost).swapaxes(0, 1))
            left, state = both[: len(left)], replace(state, ledger=both[len(left) :])
        p = process.placed(p, history.features)
        state = replace(state, p=p, age=age, since=since[None], left=left, weight=weight)
        state = state.under(history.almanac, rng)
        if history.changes is None:
            return state
        since, time = (x[:, last] for x in likelihood.clock(NUMPY, process, p, history)[2:])
        return replace(state, since=age - (time - since), lead=time - age)

    @classmethod
    def new(
        cls,
        process: Process,
        p: Params,
        systems: tuple[str, ...],
        speed: np.ndarray | None,
        known: np.ndarray | None = None,
        mixes: dict[int, Mix] | None = None,
    ) -> State:
        """Systems at age 0."""
        zero, known = np.zeros(len(systems)), np.zeros(0) if known is None else known
        left = (zero[None],) * len(process.repair._rows(p, 0.5, 0.0))
        ledger = (zero[None],) * (kept.size if (kept := process.repair._ledger) else 0)
        mixes = mixes or {kind: Mix.plain(kind) for kind in (FAILURE, PM)}
        return cls(process, p, systems, zero, zero[None], left, speed, known, mixes, ledger=ledger)

    def under(self, almanac: Almanac | None, rng: np.random.Generator) -> State:
        """With the levels of drift, if any, moved from the parameters into simulated weather."""
        if almanac is None:
            return self
        p = {name: x for name, x in self.p.items() if name not in (FLEET, LASTING, PASSING)}
        return replace(self, p=p, weather=Weather.at_end(almanac, self.p, rng))

    def held(self, z: Array = 0.0) -> State:
        """Under drift: with the fleet's level held as it is, and a lasting level of z spreads."""
        if FLEET not in self.p:
            return self
        level = np.broadcast_to(self.p[FLEET] + z * self.process.lasting(self.p), self.shape)
        return replace(self, weather=Weather.held(level))

    def calm(self) -> tuple[State, Array]:
        """Without weather, and the multiplier that the levels of drift stand at."""
        return replace(self, weather=None), self.weather.multiplier if self.weather else 1.0

    def others(
        self, systems: tuple[str, ...], features: np.ndarray, rng: np.random.Generator
    ) -> State:
        """New systems under the same draws, each with an effect of its own in every draw."""
        p = dict(self.process.placed(self.process.shared(self.p), features))
        if self.process.latent:
            p[EFFECT] = p["spread"] * rng.standard_normal((self.draws, len(systems)))
        speed = self.process.speed(NUMPY, p, features)
        state = self.new(self.process, p, systems, speed, self.known, self.mixes)
        weather = self.weather and self.weather.others(len(systems), self.process.lasting(p), rng)
        return replace(state, weather=weather)

    @property
    def draws(self) -> int:
        return n_draws(self.p)

    @property
    def shape(self) -> tuple[int, int]:
        return self.draws, len(self.systems)

    @property
    def own(self) -> frozenset[str]:
        """The parameters that have a value for each system."""
        groups = (GROUP, *self.process.groups.names) if self.process.groups else ()
        return self.process.by_system.union(groups).intersection(self.p)

    def degrees(self, missing: float = 0.0) -> np.ndarray:
        """`Process.degrees` as (draws, systems, degrees), with one system where all are alike."""
        process = self.process
        if not self.own.intersection(names := process.work_names(process.degree)):
            return process.degrees(NUMPY, self.p, self.known, missing)[:, None]
        flat = {
            k: np.broadcast_to(self.p[k], self.shape).reshape(-1, 1) for k in names if k in self.p
        }
        return process.degrees(NUMPY, flat, self.known, missing).reshape(*self.shape, -1)

    @cached_property
    def now(self) -> Standing:
        virtual = older(NUMPY, self.since, self.left[0], self.age)
        balance = self.process.repair._balance(self.p, self.ledger, self.left[0], virtual)
        return Standing(self.age, virtual, self.age - self.since, self.speed, self.lead, balance)

    def hazards(self) -> list[Hazard]:
        """The intensity of each cause, from now until the next event."""
        failure, *rivals = self.process.hazards(NUMPY, self.p, self.now)
        return [Drifting(failure, self.weather) if self.weather else failure, *rivals]  # type: ignore[list-item]

    def failure(self) -> Hazard:
        """The intensity of failures."""
        return self.hazards()[0]

    def repaired(self, q: Array) -> State:
        """After a repair made now. A system whose last event is now has had its repair."""
        before, size = (*self.left, *self.ledger), len(self.left)
        after = self.process.repair._apply(self.p, q, 0.0, before, self.since, self.age)
        both = tuple(np.where(self.age > self.since, *x) for x in zip(after, before, strict=True))
        return replace(self, since=self.age[None], left=both[:size], ledger=both[size:])

    def average(self, values: np.ndarray) -> np.ndarray:
        """The mean over draws, for each system."""
        values = np.broadcast_to(values, self.shape)
        if self.weight is None:
            return values.mean(0)
        return (np.where(self.weight > 0, values, 0.0) * self.weight).sum(0)

    def _rebuilt(self, states: Sequence[State], make: Callable[..., Array]) -> State:
        """With `make(an array from each state)` for every array by draw and system."""

        def made(arrays: Sequence[np.ndarray | None]) -> Array:
            return None if arrays[0] is None else make(*arrays)

        return replace(
            self,
            p={**self.p, **{name: made([s.p[name] for s in states]) for name in self.own}},
            weather=self.weather and self.weather.rebuilt([s.weather for s in states], make),  # type: ignore[misc]
            left=tuple(map(made, zip(*(s.left for s in states), strict=True))),
            ledger=tuple(map(made, zip(*(s.ledger for s in states), strict=True))),
            **{
                k: made([getattr(s, k) for s in states])
                for k in ("since", "speed", "weight", "lead")
            },
        )

    def take(self, draws: Array = slice(None), systems: Array = slice(None)) -> State:
        """Some of the draws and systems, each chosen by a slice or an index array."""
        state = self._rebuilt([self], lambda x: (x if len(x) == 1 else x[draws])[:, systems])
        own = self.own
        p = {name: x if name in own else x[draws] for name, x in state.p.items()}
        names = tuple(np.array(self.systems, object)[systems])
        return replace(state, p=p, systems=names, age=self.age[systems])

    def joined(self, other: State) -> State:
        """These systems and those of another state with the same draws."""
        state = self._rebuilt(
            [self, other],
            lambda a, b: np.hstack(
                [np.broadcast_to(a, self.shape), np.broadcast_to(b, other.shape)]
            ),
        )
        age = np.append(self.age, other.age)
        return replace(state, systems=self.systems + other.systems, age=age)

    def resample(self, draws: int, rng: np.random.Generator) -> State:
        """Exactly `draws` equally weighted draws, using the present ones evenly."""
        state = self.take(np.arange(draws) * self.draws // draws)
        if state.weather:
            state = replace(state, weather=state.weather.afresh(rng))
        if self.weight is None:
            return state
        shape = (draws, *self.weight.T.shape)
        virtual = pick(np.broadcast_to(self.left[0].T, shape), self.weight.T, rng)
        return replace(state, left=(virtual,), weight=None)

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
from bayesrel.process.stints import Stints, snapped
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
    retired: tuple[str, ...] = ()  # the systems of the log that are left out
    weather: Weather | None = None  # under drift; without it conditions are their long-run average
    ledger: tuple[np.ndarray, ...] = ()  # the repair's, after the last event
    factor: np.ndarray | None = None  # on the intensity
    # Where conditions change: each system's stint, and its clock now and at the last event.
    stints: Stints | None = None
    stint: Array = None
    clock: Array = None
    clock_since: Array = None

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
        state = cls.new(process, p, systems, history.known, history.mixes).like(history.features)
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
            own = not (history.stints or state.ledger)
            names = set(process.repair_parameters) & set(p) if own else p
            fixed = not any(np.ptp(p[name]) for name in names)
            some = take_draws(p, [0]) if fixed else p
            both = tuple(in_chunks(repaired, some, history.cost).swapaxes(0, 1))
            left, state = both[: len(left)], replace(state, ledger=both[len(left) :])
        p = process.placed(p, history.features)
        state = replace(state, p=p, age=age, since=since[None], left=left, weight=weight)
        state = state.within(history.stints, history.system[last])
        if history.stints:
            worn = state.left[0] if process.imperfect else state.clock_since * (left[0] > 0)
            state = replace(state, left=(snapped(NUMPY, worn, state.clock_since), *left[1:]))
        return state.under(history.almanac, rng)

    @classmethod
    def new(
        cls,
        process: Process,
        p: Params,
        systems: tuple[str, ...],
        known: np.ndarray | None = None,
        mixes: dict[int, Mix] | None = None,
    ) -> State:
        """Systems at age 0, which `like` gives their features."""
        zero, known = np.zeros(len(systems)), np.zeros(0) if known is None else known
        left = (zero[None],) * len(process.repair._rows(p, 0.5, 0.0))
        ledger = (zero[None],) * (kept.size if (kept := process.repair._ledger) else 0)
        mixes = mixes or {kind: Mix.plain(kind) for kind in (FAILURE, PM)}
        return cls(process, p, systems, zero, zero[None], left, None, known, mixes, ledger=ledger)

    def like(self, features: np.ndarray, own: Params | None = None) -> State:
        """With these features, and with any effect in p or among their `own` parameters."""
        speed = self.process.speed(NUMPY, {**self.p, **(own or {})}, features)
        factor = self.process.factor(NUMPY, self.p, features)
        return replace(self, p=self.process.placed(self.p, features), speed=speed, factor=factor)

    def within(self, stints: Stints | None, system: np.ndarray) -> State:
        """As these systems of the stints, at their present ages."""
        if stints is None:
            return self
        clock = np.array([self.age, self.since[0]])[None]
        if stints.paced:
            marks = stints.marks(system, clock[0])

            def read(p: Params) -> np.ndarray:
                return stints.clock(NUMPY, self.process, p)(marks)  # type: ignore[misc]

            clock = in_chunks(read, self.process.shared(self.p), stints.begin.size)
        stint = stints.at(system, self.age, after=True)[None]
        return replace(self, stints=stints, stint=stint, clock=clock[:, 0], clock_since=clock[:, 1])

    def rewound(self, age: np.ndarray) -> State:
        """As if the watch of each system began at this age."""
        state = replace(self, age=age, since=age[None])
        if self.stints:
            state = state.within(self.stints, self.stints.system[self.stint[0]])
        zero = np.zeros((1, age.size))
        left = state._readings[1] * self.process.starts_worn + zero, *[zero] * (len(self.left) - 1)
        return replace(state, left=left, ledger=(zero,) * len(self.ledger))

    @property
    def settled(self) -> bool:
        """Whether no change of conditions lies ahead."""
        return not self.stints or bool(np.isinf(self.stints.end[self.stint]).all())

    @property
    def _readings(self) -> tuple[Array, Array]:
        """The clock at the last event, and now."""
        return (self.clock_since, self.clock) if self.stints else (self.since, self.age)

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
        p = self.process.shared(self.p)
        if self.process.latent:
            p[EFFECT] = p["spread"] * rng.standard_normal((self.draws, len(systems)))
        state = self.new(self.process, p, systems, self.known, self.mixes).like(features)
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

    @property
    def typical(self) -> Params:
        """`p`, with a typical group's values in place of each system's."""
        groups = self.process.groups
        return {**self.p, **groups.typical(self.p)} if groups else self.p

    def degrees(self, missing: float = 0.0) -> np.ndarray:
        """`Process.degrees` as (draws, systems, degrees), with one system where all are alike."""
        process = self.process
        if not self.own.intersection(names := process.work_names(process.degree)):
            return process.degrees(NUMPY, self.p, self.known, missing)[:, None]
        flat = {
            k: np.broadcast_to(self.p[k], self.shape).reshape(-1, 1) for k in names if k in self.p
        }
        table = process.degrees(NUMPY, flat, self.known, missing)
        return table.reshape(*self.shape, table.shape[1])

    @cached_property
    def now(self) -> Standing:
        assert (self.factor is not None) == bool(self.process.scaling), "it needs its features"
        since, clock = self._readings
        virtual = older(NUMPY, since, self.left[0], clock)
        balance = self.process.repair._balance(self.p, self.ledger, self.left[0], virtual)
        now = Standing(self.age, virtual, self.age - self.since, self.speed, balance, self.factor)
        return (
            replace(now, clock=clock, clock_gap=clock - since, stint=self.stint)
            if self.stints
            else now
        )

    def hazards(self) -> list[Hazard]:
        """The intensity of each cause, from now until the next event."""
        failure, *rivals = self.process.hazards(self.p, self.now, self.stints)
        return [Drifting(failure, self.weather) if self.weather else failure, *rivals]  # type: ignore[list-item]

    def failure(self) -> Hazard:
        """The intensity of failures."""
        return self.hazards()[0]

    def repaired(self, q: Array) -> State:
        """After a repair made now. A system whose last event is now has had its repair."""
        before, size = (*self.left, *self.ledger), len(self.left)
        after = self.process.repair._apply(self.p, q, 0.0, before, *self._readings)
        both = tuple(np.where(self.age > self.since, *x) for x in zip(after, before, strict=True))
        state = replace(self, since=self.age[None], clock_since=self.clock)
        return replace(state, left=both[:size], ledger=both[size:])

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
                for k in ("since", "speed", "weight", "factor", "stint", "clock", "clock_since")
            },
        )

    def take(self, draws: Array = slice(None), systems: Array = slice(None)) -> State:
        """Some of the draws and systems, each chosen by a slice or an index array."""
        bare = replace(self, p={})
        state = bare._rebuilt([bare], lambda x: (x if len(x) == 1 else x[draws])[:, systems])
        own = self.own
        # Unlike the other arrays, every parameter has a row for each draw.
        p = {k: x[draws][:, systems] if k in own else x[draws] for k, x in self.p.items()}
        names = tuple(np.array(self.systems, object)[systems])
        return replace(state, p=p, systems=names, age=self.age[systems])

    def joined(self, other: State) -> State:
        """These systems and those of another state with the same draws."""
        if self.stints:
            # Any system's last stint serves a new one: it changes nothing, and never ends.
            stint = np.full(other.since.shape, self.stints.begin.size - 1)
            other = replace(other, stint=stint, clock=other.since, clock_since=other.since)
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

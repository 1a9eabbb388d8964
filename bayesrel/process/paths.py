"""Exact simulation of the future, for all draws and systems at once."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from bayesrel.data.events import FAILURE, PM
from bayesrel.errors import ModelError
from bayesrel.process.backend import NUMPY, Array
from bayesrel.process.chance import seeds, uniform
from bayesrel.process.groups import GROUP
from bayesrel.process.hazard import Hazard, Standing
from bayesrel.process.process import EFFECT
from bayesrel.process.repairs import older
from bayesrel.process.state import State
from bayesrel.process.weather import Drifting

# The age of the next planned action on these paths, given how many each has had; inf for none.
type Schedule = Callable[[np.ndarray, np.ndarray], np.ndarray]
# Is shown each period between events: its paths, their failure intensity, and the ages at its end.
type Observer = Callable[[np.ndarray, Hazard, np.ndarray], None]

_FAILURE, _RIVAL, _WORK, _RENEWAL, _DURATION = range(5)
PLANNED = -1
_OPTIONAL = ("speed", "factor", "clock", "clock_since")


@dataclass(frozen=True)
class Step:
    """One more event on each path that had one. Path d·systems + s is draw d of system s."""

    path: np.ndarray
    age: np.ndarray
    cause: np.ndarray  # index into Process.causes, or PLANNED
    kind: np.ndarray
    work: np.ndarray
    degree: np.ndarray
    duration: np.ndarray | None  # NaN for a kind of repair whose duration was never recorded

    @property
    def failed(self) -> np.ndarray:
        return self.kind == FAILURE


def run(
    state: State,
    rng: np.random.Generator | np.ndarray,
    *,
    until: Array = np.inf,
    failures: float = np.inf,
    schedule: Schedule | None = None,
    limit: float = 1_000_000,
    exploded: np.ndarray | None = None,
    observer: Observer | None = None,
    spared: bool = False,
) -> Iterator[Step]:
    """Simulate every path to the age `until` or to so many further failures, event by event.

    The same `seeds`, or generators in the same condition, give the same random numbers to the
    same paths. A path that is on course for more than `limit` events before `until` raises a
    ModelError, or is stopped and flagged in `exploded` if that is given. `spared` paths meet
    no failures, only preventive actions.
    """
    assert state.weight is None, "resample the state first"

    def flat(values: Array) -> np.ndarray:
        return np.broadcast_to(values, state.shape).astype(float).ravel()

    seed = (rng if isinstance(rng, np.ndarray) else seeds(rng, state.shape)).ravel()
    zero = np.zeros(seed.size, np.int64)
    live: dict[str, Array] = {
        "path": np.arange(seed.size),
        "seed": seed,
        "failures": zero,
        "actions": zero,
        "plans": zero,
        "hazard_left": -np.log(uniform(seed, _FAILURE, zero)),
        "age": flat(state.age),
        "since": flat(state.since),
        "until": flat(until),
        **{f"left{k}": flat(values) for k, values in enumerate((*state.left, *state.ledger))},
    }
    live |= {k: flat(x) for k in _OPTIONAL if (x := getattr(state, k)) is not None}
    if state.stints:
        live["stint"] = flat(state.stint).astype(int)
    if state.weather:
        live["weather"] = state.weather.flat(state.shape)
    degrees = state.degrees(missing=np.nan)
    _check_degrees(state, degrees, schedule is not None)
    # A number of failures bounds the work by itself, however fast they come.
    watch = _Watch(state, limit if np.isinf(failures) else np.inf, exploded)

    while live["path"].size and failures > 0:
        with np.errstate(all="ignore"):
            live = _next_event(state, live, schedule, watch, observer, spared)
            step = _repair(state, live, degrees)
        if step.path.size:
            yield step
        live = watch.check(live)
        if np.isfinite(failures):
            live = _keep(live, live["failures"] < failures)


def _keep(live: dict[str, np.ndarray], going: np.ndarray) -> dict[str, np.ndarray]:
    if going.all():
        return live
    index = np.flatnonzero(going)
    return {name: values.take(index) for name, values in live.items()}


def _left(state: State) -> list[str]:
    """The names of what the last repair left: its state, then its ledger."""
    return [f"left{k}" for k in range(len(state.left) + len(state.ledger))]


def _params(state: State, path: np.ndarray) -> dict[str, np.ndarray]:
    draw = 0 if state.draws == 1 else path // len(state.systems)
    own = {name: state.p[name].take(path % state.p[name].size) for name in state.own - {EFFECT}}
    unused = state.own.union(state.process.groups.every_name if state.process.groups else ())
    return {name: x[:, 0].take(draw) for name, x in state.p.items() if name not in unused} | own


def _next_event(
    state: State,
    live: dict[str, np.ndarray],
    schedule: Schedule | None,
    watch: _Watch,
    observer: Observer | None,
    spared: bool,
) -> dict[str, np.ndarray]:
    """Moves each path to its next event, and drops those that have none in time."""
    age, process = live["age"], state.process
    p = _params(state, live["path"])
    since, clock = live.get("clock_since", live["since"]), live.get("clock", age)
    virtual = older(NUMPY, since, live["left0"], clock)
    kept = [live[name] for name in _left(state)[len(state.left) :]]
    balance = process.repair._balance(p, kept, live["left0"], virtual)
    now = Standing(
        age, virtual, age - live["since"], live.get("speed"), balance, live.get("factor")
    )
    if state.stints:
        now = replace(now, clock=clock, clock_gap=clock - since, stint=live["stint"])
    failure, *rivals = process.hazards(p, now, state.stints)
    changing = failure
    if state.weather:
        live["weather"] = live["weather"].at(age)  # type: ignore[attr-defined]
        failure = Drifting(failure, live["weather"], live["until"])  # type: ignore[arg-type]
    when = age + (np.inf if spared else failure.wait(live["hazard_left"]))
    if (lost := np.isnan(when)).any():
        watch.stop(live["path"][lost], "overflows")
    cause = np.zeros(age.size, np.int8)
    for k, rival in enumerate(rivals):
        u = uniform(live["seed"] + np.uint64(k), _RIVAL, live["failures"] + live["actions"])
        other = age + rival.wait(-np.log(u))
        cause[other < when], when = k + 1, np.fmin(when, other)
    if schedule:
        due = np.maximum(schedule(live["path"], live["plans"]), age)
        cause[due < when], when = PLANNED, np.minimum(when, due)
    failed, planned = cause == 0, cause == PLANNED
    if observer:
        observer(live["path"], failure, np.fmin(when, live["until"]))

    live["failures"] = live["failures"] + failed
    left = -np.log(uniform(live["seed"], _FAILURE, live["failures"]))
    if not failed.all():
        # What is left of an exponential threshold is exponential, so it is carried over.
        carried = np.maximum(live["hazard_left"] - failure.cumulative(when - age), 1e-300)
        left = np.where(failed, left, carried)
        live["actions"], live["plans"] = live["actions"] + ~failed, live["plans"] + planned
    if state.stints:
        live["clock"] = clock + changing.ageing(np.fmin(when, live["until"]) - age)
        live["stint"] = state.stints.at(state.stints.system[live["stint"]], when, after=True)
    live.update(hazard_left=left, when=when, cause=cause)
    return _keep(live, (when <= live["until"]) & (when < np.inf) & ~lost)


def _repair(state: State, live: dict[str, np.ndarray], degrees: np.ndarray) -> Step:
    """Applies the repair that follows each path's event."""
    process, path = state.process, live["path"]
    when, cause = live.pop("when"), live.pop("cause")
    kind = np.array([*(each.kind for each in process.causes), PM], np.int8)[cause]
    failed = kind == FAILURE
    number = np.where(failed, 2 * live["failures"], 2 * live["actions"] + 1)
    work = np.where(failed, state.mixes[FAILURE].work[0], state.mixes[PM].work[0])
    index = np.where(failed, state.mixes[FAILURE].degree[0], state.mixes[PM].degree[0])
    for each, rows in ((FAILURE, failed), (PM, ~failed)):
        if (mix := state.mixes[each]).share.size > 1:
            u = uniform(live["seed"][rows], _WORK, number[rows])
            choice = np.searchsorted(mix.share.cumsum()[:-1], u)
            work[rows], index[rows] = mix.work[choice], mix.degree[choice]

    since, clock = live.get("clock_since", live["since"]), live.get("clock", when)
    draw, duration = path // len(state.systems), None
    p = (
        _params(state, path)
        if process.durations or process.repair.parameters or state.ledger
        else {}
    )
    if not process.memoryless:
        degree = degrees[draw % len(degrees), path % degrees.shape[1], index]
        (below, q), *others = process.outcomes(degree)
        for share, other in others:
            q = np.where(uniform(live["seed"], _RENEWAL, number) >= below, other, q)
            below = below + share
        names, pm = _left(state), 1.0 * ~failed if process.preventive else 0.0
        after = process.repair._apply(p, q, pm, [live[name] for name in names], since, clock)
        live.update(zip(names, after, strict=True))
    live["age"] = live["since"] = when
    if state.stints:
        live["clock_since"] = clock
    if process.durations:
        law = process.duration(NUMPY, p, process.duration_scales(NUMPY, state.p)[draw, work])
        duration = law.wait(-np.log(uniform(live["seed"], _DURATION, number)))
    return Step(path, when, cause, kind, work, index, duration)


def _check_degrees(state: State, degrees: np.ndarray, scheduled: bool) -> None:
    process = state.process
    if process.memoryless:
        return
    for kind in (FAILURE, PM) if scheduled or process.censored else (FAILURE,):
        for index in state.mixes[kind].degree:
            if np.isnan(degrees[0, 0, index]):
                name = process.work_names(process.degree)[index]
                raise ModelError(
                    f"Preventive actions need {name}, and there is no value for it: a log with no "
                    f"pm rows cannot tell it. State it in the model, as fixed={{{name!r}: ...}} "
                    "or as a prior, or among the given parameters."
                )


def explosion(state: State, path: int, what: str) -> ModelError:
    """The error for a path that has too many events."""
    system = path % len(state.systems)
    shared = state.process.shared(state.p)
    own = _params(state, np.array([path]))
    values = ", ".join(
        f"{k} = {x.item():.3g}" for k, x in own.items() if k in shared and k != GROUP
    )
    return ModelError(
        f"The process explodes: system {state.systems[system]} {what}, under {values}. "
        "Shorten the horizon, or rule such values out with a prior."
    )


class _Watch:
    """Foresees an explosion from the pace of events, so that it need not be waited for."""

    def __init__(self, state: State, limit: float, exploded: np.ndarray | None) -> None:
        self.state, self.limit, self.exploded, self.steps = state, limit, exploded, 0
        self.age, self.span = np.zeros((2, state.draws * len(state.systems)))

    def stop(self, paths: np.ndarray, what: str) -> None:
        if self.exploded is None:
            raise explosion(self.state, int(paths[0]), what)
        self.exploded[paths] = True

    def check(self, live: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        self.steps += 1
        if self.steps < 16 or self.steps & (self.steps - 1) or self.limit == np.inf:
            return live
        path, left = live["path"], live["until"] - live["age"]
        span = live["age"] - self.age[path]
        # Each check covers twice the events of the last, so a steady pace doubles the span.
        not_slowing = (span <= 2.5 * self.span[path]) & (self.steps >= 64)
        beyond = left * self.steps / 2 > 2 * self.limit * span
        doomed = np.isfinite(left) & ((not_slowing & beyond) | (self.steps > self.limit))
        if doomed.any():
            self.stop(path[doomed], f"is on course for more than {self.limit:,} events")
        self.age[path], self.span[path] = live["age"], span
        return _keep(live, ~doomed)

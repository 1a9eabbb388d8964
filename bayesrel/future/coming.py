"""T(n+k), and the next event under random censoring."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayesrel.common.arguments import Seed, whole_number
from bayesrel.common.threads import mapped, streams
from bayesrel.errors import ModelError
from bayesrel.future.prediction import NextEvent, Prediction
from bayesrel.future.repeated import by_kind
from bayesrel.future.waits import BlendedWait, ExactWait, Law, SampledWait, finite_mean
from bayesrel.inference.draws import Belief, Draws, New, leading
from bayesrel.process import alike, paths, scatter
from bayesrel.process.state import State

# A path with this many censorings in a row is taken never to fail.
_MOST_CENSORINGS = 20_000
# The draws times systems whose effects or levels are held at once.
_AT_A_TIME = 500_000


def _walked(state: State, k: int, kept: int, rng: np.random.Generator) -> np.ndarray:
    """The ages at the last `kept` of each path's next k failures, event by event."""
    place = np.full(state.draws * len(state.systems), kept - k - 1)
    ages = np.full((kept, place.size), np.inf)
    for steps, step in enumerate(paths.run(state, rng, failures=k)):
        place[step.path] += step.failed
        last = step.failed & (place[step.path] >= 0)
        ages[place[step.path[last]], step.path[last]] = step.age[last]
        if steps > k * _MOST_CENSORINGS or (steps > 200 * k and step.path.size < 1e-4 * place.size):
            break
    return ages


def arrivals(
    state: State, k: int, draws: int, rng: np.random.Generator, kept: int = 1
) -> np.ndarray:
    """Simulated waits for the last `kept` of the next k failures: (kept, draws, systems)."""
    systems = len(state.systems)
    waits = np.full((kept, draws, systems), np.inf)
    everyone = state.resample(draws, rng)
    # Walking through drift's blocks is many small steps, which are quicker within the cache.
    width = max(1, (100_000 if state.weather else 400_000) // draws)
    starts = range(0, systems, width)

    def simulate(job: tuple[int, np.random.Generator]) -> None:
        at, rng = job
        part = everyone.take(systems=slice(at, at + width))
        ages = scatter.coming(part, k, kept, rng)
        ages = _walked(part, k, kept, rng) if ages is None else ages
        waits[..., at : at + width] = ages.reshape(kept, *part.shape) - part.age

    mapped(simulate, zip(starts, streams(rng, len(starts)), strict=True), 4)
    return waits


def _paths(draws: int, systems: int, drift: bool, effort: float) -> int:
    """How many waits to simulate for each system."""
    if not drift:
        return max(draws, int(effort * np.clip(2_000_000 // systems, 4000, 200_000)))
    # A path takes many steps of drift to reach its failure.
    least = min(2000, max(draws, 1_000_000 // systems, 500))
    return max(200, int(effort * np.clip(400_000 // systems, least, 40_000)))


def _simulated(state: State, k: int, draws: int, rng: np.random.Generator) -> SampledWait:
    waits = arrivals(state, k, draws, rng)[0]
    return SampledWait(waits, finite_mean(state, state.process.censored))


def _stacked(states: list[State]) -> State:
    """The draws of all these, which have no weather."""

    def whole(*arrays: np.ndarray) -> np.ndarray:
        if all(len(x) == 1 and np.array_equal(x, arrays[0]) for x in arrays):
            return arrays[0]
        return np.vstack([np.broadcast_to(x, s.shape) for x, s in zip(arrays, states, strict=True)])

    bare = [replace(state, p={}) for state in states]
    p = {name: np.vstack([state.p[name] for state in states]) for name in states[0].p}
    return replace(bare[0]._rebuilt(bare, whole), p=p)


def _in_runs[T](
    known: Draws,
    size: int,
    chosen: Any,
    rng: np.random.Generator,
    work: Callable[[State, slice, np.random.Generator], T],
) -> list[T]:
    """`work(state, its place among `size` paths, rng)`, for a few draws at a time."""
    rows, uses = np.unique(np.arange(size) * known.rows // size, return_counts=True)
    step = 16 * max(1, _AT_A_TIME // (16 * known.events.n_systems))
    starts = range(0, rows.size, step)

    def part(job: tuple[int, np.random.Generator]) -> T:
        at, rng = job
        some = known.some(rows[at : at + step], rng).state(None, rng).take(systems=chosen)
        return work(some, slice(int(uses[:at].sum()), int(uses[: at + step].sum())), rng)

    return mapped(part, zip(starts, streams(rng, len(starts)), strict=True), 4)


def _is_large(known: Draws, new: New) -> bool:
    return known.defers and new is None and not known.history.pairs


def _in_service(known: Draws, chosen: Any) -> int:
    return np.arange(np.count_nonzero(~known.events.retired))[chosen].size


def all_arrivals(
    known: Draws,
    new: New,
    k: int,
    size: int,
    rng: np.random.Generator,
    kept: int = 1,
    chosen: Any = slice(None),
) -> tuple[np.ndarray, np.ndarray]:
    """`arrivals` for a fleet of any size, and whether the waits have a finite mean."""
    censored = known.process.censored
    if not _is_large(known, new):
        state = known.state(new, rng).take(systems=chosen)
        return arrivals(state, k, size, rng, kept), np.all(finite_mean(state, censored))[None]
    waits = np.empty((kept, size, _in_service(known, chosen)))

    def fill(state: State, place: slice, rng: np.random.Generator) -> bool:
        waits[:, place] = arrivals(state, k, place.stop - place.start, rng, kept)
        return bool(np.all(finite_mean(state, censored)))

    return waits, np.array(_in_runs(known, size, chosen, rng, fill))


def called(k: int) -> str:
    """The k-th coming failure in words."""
    return "the next failure" if k == 1 else f"failure n + {k}"


def _law(
    belief: Belief, k: int, new: New, seed: Seed, chosen: Any = slice(None)
) -> tuple[Law, State]:
    """The wait of the chosen systems, and a state of them all."""
    rng, laws = np.random.default_rng(seed), list[Law]()
    everyone = isinstance(chosen, slice)
    law: Law
    for weight, draws in belief.parts:
        process = draws.process
        exact = not process.drift and (process.memoryless or (k == 1 and not process.censored))
        # An exact law of every system holds all the draws in any case.
        if _is_large(draws, new) and not (everyone and exact):
            if exact:
                law = ExactWait(
                    _stacked(_in_runs(draws, draws.rows, chosen, rng, lambda x, *_: x)), k
                )
            else:
                size = _paths(draws.rows, _in_service(draws, chosen), bool(process.drift), weight)
                waits, finite = all_arrivals(draws, new, k, size, rng, 1, chosen)
                law = SampledWait(waits[0], finite)
            state = draws.some(np.zeros(1, int), rng).state(None, rng)
        else:
            state = draws.state(new, rng)
            some = state if everyone else state.take(systems=chosen)
            size = _paths(some.draws, len(some.systems), bool(some.weather), weight)
            law = ExactWait(some, k) if exact else _simulated(some, k, size, rng)
        laws.append(law)
    return BlendedWait.of(belief, laws), state


@dataclass(frozen=True)
class _Shared:
    """A law for one system of each kind, read as that of every system."""

    law: Law
    kind: np.ndarray
    question: tuple[Belief, int, New, Seed]
    systems: np.ndarray  # which of those in service these are

    @property
    def exact(self) -> bool:
        return self.law.exact

    def take(self, systems: np.ndarray) -> Law:
        kinds, kind = np.unique(self.kind[systems], return_inverse=True)
        return _Shared(self.law.take(kinds), kind, self.question, self.systems[systems])

    def cdf(self, wait: np.ndarray) -> np.ndarray:
        return by_kind(self.law, self.kind, "cdf", wait)

    def cdf_at(self, wait: np.ndarray, system: np.ndarray) -> np.ndarray:
        return self.law.cdf_at(wait, self.kind[system])

    def pdf(self, wait: np.ndarray) -> np.ndarray:
        return by_kind(self.law, self.kind, "pdf", wait)

    def quantile(self, probability: np.ndarray) -> np.ndarray:
        return by_kind(self.law, self.kind, "quantile", probability)

    def mean(self) -> tuple[np.ndarray, np.ndarray]:
        means, each = self.law.mean()
        return means[self.kind], each[:, self.kind]

    def draw(self, draws: int, rng: np.random.Generator) -> np.ndarray:
        # Systems of a kind have one distribution, but each an effect of its own.
        return _law(*self.question, self.systems)[0].draw(draws, rng)


def next_failure(belief: Belief, k: int, new: New, seed: Seed) -> Prediction:
    """See `Result.next_failure`."""
    question, events = (belief, whole_number("k", k), new, seed), belief.events
    parts = [(draws.process, draws.history) for _, draws in belief.parts]
    if new is not None or (kind := alike.same_future(parts)) is None:
        law, state = _law(*question)
    else:
        _, first, kind = np.unique(kind[~events.retired], return_index=True, return_inverse=True)
        law, state = _law(*question, first)
        law = _Shared(law, kind, question, np.arange(kind.size))
    return Prediction(law, state.systems, state.age, called(question[1]), events.time_unit)


def next_event(belief: Belief, new: New, seed: Seed) -> NextEvent:
    """See `Result.next_event`."""
    if not leading(belief).process.censored:
        raise ModelError("This model has no random censoring, so use next_failure.")
    states = [draws.state(new, np.random.default_rng(seed)) for _, draws in belief.parts]
    law = BlendedWait.of(belief, [ExactWait(state, censorings=True) for state in states])
    systems, age = states[0].systems, states[0].age
    return NextEvent(law, systems, age, "the next event", belief.events.time_unit)

"""Drift in the future: simulated conditions, and a hazard under them.

The future is cut into blocks. They are single steps at first and then grow, so that any age
is reached in under a hundred, and the last goes on for ever at the long-run average.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayesrel.common.rows import numbered
from bayesrel.process import chance
from bayesrel.process.almanac import MONTHS, Almanac
from bayesrel.process.backend import NUMPY, Array, Params
from bayesrel.process.drift import CALM, FLEET, LASTING, PASSING, ROUGH, UPSETS, seasons, sizes
from bayesrel.process.hazard import Hazard

# So many single steps come first. The blocks then grow by a quarter, up to this many steps.
_SINGLE, _FARTHEST = 8, 4000
# Blocks are cut into months for so many years.
_SEASONAL_YEARS = 5
# Among so many systems, a search for like ones pays.
_MANY = 50
_BY_PATH = ("row", "seed", "lasting", "passing", "origin", "pace")


@dataclass(frozen=True)
class Sky:
    """What the whole fleet meets, with a row for each draw. Column 0 is the end of the log."""

    almanac: Almanac
    p: Params  # with the fleet's level at the end of the log
    ends: np.ndarray  # of each block, in steps
    lags: np.ndarray  # the steps by which the levels move on into each block
    log: np.ndarray  # draws × blocks: ln multiplier, less half the variance of a passing level
    variance: np.ndarray  # of a passing level
    kept: np.ndarray  # of a passing level, by one step

    @classmethod
    def drawn(cls, almanac: Almanac, p: Params, rng: np.random.Generator, single: int) -> Sky:
        draws, growing = len(p[FLEET]), np.arange(math.log(_FARTHEST / single, 1.25) + 1)
        edges = np.append(np.arange(single), single * 1.25**growing)
        wander, burst, _, own, kept, own_kept = NUMPY.join(sizes(NUMPY, p, 0.0)).T
        lengths = np.diff(edges)
        lags = np.diff(edges[:-1] + lengths / 2, prepend=-0.5)
        level, log = p[FLEET][:, 0], np.zeros((lags.size + 1, draws))
        log[0] = level
        for k, (lag, length) in enumerate(zip(lags, lengths, strict=True), 1):
            z, steps = rng.standard_normal((2, draws)), round(length)
            rough = rng.binomial(steps, UPSETS, draws) / steps
            move = (CALM + rough * (ROUGH - CALM)) * wander * (1 - kept ** (2 * lag))
            excess = (1 - rough) * np.expm1(CALM * burst) + rough * np.expm1(ROUGH * burst)
            level, noise = kept**lag * level + np.sqrt(move) * z[0], np.log1p(excess / length)
            log[k] = level + np.sqrt(noise) * z[1] - noise / 2
        ends, lags, log = edges, np.append(0, lags), (log - own / 2).T
        # Without dates there are no seasons, in the likelihood or here.
        if almanac.last is not None and (months := seasons(NUMPY, p)) is not None:
            ends, block, share = _by_month(almanac, edges)
            lags = np.where(np.diff(block, prepend=0) > 0, lags[block], 0)
            log = log[:, block]
            log[:, 1:] += np.log(months @ share.T)
        log = np.ascontiguousarray(np.column_stack([log, np.zeros(draws)]))
        return cls(almanac, p, np.append(ends, np.inf), np.append(lags, np.inf), log, own, own_kept)

    @cached_property
    def moves(self) -> np.ndarray:
        """By draw and block, flat: the share kept of a passing level, and the spread added."""
        kept = self.kept[:, None] ** self.lags
        moves = np.stack([kept, np.sqrt(self.variance[:, None] * (1 - kept * kept))], -1)
        moves[:, -1] = 0.0
        return moves.reshape(-1, 2)

    def at_worst(self) -> Sky:
        """With the months of each block joined, at the conditions of the worst of them."""
        begins = np.append(0, np.flatnonzero(self.lags))
        ends = self.ends[np.append(begins[1:] - 1, -1)]
        log = np.maximum.reduceat(self.log, begins, 1)
        return replace(self, ends=ends, lags=self.lags[begins], log=log)


def _by_month(almanac: Almanac, edges: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The ends of blocks cut at months, the block each is part of, and its months' shares."""
    now = almanac.months(np.zeros(1))
    turns = (np.floor(now) + np.arange(1, MONTHS * _SEASONAL_YEARS + 1) - now) / MONTHS
    turns *= almanac.year
    ends = np.union1d(edges, turns[turns < edges[-1]])
    years, month = np.divmod(almanac.months(ends)[:, None], MONTHS)
    time = np.diff(years + np.clip(month - np.arange(MONTHS), 0, 1), axis=0) + 1e-12
    return ends, np.searchsorted(edges, ends), time / time.sum(1, keepdims=True)


@dataclass(frozen=True)
class Weather:
    """The conditions that each path is in. Arrays are (draws or 1, systems), or flat."""

    sky: Sky
    row: np.ndarray  # of the sky
    seed: np.ndarray
    lasting: np.ndarray
    passing: np.ndarray
    origin: np.ndarray  # the age at the end of the log
    pace: np.ndarray
    block: Array = 0

    @classmethod
    def at_end(cls, almanac: Almanac, p: Params, rng: np.random.Generator) -> Weather:
        """Of a log's systems, from parameters that hold the levels."""
        shared = {name: x for name, x in p.items() if name not in (LASTING, PASSING)}
        shape = p[LASTING].shape
        row, seed = np.broadcast_to(np.arange(shape[0])[:, None], shape), chance.seeds(rng, shape)
        own = p[LASTING], p[PASSING], almanac.age[None], almanac.pace[None]
        return cls(Sky.drawn(almanac, shared, rng, _SINGLE), row, seed, *own)

    @classmethod
    def held(cls, level: np.ndarray) -> Weather:
        """Conditions that stay at exp(level) for good."""
        zero, row = np.zeros((1, 1)), np.zeros(level.shape, int)
        ends, log = np.array([0, np.inf]), np.zeros((1, 2))
        sky = Sky(None, {}, ends, ends, log, zero[0], zero[0])  # type: ignore[arg-type]
        return cls(sky, row, row.astype(np.uint64), level, 0 * level, zero, zero + 1)

    def from_the_start(self, rng: np.random.Generator) -> Weather:
        """Another course of conditions over the time of the log."""
        now = self.sky.almanac
        then = replace(now, last=None if now.last is None else now.dates(np.array([-now.steps]))[0])
        weather = replace(
            self, sky=replace(self.sky, almanac=then), origin=now.ages(-now.steps)[None]
        )
        return weather.afresh(rng, now.steps)

    def others(self, systems: int, lasting: Array, rng: np.random.Generator) -> Weather:
        """Of new systems under the same sky, whose lasting levels have this spread."""
        shape, zero = (len(self.row), systems), np.zeros((1, systems))
        row, z = np.broadcast_to(self.row[:, :1], shape), rng.standard_normal((2, *shape))
        levels = lasting * z[0], np.sqrt(self.sky.variance[row]) * z[1]
        pace = zero + np.median(self.sky.almanac.pace)
        return Weather(self.sky, row, chance.seeds(rng, shape), *levels, zero, pace)

    def afresh(self, rng: np.random.Generator, single: int = _SINGLE) -> Weather:
        """The same present, with a future of its own for every draw, at first in `single` steps."""
        p, shape = {name: x[self.row[:, 0]] for name, x in self.sky.p.items()}, self.seed.shape
        row = np.broadcast_to(np.arange(shape[0])[:, None], shape)
        sky = Sky.drawn(self.sky.almanac, p, rng, single)
        return replace(self, sky=sky, row=row, seed=chance.seeds(rng, shape))

    def rebuilt(self, weathers: Sequence[Weather], make: Callable[..., Array]) -> Weather:
        """With `make(an array from each)` for every array by path."""
        return replace(self, **{k: make(*(getattr(x, k) for x in weathers)) for k in _BY_PATH})

    def flat(self, shape: tuple[int, int]) -> Weather:
        flat = self.rebuilt([self], lambda x: np.broadcast_to(x, shape).ravel())
        return replace(flat, block=np.full(flat.row.size, self.block))

    def take(self, index: np.ndarray) -> Weather:
        """Some of the flat paths."""
        return replace(self.rebuilt([self], lambda x: x.take(index)), block=self.block.take(index))

    @property
    def multiplier(self) -> np.ndarray:
        """In the present block. At the end of the log it leaves out bursts and seasons."""
        fleet = self.sky.log.take(self.row * self.sky.log.shape[1] + self.block)
        return NUMPY.exp(fleet + self.lasting + self.passing)

    @property
    def own(self) -> np.ndarray:
        """The part of that which is each system's."""
        return NUMPY.exp(self.lasting + self.passing)

    @property
    def end(self) -> np.ndarray:
        """The age at which the present block ends."""
        return self.origin + self.sky.ends[self.block] / self.pace

    def next(self) -> Weather:
        """In the following block."""
        sky, block = self.sky, np.minimum(self.block + 1, self.sky.ends.size - 1)
        if not (sky.variance.any() and sky.lags[block].any()):
            return replace(self, block=block)
        from bayesrel.process.wandering import moved

        row = self.row[:, 0] if self.row.ndim == 2 else self.row
        moves = sky.moves.take(row * sky.lags.size + block, 0)
        passing = moved(self.passing, self.seed, block + np.zeros_like(row), moves)
        return replace(self, block=block, passing=passing)

    def at(self, age: np.ndarray) -> Weather:
        """Flat paths, in the blocks that these later ages fall in."""
        out = replace(self, block=self.block.copy(), passing=self.passing.copy())
        index = np.flatnonzero(self.end <= age)
        some = self.take(index)
        while index.size:
            some = some.next()
            out.block[index], out.passing[index] = some.block, some.passing
            going = np.flatnonzero(some.end <= age[index])
            index, some = index[going], some.take(going)
        return out


@dataclass(frozen=True)
class Drifting:
    """A `Hazard` times the multipliers ahead, with the methods that predictions use."""

    plain: Hazard
    weather: Weather
    # Beyond this age `wait` need only be beyond it, which spares walking there.
    until: Array = np.inf

    @property
    def age(self) -> Array:
        return self.plain.age

    def take(self, index: np.ndarray) -> Drifting:
        return Drifting(self.plain.take(index), self.weather.take(index))

    @np.errstate(all="ignore")
    def _walk(self, wait: Array, hazard: Array) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """To the block in which `wait` is over or `hazard` is reached, whichever is first.

        The answers are the hazard and the plain hazard up to that block, and its multiplier.
        """
        plain, weather = self.plain, self.weather
        shape = np.broadcast_shapes(np.shape(wait), np.shape(hazard), weather.seed.shape)
        out, index = np.zeros((3, *shape)), np.arange(shape[0])
        total, before, multiplier = np.zeros((3, *shape))
        going = np.ones(shape, bool)
        while True:
            reach, multiplier = (
                weather.end - plain.age,
                np.where(going, weather.multiplier, multiplier),
            )
            going &= reach < wait
            if going.any():
                after = plain.cumulative(reach)
                further = total + multiplier * (after - before)
                going &= further < hazard
                total, before = np.where(going, further, total), np.where(going, after, before)
            if not going.any():
                out[:, index] = total, before, multiplier
                return out[0], out[1], out[2]
            if len(shape) == 1 and going.mean() < 0.7:
                out[:, index] = total, before, multiplier
                rest = np.flatnonzero(going)
                plain, weather = plain.take(rest), weather.take(rest)
                index, total, before, multiplier, going, wait, hazard = (
                    x.take(rest) if np.ndim(x) else x
                    for x in (index, total, before, multiplier, going, wait, hazard)
                )
            weather = weather.next()

    def by_kind(self, wait: Array) -> tuple[Hazard, np.ndarray, np.ndarray]:
        """The plain hazard of one system of each kind, those systems, and every system's kind."""
        plain, weather, size = self.plain, self.weather, self.weather.seed.shape[1]
        if size < _MANY or type(plain) is not Hazard or not plain.law._memoryless:
            return plain, np.arange(size), np.arange(size)
        own: Array = [wait, weather.origin, weather.pace, plain.age, plain.speed, plain.factor]
        own = [np.atleast_2d(x) for x in (*own, *plain.p.values()) if np.shape(x)[-1:] == (size,)]
        kind = numbered([x[row] for x in own for row in {0, len(x) - 1}])
        first = np.unique(kind, return_index=True)[1]
        return plain.take(first), first, kind

    def _of_fleet(self, wait: Array) -> np.ndarray:
        """`cumulative` by draw and system, for a wait that is the same in every draw.

        The months of a step share a system's levels, and like systems share their plain hazard.
        """
        weather, sky, size = self.weather, self.weather.sky, self.weather.seed.shape[1]
        plain, first, kind = self.by_kind(wait)
        total = step = before = nil = np.zeros((1, 1))
        while True:
            reach = np.minimum(weather.end - self.age, wait) * np.ones((1, size))
            after = plain.cumulative(reach[:, first])
            fleet = np.exp(sky.log[weather.row[:, :1], weather.block])
            step, before = step + np.where(after > before, fleet * (after - before), 0.0), after
            over = not (reach < wait).any()
            if over or (sky.lags[weather.block + 1] and step.any()):
                total, step = total + weather.own * step.take(kind, 1), nil
            if over:
                return total
            weather = weather.next()

    @np.errstate(all="ignore")
    def cumulative(self, wait: Array) -> Array:
        systems = self.weather.seed.shape[1:]
        if systems and np.shape(self.age) == systems and np.shape(wait) in ((), systems):
            return self._of_fleet(wait)
        total, before, multiplier = self._walk(wait, np.inf)
        return total + multiplier * (self.plain.cumulative(wait) - before)

    def intensity(self, wait: Array) -> Array:
        return self._walk(wait, np.inf)[2] * self.plain.intensity(wait)

    @np.errstate(all="ignore")
    def wait(self, hazard: Array) -> Array:
        total, before, multiplier = self._walk(self.until - self.age, hazard)
        return self.plain.wait(before + (hazard - total) / multiplier)

    def finite_mean(self, boost: Array = 1.0) -> Array:
        return self.plain.finite_mean(boost * np.exp(self.weather.lasting))

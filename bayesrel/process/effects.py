"""System effects, integrated out or drawn one system at a time.

Given the other parameters the systems are independent, so each effect is a one-dimensional
problem. Effects are standardised, effect = spread·z, so that a spread of 0 needs no care.
"""

from copy import copy
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import special

from bayesrel.process import alike, levels, likelihood, proportional, quadrature
from bayesrel.process.backend import BLOCK, NUMPY, Array, Backend, Params
from bayesrel.process.fused import gate, sums
from bayesrel.process.hazard import Standing
from bayesrel.process.history import History
from bayesrel.process.likelihood import by_system, in_chunks, take_draws
from bayesrel.process.process import EFFECT, Process

# The error in a log's ln L beyond which the quadrature is refined.
TOLERANCE = 2e-3
# A draw this far below the best of those beside it has no weight, and is refined only once.
_HOPELESS = 40
# From so many systems on, drawing their effects by rejection pays.
_MANY = 100

# Elements in one call of the fused loops, whose arrays are only as long as the fleet.
_FUSED_BLOCK = 1_000_000


def _survived(xp: Backend, process: Process, p: Params, h: History) -> Array:
    return likelihood.scores(xp, process, p, h, likelihood.standing(xp, process, p, h))[1]


class Conditional:
    """The density of every system's z, up to its marginal likelihood, for some draws."""

    def __init__(self, process: Process, p: Params, history: History, tied: History) -> None:
        self.process, self.p, self.history = process, p, history
        self.whole, self.tied = history, tied
        power = process.power(process.placed(p, history.features))
        if history.trellis and process.proportional:
            self.shortcut, self.history, self.slope = True, tied, p["spread"] * power
            found = proportional.statistics(process, p, history, self.slope)
            self.base, self.events, self.hazard = found
            self.mode, self.deviation = self._peak()
            return
        plain = history.pairs or history
        self.events = by_system(history.scored + history.count, history)
        self.shortcut = process.proportional
        if self.shortcut:
            score, hazard = likelihood.scores(NUMPY, process, p, plain, self.now)
            self.hazard = by_system(hazard, plain)
            self.slope = p["spread"] * power
            score[..., history.tied] = 0.0
            self.base = by_system(score, history)
            # Ties are not proportional, so only they are evaluated afresh for each z.
            self.history, self.now = tied, self.now.take(history.tied)
        else:
            nil = np.zeros((likelihood.n_draws(p), len(history.features)))
            self.hazard = self._hazards(plain, nil)
            power = np.log(self._hazards(plain, nil + 0.1) / self.hazard) / 0.1
            self.slope = p["spread"] * np.where(power > 0.05, power, 0.05)
            if history.pairs:
                hazard = self._scores(plain, nil)[1]
                self.hazard = by_system(hazard[..., np.cumsum(history.position + 1) - 1], history)
        self.mode, self.deviation = self._peak()

    @cached_property
    def now(self) -> Standing:
        return likelihood.standing(NUMPY, self.process, self.p, self.whole.pairs or self.whole)

    def _fused(self, formula: sums.Formula, history: History, effect: Array) -> Array | None:
        if self.shortcut:
            return None
        return sums.by_system(formula, self.process, {**self.p, EFFECT: effect}, history)

    def _hazards(self, history: History, effect: Array) -> np.ndarray:
        found = None if self.whole.pairs else self._fused(_survived, history, effect)
        return by_system(self._scores(history, effect)[1], history) if found is None else found

    def _scores(self, history: History, effect: Array) -> tuple[Array, Array]:
        speed = np.exp(effect)[..., history.system]
        now = replace(self.now, speed=speed if self.now.speed is None else speed * self.now.speed)
        return likelihood.scores(NUMPY, self.process, self.p, history, now)

    def __call__(self, z: np.ndarray) -> np.ndarray:
        out, history = -0.5 * z * z, self.history
        if self.shortcut:
            lift = self.slope * z
            out += self.base + self.events * lift - self.hazard * np.exp(lift)
            if not history.size:
                return out
        effect = self.p["spread"] * z
        own = self._fused(likelihood.pointwise, history, effect)
        if own is None and (history.pairs or history.trellis):
            terms = likelihood.pointwise(NUMPY, self.process, {**self.p, EFFECT: effect}, history)
            own = by_system(terms, history)
        elif own is None:
            own = by_system(np.subtract(*self._scores(history, effect)), history)
        return np.minimum(np.fmax(out + own, -np.inf), np.finfo(float).max)

    def _peak(self) -> tuple[np.ndarray, np.ndarray]:
        """The mode and the width there: in closed form if proportional, else by Newton."""
        a = np.maximum(self.slope, 1e-100)
        omega = special.wrightomega(np.log(self.hazard * a * a) + self.events * a * a)
        z, deviation = self.events * a - omega / a, 1 / np.sqrt(1 + omega)
        if self.shortcut and not self.history.size:
            return z, deviation
        middle = self(z)
        if self.history.pairs:
            # Unseen renewals can give several peaks, so look around before climbing.
            for trial in [z + shift * deviation for shift in np.linspace(-4, 4, 16)]:
                value = self(trial)
                z, middle = np.where(value > middle, trial, z), np.maximum(value, middle)
        return self._climbed(15, z, middle, deviation, np.ones_like(z))

    def _climbed(
        self, steps: int, z: Array, middle: Array, deviation: Array, reach: Array
    ) -> tuple[np.ndarray, np.ndarray]:
        """Newton's method from z, where the density is `middle`, in steps of at most `reach`."""
        for taken in range(steps):
            h = 0.2 * deviation
            left, right = self(z - h), self(z + h)
            curvature = np.fmax((2 * middle - left - right) / (h * h), 0.5)
            step = np.clip(np.nan_to_num((right - left) / (2 * h * curvature)), -reach, reach)
            deviation = 1 / np.sqrt(curvature)
            if not (going := (np.abs(step) > 0.3 * deviation).any(-1)).any():
                return z + step, deviation
            if going.mean() < 0.1 and not self.shortcut:
                # A few wild draws must not keep all the others climbing.
                few, state = copy(self), (z, middle, deviation, reach)
                few.p, z = take_draws(self.p, going), z + step
                vars(few).pop("now", None)
                z[going], deviation[going] = few._climbed(steps - taken, *(x[going] for x in state))
                return z, deviation
            value = self(z + step)
            z, reach = (
                np.where(value > middle, z + step, z),
                np.where(value > middle, reach, abs(step) / 3),
            )
            middle = np.maximum(value, middle)
        return z, deviation

    def integral(
        self, weight: Array = 1.0, fine: int = 0, best: float = -np.inf
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each system's marginal log-likelihood, and each draw's error in their weighted sum."""
        value, errors = quadrature.trapezoid(self, self.mode, self.deviation, fine)
        if self.shortcut:
            cliff = (self.events == 0) & (self.slope * self.deviation > 1)
            cliff[:, self.tied.system] = False
            hazard, slope = (
                np.broadcast_to(x, cliff.shape)[cliff] for x in (self.hazard, self.slope)
            )
            base = np.broadcast_to(self.base, cliff.shape)[cliff]
            value[cliff], errors[cliff] = base + quadrature.survival(hazard, slope), 0.0
        error, total = (errors * weight).sum(-1), (value * weight).sum(-1)
        rough = error > TOLERANCE
        if fine:
            # A sampler's wildest proposals would otherwise take most of its time.
            rough &= total + 10 * error > best - _HOPELESS
        else:
            best = np.nan_to_num(total - 10 * error, nan=-np.inf).max()
        if fine < quadrature.FINEST and rough.any():
            some = self
            if not rough.all():
                some = Conditional(self.process, take_draws(self.p, rough), self.whole, self.tied)
            value[rough], error[rough] = some.integral(weight, fine + 1, best)
        return value, error

    def _slow_side(self) -> np.ndarray:
        """The width towards slower clocks. Beside a cliff it is far more than that at the mode."""
        peak, width = self(self.mode), self.deviation
        for _ in range(3):
            fall = np.fmax(peak - self(self.mode - 3 * width), 0.5)
            width = np.fmax(width * np.sqrt(4.5 / fall), self.deviation)
        return width

    def draw_exactly(self, kind: Array, rng: np.random.Generator) -> np.ndarray:
        """`draw` by rejection, for systems of these kinds, where the density is the shortcut's.

        It lies below a normal density of variance 1 that touches it at the mode.
        """
        slope = np.maximum(self.slope, 1e-100)
        pull = self.hazard * np.exp(slope * self.mode)
        mode, slope, pull = (
            np.broadcast_to(x, self.mode.shape)[:, kind] for x in (self.mode, slope, pull)
        )
        z, wanting = np.empty(mode.size), np.arange(mode.size)
        slope, pull = slope.ravel(), pull.ravel()
        while wanting.size:
            z[wanting] = apart = rng.standard_normal(wanting.size)
            lift = slope * apart
            again = np.flatnonzero(
                pull * (np.expm1(lift) - lift) > rng.standard_exponential(wanting.size)
            )
            wanting, slope, pull = wanting[again], slope[again], pull[again]
        return self.p["spread"] * (mode + z.reshape(mode.shape))

    def draw(self, rng: np.random.Generator) -> np.ndarray:
        """One effect for each draw and system, by independence Metropolis.

        The logistic proposal, with a scale for each side, has the heavier tails and is accepted
        most of the time, so ten steps leave no trace of the start.
        """
        slow, fast = 0.65 * self._slow_side(), 0.65 * self.deviation
        z, weight = self.mode, self(self.mode) + np.log(4)
        for _ in range(10):
            u = rng.random(z.shape) / 2
            below, above = np.log(u), np.log1p(-u)
            side = np.where(rng.random(z.shape) * (slow + fast) < slow, slow, -fast)
            proposed = self.mode + side * (below - above)
            new = self(proposed) - below - above
            accept = np.log(rng.random(z.shape)) < new - weight
            z, weight = np.where(accept, proposed, z), np.where(accept, new, weight)
        return self.p["spread"] * z


def _over_draws(process: Process, p: Params, history: History, answer: Array) -> np.ndarray:
    tied = history.take(history.tied[:0] if history.trellis else history.tied)
    # The shortcut's own arrays are only as long as the fleet, so it takes more draws at once.
    cost = max(history.cost // 4, len(history.features)) if process.proportional else history.cost
    if not process.proportional and gate.admits(process, history):
        draws = min(_FUSED_BLOCK // history.cost, 4 * BLOCK // len(history.features))
        cost = min(cost, BLOCK // max(draws, 1)) or 1
    return in_chunks(lambda part: answer(Conditional(process, part, history, tied)), p, cost)


def system_log_likelihood(process: Process, p: Params, history: History) -> np.ndarray:
    """The log-likelihood of each system, with its own effect integrated out: (draws, systems)."""
    if process.latent:
        return _over_draws(process, p, history, lambda each: each.integral()[0])
    return in_chunks(
        lambda part: by_system(likelihood.pointwise(NUMPY, process, part, history), history),
        p,
        history.cost,
    )


def quadrature_error(process: Process, p: Params, history: History) -> np.ndarray:
    """For each draw, the error that the finest quadrature leaves in the log-likelihood."""
    if few := alike.distinct(process, history):
        return _over_draws(process, p, few.history, lambda each: each.integral(few.weight)[1])
    return _over_draws(process, p, history, lambda each: each.integral()[1])


def draw_effects(
    process: Process, p: Params, history: History, rng: np.random.Generator
) -> np.ndarray:
    """Each system's effect given its history and the parameters: (draws, systems)."""
    if (
        len(history.features) < _MANY
        or history.trellis
        or history.tied.size
        or not process.proportional
    ):
        return _over_draws(process, p, history, lambda conditional: conditional.draw(rng))
    few = alike.distinct(process, history)
    kind, history = (few.kind, few.history) if few else (slice(None), history)

    def drawn(conditional: Conditional) -> np.ndarray:
        return conditional.draw_exactly(kind, rng)

    return _over_draws(process, p, history, drawn)


def log_likelihood(process: Process, p: Params, history: History) -> np.ndarray:
    """The log-likelihood of each draw, effects integrated out; −inf where it overflows."""
    out: Array
    few = None if process.by_system.intersection(p) else alike.distinct(process, history)
    if few and process.latent:
        weight = few.weight
        out = _over_draws(
            process, p, few.history, lambda x: (x.integral(weight)[0] * weight).sum(-1)
        )
    elif few:
        each: Array = sums.by_system(likelihood.pointwise, process, p, few.history)
        each = system_log_likelihood(process, p, few.history) if each is None else each
        out = (each * few.weight).sum(-1)
    elif process.latent:
        out = _over_draws(process, p, history, lambda each: each.integral()[0].sum(-1))
    elif (out := sums.total(process, p, history)) is None:
        out = in_chunks(lambda part: likelihood.total(process, part, history), p, history.cost)
    if history.cells:
        out = out + levels.gains(process, p, history.cells)
    return np.where(np.isfinite(out), out, -np.inf)

"""Trends with two phases: a power law that changes at an age, and the bathtub."""

from __future__ import annotations

import copy
import datetime
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from bayesrel.data import dating
from bayesrel.data.events import Events
from bayesrel.errors import ModelError
from bayesrel.process.backend import NUMPY, Array, Backend, Params, power_advance, power_increment
from bayesrel.process.parameter import Parameter, Restated, log_normal
from bayesrel.process.prior import Prior
from bayesrel.process.trends import TRENDS, PowerLaw, Trend

CHANGE = "change"
_POWER = PowerLaw()


def _age_or_date(change: Any) -> float | str:
    if isinstance(change, str | bool | datetime.date | np.datetime64):
        if (text := dating.iso(change)) is not None:
            return text
    elif isinstance(change, int | float | np.number) and 0 < change < math.inf:
        return float(change)
    raise ModelError(
        f"change takes a positive age, or a date such as '2024-03-31', not {change!r}. "
        "Leave it out to have it estimated."
    )


@dataclass(frozen=True, repr=False, eq=False)
class Piecewise(Trend):
    """Λ(t) = alpha·t^beta up to the age `change`, and Λ(change)·(t / change)^beta_after from there.

    At the change the rate is multiplied by beta_after / beta. A failure at that very age counts
    as before it. Every system changes at the same age, however fast its clock runs.

    Parameters
    ----------
    change : float, str or date, optional
        The age, or for a dated log the date. By default it is estimated, as the parameter `change`.
    """

    change: float | str | None = None

    level = "scale"
    _ages = (CHANGE,)
    _alternatives: ClassVar[dict[str, str]] = {"alpha": "scale"}
    _joint_priors = False
    # The ages that were watched, over the reference time.
    _watched = (0.0, 1.0)

    def __post_init__(self) -> None:
        if self.change is not None:
            object.__setattr__(self, CHANGE, _age_or_date(self.change))

    def __repr__(self) -> str:
        shown = f"{self.change:g}" if isinstance(self.change, float) else repr(self.change)
        return f"Piecewise({'' if self.change is None else f'change={shown}'})"

    @property
    def parameters(self) -> tuple[Parameter, ...]:  # type: ignore[override]
        own = (*_POWER.parameters, Parameter("beta_after", log_normal(0, 1)))
        anywhere = Prior("Uniform", lower=self._watched[0], upper=self._watched[1])
        return own if self.change else (*own, Parameter(CHANGE, anywhere, time_power=1))

    def _for_log(self, events: Events, time: float) -> Trend:
        if isinstance(self.change, str):
            return replace(self, change=dating.common_age(events, self.change))
        out = copy.copy(self)
        if self.change is None and events.exposure > 0:
            object.__setattr__(
                out, "_watched", (events.start.min() / time, events.end.max() / time)
            )
        return out

    def _change(self, p: Params) -> Array:
        """The age of the change."""
        if isinstance(self.change, str):
            raise ModelError("A simulated log has no dates, so give the change as an age.")
        return p.get(CHANGE, self.change)

    def _on_clock(self, p: Params, speed: Array | None) -> Params:
        return p if speed is None else {**p, CHANGE: self._change(p) * speed}

    def cumulative(self, xp: Backend, p: Params, t: Array) -> Array:
        change = self._change(p)
        past = xp.maximum(xp.log(t / change), 0.0)
        return xp.exp(p["beta"] * (xp.log(t / p["scale"]) - past) + p["beta_after"] * past)

    def log_rate(self, xp: Backend, p: Params, t: Array) -> Array:
        change, beta, after = self._change(p), p["beta"], p["beta_after"]
        turn = xp.log(after / beta) + (after - beta) * xp.log(t / change)
        return _POWER.log_rate(xp, p, t) + xp.where(t > change, turn, 0.0)

    def increment(self, xp: Backend, p: Params, start: Array, width: Array) -> Array:
        change = self._change(p)
        early = xp.minimum(width, xp.maximum(change - start, 0.0))
        later = xp.maximum(start / change, 1.0), (width - early) / change, p["beta_after"]
        first = _POWER.increment(xp, p, xp.minimum(start, change), early)
        # Masked, since a huge beta_after times no time at all must stay 0.
        rest = xp.where(width > early, power_increment(xp, *later), 0.0)
        return first + _POWER.cumulative(xp, p, change) * rest

    def advance(self, p: Params, start: Array, gain: Array) -> Array:
        change = self._change(p)
        early = np.maximum(change - start, 0.0)
        room = _POWER.increment(NUMPY, p, np.minimum(start, change), early)
        rest = np.maximum(gain - room, 0.0) / _POWER.cumulative(NUMPY, p, change)
        late = change * power_advance(np.maximum(start / change, 1.0), rest, p["beta_after"])
        return np.where(gain < room, _POWER.advance(p, start, gain), early + late)

    def level_power(self, p: Params) -> Array:
        return -p["beta"]

    def _complete(self, xp: Backend, p: dict[str, Array]) -> None:
        _POWER._complete(xp, p)

    def _power(self, p: Params) -> Array:
        return p["beta"]

    def _straight(self, p: Params) -> bool:
        return bool(p["beta"] == p["beta_after"] == 1)

    def _finite_mean(self, p: Params, moments: Array, decay: Array) -> Array:
        return moments * p["beta_after"] > 1


def _late(p: Params) -> Params:
    return {"scale": p["scale_late"], "beta": p["beta_late"]}


class Bathtub(Trend):
    """Λ(t) = (t / scale)^beta + (t / scale_late)^beta_late, with beta < beta_late."""

    name = "bathtub"
    # Each prior but beta's is that of the variable in `_restated`.
    parameters = (
        Parameter("scale", log_normal(0.5, 3), time_power=1),
        Parameter("beta", log_normal(-0.3, 0.6)),
        Parameter("scale_late", log_normal(0, 2), time_power=1),
        Parameter("beta_late", log_normal(0.8, 0.6)),
    )
    _joint_priors = False
    _restated: ClassVar[Mapping[str, Restated]] = {
        "scale": Restated(
            "early_level",
            "(T / scale)^beta",
            lambda p, time: _POWER.cumulative(NUMPY, p, time),
            lambda p, time, level: time * level ** (-1 / p["beta"]),
        ),
        "scale_late": Restated(
            "late_ratio",
            "late term / early term at T",
            lambda p, t: _POWER.cumulative(NUMPY, _late(p), t) / _POWER.cumulative(NUMPY, p, t),
            lambda p, t, x: t * (x * (t / p["scale"]) ** p["beta"]) ** (-1 / p["beta_late"]),
        ),
        "beta_late": Restated(
            "beta_gap",
            "beta_late - beta",
            lambda p, _: p["beta_late"] - p["beta"],
            lambda p, _, gap: p["beta"] + gap,
        ),
    }

    def cumulative(self, xp: Backend, p: Params, t: Array) -> Array:
        return _POWER.cumulative(xp, p, t) + _POWER.cumulative(xp, _late(p), t)

    def _log_rates(self, xp: Backend, p: Params, t: Array) -> tuple[Array, Array]:
        """ln of the early term's rate, and of the late one's."""
        return _POWER.log_rate(xp, p, t), _POWER.log_rate(xp, _late(p), t)

    def log_rate(self, xp: Backend, p: Params, t: Array) -> Array:
        early, late = self._log_rates(xp, p, t)
        both = xp.maximum(early, late) + xp.log1p(xp.exp(-xp.abs(early - late)))
        # Fixed values and the user's own priors do not keep the order by themselves.
        return both + xp.where(p["beta"] > p["beta_late"], -np.inf, 0.0)

    def increment(self, xp: Backend, p: Params, start: Array, width: Array) -> Array:
        return sum(_POWER.increment(xp, each, start, width) for each in (p, _late(p)))

    def advance(self, p: Params, start: Array, gain: Array) -> Array:
        # Either term alone takes longer. From there Newton's method in logarithms is quick.
        first = width = np.fmin(*(_POWER.advance(each, start, gain) for each in (p, _late(p))))
        for _ in range(30):
            reached = self.increment(NUMPY, p, start, width)
            slope = (
                width * np.exp(np.logaddexp(*self._log_rates(NUMPY, p, start + width))) / reached
            )
            step = np.nan_to_num(np.log(gain / reached) / slope, posinf=0, neginf=0)
            width = np.minimum(width * np.exp(np.clip(step, -20, 20)), first)
            if not (np.abs(step) > 1e-7).any():
                break
        return width

    def _check(self, p: Mapping[str, float]) -> None:
        if p.get("beta", 0) >= p.get("beta_late", math.inf):
            raise ModelError(
                f"A bathtub needs beta < beta_late, but they are {p['beta']:g} and "
                f"{p['beta_late']:g}. The late term is the steeper one."
            )

    def _finite_mean(self, p: Params, moments: Array, decay: Array) -> Array:
        return moments * p["beta_late"] > 1


NAMED_TRENDS: dict[str, Trend] = {**TRENDS, "piecewise": Piecewise(), "bathtub": Bathtub()}

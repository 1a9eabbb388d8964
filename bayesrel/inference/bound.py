"""A model tied to a log."""

from __future__ import annotations

import copy
from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from bayesrel.data.changes import Changes
from bayesrel.data.events import FAILURE, Events
from bayesrel.inference.space import Space
from bayesrel.inference.target import reference_time
from bayesrel.process.acceleration import BOLTZMANN, INTENSITY, Arrhenius
from bayesrel.process.backend import Params
from bayesrel.process.history import History
from bayesrel.process.process import Process
from bayesrel.process.spec import Spec


@dataclass(frozen=True)
class Ahead:
    """The changes of a log, with those that are assumed for the time after it."""

    changes: Changes
    values: Mapping[str, Any] = field(default_factory=dict)  # that the whole fleet comes to
    after: float = 0.0  # the time to the last change
    said: str = ""
    columns: tuple[str, ...] = ()  # that describe a new system, in an average of unlike models


class Bound:
    """A model tied to a log, with the arrays derived from both."""

    def __init__(self, model: Spec, events: Events) -> None:
        self.model, self.events = model, events
        self.process = Process.of(model, events)
        self.history = History.of(self.process, events)
        self.ahead = Ahead(dict(events._changes))

    def __reduce__(self) -> tuple[Any, ...]:
        ahead = self.ahead if self.ahead.said or self.ahead.columns else None
        return _rebuilt, (self.model, self.events, ahead)

    def facing(self, ahead: Ahead) -> Bound:
        """With other conditions after the end of the log. Its likelihood stays the same."""
        out = copy.copy(self)
        out.history = History.of(self.process, self.events._with(changes=ahead.changes))
        out.ahead = ahead
        return out

    @cached_property
    def space(self) -> Space:
        """The model's priors, resolved for this log."""
        time = reference_time(self.process, self.events)
        return Space.of(self.process, time, self.history.seen)

    def reported(self, p: Params) -> dict[str, np.ndarray]:
        """The estimated parameters in both spellings, then the quantities derived from them."""
        process, fixed = self.process, self.model.fixed
        trend = {*process.spellings, *(each.name for each in process.trend.parameters)}
        trend_is_fixed = len(trend.intersection(fixed)) == len(process.trend.parameters)
        hidden = trend.union(fixed) if trend_is_fixed else fixed
        out = {name: p[name] for name in process.accepted if name in p and name not in hidden}
        for other in process.spellings:
            # alpha is a power of the time unit, and can leave the range of floating point.
            if other in out and not 1e-300 < np.median(out[other]) < 1e300:
                del out[other]
        failures = (self.history.kind == FAILURE) + self.history.count
        for k, feature in enumerate(process.features):
            name = feature._parameter.name
            if name in fixed:
                continue
            if isinstance(feature, Arrhenius):
                if "scale" in p and failures.any():
                    mean = np.average(self.history.met[:, k], weights=failures)
                    out["d0"] = p[name] * mean - np.log(p["scale"])
                out["d1"] = p[name] / BOLTZMANN
            elif feature._stem == INTENSITY:
                out["intensity_ratio" + name.removeprefix(INTENSITY)] = np.exp(p[name])
            elif name.startswith("coef_") and process.poisson and process.proportional:
                ratio = np.exp(p[name] * process.power(p))
                out["intensity_ratio" + name.removeprefix("coef")] = ratio
        return out


def _rebuilt(model: Spec, events: Events, ahead: Ahead | None) -> Bound:
    return Bound(model, events).facing(ahead) if ahead else Bound(model, events)

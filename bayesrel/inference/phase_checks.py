"""What keeps the fit of a trend with two phases from seeing more than the log holds."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from scipy import special

from bayesrel.common.text import number
from bayesrel.data.events import FAILURE
from bayesrel.errors import BayesrelWarning, DataError, DataWarning, EstimateWarning
from bayesrel.inference.bound import Bound
from bayesrel.inference.change_point import LEAST
from bayesrel.inference.optimize import maximise
from bayesrel.inference.target import Target
from bayesrel.process import likelihood
from bayesrel.process.backend import NUMPY, Params
from bayesrel.process.phases import CHANGE, Bathtub, Piecewise
from bayesrel.process.spec import Spec

if TYPE_CHECKING:
    from bayesrel.inference.optimize import Maxima

# The gain in ln L over one power law that chance gives in one log of ten or twenty.
_CHANCE = {Piecewise: 5.0, Bathtub: 3.0}


def about_change(bound: Bound) -> list[BayesrelWarning]:
    """A known change that the log does not straddle."""
    trend, events = bound.process.trend, bound.events
    if not isinstance(trend, Piecewise) or not (age := trend._change(bound.model.fixed)):
        return []
    if events.start.min() < age < events.end.max():
        return []
    side, name = ("after", "beta_after") if age > events.start.min() else ("before", "beta")
    text = (
        f"No system was watched {side} the change at age {number(age)}, so the log says nothing "
        f"of {name}. The ages run from {number(events.start.min())} to {number(events.end.max())}: "
        "check the change and its unit."
    )
    return [] if name in bound.model.fixed else [DataWarning(text)]


@np.errstate(all="ignore")
def _late_failures(target: Target, x: np.ndarray) -> np.ndarray:
    """How many failures the late term accounts for. Those of one age count once."""
    process, h, p = target.space.process, target.history, target.space.columns(x)
    assert isinstance(process.trend, Bathtub)
    speed = process.speed(NUMPY, p, h.features)
    age = likelihood.readings(NUMPY, process, p, h)[2] if h.stints else h.scored_at
    clock = age * (1.0 if speed is None else speed[:, h.system])
    early, late = process.trend._log_rates(NUMPY, p, clock)
    number = np.where(h.exposed > 0, h.kind == FAILURE, 0) + np.minimum(h.count, LEAST - 1)
    return np.nan_to_num(special.expit(late - early)) @ number


def sound_maxima(target: Target) -> Maxima:
    """The maxima, less a bathtub's spikes: a steep late term can pile up on the last failures."""
    found, space = target.maxima(), target.space
    names = [axis.parameter.name for axis in space.axes]
    if target.kind != "ml" or not isinstance(space.process.trend, Bathtub):
        return found
    if "beta_late" not in names:
        return found
    # The usual starts can all slide into a spike, or to where one term vanishes.
    starts = np.tile(np.where(target.closed.any(1), found.x[0].clip(-3, 3), found.x[0]), (9, 1))
    shifts = {"beta_late": np.repeat([-0.5, 0.5, 1.5], 3), "scale_late": np.tile([-2, -0.5, 1], 3)}
    for name, shift in (shifts | {"beta": 0.0}).items():
        if name in names:
            starts[:, names.index(name)] = target.centre[names.index(name)] + shift
    if "scale" in names:
        level = (
            target.history.failed.sum() + target.history.count.sum()
        ) / target.history.first.sum()
        starts[:, names.index("scale")] = np.log(level / (1 + np.exp(shifts["scale_late"])))
    found = maximise(target, np.vstack([found.x[:3], starts]), target.closed, target.noisy)
    own = [each.name for each in space.process.trend.parameters]
    firm = found.converged & ~found.flat_axes[:, np.isin(names, own)].any(1)
    if not (firm := firm & (_late_failures(target, found.x) > LEAST - 0.1)).any():
        raise DataError(
            "The ML estimate of a bathtub does not exist: the log shows no second phase, or only "
            f"one of fewer than {LEAST} failures. Use trend='power_law', fix beta_late, or use "
            "model.fit, which always has an answer."
        )
    return found.take(np.flatnonzero(firm))


def _gain(bound: Bound, target: Target, p: Params) -> float:
    """ln L less the maximum under one power law."""
    plain = {k: v for k, v in bound.model.fixed.items() if k not in bound.process.spellings}
    plain = {
        k: v for k, v in plain.items() if k not in {x.name for x in bound.process.trend.parameters}
    }
    options = dict[str, Any](vars(bound.model), trend="power_law", fixed=plain, priors={})
    rival = Bound(Spec(**options), bound.events)
    found = Target.of(rival.process, rival.events, rival.history, "ml").maxima()
    return float(target(target.space.coordinates(p))[0] - found.value[0])


@np.errstate(all="ignore")
def about_estimate(bound: Bound, target: Target, p: Params) -> list[BayesrelWarning]:
    """An ML search always finds a second phase, so it must be said when chance would do."""
    trend, events, notes = bound.process.trend, bound.events, list[BayesrelWarning]()
    free = {axis.parameter.name for axis in target.space.axes}
    if type(trend) not in _CHANCE or not free & {CHANGE, "beta_late"}:
        return notes
    if "beta_late" in free and events.end.max() == events.time[events.kind == FAILURE].max(
        initial=0
    ):
        notes.append(
            EstimateWarning(
                "This is only a local maximum: as the oldest watch ends at a failure, a bathtub's "
                "likelihood rises without limit with beta_late. Prefer model.fit."
            )
        )
    own = {each.name for each in trend.parameters}
    if own <= free and (gain := _gain(bound, target, p)) < _CHANCE[type(trend)]:
        what = "change" if CHANGE in free else "bathtub"
        notes.append(
            EstimateWarning(
                f"This {what} may be chance: it gains only {gain:.1f} in log-likelihood over one "
                "power law, as a log without it often does. Do not quote its estimates or their "
                "intervals. Use trend='power_law', or model.fit."
            )
        )
    return notes

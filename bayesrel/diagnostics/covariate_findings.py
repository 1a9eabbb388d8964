"""What each covariate does to the failures, in words."""

import numpy as np
import pandas as pd

from bayesrel.common.text import plain
from bayesrel.inference.draws import Draws
from bayesrel.process.acceleration import INTENSITY, Arrhenius, Category, Feature, Numerical
from bayesrel.process.backend import Array, Params

_MOST = 6


def _times(log_factor: float) -> str:
    factor = float(np.exp(np.clip(log_factor, -20, 20)))
    return f"{float(f'{factor:.{2 + (abs(log_factor) < 0.1)}g}'):,g}"


def _contrast(feature: Feature, seen: np.ndarray) -> tuple[float, str, str]:
    """A step in the feature, and the words that go before and after what it does."""
    column = plain(feature.column)
    if isinstance(feature, Category):
        level, first = plain(feature.level), plain(feature.levels[0])
        return 1.0, f"Systems whose {column} is {level}", f" as those whose {column} is {first}"
    if isinstance(feature, Arrhenius):
        use = float(feature.use or 0)
        who = f"At {use + 10:g} {feature.unit}, systems"
        return feature._encode(pd.Series([use + 10])).item(), who, f" as at {use:g} {feature.unit}"
    if not isinstance(feature, Numerical):
        return np.log(1.1), f"With each 10% more of {column}, systems", ""
    if set(seen) == {0, 1}:
        return 1.0, f"Where {column} is 1, systems", " as where it is 0"
    step = 10.0 ** round(float(np.log10(feature.deviation)))
    return step, f"With each {step:,g} more of {column}, systems", ""


def _effect(known: Draws, feature: Feature, p: Params) -> tuple[Array, str]:
    """What turns a term into the logarithm of an effect, and the effect's words."""
    power = known.process.power(p)
    often, faster = "fail {} times as often", "age {} times as fast"
    # Where repairs act, a system that fails sooner is also renewed sooner, so twice the risk at
    # one age and wear is not twice the failures.
    poisson = known.process.memoryless
    if feature._stem == INTENSITY:
        return 1.0, often if poisson else "run {} times the risk of failure"
    if not poisson:
        return 1.0, faster
    if np.all(power == 1):
        return 1.0, often
    # A^power is for a value that has held since new, and a stress is known by its acceleration.
    steps = known.events._changes.get(str(known.events.column(feature.column).name))
    if power is None or (steps and steps.later.any()) or feature in known.process.stresses:
        return 1.0, faster
    return power, often


def sentences(known: Draws, prob: float) -> list[str]:
    """One for each clear effect, the largest first, and one for all that are not clear.

    An effect is a factor on the failure rate at a given age where a Poisson model has one, and
    otherwise on the pace of ageing or on the risk.
    """
    process, p = known.process, known.uncertain().p
    found, unclear, ranges = [], dict[str, None](), []
    for feature, seen in zip(process.features, known.history.seen.T, strict=True):
        name, column = feature._parameter.name, plain(feature.column)
        if name not in p or name in known.model.fixed:
            continue
        step, who, against = _contrast(feature, seen)
        power, what = _effect(known, feature, p)
        logs = np.ravel(p[name] * step * power)
        middle, low, high = np.quantile(logs, [0.5, 0.5 - prob / 2, 0.5 + prob / 2])
        if low <= 0 <= high:
            unclear[column] = None
            if low < high and not isinstance(feature, Category):
                span = what.format(f"{_times(low)} to {_times(high)}")
                ranges.append(f"{who} may {span}{against} ({100 * prob:g}% interval).")
            continue
        bounds = f" ({100 * prob:g}% interval {_times(low)} to {_times(high)})" * bool(low < high)
        text = f"{who} {what.format(_times(middle))}{against}{bounds}, other things being equal."
        found.append((-abs(middle), text, column))
    out = [text for _, text, _ in sorted(found)[:_MOST]]
    if len(found) > _MOST:
        out.append(f"The estimates hold {len(found) - _MOST} further, smaller effects.")
    out += ranges * (len(ranges) < 3)
    if rest := [column for column in unclear if column not in {each[2] for each in found}]:
        out.append(f"The log shows no clear effect of {' or '.join(rest)}.")
    return out

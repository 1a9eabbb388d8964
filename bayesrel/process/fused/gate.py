"""What the fused loops are known to be right for. Anything else takes NumPy's path.

A part is let in by its exact class, so a subclass is not. An option, or a field of a part, process
or history, that is not named here must be unused. To let one more in, name it and add a case to
`test_fused`.
"""

from dataclasses import fields
from typing import Any

from bayesrel.process import acceleration, causes, laws, repairs, trends
from bayesrel.process.history import History
from bayesrel.process.process import Process

# Each class, with the attributes that it may have.
_PARTS: dict[type, set[str]] = {
    **{each: set() for each in (trends.Constant, trends.PowerLaw, trends.Pareto, trends.LogLinear)},
    **{each: set() for each in (laws.Exponential, laws.Weibull, laws.Gamma, laws.LogNormal)},
    **{each: set() for each in (laws.Lomax, laws.Gompertz, repairs.Perfect, repairs.KijimaI)},
    **{each: set() for each in (repairs.KijimaII, repairs.BrownProschan)},
    laws.UnitMean: {"law", "name", "_memoryless", "parameters", "_early_shape"},
    repairs.ARA: {"memory"},
    causes.Failures: {"trend", "law"},
    causes.KoziolGreen: {"failures", "on_gap"},
    causes.OwnLaw: {"law", "prefix"},
}
_FEATURES = {
    acceleration.Arrhenius,
    acceleration.InversePower,
    acceleration.Numerical,
    acceleration.Category,
}
_PROCESS = {
    *("causes", "trend", "law", "repair", "durations", "effects", "starts_worn", "features"),
    *("types", "with_degree", "with_duration", "model", "drift"),
}
_OPTIONS = {
    *("trend", "renewal", "repair", "unit_mean", "stress", "covariates", "system_effects", "drift"),
    *("repair_types", "repair_degrees", "censoring", "censoring_clock", "durations", "rounding"),
    *("duration_column", "unseen_history", "fixed", "priors", "time_scale", "modes"),
}
_HISTORY = {
    *("row", "kind", "system", "first", "since", "start", "time", "width", "scored_at", "exposed"),
    *("cause", "scored", "count", "work", "degree", "initial", "duration", "tied", "counted"),
    *("with_duration", "features", "known", "pairs", "is_cut", "almanac", "cells", "grid"),
    *("constant", "blind", "trellis"),
}


def _known_part(part: Any) -> bool:
    if type(part) not in _PARTS:
        return False
    own = vars(part)
    within = (own[name] for name in ("law", "trend", "failures") if name in own)
    return _rest_unused(part, _PARTS[type(part)], own) and all(map(_known_part, within))


def _unused(value: Any, default: Any) -> bool:
    if value is None or value is False or (hasattr(value, "__len__") and not len(value)):
        return True
    if isinstance(value, float | str | tuple | frozenset):
        return bool(value == default)
    return _known_part(value)


def _rest_unused(owner: Any, known: set[str], names: Any = None) -> bool:
    names = (each.name for each in fields(owner)) if names is None else names
    rest = (name for name in names if name not in known)
    return all(_unused(getattr(owner, name), getattr(type(owner), name, None)) for name in rest)


def admits(process: Process, history: History) -> bool:
    """Whether every part of the model, and everything that the log holds, is known here."""
    parts = [process.trend, process.law, process.repair, *process.causes]
    parts += [process.durations] if process.durations else []
    return (
        history.size > 0
        and all(map(_known_part, parts))
        and all(type(each) in _FEATURES for each in process.features)
        and _rest_unused(process, _PROCESS)
        and _rest_unused(process.model, _OPTIONS)
        and _rest_unused(history, _HISTORY)
    )

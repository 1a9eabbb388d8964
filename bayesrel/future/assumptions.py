"""The conditions that a user assumes for the time to come."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayesrel.common.arguments import positive, unknown
from bayesrel.common.text import listing, number, plain, span
from bayesrel.data.changes import changed
from bayesrel.errors import ModelError, PredictionWarning, warn
from bayesrel.inference.bound import Ahead
from bayesrel.inference.draws import Draws
from bayesrel.process.acceleration import Numerical


def _by_system(name: str, value: Any, systems: Sequence[str]) -> pd.Series:
    if isinstance(value, Mapping | pd.Series):
        given = pd.Series({str(system): x for system, x in value.items()}, dtype=object)
    elif np.ndim(value):
        raise ModelError(f"Give {name} one value, or a dict by system. For steps, use after=.")
    else:
        given = pd.Series(value, systems, dtype=object)
    if strangers := sorted(set(given.index).difference(systems)):
        raise ModelError(
            f"{name} names an unknown system: {listing(strangers)}. "
            f"The systems are {listing(systems)}."
        )
    if given.empty or given.isna().any():
        raise ModelError(f"{name} is blank. Give a value, or leave it out to keep it as it is.")
    return given.reindex(systems)


def _check_range(known: Draws, table: pd.DataFrame) -> None:
    """A stress has a law of physics to go by, and a covariate only the values seen."""
    for feature, seen in zip(known.process.features, known.history.seen.T, strict=True):
        if isinstance(feature, Numerical) and feature.column in table and known.has_intervals:
            values, room = feature._encode(table[feature.column].dropna()), 0.25 * np.ptp(seen)
            if values.min() < seen.min() - room or values.max() > seen.max() + room:
                warn(
                    f"The log has seen {plain(feature.column)} only from {number(seen.min())} to "
                    f"{number(seen.max())}. So far outside that, answers rest on the model's form "
                    "and not on data: allow a margin.",
                    PredictionWarning,
                )


def assumed(models: Sequence[Draws], values: Any, after: float) -> Ahead:
    """What lies ahead of these models of one fleet, once the values hold too."""
    if not isinstance(values, Mapping) or not values:
        raise ModelError("assuming takes a dict by column, such as {'load': 0.8}.")
    columns = list(dict.fromkeys(name for x in models for name in x.model._conditions))
    if not columns:
        raise ModelError("The model has no covariate or stress, so no value of one can matter.")
    for name in set(values).difference(columns):
        raise unknown("covariate or stress", name, columns)
    after, events, old = (
        positive("after", after, zero=True),
        models[0].events,
        models[0].bound.ahead,
    )
    if after < old.after:
        raise ModelError(f"Assume changes in order of time: one is after {number(old.after)}.")
    table = pd.DataFrame({k: _by_system(k, x, events.systems) for k, x in values.items()})
    _check_range(models[0], table)
    every = np.arange(events.n_systems)
    log = changed(events._with(changes=old.changes), every, events.end + after, table)
    single = {name: x for name, x in values.items() if not isinstance(x, Mapping | pd.Series)}
    shown = [f"{plain(k)} {plain(single[k]) if k in single else 'by system'}" for k in values]
    when = f"after {span(after, events.time_unit)} more" if after else "from now on"
    said = f"{' and '.join(shown)} {when}"
    said = f"{old.said}, then {said}" if old.said else said
    return replace(
        old, changes=log._changes, values={**old.values, **single}, after=after, said=said
    )

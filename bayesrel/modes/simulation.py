"""A simulated log with modes: each mode's own, laid over one another."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any, NoReturn

import numpy as np
import pandas as pd

from bayesrel.common.arguments import Seed
from bayesrel.data.changes import of_systems
from bayesrel.data.events import END, FAILURE, PM, Events
from bayesrel.errors import ModelError
from bayesrel.modes.answers import by_name, dealt, gathered
from bayesrel.modes.fitting import params_by_mode
from bayesrel.process.simulate import Design
from bayesrel.process.state import State

if TYPE_CHECKING:
    from bayesrel.models.model import Model


class _UnderOneSky(Design):
    """The modes meet the same course of conditions, each at the size that its drift has."""

    sky = 0

    def _in_weather(self, none: State, rng: np.random.Generator) -> State:
        return super()._in_weather(none, np.random.default_rng(self.sky))


def _rows(log: Events) -> pd.DataFrame:
    own = {"system": log.system_index, "time": log.time, "kind": log.kind}
    return pd.DataFrame(own | {("column", name): log.column(name) for name in log.columns})


def simulate(
    model: Model, params: object, *, pm: Any = None, seed: Seed = None, **design: Any
) -> Events:
    if design.get("visits") is not None:
        raise ModelError("Failures found at inspections cannot go with modes.")
    values, rng = params_by_mode(params), np.random.default_rng(seed)
    names, own = list(values), by_name(pm)
    plans = dealt("pm", pm if own is None else dict.fromkeys(names) | own, names)
    sky, column = int(rng.integers(2**63)), ("column", model.modes)

    def alone(name: str) -> Events:
        fleet = _UnderOneSky(model.replace(modes=None), pm=plans[name], **design)
        fleet.sky = sky
        return fleet.simulate(values[name], rng)

    logs, parts = gathered(names, alone)[0], []
    for name, log in logs.items():
        named = (log.kind == FAILURE) | ((log.kind == PM) & (own is not None))
        rows = _rows(log)
        rows[column] = pd.Series(name, rows.index).where(named)
        parts.append(rows if name == names[0] else rows[named])
    rows = pd.concat(parts).sort_values(["system", "time", "kind"], ignore_index=True)
    if (most := design.get("failures")) is not None:
        # The watch stops at that failure, of whichever mode.
        failed, ended = rows["kind"] == FAILURE, rows["kind"] == END
        count = failed.groupby(rows["system"]).cumsum()
        stop = rows["time"].where(failed & (count == most)).groupby(rows["system"]).transform("min")
        rows["time"] = rows["time"].mask(ended & stop.notna(), stop)
        rows = rows[ended | (count - failed < most)].sort_values(["system", "time", "kind"])
    first = logs[names[0]]
    return Events._from_arrays(
        first.systems,
        rows["system"],
        rows["time"],
        rows["kind"],
        columns={name: rows["column", name].array for name in (*first.columns, str(model.modes))},
        time_unit=first.time_unit,
        changes=of_systems(
            first._changes, np.arange(first.n_systems), rows["time"][rows["kind"] == END].to_numpy()
        ),
    )


def simulate_prior(model: Model, *_: Any, **__: Any) -> NoReturn:
    raise ModelError(
        "Without a log there are no modes to simulate. Each mode has the priors of the model "
        "without them, so use model.replace(modes=None).simulate_prior(...)."
    )

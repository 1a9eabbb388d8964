"""Options that a user gives once for several candidate models."""

from collections.abc import Mapping
from typing import Any

from bayesrel.common.arguments import unknown
from bayesrel.data.events import Events
from bayesrel.errors import DataError, ModelError
from bayesrel.models.model import Model
from bayesrel.process.process import Process


def _adapted(model: Model, events: Events, options: dict[str, Any], used: set[str]) -> Model:
    """The candidate with those of the options that it has a use for, whose names join `used`."""
    own = dict(options)
    by_name = {
        key: own.pop(key) for key in ("fixed", "priors") if isinstance(own.get(key), Mapping)
    }
    if model._repair._symbol != "q":
        own.pop("max_q", None)
    if not model._repair._symbol:
        own.pop("repair_degrees", None)
        own.pop("repair_pm", None)
        if not own.get("durations", model.durations):
            own.pop("repair_types", None)
    model = model.replace(**own)
    accepted, changes = Process.of(model, events).accepted, {}
    for key, given in by_name.items():
        kept = {name: value for name, value in given.items() if name in accepted}
        used.update(kept)
        changes[key] = {**(model.fixed if key == "fixed" else model._own_priors), **kept}
    return model.replace(**changes)


def adapted(
    candidates: Mapping[str, Model], events: Events, options: dict[str, Any]
) -> tuple[dict[str, Model], dict[str, Exception]]:
    """The candidates with the options, and why any cannot take them."""
    errors: dict[str, Exception] = {}
    models, used = {}, set[str]()
    for name, model in candidates.items():
        try:
            models[name] = _adapted(model, events, options, used)
        except (DataError, ModelError) as error:
            errors[name] = error
    for key in ("fixed", "priors") if models else ():
        if isinstance(options.get(key), Mapping) and (spare := set(options[key]) - used):
            known = {each for m in models.values() for each in Process.of(m, events).accepted}
            raise unknown("parameter", spare.pop(), sorted(known))
    return models, errors

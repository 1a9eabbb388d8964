"""Reading saved results."""

from __future__ import annotations

import json
import math
import os
from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd
import xarray as xr

from bayesrel.common.text import listing, plain
from bayesrel.data.events import Events
from bayesrel.errors import ModelError
from bayesrel.inference.bound import Bound
from bayesrel.models import opening
from bayesrel.models.model import Model
from bayesrel.models.named import NAMED
from bayesrel.models.opening import understood
from bayesrel.modes.results import ByMode
from bayesrel.modes.split import Split
from bayesrel.process.likelihood import columns
from bayesrel.process.rounding import rule
from bayesrel.process.spec import Spec
from bayesrel.results import records
from bayesrel.results.average import Average
from bayesrel.results.point import Given, MAPFit, MLFit
from bayesrel.results.posterior import Posterior
from bayesrel.results.writing import (
    AVERAGE,
    EVENTS,
    FITS,
    KINDS,
    MODES,
    as_json,
    check_value,
)

_KINDS: dict[str, Any] = {"posterior": Posterior, "ml": MLFit, "map": MAPFit, "given": Given}
_PARTS = ("trend", "repair", "repair_pm")


def load(path: str | os.PathLike[str], *, model: Model | Mapping[str, Model] | None = None) -> Any:
    """Read a result that `save` wrote. No code in the file is ever run.

    Parameters
    ----------
    path : str or path
    model : Model, optional
        The model that was fitted. It is needed only if it has a trend, law or repair of your
        own, which a file cannot hold. It is checked against the file. For an average, give
        a dict of such models by name.

    Returns
    -------
    The same kind of result, with the same summaries, predictions, priors and `warnings`.

    Raises
    ------
    DataError
        If the file is damaged, is not a saved result, or comes from a newer bayesrel.
    ModelError
        If `model` is needed and missing, or is not the model that was fitted.
    """
    name = repr(os.fspath(path))
    tree = opening.read(path, name)
    with understood(name):
        record = json.loads(tree.attrs["bayesrel_record"])
        events = Events._from_dataset(tree[EVENTS].to_dataset())
    return _loaded(record, tree, events, model, name)


def _loaded(record: records.Record, tree: Any, events: Events, model: Any, name: str) -> Any:
    with understood(name):
        read = {AVERAGE: _average, MODES: _by_mode}.get(record["kind"], _result)
    return read(record, tree, events, model, name)


def _members(record: records.Record, tree: Any, keys: Iterable[str]) -> dict[str, Any]:
    """The record and the group of each result within another. One with no draws has no group."""
    parts = enumerate(zip(keys, record[FITS], strict=True))
    return {key: (own, tree[FITS].get(str(k)) if FITS in tree else None) for k, (key, own) in parts}


def _average(record: records.Record, tree: Any, events: Events, model: Any, name: str) -> Average:
    with understood(name):
        table = pd.DataFrame(**record["table"]).rename_axis("model")
        saved = _members(record, tree, table.index)
    if not isinstance(models := model or {}, Mapping) or set(models).difference(saved):
        raise ModelError(f"{name} holds an average, so model takes a dict by: {listing(saved)}.")
    fits = {
        k: _result(own, group, events, models.get(k), name) for k, (own, group) in saved.items()
    }
    return Average(table, fits, record["failed"], record["warnings"])


def _alone(model: Any, record: records.Record) -> Any:
    """A user's model with modes as it was fitted to one, with the priors that this borrowed."""
    if isinstance(model, Mapping) and record["kind"] == AVERAGE:
        saved = dict(zip(record["table"]["index"], record[FITS], strict=True))
        return {key: _alone(x, saved[key]) if key in saved else x for key, x in model.items()}
    if not isinstance(model, Model) or record["kind"] == AVERAGE:
        return model
    priors = {k: records.prior_from(x) for k, x in record["model"]["options"]["priors"].items()}
    return model.replace(modes=None, priors=priors | dict(model._own_priors) or model.priors)


def _by_mode(record: records.Record, tree: Any, events: Events, model: Any, name: str) -> ByMode:
    with understood(name):
        saved, options = _members(record, tree, record["names"]), record["model"]["options"]
        split = Split(events, options["modes"], tuple(saved), record["codes"])
        durations = options["durations"] and options["duration_column"]
    if isinstance(model, Model):
        _check_options(model, record["model"], name)
    fits = {
        mode: _loaded(own, group, split.log(mode, durations), _alone(model, own), name)
        for mode, (own, group) in saved.items()
    }
    if not isinstance(model, Model):
        with understood(name):
            first = fits[split.names[0]].model.replace(modes=split.column)
            model = first if records.own_parts(record["model"]) else _model_from(record["model"])
    return ByMode.of(model, split, fits, record["warnings"])


def _result(record: records.Record, tree: Any, events: Events, model: Any, name: str) -> Any:
    """One model's result."""
    with understood(name):
        # Format 1 knew one rule for rounded ages, and its fits keep the answers that they had.
        rounding = record["model"]["options"].setdefault("rounding", "ties")
        # What "auto" chooses may have changed since, and the draws belong to the rule of the time.
        if rounding == "auto" and rule(rounding, events) != (
            used := record.get("rounding", "ties")
        ):
            rounding = record["model"]["options"]["rounding"] = used
        kind, own = _KINDS[record["kind"]], records.own_parts(record["model"])
        values = _draws(tree, events) if kind is Posterior else columns(record["params"])
        built = None if own else _model_from(record["model"])

    if model is not None:
        if isinstance(model, Model) and model.rounding == "auto":
            model = model.replace(rounding=rounding)
        _check_options(model, record["model"], name)
    elif built is None:
        raise ModelError(
            f"The model in {name} has a part of your own ({', '.join(map(plain, own))}), and a "
            "saved file holds no code. Build the same model and pass it: br.load(path, model=...)."
        )
    with understood(name):
        known = KINDS[record["kind"]](Bound(model or built, events), values)  # type: ignore[arg-type]
        if "priors" in record:
            known.space = records.with_priors(known.space, record["priors"])
    if own and not math.isclose(check_value(known), record["check"], rel_tol=1e-8, abs_tol=1e-6):
        raise ModelError(
            f"This is not the model that was fitted in {name}: {', '.join(map(plain, own))} now "
            "gives another likelihood. Restore its code and settings, or fit again."
        )
    return kind(known, record["warnings"])


def _draws(tree: xr.DataTree, events: Events) -> xr.DataTree:
    groups = {
        "/" + name.lstrip("."): group.drop_encoding()
        for name, group in tree.to_dict(relative=True).items()
        if name != EVENTS
    }
    groups["/"].attrs = {k: v for k, v in tree.attrs.items() if not str(k).startswith("bayesrel_")}
    if "system" in groups["/posterior"].dims:
        groups["/posterior"] = groups["/posterior"].assign_coords(system=list(events.systems))
    return xr.DataTree.from_dict(groups)


def _check_options(model: Model, saved: records.Record, name: str) -> None:
    if not isinstance(model, Model):
        raise ModelError(f"model takes a br.Model, not {type(model).__name__}.")
    given = json.loads(as_json(records.model_record(model)))
    differing = [key for key, value in saved["options"].items() if given["options"][key] != value]
    differing += ["priors"] * (given.get("joint_prior") != saved.get("joint_prior"))
    if differing:
        raise ModelError(
            f"This is not the model that was fitted in {name}: it differs in "
            f"{', '.join(dict.fromkeys(differing))}."
        )


def _model_from(record: records.Record) -> Model:
    """The inverse of `model_record`, for a model of built-in parts."""
    options = {
        name: records.typed_from(value) if name in _PARTS and isinstance(value, dict) else value
        for name, value in record["options"].items()
    }
    options["stress"] = [records.typed_from(stress) for stress in options["stress"]]
    options["priors"] = {
        name: records.prior_from(prior) for name, prior in options["priors"].items()
    }
    if "joint_prior" in record:
        options["priors"] = records.typed_from(record["joint_prior"])
    # The options are complete, so the named model's own constructor has nothing to add.
    model = object.__new__(NAMED.get(record["name"], Model))
    Spec.__init__(model, **options)
    return model

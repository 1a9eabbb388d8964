"""Models and priors as plain JSON values. Saved files hold these forms: only add to them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import Any

from bayesrel.inference.space import Space
from bayesrel.process.acceleration import Arrhenius, InversePower
from bayesrel.process.aged import NAMED_LAWS
from bayesrel.process.parameter import Part
from bayesrel.process.phases import NAMED_TRENDS, Piecewise
from bayesrel.process.prior import NonInformative, Prior, SemiConjugate
from bayesrel.process.repairs import ARA, ARI, REPAIRS
from bayesrel.process.spec import Spec

type Record = dict[str, Any]

_TYPES: dict[str, Any] = {
    "ARA": ARA,
    "ARI": ARI,
    "Arrhenius": Arrhenius,
    "InversePower": InversePower,
    "NonInformative": NonInformative,
    "Piecewise": Piecewise,
    "SemiConjugate": SemiConjugate,
}


def _prior_record(prior: Prior) -> Record:
    record: Record = {"distribution": prior.distribution, "arguments": dict(prior.arguments)}
    return record | ({"between": list(prior._between)} if prior._between else {})


def prior_from(record: Record) -> Prior:
    prior = Prior(record["distribution"], **record["arguments"])
    if "between" in record:
        object.__setattr__(prior, "_between", tuple(record["between"]))
    return prior


def _typed_record(value: Any) -> Record:
    name = next(name for name, kind in _TYPES.items() if isinstance(value, kind))
    return {"type": name, **asdict(value)}


def typed_from(record: Record) -> Any:
    return _TYPES[record["type"]](**{k: v for k, v in record.items() if k != "type"})


def _part_record(part: Part) -> str | Record:
    if any(known.get(part.name) == part for known in (NAMED_TRENDS, NAMED_LAWS, REPAIRS)):
        return part.name
    if type(part) in _TYPES.values():
        return _typed_record(part)
    return {"own": type(part).__name__, "parameters": [each.name for each in part.parameters]}


def model_record(model: Spec) -> Record:
    """A model's name and options. A user's own part is only described."""
    options = {
        name: _part_record(value) if isinstance(value, Part) else value
        for name, value in vars(model).items()
    }
    options["stress"] = [_typed_record(stress) for stress in model._stresses]
    options["covariates"], options["fixed"] = list(model.covariates), dict(model.fixed)
    options["intensity_covariates"] = list(model.intensity_covariates)
    options["priors"] = {name: _prior_record(prior) for name, prior in model._own_priors.items()}
    record = {"name": type(model).__name__, "options": options}
    if not isinstance(model.priors, Mapping):
        record["joint_prior"] = _typed_record(model.priors)
    return record


def own_parts(record: Record) -> list[str]:
    """The class names of the parts of a model's record that the user wrote."""
    options = record["options"]
    parts = map(options.get, ("trend", "renewal", "repair", "repair_pm", "censoring", "durations"))
    return [part["own"] for part in parts if isinstance(part, dict) and "own" in part]


def priors_record(space: Space) -> Record:
    """The priors in force, defaults included, in words and in numbers."""
    table, each = space.table(), {}
    for axis in space.axes:
        name = axis.parameter.name
        each[name] = {"text": table.loc[name, "prior"], "source": table.loc[name, "source"]}
        if axis.prior:
            each[name] |= {"stated_for": axis.name, **_prior_record(axis.prior)}
    return {"reference_time": float(space.time), "parameters": each}


def with_priors(space: Space, record: Record) -> Space:
    """The space with the recorded priors in place of today's defaults."""
    axes = []
    for axis in space.axes:
        saved = record["parameters"][axis.parameter.name]
        if saved["source"] == "default":
            axis = replace(axis, name=saved["stated_for"], prior=prior_from(saved))
        axes.append(axis)
    return replace(space, axes=tuple(axes), time=record["reference_time"])

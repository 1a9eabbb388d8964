"""From the command line's options to a log and a fit."""

from __future__ import annotations

import re
from argparse import Namespace
from collections.abc import Callable
from typing import Any

from bayesrel.cli.fit_options import MODEL, QUESTIONS, SAMPLER, STUDIES
from bayesrel.cli.values import UsageError, given
from bayesrel.data import Events
from bayesrel.diagnostics.by_mode import auto
from bayesrel.errors import DataError, EstimateWarning, ModelError, collecting, warn
from bayesrel.inference.bound import Bound
from bayesrel.models.model import Model
from bayesrel.models.named import NAMED, ArrheniusRP, GeneralRenewal, PowerLawNHPP, WeibullRP
from bayesrel.process.acceleration import Arrhenius, InversePower
from bayesrel.process.phases import Piecewise
from bayesrel.process.prior import Prior
from bayesrel.process.repairs import ARA, ARI
from bayesrel.report.analysis import Analysis
from bayesrel.report.questions import Questions
from bayesrel.report.sections import add_fit
from bayesrel.results.result import Result

_PARTS = ("trend", "renewal", "repair")
# Fewer services than this say too little of their effect to choose the model by.
_SERVICES = 5


def by_name(flag: str, pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    """NAME=VALUE pairs, with no name twice."""
    names = [name for name, _ in pairs]
    if twice := [name for name in names if names.count(name) > 1]:
        raise UsageError(f"--{flag} gives {twice[0]} twice.")
    return dict(pairs)


def _prior(text: str) -> Prior:
    call = re.fullmatch(r"(\w+)\s*\((.*)\)", text)
    try:
        if call:
            pairs = (each.split("=") for each in call[2].split(",") if each.strip())
            numbers = {name.strip(): float(value) for name, value in pairs}
        else:
            lower, upper = map(float, text.split(".."))
    except ValueError:
        raise UsageError(
            f'Write a prior like beta=1..3 or "beta=Gamma(alpha=4, beta=2)", not {text!r}.'
        ) from None
    return Prior(call[1], **numbers) if call else Prior.between(lower, upper)


def _stresses(arguments: Namespace) -> list[Arrhenius | InversePower]:
    stresses: list[Arrhenius | InversePower] = []
    column, unit, use = arguments.temperature, arguments.temperature_unit, arguments.use_temperature
    if arguments.model == ArrheniusRP.__name__ or (column, unit, use) != (None, None, None):
        if unit is None or use is None:
            raise UsageError(
                "An Arrhenius model needs the unit of the temperatures and that of normal use, as "
                "in --temperature-unit C --use-temperature 130. Neither is ever guessed."
            )
        stresses.append(Arrhenius(column or "temperature", unit=unit, use=use))
    if (arguments.stress is None) != (arguments.use_stress is None):
        raise UsageError("--stress and --use-stress go together: the column, and its normal value.")
    if arguments.stress is not None:
        stresses.append(InversePower(arguments.stress, use=arguments.use_stress))
    return stresses


def model_options(arguments: Namespace) -> dict[str, Any]:
    """The keywords of `Model` that the user set."""
    options = given(arguments, MODEL)
    for end, flag in (("", ""), ("_pm", "-pm")):
        if rule := {"ara": ARA, "ari": ARI}.get(options.get(f"repair{end}", "")):
            memory = options.pop(f"memory{end}", 1)
            options[f"repair{end}"] = rule(None if memory == "all" else memory)
        if f"memory{end}" in options:
            raise UsageError(f"--memory{flag} goes with --repair{flag} ara or ari.")
    if "change" in options:
        if options.get("trend", "piecewise") != "piecewise":
            raise UsageError("--change goes with --trend piecewise.")
        options["trend"] = Piecewise(options.pop("change"))
    if "fixed" in options:
        options["fixed"] = by_name("fixed", options["fixed"])
    if "priors" in options:
        texts = by_name("priors", options["priors"])
        options["priors"] = {name: _prior(text) for name, text in texts.items()}
    if stresses := _stresses(arguments):
        options["stress"] = stresses
    return options


def model(arguments: Namespace, options: dict[str, Any]) -> Model | None:
    """The model asked for; None where it is to be chosen."""
    name, parts = arguments.model, [part for part in _PARTS if part in options]
    if name == "auto":
        if parts:
            raise UsageError(f"--model auto chooses the {parts[0]} itself: leave out --{parts[0]}.")
        if sampler := given(arguments, SAMPLER):
            raise UsageError(
                f"--model auto samples in its own way: leave out --{next(iter(sampler))}."
            )
        return None
    if name == "Model" or (name is None and {"trend", "renewal"}.intersection(parts)):
        return Model(**options)
    if name is None and (repairs := [x for x in ("repair", "repair_pm", "max_q") if x in options]):
        flag = repairs[0].replace("_", "-")
        raise UsageError(f"--{flag} needs a model with wear, such as --model GeneralRenewal.")
    if name == ArrheniusRP.__name__:
        heat, *more = options["stress"]
        rest = {key: value for key, value in options.items() if key != "stress"}
        named = ArrheniusRP(heat.column, unit=heat.unit, use=heat.use, **rest)
        return named.replace(stress=[heat, *more]) if more else named
    if name is None:
        # Whether there is a fleet, and so a spread to give a prior for, is not known yet.
        return PowerLawNHPP(**({"drift": True, "system_effects": True} | options))
    return NAMED[name](**options)


def _with_repairs(
    usual: Model, options: dict[str, Any], events: Events, arguments: Namespace
) -> Model | None:
    """The default for a log with services, whose effect a Poisson model cannot show."""
    asked = arguments.cost_pm or arguments.cost_planned or arguments.pm
    if events.n_pm < (1 if asked else _SERVICES):
        return None
    further: Any = {"drift": usual.drift, "system_effects": usual.system_effects}
    try:
        # The log, or a prior for beta, may allow only the Poisson model.
        with collecting():
            repaired = GeneralRenewal(**options | further)
            Bound(repaired.replace(modes=None), events)
    except (DataError, ModelError):
        return None
    return repaired


def fit(
    chosen: Model | None, options: dict[str, Any], events: Events, arguments: Namespace
) -> Result:
    """The posterior of the chosen model, or the usual candidates averaged."""
    sampler, seed = given(arguments, SAMPLER), arguments.seed or 0
    if events._inspected and arguments.model is None and isinstance(chosen, PowerLawNHPP):
        chosen = WeibullRP(**options)
    if chosen is None and events.n_failures >= 2:
        return auto(events, seed=seed, **options)
    if chosen is None:
        text = "Models cannot be compared on fewer than two failures, so PowerLawNHPP was fitted."
        warn(text, EstimateWarning)
        chosen = PowerLawNHPP(**options)
    if arguments.model is None and isinstance(chosen, PowerLawNHPP):
        chosen = chosen.replace(system_effects=options.get("system_effects", events.n_systems > 1))
        chosen = _with_repairs(chosen, options, events, arguments) or chosen
    return chosen.fit(events, seed=seed, **sampler)


def analysed(arguments: Namespace, analysis: Analysis, read: Callable[[], Events]) -> Result:
    """Fit the log that `read` gives, and add every answer to the analysis."""
    asked = given(arguments, QUESTIONS + STUDIES)
    if "at" in asked:
        asked["at"] = by_name("at", asked["at"])
    questions = Questions(seed=arguments.seed or 0, **asked)
    options = model_options(arguments)
    chosen = model(arguments, options)
    values = by_name("assuming", arguments.assuming or [])
    if arguments.assuming_after and not values:
        raise UsageError("--assuming-after goes with --assuming.")
    analysis.for_programs = bool(arguments.json)
    with analysis.listening("data"):
        events = read()
    with analysis.listening():
        questions.check_columns(events)
        fitted = fit(chosen, options, events, arguments)
        ahead = fitted.assuming(values, after=arguments.assuming_after or 0) if values else fitted
    add_fit(analysis, ahead, questions)
    return fitted

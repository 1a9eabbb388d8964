"""The Python interface as a program meets it, and griffe's verdict on a change to it.

Members are read from live objects and filed under their public paths. So it does not matter which
module or base class defines them, and lazy names count like any other.
"""

import ast
import builtins
import dataclasses
import inspect
from collections.abc import Mapping
from functools import cache
from importlib import import_module
from pathlib import Path

import griffe
import pandas as pd

import bayesrel as br
from tests import public

VALUE = "value"
# Their arguments are internal objects, so only the library can call them.
MADE_BY_THE_LIBRARY = {"bayesrel.batch.Fits", "bayesrel.batch.Study", "bayesrel.classical.Life"}
MADE_BY_THE_LIBRARY |= {"bayesrel.plan.Priorities"}
# A program only catches, subclasses or calls these.
WITHOUT_OBJECTS = {"BayesrelWarning", "DataError", "ModelError", "FailureProcess"}
WITHOUT_OBJECTS |= {"RenewalLaw", "Repair", "Trend"}
TRUTH = {"scale": 500, "shape": 3, "q": 0.6, "q_pm": 0.2}
TRUTH |= {"duration_scale": 6, "duration_scale_pm": 1, "duration_shape": 0.5}


def specimens():
    """One object of each public class, from a real call, since only objects have all attributes."""
    cl, check, plan = br.classical, br.diagnostics, br.plan
    model = br.GeneralRenewal(durations="lognormal")
    events = model.simulate(TRUTH, systems=3, until=1500, pm=600, seed=1)
    given = model.given(events, TRUTH)
    quick = {"draws": 100, "chains": 2, "method": "metropolis", "seed": 1}
    fit = model.fit(events, **quick)
    censored = br.KoziolGreen().given(events, {"scale": 500, "shape": 2, "delta": 0.5})
    renewal = br.WeibullRP().given(events, {"scale": 500, "shape": 3})
    forecast = given.forecast(300, cost_failure=5, draws=200)
    costs = {"cost_planned": 1, "cost_failure": 5}
    test, life = cl.LifeTest([1, 2, 3, 5, 8]), cl.exponential(rate=1)
    queue = {"arrival_rate": 1, "service_rate": 2, "servers": 1}
    candidates = {"renewal": br.WeibullRP(), "minimal": br.PowerLawNHPP()}
    other = br.PowerLawNHPP().fit(events, **quick)
    pair = {"power law": other, "renewal": br.WeibullRP().fit(events, **quick)}
    modal = br.PowerLawNHPP(modes="cause")
    truths = {cause: {"scale": 200, "beta": 2} for cause in ("seal", "belt")}
    causes = modal.simulate(truths, systems=2, until=800, seed=1)
    modes, minimal = modal.given(causes, truths), br.PowerLawNHPP().given(events, truths["seal"])
    by_mode = modal.fit(causes, **quick)
    visits = br.WeibullRP().simulate(renewal.params, systems=12, until=800, visits=200, seed=1)
    returned = {
        "Average": br.average(pair),
        "ByMode, given": modes,
        "ByMode, ML": modal.fit_ml(causes),
        "ByMode, MAP": modal.fit_map(causes),
        "ByMode, posterior": by_mode,
        "ByMode, average": br.average(
            {"power law": by_mode, "renewal": br.WeibullRP(modes="cause").fit(causes, **quick)}
        ),
        "NextOfModes": modes.next_failure(),
        "NextOfModes.remaining": modes.next_failure().remaining,
        "TotalForecast": modes.forecast(300, cost_failure=5, draws=200),
        "backtest()": check.backtest(lambda log, seed: br.PowerLawNHPP().fit_ml(log), causes, 100),
        "compare_groups()": check.compare_groups(causes),
        "growth()": check.growth(causes, goal=100),
        "turnbull()": check.turnbull(visits),
        "Given": given,
        "MLFit": model.fit_ml(events),
        "MAPFit": model.fit_map(events),
        "Posterior": fit,
        "Prediction": given.next_failure(),
        "Prediction.remaining": given.next_failure().remaining,
        "NextEvent": censored.next_event(),
        "NextEvent.remaining": censored.next_event().remaining,
        "Forecast": forecast,
        "Forecast.total": forecast.total,
        "Forecast.cost": forecast.cost,
        "Forecast.cost.total": forecast.cost.total,
        "duane()": check.duane(events),
        "findings()": check.findings(given),
        "mean_cumulative()": check.mean_cumulative(events),
        "predictive_check()": check.predictive_check(given, draws=100),
        "prior_sensitivity()": check.prior_sensitivity(fit),
        "rank_models()": check.rank_models(events, method="ml", candidates=candidates),
        "residuals()": check.residuals(given),
        "trend_tests()": check.trend_tests(events),
        "ks_test()": test.ks_test("exponential", simulations=999),
        "chi2_test()": cl.LifeTest(range(1, 21)).chi2_test("exponential", simulations=999),
    }
    named = "ARA ARI GeneralRenewal KoziolGreen Model NonInformative ParetoWeibullTRP Piecewise"
    named += " PowerLawNHPP WeibullRP WeibullWeibullTIRP WeibullWeibullTRP"
    exported = {name: getattr(br, name)() for name in named.split()} | {
        "Arrhenius": br.Arrhenius(unit="C", use=20),
        "ArrheniusRP": br.ArrheniusRP(unit="C", use=20),
        "Events": events,
        "InversePower": br.InversePower("volts", use=230),
        "Prior": br.Prior("Gamma", alpha=2, beta=1),
        "SemiConjugate": br.SemiConjugate(1, 2),
        "parts.Parameter": br.parts.Parameter("wear", br.Prior.between(1, 2)),
        "plan.Availability": plan.availability(given, 300, target=0.9, draws=200),
        "plan.Decision": plan.decide(minimal, cost_pm=1, **costs),
        "plan.Priorities": plan.priorities(minimal, 300, actions=1, cost_pm=1, **costs),
        "plan.Preventive": plan.preventive(given, 300, intervals=[100], **costs),
        "plan.Replacement": plan.replacement(renewal, **costs),
        "plan.ServiceAge": plan.service_age(given),
        "plan.Spares": plan.spares(given, 300, draws=200),
        "batch.Fits": br.batch.fit_many(br.WeibullRP(), [events], estimator="ml"),
        "batch.Study": br.batch.simulation_study(
            br.WeibullRP(), renewal.params, replicates=2, estimators=["ml"], failures=8, seed=1
        ),
        "classical.AlternatingProcess": cl.AlternatingProcess(life, life),
        "classical.AttributesPlan": cl.AttributesPlan(good=0.01, bad=0.06),
        "classical.Life": cl.standby(life, life),
        "classical.LifeTest": test,
        "classical.LossQueue": cl.LossQueue(**queue),
        "classical.MarkovModel": cl.MarkovModel({("up", "down"): 1}),
        "classical.Structure": cl.series("a", "b"),
        "classical.VariablesPlan": cl.VariablesPlan(good=6, bad=2),
        "classical.WaitingQueue": cl.WaitingQueue(**queue),
    }
    return returned | {f"bayesrel.{name}": each for name, each in exported.items()}


class Source(str):
    """Text that a signature prints without quotes."""

    __repr__ = str.__str__


def default_text(value):
    text = repr(dict(value) if isinstance(value, Mapping) else value)
    try:
        ast.parse(text)
    except SyntaxError:
        text = repr(text)
    return Source(text)


def signature(thing):
    """The call as text, without what no caller sees: annotations, and the names after * and **."""
    factories = {}
    if inspect.isclass(thing) and inspect.isfunction(thing.__init__):
        _, *parameters = inspect.signature(thing.__init__).parameters.values()
        if dataclasses.is_dataclass(thing):
            factories = {each.name: each.default_factory for each in dataclasses.fields(thing)}
    else:
        parameters = inspect.signature(thing).parameters.values()
    bare = []
    for each in parameters:
        name = {each.VAR_POSITIONAL: "args", each.VAR_KEYWORD: "kwargs"}.get(each.kind, each.name)
        default = factories[name]() if repr(each.default) == "<factory>" else each.default
        default = default if default is each.empty else default_text(default)
        bare.append(inspect.Parameter(name, each.kind, default=default))
    return str(inspect.Signature(bare))


def entry(path, value):
    """A signature for what a program calls, and VALUE for what it reads, catches or subclasses."""
    if inspect.isroutine(value):
        return signature(value)
    if not inspect.isclass(value) or path in MADE_BY_THE_LIBRARY:
        return VALUE
    if issubclass(value, BaseException) or inspect.isabstract(value):
        return VALUE
    return signature(value)


def members(path, thing):
    exports = inspect.ismodule(thing)
    names = thing.__all__ if exports else [name for name in dir(thing) if name[0] != "_"]
    found = {}
    for name in sorted(names):
        try:
            value = getattr(thing, name)
        except AttributeError:
            continue
        found[name] = entry(f"{path}.{name}", value)
        if isinstance(value, pd.DataFrame):
            found |= {f"{name}[{column}]": VALUE for column in value.columns}
    return found


def describe(objects):
    """{public path: {member: entry}} for the package as it is now."""
    owners = {"bayesrel": br, "bayesrel.cli": import_module("bayesrel.cli")}
    for name in br.__all__:
        if inspect.ismodule(getattr(br, name, None)):
            owners[f"bayesrel.{name}"] = import_module(f"bayesrel.{name}")
    classes = {
        f"{path}.{name}": value
        for path, module in owners.items()
        for name in module.__all__
        if inspect.isclass(value := getattr(module, name, None))
    }
    bases = classes | {"Mapping": Mapping}
    bases |= {name: each for name, each in vars(builtins).items() if name[0].isupper()}
    bases = {name: each for name, each in bases.items() if inspect.isclass(each)}
    found = {}
    for path, thing in (owners | classes | objects).items():
        kind = thing if inspect.isclass(thing) else type(thing)
        found[path] = {} if issubclass(kind, BaseException) else members(path, thing)
        # What `except` and `isinstance` rely on.
        found[path] |= {f"is a {name}": VALUE for name in bases if issubclass(kind, bases[name])}
    return found


def record():
    objects = specimens()
    held = {kind.__name__ for each in objects.values() for kind in type(each).__mro__}
    classes = {name.rpartition(".")[2] for name in public.defined() if "errors" not in name}
    if missing := {name for name in classes - held - WITHOUT_OBJECTS if name[0].isupper()}:
        raise SystemExit(f"These classes have no specimen: {sorted(missing)}")
    found = describe(objects)
    for path, entries in found.items():
        for name in public.INTERNAL.get(path.partition(",")[0], ()):
            del entries[name]
        for name, text in entries.items():
            # No program can make a call that needs a private argument.
            if text != VALUE and any(each.name[0] == "_" for each in parameters(text)):
                entries[name] = VALUE
    return found


@cache
def parameters(text):
    return griffe.visit("stub", Path("stub.py"), f"def call{text}: ...")["call"].parameters


def module(path, entries):
    made = griffe.Module(path)
    for name, text in entries.items():
        member = griffe.Attribute(name)
        if text != VALUE:
            member = griffe.Function(name, parameters=griffe.Parameters(*parameters(text)))
        member.public, member.parent = True, made
        made.members[name] = member
    return made


def breakages(old, new):
    """One line for each way in which a program written against `old` could fail under `new`."""
    lines = []
    for path, before in old.items():
        after = dict(new.get(path, {}))
        for name in before.keys() & after.keys():
            if before[name] == VALUE and name[0].isupper():
                after[name] = VALUE  # a class whose constructor was not promised
            elif VALUE not in (before[name], after[name]):
                # griffe passes a lost argument if **kwargs would swallow it.
                now = parameters(after[name])
                lost = [each.name for each in parameters(before[name]) if each.name not in now]
                if "kwargs" in now:
                    lines += [f"{path}.{name}: Parameter was removed: {each}" for each in lost]
        for each in griffe.find_breaking_changes(module(path, before), module(path, after)):
            name = each.obj.name
            change = f"{before[name]} -> {after.get(name)}"
            lines.append(f"{path}.{name}: {each.kind.value}: {change}")
    return lines

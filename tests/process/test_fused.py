"""The fused loops against NumPy's path, and the gate that keeps the unknown away from them."""

import multiprocessing
import os
import re
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, fields, replace
from functools import cache

import numpy as np
import pandas as pd
import pytest
from llvmlite import binding
from scipy import special

import bayesrel as br
from bayesrel.common import threads
from bayesrel.inference.bound import Bound
from bayesrel.process import effects, likelihood
from bayesrel.process.backend import NUMPY
from bayesrel.process.fused import gate, loops, machine, sums
from bayesrel.process.fused.graph import Tracer
from bayesrel.process.history import History
from bayesrel.process.laws import Weibull
from bayesrel.process.vector import jit
from tests.examples import EXAMPLES, log, small

ADMITTED = [
    *("power_law", "log_linear", "tirp", "kijima1_improving", "pareto", "gamma", "lognormal"),
    *("lomax", "gompertz", "koziol_green", "koziol_green_gap", "general_censoring", "ara"),
    *("known_degrees", "brown_proschan", "stresses", "covariates", "effects"),
]


def scattered(bound, params, draws=37, width=0.7):
    """Draws around these values. The first two have every degree of repair at 0 and at 1."""
    rng, p = np.random.default_rng(0), {}
    for name, value in params.items():
        p[name] = value * np.exp(width * rng.standard_normal(draws))
        if bound.process.accepted[name].upper == 1:
            p[name] = np.append([0, 1], rng.random(draws - 2))
    with np.errstate(all="ignore"):
        return likelihood.columns(bound.process.complete(NUMPY, p))


def assert_same(process, p, history):
    found = sums.by_system(likelihood.pointwise, process, p, history)
    assert found is not None
    with np.errstate(all="ignore"):
        terms = likelihood.pointwise(NUMPY, process, p, history)
    expected = likelihood.by_system(terms, history)
    # Either filter drops a path whose probability underflows, which matters only below exp(−700).
    least = -700 if history.trellis or history.pairs else -np.inf
    sound = np.isfinite(expected) & (expected > least)
    assert sound.mean() > 0.5
    assert ((np.isfinite(found) & (found > least)) == sound).all()
    np.testing.assert_allclose(found[sound], expected[sound], rtol=1e-10, atol=1e-11)


def on_grid(name, resolution=0.5):
    model, params, events = small(name)
    frame = events.to_frame()
    frame["time"] = np.round(frame["time"] / resolution) * resolution
    return model, params, br.Events.from_frame(frame, resolution=resolution)


@pytest.mark.parametrize("name", EXAMPLES)
def test_every_model_that_is_admitted_has_numpys_values(name):
    model, params, events = small(name)
    bound = Bound(model, events)
    assert gate.admits(bound.process, bound.history) == (name in ADMITTED)
    if name in ADMITTED:
        assert_same(bound.process, scattered(bound, params), bound.history)


@pytest.mark.parametrize("rounding", ["grid", "ties"])
@pytest.mark.parametrize("name", ["tirp", "koziol_green_gap", "ara", "brown_proschan", "gamma"])
def test_rounded_logs_have_numpys_values(name, rounding):
    model, params, events = on_grid(name, 1.5)
    bound = Bound(model.replace(rounding=rounding), events)
    assert bound.history.tied.size
    assert_same(bound.process, scattered(bound, params), bound.history)


@pytest.mark.parametrize("name", ["ara", "brown_proschan"])
def test_cut_periods_have_numpys_values(name):
    model, params, events = small(name)
    bound = Bound(model, events)
    history = bound.history.cut(np.arange(6)[:, None], np.array([0.1, 4.0, 9.0]))
    assert_same(bound.process, scattered(bound, params), history)


def test_counts_and_late_starts_have_numpys_values():
    rows = [("a", 2, "start", None), ("a", 5, "count", 3), ("a", 7, "failure", None)]
    rows += [
        ("a", 9, "end", None),
        ("b", 4, "count", 0),
        ("b", 8, "count", 5),
        ("b", 8, "end", None),
    ]
    bound = Bound(br.PowerLawNHPP(), log(*rows, columns=("system", "time", "event", "count")))
    assert_same(bound.process, scattered(bound, {"scale": 3.0, "beta": 1.2}), bound.history)
    model = br.WeibullWeibullTIRP(unseen_history="minimal")
    bound = Bound(model, log(("a", 2, "start"), ("a", 3, "failure"), ("a", 9, "end")))
    params = {"scale": 3.0, "beta": 0.3, "shape": 2.0, "q": 0.5}
    assert_same(bound.process, scattered(bound, params), bound.history)


@pytest.mark.parametrize("law", ["weibull", "gamma", "lognormal", "lomax", "gompertz"])
def test_failures_found_at_inspections_have_numpys_values(law):
    rows = pd.DataFrame({"ok": [0, 10, 20, 30, 50], "time": [10, 20, 30, 30, np.nan]})
    bound = Bound(br.Model(renewal=law), br.read_events(rows, inspected="ok"))
    assert_same(bound.process, scattered(bound, {"scale": 30, "shape": 1.5}), bound.history)


def test_a_great_virtual_age_does_not_cancel():
    model = br.GeneralRenewal(unseen_history="minimal")
    bound = Bound(model, log(("a", 1e12, "start"), ("a", 1e12 + 1, "end"), time_unit="hours"))
    p = likelihood.columns({"scale": 1e6, "shape": 2.0, "q": 1.0})
    assert sums.total(bound.process, p, bound.history)[0] == pytest.approx(-2 - 1e-12, rel=1e-13)


def elementwise(formula, *arrays):
    """The formula by the loops, with an element in each draw."""
    xp, one = Tracer(), np.ones(1)
    result = formula(xp, *(xp.parameter(str(k), None) for k in range(len(arrays))), one)
    p = {str(k): x[:, None] for k, x in enumerate(arrays)}
    return machine.Program(result)(p, arrays[0].size)[:, 0]


@pytest.mark.parametrize("name", ["exp", "expm1", "log", "log1p"])
def test_the_elementary_functions_are_numpys(name):
    sizes = np.concatenate([np.logspace(-300, 300, 3001), np.linspace(0, 3, 3001)])
    sizes = np.append(sizes, [*np.linspace(3, 708, 3001), 750.0, np.inf, np.nan])
    x = np.concatenate([sizes, -sizes, [709.78, 709.79]])
    found = elementwise(lambda xp, x, one: getattr(xp, name)(x * one), x)
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(found, getattr(np, name)(x), rtol=1e-15)


def test_the_normal_and_gamma_tails_are_scipys():
    x = np.concatenate([-np.logspace(-9, 100, 500), np.linspace(-30, 30, 999), [np.inf, -np.inf]])
    found = elementwise(lambda xp, x, one: xp.log_ndtr(x * one), x)
    np.testing.assert_allclose(found, special.log_ndtr(x), rtol=5e-13)
    a, x = (each.ravel() for each in np.meshgrid(np.logspace(-2, 2, 40), np.logspace(-6, 2.7, 90)))
    found = elementwise(lambda xp, a, x, one: xp.log_gamma_tail(a, x * one, False), a, x)
    lower = special.gammainc(a, x)
    expected = np.where(lower < 0.5, np.log1p(-lower.clip(0, 0.5)), np.log(special.gammaincc(a, x)))
    np.testing.assert_allclose(found, expected, rtol=1e-11, atol=1e-300)


@pytest.fixture
def compiling_anew(monkeypatch):
    monkeypatch.setattr(machine, "_compiled", cache(machine._compiled.__wrapped__))


@pytest.mark.usefixtures("compiling_anew")
def test_a_processor_with_no_avx_or_fma_has_the_same_values(monkeypatch):
    monkeypatch.setenv("NUMBA_CPU_NAME", "generic")
    monkeypatch.delenv("NUMBA_CPU_FEATURES", raising=False)
    assert jit._processor() == ("generic", "")
    for name in ("exp", "expm1", "log", "log1p"):
        test_the_elementary_functions_are_numpys(name)
    test_the_normal_and_gamma_tails_are_scipys()
    test_rounded_logs_have_numpys_values("tirp", "grid")


@pytest.mark.usefixtures("compiling_anew")
@pytest.mark.parametrize(
    ("triple", "processor"),
    [
        ("aarch64-unknown-linux-gnu", "generic"),
        ("arm64-apple-darwin", "apple-m1"),
        ("x86_64-unknown-linux-gnu", "skylake-avx512"),
    ],
)
def test_other_processors_get_code_that_calls_nothing(monkeypatch, triple, processor):
    binding.initialize_all_targets()
    binding.initialize_all_asmprinters()
    try:
        target = binding.Target.from_triple(triple).create_target_machine(processor, opt=1)
    except RuntimeError:
        pytest.skip("this build of LLVM cannot write for it")
    plans, written = [], loops.written
    monkeypatch.setattr(loops, "written", lambda plan: plans.append(plan) or written(plan))
    test_rounded_logs_have_numpys_values("gamma", "grid")
    assembly = target.emit_assembly(binding.parse_assembly(written(plans[0])[0]))
    assert re.search(r"fmla|vfmadd", assembly) and not re.search(r"\t(bl|blr|callq)\t", assembly)


@pytest.mark.usefixtures("compiling_anew")
def test_a_system_that_forbids_new_code_takes_the_general_path(monkeypatch):
    def refuse():
        raise PermissionError

    model, params, events = small("tirp")
    monkeypatch.setattr(binding, "check_jit_execution", refuse)
    bound = Bound(model, events)
    p = likelihood.columns(bound.process.checked(params))
    assert sums.total(bound.process, p, bound.history) is None
    assert np.isfinite(model.log_likelihood(events, params))


def test_system_effects_are_integrated_as_on_numpys_path(monkeypatch):
    model, params, events = small("gamma")
    bound = Bound(model.replace(system_effects=True), events)
    p = scattered(bound, params | {"spread": 0.4}, width=0.2)
    found = effects.log_likelihood(bound.process, p, bound.history)
    assert all(program for _, program in sums._programs[bound.history].values())
    monkeypatch.setattr(gate, "admits", lambda *_: False)
    expected = effects.log_likelihood(bound.process, p, replace(bound.history))
    np.testing.assert_allclose(found, expected, rtol=1e-9)


class Doubled(Weibull):
    def increment(self, xp, p, u, gain):
        return 2 * super().increment(xp, p, u, gain)


def test_parts_that_are_not_exactly_built_in_take_the_general_path():
    _, params, events = small("kijima1_improving")
    changed = Weibull()
    changed.increment = Doubled().increment
    for law, admitted in ((Weibull(), True), (Doubled(), False), (changed, False)):
        for unit_mean in (False, True):
            bound = Bound(br.Model(renewal=law, repair="kijima1", unit_mean=unit_mean), events)
            found = sums.total(bound.process, likelihood.columns(params), bound.history)
            assert (found is not None) == admitted
    own = Bound(*small("own_parts")[::2])
    assert not gate.admits(own.process, own.history)


def test_a_history_that_holds_something_new_takes_the_general_path():
    @dataclass(frozen=True, eq=False)
    class Richer(History):
        weight: object = None

    bound = Bound(*small("tirp")[::2])
    own = {each.name: getattr(bound.history, each.name) for each in fields(History)}
    assert gate.admits(bound.process, Richer(**own))
    assert not gate.admits(bound.process, Richer(**own, weight=np.zeros(bound.history.size)))


@pytest.mark.parametrize(
    "options",
    [{"intensity_covariates": ["load"]}, {"groups": "site"}],
    ids=str,
)
def test_conditions_and_groups_take_the_general_path(options):
    rows = [("a", 2, "failure", 1, "x"), ("a", 5, "end", 1, "x"), ("b", 4, "end", 3, "y")]
    events = log(*rows, columns=("system", "time", "event", "load", "site"))
    bound = Bound(br.GeneralRenewal(**options), events)
    assert not gate.admits(bound.process, bound.history)


def test_a_covariate_that_changes_takes_the_general_path():
    model, truth = br.PowerLawNHPP(covariates=["load"]), {"scale": 6, "beta": 1, "coef_load": 0.8}
    design = {"covariates": {"load": 0.5}, "changes": {"time": [2], "load": [1.5]}}
    bound = Bound(model, model.simulate(truth, systems=2, until=9, seed=1, **design))
    assert not gate.admits(bound.process, bound.history)


def test_a_parameter_for_each_system_takes_the_general_path():
    bound = Bound(*small("tirp")[::2])
    process = replace(bound.process, by_system=bound.process.by_system | {"shape"})
    assert not gate.admits(process, bound.history)


def test_a_formula_that_cannot_be_traced_takes_the_general_path():
    model, params, events = small("tirp")
    bound, p = Bound(model, events), likelihood.columns(params)
    for formula in (
        lambda xp, _, p, h: np.sin(p["shape"] * h.time),
        lambda xp, _, p, h: h.time * (1.0 if p["shape"] > 1 else p["shape"]),
        lambda xp, _, p, h: (p["shape"] * h.time).cumsum(-1),
        lambda xp, _, p, h: (p["shape"] * h.time)[..., h.system - 1],
    ):
        assert sums.by_system(formula, bound.process, p, bound.history) is None


def many_totals(_=None):
    model, params, events = on_grid("gamma")
    bound = Bound(model.replace(rounding="grid"), events)
    return bound, (p := scattered(bound, params, 3000)), sums.total(bound.process, p, bound.history)


def test_a_draw_has_one_value_on_any_number_of_threads_and_beside_any_other(monkeypatch):
    monkeypatch.setattr(threads, "cores", lambda: 1)
    bound, p, expected = many_totals()
    monkeypatch.setattr(threads, "cores", lambda: 3)
    orders = [np.random.default_rng(k).permutation(3000)[: 3000 - k] for k in range(3)]

    def some(order):
        return sums.total(bound.process, likelihood.take_draws(p, order), bound.history)

    with ThreadPoolExecutor(3) as pool:
        for order, found in zip(orders, pool.map(some, orders), strict=True):
            np.testing.assert_array_equal(found, expected[order])


@pytest.mark.skipif(not hasattr(os, "fork"), reason="there is no fork here")
@pytest.mark.filterwarnings("ignore:.*fork")
def test_a_forked_child_compiles_and_runs_threads(monkeypatch):
    monkeypatch.setattr(threads, "cores", lambda: 2)
    expected = many_totals()[2]
    with multiprocessing.get_context("fork").Pool(1, machine._compiled.cache_clear) as pool:
        np.testing.assert_array_equal(pool.apply_async(many_totals).get(120)[2], expected)

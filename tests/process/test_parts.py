"""What new models build on: cuts, a clock that is an integral, repairs with memory, dimensions."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

import bayesrel as br
from bayesrel.inference.bound import Bound
from bayesrel.parts import Parameter, Repair
from bayesrel.process import likelihood, paths
from bayesrel.process.backend import NUMPY
from bayesrel.process.past import Past
from bayesrel.process.state import State
from tests.examples import every_example, small


def columns(bound, params):
    return likelihood.columns(bound.process.checked(params))


@every_example
@np.errstate(all="ignore")
def test_cuts_change_neither_the_likelihood_nor_the_hazard_met(name):
    model, params, events = small(name)
    bound = Bound(model, events)
    process, whole, p = bound.process, bound.history, columns(bound, params)
    cut = whole.cut(np.arange(events.n_systems)[:, None], np.linspace(0, 13, 19))
    assert cut.size > whole.size + 90
    assert likelihood.total(process, p, cut) == approx(likelihood.total(process, p, whole))
    met = (likelihood.by_system(Past(process, p, h).integrated(), h) for h in (cut, whole))
    assert next(met) == approx(next(met))


@np.errstate(all="ignore")
def test_any_parameter_can_have_a_value_for_each_system():
    model, params, events = small("tirp")
    bound, shapes = Bound(model, events), np.linspace(0.8, 3, events.n_systems)
    process = replace(bound.process, by_system=frozenset(["shape"]))
    p = columns(bound, params) | {"shape": shapes[None]}
    terms = likelihood.pointwise(NUMPY, process, p, bound.history)
    state = State.at_end(process, p, bound.history, events.systems, np.random.default_rng(0))
    many = state.resample(4000, np.random.default_rng(0))
    ages = next(paths.run(many, np.random.default_rng(1), failures=1)).age.reshape(many.shape)
    for k, name in enumerate(events.systems):
        alone = model.given(events.select(name), params | {"shape": shapes[k]})
        assert likelihood.by_system(terms, bound.history)[0, k] == approx(alone.log_likelihood)
        median = alone.next_failure().median().item()
        assert np.mean(ages[:, k] < median) == approx(0.5, abs=0.03)


class Tiring(Repair):
    parameters = (Parameter("kept", br.Prior("Uniform"), upper=1.0),)

    def transition(self, p, q):
        return [(p["kept"], q)]


def test_a_repair_has_parameters_of_its_own():
    model, truth = br.GeneralRenewal(Tiring()), {"scale": 3, "shape": 3, "q": 0.3, "kept": 0.8}
    events = model.simulate(truth, systems=150, failures=20, seed=1)
    ml = model.fit_ml(events)
    for name, value in truth.items():
        assert abs(ml.params[name] - value) < 3 * ml.standard_errors[name]
    same = br.GeneralRenewal().given(events, {"scale": 3, "shape": 3, "q": 0.3})
    own = model.given(events, truth | {"kept": 0.3})
    assert own.forecast(9, draws=50).mean().values == approx(
        same.forecast(9, draws=50).mean().values
    )


class Harmful(Repair):
    def coefficients(self, q):
        return 1.0, 1 + q


def test_a_virtual_age_above_the_age_is_not_clamped():
    known = br.GeneralRenewal(Harmful()).given(
        br.Events([2], end=3), {"scale": 4, "shape": 2, "q": 0.5}
    )
    assert known.next_failure().cdf(4).item() == approx(1 - np.exp((4 / 4) ** 2 - (5 / 4) ** 2))


@pytest.mark.parametrize(("memory", "repair"), [(1, "kijima1"), (None, "kijima2"), (30, "kijima2")])
def test_ara_spans_the_kijima_repairs(memory, repair):
    _, params, events = small("ara")
    ara, kijima = (
        br.GeneralRenewal(each).given(events, params) for each in (br.ARA(memory), repair)
    )
    assert ara.log_likelihood == approx(kijima.log_likelihood)
    assert ara.next_failure().median().values == approx(kijima.next_failure().median().values)

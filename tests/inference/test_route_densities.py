"""For every part, `to_pymc` has the density and gradient of what the default sampler samples."""

import numpy as np
import pytest

from bayesrel.errors import collecting
from bayesrel.inference import nuts
from bayesrel.inference.bound import Bound
from bayesrel.inference.target import Target
from bayesrel.modes import fitting, trees
from bayesrel.modes.split import Split
from benchmarks.validation.routes import CASES, PARTS
from tests.inference.test_pymc import PYTHON

# NUTS takes one mode at a time, and test_pymc has its graph for these repairs.
ELSEWHERE = ("Modes", "ARA", "ARI", "Geometric", "Harm, and a rule for services")
ELSEWHERE += ("Estimated change",)  # which it refuses


def targets(model, events):
    """What the default sampler samples, by the prefix of its variables."""
    pairs = {"": (model, events)}
    if model.modes:
        own = fitting.borrowing(model, Split.of(events, model.modes))
        pairs = {trees.prefix(mode): pair for mode, pair in own.items()}
    bounds = {key: Bound(*pair) for key, pair in pairs.items()}
    return {k: Target.of(x.process, x.events, x.history, "posterior") for k, x in bounds.items()}


@pytest.mark.parametrize("name", CASES)
@np.errstate(all="ignore")
def test_density_and_gradient(name):
    with collecting():
        model, events = CASES[name]()
        graph, each = model.to_pymc(events), targets(model, events)
    axes = {key + a.name.removeprefix("pooled_"): a for key in each for a in each[key].space.axes}
    assert set(axes) == {x.name for x in graph.free_RVs}
    variables = [graph.rvs_to_values[graph[key]] for key in axes]
    ends = np.cumsum([len(target.space.axes) for target in each.values()])[:-1]

    def ours(y):
        parts = zip(each.values(), np.split(y, ends, axis=1), strict=True)
        return sum(target(own / target.space.units) for target, own in parts)

    outputs = [graph.logp(), graph.dlogp([graph[key] for key in axes])]
    theirs = graph.compile_fn(outputs, inputs=variables, point_fn=False, mode=PYTHON)
    start, steps = graph.initial_point(), 1e-5 * np.eye(len(axes))
    y = [start[x.name] for x in variables] + np.random.default_rng(1).normal(0, 0.1, (3, len(axes)))
    values, gradients = zip(*(theirs(*point) for point in y), strict=True)
    assert np.ptp(values) > 0.01 and np.ptp(values - ours(y)) < 1e-7
    slopes = [(ours(point + steps) - ours(point - steps)) / 2e-5 for point in y]
    np.testing.assert_allclose(gradients, slopes, rtol=1e-4, atol=1e-4)


@pytest.mark.parametrize("name", [name for name in PARTS if name not in ELSEWHERE])
@np.errstate(all="ignore")
def test_the_density_of_the_nuts_graph(name):
    with collecting():
        (target,) = targets(*CASES[name]()).values()
    proposal = nuts.Proposal.at_modes(target.maxima())
    centre, scale = proposal.moments()
    white = np.random.default_rng(1).normal(0, 0.5, (3, centre.size))
    logp = nuts.build(target, proposal).compile_logp(mode=PYTHON)
    expected = target(centre + white @ np.linalg.cholesky(scale).T)
    assert np.ptp([logp({"white": each}) for each in white] - expected) < 1e-7

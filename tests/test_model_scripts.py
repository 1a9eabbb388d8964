"""Each script in models/ is the packaged model."""

import runpy

import numpy as np
import pytest

import bayesrel as br
from tests.inference.test_pymc import PYTHON
from tests.support import ROOT

ARGUMENTS = {"Beta": ("alpha", "beta")}


@pytest.mark.parametrize("path", sorted((ROOT / "models").glob("*.py")), ids=lambda p: p.stem)
@np.errstate(all="ignore")
def test_the_script_has_the_packaged_density(path):
    script = runpy.run_path(path)
    graph, priors = script["build"](), {}
    for variable in graph.free_RVs:
        family = variable.owner.op._print_name[0].replace("Lognormal", "LogNormal")
        values = [each.eval(mode=PYTHON) for each in variable.owner.op.dist_params(variable.owner)]
        names = ARGUMENTS.get(family, ("mu", "sigma"))
        priors[variable.name] = br.Prior(family, **dict(zip(names, values, strict=True)))
    model, point = script["MODEL"].replace(priors=priors), graph.initial_point()
    own, packaged = (g.compile_logp(mode=PYTHON) for g in (graph, model.to_pymc(script["EVENTS"])))
    for shift in (0.0, 0.1):
        at = {name: value + shift for name, value in point.items()}
        assert own(at) == pytest.approx(packaged(at), rel=1e-12) and np.isfinite(own(at))


def test_a_script_runs_and_samples_the_packaged_posterior():
    script = runpy.run_path(ROOT / "models/weibull_weibull_tirp.py", run_name="__main__")
    priors = {
        "alpha": br.Prior("LogNormal", sigma=1.5),
        "q": br.Prior("Beta", alpha=2, beta=2),
    }
    expected = script["MODEL"].replace(priors=priors).fit(script["EVENTS"], seed=1).summary()
    found = script["MODEL"].from_draws(script["EVENTS"], script["draws"]).summary()
    assert (abs(found["mean"] - expected["mean"]) < 0.2 * expected["sd"]).all()

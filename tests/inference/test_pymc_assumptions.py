"""What is taken for granted of PyMC and PyTensor, so that a release which changes it is noticed."""

import ast

import cloudpickle
import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import pytest

import bayesrel as br
from bayesrel.inference.opaque import Opaque
from bayesrel.process.families import FAMILIES
from bayesrel.process.symbolic import PYTENSOR
from tests.inference.test_pymc import PYTHON
from tests.support import ROOT

# Those that their guides to adding a transform or an Op use.
INNER = {
    "pymc.distributions.transforms",
    "pymc.model.transform.conditioning",
    "pytensor.gradient",
    "pytensor.graph",
    "pytensor.link.numba.dispatch",
    "pytensor.link.numba.dispatch.basic",
}
ARGUMENTS = {
    "Normal": {"mu": 1, "sigma": 2},
    "LogNormal": {"mu": 1, "sigma": 2},
    "StudentT": {"nu": 3, "mu": 1, "sigma": 2},
    "HalfNormal": {"sigma": 2},
    "Uniform": {"lower": 0.1, "upper": 2},
    "Gamma": {"alpha": 3, "beta": 2},
    "Beta": {"alpha": 3, "beta": 2},
    "Weibull": {"alpha": 3, "beta": 2},
    "Exponential": {"lam": 3},
}


def test_no_private_name_is_used():
    modules, names = set(), set()
    for path in (ROOT / "bayesrel").rglob("*.py"):
        text = path.read_text("utf-8")
        for node in ast.walk(ast.parse(text if "import pymc" in text else "")):
            if isinstance(node, ast.ImportFrom) and node.module.startswith(("pymc", "pytensor")):
                modules.add(node.module)
                names |= {each.name for each in node.names}
            elif isinstance(node, ast.Attribute):
                root, *rest = ast.unparse(node).split(".")
                names |= set(rest if root in ("pm", "pt", "pytensor", "nutpie", "graph") else ())
    assert modules <= INNER and "find_MAP" in names
    assert [name for name in names if name.startswith("_")] == []


@pytest.mark.parametrize("name", FAMILIES)
def test_a_prior_in_closed_form_is_pymcs_of_that_name(name):
    prior, x = br.Prior(name, **ARGUMENTS[name]), np.array([0.2, 0.9])
    expected = pm.logp(prior._pymc(), x).eval(mode=PYTHON)
    np.testing.assert_allclose(prior._log_density(x), expected, rtol=1e-6)


@pytest.mark.parametrize(
    ("name", "arguments", "support"),
    [
        ("Triangular", {"lower": 1, "c": 2, "upper": 4}, (1, 4)),
        ("Pareto", {"alpha": 3, "m": 2}, (2, np.inf)),
        ("HalfCauchy", {"beta": 1}, (0, np.inf)),
        ("Logistic", {}, (-np.inf, np.inf)),
    ],
)
@np.errstate(all="ignore")
def test_a_default_transform_tells_the_support(name, arguments, support):
    with pytensor.config.change_flags(mode="FAST_COMPILE"):
        assert br.Prior(name, **arguments)._support() == support


def test_the_normal_tail_does_not_underflow():
    assert PYTENSOR.log_ndtr(-60.0).eval(mode=PYTHON) == pytest.approx(-1805.01356, abs=1e-4)


def test_numba_can_call_back_into_numpy():
    x = pt.dvector()
    value = Opaque(lambda rows: (rows**3).sum(1))(x)[0]
    found = pytensor.function([x], [value, pt.grad(value, x)], mode="NUMBA")([1.0, 2.0])
    np.testing.assert_allclose(np.hstack(found), [9, 3, 12], rtol=1e-8)


def test_the_start_reaches_pymcs_own_processes():
    graph = br.PowerLawNHPP().to_pymc(br.datasets.load("valve_seats"))
    # pm.fit begins here too. From the priors' means it ended at a scale of 77.
    point = cloudpickle.loads(cloudpickle.dumps(graph)).initial_point()
    assert np.exp(point["level_log__"]) == pytest.approx(48 / 41, rel=0.05)
    assert np.exp(point["beta_log__"]) == pytest.approx(1.4, rel=0.05)

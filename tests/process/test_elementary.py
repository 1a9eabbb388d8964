"""The array functions that stand in for NumPy's on large arrays."""

import numpy as np
import pytest

from bayesrel.process.backend import NUMPY
from bayesrel.process.vector import elementary, jit

NAMES = ["exp", "expm1", "log", "log1p"]
SIZES = np.geomspace(1e-300, 1e300, 3001)
EDGES = [0.0, -1.0, 709.7, 710.0, -800.0, np.inf, -np.inf, np.nan]


@pytest.mark.parametrize("name", NAMES)
def test_values_and_edges_are_those_of_numpy(name):
    x = np.r_[SIZES, -SIZES, np.linspace(-700, 700, 2001), EDGES, -1 + SIZES[1400:1500]]
    with np.errstate(all="ignore"):
        expected = getattr(np, name)(x)
    # NumPy's own would warn of the edges.
    with np.errstate(all="raise"):
        found = getattr(NUMPY, name)(x)
    np.testing.assert_allclose(found, expected, rtol=1e-15, atol=0)


def test_any_size_layout_and_type_will_do():
    table = np.random.default_rng(0).normal(size=(67, 131))
    cases = [table.ravel()[1 : 2001 + k] for k in range(17)]
    for x in [*cases, table, table.T, table[::2], table[::-1], table.astype("f4"), table > 0]:
        np.testing.assert_allclose(NUMPY.exp(x), np.exp(x), rtol=1e-15, strict=True)


def test_numpy_serves_where_new_code_is_forbidden(monkeypatch):
    def forbidden():
        raise OSError

    monkeypatch.setattr(jit.binding, "check_jit_execution", forbidden)
    monkeypatch.setattr(elementary, "_loop", elementary._loop.__wrapped__)
    assert np.array_equal(NUMPY.log(SIZES), np.log(SIZES))

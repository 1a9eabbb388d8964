"""A file saved by a release opens whole, with the answers that it had."""

import numpy as np
import pytest

import bayesrel as br
from tests.release import saved
from tests.release.commands import SEARCHED
from tests.release.records import cases, ids
from tests.release.shapes import changed

pytestmark = pytest.mark.filterwarnings("ignore::bayesrel.errors.BayesrelWarning")

FILES = cases("saved.json")


@pytest.mark.parametrize(("release", "name", "old"), FILES, ids=ids(FILES))
def test_a_saved_file_gives_its_answers(release, name, old):
    fit = br.load(release / "saved" / f"{name}.nc")
    assert changed(old["stored"], saved.stored(fit), 1e-8) == []
    assert changed(old["searched"], saved.searched(fit), SEARCHED) == []
    printed = " ".join(saved.printed(fit).split())
    assert [line for line in old["priors"] if line not in printed] == []

    for key, answer in old["predicted"].items():
        new = saved.predicted(fit, key, 0, old.get("stock"))
        value, error = np.array(answer["value"]), np.array(answer["mc_error"])
        # Exact answers have no Monte Carlo error. Five errors, as hundreds of numbers are compared.
        allowed = 1e-6 * abs(value) + 5 * error
        assert new.shape == value.shape
        assert np.all(abs(new - value) <= allowed), f"{key}: {value} -> {new}"

"""Users hold files like those in format2, from simulated logs. Never write them again."""

import json
from pathlib import Path

import numpy as np
import pytest

import bayesrel as br
from tests.release.shapes import changed

pytestmark = pytest.mark.filterwarnings("ignore::bayesrel.errors.BayesrelWarning")

FOLDER = Path(__file__).parent / "format2"


def stored(fit):
    """What a file holds, and what follows from that with no random numbers."""
    events = fit.events
    found = {
        "kind": type(fit).__name__,
        "options": [fit.model.drift, fit.model.rounding, fit.model.modes, str(fit.model.repair)],
        "events": [events.n_failures, events.exposure, events.retired.tolist()],
        "warnings": list(fit.warnings),
    }
    for inner in ("fits", "modes"):
        if parts := getattr(fit, inner, None):
            found[inner] = {name: stored(each) for name, each in parts.items()}
            return found | {"weights": getattr(fit, "weights", None)}
    if not hasattr(fit, "idata"):
        return found | {"params": fit.params, "log_likelihood": fit.log_likelihood}
    draws = fit.idata["posterior"].to_dataset()
    priors = [line.split() for line in repr(fit).split("Priors")[1].splitlines()]
    return found | {"means": {name: x.mean().item() for name, x in draws.items()}, "priors": priors}


def predicted(fit):
    total = fit.forecast(30, draws=40_000).total
    return [total.mean().item(), total.no_failure().item()]


@pytest.mark.parametrize("name", ["average", "grid_ml", "modes", "seasons", "windows_levels"])
def test_format_2_files_are_read_for_good(name):
    fit = br.load(FOLDER / f"{name}.nc")
    expected = json.loads((FOLDER / "expected.json").read_text("utf-8"))[name]
    assert changed(expected["stored"], stored(fit), 1e-8) == []
    assert np.allclose(predicted(fit), expected["predicted"], rtol=0.02, atol=0.005)

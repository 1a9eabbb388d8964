"""What a model's priors say before any data."""

from collections.abc import Iterator

import numpy as np

from bayesrel.common.memory import affordable
from bayesrel.data.events import Events
from bayesrel.errors import ModelError
from bayesrel.inference.space import Space
from bayesrel.process.simulate import Design


def simulate_prior(
    design: Design, draws: int, rng: np.random.Generator
) -> Iterator[tuple[dict[str, float], Events]]:
    """See `Model.simulate_prior`."""
    time = design.process.model.time_scale
    space = Space.of(
        design.process, time or 1.0, design.stints.seen if design.stints else design.features
    )
    if time is None and space.uses_time:
        raise ModelError(
            "The default priors are stated for a reference age, and there is no log to take it "
            "from. Give the model time_scale=, the age to which a typical system is watched."
        )
    p = space.draw(affordable("draws", draws, 500), rng)
    for draw in range(draws):
        params = {name: float(values[draw, 0]) for name, values in p.items()}
        yield params, design.simulate(params, rng)

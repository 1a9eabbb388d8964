"""How far the polynomial that stands in for a long log's likelihood moves the posterior."""

from collections.abc import Iterator

import numpy as np
from scipy import special

import bayesrel as br
from bayesrel.inference import stand_in
from bayesrel.inference.bound import Bound
from bayesrel.inference.proposal import Proposal
from bayesrel.inference.target import Target
from benchmarks.validation.run import Run, table

REPLICATES = 10
WEAR = {"scale": 100.0, "shape": 2.0, "q": 0.5}
CASES = {
    "Kijima II": (br.GeneralRenewal(), WEAR),
    "Kijima II, q = 0": (br.GeneralRenewal(), WEAR | {"q": 0.0}),
    "Kijima II, q = 1": (br.GeneralRenewal(), WEAR | {"q": 1.0}),
    "Kijima II, no wear": (br.GeneralRenewal(), WEAR | {"shape": 1.0}),
    "Weibull-Weibull TIRP": (br.WeibullWeibullTIRP(), WEAR | {"beta": 1.2}),
    "Power law, system effects": (
        br.PowerLawNHPP(system_effects=True),
        {"scale": 100.0, "beta": 1.5, "spread": 0.4},
    ),
}


def compared(model: br.Model, events: br.Events, rng: np.random.Generator) -> tuple[float, float]:
    """The share of the proposals evaluated, and the most that any probability is off."""
    bound = Bound(model, events)
    target = Target.of(bound.process, events, bound.history, "posterior")
    modes = Proposal.at_modes(target.maxima())
    proposal = modes.guarded(modes, 0.03)
    x = proposal.draw(4000, rng)
    exact, log_proposal, asked = target(x), proposal.log_density(x), np.zeros(len(x))

    def some(rows: np.ndarray) -> np.ndarray:
        asked[rows] = 1
        return exact[rows]

    found = stand_in.log_densities(target, some, x, log_proposal)[0]
    weights = special.softmax([exact - log_proposal, found - log_proposal], 1)
    return asked.mean(), abs(weights[0] - weights[1]).sum() / 2


def report(run: Run) -> Iterator[str]:
    rows, rng = [], np.random.default_rng(run.seed)
    logs = max(1, round(REPLICATES * run.scale))
    for name, (model, truth) in CASES.items():
        for failures in (2500, 10_000):
            design = {"systems": failures // 25, "failures": 25, "seed": rng}
            found = [compared(model, model.simulate(truth, **design), rng) for _ in range(logs)]
            shares, errors = np.transpose(found)
            rows.append(
                {
                    "Model": name,
                    "Failures": failures,
                    "Logs where it stood in": f"{(shares < 1).sum()} of {logs}",
                    "Proposals evaluated": f"{shares.mean():.0%}",
                    "Largest error of any probability": f"{errors.max():.4f}",
                }
            )
    yield table(rows)

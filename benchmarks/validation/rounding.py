"""Coverage of 90% intervals on simulated logs whose ages are rounded to whole days.

Thousands of full fits would take hours. So each posterior, under the default priors and the
default rule, is climbed from the truth. It is then importance sampled or, with 2,000 failures
and no q, taken as normal in the sampler's coordinates. With q the shape has a long tail towards
q = 1, which a proposal at the peak would miss.
"""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import special

import bayesrel as br
from bayesrel.inference.bound import Bound
from bayesrel.inference.coarseness import about_rounding
from bayesrel.inference.optimize import maximise
from bayesrel.inference.proposal import Proposal
from bayesrel.inference.target import Target
from bayesrel.process.backend import NUMPY
from bayesrel.process.likelihood import columns
from benchmarks.validation.run import Run, percent, table

SIZES = (200, 2000)
# Logs are simulated together, as the systems of one fleet.
BATCH, BATCHES = 50, 3
_DRAWS = 300


@dataclass(frozen=True)
class Design:
    """A model with a scale of 1, and how its log is kept."""

    model: br.Model
    truth: dict[str, float]
    gap: float  # the mean gap, in days
    pm: float | None = None
    ties: str = "keep"
    downtime: bool = False


RENEWAL, KIJIMA = br.WeibullRP(), br.GeneralRenewal()
DESIGNS = {
    "Renewal, shape 0.7": Design(RENEWAL, {"shape": 0.7}, 1),
    "Renewal, shape 1": Design(RENEWAL, {"shape": 1}, 1),
    "Renewal, shape 2": Design(RENEWAL, {"shape": 2}, 1),
    "Renewal, shape 0.7, sparse": Design(RENEWAL, {"shape": 0.7}, 20),
    "Kijima II, shape 0.7, q 0.5": Design(KIJIMA, {"shape": 0.7, "q": 0.5}, 1),
    "Kijima II, shape 2, q 0.5": Design(KIJIMA, {"shape": 2, "q": 0.5}, 1),
    "Trend 0.8, shape 1.5": Design(br.WeibullWeibullTRP(), {"shape": 1.5, "beta": 0.8}, 2),
    "pm rows, shape 1.5": Design(RENEWAL, {"shape": 1.5}, 2, pm=4.3),
    "Merged ties, shape 1": Design(RENEWAL, {"shape": 1}, 3, ties="merge"),
    "Downtime in hours, shape 1": Design(RENEWAL, {"shape": 1}, 3, downtime=True),
}


def kept(design: Design, rows: pd.DataFrame, day: float, rng: np.random.Generator) -> br.Events:
    """One system's rows as a keeper of dates would log them."""
    rows, options = rows[["time", "event"]].assign(time=rows["time"] / day), {}
    if design.downtime:
        down = rng.uniform(0, 0.5, len(rows)) * (rows["event"] == "failure")
        rows = rows.assign(time=rows["time"] + down.cumsum() - down, downtime=down)
        rows, options = rows[rows["event"] != "end"], {"downtime": "downtime", "end": "last"}
    rows["time"] = np.floor(rows["time"] + rng.random())
    return br.Events.from_frame(rows, 1, ties=design.ties, **options)


@np.errstate(all="ignore")
def ranks(bound: Bound, truth: dict[str, float], rng: np.random.Generator) -> dict[str, float]:
    """The share of the posterior below the true shape and q."""
    target = Target.of(bound.process, bound.events, bound.history, "posterior")
    start = target.space.coordinates(columns(bound.process.complete(NUMPY, truth)))
    mode = maximise(target, start, target.closed, False)
    long, skewed = bound.events.n_failures > 1000, "q" in truth
    if long and not skewed:
        x = rng.multivariate_normal(mode.x[0], np.linalg.inv(mode.curvature[0]), 4000)
        weight = np.full(len(x), 1 / len(x))
    else:
        proposal = Proposal.at_modes(mode)
        for done in range(5):
            x = proposal.draw(_DRAWS, rng)
            log_weight = np.maximum(target(x) - proposal.log_density(x), -1e12)
            weight = special.softmax(log_weight)
            if 1 / (weight @ weight) > _DRAWS / 3 and done >= 2 * (skewed and not long):
                break
            proposal = Proposal.fitted(x, log_weight, rng, most=2)
    p = target.space.columns(x)
    return {name: weight @ (p[name][:, 0] < truth[name]) for name in ("shape", "q") if name in p}


def batch(design: Design, failures: int, seed: Any) -> list[dict[str, Any]]:
    rng, found = np.random.default_rng(seed), []
    truth = design.truth | {"scale": 1.0}
    fleet = design.model.simulate(truth, systems=BATCH, failures=failures, pm=design.pm, seed=rng)
    day = fleet.exposure / fleet.n_failures / design.gap
    for _, rows in fleet.to_frame().groupby("system"):
        with warnings.catch_warnings(action="ignore", category=br.BayesrelWarning):
            bound = Bound(design.model, kept(design, rows, day, rng))
        row = ranks(bound, truth | {"scale": 1 / day}, rng)
        found.append(row | {"warned": bool(about_rounding(bound))})
    return found


def _cells(part: pd.DataFrame) -> dict[str, Any]:
    cells: dict[str, Any] = {"Logs": len(part)}
    for name in ("shape", "q"):
        rank = part[name].dropna()
        tails = f" ({100 * (rank < 0.05).mean():.0f}, {100 * (rank > 0.95).mean():.0f})"
        cells[name] = percent(rank.between(0.05, 0.95), 0) + (tails if len(rank) else "")
    return cells | {"Warned": f"{100 * part['warned'].mean():.0f}"}


def report(run: Run) -> Iterator[str]:
    lines, parts = [], {size: list[pd.DataFrame]() for size in SIZES}
    for name, design in DESIGNS.items():
        for size in SIZES:
            batches = run.map(f"{name}, {size}", BATCHES, partial(batch, design, size))
            part = pd.DataFrame([row for each in batches for row in each])
            parts[size].append(part.reindex(columns=["shape", "q", "warned"]))
            head = {"Design": name, "Mean gap": design.gap, "Failures": size}
            lines.append(head | _cells(parts[size][-1]))
    lines += [{"Design": "All", "Failures": n} | _cells(pd.concat(parts[n])) for n in SIZES]
    yield (
        "Coverage of 90% intervals in per cent (truth below, truth above), and the per cent of "
        "logs with a warning about rounding. The mean gap is in days."
    )
    yield table(lines)

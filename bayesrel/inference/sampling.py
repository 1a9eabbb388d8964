"""From a model and a log to a checked posterior."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr

from bayesrel.common.arguments import Seed, check_probability, unknown, whole_number
from bayesrel.common.memory import affordable
from bayesrel.common.progress import Progress
from bayesrel.errors import ConvergenceWarning, DataError, ModelError, PriorWarning
from bayesrel.inference import cautions, change_point, crowd, metropolis
from bayesrel.inference.bound import Bound
from bayesrel.inference.chains import Chains
from bayesrel.inference.deferred import latent_to_hold
from bayesrel.inference.proposal import Proposal
from bayesrel.inference.repair_checks import about_repairs
from bayesrel.inference.target import Target
from bayesrel.inference.warp import Warped

METHODS = ("auto", "metropolis", "nuts", "pymc")
TUNING = ("tune", "target_accept")
# Past this many parameters a learned proposal is rarely accepted.
_MOST_AXES = 30


def _checked(method: str, options: Mapping[str, Any]) -> dict[str, Any]:
    """The sampler's own options, if it has them."""
    if method not in METHODS:
        raise unknown("method", method, METHODS)
    given = {k: x for k, x in options.items() if x is not None or k not in TUNING}
    for name in given if method != "pymc" else ():
        if name not in TUNING:
            known = ("draws", "chains", "method", "seed", "progress", *TUNING)
            raise unknown("option", name, known, " PyMC's own keywords need method='pymc'.")
        if method != "nuts":
            raise ModelError(f"{name} needs method='nuts' or method='pymc'.")
    if "tune" in given:
        given["tune"] = whole_number("tune", given["tune"], int(method == "nuts"))
    if "target_accept" in given:
        check_probability("target_accept", given["target_accept"])
    return given


def fit(
    bound: Bound,
    draws: int,
    chains: int,
    method: str,
    seed: Seed,
    progress: bool | None,
    **options: Any,
) -> tuple[Chains, cautions.Notes]:
    """See `Model.fit`."""
    options = _checked(method, options)
    draws, chains = whole_number("draws", draws, 10), whole_number("chains", chains)
    target = Warped.around(Target.of(bound.process, bound.events, bound.history, "posterior"))
    space, failures = target.space, bound.events.n_failures
    if not space.axes:
        raise ModelError("Every parameter is fixed, so there is nothing to fit. Use model.given.")
    jumps = change_point.axis_of(space) is not None
    if jumps and method == "nuts":
        raise ModelError(
            "The likelihood jumps wherever an estimated change passes a failure, which stalls "
            "NUTS. Use method='auto' or method='pymc'."
        )
    if space.joint and failures < 2:
        raise DataError(
            f"With fewer than two failures, {space.joint} gives an improper posterior. "
            "Use the default priors."
        )
    # Each kept draw takes a few proposals, and each of those its distance from every component.
    each = (
        60
        + 30 * len(space.axes)
        + 2 * bound.events.n_systems * (method in METHODS[2:] and bound.process.effects)
    )
    affordable("chains", chains, 10 * each)
    affordable("draws", draws, chains * each)
    notes = [*cautions.about_model(bound), *cautions.about_joint_prior(bound, space)]
    if not failures:
        text = "With no failures the data only bound the failure rate from above."
        notes.append(PriorWarning(f"{text} Everything else, predictions too, rests on the priors."))

    rng = np.random.default_rng(seed)
    with Progress(progress) as bar:
        if method == "pymc":
            from bayesrel.inference import through_pymc

            shown = bool(bar.wanted)
            result, trusted = through_pymc.sample(bound, chains, draws, rng, shown, options), True
        else:
            result, trusted = _sample(bound, target, chains, draws, method, rng, bar, **options)
    if not trusted:
        text = "The Metropolis proposal did not cover this posterior, so its tails may be missing."
        others = "'nuts'" if bound.process.drift else "'auto' or 'nuts'"
        others = "'pymc'" if jumps else others
        notes.append(ConvergenceWarning(f"{text} Use method={others}."))
    notes += about_repairs(bound, result.p)
    notes += cautions.about_convergence(result.checks, result.idata)
    notes += cautions.about_quadrature(bound, result.p) if result.method == "metropolis" else []
    with np.errstate(all="ignore"):
        return result, [*notes, *cautions.about_priors(space, result.stated)]


def _sample(
    bound: Bound,
    target: Warped,
    chains: int,
    draws: int,
    method: str,
    rng: np.random.Generator,
    bar: Progress,
    **tuning: Any,
) -> tuple[Chains, bool]:
    bar.stage("Finding the modes")
    target, maxima = target.centred()
    proposal = modes = Proposal.at_modes(maxima)
    if bound.process.groups and method != "nuts":
        walked = crowd.sample(target, modes, chains, draws, rng, bar)
        return _from_attempt(bound, target, walked, rng), walked.trusted
    if method == "metropolis" or (method == "auto" and len(target.space.axes) <= _MOST_AXES):
        attempt = None
        for attempt in metropolis.attempts(target, modes, chains, draws, rng, bar):
            proposal = attempt.proposal
            if attempt.trusted:
                result = _from_attempt(bound, target, attempt, rng)
                checks = result.checks
                mixed = checks["ess_bulk"].min() >= 0.3 * chains * draws
                mixed &= checks["ess_tail"].min() >= min(400, 0.2 * chains * draws)
                if draws < 500 or (mixed and checks["r_hat"].max() <= 1.01):
                    return result, True
        # The jumps that an estimated change makes would throw NUTS back.
        if target.profile:
            walked = crowd.sample(target, proposal, chains, draws, rng, bar)
            return _from_attempt(bound, target, walked, rng), walked.trusted
        # Under drift NUTS takes minutes, so it runs only when it is asked for.
        if method == "metropolis" or (attempt and bound.process.drift):
            if attempt is None:
                raise DataError("The posterior overflows almost everywhere. Use method='nuts'.")
            return _from_attempt(bound, target, attempt, rng), attempt.trusted

    from bayesrel.inference import nuts

    x, z, stats = nuts.sample(target, proposal, chains, draws, rng, bar, **tuning)
    p = target.columns(x)
    p |= {name: p["spread"] * values.reshape(chains * draws, -1) for name, values in z.items()}
    p |= {} if z else latent_to_hold(bound.process, p, target.history, rng)
    return Chains.of(bound, (chains, draws), p, stats, method="nuts"), True


def _from_attempt(
    bound: Bound, target: Warped, attempt: metropolis.Attempt, rng: np.random.Generator
) -> Chains:
    chains, draws, _ = attempt.x.shape
    x = target.unwarped(attempt.x.reshape(chains * draws, -1))[0]
    p, stated = target.space.columns(x), target.space.stated_at(x)
    p |= latent_to_hold(bound.process, p, target.history, rng)
    stats = xr.Dataset({"lp": (("chain", "draw"), attempt.log_density)})
    attrs = {"pareto_k": attempt.pareto_k, "acceptance": attempt.acceptance}
    attrs |= {"stand_in_error": attempt.stand_in_error} if attempt.stand_in_error else {}
    return Chains.of(bound, (chains, draws), p, stats, stated, method="metropolis", **attrs)

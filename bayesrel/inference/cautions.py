"""What a fit must warn of, in words an engineer can act on."""

from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesrel.common.text import plural
from bayesrel.data.changes import stints_of
from bayesrel.errors import (
    BayesrelWarning,
    ConvergenceWarning,
    DataWarning,
    EstimateWarning,
    PriorWarning,
)
from bayesrel.inference.axis import POOLED, Axis
from bayesrel.inference.bound import Bound
from bayesrel.inference.by_group import is_contrast
from bayesrel.inference.coarseness import about_rounding
from bayesrel.inference.conflict import conflicts
from bayesrel.inference.phase_checks import about_change
from bayesrel.inference.space import Space
from bayesrel.inference.target import Target
from bayesrel.process import effects
from bayesrel.process.acceleration import Arrhenius
from bayesrel.process.backend import NUMPY, Params
from bayesrel.process.laws import Gompertz, Lomax, Weibull
from bayesrel.process.likelihood import evenly, n_draws, take_draws
from bayesrel.process.prior import NonInformative
from bayesrel.process.spec import Spec
from bayesrel.process.trends import Pareto, PowerLaw

type Notes = list[BayesrelWarning]

UNTAUGHT = "The data have taught almost nothing about"
UNUSED = "cannot change a Poisson model and played no part"


def about_model(bound: Bound) -> Notes:
    """Whatever follows from the model and the log alone."""
    process, events, fixed = bound.process, bound.events, bound.model.fixed
    notes: Notes = [*about_rounding(bound), *about_change(bound)]
    for stress in (f for f in process.features if isinstance(f, Arrhenius) and f.unit == "K"):
        logged = stints_of(events, [stress.column])[2][stress.column]
        coldest = stress._kelvin(np.append(logged, stress.use or 0)).min()
        if coldest < 200:
            text = f"{coldest:g} K is below -73 °C. If the temperatures are not in kelvin,"
            notes.append(DataWarning(f"{text} every life is wrong: say unit='C' or 'F'."))
    free = [each.name for each in process.parameters if each.name not in fixed]
    symbol = process.degree
    if symbol and process.memoryless and set(process.work_names(symbol)).intersection(free):
        notes.append(
            EstimateWarning(
                f"{symbol} has no effect under an exponential renewal law, because a repair "
                "cannot change a Poisson process. Use renewal='weibull' to learn about repairs."
            )
        )
    degrees = [process.work_names("q")[mark] for mark in process.with_degree]
    minimal = symbol == "q" and all(fixed.get(name) == 1 for name in degrees)
    if minimal and process.proportional and {"beta", "shape"} <= set(free):
        notes.append(
            EstimateWarning(
                "With q = 1 only the product beta × shape acts, so the data cannot tell beta "
                "from shape. Use PowerLawNHPP, whose beta is that product."
            )
        )
    if process.poisson and not process.censored and events.n_pm:
        notes.append(
            DataWarning(
                f"The {plural(events.n_pm, 'preventive action')} {UNUSED}. For minimal repairs "
                "with renewing overhauls use GeneralRenewal(fixed={'q': 1, 'q_pm': 0})."
            )
        )
    return notes


def _above_poisson_limit(bound: Bound) -> float:
    """How far ln L peaks above the Poisson model that an extreme shape gives; inf if none does.

    The likelihood levels off at that height, over a range of infinite prior mass.
    """
    model, process = bound.model, bound.process
    law = getattr(process.law, "law", process.law)
    ridge = isinstance(process.trend, PowerLaw) and "beta" not in model.fixed
    if "shape" in model.fixed or not (
        isinstance(law, Lomax | Gompertz) or (isinstance(law, Weibull) and ridge and process.degree)
    ):
        return np.inf
    heights, options = [], dict[str, Any](vars(model), renewal="exponential")
    for each in (bound, Bound(Spec(**options), bound.events)):
        heights.append(Target.of(each.process, each.events, each.history, "ml").maxima().value[0])
    return float(heights[0] - heights[1])


def about_joint_prior(bound: Bound, space: Space) -> Notes:
    """The user's priors can leave the posterior improper or without a mean, or defy the data."""
    covered = [axis.parameter.name for axis in space.axes if axis.prior is None]
    failures = bound.events.n_failures
    notes: Notes = []
    if isinstance(space.process.trend, Pareto) and "beta" in covered:
        if isinstance(space.joint, NonInformative):
            text = (
                "The posterior is improper: as beta tends to 0 the likelihood levels off at that "
                "of a renewal process, and the prior 1/beta has infinite mass there."
            )
        else:
            text = "Under this prior beta has no posterior mean: its tail is too heavy."
        advice = " The result describes the main mode only. A proper prior for beta avoids this."
        notes.append(PriorWarning(text + advice))
    elif space.joint and (gap := _above_poisson_limit(bound)) < 12:
        text = (
            "The posterior is improper: at extreme shapes this model becomes a Poisson process "
            "that fits the log nearly as well, and the prior has infinite mass there."
        )
        verdict = "Do not act on this fit" if gap < 6 else "The fit describes the main mode at best"
        notes.append(PriorWarning(f"{text} {verdict}. The default priors avoid this."))
    elif space.joint and failures <= len(covered):
        notes.append(
            PriorWarning(
                f"With {plural(failures, 'failure')} this improper prior may leave the posterior "
                "improper, and its means cannot be trusted. Use the default priors."
            )
        )
    return [*notes, *conflicts(bound)]


def _pull(axis: Axis, values: np.ndarray) -> float:
    """The spread of the log prior over the draws: its pull, in standard deviations."""
    assert axis.prior
    slope = axis.log_slope(NUMPY, axis.coordinate(values) * axis.unit)
    return float(np.ptp(np.nanquantile(axis.prior._log_density(values) + slope, [0.16, 0.84])) / 2)


def about_priors(space: Space, stated: Params) -> Notes:
    """Parameters of which the data said nothing, or on which they contradict the prior."""
    unmoved, notes = [], []
    # A prior for q_pm on a log with no pm rows is a deliberate assumption, not a finding.
    assumed = set(space.process.parameters).difference(space.process.needed)
    for axis in space.axes:
        if axis.prior is None or axis.parameter in assumed or axis.name in space.process.nuisance:
            continue
        # A group that says little is what pooling is for.
        if is_contrast(axis):
            continue
        # Where the posterior equals the prior, these are uniform.
        values = np.ravel(stated[axis.name])
        ranks = np.sort(axis.cdf(values))
        if np.abs(ranks - np.linspace(0, 1, ranks.size)).max() < 0.07:
            unmoved.append(axis.parameter.name)
        # A pool widens to fit its levels, so the tail of one contrast alone says nothing.
        far = abs(np.median(ranks) - 0.5) > 0.4987 and not axis.is_a(POOLED)
        if far and _pull(axis, values) > 0.5:
            notes.append(
                PriorWarning(
                    f"The data put {axis.parameter.name} far in the tail of its prior, "
                    f"{axis.prior}, which is pulling the estimate. Check the prior and its time "
                    "unit, or widen it."
                )
            )
    if unmoved:
        notes.append(
            PriorWarning(
                f"{UNTAUGHT} {', '.join(unmoved)}: the posterior "
                "is the prior. Do not read it as a finding; fix it or use a simpler model."
            )
        )
    return list(notes)


def about_quadrature(bound: Bound, p: Params) -> Notes:
    """Whether system effects could be integrated out, at these values."""
    if not bound.process.latent:
        return []
    some = take_draws(bound.process.shared(p), evenly(n_draws(p), 50))
    error = np.quantile(effects.quadrature_error(bound.process, some, bound.history), 0.9)
    if not error > 0.05:
        return []
    text = f"The integral over the system effects may be off by {error:.2g} in log-likelihood,"
    advice = "so the estimates may be biased. Use model.fit with method='nuts', which needs none."
    return [ConvergenceWarning(f"{text} {advice}")]


def about_convergence(checks: pd.DataFrame, tree: xr.DataTree) -> Notes:
    """Divergences, R-hat and effective sample size."""
    notes: Notes = []
    diverging = np.asarray(tree["sample_stats"].variables.get("diverging", False))
    if diverging.any():
        notes.append(
            ConvergenceWarning(
                f"{diverging.sum()} of {diverging.size} draws diverged, so the sampler may have "
                "missed part of the posterior and the intervals may be too narrow. The data say "
                "too little for this model: fix a parameter, narrow a prior or use a simpler model."
            )
        )
    if (apart := checks["r_hat"].to_numpy() > 1.01).any():
        notes.append(
            ConvergenceWarning(
                f"The chains disagree about {', '.join(checks.index[apart])} (R-hat up to "
                f"{checks['r_hat'].max():.2f}). Do not act on this fit: take more draws, and if "
                "that does not help, fix a parameter or narrow its prior."
            )
        )
    effective = np.minimum(checks["ess_bulk"].to_numpy(), checks["ess_tail"].to_numpy())
    if (few := ~(effective >= 400)).any():
        notes.append(
            ConvergenceWarning(
                f"The draws of {', '.join(checks.index[few])} are worth fewer than 400 "
                "independent ones, so the intervals will change from run to run. Raise draws=."
            )
        )
    return notes

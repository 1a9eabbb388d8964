"""The groups that ArviZ reads, made from a posterior's draws without PyMC."""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from bayesrel.common.arguments import unknown, whole_number
from bayesrel.data.events import COUNT, KINDS
from bayesrel.inference import foresight, replicates
from bayesrel.inference.bound import Bound
from bayesrel.inference.chains import Chains
from bayesrel.inference.draws import Blend, pooled
from bayesrel.process import effects, levels, likelihood
from bayesrel.process.backend import NUMPY, Params
from bayesrel.process.drift import FLEET
from bayesrel.process.likelihood import evenly, in_chunks, n_draws, take_draws
from bayesrel.process.past import Past

type Groups = dict[str, xr.Dataset]

SAMPLE = ("chain", "draw")
OBSERVED, PREDICTED = "observed_data", "posterior_predictive"
# The groups that have a value for each part of the log.
OF_THE_LOG = ("log_likelihood", OBSERVED, PREDICTED, "prior_predictive")
# By default no variable holds more numbers than this, unless that leaves too few draws.
_MOST_VALUES, _LEAST_DRAWS, _PRIOR_DRAWS = 20_000_000, 400, 1000


def groups_of(tree: xr.DataTree) -> Groups:
    """A tree's groups by name."""
    return {name: group.to_dataset() for name, group in tree.children.items()}


def _numbered(group: xr.Dataset) -> xr.Dataset:
    return group.assign_coords({dim: np.arange(group.sizes[dim]) for dim in SAMPLE})


def kept_draws(fit: Chains, draws: int | None) -> int:
    """How many draws of each chain to keep."""
    chains, most = fit.shape
    if draws is not None:
        return min(most, whole_number("draws", draws))
    return min(most, math.ceil(max(_MOST_VALUES / fit.history.size, _LEAST_DRAWS) / chains))


def _thinned(fit: Chains, draws: int) -> tuple[Groups, Params]:
    groups, (chains, most) = groups_of(fit.idata), fit.shape
    keep = evenly(most, draws)
    for name, group in groups.items():
        alike = tuple(group.sizes.get(dim) for dim in SAMPLE) == fit.shape
        if alike and draws < most and not name.startswith(("prior", "warmup")):
            groups[name] = _numbered(group.isel(draw=keep))
    return groups, take_draws(fit.full, (most * np.arange(chains)[:, None] + keep).ravel())


def _labels(fit: Chains, dim: str, rows: Any = slice(None)) -> dict[str, Any]:
    """Coordinates for some periods: their numbers, systems and ends."""
    history, prefix = fit.history, "" if dim == "period" else f"{dim}_"
    labels = {"of_system": np.array(fit.events.systems)[history.system], "ends_at": history.time}
    labels["ends_with"] = np.array([*KINDS, "change"])[history.kind]
    return {dim: np.arange(history.size)[rows]} | {
        prefix + name: (dim, values[rows]) for name, values in labels.items()
    }


@np.errstate(all="ignore")
def _by_step(fit: Chains, p: Params) -> tuple[np.ndarray, dict[str, Any]]:
    """ln p(a step of the fleet's time | the steps before it), with the levels integrated out."""
    almanac, p = fit.history.almanac, {name: p[name] for name in fit.p}
    assert almanac
    moments, totals, sizes = [], [np.zeros(n_draws(p))], [0]
    for moment in range(1 - almanac.steps, 1):
        part = foresight.until(fit.history, almanac, moment)
        if (size := part.width.sum()) > sizes[-1]:
            totals.append(effects.log_likelihood(fit.process, p, part.condensed(fit.process)))
            moments.append(moment)
            sizes.append(size)
    ends = almanac.axis(np.array(moments))[0]
    return np.diff(totals, axis=0).T, {"step": np.arange(len(ends)), "step_ends": ("step", ends)}


def log_likelihood(fit: Chains, p: Params, by: str) -> xr.Dataset:
    """Terms that add up to ln L: by "period", by "system", or under drift by "step"."""
    process, history = fit.process, fit.history
    if by == "step" and process.drift:
        values, coords = _by_step(fit, p)
    elif by == "system":
        values = effects.system_log_likelihood(process, process.shared(p), history)
        coords = {"system": np.array(fit.events.systems)}
    elif by == "period":
        each = partial(likelihood.pointwise, NUMPY, process, history=history)
        values, coords = in_chunks(each, p, history.cost), _labels(fit, "period")
    else:
        raise unknown("unit", by, ("period", "system"))
    # az.loo raises on a term that is the same in all draws, as that of an empty period is.
    values = values + (np.ptp(values, 0) == 0) * np.linspace(0, -1e-12, len(values))[:, None]
    values = values.reshape(fit.shape[0], -1, values.shape[-1])
    return _numbered(xr.Dataset({"ages": ((*SAMPLE, by), values)}, coords))


@np.errstate(all="ignore")
def _log_prior(fit: Chains, p: Params) -> xr.Dataset:
    """The density of each prior in its unbounded coordinate, and what ties them together.

    Raised to a power, the 1/x in the density of x would show a vague lognormal as in conflict.
    """
    space, terms = fit.space, {}
    stated = space.stated(p)
    for axis in (each for each in space.axes if each.prior):
        assert axis.prior
        value, name = stated[axis.name], axis.parameter.name if axis.plain else axis.name
        slope = axis.value(NUMPY, axis.coordinate(value) * axis.unit)[1]
        terms[name] = axis.prior._log_density(value) + slope
    if np.any(joint := space.log_joint(NUMPY, stated, p, of_coordinates=True)):
        terms["joint"] = joint
    shape = fit.shape[0], -1
    return _numbered(xr.Dataset({k: (SAMPLE, x.reshape(shape)) for k, x in terms.items()}))


def _prior(fit: Chains, size: int, rng: np.random.Generator) -> tuple[xr.Dataset, Params]:
    p = fit.space.draw(size, rng)
    for each in fit.process.latent:
        p[each.name] = p["spread"] * rng.standard_normal((size, fit.events.n_systems))
    bound = Bound(fit.model, fit.events)
    # A loaded fit has the priors of its day.
    bound.space = fit.space
    drawn = Chains.of(bound, (1, size), p, xr.Dataset(), method="prior").idata["posterior"]
    return drawn.to_dataset()[[name for name in drawn if name in fit.idata["posterior"]]], p


def _outcomes(fit: Chains, ages: np.ndarray, counts: np.ndarray, dims: Sequence[str]) -> xr.Dataset:
    """What was, or might have been, logged. The last axis of each array is by period."""
    history, variables, coords = fit.history, {}, dict[str, Any]()
    if (events := replicates.is_event(fit.process, history)).any():
        variables["ages"] = (*dims, "period"), ages
        variables["gaps"] = (*dims, "event"), (ages - history.since)[..., events]
        coords |= _labels(fit, "period") | _labels(fit, "event", events)
    if (counted := history.kind == COUNT).any():
        variables["counts"] = (*dims, "interval"), counts[..., counted].astype(int)
        coords |= _labels(fit, "interval", counted)
    return xr.Dataset(variables, coords)


def _observed(fit: Chains) -> xr.Dataset:
    return _outcomes(fit, fit.history.time, fit.history.count, ())


@np.errstate(all="ignore")
def _predicted(fit: Chains, p: Params, chains: int, rng: np.random.Generator) -> xr.Dataset:
    process, history = fit.process, fit.history
    if fit.events._inspected:
        return xr.Dataset()  # The log does not hold every visit.

    def drawn(some: Params) -> np.ndarray:
        ages = replicates.ages(process, some, history, n_draws(some), rng)
        mean = np.zeros_like(ages)
        if (history.kind == COUNT).any():
            mean = Past(process, some, history).integrated() * levels.met(
                process, process.shared(some), history, history.system, history.middle
            )
        return np.stack([ages, rng.poisson(np.fmin(mean, 1e15))], 1)

    both = in_chunks(drawn, p, max(1, history.cost // 16)).reshape(chains, -1, 2, history.size)
    found = _outcomes(fit, both[:, :, 0], both[:, :, 1], SAMPLE)
    return _numbered(found) if found else found


def _as_theirs(made: Groups, given: Groups, fit: Chains) -> Groups:
    """Our groups under the name and dimension that a user's own model has for the log."""
    name = next(
        (k for k, x in given[OBSERVED].items() if np.array_equal(x, fit.history.time)), None
    )
    if name is None:
        return {key: group for key, group in made.items() if key != PREDICTED}
    theirs, out = given[OBSERVED][name], dict(made)
    for key in (key for key, group in made.items() if "period" in group.dims):
        ours = made[key]["ages"]
        dims = *ours.dims[:-1], *theirs.dims
        out[key] = xr.Dataset({name: (dims, ours.values)}, theirs.coords)
        out[key] = out[key].assign_coords({dim: ours[dim] for dim in ours.dims[:-1]})
    return out


@np.errstate(all="ignore")
def _for_plots(draws: xr.Dataset, fit: Chains) -> xr.Dataset:
    """With the logarithm of each scale, whose prior spans many powers of ten, and no levels."""
    scales = [axis.parameter.name for axis in fit.space.axes if axis.is_level]
    scales = [name for name in scales if name in draws]
    hidden = {FLEET, *fit.process.by_system}.intersection(draws) if fit.process.drift else ()
    return draws.drop_vars(hidden).assign({f"log_{name}": np.log(draws[name]) for name in scales})


def everything(fit: Chains, draws: int | None, rng: np.random.Generator) -> Groups:
    """See `Posterior.to_arviz`. A group that the fit already has is kept as it is."""
    given, p = _thinned(fit, kept_draws(fit, draws))
    made = {OBSERVED: _observed(fit)}
    if "log_likelihood" not in given:
        by = "step" if fit.process.drift else "system" if fit.events._inspected else "period"
        made["log_likelihood"] = log_likelihood(fit, p, by)
    if PREDICTED not in given:
        made[PREDICTED] = _predicted(fit, p, fit.shape[0], rng)
    if fit.has_priors:
        given["posterior"] = _for_plots(given["posterior"], fit)
        made["log_prior"] = _log_prior(fit, p)
    if fit.has_priors and not fit.space.joint:
        prior, p = _prior(fit, min(n_draws(p), _PRIOR_DRAWS), rng)
        made["prior"] = _for_plots(prior, fit)
        made["prior_predictive"] = _predicted(fit, p, 1, rng)
    if OBSERVED in given:
        made = _as_theirs(made, given, fit)
    return given | {name: group for name, group in made.items() if group and name not in given}


def of_blend(blend: Blend, draws: int | None, rng: np.random.Generator) -> Groups:
    """See `Average.to_arviz`."""
    fits = [fit for _, fit in blend.parts if isinstance(fit, Chains)]
    first = fits[0]
    size, seen = first.shape[0] * kept_draws(first, draws), _observed(first)
    # Models that read the log's rows differently have only some outcomes in common.
    for other in map(_observed, fits[1:]):
        seen = seen[[k for k in seen if k in other and np.array_equal(seen[k], other[k])]]
    member = pooled(blend, [np.full(1, k) for k in range(len(fits))], size)
    member = np.resize(member, size)
    parts = []
    for k, fit in enumerate(fits):
        if count := np.count_nonzero(member == k):
            p = take_draws(fit.full, np.arange(count) * fit.size // count)
            parts.append(_predicted(fit, p, 1, rng))
    order = np.argsort(np.argsort(member, kind="stable"))
    variables = {
        name: ((*SAMPLE, *x.dims), np.hstack([part[name].values for part in parts])[:, order])
        for name, x in seen.items()
    }
    coords = {"chain": [0], "draw": np.arange(size)}
    return {PREDICTED: xr.Dataset(variables, seen.coords).assign_coords(coords), OBSERVED: seen}

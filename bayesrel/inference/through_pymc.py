"""Fits that `pm.sample` and `pm.find_MAP` make, as the draws and modes that all results hold."""

from __future__ import annotations

from collections.abc import Mapping
from contextlib import suppress
from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.distributions.transforms import Transform
from pymc.model.transform.conditioning import change_value_transforms

from bayesrel.common.settings import ignoring
from bayesrel.errors import ConvergenceWarning, ModelError
from bayesrel.inference import cautions, change_point, starts
from bayesrel.inference.bound import Bound
from bayesrel.inference.chains import Chains
from bayesrel.inference.deferred import latent_to_hold
from bayesrel.inference.distribution import build
from bayesrel.inference.space import Space
from bayesrel.inference.target import Target
from bayesrel.process.backend import NUMPY, Array, Params
from bayesrel.process.likelihood import columns

# These name variables of a graph that the caller does not have, or leave out what a result needs.
_OURS = ("model", "step", "vars", "var_names", "return_inferencedata", "return_raw", "trace")
# A maximum this close to the highest known, in log-density, is the same one.
_SAME = 1e-4


class Scaled(Transform):
    """value / unit. PyMC jitters and steps by about 1, which a coefficient per mile cannot take."""

    name, ndim_supp = "scaled", 0

    def __init__(self, unit: float) -> None:
        self.unit = unit

    def forward(self, value: Array, *_: Array) -> Array:
        return value / self.unit

    def backward(self, value: Array, *_: Array) -> Array:
        return value * self.unit

    def log_jac_det(self, value: Array, *_: Array) -> Array:
        return pt.full_like(value, np.log(self.unit))


def _scaled(graph: pm.Model, space: Space) -> pm.Model:
    units = {a.parameter.name if a.plain else a.name: a.unit for a in space.axes if a.unit != 1}
    changes = {name: Scaled(unit) for name, unit in units.items()}
    return change_value_transforms(graph, changes) if changes else graph


def _check(options: Mapping[str, Any]) -> None:
    for name in set(_OURS).intersection(options):
        raise ModelError(
            f"method='pymc' takes every keyword of PyMC's but {name}. For that, call PyMC on "
            "model.to_pymc(events) yourself, and pass the draws to model.from_draws."
        )


def sample(
    bound: Bound,
    chains: int,
    draws: int,
    rng: np.random.Generator,
    progress: bool,
    options: Mapping[str, Any],
) -> Chains:
    """`pm.sample` on `to_pymc`, with the sampler's statistics and any warm-up kept."""
    _check(options)
    if "random_seed" in options:
        rng = np.random.default_rng(options["random_seed"])
    # The checks are made on the result, in the same words for every sampler.
    usual = {"random_seed": rng, "progressbar": progress, "compute_convergence_checks": False}
    usual["quiet"] = not options.get("progressbar", progress)
    if not any("target_accept" in options.get(k, ()) for k in ("nuts", "nuts_sampler_kwargs")):
        usual["target_accept"] = 0.9
    graph = _scaled(build(bound, bound.space, starts.peak(bound)), bound.space)
    with np.errstate(all="ignore"):
        if (k := change_point.axis_of(bound.space)) is not None:
            # The density jumps wherever the change passes a failure, which stalls NUTS.
            usual["step"] = pm.Slice([graph[bound.space.axes[k].name]], model=graph)
        tree = pm.sample(draws, chains=chains, model=graph, **(usual | dict(options)))

    process, found = bound.process, tree["posterior"].to_dataset()
    shape = found.sizes["chain"], found.sizes["draw"]
    with np.errstate(all="ignore"):
        given = {name: found[name].values.ravel() for name in process.accepted if name in found}
        p = columns(process.complete(NUMPY, given))
    p |= {x.name: found[x.name].values.reshape(np.prod(shape), -1) for x in process.latent}
    p |= {} if process.latent else latent_to_hold(process, p, bound.history, rng)
    fit = Chains.of(bound, shape, p, tree["sample_stats"].to_dataset(), method="pymc")
    for name in set(tree.children) - {
        "posterior",
        "sample_stats",
        "observed_data",
        "constant_data",
    }:
        fit.idata[name] = tree[name].to_dataset()
    return fit


def _on_bounds(target: Target, x: np.ndarray) -> np.ndarray:
    """With each coordinate on its boundary if that is no worse. PyMC can only come close."""
    for k in np.flatnonzero(target.closed[np.arange(x.size), 1 * (x > 0)] & (abs(x) > 3)):
        edge = np.where(np.arange(x.size) == k, np.copysign(np.inf, x[k]), x)
        x = edge if np.diff(target(np.array([x, edge])))[0] > -1e-7 else x
    return x


def _find_map(graph: pm.Model, options: Mapping[str, Any]) -> Any:
    search = partial(pm.find_MAP, model=graph, return_inferencedata=True, **options)
    if not {"backend", "compile_kwargs"}.intersection(options):
        # A search is over long before its graph would have compiled. But PyTensor cannot
        # interpret a sum of more than 32 terms, as many groups or levels make.
        with suppress(NotImplementedError):
            return search(compile_kwargs={"mode": "FAST_COMPILE"})
    return search()


def _climbed(bound: Bound, target: Target, start: Params, options: Mapping[str, Any]) -> np.ndarray:
    """The coordinates at which `pm.find_MAP` ends."""
    space, given = target.space, dict(options)
    usual = {"method": given.pop("optimizer", "L-BFGS-B"), "progressbar": False, "jitter": False}
    usual |= {"tol": 1e-13} if usual["method"] == "L-BFGS-B" else {}
    graph = _scaled(build(bound, space, start, target.kind), space)
    # The height that it reached is checked instead.
    with np.errstate(all="ignore"), ignoring("The optimizer did not converge"):
        found = _find_map(graph, usual | given)["posterior"]
        values = {name: found[name].values for name in bound.process.accepted if name in found}
        x = space.coordinates(columns(bound.process.complete(NUMPY, values)))[0]
    return _on_bounds(target, x)


def find_mode(
    bound: Bound, target: Target, known: Params, options: Mapping[str, Any]
) -> tuple[Params, cautions.Notes]:
    """`pm.find_MAP` from the usual start and, if that misses the `known` maximum, from there."""
    _check(options)
    space = target.space
    if not space.axes:
        return known, []
    best = space.coordinates(known)[0]
    inside = space.columns(np.where(np.isinf(best), np.sign(best) * 12, best)[None])
    for start in (starts.peak(bound), inside)[: 1 if "initvals" in options else 2]:
        x = _climbed(bound, target, start, options)
        if abs(short := np.diff(target(np.array([x, best])))[0]) < _SAME:
            return space.columns(x[None]), []
    if not np.isfinite(short):
        raise ModelError("pm.find_MAP ended where the log is impossible. Use method='auto'.")
    side = "below" if short > 0 else "above"
    text = (
        f"pm.find_MAP stopped {abs(short):.2g} {side} the log-density that method='auto' reaches. "
        "There may be several maxima, or it did not settle. Compare the two, or use model.fit."
    )
    return space.columns(x[None]), [ConvergenceWarning(text)] * bool(abs(short) > 100 * _SAME)

"""NUTS through nutpie. Data enter as inputs, so each model structure compiles once."""

from __future__ import annotations

import itertools
import threading
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
import nutpie
import pymc as pm
import pytensor
import xarray as xr

from bayesrel.common.progress import Progress
from bayesrel.inference.opaque import Opaque
from bayesrel.inference.proposal import Proposal
from bayesrel.inference.target import Target
from bayesrel.process import likelihood
from bayesrel.process.backend import Array
from bayesrel.process.prior import Prior
from bayesrel.process.symbolic import PYTENSOR

_COMPILED: dict[Any, Any] = {}
_LOCK = threading.Lock()


def _inputs(target: Target, proposal: Proposal, lift: Callable[[Array], Array]) -> Any:
    """Every number that differs between fits of one structure, passed through `lift`."""
    space = target.space
    centre, scale = proposal.moments()
    arguments = [
        {k: lift(v) for k, v in axis.prior.arguments if isinstance(v, float)} if axis.prior else {}
        for axis in space.axes
    ]
    fixed = {name: lift(space.fixed[name]) for name in sorted(space.fixed)}
    return (
        replace(space, fixed=fixed, time=lift(space.time), centre=lift(space.centre)),
        target.history.map(lift),
        arguments,
        lift(centre * space.units),
        lift(np.linalg.cholesky(scale) * space.units[:, None]),
    )


def _packed(target: Target, proposal: Proposal) -> dict[str, np.ndarray]:
    """The inputs end to end. nutpie's compile time grows steeply with the number of arrays."""
    arrays: list[np.ndarray] = []
    _inputs(target, proposal, lambda value: arrays.append(np.asarray(value)))
    reals = [each.ravel() for each in arrays if each.dtype.kind == "f"]
    wholes = [each.ravel() for each in arrays if each.dtype.kind != "f"]
    places, used = [], {True: 0, False: 0}
    for each in arrays:
        real = each.dtype.kind == "f"
        places += [used[real], used[real] + each.size, len(each) if each.ndim else 1]
        used[real] += each.size
    return {
        "reals": np.concatenate(reals),
        "wholes": np.concatenate(wholes, dtype=np.int64),
        "places": np.array(places, np.int64),
    }


def build(target: Target, proposal: Proposal) -> pm.Model:
    """The posterior in coordinates that `proposal` has decorrelated."""
    if target.history.cells:
        centre, scale = proposal.moments()
        with pm.Model(model=None) as model:
            x = centre + (np.linalg.cholesky(scale) * pm.Flat("white", shape=centre.size)).sum(1)
            pm.Potential("density", Opaque(target)(x)[0])
        return model
    data = {k: pytensor.shared(v, name=k) for k, v in _packed(target, proposal).items()}
    index = itertools.count()

    def lift(value: Array) -> Array:
        like = np.asarray(value)
        begin, end, rows = (data["places"][next(index)] for _ in range(3))
        source = data["reals" if like.dtype.kind == "f" else "wholes"]
        if not like.ndim:
            return source[begin]
        part = source[begin:end] > 0 if like.dtype == bool else source[begin:end]
        return part if like.ndim == 1 else part.reshape((rows, like.shape[1]))

    with pm.Model(model=None) as model:
        space, history, arguments, shift, stretch = _inputs(target, proposal, lift)
        y = shift + (stretch * pm.Flat("white", shape=len(space.axes))).sum(1)
        stated, density = {}, 0.0
        for k, axis in enumerate(space.axes):
            stated[axis.name], slope = axis.value(PYTENSOR, y[k])
            if axis.prior:
                density += slope + pm.logp(axis.prior._pymc(**arguments[k]), stated[axis.name])
        p = space.params(PYTENSOR, stated)
        for each in space.process.latent:
            p[each.name] = p["spread"] * pm.Normal(each.name, shape=history.features.shape[0])
        density += space.log_joint(PYTENSOR, stated, p, of_coordinates=True)
        terms = likelihood.pointwise(PYTENSOR, space.process, p, history)
        pm.Potential("density", density + terms.sum())
    return model


def _structure(prior: Prior) -> tuple[Any, ...]:
    """A prior's arguments, without the single numbers, which are inputs."""
    return tuple(
        name if isinstance(value, float) else (name, value) for name, value in prior.arguments
    )


def _compiled(target: Target, proposal: Proposal) -> Any:
    if target.history.cells:
        return nutpie.compile_pymc_model(build(target, proposal))
    space = target.space
    priors = [
        (axis.name, axis.lower, axis.upper, axis.prior.distribution, _structure(axis.prior))
        for axis in space.axes
        if axis.prior
    ]
    # nutpie fixes the number of variables when it compiles, and effects add one a system.
    systems = len(target.history.features) if space.process.latent else None
    key = (space.process, tuple(priors), frozenset(space.fixed), space.joint, systems)
    key += (target.history.layout,)  # type: ignore[assignment]
    with _LOCK:
        if key not in _COMPILED:
            _COMPILED[key] = nutpie.compile_pymc_model(build(target, proposal), freeze_model=False)
    return _COMPILED[key].with_data(**_packed(target, proposal))


def sample(
    target: Target,
    proposal: Proposal,
    chains: int,
    draws: int,
    rng: np.random.Generator,
    progress: Progress,
    tune: int = 600,
    target_accept: float | None = None,
) -> tuple[np.ndarray, dict[str, np.ndarray], xr.Dataset]:
    """Coordinates (chain, draw, axis), standardised effects, and the sampler's statistics."""
    progress.stage("Compiling")
    compiled = _compiled(target, proposal)
    for accept in (target_accept,) if target_accept else (0.9, 0.99):
        advance, done = progress.stage("Sampling with NUTS"), [0.0]

        def report(states: list[Any], advance: Any = advance, done: list[float] = done) -> None:
            share = sum(s.finished_draws for s in states) / sum(s.total_draws for s in states)
            advance(share - done[0])
            done[0] = share

        trace = nutpie.sample(
            compiled,
            chains=chains,
            draws=draws,
            tune=tune,
            seed=int(rng.integers(2**63)),
            target_accept=accept,
            save_warmup=False,
            progress_bar=False,
            progress_callback=report,
        )
        if not trace.sample_stats["diverging"].any():
            break
    centre, scale = proposal.moments()
    x = centre + trace.posterior["white"].values @ np.linalg.cholesky(scale).T
    z = {each.name: trace.posterior[each.name].values for each in target.space.process.latent}
    names = {"diverging": "diverging", "energy": "energy", "logp": "lp", "depth": "tree_depth"}
    stats = {new: (("chain", "draw"), trace.sample_stats[old].values) for old, new in names.items()}
    return x, z, xr.Dataset(stats)

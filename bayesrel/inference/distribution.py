"""The likelihood as a PyMC distribution, and a model as an ordinary pm.Model."""

from __future__ import annotations

import math
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt

from bayesrel.data.events import Events
from bayesrel.errors import ModelError
from bayesrel.inference import replicates, starts
from bayesrel.inference.adopt import GIVEN, MARK, by_system
from bayesrel.inference.axis import POOLED, Axis
from bayesrel.inference.bound import Bound
from bayesrel.inference.opaque import of_parameters
from bayesrel.inference.space import Space
from bayesrel.process import effects, levels, likelihood
from bayesrel.process.backend import NUMPY, Array, Params
from bayesrel.process.groups import WHOLE
from bayesrel.process.history import History
from bayesrel.process.prior import SemiConjugate
from bayesrel.process.process import EFFECT
from bayesrel.process.spec import Spec
from bayesrel.process.symbolic import PYTENSOR


def FailureProcess(
    name: str, model: Spec, events: Events, *, effect: Any = None, **params: Any
) -> Any:
    """ln L = Σ ln γ(t) − Σ [Z(u(t)) − Z(u(s))], as an observed variable of a PyMC model.

    Its value is the age at which each period of the log ends, and its log-density has one
    term for each period, given the log up to that period's start. Predictive draws are one
    step ahead in the same way: each event's age is drawn given the log before it, and given
    that it comes before the next planned action and the end of the watch, as the logged one did.

    A value that is not a variable of its own name is kept in the draws as `<name>_given_<key>`,
    where `Model.from_draws` finds it.

    Parameters
    ----------
    name : str
        The variable's name in the enclosing `pm.Model`.
    model : Model
        Supplies the structure and the fixed values. Its priors play no part.
    events : Events
        The log.
    effect : tensor, optional
        One number for each system, in the order of `events.systems`, added to its ln A.
    **params
        Each parameter, as a number or a scalar PyMC variable. One of the trend, the law, the
        repair's degree or the censoring may instead have one value for each system.

    Examples
    --------
    >>> with pm.Model():
    ...     scale, beta = pm.LogNormal("scale", 6, 1), pm.LogNormal("beta", 0, 0.5)
    ...     br.FailureProcess("ages", br.PowerLawNHPP(), events, scale=scale, beta=beta)
    """
    if model.modes:
        raise ModelError(
            "FailureProcess is for one mode. Call it for each, with the model and the events of "
            "fit.modes[name], or start from model.to_pymc(events)."
        )
    bound = Bound(model, events)
    process, history = bound.process, bound.history
    if process.drift and effect is not None:
        raise ModelError("A model with drift has its own effects: use system_effects=True instead.")
    if process.latent and effect is None:
        raise ModelError("With system_effects=True, pass each system's effect as effect=.")
    if twice := set(params).intersection(model.fixed):
        raise ModelError(f"{twice.pop()} is fixed in the model, so it cannot be passed as well.")
    # The spread acts only through the effects, which the caller has built.
    given = {"spread": 1.0, **params} if process.latent else params
    tensors = {k: pt.as_tensor_variable(v).astype("float64") for k, v in given.items()}
    tensors = {key: _one_each(key, value, events.n_systems) for key, value in tensors.items()}
    p = process.complete(PYTENSOR, {**model.fixed, **tensors})
    names = [key for key in p if key not in process.spellings]
    if vectors := [key for key in names if getattr(p[key], "ndim", 0)]:
        bound = by_system(bound, vectors)
        process, history = bound.process, bound.history
    groups = process.groups

    def apart(p: Params) -> dict[str, Array]:
        """With the systems' values under names of their own."""
        own = groups.names if groups and vectors else {}
        return {key: p[key] for key in names if key not in own} | {
            x: p[key][..., k] for key in own for k, x in enumerate(own[key])
        }

    passed, has_effect = effect, effect is not None
    effect = pt.zeros(events.n_systems) + (effect if has_effect else 0.0)

    def logp(value: Array, effect: Array, _: Array, *values: Array) -> Array:
        shapes = ((events.n_systems,) * (key in vectors) for key in names)
        p = dict(zip(names, map(pt.reshape, values, shapes), strict=True))
        ranges = [(p[key], process.accepted[key]) for key in names]
        p |= {key + WHOLE: p[key] for key in vectors} | ({EFFECT: effect} if has_effect else {})
        own = apart(p) if history.cells else {}
        p |= groups.typical(p) if groups and vectors else {}
        fixed = history.map(pt.constant)
        moved = _ending_at(fixed, value)
        if history.pairs:
            moved = replace(moved, pairs=_ending_at(fixed.pairs, value[history.period_of_pair]))
        terms = likelihood.pointwise(PYTENSOR, process, p, moved)
        if history.cells:
            # Drift ties the periods together, so what it adds is shared among them.
            terms += of_parameters(_gain, bound, own) / history.size
        inside = pt.all([pt.all((v >= each.lower) & (v <= each.upper)) for v, each in ranges])
        return pt.switch(inside & (value >= history.start), terms, -np.inf)

    def random(effect: Array, _: Array, *values: Array, rng: Any, size: Any) -> np.ndarray:
        p = likelihood.columns(
            process.complete(NUMPY, apart(dict(zip(names, values, strict=True))))
        )
        shape = (*(size or ()), history.size)
        p[EFFECT] = effect.reshape(-1, events.n_systems)
        return replicates.ages(process, p, history, math.prod(size or ()), rng).reshape(shape)

    _record(name, params | ({EFFECT: passed} if has_effect else {}), effect)
    return pm.CustomDist(
        name,
        effect,
        history.time,
        *(p[key] for key in names),
        logp=logp,
        random=random,
        signature=f"(s),(n){''.join(',(s)' if key in vectors else ',()' for key in names)}->(n)",
        observed=history.time,
    )


def _one_each(name: str, value: Array, systems: int) -> Array:
    """A scalar, or a vector that is known to be as long as the fleet."""
    if not value.ndim:
        return value
    if (
        value.ndim > 1
        or (value.type.shape[0] or value.shape.eval(mode="FAST_COMPILE")[0]) != systems
    ):
        raise ModelError(
            f"{name} must be a scalar, or hold one value for each of the {systems} systems. Give "
            f"values by group as {name}[index], with the index of each system's group."
        )
    return pt.specify_shape(value, (systems,)) if systems > 1 else value[0]


def _record(name: str, passed: dict[str, Any], effect: Array) -> None:
    """Keep in the draws what the likelihood was given, whatever the user has named it."""
    graph = pm.modelcontext(None)
    for key, value in passed.items():
        own = graph.named_vars.get(graph.name_for(key))
        if key == EFFECT:
            # Data are kept even where var_names leaves the effects out of the draws.
            pm.Data(name + MARK, 1)
            if own is not value or own not in graph.unobserved_RVs or value.ndim != 1:
                pm.Deterministic(name + GIVEN + key, effect)
        elif own is not value and (own is not None or not isinstance(value, Real)):
            pm.Deterministic(name + GIVEN + key, pt.as_tensor_variable(value).astype("float64"))


def _ending_at(history: Any, value: Array) -> History:
    """The periods with other ends, and the same past."""
    return replace(
        history,
        width=pt.switch(value > history.start, value - history.start, history.width),
        scored_at=pt.switch(value > 0, value, history.scored_at),
    )


def _variable(axis: Axis) -> Array:
    assert axis.prior
    if axis.truncated:
        ends = [None if np.isinf(end) else end for end in (axis.lower, axis.upper)]
        return pm.Truncated(axis.name, axis.prior._pymc(), *ends)
    arguments = {name: np.asarray(value) for name, value in axis.prior.arguments}
    return getattr(pm, axis.prior.distribution)(axis.name, **arguments)


def _stated_variables(space: Space) -> dict[str, Array]:
    """The variables that have a prior of their own, by the names of their axes."""
    out = {a.name: _variable(a) for a in space.axes if a.prior and not a.is_a(POOLED)}
    for pool in space.pools:
        for k, name in enumerate(pool.names):
            nu, mu, sigma = pool.following([out[POOLED + other] for other in pool.names[:k]])
            out[POOLED + name] = pm.StudentT(name, nu=nu, mu=mu, sigma=sigma)
    return out


def _joint_variables(space: Space) -> dict[str, Array]:
    """The parameters under a joint prior, each with the density 1/value unless it is omega."""
    p, stated = dict(space.fixed), _stated_variables(space)
    level = next((axis.parameter.name for axis in space.axes if axis.name == "level"), None)
    conjugate = isinstance(space.joint, SemiConjugate)
    for axis in space.axes:
        own = axis.parameter
        if axis.prior:
            p[own.name] = stated[axis.name]
        elif own.name == level and space.inverts_scale:
            pm.Potential("alpha_prior", -pt.log(alpha := pm.HalfFlat("alpha")))
            p[own.name] = 1 / alpha
        elif not (own.name == level and conjugate):
            name = next((k for k, v in space.process.spellings.items() if v == own.name), own.name)
            p[name] = pm.HalfFlat(name)
            pm.Potential(f"{name}_prior", -pt.log(p[name]))
    for axis in space.axes:
        if axis.prior and not axis.plain:
            own = axis.parameter
            p[own.name] = p[own.name] * space.reference(PYTENSOR, p, own) ** own.time_power
    if isinstance(space.joint, SemiConjugate):
        omega = pm.Gamma("omega", alpha=space.joint.d, beta=space.joint.c)
        power = space.process.law._power(p) * space.process.trend.level_power(p)
        p[str(level)] = omega ** (1 / power)
    return space.process.complete(PYTENSOR, p)


def _flat_variable(axis: Axis) -> Array:
    ends = [None if np.isinf(end) else end for end in (axis.lower, axis.upper)]
    within = None if ends == [None, None] else pm.distributions.transforms.Interval(*ends)
    return pm.Flat(axis.parameter.name if axis.plain else axis.name, default_transform=within)


def _gain(bound: Bound, p: Params) -> np.ndarray:
    assert bound.history.cells
    return levels.gains(bound.process, p, bound.history.cells)


def _marginal(bound: Bound, p: Params) -> np.ndarray:
    return effects.log_likelihood(bound.process, p, bound.history)


def build(bound: Bound, space: Space, start: Params, kind: str = "posterior") -> pm.Model:
    """The graph of a kind of `Target`. For a maximum, system effects are integrated out."""
    process, events = bound.process, bound.events
    with pm.Model(coords={"system": events.systems}, model=None) as graph:
        if kind == "ml":
            p = space.params(PYTENSOR, {axis.name: _flat_variable(axis) for axis in space.axes})
        elif space.joint:
            p = _joint_variables(space)
        else:
            p = space.params(PYTENSOR, _stated_variables(space))
            for name, value in space.companions(PYTENSOR, p).items():
                pm.Deterministic(name, value)
        for name, value in p.items():
            if name not in graph.named_vars and name not in space.fixed:
                p[name] = pm.Deterministic(name, pt.as_tensor_variable(value))
        if process.latent and kind != "posterior":
            pm.Potential("ages", of_parameters(_marginal, bound, p))
        else:
            effect = None
            if process.latent:
                standard = pm.Normal("standard_effect", dims="system")
                effect = pm.Deterministic("effect", p["spread"] * standard, dims="system")
            free = {name: value for name, value in p.items() if name not in space.fixed}
            FailureProcess("ages", bound.model, events, effect=effect, **free)
    starts.start_at(graph, starts.variables(bound, space, start))
    return graph


def to_pymc(model: Spec, events: Events) -> pm.Model:
    """See `Model.to_pymc`."""
    bound = Bound(model, events)
    return build(bound, bound.space, starts.peak(bound))

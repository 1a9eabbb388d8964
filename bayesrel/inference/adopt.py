"""Draws from a PyMC model of the user's own, as a posterior that predicts and plans."""

from typing import Any

import numpy as np
import xarray as xr

from bayesrel.common.text import listing
from bayesrel.errors import ModelError
from bayesrel.inference import cautions
from bayesrel.inference.bound import Bound
from bayesrel.inference.chains import EXTERNAL, Chains
from bayesrel.inference.groups import SAMPLE, Groups, groups_of
from bayesrel.process import likelihood
from bayesrel.process.backend import NUMPY
from bayesrel.process.drift import FLEET
from bayesrel.process.groups import SYSTEM

# After a FailureProcess's name: what it keeps of its arguments, and that it was given effects.
GIVEN, MARK = "_given_", "_has_effect"


def _group(tree: Any, name: str) -> xr.Dataset:
    return (
        tree[name].to_dataset() if isinstance(tree, xr.DataTree) and name in tree else xr.Dataset()
    )


def _as_given(bound: Bound, draws: xr.Dataset, tree: Any) -> xr.Dataset:
    """The draws with what the FailureProcess of this log was given, under the names it knows."""
    keys, observed = [*bound.process.accepted, "effect"], _group(tree, "observed_data")
    endings = [GIVEN + key for key in keys]
    names = {str(v).removesuffix(end) for v in draws for end in endings if str(v).endswith(end)}
    if mine := {str(k) for k, ages in observed.items() if np.array_equal(ages, bound.history.time)}:
        names = mine
    if len(names) > 1:
        raise ModelError(
            f"The draws are of several FailureProcess variables ({listing(sorted(names))}), and do "
            "not tell which is this log's. Pass all that pm.sample returned, or drop the others."
        )
    for name in names:
        draws = draws.assign(
            {k: draws[name + GIVEN + k] for k in keys if name + GIVEN + k in draws}
        )
        if name + MARK in _group(tree, "constant_data") and "effect" not in draws:
            raise ModelError(
                f"{name} was given an effect=, but the draws do not hold it. Sample again, with "
                f"'{name}{GIVEN}effect' (or your variable 'effect') among the var_names."
            )
    return draws


def _effect(bound: Bound, draws: xr.Dataset) -> np.ndarray | None:
    if "effect" not in draws:
        if bound.process.latent:
            raise ModelError(
                "Draws of effect and system_effects=True go together. Pass each system's effect "
                "to FailureProcess as effect=, and name their standard deviation spread."
            )
        return None
    if bound.process.drift:
        raise ModelError("A model with drift has its own effects: use system_effects=True instead.")
    return _one_each(bound, draws, "effect")


def _one_each(bound: Bound, draws: xr.Dataset, name: str) -> np.ndarray:
    """A variable with one value for each system, as (chain, draw, system)."""
    if not {"chain", "draw"} <= set(draws[name].dims):
        raise ModelError(f"{name} must hold one value for each draw and system.")
    values, systems = draws[name].transpose("chain", "draw", ...), bound.events.systems
    if values.shape[2:] != (len(systems),):
        raise ModelError(f"{name} must hold one value for each of the {len(systems)} systems.")
    labels = [str(label) for label in values[values.dims[2]].values]
    # PyMC numbers an unnamed dimension from 0.
    if labels != [str(i) for i in range(len(labels))] and tuple(labels) != systems:
        raise ModelError(f"The labels of {name} must be events.systems, in that order.")
    return values.values


def by_system(bound: Bound, names: list[str]) -> Bound:
    """With these parameters differing from system to system."""
    if bound.model.groups is not None:
        raise ModelError(
            f"{names[0]} has a value for each system, so leave groups= out of the model."
        )
    return Bound(bound.model.replace(groups=SYSTEM, varying=names), bound.events)  # type: ignore[attr-defined]


def _keep(fit: Chains, draws: xr.Dataset, given: Groups) -> None:
    """Add the user's other variables and groups to the fit's own, numbered as those are."""
    ours, process = fit.idata["posterior"].to_dataset(), fit.process
    numbers = {dim: ours[dim] for dim in SAMPLE}
    # A fit reads these names as its own, when it is loaded too.
    others = draws.drop_vars({*ours, *process.accepted, *process.by_system, FLEET} & set(draws))
    others = others[list(others)].assign_coords(numbers) if others else xr.Dataset()
    systems = list(fit.events.systems)
    if "system" in others.dims and list(others["system"].values) != systems:
        others = others.rename(system="own_system")
    fit.idata["posterior"] = ours.assign(others.data_vars)
    # The log is saved under the name events.
    for name, group in given.items():
        if name != "posterior":
            alike = all(dim in group.dims and group[dim].equals(draws[dim]) for dim in SAMPLE)
            fit.idata["own_events" if name == "events" else name] = (
                group.assign_coords(numbers) if alike else group
            )


@np.errstate(all="ignore")
def from_draws(bound: Bound, tree: Any) -> tuple[Chains, cautions.Notes]:
    """See `Model.from_draws`."""
    is_tree = isinstance(tree, xr.DataTree)
    draws = tree["posterior"] if is_tree and "posterior" in tree else tree
    draws = draws.to_dataset() if is_tree else draws
    if not isinstance(draws, xr.Dataset) or not {"chain", "draw"} <= set(draws.dims):
        raise ModelError("from_draws takes what pm.sample returns, or its posterior group.")
    draws = _as_given(bound, draws, tree)
    if (effect := _effect(bound, draws)) is not None and not bound.process.latent:
        # New systems, and plans for a typical one, need a law for the effects.
        bound = Bound(bound.model.replace(system_effects=True), bound.events)  # type: ignore[attr-defined]
        draws = draws.assign(spread=(("chain", "draw"), np.sqrt((effect**2).mean(-1))))
    process, given = bound.process, {}
    for name in (name for name in process.accepted if name in draws):
        if name in bound.model.fixed:
            raise ModelError(f"{name} is fixed in the model, but the draws hold it too.")
        if set(draws[name].dims) == {"chain", "draw"}:
            given[name] = draws[name].transpose("chain", "draw").values[..., None]
        else:
            given[name] = _one_each(bound, draws, name)
        for extreme in (np.min, np.max):
            process.check_values({name: float(extreme(given[name]))})
    # Where both spellings of a parameter are there, they must mean the same.
    process.checked({name: values[0, 0, 0] for name, values in given.items()})
    whole = process.complete(NUMPY, given)
    if vectors := [k for k, x in whole.items() if np.shape(x)[2:] > (1,)]:
        bound = by_system(bound, [k for k in vectors if k not in process.spellings])
        assert bound.process.groups
        given = {k: x for k, x in whole.items() if k not in (*vectors, *process.spellings)}
        for name, names in bound.process.groups.names.items():
            given |= dict(zip(names, np.moveaxis(whole[name], -1, 0), strict=True))
    p = likelihood.columns(
        bound.process.complete(NUMPY, {k: np.ravel(x) for k, x in given.items()})
    )

    shape = draws.sizes["chain"], draws.sizes["draw"]
    if effect is not None:
        p["effect"] = effect.reshape(-1, effect.shape[-1])
    fit = Chains.of(bound, shape, p, xr.Dataset(), method=EXTERNAL)
    _keep(fit, draws, groups_of(tree) if is_tree else {})
    return fit, [*cautions.about_model(bound), *cautions.about_convergence(fit.checks, fit.idata)]

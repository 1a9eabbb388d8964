"""What the methods of a model do when it has modes: the same for each mode's own log."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from functools import wraps
from typing import TYPE_CHECKING, Any

import xarray as xr

from bayesrel.common.arguments import Seed
from bayesrel.common.progress import Progress
from bayesrel.common.threads import streams
from bayesrel.data.events import Events
from bayesrel.errors import DataWarning, ModelError
from bayesrel.inference.bound import Bound
from bayesrel.modes import trees
from bayesrel.modes.answers import by_name, gathered
from bayesrel.modes.borrowing import borrowed
from bayesrel.modes.results import ByMode
from bayesrel.modes.split import Split

if TYPE_CHECKING:
    import pymc as pm

    from bayesrel.models.model import Model

type Pairs = Mapping[str, tuple[Model, Events]]


def with_modes[F: Callable[..., Any]](instead: Callable[..., Any]) -> Callable[[F], F]:
    """Marks a method of `Model` that `instead` stands in for when the model has modes."""

    def decorate(method: F) -> F:
        @wraps(method)
        def either(self: Model, *args: Any, **options: Any) -> Any:
            return (method if self.modes is None else instead)(self, *args, **options)

        return either  # type: ignore[return-value]

    return decorate


def logs(model: Model, split: Split) -> dict[str, Events]:
    """Each mode's own log."""
    durations = model.duration_column if model.durations else None
    return {name: split.log(name, durations) for name in split.names}


def _alike(model: Model, split: Split) -> Pairs:
    """Each mode's model and log."""
    alone = model.replace(modes=None)
    return {name: (alone, log) for name, log in logs(model, split).items()}


def borrowing(model: Model, split: Split) -> Pairs:
    """The same, with the priors that rare modes take from the others."""
    pairs = _alike(model, split)
    lent = borrowed(gathered(pairs, lambda name: Bound(*pairs[name]))[0])
    return {
        name: (own.replace(priors={**own._own_priors, **lent[name]}) if name in lent else own, log)
        for name, (own, log) in pairs.items()
    }


def _result(
    model: Model, split: Split, make: Callable[[str], Any], at_once: bool = False
) -> ByMode:
    fits, notes = gathered(split.names, make, at_once)
    remarks = split.remarks + split.idle_actions * (not model._law._memoryless)
    return ByMode.of(model, split, fits)._warned([*map(DataWarning, remarks), *notes])


def _fitted(
    model: Model, events: Events, paired: Callable[..., Pairs], method: str, /, **options: Any
) -> ByMode:
    split = Split.of(events, str(model.modes))
    pairs = paired(model, split)
    return _result(model, split, lambda x: getattr(pairs[x][0], method)(pairs[x][1], **options))


def fit(model: Model, events: Events, *, seed: Seed = None, **options: Any) -> ByMode:
    split = Split.of(events, str(model.modes))
    pairs = borrowing(model, split)
    rng = dict(zip(pairs, streams(seed, len(pairs)), strict=True))

    def fitted(name: str) -> Any:
        return pairs[name][0].fit(pairs[name][1], seed=rng[name], **options)

    def counted(name: str) -> Any:
        result = fitted(name)
        advance(1 / len(pairs))
        return result

    # PyMC's samplers use the cores themselves.
    if options.get("method") in ("nuts", "pymc"):
        return _result(model, split, fitted)
    with Progress(options.pop("progress", None)) as progress:
        advance = progress.stage("Sampling the modes")
        return _result(model, split, counted, at_once=True)


def fit_map(model: Model, events: Events, **options: Any) -> ByMode:
    return _fitted(model, events, borrowing, "fit_map", **options)


def fit_ml(model: Model, events: Events, **options: Any) -> ByMode:
    return _fitted(model, events, _alike, "fit_ml", **options)


def params_by_mode(params: object) -> dict[str, Any]:
    """A user's parameters, checked to be a dict for each mode."""
    given = by_name(params)
    if not given or any(by_name(each) is None for each in given.values()):
        raise ModelError(
            "With modes, give the parameters of each mode: {'seal': {'scale': 500, ...}, ...}."
        )
    return given


def given(model: Model, events: Events, params: object) -> ByMode:
    values = params_by_mode(params)
    split = Split.named(events, str(model.modes), values)
    pairs = _alike(model, split)
    return _result(model, split, lambda x: pairs[x][0].given(pairs[x][1], values[x]))


def to_pymc(model: Model, events: Events) -> pm.Model:
    import pymc as pm

    split = Split.of(events, str(model.modes))
    pairs, whole = borrowing(model, split), pm.Model(coords={"system": events.systems}, model=None)
    for mode, (own, log) in pairs.items():
        part, prefix = own.to_pymc(log), trees.prefix(mode)
        for name, variable in part.named_vars.items():
            options = {"dims": part.named_vars_to_dims.get(name)}
            if variable in part.observed_RVs:
                options["observed"] = part.rvs_to_values[variable].data
            if variable in part.basic_RVs:
                whole.register_rv(variable, prefix + name, **options)
                continue
            variable.name = prefix + name
            (whole.potentials if variable in part.potentials else whole.deterministics).append(
                variable
            )
            whole.add_named_variable(variable, **options)
    return whole


def _check_named(draws: xr.Dataset, mode: str) -> None:
    """A mode's variables have its prefix, or a `mode` dimension."""
    start = trees.prefix(mode)
    if "mode" in draws.dims:
        if mode not in draws["mode"].values:
            raise ModelError("The draws have no such label along their dimension `mode`.")
    elif not any(str(name).startswith(start) for name in draws):
        raise ModelError(f"No variable's name begins with {start!r}, and none has a dim `mode`.")


def from_draws(model: Model, events: Events, draws: Any) -> ByMode:
    groups = {"posterior": draws}
    if isinstance(draws, xr.DataTree):
        groups = {name: x.to_dataset() for name, x in (draws.children or groups).items()}
    if not isinstance(groups.get("posterior"), xr.Dataset):
        raise ModelError("from_draws takes what pm.sample returns, or its posterior group.")
    split = Split.of(events, str(model.modes))
    pairs = _alike(model, split)

    def adopt(name: str) -> Any:
        _check_named(groups["posterior"], name)
        own = {key: trees.own_part(group, name) for key, group in groups.items()}
        return pairs[name][0].from_draws(pairs[name][1], xr.DataTree.from_dict(own))

    return _result(model, split, adopt)

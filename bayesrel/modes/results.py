"""The result of a model with modes: one result for each, and the answers for them all."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Mapping
from dataclasses import replace
from functools import cached_property, wraps
from typing import TYPE_CHECKING, Any, NoReturn, Self

import numpy as np
import pandas as pd
import xarray as xr

from bayesrel.common.arguments import Seed
from bayesrel.common.display import Block
from bayesrel.common.text import listing, number, plain, plural
from bayesrel.data.events import Events
from bayesrel.errors import ModelError
from bayesrel.inference.bound import Ahead
from bayesrel.inference.draws import New
from bayesrel.inference.groups import kept_draws
from bayesrel.modes import forecasts, race, trees
from bayesrel.modes.answers import PerMode, attributed, dealt, gathered, passed_on, stacked
from bayesrel.modes.split import Split
from bayesrel.results import records, writing
from bayesrel.results.average import Average
from bayesrel.results.point import Given, MAPFit, MLFit
from bayesrel.results.posterior import Posterior
from bayesrel.results.result import Result, belief

if TYPE_CHECKING:
    from bayesrel.models.model import Model


class ByMode(Result):
    """γ = Σ over modes γ_mode, each with its own parameters and virtual age.

    Predictions and forecasts are for failures of any mode. Tables have the mode as the first
    level of their index.

    Attributes
    ----------
    modes : dict of results
        By name, the most frequent first. Each is an ordinary result for that mode alone.
    """

    _what = ""

    def __init__(
        self, model: Model, split: Split, fits: Mapping[str, Any], warnings: Iterable[str] = ()
    ) -> None:
        self.model, self.events, self.warnings = model, split.events, tuple(warnings)
        self.modes: PerMode[Any] = PerMode(fits)
        self._split = split

    @staticmethod
    def of(
        model: Model, split: Split, fits: Mapping[str, Result], warnings: Iterable[str] = ()
    ) -> Any:
        """The kind that suits these fits."""
        return _KINDS[type(fits[split.names[0]])](model, split, fits, warnings)

    @property
    def _known(self) -> NoReturn:  # type: ignore[override]
        first = next(iter(self.modes))
        raise ModelError(
            f"This is answered for one mode at a time. Pass one, such as fit.modes[{first!r}]."
        )

    @property
    def _members(self) -> list[Result]:
        return list(self.modes.values())

    def _facing(self, ahead: Ahead) -> Self:
        fits = {name: fit._facing(ahead) for name, fit in self.modes.items()}
        return type(self)(self.model, self._split, fits, self.warnings)

    def _each(self, method: str, /, *args: Any, **options: Any) -> Any:
        tables, notes = gathered(
            self.modes, lambda name: getattr(self.modes[name], method)(*args, **options)
        )
        passed_on(notes)
        return stacked(tables)

    def summary(self, *args: Any, **options: Any) -> pd.DataFrame:
        """The `summary` of each mode."""
        return self._each("summary", *args, **options)

    def life(self, at: Any = None, *, survival: float = 0.9, prob: float = 0.95) -> pd.DataFrame:
        """The `life` of each mode. For the first failure of any, use `next_failure(new=1)`."""
        return self._each("life", at, survival=survival, prob=prob)

    def next_failure(self, k: int = 1, *, new: New = None, seed: Seed = 0) -> race.NextOfModes:
        """P(T > t) = Π over modes P(T_mode > t), with `mode_probability()` for which it will be.

        The arguments are those of any result. It is simulated for k > 1, and under drift.
        """
        return race.next_failure({name: belief(x) for name, x in self.modes.items()}, k, new, seed)

    def next_event(self, *, new: New = None, seed: Seed = 0) -> NoReturn:
        """Refused, since a model with modes has no random censoring."""
        raise ModelError("This model has no random censoring, so use next_failure.")

    def forecast(self, horizon: float, **options: Any) -> forecasts.TotalForecast:
        """N = Σ over modes N_mode, with each mode's own forecast in `modes` and `by_mode()`.

        The arguments are those of any result. `cost_failure`, `cost_planned` and `pm` may also
        be dicts by mode. A column of costs gives each mode its own logged costs. Under drift
        the modes' conditions move together as closely as they did in the log.
        """
        return forecasts.forecast(self.modes, self._split, horizon, **options)

    def _contents(self) -> writing.Contents:
        record, groups = writing.nested(writing.MODES, [x._contents() for x in self.modes.values()])
        record |= {"model": records.model_record(self.model), "warnings": list(self.warnings)}
        return record | {"names": list(self.modes), "codes": dict(self._split.codes)}, groups

    def _table(self) -> pd.DataFrame:
        return self.summary()

    def _sentences(self) -> list[str]:
        return []

    def _blocks(self) -> list[Block]:
        counts = ", ".join(f"{plain(k)} {x.events.n_failures:,}" for k, x in self.modes.items())
        return [
            *self._heading(self._what),
            f"Failures of {plural(len(self.modes), 'mode')}: {counts}",
            self._table().rename(index=plain),
            *self._sentences(),
            *self._footing(),
        ]

    def _wide(self, column: str) -> pd.DataFrame:
        """One column of the summaries, with a row for each mode."""
        rows = {name: fit.summary()[column] for name, fit in self.modes.items()}
        return pd.DataFrame.from_dict(rows, orient="index").rename_axis("mode")


class GivenByMode(ByMode):
    """With `params` as a dict by mode, and the `log_likelihood` that they add up to."""

    _what = "Given parameters"

    @property
    def params(self) -> dict[str, dict[str, float]]:
        return {name: fit.params for name, fit in self.modes.items()}

    @property
    def log_likelihood(self) -> float:
        return math.fsum(fit.log_likelihood for fit in self.modes.values())

    def _table(self) -> pd.DataFrame:
        return self._wide("estimate")

    def _sentences(self) -> list[str]:
        return [f"Log-likelihood {number(self.log_likelihood)}"]


def _on_borrowing(fit: ByMode) -> list[str]:
    own = set(fit.model._own_priors)
    lent = {name: [k for k in x.model._own_priors if k not in own] for name, x in fit.modes.items()}
    if not (names := [name for name in lent if lent[name]]):
        return []
    parameters = ", ".join(dict.fromkeys(k for each in lent.values() for k in each))
    return [
        f"Having few failures, {listing(names)} took priors from the other modes: {parameters}."
    ]


class MAPByMode(GivenByMode):
    """The mode of each failure mode's posterior."""

    _what = "MAP"

    def _sentences(self) -> list[str]:
        return _on_borrowing(self)


class MLByMode(GivenByMode):
    """With `n_params`, `aic` and `bic` for all modes, and the rest of an ML fit by mode."""

    _what = "Maximum likelihood"

    @property
    def status(self) -> dict[str, dict[str, str]]:
        return {name: fit.status for name, fit in self.modes.items()}

    @property
    def standard_errors(self) -> dict[str, dict[str, float]]:
        return {name: fit.standard_errors for name, fit in self.modes.items()}

    @property
    def n_params(self) -> int:
        return sum(fit.n_params for fit in self.modes.values())

    @property
    def aic(self) -> float:
        return 2 * self.n_params - 2 * self.log_likelihood

    @property
    def bic(self) -> float:
        """The sum of the modes' own, since each one's parameters rest on its failures alone."""
        return math.fsum(fit.bic for fit in self.modes.values())

    def interval(self, prob: float = 0.95, kind: str = "wald") -> pd.DataFrame:
        """The confidence intervals of each mode."""
        return self._each("interval", prob, kind)

    def _sentences(self) -> list[str]:
        fit = f"Log-likelihood {self.log_likelihood:.2f}, AIC {self.aic:.2f}, BIC {self.bic:.2f}"
        return ["These are the estimates. summary() has their intervals.", fit]


def _to_arviz(fit: ByMode, draws: int | None, seed: Seed) -> xr.DataTree:
    chains: list[Any] = [part for each in fit._members for _, part in belief(each).parts]
    draws, rng = min(kept_draws(each, draws) for each in chains), np.random.default_rng(seed)
    return trees.joined({k: x.to_arviz(draws=draws, seed=rng) for k, x in fit.modes.items()})


class PosteriorByMode(ByMode):
    """With the summaries of a posterior by mode, and an `idata` that has a `mode` dimension."""

    _what = "Posterior"

    @cached_property
    def idata(self) -> xr.DataTree:
        """The draws for ArviZ. A variable that a mode lacks is NaN there."""
        return trees.joined({name: fit.idata for name, fit in self.modes.items()})

    def to_arviz(self, *, draws: int | None = None, seed: Seed = 0) -> xr.DataTree:
        """That of every mode. Parameters get a dimension `mode`, and periods lie end to end."""
        return _to_arviz(self, draws, seed)

    def interval(self, prob: float = 0.95, kind: str = "hpd") -> pd.DataFrame:
        """The credible intervals of each mode."""
        return self._each("interval", prob, kind)

    def hpd(self, prob: float = 0.95) -> pd.DataFrame:
        """The highest-posterior-density intervals of each mode."""
        return self.interval(prob)

    def estimate(self, loss: str = "squared", *, a: float | None = None) -> pd.Series:
        """The Bayes estimates of each mode."""
        return self._each("estimate", loss, a=a)

    @property
    def method(self) -> str:
        """The sampler, or those that the modes took, joined by "and"."""
        return " and ".join(dict.fromkeys(fit.method for fit in self.modes.values()))

    def with_log_likelihood(self, by: str = "period") -> NoReturn:
        """Refused, since each mode has periods of its own."""
        raise ModelError("Ask fit.modes[name] for this. To compare whole fits, use br.compare.")

    def _table(self) -> pd.DataFrame:
        return self._wide("median")

    def _sentences(self) -> list[str]:
        return ["These are the medians. summary() has their intervals.", *_on_borrowing(self)]


class AverageByMode(ByMode):
    """Each mode as an average with weights of its own, which `summary` lists.

    `weights` holds their means over the log's failures, and `fits` the models that all tried.
    """

    @property
    def weights(self) -> dict[str, float]:
        table = pd.DataFrame([fit.weights for fit in self.modes.values()]).fillna(0.0)
        means = [x.events.n_failures / self.events.n_failures for x in self._members] @ table
        return means.sort_values(ascending=False, kind="stable").to_dict()

    @property
    def fits(self) -> dict[str, PosteriorByMode]:
        out = {}
        for key in self.weights:
            if all(key in fit.fits for fit in self.modes.values()):
                each = {name: fit.fits[key] for name, fit in self.modes.items()}
                said = attributed({name: fit.warnings for name, fit in each.items()}).values()
                model = each[self._split.names[0]].model.replace(modes=self._split.column)
                out[key] = PosteriorByMode(model, self._split, each, said)
        return out

    @property
    def failed(self) -> dict[str, str]:
        return {key: why for fit in self.modes.values() for key, why in fit.failed.items()}

    def to_arviz(self, *, draws: int | None = None, seed: Seed = 0) -> xr.DataTree:
        """That of every mode's average, end to end."""
        return _to_arviz(self, draws, seed)

    def _heading(self, what: str) -> list[Block]:
        return ["An average of models for each mode", super()._heading(what)[1]]

    def _table(self) -> pd.DataFrame:
        rows = {name: next(iter(fit.weights.items())) for name, fit in self.modes.items()}
        table = pd.DataFrame.from_dict(rows, orient="index", columns=["best model", "weight"])
        return table.rename_axis("mode").round(2)


_KINDS: dict[type, type[ByMode]] = {
    Given: GivenByMode,
    MAPFit: MAPByMode,
    MLFit: MLByMode,
    Posterior: PosteriorByMode,
    Average: AverageByMode,
}


def for_each_mode[F: Callable[..., Any]](*by_mode: str) -> Callable[[F], F]:
    """Lets a function of one result take one with modes, and give a dict of answers by mode.

    The keywords `by_mode` may then be dicts by mode.
    """

    def decorate(function: F) -> F:
        @wraps(function)
        def each(result: Any, *args: Any, **options: Any) -> Any:
            if not isinstance(result, ByMode):
                return function(result, *args, **options)
            names = list(result.modes)
            own = {key: dealt(key, options[key], names) for key in by_mode if key in options}

            def ask(name: str) -> Any:
                mine = {key: values[name] for key, values in own.items()}
                return function(result.modes[name], *args, **(options | mine))

            answers, notes = gathered(names, ask)
            passed_on(notes)
            return answers

        return each  # type: ignore[return-value]

    return decorate


def planned(fit: Result, later: Events, schedule: Callable[[Events, Events], Any]) -> Any:
    """`schedule(the fit's log, a later one)` as a `pm` argument, by mode where it has modes."""
    if not isinstance(fit, ByMode):
        return schedule(fit.events, later)
    split = replace(fit._split, events=later)
    # An action's effect on a mode is known only once the log has shown one.
    logs = {name: x.events for name, x in fit.modes.items() if x.events.n_pm}
    return {name: own for name, x in logs.items() if (own := schedule(x, split.log(name)))} or None

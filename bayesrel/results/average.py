"""Several posteriors on one log, as one weighted mixture."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Self

import numpy as np
import pandas as pd
import xarray as xr

from bayesrel.common.arguments import Seed
from bayesrel.common.display import Block
from bayesrel.common.text import listing, plural, quote
from bayesrel.inference import groups
from bayesrel.inference.bound import Ahead
from bayesrel.inference.draws import Blend
from bayesrel.results import writing
from bayesrel.results.posterior import Posterior
from bayesrel.results.result import Result


class Average(Result):
    """p(future) = Σ weight·p(future | model): what `br.average` and `br.auto` return.

    It predicts, plans, has findings and saves like a posterior. Its models have parameters of
    their own, so estimates are asked of `fits`. Checks of a fit, plots of its intensity, and
    `model`, are those of the model with the most weight.

    Attributes
    ----------
    weights : dict
        By name, heaviest first. They add up to 1.
    fits : dict of Posterior
        In the same order, those with no weight too.
    failed : dict
        By name, why a candidate of `br.auto` was left out.
    """

    _known: Blend

    def __init__(
        self,
        table: pd.DataFrame,
        fits: Mapping[str, Posterior],
        failed: Mapping[str, str],
        warnings: Iterable[str] = (),
    ) -> None:
        self._table, self.failed = table, dict(failed)
        self.weights = {name: float(weight) for name, weight in table["weight"].items()}
        self.fits = {name: fits[name] for name in self.weights}
        parts = [(w, self.fits[name]._known) for name, w in self.weights.items() if w]
        columns = tuple(dict.fromkeys(name for _, x in parts for name in x.model._columns))
        if any(len(x.model._columns) < len(columns) for _, x in parts):
            # One description of a new system has to serve them all.
            parts = [(w, x.facing(replace(x.bound.ahead, columns=columns))) for w, x in parts]
        super().__init__(Blend(parts), warnings)

    def _facing(self, ahead: Ahead) -> Self:
        fits = {name: fit._facing(replace(ahead, columns=())) for name, fit in self.fits.items()}
        return type(self)(self._table, fits, self.failed, self.warnings)

    def summary(self) -> pd.DataFrame:
        """Each model's `weight`, then the columns of `br.compare` for the log's own future."""
        return self._table.copy()

    def to_arviz(self, *, draws: int | None = None, seed: Seed = 0) -> xr.DataTree:
        """`observed_data`, and the `posterior_predictive` of the mixture, for ArviZ's checks.

        The models share no parameters, and LOO on their pooled draws would not score the mixture.
        So for the other groups ask `fits[name].to_arviz()`, whose arguments are the same.
        """
        found = groups.of_blend(self._known, draws, np.random.default_rng(seed))
        return xr.DataTree.from_dict(found)

    def _contents(self) -> writing.Contents:
        parts = [fit._contents() for fit in self.fits.values()]
        record, groups = writing.nested(writing.AVERAGE, parts)
        record |= {"failed": self.failed, "table": self._table.to_dict("split")}
        return record | {"warnings": list(self.warnings)}, groups

    def _sentences(self) -> list[str]:
        (first, most), *_ = self.weights.items()
        used = sum(map(bool, self.weights.values()))
        sentences = [
            f"Forecasts and plans average {plural(used, 'model')}, each weighted by how well it "
            f"forecast the later part of this log. {quote(first)} has the most weight, {most:.0%}."
            if used > 1
            else f"{quote(first)} forecast the later part of this log far better than the other "
            "models, and has all the weight."
        ]
        for reason in dict.fromkeys(self.failed.values()):
            names = [name for name in self.failed if self.failed[name] == reason]
            sentences.append(f"Left out: {listing(names)}. {reason}")
        return sentences

    def _blocks(self) -> list[Block]:
        table = self._table[["weight", "elpd", "difference", "difference_se"]].round(2)
        heading = f"Average of {plural(len(table), 'model')}", self._heading("")[1]
        return [*heading, table, *self._sentences(), *self._footing()]


def heaviest(result: Result) -> Result:
    """The result itself or, of an average, the fit with the most weight."""
    return next(iter(result.fits.values())) if isinstance(result, Average) else result

"""Draws from a posterior, as ArviZ holds them."""

from __future__ import annotations

import math
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from bayesrel._version import __version__
from bayesrel.inference import deferred
from bayesrel.inference.bound import Bound
from bayesrel.inference.draws import Draws
from bayesrel.process.backend import NUMPY, Params
from bayesrel.process.drift import FLEET
from bayesrel.process.likelihood import columns

# The method of draws that were made elsewhere, under priors that the fit does not know.
EXTERNAL = "external"


def heaviest_size(draws: int) -> int:
    """How many the largest 0.5% of so many draws are."""
    return max(1, draws // 200)


def heaviest_share(heaviest: np.ndarray, whole: np.ndarray, draws: int) -> np.ndarray:
    """`dominated`, from the sum of those and of all."""
    return (heaviest > 0.2 * whole) & (draws >= 100)


def dominated(values: np.ndarray) -> np.ndarray:
    """Whether the largest 0.5% of the draws along axis 0 carry over a fifth of their sum."""
    size, top = np.abs(values), heaviest_size(len(values))
    return heaviest_share(np.partition(size, -top, 0)[-top:].sum(0), size.sum(0), len(size))


@lru_cache(maxsize=1)
def _by_double_rank(size: int) -> np.ndarray:
    return special.ndtri((np.arange(2, 2 * size + 1) / 2 - 3 / 8) / (size + 1 / 4))


def _normal_scores(values: np.ndarray) -> np.ndarray:
    """Φ⁻¹ of Blom's ranks over the last two axes. Ties share their mean rank."""
    size, out = math.prod(values.shape[-2:]), []
    for row in values.reshape(-1, size):
        _, which, counts = np.unique(row, return_inverse=True, return_counts=True)
        out.append(_by_double_rank(size)[2 * counts.cumsum() - counts - 1][which])
    return np.where(np.isnan(values), np.nan, np.reshape(out, values.shape))


def _medians(values: np.ndarray) -> np.ndarray:
    """Over the last two axes, which are kept. A sort is quicker than NumPy's own selection."""
    ordered = np.sort(values.reshape(len(values), -1))
    middle = ordered[:, (ordered.shape[1] - 1) // 2 : ordered.shape[1] // 2 + 1].mean(1)
    return np.where(np.isnan(ordered[:, -1]), np.nan, middle)[:, None, None]


class Chains(Draws):
    """A posterior's draws. `by_chain` holds those that are reported, as (chain, draw)."""

    how = "Bayesian fit"
    sampled = has_intervals = True

    @np.errstate(all="ignore")
    def __init__(self, bound: Bound, idata: xr.DataTree) -> None:
        self.idata, group, process = idata, idata["posterior"], bound.process
        # Bare variables are far quicker to reach than arrays with their coordinates.
        self.method, draws = str(group.attrs["method"]), group.variables
        self.has_priors = self.method != EXTERNAL
        self.shape = group.sizes["chain"], group.sizes["draw"]
        free = {name: np.ravel(draws[name].data) for name in process.accepted if name in draws}
        p = columns(process.complete(NUMPY, free))
        for name in {*process.by_system, FLEET}.intersection(draws):
            if deferred.MARK not in draws[name].encoding:
                p[name] = np.reshape(draws[name].data, (math.prod(self.shape), -1))
        super().__init__(bound, p)
        self.by_chain = {k: np.asarray(draws[k]) for k in self.reported() if k in draws}

    @classmethod
    @np.errstate(all="ignore")
    def of(
        cls,
        bound: Bound,
        shape: tuple[int, int],
        p: Params,
        stats: xr.Dataset,
        stated: Params | None = None,
        **attrs: Any,
    ) -> Chains:
        """From columns of draws, chain after chain. `attrs` name the `method`."""
        coords = xr.Coordinates({"chain": np.arange(shape[0]), "draw": np.arange(shape[1])})
        stats, process = stats.assign_coords(coords), bound.process
        values = bound.reported(p) | {
            k: p[k] for k in sorted({*process.by_system, FLEET}) if k in p
        }
        by_system = set(process.by_system)
        if attrs["method"] != EXTERNAL:
            # With these, PyMC can use the draws with `to_pymc`; without, it redraws them unasked.
            stated = stated or bound.space.stated(p)
            values |= {k: v for k, v in bound.space.variables(p, stated).items() if k not in values}
            drawn = [each.name for each in process.latent if each.name in p]
            values |= {f"standard_{name}": p[name] / p["spread"] for name in drawn}
            by_system |= {f"standard_{each.name}" for each in process.latent}
        known = Draws(bound, p)
        later = (
            deferred.variables(known, shape[0], attrs["method"] != EXTERNAL) if known.defers else {}
        )
        if later or by_system.intersection(values):
            coords = coords.assign(system=list(bound.events.systems))
        variables = {
            name: (("chain", "draw", "system"), x.reshape(*shape, -1))
            if name in by_system
            else (("chain", "draw"), x.reshape(shape))
            for name, x in values.items()
        }
        attrs |= {"inference_library": "bayesrel", "inference_library_version": __version__}
        groups = {"posterior": xr.Dataset(variables | later, coords, attrs), "sample_stats": stats}
        out = cls(bound, xr.DataTree.from_dict(groups))
        if stated:
            out.stated = stated
        return out

    @cached_property
    def stated(self) -> Params:
        """The variables that the priors are stated for. Working them out again is slow."""
        return self.bound.space.stated(self.p)

    def interval(self, name: str, prob: float) -> np.ndarray:
        return np.quantile(self.p[name], [0.5 - prob / 2, 0.5 + prob / 2])

    @cached_property
    @np.errstate(all="ignore")
    def checks(self) -> pd.DataFrame:
        """Effective sample sizes and R-hat."""
        from arviz_stats.base import array_stats

        # All three go by ranks, and ranks cannot overflow.
        values = np.nan_to_num(np.array(list(self.by_chain.values())))
        values = np.sign(values) * np.log1p(abs(values) / _medians(abs(values)))
        # ArviZ's rank-normalised statistics, with the ranks worked out once and for all of them.
        count, chains, draws = values.shape
        ends = np.quantile(values, [0.05, 0.95], (1, 2), keepdims=True)
        halves = np.delete(values, [draws // 2] * (draws % 2), -1)
        folded = abs(halves - _medians(halves))
        scores = _normal_scores(np.array([halves, folded]))
        apart = scores.reshape(2, count, max(chains, 2), -1)
        table = {
            "ess_bulk": array_stats.ess(scores[0], method="mean"),
            "ess_tail": array_stats.ess(1.0 * (values <= ends), method="mean").min(0),
            "r_hat": np.fmax(*array_stats.rhat(apart, method="split")),
        }
        return pd.DataFrame(table, list(self.by_chain))

"""The systems' own effects or levels, drawn only when they are read.

For a city's pipes they would be gigabytes, and answers need only a few draws of them at a time.
"""

from typing import Any

import numpy as np
import xarray as xr
from xarray.backends import BackendArray
from xarray.core import indexing

from bayesrel.inference.draws import Draws, draw_latent, too_many
from bayesrel.process.backend import Params
from bayesrel.process.history import History
from bayesrel.process.likelihood import n_draws
from bayesrel.process.process import Process

# Marks such a variable. Saving or computing with it drops the mark.
MARK = "bayesrel_deferred"


def latent_to_hold(
    process: Process, p: Params, history: History, rng: np.random.Generator
) -> Params:
    """`draw_latent`, unless there would be too many."""
    return {} if too_many(history, n_draws(p)) else draw_latent(process, p, history, rng)


class _Drawn(BackendArray):
    def __init__(self, known: Draws, name: str, shape: tuple[int, ...], per: str | None) -> None:
        self.known, self.name, self.per = known, name, per
        self.shape, self.dtype = shape, np.dtype(float)

    def __getitem__(self, key: Any) -> np.ndarray:
        support = indexing.IndexingSupport.BASIC
        return indexing.explicit_indexing_adapter(key, self.shape, support, self._read)

    def _read(self, key: tuple[Any, ...]) -> np.ndarray:
        rows = np.arange(self.known.size).reshape(self.shape[:2])[key[:2]]
        columns = key[2] if len(key) > 2 else 0
        values = self.known.own_values(rows.ravel(), [self.name], columns)[self.name]
        if self.per:
            values = (values.T / self.known.p[self.per][rows.ravel(), 0]).T
        return values.reshape(rows.shape + values.shape[1:])


def variables(known: Draws, chains: int, standard: bool) -> dict[str, xr.Variable]:
    """The posterior's variables for what `known` defers; with `standard`, per spread as well."""
    sources: dict[str, tuple[str, str | None]] = {name: (name, None) for name in known.own_names}
    for each in known.process.latent if standard else ():
        sources[f"standard_{each.name}"] = each.name, "spread"
    sizes = {"chain": chains, "draw": known.size // chains, "system": known.events.n_systems}
    out: dict[str, Any] = {}
    for label, (name, per) in sources.items():
        dims = list(sizes)[: 2 + (name in known.process.by_system)]
        lazy = indexing.LazilyIndexedArray(_Drawn(known, name, tuple(sizes[x] for x in dims), per))
        out[label] = xr.Variable(dims, indexing.MemoryCachedArray(lazy), encoding={MARK: True})
    return out

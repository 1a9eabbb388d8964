"""Writing results as netCDF files, laid out as docs/file-format.md describes."""

from __future__ import annotations

import json
import os
import zlib
from collections.abc import Iterable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayesrel._version import __version__
from bayesrel.common.atomic import replacing
from bayesrel.common.text import plain
from bayesrel.data.events import Events
from bayesrel.inference.chains import Chains
from bayesrel.inference.draws import Draws
from bayesrel.inference.estimate import Estimate, Mode
from bayesrel.process import likelihood
from bayesrel.process.rounding import GRID, TIES
from bayesrel.results import records

FORMAT = 2
KINDS: dict[str, Any] = {"posterior": Chains, "ml": Estimate, "map": Mode, "given": Draws}
AVERAGE, MODES, EVENTS, FITS = "average", "modes", "events", "fits"

type Path = str | os.PathLike[str]
type Contents = tuple[records.Record, dict[str, Any]]


def contents(known: Draws, warnings: Iterable[str]) -> Contents:
    """One model's record, and the groups that hold its draws."""
    record: records.Record = {
        "kind": next(name for name, kind in KINDS.items() if isinstance(known, kind)),
        "model": records.model_record(known.model),
        "warnings": list(warnings),
        "rounding": GRID if known.history.grid else TIES,
    }
    if not known.sampled:
        record["params"] = known.values
    if known.has_priors:
        record["priors"] = records.priors_record(known.space)
    if records.own_parts(record["model"]):
        record["check"] = check_value(known)
    groups = known.idata.to_dict() if isinstance(known, Chains) else {}
    return record, {name: _storable(group) for name, group in groups.items()}


def nested(kind: str, parts: Sequence[Contents]) -> Contents:
    """Several results, each kept as it would be alone, in a numbered group."""
    groups = {
        f"/{FITS}/{k}{name}".rstrip("/"): group
        for k, (_, own) in enumerate(parts)
        for name, group in own.items()
    }
    return {"kind": kind, FITS: [record for record, _ in parts]}, groups


def write(record: records.Record, groups: dict[str, Any], events: Events, path: Path) -> None:
    """See `Result.save`."""
    text = as_json(record)
    groups["/"] = groups.get("/", xr.Dataset()).assign_attrs(
        bayesrel_format=FORMAT,
        bayesrel_version=__version__,
        bayesrel_record=text,
        bayesrel_record_crc32=zlib.crc32(text.encode()),
    )
    groups[f"/{EVENTS}"] = events._to_dataset()
    encoding = {
        name: {
            key: {"fletcher32": True, "zlib": True, "complevel": 1}
            for key, values in group.data_vars.items()
            if values.ndim and values.size and values.dtype.kind in "biuf"
        }
        for name, group in groups.items()
    }
    with replacing(path) as temporary:
        xr.DataTree.from_dict(groups).to_netcdf(temporary, engine="h5netcdf", encoding=encoding)


def as_json(value: object) -> str:
    return json.dumps(value, indent=1, default=lambda number: number.item())


def _storable(group: xr.Dataset) -> xr.Dataset:
    """A group that netCDF can hold, whoever made it. The events keep the systems' exact names."""
    stacked = [dim for dim in group.dims if isinstance(group.indexes.get(dim), pd.MultiIndex)]
    group = group.reset_index(stacked).drop_encoding()
    for name, values in dict(group.variables).items():
        if values.dtype.kind in "OU":
            text = np.vectorize(_printable, [object])(values.values)
            if values.dtype.kind == "O" or not np.array_equal(text, values.values):
                group[name] = values.dims, text, values.attrs
    holders: list[Any] = [group, *group.variables.values()]
    for holder in holders:
        holder.attrs = {key: _attribute(value) for key, value in holder.attrs.items()}
    names = map(str, {*group.variables, *group.dims})
    return group.rename({name: name.replace("/", "%2F") for name in names if "/" in name})


def _printable(value: object) -> str:
    return str(value) if str(value).isprintable() else plain(value)


def _attribute(value: Any) -> Any:
    """Text, numbers and flat lists as they are, and anything else as JSON."""
    with suppress(ValueError):
        if (held := np.asarray(value)).dtype.kind in "iufU" and held.ndim < 2 and held.size:
            return value
    return json.dumps(value, default=str)


@np.errstate(all="ignore")
def check_value(result: Draws) -> float:
    """A log-likelihood by which a user's own part is recognised again."""
    first = {name: column[:1] for name, column in result.p.items()}
    return float(likelihood.total(result.process, first, result.history)[0])

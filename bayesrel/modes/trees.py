"""The modes' groups for ArviZ, as those of one model."""

from __future__ import annotations

from collections.abc import Mapping

import numpy as np
import pandas as pd
import xarray as xr

from bayesrel.inference.groups import OF_THE_LOG, SAMPLE, Groups, groups_of

_BY_PARAMETER = ("posterior", "sample_stats", "prior")
_UNITS = ("period", "event", "interval", "step")


def prefix(mode: str) -> str:
    """What a mode's variables begin with in PyMC, which allows no slash in a name."""
    return mode.replace("%", "%25").replace("/", "%2F") + "::"


def own_part(group: xr.Dataset, mode: str) -> xr.Dataset:
    """The variables of one mode, by its prefix or a `mode` dimension, and those of none."""
    if "mode" in group.indexes and mode in group.indexes["mode"]:
        group = group.sel(mode=mode, drop=True)
        group = group.drop_vars([name for name in group if group[name].isnull().all()])
    start = prefix(mode)
    mine = {k: k.removeprefix(start) for k in map(str, group) if k.startswith(start)}
    common = [k for k in map(str, group) if "::" not in k and k not in mine.values()]
    return group[[*mine, *common]].rename(mine)


def _stacked(parts: Groups) -> xr.Dataset:
    """Along a new dimension `mode`. A variable that a mode lacks is NaN there."""
    labels = pd.Index(list(parts), object, name="mode")
    whole = xr.concat([x.drop_attrs() for x in parts.values()], labels, join="outer")
    return whole.transpose(*SAMPLE, ..., missing_dims="ignore")


def _end_to_end(parts: Groups) -> xr.Dataset:
    """Each variable's values for one mode after another, so that log-likelihoods add up."""
    joined = []
    for name in dict.fromkeys(name for part in parts.values() for name in part):
        own = {mode: part[name] for mode, part in parts.items() if name in part}
        dim = next(iter(own.values())).dims[-1]
        modes = np.repeat(list(own), [x.sizes[dim] for x in own.values()])
        whole = xr.concat(list(own.values()), dim)
        joined.append(
            whole.assign_coords({dim: np.arange(modes.size), f"{dim}_mode": (dim, modes)})
        )
    return xr.merge(joined, compat="override")


def _side_by_side(parts: Groups) -> xr.Dataset:
    """Each variable under its mode's prefix, unless all the modes have it in common."""
    variables = {}
    for mode, part in parts.items():
        for name, values in part.items():
            if len(parts) > 1 and all(name in x and x[name].equals(values) for x in parts.values()):
                variables[name] = values
            else:
                # PyMC's own dimensions may have the prefix already.
                own = (d for d in map(str, values.dims) if d not in SAMPLE and "::" not in d)
                values = values.reset_coords(drop=True).rename({d: prefix(mode) + d for d in own})
                variables[prefix(mode) + str(name)] = values
    return xr.Dataset(variables)


def joined(trees: Mapping[str, xr.DataTree]) -> xr.DataTree:
    """One tree from that of each mode."""
    each, groups = {mode: groups_of(tree) for mode, tree in trees.items()}, {}
    for name in dict.fromkeys(name for own in each.values() for name in own):
        parts = {mode: own[name] for mode, own in each.items() if name in own}
        last = {(key, x.dims[-1:]) for part in parts.values() for key, x in part.items()}
        alike = len(last) == len(dict(last)) and all(x and x[0] in _UNITS for _, x in last)
        if name in _BY_PARAMETER:
            groups[name] = _stacked(parts)
        else:
            groups[name] = (_end_to_end if name in OF_THE_LOG and alike else _side_by_side)(parts)
    return xr.DataTree.from_dict(groups)

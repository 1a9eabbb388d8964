"""Further columns and text, in forms that netCDF holds without loss."""

import json
from collections.abc import Iterable
from datetime import tzinfo

import numpy as np
import pandas as pd
import xarray as xr
from pandas.api import types

_MASKED = (pd.arrays.IntegerArray, pd.arrays.FloatingArray, pd.arrays.BooleanArray)


def zone_name(zone: tzinfo) -> str:
    """A name from which pandas rebuilds the time zone; UTC for a zone that has none."""
    try:
        pd.Timestamp(0, tz=str(zone))
    except (KeyError, ValueError, OSError):
        return "UTC"
    return str(zone)


def storable(column: pd.Series) -> pd.Series:
    """The column as numbers, flags, dates, durations, categories or, failing those, text."""
    column = column.reset_index(drop=True)
    dtype = column.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        return column.cat.rename_categories(pd.Index(storable(dtype.categories.to_series())))
    if isinstance(dtype, pd.DatetimeTZDtype):
        return column.dt.tz_convert(zone_name(dtype.tz))
    if dtype == np.float16:
        return column.astype(float)
    if isinstance(column.array, _MASKED) or (
        isinstance(dtype, np.dtype) and dtype.kind in "biufmM"
    ):
        return column
    if isinstance(dtype, pd.StringDtype):
        return column.astype("str")
    column = column.astype(object)
    found = types.infer_dtype(column, skipna=True)
    try:
        if found in ("integer", "boolean"):
            return column.astype("Int64" if found == "integer" else "boolean")
        if found in ("floating", "mixed-integer-float", "decimal"):
            return column.astype("Float64").astype(float)
        if found in ("date", "datetime"):
            return storable(pd.to_datetime(column))
        if found == "timedelta":
            return pd.to_timedelta(column)
    except (TypeError, ValueError, OverflowError):
        pass  # Too large or too mixed for one type: the text still says it all.
    return column.map(str, na_action="ignore").astype("str")


def text_variable(dim: str, values: Iterable[str]) -> xr.Variable:
    """Strings; as JSON strings where one holds the null character, which netCDF cannot."""
    texts = list(values)
    if any("\0" in text for text in texts):
        return xr.Variable(dim, np.array([json.dumps(t) for t in texts], object), {"json": 1})
    return xr.Variable(dim, np.array(texts, object if texts else "U1"))


def text_values(variable: xr.DataArray) -> list[str]:
    """The inverse of `text_variable`."""
    read = json.loads if variable.attrs.get("json") else str
    return [read(text) for text in variable.values.tolist()]


def encode(column: pd.Series, key: str, dim: str) -> dict[str, xr.Variable]:
    """The variables, all named from `key`, that hold a `storable` column."""
    dtype, more = column.dtype, {}
    attrs: dict[str, str | int] = {"holds": str(dtype)}
    if isinstance(dtype, pd.CategoricalDtype):
        values, attrs["ordered"] = column.cat.codes.to_numpy(np.int64), int(dtype.ordered)
        more = encode(dtype.categories.to_series(), f"{key}_levels", f"{key}_level")
    elif isinstance(dtype, pd.StringDtype):
        values, levels = pd.factorize(column)
        attrs["holds"] = "text"
        more = {f"{key}_levels": text_variable(f"{key}_level", levels)}
    elif isinstance(column.array, _MASKED):
        values = column.to_numpy(dtype.numpy_dtype, na_value=0)
        more = {f"{key}_missing": xr.Variable(dim, column.isna().to_numpy(np.int8))}
    elif isinstance(dtype, pd.DatetimeTZDtype):
        values = column.dt.tz_convert(None).to_numpy()
        attrs = {"holds": str(values.dtype), "zone": zone_name(dtype.tz)}
    else:
        values = column.to_numpy()
    if values.dtype.kind in "bmM":
        values = values.view(np.int8 if values.dtype.kind == "b" else np.int64)
    return {key: xr.Variable(dim, values, attrs), **more}


def decode(dataset: xr.Dataset, key: str) -> pd.Series:
    """The inverse of `encode`."""
    values, attrs = np.array(dataset[key].values), dataset[key].attrs
    holds = attrs["holds"]
    if holds == "category":
        levels = pd.Index(decode(dataset, f"{key}_levels"))
        return pd.Series(pd.Categorical.from_codes(values, levels, ordered=bool(attrs["ordered"])))
    if holds == "text":
        texts = pd.array(text_values(dataset[f"{key}_levels"]), dtype="str")
        return pd.Series(texts.take(values, allow_fill=True))
    column = pd.Series(values).astype(holds)
    if f"{key}_missing" in dataset:
        return column.mask(dataset[f"{key}_missing"].values.astype(bool))
    if "zone" in attrs:
        return column.dt.tz_localize("UTC").dt.tz_convert(attrs["zone"])
    return column

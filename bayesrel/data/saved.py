"""The events as plain netCDF variables. Saved files hold this form: only add to it.

- `system_name` (system); `system_index`, `time`, `kind` (row), as on Events.
- Attributes `resolution` and, if known, `time_unit`.
- With dates: `end_date` and `pace`, the seconds per unit of age (system); attribute
  `net_of_downtime`, 1 if the ages leave out the column `downtime`.
- With further columns: `column_name` (column), and `column_0`, `column_1`, ... (row).
- Attribute `marks_retired`, 1 if the column `retired` says which systems have left service.
- With windows of watching: `unwatched` (stretch, triple), the system and the two ages of each
  stretch between them. With outages that are no event: `idle` (outage, triple), the system, age
  and length of each.
- Where `column_<i>` changes within a system: `column_<i>_system`, `column_<i>_age` and
  `column_<i>_value` (column_<i>_step), each value with the age from which it holds.
- Attribute `inspected`, 1 if each system has one life and its count rows are visits.

A column's attribute `holds` is its NumPy or pandas type. Flags are 0 and 1. Dates and
durations are integers in the type's unit (from 1970, in UTC if there is an attribute
`zone`), the least int64 where missing. Nullable types have `<key>_missing`. For "text"
and "category" the values index `<key>_levels`, -1 where missing. Strings are JSON
strings where their variable has the attribute `json`.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import xarray as xr

from bayesrel.data import storage, windows
from bayesrel.data.calendar import Calendar
from bayesrel.data.changes import Steps
from bayesrel.data.kinds import KINDS

if TYPE_CHECKING:
    from bayesrel.data.events import Events


def to_dataset(events: Events) -> xr.Dataset:
    """The saved form of the events."""
    variables = {
        "system_name": storage.text_variable("system", events.systems),
        "system_index": xr.Variable("row", events.system_index),
        "time": xr.Variable("row", events.time),
        "kind": xr.Variable("row", events.kind, {"meanings": " ".join(KINDS)}),
    }
    attrs: dict[str, Any] = {"resolution": events.resolution}
    if events.time_unit:
        attrs["time_unit"] = events.time_unit
    if events._calendar is not None:
        variables |= storage.encode(events._calendar.dates(), "end_date", "system")
        variables["pace"] = xr.Variable("system", events._calendar.pace)
        attrs["net_of_downtime"] = int(events._calendar.downtime)
        if len(events._calendar.idle):
            variables["idle"] = xr.Variable(("outage", "triple"), events._calendar.idle)
    if len(events._unwatched):
        variables["unwatched"] = xr.Variable(("stretch", "triple"), events._unwatched)
    if events._retires:
        attrs["marks_retired"] = 1
    if events._inspected:
        attrs["inspected"] = 1
    if events.columns:
        variables["column_name"] = storage.text_variable("column", events.columns)
    for i, name in enumerate(events.columns):
        variables |= storage.encode(storage.storable(events.column(name)), f"column_{i}", "row")
        if steps := events._changes.get(name):
            key, dim = f"column_{i}", f"column_{i}_step"
            variables[f"{key}_system"] = xr.Variable(dim, steps.system)
            variables[f"{key}_age"] = xr.Variable(dim, steps.age)
            variables |= storage.encode(storage.storable(steps.values), f"{key}_value", dim)
    return xr.Dataset(variables, attrs=attrs)


def from_dataset(dataset: xr.Dataset) -> dict[str, Any]:
    """The arguments from which `Events._from_arrays` rebuilds the events."""
    calendar = None
    if "end_date" in dataset:
        calendar = Calendar(
            dataset["end_date"].values.astype("M8[us]"),
            dataset["pace"].values,
            dataset["end_date"].attrs.get("zone"),
            bool(dataset.attrs["net_of_downtime"]),
            dataset["idle"].values if "idle" in dataset else windows.NONE,
        )
    names = storage.text_values(dataset["column_name"]) if "column_name" in dataset else []
    return {
        "systems": storage.text_values(dataset["system_name"]),
        **{name: dataset[name].values for name in ("system_index", "time", "kind")},
        "columns": {name: storage.decode(dataset, f"column_{i}") for i, name in enumerate(names)},
        "resolution": float(dataset.attrs["resolution"]),
        "time_unit": dataset.attrs.get("time_unit"),
        "calendar": calendar,
        "retires": bool(dataset.attrs.get("marks_retired")),
        "unwatched": dataset["unwatched"].values if "unwatched" in dataset else windows.NONE,
        "changes": {
            name: Steps(
                dataset[f"column_{i}_system"].values,
                dataset[f"column_{i}_age"].values,
                storage.decode(dataset, f"column_{i}_value"),
            )
            for i, name in enumerate(names)
            if f"column_{i}_age" in dataset
        },
        "inspected": bool(dataset.attrs.get("inspected")),
    }

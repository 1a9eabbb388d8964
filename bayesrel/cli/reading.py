"""The options for reading a log, and the log that they give."""

from __future__ import annotations

import argparse
import io
import os
import sys
from argparse import Namespace
from datetime import datetime
from importlib import resources
from typing import Any

from bayesrel import datasets
from bayesrel.cli import options_file
from bayesrel.cli.values import (
    COLUMN,
    COLUMNS,
    Again,
    Option,
    UsageError,
    commas,
    given,
    number_or_text,
    one_of,
    pairs,
    positive,
    sets_to,
    takes,
)
from bayesrel.data import Events
from bayesrel.logs import read_events
from bayesrel.logs.codes import OTHERS
from bayesrel.logs.options import BOUNDS
from bayesrel.logs.source import Kept

_WHEN = takes("WHEN")
_SEVERAL = {"action": Again, **takes("COLUMN,...")}


OFF = (
    "--no-system: all rows are of one system. --no-event: all rows are failures.\n"
    "Likewise --no-quantity, --no-wide and so on deny what a message suspects."
)


_MAY_BE_OFF: tuple[str, ...] = (
    "system",
    "event",
    "interval-start",
    "date",
    "clock",
    "downtime",
    "back-in-service",
)
_MAY_BE_OFF += (
    "back-in-service-clock",
    "quantity",
    "retired",
    "wide",
    "lives",
    "cumulative",
    "unswap",
)


# Each destination is the keyword of `read_events`.
READER: list[Option] = [
    ("system", "the column of system ids, or several that make up one", _SEVERAL),
    ("time", "the column of ages or dates", _SEVERAL),
    ("event", "the column of event codes", _SEVERAL),
    (
        "codes",
        "what the log's codes mean, as in failure=M2,M4 pm=M1 down=GRID ignore=others",
        pairs("MEANING=CODES", commas, "failure=M2,M4"),
    ),
    ("maintenance", "a second log, or a sheet, of preventive actions", takes("FILE")),
    (
        "changes",
        "a table of values that change, or a flag that is set once, as in modified=2024-03-01",
        takes("FILE"),
    ),
    ("systems", "a register of all systems, with commissioned and end", takes("FILE")),
    (
        "register",
        "its own headers, as in system=TAG commissioned=LAID end=REMOVED",
        pairs("ROLE=COLUMN", commas, "system=TAG"),
    ),
    ("commissioned", "when the systems were new: a date, a number, a column or first", _WHEN),
    ("start", "when watching began, if later: a date, an age, a column or first", _WHEN),
    ("end", "when watching stopped: a date, an age, a column or last", _WHEN),
    ("retired", "the column that says which systems are retired, or their ids", takes("COLUMN")),
    ("outside", "drop or refuse rows outside the watch or register", one_of(["drop", "refuse"])),
    ("time-unit", "the unit of the ages; days for a log of dates", takes("UNIT")),
    ("resolution", "how finely times were recorded", takes("TIME", positive)),
    ("gaps", "the times are gaps since the previous row", sets_to("gaps", True)),
    ("no-gaps", "they are ages, whatever the header says", sets_to("gaps", False)),
    ("wide", "each row has one system's times across it", sets_to("wide", True)),
    ("wide-columns", "and in these columns", {"dest": "wide", **takes("COLUMN,...", commas)}),
    ("lives", "each row is one unit's whole life", sets_to("lives", True)),
    (
        "inspected",
        "one life each: the column of when it was last seen working; alone, each row is a visit",
        {"nargs": "?", "const": True, **COLUMN},
    ),
    ("interval-start", "for start/stop rows, the column of starts", COLUMN),
    ("count", "the column of failures since the previous row", COLUMN),
    ("cumulative", "that column is a running total", sets_to("cumulative", True)),
    ("quantity", "the column of how many failures, or like systems, a row stands for", COLUMN),
    ("date", "the column of dates beside meter readings", COLUMN),
    ("clock", "the column with the time of day", COLUMN),
    ("downtime", "the column with the length of each outage", COLUMN),
    ("downtime-unit", "its unit, if that is not the time unit", takes("UNIT")),
    ("back-in-service", "the column with the end of each outage", COLUMN),
    ("back-in-service-clock", "the column with the time of day of that end", COLUMN),
    (
        "ties",
        "keep or merge failures at one age; day merges a day's",
        one_of(["keep", "merge", "day"]),
    ),
    ("duplicates", "keep or drop rows that are repeated whole", one_of(["keep", "drop"])),
    ("credits", "keep credit notes as events, or merge them", one_of(["keep", "merge"])),
    ("sum-columns", "the columns to add up where rows are merged", COLUMNS),
    ("keep-columns", "further columns that need no warning", COLUMNS),
    ("dayfirst", "03/04/2024 is in April", sets_to("dayfirst", True)),
    ("no-dayfirst", "03/04/2024 is in March", sets_to("dayfirst", False)),
    ("unswap", "undo a spreadsheet's swap of day and month", sets_to("unswap", True)),
    ("date-format", "a strptime pattern, excel or unix", takes("FORMAT")),
    ("timezone", "the zone of dates that carry none", takes("ZONE")),
    ("decimal", "the decimal mark: . or ,", takes("MARK")),
    ("delimiter", "one character, tab or space", takes("CHAR")),
    ("encoding", "such as utf-8 or cp1252", takes("NAME")),
    (
        "sheet",
        "the sheets of a workbook, or files of a zip",
        {"action": Again, **takes("NAME,...")},
    ),
    *(
        (f"no-{name}", argparse.SUPPRESS, sets_to(name.replace("-", "_"), False))
        for name in _MAY_BE_OFF
    ),
]


FILES: list[Option] = [
    ("options", "take these options from a TOML file; flags come first", takes("FILE")),
    ("save-options", "write them to such a file, for the next export", takes("FILE")),
]


def bundled(logs: list[str]) -> str | None:
    """The bundled data set that LOG names. A file of that name comes first."""
    name = logs[0].casefold().replace("-", "_")
    alone = len(logs) == 1 and not os.path.isfile(logs[0])
    return name if alone and name in datasets.names() else None


def _is_date(text: str, form: object) -> bool:
    try:
        return datetime.strptime(text, str(form)).strftime(str(form)) == text or "_" in text
    except ValueError:
        return False


def options(arguments: Namespace) -> dict[str, Any]:
    """The keywords of `read_events`, from the flags and the file of options."""
    saved = options_file.read(arguments.options) if arguments.options else {}
    flags = given(arguments, READER)
    for bound in BOUNDS:
        if bound in flags and not _is_date(flags[bound], (saved | flags).get("date_format")):
            flags[bound] = number_or_text(flags[bound])
    if "," in str(flags.get("retired")):
        flags["retired"] = [name for name in commas(flags["retired"]) if name]
    for name in ("system", "time", "event", "sheet"):
        if isinstance(flags.get(name), list) and len(flags[name]) == 1:
            flags[name] = flags[name][0]
    if "codes" in flags:
        pairs = flags["codes"]
        codes = {key: [c for k, some in pairs if k == key for c in some] for key, _ in pairs}
        flags["codes"] = {key: OTHERS if some == [OTHERS] else some for key, some in codes.items()}
    if "=" in flags.get("changes", "") and not os.path.exists(flags["changes"]):
        dated = (each.partition("=") for each in commas(flags["changes"]))
        flags["changes"] = {name: number_or_text(when) for name, _, when in dated}
    if "register" in flags:
        named = {key: some[0] if len(some) == 1 else some for key, some in flags["register"]}
        flags["register"] = {**saved.get("register", {}), **named}
    return saved | flags


def kept(options: dict[str, Any]) -> dict[str, Any]:
    """The options, with a register that can be read again and again."""
    systems = options.get("systems")
    return options | ({"systems": _opened(systems, True)} if isinstance(systems, str) else {})


def _opened(path: str, again: bool) -> Any:
    if path == "-":
        return Kept(getattr(sys.stdin, "buffer", sys.stdin))
    return Kept(path) if again else path


def source(
    arguments: Namespace, options: dict[str, Any], again: bool = False
) -> tuple[Any, dict[str, Any]]:
    """What LOG names, and the options that go without saying."""
    if [*arguments.logs, options.get("systems")].count("-") > 1:
        raise UsageError("Standard input (-) can stand for one file only.")
    if name := bundled(arguments.logs):
        data = io.BytesIO((resources.files(datasets) / f"{name}.csv").read_bytes())
        unit = datasets.load(name).time_unit
        return Kept(data), {"time_unit": unit} if unit and "time_unit" not in options else {}
    sources = [_opened(path, again) for path in arguments.logs]
    return sources if len(sources) > 1 else sources[0], {}


def read(arguments: Namespace) -> Events:
    """The events of LOG."""
    chosen = options(arguments)
    log, implied = source(arguments, chosen)
    events = read_events(
        log, **implied, **(kept(chosen) if chosen.get("systems") == "-" else chosen)
    )
    if arguments.save_options:
        options_file.write(arguments.save_options, chosen)
    return events

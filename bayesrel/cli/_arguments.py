"""The commands and their options."""

from __future__ import annotations

import argparse
import math
import os
from collections.abc import Callable, Sequence
from difflib import get_close_matches
from itertools import chain
from typing import Any, NoReturn

from bayesrel import datasets
from bayesrel._version import __version__
from bayesrel.inference.sampling import METHODS
from bayesrel.process.laws import LAWS
from bayesrel.process.named import NAMED
from bayesrel.process.repairs import REPAIRS
from bayesrel.process.spec import KOZIOL_GREEN
from bayesrel.process.trends import TRENDS

type Option = tuple[str, str, dict[str, Any]]

_EXAMPLES = """examples:
  bayesrel fit valve_seats --report valves.html
  bayesrel check orders.csv --system Equipment --time "Malfunction start" \\
      --event "Order type" --codes failure=M2 pm=M1 --systems register.csv
  bayesrel fit log.csv --model auto --horizon 365 --cost-failure 8000 --cost-planned 1000
"""


class UsageError(Exception):
    """The command line itself is wrong."""


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        if message.startswith("unrecognized arguments: --"):
            typed = message.split()[2].partition("=")[0]
            close = get_close_matches(typed, sorted(FLAGS), 1, 0.7)
            if close == [typed]:
                message += ". It belongs after `bayesrel fit`."
            elif close:
                message += f". Did you mean {close[0]}?"
        raise UsageError(f"{message}\nSee `bayesrel fit --help` or `bayesrel check --help`.")


def _number(
    what: str, allowed: Callable[[float], bool], kind: type = float
) -> Callable[[str], Any]:
    def convert(text: str) -> Any:
        try:
            if math.isfinite(value := kind(text)) and allowed(value):
                return value
        except (ValueError, OverflowError):
            pass
        raise argparse.ArgumentTypeError(f"must be {what}, not {text!r}")

    return convert


_finite = _number("a number", lambda _: True)
_positive = _number("a positive number", lambda x: x > 0)
_probability = _number("between 0 and 1, such as 0.95", lambda x: 0 < x < 1)
_whole = _number("a whole number, 0 or more", lambda x: x >= 0, int)


def _number_or_text(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def _cost(text: str) -> float | str:
    return text if isinstance(_number_or_text(text), str) else _positive(text)


def _pair(convert: Callable[[str], Any], example: str) -> Callable[[str], tuple[str, Any]]:
    def split(text: str) -> tuple[str, Any]:
        name, sign, value = text.partition("=")
        if not (name.strip() and sign):
            raise argparse.ArgumentTypeError(f"write it like {example}, not {text!r}")
        return name.strip(), convert(value.strip())

    return split


def _folded(name: str) -> str:
    return "".join(filter(str.isalnum, name.casefold()))


def _one_of(names: Any) -> dict[str, Any]:
    """A choice of name, in any letter case and with or without hyphens."""
    known = {_folded(name): name for name in names}

    def convert(text: str) -> str:
        if _folded(text) in known:
            return known[_folded(text)]
        close = get_close_matches(_folded(text), known, 1)
        guess = f" Did you mean {known[close[0]]}?" if close else ""
        raise argparse.ArgumentTypeError(
            f"{text!r} is unknown.{guess} Choose from {', '.join(names)}."
        )

    return {"type": convert, "metavar": "NAME"}


def _value(metavar: str, convert: Callable[[str], Any] = str) -> dict[str, Any]:
    return {"metavar": metavar, "type": convert}


def _pairs(metavar: str, convert: Callable[[str], Any], example: str) -> dict[str, Any]:
    return {"action": "append", **_value(metavar, _pair(convert, example))}


def _commas(text: str) -> list[str]:
    return [part.strip() for part in text.split(",")]


def _sets(dest: str, value: bool) -> dict[str, Any]:
    return {"action": "store_const", "dest": dest, "const": value}


_COLUMN, _WHEN = _value("COLUMN"), _value("WHEN", _number_or_text)
_COLUMNS = {"action": "extend", **_value("COLUMN,...", _commas)}
_OFF = "--no-system: all rows are of one system. --no-event: all rows are failures."
_MAY_BE_OFF = ("system", "event", "interval-start", "date", "clock", "downtime", "back-in-service")

# Each destination is the keyword of `read_events`.
READER: list[Option] = [
    ("system", "the column of system ids", _COLUMN),
    ("time", "the column of ages or dates", _COLUMN),
    ("event", "the column of event codes", _COLUMN),
    (
        "codes",
        "what the log's codes mean, as in failure=M2,M4 pm=M1 ignore=M3",
        _pairs("MEANING=CODES", _commas, "failure=M2,M4"),
    ),
    ("systems", "a register of all systems, with commissioned and end", _value("FILE")),
    ("commissioned", "when the systems were new: a date, a number or first", _WHEN),
    ("start", "when watching began, if later: a date, an age or first", _WHEN),
    ("end", "when watching stopped: a date, an age or last", _WHEN),
    ("time-unit", "the unit of the ages; days for a log of dates", _value("UNIT")),
    ("resolution", "how finely times were recorded", _value("TIME", _positive)),
    ("gaps", "the times are gaps since the previous row", _sets("gaps", True)),
    ("no-gaps", "they are ages, whatever the header says", _sets("gaps", False)),
    ("interval-start", "for start/stop rows, the column of starts", _COLUMN),
    ("count", "the column of failures since the previous row", _COLUMN),
    ("date", "the column of dates beside meter readings", _COLUMN),
    ("clock", "the column with the time of day", _COLUMN),
    ("downtime", "the column with the length of each outage", _COLUMN),
    ("downtime-unit", "its unit, if that is not the time unit", _value("UNIT")),
    ("back-in-service", "the column with the end of each outage", _COLUMN),
    ("ties", "keep or merge a system's failures at one age", _one_of(["keep", "merge"])),
    ("sum-columns", "the columns to add up where rows are merged", _COLUMNS),
    ("dayfirst", "03/04/2024 is in April", _sets("dayfirst", True)),
    ("no-dayfirst", "03/04/2024 is in March", _sets("dayfirst", False)),
    ("date-format", "a strptime pattern, excel or unix", _value("FORMAT")),
    ("timezone", "the zone of dates that carry none", _value("ZONE")),
    ("decimal", "the decimal mark: . or ,", _value("MARK")),
    ("delimiter", "one character, tab or space", _value("CHAR")),
    ("encoding", "such as utf-8 or cp1252", _value("NAME")),
    ("sheet", "the sheet of a workbook", _value("NAME")),
    *(
        (f"no-{name}", argparse.SUPPRESS, _sets(name.replace("-", "_"), False))
        for name in _MAY_BE_OFF
    ),
]

# Each destination is the keyword of `Model`.
MODEL: list[Option] = [
    ("trend", f"for a model of your own: {', '.join(TRENDS)}", _one_of(TRENDS)),
    ("renewal", f"for a model of your own: {', '.join(LAWS)}", _one_of(LAWS)),
    ("repair", ", ".join(REPAIRS), _one_of(REPAIRS)),
    ("fixed", "hold parameters, as in q=0.5", _pairs("NAME=VALUE", _finite, "q=0.5")),
    (
        "priors",
        'a 90%% range, as in beta=1..3, or a distribution, as in "beta=Gamma(alpha=4, beta=2)"',
        _pairs("NAME=PRIOR", str, "beta=1..3"),
    ),
    ("time-scale", "the reference age of the default priors", _value("AGE", _positive)),
    ("unit-mean", "rescale the renewal law to mean 1", _sets("unit_mean", True)),
    ("covariates", "columns that speed or slow a system's clock", _COLUMNS),
    ("system-effects", "let the systems differ", _sets("system_effects", True)),
    ("repair-types", "the column that names the kind of repair", _COLUMN),
    ("repair-degrees", "the column with each repair's known q", _COLUMN),
    ("censoring", "treat pm rows as random: koziol_green or a law", _one_of([KOZIOL_GREEN, *LAWS])),
    ("censoring-clock", "virtual_age or gap", _one_of(["virtual_age", "gap"])),
    ("durations", "a law for the repair durations; adds availability", _one_of(LAWS)),
    ("duration-column", "the column that holds them (default: downtime)", _COLUMN),
    ("unseen-history", "before a late start: renewed or minimal", _one_of(["renewed", "minimal"])),
]

_STRESS: list[Option] = [
    ("temperature", "Arrhenius: the column of temperatures (default: temperature)", _COLUMN),
    ("temperature-unit", "their unit: C, K or F", _one_of("CKF")),
    ("use-temperature", "the temperature of normal use", _value("VALUE", _finite)),
    ("stress", "inverse power: the column of stresses", _COLUMN),
    ("use-stress", "the stress of normal use", _value("VALUE", _positive)),
]

# Each destination is the keyword of `Model.fit`.
SAMPLER: list[Option] = [
    ("draws", "draws in each chain (default: 1000)", _value("N", _whole)),
    ("chains", "the number of chains (default: 4)", _value("N", _whole)),
    ("method", ", ".join(METHODS), _one_of(METHODS)),
]

# Each destination is the keyword of `report.write`.
QUESTIONS: list[Option] = [
    ("horizon", "forecast this far ahead, and stock spares for it", _value("TIME", _positive)),
    ("cost-failure", "the cost of a failure, or a column of costs", _value("COST", _cost)),
    ("cost-planned", "the cost of a planned replacement", _value("COST", _positive)),
    ("cost-pm", "the cost of a preventive action (default: as planned)", _value("COST", _positive)),
    ("service-level", "the chance that spares last (default: 0.95)", _value("P", _probability)),
    ("risk", "the failure risk to service by (default: 0.1)", _value("P", _probability)),
    ("usage", "the age gained in one unit of the horizon", _value("RATE", _positive)),
    ("pm", "forecast with preventive actions at this interval", _value("TIME", _positive)),
    ("longest", "the longest replacement interval to consider", _value("AGE", _positive)),
    (
        "at",
        "a new system's covariates and stresses, for its life and replacement",
        _pairs("COLUMN=VALUE", str, "site=north"),
    ),
    ("prob", "the probability of intervals (default: 0.95)", _value("P", _probability)),
]

_JSON: Option = ("json", "print JSON alone on standard output", _sets("json", True))
_MAIN: list[Option] = [
    (
        "model",
        f"{', '.join(NAMED)}, or auto to fit the usual ones and use the best "
        "(default: PowerLawNHPP)",
        _one_of([*NAMED, "Model", "auto"]),
    ),
    ("seed", "the same seed gives the same answer (default: 0)", _value("N", _whole)),
    ("report", "write a self-contained HTML report", _value("FILE.html")),
    ("title", "the report's title", _value("TEXT")),
    ("save", "save the fit, for bayesrel.load", _value("FILE.nc")),
    _JSON,
]
_FIT = {
    "main options": _MAIN,
    "forecast and plans": QUESTIONS,
    "reading the log": READER,
    "the model": MODEL + _STRESS,
    "sampling": SAMPLER,
}
FLAGS = {f"--{name}" for name, _, _ in chain(*_FIT.values())}
_PAIRED = {f"--{name}" for name, _, how in chain(*_FIT.values()) if how.get("action") == "append"}


def given(arguments: argparse.Namespace, options: list[Option]) -> dict[str, Any]:
    """Those of the options that the user set, by keyword."""
    keys = (how.get("dest", name.replace("-", "_")) for name, _, how in options)
    return {key: value for key in keys if (value := getattr(arguments, key)) is not None}


def spelt_out(argv: Sequence[str]) -> list[str]:
    """`--fixed a=1 b=2` as `--fixed a=1 --fixed b=2`. A greedy option would swallow LOG too."""
    out: list[str] = []
    for word in argv:
        more = "=" in word and not word.startswith("-") and not os.path.exists(word)
        if more and len(out) > 1 and out[-2] in _PAIRED:
            out.append(out[-2])
        out.append(word)
    return out


def parser() -> argparse.ArgumentParser:
    """The parser of the whole command line."""
    style: dict[str, Any] = {
        "allow_abbrev": False,
        "formatter_class": argparse.RawDescriptionHelpFormatter,
        "epilog": _EXAMPLES,
    }
    top = _Parser("bayesrel", description="Bayesian inference for repairable systems.", **style)
    top.add_argument("--version", action="version", version=f"bayesrel {__version__}")
    commands = top.add_subparsers(dest="command", metavar="COMMAND", title="commands")
    for name, purpose, groups in (
        ("check", "show what is read from a log", {"output": [_JSON], "reading the log": READER}),
        ("fit", "fit a model, predict the next failures and plan", _FIT),
    ):
        usage = "%(prog)s LOG [options]"
        command = commands.add_parser(name, help=purpose, description=purpose, usage=usage, **style)
        sets = ", ".join(datasets.names())
        command.add_argument(
            "log", metavar="LOG", help=f"a CSV, text or xlsx file, or one of {sets}"
        )
        command.add_argument("--debug", action="store_true", help="show an error's traceback")
        for title, options in groups.items():
            group = command.add_argument_group(title, _OFF if options is READER else None)
            for flag, text, how in options:
                group.add_argument(f"--{flag}", help=text, **how)
    return top

"""The commands and their options."""

from __future__ import annotations

import argparse
import os
from collections.abc import Sequence
from difflib import get_close_matches
from itertools import chain
from typing import NoReturn

from bayesrel import datasets
from bayesrel.cli.fit_options import MAIN, MODEL, QUESTIONS, SAMPLER, STRESS, STUDIES
from bayesrel.cli.outline import outline
from bayesrel.cli.reading import FILES, OFF, READER
from bayesrel.cli.values import (
    JSON,
    UsageError,
)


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


_FIT = {
    "main options": MAIN,
    "forecast and plans": QUESTIONS,
    "reliability growth and comparing groups": STUDIES,
    "reading the log": READER,
    "keeping those options": FILES,
    "the model": MODEL + STRESS,
    "sampling": SAMPLER,
}
_CHECK = {"output": [JSON], "reading the log": READER, "keeping those options": FILES}
FLAGS = {f"--{name}" for name, _, _ in chain(*_FIT.values())}
_PAIRED = {f"--{name}" for name, _, how in chain(*_FIT.values()) if how.get("action") == "append"}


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
    top, commands = outline(_Parser)
    for command, groups in ((commands["check"], _CHECK), (commands["fit"], _FIT)):
        sets = ", ".join(datasets.names())
        command.add_argument(
            "logs",
            metavar="LOG",
            nargs="+",
            help=f"text files, workbooks, Parquet or JSON; - for standard input; or one of {sets}",
        )
        command.add_argument("--debug", action="store_true", help="show an error's traceback")
        for title, options in groups.items():
            group = command.add_argument_group(title, OFF if options is READER else None)
            for flag, text, how in options:
                group.add_argument(f"--{flag}", help=text, **how)
    return top

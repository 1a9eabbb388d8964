"""From the words of a command line to its output and exit status."""

from __future__ import annotations

import io
import json
import os
import sys
import warnings
from argparse import Namespace
from collections.abc import Sequence
from itertools import permutations

from bayesrel import datasets
from bayesrel.cli.arguments import parser, spelt_out
from bayesrel.cli.check import check
from bayesrel.cli.inputs import analysed
from bayesrel.cli.reading import bundled, options, read
from bayesrel.cli.values import UsageError
from bayesrel.cli.wording import with_flags
from bayesrel.common.atomic import writable
from bayesrel.common.progress import Progress
from bayesrel.common.streams import SPELT
from bayesrel.errors import DataError, ModelError
from bayesrel.report.analysis import Analysis
from bayesrel.report.page import write_page
from bayesrel.report.text import as_text, printable
from bayesrel.report.workbook import write_tables

_WRITTEN = ("report", "tables", "save", "save-options")


def run(argv: Sequence[str]) -> int:
    """See `main`."""
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=SPELT)
    debug = False
    try:
        commands = parser()
        arguments = commands.parse_args(spelt_out(argv))
        if arguments.command is None:
            commands.print_help(sys.stderr)
            return 2
        debug = arguments.debug
        return _run(arguments)
    except KeyboardInterrupt:
        _say("Interrupted.")
        return 130
    except BrokenPipeError:
        # The reader has left. Without this Python complains again when it flushes at exit.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 1
    except Exception as error:
        if debug:
            raise
        _say(f"Error: {_explained(error)}")
        return 2 if isinstance(error, UsageError) else 1


def _say(text: str) -> None:
    print("\n".join(map(printable, text.split("\n"))), file=sys.stderr)


def _explained(error: Exception) -> str:
    if isinstance(error, UsageError):
        return str(error)
    if isinstance(error, DataError | ModelError):
        return with_flags(str(error))
    if isinstance(error, OSError) and error.strerror:
        return f"Cannot write {error.filename or 'the output'}: {error.strerror}."
    if isinstance(error, MemoryError):
        return "The memory ran out. Use fewer --draws, or a part of the log."
    return f"bayesrel has a fault: {type(error).__name__}: {error}\n--debug shows where."


def _run(arguments: Namespace) -> int:
    name = bundled(arguments.logs)
    names = ("standard input" if log == "-" else os.path.basename(log) for log in arguments.logs)
    source = name or ", ".join(names)
    _check_outputs(arguments)
    analysis = Analysis(source, datasets.credit(name) if name else None, reword=with_flags)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_: _say(f"Warning: {message}")
            if arguments.command == "fit":
                _fit(arguments, analysis)
                return 0
            survey, error = check(arguments, analysis)
    finally:
        # Also before an error, which a warning may well explain.
        sys.stdout.flush()
        for text in analysis.warnings:
            _say(f"Warning: {printable(text)}")
    # The survey comes last, so that the command to run next stays in sight.
    if error:
        _say(f"Error: {_explained(error)}")
    print(survey, flush=True)
    return int(error is not None)


def _fit(arguments: Namespace, analysis: Analysis) -> None:
    with Progress(None):
        result = analysed(arguments, analysis, lambda: read(arguments))
    try:
        if arguments.save:
            result.save(arguments.save)
        if arguments.report:
            write_page(analysis, arguments.report, arguments.title)
        if arguments.tables:
            write_tables(analysis, arguments.tables)
    finally:
        _print(arguments, analysis)
    if not arguments.json:
        paths = {"Fit": arguments.save, "Report": arguments.report, "Tables": arguments.tables}
        for what, path in paths.items():
            if path:
                print(printable(f"{what} written to {path}"))


def _check_outputs(arguments: Namespace) -> None:
    """Refuse, before any work is done, a path that cannot be written or that would lose data."""
    written = {key: getattr(arguments, key.replace("-", "_"), None) for key in _WRITTEN}
    chosen = options(arguments)
    named = {**written, **{key: chosen.get(key) for key in ("systems", "maintenance", "changes")}}
    paths = [(f"--{key}", path) for key, path in named.items() if isinstance(path, str)]
    paths += [("LOG", path) for path in arguments.logs]
    paths += [("--options", arguments.options)] if arguments.options else []
    for (flag, path), (other, taken) in permutations(paths, 2):
        if flag[2:] in _WRITTEN and (flag, other) != ("--save-options", "--options"):
            target = writable(path)
            exist = target.exists() and os.path.exists(taken)
            if os.path.samefile(target, taken) if exist else str(target) == os.path.realpath(taken):
                raise UsageError(f"{flag} and {other} are the same file, {path}. Choose another.")


def _print(arguments: Namespace, analysis: Analysis) -> None:
    if arguments.json:
        print(json.dumps(analysis.to_dict(), indent=1, allow_nan=False))
    else:
        print(as_text(analysis))

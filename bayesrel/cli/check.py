"""`bayesrel check`: what is read from a log, what is still open, and the command to run next."""

from __future__ import annotations

import json
import textwrap
from argparse import Namespace
from typing import Any

from bayesrel.cli import options_file, reading
from bayesrel.cli.spelling import command, typed
from bayesrel.errors import DataError, warn
from bayesrel.logs.survey import Question, Survey
from bayesrel.report.analysis import Analysis
from bayesrel.report.log import add_log
from bayesrel.report.text import as_text, printable

_MOST_LINES = 40


def check(arguments: Namespace, analysis: Analysis) -> tuple[str, DataError | None]:
    """The survey of LOG, and the error if it cannot be read with the options given."""
    given = reading.options(arguments)
    source, implied = reading.source(arguments, given, again=True)
    survey = Survey(reading.read_events, source, implied | reading.kept(given))
    outcome, notes = survey.run()
    failed = isinstance(outcome, DataError)
    with analysis.listening():
        for note in notes:
            warn(str(note), type(note))
    columns = survey.columns()
    if isinstance(outcome, DataError) and (arguments.json or arguments.debug or not columns):
        raise outcome

    proposed = {key: value for key, value in survey.options.items() if key not in implied}
    proposed |= {key: given[key] for key in ("systems", "maintenance", "changes") if key in given}
    proposed |= dict.fromkeys(survey.unsettled)
    logs = arguments.logs
    following = command("check" if survey.events is None else "fit", logs, proposed)
    if arguments.save_options:
        options_file.write(arguments.save_options, proposed)
    if arguments.json and not isinstance(outcome, DataError):
        add_log(analysis, outcome, essential=True)
        answer = analysis.to_dict() | _as_dict(survey, columns, analysis) | {"command": following}
        return json.dumps(answer, indent=1, allow_nan=False), None

    # Under a value that is only there for now, the figures would mean nothing.
    if events := (None if survey.unsettled else survey.events) if failed else outcome:
        add_log(analysis, events, essential=True, proposed=failed)  # type: ignore[arg-type]
    parts = [as_text(analysis), _columns(columns), _codes(survey), _questions(survey, analysis)]
    if failed and (remaining := [analysis.reword(str(note)) for note in survey.notes]):
        parts.append("\n".join(["Also note", *(_wrapped(text, "  - ") for text in remaining)]))
    parts.append(f"{_invitation(survey)}\n  {printable(following)}")
    if arguments.save_options:
        short = command("fit", logs, {"options": arguments.save_options})
        parts.append(f"The options are saved, so this does the same:\n  {printable(short)}")
    return "\n\n".join(filter(None, parts)), outcome if isinstance(outcome, DataError) else None


def _invitation(survey: Survey) -> str:
    if survey.events is None:
        return "Correct what is wrong, and check again:"
    if survey.unsettled:
        return "Fill in what is in capitals, and run:"
    return "If the proposals are right, run:" if survey.questions else "To fit it, run:"


def _wrapped(text: str, first: str) -> str:
    return textwrap.fill(
        printable(text),
        88,
        initial_indent=first,
        subsequent_indent=" " * len(first),
        break_on_hyphens=False,
        break_long_words=False,
    )


def _table(title: str, rows: list[tuple[str, ...]]) -> str:
    if not rows:
        return ""
    cells = [[printable(cell)[:60] for cell in row] for row in rows[:_MOST_LINES]]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    lines = ["  ".join(["", *map(str.ljust, row, widths)]).rstrip() for row in cells]
    more = [f"  ... and {len(rows) - _MOST_LINES:,} more"] * (len(rows) > _MOST_LINES)
    return "\n".join([title, *lines, *more])


def _columns(columns: dict[str, str]) -> str:
    used = _table(
        "Columns", [(role.replace("_", "-"), name) for name, role in columns.items() if role]
    )
    rest = [name for name, role in columns.items() if not role]
    if not rest:
        return used
    names = ", ".join(rest[:_MOST_LINES]) + ", ..." * (len(rest) > _MOST_LINES)
    return f"{used or 'Columns'}\n{_wrapped(f'Only carried along: {names}', '  ')}"


def _codes(survey: Survey) -> str:
    codes = survey.codes()
    width = max((len(f"{number:,}") for _, number, _ in codes), default=0)
    rows = [(text or "(blank)", f"{n:>{width},}", meaning or "?") for text, n, meaning in codes]
    return _table("Event codes, and their rows", [*rows])


def _proposal(question: Question) -> str:
    return " ".join(typed(name, value) for name, value in question.answer.items())


def _questions(survey: Survey, analysis: Analysis) -> str:
    lines = ["Open questions"] if survey.questions else []
    for number, question in enumerate(survey.questions, 1):
        lines.append(_wrapped(analysis.reword(question.text), f"  {number}. "))
        if question.answer:
            word = "To fill in" if None in question.answer.values() else "Proposed"
            lines.append(f"     {word}: {printable(_proposal(question))}")
    return "\n".join(lines)


def _as_dict(survey: Survey, columns: dict[str, str], analysis: Analysis) -> dict[str, Any]:
    return {
        "roles": [{"column": name, "role": role or None} for name, role in columns.items()],
        "codes": [
            dict(zip(("code", "rows", "meaning"), row, strict=True)) for row in survey.codes()
        ],
        "questions": [
            {"question": analysis.reword(question.text), "proposal": _proposal(question) or None}
            for question in survey.questions
        ],
    }

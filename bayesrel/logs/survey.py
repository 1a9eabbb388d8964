"""Finds all that a log leaves open at once, by reading on under a likely answer to each."""

from collections.abc import Callable
from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import Any

import numpy as np

from bayesrel.common.text import plural
from bayesrel.data.events import Events
from bayesrel.data.problems import faults
from bayesrel.errors import BayesrelWarning, DataError, collecting
from bayesrel.logs.assembly import Assembly
from bayesrel.logs.codes import MEANINGS, Codes, code
from bayesrel.logs.dialects import with_dialect
from bayesrel.logs.gathering import load_log
from bayesrel.logs.guesses import Guesses, counted
from bayesrel.logs.options import Options
from bayesrel.logs.roles import Roles, add_usual, named_roles
from bayesrel.logs.stacking import stacked
from bayesrel.logs.table import Table
from bayesrel.logs.totals import find_totals

_ASKED = {
    "time": "Which column says when each event happened?",
    "inspected": "Has each unit one life, with failures found at visits? Then which column says "
    "when it was last seen working?",
    "system": "Which column names the systems?",
    "event": "Which column tells failures from other rows, if any does?",
    "codes": "What do the event codes mean? Rows under ignore are left out.",
    "register": "Which columns of the register name the systems and bound their watch?",
    "commissioned": "When were the systems new? Give the real date, or a register, if you can.",
    "end": "When did watching stop? Give the real date or age if you can: time without a "
    "failure counts too.",
}
# Where nothing speaks for one answer, reading goes on under these, and the user has to choose.
_FOR_NOW = {
    "codes": {"failure": "others"},
    "dayfirst": True,
    "decimal": ".",
    "timezone": "UTC",
    "downtime_unit": "hours",
}
# A warning that names these is a matter of judgement, and stays until the user has made it.
_JUDGED = {"ties", "credits", "keep_columns", "sheet", "back_in_service", "encoding", "decimal"}
_MOST_ROUNDS = 20


@dataclass
class Question:
    """What is open, and the options that are proposed. None stands for a value to be filled in."""

    text: str
    answer: dict[str, Any] = field(default_factory=dict)


@dataclass
class Survey:
    """A log's open questions, and how it reads under the proposed `options`.

    `events` is None if it still cannot be read. `unsettled` are the options that have no proposal,
    and only a value for now. `notes` are the warnings that remain.
    """

    read: Callable[..., Events]
    source: Any
    options: dict[str, Any]
    questions: list[Question] = field(default_factory=list)
    unsettled: set[str] = field(default_factory=set)
    notes: list[BayesrelWarning] = field(default_factory=list)
    events: Events | None = None

    def run(self) -> tuple[Events | DataError, list[BayesrelWarning]]:
        """Settle what can be. Returns the outcome and the warnings under the options as given."""
        first = outcome, notes = self._attempt()
        for _ in range(_MOST_ROUNDS):
            failed = isinstance(outcome, DataError)
            doubts = faults(outcome) if isinstance(outcome, DataError) else notes
            before = dict(self.options), len(self.questions)
            if not self._answer(doubts, failed):
                break
            earlier, (outcome, notes) = (outcome, notes), self._attempt()
            if not failed and isinstance(outcome, DataError) and not outcome.options:
                # What a warning proposed makes the log unreadable, so it was the wrong reading.
                self.options, self.questions = before[0], self.questions[: before[1]]
                outcome, notes = earlier
                break
        order = [each.name for each in fields(Options)]
        self.options = {key: self.options[key] for key in sorted(self.options, key=order.index)}
        self.questions.sort(key=lambda question: order.index(next(iter(question.answer))))
        if isinstance(outcome, DataError):
            self.questions += [Question(str(fault)) for fault in faults(outcome)]
        else:
            self.events, self.notes = outcome, notes
        return first

    def _attempt(self) -> tuple[Events | DataError, list[BayesrelWarning]]:
        with collecting() as notes:
            try:
                return self.read(self.source, **self.options), notes
            except DataError as error:
                return error, notes

    @cached_property
    def reading(self) -> Assembly | None:
        """The log and the register under the final options, if they could be read."""
        with collecting():
            return Assembly(self.source, Options(**self.options)) if self.events else None

    def _answer(self, doubts: list[Any], failed: bool) -> bool:
        """Take up the proposals of some errors or warnings; returns whether any is new."""
        asked = len(self.questions)
        # A column with a usual header may be the wrong one, and the cause of all else.
        first = [key for key in ("inspected", "time", "event") if key not in self.options]
        for key in first if failed else ():
            self._take(_ASKED[key], self._guess(key))
            if len(self.questions) > asked:
                return True
        for doubt in doubts:
            proposed = {k: v for k, v in doubt.options.items() if failed or k not in _JUDGED}
            if proposed.get("event") is False:  # Every row a failure, unless a column says more.
                proposed["event"] = None
            stated = {key: value for key, value in proposed.items() if value is not None}
            alike = sum(other.options == doubt.options for other in doubts) - 1
            self._take(str(doubt) + f" ({plural(alike, 'other')} like it.)" * bool(alike), stated)
            for key in {key for key, value in proposed.items() if value is None} - self.unsettled:
                guess = self._guess(key) if failed or key == "event" else {}
                if not guess and key in _FOR_NOW and key not in self.options and failed:
                    self.options[key] = _FOR_NOW[key]
                    self.unsettled.add(key)
                    self.questions.append(Question(_ASKED.get(key, str(doubt)), {key: None}))
                self._take(_ASKED.get(key, str(doubt)), guess)
            # A column that one doubt takes up may be all that the others are about.
            if not failed and len(self.questions) > asked:
                break
        return len(self.questions) > asked

    def _take(self, text: str, answer: dict[str, Any]) -> None:
        """Add the part of an answer that the options do not settle already."""
        new = {}
        for key, value in answer.items():
            given = self.options.get(key)
            if key == "register":
                if more := {k: v for k, v in value.items() if k not in (given or {})}:
                    new[key], self.options[key] = more, {**(given or {}), **more}
            elif given is None or (key == "codes" and value != given):
                new[key] = self.options[key] = value
        if new:
            self.questions.append(Question(text, new))

    def _guess(self, key: str) -> dict[str, Any]:
        if not hasattr(Guesses, key) or (found := self.table()) is None:
            return {}
        with collecting():
            return getattr(Guesses(*found), key)()

    def table(self) -> tuple[Table, Roles, Options] | None:
        """The log's table and the roles that are settled, even if it cannot yet be read."""
        try:
            with collecting():
                options = Options(**self.options)
                tables = load_log(self.source, options)[0]
                options = with_dialect(tables[0], options)
                table, roles = named_roles(stacked(tables, [{}] * len(tables)), options, False)
                add_usual(table, roles, options)
                coded = Codes(None).of(table, roles.event) >= 0
                system = next(iter(roles.parts), roles.system)
                if roles.time:
                    totals = find_totals(table, system, roles.time, coded)
                    table = table.take(np.setdiff1d(np.arange(table.size), totals))
        except DataError:
            return None
        return table, roles, options

    def columns(self) -> dict[str, str]:
        """The part that each column plays, or "" if it is only carried along."""
        if self.reading:
            table, roles, register = self.reading.table, self.reading.roles, self.reading.register
        elif found := self.table():
            table, roles, register = found[0], found[1], None
        else:
            return {}
        parts = dict.fromkeys(table.columns, "") | dict.fromkeys(roles.parts, "system")
        parts |= {name: role for role, name in roles.columns().items()}
        if roles.parts:
            parts.pop(str(roles.system), None)
        if register and register.system and self.reading:
            own = dict.fromkeys(register.further(), "") | {n: b for b, n in register.bounds.items()}
            own |= dict.fromkeys(register.parts or [register.system], "system")
            own |= {register.quantity: "quantity"} if register.quantity else {}
            own |= {
                m.name: "retired" for m in self.reading.limits.marks if m.table is register.table
            }
            parts |= {f"{name} (register)": role for name, role in own.items()}
        return parts

    def codes(self) -> list[tuple[str, int, str | None]]:
        """Each event code, its number of rows and its meaning."""
        if self.reading:
            table, event, options = (
                self.reading.table,
                self.reading.roles.event,
                self.reading.options,
            )
        elif found := self.table():
            table, event, options = found[0], found[1].event, found[2]
        else:
            return []
        try:
            codes = Codes(None if "codes" in self.unsettled else options.codes)
        except DataError:
            codes = Codes(None)
        words = {kind: word for word, kind in MEANINGS.items()}
        return [
            (text, number, words.get(codes.listed.get(code(text), codes.others)))
            for text, number in (counted(table.columns[event]) if event else {}).items()
        ]

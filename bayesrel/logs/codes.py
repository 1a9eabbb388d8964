"""What the event codes mean."""

import re
from collections.abc import Iterable, Mapping

import numpy as np

from bayesrel.common.text import listing, plural, quote
from bayesrel.data.kinds import COMMISSIONED, DOWN, IGNORE, KINDS
from bayesrel.data.labels import fold, header_key
from bayesrel.data.problems import Problems
from bayesrel.errors import DataError, DataWarning
from bayesrel.logs.options import Options
from bayesrel.logs.roles import Roles
from bayesrel.logs.table import Table, labels

MEANINGS = {word: kind for kind, word in enumerate(KINDS)}
MEANINGS |= {"ignore": IGNORE, "commissioned": COMMISSIONED, "down": DOWN}
FLAGS = {"0", "1", "true", "false", "yes", "no", "y", "n"}
OTHERS = "others"


def code(value: object) -> str:
    """A code as it is compared."""
    return re.sub(r"^(\d+)[.,]0+$", r"\1", fold(value))


class Codes:
    """The kind of each code that is listed, and of the `others` (-1 if they are unknown)."""

    def __init__(self, codes: object) -> None:
        codes = {} if codes is None else codes
        if not isinstance(codes, Mapping) or not all(fold(key) in MEANINGS for key in codes):
            raise DataError(
                f"codes must map some of {', '.join(MEANINGS)} to lists of the log's codes, "
                'like codes={"failure": ["M2"], "pm": ["M1"]}.'
            )
        given: dict[str, int] = {}
        self.others = -1
        for key, values in codes.items():
            kind = MEANINGS[fold(key)]
            several = isinstance(values, Iterable) and not isinstance(values, str)
            for value in values if several else [values]:
                # In a list the word is a code like any other, unless it is to be ignored.
                if isinstance(value, str) and value == OTHERS and (not several or kind == IGNORE):
                    if self.others >= 0:
                        raise DataError('codes gives "others" two meanings. Keep one.')
                    self.others = kind
                elif given.setdefault("" if value is None else code(value), kind) != kind:
                    raise DataError(f"codes gives {quote(value)} two meanings. Keep one.")
        # A log's own "down" is as likely a failure, so only the user can say.
        self.listed = {word: kind for word, kind in MEANINGS.items() if kind != DOWN} | given

    def of(self, log: Table, event: str | None) -> np.ndarray:
        """Each row's kind, or -1 where its code is not listed."""
        if event is None:
            return np.full(log.size, -1, np.int8)
        index, written = labels(log.columns[event])
        return np.array([self.listed.get(code(text), -1) for text in written], np.int8)[index]


def report_unknown(
    log: Table, roles: Roles, kind: np.ndarray, options: Options, problems: Problems
) -> None:
    """Name the codes of the rows that have no kind."""
    unread = np.flatnonzero(kind < 0)
    if not len(unread) or not roles.event:
        return
    index, written = labels(log.columns[roles.event].iloc[unread])
    unknown, first, rows = np.unique(
        np.array([code(text) for text in written], object)[index], True, return_counts=True
    )
    if set(unknown) <= FLAGS and not options.codes:
        problems.add(
            f"Column {quote(roles.event)} holds the flags {listing(unknown)}, and programs "
            'disagree on their meaning. State it, like codes={"failure": [1], "end": [0]}.',
            codes=None,
        )
        return

    def describe(i: int) -> str:
        row = unread[first[i]]
        system = f"system {log.cell(roles.system, row)}, " if roles.system else ""
        where = f"{plural(rows[i], 'row')}, first at {system}{log.place(row)}"
        if not unknown[i]:
            return f'The event is blank in {where}. Fill it in, or list "" in codes=.'
        return (
            f"The event code {quote(written[index[first[i]]])} is unknown ({where}). "
            "List it in codes= under failure, pm, end, down or ignore."
        )

    problems.each(range(len(unknown)), describe, shown=20, codes=None)


def without_codes(
    log: Table, further: list[str], roles: Roles, options: Options
) -> list[DataWarning]:
    """Refuse a log that seems to have its codes in another column, and warn if it could."""
    if options.codes:
        raise DataError(
            f"codes= needs the column of the codes: name it as event=. {log.listing()}", event=None
        )
    if options.event is False or roles.count or options.wide or not further:
        return []
    ask = "Name the column of event codes as event=, or pass event=False if every row is a failure"
    for name in further:
        seen = {code(text) for text in labels(log.columns[name])[1][:1000]} - {""}
        if header_key(name) in ("count", "failures"):
            raise DataError(
                f"If column {quote(name)} counts failures, name it as count=. {ask}.", count=name
            )
        if seen and (seen <= FLAGS or seen & (MEANINGS.keys() - {"down"})):
            raise DataError(
                f"The log has no column 'event', but {quote(name)} may be it. {ask}.", event=name
            )
    if options.maintenance is not None or roles.inspected:
        return []
    return [DataWarning(f"Every row was read as a failure. {ask}. {log.listing()}", event=False)]

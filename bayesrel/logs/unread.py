"""Warns of what a file holds and was not read: sheets, formulas and bytes."""

from collections.abc import Sequence
from datetime import date

from bayesrel.common.text import listing, quote
from bayesrel.data.labels import header_key, label
from bayesrel.errors import BayesrelWarning, DataWarning
from bayesrel.logs import vocabulary
from bayesrel.logs.dates import looks_like_date
from bayesrel.logs.gathering import Log
from bayesrel.logs.header import is_value
from bayesrel.logs.table import Table, labels


def notes(sources: list[Table], log: Log) -> list[BayesrelWarning]:
    """The doubts about the files of a log and its register."""
    found = [note for table in sources for note in table.notes]
    for stray in dict.fromkeys(table.stray for table in sources if table.stray):
        found.append(DataWarning(f"{stray}, and was read as the mark U+FFFD. The rest is UTF-8."))
    for table in sources:
        found += [
            DataWarning(
                f"Column {quote(name)} has a formula with no stored value ({place}), which was "
                "read as blank. Open the workbook in a spreadsheet program and save it."
            )
            for name in table.columns
            if (place := table.unsaved.get(header_key(name)))
        ]
    if log.options.sheet is None:
        read = {table.sheet for table in sources}
        others = {name: head for table in log.sources for name, head in table.others.items()}
        if sheets := [n for n, head in others.items() if n not in read and _bears_on(head, log)]:
            own = list(dict.fromkeys(table.sheet for table in log.sources))
            found.append(
                DataWarning(
                    f"Only {listing(own)} was read, but {listing(sheets)} may hold part of the "
                    "history too. List all sheets of the log in sheet=, name one of preventive "
                    "actions as maintenance=, or give the same file as systems= for a register. "
                    "Naming the sheet ends this warning.",
                    sheet=own,
                )
            )
    return found


def _bears_on(head: Sequence[Sequence[object]], log: Log) -> bool:
    """Whether a sheet has records of the log's systems, and not notes or a summary of them."""
    rows = [cells for row in head if (cells := [c for c in row if c is not None and label(c)])]
    records = [row for row in rows if any(map(is_value, row))]
    dated = [r for r in records if any(isinstance(c, date) or looks_like_date(label(c)) for c in r)]
    words = [label(cell) for row in rows[:5] if not any(map(is_value, row)) for cell in row]
    system = next(iter(log.roles.parts), log.roles.system)
    if not system:
        return len(records) > 1 and not words
    ids = set(labels(log.table.columns[system].head(100_000))[1])
    known = any(label(cell) in ids and not is_value(cell) for row in rows for cell in row)
    known |= header_key(system) in map(header_key, words)
    meanings = vocabulary.COMMISSIONING, vocabulary.ENDING, vocabulary.ENTRY, vocabulary.RETIREMENT
    timed = any(meaning(word) for word in words for meaning in (*meanings, vocabulary.TIME))
    unheaded = bool(records) and records[0] is rows[0] and len(rows[0]) > 1
    return known and bool(records) and (bool(dated) or timed or unheaded)

"""The likeliest answers to what a log leaves open. They are only ever proposed, never assumed."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayesrel.errors import DataError
from bayesrel.logs import vocabulary as means
from bayesrel.logs.codes import FLAGS, Codes, code
from bayesrel.logs.dates import YEARS, Dates, as_dates, compact_dates, is_serial, looks_like_date
from bayesrel.logs.numerals import Numerals, is_numeral
from bayesrel.logs.options import Options
from bayesrel.logs.register import load_register
from bayesrel.logs.roles import Roles, holds_clock
from bayesrel.logs.table import Table, labels
from bayesrel.logs.timeline import Field
from bayesrel.logs.unused_columns import shares_ids
from bayesrel.logs.wide import series

_MOST_CODES = 40


def counted(column: pd.Series) -> dict[str, int]:
    """Each code as it is first written, with its number of rows, commonest first."""
    index, written = labels(column)
    counts: dict[str, int] = {}
    spelt: dict[str, str] = {}
    for text, number in zip(written, np.bincount(index, minlength=len(written)), strict=True):
        name = spelt.setdefault(code(text), text)
        counts[name] = counts.get(name, 0) + int(number)
    return dict(sorted(((k, n) for k, n in counts.items() if n), key=lambda each: -each[1]))


def meaning_of(text: str) -> str | None:
    """What an event code probably means."""
    for meaning, says in (
        ("failure", means.FAILING),
        ("pm", means.PREVENTING),
        ("end", means.STOPPING),
    ):
        if says(text) and not (meaning == "failure" and "no " in f"{means.words(text)[:3]}"):
            return meaning
    return None


class Guesses:
    """Proposals for one table, whose `roles` are those that are settled so far."""

    def __init__(self, table: Table, roles: Roles, options: Options) -> None:
        self.table, self.roles, self.options = table, roles, options
        self.free = roles.free(table)[:200]

    def _values(self, name: str, table: Table | None = None) -> set[str]:
        return set(labels((table or self.table).columns[name].head(200_000))[1]) - {""}

    def _holds_dates(self, name: str, table: Table | None = None) -> bool:
        table = table or self.table
        numerals = Numerals(table, ".", ())
        if Field(table, name, numerals, str, np.ones(table.size, bool)).holds_dates():
            return True
        if not means.DATE(name):
            return False
        numbers = numerals.read(name)
        numbers = numbers[numbers > 0]
        dated = is_serial(numbers) | np.isfinite(compact_dates(numbers)) | (numbers > 3e8)
        return bool(len(numbers) and dated.all())

    def _holds_years(self, name: str, table: Table) -> bool:
        years = {value.removesuffix(".0") for value in self._values(name, table)}
        dated = years and years <= set(map(str, range(*YEARS)))
        return bool(dated and means.COMMISSIONING(name))

    def _holds_numbers(self, name: str) -> bool:
        sample = self.table.columns[name].dropna().head(50).astype("str")
        return bool(len(sample) and is_numeral(sample).mean() > 0.8)

    def _register(self) -> Table | None:
        if self.options.systems is None:
            return None
        try:
            return load_register(self.options, [], [self.table])[0]
        except DataError:
            return None

    def time(self) -> dict[str, Any]:
        """The column of dates or ages, and that of the time of day."""
        own, options = self.roles.time, self.options
        bounds = options.commissioned, options.start, options.end
        dated = any(isinstance(bound, str) and looks_like_date(bound) for bound in bounds)
        clocked = holds_clock(self.table, own or None)
        if options.wide or (own and (self._holds_dates(own) or not (dated or clocked))):
            return {}
        if not own and series(self.table, self.free, None):
            return {}

        def score(name: str) -> float:
            dated = self._holds_dates(name)
            if not (dated or (means.TIME(name) and self._holds_numbers(name))):
                return -9
            aside = means.ENDING(name) or means.COMMISSIONING(name) or means.CLERICAL(name)
            filled = self.table.columns[name].notna().mean()
            return (
                dated
                + 1.5 * means.FAILURE_TIME(name)
                + means.TIME(name) / 2
                - 2.5 * aside
                + 2 * filled
            )

        scores = {name: score(name) for name in self.free}
        best = max(scores, key=scores.__getitem__, default=None)
        if best is None or scores[best] < -8 or (own and not self._holds_dates(best)):
            return {}
        if clocked:
            return {"time": best, "clock": own}
        after = [
            name for name in self.free[self.free.index(best) + 1 :][:1] if not means.LENGTH(name)
        ]
        bare = ":" not in "".join(self.table.columns[best].dropna().head(20).astype("str")).replace(
            "00:00:00", ""
        )
        if after and bare and holds_clock(self.table, after[0]) and self._holds_dates(best):
            return {"time": best, "clock": after[0]}
        return {"time": best}

    def inspected(self) -> dict[str, Any]:
        """The column of the last good visits, in a table with a row for each unit."""
        roles, visits = self.roles, next(filter(means.INSPECTED, self.free), None)
        if visits is None or roles.count or self.options.wide or self.options.gaps:
            return {}
        ids = roles.system or self.system()["system"]
        if isinstance(ids, str) and self.table.columns[ids].duplicated().any():
            return {}
        holds = self._holds_dates if self._holds_dates(visits) else self._holds_numbers
        others = [roles.time] if roles.time else [n for n in self.free if n not in (visits, ids)]
        if not (holds(visits) and any(map(holds, others))):
            return {}
        return {"inspected": visits} | ({"system": ids} if ids and not roles.system else {})

    def system(self) -> dict[str, Any]:
        """The column of ids: one that the register shares, or one that is named and recurs so."""
        register = self._register()
        listed = (
            [self._values(n, register) for n in list(register.columns)[:100]] if register else []
        )
        listed = [ids for ids in listed if register and len(ids) > 0.9 * register.size]

        def score(name: str) -> float:
            values = self._values(name)
            if not values or means.ORDER(name) or means.COST(name) or self._holds_dates(name):
                return 0
            shared = max((len(values & ids) / len(values) for ids in listed), default=0)
            recurs = len(values) < min(self.table.size, 200_000)
            named = 2 * means.SYSTEM(name) + means.IDENTIFIER(name) * (0.5 + recurs)
            coded = means.KIND(name) or means.STATE(name) or any(map(meaning_of, list(values)[:40]))
            text = recurs and len(values) > 1 and not self._holds_numbers(name) and not coded
            tagged = text and all(
                any(map(str.isdigit, v)) and len(v) < 20 for v in list(values)[:40]
            )
            full = self.table.columns[name].notna().mean()
            return (3 * shared + named + tagged + text / 2 - means.DESCRIPTION(name) / 2) * full

        scores = {name: score(name) for name in self.free}
        best = max(scores, key=scores.__getitem__, default=None)
        if best is None or scores[best] < 1:
            return {"system": False}
        places = [n for n in self.free if n != best and shares_ids(self.table, best, n)]
        return {"system": [places[0], best] if places else best}

    def event(self) -> dict[str, Any]:
        """The column of event codes, or False if all rows seem to be failures."""

        def score(name: str) -> float:
            if not 0 < len(values := self._values(name)) <= _MOST_CODES or means.DESCRIPTION(name):
                return 0
            meanings = set(map(meaning_of, values)) - {None}
            if set(map(code, values)) <= FLAGS:
                return 2 * (means.CENSORING(name) or means.STATE(name) or means.KIND(name))
            if (
                means.FAILURE_TIME(name)
                and meanings <= {"failure"}
                and "event" not in means.words(name)
            ):
                return 0  # The kinds of failure, and not of event.
            ordered = means.KIND(name) and bool(means.WORK(name))
            return len(meanings) + 0.7 * means.KIND(name) + ordered - 2 * means.SYSTEM(name)

        own = self.roles.event
        scores = {name: score(name) for name in [*[own] * bool(own), *self.free] if name}
        best = max(scores, key=scores.__getitem__, default=None)
        best = best if best and scores[best] > 1 else None
        if not own:
            return {"event": best or False} if self.free and not self.roles.count else {}
        # A column called status is taken for the codes, but may only say that orders are closed.
        values, known = self._values(own), Codes(self.options.codes).listed
        if self.options.event is not None or best == own or any(code(v) in known for v in values):
            return {}
        return {"event": best or False} if best or all(map(means.PROGRESS, values)) else {}

    def codes(self) -> dict[str, Any]:
        """A meaning for each code that has none; nothing if no code looks like a failure."""
        if not self.roles.event:
            return {}
        known = Codes(self.options.codes).listed
        given: Mapping[str, Any] = self.options.codes or {}
        codes = {k: list(v) if isinstance(v, list | tuple) else [v] for k, v in given.items()}
        written = counted(self.table.columns[self.roles.event])
        unknown = [text for text in written if code(text) not in known]
        flags = set(map(code, unknown)) <= FLAGS
        censoring = means.CENSORED(self.roles.event)
        for text in unknown:
            meaning = (
                ("failure" if (code(text) in means.YES) != censoring else "end")
                if flags
                else meaning_of(text)
            )
            codes.setdefault(meaning or "ignore", []).append(text)
        if not given and len(codes.get("ignore", ())) > 12:
            codes["ignore"] = ["others"]
        fails = "failure" in codes or "failure" in map(code, written)
        order = ["failure", "pm", "end"]
        return {"codes": {k: codes[k] for k in [*order, *codes] if k in codes}} if fails else {}

    def register(self) -> dict[str, Any]:
        """The register's own columns."""
        if (register := self._register()) is None:
            return {}
        names = list(register.columns)[:200]
        ids = self._values(self.roles.system) if self.roles.system else set()
        shared = {name: len(ids & self._values(name, register)) for name in names}
        if not shared[best := max(shared, key=shared.__getitem__)]:
            best = next(filter(means.SYSTEM, names), names[0])
        found = {"system": best} | self._bounds(register, [n for n in names if n != best])
        return {"register": found}

    def _bounds(self, table: Table, names: list[str]) -> dict[str, str]:
        dated = self.roles.time and self._holds_dates(self.roles.time)
        names = [
            name
            for name in names
            if not means.CLERICAL(name)
            and (bool(dated) == self._holds_dates(name, table) or self._holds_years(name, table))
        ]
        found = {
            "commissioned": next(filter(means.COMMISSIONING, names), None) if dated else None,
            "end": next((n for n in names if means.RETIREMENT(n) or means.ENDING(n)), None),
        }
        if dated and not found["commissioned"]:
            found["commissioned"] = next(filter(means.ENTRY, names), None)
        return {bound: name for bound, name in found.items() if name}

    def _span(self) -> tuple[str, str] | None:
        """The log's first and last days."""
        name = self.roles.time
        if not (self.options.date_format or self._holds_dates(name)) or self.roles.date:
            return None
        try:
            reader = Dates(self.table, [name], self.options)
            wall = reader.read(name, Numerals(self.table, ".", ()).read(name)).wall
        except DataError:
            return None
        days = as_dates(wall[np.isfinite(wall)]).astype("M8[D]")
        return (str(days.min()), str(days.max())) if len(days) else None

    def _own(self, bound: str) -> dict[str, Any]:
        """A column of the register, or else one of the log that has one value for each system."""
        register = self._register()
        if register and not self.options.registered(bound) and register.find(bound) is None:
            name = self._bounds(register, list(register.columns)[:200]).get(bound)
            return {"register": {bound: name}} if name else {}
        if register or not (self.roles.system or self.options.lives) or bound in self.roles.bounds:
            return {}
        ids = np.arange(self.table.size)
        if self.roles.system and not self.options.lives:
            ids = labels(self.table.columns[self.roles.system])[0]
        steady = [n for n in self.free if (self.table.columns[n].groupby(ids).nunique() <= 1).all()]
        name = self._bounds(self.table, steady).get(bound)
        # With a row for each system, an end is as likely that of an outage.
        sure = bound != "end" or ids.max() + 1 < len(ids) or not self._span()
        return {"register": {bound: name}} if name and sure else {}

    def commissioned(self) -> dict[str, Any]:
        """When systems were new: a column, or else as early as the log shows them."""
        span = self._span()
        first = span[0] if span and self.options.systems is not None else "first"
        return self._own("commissioned") or {"commissioned": first}

    def end(self) -> dict[str, Any]:
        """When watching stopped: a column, or else the log's last day."""
        span = self._span()
        return self._own("end") or {"end": span[1] if span else "last"}

    def back_in_service(self) -> dict[str, Any]:
        """The column with the end of each outage, or with its length."""
        ends = [n for n in self.free if means.OUTAGE_END(n) and self._holds_dates(n)]
        if ends:
            return {"back_in_service": ends[0]}
        return next(({"downtime": name} for name in self.free if means.LENGTH(name)), {})

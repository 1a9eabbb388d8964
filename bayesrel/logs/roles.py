"""Which column plays which part."""

import re
from dataclasses import dataclass, field

from bayesrel.common.text import listing, quote
from bayesrel.data.labels import header_key
from bayesrel.data.problems import Problems
from bayesrel.errors import DataError
from bayesrel.logs import dialects, vocabulary, wide
from bayesrel.logs.header import Wanted, is_value
from bayesrel.logs.options import BOUNDS, Options
from bayesrel.logs.stacking import with_joint_id
from bayesrel.logs.table import Table, parts_of

ROLES = (
    *("system", "time", "event", "interval_start", "count", "quantity", "date", "clock"),
    *("downtime", "back_in_service", "back_in_service_clock", "inspected"),
)
# The headers that need not be named, in order of preference.
USUAL = {
    "system": ("system", "asset", "equipment", "machine"),
    "time": ("time", "age", "meter", "date", "stop"),
    "event": ("event", "status"),
}


@dataclass
class Roles:
    """The column of each role, or None.

    `bounds` are the columns that say when systems were new or watched. `parts` make up the ids.
    """

    system: str | None = None
    time: str = ""
    event: str | None = None
    interval_start: str | None = None
    count: str | None = None
    quantity: str | None = None
    date: str | None = None
    clock: str | None = None
    downtime: str | None = None
    back_in_service: str | None = None
    back_in_service_clock: str | None = None
    inspected: str | None = None
    bounds: dict[str, str] = field(default_factory=dict)
    parts: list[str] = field(default_factory=list)

    def columns(self) -> dict[str, str]:
        """The roles that have a column."""
        return {role: name for role in ROLES if (name := getattr(self, role))} | self.bounds

    def further(self, table: Table) -> list[str]:
        """The columns that the events carry along."""
        used = set(self.columns().values())
        return [name for name in table.columns if name not in used]

    def free(self, table: Table) -> list[str]:
        """The columns that play no part."""
        return [name for name in self.further(table) if name not in self.parts]


def wanted_in_log(options: Options) -> Wanted:
    """The spellings by which the log's header is known."""
    wanted = {"start": {"start"}}
    for role in ROLES:
        usual = {*USUAL.get(role, ()), *dialects.HEADERS.get(role, ())}
        named = {
            header_key(each) for name in options.names(role) for each in (name, *parts_of(name))
        }
        # A second file may have the usual header where the first has its own.
        wanted[role] = named | usual if options.maintenance is not None else named or usual
    return wanted


def wanted_in_register(options: Options, system: list[str]) -> Wanted:
    """The spellings by which the register's header is known."""
    ids = options.registered("system") or [*system, *USUAL["system"]]
    wanted = {"system": set(map(header_key, ids))}
    for bound in (*BOUNDS, "retired"):
        names = options.registered(bound) or [bound, getattr(options, bound)]
        wanted[bound] = {header_key(name) for name in names if isinstance(name, str)}
    return wanted


def named_roles(log: Table, options: Options, alone: bool) -> tuple[Table, Roles]:
    """The columns that the options name. Unless the table is `alone`, another may have them."""
    roles, problems = Roles(), Problems()
    for role in ROLES:
        given = log.spelt(options.names(role))
        found = list(dict.fromkeys(name for each in given if (name := log.find(each))))
        needed = given if role == "system" else given[: not found]
        missing = [each for each in needed if log.find(each) is None]
        if missing and alone and not (role == "quantity" and options.systems is not None):
            problems.add(no_column(log, missing[0], role), **{role: None})
        elif found and found[0] in roles.columns().values():
            problems.add(f"The column {quote(found[0])} is named for two things. Check {role}=.")
        elif len(found) > 1 and role == "system":
            log, roles.system = with_joint_id(log, found)
            roles.parts = found
        elif len(found) > 1:
            problems.add(f"{role}= names {listing(found)}, and the {log.what} has both. Keep one.")
        elif found:
            setattr(roles, role, found[0])
    for bound in BOUNDS:
        mapped = options.registered(bound) if options.systems is None else []
        value = next(iter(mapped), getattr(options, bound))
        if isinstance(value, str) and value not in ("first", "last") and (name := log.find(value)):
            roles.bounds[bound] = name
        elif mapped and alone:
            problems.add(no_column(log, value, "register"))
    problems.check()
    return log, roles


def no_column(table: Table, name: str, option: str) -> str:
    """Says that a column is missing."""
    return f"The {table.what} has no column {quote(name)} ({option}=). {table.listing()}"


def add_usual(log: Table, roles: Roles, options: Options) -> None:
    """Give the roles that are still open the columns with the usual headers."""

    def usual(role: str, *names: str) -> None:
        if getattr(options, role) is not False and not getattr(roles, role):
            found, taken = (log.find(name) for name in names), roles.columns().values()
            setattr(roles, role, next((n for n in found if n and n not in taken), None))

    if log.find("date") and holds_clock(log, log.find("time")) and not roles.time:
        usual("clock", "time")
    for role, names in USUAL.items():
        usual(role, *names)
    usual("back_in_service", "back_in_service")
    if options.wide and (name := log.find("end")) and options.end is None:
        roles.bounds.setdefault("end", name)
    free = roles.free(log)
    only = len(free) == 1 and (len(log.columns) == 1 or (roles.system and vocabulary.TIME(free[0])))
    if not roles.time and only:
        roles.time = free[0]
    roles.time = roles.time or ""
    if header_key(roles.time) == "stop":
        usual("interval_start", "start")
    if roles.interval_start or options.wide or options.lives or options.inspected:
        usual("system", "id")  # Elsewhere an id is as likely that of a work order.
    if options.wide:
        usual("system", "unit", "name", *[n for n in list(log.columns)[:1] if wide.names(log, n)])
    if "meter" in header_key(roles.time):
        usual("date", "date")


def check_roles(log: Table, roles: Roles, options: Options) -> None:
    """Refuse a table without times, or with several for a row, and options that clash."""
    if options.wide is None and not roles.interval_start and options.time is None:
        across = wide.series(log, roles.free(log), roles.time or None)
        if across and not (roles.event and roles.time):
            raise wide.refusal(across)
    cells = [part for name in log.columns for part in name.split()]
    if (
        log.from_file
        and options.wide is None
        and options.time is None
        and len(cells) > 1
        and all(map(is_value, cells[1:]))
        and (len(cells) > 2 or is_value(cells[0]))
    ):
        raise DataError(
            f"The {log.what} seems to have no header. Add one; or, if each row has one system's "
            "ages across it, pass wide=True.",
            wide=True,
        )
    if not roles.time:
        raise DataError(
            f"The {log.what} has no column 'time'. {log.listing()} Name the one with the ages or "
            "dates as time=, and likewise system= and event=.",
            time=None,
        )
    outage = "downtime" if roles.downtime else "back_in_service" if roles.back_in_service else None
    for clash, message in (
        (roles.downtime and roles.back_in_service, "Pass downtime= or back_in_service=, not both."),
        (options.gaps and roles.interval_start, "Pass gaps= or interval_start=, not both."),
        (options.gaps and roles.back_in_service, "Gaps take downtime=, not back_in_service=."),
        (outage and roles.date, f"A meter stands still during an outage: pass {outage}=False."),
        (roles.count and roles.quantity, "Pass count= or quantity=, not both."),
        (options.inspected and outage, f"One life has no outages: pass {outage}=False."),
        (
            options.inspected is True and (options.lives or roles.interval_start),
            "inspected=True is for a row for each visit. With a row for each life, name the "
            "column that says when it was last seen working as inspected=.",
        ),
        (options.lives and (options.gaps or roles.count), "A life has no gaps= and no count=."),
        (
            roles.back_in_service_clock and not roles.back_in_service,
            "back_in_service_clock= needs back_in_service=.",
        ),
    ):
        if clash:
            raise DataError(message)


def holds_clock(log: Table, name: str | None) -> bool:
    """Whether a column holds times of day."""
    first = [] if name is None else log.columns[name].dropna().head(20).tolist()
    return bool(first) and all(re.match(r"\s*\d\d?:\d\d", str(cell)) for cell in first)

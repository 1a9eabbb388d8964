"""The answers about a log, gathered once for the terminal, for JSON and for the page."""

from __future__ import annotations

import math
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import pandas as pd

from bayesrel._version import __version__
from bayesrel.common.progress import under_way
from bayesrel.errors import BayesrelWarning, DataError, DataWarning, ModelError, collecting

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The chapters of the page, in order.
PAST, SUMMARY, PLANS, RISK, DATA, CHECKS, ESTIMATES = CHAPTERS = (
    "Failures so far",
    "Findings",
    "Plans",
    "Systems at risk",
    "What was read",
    "Model checks",
    "Estimates",
)
# The parts whose warnings bear on what to do.
_DECISIVE = {"fit", "forecast", "decision", "priorities", "spares", "decision_spares"}
_DECISIVE |= {"service_age", "availability", "findings"}
# A fit keeps only the text of its warnings: on ignored rows, and on the last digits of intervals.
_MINOR = re.compile(r"played no part|are worth fewer than|R-hat up to 1\.0[0-4]")
# The rows of a table of systems that are shown at first, and that a page holds at all.
SHOWN_ROWS, MOST_ROWS = 10, 1000


@dataclass(frozen=True)
class Plot:
    """A figure that is drawn only if a page is written. Its height is in inches."""

    caption: str
    draw: Callable[[Axes], object]
    height: float = 3.3

    @classmethod
    def of(cls, caption: str, function: Callable[..., object], *args: Any, **options: Any) -> Plot:
        """The figure of a function that takes its axes as `ax`."""
        return cls(caption, lambda ax: function(*args, ax=ax, **options))


@dataclass(frozen=True)
class Tile:
    """A headline figure."""

    label: str
    value: str
    note: str


@dataclass(kw_only=True)
class Section:
    """One answer. The terminal gets `sentences`, and `table` too if it is `essential`."""

    sentences: list[str] = field(default_factory=list)
    advice: list[str] = field(default_factory=list)  # further sentences, which may name options
    table: pd.DataFrame | None = None  # of text, ready to be read
    rows: int = 0  # how many rows there are, where the table holds only the first
    essential: bool = False
    complete: bool = False  # whether the table is shown whole, however long
    notes: list[str] = field(default_factory=list)  # small print, for the page
    plots: list[Plot] = field(default_factory=list)
    tiles: list[Tile] = field(default_factory=list)
    action: str | None = None  # a recommendation. The first heads the page.
    lead: list[str] = field(default_factory=list)  # sentences for the first screen
    hidden: bool = False  # whether it is for programs alone
    answer: Any = None  # for other sections
    misfit: bool = False  # whether the sentences say that the model does not suit the log
    data: Any = None  # for JSON
    title: str = ""
    chapter: str = ""


class Analysis:
    """Sections by key, the warnings that they gave, and why any are missing."""

    def __init__(
        self,
        source: str | None = None,
        credit: str | None = None,
        reword: Callable[[str], str] = str,
    ) -> None:
        self.source, self.credit, self.reword = source, credit, reword
        self.sections: dict[str, Section] = {}
        self.categories: dict[str, type[BayesrelWarning]] = {}
        self.skipped: dict[str, str] = {}
        self.origins: dict[str, str] = {}  # the key of the part that first gave each warning
        self.subtitle = ""
        self.for_programs = True  # whether to work out what only JSON holds

    @property
    def warnings(self) -> list[str]:
        return [self.reword(text) for text in self.categories]

    def decisive(self, text: str) -> bool:
        """Whether a warning could change the decision, unlike a note on reading or on a check."""
        minor = issubclass(self.categories[text], DataWarning) or _MINOR.search(text)
        origin = self.origins[text]
        shown = origin not in self.sections or not self.sections[origin].hidden
        return origin in _DECISIVE and shown and not minor

    def heed(self, texts: Iterable[str], key: str = "fit") -> None:
        """Take up warnings that were given earlier."""
        for text in texts:
            self.categories.setdefault(text, BayesrelWarning)
            self.origins.setdefault(text, key)

    @contextmanager
    def listening(self, key: str = "fit") -> Iterator[None]:
        """Take up the warnings of a block, each once."""
        with collecting() as notes:
            try:
                yield
            finally:
                self.categories |= {str(note): type(note) for note in notes}
                self.origins = dict.fromkeys(map(str, notes), key) | self.origins

    @contextmanager
    def attempt(self, key: str, title: str, *, optional: bool = False) -> Iterator[None]:
        """A block whose failure loses nothing else. An optional one may not apply to the log."""
        under_way(title)
        try:
            with self.listening(key):
                yield
        except Exception as error:
            expected = isinstance(error, DataError | ModelError)
            why = str(error) if expected else f"It failed with {type(error).__name__}: {error}"
            text = f"{title}: left out. {' '.join(why.split())}"
            self.skipped[key] = self.reword(text)
            if not (optional and expected):
                self.heed([text], key)

    def add(
        self,
        chapter: str,
        key: str,
        title: str,
        build: Callable[[], Section],
        *,
        optional: bool = False,
    ) -> None:
        """Add the section that `build` makes, or the reason why it cannot."""
        with self.attempt(key, title, optional=optional):
            section = build()
            section.chapter, section.title = chapter, title
            section.sentences += map(self.reword, section.advice)
            self.sections[key] = section

    def chapter(self, name: str) -> list[Section]:
        return [each for each in self.sections.values() if each.chapter == name and not each.hidden]

    @property
    def recommendation(self) -> Section | None:
        """The one section whose action heads the report."""
        return next((each for each in self.sections.values() if each.action), None)

    def to_dict(self) -> dict[str, Any]:
        """Everything, as values that strict JSON can hold."""
        from bayesrel.future.forecast import jsonable

        answers = {key: each.data for key, each in self.sections.items() if each.data is not None}
        head = {"version": __version__, "log": self.source, "warnings": self.warnings}
        return jsonable({**head, **answers, "skipped": self.skipped})


def rounded(value: float, digits: int = 3) -> str:
    """A figure for reading: a few digits, thousands set apart, and a dash for none."""
    if math.isnan(value):
        return "–"
    if math.isinf(value):
        return "∞" if value > 0 else "-∞"
    if 10 ** (digits - 1) <= abs(value) < 1e15:
        return f"{value:,.0f}"
    return f"{value:.{digits}g}"


def about(value: float) -> str:
    """An estimate, without digits that only the simulation decides."""
    return rounded(float(f"{value:.3g}"))


def grouped(text: str) -> str:
    """A sentence of the library's with its thousands set apart. Quoted names stay as they are."""
    number = r"'[^']*'|(?<![\w.,/-])(?<!line )(?<!row )([1-9])(\d{3})(?=[ );]|[.,](?!\d))"
    return re.sub(number, lambda x: f"{x[1]},{x[2]}" if x[1] else x[0], text)


def ranges(lower: Iterable[float], upper: Iterable[float], digits: int = 3) -> list[str]:
    """Intervals for a table."""

    def show(value: float) -> str:
        return rounded(float(f"{value:.{digits}g}"), digits)

    return [
        "–" if math.isnan(a) and math.isnan(b) else f"{show(a)} to {show(b)}"
        for a, b in zip(lower, upper, strict=True)
    ]


def readable(table: pd.DataFrame, index: str) -> pd.DataFrame:
    """Any table as text, under plain headings."""

    def cell(value: Any) -> str:
        if isinstance(value, pd.Timestamp):
            return f"{value:%Y-%m-%d}"
        return "–" if pd.isna(value) else value if isinstance(value, str) else rounded(value)

    names = {name: name[0].upper() + name[1:].replace("_", " ") for name in table.columns}
    return table.map(cell).rename(columns=names | {"p_value": "p"}).rename_axis(index)

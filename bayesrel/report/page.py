"""An analysis as one HTML page. It has no script, and refers to nothing outside itself."""

from __future__ import annotations

import base64
import html
import io
import os
import re
from collections.abc import Iterable
from importlib import resources

import pandas as pd

from bayesrel._version import __version__
from bayesrel.common.atomic import replacing
from bayesrel.common.settings import ignoring
from bayesrel.report.analysis import (
    CHAPTERS,
    CHECKS,
    DATA,
    ESTIMATES,
    SHOWN_ROWS,
    SUMMARY,
    Analysis,
    Plot,
    Section,
    Tile,
)
from bayesrel.report.text import printable

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
# Narrow enough to be read on a phone. A wide screen shows two side by side.
_WIDTH = 4.9
# A curve with more points becomes pixels, so that the page stays small enough to mail.
_MOST_POINTS = 2000
_DATE = re.compile(r"\b\d{4}-\d\d(-\d\d)?\b")
# The chapters that are folded away, and the warnings that the first screen has room for.
_FOLDED, _MOST_WARNINGS = (DATA, CHECKS, ESTIMATES), 2
# The parts that have a line on the first screen, in order.
_ACTS = ("priorities", "decision_spares", "spares")
_EXPECTS = ("growth", "comparison", "forecast", "next_failure", "modes", "backtest")
_STYLE = {
    "svg.fonttype": "none",
    "svg.hashsalt": "bayesrel",
    "font.size": 10,
    "axes.titlesize": "medium",
    "axes.labelsize": 9.5,
    "legend.fontsize": "small",
    "xtick.labelsize": 9,
    "ytick.labelsize": 9,
    "axes.edgecolor": "#8a929b",
    "axes.spines.top": False,
    "axes.spines.right": False,
}


def _escape(text: object) -> str:
    return html.escape(printable(text))


def _tag(name: str, text: object, kind: str = "") -> str:
    inner = _escape(text)
    if name != "title":
        inner = _DATE.sub(r"<time>\g<0></time>", inner)
    return f"<{name}{f' class={kind}' if kind else ''}>{inner}</{name}>"


def _items(texts: Iterable[str]) -> str:
    return f"<ul>{''.join(_tag('li', text) for text in texts)}</ul>"


def _image(plot: Plot) -> str:
    import matplotlib.style
    from matplotlib.figure import Figure
    from matplotlib.ticker import ScalarFormatter

    out = io.BytesIO()
    # The browser draws the text, with fonts of its own. The style is set within this block, so
    # that threads take turns with it.
    fonts = ignoring("Glyph .* missing|Matplotlib currently does not support")
    with fonts, matplotlib.style.context(["default", _STYLE]):
        figure = Figure((_WIDTH, plot.height), layout="constrained")
        plot.draw(ax := figure.subplots())
        for axis in (ax.xaxis, ax.yaxis):
            plain = type(axis.get_major_formatter()) is ScalarFormatter
            if plain and 1000 <= max(map(abs, axis.get_view_interval())) < 1e9:
                axis.set_major_formatter("{x:,.10g}")
        sizes = {line: len(line.get_xydata()) for line in ax.lines}  # type: ignore[arg-type]
        sizes |= {each: sum(map(len, each.get_paths())) for each in ax.collections}  # type: ignore[misc]
        for artist, points in sizes.items():
            if points > _MOST_POINTS:
                artist.set_rasterized(True)
        # "tight" widens the image for a label that is too long, which would else be cut off.
        figure.savefig(
            out,
            format="svg",
            dpi=170,
            bbox_inches="tight",
            metadata={"Date": None, "Creator": None},
        )
    source = f"data:image/svg+xml;base64,{base64.b64encode(out.getvalue()).decode()}"
    caption = _escape(plot.caption)
    return (
        f'<figure><img alt="{caption}" src="{source}"><figcaption>{caption}</figcaption></figure>'
    )


def _table(table: pd.DataFrame) -> str:
    """On a phone the rows of a wide table become cards, whose cells carry their headings."""
    widths = [int(table[name].astype(str).str.len().max() or 0) for name in table]
    wordy = max(len(str(name)) for name in table.index) > 30
    cards = wordy or len(widths) > 4 or sum(min(width, 22) for width in widths) > 34
    head = "".join(_tag("th", name) for name in (table.index.name, *table.columns))
    opens = [
        f"<td{' class=words' * (width > 24)}{f' data-name="{_escape(name)}"' * cards}>"
        for name, width in zip(table, widths, strict=True)
    ]
    body = "".join(
        f"<tr>{_tag('th', name)}"
        f"{''.join(start + _tag('td', x)[4:] for start, x in zip(opens, cells, strict=True))}</tr>"
        for name, *cells in table.itertuples()
    )
    rows = f"<thead><tr>{head}</tr></thead><tbody>{body}</tbody>"
    return f"<table{' class=cards' * cards}>{rows}</table>"


def _tables(section: Section) -> str:
    if (table := section.table) is None or table.empty:
        return ""
    if section.complete or len(table) <= SHOWN_ROWS:
        return _table(table)
    total = max(section.rows, len(table))
    label = f"The other {total - SHOWN_ROWS:,}"
    if total > len(table):
        label = f"The next {len(table) - SHOWN_ROWS:,} of {total:,}"
    rest = f"<details>{_tag('summary', label)}{_table(table.iloc[SHOWN_ROWS:])}</details>"
    return _table(table.head(SHOWN_ROWS)) + rest


def _section(analysis: Analysis, key: str, section: Section) -> str:
    figures = []
    for number, plot in enumerate(section.plots, 1):
        with analysis.attempt(
            f"{key}_plot_{number}", f"A plot of {section.title!r}", optional=True
        ):
            figures.append(_image(plot))
    alone = len(analysis.chapter(section.chapter)) == 1
    heading = _tag("h3", section.title) * (section.title != section.chapter or not alone)
    listed = section.chapter == SUMMARY or section.action
    text = _items(section.sentences) if listed else _tag("p", " ".join(section.sentences))
    notes = "".join(_tag("p", note, "note") for note in section.notes if note)
    text = _tables(section) + text if section.action else text + _tables(section)
    text = (text + notes).replace("<p></p>", "").replace("<ul></ul>", "")
    if len(figures) == 1 and (section.table is None or section.table.shape[1] < 5):
        return f"<section>{heading}<div class=pair><div>{text}</div>{figures[0]}</div></section>"
    return f"<section>{heading}{text}<div class=pair>{''.join(figures)}</div></section>"


def _tiles(tiles: Iterable[Tile]) -> str:
    cells = "".join(
        f"<div>{_tag('span', t.label)}{_tag('strong', t.value)}{_tag('span', t.note)}</div>"
        for t in tiles
    )
    return f"<div class=tiles>{cells}</div>" * bool(cells)


def _warnings(analysis: Analysis) -> str:
    """Those that could change the decision, each by its first sentence."""
    texts = [analysis.reword(text) for text in analysis.categories if analysis.decisive(text)]
    checks = [x for key, x in analysis.sections.items() if x.misfit and key != "backtest"]
    # A good track record speaks for the forecast, but not for a change of practice.
    tried = "backtest" in analysis.sections
    changes = analysis.recommendation and not analysis.recommendation.action.startswith("Carry on")  # type: ignore[union-attr]
    if checks and (changes or ("forecast" in analysis.sections and not tried)):
        texts.append(
            "The model misses features of the log, so allow a margin on these figures. "
            "The model checks below say which."
        )
    parts = []
    for text in texts[: _MOST_WARNINGS + (len(texts) == _MOST_WARNINGS + 1)]:
        first, *rest = re.split(r"(?<=[^A-Z]\.)(?<!left out\.) (?=[A-Z])", text, maxsplit=1)
        more = f"<details>{_tag('summary', first)}{_tag('p', ''.join(rest))}</details>"
        parts.append(more if rest else _tag("p", first))
    if others := texts[len(parts) :]:
        label = _tag("summary", f"{len(others)} more warnings")
        parts.append(f"<details>{label}{_items(others)}</details>")
    return f"<div class=warnings role=note>{''.join(parts)}</div>" * bool(parts)


def _first_screen(analysis: Analysis) -> str:
    sections, chosen = analysis.sections, analysis.recommendation

    def leads(keys: Iterable[str]) -> list[str]:
        return [text for key in keys if key in sections for text in sections[key].lead]

    box = "".join(_tag("p", text) for text in leads(_ACTS))
    if chosen:
        box = _tag("h2", f"{chosen.action}.") + _tag("p", " ".join(chosen.lead)) + box
    elif "decision" not in analysis.skipped:
        ask = "For a recommendation, give cost_failure= with cost_pm= or cost_planned=."
        box += _tag("p", analysis.reword(ask), "note")
    source = [sections["forecast"]] if "forecast" in sections else analysis.chapter(SUMMARY)
    figures = _tiles(tile for section in source for tile in section.tiles)
    box = f"<div class={'decision' if chosen or leads(_ACTS) else 'plain'}>{box}</div>" * bool(box)
    parts = [box, _warnings(analysis), figures, _items(leads(_EXPECTS))]
    return f"<div id=first>{''.join(parts if chosen else [*parts[1:], box])}</div>"


def _fold(label: str, content: str) -> str:
    return f"<details class=fold>{_tag('summary', label)}{content}</details>\n"


def _notes(analysis: Analysis) -> list[str]:
    """The warnings that leave the decision alone, and why any part is missing."""
    minor = [analysis.reword(text) for text in analysis.categories if not analysis.decisive(text)]
    return minor + [text for text in analysis.skipped.values() if text not in analysis.warnings]


def write_page(analysis: Analysis, path: str | os.PathLike[str], title: str | None) -> None:
    """Draw the plots and write the page, whole or not at all."""
    body, folded, links = "", "", ""
    for name in CHAPTERS:
        content = "\n".join(
            _section(analysis, key, section)
            for key, section in analysis.sections.items()
            if section.chapter == name and not section.hidden
        )
        if name == SUMMARY and "forecast" in analysis.sections:
            content = _tiles(x for each in analysis.chapter(name) for x in each.tiles) + content
        anchor = name.lower().replace(" ", "-")
        if content and name in _FOLDED:
            folded += _fold(name, content)
        elif content:
            links += f'<a href="#{anchor}">{name}</a>'
            body += f'<h2 id="{anchor}">{name}</h2>\n{content}\n'
    if notes := _notes(analysis):
        label = f"Notes on the log and the model ({len(notes)})"
        folded = _fold(label, _items(notes)) + folded
    links += '<a href="#details">Details</a>'
    body = (
        f'{_first_screen(analysis)}<nav>{links}</nav>\n{body}<h2 id="details">Details</h2>{folded}'
    )
    title = title or "Reliability report" + (f": {analysis.source}" if analysis.source else "")
    style = (resources.files(__package__) / "page.css").read_text("utf-8")
    credit = f"Data: {analysis.credit} " if analysis.credit else ""
    page = f"""<!DOCTYPE html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="{_POLICY}">
{_tag("title", title)}
<style>{style}</style>
</head>
<body>
<header>{_tag("h1", title)}{_tag("p", analysis.subtitle.partition(" · ")[0])}</header>
<main>
{body}</main>
{_tag("footer", f"{credit}{analysis.subtitle}. Made with bayesrel {__version__}.")}
</body>
</html>
"""
    with replacing(path) as temporary:
        temporary.write_text(page, "utf-8")

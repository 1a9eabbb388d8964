"""One description of an object, shown as text in a terminal and as HTML in Jupyter."""

import textwrap
from html import escape

import pandas as pd

from bayesrel.common.streams import for_stdout, without_greek
from bayesrel.common.text import number

type Block = str | pd.DataFrame


def _rows(table: pd.DataFrame) -> int:
    """All of a table that fits on a screen, and only the ends of a longer one."""
    return len(table) if len(table) <= 30 else 10


def as_text(blocks: list[Block]) -> str:
    """Paragraphs and tables for a terminal."""
    return "\n".join(
        textwrap.fill(block, 100, subsequent_indent="  ")
        if isinstance(block, str)
        else block.to_string(float_format=number, max_rows=_rows(block), na_rep="-")
        for block in blocks
    )


def as_html(blocks: list[Block]) -> str:
    """Paragraphs and tables as HTML, with all text escaped."""
    body = "".join(
        f"<p>{escape(block)}</p>"
        if isinstance(block, str)
        else block.to_html(float_format=number, max_rows=_rows(block), na_rep="-", border=0)
        for block in blocks
    )
    # These classes stop Jupyter from typesetting a name that holds dollar signs.
    return f'<div class="tex2jax_ignore mathjax_ignore">{body}</div>'


def _in_latin(block: Block) -> Block:
    if isinstance(block, str):
        return without_greek(block)
    block = block.copy(deep=False)
    for k in (k for k, kind in enumerate(block.dtypes) if kind == "str"):
        block.isetitem(k, block.iloc[:, k].map(without_greek, na_action="ignore"))
    return block


class Displayed:
    """Gives a class both of its printed forms from one `_blocks` method."""

    def _blocks(self) -> list[Block]:
        raise NotImplementedError

    def __repr__(self) -> str:
        return for_stdout(as_text(self._blocks()))

    def __str__(self) -> str:
        # This may be bound for a file, which on Windows holds no Greek by default.
        return for_stdout(as_text([_in_latin(block) for block in self._blocks()]))

    def _repr_html_(self) -> str:
        return as_html(self._blocks())

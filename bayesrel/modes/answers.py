"""One question put to each mode: its arguments, its answers and its warnings."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

import pandas as pd

from bayesrel.common.display import Block, Displayed
from bayesrel.common.text import listing, quote
from bayesrel.common.threads import mapped
from bayesrel.errors import BayesrelWarning, DataError, ModelError, collecting, warn
from bayesrel.process.acceleration import as_label


class PerMode[T](Displayed, Mapping[str, T]):
    """An answer for each failure mode, by name. It reads like a dict."""

    def __init__(self, answers: Mapping[str, T]) -> None:
        self._answers = dict(answers)

    def __getitem__(self, mode: object) -> T:
        if (name := as_label(mode)) not in self._answers:
            raise KeyError(f"There is no mode {quote(name)}. The modes are {listing(self, 25)}.")
        return self._answers[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._answers)

    def __len__(self) -> int:
        return len(self._answers)

    def _blocks(self) -> list[Block]:
        blocks: list[Block] = []
        for name, answer in self.items():
            own = answer._blocks() if isinstance(answer, Displayed) else [answer]
            shown = (x if isinstance(x, pd.DataFrame) else str(x) for x in own)
            blocks += [f"Mode {quote(name)}:", *shown]
        return blocks


def stacked[T: (pd.DataFrame, pd.Series)](tables: Mapping[str, T]) -> T:
    """The modes' tables as one, with the mode as the first level of its index."""
    return pd.concat(dict(tables), names=["mode"])


def attributed(said: Mapping[str, Sequence[str]]) -> dict[str, str]:
    """Each distinct text, after the names of the modes that it is said of."""
    lines = {}
    for text in dict.fromkeys(text for texts in said.values() for text in texts):
        names = [name for name, texts in said.items() if text in texts]
        who = f"Mode{'s' * (len(names) > 1)} {listing(names)}: "
        lines[text] = text if len(names) == len(said) else who + text
    return lines


def gathered[T](
    names: Iterable[str], ask: Callable[[str], T], at_once: bool = False
) -> tuple[PerMode[T], list[BayesrelWarning]]:
    """`ask(mode)` for each, and the warnings that they gave. Errors and warnings name the mode.

    Modes that are asked `at_once` run on all cores, and must not share a random generator.
    """
    notes: dict[str, list[BayesrelWarning]] = {name: [] for name in names}

    def answer(name: str) -> T:
        try:
            with collecting() as notes[name]:
                return ask(name)
        except (DataError, ModelError) as error:
            error.args = (f"Mode {quote(name)}: {error}",)
            raise

    answers = dict(zip(notes, mapped(answer, notes, len(notes) if at_once else 1), strict=True))
    lines = attributed({name: list(map(str, each)) for name, each in notes.items()})
    distinct = {str(note): note for each in notes.values() for note in each}
    return PerMode(answers), [type(x)(lines[text], **x.options) for text, x in distinct.items()]


def passed_on(notes: Iterable[BayesrelWarning]) -> tuple[str, ...]:
    """Give these warnings, and return their texts."""
    notes = list(notes)
    for note in notes:
        warn(str(note), type(note), **note.options)
    return tuple(map(str, notes))


def by_name(value: object) -> dict[str, Any] | None:
    """An argument's entries, if it has labels."""
    if not isinstance(value, Mapping | pd.Series):
        return None
    return {as_label(name): each for name, each in value.items()}


def dealt(what: str, value: Any, names: Sequence[str]) -> dict[str, Any]:
    """An argument for each mode, from one for all of them or a dict that leaves none out."""
    if (given := by_name(value)) is None:
        return dict.fromkeys(names, value)
    if strangers := [name for name in given if name not in names]:
        raise ModelError(
            f"{what} names an unknown mode: {listing(strangers)}. "
            f"The modes are {listing(names, 25)}."
        )
    if missing := [name for name in names if name not in given]:
        raise ModelError(f"{what} has nothing for the mode {listing(missing)}. Give each its own.")
    return given

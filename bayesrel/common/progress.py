"""Progress that appears only once a run has turned out to be long.

A terminal or a notebook gets a bar on one line of plain text. A file or a pipe gets a new line
now and then. Where work is nested, the outermost stage is the one shown.
"""

from __future__ import annotations

import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from contextvars import ContextVar
from typing import Self

from bayesrel.common.threads import heed_interrupt

# In seconds: before the bar, between its changes, and between the lines of a file.
_PATIENCE, _REFRESH, _BETWEEN_LINES = 2.0, 0.1, 10.0
_WIDTH = 30
_open: ContextVar[tuple[Progress, ...]] = ContextVar("open", default=())


class _Display:
    """Standard error, for one piece of work and all that is nested in it."""

    def __init__(self, show: bool | None) -> None:
        # Other libraries import ipykernel too, so only the stream can tell of a notebook.
        notebook = any(x.__module__.startswith("ipykernel") for x in type(sys.stderr).__mro__)
        self.watched = bool(sys.stderr and (notebook or sys.stderr.isatty()))
        self.show, self.is_bar, self.began = show, bool(show) or self.watched, time.monotonic()
        self.due = self.began + (0 if show else _PATIENCE if self.is_bar else _BETWEEN_LINES)
        self.line, self.lock = "", threading.Lock()

    def update(self, label: str, done: float | None) -> None:
        with self.lock:
            now, at_an_end = time.monotonic(), self.line and not 0 < (done or 0) < 0.9999
            if self.show is False or not (at_an_end or now >= self.due):
                return
            if self.is_bar:
                bar = ("#" * round((done or 0) * _WIDTH)).ljust(_WIDTH, ".")
                text = label if done is None else f"{label} [{bar}] {done:.0%}"
                self.line, self.due = text.ljust(len(self.line)), now + _REFRESH
                _write(f"\r{self.line}")
            else:
                # The pauses grow, so that a night's work does not fill the file.
                self.due = now + max(_BETWEEN_LINES, (now - self.began) / 10)
                share = f": {done:.0%}" if done else ""
                _write(f"[{now - self.began:.0f} s] {label}{share}\n")

    def clear(self) -> None:
        with self.lock:
            if self.line:
                _write("\n" if self.show else f"\r{' ' * len(self.line)}\r")
            self.line = ""


def _write(text: str) -> None:
    # A reader that has gone away is no reason to lose the work.
    with suppress(OSError, ValueError, AttributeError):
        sys.stderr.write(text)
        sys.stderr.flush()


class Progress:
    """Shown on standard error always (True), never (False), or on long runs."""

    def __init__(self, show: bool | None) -> None:
        self._outer = () if show else _open.get()
        self._display: _Display = self._outer[0]._display if self._outer else _Display(show)
        self._muted: bool = show is False or any(each._muted for each in self._outer)
        self._label, self._done = "", 0.0

    @property
    def wanted(self) -> bool:
        """Whether another library may draw a bar of its own."""
        return self._display.is_bar and not self._muted

    def __enter__(self) -> Self:
        self._token = _open.set((*self._outer, self))
        return self

    def __exit__(self, *_: object) -> None:
        _open.reset(self._token)
        if not any(each._label for each in self._outer):
            self._display.clear()

    def stage(self, label: str) -> Callable[[float], None]:
        """Begin a stage. The function returned adds a share of it to what is done."""
        self._label, self._done = "" if self._muted else label, 0.0

        def advance(share: float) -> None:
            self._done = min(self._done + share, 1.0)
            _show((*self._outer, self))

        advance(0)
        return advance


def _show(nested: tuple[Progress, ...]) -> None:
    heed_interrupt()
    if shown := next((each for each in nested if each._label), None):
        shown._display.update(shown._label, shown._done)


def under_way(label: str) -> None:
    """Name the part that an enclosing `Progress` has come to, where no share of it is known."""
    if (nested := _open.get()) and not any(each._label or each._muted for each in nested):
        nested[0]._display.update(label, None)

"""A progress bar that appears only once a run has turned out to be long.

It is one line of plain text, which a terminal and a notebook without widgets both show.
"""

from __future__ import annotations

import sys
import time
from collections.abc import Callable
from typing import Self

_PATIENCE, _REFRESH = 2.0, 0.1  # seconds
_WIDTH = 30


class Progress:
    """Shown on standard error always (True), never (False), or on long runs that are watched."""

    def __init__(self, show: bool | None) -> None:
        watched = sys.stderr and (sys.stderr.isatty() or "ipykernel" in sys.modules)
        self.wanted, self._stays = show or (show is None and watched), bool(show)
        self._due = time.monotonic() + (0 if show else _PATIENCE)
        self._line = ""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._line:
            end = "\n" if self._stays else f"\r{' ' * len(self._line)}\r"
            print(end=end, file=sys.stderr, flush=True)

    def stage(self, label: str) -> Callable[[float], None]:
        """Begin a stage. The function returned adds a share of it to what is done."""
        done = 0.0

        def advance(share: float) -> None:
            nonlocal done
            done = min(done + share, 1.0)
            at_an_end = self._line and not 0 < done < 0.9999
            if self.wanted and (at_an_end or time.monotonic() >= self._due):
                bar = ("#" * round(done * _WIDTH)).ljust(_WIDTH, ".")
                self._line = f"{label} [{bar}] {done:.0%}".ljust(len(self._line))
                self._due = time.monotonic() + _REFRESH
                print(f"\r{self._line}", end="", file=sys.stderr, flush=True)

        advance(0)
        return advance

"""A progress bar that appears only once a run has turned out to be long."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Any, Self

_PATIENCE = 2.0  # seconds


class Progress:
    """Shown on standard error always (True), never (False), or on long runs that are watched."""

    def __init__(self, show: bool | None) -> None:
        self._show, self._began = show, time.monotonic()
        self._bar: Any = None
        self._task: Any = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._bar:
            self._bar.stop()

    def stage(self, label: str) -> Callable[[float], None]:
        """Begin a stage. The function returned adds a share of it to what is done."""
        done = 0.0

        def advance(share: float) -> None:
            nonlocal done
            done += share
            self._open()
            if self._bar:
                self._bar.update(self._task, description=label, completed=done)

        advance(0)
        return advance

    def _open(self) -> None:
        due = self._show or (self._show is None and time.monotonic() - self._began > _PATIENCE)
        if self._bar or not due:
            return
        from rich.console import Console
        from rich.progress import Progress as Bar

        console = Console(stderr=True)
        if self._show or console.is_terminal or console.is_jupyter:
            self._bar = Bar(
                console=console,
                transient=not self._show,
                redirect_stdout=False,
                redirect_stderr=False,
            )
            self._task = self._bar.add_task("", total=1)
            self._bar.start()
        else:
            self._show = False

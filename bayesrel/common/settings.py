"""Changing, for a moment, settings that all threads share."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

# Blocks that overlapped would each put back what the other had set.
_TURN = threading.RLock()


@contextmanager
def ignoring(pattern: str) -> Iterator[None]:
    """Hide a library's warnings that begin so. One thread at a time is in such a block."""
    with _TURN, warnings.catch_warnings():
        warnings.filterwarnings("ignore", pattern)
        yield

"""The refusal of a size that the machine's memory cannot hold."""

import os
from contextlib import suppress
from pathlib import Path
from typing import Any

from bayesrel.common.arguments import whole_number
from bayesrel.errors import ModelError

_CONTAINER = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")
# Where the system does not say.
_ASSUMED = 64e9


def installed() -> float:
    """The bytes of memory of this machine, or of the container that this runs in."""
    limits = []
    with suppress(AttributeError, OSError, ValueError):
        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
    for path in _CONTAINER:
        with suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    return min((each for each in limits if each > 0), default=_ASSUMED)


def affordable(name: str, value: Any, numbers: float, least: int = 1) -> int:
    """A count, checked to fit in memory when each one takes so many numbers at the peak."""
    count = whole_number(name, value, least)
    # Small work need not ask.
    if (needed := 8.0 * numbers * count) > 1e8 and needed > (room := installed()):
        most = float(f"{0.4 * room / (8 * numbers):.1g}")
        raise ModelError(
            f"{name}={count} would take about {needed / 1e9:,.0f} GB of memory, and there are "
            f"{room / 1e9:.3g} GB. Ask for {most:,.0f} or fewer."
        )
    return count

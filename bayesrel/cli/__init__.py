"""The `bayesrel` command."""

import sys
from collections.abc import Sequence

from bayesrel.cli.outline import outline

__all__ = ["main"]


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status: 0, 1 on failure, 2 on wrong usage."""
    words = list(sys.argv[1:] if argv is None else argv)
    # These are answered at once, before the numerical libraries are loaded.
    if words in (["--help"], ["-h"], ["--version"]):
        outline()[0].parse_args(words)
    from bayesrel.cli.command import run

    return run(words)

"""The commands without their options, which takes no numerical library."""

from argparse import ArgumentParser, RawDescriptionHelpFormatter
from typing import Any

from bayesrel._version import __version__

_EXAMPLES = """examples:
  bayesrel fit valve_seats --report valves.html
  bayesrel check orders.csv
  bayesrel check orders.csv --system Equipment --time "Malfunction start" \\
      --event "Order type" --codes failure=M2 pm=M1 --systems register.csv
  bayesrel fit log.csv --model auto --horizon 365 --cost-failure 8000 --cost-planned 1000
"""
_PURPOSES = {
    "check": "show what is read from a log, what is open and what to run next",
    "fit": "fit a model, predict the next failures and plan",
}


def outline(
    kind: type[ArgumentParser] = ArgumentParser,
) -> tuple[ArgumentParser, dict[str, ArgumentParser]]:
    """The parser of the whole command line, and that of each command."""
    style: dict[str, Any] = {
        "allow_abbrev": False,
        "formatter_class": RawDescriptionHelpFormatter,
        "epilog": _EXAMPLES,
    }
    top = kind("bayesrel", description="Bayesian inference for repairable systems.", **style)
    top.add_argument("--version", action="version", version=f"bayesrel {__version__}")
    commands = top.add_subparsers(dest="command", metavar="COMMAND", title="commands")
    style["usage"] = "%(prog)s LOG... [options]"
    return top, {
        name: commands.add_parser(name, help=purpose, description=purpose, **style)
        for name, purpose in _PURPOSES.items()
    }

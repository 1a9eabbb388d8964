"""The public names as the code has them, and as docs/api.md lists them."""

import inspect
import re
from functools import cached_property
from importlib import import_module

import bayesrel as br
from tests.support import ROOT

# Each serves classes that are listed, and has no entry of its own.
UNLISTED = ("Distribution", "Amount", "Counts", "Plan", "IntervalPlan")
# The library's own workings, in spite of their plain names.
INTERNAL = {"ByMode": {"of"}}


def members(thing):
    """The documented methods and properties that a class adds to its listed bases."""
    if not inspect.isclass(thing):
        return set()
    bases = [base for base in thing.__mro__[1:] if base.__name__ in UNLISTED]
    if thing.__base__ not in bases:
        bases = []
    found = {key: each for cls in (*bases[::-1], thing) for key, each in vars(cls).items()}
    return {
        key
        for key, each in found.items()
        if key[0] != "_" and each.__doc__
        if inspect.isroutine(each) or isinstance(each, property | cached_property)
    } - INTERNAL.get(thing.__name__, set())


def defined():
    """{name: its members}, for what the package exports and what its calls return."""
    found = {}
    for name in br.__all__:
        thing = getattr(br, name)
        if inspect.ismodule(thing):
            found |= {f"br.{name}.{each}": getattr(thing, each) for each in thing.__all__}
        else:
            found[f"br.{name}"] = thing
    returned = (ROOT / "docs/site/reference/results.rst").read_text("utf-8")
    for module, name in re.findall(r"autoclass:: ([\w.]+)::(\w+)", returned):
        found[name] = getattr(import_module(module), name)
    return {name: members(thing) for name, thing in found.items()}


def listed():
    """The same, from the page's bullets, in which `.member` belongs to the name before it."""
    page, found = (ROOT / "docs/api.md").read_text("utf-8"), {}
    for bullet in re.findall(r"^- .*(?:\n  .*)*", page, re.MULTILINE):
        for name in re.findall(r"`([\w.]+)`", bullet):
            if name[0] != ".":
                owner = found.setdefault(name, set())
            else:
                owner.add(name[1:])
    return found

"""Failure histories, and reading them from maintenance logs."""

from bayesrel.data.events import Events
from bayesrel.data.reader import read_events

__all__ = ["Events", "read_events"]

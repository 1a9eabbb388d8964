"""What the coefficients of a process do: speed its clock, or multiply its intensity."""

from __future__ import annotations

from functools import cached_property
from typing import TYPE_CHECKING

from bayesrel.process.acceleration import CLOCK, INTENSITY, Feature
from bayesrel.process.backend import Array, Backend, Params

# Coefficients, each with its column of the features.
type Terms = tuple[tuple[str, int], ...]


def _sum(terms: Terms, p: Params, features: Array) -> Array | None:
    each = [p[name] * features[..., k] for name, k in terms]
    return sum(each[1:], each[0]) if each else None


class Coefficients:
    """A part of `Process`."""

    if TYPE_CHECKING:

        @property
        def features(self) -> tuple[Feature, ...]: ...
        @property
        def coefficients(self) -> list[str]: ...

    def _terms(self, stem: str) -> Terms:
        named = enumerate(self.coefficients)
        return tuple((name, k) for k, name in named if self.features[k]._stem == stem)

    @cached_property
    def speeding(self) -> Terms:
        return self._terms(CLOCK)

    @cached_property
    def scaling(self) -> Terms:
        return self._terms(INTENSITY)

    def log_speed(self, p: Params, features: Array) -> Array | None:
        """ln A of each system, its own effect aside; None where nothing acts."""
        return _sum(self.speeding, p, features)

    def factor(self, xp: Backend, p: Params, features: Array) -> Array | None:
        """What multiplies each system's intensity; None where it is 1."""
        log = _sum(self.scaling, p, features)
        return None if log is None else xp.exp(log)

"""Repairs: the virtual age that an event leaves behind."""

from abc import ABC, abstractmethod

from bayesrel.process.backend import Array
from bayesrel.process.parameter import Part


class Repair(Part, ABC):
    """A repair V′ = carry·V + gain·X, after a gap X that began at virtual age V.

    A subclass writes `coefficients`. The degree q lies in [0, 1].
    """

    _symbol: str | None = "q"
    _random = False

    @abstractmethod
    def coefficients(self, q: Array) -> tuple[Array, Array]:
        """(carry, gain) for the degree q, each in [0, 1]."""


class Perfect(Repair):
    """V′ = 0."""

    name = "perfect"
    _symbol = None

    def coefficients(self, q: Array) -> tuple[Array, Array]:
        return 0 * q, 0 * q


class KijimaI(Repair):
    """V′ = V + q·X."""

    name = "kijima1"

    def coefficients(self, q: Array) -> tuple[Array, Array]:
        return 1.0, q


class KijimaII(Repair):
    """V′ = q·(V + X)."""

    name = "kijima2"

    def coefficients(self, q: Array) -> tuple[Array, Array]:
        return q, q


class BrownProschan(KijimaII):
    """V′ = 0 with probability p and V + X otherwise; the log does not say which."""

    name = "brown_proschan"
    _symbol = "p"
    _random = True


REPAIRS: dict[str, Repair] = {
    repair.name: repair for repair in (Perfect(), KijimaI(), KijimaII(), BrownProschan())
}

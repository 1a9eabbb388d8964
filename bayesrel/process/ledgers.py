"""What a repair keeps besides the virtual age: a ledger, whose last entry alters the hazard.

ledger′ = M·(ledger, w), where w is the repair's weight at the virtual age of the event. A ledger
is all zeros for a new system. It is held in units of the weight at some virtual age, which
leaves pure numbers that no change of clock touches.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from bayesrel.process.backend import NUMPY, Array, Backend, Params
from bayesrel.process.hazard import Hazard

if TYPE_CHECKING:
    from bayesrel.process.laws import RenewalLaw
    from bayesrel.process.trends import Trend

type Rows = Sequence[Sequence[Array]]


class Ledger:
    """The ledger of a repair rule."""

    size: int

    def entries(self, xp: Backend, q: Array, pm: Array, size: int) -> Rows:
        """The `size` rows of M, for a repair of degree q; `pm` is 1 at a preventive action."""
        raise NotImplementedError

    def weight(self, xp: Backend, p: Params, virtual: Array) -> Array:
        return 1.0 + 0 * xp.minimum(virtual, 1.0)

    def altered(self, hazard: Hazard, balance: Array) -> Hazard:
        """The hazard under the last entry, in units of the weight at its own virtual age."""
        raise NotImplementedError

    def check(self, trend: Trend, law: RenewalLaw) -> None:
        """Refuse parts that it cannot go with."""

    def doubt(self, p: Params) -> tuple[Array, str]:
        """The draws under which the rule breaks down, and what to say of that."""
        return 0.0, ""

    def _per_weight(self, xp: Backend, p: Params, virtual: Array) -> Array:
        weight = self.weight(xp, p, virtual)
        return 1 / xp.where(weight > 0, weight, 1.0)

    def along(
        self, xp: Backend, p: Params, rows: Rows, virtual: Array, gap: Array, *log: Array
    ) -> Array:
        """The ledger that each period starts with, given its virtual age, degree and `first`."""
        degree, first = log
        zero = 0.0 * degree
        kept = xp.recurrence(
            rows, self.weight(xp, p, virtual + gap), degree, zero * np.nan, first, zero
        )
        return kept * self._per_weight(xp, p, virtual)

    def later(self, xp: Backend, p: Params, entry: Array, left: Array, virtual: Array) -> Array:
        """An entry made at the virtual age `left`, in the units of a later one."""
        return entry * (self.weight(xp, p, left) * self._per_weight(xp, p, virtual))

    @np.errstate(all="ignore")
    def after(
        self, p: Params, q: Array, pm: Array, ledger: Sequence[Array], left: Array, virtual: Array
    ) -> list[Array]:
        """The ledger after a repair at this virtual age."""
        own = 1.0 * (self.weight(NUMPY, p, virtual) > 0)
        factor = self.later(NUMPY, p, 1.0, left, virtual)
        before = [*(entry * factor for entry in ledger), own]
        rows = self.entries(NUMPY, q, pm, self.size)
        return [sum(m * x for m, x in zip(row, before, strict=True)) + 0 * own for row in rows]

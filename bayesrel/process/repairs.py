"""Repairs: what an event leaves of a system's age."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from bayesrel.common.arguments import whole_number
from bayesrel.errors import ModelError
from bayesrel.process import altered
from bayesrel.process.backend import Array, Backend, Params
from bayesrel.process.hazard import Hazard
from bayesrel.process.laws import RenewalLaw, Weibull
from bayesrel.process.ledgers import Ledger, Rows
from bayesrel.process.parameter import Parameter, Part, log_normal
from bayesrel.process.prior import Prior
from bayesrel.process.trends import Trend

_UNIFORM = Prior("Uniform", lower=0, upper=1)
_LONGEST_MEMORY = 30


class Repair(Part):
    """A repair V′ = carry·V + gain·X, after a gap X that began at virtual age V.

    A subclass writes `coefficients`. One that remembers more than V, or has `parameters`
    besides its degree q in [0, 1], writes `transition` instead.
    """

    # The name of its degree; None for a repair that always renews.
    _symbol: str | None = "q"
    # Whether chance decides the outcome, unseen.
    _random = False
    # What it keeps besides virtual ages, by which it alters the hazard.
    _ledger: Ledger | None = None

    def coefficients(self, q: Array) -> tuple[Array, Array]:
        """(carry, gain) for the degree q, each in [0, 1]."""
        raise NotImplementedError(f"{self!r} needs a `coefficients` or a `transition` method.")

    def transition(self, p: Params, q: Array) -> Sequence[Sequence[Array]]:
        """The rows of M in state′ = M·(state, X). The state is V, then whatever is remembered."""
        return [self.coefficients(q)]

    def _side(self, pm: bool) -> "Repair":
        """The rule at preventive actions, or that at failures."""
        return self

    def _rows(self, p: Params, q: Array, pm: Array) -> Rows:
        """`transition`, where `pm` is 1 at a preventive action. Any `_ledger` comes on top."""
        return self.transition(p, q)

    def _wider(self, q: Array, size: int) -> Rows:
        """The same rows, on a state that remembers gaps for another rule."""
        raise ModelError(f"{self!r} cannot share a system with a rule of a longer memory.")

    def _restored(self, p: Params, q: Array) -> Array:
        """The share of the last gap's wear that it takes back. 1 is as new."""
        return 1 - self.transition(p, q)[0][-1]

    def _degree(self, name: str) -> Parameter:
        return Parameter(name, _UNIFORM, 0, 1, closed=True)

    def _outcomes(self, degree: Array) -> list[tuple[Array, Array]]:
        """Each q that a repair of this degree may turn out to have, after its probability."""
        return [(1.0, degree)]

    def _apply(
        self, p: Params, q: Array, pm: Array, left: Sequence[Array], since: Array, age: Array
    ) -> Array:
        """The state and then the ledger after a repair at `age`, from those `left` at `since`."""
        rows = self._rows(p, q, pm)
        before, kept = (*left[: len(rows)], age - since), left[len(rows) :]
        if ledger := self._ledger:
            kept = ledger.after(p, q, pm, kept, left[0], older(np, since, left[0], age))
        after = [sum(m * x for m, x in zip(row, before, strict=True)) for row in rows]
        minimal = (rows[0][0] == 1) & (rows[0][-1] == 1) & (left[0] == since)
        return np.broadcast_arrays(
            np.where(minimal, age, np.maximum(after[0], 0)), *after[1:], *kept
        )

    @np.errstate(all="ignore")
    def _balance(self, p: Params, kept: Sequence[Array], left: Array, virtual: Array) -> Array:
        """What alters the hazard at this virtual age, from the ledger kept at the one `left`."""
        return (ledger := self._ledger) and ledger.later(np, p, kept[-1], left, virtual)


def older(xp: Array, since: Array, virtual: Array, age: Array) -> Array:
    """The virtual age at a later age.

    One that equals the age stays exactly equal to it: a trend with beta < 1 turns a rounding
    error in their difference into a visible one.
    """
    return xp.where(xp.abs(virtual - since) > 0, virtual + (age - since), age)


def _remembered(q: Array, memory: int | None, size: int) -> Rows:
    """The rows that keep what remains of the last size − 1 gaps, the latest first."""
    sources = (size, *range(1, size - 1))[: size - 1]
    factors = (q if memory is None or k < memory else 1.0 for k in range(size - 1))
    return [
        [factor if k == source else 0.0 for k in range(size + 1)]
        for source, factor in zip(sources, factors, strict=True)
    ]


def _arithmetic(q: Array, memory: int | None, size: int) -> Rows:
    """The rows that multiply the last `memory` gaps by q, on a state of V and size − 1 gaps."""
    if memory is None:
        return [[q, *[0.0] * (size - 1), q], *_remembered(q, memory, size)]
    return [
        [1.0, *[q - 1] * (memory - 1), *[0.0] * (size - memory), q],
        *_remembered(q, memory, size),
    ]


def _check_memory(rule: "ARA | ARI") -> None:
    if rule.memory is not None:
        object.__setattr__(rule, "memory", whole_number("memory", rule.memory))
        if rule.memory > _LONGEST_MEMORY:
            raise ModelError(f"memory can be at most {_LONGEST_MEMORY}, or None for no limit.")


class Perfect(Repair):
    """V′ = 0."""

    name = "perfect"
    _symbol = None

    def coefficients(self, q: Array) -> tuple[Array, Array]:
        return 0 * q, 0 * q

    def _wider(self, q: Array, size: int) -> Rows:
        return _arithmetic(0 * q, None, size)


class KijimaI(Repair):
    """V′ = V + q·X."""

    name = "kijima1"

    def coefficients(self, q: Array) -> tuple[Array, Array]:
        return 1.0, q

    def _wider(self, q: Array, size: int) -> Rows:
        return _arithmetic(q, 1, size)


class KijimaII(Repair):
    """V′ = q·(V + X)."""

    name = "kijima2"

    def coefficients(self, q: Array) -> tuple[Array, Array]:
        return q, q

    def _wider(self, q: Array, size: int) -> Rows:
        return _arithmetic(q, None, size)


@dataclass(frozen=True, repr=False)
class ARA(Repair):
    """Each action multiplies what remains of the last `memory` gaps by q.

    That is the arithmetic reduction of age. A memory of 1 is Kijima I, and no limit Kijima II.

    Parameters
    ----------
    memory : int or None
        How many gaps an action reaches back; None for all of them.
    """

    memory: int | None = 1

    def __post_init__(self) -> None:
        _check_memory(self)

    def __repr__(self) -> str:
        return f"ARA(memory={self.memory})"

    def transition(self, p: Params, q: Array) -> Sequence[Sequence[Array]]:
        return self._wider(q, self.memory or 1)

    def _wider(self, q: Array, size: int) -> Rows:
        return _arithmetic(q, self.memory, size)


class _Reductions(Ledger):
    """ARI's ledger: h at the last event, what remains of its rise in each gap, and the relief."""

    def __init__(self, memory: int | None) -> None:
        self.memory, self.size = memory, (memory or 1) + 1

    def entries(self, xp: Backend, q: Array, pm: Array, size: int) -> Rows:
        gaps = size - 2
        # The rise in the last gap is the event's own h, less the first entry.
        rises = [
            [-row[-1], *row[1:-1], 0.0, row[-1]] for row in _remembered(q, self.memory, gaps + 1)
        ]
        relief = [*[0.0] * (gaps + 1), q, 1 - q]
        if self.memory is not None:
            reached = [1 - q] * (self.memory - 1) + [0.0] * (gaps + 1 - self.memory)
            relief = [q - 1, *reached, 1.0, 1 - q]
        return [[*[0.0] * size, 1.0], *rises, relief]

    def weight(self, xp: Backend, p: Params, virtual: Array) -> Array:
        age = xp.where(virtual > 0, virtual, p["scale"]) / p["scale"]
        return xp.where(virtual > 0, xp.exp((p["shape"] - 1) * xp.log(age)), 0.0)

    def altered(self, hazard: Hazard, balance: Array) -> Hazard:
        return altered.relieved(hazard, balance)

    def check(self, trend: Trend, law: RenewalLaw) -> None:
        if trend.name != "none" or not isinstance(getattr(law, "law", law), Weibull):
            raise ModelError(
                "ARI lowers a Weibull hazard, with no further trend: use GeneralRenewal. That "
                "hazard is the power-law intensity, with shape for beta."
            )

    def doubt(self, p: Params) -> tuple[Array, str]:
        return p["shape"] < 1, (
            "ARI is a rule for systems that wear, and here the failure rate falls with age "
            "(shape < 1). Its formula would pass below 0 and is held there, so a system may never "
            "fail again, and q is forced towards 1. Use repair='kijima2', or PowerLawNHPP."
        )


@dataclass(frozen=True, repr=False)
class ARI(Repair):
    """γ(t) = h(t) − (1 − q)·Σ q^j·h(T(n−j)), over the last `memory` events, j = 0 the latest.

    That is the arithmetic reduction of intensity, with h the Weibull hazard. q = 1 is minimal
    repair. For shape < 1 the formula would pass below 0, and γ is held there.

    Parameters
    ----------
    memory : int or None
        How many events an action reaches back; None for all of them.
    """

    memory: int | None = 1

    def __post_init__(self) -> None:
        _check_memory(self)

    def __repr__(self) -> str:
        return f"ARI(memory={self.memory})"

    @property
    def _ledger(self) -> Ledger:  # type: ignore[override]
        return _Reductions(self.memory)

    def _rows(self, p: Params, q: Array, pm: Array) -> Rows:
        return [(1.0, 1.0 + 0 * q)]

    def _restored(self, p: Params, q: Array) -> Array:
        return 1 - q


class _Ratios(Ledger):
    """The geometric process's ledger: ln of the present life over the first."""

    size = 1

    def entries(self, xp: Backend, q: Array, pm: Array, size: int) -> Rows:
        return [(1.0, xp.log(xp.maximum(q, 1e-300)))]

    def altered(self, hazard: Hazard, balance: Array) -> Hazard:
        return altered.stretched(hazard, balance)


class Geometric(Repair):
    """V′ = 0, and each life is `ratio` times the one before."""

    name = "geometric"
    _symbol = "ratio"
    _ledger = _Ratios()

    def _degree(self, name: str) -> Parameter:
        return Parameter(name, log_normal(0, 0.2))

    def _rows(self, p: Params, q: Array, pm: Array) -> Rows:
        return [(0 * q, 0 * q)]

    def _restored(self, p: Params, q: Array) -> Array:
        return q


class BrownProschan(KijimaII):
    """V′ = 0 with probability p and V + X otherwise; the log does not say which."""

    name = "brown_proschan"
    _symbol = "p"
    _random = True

    def _outcomes(self, degree: Array) -> list[tuple[Array, Array]]:
        return [(degree, 0.0), (1 - degree, 1.0)]


REPAIRS: dict[str, Repair] = {
    repair.name: repair
    for repair in (Perfect(), KijimaI(), KijimaII(), BrownProschan(), Geometric())
}

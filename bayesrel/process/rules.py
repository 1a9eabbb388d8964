"""One repair rule at failures and another at preventive actions, and degrees beyond 1."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from bayesrel.data.events import FAILURE, PM, Events
from bayesrel.errors import DataError, ModelError
from bayesrel.process.backend import Array, Backend, Params
from bayesrel.process.hazard import Hazard
from bayesrel.process.laws import RenewalLaw
from bayesrel.process.ledgers import Ledger, Rows
from bayesrel.process.parameter import Parameter
from bayesrel.process.prior import Prior
from bayesrel.process.repairs import Perfect, Repair
from bayesrel.process.trends import Trend


def _chosen(pm: Array, at_failure: Rows, at_pm: Rows) -> Rows:
    pairs = (zip(*rows, strict=True) for rows in zip(at_failure, at_pm, strict=True))
    return [[(1 - pm) * a + pm * b for a, b in row] for row in pairs]


class _Ledgers(Ledger):
    """A ledger that both rules write in. Perfect repair, which has none, wipes it."""

    def __init__(self, *sides: Ledger | None) -> None:
        self.sides, self.kind = sides, next(filter(None, sides))
        self.size = max(side.size for side in sides if side)

    def entries(self, xp: Backend, q: Array, pm: Array, size: int) -> Rows:
        wiped = [[0 * q] * (size + 1)] * size
        return _chosen(pm, *(x.entries(xp, q, pm, size) if x else wiped for x in self.sides))

    def weight(self, xp: Backend, p: Params, virtual: Array) -> Array:
        return self.kind.weight(xp, p, virtual)

    def altered(self, hazard: Hazard, balance: Array) -> Hazard:
        return self.kind.altered(hazard, balance)

    def check(self, trend: Trend, law: RenewalLaw) -> None:
        self.kind.check(trend, law)

    def doubt(self, p: Params) -> tuple[Array, str]:
        return self.kind.doubt(p)


@dataclass(frozen=True, repr=False)
class TwoRules(Repair):
    """One state, which each kind of event updates by its own rule."""

    at_failure: Repair
    at_pm: Repair

    def __post_init__(self) -> None:
        sides = self.at_failure, self.at_pm
        acting = [side for side in sides if not isinstance(side, Perfect)]
        both = f"repair={self.at_failure!r} cannot go with repair_pm={self.at_pm!r}:"
        if any(side._random for side in sides):
            raise ModelError(
                f"{both} Brown-Proschan repair acts at both kinds of event. For preventive "
                "actions that always renew, use fixed={'p_pm': 1}."
            )
        if len({side._ledger and type(side) for side in acting}) > 1:
            raise ModelError(
                f"{both} they act on different things. Kijima and ARA rules go with each other, "
                "ARI with ARI, and 'perfect' with any."
            )
        vars(self).update(
            _symbol=acting[0]._symbol,
            _degree=acting[0]._degree,
            parameters=tuple(dict.fromkeys(x for side in sides for x in side.parameters)),
            _ledger=acting[0]._ledger and _Ledgers(*(side._ledger for side in sides)),
        )

    def __repr__(self) -> str:
        return repr(self.at_failure)

    def _side(self, pm: bool) -> Repair:
        return self.at_pm if pm else self.at_failure

    def _rows(self, p: Params, q: Array, pm: Array) -> Rows:
        sides = [(side, side._rows(p, q, pm)) for side in (self.at_failure, self.at_pm)]
        size = max(len(rows) for _, rows in sides)
        return _chosen(pm, *(rows if len(rows) == size else x._wider(q, size) for x, rows in sides))


def paired(at_failure: Repair, at_pm: Repair) -> Repair:
    """The repair that is one rule at failures and another at preventive actions."""
    return at_failure if at_failure == at_pm else TwoRules(at_failure, at_pm)


def preventive_work(
    events: Events, work: np.ndarray, stated: np.ndarray, types: Sequence[str]
) -> list[int]:
    """The kinds of work that `repair_pm` rules, given each row's work and any known degree."""
    if (stated := stated & (events.kind == PM)).any():
        at = int(stated.argmax())
        raise DataError(
            f"System {events.systems[events.system_index[at]]}, age {events.time[at]:g}: a pm row "
            "has a known degree, which repair_pm cannot take. Name its kind of work by "
            "repair_types, and give that a fixed q."
        )
    own = {1, *work[events.kind == PM].tolist()}
    if both := sorted(own.intersection(work[events.kind == FAILURE].tolist())):
        raise DataError(
            f"The repair type {types[both[0] - 2]!r} is on both failures and pm rows, whose q "
            "mean different things under repair_pm. Give it another name on the pm rows."
        )
    return sorted(own)


@cache
def up_to(name: str, most: float) -> Parameter:
    """A degree in [0, most]. Its prior gives harm at most even odds, however large that is."""
    prior = Prior("Uniform", lower=0, upper=most)
    if most > 2.001:
        from scipy.optimize import brentq

        rate = brentq(lambda x: np.expm1(-x) / np.expm1(-x * most) - 0.5, 1e-9, 1)
        prior = Prior("Exponential", lam=float(f"{rate:.3g}"))
    return Parameter(name, prior, 0, most, closed=True)

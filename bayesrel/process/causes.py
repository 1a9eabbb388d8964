"""The hazards that compete to end a period: failures, and random censorings."""

from dataclasses import dataclass, replace
from typing import Protocol

from bayesrel.data.kinds import FAILURE, PM
from bayesrel.process.altered import Overaged
from bayesrel.process.backend import Array, Backend, Params
from bayesrel.process.hazard import Hazard, Standing
from bayesrel.process.laws import RenewalLaw
from bayesrel.process.parameter import Parameter, log_normal
from bayesrel.process.repairs import Repair
from bayesrel.process.trends import TRENDS, Trend


class Cause(Protocol):
    """One kind of random event."""

    @property
    def kind(self) -> int:
        """The kind of row that it leaves in a log."""

    @property
    def driven(self) -> bool:
        """Whether stresses and covariates act on it."""

    @property
    def law(self) -> RenewalLaw: ...

    @property
    def parameters(self) -> tuple[Parameter, ...]: ...

    def hazard(self, xp: Backend, p: Params, now: Standing) -> Hazard:
        """Its intensity until the next event."""

    def share(self, p: Params) -> Array | None:
        """Its intensity over that of the first cause, where that ratio is constant."""


@dataclass(frozen=True)
class Failures:
    """γ(t) = z(u(t))·A·λ(A·t)."""

    trend: Trend
    law: RenewalLaw
    repair: Repair
    overaged: bool = False  # whether the virtual age may pass the real age
    kind, driven = FAILURE, True

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return *self.trend.parameters, *self.law.parameters

    def hazard(self, xp: Backend, p: Params, now: Standing) -> Hazard:
        p = self.trend._on_clock(p, now.speed)
        kind, ledger = Overaged if self.overaged else Hazard, self.repair._ledger
        plain = kind(xp, self.trend, self.law, p, now.age, now.virtual, now.speed, now.factor)
        return (
            plain if ledger is None or now.balance is None else ledger.altered(plain, now.balance)
        )

    def share(self, p: Params) -> None:
        return None


@dataclass(frozen=True)
class KoziolGreen:
    """Censorings with intensity delta·γ, on the virtual age or `on_gap` since the last event."""

    failures: Failures
    on_gap: bool
    kind, driven = PM, True
    parameters = (Parameter("delta", log_normal(0, 1.5), closed=True),)

    @property
    def law(self) -> RenewalLaw:
        return self.failures.law

    def hazard(self, xp: Backend, p: Params, now: Standing) -> Hazard:
        now = replace(now, virtual=now.gap, balance=None) if self.on_gap else now
        return self.failures.hazard(xp, p, now).times(p["delta"])

    def share(self, p: Params) -> Array | None:
        return None if self.on_gap else p["delta"]


@dataclass(frozen=True)
class OwnLaw:
    """A wait since the last event under a law of its own, whose parameters have a prefix."""

    law: RenewalLaw
    prefix: str
    kind, driven = PM, False

    @property
    def shapes(self) -> list[Parameter]:
        return [replace(each, name=self.prefix + each.name) for each in self.law.parameters]

    @property
    def parameters(self) -> tuple[Parameter, ...]:
        return Parameter(f"{self.prefix}scale", log_normal(0, 3), time_power=1), *self.shapes

    def hazard(self, xp: Backend, p: Params, now: Standing) -> Hazard:
        names = ("scale", *(each.name for each in self.law.parameters))
        own = {name: p[self.prefix + name] for name in names}
        return Hazard(xp, TRENDS["none"], self.law, own, now.age, now.gap)

    def share(self, p: Params) -> None:
        return None

"""What the user wants to know beyond the fit."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from bayesrel.common.arguments import as_number, check_probability, positive, whole_number
from bayesrel.data.events import Events
from bayesrel.errors import ModelError
from bayesrel.future.practice import LOGGED
from bayesrel.plan.common import about
from bayesrel.results.result import Result

NONE = "none"
_PRICES = ("cost_planned", "cost_pm")
# An option has no effect without one of these.
_NEEDS = [
    *((name, ("cost_failure",)) for name in _PRICES),
    ("cost_failure", ("cost_planned", "cost_pm", "horizon")),
    *((name, ("horizon",)) for name in ("service_level", "usage", "pm", "budget", "actions")),
    *((name, ("horizon",)) for name in ("spares", "lead_time", "parts_per_pm", "horizon_clock")),
    *((name, _PRICES) for name in ("longest", "discount", "budget", "actions")),
    ("year", ("discount",)),
    *((name, ("fix_kinds",)) for name in ("fix_effectiveness", "fix_modes")),
    ("fix_kinds", ("fix_effectiveness",)),
    *((name, ("compare",)) for name in ("compare_groups", "compare_cost")),
]
_POSITIVE = {"horizon", "cost_failure", *_PRICES, "longest", "budget", "lead_time", "year"}
_POSITIVE |= {"mtbf_goal"}


@dataclass(frozen=True, kw_only=True)
class Questions:
    """See `report.write`."""

    horizon: float | None = None
    cost_failure: float | str | None = None
    cost_planned: float | None = None
    cost_pm: float | None = None
    currency: str | None = None
    discount: float | None = None
    year: float | None = None
    budget: float | None = None
    actions: int | None = None
    spares: bool | None = None
    service_level: float | None = None
    lead_time: float | None = None
    parts_per_pm: float | None = None
    horizon_clock: str | None = None
    risk: float | None = None
    usage: Any = None
    pm: Any = None
    longest: float | None = None
    at: Mapping[str, Any] | None = None
    holdout: float | bool | None = None
    growth: bool | None = None
    mtbf_goal: float | None = None
    mtbf_side: str | None = None
    fix_kinds: Any = None
    fix_effectiveness: Any = None
    fix_modes: str | None = None
    compare: str | None = None
    compare_groups: Sequence[Any] | None = None
    compare_cost: str | None = None
    prob: float = 0.95
    seed: int = 0

    def __post_init__(self) -> None:
        given = {name: x for name, x in vars(self).items() if x is not None and x is not False}
        for name, others in _NEEDS:
            if name in given and not given.keys() & others:
                raise ModelError(f"{name}= needs {' or '.join(f'{each}=' for each in others)} too.")
        for name in given.keys() & {"prob", "risk", "service_level"}:
            check_probability(name, given[name])
        for name in given.keys() & _POSITIVE:
            column = name == "cost_failure" and isinstance(given[name], str)
            if not column and as_number(name, given[name]) <= 0:
                raise ModelError(f"{name} must be positive, not {given[name]!r}.")
        if not 0 <= as_number("discount", given.get("discount", 0)) < 1:
            raise ModelError(f"discount is a yearly rate such as 0.08, not {self.discount!r}.")
        whole_number("actions", given.get("actions", 1))
        positive("parts_per_pm", given.get("parts_per_pm", 0), zero=True)
        if isinstance(self.pm, str) and self.pm not in (LOGGED, NONE):
            raise ModelError(f"pm= takes an interval, {LOGGED} or {NONE}, not {self.pm!r}.")

    def conditions(self, result: Result) -> dict[str, Any]:
        """The values that are stated or assumed for a new system."""
        return {**result._ahead.values, **(self.at or {})}

    def unstated(self, result: Result) -> list[str]:
        """The covariates that a new system still needs."""
        return [name for _, name in result.model._covariates if name not in self.conditions(result)]

    def given(self, *names: str) -> dict[str, Any]:
        """Those of these options that are set, as keywords."""
        return {name: value for name in names if (value := getattr(self, name)) is not None}

    @property
    def wants_spares(self) -> bool:
        return bool(self.spares or self.given("service_level", "lead_time", "parts_per_pm"))

    @property
    def wants_growth(self) -> bool:
        return bool(self.growth or self.given("mtbf_goal", "mtbf_side", "fix_kinds"))

    def check_columns(self, events: Events) -> None:
        """Refuse a misspelt column before it costs a whole fit."""
        names = [self.cost_failure, self.fix_kinds, self.fix_effectiveness, self.fix_modes]
        for name in [*names, self.compare_cost, self.compare != "system" and self.compare]:
            if isinstance(name, str):
                events.column(name)

    def schedule(self, events: Events) -> Any:
        """The `pm` of forecasts: as stated, and otherwise as the log shows."""
        if self.pm is None or isinstance(self.pm, str):
            return LOGGED if events.n_pm and self.pm != NONE else None
        return self.pm

    def money(self, value: float) -> str:
        """An estimated cost. A sign such as $ goes before it, and a code such as EUR after."""
        sign, text = "-" * bool(value < 0), about(abs(value))
        if not self.currency or text in ("nan", "inf"):
            return {"nan": "–", "inf": f"{sign}∞"}.get(text, sign + text)
        if self.currency[-1].isalpha():
            return f"{sign}{text} {self.currency}"
        return f"{sign}{self.currency}{text}"

"""The options that define a model, and their checks."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

from bayesrel.common.arguments import as_number, unknown
from bayesrel.errors import ModelError
from bayesrel.process.acceleration import CLOCK, INTENSITY, Arrhenius, InversePower
from bayesrel.process.aged import NAMED_LAWS, AgedWeibull
from bayesrel.process.altered import Lives
from bayesrel.process.laws import LAWS, RenewalLaw, UnitMean
from bayesrel.process.phases import NAMED_TRENDS
from bayesrel.process.prior import NonInformative, Prior, SemiConjugate
from bayesrel.process.repairs import REPAIRS, Repair
from bayesrel.process.rules import paired
from bayesrel.process.trends import Trend

KOZIOL_GREEN = "koziol_green"
ROUNDINGS = ("auto", "grid", "ties")

type Stress = Arrhenius | InversePower


class FrozenMap[V](Mapping[str, V]):
    """A mapping that cannot be changed, and can be hashed and pickled."""

    def __init__(self, items: Mapping[str, V]) -> None:
        self._items = dict(items)

    def __getitem__(self, key: str) -> V:
        return self._items[key]

    def __iter__(self) -> Iterator[str]:
        return iter(self._items)

    def __len__(self) -> int:
        return len(self._items)

    def __hash__(self) -> int:
        return hash(frozenset(self._items.items()))

    def __repr__(self) -> str:
        return repr(self._items)


def _part[P](what: str, given: object, known: Mapping[str, P], kind: type) -> P:
    if isinstance(given, kind):
        return given  # type: ignore[return-value]
    if isinstance(given, type) and issubclass(given, kind):
        raise ModelError(f"Pass an instance as the {what}: {given.__name__}(), with brackets.")
    if not isinstance(given, str) or given not in known:
        raise unknown(what, given, known)
    return known[given]


def _names(given: Any) -> tuple[str, ...]:
    return (given,) if isinstance(given, str) else tuple(() if given is None else given)


@dataclass(frozen=True, repr=False, eq=False)
class Spec:
    """See `Model`, which adds the methods."""

    trend: str | Trend = "none"
    renewal: str | RenewalLaw = "exponential"
    repair: str | Repair = "perfect"
    _: KW_ONLY
    unit_mean: bool = False
    stress: Stress | Sequence[Stress] = ()
    covariates: Sequence[str] = ()
    system_effects: bool = False
    repair_types: str | None = None
    repair_degrees: str | None = None
    censoring: str | RenewalLaw | None = None
    censoring_clock: str | None = None
    durations: str | RenewalLaw | None = None
    duration_column: str = "downtime"
    unseen_history: str | None = None
    fixed: Mapping[str, float] = FrozenMap({})
    priors: Mapping[str, Prior] | NonInformative | SemiConjugate = FrozenMap({})  # noqa: RUF009
    time_scale: float | None = None
    drift: bool = False
    rounding: str = "auto"
    modes: str | None = None
    repair_pm: str | Repair | None = None
    max_q: float = 1.0
    intensity_covariates: Sequence[str] = ()
    groups: str | None = None
    varying: Sequence[str] = ()

    def __post_init__(self) -> None:
        stress = self.stress or ()
        if not isinstance(self.fixed or {}, Mapping):
            raise ModelError("fixed takes a dict, such as {'q': 0.5}.")
        tidy: dict[str, Any] = {
            "stress": tuple(stress) if isinstance(stress, list | tuple) else (stress,),
            "covariates": _names(self.covariates),
            "intensity_covariates": _names(self.intensity_covariates),
            "varying": _names(self.varying),
            "max_q": as_number("max_q", self.max_q),
            "fixed": FrozenMap({k: as_number(k, v) for k, v in (self.fixed or {}).items()}),
        }
        if not isinstance(self.priors, NonInformative | SemiConjugate):
            priors = self.priors or {}
            if not isinstance(priors, Mapping) or not all(
                isinstance(prior, Prior) for prior in priors.values()
            ):
                raise ModelError(
                    "priors takes a dict of br.Prior by parameter name, br.SemiConjugate(c, d) "
                    "or br.NonInformative(). To hold a parameter at a value, use fixed=."
                )
            tidy["priors"] = FrozenMap(priors)
        for name, value in tidy.items():
            object.__setattr__(self, name, value)
        self._check_options()

    @property
    def _trend(self) -> Trend:
        return _part("trend", self.trend, NAMED_TRENDS, Trend)

    @property
    def _law(self) -> RenewalLaw:
        law = _part("renewal law", self.renewal, NAMED_LAWS, RenewalLaw)
        law = Lives() if law._memoryless and self._repair._ledger else law
        return UnitMean(law) if self.unit_mean else law

    @property
    def _repair(self) -> Repair:
        repair = _part("repair", self.repair, REPAIRS, Repair)
        if self.repair_pm is None:
            return repair
        return paired(repair, _part("repair_pm", self.repair_pm, REPAIRS, Repair))

    @property
    def _censoring_law(self) -> RenewalLaw | None:
        if self.censoring is None or self.censoring == KOZIOL_GREEN:
            return None
        choices: dict[str, Any] = {KOZIOL_GREEN: None, **LAWS}
        return _part("censoring", self.censoring, choices, RenewalLaw)

    @property
    def _duration_law(self) -> RenewalLaw | None:
        if self.durations is None:
            return None
        return _part("law of durations", self.durations, LAWS, RenewalLaw)

    @property
    def _stresses(self) -> tuple[Stress, ...]:
        assert isinstance(self.stress, tuple)
        return self.stress

    @property
    def _columns(self) -> list[str]:
        """The columns that describe a system."""
        groups = [] if self.groups is None else [self.groups]
        return [*self._conditions, *groups]

    @property
    def _covariates(self) -> list[tuple[str, str]]:
        """Each covariate, after what the names of its coefficients begin with."""
        scaling = [(INTENSITY, column) for column in self.intensity_covariates]
        return [*((CLOCK, column) for column in self.covariates), *scaling]

    @property
    def _conditions(self) -> list[str]:
        """The columns of all stresses and covariates."""
        stresses = [stress.column for stress in self._stresses]
        return [*stresses, *self.covariates, *self.intensity_covariates]

    @property
    def _own_priors(self) -> Mapping[str, Prior]:
        return self.priors if isinstance(self.priors, Mapping) else {}

    def _check_options(self) -> None:
        kinds = [type(stress) for stress in self._stresses]
        if not set(kinds) <= {Arrhenius, InversePower} or len(set(kinds)) < len(kinds):
            raise ModelError("stress takes br.Arrhenius(...), br.InversePower(...) or one of each.")
        if both := set(self.covariates).intersection(self.intensity_covariates):
            raise ModelError(
                f"{min(both)!r} cannot be in covariates and intensity_covariates: a log can hardly "
                "tell the two effects apart. Fit each, and use br.compare."
            )
        if self.censoring_clock not in (None, "virtual_age", "gap"):
            raise unknown("censoring_clock", self.censoring_clock, ("virtual_age", "gap"))
        if self.censoring_clock and self.censoring != KOZIOL_GREEN:
            raise ModelError("censoring_clock applies to censoring='koziol_green' only.")
        if self.unseen_history not in (None, "renewed", "minimal"):
            raise unknown("unseen_history", self.unseen_history, ("renewed", "minimal"))
        self._check_repairs()
        if isinstance(getattr(self._law, "law", self._law), AgedWeibull) and (
            self.unit_mean or not self._trend._constant
        ):
            raise ModelError(
                "An initial age is a time, so renewal='aged_weibull' takes no trend and no "
                "unit_mean: under those the law does not run on time."
            )
        self._check_groups()
        if self.rounding not in ROUNDINGS:
            raise unknown("rounding", self.rounding, ROUNDINGS)
        if self.drift not in (True, False):
            raise ModelError("drift takes True or False. To set its size, use fixed= or priors=.")
        if self.drift and self.censoring and self._repair._random:
            raise ModelError(
                "Drift cannot be told from unseen renewals under random censoring. "
                "Use repair='kijima2'."
            )
        if self.modes is not None:
            self._check_modes()
        if self.time_scale is not None and as_number("time_scale", self.time_scale) <= 0:
            raise ModelError("time_scale must be a positive age.")
        if not (isinstance(self.priors, Mapping) or self._trend._joint_priors):
            raise ModelError(
                f"With the trend {self._trend}, {self.priors} leaves the posterior improper where "
                "a phase may have no failure. Give priors by parameter, or use the defaults."
            )
        if isinstance(self.priors, SemiConjugate) and self._law._power({"shape": 1.0}) is None:
            raise ModelError("SemiConjugate needs renewal='weibull' or 'exponential'.")

    def _check_repairs(self) -> None:
        repair = self._repair
        if self.repair_degrees and repair._side(pm=False)._symbol != "q":
            raise ModelError("repair_degrees needs repair='kijima1' or 'kijima2'.")
        if self.repair_types and not (repair._symbol or self.durations):
            raise ModelError("repair_types needs an imperfect repair, such as repair='kijima2'.")
        if not 1 <= self.max_q <= 100:
            raise ModelError(
                f"max_q must be from 1 to 100, not {self.max_q:g}. To keep q lower, use a prior."
            )
        if self.max_q > 1 and repair._symbol != "q":
            raise ModelError("max_q needs a model whose repair has a q, such as GeneralRenewal.")
        if repair._ledger:
            repair._ledger.check(self._trend, self._law)

    def _check_groups(self) -> None:
        if self.groups is None:
            if self.varying:
                raise ModelError("varying needs groups, the column that names each system's group.")
        elif not isinstance(self.groups, str) or not self.groups:
            raise ModelError(
                "groups takes the name of one column. To group by two, join them into one, or "
                "name the second among the covariates."
            )
        elif self._columns.count(self.groups) > 1 or self.groups == self.modes:
            raise ModelError(
                f"{self.groups!r} cannot name the groups and be a covariate or the mode too. Each "
                "group has its own rate already."
            )
        elif not isinstance(self.priors, Mapping):
            raise ModelError(
                f"With groups, {self.priors} gives no measure of how far apart they may lie. Give "
                "priors by parameter, or use the defaults."
            )

    def _check_modes(self) -> None:
        if not isinstance(self.modes, str) or not self.modes:
            raise ModelError("modes takes the name of the column that says how each failure came.")
        if self.censoring:
            raise ModelError(
                "modes cannot go with censoring: every mode would count each random pm row as an "
                "event of its own. Log those rows as failures of one more mode instead."
            )
        if self.modes in self._conditions:
            raise ModelError(
                f"{self.modes!r} cannot be the mode and a covariate too: a covariate describes a "
                "system before it fails. Each mode has its own rate already."
            )

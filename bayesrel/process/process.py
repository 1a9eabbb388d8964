"""A model's structure once the data have named all its parameters."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayesrel.data.events import FAILURE, PM, Events
from bayesrel.errors import DataError, ModelError
from bayesrel.process import inspected
from bayesrel.process.acceleration import Feature, covariate_features, labelled
from bayesrel.process.backend import NUMPY, Array, Backend, Params
from bayesrel.process.causes import Cause, Failures, KoziolGreen, OwnLaw
from bayesrel.process.changing import Changing
from bayesrel.process.coefficients import Coefficients
from bayesrel.process.drift import LASTING, PASSING, Drift
from bayesrel.process.groups import GROUP, Groups, varying
from bayesrel.process.hazard import Hazard, Standing
from bayesrel.process.laws import RenewalLaw
from bayesrel.process.parameter import Parameter, log_normal
from bayesrel.process.prior import Prior
from bayesrel.process.repairs import Repair
from bayesrel.process.rules import preventive_work, up_to
from bayesrel.process.seasons import found_harmonics
from bayesrel.process.spec import KOZIOL_GREEN, Spec, Stress
from bayesrel.process.stints import Stints, described
from bayesrel.process.trends import Trend
from bayesrel.process.values import ValueChecks
from bayesrel.process.work import repair_types, row_numbers, row_work

_SPREAD = Parameter("spread", Prior("HalfNormal", sigma=1), closed=True)
_DURATION_SCALE = log_normal(-5, 4)
# What each system adds to its ln A. Its prior is that of effect / spread.
EFFECT = "effect"
_EFFECT = Parameter(EFFECT, Prior("Normal"), lower=-math.inf, dims=("system",))


def check_events(events: object) -> None:
    """Refuse anything but a log."""
    if not isinstance(events, Events):
        raise DataError(
            f"Expected br.Events, not {type(events).__name__}. Build them with "
            "br.Events(ages, end=...), br.Events.from_frame or br.read_events; a fit holds its "
            "own as fit.events."
        )


@dataclass(frozen=True)
class Process(ValueChecks, Coefficients):
    """The parts of a model and its parameters. Equal processes share compiled code.

    `with_degree` and `with_duration` list the kinds of work whose degree of repair and whose
    duration the data can speak of.
    """

    causes: tuple[Cause, ...]  # failures first
    trend: Trend
    law: RenewalLaw
    repair: Repair
    durations: OwnLaw | None
    effects: bool
    starts_worn: bool
    features: tuple[Feature, ...]
    types: tuple[str, ...]
    with_degree: tuple[int, ...]
    with_duration: tuple[int, ...]
    model: Spec = field(compare=False)
    # The parameters that have one value for each system.
    by_system: frozenset[str] = frozenset([EFFECT, LASTING, PASSING])
    drift: Drift | None = None
    max_q: float = 1.0
    preventive: tuple[int, ...] = ()  # the kinds of work that `repair_pm` rules

    @classmethod
    def outline(
        cls,
        model: Spec,
        table: pd.DataFrame | None = None,
        types: Sequence[str] = (),
        with_degree: Iterable[int] = (0,),
        with_duration: Iterable[int] = (0,),
        harmonics: int = 0,
        trend: Trend | None = None,
        preventive: Iterable[int] = (1,),
    ) -> Process:
        """The process for these covariates and kinds of work; by default, without data."""
        features: list[Feature] = list(model._stresses)
        if table is not None:
            for stem, column in model._covariates:
                features += covariate_features(table[column], stem)
        repair = model._repair
        failures = Failures(trend or model._trend, model._law, repair, model.max_q > 1)
        causes: list[Cause] = [failures]
        if model.censoring == KOZIOL_GREEN:
            causes.append(KoziolGreen(failures, model.censoring_clock == "gap"))
        elif model._censoring_law:
            causes.append(OwnLaw(model._censoring_law, "censoring_"))
        process = cls(
            tuple(causes),
            failures.trend,
            model._law,
            repair,
            OwnLaw(model._duration_law, "duration_") if model._duration_law else None,
            bool(model.system_effects),
            model.unseen_history == "minimal",
            tuple(features),
            tuple(types),
            tuple(sorted(set(with_degree))),
            tuple(sorted(set(with_duration))),
            model,
            drift=Drift(table is None or table.index.nunique() > 1, harmonics)
            if model.drift
            else None,
            max_q=model.max_q,
            preventive=() if repair._side(pm=True) is repair else tuple(preventive),
        )
        names = [each.name for each in process._listed(everything=True)]
        if twice := {name for name in names if names.count(name) > 1}:
            raise ModelError(f"Two parameters would be named {twice.pop()!r}: rename one's source.")
        if table is None:
            return process
        process.check_names([*model.fixed, *model._own_priors])
        process.check_values(model.fixed)
        if model.groups is None:
            return process
        groups = Groups.of(table[model.groups], varying(process))
        return replace(process, features=(*features, groups))

    @classmethod
    def of(cls, model: Spec, events: Events) -> Process:
        """The process of a model on these events."""
        check_events(events)
        inspected.check(model, events)
        repaired = (events.kind == FAILURE) | (events.kind == PM)
        types = repair_types(events, model.repair_types)
        work = row_work(events, model.repair_types, types)
        stated = ~np.isnan(row_numbers(events, model.repair_degrees, model.max_q))
        open_degree = repaired & ~stated
        preventive = preventive_work(events, work, stated, types) if model.repair_pm else []
        with_degree = set(np.flatnonzero(np.bincount(work[open_degree])).tolist())
        # Events that have not happened yet still need a repair when they do.
        if not (events.kind == FAILURE).any():
            with_degree.add(0)
        if model.censoring and not events.n_pm:
            with_degree.add(1)
        with_duration: list[int] = []
        if model.durations:
            durations = row_numbers(events, model.duration_column, math.inf)
            with_duration = np.unique(work[~np.isnan(durations)]).tolist()
            if not (durations > 0).any():
                raise DataError(f"The column {model.duration_column!r} holds no repair duration.")
        table, harmonics = described(model, events)[2], 0
        if model.drift:
            harmonics = found_harmonics(events)
        trend = model._trend._for_log(events, model.time_scale or events.end.mean())
        process = cls.outline(
            model, table, types, with_degree, with_duration, harmonics, trend, preventive
        )
        # A unit with one life is as old as its age.
        worn = events._inspected and model.unseen_history is None
        return replace(process, starts_worn=True) if worn else process

    @property
    def censored(self) -> bool:
        """Whether pm rows are random events that the likelihood scores."""
        return any(cause.kind == PM for cause in self.causes)

    @property
    def memoryless(self) -> bool:
        """Whether failures are a Poisson process, which no repair can change."""
        return self.law._memoryless

    @property
    def poisson(self) -> bool:
        """Whether that holds for every cause."""
        return all(cause.law._memoryless for cause in self.causes)

    @property
    def trendless(self) -> bool:
        """Whether Λ is a straight line by its form."""
        return self.trend._constant

    @property
    def degree(self) -> str | None:
        """The name of the repair's degree; None under perfect repair."""
        return self.repair._symbol

    @property
    def imperfect(self) -> bool:
        """Whether repairs leave something that bears on later failures."""
        return bool(self.degree) and not self.memoryless

    @property
    def hidden_renewals(self) -> bool:
        """Whether the likelihood must sum over the unknown last renewal."""
        return self.repair._random and not self.memoryless

    @property
    def proportional(self) -> bool:
        """Whether a faster clock just multiplies the intensity, as under a Weibull power law."""
        ones = dict.fromkeys(self.accepted, 1.0)
        alike = all(
            cause.law is self.law and not isinstance(cause, OwnLaw) for cause in self.causes
        )
        return alike and self.power(ones) is not None and not self.hidden_renewals

    def power(self, p: Params) -> Array | None:
        """k where a speed A multiplies the intensity by A^k, if there is one."""
        trend, law = self.trend._power(p), self.law._power(p)
        return None if trend is None or law is None else trend * law

    def lasting(self, p: Params) -> Array:
        """Under drift, the standard deviation of what system effects add to ln γ."""
        power = self.power(p)
        if power is not None and self.effects and self.groups:
            power = self.power({**p, **self.groups.typical(p)})
        return p["spread"] * (1.0 if power is None else power) if self.effects else 0.0

    @property
    def spellings(self) -> Mapping[str, str]:
        """Other names for parameters, such as alpha for scale."""
        return self.trend._alternatives

    @property
    def stresses(self) -> tuple[Stress, ...]:
        return self.model._stresses

    @property
    def own_priors(self) -> Mapping[str, Prior]:
        """The user's priors for single parameters."""
        return self.model._own_priors

    def work_names(self, stem: str | None) -> list[str]:
        """The name of a parameter for each kind of work."""
        return [f"{stem}", f"{stem}_pm", *(labelled(f"{stem}", label) for label in self.types)]

    @property
    def repair_parameters(self) -> list[str]:
        """The names of all that virtual ages depend on."""
        names = [*self.work_names(self.degree), *(each.name for each in self.repair.parameters)]
        own = self.groups.names if self.groups else {}
        return [each for name in names for each in own.get(name, [name])]

    def rule_of(self, work: int) -> Repair:
        """The repair rule that a kind of work, or a known degree, follows."""
        return self.repair._side(work in self.preventive)

    @cached_property
    def renewing(self) -> set[str]:
        """The degrees that are no parameters, since their work is a perfect repair."""
        names = enumerate(self.work_names(self.degree))
        return {name for work, name in names if not self.rule_of(work)._symbol}

    @cached_property
    def coefficients(self) -> list[str]:
        """The names of the features' coefficients."""
        return [feature._parameter.name for feature in self.ungrouped.features]

    @cached_property
    def groups(self) -> Groups | None:
        return next((each for each in self.features if isinstance(each, Groups)), None)

    @cached_property
    def ungrouped(self) -> Process:
        """The process of a fleet whose groups are all alike."""
        return replace(self, features=self.features[:-1]) if self.groups else self

    def _listed(self, everything: bool) -> list[Parameter]:
        def chosen(stem: str, works: Sequence[int]) -> list[str]:
            names = self.work_names(stem)
            return names if everything else [names[work] for work in works]

        out = list(self.causes[0].parameters)
        if self.degree:
            names = [x for x in chosen(self.degree, self.with_degree) if x not in self.renewing]
            out += [
                up_to(x, self.max_q) if self.max_q > 1 else self.repair._degree(x) for x in names
            ]
        out += self.repair.parameters
        out += [each for cause in self.causes[1:] for each in cause.parameters]
        out += [feature._parameter for feature in self.ungrouped.features]
        out += [_SPREAD] * self.effects
        if self.drift:
            out += self.drift.parameters(everything)
        if self.durations:
            scales = chosen("duration_scale", self.with_duration)
            out += [Parameter(name, _DURATION_SCALE, time_power=1) for name in scales]
            out += self.durations.shapes
        return out

    @cached_property
    def needed(self) -> list[Parameter]:
        """The parameters that the likelihood of this log reads."""
        return self._listed(False)

    @property
    def nuisance(self) -> set[str]:
        """Parameters that only widen forecasts: it is no fault if a log says little of them."""
        return {each.name for each in self.drift.parameters(True)} if self.drift else set()

    @property
    def latent(self) -> list[Parameter]:
        """Parameters with dimensions, which searches integrate out and posteriors draw last."""
        return [_EFFECT] * (self.effects and not self.drift)

    @cached_property
    def parameters(self) -> list[Parameter]:
        """The parameters that need a value, and those that have a prior of the user's."""
        needed = {each.name for each in self.needed} | set(self.own_priors)
        return [each for each in self._listed(True) if each.name in needed]

    @cached_property
    def accepted(self) -> dict[str, Parameter]:
        """Every name that may be given a value, such as q_pm for a log with no pm rows."""
        out = {each.name: each for each in self._listed(everything=True)}
        out, others = self.groups.named(out) if self.groups else out, self.spellings.items()
        return {other: replace(out[name], name=other) for other, name in others} | out

    def speed(self, xp: Backend, p: Params, features: Array) -> Array | None:
        """A for each system, with any `effect` in p; None where it is 1."""
        terms = [x for x in (self.log_speed(p, features), p.get(EFFECT)) if x is not None]
        return xp.exp(sum(terms[1:], terms[0])) if terms else None

    def shared(self, p: Params) -> dict[str, Array]:
        """The parameters that the whole fleet has in common."""
        return {name: value for name, value in p.items() if name not in self.by_system}

    def of_systems(self, p: Params, system: Array) -> dict[str, Array]:
        """The parameters for an index of systems. The effect is left to `speed`."""
        own = {name: p[name][..., system] for name in self.by_system - {EFFECT} if name in p}
        return self.shared(p) | own

    def along(self, xp: Backend, p: Params, features: Array, system: Array) -> Params:
        """With each group's own values, for an index of the systems that have these features."""
        return self.groups.along(xp, p, features[:, -1][system]) if self.groups else p

    def placed(self, p: Params, features: np.ndarray) -> Params:
        """The same for all those systems, as a `State` holds them."""
        return self.groups.placed(p, features[..., -1]) if self.groups else p

    def degrees(self, xp: Backend, p: Params, known: Array, missing: float = 0.0) -> Array:
        """The degree of repair for each kind of work, then the known degrees."""
        names = self.work_names(self.degree)
        return xp.join([0.0 if x in self.renewing else p.get(x, missing) for x in names], known)

    def at_pm(self, xp: Backend, known: Array) -> Array:
        """For each of the `degrees`, 1 where `repair_pm` is its rule."""
        works = range(2 + len(self.types))
        return (
            xp.join([float(k in self.preventive) for k in works], 0 * known)
            if self.preventive
            else 0.0
        )

    def outcomes(self, degree: Array) -> list[tuple[Array, Array]]:
        """The probability and the q of each way in which a repair can turn out."""
        return self.repair._outcomes(degree)

    def restored(self, p: Params, degree: Array, work: int = 0) -> Array:
        """The share of the last gap that this work takes back, on average."""
        rule = self.rule_of(work)
        return sum(share * rule._restored(p, q) for share, q in self.outcomes(degree))

    def hazards(self, p: Params, now: Standing, stints: Stints | None = None) -> list[Any]:
        """Each cause's `Hazard` until the next event, which under `stints` is `Changing`."""
        assert not self.groups or GROUP in p, "the groups' own values must be put in place"
        return [
            Changing(cause.hazard(NUMPY, p, now.on_clock), now.age, stints, now.stint)
            if stints and cause.driven
            else cause.hazard(NUMPY, p, now)
            for cause in self.causes
        ]

    def over_first(self, p: Params) -> Array:
        """The failures' intensity with all that are proportional to it, over its own."""
        shares = (cause.share(p) for cause in self.causes)
        return 1.0 + sum(share for share in shares if share is not None)

    def duration_scales(self, xp: Backend, p: Params) -> Array:
        """The scale of the duration of each kind of work; NaN where none was recorded."""
        return xp.join([p.get(name, np.nan) for name in self.work_names("duration_scale")])

    def duration(self, xp: Backend, p: Params, scale: Array) -> Hazard:
        """The rate at which a repair is completed."""
        assert self.durations
        return self.durations.hazard(xp, {**p, "duration_scale": scale}, Standing(0.0))

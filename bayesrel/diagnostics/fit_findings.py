"""The engineer's answers, as numbers with intervals and as plain sentences."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy import special

from bayesrel.common.arguments import Seed, check_probability
from bayesrel.common.text import number, quote
from bayesrel.diagnostics import (
    conditions,
    covariate_findings,
    group_findings,
    phase_findings,
    repair_findings,
)
from bayesrel.diagnostics.common import p_text, percent
from bayesrel.diagnostics.found import Findings, Row
from bayesrel.diagnostics.trend import renewal_score
from bayesrel.errors import EstimateWarning, warn
from bayesrel.future import measures
from bayesrel.inference import by_group
from bayesrel.inference.draws import Belief, Draws, pooled
from bayesrel.inference.estimate import BOUNDARY, UNDETERMINED
from bayesrel.inference.space import Space
from bayesrel.process.backend import Params
from bayesrel.process.process import Process
from bayesrel.process.state import State
from bayesrel.results.average import Average
from bayesrel.results.result import Result, belief, main

# Without a trend, any q above 0 is deterioration of some size, so a smaller loss does not count.
_MARGIN = 0.9
_COLUMNS = ["estimate", "lower", "upper", "probability"]


def _rounded(value: float) -> str:
    return number(float(f"{value:.3g}")) if np.isfinite(value) else "unlimited"


def _factor(value: float) -> str:
    return _rounded(float(f"{value:.2g}"))


class _Reader:
    """Works out one finding after another, with its row and its sentence."""

    def __init__(self, known: Draws, prob: float, seed: Seed) -> None:
        self.known, self.prob, self.process, self.events = known, prob, known.process, known.events
        self.rows: dict[str, Row] = {}
        self.sentences: list[str] = []
        self.speaker: Draws | None = None
        self.rng, self.status = np.random.default_rng(seed), set(known.status.values())
        self.ranged = known.has_intervals and UNDETERMINED not in self.status
        most = int(np.clip(400_000 // self.events.n_systems, 200, 4000))
        self.most, self.point = most, self.state(known.thinned(most))
        self.spread = self.point
        if self.point.weight is not None:
            self.point = self.point.resample(most, self.rng)
        # The delta method follows a curved likelihood better than draws from its normal
        # approximation do, but it cannot carry unseen effects or renewals.
        self.by_delta = self.ranged and not (
            self.process.effects or self.process.hidden_renewals or self.process.drift
        )
        if self.ranged and not self.by_delta and known.uncertain() is not known:
            self.spread = self.state(known.uncertain().thinned(most))
        self.age = float(self.events.end.mean()) or self.events.resolution
        self.space = Space.of(self.process.ungrouped, self.age, known.history.seen, flat=True)
        if known.sampled and not known.space.joint:
            self.space = by_group.typical(known.space)
        self.possible = self.space.draw(1000, np.random.default_rng(0))

    def by(
        self, result: Result, topic: str, able: Callable[[Process], bool], idle: bool = True
    ) -> _Reader:
        """The reader for a topic. In an average it is that of the best model that is `able`.

        With `idle`, one that has no weight will do. Its findings join these.
        """
        fits = result.fits if isinstance(result, Average) else {}
        names = [x for x in fits if able(main(fits[x]).process) and (idle or result.weights[x])]  # type: ignore[attr-defined]
        if not names:
            return self
        known = main(fits[names[0]])
        other = self if known is self.known else _Reader(known, self.prob, self.rng)
        other.rows, other.sentences = self.rows, self.sentences
        weight = result.weights[names[0]]  # type: ignore[attr-defined]
        if known is not self.speaker:
            self.sentences.append(
                f"On {topic}, by the model {quote(names[0])} (weight {weight:.0%}):"
            )
        self.speaker = known
        return other

    def state(self, known: Draws) -> State:
        return known.logged(self.rng) if self.events.retired.all() else known.state(None, self.rng)

    @np.errstate(all="ignore")
    def summary(
        self,
        logarithm: Callable[[State], np.ndarray],
        bar: float = 0.0,
        mixed: Belief | None = None,
    ) -> np.ndarray:
        """Estimate, bounds and P(logarithm > bar), stacked, for a quantity given by its log.

        It is by this model, or by all that are `mixed` with it.
        """
        tails = [0.5 - self.prob / 2, 0.5 + self.prob / 2]
        draws = logarithm(self.point)
        if mixed and len(mixed.parts) > 1:
            others = (self.state(each.thinned(self.most)) for _, each in mixed.parts[1:])
            draws = pooled(mixed, [draws, *map(logarithm, others)], self.most)
        out = np.full((4, *draws.shape[1:]), np.nan)
        out[0] = np.quantile(draws, 0.5, 0, method="nearest")

        def under(p: Params) -> np.ndarray:
            return logarithm(self.state(Draws(self.known.bound, p)))

        if self.by_delta and (error := self.known.standard_error(under)) is not None:
            out[1:3] = out[0] + np.multiply.outer(special.ndtri(tails), error)
            out[3] = special.ndtr((out[0] - bar) / error)
        elif self.ranged:
            draws = draws if self.spread is self.point else logarithm(self.spread)
            out[1:3], out[3] = np.quantile(draws, tails, 0, method="nearest"), (draws > bar).mean(0)
        out[:3] = np.exp(out[:3])
        return out

    def told(self, row: Row, show: Callable[[float], str], unit: str = "") -> str:
        text = show(row.estimate) + unit
        if np.isnan(row.lower) or row.lower == row.upper:
            return text
        return f"{text} ({100 * self.prob:g}% interval {show(row.lower)} to {show(row.upper)})"

    def odds(self, what: str, probability: float) -> str:
        how = "" if self.known.sampled else "approximate "
        return f"{how}probability of {what}: {percent(probability)}"

    def assumed(self, log_ratio: Callable[[Params], np.ndarray]) -> bool:
        """Whether the model leaves a ratio no choice of side."""
        values = log_ratio(self.possible)
        return not ((values > 1e-9).any() and (values < -1e-9).any())

    def ratio(
        self, name: str, logarithm: Callable[[State], np.ndarray], side: int, bar: float = 0.0
    ) -> Row:
        """Records a ratio. Its bad side is above the bar (1) or below (−1); 0 if it is assumed."""
        estimate, lower, upper, above = self.summary(logarithm, bar).tolist()
        probability = {1: above, -1: 1 - above, 0: np.nan}[side]
        self.rows[name] = Row(estimate, lower, upper, probability)
        return self.rows[name]

    @np.errstate(all="ignore")
    def rates(self, mixed: Belief) -> pd.DataFrame:
        events = self.events

        def with_fleet(state: State) -> np.ndarray:
            now, mean = (f(state, events.resolution) for f in (measures.intensity, measures.mtbf))
            both = [np.c_[now, now.mean(1)], np.c_[mean, 1 / (1 / mean).mean(1)]]
            return np.log(np.stack(both, 1))

        values = self.summary(with_fleet, mixed=mixed)[:3]
        columns: dict[str, np.ndarray] = {}
        for k, name in enumerate(("intensity", "mtbf")):
            self.rows[name] = Row(*values[:, k, -1].tolist())
            names = (name, f"{name}_lower", f"{name}_upper")
            columns |= dict(zip(names, values[:, k, :-1], strict=True))
        unit = f" {events.time_unit or 'time units'}"
        each = " per system" if events.n_systems > 1 else ""
        logged = [x for x in self.process.stresses if x.column not in self.known.bound.ahead.values]
        each += ", at the log's stresses and not at normal use," * bool(logged)
        self.sentences.append(
            f"The mean time between failures{each} is now "
            f"{self.told(self.rows['mtbf'], _rounded, unit)}"
            f"{', if no preventive action comes first' if self.serviced else ''}."
        )
        return pd.DataFrame(columns, pd.Index(self.point.systems, name="system"))

    @property
    def serviced(self) -> bool:
        return bool(self.events.n_pm) and not self.process.memoryless

    def deterioration(self) -> None:
        process, used = self.process, self.point.age > 0

        def trend(p: Params) -> np.ndarray:
            log_speed = process.log_speed(p, self.space.centre)
            speed = 1 if log_speed is None else np.exp(log_speed)
            p = process.trend._on_clock(p, speed)
            return measures.log_trend_ratio(process, p, self.age * speed)

        free_trend = not self.assumed(trend)
        imperfect = bool(process.degree) and not process.memoryless
        if not used.any() or (process.trendless and not imperfect):
            self.sentences.append(
                "This model assumes that nothing changes from one repair to the next, so it "
                "cannot show deterioration. A trend test, or a model with a trend, can."
            )
            return
        margin = 0.0 if free_trend else -np.log(_MARGIN)
        open_ = free_trend or (imperfect and bool(self.space.axes))

        def life(state: State) -> np.ndarray:
            return np.clip(measures.log_life_ratio(state)[:, used], -700, 1e300).mean(1)

        row = self.ratio("life_ratio", life, -int(open_), -margin)
        size = "After a repair today, the typical time to the next failure is "
        size += f"{self.told(row, _factor, ' times that of a new system')}."
        size = size.replace("is 1 times that", "is about that")
        if np.isinf(row.estimate):
            size = "The failures are dying out: a system repaired today may never fail again."
        verdict = "" if open_ else "This model assumes the direction of any change with age."
        if not np.isnan(row.probability):
            verdict = self.verdict(row, free_trend)
        if phase_findings.has_phases(process):
            # Against a new system, one that wears out can still look improved.
            rows, sentences, rising = phase_findings.told(self.known, self.prob, self.ranged)
            self.rows |= {name: Row(*values) for name, values in rows.items()}
            self.rows["life_ratio"], verdict = replace(row, probability=rising), ""
            self.sentences += sentences
        self.sentences.append(f"{verdict} {size}".strip())
        if not process.trendless:
            self.ratio("trend_ratio", lambda state: trend(state.typical), int(free_trend))

    def verdict(self, row: Row, by_trend: bool) -> str:
        subject = "The systems are" if self.events.n_systems > 1 else "The system is"
        # The wear that repairs leave may level off, so it is not said to go on growing.
        worse = "deteriorating with age" if by_trend else "worse than new, as repairs leave wear"
        better, bar = ("improving with age", 1) if by_trend else ("better than new", 1 / _MARGIN)
        what = "deterioration" if by_trend else "a loss of over a tenth"
        odds = f"({self.odds(what, row.probability)})."
        if row.probability >= 0.9:
            sure = row.probability >= 0.5 + self.prob / 2
            return f"{subject} {'' if sure else 'probably '}{worse} {odds}"
        if row.probability > 0.1:
            return f"The log shows no clear deterioration or improvement with age {odds}"
        if row.estimate > bar:
            return f"{subject} {'' if row.lower > bar else 'probably '}{better} {odds}"
        return f"There is no sign of deterioration with age {odds}"

    def wear(self) -> None:
        if self.process.memoryless:
            self.sentences.append(
                "This model assumes that a repair leaves the risk of failure as it was, so it "
                "says nothing of wear between repairs or of how much a repair restores."
            )
            return
        open_ = not self.assumed(lambda p: measures.log_wear_ratio(self.process, p))
        row = self.ratio(
            "wear_ratio",
            lambda state: measures.log_wear_ratio(self.process, state.typical),
            int(open_),
        )
        lead = "Between repairs" if self.process.trendless else "Between repairs, trend aside"
        way = "rises" if row.estimate > 1 else "falls" if row.estimate < 1 else "stays level"
        if np.isnan(row.probability):
            source = "" if open_ else ", as this model assumes"
            text = f"{lead}, the risk of failure {way} with time{source}."
        elif 0.1 < row.probability < 0.9:
            text = f"{lead}, there is no clear sign of wear ({self.odds('wear', row.probability)})."
        else:
            sure = "probably " if row.lower < 1 < row.upper else ""
            wear = "a sign of wear" if sure else "there is wear"
            meaning = wear if row.estimate > 1 else "failures tend to follow repairs"
            text = (
                f"{lead}, the risk of failure {sure}{way} with time: {meaning} "
                f"({self.odds('wear', row.probability)})."
            )
        self.sentences.append(text)
        invented = measures.wear_from_rounding(self.events, self.known.history.grid)
        if row.probability >= 0.9 and row.lower < invented:
            self.sentences.append(
                "Caution: this wear may come from rounding alone. No two failures of a system "
                f"share an age, as after merging ties, so no gap is shorter than the resolution, "
                f"{number(self.events.resolution)}. Times recorded more finely would tell."
            )
            warn(self.sentences[-1], EstimateWarning)

    def conditions(self) -> None:
        if not self.process.drift:
            return
        now = conditions.relative_levels(self.known, self.rng)[:, -1]
        ends = np.quantile(now, [0.5, 0.5 - self.prob / 2, 0.5 + self.prob / 2]).tolist()
        row = self.rows["conditions"] = Row(*ends, float((now > 1).mean()))  # type: ignore[call-arg]
        size = self.told(row, _factor, " times as high")
        clear = not 0.05 < row.probability < 0.95
        # A model without ageing puts every change down to conditions.
        ageless = self.process.trendless and self.process.memoryless
        lead = "Conditions" if ageless else "Ageing aside, conditions"
        self.sentences.append(
            f"{lead} are now {'worse' if row.estimate > 1 else 'better'} than "
            f"they were on average in the log: the risk of failure is {size}."
            if clear
            else f"{lead} are not clearly better or worse now than they were on average in the log."
        )
        self.sentences += conditions.further_sentences(self.known, self.prob)

    def contradiction(self) -> None:
        """A fit speaks only for its model, so a plain trend that it misses must be told."""
        events = self.events
        if events.n_pm or self.process.drift or not self.known.has_intervals:
            return
        if phase_findings.has_phases(self.process) or self.known.history.stints:
            return
        score, life = renewal_score(events)[0], self.rows.get("life_ratio", Row(1.0)).estimate
        if abs(score) > 3 and np.sign(score) * np.log(np.clip(life, 1e-9, 1e9)) > -1e-9:
            self.sentences.append(
                f"Caution: in the log itself, failures come {'more' if score > 0 else 'less'} "
                f"often as age grows (Lewis-Robinson, {p_text(2 * special.ndtr(-abs(score)))}), "
                "and this model misses that. Compare it with models that have a trend."
            )
            warn(self.sentences[-1], EstimateWarning)

    def cautions(self) -> None:
        if UNDETERMINED in self.status:
            text = "An ML estimate does not exist, so these findings are rough and lack intervals."
        elif BOUNDARY in self.status:
            text = "An ML estimate is on its boundary, so these intervals may be too narrow."
        else:
            return
        self.sentences.append(f"{text} A Bayesian fit gives sound ones.")
        warn(self.sentences[-1], EstimateWarning)


def findings(result: Result, *, prob: float = 0.95, seed: Seed = 0) -> Findings:
    """The present intensity and MTBF, deterioration, wear, and how much a repair restores.

    Deterioration across repairs and wear between them are separate findings: a Weibull renewal
    process with shape 3 has the second only. `Findings` defines each number.

    Parameters
    ----------
    result : Posterior, Average, MLFit or Given
        An average gives its rates by all its models, and each other finding by the best model
        that can make it. A posterior gives medians and equal-tailed intervals. An ML fit gives
        intervals by the delta method, and profile intervals for repairs. Given parameters have
        none.
    prob : float
        The level of the intervals.
    seed : int, optional
        For the unseen renewals of Brown-Proschan repair.
    """
    reader = _Reader(main(result), check_probability("prob", prob), seed)
    if reader.known.sampled and not result.events.n_failures:
        reader.sentences.append("The log has no failure, so what follows rests on the priors.")
    if said := result._ahead.said:
        reader.sentences.append(f"Assuming {said}.")
    systems = reader.rates(belief(result))
    if reader.process.groups:
        group_findings.add(reader)
        reader.sentences.append("What follows is of the whole fleet, or of a typical group.")
    ageing = reader.by(result, "ageing", lambda x: x.imperfect or not x.trendless)
    ageing.deterioration()
    ageing.contradiction()
    reader.by(result, "conditions", lambda x: bool(x.drift), idle=False).conditions()
    wear = reader.by(result, "wear and repairs", lambda x: not x.memoryless)
    wear.wear()
    repair_findings.add(wear)
    reader.sentences += covariate_findings.sentences(reader.known, prob)
    reader.cautions()
    table = pd.DataFrame([vars(row) for row in reader.rows.values()], list(reader.rows), _COLUMNS)
    return Findings(table, systems, reader.sentences)

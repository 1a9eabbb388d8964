"""Did the fix work, and when did wear-out begin? Findings of the trends that have two phases."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from bayesrel.common.text import number
from bayesrel.data import dating
from bayesrel.diagnostics.common import percent
from bayesrel.inference.draws import Draws
from bayesrel.process.backend import NUMPY, Params
from bayesrel.process.phases import CHANGE, Bathtub, Piecewise
from bayesrel.process.process import Process

type Rows = dict[str, tuple[float, float, float, float]]
type Quantity = Callable[[Params], np.ndarray]


def has_phases(process: Process) -> bool:
    return isinstance(process.trend, Piecewise | Bathtub)


def _figure(value: float, digits: int = 2) -> str:
    return number(float(f"{value:.{digits}g}")) if np.isfinite(value) else "never"


class _Teller:
    """Turns functions of the parameters into rows and words."""

    def __init__(self, known: Draws, prob: float, ranged: bool) -> None:
        self.known, self.prob, self.events = known, prob, known.events
        self.spread = known.uncertain().p if ranged else None
        self.rows: Rows = {}
        self.sure = 0.5 + prob / 2

    def chance(self, holds: Quantity) -> float:
        return np.nan if self.spread is None else float(np.mean(holds(self.spread)))

    def odds(self, what: str, chance: float) -> str:
        how = "" if self.known.sampled else "approximate "
        return "" if np.isnan(chance) else f" ({how}probability that {what}: {percent(chance)})"

    def record(self, name: str, quantity: Quantity, bad: float = np.nan) -> None:
        middle, ends = np.quantile(quantity(self.known.p), 0.5, method="nearest"), [np.nan] * 2
        if self.spread is not None:
            tails = [0.5 - self.prob / 2, 0.5 + self.prob / 2]
            ends = np.quantile(quantity(self.spread), tails, method="nearest").tolist()
        self.rows[name] = float(middle), ends[0], ends[1], bad

    def told(self, name: str, show: Callable[[float], str] = _figure, unit: str = "") -> str:
        middle, low, high, _ = self.rows[name]
        bounds = f" ({100 * self.prob:g}% interval {show(low)} to {show(high)})" * bool(low < high)
        return f"{show(middle)}{unit}{bounds}"

    def age(self, name: str) -> str:
        """An age, and its date where it has one."""
        unit = f" {self.events.time_unit}" if self.events.time_unit else ""
        text = "age " + self.told(name, lambda x: _figure(x, 3), unit)
        day, *ends = (dating.common_date(self.events, x) for x in self.rows[name][:3])
        between = f" ({ends[0]} to {ends[1]})" * (all(ends) and ends[0] != ends[1])
        return f"{text}, which is {day}{between}" if day else text

    def side(self, below: float, estimate: float) -> int:
        """−1 or 1 where a ratio is clearly below or above 1, and otherwise 0."""
        if np.isnan(below):
            return int(np.sign(estimate - 1))
        return int(below <= 1 - self.sure) - int(below >= self.sure)

    def direction(self, rising: float, now: bool) -> str:
        clear = self.side(1 - rising, 2.0 * now)
        way = {1: "is rising with age", -1: "is not rising with age", 0: "may be rising or falling"}
        return f"The failure rate now {way[clear]}{self.odds('it rises', rising)}.".replace(
            "now is", "is now"
        )


def _piecewise(tell: _Teller, trend: Piecewise) -> list[str]:
    known, end = tell.known, tell.events.end.max()

    def change(p: Params) -> np.ndarray:
        return trend._change(p) + 0 * p["beta"]

    def jump(p: Params) -> np.ndarray:
        return p["beta_after"] / p["beta"]

    def since(p: Params) -> np.ndarray:
        return np.exp(trend.log_rate(NUMPY, p, end) - trend.log_rate(NUMPY, p, change(p)))

    def against_trend(p: Params) -> np.ndarray:
        return since(p) * (end / change(p)) ** (1 - p["beta"])

    tell.record(CHANGE, change)
    searched = CHANGE in known.reported()
    if searched and tell.spread is not None:
        tell.rows[CHANGE] = (tell.rows[CHANGE][0], *known.interval(CHANGE, tell.prob), np.nan)  # type: ignore[assignment]
    if not tell.events.start.min() < tell.rows[CHANGE][0] < end:
        return [
            f"The log does not reach across the change at {tell.age(CHANGE)}, so cannot judge it."
        ]
    ratios = {"change_ratio": jump, "since_change_ratio": since, "old_trend_ratio": against_trend}
    for name, ratio in ratios.items():
        tell.record(name, ratio, tell.chance(lambda p, f=ratio: f(p) > 1))  # type: ignore[misc]
    fell, lower = (1 - tell.rows[name][3] for name in list(ratios)[:2])
    side = tell.side(fell, tell.rows["change_ratio"][0])
    verdict = {-1: "fell", 1: "rose", 0: "did not clearly change"}[side]
    if not side and not searched and not 0.1 < fell < 0.9:
        verdict = "probably fell" if fell > 0.5 else "probably rose"
    where = f"at about {tell.age(CHANGE)}" if searched else f"at the change, at {tell.age(CHANGE)}"
    lead = f"The failure rate {verdict}{tell.odds('it fell', fell)} {where}."
    if searched and not side:
        lead = f"The log shows no clear change{tell.odds('the rate fell', fell)}. "
        lead += f"If there was one, it came {where}."
    out = [
        lead,
        f"Just after the change the rate was {tell.told('change_ratio', unit=' times')} what it "
        "had been.",
        f"At the end of the log it is {tell.told('since_change_ratio', unit=' times')} that just "
        f"before the change{tell.odds('it is lower', lower)}, and "
        f"{tell.told('old_trend_ratio', unit=' times')} what the earlier trend would have reached.",
    ]
    lasting = tell.side(lower, tell.rows["since_change_ratio"][0])
    if side < 0 < lasting:
        out.append("The change helped, but ageing has since taken back more than it gained.")
    elif lasting < 0 <= side:
        out.append(
            "The rate is lower now, but it was falling already: that is no gain of the change."
        )
    rising = tell.chance(lambda p: p["beta_after"] > 1)
    now = bool(np.median(known.p["beta_after"]) > 1)
    out.append(tell.direction(rising, now))
    calm = tell.side(tell.chance(lambda p: p["beta"] < 1), float(np.median(known.p["beta"]))) <= 0
    if side > 0 and tell.side(1 - rising, 2.0 * now) > 0:
        out.append(f"Wear-out {'began' if calm else 'quickened'} at the change.")
    return out


def _bathtub(tell: _Teller, trend: Bathtub) -> list[str]:
    known, end = tell.known, tell.events.end.max()

    def age_at(p: Params, log_ratio: np.ndarray | float) -> np.ndarray:
        """The age at which a typical system's late rate is so many times its early one."""
        log_speed = known.process.log_speed(p, known.history.seen.mean(0))
        clock = end * np.exp(0.0 if log_speed is None else log_speed)
        early, late = trend._log_rates(NUMPY, p, clock)
        return end * np.exp((log_ratio + early - late) / (p["beta_late"] - p["beta"]))

    def lowest(p: Params) -> np.ndarray:
        age = age_at(p, np.log((1 - p["beta"]) / (p["beta_late"] - 1)))
        return np.where(p["beta"] >= 1, 0.0, np.where(p["beta_late"] <= 1, np.inf, age))

    rising = tell.chance(lambda p: lowest(p) < end)
    tell.record("wear_out_age", lowest, rising)
    tell.record("takeover_age", lambda p: age_at(p, 0.0))
    begins, takeover = tell.rows["wear_out_age"][0], tell.rows["takeover_age"][0]
    whose = " of a typical system" * bool(known.process.features or known.process.effects)
    side = tell.side(1 - rising, 2.0 * (begins < end))
    out = [tell.direction(rising, begins < end)]
    if side < 0 or begins >= end:
        return [*out, "The log does not show that wear-out has begun."]
    if begins > 0:
        began = "Wear-out began" if side else "If wear-out has begun, it did so"
        out.append(f"{began} where the rate{whose} was lowest, at {tell.age('wear_out_age')}.")
    else:
        early = tell.odds("it fell at first", tell.chance(lambda p: p["beta"] < 1))
        out.append(f"The log shows no early phase in which the rate fell{early}.")
    if side and takeover < end:
        out.append(f"Late wear causes most failures{whose} from {tell.age('takeover_age')}.")
    return out


@np.errstate(all="ignore")
def told(known: Draws, prob: float, ranged: bool) -> tuple[Rows, list[str], float]:
    """The rows, the sentences, and the probability that the trend's rate is now rising."""
    tell, trend = _Teller(known, prob, ranged), known.process.trend
    if isinstance(trend, Piecewise):
        sentences, rising = _piecewise(tell, trend), tell.chance(lambda p: p["beta_after"] > 1)
    else:
        assert isinstance(trend, Bathtub)
        sentences, rising = _bathtub(tell, trend), tell.rows["wear_out_age"][3]
    aside = ["wear between repairs"] * (not known.process.memoryless)
    aside += ["changes of conditions"] * bool(known.history.stints or known.process.drift)
    if aside:
        sentences.append(f"These rates are those of the trend, with {' and '.join(aside)} aside.")
    return tell.rows, sentences, rising

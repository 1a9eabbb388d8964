"""The forecast for all modes: the sum of their own, future by future."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayesrel.common.arguments import Seed, positive, whole_number
from bayesrel.common.display import Block
from bayesrel.common.text import listing, number, plain, quote
from bayesrel.data.events import FAILURE, PM, Events
from bayesrel.errors import ModelError, PredictionWarning, warn
from bayesrel.future.costs import Costs
from bayesrel.future.counts import can_hold, fleet_size
from bayesrel.future.counts import forecast as one_forecast
from bayesrel.future.forecast import Forecast, jsonable
from bayesrel.future.outlook import NO_EFFECT
from bayesrel.future.tallies import Tally
from bayesrel.inference.draws import leading
from bayesrel.modes import conditions
from bayesrel.modes.adding import added, paired_sum
from bayesrel.modes.answers import PerMode, attributed, by_name, dealt, gathered, passed_on
from bayesrel.modes.split import Split
from bayesrel.process.almanac import Almanac
from bayesrel.process.work import row_numbers
from bayesrel.results.result import Result, belief, processes

_DRAWS = 4000
# The most futures times modes times systems, unless that leaves under a thousand futures.
_ROOM = 20_000_000


class TotalForecast(Forecast):
    """A `Forecast` of the failures of every mode.

    Attributes
    ----------
    modes : dict of Forecast
        Each mode's own. They share the cost of an action that serves them all equally.
    """

    modes: PerMode[Forecast]

    def by_mode(self, prob: float = 0.95) -> pd.DataFrame:
        """The fleet's failures of each mode as in `summary`, and their mean `cost` if asked for."""
        rows = {name: x.total.summary(prob).iloc[0] for name, x in self.modes.items()}
        table = pd.DataFrame.from_dict(rows, orient="index").rename_axis("mode")
        if "mean_is_stable" in table:
            table["mean_is_stable"] = table["mean_is_stable"].ne(False)
        if self._cost:
            table["cost"] = [x.cost._law.total().means().mean() for x in self.modes.values()]
        return table

    def to_dict(self) -> dict[str, Any]:
        """As for any forecast, with the rows of `by_mode` as `modes`."""
        return super().to_dict() | {"modes": jsonable(self.by_mode())}

    def _blocks(self) -> list[Block]:
        blocks = super()._blocks()
        at = next(k for k, block in enumerate(blocks) if isinstance(block, pd.DataFrame))
        return [*blocks[:at], self.by_mode().rename(index=plain), *blocks[at:]]


def schedules(pm: Any, names: Sequence[str], events: Events) -> dict[str, Any] | None:
    """Each mode's schedule, where `pm` is by mode and not by system."""
    given = by_name(pm)
    if not given or not set(given).intersection(names):
        return None
    if set(given) <= set(events.systems) and not all(map(by_name, given.values())):
        if not set(given) <= set(names):
            return None
        raise ModelError(
            f"In pm, {listing(given)} could be modes or systems. Name both, as in "
            "pm={mode: {system: interval}}."
        )
    return dealt("pm", dict.fromkeys(names) | given, names)


def _price(cost: Any, own: Events, whole: Events) -> Any:
    """A mode's cost of a failure, which is that of the whole log if it has logged none."""
    if not isinstance(cost, str):
        return cost
    logged = row_numbers(own, cost, np.inf, -np.inf)[own.kind == FAILURE]
    if not np.isnan(logged).all():
        return cost
    typical = Costs(whole, cost).typical
    warn(
        f"No failure of this mode has a cost in {quote(cost)}, so each is given the mean of the "
        f"others, {number(typical)}. To set it, give cost_failure as a dict by mode.",
        PredictionWarning,
    )
    return typical


def actions(pm: Any, split: Split) -> tuple[int, np.ndarray]:
    """In what proportion the actions of one `pm` for all serve every mode, and each alone."""
    if not isinstance(pm, str):
        return 1, np.zeros(len(split.names))
    rows = (split.events.kind == PM) & (split.mode >= 0) & ~split.shared
    return int(split.shared.sum()), np.bincount(split.mode[rows], minlength=len(split.names))


def _fees(cost: Any, pm: Any, own: Mapping[str, Any] | None, split: Split) -> dict[str, Any]:
    """What each mode pays for an action. The price of one that serves them all is shared."""
    names = split.names
    if own and (given := by_name(cost)):
        cost = {name: 0 for name in names if own[name] is None} | given
    if own or cost is None or by_name(cost) is not None:
        return dealt("cost_planned", cost, names)
    common, named = actions(pm, split)
    shares = (named + common / len(names)) / np.maximum(named + common, 1)
    return dict(zip(names, shares * positive("cost_planned", cost, zero=True), strict=True))


def _futures(series: int) -> int:
    """For so many systems times modes."""
    wanted = _DRAWS * int(np.clip(200_000 // (series * _DRAWS), 1, 10))
    return max(1000, min(wanted, _ROOM // series))


def _shuffled(size: int, run: int, rng: np.random.Generator) -> np.ndarray:
    """A random order that keeps runs together, since a run shares one draw of the parameters."""
    return rng.permutation(np.arange(size).reshape(-1, run)).ravel()


def pairing(
    fits: Mapping[str, Result], events: Events, laws: Sequence[Tally], rng: np.random.Generator
) -> tuple[list[np.ndarray], str]:
    """From the fleet's tallies: each mode's order of futures, and a word on shared conditions."""
    size, beliefs = max(len(law.sample()) for law in laws), list(map(belief, fits.values()))
    drifting = [k for k, fit in enumerate(fits.values()) if any(x.drift for x in processes(fit))]
    plain = not drifting and all(len(x.parts) == 1 for x in beliefs) and size % _DRAWS == 0
    orders = [_shuffled(size, size // _DRAWS if plain else 1, rng) for _ in laws]
    if len(drifting) < 2:
        return orders, ""
    known = [leading(beliefs[k]) for k in drifting]
    correlation = conditions.likeness(known, Almanac.of(events), rng)
    totals = [paired_sum([laws[k].sample()], [np.arange(size)])[:, 0] for k in drifting]
    for k, order in zip(drifting, conditions.paired(totals, correlation, rng), strict=True):
        orders[k] = order
    low, high = np.quantile(correlation, [0.05, 0.95])
    size_text = f"{low:.1f}" if f"{low:.1f}" == f"{high:.1f}" else f"{low:.1f} to {high:.1f}"
    return orders, (
        "The total allows for conditions that move the modes together. Their correlation is "
        f"taken as {size_text}; where the log cannot tell, it is 1, which gives the wider total."
    )


def forecast(
    fits: Mapping[str, Result],
    split: Split,
    horizon: float,
    *,
    pm: Any = None,
    cost_failure: Any = None,
    cost_planned: Any = None,
    draws: int | None = None,
    seed: Seed = 0,
    **fleet: Any,
) -> TotalForecast:
    """See `Result.forecast`."""
    if cost_failure is None and cost_planned is not None:
        raise ModelError("cost_planned needs cost_failure too: a number, or a column's name.")
    events, names, rng = split.events, list(fits), np.random.default_rng(seed)
    horizon, own = positive("horizon", horizon), schedules(pm, names, events)
    prices = dealt("cost_failure", cost_failure, names)
    if cost_failure is not None and any(price is None for price in prices.values()):
        raise ModelError("cost_failure needs a number or a column's name for every mode.")
    fees = _fees(cost_planned, pm, own, split)
    count = fleet_size(belief(fits[names[0]]), fleet.get("new"), fleet.get("added"))
    size = (
        _futures(max(count, 1) * len(names)) if draws is None else whole_number("draws", draws, 2)
    )
    # The modes' futures are paired afterwards, so all must be held or all streamed.
    options = {"draws": size, "seed": rng, "hold": can_hold(count, size), **fleet}

    def alone(name: str) -> Forecast:
        price = _price(prices[name], fits[name].events, events)
        plan = own[name] if own else pm
        mine = {"pm": plan, "cost_failure": price, "cost_planned": fees[name]}
        return one_forecast(belief(fits[name]), horizon, **mine, **options)

    modes, notes = gathered(names, alone)
    if own is None:
        notes = [x for x in notes if str(x) == NO_EFFECT or not str(x).endswith(NO_EFFECT)]
    if len(names) > 1 and not any("contradicts" in str(x) for x in notes):
        known = [leading(belief(fit)) for fit in fits.values()]
        steady = not any(x.drift for fit in fits.values() for x in processes(fit))
        if steady and (doubt := conditions.unmodelled(known, Almanac.of(events))):
            notes.append(PredictionWarning(doubt))
    parts = list(modes.values())
    orders, on_drift = pairing(fits, events, [x._law.total() for x in parts], rng)
    total, cost, spared, together = added(parts, orders, not on_drift)
    said = [*attributed({name: x._on_costs for name, x in modes.items()}).values()]
    said += filter(None, [on_drift])
    systems, unit = parts[0]._systems, events.time_unit
    assert systems
    out = TotalForecast(
        total, systems, spared, cost, horizon, unit, passed_on(notes), said, together
    )
    out.modes = modes
    return out

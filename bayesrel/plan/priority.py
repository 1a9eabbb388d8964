"""Which systems to service or replace first."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from bayesrel.common.arguments import Seed, positive, whole_number
from bayesrel.common.axes import BLUE, ORANGE, axes, label
from bayesrel.common.display import Block
from bayesrel.common.text import plain, plural
from bayesrel.errors import ModelError
from bayesrel.future.doubts import doubts
from bayesrel.future.forecast import ROWS_PLOTTED
from bayesrel.future.outlook import Outlook, replacements
from bayesrel.future.practice import LOGGED, Practice, carried_on
from bayesrel.future.tallies import mc_error
from bayesrel.inference.draws import Draws, pooled
from bayesrel.plan.common import Plan, about, cautioned, lasting
from bayesrel.plan.costs import failure_cost, unserviceable
from bayesrel.plan.expected import by_system
from bayesrel.plan.options import REPLACE, SERVICE
from bayesrel.results.result import Result, belief, checked

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_PATHS = 200_000


@dataclass(frozen=True, repr=False, eq=False, kw_only=True)
class Priorities(Plan):
    """The systems in service, by what acting on each one now is expected to save.

    Attributes
    ----------
    table : DataFrame
        By system, the chosen first: the `action`, its `price`, the `failures_avoided`, the
        `saving` net of the price with its `mc_error`, and whether it is `chosen`.
    cost, saving, mc_error : float
        The price of the chosen actions, their net saving within the `horizon`, and its error.
    """

    table: pd.DataFrame
    cost: float
    saving: float
    mc_error: float
    horizon: float

    def _worded(self, money: Any = about) -> str:
        chosen, period = self.table[self.table["chosen"]], lasting(self.horizon, self.time_unit)
        if chosen.empty:
            why = "within the limit " * bool((self.table["saving"] > 0).any())
            return f"No extra action {why}would pay for itself in the next {period}."
        parts = []
        for action, rows in chosen.groupby("action", sort=False):
            names = ", ".join(map(plain, rows.index[:5]))
            more = f" and {len(rows) - 5:,} more" * (len(rows) > 5)
            parts.append(f"{action} system{'s' * (len(rows) > 1)} {names}{more}")
        return (
            f"To begin with, {'; '.join(parts)}. That costs {money(self.cost)}, for a net "
            f"saving of about {money(self.saving)} in the next {period}."
        )

    @property
    def recommendation(self) -> str:
        """The plan in two sentences."""
        return self._worded()

    def _details(self) -> list[Block]:
        return [self.table.head(ROWS_PLOTTED).rename(index=plain)]

    def plot(self, ax: Axes | None = None) -> Axes:
        """The net saving on the first systems. The chosen are orange."""
        ax, top = axes(ax), self.table.head(ROWS_PLOTTED)
        rows = np.arange(len(top))
        ax.barh(rows, top["saving"], 0.6, color=np.where(top["chosen"], ORANGE, BLUE))
        ax.set_yticks(rows, [label(name) for name in top.index])
        ax.set_ylim(len(top) - 0.5, -0.5)
        ax.set_xlabel("Expected saving, net of the action's price")
        if len(top) < len(self.table):
            ax.set_title(f"The first {len(top)} of {plural(len(self.table), 'system')}")
        return ax


def _gains(
    known: Draws, names: list[str], share: float, ahead: tuple[Any, ...], rng: np.random.Generator
) -> np.ndarray:
    """The failures and the later actions that each action avoids: (futures, systems, names, 2)."""
    (horizon, usage, practice, blind), start = ahead, known.state(None, rng)
    size = int(share * np.clip(_MOST_PATHS // len(start.systems), 200, 4000))
    outlook = Outlook.of(start.resample(max(size, 40), rng), horizon, usage, practice, rng)
    state, out = outlook.state, []
    before = np.stack(by_system(outlook), -1)
    for name in names:
        if name == SERVICE and blind:
            after = before
        elif name == SERVICE:
            now = replace(practice or Practice.every(np.inf, False), at_once=True)
            after = np.stack(by_system(outlook.planning(now)), -1)
            after[..., 1] -= outlook.usage > 0
        else:
            new = replacements(known, state, rng)
            fresh = replace(outlook, state=new, practice=practice and replace(practice, waited={}))
            after = np.stack(by_system(fresh), -1)
        out.append(before - after)
    return np.stack(out, 2)


def _chosen(saving: np.ndarray, prices: np.ndarray, most: float, budget: float) -> np.ndarray:
    """At most one action a system, with the greatest total saving within both limits."""
    from scipy import optimize, sparse

    chosen, (system, action) = np.zeros(saving.shape, bool), np.nonzero(saving > 0)
    if system.size:
        once = sparse.csr_array((np.ones(system.size), (system, np.arange(system.size))))
        rows = sparse.vstack(
            [once, np.array([np.ones(system.size), prices[action] / prices.max()])]
        )
        limits = np.append(np.ones(once.shape[0]), [most, budget / prices.max()])
        found = optimize.milp(
            -saving[system, action] / saving.max(),
            integrality=1,
            bounds=(0, 1),
            constraints=optimize.LinearConstraint(rows, ub=limits),
        )
        chosen[system, action] = found.x > 0.5
    return chosen


def priorities(
    result: Result,
    horizon: float,
    *,
    cost_failure: float | str,
    cost_pm: float | None = None,
    cost_planned: float | None = None,
    budget: float | None = None,
    actions: int | None = None,
    usage: Any = 1.0,
    seed: Seed = 0,
) -> Priorities:
    """E[cost within the horizon as today] − E[cost after acting now] − the price, by system.

    Preventive actions go on as the log shows, counted from the one made now. What an action saves
    after the horizon is not counted.

    Parameters
    ----------
    result
        A posterior, an average, an ML fit or given parameters. An action serves every mode.
    horizon : float
        How far ahead savings count.
    cost_failure, cost_pm, cost_planned
        As for `decide`.
    budget : float, optional
        The most that the actions may cost together.
    actions : int, optional
        The most systems to act on.
    usage, seed
        As for `forecast`.
    """
    members, rng = [belief(x) for x in checked(result)._members], np.random.default_rng(seed)
    reasons, events = [unserviceable(known) for known in members], result.events
    failure, blind = failure_cost(events, cost_failure), reasons[0] * all(reasons)
    prices = {} if cost_pm is None else {SERVICE: positive("cost_pm", cost_pm)}
    later = prices.get(SERVICE, 0.0)
    if cost_planned is not None:
        prices[REPLACE] = positive("cost_planned", cost_planned)
    if not prices:
        raise ModelError("Give the cost of a service, cost_pm=, or of a new system, cost_planned=.")
    if blind and list(prices) == [SERVICE]:
        raise ModelError(blind)
    note = blind if blind and prices.pop(SERVICE, 0.0) > 0 else ""
    most = np.inf if actions is None else whole_number("actions", actions)
    money = np.inf if budget is None else positive("budget", budget)

    names, price = list(prices), np.array(list(prices.values()))
    horizon, each = positive("horizon", horizon), []
    for known, reason in zip(members, reasons, strict=True):
        ahead = horizon, usage, carried_on(known, LOGGED), bool(reason)
        with np.errstate(invalid="ignore"):
            each.append(pooled(known, [_gains(x, names, w, ahead, rng) for w, x in known.parts]))
    size = min(map(len, each))
    gains = np.sum([x[np.arange(size) * len(x) // size] for x in each], 0)
    # An action that serves several modes is paid for once.
    gains[..., 1] *= events.n_pm / max(sum(known.events.n_pm for known in members), 1) or 1
    if not np.isfinite(gains).all():
        raise ModelError("The process explodes within the horizon. Shorten the horizon.")
    net = gains @ [failure, later] - price
    saving = net.mean(0)
    chosen = _chosen(saving, price, most, money)
    rows = np.arange(len(saving))
    best = np.where(chosen.any(1), chosen.argmax(1), saving.argmax(1))
    table = pd.DataFrame(
        {
            "action": np.array(names)[best],
            "price": price[best],
            "failures_avoided": gains[..., 0].mean(0)[rows, best],
            "saving": saving[rows, best],
            "mc_error": mc_error(net[:, rows, best]),
            "chosen": chosen.any(1),
        },
        pd.Index(np.array(events.systems)[~events.retired], name="system"),
    )
    return Priorities(
        table=table.sort_values(["chosen", "saving"], ascending=False),
        cost=float((chosen * price).sum()),
        saving=float(saving[chosen].sum()),
        mc_error=float(mc_error(net[:, chosen].sum(1))),
        horizon=horizon,
        time_unit=result.events.time_unit,
        warnings=sum(map(doubts, members), ()) + cautioned(note),
    )

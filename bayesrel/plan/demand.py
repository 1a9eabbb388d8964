"""The parts that a fleet uses under a rule, which may replace its systems on the way."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from bayesrel.future.outlook import MOST_EVENTS, Outlook, fleet, futures, replacements
from bayesrel.inference.draws import Belief, Draws, New, pooled
from bayesrel.plan.options import Rule
from bayesrel.process import chance, paths

_MOST_LIVES, _PATHS, _FEWEST = 1000, 300_000, 600


def _one(
    known: Draws,
    outlook: Outlook,
    rule: Rule,
    window: float,
    logged: bool,
    rng: np.random.Generator,
) -> np.ndarray:
    state, horizon, usage = outlook.state, outlook.horizon, outlook.usage
    systems, process = len(state.systems), state.process
    causes = process.causes if rule.censored else process.causes[:1]
    state = replace(state, process=replace(process, causes=causes, durations=None))
    opens = rng.permutation(state.draws) / state.draws * max(horizon - window, 0)
    out, lost = np.zeros((5, state.draws * systems)), np.zeros(state.draws * systems, bool)
    rate = np.broadcast_to(usage, state.shape).ravel()
    # The time that has passed, and the failures that each system has had.
    clock, count = np.zeros(rate.size), np.zeros(rate.size)
    if logged:
        count += np.broadcast_to(known.events.failures[~known.events.retired], state.shape).ravel()
    practice, going = rule.practice, rate > 0
    steps = replace(outlook, state=state).run(lost)
    for _ in range(_MOST_LIVES):
        age = np.broadcast_to(state.age, state.shape).ravel()
        end = np.minimum(np.maximum(rule.age, age), age + rate * (horizon - clock))
        if min(rule.age, rule.failure) < np.inf:
            until = np.where(going, end, age - 1).reshape(state.shape)
            options: Any = {"until": until, "failures": rule.failure, "limit": MOST_EVENTS}
            run = practice.run if practice else paths.run
            steps = run(state, chance.seeds(rng, state.shape), exploded=lost, **options)
        for step in steps:
            kept = step.age <= end[step.path]
            path, failed = step.path[kept], step.failed[kept]
            time = clock[path] + (step.age[kept] - age[path]) / np.maximum(rate[path], 1e-300)
            since = time - opens[path // systems]
            out[1 - failed, path] += 1
            out[3 - failed, path] += (since >= 0) & (since < window)
            count[path] += failed
            last = failed & (count[path] >= rule.failure)
            end[path[last]] = step.age[kept][last]
        clock[going] += ((end - age) / np.maximum(rate, 1e-300))[going]
        going &= (clock < horizon * (1 - 1e-9)) & ~lost
        if not going.any():
            break
        out[4] += going
        count[:] = 0
        state = replacements(known, state, rng)
        if state.weather:
            origin = -(clock * rate).reshape(state.shape)
            state = replace(state, weather=replace(state.weather, origin=origin))
        practice = practice and replace(practice, waited={})
    out[0, lost] = np.inf
    outlook.refuse_explosion(lost.reshape(state.shape))
    return out.reshape(5, *state.shape).transpose(1, 2, 0)


def demand(
    known: Belief,
    rule: Rule,
    horizon: float,
    window: float,
    fleet_of: tuple[Any, Any, New, New],
    draws: int | None,
    rng: np.random.Generator,
) -> tuple[np.ndarray, tuple[str, ...]]:
    """Counts by future and system, and the systems. `fleet_of` is usage, pm, new and added.

    The counts are the failures and the preventive actions within the horizon, the same within a
    `window` of time that opens at any moment, and the replacements.
    """
    (usage, pm, new, added), parts = fleet_of, []
    for share, each in known.parts:
        start = each.state(new, rng)
        size = futures(start, draws, share)
        size = (
            size
            if draws
            else min(size, max(40, int(share * max(_FEWEST, _PATHS // len(start.systems)))))
        )
        state = fleet(each, start, size, new, added, rng)
        outlook = Outlook.of(state, horizon, usage, rule.practice or pm, rng)
        parts.append(_one(each, outlook, rule, window, new is None and added is None, rng))
    return pooled(known, parts), state.systems

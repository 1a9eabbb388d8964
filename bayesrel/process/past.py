"""The intensity along a log, given the log so far: what checks and plots compare the log with."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from bayesrel.process import likelihood
from bayesrel.process.backend import NUMPY, Array, Params
from bayesrel.process.hazard import Hazard
from bayesrel.process.history import History
from bayesrel.process.process import Process


def pick(values: np.ndarray, weight: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """One entry along the last axis, chosen with these probabilities."""
    below = weight.cumsum(-1)[..., :-1] < rng.random((*values.shape[:-1], 1))
    return np.take_along_axis(values, below.sum(-1, keepdims=True), -1)[..., 0]


class Past:
    """Some periods of a history under some draws. Answers are (draws, periods).

    Where renewals are unseen, each period has a row for every candidate for the last one.
    """

    def __init__(
        self, process: Process, p: Params, history: History, periods: Array = slice(None)
    ) -> None:
        self.process, self.given, self.draws = process, p, likelihood.n_draws(p)
        self.log_weight: Array = None
        self.index, rows = np.arange(history.size)[periods], periods
        if history.pairs:
            rows = np.flatnonzero(np.isin(history.period_of_pair, self.index))
            self.member = np.searchsorted(self.index, history.period_of_pair[rows])
            weight = likelihood.last_renewal(process, p, history)[:, rows]
            self.log_weight = np.log(weight)
        self.history, each = history, history.pairs or history
        self.now = likelihood.standing(NUMPY, process, p, each).take(rows)
        system = each.system[rows]
        self.p = process.along(NUMPY, process.of_systems(p, system), history.features, system)
        if stints := history.stints:
            stint = stints.at(each.system[rows], self.now.age, after=True)
            self.now = replace(self.now, stint=stint)
        self.hazards = process.hazards(self.p, self.now, stints)

    def _rows(self, values: Array) -> Array:
        return values if self.log_weight is None or not np.ndim(values) else values[self.member]

    def _log_sum(self, logs: np.ndarray) -> np.ndarray:
        return np.logaddexp.reduceat(logs, np.flatnonzero(np.diff(self.member, prepend=-1)), -1)

    def _weight(self, wait: Array) -> np.ndarray:
        """Each candidate's probability after a further `wait` with no event."""
        logs = self.log_weight - sum(each.cumulative(self._rows(wait)) for each in self.hazards)
        return np.exp(logs - self._log_sum(logs)[:, self.member])

    def _full(self, values: Array) -> np.ndarray:
        return np.broadcast_to(values, (self.draws, self.index.size))

    def integrated(self) -> np.ndarray:
        """∫γ of failures over each period; over the resolution at a tie."""
        hazard = self.hazards[0].cumulative(self._rows(self.history.width[self.index]))
        if self.log_weight is None:
            return self._full(hazard)
        # Censoring that runs on the virtual age is evidence about the last renewal too.
        both = self.process.over_first(self.p)
        return np.maximum(-self._log_sum(self.log_weight - both * hazard) / both, 0)

    def mean(self, value: Callable[[Hazard, Array], Array], wait: np.ndarray) -> np.ndarray:
        """`value(failure hazard, wait)`, so long into each period."""
        values = value(self.hazards[0], self._rows(wait))
        if self.log_weight is None:
            return self._full(values)
        weight = self._weight(wait)
        begins = np.flatnonzero(np.diff(self.member, prepend=-1))
        return np.add.reduceat(np.where(weight > 0, weight * values, 0.0), begins, axis=-1)

    def candidates(self, wait: Array) -> tuple[np.ndarray, np.ndarray]:
        """Virtual ages at the starts, and their probabilities after `wait`, on a third axis."""
        rank = np.arange(self.member.size) - np.searchsorted(self.member, self.member)
        virtual, weight = np.zeros((2, self.draws, self.index.size, rank.max() + 1))
        virtual[:, self.member, rank] = self.now.virtual
        weight[:, self.member, rank] = self._weight(wait)
        return virtual, weight

    def drawn(self, rng: np.random.Generator) -> list[Hazard]:
        """The hazards at the start of each period, with any unseen renewal drawn."""
        if self.log_weight is None:
            return self.hazards
        now = self.now.take(np.flatnonzero(np.diff(self.member, prepend=-1)))
        virtual = pick(*self.candidates(0.0), rng)
        return self.process.hazards(self.p, replace(now, virtual=virtual), self.history.stints)

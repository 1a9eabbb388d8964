"""The smallest tests that tell good lots from bad ones at agreed risks."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
from scipy import special, stats

from bayesrel.classical import checks as check
from bayesrel.classical.draws import Values, evaluate
from bayesrel.classical.lifetest import LifeTest
from bayesrel.classical.numerics import Array
from bayesrel.common.axes import BLUE, ORANGE, axes
from bayesrel.common.display import Block, Displayed
from bayesrel.common.text import number
from bayesrel.errors import DataError, ModelError

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SEARCHES = (100, 3000, 100_000)
_TOO_CLOSE = "good and bad are too close: no plan with up to 100,000 failures tells them apart."


def demonstration_time(mtbf: Values, prob: float = 0.95, *, failures: int = 0) -> Values:
    """T = mtbf·χ²(prob; 2r + 2)/2: the total test time that demonstrates a constant MTBF.

    If r = `failures` or fewer occur in it, the one-sided lower bound at the level `prob` is at
    least `mtbf`. A design that only just meets the MTBF passes with probability 1 − prob; to
    protect a good one too, use `VariablesPlan`.
    """
    prob = check.single(prob, "prob", check.OPEN_PROBABILITY)
    factor = special.gammaincinv(check.whole(failures, "failures", 0) + 1, prob)
    return evaluate(lambda mean: mean * factor, check.numbers(mtbf, "mtbf", check.POSITIVE))


class _Plan(Displayed):
    _quality: str
    _rule: str

    def __init__(self, good: float, bad: float, producer_risk: float, consumer_risk: float) -> None:
        self.good, self.bad = (
            check.single(good, "good", self._rule),
            check.single(bad, "bad", self._rule),
        )
        self._producer = check.single(producer_risk, "producer_risk", check.OPEN_PROBABILITY)
        self._consumer = check.single(consumer_risk, "consumer_risk", check.OPEN_PROBABILITY)
        if self._producer + self._consumer >= 1:
            raise ModelError(
                "The risks must sum to less than 1: give 0.1, say, for 90% confidence."
            )

    def _accepted(self, quality: Array) -> Array:
        raise NotImplementedError

    def oc(self, quality: Values) -> Values:
        """P(accept), the operating characteristic, for a lot of this quality.

        The quality is in the terms of `good` and `bad`. The mean over posterior draws is the
        chance that the lot will pass.
        """
        return evaluate(self._accepted, check.numbers(quality, self._quality, self._rule))

    def plot(self, ax: Axes | None = None) -> Axes:
        """The OC curve, with the good and the bad lot marked."""
        ax, (low, high) = axes(ax), sorted([self.good, self.bad])
        x = np.linspace(
            low / 20, min(1.5 * high, 1) if self._rule == check.PROBABILITY else 1.5 * high, 300
        )
        ax.plot(x, self._accepted(x), color=BLUE)
        for name, quality in (("good", self.good), ("bad", self.bad)):
            ax.plot(quality, self.oc(quality), "o", color=ORANGE)
            ax.annotate(
                name,
                (quality, self.oc(quality)),
                xytext=(10, -2),
                textcoords="offset points",
                va="center",
            )
        ax.set(xlabel=self._quality, ylabel="Probability of acceptance", ylim=(-0.02, 1.08))
        return ax

    def _risks(self) -> str:
        return (
            f"A good lot ({number(self.good)}) is rejected with probability "
            f"{1 - self.oc(self.good):.3g}, and a bad lot ({number(self.bad)}) is accepted with "
            f"probability {self.oc(self.bad):.3g}."
        )


class VariablesPlan(_Plan):
    """Test until the r-th failure, and accept if the total time on test reaches a threshold.

    r is the least number with χ²(α; 2r)/χ²(1 − β; 2r) ≥ bad/good, and the threshold is
    bad·χ²(1 − β; 2r)/2, which meets the consumer's risk exactly. Any number of units will do.

    Parameters
    ----------
    good, bad
        The mean lives that should pass, and should not.
    producer_risk, consumer_risk
        α, the most that a good lot may risk rejection, and β, that a bad one may be accepted.
    shape
        The known Weibull shape, 1 for exponential lives. Every age is raised to this power.

    Attributes
    ----------
    failures : int
        r.
    threshold : float
        The least Σ age^shape over all units that passes.
    """

    _quality, _rule = "Mean life", check.POSITIVE

    def __init__(
        self,
        *,
        good: float,
        bad: float,
        producer_risk: float = 0.1,
        consumer_risk: float = 0.1,
        shape: float = 1.0,
    ) -> None:
        super().__init__(good, bad, producer_risk, consumer_risk)
        self.shape = check.single(shape, "shape", check.POSITIVE)
        if self.good <= self.bad:
            raise ModelError("good and bad are mean lives, so good must be the larger.")
        for most in _SEARCHES:
            r = np.arange(1, most + 1)
            needed = stats.gamma.isf(self._consumer, r)
            fits = (
                stats.gamma.ppf(self._producer, r) >= needed * (self.bad / self.good) ** self.shape
            )
            if fits.any():
                break
        else:
            raise ModelError(_TOO_CLOSE)
        self.failures, self._needed = int(r[fits][0]), needed[fits][0]
        self.threshold = float(
            self._needed * (self.bad / special.gamma(1 + 1 / self.shape)) ** self.shape
        )

    def _accepted(self, quality: Array) -> Array:
        return stats.gamma.sf(self._needed * (self.bad / quality) ** self.shape, self.failures)

    def accepts(self, test: LifeTest) -> bool:
        """Whether the test passes. It may stop early once it has reached the threshold."""
        if len(test.failures) > self.failures:
            raise DataError(
                f"The plan stops at failure {self.failures}; this test has {len(test.failures)}."
            )
        passed = test._exposure(self.shape) >= self.threshold
        if not passed and len(test.failures) < self.failures:
            raise DataError(
                f"Undecided: go on until failure {self.failures}, or until the threshold."
            )
        return passed

    def _blocks(self) -> list[Block]:
        total = "the total time on test" if self.shape == 1 else f"the sum of age^{self.shape:g}"
        return [
            f"Test until failure {self.failures}; accept if {total} is at least "
            f"{number(self.threshold)}.",
            self._risks(),
        ]


class AttributesPlan(_Plan):
    """Test n units for a fixed time, and accept if at most c fail. It holds for any lifetime law.

    n is the least number for which some c meets both risks, by the binomial law.

    Parameters
    ----------
    good, bad
        The chances that a unit fails within the test, in a lot that should pass (AQL) and in one
        that should not (LQ). From a law they are law.cdf(test time).
    producer_risk, consumer_risk
        The most that a good lot may risk rejection, and that a bad one may be accepted.

    Attributes
    ----------
    units, allowed_failures : int
        n and c.
    """

    _quality, _rule = "Probability of failing in the test", check.PROBABILITY

    def __init__(
        self, *, good: float, bad: float, producer_risk: float = 0.1, consumer_risk: float = 0.1
    ) -> None:
        super().__init__(good, bad, producer_risk, consumer_risk)
        if self.good >= self.bad:
            raise ModelError("good and bad are chances of failure, so good must be the smaller.")
        for most in _SEARCHES:
            c = np.arange(most)
            # A bad lot is rejected once failure c + 1 comes, after a negative binomial wait.
            n = c + 1 + stats.nbinom.ppf(1 - self._consumer, c + 1, self.bad)
            fits = stats.binom.sf(c, n, self.good) <= self._producer
            if fits.any():
                break
        else:
            raise ModelError(_TOO_CLOSE)
        self.units, self.allowed_failures = int(n[fits][0]), int(c[fits][0])

    def _accepted(self, quality: Array) -> Array:
        return stats.binom.cdf(self.allowed_failures, self.units, quality)

    def _blocks(self) -> list[Block]:
        return [
            f"Test {self.units} units; accept if at most {self.allowed_failures} fail.",
            self._risks(),
        ]

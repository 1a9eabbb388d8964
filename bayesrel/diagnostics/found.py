"""What `findings` returns."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayesrel.common.display import Block, Displayed


@dataclass(frozen=True)
class Row:
    """One row of the table."""

    estimate: float
    lower: float = np.nan
    upper: float = np.nan
    probability: float = np.nan


class Findings(Displayed):
    """What a fit says of the systems today.

    Attributes
    ----------
    table : DataFrame
        `estimate`, `lower` and `upper` of each finding that the model can make, and for the
        ratios the `probability` that they are on the bad side; NaN where the model assumes it.

        - `intensity`: failures per unit of age now, averaged over the systems.
        - `mtbf`: the mean time to failure after a repair made now, with the trend held at its
          present rate. For a fleet, the harmonic mean.
        - `life_ratio`: the median time to failure after a repair made now, over that of a new
          system. Below 1 is deterioration, whether by a trend or by wear that repairs leave.
        - `trend_ratio`: the trend's rate at the mean end age, over that at half the age.
        - `wear_ratio`: the renewal law's hazard at its upper quartile, over that at its lower.
          Above 1 is wear between repairs.
        - `conditions`: under drift, the fleet's level now over its mean in the log. The three
          ratios above are of ageing alone, while `intensity` and `mtbf` include the level.
        - `change`, and the trend's rate just after it over that just before, `change_ratio`. At
          the end of the log: the rate over that just before the change, `since_change_ratio`, and
          over that of the earlier trend carried on, `old_trend_ratio`.
        - `wear_out_age`, `takeover_age`: where a bathtub's rate is lowest, with the probability
          that the log has passed it, and where its late term overtakes the early one.
        - `restoration`, `restoration_pm`, `restoration_<type>`: 1 − q, or Brown-Proschan's p.
          Under `max_q` its probability is that of harm.
        - `ratio`, `ratio_pm`, `ratio_<type>`: the same for the geometric process.
        - `mtbf[north]` and the like: a group's own, where groups differ in it.
    systems : DataFrame
        For each system in service, `intensity` and `mtbf`, with their bounds.
    probability_of_deterioration : float
        P(life_ratio < 1). Where only imperfect repair can cause it, P(life_ratio < 0.9). With a
        change or a bathtub, the probability that the rate is now rising.
    sentences : list of str
        The same in plain words.
    """

    def __init__(self, table: pd.DataFrame, systems: pd.DataFrame, sentences: list[str]) -> None:
        self.table, self.systems, self.sentences = table, systems, sentences
        self.probability_of_deterioration = float(table["probability"].get("life_ratio", np.nan))

    def _blocks(self) -> list[Block]:
        return [*self.sentences, self.table]

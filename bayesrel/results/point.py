"""Results with one value for each parameter: given, MAP and ML."""

from __future__ import annotations

import math
from functools import cached_property

import numpy as np
import pandas as pd

from bayesrel.common.display import Block
from bayesrel.common.text import number
from bayesrel.inference.draws import Draws
from bayesrel.inference.estimate import UNDETERMINED, Estimate
from bayesrel.results.result import Result


class Given(Result):
    """A model with stated parameters, applied to a log.

    Attributes
    ----------
    params : dict
        The parameters by name, in the user's units. Fixed ones are included.
    """

    _known: Draws

    @property
    def params(self) -> dict[str, float]:
        return self._known.values

    @cached_property
    def log_likelihood(self) -> float:
        """ln L at `params`, with any system effects integrated out."""
        value = float(self._known.log_likelihood()[0])
        # The formulas keep ln 0 finite, as a huge number, for the sake of their gradients.
        return -math.inf if value < -1e99 else value

    def summary(self) -> pd.DataFrame:
        """The parameters, and the quantities derived from them."""
        values = self.params | {k: v.item() for k, v in self._known.reported().items()}
        return pd.DataFrame({"estimate": values})

    def _blocks(self) -> list[Block]:
        fit = f"Log-likelihood {number(self.log_likelihood)}"
        return [*self._heading("Given parameters"), self.summary(), fit, *self._footing()]


class MAPFit(Given):
    """The mode of the posterior density of the variables that the priors are stated for.

    There is no Jacobian, as in `pm.find_MAP`, so a prior on alpha and the same prior written
    for scale give different modes. Printing the fit shows the variables.
    """

    def _blocks(self) -> list[Block]:
        space = self._known.space
        said = "The mode is that of the variables as the priors state them"
        said += f", with T = {number(space.time)}:" if space.uses_time else ":"
        return [*self._heading("MAP"), self.summary(), said, space.table(), *self._footing()]


class MLFit(Given):
    """A maximum-likelihood fit. Its predictions plug in the estimates.

    Attributes
    ----------
    params : dict
        The estimates by name, with the fixed values. Where `status` says that one does not
        exist, this is where the search stopped: it stands for the limit, and serves to predict.
    log_likelihood : float
    """

    _known: Estimate

    @property
    def status(self) -> dict[str, str]:
        """For each estimate: "interior", "on the boundary" or "does not exist"."""
        return self._known.status

    @property
    def n_params(self) -> int:
        """The number of parameters estimated."""
        return self._known.n_params

    @property
    def aic(self) -> float:
        """2·n_params − 2·ln L."""
        return 2 * self.n_params - 2 * self.log_likelihood

    @property
    def bic(self) -> float:
        """n_params·ln n − 2·ln L, with n the failures and any random censorings."""
        events = self.events.n_failures + self._known.process.censored * self.events.n_pm
        return self.n_params * math.log(events) - 2 * self.log_likelihood

    @property
    def standard_errors(self) -> dict[str, float]:
        """From the observed information; NaN for an estimate that is not interior."""
        return self._known.standard_errors()

    def interval(self, prob: float = 0.95, kind: str = "wald") -> pd.DataFrame:
        """Confidence intervals, in columns `lower` and `upper`.

        Parameters
        ----------
        prob : float
            The confidence level.
        kind : {"wald", "profile"}
            Wald intervals are symmetric in the logarithm of a positive parameter and in the
            logit of q. Profile intervals hold the values where 2·(max ln L − ln L) stays below
            the χ² quantile, and are better with few failures. An estimate on a boundary
            always gets its profile interval, and a derived quantity its Wald interval. One
            that does not exist has only a profile interval, as has a size of drift that is 0.
        """
        return self._known.bounds(prob, kind)

    def summary(self, prob: float = 0.95, kind: str = "wald") -> pd.DataFrame:
        """Estimates, standard errors, the intervals of `interval`, and each estimate's status."""
        values = self._known.reported()
        exists = {
            k: v.item() if self.status[k] != UNDETERMINED else np.nan for k, v in values.items()
        }
        table = pd.DataFrame({"estimate": exists, "se": self.standard_errors})
        return table.join(self.interval(prob, kind)).assign(status=pd.Series(self.status))

    def _blocks(self) -> list[Block]:
        table = self.summary().rename(columns={"lower": "95% lower", "upper": "95% upper"})
        if (table["status"] == "interior").all():
            table = table.drop(columns="status")
        fit = f"Log-likelihood {self.log_likelihood:.2f}, AIC {self.aic:.2f}, BIC {self.bic:.2f}"
        return [*self._heading("Maximum likelihood"), table, fit, *self._footing()]

"""A sampled posterior: its summaries and Bayes estimates."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from scipy import special

from bayesrel.common.arguments import Seed, as_number, check_probability, unknown
from bayesrel.common.display import Block
from bayesrel.common.text import number
from bayesrel.errors import EstimateWarning, ModelError, warn
from bayesrel.inference import groups
from bayesrel.inference.chains import Chains, dominated
from bayesrel.results.point import MLFit
from bayesrel.results.result import Result


class Posterior(Result):
    """A Bayesian fit. Its predictions average over the draws.

    Attributes
    ----------
    idata : xarray.DataTree
        The draws for ArviZ. `posterior` holds the estimated parameters by name in the user's
        units, the quantities derived from them, and any system's `effect`. It also holds the
        variables that the priors are stated for, such as `level` = Λ(T).
    method : str
        The sampler that produced the draws: "metropolis", "nuts", "pymc" or "external".
    """

    _known: Chains

    def __init__(self, known: Chains, warnings: Iterable[str] = ()) -> None:
        super().__init__(known, warnings)
        self.idata, self.method = known.idata, known.method

    def _each(self, function: Any) -> dict[str, Any]:
        with np.errstate(all="ignore"):
            return {name: function(draws.ravel()) for name, draws in self._known.by_chain.items()}

    def interval(self, prob: float = 0.95, kind: str = "hpd") -> pd.DataFrame:
        """Credible intervals, in columns `lower` and `upper`.

        Parameters
        ----------
        prob : float
            The posterior probability inside each interval.
        kind : {"hpd", "eti"}
            The shortest interval, or the one with equal tails.
        """
        from arviz_stats.base import array_stats

        check_probability("prob", prob)
        if kind not in ("hpd", "eti"):
            raise unknown("kind of interval", kind, ("hpd", "eti"))
        rows = self._each(
            lambda draws: getattr(array_stats, kind.replace("hpd", "hdi"))(draws, prob)
        )
        return pd.DataFrame.from_dict(rows, orient="index", columns=["lower", "upper"])

    def hpd(self, prob: float = 0.95) -> pd.DataFrame:
        """The highest-posterior-density intervals, in columns `lower` and `upper`."""
        return self.interval(prob, "hpd")

    def summary(self, prob: float = 0.95, kind: str = "hpd") -> pd.DataFrame:
        """Median, mean, standard deviation, the bounds of `interval`, ESS and R-hat.

        `mean_is_stable` is False where a few extreme draws carry the mean: quote the median.
        """
        table = pd.DataFrame(
            {
                "median": self._each(np.median),
                "mean": self._each(np.mean),
                "sd": self._each(lambda draws: draws.std(ddof=1)),
            }
        )
        stable = pd.Series(
            self._each(lambda x: np.isfinite(x.sum()) and not dominated(x)), name="mean_is_stable"
        )
        return table.join([self.interval(prob, kind), self._known.checks, stable])

    def estimate(self, loss: str = "squared", *, a: float | None = None) -> pd.Series:
        """The Bayes estimates: E θ, the median, or −ln E[exp(−a·θ)] / a.

        Parameters
        ----------
        loss : {"squared", "absolute", "linex"}
            The loss function.
        a : float
            The asymmetry of the Linex loss, in the inverse of the parameter's unit. When it is
            positive, overestimating costs more.
        """
        if loss not in ("squared", "absolute", "linex"):
            raise unknown("loss", loss, ("squared", "absolute", "linex"))
        if (loss == "linex") != bool(a):
            raise ModelError("The Linex loss, and no other, takes an asymmetry a, other than 0.")
        if loss == "absolute":
            return pd.Series(self._each(np.median), name="estimate")
        if a is None:
            values, shaky = self._each(np.mean), self._each(dominated)
        else:
            c = as_number("a", a)
            values = self._each(lambda x: (np.log(x.size) - special.logsumexp(-c * x)) / c)
            shaky = self._each(lambda x: dominated(special.softmax(-c * x)))
        if names := [name for name, flag in shaky.items() if flag]:
            warn(
                f"The estimate of {', '.join(names)} under {loss} loss rests on a few extreme "
                "draws and cannot be trusted. Use the median: loss='absolute'.",
                EstimateWarning,
            )
        return pd.Series(values, name="estimate")

    def with_log_likelihood(self, by: str = "period") -> xr.DataTree:
        """`idata` with a `log_likelihood` group, as `az.loo` needs. It is not kept otherwise.

        Parameters
        ----------
        by : {"period", "system"}
            One term for each period, given the log before it and the system's effect; or one
            for each system, with its effect integrated out. Periods of a system depend on each
            other, so `br.compare` is the sound way to compare models.
        """
        known, tree = self._known, self.idata.copy()
        if known.process.drift:
            raise ModelError(
                "Drift ties all periods and systems together. Use br.compare, or to_arviz, which "
                "has a term for each step of the fleet's time."
            )
        tree["log_likelihood"] = groups.log_likelihood(known, known.full, by)
        return tree

    def to_arviz(self, *, draws: int | None = None, seed: Seed = 0) -> xr.DataTree:
        """`idata` with every group that ArviZ can use. PyMC is not loaded.

        - `log_likelihood` has a term for each period, given the log before it and the system's
          effect. Under drift it has one for each step of the fleet's time, given those before.
        - `log_prior` has each prior's density of ln θ, or logit q, as `prior_sensitivity` takes it.
        - `prior` and `posterior` gain `log_scale`, which is easier to plot, and lack drift's last
          levels. An improper prior has no `prior` or `prior_predictive`.
        - `observed_data` and the predictive groups have the `ages` at which periods end, the `gaps`
          before events, and any `counts`. Each is drawn given the log before it, as for
          `FailureProcess`. So gaps test the law of a wait, and not the number of failures.

        A result of `from_draws` keeps its own groups, and gains only those that need no prior.

        Parameters
        ----------
        draws : int, optional
            Thin each chain to so many draws. By default only a very large log is thinned.
        seed : int, optional
            By default a repeated call gives the same answer.
        """
        found = groups.everything(self._known, draws, np.random.default_rng(seed))
        return xr.DataTree.from_dict(found)

    def _blocks(self) -> list[Block]:
        table = self.summary()
        shaky = ~table.pop("mean_is_stable")
        table.loc[shaky, ["mean", "sd"]] = np.nan
        table = table.drop(columns="ess_tail").round({"ess_bulk": 0, "r_hat": 3})
        sizes = self.idata["posterior"].sizes
        blocks = self._heading("Posterior")
        blocks.append(table.rename(columns={"lower": "95% HPD lower", "upper": "upper"}))
        if shaky.any():
            blocks.append("A mean is left out where a few extreme draws would decide it.")
        blocks.append(f"{sizes['chain']} chains of {sizes['draw']} draws, method {self.method}")
        if not self._known.has_priors:
            return [*blocks, "The priors are those of your own model.", *self._footing()]
        space = self._known.space
        time = f", with T = {number(space.time)}" if space.uses_time else ""
        return [*blocks, f"Priors{time}:", space.table(), *self._footing()]


def compare_estimates(ml: MLFit, fit: Posterior, *, prob: float = 0.95) -> pd.DataFrame:
    """ML estimates beside Bayes estimates, each with its interval.

    Parameters
    ----------
    ml, fit
        The results of `fit_ml` and of `fit`, for the same model and log.
    prob : float
        The level of the Wald interval and of the HPD interval.

    Returns
    -------
    DataFrame
        Indexed by parameter. `bayes_mean` is NaN where a few extreme draws would decide it,
        and `ml` where the estimate does not exist.
    """
    if not (isinstance(ml, MLFit) and isinstance(fit, Posterior)):
        raise ModelError("compare_estimates takes the result of fit_ml, then that of fit.")
    same = ml._known.process == fit._known.process and ml.model.fixed == fit.model.fixed
    if not same or ml.events != fit.events:
        raise ModelError("The two fits must be of the same model and the same events.")
    left, right = ml.summary(prob), fit.summary(prob)
    columns = {
        "ml": left["estimate"],
        "ml_lower": left["lower"],
        "ml_upper": left["upper"],
        "bayes_median": right["median"],
        "bayes_mean": right["mean"].where(right["mean_is_stable"]),
        "hpd_lower": right["lower"],
        "hpd_upper": right["upper"],
    }
    return pd.DataFrame(columns, right.index)

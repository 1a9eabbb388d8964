"""What given parameters, an ML fit and a posterior have in common: the questions they answer."""

from __future__ import annotations

import copy
import os
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any, Self

import pandas as pd

from bayesrel.common.arguments import Seed
from bayesrel.common.display import Block, Displayed
from bayesrel.common.text import plural
from bayesrel.errors import BayesrelWarning, ModelError, warn
from bayesrel.future.assumptions import assumed
from bayesrel.future.coming import next_event, next_failure
from bayesrel.future.counts import forecast
from bayesrel.future.forecast import Forecast
from bayesrel.future.life import life
from bayesrel.future.prediction import NextEvent, Prediction
from bayesrel.inference.bound import Ahead
from bayesrel.inference.draws import Belief, Draws, New, leading
from bayesrel.process.process import Process
from bayesrel.results import writing

if TYPE_CHECKING:
    from bayesrel.models.model import Model


class Result(Displayed):
    """A model, a log, and what is known of the parameters.

    Attributes
    ----------
    model : Model
    events : Events
    warnings : tuple of str
        The text of every warning that the fit gave.
    """

    def __init__(self, known: Belief, warnings: Iterable[str] = ()) -> None:
        self.model: Model = leading(known).model  # type: ignore[assignment]
        self.events, self.warnings, self._known = known.events, tuple(warnings), known

    @property
    def _members(self) -> list[Result]:
        """The results whose failures add up to those of this one."""
        return [self]

    def _warned(self, notes: Iterable[BayesrelWarning]) -> Self:
        for note in notes:
            self.warnings += (str(note),)
            warn(str(note), type(note))
        return self

    def _heading(self, what: str) -> list[Block]:
        events = self.events
        counts = f"{plural(events.n_failures, 'failure')} of {plural(events.n_systems, 'system')}"
        said = [f"Assuming {self._ahead.said}"] * bool(self._ahead.said)
        return [f"{what}: {self.model._title()}", f"Data: {counts}", *said]

    def _footing(self) -> list[Block]:
        return [f"Warning: {text}" for text in self.warnings]

    def next_failure(self, k: int = 1, *, new: New = None, seed: Seed = 0) -> Prediction:
        """P(T > t) = exp(−[Z(u(t)) − Z(u(e))]), averaged over what is known of the parameters.

        The age T(n+k) of each system's k-th next failure, given its survival to its end age e.
        It is exact for k = 1 and for Poisson models. It is simulated where repairs or random
        censorings come in between. No planned maintenance is assumed.

        Parameters
        ----------
        k : int
            Which of the coming failures.
        new : int, dict or DataFrame, optional
            Predict for new systems instead: how many, or their covariates and stresses.
        seed : int, optional
            For whatever is simulated. By default a repeated call gives the same answer.
        """
        return next_failure(self._known, k, new, seed)

    def next_event(self, *, new: New = None, seed: Seed = 0) -> NextEvent:
        """P(T > t) = exp(−∫ (γ + γ_c)): the next failure or random censoring, and its kind.

        For models with `censoring`. The arguments are those of `next_failure`.
        """
        return next_event(self._known, new, seed)

    def forecast(
        self,
        horizon: float,
        *,
        usage: Any = 1.0,
        pm: Any = None,
        new: New = None,
        added: New = None,
        cost_failure: Any = None,
        cost_planned: float | None = None,
        draws: int | None = None,
        seed: Seed = 0,
    ) -> Forecast:
        """N(e + usage·horizon) − N(e): the failures still to come, and their cost.

        Each draw of the parameters is shared by the whole fleet. Retired systems are left out.

        Parameters
        ----------
        horizon : float
            How far to look ahead from each system's end of observation.
        usage : float, dict, Series or DataArray
            The age that a system gains in one unit of the horizon: one rate, or one for each.
        pm : float, list, dict or "logged", optional
            Planned preventive actions, timed from now on the horizon's clock: an interval, a
            list of times, or a dict of either by system. "logged" carries them on as the log shows.
        new : int, dict or DataFrame, optional
            Forecast for new systems instead: how many, or their covariates and stresses.
        added : int, dict or DataFrame, optional
            New systems that join the logged fleet now.
        cost_failure : float or str, optional
            The cost of a failure, or the name of a column whose logged costs are resampled. Where
            those change with time or differ by system, the budget carries that on. Negative
            costs are credit notes, and are netted.
        cost_planned : float, optional
            The cost of a preventive action.
        draws : int, optional
            How many futures to simulate.
        seed : int, optional
            By default a repeated call gives the same answer.
        """
        return forecast(
            self._known, horizon, usage, pm, new, added, cost_failure, cost_planned, draws, seed
        )

    def assuming(self, values: Mapping[str, Any], *, after: float = 0.0) -> Self:
        """The same fit, with covariates or stresses that take other values in the time to come.

        Its predictions, forecasts and plans answer "what if we derate?". The wear of the past
        stays. Without this, each system goes on under its latest values.

        Parameters
        ----------
        values : dict
            By column: one value for all, or a dict for some systems. One for all is also the
            default of new systems.
        after : float
            The age that each system gains before the change. Call again for further steps. New
            systems, the MTBF and long-run plans take the last values.
        """
        models = [each for member in self._members for _, each in belief(member).parts]
        return self._facing(assumed(models, values, after))

    def _facing(self, ahead: Ahead) -> Self:
        out = copy.copy(self)
        out._known = self._known.facing(ahead)
        return out

    @property
    def _ahead(self) -> Ahead:
        return main(self._members[0]).bound.ahead

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the model, priors, data and estimates to one netCDF file, for `br.load`."""
        if self._ahead.said:
            raise ModelError("A file holds no assumptions. Save the fit that this one came from.")
        writing.write(*self._contents(), self.events, path)

    def _contents(self) -> writing.Contents:
        return writing.contents(leading(self._known), self.warnings)

    def life(self, at: Any = None, *, survival: float = 0.9, prob: float = 0.95) -> pd.DataFrame:
        """The time to a new system's first failure: 63.2% point, mean and γ-percent life.

        Nothing services or removes the system on the way, not even a random censoring.

        Parameters
        ----------
        at : float, list, dict or DataFrame, optional
            The stresses and covariates; bare numbers serve where the model has just one.
            By default, the stress of normal use.
        survival : float
            γ: the share of systems that outlive the γ-percent life.
        prob : float
            The probability of the intervals.

        Returns
        -------
        DataFrame
            Rows by condition and quantity. The 63.2% point is named `scale` where it is the
            Weibull scale, and otherwise `characteristic life`. `estimate` is the posterior
            median, with an equal-tailed interval, or the ML estimate, with a Wald interval for
            its logarithm. An ML fit of ArrheniusRP adds Franz's `bias_corrected` estimate.
        """
        return life(self._known, at, survival, prob)


def checked(result: object) -> Result:
    """An argument that has to be a result."""
    if not isinstance(result, Result):
        raise ModelError(
            f"Expected a result, not {type(result).__name__}: use model.fit(events), "
            "model.fit_ml(events) or model.given(events, params)."
        )
    return result


def belief(result: object) -> Belief:
    """The draws behind it."""
    return checked(result)._known


def processes(result: Result) -> list[Process]:
    """Those of every model and mode that it rests on."""
    return [each.process for member in result._members for _, each in belief(member).parts]


def main(result: object) -> Draws:
    """Those of its model, or of the one with the most weight in an average."""
    return leading(belief(result))


def single(result: object, what: str) -> Draws:
    """The same, for `what` an average cannot answer."""
    if len(belief(result).parts) > 1:
        raise ModelError(f"{what} is for one model. Take one from the average's `fits`.")
    return main(result)

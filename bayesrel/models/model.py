"""Model: the options of `Spec`, and the calls that start every piece of work."""

from __future__ import annotations

import inspect
from collections.abc import Mapping, Sequence
from dataclasses import fields
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from bayesrel.common.arguments import Seed, unknown
from bayesrel.common.display import Block, Displayed
from bayesrel.common.text import number
from bayesrel.data.events import Events
from bayesrel.inference import estimate, sampling
from bayesrel.inference.adopt import from_draws
from bayesrel.inference.bound import Bound
from bayesrel.inference.draws import Draws
from bayesrel.inference.prior_predictive import simulate_prior
from bayesrel.inference.space import Space
from bayesrel.modes import fitting, simulation
from bayesrel.modes.fitting import with_modes
from bayesrel.process.likelihood import columns
from bayesrel.process.process import Process
from bayesrel.process.simulate import Covariates, Design
from bayesrel.process.spec import Spec
from bayesrel.results.point import Given, MAPFit, MLFit
from bayesrel.results.posterior import Posterior

if TYPE_CHECKING:
    import pymc as pm
    import xarray as xr

    from bayesrel.results.point import MAPFit, MLFit
    from bayesrel.results.posterior import Posterior


class Model(Spec, Displayed):
    """γ(t) = z(u(t))·A·λ(A·t), with u(t) = Λ(A·t) − Λ(A·(s − V)). Immutable.

    s is the age at the last event and V the virtual age that its repair left.

    Parameters
    ----------
    trend : {"none", "power_law", "pareto", "log_linear", "piecewise", "bathtub"} or Trend
        Λ.
    renewal : {"exponential", "weibull", "gamma", "lognormal", "lomax", "gompertz"} or RenewalLaw
        The law whose hazard is z. Under "aged_weibull" every life begins at an `initial_age`.
    repair : {"perfect", "kijima1", "kijima2", "brown_proschan", "geometric"}, ARA, ARI or Repair
        What an event does to the system. Its degree is `q` (or `p`, or `ratio`) at failures and
        `q_pm` (or `p_pm`, `ratio_pm`) at preventive actions.
    unit_mean : bool
        Rescale the renewal law to mean 1.
    stress : Arrhenius, InversePower or a list of both
        Factors of A.
    covariates : list of str
        Columns that multiply A by exp(coefficient·value). A text or categorical column gets a
        coefficient for each level after the first.
    intensity_covariates : list of str
        Columns that multiply γ by exp(`intensity_coef_<column>`·value), and leave the clock alone.
        These, covariates and stresses may all change within a system: A·t is then ∫A dt.
    system_effects : bool
        Multiply each system's A by exp(effect), with effects Normal(0, spread).
    repair_types : str
        A column that names the kind of repair. Each gets its own `q_<type>`.
    repair_degrees : str
        A column with the known q of each event. Blanks use `q` or `q_pm`.
    censoring : "koziol_green", a renewal law, or None
        Treat pm rows as random events: with intensity delta·γ, or with a law of their own
        (`censoring_scale`, `censoring_shape`) that runs on the time since the last event.
    censoring_clock : {"virtual_age", "gap"}
        Whether Koziol-Green censoring runs on virtual age (the default), or on the time since
        the last event.
    durations : a renewal law or None
        Also fit the repair durations: `duration_scale` for each kind of repair, and
        `duration_shape`.
    duration_column : str
        The column that holds them.
    unseen_history : {"renewed", "minimal"}
        For systems first watched at a later age: whether they were then as new, or as old.
    fixed : dict
        Parameters held at a value.
    priors : dict of Prior, SemiConjugate or NonInformative
        Replaces default priors.
    time_scale : float
        The reference age T of the default priors. By default the systems' mean end age.
    drift : bool
        Multiply γ by conditions that change with time: a wandering level of the fleet (`drift`),
        its bursts (`burst`), each system's passing level (`system_drift`, `system_memory`), and
        any seasons that a dated log shows. Forecasts carry them on. Use it for real logs.
    rounding : {"auto", "grid", "ties"}
        How ages that were recorded to a resolution are scored. "grid" takes every gap as the
        difference of two rounded ages. "ties" takes ages as exact, unless a gap is zero. "auto"
        is "grid" where rounding matters, and otherwise "ties".
    modes : str
        A column that names the failure mode. Each mode gets its own parameters and virtual age,
        and `fit.modes[name]` is its result. A pm row acts on the mode it names, or on all.
        Parameters are then given by mode, as {"seal": {"scale": 500, ...}, ...}.
    repair_pm : as `repair`
        Another rule for preventive actions. Kijima and ARA rules go with each other, ARI with
        ARI, and "perfect" with any but Brown-Proschan.
    max_q : float
        The largest q. Above 1 a repair may do harm, and V may pass the real age.
    groups : str
        A column that names each system's group, or "system". Each group gets its own `scale[name]`,
        `shape[name]` and so on, pooled towards the others as far as the log allows. The plain
        names, and priors for them, are those of a typical group.
    varying : list of str
        The parameters that differ between groups. By default those of the trend and the law, and q.
    """

    def __new__(cls, *_: Any, **options: Any) -> Self:
        # Python's own error for a misspelt keyword would not list the right ones.
        known = [*inspect.signature(cls.__init__).parameters, *(each.name for each in fields(cls))]
        for name in set(options).difference(known):
            raise unknown(
                "option", name, (k for k in dict.fromkeys(known) if k not in ("self", "options"))
            )
        return super().__new__(cls)

    def __post_init__(self) -> None:
        super().__post_init__()
        Process.outline(self).check_spelling()

    def _options(self) -> dict[str, Any]:
        return {each.name: getattr(self, each.name) for each in fields(self)}

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError("A model cannot be changed. model.replace(...) gives a changed copy.")

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Model) and self._options() == other._options()

    def __hash__(self) -> int:
        return hash(tuple(self._options().values()))

    def replace(self, **changes: Any) -> Self | Model:
        """A copy with some options changed."""
        options = self._options()
        for name in set(changes).difference(options):
            raise unknown("option", name, options)
        parts = ("trend", "renewal", "repair", "stress", "censoring")
        same = all(changes.get(name, options[name]) == options[name] for name in parts)
        model = object.__new__(type(self) if same else Model)
        Spec.__init__(model, **(options | changes))
        return model

    def _title(self) -> str:
        parts = [f"trend {self._trend}", f"renewal {self._law}"]
        if self._repair._symbol or not self._law._memoryless:
            parts.append(f"repair {self._repair}")
        defaults = Model()._options()
        for name, value in list(self._options().items())[3:]:
            if value != defaults[name] and name not in ("priors", "fixed", "time_scale"):
                shown = " and ".join(map(str, value)) if isinstance(value, tuple) else value
                parts.append(name if value is True else f"{name} {shown}")
        parts += [f"{name} = {number(value)}" for name, value in self.fixed.items()]
        return f"{type(self).__name__} ({', '.join(parts)})"

    def _blocks(self) -> list[Block]:
        process = Process.outline(self, with_degree=(0, 1))
        space = Space.of(process, self.time_scale or 1.0, np.zeros((1, len(process.features))))
        table = space.table()
        for stem, column in self._covariates:
            text = "Normal(0, 1 / sd), or pooled StudentT(3, 0, 0.75) a level"
            table.loc[f"{stem}_{column}"] = text, "default"
        for name, prior in self._own_priors.items():
            if name not in process.accepted:
                table.loc[name] = str(prior), "given"
        time = f"T = {number(self.time_scale)}" if self.time_scale else "T the mean end age"
        return [self._title(), f"Priors, with {time}:" if space.uses_time else "Priors:", table]

    @with_modes(fitting.given)
    def given(self, events: Events, params: Mapping[str, float]) -> Given:
        """The model with known parameters, ready to predict and plan for these systems."""
        bound = Bound(self, events)
        return Given(Draws(bound, columns(bound.process.checked(params))))

    def log_likelihood(self, events: Events, params: Mapping[str, float]) -> float:
        """ln L = Σ over failures ln γ(t) − Σ over periods [Z(u(t)) − Z(u(s))].

        No constant is dropped, time is in the log's unit, and system effects are integrated out.
        """
        return self.given(events, params).log_likelihood

    @with_modes(fitting.fit_ml)
    def fit_ml(self, events: Events, *, method: str = "auto", **options: Any) -> MLFit:
        """arg max ln L, searched from several starts. Priors play no part.

        System effects are integrated out. An estimate on a boundary, or one that the data do
        not determine, warns; a likelihood with no upper limit raises a DataError.

        Parameters
        ----------
        events : Events
            The log.
        method : {"auto", "pymc"}
            "pymc" climbs with `pm.find_MAP` under flat priors, and warns if that falls short.
        **options
            Keywords of `pm.find_MAP`. Its own `method` is spelt `optimizer`.
        """
        known, notes = estimate.fit_ml(Bound(self, events), method, **options)
        return MLFit(known)._warned(notes)

    @with_modes(fitting.fit_map)
    def fit_map(self, events: Events, *, method: str = "auto", **options: Any) -> MAPFit:
        """arg max ln L + ln prior, in the variables that the priors are stated for.

        The arguments are those of `fit_ml`.
        """
        known, notes = estimate.fit_map(Bound(self, events), method, **options)
        return MAPFit(known)._warned(notes)

    @with_modes(fitting.fit)
    def fit(
        self,
        events: Events,
        *,
        draws: int = 1000,
        chains: int = 4,
        method: str = "auto",
        seed: Seed = None,
        progress: bool | None = None,
        tune: int | None = None,
        target_accept: float | None = None,
        **options: Any,
    ) -> Posterior:
        """Sample p(θ | events) ∝ L(θ)·prior(θ), and check the result.

        Parameters
        ----------
        events : Events
            The log.
        draws, chains : int
            The draws kept in each chain, and the number of chains.
        method : {"auto", "metropolis", "nuts", "pymc"}
            "auto" runs independence Metropolis with a learned proposal, and turns to NUTS when
            its diagnostics are not clean. "pymc" runs `pm.sample` on `to_pymc`.
        seed : int, optional
            The same seed gives the same draws.
        progress : bool, optional
            Show progress on standard error. By default only long runs do.
        tune : int, optional
            For "nuts" and "pymc": the warm-up draws in each chain.
        target_accept : float, optional
            For the same: the acceptance rate to aim at. By default 0.9, and "nuts" then tries
            0.99 if a draw diverged.
        **options
            For "pymc": further keywords of `pm.sample`.
        """
        options |= {"tune": tune, "target_accept": target_accept}
        bound = Bound(self, events)
        known, notes = sampling.fit(bound, draws, chains, method, seed, progress, **options)
        return Posterior(known)._warned(notes)

    @with_modes(fitting.to_pymc)
    def to_pymc(self, events: Events) -> pm.Model:
        """The model as an ordinary `pm.Model`.

        Each parameter is a variable of its own name, and the log is the observed `ages`.
        Samplers and optimisers start at the posterior's peak.
        """
        # PyMC is slow to import, and only this call needs it.
        from bayesrel.inference.distribution import to_pymc

        return to_pymc(self, events)

    @with_modes(fitting.from_draws)
    def from_draws(self, events: Events, draws: xr.DataTree | xr.Dataset) -> Posterior:
        """Draws from a PyMC model of your own, ready to predict and plan with.

        Parameters
        ----------
        events : Events
            The log that was fitted.
        draws : DataTree
            What `pm.sample` returned. It holds each parameter under its own name, and with
            `system_effects=True` also `spread` and each system's `effect`. Its other groups
            and variables are kept in the result's `idata`.
        """
        known, notes = from_draws(Bound(self, events), draws)
        return Posterior(known)._warned(notes)

    @with_modes(simulation.simulate)
    def simulate(
        self,
        params: Mapping[str, float],
        *,
        systems: int | None = None,
        failures: int | None = None,
        until: float | Sequence[float] | None = None,
        covariates: Covariates | None = None,
        pm: float | Sequence[float] | None = None,
        repairs: Mapping[Any, float] | None = None,
        time_unit: str | None = None,
        changes: Covariates | None = None,
        visits: float | Sequence[float] | None = None,
        seed: Seed = None,
    ) -> Events:
        """A simulated log, drawn exactly by inverting Z and Λ. Systems are named S1, S2, ...

        Parameters
        ----------
        params : dict
            The parameters by name.
        systems : int, optional
            How many. By default one, or one for each value in `covariates`.
        failures : int, optional
            Stop each system at this failure.
        until : float or list, optional
            Stop at this age, or at one for each system; with `failures`, at whichever is first.
        covariates : dict or DataFrame, optional
            The stresses and covariates by column: one value, or one for each system.
        pm : float or list, optional
            Preventive actions at this interval, or at these ages.
        repairs : dict, optional
            The share of each repair type, or of each known degree, among the repairs.
        time_unit : str, optional
            The unit of the ages, for labels.
        changes : dict or DataFrame, optional
            Later values of `covariates`, each from its `time` on: for all, or for a `system`.
        visits : float or list, optional
            One life each, with failures found at visits: at this interval, or at these ages.
        seed : int, optional
            The same seed gives the same log.
        """
        design = Design(
            self, systems, failures, until, covariates, pm, repairs, time_unit, changes, visits
        )
        return design.simulate(params, np.random.default_rng(seed))

    @with_modes(simulation.simulate_prior)
    def simulate_prior(
        self, draws: int = 100, *, seed: Seed = None, **design: Any
    ) -> list[tuple[dict[str, float], Events]]:
        """Prior predictive simulation: pairs of parameters from the prior and a log from them.

        Default priors need `time_scale` in the model. They are wide, so give `failures` as well
        as `until`, to stop the systems that fail very often.

        Parameters
        ----------
        draws : int
            How many pairs.
        seed : int, optional
            The same seed gives the same pairs.
        **design
            The fleet and its watching, as for `simulate`.
        """
        return list(simulate_prior(Design(self, **design), draws, np.random.default_rng(seed)))

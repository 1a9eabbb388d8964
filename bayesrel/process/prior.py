"""Priors: any PyMC distribution for one parameter, and the source's two joint priors."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import special

from bayesrel.errors import ModelError
from bayesrel.process.backend import Array
from bayesrel.process.families import FAMILIES, Family


@dataclass(frozen=True, init=False, repr=False)
class Prior:
    """A prior for one parameter, in the user's units.

    Where the distribution reaches beyond the values the parameter can take, it is truncated.

    Parameters
    ----------
    distribution : str
        The name of any continuous, univariate PyMC distribution.
    **arguments
        PyMC's arguments for it, as numbers.

    Examples
    --------
    >>> Prior("LogNormal", mu=0.5, sigma=0.5)
    LogNormal(mu=0.5, sigma=0.5)
    """

    distribution: str
    arguments: tuple[tuple[str, Any], ...]
    _between: tuple[float, float, float] | None = field(default=None, compare=False)

    def __init__(self, distribution: str, /, **arguments: Any) -> None:
        try:
            values = {name: np.asarray(value, float) for name, value in arguments.items()}
        except (TypeError, ValueError):
            raise ModelError(
                f"The arguments of Prior({distribution!r}) must be numbers. For a prior with "
                "random arguments, put br.FailureProcess in a PyMC model of your own."
            ) from None
        plain = [(k, tuple(v.tolist()) if v.ndim else float(v)) for k, v in values.items()]
        object.__setattr__(self, "distribution", distribution)
        object.__setattr__(self, "arguments", tuple(plain))
        if _closed_form(self) is None:
            _sample(self)

    @classmethod
    def between(cls, lower: float, upper: float, mass: float = 0.9) -> Prior:
        """A prior with P(lower < parameter < upper) = mass, and equal tails.

        It is lognormal, normal where `lower` is not positive, and Beta for a parameter that
        lies between 0 and 1.

        Parameters
        ----------
        lower, upper : float
            The range in which you expect the parameter.
        mass : float
            How sure you are of that range.
        """
        if not (-math.inf < lower < upper < math.inf and 0 < mass < 1):
            raise ModelError("Prior.between needs finite lower < upper, and 0 < mass < 1.")
        a, b = (math.log(lower), math.log(upper)) if lower > 0 else (lower, upper)
        sigma = (b - a) / (2 * special.ndtri(0.5 + mass / 2))
        prior = cls("LogNormal" if lower > 0 else "Normal", mu=(a + b) / 2, sigma=sigma)
        object.__setattr__(prior, "_between", (lower, upper, mass))
        return prior

    def __repr__(self) -> str:
        shown = (f"{k}={v:.4g}" if isinstance(v, float) else f"{k}=…" for k, v in self.arguments)
        return f"{self.distribution}({', '.join(shown)})"

    def _within(self, name: str, lower: float, upper: float) -> Prior:
        """The prior that a `between` means for a parameter with this range."""
        if self._between is None:
            return self
        a, b, mass = self._between
        if not lower < a < b < upper:
            raise ModelError(
                f"Prior.between for {name} needs both ends strictly inside ({lower:g}, {upper:g})."
                " For a range that starts at a bound, use Prior('Uniform', lower=..., upper=...)."
            )
        if (lower, upper) != (0, 1):
            return self
        from scipy.optimize import least_squares

        tails = special.ndtri([0.5 - mass / 2, 0.5 + mass / 2])
        mean = (a + b) / 2
        size = mean * (1 - mean) * ((tails[1] - tails[0]) / (b - a)) ** 2
        found = least_squares(
            lambda x: special.ndtri(special.betainc(*np.exp(x), [a, b])) - tails,
            np.log([mean * size, (1 - mean) * size]),
        )
        return Prior("Beta", alpha=np.exp(found.x[0]), beta=np.exp(found.x[1]))

    def _family(self) -> Family | None:
        """Its closed form, with which a fit need not load PyMC or compile."""
        return _known_form(self)

    def _pymc(self, **arguments: Array) -> Array:
        """The unnamed PyMC distribution."""
        import pymc as pm

        given = {k: np.asarray(v) for k, v in self.arguments} | arguments
        return getattr(pm, self.distribution).dist(**given)

    def _support(self) -> tuple[float, float]:
        lower, upper = family.support if (family := self._family()) else _sample(self)[1]
        return float(lower), float(upper)

    def _log_density(self, value: Array) -> Array:
        if family := self._family():
            return family.log_density(value)
        return _compiled_log_density(self)(np.ravel(value)).reshape(np.shape(value))

    def _cdf(self, value: Array) -> Array:
        if family := self._family():
            return family.cdf(value)
        draws = _sample(self)[0]
        return np.interp(value, draws, np.linspace(0, 1, draws.size))

    def _quantile(self, probability: Array) -> Array:
        if family := self._family():
            return family.quantile(probability)
        return np.quantile(_sample(self)[0], probability)


def _closed_form(prior: Prior) -> Family | None:
    try:
        family = FAMILIES[prior.distribution](**dict(prior.arguments))
    except (KeyError, TypeError, OverflowError):
        return None
    if not (all(isinstance(v, float) for _, v in prior.arguments) and family.valid):
        raise ModelError(f"{prior} is not a distribution: check its arguments.")
    return family


_known_form = lru_cache(maxsize=256)(_closed_form)


@lru_cache(maxsize=256)
def _sample(prior: Prior) -> tuple[np.ndarray, tuple[float, float]]:
    """Sorted draws and the support of a prior that only PyMC knows; checks it too."""
    import pymc as pm

    family = getattr(pm, str(prior.distribution), None)
    if not (isinstance(family, type) and issubclass(family, pm.Continuous)):
        raise ModelError(
            f"{prior.distribution!r} is not a continuous PyMC distribution. Names are spelt as "
            "in PyMC, such as LogNormal, Gamma, Normal, HalfNormal, Beta, Uniform or Weibull."
        )
    if prior.distribution in ("Flat", "HalfFlat"):
        raise ModelError("A flat prior is improper. Use a wide one, br.NonInformative or fit_ml.")
    try:
        variable = prior._pymc()
        draws = np.sort(pm.draw(prior._pymc(size=100_000), random_seed=0, mode="FAST_COMPILE"))
        if variable.ndim or np.isnan(draws).any():
            raise ValueError("it must give one number a draw")
        ends = np.array([-np.inf, np.inf])
        graph = pm.Model(model=None)
        transform = graph.rvs_to_transforms[graph.register_rv(variable, "prior")]
        if transform is not None:
            inputs = variable.owner.inputs
            ends = np.sort(transform.backward(np.array([-1e6, 1e6]), *inputs).eval())
    except Exception as error:
        raise ModelError(f"PyMC cannot build the prior {prior}: {error}") from None
    lower, upper = np.where(np.abs(ends) == 1e6, np.copysign(np.inf, ends), ends)
    return draws, (lower, upper)


@lru_cache(maxsize=256)
def _compiled_log_density(prior: Prior) -> Callable[[Array], Array]:
    import pymc as pm
    import pytensor.tensor as pt

    value = pt.dvector()
    return pm.compile([value], pm.logp(prior._pymc(), value))


@dataclass(frozen=True)
class NonInformative:
    """The improper prior 1 / (alpha·beta·shape).

    It is flat in the logarithm of each positive parameter of the trend and the renewal law.
    Other parameters keep their default priors.
    """


@dataclass(frozen=True)
class SemiConjugate:
    """omega = alpha^shape ~ Gamma(shape d, rate c), with 1 / (beta·shape): Franz (5.9).

    It needs a Weibull or exponential renewal law. Without a trend alpha is 1/scale, and under
    a log-linear one it is the rate. Unlike the default priors it depends on the time unit.

    Parameters
    ----------
    c, d : float
        The rate and the shape of the Gamma distribution.
    """

    c: float
    d: float

    def __post_init__(self) -> None:
        if not (0 < self.c < math.inf and 0 < self.d < math.inf):
            raise ModelError("SemiConjugate needs positive c and d.")


type JointPrior = NonInformative | SemiConjugate

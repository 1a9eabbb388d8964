"""What a model part says about each of its parameters."""

import math
from collections.abc import Callable
from dataclasses import dataclass

from bayesrel.process.backend import Array, Params
from bayesrel.process.prior import Prior


@dataclass(frozen=True)
class Parameter:
    """A parameter of a trend or a renewal law.

    Parameters
    ----------
    name : str
        Its name in `params`, `fixed`, `priors` and results.
    prior : Prior
        The default prior of value / T^time_power, where T is the reference time.
    lower, upper : float
        Its range.
    time_power : int
        Its unit as a power of time: 1 for a duration, −1 for a rate, 0 for a pure number.
    closed : bool
        Whether the ends of the range are valid values themselves.
    dims : tuple of str
        ("system",) for one value for each system. The parameters of a part are single numbers.
    """

    name: str
    prior: Prior
    lower: float = 0.0
    upper: float = math.inf
    time_power: int = 0
    closed: bool = False
    dims: tuple[str, ...] = ()


@dataclass(frozen=True)
class Restated:
    """A positive variable that a parameter's default prior is stated for, in its place."""

    name: str
    meaning: str
    value: Callable[[Params, Array], Array]  # from the parameters and the reference time
    parameter: Callable[[Params, Array, Array], Array]  # from those and the variable


def log_normal(mu: float, sigma: float) -> Prior:
    return Prior("LogNormal", mu=mu, sigma=sigma)


class Part:
    """Base of the stateless model parts, which are equal when their attributes are."""

    name = ""
    parameters: tuple[Parameter, ...] = ()

    def __eq__(self, other: object) -> bool:
        return type(self) is type(other) and vars(self) == vars(other)

    def __hash__(self) -> int:
        return hash(type(self))

    def __repr__(self) -> str:
        return self.name or type(self).__name__

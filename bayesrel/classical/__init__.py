"""Classical reliability, in which any reliability, rate or life may be posterior draws.

Lifetime laws are frozen SciPy distributions. `credible_interval` summarises any answer.
"""

from bayesrel.classical.demonstration import AttributesPlan, VariablesPlan, demonstration_time
from bayesrel.classical.draws import Life, credible_interval
from bayesrel.classical.lifetest import LifeTest
from bayesrel.classical.lifetimes import (
    ageing_classes,
    cumulative_hazard,
    erlang,
    exponential,
    gamma,
    hazard,
    hjorth,
    ifr_bounds,
    inverse_gaussian,
    lognormal,
    mean_life,
    reliable_life,
    survival,
    truncated_normal,
    weibull,
)
from bayesrel.classical.markov import MarkovModel
from bayesrel.classical.queues import LossQueue, WaitingQueue, crew_size
from bayesrel.classical.renewal import (
    AlternatingProcess,
    life_with_repair,
    renewal_asymptote,
    renewal_counts,
    renewal_function,
    spares,
)
from bayesrel.classical.standby_systems import standby
from bayesrel.classical.structures import (
    Structure,
    first_to_fail,
    from_paths,
    k_of_n,
    parallel,
    series,
)

__all__ = [
    "AlternatingProcess",
    "AttributesPlan",
    "Life",
    "LifeTest",
    "LossQueue",
    "MarkovModel",
    "Structure",
    "VariablesPlan",
    "WaitingQueue",
    "ageing_classes",
    "credible_interval",
    "crew_size",
    "cumulative_hazard",
    "demonstration_time",
    "erlang",
    "exponential",
    "first_to_fail",
    "from_paths",
    "gamma",
    "hazard",
    "hjorth",
    "ifr_bounds",
    "inverse_gaussian",
    "k_of_n",
    "life_with_repair",
    "lognormal",
    "mean_life",
    "parallel",
    "reliable_life",
    "renewal_asymptote",
    "renewal_counts",
    "renewal_function",
    "series",
    "spares",
    "standby",
    "survival",
    "truncated_normal",
    "weibull",
]

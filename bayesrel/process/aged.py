"""The Weibull law of units that were not new when their lives began."""

from bayesrel.process.backend import Array, Backend, Params, power_increment
from bayesrel.process.laws import LAWS, RenewalLaw, Weibull
from bayesrel.process.parameter import Parameter, log_normal

_NEW = Weibull()


class _Weighted(RenewalLaw):
    """Z(u) = weight·u^shape."""

    def cumulative(self, xp: Backend, p: Params, u: Array) -> Array:
        return p["weight"] * _NEW.cumulative(xp, p, u)

    def log_hazard(self, xp: Backend, p: Params, u: Array) -> Array:
        return xp.log(p["weight"]) + _NEW.log_hazard(xp, p, u)

    def _log_inverse(self, xp: Backend, p: Params, hazard: Array) -> Array:
        return _NEW._log_inverse(xp, p, hazard / p["weight"])


def _used(p: Params) -> Array:
    return p["initial_age"] / p["scale"]


class AgedWeibull(RenewalLaw):
    """Z(u) = (u + a)^shape − a^shape, with a = initial_age / scale."""

    name = "aged_weibull"
    parameters = (
        *Weibull.parameters,
        Parameter("initial_age", log_normal(-1, 1.5), time_power=1, closed=True),
    )

    def cumulative(self, xp: Backend, p: Params, u: Array) -> Array:
        return _NEW.increment(xp, p, _used(p), u)

    def log_hazard(self, xp: Backend, p: Params, u: Array) -> Array:
        return _NEW.log_hazard(xp, p, _used(p) + u)

    def increment(self, xp: Backend, p: Params, u: Array, gain: Array) -> Array:
        return _NEW.increment(xp, p, _used(p) + u, gain)

    def advance(self, p: Params, u: Array, hazard: Array) -> Array:
        return _NEW.advance(p, _used(p) + u, hazard)

    def _tail(self, p: Params) -> tuple[Array, Array]:
        return _NEW._tail(p)

    def _at_age(self, xp: Backend, p: Params, age: Array) -> tuple[RenewalLaw, Params]:
        weight = power_increment(xp, p["initial_age"] / age, 1.0, p["shape"])
        return _Weighted(), {"shape": p["shape"], "weight": weight}


NAMED_LAWS: dict[str, RenewalLaw] = {**LAWS, AgedWeibull.name: AgedWeibull()}

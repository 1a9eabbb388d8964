"""The Weibull law of units that were not new when their lives began."""

from bayesrel.process.backend import Array, Backend, Params
from bayesrel.process.laws import LAWS, RenewalLaw, Weibull
from bayesrel.process.parameter import Parameter, log_normal

_NEW = Weibull()


class _Weighted(RenewalLaw):
    """Z(u) = weight·u^shape."""

    def cumulative(self, xp: Backend, p: Params, u: Array) -> Array:
        return xp.exp(p["log_weight"] + p["shape"] * xp.log(u))

    def log_hazard(self, xp: Backend, p: Params, u: Array) -> Array:
        return p["log_weight"] + _NEW.log_hazard(xp, p, u)

    def _log_inverse(self, xp: Backend, p: Params, hazard: Array) -> Array:
        return (xp.log(hazard) - p["log_weight"]) / p["shape"]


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
        # The weight is (1 + b)^shape − b^shape, which overflows on the way to Gompertz's law.
        b, shape = p["initial_age"] / age, p["shape"]
        kept = -xp.at_zero(b, -1.0, xp.expm1(-shape * xp.log1p(1 / xp.nonzero(b))))
        return _Weighted(), {"shape": shape, "log_weight": shape * xp.log1p(b) + xp.log(kept)}


NAMED_LAWS: dict[str, RenewalLaw] = {**LAWS, AgedWeibull.name: AgedWeibull()}

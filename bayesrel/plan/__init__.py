"""Maintenance plans from a posterior, an ML fit or given parameters."""

from bayesrel.plan._availability import Availability, availability
from bayesrel.plan._preventive import Preventive, preventive
from bayesrel.plan._replacement import Replacement, replacement
from bayesrel.plan._service_age import ServiceAge, service_age
from bayesrel.plan._spares import Spares, spares

__all__ = [
    "Availability",
    "Preventive",
    "Replacement",
    "ServiceAge",
    "Spares",
    "availability",
    "preventive",
    "replacement",
    "service_age",
    "spares",
]

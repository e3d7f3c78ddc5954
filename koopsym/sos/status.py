"""What can be said of a program or a polynomial."""

from enum import Enum


class Status(Enum):
    """Only PROVED and NOT_SOS always rest on an exact check; a result's `reason` says what the others rest on."""

    PROVED = "proved"
    NUMERICAL = "numerical"
    NOT_SOS = "not_sos"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    UNKNOWN = "unknown"

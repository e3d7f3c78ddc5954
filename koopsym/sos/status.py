"""What can be said of a program or a polynomial."""

from enum import Enum


class Status(Enum):
    """PROVED, NOT_SOS, INFEASIBLE and UNBOUNDED rest on an exact check. The others prove nothing."""

    PROVED = "proved"
    NOT_SOS = "not_sos"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    NUMERICAL = "numerical"
    NUMERICALLY_INFEASIBLE = "numerically_infeasible"
    NUMERICALLY_UNBOUNDED = "numerically_unbounded"
    UNKNOWN = "unknown"

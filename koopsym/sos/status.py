"""What can be said of a program or a polynomial."""

from enum import Enum


class Status(Enum):
    """PROVED, NOT_SOS, INFEASIBLE and UNBOUNDED rest on an exact check. The others prove nothing.

    For a program, INFEASIBLE means that it has no certificate at its degrees, not that an inequality fails.
    """

    PROVED = "proved"
    NOT_SOS = "not_sos"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    NUMERICAL = "numerical"
    NUMERICALLY_INFEASIBLE = "numerically_infeasible"
    NUMERICALLY_UNBOUNDED = "numerically_unbounded"
    UNKNOWN = "unknown"


EXACT = (Status.PROVED, Status.NOT_SOS, Status.INFEASIBLE, Status.UNBOUNDED)

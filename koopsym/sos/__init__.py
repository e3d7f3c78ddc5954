"""Sum-of-squares programming with exact certificates: sympy in, sympy out."""

from koopsym.sos.bounds import LowerBound, lower_bound
from koopsym.sos.certificate import Certificate
from koopsym.sos.decomposition import Decomposition, decompose
from koopsym.sos.program import Program
from koopsym.sos.solution import Solution
from koopsym.sos.status import Status

__all__ = [
    "Certificate",
    "Decomposition",
    "LowerBound",
    "Program",
    "Solution",
    "Status",
    "decompose",
    "lower_bound",
]

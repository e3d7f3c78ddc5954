"""Sum-of-squares programming with exact certificates: sympy in, sympy out."""

from koopsym.sos.program import Program
from koopsym.sos.solution import Solution
from koopsym.sos.status import Status

__all__ = ["Program", "Solution", "Status"]

"""The result record, its file format and the exact verifier. Nothing here imports a solver.

`reading` turns a file into a `statement`, `claims` lists what that must prove, and `verifier` checks it.
Those, with what they import, are all that an accepted certificate rests on.
"""

from koopsym.certificate.density import Density
from koopsym.certificate.proof import FreeTerm, GramTerm
from koopsym.certificate.statement import Statement, Verdict
from koopsym.certificate.verifier import Verification, verify

__all__ = ["Density", "FreeTerm", "GramTerm", "Statement", "Verdict", "Verification", "verify"]

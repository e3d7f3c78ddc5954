"""The result record, its file format and the exact verifier. Nothing here imports a solver."""

from koopsym.certificate.proof import FreeTerm, GramTerm
from koopsym.certificate.record import Density, Record, Verdict
from koopsym.certificate.verifier import Verification, verify

__all__ = ["Density", "FreeTerm", "GramTerm", "Record", "Verdict", "Verification", "verify"]

"""Polynomial models of equations that are not polynomial, each with an enclosure for the verifier."""

from koopsym.synthesis.approximation.domain import admissible_box, require_operating_point
from koopsym.synthesis.approximation.models import approximate, exact_model, relative_errors

__all__ = ["admissible_box", "approximate", "exact_model", "relative_errors", "require_operating_point"]

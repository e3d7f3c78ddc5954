"""Polynomial models of equations that are not polynomial, each with an enclosure for the verifier."""

from koopsym.approximation.domain import admissible_box, require_operating_point
from koopsym.approximation.models import approximate, exact_model, model_degree, relative_errors

__all__ = [
    "admissible_box",
    "approximate",
    "exact_model",
    "model_degree",
    "relative_errors",
    "require_operating_point",
]

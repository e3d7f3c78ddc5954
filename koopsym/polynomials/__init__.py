"""The exact map between sympy expressions and coefficients, and the parser. The verifier imports this."""

from koopsym.polynomials.calculus import divergence, lie_derivative
from koopsym.polynomials.parser import parse_expression
from koopsym.polynomials.printer import format_expression
from koopsym.polynomials.rationals import to_rational
from koopsym.polynomials.rings import Monomial, Poly, degree, ring_of, to_poly

__all__ = [
    "Monomial",
    "Poly",
    "degree",
    "divergence",
    "format_expression",
    "lie_derivative",
    "parse_expression",
    "ring_of",
    "to_poly",
    "to_rational",
]

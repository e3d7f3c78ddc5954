"""Monomial bases, the exact map between sympy expressions and coefficients, and the expression parser."""

from koopsym.polynomials.basis import Basis, monomials
from koopsym.polynomials.calculus import divergence, lie_derivative
from koopsym.polynomials.numeric import evaluate_monomials, numeric_function
from koopsym.polynomials.parser import parse_expression
from koopsym.polynomials.printer import format_expression
from koopsym.polynomials.rationals import round_significant, simplest_rational, to_rational
from koopsym.polynomials.rings import Monomial, Poly, degree, ring_of, to_poly

__all__ = [
    "Basis",
    "Monomial",
    "Poly",
    "degree",
    "divergence",
    "evaluate_monomials",
    "format_expression",
    "lie_derivative",
    "monomials",
    "numeric_function",
    "parse_expression",
    "ring_of",
    "round_significant",
    "simplest_rational",
    "to_poly",
    "to_rational",
]

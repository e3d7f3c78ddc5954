"""Exact tests on the linearisation at the origin."""

from collections.abc import Sequence
from typing import Any

import sympy as sp
from flint import fmpq_mat, fmpq_poly

from koopsym.certificate.proof import characteristic, definiteness
from koopsym.errors import LimitError
from koopsym.polynomials import Poly
from koopsym.polynomials.rings import constant_term, degree, lowest_degree, to_coefficient

_MAX_ROUTH_BITS = 10**7


def jacobian(field: Sequence[Poly], count: int | None = None) -> fmpq_mat:
    """The Jacobian of a polynomial vector field at the origin, in its first `count` variables or in all."""
    return fmpq_mat([[constant_term(entry.diff(x)) for x in entry.ring.gens[:count]] for entry in field])


def quadratic_form(poly: Poly) -> fmpq_mat:
    """The symmetric P for which xᵀPx is the quadratic part of `poly`."""
    return jacobian([poly.diff(x) for x in poly.ring.gens]) / 2


def is_ellipsoid(b: Poly) -> bool:
    """Whether b is a positive definite quadratic form."""
    return lowest_degree(b) == degree(b) == 2 and definiteness(quadratic_form(b)) == 1


def poles_left_of(matrix: fmpq_mat, rate: Any = 0) -> bool:
    """Whether every eigenvalue has a real part below -`rate`, by Routh's test."""
    coefficients = characteristic(matrix)(fmpq_poly([-to_coefficient(rate), 1])).coeffs()[::-1]
    upper, lower = coefficients[0::2], coefficients[1::2]
    while lower:
        if lower[0] <= 0:
            return False
        ratio = upper[0] / lower[0]
        if ratio.height_bits() * len(coefficients) > _MAX_ROUTH_BITS:
            raise LimitError("the numbers in Routh's test of the linearisation are too large")
        padded = [*lower[1:], sp.QQ.zero]
        upper, lower = lower, [entry - ratio * below for entry, below in zip(upper[1:], padded, strict=False)]
    return True

"""Polynomials for sin, cos, exp and tanh on a box, each with a remainder bound for the verifier."""

import numpy as np
import sympy as sp
from numpy.polynomial import Chebyshev, Polynomial

from koopsym.certificate.series import Approximation, split_argument, transcendental_terms
from koopsym.certificate.series import SeriesEquations as Equations
from koopsym.errors import InputError
from koopsym.polynomials import ring_of, round_significant, to_poly
from koopsym.polynomials.numeric import numeric_function
from koopsym.polynomials.rationals import ceil_significant
from koopsym.synthesis.units import monomial_size
from koopsym.systems import System

_GOOD_ENOUGH = 0.02
"""The error in the slope, relative to the slope's range, at which the degree stops rising."""


def approximate(system: System, box: np.ndarray, highest_degree: int) -> tuple[System, Equations]:
    """A polynomial model of `system` on the box of half-widths `box`, and what ties it to the equations."""
    approximations = tuple(_fit(term, system, box, highest_degree) for term in transcendental_terms(system))
    equations = Equations(system, approximations)
    F, *G = ([entry.as_expr() for entry in field.components] for field in equations.enclose().nominal)
    rows = [[column[row] for column in G] for row in range(len(F))]
    return System(system.states, F, rows, system.inputs, system.equilibrium), equations


def _fit(term: sp.Expr, system: System, box: np.ndarray, highest_degree: int) -> Approximation:
    offset, argument = split_argument(term)
    terms = to_poly(argument, ring_of(system.states)).items()
    reach = ceil_significant(1.01 * sum(abs(float(value)) * monomial_size(m, box) for m, value in terms), 3)
    t = sp.Dummy()
    slope = numeric_function([term.func(t + offset).diff(t)], [t])
    # An even number of Chebyshev points leaves out zero, where the quotient is 0/0.
    s = float(reach) * np.cos(np.pi * (np.arange(400) + 0.5) / 400)
    with np.errstate(all="ignore"):
        quotient = (slope(s[:, None])[:, 0] - slope(np.zeros(1))[0]) / s
    if not np.isfinite(quotient).all() or np.abs(quotient).max() > 1e100:
        raise InputError(f"{term} is too large to approximate on the box; give a smaller box")
    size = np.abs(quotient).max() or 1e-30
    for order in range(max(highest_degree - 1, 1)):
        series = Chebyshev.fit(s, quotient, order).convert(kind=Polynomial).coef.tolist()
        coefficients = tuple(
            round_significant(value / (power + 2), 4)
            if abs(value) * s[0] ** power > 1e-6 * size
            else sp.S.Zero
            for power, value in enumerate(series)
        )
        fitted = Polynomial([float(value) * (power + 2) for power, value in enumerate(coefficients)])
        error = np.abs(quotient - fitted(s)).max()
        if error <= _GOOD_ENOUGH * size:
            break
    for spare in (1.1, 1.5, 4.0):
        approximation = Approximation(
            term, coefficients, reach, ceil_significant(spare * error + 1e-4 * size, 2)
        )
        if approximation.holds():
            return approximation
    raise InputError(f"no remainder bound for {term} could be proved on the box; give a smaller box")

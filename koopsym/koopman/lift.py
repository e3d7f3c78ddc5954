"""From floating-point coefficients to sympy matrices with short rational coefficients."""

from collections.abc import Mapping, Sequence

import numpy as np
import sympy as sp

from koopsym.koopman.diagnostics import Fit
from koopsym.koopman.estimate import Estimate
from koopsym.koopman.rounding import recognised, shortest_decimal
from koopsym.koopman.terms import Term
from koopsym.polynomials.rings import monomial_expression

# The coefficient of each (state equation, term), in the user's units.
Coefficients = Mapping[tuple[int, Term], sp.Rational]


def lift(estimate: Estimate) -> Coefficients:
    """The kept coefficients as rationals, without the constant, so that F(0) = 0."""
    regression, data = estimate.regression, estimate.experiment.data
    units = estimate.experiment.frame.units(regression.terms, len(data.states))
    if estimate.fit is Fit.EXACT:
        tolerances = 3 * estimate.errors
    else:
        # Roundings of correlated coefficients do not cancel as their errors do: each must be harmless alone.
        lengths = np.linalg.norm(regression.factor[:, : len(regression.terms)], axis=0)
        harmless = np.outer(np.sqrt(regression.count) / lengths, 0.05 * regression.residual)
        share = 0.05 if estimate.fit is Fit.NOISY else 1.0
        tolerances = np.minimum(
            share * estimate.errors, np.maximum(harmless, 1e-7 * np.abs(estimate.coefficients))
        )
    shorten = recognised if estimate.fit is Fit.EXACT else shortest_decimal
    lifted = {}
    for column, row in np.argwhere(estimate.kept[1:]) + (1, 0):
        value, tolerance = (
            part[column, row] * units[column, row] for part in (estimate.coefficients, tolerances)
        )
        lifted[int(row), regression.terms[column]] = shorten(float(value), max(tolerance, 1e-12 * abs(value)))
    for position, rate in data.preparation.rates:
        lifted[position, tuple(int(index == rate) for index in range(len(regression.terms[0])))] = sp.S.One
    return lifted


def matrices(
    coefficients: Coefficients, states: Sequence[sp.Symbol], inputs: int
) -> tuple[sp.Matrix, sp.Matrix]:
    """F and G."""
    n = len(states)
    entries: list[list[list[sp.Expr]]] = [[[] for _ in range(inputs + 1)] for _ in states]
    for (row, term), value in coefficients.items():
        column = term[n:].index(1) + 1 if any(term[n:]) else 0
        entries[row][column].append(value * monomial_expression(states, term[:n]))
    whole = sp.Matrix([[sp.Add(*terms) for terms in row] for row in entries])
    return whole[:, :1], whole[:, 1:]

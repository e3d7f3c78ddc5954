"""From floating-point coefficients to sympy matrices with short rational coefficients."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
import sympy as sp

from koopsym.koopman.equations.terms import Term, term_expression
from koopsym.koopman.fit.estimate import Estimate
from koopsym.koopman.fit.noise_free import Fit
from koopsym.polynomials import to_rational
from koopsym.polynomials.rounding import simplest_rational

# The coefficient of each (state equation, term), in the user's units.
Coefficients = Mapping[tuple[int, Term], sp.Rational]
_COINCIDENCE = 0.1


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
    coefficients: Coefficients, states: Sequence[sp.Symbol], inputs: int, angles: Sequence[int]
) -> tuple[sp.Matrix, sp.Matrix]:
    """F and G."""
    n = len(states)
    entries: list[list[list[sp.Expr]]] = [[[] for _ in range(inputs + 1)] for _ in states]
    for (row, term), value in coefficients.items():
        column = term[n:].index(1) + 1 if any(term[n:]) else 0
        entry = value * term_expression(term[:n], states, angles)
        entries[row][column].append(sp.expand(entry) if angles else entry)
    whole = sp.Matrix([[sp.Add(*terms) for terms in row] for row in entries])
    return whole[:, :1], whole[:, 1:]


def shortest_decimal(value: float, tolerance: float) -> sp.Rational:
    """The decimal with the fewest digits within `tolerance` of `value`."""
    if abs(value) <= tolerance:
        return sp.S.Zero
    texts = (f"{value:.{digits}e}" for digits in range(17))
    return to_rational(next(text for text in texts if abs(float(text) - value) <= tolerance))


def recognised(value: float, tolerance: float) -> sp.Rational:
    """The simple number that `value` stands for, such as 8/3 or 9.81, or else a close decimal.

    Every interval holds some fraction. One is believed only if so simple a number is unlikely to be there
    by chance.
    """
    decimal = shortest_decimal(value, tolerance)
    if decimal == 0:
        return decimal
    fraction = simplest_rational(value - tolerance, value + tolerance)
    digits = len(f"{float(decimal):.14e}".split("e")[0].strip("-0").replace(".", ""))
    last_place = 10.0 ** (math.floor(math.log10(abs(decimal))) - digits + 1)
    chances = [(2 * tolerance / last_place, decimal), (2 * tolerance * float(fraction.q) ** 2, fraction)]
    chance, number = min(chances, key=lambda pair: pair[0])
    return number if chance < _COINCIDENCE else shortest_decimal(value, tolerance / 4)

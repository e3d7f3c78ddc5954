"""Choosing short exact numbers."""

import math
from fractions import Fraction
from typing import Any

import sympy as sp

from koopsym.polynomials.rationals import to_rational


def round_significant(value: Any, digits: int) -> sp.Rational:
    """The decimal with `digits` significant digits that is nearest to `value`."""
    return to_rational(f"{float(value):.{digits - 1}e}")


def floor_significant(value: Any, digits: int) -> sp.Rational:
    """The largest decimal with `digits` significant digits that does not exceed `value`."""
    exact = to_rational(value)
    if exact == 0:
        return exact
    unit = sp.Integer(10) ** (math.floor(math.log10(abs(exact))) - digits + 1)
    return sp.floor(exact / unit) * unit


def ceil_significant(value: Any, digits: int) -> sp.Rational:
    """The smallest decimal with `digits` significant digits that is not below `value`."""
    return -floor_significant(-to_rational(value), digits)


def simplest_rational(low: Any, high: Any) -> sp.Rational:
    """The rational with the smallest denominator, then numerator, in the closed interval."""
    left, right = sorted(Fraction(end.p, end.q) for end in map(to_rational, (low, high)))
    if left <= 0 <= right:
        return sp.Integer(0)
    simplest = _simplest_positive(left, right) if left > 0 else -_simplest_positive(-right, -left)
    return sp.Rational(simplest.numerator, simplest.denominator)


def _simplest_positive(low: Fraction, high: Fraction) -> Fraction:
    if math.ceil(low) <= high:
        return Fraction(math.ceil(low))
    whole = math.floor(low)
    return whole + 1 / _simplest_positive(1 / (high - whole), 1 / (low - whole))

"""How a number that floating-point arithmetic made is shown to people. Files and proofs keep it exactly."""

from decimal import Context, Decimal

import sympy as sp

from koopsym.polynomials.printer import readable

TIDY_DIGITS = 10
"""A number within `_NOISE` of a decimal of this many digits was meant to be that decimal."""
_NOISE = sp.Rational(1, 10**14)
_TYPED_DECIMAL, _TYPED_FRACTION = 14, 11  # the most digits that anyone types; a double has 15 to 17
_KEPT_DIGITS = 6


def shown(expression: sp.Expr, digits: int = _KEPT_DIGITS) -> sp.Expr:
    """`expression` with 2.2989 for 2.2988999999999997, and any other number that long rounded to `digits`.

    Where the result differs from `expression`, the caller must say so, as by ≈.
    """
    numbers = {number: _shortened(number, digits) for number in expression.atoms(sp.Rational)}
    return expression.xreplace({number: short for number, short in numbers.items() if short != number})


def stated(expression: sp.Expr) -> str:
    """For the right side of a line of text: "2*x", or "2.2989*x (rounded)" if `shown` changes it."""
    short = shown(expression)
    return readable(short) + " (rounded)" * (short != expression)


def worded(expression: sp.Expr) -> str:
    """For a sentence or an inequality: "2", or "about 2.2989" if `shown` changes it."""
    short = shown(expression)
    return "about " * (short != expression) + readable(short)


def significant(number: sp.Rational, digits: int) -> Decimal:
    """`number` to `digits` significant digits, even beyond the range of floats."""
    return Context(prec=digits).divide(Decimal(number.p), Decimal(number.q))


def nearest(number: sp.Rational, digits: int) -> sp.Rational:
    """The same as a rational."""
    return sp.Rational(*significant(number, digits).as_integer_ratio())


def _shortened(number: sp.Rational, digits: int) -> sp.Rational:
    is_fraction = all(nearest(part, _TYPED_FRACTION) == part for part in number.as_numer_denom())
    if is_fraction or nearest(number, _TYPED_DECIMAL) == number:
        return number
    tidy = nearest(number, TIDY_DIGITS)
    return tidy if abs(tidy - number) <= _NOISE * abs(number) else nearest(number, digits)

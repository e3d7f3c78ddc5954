"""Short exact numbers inside an error bar."""

import math

import sympy as sp

from koopsym.polynomials import simplest_rational, to_rational

_COINCIDENCE = 0.1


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

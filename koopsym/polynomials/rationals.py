"""Reading exact numbers."""

import math
import numbers
import re
from decimal import Decimal
from fractions import Fraction
from typing import Any

import sympy as sp

from koopsym.errors import InputError, LimitError

MAX_DIGITS = 4000
_NUMBER = re.compile(r"[+-]?(?:[0-9]+/[0-9]+|(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE](?P<power>[+-]?[0-9]+))?)")


def to_rational(value: Any) -> sp.Rational:
    """`value` as an exact rational. A float means its shortest decimal, so 0.1 is 1/10."""
    if isinstance(value, sp.Rational):
        return value
    if isinstance(value, str):
        return _read_number(value.strip())
    if not isinstance(value, bool):
        if hasattr(value, "numerator") and hasattr(value, "denominator"):
            return sp.Rational(int(value.numerator), int(value.denominator))
        if isinstance(value, Decimal) or (isinstance(value, sp.Float) and value._prec > 53):
            return _read_number(str(value))
        if isinstance(value, numbers.Real | sp.Float) and math.isfinite(value):
            return _read_number(repr(float(value)))
    raise InputError(f"{value!r} is not a finite rational number")


def _read_number(text: str) -> sp.Rational:
    if len(text) > 2 * MAX_DIGITS + 2:
        raise LimitError(f"a number has more than {MAX_DIGITS} digits")
    match = _NUMBER.fullmatch(text)
    if match is None:
        raise InputError(f"{text[:40]!r} is not a number (write 2, 0.25, 1e-3 or 8/3)")
    if max(map(len, text.split("/"))) > MAX_DIGITS or abs(int(match["power"] or 0)) > MAX_DIGITS // 4:
        raise LimitError(f"the number {text[:40]} has too many digits (the limit is {MAX_DIGITS})")
    try:
        return sp.Rational(*Fraction(text).as_integer_ratio())
    except ZeroDivisionError:
        raise InputError(f"{text[:40]!r} divides by zero") from None

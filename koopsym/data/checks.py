"""Checks of numeric arguments, with errors that name the argument."""

import math
import numbers
from typing import SupportsFloat

from koopsym.errors import InputError


def finite_number(value: object, name: str) -> float:
    """`value` as a float. Text, truth values, NaN and infinities are refused."""
    try:
        number = (
            float(value)
            if isinstance(value, SupportsFloat) and not isinstance(value, str | bool)
            else math.nan
        )
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not math.isfinite(number):
        raise InputError(f"{name} must be a finite number, not {value!r}")
    return number


def positive_number(value: object, name: str) -> float:
    """`value` as a float above zero."""
    if (number := finite_number(value, name)) <= 0:
        raise InputError(f"{name} must be positive, not {value!r}")
    return number


def whole_number(value: object, name: str, minimum: int) -> int:
    """`value` as an integer of at least `minimum`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < minimum:
        raise InputError(f"{name} must be a whole number of at least {minimum}, not {value!r}")
    return int(value)

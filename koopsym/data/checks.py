"""Checks of numeric arguments, with errors that name the argument."""

import math
import numbers
from typing import Any

from koopsym.errors import InputError


def finite_number(value: Any, name: str) -> float:
    """`value` as a float. Text, truth values, NaN and infinities are refused."""
    try:
        number = math.nan if isinstance(value, str | bytes | bool) else float(value)
    except (TypeError, ValueError, OverflowError):
        number = math.nan
    if not math.isfinite(number):
        raise InputError(f"{name} must be a finite number, not {value!r}")
    return number


def positive_number(value: Any, name: str) -> float:
    """`value` as a float above zero."""
    if (number := finite_number(value, name)) <= 0:
        raise InputError(f"{name} must be positive, not {value!r}")
    return number


def whole_number(value: Any, name: str, minimum: int) -> int:
    """`value` as an integer of at least `minimum`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < minimum:
        raise InputError(f"{name} must be a whole number of at least {minimum}, not {value!r}")
    return int(value)

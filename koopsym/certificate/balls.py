"""Rigorous bounds on transcendental numbers, by FLINT's ball arithmetic."""

import math
from typing import Any

import sympy as sp
from flint import arb, ctx

from koopsym.errors import InputError
from koopsym.polynomials.parser import FUNCTIONS
from koopsym.polynomials.rings import to_coefficient


def ball(number: sp.Expr) -> Any:
    """A ball that contains the constant `number`."""
    if number.is_Rational:
        return arb(to_coefficient(number))
    if number in (sp.pi, sp.E):
        return arb.pi() if number == sp.pi else arb.const_e()
    if number.is_Add or number.is_Mul:
        parts = [ball(argument) for argument in number.args]
        return sum(parts) if number.is_Add else math.prod(parts)
    if number.is_Pow and number.exp.is_Rational:
        return ball(number.base) ** (int(number.exp) if number.exp.is_Integer else ball(number.exp))
    if number.func in FUNCTIONS.values():
        return getattr(ball(number.args[0]), number.func.__name__)()
    raise InputError(f"cannot bound the constant {number}")


def bracket(number: sp.Expr, digits: int = 9) -> tuple[sp.Rational, sp.Rational]:
    """Rationals low ≤ `number` ≤ high: the number itself if rational, else decimals of `digits` digits."""
    if number.is_Rational:
        return number, number
    with ctx.workprec(200):
        enclosure = ball(number)
        if not (enclosure.is_finite() and abs(enclosure) < 1e100):
            raise InputError(f"cannot bound the constant {number}")
        size = max(abs(float(enclosure)), 1e-30)
        unit = sp.Integer(10) ** (math.floor(math.log10(size)) + 1 - digits)
        scaled = enclosure / ball(unit)
        ends = scaled.lower().floor(), scaled.upper().ceil()
        low, high = (unit * int(end.unique_fmpz()) for end in ends)
    return low, high

"""Equations that no search could handle, recognised before they are multiplied out."""

import math

import sympy as sp

from koopsym.errors import LimitError
from koopsym.polynomials.printer import readable_name
from koopsym.systems.system import System

MAX_DENSE_DEGREE = 30
_FEW_TERMS = 30
"""A few terms of a high degree may still give a small program."""


def require_within_reach(system: System) -> None:
    """Refuse a rate of high degree that has many terms, in more than one state."""
    for state, rate in zip(system.states, system.dynamics, strict=True):
        degree, terms = _size(rate)
        if degree > MAX_DENSE_DEGREE and terms > _FEW_TERMS and len(system.states) > 1:
            raise LimitError(
                f"d/dt {readable_name(state)} has degree {degree}, and the limit is {MAX_DENSE_DEGREE} for a "
                f"rate that multiplies out to more than {_FEW_TERMS} terms; lower its powers, or drop the "
                "terms that do not matter near the equilibrium"
            )


def _size(expression: sp.Expr) -> tuple[int, int]:
    """The degree and the number of terms if nothing cancels. A non-polynomial part counts as a constant."""
    if expression.is_Add or expression.is_Mul:
        degrees, terms = zip(*map(_size, expression.args), strict=True)
        return (max(degrees), sum(terms)) if expression.is_Add else (sum(degrees), math.prod(terms))
    if expression.is_Pow and expression.exp.is_Integer and expression.exp > 0:
        (degree, count), power = _size(expression.base), int(expression.exp)
        return degree * power, math.comb(min(count, _FEW_TERMS + 1) + power - 1, power)
    return int(expression.is_Symbol), 1

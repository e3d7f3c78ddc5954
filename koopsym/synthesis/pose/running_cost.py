"""The user's running cost, or the reason why it cannot be one."""

from typing import Any

import sympy as sp

from koopsym.certificate.claims.cost import is_plainly_nonnegative
from koopsym.certificate.cost import Running
from koopsym.certificate.proof import definiteness
from koopsym.errors import InputError, LimitError
from koopsym.polynomials import Poly, degree
from koopsym.polynomials.printer import readable, readable_name
from koopsym.polynomials.rings import constant_term, to_coefficient
from koopsym.sos.refutation.points import negative_point
from koopsym.synthesis.pose.matrices import quadratic_cost
from koopsym.synthesis.pose.settings import COST_ZOOMS, LARGEST_NUMBER, MAX_COST_DEGREE
from koopsym.synthesis.rounding.digits import power_of_ten
from koopsym.systems import System
from koopsym.systems.entries import exact_expression


def checked_cost(value: Any, system: System) -> sp.Expr:
    """`value` as q(x) + uᵀRu, with q(0) = 0, R positive definite, and no point found at which q < 0."""
    if isinstance(value, list | tuple):
        value = quadratic_cost(value, system)
    elif getattr(value, "shape", None) == (1, 1):  # as x.T * Q * x is
        value = value[0, 0]
    elif getattr(value, "shape", None):
        raise InputError("must be an expression or a pair (Q, R), not one matrix")
    expression = exact_expression(value, system.states + system.inputs)
    q, R = Running.of(expression, system)
    if degree(q) > MAX_COST_DEGREE:
        raise LimitError(f"the degree is above the limit of {MAX_COST_DEGREE}")
    sizes = (abs(sp.QQ.to_sympy(value)) for value in (*q.values(), *R.entries()) if value)
    if not all(1 / LARGEST_NUMBER < size < LARGEST_NUMBER for size in sizes):
        raise LimitError(
            f"its coefficients must lie between {1 / LARGEST_NUMBER:g} and {LARGEST_NUMBER:g} in size"
        )
    if definiteness(R) != 1:
        free = [readable_name(name) for index, name in enumerate(system.inputs) if R[index, index] <= 0]
        why = f"the square of {free[0]} needs a positive weight" if free else "its cross terms are too large"
        raise InputError(f"is not positive definite in the inputs: {why}")
    if not q and not system.inputs:
        raise InputError("is zero everywhere")
    if (at_rest := constant_term(q)) > 0:
        raise InputError(
            f"is {at_rest} at the equilibrium, so its integral is infinite; write it in deviations from there"
        )
    if point := _negative_point(q):
        pairs = ", ".join(f"{readable_name(x)} = {at}" for x, at in zip(system.states, point, strict=True))
        there = readable(q.as_expr().xreplace(dict(zip(system.states, point, strict=True))))
        raise InputError(f"is negative somewhere: with no input it is {there} at {pairs} (in deviations)")
    return expression


def _negative_point(q: Poly) -> tuple[sp.Rational, ...] | None:
    """A point where q < 0 exactly, if one is found."""
    if is_plainly_nonnegative(q):
        return None
    # The search starts at distance 1, so each state is measured in the size that its own terms suggest.
    exponents = []
    for index in range(q.ring.ngens):
        power, value = min(((t[index], v) for t, v in q.items() if t[index] == sum(t) > 0), default=(1, 1))
        exponents.append(-power_of_ten(abs(float(value)) ** (1 / power)))
    for zoom in COST_ZOOMS:
        sizes = [sp.Integer(10) ** (exponent + zoom) for exponent in exponents]
        scaled = q.compose(
            [(x, x * to_coefficient(size)) for x, size in zip(q.ring.gens, sizes, strict=True)]
        )
        if point := negative_point(scaled):
            return tuple(sp.QQ.to_sympy(at) * size for at, size in zip(point, sizes, strict=True))
    return None

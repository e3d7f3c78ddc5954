"""A polynomial for one term of the equations, and what is claimed of its remainder."""

import math
from dataclasses import dataclass
from typing import Any

import sympy as sp

from koopsym.certificate.equations.remainders import Ranges, is_near
from koopsym.certificate.equations.terms import Term
from koopsym.errors import InputError, LimitError
from koopsym.polynomials import Monomial, Poly, degree, format_expression, parse_expression, ring_of, to_poly
from koopsym.polynomials.atoms import is_zero
from koopsym.polynomials.rewriting import derivative
from koopsym.polynomials.rings import constant_term, monomial_expression
from koopsym.systems import System
from koopsym.systems.fields import field, numbers, optional_field, strings

MAX_ARGUMENTS = 5
MAX_APPROXIMATION_DEGREE = 15
MAX_ORDER = 5


@dataclass(frozen=True)
class Approximation:
    """A `polynomial` p for the function g of one `term`, on a box.

    The remainder is r = g − p, less g(0) for a drift term. At `order` 0 the claim is |r| ≤ bounds[0]. At any
    other it is |r| ≤ Σ bounds[j]·|xⱼ|^order over g's states; above 1 there is only one state.
    """

    term: Term
    polynomial: Poly
    bounds: tuple[sp.Rational, ...]
    order: int

    def __post_init__(self) -> None:
        states, order = self.term.states, self.order
        if len(states) > MAX_ARGUMENTS or degree(self.polynomial) > MAX_APPROXIMATION_DEGREE:
            raise LimitError(
                f"an approximation is beyond the limits of {MAX_ARGUMENTS} states "
                f"and degree {MAX_APPROXIMATION_DEGREE}"
            )
        if not self.term.is_drift <= order <= (MAX_ORDER if len(states) == 1 else 1):
            raise InputError(f"an approximation of this term cannot have the order {order}")
        if len(self.bounds) != (len(states) if order else 1) or min(self.bounds, default=-1) < 0:
            raise InputError("an approximation has the wrong number of bounds, or a negative one")
        if any(sum(powers) != sum(powers[j] for j in states) for powers in self.polynomial):
            raise InputError("an approximation's polynomial holds a state that its function does not")

    def errors(self) -> list[tuple[Monomial, sp.Rational]]:
        """Monomials m and sizes ε with |factor·r| ≤ Σ ε|m|."""
        factor = self.term.factor
        return [
            (tuple(power + self.order * (j == state) for j, power in enumerate(factor)), bound)
            for state, bound in zip(self.term.states if self.order else [-1], self.bounds, strict=True)
        ]

    def holds(self, g: sp.Expr, box: Ranges) -> bool:
        """Whether the claim is proved for `g` on the ranges `box` of its states."""
        p, symbols = self.polynomial, tuple(self.polynomial.ring.symbols[j] for j in self.term.states)
        if not self.order:
            return is_near(g, symbols, box, p, self.bounds, False)
        # r and its derivatives below the order k vanish at 0, so |r⁽ᵏ⁻¹⁾| ≤ k!·ε|x| integrates to the claim.
        for step in range(self.order):
            if step:
                g, p = derivative(g, symbols[0]), p.diff(self.term.states[0])
            start = 0 if self.term.is_drift and not step else g
            if not is_zero(start - sp.QQ.to_sympy(constant_term(p)), symbols):
                return False
        bounds = tuple(bound * math.factorial(self.order) for bound in self.bounds)
        return is_near(g, symbols, box, p - constant_term(p), bounds, True)

    def to_record(self, system: System) -> dict[str, Any]:
        """The approximation as JSON values."""
        column, states, factor, direction = self.term
        return {
            "input": system.inputs[column - 1].name if column else None,
            "states": [system.states[j].name for j in states],
            "factor": format_expression(monomial_expression(system.states, factor)),
            "direction": list(map(str, direction)),
            "polynomial": format_expression(self.polynomial.as_expr()),
            "order": self.order,
            "bounds": list(map(str, self.bounds)),
        }

    @classmethod
    def from_record(cls, entry: dict[str, Any], system: System) -> "Approximation":
        """The approximation that `entry` states for a term of `system`."""
        names, columns = [x.name for x in system.states], [None, *(u.name for u in system.inputs)]
        factor, polynomial = (
            to_poly(parse_expression(field(entry, key, str), system.states), ring_of(system.states))
            for key in ("factor", "polynomial")
        )
        column, states = (
            optional_field(entry, "input", str),
            strings(field(entry, "states", list), '"states"'),
        )
        if column not in columns or not set(states) <= set(names) or not factor.is_monomial or not factor:
            raise InputError("an approximation names an unknown state or input, or its factor is no monomial")
        direction = numbers(field(entry, "direction", list), '"direction"', len(names))
        term = Term(columns.index(column), tuple(map(names.index, states)), factor.LM, direction)
        bounds = numbers(field(entry, "bounds", list), '"bounds"')
        return cls(term, polynomial, bounds, field(entry, "order", int))

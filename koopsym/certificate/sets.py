"""Sets to avoid, inequalities to keep and a set of starts; and a region that is not a sublevel set of b."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import Any, TypeAlias

import sympy as sp
from sympy.polys.rings import PolyRing

from koopsym.certificate.cylinder import bracketed
from koopsym.errors import InputError, LimitError
from koopsym.polynomials import Poly, degree, format_expression, parse_expression
from koopsym.polynomials.atoms import AtomRing
from koopsym.polynomials.printer import readable
from koopsym.polynomials.rings import MAX_DEGREE, multiply
from koopsym.systems.fields import expect, expressions, numbers, optional_field

Inequalities: TypeAlias = tuple[sp.LessThan, ...]
"""The set where all of them hold, in measured values."""


def inequality(lesser: sp.Expr, greater: sp.Expr) -> sp.LessThan:
    """Kept as it stands, even where sympy could decide it."""
    return sp.LessThan(lesser, greater, evaluate=False)


def at_least(expression: sp.Expr, ring: PolyRing) -> Poly:
    """`expression`; or if a coefficient is irrational, a rational polynomial that is nowhere below it."""
    atoms = AtomRing([expression], ring.symbols)
    for atom in (atom for atom in atoms.atoms if atom.free_symbols):
        raise InputError(f"{readable(atom)} is not a polynomial in the states")
    middle, radii = bracketed(atoms, atoms.quotient(expression)[0], ring)
    if max(degree(middle), degree(radii)) > MAX_DEGREE:
        raise LimitError(f"an inequality has a degree above the limit of {MAX_DEGREE}")
    ball = 1 + sum(x**2 for x in ring.gens)  # its power k is at least each monomial of degree up to 2k
    return middle + reduce(multiply, [ball] * ((degree(radii) + 1) // 2), ring.one) * sum(radii.values())


def set_record(inequalities: Inequalities) -> list[list[str]]:
    """Each inequality as its lesser and its greater side."""
    return [list(map(format_expression, each.args)) for each in inequalities]


def read_set(entry: Any, states: Sequence[sp.Symbol]) -> Inequalities:
    """The inverse of `set_record`."""
    return tuple(
        inequality(*expressions(pair, "an inequality", states, 2)) for pair in expect(entry, list, "a set")
    )


@dataclass(frozen=True)
class Border:
    """How a region differs from b ≤ level. The flow is proved to cross each part of its border inwards.

    Attributes:
        function: the region is this ≤ level; None for b.
        reach: with a `function`, a bound in the region on the size of each state that is no angle.
        holes: the region is cut down to where each of these is positive.
    """

    function: sp.Expr | None = None
    reach: tuple[sp.Rational, ...] = ()
    holes: tuple[sp.Expr, ...] = ()

    def to_record(self) -> dict[str, Any]:
        """Further fields of the entry "region"."""
        function = None if self.function is None else format_expression(self.function)
        return {
            "function": function,
            "reach": list(map(str, self.reach)),
            "holes": list(map(format_expression, self.holes)),
        }

    @classmethod
    def from_record(cls, entry: dict[str, Any], states: Sequence[sp.Symbol]) -> "Border":
        """The inverse of `to_record`."""
        text = optional_field(entry, "function", str)
        return cls(
            None if text is None else parse_expression(text, states),
            numbers(entry.get("reach", []), '"reach"'),
            tuple(expressions(entry.get("holes", []), '"holes"', states)),
        )

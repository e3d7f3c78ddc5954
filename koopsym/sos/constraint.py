"""A program's constraints, as the user sees them."""

from collections.abc import Sequence
from dataclasses import dataclass

import sympy as sp

from koopsym.polynomials import Poly
from koopsym.sos.affine import AffinePoly
from koopsym.sos.reading.scope import Scope


@dataclass(frozen=True, eq=False, repr=False)
class Constraint:
    """One constraint of a program, and the handle by which a solution gives its certificate.

    `degree` is the highest total degree in its certificate, or None for an equality.
    """

    name: str
    number: int
    degree: int | None
    _scope: Scope
    _entries: Sequence[Sequence[AffinePoly]]
    _inequalities: Sequence[Poly] = ()
    _equalities: Sequence[Poly] = ()

    @property
    def expression(self) -> sp.Expr | sp.ImmutableMatrix:
        """What must be a sum of squares, or zero, in the program's variables and unknowns."""
        rows = [[self._scope.expression(entry) for entry in row] for row in self._entries]
        return rows[0][0] if len(rows) == 1 else sp.ImmutableMatrix(rows)

    @property
    def where(self) -> list[sp.Rel]:
        """The region, as relations that `add_sos` takes."""
        above = [sp.Ge(g.as_expr(), 0, evaluate=False) for g in self._inequalities]
        return above + [sp.Eq(h.as_expr(), 0, evaluate=False) for h in self._equalities]

    def __repr__(self) -> str:
        kind = "zero" if self.degree is None else f"a sum of squares of degree {self.degree}"
        count = len(self._inequalities) + len(self._equalities)
        return f"Constraint({self.name!r}: {kind}{f', conditions on the region: {count}' if count else ''})"


def by_name(constraints: Sequence[Constraint]) -> dict[str, Constraint]:
    """A name that is used again is followed by its constraint's place."""
    named: dict[str, Constraint] = {}
    for each in constraints:
        named[f"{each.name} ({each.number + 1})" if each.name in named else each.name] = each
    return named

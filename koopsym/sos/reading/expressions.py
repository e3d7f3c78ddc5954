"""From sympy expressions and relations to polynomials that are affine in the decision scalars."""

from collections.abc import Iterable, Mapping

import numpy as np
import sympy as sp
from sympy.core.relational import Relational
from sympy.polys.rings import PolyRing

from koopsym.errors import InputError
from koopsym.polynomials import Poly, to_poly, to_rational
from koopsym.polynomials.rings import multiply
from koopsym.sos.affine import AffinePoly, total


def as_expression(value: object) -> sp.Expr:
    """`value` as a scalar sympy expression. Text is refused, never evaluated."""
    if isinstance(value, sp.Poly | Poly):
        return value.as_expr()
    if isinstance(value, str):
        raise InputError(f"expected a sympy expression, not the text {value[:40]!r}")
    if isinstance(value, sp.MatrixBase):
        if value.shape != (1, 1):
            raise InputError(f"expected a polynomial, not a {value.rows} by {value.cols} matrix")
        return value[0, 0]
    if isinstance(value, Relational):
        raise InputError(f"expected a polynomial, not the relation {value}")
    return value if isinstance(value, sp.Expr) else to_rational(value)


def as_rows(value: object) -> list[list[object]]:
    """The rows of a square matrix, which may be an array or a list of lists; anything else is one entry."""
    if isinstance(value, sp.MatrixBase | np.ndarray):
        value = value.tolist()
    if not isinstance(value, list | tuple):
        return [[value]]
    if not value or any(not isinstance(row, list | tuple) or len(row) != len(value) for row in value):
        raise InputError("a matrix that is to be a sum of squares must be square, and not empty")
    return [list(row) for row in value]


def difference(relation: Relational) -> sp.Expr:
    """The greater side less the other. Floats are read first, since subtracting them would round."""
    sides = relation.args if isinstance(relation, sp.Eq) else (relation.gts, relation.lts)
    left, right = (
        side.xreplace({number: to_rational(number) for number in side.atoms(sp.Float)})
        for side in map(as_expression, sides)
    )
    return left - right


def conditions_of(where: object) -> list[object]:
    """One condition or several as a list, with conjunctions taken apart."""
    items = where if isinstance(where, Iterable) and not isinstance(where, str) else [where]
    return [part for item in items for part in (item.args if isinstance(item, sp.And) else [item])]


def split_region(where: object) -> tuple[list[sp.Expr], list[sp.Expr], bool]:
    """The `g >= 0` and the `h = 0` that the relations state, and whether sympy has made one of them True.

    `g > 0` is read as `g >= 0`, which can only enlarge the region.
    """
    inequalities, equalities, evaluated = [], [], False
    for relation in conditions_of(where):
        if isinstance(relation, sp.Eq):
            equalities.append(difference(relation))
        elif isinstance(relation, sp.Ge | sp.Gt | sp.Le | sp.Lt):
            inequalities.append(difference(relation))
        elif relation is False or relation is sp.false:
            raise InputError(
                "a condition in `where` is plainly false; write an equation as Eq(a, b), not a == b"
            )
        elif relation is sp.true:
            evaluated = True
        elif relation is not None:
            raise InputError(f"`where` takes relations such as g >= 0 and Eq(h, 0), not {relation!r}")
    return inequalities, equalities, evaluated


def to_affine(expression: sp.Expr, ring: PolyRing, decisions: Mapping[sp.Symbol, int]) -> AffinePoly:
    """`expression` over `ring`; `decisions` numbers the decision scalars. Nothing is expanded as a tree."""
    if expression in decisions:
        return AffinePoly(ring.zero, {decisions[expression]: ring.one})
    if not _decisions_in(expression, decisions):
        return AffinePoly(to_poly(expression, ring))
    if expression.is_Add:
        return total(to_affine(term, ring, decisions) for term in expression.args)
    if expression.is_Mul:
        unknown = [factor for factor in expression.args if _decisions_in(factor, decisions)]
        if len(unknown) == 1:
            result = to_affine(unknown[0], ring, decisions)
            known = ring.one
            for factor in expression.args:
                if factor is not unknown[0]:
                    known = multiply(known, to_poly(factor, ring))
            return result * known
    names = sorted(symbol.name for symbol in _decisions_in(expression, decisions))
    listed = ", ".join(names[:4]) + (", ..." if len(names) > 4 else "")
    subject = f"variable {listed} appears" if len(names) == 1 else f"variables {listed} appear"
    raise InputError(f"the decision {subject} nonlinearly, in {str(expression)[:80]}")


def _decisions_in(expression: sp.Expr, decisions: Mapping[sp.Symbol, int]) -> list[sp.Symbol]:
    return [symbol for symbol in expression.free_symbols if symbol in decisions] if decisions else []

"""Exact evidence that a polynomial is not a sum of squares."""

from dataclasses import dataclass, field

import numpy as np
from flint import fmpq, fmpq_mat

from koopsym.sos.centre import Centre
from koopsym.sos.form import Form
from koopsym.sos.kernels import nearby_rational
from koopsym.sos.semidefinite import is_semidefinite
from koopsym.sos.terms import ZERO

SEPARATED = (
    "a linear functional, checked exactly, is negative on it "
    "and nonnegative on every square that it could contain"
)


@dataclass(frozen=True)
class Refutation:
    """`functional` gives its value on packed monomials, if the evidence is a dual certificate."""

    reason: str
    functional: dict[int, fmpq] = field(default_factory=dict)


def refute_unique(form: Form) -> Refutation | None:
    """A block whose entries the equations fix, as they do for every quadratic, and which is indefinite."""
    known = {
        pair: row.target / value
        for row in form.rows
        if len(row.gram) == 1 and not row.free
        for pair, value in row.gram.items()
    }
    for block in form.blocks:
        fixed: list[int] = []
        for member in block.members:
            if all((other, member) in known for other in (*fixed, member)):
                fixed.append(member)
        minor = [[known[min(a, b), max(a, b)] for b in fixed] for a in fixed]
        if fixed and not is_semidefinite(fmpq_mat(minor)):
            return Refutation("the coefficients fix a part of the Gram matrix, and it is not semidefinite")
    return None


def refute_by_dual(centre: Centre) -> Refutation | None:
    """Round the dual solution to a linear functional that is negative on the polynomial but on no square.

    The form must have one identity, no scalars, and only exact reductions behind it.
    """
    numeric = centre.numeric
    largest = np.abs(centre.dual_rows).max(initial=0)
    if not largest > 0:
        return None
    for error in (1e-2, 1e-4, 1e-7, 1e-11):
        entries = zip(-centre.dual_rows / largest / numeric.row_units, numeric.row_units, strict=True)
        values = [nearby_rational(value, error / unit) for value, unit in entries]
        functional = {row.monomial: value for row, value in zip(numeric.form.rows, values, strict=True)}
        if separates(numeric.form, functional):
            return Refutation(SEPARATED, functional)
    return None


def separates(form: Form, functional: dict[int, fmpq]) -> bool:
    """Whether `functional` is negative on the polynomial and has semidefinite moment matrices."""
    (identity,) = form.problem.identities
    if sum((value * functional.get(key, ZERO) for key, value in identity.constant.items()), ZERO) >= 0:
        return False
    for block in form.blocks:
        keys = [key for member in block.members for key in form.elements[member]]
        if not is_semidefinite(fmpq_mat([[functional.get(a + b, ZERO) for b in keys] for a in keys])):
            return False
    return True

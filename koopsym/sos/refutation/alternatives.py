"""Exact evidence that a statement has no solution or no optimum: mostly, a solution of another statement."""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import sympy as sp
from flint import fmpq, fmpq_mat

from koopsym.sos.algebra.semidefinite import is_semidefinite
from koopsym.sos.algebra.subspaces import nearby_rational
from koopsym.sos.algebra.terms import (
    ONE,
    ZERO,
    Terms,
    Values,
    add_multiple,
    entry_elements,
    exact,
    gram_entry,
)
from koopsym.sos.compile.form import Form
from koopsym.sos.compile.scaled import ScaledForm
from koopsym.sos.compile.statement import Identity, Statement
from koopsym.sos.interior.centre import Centre
from koopsym.sos.rounding.witness import Witness

Prove = Callable[[Statement], Witness | None]
Functional = dict[tuple[int, int], fmpq]  # by identity and monomial


def indefinite_minor(form: Form) -> str | None:
    """A block whose entries the equations fix, as they do for every quadratic, and which is indefinite."""
    known = {
        entry: row.target / value
        for row in form.rows
        if len(row.gram) == 1 and not row.free
        for entry, value in row.gram.items()
    }
    for block in form.blocks:
        fixed: list[int] = []
        for member in block.members:
            if all(gram_entry(other, member) in known for other in (*fixed, member)):
                fixed.append(member)
        minor = [[known[gram_entry(a, b)] for b in fixed] for a in fixed]
        if fixed and not is_semidefinite(fmpq_mat(minor)):
            return "the coefficients fix a part of the Gram matrix, and it is not semidefinite"
    return None


def is_unbounded(statement: Statement, prove: Prove) -> bool:
    """Whether there is a solution, and a solution without the constants along which the cost falls."""
    if statement.objective is None or statement.objective.absolute:
        return False
    feasibility = replace(statement, objective=None, short=(False,) * len(statement.short))
    falling = Identity("the fall", {0: ONE}, {j: {0: c} for j, c in statement.objective.linear.items()})
    ray = replace(feasibility, identities=(*(replace(i, constant={}) for i in statement.identities), falling))
    return all(map(prove, (ray, feasibility)))


def rounded_dual(centre: Centre) -> Functional | None:
    """Without scalars a dual certificate has no equations to meet, so the centre's may round to one."""
    scaled, largest = centre.scaled, np.abs(centre.dual_rows).max(initial=0)
    if scaled.scalars or not largest > 0:
        return None
    for error in (1e-2, 1e-4, 1e-7, 1e-11):
        entries = zip(-centre.dual_rows / largest / scaled.row_units, scaled.row_units, strict=True)
        weights = [nearby_rational(value, error / unit) for value, unit in entries]
        if separates(scaled.form, weights):
            return {(row.identity, row.monomial): y for row, y in zip(scaled.form.rows, weights, strict=True)}
    return None


def separates(form: Form, weights: Sequence[fmpq]) -> bool:
    """Whether this combination of the equations is negative on the right, and cannot be on the left."""
    left: Values = {}
    for row, weight in zip(form.rows, weights, strict=True):
        add_multiple(left, row.gram | row.free, weight)
    right = sum((row.target * weight for row, weight in zip(form.rows, weights, strict=True)), ZERO)
    matrices = (
        fmpq_mat(
            [
                [left.get(gram_entry(a, b), ZERO) / (1 + (a != b)) for b in block.members]
                for a in block.members
            ]
        )
        for block in form.blocks
    )
    return right < 0 and all(j < 0 for j in left) and all(map(is_semidefinite, matrices))


def dual_certificate(scaled: ScaledForm, prove: Prove) -> Functional | None:
    """Farkas's alternative, posed as a program of its own and proved like any other.

    It asks for a combination of the equations that has no scalars, that is nonnegative on all semidefinite
    Gram matrices, and whose right side is -1.
    """
    form = scaled.form
    scales, row_units = (
        [exact(2.0 ** round(v)) for v in np.log2(u)] for u in (scaled.scales, scaled.row_units)
    )
    places = {a: (n, 1 << 8 * i) for n, block in enumerate(form.blocks) for i, a in enumerate(block.members)}
    quadratics: list[dict[int, Terms]] = [{} for _ in form.blocks]
    scalars: dict[int, dict[int, Terms]] = {}
    right: dict[int, Terms] = {}
    for index, (row, unit) in enumerate(zip(form.rows, row_units, strict=True)):
        for entry, value in row.gram.items():
            a, b = entry_elements(entry)
            terms = quadratics[places[a][0]].setdefault(index, {})
            terms[places[a][1] + places[b][1]] = value * scales[a] * scales[b] / unit
        for scalar, value in row.free.items():
            scalars.setdefault(scalar, {})[index] = {0: value / unit}
        if row.target:
            right[index] = {0: row.target / unit}
    identities = [Identity("a moment matrix", {}, parts, 2) for parts in quadratics]
    identities += [Identity("a scalar", {}, parts) for parts in scalars.values()]
    identities.append(Identity("the right side", {0: ONE}, right))
    variables = sp.symbols(f"u:{max(scaled.sizes, default=1)}")
    witness = prove(Statement(variables, tuple(identities), (False,) * len(form.rows), None))
    if witness is None:
        return None
    return {
        (row.identity, row.monomial): witness.scalars.get(index, ZERO) / unit
        for index, (row, unit) in enumerate(zip(form.rows, row_units, strict=True))
    }

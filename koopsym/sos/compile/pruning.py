"""Exact presolve: zero-diagonal pruning, and the linear relations among decision scalars that it exposes."""

from collections.abc import Collection, Mapping
from dataclasses import replace

import sympy as sp
from flint import fmpq

from koopsym.sos.algebra.elimination import Equation, InconsistentError, eliminate, fully_reduced, substitute
from koopsym.sos.algebra.terms import entry_elements, gram_entry, unpack
from koopsym.sos.compile.form import Form, Row


class Contradiction(Exception):
    """The form has no solution, for the exact reason given."""


def prune(form: Form, dead: Collection[int] = (), fixed: Mapping[int, fmpq] | None = None) -> Form:
    """`form` without the basis elements `dead`, with the scalars `fixed`, and with all that follows.

    If diagonal entries of one sign must sum to zero then each is zero, and so is its row of the Gram matrix.
    An equation that is left without Gram entries relates the scalars, which may empty further equations.
    """
    gone = set(dead)
    solved: dict[int, Equation] = {index: ({}, value) for index, value in (fixed or {}).items()}
    active, relations = list(form.rows), list[Row]()
    while True:
        before = len(gone), len(solved)
        active, emptied = _sweep(form, active, gone, solved)
        relations += emptied
        if emptied:
            _absorb(form, emptied, solved)
        if before == (len(gone), len(solved)):
            break
    constants = {index: equation for index, equation in solved.items() if not equation[0]}
    lost = {
        gram_entry(a, b)
        for block in form.blocks
        for a in gone.intersection(block.members)
        for b in block.members
    }
    rows = []
    for row in (*active, *relations):
        gram = {j: c for j, c in row.gram.items() if j not in lost} if gone else row.gram
        free, target = substitute((row.free, row.target), constants) if constants else (row.free, row.target)
        if gram or free:
            rows.append(Row(row.identity, row.monomial, gram, free, target))
    blocks = [
        replace(block, members=tuple(a for a in block.members if a not in gone)) for block in form.blocks
    ]
    return replace(
        form,
        blocks=tuple(block for block in blocks if block.members),
        rows=tuple(rows),
        fixed=form.fixed | {index: value for index, (_, value) in constants.items()},
    )


def _sweep(
    form: Form, rows: list[Row], gone: set[int], solved: dict[int, Equation]
) -> tuple[list[Row], list[Row]]:
    """Add to `gone`; return the rows that still have Gram entries, and those that have none."""
    active, emptied, wrong_sign = list[Row](), list[Row](), None
    for row in rows:
        diagonal = _same_sign_diagonal(row, gone)
        if diagonal:
            free, target = substitute((row.free, row.target), solved)
            if not free and not target:
                gone.update(diagonal)
            elif not free and (target > 0) != (row.gram[gram_entry(diagonal[0], diagonal[0])] > 0):
                wrong_sign = wrong_sign or row
        (emptied if diagonal == [] else active).append(row)
    for row in emptied:
        if row.target and not row.free:
            raise Contradiction(_unmatched(form, row))
    if wrong_sign:
        term = (
            "the constant term" if not wrong_sign.monomial else f"the term in {_monomial(form, wrong_sign)}"
        )
        name = form.statement.identities[wrong_sign.identity].name
        raise Contradiction(
            f"{term} of {name} has the wrong sign{_given(form)}: "
            "it can only come from squares of single terms"
        )
    return active, emptied


def _same_sign_diagonal(row: Row, gone: set[int]) -> list[int] | None:
    """The elements whose diagonal entries, with one sign, are all that is left in `row`; otherwise None."""
    elements, positive = [], None
    for entry, value in row.gram.items():
        first, second = entry_elements(entry)
        if first in gone or second in gone:
            continue
        if first != second or positive not in (None, value > 0):
            return None
        positive = value > 0
        elements.append(first)
    return elements


def _absorb(form: Form, rows: list[Row], solved: dict[int, Equation]) -> None:
    try:
        (pivots,) = eliminate(substitute((row.free, row.target), solved) for row in rows)
    except InconsistentError as error:
        raise Contradiction(_unmatched(form, rows[error.equation])) from None
    fresh = fully_reduced(pivots)
    for index, equation in solved.items():
        if equation[0]:
            solved[index] = substitute(equation, fresh)
    solved.update(fresh)


def _unmatched(form: Form, row: Row) -> str:
    identity = form.statement.identities[row.identity]
    term = f"the term in {_monomial(form, row)}" if row.monomial else "the constant term"
    if identity.degree is None:
        return f"{term} of {identity.name} cannot vanish{_given(form)}"
    cancel = ", and no choice of the unknowns cancels it" if row.free or identity.parts else ""
    cancel += _given(form)
    return f"{term} of {identity.name} is not a product of monomials that the squares can contain{cancel}"


def _given(form: Form) -> str:
    """Other identities may have fixed the scalars, so one term is not alone to blame."""
    return (
        ", given the other constraints" if sum(bool(i.parts) for i in form.statement.identities) > 1 else ""
    )


def _monomial(form: Form, row: Row) -> sp.Expr:
    variables = form.statement.variables
    powers = unpack(row.monomial, len(variables))
    return sp.Mul(*(variable**power for variable, power in zip(variables, powers, strict=True)))

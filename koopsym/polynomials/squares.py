"""A positive semidefinite quadratic form as an explicit sum of squares."""

from collections.abc import Sequence

import sympy as sp
from flint import fmpq, fmpq_mat, fmpz

from koopsym.errors import InputError


def ldl(matrix: fmpq_mat) -> list[tuple[fmpq, list[fmpq]]] | None:
    """Pairs (d, l) with every d > 0 and `matrix = sum(d * l l')`; None if `matrix` is not semidefinite.

    Bareiss's fraction-free elimination. A zero pivot is allowed only if the rest of its row is zero too.
    """
    size = matrix.nrows()
    integers, denominator = matrix.numer_denom()
    rows = [row[index:] for index, row in enumerate(integers.tolist())]
    previous, factors = fmpz(1), []
    for index in range(size):
        top = rows[index]
        pivot = top[0]
        if pivot < 0 or (pivot == 0 and any(top)):
            return None
        if pivot == 0:
            continue
        factors.append(
            (fmpq(pivot, previous * denominator), [fmpq(0)] * index + [fmpq(v, pivot) for v in top])
        )
        for offset in range(1, size - index):
            lead, pairs = top[offset], zip(rows[index + offset], top[offset:], strict=True)
            rows[index + offset] = [(pivot * own - lead * above) // previous for own, above in pairs]
        previous = pivot
    return factors


def weighted_squares(gram: fmpq_mat, basis: Sequence[sp.Expr]) -> list[tuple[sp.Rational, sp.Expr]]:
    """Pairs (weight, q) with positive weights, such that zᵀQz = Σ weight·q² for the `basis` z."""
    if gram != gram.transpose() or (factors := ldl(gram)) is None:
        raise InputError("this Gram matrix is not positive semidefinite, so it is no sum of squares")
    exact = sp.QQ.to_sympy
    return [
        (exact(weight), sp.Add(*(exact(entry) * z for entry, z in zip(column, basis, strict=True))))
        for weight, column in factors
    ]

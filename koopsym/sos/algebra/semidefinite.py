"""Exact tests for positive semidefiniteness."""

import numpy as np
from flint import fmpq, fmpq_mat, fmpz

from koopsym.sos.algebra.terms import ONE, ZERO, exact

_DIRECT_UP_TO = 24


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
        factors.append((fmpq(pivot, previous * denominator), [ZERO] * index + [fmpq(v, pivot) for v in top]))
        for offset in range(1, size - index):
            lead, pairs = top[offset], zip(rows[index + offset], top[offset:], strict=True)
            rows[index + offset] = [(pivot * own - lead * above) // previous for own, above in pairs]
        previous = pivot
    return factors


def is_semidefinite(matrix: fmpq_mat) -> bool:
    """Whether `matrix` is symmetric and positive semidefinite, in exact arithmetic."""
    if matrix != matrix.transpose():
        return False
    if matrix.nrows() > _DIRECT_UP_TO and _dominates_a_square(matrix):
        return True
    return ldl(matrix) is not None


def _dominates_a_square(matrix: fmpq_mat) -> bool:
    """A quick sufficient test: S Q S - C C' is diagonally dominant, exactly.

    Floating point only proposes the diagonal S and the factor C, whose entries, unlike those of an exact
    LDL', stay short.
    """
    size = matrix.nrows()
    rough = np.array([float(value) for value in matrix.entries()]).reshape(size, size)
    if not (rough.diagonal() > 0).all():
        return False
    scales = 2.0 ** -np.round(np.log2(rough.diagonal()) / 2)
    rough *= np.outer(scales, scales)
    least = np.linalg.eigvalsh(rough)[0]
    if not least > 1e-14 * size:
        return False
    cholesky = np.round(np.linalg.cholesky(rough - least / 2 * np.eye(size)) * 2.0**56).astype(np.int64)
    factor = fmpq_mat(cholesky.tolist()) * (ONE / 2**56)
    stretch = fmpq_mat(size, size)
    for index, scale in enumerate(scales.tolist()):
        stretch[index, index] = exact(scale)
    remainder = (stretch * matrix * stretch - factor * factor.transpose()).tolist()
    return all(2 * row[index] >= sum(map(abs, row), ZERO) for index, row in enumerate(remainder))

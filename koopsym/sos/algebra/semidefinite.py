"""Exact tests for positive semidefiniteness."""

import numpy as np
from flint import fmpq_mat

from koopsym.polynomials.squares import ldl
from koopsym.sos.algebra.terms import ONE, ZERO, exact

_DIRECT_UP_TO = 24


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

"""Rational subspaces from approximate ones."""

from collections.abc import Iterator

import numpy as np
from flint import fmpq, fmpq_mat, fmpz_mat
from scipy.linalg import qr

from koopsym.sos.algebra.terms import ONE, ZERO, exact


def nearby_rational(value: float | fmpq, error: float) -> fmpq:
    """The first convergent of `value`'s continued fraction that lies within `error` of it."""
    target, tolerance = exact(value), exact(error)
    if abs(target) <= tolerance:
        return ZERO
    rest, (p, q), (earlier_p, earlier_q) = target, (1, 0), (0, 1)
    while True:
        whole = int((rest + fmpq(1, 2)).floor())
        (p, q), (earlier_p, earlier_q) = (whole * p + earlier_p, whole * q + earlier_q), (p, q)
        if abs(fmpq(p, q) - target) <= tolerance:
            return fmpq(p, q)
        rest = 1 / (rest - whole)


def complements(kernel: np.ndarray, scales: np.ndarray, errors: tuple[float, ...]) -> Iterator[fmpq_mat]:
    """For each of `errors`, a guess at the rational rows that are orthogonal to `kernel / scales[:, None]`.

    `kernel` has orthonormal columns. Each row has a 1 in a column where the other rows have zeros.
    """
    dropped, kept = pivots_of(kernel)
    echelon = np.linalg.solve(kernel.T[:, dropped], kernel.T)
    for error in errors:
        rows = fmpq_mat(len(kept), len(kernel))
        for row, own in enumerate(kept):
            rows[row, own] = ONE
            for place in np.flatnonzero(np.abs(echelon[:, own]) > error):
                ratio = scales[dropped[place]] / scales[own]
                rows[row, dropped[place]] = -nearby_rational(echelon[place, own] * ratio, error * ratio)
        yield rows


def precise_complement(dual: fmpq_mat, dropped: list[int], digits: int) -> fmpq_mat:
    """The rational rows that `dual`, good to `digits` digits, annihilates; its rows `dropped` span it.

    If its range is irrational, a rational Gram matrix must annihilate the conjugates too. Lattice reduction
    finds the smaller space that is then left.
    """
    size, entries, error = dual.nrows(), dual.tolist(), 10.0**-digits
    square = fmpq_mat([[entries[i][j] for j in dropped] for i in dropped])
    try:
        echelon = square.solve(fmpq_mat([entries[i] for i in dropped]))
    except ZeroDivisionError:
        return fmpq_mat(0, size)
    kept = [index for index in range(size) if index not in dropped]
    rows = fmpq_mat(len(kept), size)
    for row, own in enumerate(kept):
        rows[row, own] = ONE
        for place, column in enumerate(dropped):
            rows[row, column] = entry = -nearby_rational(echelon[place, own], error)
            if entry.q > 10 ** (2 * digits // 5):
                return _integer_relations(echelon, 4 * digits // 5, exact(error))
    return rows


def _integer_relations(echelon: fmpq_mat, digits: int, error: fmpq) -> fmpq_mat:
    size, columns = echelon.ncols(), echelon.transpose()
    lattice = [
        [int(index == own) for index in range(size)] + [(value * 10**digits).floor() for value in column]
        for own, column in enumerate(columns.tolist())
    ]
    relations = []
    for vector in fmpz_mat(lattice).lll().tolist():
        candidate = vector[:size]
        miss = max(map(abs, (fmpq_mat([candidate]) * columns).entries()))
        if miss <= error * max(map(abs, candidate)) and miss * 10 ** (digits + digits // 16) < 1:
            relations.append(candidate)
    return fmpq_mat(relations).rref()[0] if relations else fmpq_mat(0, size)


def pivots_of(kernel: np.ndarray) -> tuple[list[int], list[int]]:
    """The coordinates that best determine a vector of the kernel, and the others."""
    order = qr(kernel.T, mode="r", pivoting=True)[1].tolist()
    return sorted(order[: kernel.shape[1]]), sorted(order[kernel.shape[1] :])

"""Rational subspaces from approximate ones."""

from collections.abc import Iterator

import numpy as np
from flint import fmpq, fmpq_mat, fmpz_mat

from koopsym.sos.terms import ONE, ZERO, exact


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
    dropped, kept = _pivots(kernel)
    echelon = np.linalg.solve(kernel.T[:, dropped], kernel.T)
    for error in errors:
        rows = fmpq_mat(len(kept), len(kernel))
        for row, own in enumerate(kept):
            rows[row, own] = ONE
            for place in np.flatnonzero(np.abs(echelon[:, own]) > error):
                ratio = scales[dropped[place]] / scales[own]
                rows[row, dropped[place]] = -nearby_rational(echelon[place, own] * ratio, error * ratio)
        yield rows


def precise_complement(kernel: np.ndarray, dual: fmpq_mat, digits: int) -> fmpq_mat | None:
    """The rational rows that `dual`, which is good to `digits` digits, annihilates; `kernel` is its rough range.

    If that range is irrational, a rational Gram matrix must annihilate its conjugates too. Lattice reduction
    finds the smaller space that is then left.
    """
    (dropped, kept), size, entries = _pivots(kernel), len(kernel), dual.tolist()
    square = fmpq_mat([[entries[i][j] for j in dropped] for i in dropped])
    try:
        echelon = square.solve(fmpq_mat([entries[i] for i in dropped]))
    except ZeroDivisionError:
        return None
    error = 10.0 ** (20 - digits)
    rows = fmpq_mat(len(kept), size)
    for row, own in enumerate(kept):
        rows[row, own] = ONE
        for place, column in enumerate(dropped):
            rows[row, column] = entry = -nearby_rational(echelon[place, own], error)
            if entry.q > 10 ** (digits // 3):
                return _integer_relations(echelon, digits - 40, exact(error))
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
        if miss <= error * max(map(abs, candidate)) and miss * 10 ** (digits + 5) < 1:
            relations.append(candidate)
    return fmpq_mat(relations).rref()[0] if relations else fmpq_mat(0, size)


def _pivots(kernel: np.ndarray) -> tuple[list[int], list[int]]:
    """The coordinates that best determine a vector of the kernel, and the others."""
    from scipy.linalg import qr

    order = qr(kernel.T, mode="r", pivoting=True)[1].tolist()
    return sorted(order[: kernel.shape[1]]), sorted(order[kernel.shape[1] :])

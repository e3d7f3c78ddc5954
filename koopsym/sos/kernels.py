"""Rational subspaces from approximate ones."""

from collections.abc import Iterator
from fractions import Fraction

import numpy as np
from flint import fmpq, fmpq_mat

from koopsym.sos.terms import ONE


def nearby_rational(value: float, error: float) -> fmpq:
    """The first convergent of `value`'s continued fraction that lies within `error` of it."""
    if abs(value) <= error:
        return fmpq(0)
    target = rest = Fraction(value)
    (p, q), (earlier_p, earlier_q) = (1, 0), (0, 1)
    while True:
        whole = round(rest)
        (p, q), (earlier_p, earlier_q) = (whole * p + earlier_p, whole * q + earlier_q), (p, q)
        if abs(Fraction(p, q) - target) <= error:
            return fmpq(p, q)
        rest = 1 / (rest - whole)


def complements(kernel: np.ndarray, scales: np.ndarray, errors: tuple[float, ...]) -> Iterator[fmpq_mat]:
    """For each of `errors`, a guess at the rational rows that are orthogonal to `kernel / scales[:, None]`.

    `kernel` has orthonormal columns. Each row has a 1 in a column where the other rows have zeros.
    """
    from scipy.linalg import qr

    size, nullity = kernel.shape
    order = qr(kernel.T, mode="r", pivoting=True)[1]
    dropped, kept = np.sort(order[:nullity]), np.sort(order[nullity:])
    echelon = np.linalg.solve(kernel.T[:, dropped], kernel.T)
    for error in errors:
        rows = fmpq_mat(size - nullity, size)
        for row, own in enumerate(kept.tolist()):
            rows[row, own] = ONE
            for place in np.flatnonzero(np.abs(echelon[:, own]) > error):
                ratio = scales[dropped[place]] / scales[own]
                rows[row, int(dropped[place])] = -nearby_rational(echelon[place, own] * ratio, error * ratio)
        yield rows

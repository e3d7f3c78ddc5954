"""An ellipsoid {Lw : |w| ≤ 1} that holds the error of one equation's coefficients."""

import numpy as np
import sympy as sp

from koopsym.koopman.equations.regression import Regression
from koopsym.koopman.equations.streaming import triangle

_ROUNDING_ROOM = 1.03


def error_ellipsoid(regression: Regression, risk: float) -> np.ndarray:
    """L for the terms of a regression of one rate, the constant left aside. It fails with chance `risk`.

    Longer blocks take over where they show clearly more error, as they do under slow drift.
    """
    first = int(not any(regression.terms[0]))
    size = len(regression.terms)
    # Here the errors would be alike in all directions, if the residuals were independent.
    whitening = regression.factor[first:size, first:size]
    shifts, longer = (
        each.shifts[:, first:, 0] @ whitening.T for each in (regression, regression.coarsened(4))
    )
    shape = _jackknife_ellipsoid(shifts, risk)
    if len(longer) >= 6:
        near, far = (np.sum(np.linalg.solve(shape, each.T) ** 2) for each in (shifts, longer))
        if far > near * (1 + 2 * np.sqrt(2 / len(longer) / np.sqrt(len(shape)))):
            shape = _jackknife_ellipsoid(longer, risk)
    return regression.inverse[first:, first:] @ shape


def _jackknife_ellipsoid(shifts: np.ndarray, risk: float) -> np.ndarray:
    """L from the change in the estimate when each block (a row of `shifts`) is left out.

    A few dozen blocks cannot give the covariance of as many coefficients, so it is shrunk towards a ball.
    The size is then measured on blocks that had no part in the shape: their squared lengths give the mean
    of the error's squared length, and their products its degrees of freedom.
    """
    from scipy.special import fdtri

    blocks, size = shifts.shape
    share = (size / (size + blocks / 2)) ** 2
    ball = (np.sum(shifts**2) + 1e-300) / size
    shape = np.linalg.cholesky((1 - share) * shifts.T @ shifts + share * ball * np.eye(size))
    scaled = np.linalg.solve(shape, shifts.T)
    products = scaled.T @ scaled
    own = np.diag(products)
    # Sherman and Morrison's formula. A block far beyond its share was magnified by the jackknife already.
    left_out = 1 / (1 - (1 - share) * np.minimum(own, 3 * size / blocks))
    mean = own @ left_out * (blocks - 1) / blocks
    crossed = left_out @ (products - np.diag(own)) ** 2 @ left_out
    freedom = np.clip(mean**2 / (crossed + 1e-300), 1, size)
    return shape * np.sqrt(mean * fdtri(freedom, max(blocks - 1, 1) * np.sqrt(freedom), 1 - risk))


def stretched(factor: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """The lower triangular factor of LLᵀ + DDᵀ, where D has `directions` as columns."""
    lower = triangle(np.hstack([factor, directions]).T).T
    return lower * np.where(np.diag(lower) < 0, -1, 1)


def recentred(factor: np.ndarray, shift: np.ndarray) -> np.ndarray:
    """A triangular L about a centre `shift` away, whose ellipsoid contains the old one."""
    # (a + b)² ≤ (1 + t)a² + (1 + 1/t)b² for every t > 0; this one gives the least sum of squared axes.
    t = np.linalg.norm(np.linalg.solve(factor, shift)) / np.sqrt(len(shift)) + 1e-9
    return stretched(np.sqrt(1 + t) * factor, np.sqrt(1 + 1 / t) * shift[:, None])


def in_decimals(factor: np.ndarray) -> list[tuple[sp.Rational, ...]]:
    """The rows of a triangular L in short decimals, without trailing zeros, for a slightly larger ellipsoid.

    A row is rounded against its coefficient's room when the others are fixed, which keeps a thin ellipsoid
    thin.
    """
    from scipy.linalg import solve_triangular

    room = 1 / np.linalg.norm(solve_triangular(factor, np.eye(len(factor)), lower=True), axis=0)
    for fineness in 0.1 / 2.0 ** np.arange(30):
        powers = np.floor(np.log10(fineness * room)).astype(int)
        units = 10.0 ** powers[:, None]
        digits = np.rint(_ROUNDING_ROOM * factor / units)
        if np.linalg.norm(solve_triangular(digits * units, factor, lower=True), 2) <= 1:
            break
    return [
        tuple(
            sp.Rational(int(entry) * 10 ** max(power, 0), 10 ** max(-power, 0))
            for entry in np.trim_zeros(row, "b")
        )
        for row, power in zip(digits, powers.tolist(), strict=True)
    ]

"""The largest ellipsoid on which b falls along a linear closed loop, whatever its errors. Floating point.

With b = zᵀX⁻¹z and a weight γ per error, the conditions are linear matrix inequalities in (X, γ), and the
volume is log det X. A Riccati equation gives a point inside them, and Newton's method on their barrier
stays inside, which leaves room for rounding.
"""

from collections.abc import Callable, Sequence

import numpy as np
import scipy.linalg

from koopsym.synthesis.small_gain import ErrorBound, least_gain, scaled

_BARRIERS = (1.0, 0.1, 0.02, 0.004)
_Solution = tuple[np.ndarray, np.ndarray]


def largest_ellipsoid(
    closed: np.ndarray, errors: Sequence[ErrorBound], walls: np.ndarray
) -> _Solution | None:
    """X and γ for z′ = `closed`·z + errors, with |`walls`·z| ≤ 1 in the ellipsoid; None if none is found."""
    count, slowest = len(closed), -np.linalg.eigvals(closed).real.max()
    for share in (0.05, 0.005) if slowest > 0 else ():
        # b must fall at some pace, or rounding would undo it.
        shifted = closed + share * slowest * np.eye(count)
        if start := _start(shifted, errors):
            size = 2 * np.einsum("wi,ij,wj->w", walls, start[0], walls).max()
            return _enlarged(shifted, errors, walls, (start[0] / size, start[1] / size))
    return None


def _start(closed: np.ndarray, errors: Sequence[ErrorBound]) -> _Solution | None:
    no_law = np.zeros((errors[0].of_input.shape[1], len(closed)))
    gain, logs = least_gain(closed, errors, no_law)
    if gain >= 1:
        return None
    directions, bounds = scaled(errors, no_law, logs)
    weights, squares = (directions**2).sum(axis=0), bounds.T @ bounds
    for share in 0.1 ** np.arange(7):
        padded = squares + share * np.trace(squares) * np.eye(len(closed))
        try:
            X = np.linalg.inv(
                scipy.linalg.solve_continuous_are(closed, directions, padded, -np.eye(len(errors)))
            )
            np.linalg.cholesky(X)
            np.linalg.cholesky(_fall(closed, errors, X, weights))
        except (np.linalg.LinAlgError, ValueError):
            continue
        return X, weights
    return None


def _fall(closed: np.ndarray, errors: Sequence[ErrorBound], X: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Positive definite when b falls: the Schur complement of Young's bound on each error."""
    directions = np.array([error.direction for error in errors]).T
    side = np.vstack([error.of_state for error in errors]) @ X
    corner = np.diag(np.repeat(weights, [len(error.of_state) for error in errors]))
    return np.block(
        [[-closed @ X - X @ closed.T - directions * weights @ directions.T, side.T], [side, corner]]
    )


def _enlarged(
    closed: np.ndarray, errors: Sequence[ErrorBound], walls: np.ndarray, start: _Solution
) -> _Solution:
    upper = np.triu_indices(len(closed))

    def unpacked(point: np.ndarray) -> _Solution:
        X = np.zeros_like(closed)
        X[upper] = X.T[upper] = point[: len(upper[0])]
        return X, point[len(upper[0]) :]

    inequalities: list[Callable[[np.ndarray], np.ndarray]] = [
        lambda point: unpacked(point)[0],
        lambda point: _fall(closed, errors, *unpacked(point)),
        lambda point: np.diag(1 - np.einsum("wi,ij,wj->w", walls, unpacked(point)[0], walls)),
    ]
    point = np.concatenate([start[0][upper], start[1]])
    slopes = [np.array([side(axis) - side(0 * axis) for axis in np.eye(len(point))]) for side in inequalities]
    for barrier in _BARRIERS:
        for _ in range(200):
            # Each log det is self-concordant, so a step damped by Newton's decrement stays inside.
            rows, targets = [], []
            for side, slope, weight in zip(inequalities, slopes, (barrier**-0.5, 1, 1), strict=True):
                root = np.linalg.inv(np.linalg.cholesky(side(point)))
                rows.append(weight * (root @ slope @ root.T).reshape(len(point), -1))
                targets.append(weight * np.eye(len(root)).ravel())
            lengths = np.linalg.norm(matrix := np.hstack(rows).T, axis=0)
            step = np.linalg.lstsq(matrix / lengths, np.concatenate(targets), rcond=None)[0] / lengths
            decrement = np.linalg.norm(matrix @ step)
            point = point + step / (1 + decrement)
            if decrement < 0.1:
                break
    return unpacked(point)

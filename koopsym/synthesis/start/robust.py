"""Model errors in the linearised closed loop, and the largest ellipsoid that withstands them.

By the small-gain theorem, one quadratic Lyapunov function serves for all the errors if the scaled peak gain
from them to their own bounds is below 1. With b = zᵀX⁻¹z and a weight γ per error, that is a linear matrix
inequality in (X, γ), and the volume is log det X. A Riccati equation gives a point inside it.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.optimize

from koopsym.certificate.plant import combine
from koopsym.polynomials.rings import constant_term
from koopsym.synthesis.pose.problem import Problem
from koopsym.synthesis.settings import EPSILON, NOISE
from koopsym.synthesis.start import settings
from koopsym.synthesis.start.linear import Linearisation

Ellipsoid = tuple[np.ndarray, np.ndarray]
"""X and γ."""


class ErrorBound(NamedTuple):
    """An error along the unit vector `direction` in z′, of at most |`of_state`·z + `of_input`·u|.

    `length` is that of the ball's own direction in z, by which the bound has been multiplied.
    """

    direction: np.ndarray
    of_state: np.ndarray
    of_input: np.ndarray
    length: float


def error_bounds(problem: Problem, sizes: np.ndarray) -> list[ErrorBound]:
    """The linear part of each error ball in z = x/`sizes`. Its u comes on top of the known law."""
    bounds, weights = [], problem.base_weights
    for ball in problem.plant.errors:
        direction = np.array(list(map(constant_term, ball.direction)), dtype=float) / sizes
        if length := float(np.linalg.norm(direction)):
            errors = [combine(weights, generator) for generator in ball.generators]
            slopes = np.array([[constant_term(e.diff(x)) for x in e.ring.gens] for e in errors], dtype=float)
            of_state = slopes * sizes * length / float(constant_term(weights[0]))
            of_input = np.array([list(map(constant_term, row[1:])) for row in ball.generators], dtype=float)
            bounds.append(ErrorBound(direction / length, of_state, of_input * length, length))
    return bounds


def _scaled(
    errors: Sequence[ErrorBound], logs: np.ndarray, K: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """The directions as columns and the bounds as rows, with each error's size moved by exp(`logs`)."""
    scales = np.exp(np.clip(logs - logs.mean(), -settings.LARGEST_LOG_SCALE, settings.LARGEST_LOG_SCALE))
    bounds = [error.of_state if K is None else error.of_state + error.of_input @ K for error in errors]
    directions = np.array([error.direction for error in errors]).T / scales
    return directions, np.vstack([bound * scale for bound, scale in zip(bounds, scales, strict=True)])


def peak_gain(
    closed: np.ndarray, errors: Sequence[ErrorBound], logs: np.ndarray, K: np.ndarray | None = None
) -> float:
    """That gain for z′ = `closed`·z and u = Kz, with the errors scaled by exp(`logs`)."""
    (directions, bounds), poles = _scaled(errors, logs, K), np.linalg.eigvals(closed)
    lowest, highest = settings.LOWEST_FREQUENCY * np.abs(poles).min(), np.abs(poles).max()
    grid = np.r_[0, np.geomspace(lowest, highest, settings.GAIN_FREQUENCIES), np.abs(poles.imag)]
    resolvents = 1j * grid[:, None, None] * np.eye(len(closed)) - closed
    responses = bounds @ np.linalg.solve(resolvents, directions[None])
    return float(np.sqrt(np.linalg.eigvalsh(responses.conj().swapaxes(1, 2) @ responses).max())) + EPSILON


def _least_gain(closed: np.ndarray, errors: Sequence[ErrorBound]) -> tuple[float, np.ndarray]:
    """The peak gain under the best scales, and their logs."""
    start = np.zeros(len(errors))
    best = scipy.optimize.minimize(
        lambda logs: np.log(peak_gain(closed, errors, logs)), start, method="SLSQP"
    )
    return float(np.exp(best.fun)), best.x


def is_hopeless(problem: Problem, linear: Linearisation) -> bool:
    """Whether the errors' linear part already leaves a fixed law no quadratic part for b."""
    if not (problem.fixed and (errors := error_bounds(problem, linear.sizes))):
        return False
    closed = linear.A + float(problem.required_rate) * np.eye(len(linear.A))
    is_stable = np.linalg.eigvals(closed).real.max() < -NOISE * linear.speed
    return bool(is_stable) and _least_gain(closed, errors)[0] >= 1


def robust_ellipsoid(problem: Problem, linear: Linearisation) -> tuple[np.ndarray, np.ndarray, float] | None:
    """P, the balances and a decay margin of the largest zᵀPz ≤ 1 that suits a fixed law's linear part.

    A filter's fast modes leave b so little freedom that a descent from LQR's ellipsoid may not find it.
    """
    errors = error_bounds(problem, linear.sizes) if problem.fixed else []
    if not errors or len(errors) < len(problem.plant.errors):
        return None
    (a, *numerators), walls = problem.base_weights, list(np.eye(len(linear.A)))
    for c, ends in zip(numerators, problem.input_room, strict=True):
        if not problem.design.saturate and (room := [abs(float(end)) for end in ends if end]):
            slope = np.array([constant_term(c.diff(x)) / constant_term(a) for x in a.ring.gens], dtype=float)
            walls.append(slope * linear.sizes / min(room))
    try:
        found = largest_ellipsoid(linear.A + linear.decay * np.eye(len(linear.A)), errors, np.array(walls))
    except np.linalg.LinAlgError:  # too close to the edge for doubles
        return None
    if found is None:
        return None
    balances = float(constant_term(a)) * found[1] / [2 * error.length**2 for error in errors]
    return (
        np.linalg.inv(found[0]),
        balances,
        min(settings.ROBUST_DECAY_SHARES) * (linear.natural_rate - linear.decay),
    )


def largest_ellipsoid(
    closed: np.ndarray, errors: Sequence[ErrorBound], walls: np.ndarray
) -> Ellipsoid | None:
    """For z′ = `closed`·z + errors, with |`walls`·z| ≤ 1 in the ellipsoid; None if none is found."""
    slowest = -np.linalg.eigvals(closed).real.max()
    for share in settings.ROBUST_DECAY_SHARES if slowest > 0 else ():
        shifted = closed + share * slowest * np.eye(len(closed))
        if start := _by_riccati(shifted, errors):
            size = 2 * np.einsum("wi,ij,wj->w", walls, start[0], walls).max()
            return _enlarged(shifted, errors, walls, (start[0] / size, start[1] / size))
    return None


def _by_riccati(closed: np.ndarray, errors: Sequence[ErrorBound]) -> Ellipsoid | None:
    gain, logs = _least_gain(closed, errors)
    directions, bounds = _scaled(errors, logs)
    weights, squares = (directions**2).sum(axis=0), bounds.T @ bounds
    for share in settings.RICCATI_PADDINGS if gain < 1 else ():
        padded = squares + share * np.trace(squares) * np.eye(len(closed))
        try:
            X = np.linalg.inv(
                scipy.linalg.solve_continuous_are(closed, directions, padded, -np.eye(len(errors)))
            )
            np.linalg.cholesky(X)
            np.linalg.cholesky(_decrease(closed, errors, X, weights))
        except (np.linalg.LinAlgError, ValueError):
            continue
        return X, weights
    return None


def _decrease(
    closed: np.ndarray, errors: Sequence[ErrorBound], X: np.ndarray, weights: np.ndarray
) -> np.ndarray:
    """Positive definite when b decreases: the Schur complement of Young's bound on each error."""
    directions = np.array([error.direction for error in errors]).T
    side = np.vstack([error.of_state for error in errors]) @ X
    corner = np.diag(np.repeat(weights, [len(error.of_state) for error in errors]))
    lyapunov = -closed @ X - X @ closed.T - directions * weights @ directions.T
    return np.block([[lyapunov, side.T], [side, corner]])


def _enlarged(
    closed: np.ndarray, errors: Sequence[ErrorBound], walls: np.ndarray, start: Ellipsoid
) -> Ellipsoid:
    """Newton's method on the inequalities' barrier. It stays inside them, which leaves room for rounding."""
    upper = np.triu_indices(len(closed))

    def unpacked(point: np.ndarray) -> Ellipsoid:
        X = np.zeros_like(closed)
        X[upper] = X.T[upper] = point[: len(upper[0])]
        return X, point[len(upper[0]) :]

    inequalities: list[Callable[[np.ndarray], np.ndarray]] = [
        lambda point: unpacked(point)[0],
        lambda point: _decrease(closed, errors, *unpacked(point)),
        lambda point: np.diag(1 - np.einsum("wi,ij,wj->w", walls, unpacked(point)[0], walls)),
    ]
    point = np.concatenate([start[0][upper], start[1]])
    slopes = [np.array([side(axis) - side(0 * axis) for axis in np.eye(len(point))]) for side in inequalities]
    for barrier in settings.LMI_BARRIERS:
        for _ in range(settings.LMI_STEPS):
            # Each log det is self-concordant, so a step damped by Newton's decrement stays inside.
            rows, targets = [], []
            for side, slope, weight in zip(inequalities, slopes, (1 / np.sqrt(barrier), 1, 1), strict=True):
                root = np.linalg.inv(np.linalg.cholesky(side(point)))
                rows.append(weight * (root @ slope @ root.T).reshape(len(point), -1))
                targets.append(weight * np.eye(len(root)).ravel())
            lengths = np.linalg.norm(matrix := np.hstack(rows).T, axis=0)
            step = np.linalg.lstsq(matrix / lengths, np.concatenate(targets), rcond=None)[0] / lengths
            decrement = np.linalg.norm(matrix @ step)
            point = point + step / (1 + decrement)
            if decrement < settings.LMI_DECREMENT:
                break
    return unpacked(point)

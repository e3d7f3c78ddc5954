"""Model errors in the linearised closed loop, in floating point: how much room they leave.

If the scaled peak gain from the errors to their own bounds is below 1, one quadratic b falls for all of them.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.optimize

from koopsym.certificate.plant import Plant, combine
from koopsym.polynomials import Poly
from koopsym.polynomials.rings import constant_term


class ErrorBound(NamedTuple):
    """An error along the unit vector `direction` in z′, of at most |`of_state`·z + `of_input`·u|.

    `length` is that of the ball's own direction in z, by which the bound has been multiplied.
    """

    direction: np.ndarray
    of_state: np.ndarray
    of_input: np.ndarray
    length: float


def error_bounds(plant: Plant, weights: Sequence[Poly], sizes: np.ndarray) -> list[ErrorBound]:
    """The linear part of each error ball in z = x/`sizes`. Its u comes on top of the law of `weights`."""
    bounds, a = [], float(constant_term(weights[0]))
    for ball in plant.errors:
        direction = np.array(list(map(constant_term, ball.direction)), dtype=float) / sizes
        if not (length := float(np.linalg.norm(direction))):
            continue
        errors = [combine(weights, generator) for generator in ball.generators]
        of_state = np.array([[constant_term(e.diff(x)) for x in e.ring.gens] for e in errors], dtype=float)
        of_input = np.array([list(map(constant_term, row[1:])) for row in ball.generators], dtype=float)
        bounds.append(
            ErrorBound(direction / length, of_state * sizes * length / a, of_input * length, length)
        )
    return bounds


def scaled(errors: Sequence[ErrorBound], K: np.ndarray, logs: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The directions as columns and the bounds as rows, with each error's size moved by exp(`logs`)."""
    pairs = list(zip(errors, np.exp(np.clip(logs - logs.mean(), -8, 8)), strict=True))
    directions = np.array([error.direction / scale for error, scale in pairs]).T
    return directions, np.vstack([(error.of_state + error.of_input @ K) * scale for error, scale in pairs])


def peak_gain(closed: np.ndarray, errors: Sequence[ErrorBound], K: np.ndarray, logs: np.ndarray) -> float:
    """That gain for z′ = `closed`·z and u = Kz, with the errors `scaled` by `logs`."""
    (directions, bounds), poles = scaled(errors, K, logs), np.linalg.eigvals(closed)
    grid = np.r_[0, np.geomspace(np.abs(poles).min() / 3, np.abs(poles).max(), 30), np.abs(poles.imag)]
    resolvents = 1j * grid[:, None, None] * np.eye(len(closed)) - closed
    responses = bounds @ np.linalg.solve(resolvents, directions[None])
    return float(np.sqrt(np.linalg.eigvalsh(responses.conj().swapaxes(1, 2) @ responses).max())) + 1e-12


def least_gain(closed: np.ndarray, errors: Sequence[ErrorBound], K: np.ndarray) -> tuple[float, np.ndarray]:
    """The peak gain under the best scales, and their logs."""
    best = scipy.optimize.minimize(
        lambda logs: np.log(peak_gain(closed, errors, K, logs)), np.zeros(len(errors)), method="SLSQP"
    )
    return float(np.exp(best.fun)), best.x

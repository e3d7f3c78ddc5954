"""The other points of rest in a region, by Newton's method from many starts. None of this is proved."""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from koopsym.certificate.estimates.bordered import inner_points, is_inside, outer_box, wrapped
from koopsym.certificate.estimates.feedback import feedback
from koopsym.certificate.statement import Statement

_STARTS, _STEPS, _MOST = 600, 60, 40
_NUDGE, _STRIDE, _SETTLED, _SAME = 1e-6, 0.1, 1e-9, 1e-3  # shares of the region's size
_Law = Callable[[np.ndarray], np.ndarray]


def slopes_at(statement: Statement, law: _Law, points: np.ndarray) -> np.ndarray:
    """The Jacobian of the closed loop at each of the `points`."""
    nudges = np.diag(_NUDGE * np.ptp(outer_box(statement), axis=1))
    ahead, behind = (_rates(statement, law, points[:, None] + sign * nudges) for sign in (1, -1))
    return ((ahead - behind) / (2 * np.diag(nudges)[:, None])).swapaxes(1, 2)


@np.errstate(all="ignore")
def rests_of(statement: Statement, law: _Law) -> list[np.ndarray]:
    """The isolated ones under `law`, but for the equilibrium itself, in deviations."""
    points, sizes = (
        inner_points(statement, _STARTS, np.random.default_rng(0))[0],
        np.ptp(outer_box(statement), axis=1),
    )
    steps = np.zeros_like(points)
    for _ in range(_STEPS):
        slopes = np.nan_to_num(slopes_at(statement, law, points) * sizes / sizes[:, None], posinf=0, neginf=0)
        steps = (np.linalg.pinv(slopes) @ (_rates(statement, law, points) / sizes)[..., None])[..., 0]
        points = wrapped(
            statement,
            points - sizes * steps / np.maximum(np.abs(steps).max(axis=1, keepdims=True) / _STRIDE, 1),
        )
    is_rest = (np.abs(steps).max(axis=1) < _SETTLED) & (np.linalg.cond(slopes) < 1 / _SETTLED)
    found = [np.zeros(len(sizes))]
    for point in points[is_rest & is_inside(statement, points)]:
        if (
            len(found) <= _MOST
            and (np.abs(wrapped(statement, point - np.array(found))) / sizes).max(axis=1).min() > _SAME
        ):
            is_halfway = np.array([x in statement.angles for x in statement.model.states]) & (
                np.pi - np.abs(point) < _NUDGE
            )
            found.append(np.where(is_halfway, np.pi, point))
    return sorted(found[1:], key=lambda point: tuple(np.round(point / sizes, 6)))


def _rates(statement: Statement, law: _Law, points: np.ndarray) -> np.ndarray:
    return statement.numeric_system.rhs(points, law(points))


class Rest(NamedTuple):
    """A `point` in deviations, and the real part of each pole there."""

    point: np.ndarray
    growths: np.ndarray


@lru_cache(maxsize=4)
def other_rests(statement: Statement) -> list[Rest]:
    """Those of the statement's own law."""
    law = feedback(statement)
    return [
        Rest(point, np.linalg.eigvals(slopes_at(statement, law, point[None])[0]).real)
        for point in rests_of(statement, law)
    ]

"""Points of any certified region, also one with holes or on circles, by rejection from a box about it."""

import math
from collections.abc import Callable

import numpy as np

from koopsym.certificate.estimates.extent import ranges
from koopsym.certificate.statement import Statement
from koopsym.polynomials import Poly
from koopsym.polynomials.numeric import evaluate

_LEAST_DRAWS, _MOST_ROUNDS = 20_000, 50


def lifted(statement: Statement, points: np.ndarray) -> np.ndarray:
    """States in deviations, along the last axis, as values of the variables of `statement.ring`."""
    places = [statement.model.states.index(angle) for angle in statement.angles]
    values = np.array(points, dtype=float)
    values[..., places] = np.sin(points[..., places])
    return np.concatenate([values, 1 - np.cos(points[..., places])], axis=-1)


def wrapped(statement: Statement, points: np.ndarray) -> np.ndarray:
    """With each angle between −π and π."""
    is_angle = np.array([x in statement.angles for x in statement.model.states])
    return np.where(is_angle, (points + np.pi) % (2 * np.pi) - np.pi, points)


def value_of(statement: Statement, poly: Poly) -> Callable[[np.ndarray], np.ndarray]:
    """A polynomial of `statement.ring`, as a function of states in deviations."""
    return lambda points: evaluate(poly, lifted(statement, points))


def is_inside(statement: Statement, points: np.ndarray) -> np.ndarray:
    """Which of the `points` lie in the region. A hole's edge does not."""
    inside, variables = np.ones(points.shape[:-1], dtype=bool), lifted(statement, points)
    for edge, side in enumerate(statement.sides):
        inside &= evaluate(side, variables) > 0 if edge else evaluate(side, variables) >= 0
    return inside


def outer_box(statement: Statement) -> np.ndarray:
    """A (low, high) row per state that holds the region; a global one only if all states are angles."""
    states, border = statement.model.states, statement.border
    box = np.tile([-np.pi, np.pi], (len(states), 1))
    free = [k for k, x in enumerate(states) if x not in statement.angles]
    if border and border.function is not None:
        box[free] = np.outer(np.array(border.reach, dtype=float), [-1, 1])
    elif free:
        box[free] = ranges(statement.b, statement.level)[free]
    return box


def inner_points(
    statement: Statement, count: int, generator: np.random.Generator
) -> tuple[np.ndarray, float]:
    """Up to `count` uniform points of the region, and its volume."""
    box, found, rounds = outer_box(statement), list[np.ndarray](), 0
    draws = max(count, _LEAST_DRAWS)
    while rounds < _MOST_ROUNDS and sum(map(len, found)) < count:
        points = generator.uniform(box[:, 0], box[:, 1], (draws, len(box)))
        found, rounds = [*found, points[is_inside(statement, points)]], rounds + 1
    points = np.vstack(found)
    return points[:count], len(points) / (rounds * draws) * math.prod(box[:, 1] - box[:, 0])

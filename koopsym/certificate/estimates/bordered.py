"""Points of any certified region, also one with holes or on circles, by rejection from a box about it."""

import math
from collections.abc import Callable, Sequence
from functools import lru_cache
from itertools import product

import numpy as np
import sympy as sp

from koopsym.certificate.estimates.extent import ranges
from koopsym.certificate.statement import Statement
from koopsym.polynomials import Poly
from koopsym.polynomials.numeric import evaluate

_LEAST_DRAWS, _MOST_ROUNDS = 20_000, 50
_SURVEY_POINTS = 40_000
_ANGLE_POINTS, _AXIS_POINTS = 200, 1000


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


@lru_cache(maxsize=4)
def survey(statement: Statement) -> np.ndarray:
    """The equilibrium and many uniform points of the region, from which its sizes are estimated."""
    points = inner_points(statement, _SURVEY_POINTS, np.random.default_rng(0))[0]
    return np.vstack([np.zeros(points.shape[1]), points])


def reach(statement: Statement) -> np.ndarray:
    """(low, high) of each state over the region. Sampling can only understate it."""
    if statement.is_sublevel_set:
        return ranges(statement.b, statement.level)
    return np.column_stack([survey(statement).min(axis=0), survey(statement).max(axis=0)])


def depth(statement: Statement, polys: Sequence[Poly], points: np.ndarray) -> np.ndarray:
    """The least of the `polys` at each of the `points`: it is not negative in the set that they describe."""
    variables = lifted(statement, points)
    return np.min([evaluate(poly, variables) for poly in polys], axis=0)


def is_unsafe(statement: Statement, points: np.ndarray) -> np.ndarray:
    """Which of the `points` lie in a set to avoid, or not strictly within an inequality to keep."""
    unsafe = np.zeros(points.shape[:-1], dtype=bool)
    for polys in statement.unsafe:
        unsafe |= depth(statement, polys, points) >= 0
    return unsafe


def with_every_angle(statement: Statement) -> dict[sp.Symbol, list[float]] | None:
    """How far each other state can move alone, with every angle in the region; None if not even at rest."""
    states, box = statement.model.states, outer_box(statement)
    halves = math.ceil(_ANGLE_POINTS ** (1 / len(statement.angles)) / 2)
    circle = np.linspace(-np.pi, np.pi, 2 * halves, endpoint=False)
    turns = np.array(list(product(*(circle if x in statement.angles else [0.0] for x in states))))
    if not is_inside(statement, turns).all():
        return None

    def furthest(end: np.ndarray) -> float:
        moves = np.linspace(0, 1, _AXIS_POINTS)[:, None] * end
        holds = np.logical_and.accumulate(is_inside(statement, moves[:, None] + turns).all(axis=1))
        return float(moves[holds][-1].sum())

    rows = zip(states, box, np.eye(len(states)), strict=True)
    return {x: [furthest(end * axis) for end in ends] for x, ends, axis in rows if x not in statement.angles}

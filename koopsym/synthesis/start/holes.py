"""Which unsafe sets can be cut out of a region, and by which polynomials."""

from collections.abc import Sequence

import numpy as np
import scipy.optimize

from koopsym.certificate.estimates.bordered import lifted
from koopsym.polynomials import Poly, lie_derivative
from koopsym.polynomials.numeric import evaluate
from koopsym.polynomials.rings import constant_term
from koopsym.synthesis.pose.problem import Problem
from koopsym.synthesis.rounding.digits import short
from koopsym.synthesis.rounding.settings import LEVEL_DIGITS
from koopsym.synthesis.start import settings


def holes_of(problem: Problem, box: np.ndarray, speed: float) -> tuple[list[int], list[Poly]]:
    """The indices of the unsafe sets that the flow can be turned from, and polynomials > 0 off them."""
    statement, indices, holes = problem.statement, [], []
    starts = np.random.default_rng(problem.design.seed).uniform(
        box[:, 0], box[:, 1], (settings.HOLE_POINTS, len(box))
    )
    points = lifted(statement, starts)
    for index, unsafe in enumerate(statement.unsafe):
        is_in = np.all([evaluate(side, points) >= 0 for side in unsafe], axis=0)
        hole = -unsafe[0] if len(unsafe) == 1 else _enclosing(unsafe, points[is_in])
        if hole is not None and constant_term(hole) > 0 and (edges := _edges(problem, hole, starts, speed)):
            indices.append(index)
            holes += edges
    return indices, holes


def _enclosing(unsafe: Sequence[Poly], points: np.ndarray) -> Poly | None:
    """Positive outside an ellipsoid about the set's `points`, in the variables that the set holds."""
    ring = unsafe[0].ring
    used = [k for k in range(ring.ngens) if any(side.degree(k) > 0 for side in unsafe)]
    if len(points) < settings.LEAST_HOLE_POINTS:
        return None
    centre = points[:, used].mean(axis=0)
    offsets = points[:, used] - centre
    form = np.linalg.inv(offsets.T @ offsets)
    form /= settings.HOLE_SPARE * np.einsum("pi,ij,pj->p", offsets, form, offsets).max()
    moved = [ring.gens[k] - short(middle, LEVEL_DIGITS) for k, middle in zip(used, centre, strict=True)]
    return sum(moved[i] * moved[j] * short(value, 2) for (i, j), value in np.ndenumerate(form)) - 1


def _edges(problem: Problem, hole: Poly, starts: np.ndarray, speed: float) -> list[Poly]:
    """`hole` if it can be held; with a second, for the starts that cannot brake, if no input acts on it."""
    drift, *gains = (lie_derivative(field.components, hole) for field in problem.plant.nominal)
    if any(problem.is_free) and not any(gains):
        return [hole, drift + (hole - constant_term(hole) * short(settings.BRAKING_ROOM)) * short(speed)]
    return [hole] if can_be_held(problem, hole, starts) else []


def can_be_held(problem: Problem, side: Poly, starts: np.ndarray) -> bool:
    """False if, among the `starts`' range, a point of `side` = 0 is left whatever the input."""
    drift, *gains = (lie_derivative(field.components, side) for field in problem.plant.nominal)
    if not any(problem.is_free):
        drift, gains = lie_derivative(problem.base_field, side), []

    def values(polys: Sequence[Poly], x: np.ndarray) -> np.ndarray:
        return np.stack([evaluate(poly, lifted(problem.statement, x)) for poly in polys], axis=-1)

    polys, low, high = [side, *filter(None, gains)], starts.min(axis=0), starts.max(axis=0)
    sizes = np.abs(values(polys, starts)).max(axis=0)
    for start in starts[np.argsort(np.abs(values([side], starts)[:, 0]))[: settings.BLIND_STARTS]]:
        found = scipy.optimize.least_squares(
            lambda x: values(polys, x[None])[0] / sizes, start, bounds=(low, high)
        )
        if found.cost < settings.BLIND and values([drift], found.x[None])[0, 0] <= 0:
            return False
    return True

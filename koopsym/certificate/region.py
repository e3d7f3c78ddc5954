"""The size and extent of a region b ≤ level."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from koopsym.certificate.proof import definiteness
from koopsym.certificate.stability import quadratic_form
from koopsym.polynomials import Poly, degree, ring_of
from koopsym.polynomials.numeric import evaluate_monomials

_DIRECTIONS = 4000


def float_matrix(matrix: Any) -> np.ndarray:
    """A FLINT matrix as floats."""
    return np.array([float(entry) for entry in matrix.entries()]).reshape(matrix.nrows(), matrix.ncols())


def evaluate(poly: Poly, points: np.ndarray) -> np.ndarray:
    """`poly` at each row of `points`, in floating point."""
    return evaluate_monomials(list(poly), points) @ np.array([float(value) for value in poly.values()])


def require_doubles(b: Poly, level: Any) -> None:
    """Raise OverflowError unless the region's numbers, and their quotients, fit in floating point."""
    if not all(1e-150 < abs(float(value)) < 1e150 for value in (level, *b.values())):
        raise OverflowError


def section(b: Poly, count: int) -> Poly:
    """b in its first `count` states, with the others at zero."""
    terms = {monomial[:count]: value for monomial, value in b.items() if not any(monomial[count:])}
    return ring_of(b.ring.symbols[:count]).from_dict(terms)


def extent(b: Poly, level: Any) -> np.ndarray:
    """How far each state reaches in the region: by formula for a quadratic b, else by sampling."""
    if degree(b) == 2:
        return np.sqrt(float(level) * np.diag(float_matrix(quadratic_form(b).inv())))
    return np.abs(boundary_points(b, level, _DIRECTIONS, np.random.default_rng(0))).max(axis=0)


def boundary_points(b: Poly, level: Any, count: int, generator: np.random.Generator) -> np.ndarray:
    """Points with b just below the level, along random rays from the origin."""
    rays: np.ndarray = generator.standard_normal((count, b.ring.ngens))
    rays /= np.linalg.norm(rays, axis=1, keepdims=True)
    if definiteness(form := quadratic_form(b)) == 1:
        rays = np.linalg.solve(np.linalg.cholesky(float_matrix(form)).T, rays.T).T
    low, high = np.full((count, 1), -40.0), np.full((count, 1), 40.0)
    with np.errstate(all="ignore"):
        for _ in range(45):
            middle = (low + high) / 2
            inside = evaluate(b, rays * np.exp(middle))[:, None] <= float(level)
            low, high = np.where(inside, middle, low), np.where(inside, high, middle)
    return rays * np.exp(low)


def sample_region(b: Poly, level: Any, count: int, generator: np.random.Generator) -> np.ndarray:
    """Random points of the region, uniform if b is quadratic."""
    edge = boundary_points(b, level, count, generator)
    points = edge * generator.random((count, 1)) ** (1 / b.ring.ngens)
    return np.where(evaluate(b, points)[:, None] <= float(level), points, edge)


def share_of_box(b: Poly, level: Any, box: Sequence[tuple[Any, Any]]) -> float:
    """The part of the volume of `box` that lies in the region; sampled unless it holds a whole ellipsoid."""
    low, high = np.array(box, dtype=float).T
    count = len(low)
    if degree(b) == 2 and np.all(extent(b, level) <= np.minimum(-low, high) * (1 + 1e-12)):
        ball = (math.pi * float(level)) ** (count / 2) / math.gamma(count / 2 + 1)
        return ball / math.sqrt(quadratic_form(b).det()) / float(np.prod(high - low))
    points = np.random.default_rng(0).uniform(low, high, (10 * _DIRECTIONS, count))
    return float(np.mean(evaluate(b, points) <= float(level)))

"""Points of a sublevel set b ≤ level, and its volume."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
import sympy as sp

from koopsym.certificate.estimates.extent import extent
from koopsym.certificate.proof import definiteness
from koopsym.certificate.stability import quadratic_form
from koopsym.polynomials import Poly, degree, ring_of
from koopsym.polynomials.numeric import evaluate, float_matrix

_BOX_POINTS, _MEAN_POINTS = 40_000, 20_000


def require_doubles(b: Poly, level: Any) -> None:
    """Raise OverflowError unless the region's numbers, and their quotients, fit in floating point."""
    if not all(1e-150 < abs(float(value)) < 1e150 for value in (level, *b.values())):
        raise OverflowError


def section(b: Poly, count: int) -> Poly:
    """b in its first `count` states, with the others at zero."""
    terms = {monomial[:count]: value for monomial, value in b.items() if not any(monomial[count:])}
    return ring_of(b.ring.symbols[:count]).from_dict(terms)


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
        ball = ball_volume(count) * float(level) ** (count / 2)
        return ball / math.sqrt(quadratic_form(b).det()) / float(np.prod(high - low))
    points = np.random.default_rng(0).uniform(low, high, (_BOX_POINTS, count))
    return float(np.mean(evaluate(b, points) <= float(level)))


def uniform_points(b: Poly, level: sp.Rational, count: int) -> tuple[np.ndarray, float]:
    """Up to `count` uniform points of the region, drawn from an ellipsoid about it, and its log volume."""
    generator, states = np.random.default_rng(0), b.ring.ngens
    edge = boundary_points(b, level, 1000, generator)
    root = np.linalg.cholesky(edge.T @ edge)
    root *= 1.03 * np.linalg.norm(np.linalg.solve(root, edge.T), axis=0).max()
    units = generator.standard_normal((4 * count, states))
    units *= generator.random((len(units), 1)) ** (1 / states) / np.linalg.norm(units, axis=1, keepdims=True)
    points = units @ root.T
    points = points[evaluate(b, points) <= float(level)]
    volume = ball_volume(states) * len(points) / len(units)
    return points[:count], float(np.log(volume) + np.log(np.diag(root)).sum())


def ball_volume(count: int) -> float:
    """The volume of the unit ball in `count` dimensions."""
    return float(math.pi ** (count / 2) / math.gamma(count / 2 + 1))


def means(polys: Sequence[Poly], b: Poly, level: sp.Rational) -> list[float]:
    """The sampled mean of each of the `polys` over the region."""
    require_doubles(b, level)
    points, _ = uniform_points(b, level, _MEAN_POINTS)
    return [float(evaluate(poly, points).mean()) for poly in polys]

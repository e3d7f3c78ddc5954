"""How far a region b ≤ level reaches. It may be lopsided, and need not be convex or star-shaped."""

from itertools import product

import numpy as np
import sympy as sp

from koopsym.certificate.proof import definiteness
from koopsym.certificate.stability import quadratic_form
from koopsym.polynomials import Poly, degree, to_rational
from koopsym.polynomials.numeric import evaluate, evaluate_monomials, float_matrix

_RAYS, _TRIALS, _ROUNDS = 600, 24, 16
_FACE_POINTS, _FACE_SURVIVORS, _FACE_TRIALS, _FACE_STEPS = 300, 5, 30, np.geomspace(0.1, 1e-4, 14)
_FACE_SPARE = 0.999  # for what that random search has missed


def ranges(b: Poly, level: sp.Rational) -> np.ndarray:
    """(low, high) of each state over the region: by formula for an ellipsoid, else from points in it."""
    axes = np.eye(b.ring.ngens)
    ends = furthest(b, level, np.vstack([-axes, axes])).reshape(2, len(axes), len(axes))
    return ends.diagonal(axis1=1, axis2=2).T.copy()


def extent(b: Poly, level: sp.Rational) -> np.ndarray:
    """How far each state reaches in the region, on its further side."""
    return np.abs(ranges(b, level)).max(axis=1)


def furthest(b: Poly, level: sp.Rational, directions: np.ndarray) -> np.ndarray:
    """For each direction, the point of the region that lies furthest along it, by a local search."""
    if degree(b) == 2:
        points = directions @ float_matrix(quadratic_form(b).inv())
        return points * np.sqrt(float(level) / (points * directions).sum(axis=1, keepdims=True))
    generator, points = np.random.default_rng(0), edge(b, level, _RAYS)
    for step in np.geomspace(0.5, 0.01, _ROUNDS):
        best = points[(points @ directions.T).argmax(axis=0)]
        moves = generator.standard_normal((_TRIALS, *best.shape)) * step * np.abs(points).max(axis=0)
        points = np.vstack([best, _outermost(b, level, (best + moves).reshape(-1, b.ring.ngens))])
    return points[(points @ directions.T).argmax(axis=0)]


def edge(b: Poly, level: sp.Rational, count: int) -> np.ndarray:
    """About `count` points at which random rays from the origin last leave the region."""
    rays: np.ndarray = np.random.default_rng(0).standard_normal((count, b.ring.ngens))
    if definiteness(form := quadratic_form(b)) == 1:
        rays = np.linalg.solve(np.linalg.cholesky(float_matrix(form) / float(level)).T, rays.T).T
    else:
        rays *= np.abs(_outermost(b, level, np.eye(b.ring.ngens))).max(axis=0)
    return _outermost(b, level, rays)


def _outermost(b: Poly, level: sp.Rational, rays: np.ndarray) -> np.ndarray:
    """b(ray/s) = level is monic in s whatever the ray, and its least positive root is the last crossing."""
    top, coefficients = degree(b), np.array([float(value) for value in b.values()]) / float(level)
    by_degree = coefficients[:, None] * (np.array(list(b)).sum(axis=1)[:, None] == np.arange(1, top + 1))
    monomials = evaluate_monomials(list(b), rays)
    parts, errors = monomials @ by_degree, 1e-14 * np.abs(monomials) @ np.abs(by_degree)
    companions = np.tile(np.eye(top, k=-1), (len(rays), 1, 1))
    companions[:, 0] = parts
    roots = np.linalg.eigvals(companions)
    least = np.where((roots.imag == 0) & (roots.real > 0), roots.real, np.inf).min(axis=1, keepdims=True)
    with np.errstate(all="ignore"):  # where large terms cancel, a root may be made of rounding alone
        inside = ((parts + errors) / least ** np.arange(1, top + 1)).sum(axis=1) <= 1.001
    return (rays / least)[inside]


def along_axes(b: Poly, level: sp.Rational) -> np.ndarray:
    """(low, high) of each state with the others at zero: where its axis first leaves the region."""
    ends = []
    for axis in np.eye(b.ring.ngens, dtype=int):
        # In 1/x the equation b = level is monic, and the nearest crossings are its extreme real roots.
        terms = [b.get(tuple((power * axis).tolist()), 0) for power in range(1, degree(b) + 1)]
        roots = np.roots([1, *(-float(term) / float(level) for term in terms)])
        real = roots.real[roots.imag == 0]
        ends.append([1 / real.min(), 1 / real.max()])
    return np.array(ends)


def level_within(b: Poly, box: np.ndarray, near: np.ndarray | None = None) -> sp.Rational:
    """The highest level at which the region lies in `box`: the least value of b on its faces.

    For an ellipsoid that is exact. Otherwise it is searched, also from the points `near` the faces.
    """
    if degree(b) == 2:
        spread, rooms = quadratic_form(b).inv(), enumerate(np.abs(box).min(axis=1).tolist())
        return min(
            to_rational(room) ** 2 / sp.QQ.to_sympy(spread[i, i]) for i, room in rooms if room < np.inf
        )
    generator, least, width = np.random.default_rng(0), np.inf, box[:, 1] - box[:, 0]
    for index, end in product(range(len(box)), (0, 1)):
        points = generator.uniform(box[:, 0], box[:, 1], (_FACE_POINTS, len(box))) * generator.random(
            (_FACE_POINTS, 1)
        )
        points = points if near is None else np.vstack([points, np.clip(near, *box.T)])
        for step in _FACE_STEPS:
            points[:, index] = box[index, end]
            best = points[np.argsort(values := evaluate(b, points))[:_FACE_SURVIVORS]]
            moves = step * width * generator.standard_normal((_FACE_TRIALS, *best.shape))
            points = np.vstack([best, np.clip(best + moves, *box.T).reshape(-1, len(box))])
        least = min(least, values.min())
    return to_rational(_FACE_SPARE * least)

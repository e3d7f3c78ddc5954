"""The shadow of a region on the plane of two states."""

import numpy as np
import sympy as sp
from contourpy import contour_generator

from koopsym.certificate.estimates.bordered import depth, survey
from koopsym.certificate.estimates.extent import edge, furthest
from koopsym.certificate.stability import quadratic_form
from koopsym.certificate.statement import Statement
from koopsym.polynomials import Poly, degree
from koopsym.polynomials.numeric import evaluate_monomials, float_matrix

_GRID, _CUTS = 200, 200
_BORDERED_CUTS = 60


def outline(b: Poly, level: sp.Rational, box: np.ndarray, pair: list[int]) -> list[np.ndarray]:
    """Closed loops: exact for an ellipsoid, and otherwise around a union of cuts through the region."""
    angles = np.linspace(0, 2 * np.pi, 200)
    circle = np.column_stack([np.cos(angles), np.sin(angles)])
    if degree(b) == 2:
        shape = np.linalg.inv(float_matrix(quadratic_form(b)))[np.ix_(pair, pair)]
        return [circle @ np.linalg.cholesky(float(level) * shape).T]
    cuts = np.zeros((1, len(box)))
    if len(box) > 2:
        directions = circle[::4] @ np.eye(len(box))[pair] / np.ptp(box, axis=1)
        spread = np.random.default_rng(0).uniform(box[:, 0], box[:, 1], (_CUTS, len(box)))
        cuts = np.vstack([cuts, spread, edge(b, level, _CUTS), furthest(b, level, directions)])
    cuts[:, pair] = 1
    terms = evaluate_monomials(list(b), cuts) * np.array([float(value) for value in b.values()])
    axes = [np.linspace(1.05 * low - 0.05 * high, 1.05 * high - 0.05 * low, _GRID) for low, high in box[pair]]
    across, up = (np.vander(axis, degree(b) + 1, increasing=True) for axis in axes)
    powers, least = np.array(list(b))[:, pair], np.full((_GRID, _GRID), np.inf)
    for row in terms:
        table = np.zeros((degree(b) + 1,) * 2)
        np.add.at(table, tuple(powers.T), row)
        least = np.minimum(least, up @ table.T @ across.T)
    # A border outside the region closes every loop; the root makes the steep b fit for interpolation.
    least[[0, -1]] = least[:, [0, -1]] = least.max()
    heights = np.maximum(least / float(level), 0) ** (1 / degree(b))
    loops = contour_generator(axes[0], axes[1], heights, line_type="Separate").lines(1)
    return [np.asarray(loop) for loop in loops] or [edge(b, level, _CUTS)[:, pair]]


def plane(limits: np.ndarray, pair: list[int], count: int) -> np.ndarray:
    """A grid of points of `count` states, within the `limits` of those of `pair`, with the others at zero."""
    grid = np.stack(np.meshgrid(*(np.linspace(low, high, _GRID) for low, high in limits)), axis=-1)
    return grid @ np.eye(count)[pair]


def bordered_outline(statement: Statement, box: np.ndarray, pair: list[int]) -> list[np.ndarray]:
    """The same for a region with holes or angles. A band about a circle is closed beyond the `box`."""
    grid = plane(box[pair] @ [[1.05, -0.05], [-0.05, 1.05]], pair, len(box))
    cuts = survey(statement)[: _BORDERED_CUTS if len(box) > 2 else 1].copy()
    cuts[:, pair] = 0
    heights = np.max([depth(statement, statement.sides, grid + cut) for cut in cuts], axis=0)
    heights[[0, -1]] = heights[:, [0, -1]] = -np.abs(heights).max()
    loops = contour_generator(grid[..., pair[0]], grid[..., pair[1]], heights, line_type="Separate").lines(0)
    return [np.asarray(loop) for loop in loops] or [survey(statement)[:1, pair]]

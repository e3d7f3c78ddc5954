"""Points of a set that is given by polynomial inequalities, in floating point and in deviations."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property, lru_cache

import numpy as np

from koopsym.certificate.estimates.bordered import lifted, wrapped
from koopsym.certificate.statement import Statement
from koopsym.polynomials import Monomial, Poly
from koopsym.polynomials.circles import circles_of
from koopsym.polynomials.numeric import evaluate_monomials
from koopsym.synthesis.pose import settings
from koopsym.synthesis.settings import EPSILON, TINY


@dataclass(frozen=True)
class Semialgebraic:
    """Where all the `polys`, of the ring of `statement`, are ≥ 0. It may be thin, or in several parts."""

    polys: tuple[Poly, ...]
    statement: Statement = field(compare=False)

    @cached_property
    def _table(self) -> tuple[list[Monomial], np.ndarray]:
        """Monomials, and their coefficients in each polynomial and in its derivatives by the states."""
        states = self.statement.model.states
        partial = circles_of(states, self.statement.angles).partial
        rows = [[poly, *(partial(poly, k) for k in range(len(states)))] for poly in self.polys]
        terms = sorted({self.statement.ring.zero_monom}.union(*(poly for row in rows for poly in row)))
        return terms, np.array([[[float(p.get(term, 0)) for p in row] for row in rows] for term in terms])

    def _at(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        terms, coefficients = self._table
        values = np.tensordot(evaluate_monomials(terms, lifted(self.statement, points)), coefficients, 1)
        return values[..., 0], values[..., 1:]

    @np.errstate(all="ignore")
    def projected(self, points: np.ndarray, axes: np.ndarray) -> np.ndarray:
        """Each point, moved into the set by Newton steps that are shortest in the columns of `axes`.

        One that breaks several inequalities lands in their corner. One that does not arrive becomes NaN.
        """
        points, moving = points.copy(), np.arange(len(points))
        for _ in range(settings.PROJECTION_STEPS):
            values, slopes = self._at(points[moving])
            sizes = np.abs(points[moving, None]) + settings.NEAREST
            broken = ~(values >= -settings.PROJECTION_ACCURACY * np.abs(slopes * sizes).sum(axis=-1))
            left = broken.any(axis=1)
            if not len(moving := moving[left]):
                break
            normals = np.nan_to_num(slopes[left] @ axes * broken[left, :, None])
            lengths = np.linalg.norm(normals, axis=-1, keepdims=True) + TINY
            units, gaps = np.nan_to_num(normals / lengths), values[left, :, None] / lengths
            squares = units @ units.transpose(0, 2, 1) + EPSILON * np.eye(len(self.polys))
            weights = np.linalg.solve(squares, np.where(broken[left, :, None], gaps, 0))
            points[moving] -= (units * weights).sum(axis=1) @ axes.T
        points[moving] = np.nan
        return wrapped(self.statement, points)

    def scattered(self) -> np.ndarray:
        """Points of it wherever it lies and whatever the units: from draws at every scale."""
        generator, count = np.random.default_rng(0), len(self.statement.model.states)
        shape = settings.SCATTERED_POINTS, count
        sizes = np.exp(generator.uniform(np.log(settings.NEAREST), np.log(settings.FURTHEST), shape))
        sizes[::2] = sizes[::2, :1]
        draws = wrapped(self.statement, sizes * generator.standard_normal(shape))
        return _arrived(self.projected(draws, np.eye(count)))

    def outline(self, box: np.ndarray, count: int) -> np.ndarray:
        """Up to `count` points in or near `box`: most of them on its boundary, and its corners among them."""
        generator, (low, high) = np.random.default_rng(0), box.T
        for _ in range(settings.OUTLINE_ROUNDS):
            widths = np.maximum(high - low, EPSILON * (np.abs(box).max() + settings.NEAREST))
            draws = (low + high) / 2 + widths * generator.uniform(-1, 1, (count, len(box)))
            if not len(points := _arrived(self.projected(draws, np.diag(widths)))):
                return points
            low, high = np.clip([points.min(axis=0), points.max(axis=0)], *box.T)
        places = np.round(points / widths, settings.DISTINCT_DECIMALS)
        return points[np.sort(np.unique(places, axis=0, return_index=True)[1])]

    def uniform(self, box: np.ndarray, draws: int) -> np.ndarray:
        """Those of so many uniform `draws` from `box` that lie in it."""
        points = np.random.default_rng(0).uniform(box[:, 0], box[:, 1], (draws, len(box)))
        return points[(self._at(points)[0] >= 0).all(axis=1)]

    @np.errstate(all="ignore")
    def highest(
        self, height: Callable[[np.ndarray], np.ndarray], points: np.ndarray, to_z: np.ndarray
    ) -> np.ndarray:
        """Local maxima of `height` on it, by projected gradient steps in z = `to_z`·x from its `points`."""
        heights, axes = height(points), np.linalg.inv(to_z)
        groups = np.array_split(np.arange(len(points)), min(settings.CLIMBERS, len(points)))
        points = points[[group[heights[group].argmax()] for group in groups]]
        for _ in range(settings.CLIMBING_STEPS):
            sizes = np.linalg.norm(points @ to_z.T, axis=1)[:, None, None]
            ahead = height(points[:, None] + settings.CLIMBING_STENCIL * sizes * axes.T)
            slopes = ahead - height(points)[:, None]
            uphill = slopes / (np.linalg.norm(slopes, axis=1, keepdims=True) + TINY) @ axes.T
            trials = points[:, None] + sizes * np.array(settings.CLIMBING_LENGTHS)[:, None] * uphill[:, None]
            trials = self.projected(trials.reshape(-1, len(axes)), axes).reshape(trials.shape)
            trials = np.concatenate([points[:, None], trials], axis=1)
            points = trials[np.arange(len(points)), np.nan_to_num(height(trials), nan=-np.inf).argmax(axis=1)]
        return points


def start_set(statement: Statement) -> Semialgebraic:
    """The set of starts, which must have been given."""
    return Semialgebraic(statement.polys_of(statement.start), statement)


@lru_cache
def points_of(bounded: Semialgebraic) -> np.ndarray:
    """The outline of a `bounded` set, with no box to go by."""
    points = bounded.scattered()
    points = points[np.abs(points).max(axis=1) < settings.UNBOUNDED]
    outline = bounded.outline(box_about(points), settings.START_POINTS) if len(points) else points
    if not len(outline):
        return points
    # An outline may pass over a small part that lies apart, which the extremes of the first points keep.
    return np.vstack([outline, points[points.argmin(axis=0)], points[points.argmax(axis=0)]])


def start_reach(statement: Statement) -> np.ndarray:
    """How far the start set reaches in each state; zero without one."""
    if not statement.start:
        return np.zeros(len(statement.model.states))
    return np.abs(points_of(start_set(statement))).max(axis=0, initial=0)


def box_about(points: np.ndarray) -> np.ndarray:
    """A (low, high) row per state."""
    return np.column_stack([points.min(axis=0), points.max(axis=0)])


def _arrived(points: np.ndarray) -> np.ndarray:
    return points[np.isfinite(points).all(axis=1)]

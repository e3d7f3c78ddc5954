"""Equilibria of a fitted field, with distances measured in the spread of the data."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from koopsym.data.angles import beyond, is_circle
from koopsym.koopman.equations.terms import Field
from koopsym.koopman.fit.estimate import Estimate

MARGIN = 0.05  # of a variable's range: how far beyond it a point still counts as inside the data
_STARTS = 12


@dataclass(frozen=True, eq=False)
class Equilibria:
    """Solves f(x, u) = 0 for `estimate`. Points hold the states, then the inputs, in the estimate's frame."""

    estimate: Estimate

    @cached_property
    def field(self) -> Field:
        """The fitted field."""
        return self.estimate.field

    @cached_property
    def samples(self) -> np.ndarray:
        """Some of the measured points, one per column."""
        batch = next(self.estimate.experiment.scattered(4000, 0).batches())
        return np.vstack([batch.x, batch.u[0]])

    @cached_property
    def spread(self) -> np.ndarray:
        """The standard deviation of each variable."""
        return np.maximum(self.samples.std(axis=1), 1e-3)

    @cached_property
    def typical_rates(self) -> np.ndarray:
        """The root mean square of each state's rate in the model."""
        return np.sqrt(np.mean(self.field.rates(self.samples) ** 2, axis=1)) + 1e-150

    def imbalance(self, point: np.ndarray) -> np.ndarray:
        """Each state's rate at `point`, relative to its typical size."""
        return self.field.rates(point[:, None])[:, 0] / self.typical_rates

    def distance(self, point: np.ndarray, other: np.ndarray) -> float:
        """How far apart two points are, in standard deviations."""
        return float(np.linalg.norm((point - other) / self.spread))

    def in_units(self, point: np.ndarray) -> np.ndarray:
        """`point` in the user's units."""
        frame = self.estimate.experiment.frame
        return frame.origin + frame.scale * point

    def room(self, point: np.ndarray) -> np.ndarray:
        """Each variable's distance from the nearer end of its range, as a share of it, plus the margin."""
        low, high = self.estimate.experiment.data.bounds
        values, origin = self.in_units(point), self.estimate.experiment.frame.origin
        room = 0.5 + MARGIN - np.abs(values - (low + high) / 2) / (high - low)
        for k in self.field.angles:
            # A circle has no end. A fit is about a point off the arc only if the user named that angle.
            is_free = is_circle(low[k], high[k]) or (beyond(origin[k], low[k], high[k]) > 0 and not point[k])
            room[k] = MARGIN + (0.5 if is_free else -beyond(values[k], low[k], high[k]) / (high - low)[k])
        return room

    def is_inside(self, point: np.ndarray) -> bool:
        """Whether `point` is within the range of the data."""
        return bool((self.room(point) >= 0).all())

    def crowding(self, point: np.ndarray) -> float:
        """A barrier that is least in the middle of the data. States weigh more: a region lies in them."""
        if (room := self.room(point)).min() <= 0:
            return np.inf
        weights = np.where(np.arange(len(point)) < len(self.typical_rates), 3, 1)
        return -float(weights @ np.log(room * (1 + 2 * MARGIN - room)))

    def slopes(self, point: np.ndarray) -> np.ndarray:
        """The derivative of `imbalance` by each variable, in standard deviations."""
        return self.field.jacobian(point) * self.spread / self.typical_rates[:, None]

    def descend(self, start: np.ndarray, free: np.ndarray) -> np.ndarray:
        """Least-norm Gauss-Newton steps in the `free` variables, which stay near `start` on a continuum."""
        point = start.copy()
        for _ in range(60 * bool(free.any())):
            step = np.linalg.lstsq(self.slopes(point)[:, free], -self.imbalance(point), rcond=1e-9)[0]
            length = float(np.linalg.norm(step))
            point[free] += self.spread[free] * step / max(length, 1.0)
            if length < 1e-14:
                break
        return point

    def solve(self, start: np.ndarray, free: np.ndarray) -> np.ndarray | None:
        """The equilibrium that `descend` reaches, if it does."""
        point = self.descend(start, free)
        return point if np.abs(self.imbalance(point)).max() < 1e-8 else None

    def roomiest(self, centre: np.ndarray, free: np.ndarray) -> np.ndarray | None:
        """The least crowded equilibrium inside the data that differs from `centre` only in `free`."""
        speeds = np.linalg.norm(self.field.rates(self.samples) / self.typical_rates[:, None], axis=0)
        starts = [centre, *(np.where(free, self.samples[:, k], centre) for k in np.argsort(speeds)[:_STARTS])]
        found = [point for start in starts if (point := self.solve(start, free)) is not None]
        inside = list(filter(self.is_inside, found))
        # A family may cross the data although the nearest of its members lie outside.
        if not (
            inside := inside or [end for point in found if self.is_inside(end := self.slid(point, free))]
        ):
            return None
        return self.slid(min(inside, key=self.crowding), free)

    def slid(self, point: np.ndarray, free: np.ndarray) -> np.ndarray:
        """`point` moved along its family of equilibria, one for each holding input, to more room."""
        from scipy.linalg import null_space

        def rank(at: np.ndarray) -> tuple[float, float]:
            return self.crowding(at), -float(self.room(at).min())

        length = 1.0
        while length > 0.02:
            along = null_space(self.slopes(point)[:, free], rcond=1e-9).T
            steps = np.zeros((2 * len(along), len(point)))
            steps[:, free] = length * np.vstack([along, -along])
            moved = (self.solve(point + step * self.spread, free) for step in steps)
            better = min((at for at in moved if at is not None), key=rank, default=point)
            point, length = (better, 0.9 * length) if rank(better) < rank(point) else (point, length / 2)
        return point

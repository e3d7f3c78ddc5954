"""Damped Gauss-Newton steps that enlarge a sublevel set, behind a barrier on its sampled margins.

The merit is in units of the region's log-radius, so each price says how much radius a thing is worth.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from koopsym.synthesis.improve import settings
from koopsym.synthesis.improve.sampled.ellipsoid import Ellipsoid
from koopsym.synthesis.improve.sampled.local_form import LocalForm, probes
from koopsym.synthesis.improve.sampled.margins import Demands, Draft, Margins, radii
from koopsym.synthesis.improve.sampled.rays import Rays
from koopsym.synthesis.improve.sampled.set_points import SetPoints
from koopsym.synthesis.improve.sampled.shapes import Family
from koopsym.synthesis.improve.sampled.step import LocalModel, overshoot, penalty
from koopsym.synthesis.improve.sampled.worst_points import WorstPoints, lowest, many, minimised
from koopsym.synthesis.settings import TINY


@dataclass(frozen=True)
class Prices:
    """What is traded against the region's volume and the largest ball inside it, in the states' `sizes`.

    `decay` is the price of the decay margin's logarithm, up to `best_decay`. `effort` is that of the l1 and
    l2 norms of the gains, in their `units`.
    """

    sizes: np.ndarray
    decay: float
    best_decay: float
    effort: float
    units: np.ndarray


class Point(NamedTuple):
    """An iterate: the family's parameters, and the margins and merit that they give on the grid."""

    parameters: np.ndarray
    grid: Margins
    merit: float
    ellipsoid: Ellipsoid | None

    @property
    def carrying(self) -> np.ndarray:
        """The map to directions of x from those under which a descent keeps its worst points."""
        return self.ellipsoid.from_normals if self.ellipsoid else np.eye(len(self.grid.rays.to_z))


class Descent:
    """Minimises the merit on a grid of `rays` and `shares`, at the `worst` points, and at those of `sets`.

    A smaller `barrier` goes closer to the constraints.
    """

    def __init__(
        self,
        demands: Demands,
        prices: Prices,
        family: Family,
        rays: Rays,
        shares: np.ndarray,
        barrier: float,
        generator: np.random.Generator,
        sets: SetPoints,
    ) -> None:
        self._demands, self._prices, self._family = demands, prices, family
        self._rays, self._shares, self._generator, self._count = rays, shares, generator, len(rays.to_z)
        self._probes = None if demands.flatness else probes(rays.to_z)
        self._lengths = np.linalg.norm(rays.directions / prices.sizes, axis=1)
        self._grid_weight = barrier / len(rays.units) / len(shares)
        self._kept = settings.KEPT_POINTS + settings.KEPT_PER_STATE * many(self._count)
        self._worst_weight = barrier / self._kept
        if family.size > self._count and many(self._count):  # its valleys bend, and open at each step
            self._kept, self._worst_weight = (
                settings.CURVED_POINTS,
                self._worst_weight * settings.CURVED_WEIGHT,
            )
        self._local_weight = settings.BARRIER_SHARE * barrier
        self._settled = settings.BARRIER_SHARE * np.sqrt(barrier)
        self._shape_weight = self._settled / family.size
        if family.size <= self._count:
            self._shape_weight *= settings.ELLIPSOID_BARRIER
        self._starts, self._unsafe = sets.starts(rays.to_z), sets.cornered(rays.to_z)
        self._sharpness = settings.START_SHARPNESS / np.sqrt(barrier)
        self.steps, self.has_drifted = 0, False

    @np.errstate(all="ignore")
    def run(
        self, parameters: np.ndarray, draft: Draft, worst: WorstPoints, most: int
    ) -> tuple[np.ndarray, Draft, WorstPoints]:
        """The parameters, the draft and its worst points, once the merit has settled or after `most` steps.

        It also stops when an ellipsoid is far from round in z, where the rays are even.
        """
        if (point := self.point(parameters, draft)) is None:
            return parameters, draft, worst
        self._keep(worst, point)
        self._track(point)
        damping, merits, recent = 1.0, list[float](), settings.SETTLED_STEPS
        for _ in range(most):
            self.steps += 1
            if smaller := self._backed_off(point, at_worst := self._at_worst(point)):
                self._track(point := smaller)
                damping, merits = 1.0, []
                continue
            while wider := self._widened(point):
                self._track(point := wider)
                at_worst = self._at_worst(point)
            try:
                point, length = self._stepped(point, at_worst, damping)
            except np.linalg.LinAlgError:  # the margins have overflowed
                break
            if not length:
                if damping >= settings.MOST_DAMPING:
                    break
                damping = min(settings.REJECTION * damping, settings.MOST_DAMPING)
                continue
            damping *= settings.EASING if length == 1 else settings.STIFFENING / length
            damping = float(np.clip(damping, settings.LEAST_DAMPING, settings.MOST_DAMPING))
            merits.append(point.merit)
            if len(merits) > recent and min(merits[:-recent]) - min(merits[-recent:]) < self._settled:
                break
            if point.ellipsoid and np.linalg.cond(point.ellipsoid.P) > settings.MOST_DRIFT:
                self.has_drifted = True
                break
        return point.parameters, point.grid.draft, self._worst.mapped(point.carrying)

    def _stepped(self, point: Point, at_worst: Margins, damping: float) -> tuple[Point, float]:
        """The next point and the share of the step that led to it; 0 if none gains."""
        merit = point.merit + penalty(at_worst.all, self._worst_weight)[0].sum()
        step, expected = self.model(point, at_worst).step(damping * max(1, merit / settings.FEASIBLE_MERIT))
        for length in 1 / 2 ** np.arange(settings.LINE_HALVINGS):
            trial = self.moved(point, length * step)
            if trial and self._total(trial) < merit - settings.SUFFICIENT_GAIN * length * expected:
                break
        else:
            return point, 0.0
        # The step stands only as far as it is still a gain at the worst points that it has opened.
        self._track(trial)
        merit = self._total(point)
        while trial and self._total(trial) >= merit and length > settings.SHORTEST_STEP:
            length /= 2
            trial = self.moved(point, length * step)
        return trial if trial and length > settings.SHORTEST_STEP else point, float(length)

    def _backed_off(self, point: Point, at_worst: Margins) -> Point | None:
        """A smaller region, if a margin fails far out although b decreases next to the equilibrium."""
        draft, failing = point.grid.draft, (at_worst.all < 0).any(axis=(0, 2))
        if draft.fixed_domain or not failing.any():
            return None
        if self._probes and LocalForm(self._demands, draft, self._probes).margins[0] <= 0:
            return None
        rays = Rays(self._rays.to_z, at_worst.rays.units[failing])
        shares = at_worst.shares[failing] * settings.FINE_SHARES
        level = Margins(self._demands, draft, rays, at_worst.radius[failing], shares).levels().min()
        return self._scaled(point, min(settings.BACK_OFF / max(level, TINY), settings.LARGEST_BACK_OFF))

    def _widened(self, point: Point) -> Point | None:
        """A much larger region of the same shape, if that is feasible and gains."""
        wider = self._scaled(point, 1 / settings.WIDENING)
        is_feasible = wider and (wider.grid.all > 0).all()
        return wider if wider and is_feasible and self._total(wider) < self._total(point) else None

    def _scaled(self, point: Point, factor: float) -> Point | None:
        return self.point(point.parameters * factor, point.grid.draft.scaled(factor))

    def _track(self, point: Point) -> None:
        """Add the worst points of `point`: from its grid, and from the lowest of the earlier ones."""
        to_z, earlier = self._rays.to_z, self._worst.mapped(point.carrying)
        count, scores = settings.TRACKED_POINTS, np.zeros(0)
        starts = lowest(point.grid, count, self._generator)
        if len(earlier.kinds):
            scores = self._at_worst(point).all[earlier.kinds, np.arange(len(earlier.kinds)), 0]
            starts += earlier.distinct(to_z, scores, count, settings.TRACKING_DISTANCE)
        found = minimised(self._demands, point.grid.draft, to_z, starts)
        scores = np.r_[np.full(len(found.kinds), -np.inf), scores]
        self._keep((found + earlier).distinct(to_z, scores, self._kept, settings.SAME_POINT), point)

    def _keep(self, worst: WorstPoints, point: Point) -> None:
        self._worst, self._evaluated = worst.mapped(np.linalg.inv(point.carrying)), dict[Margins, Margins]()

    def _at_worst(self, point: Point) -> Margins:
        if point.grid not in self._evaluated:
            draft, rays = point.grid.draft, self._worst.mapped(point.carrying).rays(self._rays.to_z)
            shares = self._worst.shares[:, None]
            self._evaluated[point.grid] = Margins(self._demands, draft, rays, radii(draft, rays), shares)
        return self._evaluated[point.grid]

    def _total(self, point: Point) -> float:
        return point.merit + penalty(self._at_worst(point).all, self._worst_weight)[0].sum()

    def moved(self, point: Point, step: np.ndarray) -> Point | None:
        """After a `step` in the family's parameters and the draft's other variables."""
        draft, largest = point.grid.draft, settings.LARGEST_LOG_STEP
        shape, gains, logs = np.split(step, np.cumsum([len(point.parameters), len(draft.gains)]))
        if point.ellipsoid:
            parameters, draft = point.ellipsoid.moved(draft, shape, gains)
        else:
            parameters, draft = point.parameters + shape, replace(draft, gains=draft.gains + gains)
            if (
                len(shape) == 1 and not draft.fixed_domain
            ):  # a level moves by its logarithm, like the balances
                parameters = point.parameters * np.exp(np.clip(shape / point.parameters, -largest, largest))
        *balances, decay = np.exp(np.clip(logs, -largest, largest)) * [*draft.balances, draft.decay_margin]
        draft = replace(draft, shape=self._family.lift @ parameters)
        draft = replace(draft, balances=np.array(balances), decay_margin=decay)
        return self.point(parameters, draft, point.grid.radius)

    def _smallness(self, grid: Margins, ellipsoid: Ellipsoid | None) -> tuple[float, np.ndarray]:
        """Minus the log of the region's mean and least radius, and its gradient in b's terms."""
        if ellipsoid:
            return ellipsoid.smallness(self._prices.sizes)
        share, radius, volumes = settings.ROUNDNESS, grid.radius, grid.radius**self._count
        nearness = -settings.SHARPNESS * np.log(radius * self._lengths)
        closeness = np.exp(nearness - nearness.max())
        least = (np.log(closeness.sum()) + nearness.max()) / settings.SHARPNESS
        value = share * least - (1 - share) * np.log(volumes.sum()) / self._count
        by_radius = -share * closeness / closeness.sum() - (1 - share) * volumes / volumes.sum()
        return float(value), by_radius @ grid.stretch

    def point(self, parameters: np.ndarray, draft: Draft, near: np.ndarray | None = None) -> Point | None:
        """The iterate, whose radii are `near` these; None outside the family."""
        if (definite := self._family.barrier(parameters)) == np.inf:
            return None
        prices, radius = self._prices, radii(draft, self._rays, near)
        grid = Margins(self._demands, draft, self._rays, radius, self._shares)
        gains, decay = draft.gains / prices.units, draft.decay_margin / prices.best_decay
        is_ellipsoid = 1 < self._family.size == self._count and not draft.fixed_domain
        ellipsoid = Ellipsoid(self._family, parameters, self._rays.to_z) if is_ellipsoid else None
        merit = self._smallness(grid, ellipsoid)[0] + penalty(grid.all, self._grid_weight)[0].sum()
        merit += penalty(self._unsafe.logs(draft), self._worst_weight)[0].sum()
        merit += overshoot(self._starts.logs(draft), self._sharpness)[0]
        if self._probes:
            local = LocalForm(self._demands, draft, self._probes)
            merit += penalty(local.margins, self._local_weight)[0].sum()
        merit += prices.decay * (decay - np.log(decay)) + prices.effort * (_size(gains) + gains**2 / 2).sum()
        merit += self._shape_weight * definite
        return Point(parameters, grid, merit, ellipsoid) if np.isfinite(merit) else None

    def model(self, point: Point, at_worst: Margins) -> LocalModel:
        """The merit about `point`, with each margin linearised."""
        (parameters, grid, _, ellipsoid), prices = point, self._prices
        draft, stretch, terms = grid.draft, grid.stretch, len(grid.draft.shape)
        sampled = ((grid, self._grid_weight, None), (at_worst, self._worst_weight, ellipsoid))
        margins, rows, weights, curvatures = zip(*(_linearised(*each) for each in sampled), strict=True)
        gains, decay = draft.gains / prices.units, draft.decay_margin / prices.best_decay

        def stacked(shape: np.ndarray | float, law: np.ndarray, balances: float, margin: float) -> np.ndarray:
            return np.r_[np.broadcast_to(shape, terms), law, np.full(len(draft.balances), balances), margin]

        by_shape = 0.0 if draft.fixed_domain else self._smallness(grid, ellipsoid)[1]
        by_gains = prices.effort * (gains / _size(gains) + gains) / prices.units
        gradient = stacked(by_shape, by_gains, 0, prices.decay * (decay - 1))
        effort = prices.effort * (1 / _size(gains) + 1) / prices.units**2
        hessian = np.diag(stacked(0, effort, 0, prices.decay * max(decay, 1))) + np.add(*curvatures)
        metric = settings.METRICS[bool(ellipsoid)] * np.diag(stacked(0, 1 / prices.units**2, 1, 1))
        metric[:terms, :terms] = stretch.T @ stretch / len(stretch)
        if ellipsoid:
            hessian[:terms, :terms] += ellipsoid.curvature()
        eigenvalues, changes = np.zeros(0), np.zeros((len(gradient), 0, 0))
        if self._probes:
            local = LocalForm(self._demands, draft, self._probes)
            eigenvalues, changes = local.margins, local.jacobian(bool(ellipsoid))
            hessian += local.curvature(-penalty(local.margins, self._local_weight)[1])
        logs, slopes = self._unsafe.linearised(draft, len(gradient))
        parts = (*margins, logs), (*rows, slopes), (*weights, np.full(len(logs), self._worst_weight))
        linearised = np.concatenate(parts[0]), np.concatenate(parts[1]), np.concatenate(parts[2])
        starts = *self._starts.linearised(draft, len(gradient)), self._sharpness
        near = eigenvalues, changes, self._local_weight
        shape = self._family, parameters, self._shape_weight
        return LocalModel(gradient, hessian, metric, *linearised, *near, *shape, *starts)


def _linearised(
    margins: Margins, weight: float, ellipsoid: Ellipsoid | None
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The margins that matter, their gradients and weights, and what linearising them leaves out."""
    draft, values, rows = margins.draft, [], []
    for kind, own in enumerate(margins.all):
        highest = settings.LINEARISED_MARGIN if kind else np.quantile(own, settings.LINEARISED_QUANTILE)
        ray, share = np.nonzero(own <= highest)
        values.append(own[ray, share])
        rows.append(margins.jacobian(kind, (ray, share)))
        if len(ray) and not draft.fixed_domain:  # the points move with the boundary
            points, slopes = (
                margins.points((ray, share)),
                margins.slopes(np.full(len(ray), kind), (ray, share))[0],
            )
            moving = (slopes * points).sum(axis=1, keepdims=True) * margins.stretch[ray]
            rows[-1][:, : len(draft.shape)] += moving + (
                ellipsoid.sliding(points, slopes) if ellipsoid else 0
            )
    curvature = margins.curvature(-penalty(margins.decrease, weight)[1])
    return np.concatenate(values), np.concatenate(rows), np.full(sum(map(len, values)), weight), curvature


def _size(scaled: np.ndarray) -> np.ndarray:
    """The absolute value, smoothed."""
    return np.sqrt(scaled**2 + settings.L1_SMOOTHING)

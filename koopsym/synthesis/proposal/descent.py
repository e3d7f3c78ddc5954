"""Damped Gauss-Newton steps that enlarge a region, behind a barrier on its sampled margins.

The merit is in units of the region's log-radius, so each price says how much radius a thing is worth.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from koopsym.synthesis.proposal.core import Core, probes
from koopsym.synthesis.proposal.margins import Demands, Draft, Margins, radii
from koopsym.synthesis.proposal.pinches import Pinches, lowest, settled
from koopsym.synthesis.proposal.rays import Rays
from koopsym.synthesis.proposal.shapes import Family
from koopsym.synthesis.proposal.step import LocalModel, penalty

_STIFFEST = 1e6  # damping
_PINCHES = 150
_SHARPNESS = 12  # of the soft minimum of the radii


@dataclass(frozen=True)
class Prices:
    """What is traded against the region's size.

    `roundness` is the weight of the largest ball inside it, in the states' `sizes`. `speed` is that of the
    log-pace, up to `best_pace`. `effort` is that of the l1 and l2 norms of the gains, in their `units`.
    """

    roundness: float
    sizes: np.ndarray
    speed: float
    best_pace: float
    effort: float
    units: np.ndarray


class Point(NamedTuple):
    """An iterate: the family's parameters, and the margins and merit that they give on the grid."""

    parameters: np.ndarray
    grid: Margins
    merit: float


class Descent:
    """Minimises the merit on a grid of `rays` and `shares`, and at the pinches that it finds on the way.

    A smaller `barrier` goes closer to the constraints.
    """

    def __init__(
        self, demands: Demands, prices: Prices, family: Family, rays: Rays, shares: np.ndarray, barrier: float
    ) -> None:
        self._demands, self._prices, self._family = demands, prices, family
        self._rays, self._shares, self._barrier = rays, shares, barrier
        self._probes = None if demands.flatness else probes(rays.plant, rays.to_z)
        self.steps = 0
        self._lengths = np.linalg.norm(rays.directions / prices.sizes, axis=1)
        self._grid_weight = barrier / len(rays.units) / len(shares)
        self._pinch_weight, self._core_weight = barrier / _PINCHES, barrier / 10
        self._shape_weight = (
            np.sqrt(barrier) / 10 / family.size * (1 if family.size > len(rays.to_z) else 1e-6)
        )

    @np.errstate(all="ignore")
    def run(
        self,
        parameters: np.ndarray,
        draft: Draft,
        pinches: Pinches,
        steps: int,
        generator: np.random.Generator,
    ) -> tuple[np.ndarray, Draft, Pinches]:
        """The parameters, the draft and its pinches after at most `steps` steps."""
        point, damping = self._point(parameters, draft, None), 1.0
        merits: list[float] = []
        if point is None:
            return parameters, draft, pinches
        pinches = self._tracked(point, pinches, generator)
        rays = pinches.rays(self._rays)
        for _ in range(steps):
            self.steps += 1
            pinched = self._pinched(point, pinches, rays)
            if (shrunk := self._retreat(point, pinched)) is not None:
                point, pinches = shrunk, self._tracked(shrunk, pinches, generator)
                rays, damping, merits = pinches.rays(self._rays), max(min(damping, 10), 1), []
                continue
            while (
                point.grid.all[-1].min() > 0.45
                and (wider := self._scaled(point, 1 / 3))
                and self._is_better(wider, point, pinches, rays)
            ):
                point, pinches = wider, self._tracked(wider, pinches, generator)
                pinched = self._pinched(point, pinches, rays := pinches.rays(self._rays))
            merit = point.merit + penalty(pinched.all, self._pinch_weight)[0].sum()
            try:
                # Where the start is infeasible the penalties are huge, and would drown the damping.
                step, expected = self._model(point, pinched).step(damping * max(1, merit / 30))
            except np.linalg.LinAlgError:  # the margins have overflowed
                break
            for length in 0.5 ** np.arange(8):
                trial = self._point(*self._moved(point, length * step), point.grid.radius)
                if trial and self._total(trial, pinches, rays) < merit - 0.05 * length * expected:
                    break
            else:
                if damping >= _STIFFEST:
                    break
                damping = min(1000 * damping, _STIFFEST)
                continue
            # The step stands only as far as it is still a gain at the pinches that it has opened.
            pinches = self._tracked(trial, pinches, generator)
            rays = pinches.rays(self._rays)
            merit = self._total(point, pinches, rays)
            while trial and self._total(trial, pinches, rays) >= merit and length > 0.01:
                length /= 2
                trial = self._point(*self._moved(point, length * step), point.grid.radius)
            point = trial if trial and length > 0.01 else point
            damping = float(np.clip(damping * (0.3 if length == 1 else 0.75 / length), 1e-2, _STIFFEST))
            merits.append(point.merit)
            if len(merits) > 4 and min(merits[:-4]) - min(merits[-4:]) < np.sqrt(self._barrier) / 10:
                break
        return point.parameters, point.grid.draft, pinches

    def _retreat(self, point: Point, pinched: Margins) -> Point | None:
        """A smaller region, if b rises far out in this one although it falls next to the equilibrium."""
        draft, rising = point.grid.draft, pinched.b[pinched.all[0] < 0]
        if (
            draft.pinned
            or not rising.size
            or (self._probes and Core(self._demands, draft, self._probes).margins[0] <= 0)
        ):
            return None
        return self._scaled(point, float(np.clip(1.3 / rising.min(), 1, 16)))

    def _scaled(self, point: Point, factor: float) -> Point | None:
        draft = point.grid.draft
        scaled = replace(draft, shape=draft.shape * factor, balances=draft.balances / factor)
        return self._point(point.parameters * factor, scaled, None)

    def _is_better(self, trial: Point, point: Point, pinches: Pinches, rays: Rays) -> bool:
        gains = trial.merit < point.merit - 0.1 and (trial.grid.all > 0).all()
        return bool(gains) and self._total(trial, pinches, rays) < self._total(point, pinches, rays)

    def _tracked(self, point: Point, pinches: Pinches, generator: np.random.Generator) -> Pinches:
        """The `pinches` where they are now, new ones from the grid, and the lowest of the earlier ones."""
        draft, count = point.grid.draft, int(np.clip(200 / len(self._rays.to_z), 16, 40))
        starts = lowest(point.grid, count, generator)
        if len(pinches.kinds):
            scores = pinches.own(self._pinched(point, pinches, pinches.rays(self._rays)))
            starts += pinches[pinches.distinct(self._rays, scores, count, 0.1)]
        found = settled(self._demands, draft, self._rays, starts, 2 if len(self._rays.to_z) <= 2 else 3)
        found = found[found.distinct(self._rays, np.zeros(len(found.kinds)), _PINCHES, 1e-3)] + pinches
        return found[np.arange(min(len(found.kinds), 3 * _PINCHES))]

    def _pinched(self, point: Point, pinches: Pinches, rays: Rays) -> Margins:
        draft = point.grid.draft
        return Margins(self._demands, draft, rays, radii(draft, rays), pinches.shares[:, None])

    def _total(self, point: Point, pinches: Pinches, rays: Rays) -> float:
        return point.merit + penalty(self._pinched(point, pinches, rays).all, self._pinch_weight)[0].sum()

    def _moved(self, point: Point, step: np.ndarray) -> tuple[np.ndarray, Draft]:
        parameters, draft = point.parameters, point.grid.draft
        shape, gains, logs = np.split(step, np.cumsum([len(parameters), len(draft.gains)]))
        # An ellipsoid's mean growth is taken as a logarithm, like the balances that keep in step with it.
        growth = float(np.clip(-2 * (point.grid.stretch @ self._family.lift @ shape).mean(), -3, 3))
        growth *= self._family.size <= len(self._rays.to_z) and not draft.pinned
        factors, parameters = (
            np.exp(np.clip(logs, -3, 3)),
            np.exp(growth) * ((1 - growth) * parameters + shape),
        )
        return parameters, replace(
            draft,
            shape=self._family.lift @ parameters,
            gains=draft.gains + gains,
            balances=draft.balances * factors[:-1],
            pace=draft.pace * factors[-1],
        )

    def _smallness(self, radius: np.ndarray) -> tuple[float, np.ndarray]:
        """Minus the log of the region's mean and least radius, and its gradient in each log-radius."""
        count, share = len(self._rays.to_z), self._prices.roundness
        volumes, nearness = radius**count, -_SHARPNESS * np.log(radius * self._lengths)
        closeness = np.exp(nearness - nearness.max())
        least = (np.log(closeness.sum()) + nearness.max()) / _SHARPNESS
        value = share * least - (1 - share) * np.log(volumes.sum()) / count
        return float(value), -share * closeness / closeness.sum() - (1 - share) * volumes / volumes.sum()

    def _point(self, parameters: np.ndarray, draft: Draft, start: np.ndarray | None) -> Point | None:
        if (definite := self._family.barrier(parameters)) == np.inf:
            return None
        prices, radius = self._prices, radii(draft, self._rays, start)
        grid = Margins(self._demands, draft, self._rays, radius, self._shares)
        gains, pace = draft.gains / prices.units, draft.pace / prices.best_pace
        merit = self._smallness(radius)[0] + penalty(grid.all, self._grid_weight)[0].sum()
        if self._probes:
            merit += penalty(Core(self._demands, draft, self._probes).margins, self._core_weight)[0].sum()
        merit += prices.speed * (pace - np.log(pace)) + prices.effort * (_size(gains) + gains**2 / 2).sum()
        return Point(parameters, grid, merit + self._shape_weight * definite) if np.isfinite(merit) else None

    def _model(self, point: Point, pinched: Margins) -> LocalModel:
        (parameters, grid, _), prices = point, self._prices
        draft, stretch, terms = grid.draft, grid.stretch, len(grid.draft.shape)
        sampled = ((grid, self._grid_weight), (pinched, self._pinch_weight))
        margins, rows, weights, bends = zip(*(_linearised(*pair) for pair in sampled), strict=True)
        scaled, pace = draft.gains / prices.units, draft.pace / prices.best_pace
        gradient = [
            *self._smallness(grid.radius)[1] @ stretch * (not draft.pinned),
            *prices.effort * (scaled / _size(scaled) + scaled) / prices.units,
            *np.zeros(len(draft.balances)),
            prices.speed * (pace - 1),
        ]
        effort = prices.effort * (1 / _size(scaled) + 1) / prices.units**2
        own = np.diag(
            [*np.zeros(terms), *effort, *np.zeros(len(draft.balances)), prices.speed * max(pace, 1)]
        )
        hessian = own + np.add(*bends)
        metric = np.diag(
            [*np.zeros(terms), *(0.02 / prices.units**2), *np.full(len(draft.balances) + 1, 0.02)]
        )
        metric[:terms, :terms] = stretch.T @ stretch / len(stretch)
        core = self._probes and Core(self._demands, draft, self._probes)
        if core:
            hessian += core.bend(-penalty(core.margins, self._core_weight)[1])
        return LocalModel(
            np.array(gradient),
            hessian,
            metric,
            np.concatenate(margins),
            np.concatenate(rows),
            np.concatenate(weights),
            core.margins if core else np.zeros(0),
            core.jacobian() if core else np.zeros((len(gradient), 0, 0)),
            self._core_weight,
            self._family,
            parameters,
            self._shape_weight,
        )


def _linearised(margins: Margins, weight: float) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """The margins that matter, their gradients and weights, and what linearising them leaves out."""
    further = Margins(
        margins.demands, margins.draft, margins.rays, margins.radius * (1 + 1e-6), margins.shares
    )
    outward, values, rows = (further.all - margins.all) * (1e6 * (not margins.draft.pinned)), [], []
    for kind, own in enumerate(margins.all):
        ray, share = np.nonzero(own <= (np.quantile(own, 0.6) if kind == 0 else 0.5))
        values.append(own[ray, share])
        rows.append(margins.jacobian(kind, ray, share))
        # The points move with the boundary.
        rows[-1][:, : len(margins.draft.shape)] += outward[kind, ray, share, None] * margins.stretch[ray]
    bends = margins.bend(-penalty(margins.all[0], weight)[1])
    return np.concatenate(values), np.concatenate(rows), np.full(sum(map(len, values)), weight), bends


def _size(scaled: np.ndarray) -> np.ndarray:
    """The absolute value, smoothed."""
    return np.sqrt(scaled**2 + 1e-5)

"""The points where a margin is locally least. A stiff plant has valleys too narrow for any grid to find."""

from dataclasses import dataclass

import numpy as np

from koopsym.synthesis.improve import settings
from koopsym.synthesis.improve.sampled.local_form import LocalForm, probes
from koopsym.synthesis.improve.sampled.margins import Demands, Draft, Margins, radii
from koopsym.synthesis.improve.sampled.rays import Rays, unit
from koopsym.synthesis.settings import NOISE, TINY


@dataclass(frozen=True)
class WorstPoints:
    """Each point is a direction of x and a share of the radius there, and has a kind of margin."""

    directions: np.ndarray
    shares: np.ndarray
    kinds: np.ndarray

    @classmethod
    def none(cls, states: int) -> "WorstPoints":
        """No points."""
        return cls(np.zeros((0, states)), np.zeros(0), np.zeros(0, dtype=int))

    def __getitem__(self, index: np.ndarray | slice) -> "WorstPoints":
        return WorstPoints(self.directions[index], self.shares[index], self.kinds[index])

    def __add__(self, other: "WorstPoints") -> "WorstPoints":
        return WorstPoints(*map(np.concatenate, zip(vars(self).values(), vars(other).values(), strict=True)))

    def mapped(self, matrix: np.ndarray) -> "WorstPoints":
        """With `matrix` times each direction."""
        return WorstPoints(self.directions @ matrix.T, self.shares, self.kinds)

    def rays(self, to_z: np.ndarray) -> Rays:
        """Their rays, in these coordinates."""
        return Rays(to_z, unit(self.directions @ to_z.T))

    def distinct(self, to_z: np.ndarray, scores: np.ndarray, count: int, distance: float) -> "WorstPoints":
        """Up to `count` of the lowest, none within `distance` of a lower one."""
        lowest = self[np.argsort(scores, kind="stable")]
        places = np.column_stack([unit(lowest.directions @ to_z.T), np.log(lowest.shares) / 2, lowest.kinds])
        squares = (places**2).sum(axis=1)
        close = squares[:, None] + squares - 2 * places @ places.T < distance**2
        return lowest[~np.tril(close, -1).any(axis=1)][:count]


def lowest(grid: Margins, count: int, generator: np.random.Generator) -> WorstPoints:
    """About `count` low points of the `grid`, from all over it and for each kind of margin."""
    (kinds, rays, shares), each, to_z = grid.all.shape, np.arange(count), grid.rays.to_z
    # Each is the lowest in a random cone, so that a wide valley cannot hide the others.
    centres = grid.rays.units[generator.integers(rays, size=count)]
    size = max(int(rays * settings.CONE_SHARE), 1)
    cones = np.argpartition(-centres @ grid.rays.units.T, size, axis=1)[:, :size]
    kind = np.where(each % settings.OTHER_KIND_EVERY, 0, generator.integers(1, kinds, size=count))
    on_boundary = (kind > 0) | (each % settings.BOUNDARY_EVERY == 0)
    share = np.where(on_boundary, shares - 1, generator.integers(shares, size=count))
    ray = cones[each, grid.all[kind[:, None], cones, share[:, None]].argmin(axis=1)]
    found = WorstPoints(grid.rays.directions[ray], grid.shares[ray, share], kind)
    found += _extremes(grid, generator)
    if grid.demands.flatness or len(to_z) == 1:
        return found
    # A narrow valley starts at the equilibrium, where its direction is known.
    count = int(count * len(to_z) * settings.VALLEY_SHARE)
    valley = LocalForm(grid.demands, grid.draft, probes(to_z)).valley(count, generator)
    along = np.clip(settings.VALLEY_SPAN * generator.random(count), settings.NEAR, 1)
    return found + WorstPoints(np.linalg.solve(to_z, valley.T).T, along, np.zeros(count, dtype=int))


def _extremes(grid: Margins, generator: np.random.Generator) -> WorstPoints:
    """Where one state is largest, for the box and each limit; and where a few are, as a nonlinear term is.

    Among many states no ray of the grid comes near such a point.
    """
    edge, kinds = grid.rays.directions * grid.radius[:, None], len(grid.all)
    moments, states = edge.T @ edge, edge.shape[1]
    mixtures = generator.standard_normal((settings.EXTREMES_PER_STATE * many(states), states))
    directions = mixtures**settings.EXTREME_POWER / np.sqrt(np.diag(moments)) @ moments
    others = grid.rays.directions[grid.all[1:-1, :, -1].argmin(axis=1)]
    kind = np.r_[
        np.zeros(len(directions), dtype=int), np.arange(1, kinds - 1), np.full(2 * states, kinds - 1)
    ]
    return WorstPoints(np.vstack([directions, others, moments, -moments]), np.ones(len(kind)), kind)


def many(states: int) -> int:
    """How many of the `states` are beyond a few."""
    return max(states - settings.FEW_STATES, 0)


@np.errstate(all="ignore")
def minimised(demands: Demands, draft: Draft, to_z: np.ndarray, starts: WorstPoints) -> WorstPoints:
    """`starts` after BFGS steps down their margins, all at once.

    A place is a direction of z and a depth d. Its share is exp(−d²), so the boundary is no constraint.
    """
    depths = np.sqrt(np.maximum(-np.log(starts.shares), settings.LEAST_DEPTH**2))
    places = np.column_stack([unit(starts.directions @ to_z.T), depths])
    values, slopes = _margin_at(demands, draft, to_z, places, starts.kinds)
    inverses = _first_inverses(demands, draft, to_z, starts.kinds)
    trust = np.full(len(places), settings.TRUST)
    for _ in range(min(settings.FEWEST_MOVES + len(to_z), settings.MOST_MOVES)):
        steps = -(inverses @ slopes[..., None])[..., 0]
        lengths = np.linalg.norm(steps, axis=1) + TINY
        steps *= np.minimum(trust / lengths, 1)[:, None]
        trial_values, trial_slopes = _margin_at(demands, draft, to_z, places + steps, starts.kinds)
        inverses = _updated(inverses, steps, trial_slopes - slopes)
        gains = trial_values <= values
        trust = np.where(
            gains, np.minimum(2 * trust, settings.TRUST), np.minimum(trust, lengths) * settings.DISTRUST
        )
        places[gains] += steps[gains]
        values[gains], slopes[gains] = trial_values[gains], trial_slopes[gains]
    shares = np.where(np.abs(places[:, -1]) < settings.LEAST_DEPTH, 1, _shares(places))
    return WorstPoints(np.linalg.solve(to_z, unit(places[:, :-1]).T).T, shares, starts.kinds)


def _shares(places: np.ndarray) -> np.ndarray:
    return np.maximum(np.exp(-(places[:, -1] ** 2)), 2 * settings.NEAR)


def _margin_at(
    demands: Demands, draft: Draft, to_z: np.ndarray, places: np.ndarray, kinds: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each place's margin, and its gradient."""
    lengths, shares = np.linalg.norm(places[:, :-1], axis=1, keepdims=True), _shares(places)[:, None]
    rays = Rays(to_z, places[:, :-1] / lengths)
    margins = Margins(demands, draft, rays, radii(draft, rays), shares)
    (in_z, by_share), edge = margins.slopes(kinds, margins.everywhere), rays.units * margins.radius[:, None]
    normal = edge if draft.fixed_domain else draft.monomials.lowered.lower.at(edge) @ draft.gradient
    outward = (in_z * edge).sum(axis=1, keepdims=True)
    # The radius changes with the direction, as the point on the edge stays in its tangent plane.
    turning = in_z - normal * outward / (normal * edge).sum(axis=1, keepdims=True)
    sinking = -2 * places[:, -1:] * (outward * shares + by_share[:, None]) * (shares > 2 * settings.NEAR)
    slopes = np.hstack([turning * shares * margins.radius[:, None] / lengths, sinking])
    return np.nan_to_num(margins.all[kinds, np.arange(len(kinds)), 0]), np.nan_to_num(slopes)


def _first_inverses(demands: Demands, draft: Draft, to_z: np.ndarray, kinds: np.ndarray) -> np.ndarray:
    """Guesses at the inverse Hessians. The decrease is about as stiff as it is next to the equilibrium."""
    inverses = np.tile(np.eye(len(to_z) + 1), (len(kinds), 1, 1))
    if not demands.flatness:
        local = LocalForm(demands, draft, probes(to_z))
        axes, stiffness = unit(local.axes.T), 1 + 2 * np.abs(local.margins)
        inverses[kinds == 0, :-1, :-1] = axes.T / stiffness @ axes * len(to_z) / len(axes)
    return inverses


def _updated(inverses: np.ndarray, steps: np.ndarray, changes: np.ndarray) -> np.ndarray:
    """By the BFGS formula where the slope's `changes` show a positive curvature; elsewhere doubled."""
    curvatures = (steps * changes).sum(axis=1)
    is_convex = curvatures > NOISE * np.linalg.norm(steps, axis=1) * np.linalg.norm(changes, axis=1) + TINY
    scaled = steps * np.where(is_convex, 1 / curvatures, 0)[:, None]
    images = (inverses @ changes[..., None])[..., 0]
    half = (steps + scaled * (changes * images).sum(axis=1, keepdims=True)) / 2 - images
    change = scaled[:, :, None] * half[:, None]
    return (inverses + change + change.swapaxes(1, 2)) * np.where(is_convex, 1, 2)[:, None, None]

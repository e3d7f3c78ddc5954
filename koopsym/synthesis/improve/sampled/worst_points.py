"""The points where a margin is locally least. A stiff plant has valleys too narrow for any grid to find."""

from dataclasses import dataclass

import numpy as np

from koopsym.synthesis.improve import settings
from koopsym.synthesis.improve.sampled.local_form import LocalForm, probes
from koopsym.synthesis.improve.sampled.margins import Demands, Draft, Margins, radii
from koopsym.synthesis.improve.sampled.rays import Rays, unit
from koopsym.synthesis.settings import EPSILON, NOISE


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
    if grid.demands.flatness or len(to_z) == 1:
        return found
    # A narrow valley starts at the equilibrium, where its direction is known.
    count = int(count * len(to_z) * settings.VALLEY_SHARE)
    valley = LocalForm(grid.demands, grid.draft, probes(to_z)).valley(count, generator)
    along = np.clip(settings.VALLEY_SPAN * generator.random(count), settings.NEAR, 1)
    return found + WorstPoints(np.linalg.solve(to_z, valley.T).T, along, np.zeros(count, dtype=int))


@np.errstate(all="ignore")
def minimised(demands: Demands, draft: Draft, to_z: np.ndarray, starts: WorstPoints) -> WorstPoints:
    """`starts` after Newton steps down their margins, in the logarithm of the share and the direction."""
    units, logs = unit(starts.directions @ to_z.T), np.log(starts.shares)
    (count, states), each = units.shape, np.arange(len(units))
    (first, second), axes = np.triu_indices(states, 1), np.eye(states)
    stencil = settings.STENCIL * np.vstack([np.zeros(states), axes, -axes, axes[first] + axes[second]])

    def after(moves: np.ndarray, tangents: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        moved, shares = unit(units[:, None] + moves[..., 1:] @ tangents), logs[:, None] + moves[..., 0]
        rays = Rays(to_z, moved.reshape(-1, states))
        margins = Margins(demands, draft, rays, radii(draft, rays), np.exp(shares).reshape(-1, 1)).all
        return np.nan_to_num(margins.reshape(len(margins), count, -1)[starts.kinds, each]), moved, shares

    for _ in range(settings.NEWTON_STEPS):
        tangents = np.linalg.svd(units[:, None])[2][:, 1:]
        values = after(np.broadcast_to(stencil, (count, *stencil.shape)), tangents)[0]
        centre, ahead, behind, across = np.split(values, [1, 1 + states, 1 + 2 * states], axis=1)
        gradient = (ahead - behind) / 2 / settings.STENCIL
        hessian = (ahead + behind - 2 * centre)[..., None] * axes
        mixed = across - ahead[:, first] - ahead[:, second] + centre
        hessian[:, first, second] = hessian[:, second, first] = mixed
        held = (logs > -NOISE) & (gradient[:, 0] < 0)  # on the boundary, and pressing outwards
        gradient[held, 0] = hessian[held, 0] = hessian[held, :, 0] = 0
        curvatures, frames = np.linalg.eigh(hessian / settings.STENCIL**2)
        slopes = np.einsum("pi,pij->pj", gradient, frames)
        curvatures = np.maximum(np.abs(curvatures), settings.TRUST * np.abs(slopes) + EPSILON)
        step = -np.einsum("pij,pj->pi", frames, slopes / curvatures)
        moves = step[:, None] * np.array(settings.STEP_LENGTHS)[:, None]
        moves[..., 0] = np.clip(moves[..., 0], np.log(2 * settings.NEAR) - logs[:, None], -logs[:, None])
        values, moved, shares = after(moves, tangents)
        units, logs = moved[each, values.argmin(axis=1)], shares[each, values.argmin(axis=1)]
    return WorstPoints(np.linalg.solve(to_z, units.T).T, np.exp(logs), starts.kinds)

"""The points where a margin is locally least. A stiff plant has valleys too narrow for any grid to find."""

from dataclasses import dataclass

import numpy as np

from koopsym.synthesis.proposal.core import Core, probes
from koopsym.synthesis.proposal.margins import NEAR, Demands, Draft, Margins, radii
from koopsym.synthesis.proposal.rays import Rays, unit

_STENCIL = 1e-3
_LENGTHS = (1.0, 0.4, 0.1)


@dataclass(frozen=True)
class Pinches:
    """Each point is a direction of x and a share of the radius there, and has a kind of margin."""

    directions: np.ndarray
    shares: np.ndarray
    kinds: np.ndarray

    @classmethod
    def none(cls, states: int) -> "Pinches":
        """No points."""
        return cls(np.zeros((0, states)), np.zeros(0), np.zeros(0, dtype=int))

    def __getitem__(self, index: np.ndarray) -> "Pinches":
        return Pinches(self.directions[index], self.shares[index], self.kinds[index])

    def __add__(self, other: "Pinches") -> "Pinches":
        return Pinches(*map(np.concatenate, zip(vars(self).values(), vars(other).values(), strict=True)))

    def rays(self, like: Rays) -> Rays:
        """Their rays, in the coordinates of `like`."""
        return Rays(like.plant, like.to_z, unit(self.directions @ like.to_z.T))

    def own(self, margins: Margins) -> np.ndarray:
        """Of their `margins`, each one's own kind."""
        return margins.all[self.kinds, np.arange(len(self.kinds)), 0]

    def distinct(self, rays: Rays, scores: np.ndarray, count: int, distance: float) -> np.ndarray:
        """The indices of up to `count` of the lowest, none within `distance` of a lower one."""
        order = np.argsort(scores, kind="stable")[: 10 * count]
        places = np.column_stack([unit(self.directions @ rays.to_z.T), np.log(self.shares) / 2, self.kinds])[
            order
        ]
        squares = (places**2).sum(axis=1)
        close = squares[:, None] + squares - 2 * places @ places.T < distance**2
        return order[~np.tril(close, -1).any(axis=1)][:count]


def lowest(grid: Margins, count: int, generator: np.random.Generator) -> Pinches:
    """About `count` low points of the `grid`, from all over it and for each kind of margin."""
    kinds, rays, shares = grid.all.shape
    # Each is the lowest in a random cone, so that a wide valley cannot hide the others.
    centres = grid.rays.units[generator.integers(rays, size=count)]
    nearest = np.argpartition(-centres @ grid.rays.units.T, size := max(rays // 8, 1), axis=1)[:, :size]
    kind = np.where(np.arange(count) % 4, 0, generator.integers(min(1, kinds - 1), kinds, size=count))
    share = np.where(
        (kind > 0) | (np.arange(count) % 3 == 0), shares - 1, generator.integers(shares, size=count)
    )
    ray = nearest[np.arange(count), grid.all[kind[:, None], nearest, share[:, None]].argmin(axis=1)]
    found = Pinches(grid.rays.directions[ray], grid.shares[ray, share], kind)
    if grid.demands.flatness or (states := len(grid.rays.to_z)) == 1:
        return found
    # A narrow valley starts at the equilibrium, where its direction is known.
    core, count = Core(grid.demands, grid.draft, probes(grid.rays.plant, grid.rays.to_z)), count * states // 8
    directions = np.linalg.solve(grid.rays.to_z, core.valley(count, generator).T).T
    return found + Pinches(
        directions, np.minimum(1.5 * generator.random(count) + 0.01, 1), np.zeros(count, dtype=int)
    )


@np.errstate(all="ignore")
def settled(demands: Demands, draft: Draft, like: Rays, starts: Pinches, steps: int) -> Pinches:
    """`starts` after Newton `steps` down their margins, in the direction and the logarithm of the share."""
    units, logs = unit(starts.directions @ like.to_z.T), np.log(starts.shares)
    (count, states), each = units.shape, np.arange(len(units))
    first, second = np.triu_indices(states, 1)
    axes = np.eye(states)
    stencil = _STENCIL * np.vstack([np.zeros(states), axes, -axes, axes[first] + axes[second]])

    def margins_after(moves: np.ndarray, frames: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        moved = unit(units[:, None] + moves[..., 1:] @ frames)
        rays, shares = (
            Rays(like.plant, like.to_z, moved.reshape(-1, states)),
            logs[:, None] + moves[..., 0],
        )
        margins = Margins(demands, draft, rays, radii(draft, rays), np.exp(shares).reshape(-1, 1)).all
        return np.nan_to_num(margins.reshape(len(margins), count, -1)[starts.kinds, each]), moved, shares

    for _ in range(steps):
        tangents = np.linalg.svd(units[:, None])[2][:, 1:]
        values = margins_after(np.broadcast_to(stencil, (count, *stencil.shape)), tangents)[0]
        centre, ahead, behind, across = np.split(values, [1, 1 + states, 1 + 2 * states], axis=1)
        gradient, hessian = (ahead - behind) / 2 / _STENCIL, (ahead + behind - 2 * centre)[..., None] * axes
        hessian[:, first, second] = hessian[:, second, first] = (
            across - ahead[:, first] - ahead[:, second] + centre
        )
        held = (logs > -1e-9) & (gradient[:, 0] < 0)  # on the boundary, and pressing outwards
        gradient[held, 0], hessian[held, 0], hessian[held, :, 0] = 0, 0, 0
        bends, frames = np.linalg.eigh(hessian / _STENCIL**2)
        slopes = np.einsum("pi,pij->pj", gradient, frames)
        step = -np.einsum(
            "pij,pj->pi", frames, slopes / np.maximum(np.abs(bends), 3 * np.abs(slopes) + 1e-12)
        )
        moves = step[:, None] * np.array([0, *_LENGTHS])[:, None]
        moves[..., 0] = np.clip(moves[..., 0], np.log(2 * NEAR) - logs[:, None], -logs[:, None])
        values, moved, shares = margins_after(moves, tangents)
        units, logs = moved[each, values.argmin(axis=1)], shares[each, values.argmin(axis=1)]
    return Pinches(np.linalg.solve(like.to_z, units.T).T, np.exp(logs), starts.kinds)

"""The largest ellipsoid xᵀPx ≤ c that LQR gives, by a random search over diagonal weights.

It is the baseline of `regions.py`, and shares nothing with koopsym's search. The true equations' decrease is
only sampled, so the ellipsoid is not proved, and is optimistic in many states.
"""

import math
from typing import NamedTuple

import numpy as np
import scipy.linalg

ROUNDS, TRIALS, ELITE = 40, 24, 6  # of the search; the weights in a round; those that the next one is about
SPREADS = (2.0, 0.25)  # of the weights' logarithms, in the first round and the last
POINTS = (500, 20_000, 200_000)  # that size a trial, a round's winner and the result
FINALISTS, REMEMBERED = 3, 20  # of those winners; and of the points at which each failed
FAR = 1e3  # an ellipsoid that reaches this far in a state is taken for unbounded


class Ellipsoid(NamedTuple):
    """xᵀPx ≤ 1 under u = Kx."""

    P: np.ndarray
    K: np.ndarray

    @property
    def volume(self):
        half = len(self.P) / 2
        return math.pi**half / math.gamma(half + 1) * math.exp(-np.linalg.slogdet(self.P)[1] / 2)

    def reach(self, rows):
        """The most that each of the linear functions `rows` is on it."""
        return np.sqrt(np.sum(rows.T * np.linalg.solve(self.P, rows.T), axis=0))

    def scaled(self, factor):
        return Ellipsoid(self.P / factor**2, self.K)


def lqr_ellipsoid(system, box, limits, saturate=False, seed=0):
    """The largest that is found; None if the linearisation cannot be made stable.

    `box` and `limits` have a (low, high) row for each state and input, in deviations, and may be infinite.
    The law is clipped to the limits if `saturate`, and otherwise keeps within them.
    """
    generator, count = np.random.default_rng(seed), len(box)
    A, B = linearisation(system)
    room = np.abs(np.vstack([box, limits])).min(axis=1)
    few, many, most = (ball_points(size, count, generator) for size in POINTS)
    known = np.empty((0, count))  # where earlier winners failed, since a few points miss a narrow valley

    def shrunk(ellipsoid, points):
        """Until xᵀPx decreases at the images of all `points` of the unit ball; and the last failures."""
        root = np.linalg.cholesky(ellipsoid.P)
        rays, depths = known @ root, np.resize([1, 0.95, 0.8], len(known))
        points = np.vstack([points, rays * (depths / np.linalg.norm(rays, axis=1))[:, None]])
        x, radii, scale, failures = points @ np.linalg.inv(root), np.linalg.norm(points, axis=1), 1, known[:0]
        slopes, u = x @ ellipsoid.P, x @ ellipsoid.K.T
        while scale > 1e-9:
            with np.errstate(all="ignore"):
                rates = np.sum(slopes * system.rhs(scale * x, np.clip(scale * u, *limits.T)), axis=1)
            if not (failed := ~(rates < 0)).any():
                break
            failures = np.vstack([x[failed][:REMEMBERED], failures])[:REMEMBERED]
            scale *= min(radii[failed].min(), 0.995)
        return ellipsoid.scaled(scale), failures

    def fitted(found):
        """As large as the box and the limits allow."""
        rows = np.eye(count) if saturate else np.vstack([np.eye(count), found.K])
        bounds = np.concatenate([np.minimum(room[:count], FAR), room[count:]])[: len(rows)]
        return found.scaled(1 / (found.reach(rows) / bounds).max())

    centre, winners = -2 * np.log(np.where(np.isfinite(room), room, 1)), []  # Bryson's rule
    for spread in np.geomspace(*SPREADS, ROUNDS):
        trials = centre + spread * generator.standard_normal((TRIALS, len(room)))
        designs = [(regulator(A, B, np.exp(logs)), logs) for logs in trials]
        sized = [(shrunk(fitted(found), few)[0], logs) for found, logs in designs if found]
        if elite := sorted(sized, key=lambda pair: -pair[0].volume)[:ELITE]:
            centre = np.mean([logs for _, logs in elite], axis=0)
            winner, failures = shrunk(elite[0][0], many)
            winners, known = [*winners, winner], np.vstack([known, failures])
    finalists = sorted(winners, key=lambda found: -found.volume)[:FINALISTS]
    return max((shrunk(found, most)[0] for found in finalists), key=lambda found: found.volume, default=None)


def linearisation(system, step=1e-6):
    """A and B, by central differences."""
    count = len(system.states)
    moves = step * np.eye(count + len(system.inputs))
    ahead, behind = (system.rhs(side[:, :count], side[:, count:]) for side in (moves, -moves))
    return np.hsplit(np.round((ahead - behind).T / (2 * step), 8), [count])


def regulator(A, B, weights):
    """LQR for diagonal `weights`, the states' and then the inputs'; with no input, Lyapunov's equation."""
    Q, R = (np.diag(part) for part in np.split(weights, [len(A)]))
    if not B.size and np.linalg.eigvals(A).real.max() >= 0:
        return None
    try:
        if B.size:
            P = scipy.linalg.solve_continuous_are(A, B, Q, R)
        else:
            P = scipy.linalg.solve_continuous_lyapunov(A.T, -Q)
        np.linalg.cholesky(P)
    except (np.linalg.LinAlgError, ValueError):
        return None
    return Ellipsoid(P, -np.linalg.solve(R, B.T @ P))


def ball_points(size, count, generator):
    """In the unit ball of `count` states, at distances that favour its boundary.

    Half of the directions are uniform. The rest lie mostly in a few states, where a network fails first.
    """
    rays = generator.standard_normal((size, count))
    rays[::2] *= np.exp(2 * generator.standard_normal(rays[::2].shape))
    radii = generator.random(size) ** generator.choice([1 / 2, 1 / 20], size)
    return rays * (radii / np.linalg.norm(rays, axis=1))[:, None]

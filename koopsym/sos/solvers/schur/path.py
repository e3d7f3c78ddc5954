"""Mehrotra's predictor and corrector on the homogeneous self-dual embedding.

It solves A x = b τ, A' y + z = c τ and b' y - c' x = κ, with x, z, τ and κ in their cones. In the limit
either τ > 0, which gives an optimum, or κ > 0, which shows that the problem or its dual is infeasible.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from koopsym.sos.solvers.schur.complement import Complement, SparseComplement
from koopsym.sos.solvers.schur.cones import Scaling
from koopsym.sos.solvers.schur.equations import Equations

_LEAST_STEP = 1e-4


@dataclass(frozen=True)
class Iterate:
    x: np.ndarray
    y: np.ndarray
    z: np.ndarray
    tau: float
    kappa: float


def iterates(equations: Equations, tolerance: float) -> Iterator[Iterate]:
    """Points along the central path, until rounding errors leave no step to take."""
    identity = equations.cones.identity
    complement = (SparseComplement if equations.problem.is_scattered else Complement)(equations)
    primal, dual = (float(np.abs(data).max(initial=1.0)) for data in (equations.target, equations.cost))
    point: Iterate | None = Iterate(
        primal * identity, 0 * equations.target, dual * identity, 1.0, primal * dual
    )
    while point:
        yield point
        try:
            point = _step(equations, complement, point, tolerance)
        except np.linalg.LinAlgError:
            return


def _step(equations: Equations, complement: Complement, at: Iterate, tolerance: float) -> Iterate | None:
    cones, tau, kappa = equations.cones, at.tau, at.kappa
    scaling = Scaling(cones, at.x, at.z)
    complement.factorise(scaling)
    primal_miss = equations.target * tau - equations.apply(at.x)
    dual_miss = equations.cost * tau - equations.combine(at.y) - at.z
    point, scaled_miss = scaling.point, scaling.from_dual(dual_miss)
    allowed = max(0.01 * float(np.abs(primal_miss).max(initial=0.0)), 0.03 * tolerance * tau)
    # The cost is taken less A' y / τ. That changes no step, and spares the scaled cost a huge cancellation.
    cost = (point + scaled_miss) / tau
    x_per_tau, y_per_tau = complement.project(-cost, equations.target, allowed / tau)
    mean = (point @ point + tau * kappa) / (cones.order + 1)

    def direction(share: float, aim: np.ndarray, pair_aim: float) -> tuple[Iterate, float]:
        """The scaled step that removes `share` of the misses, and the reciprocal of its greatest length."""
        start = aim - share * scaled_miss
        dx, dy = complement.project(start, share * primal_miss, allowed)
        excess = share * (kappa + cost @ point) + pair_aim / tau + cost @ dx - x_per_tau @ (dx - start)
        dtau = excess / (x_per_tau @ x_per_tau + kappa / tau)
        dx, dy = dx + dtau * x_per_tau, dy + dtau * (y_per_tau + at.y / tau)
        step = Iterate(dx, dy, aim - dx, dtau, (pair_aim - kappa * dtau) / tau)
        return step, max(scaling.shrinkage(dx), scaling.shrinkage(step.z), -dtau / tau, -step.kappa / kappa)

    guess, shrinkage = direction(1.0, -point, -tau * kappa)
    reach = 1 / max(shrinkage, 1.0)
    centring = (1 - reach) ** 3
    aim = (centring * mean * cones.identity - cones.product(guess.x, guess.z)) / scaling.means - point
    step, shrinkage = direction(1 - centring, aim, centring * mean - tau * kappa - guess.tau * guess.kappa)
    fraction = 0.9 + 0.09 * reach  # of the way to the boundary: less when the predictor was blocked
    length = fraction / max(shrinkage, fraction)
    if not length > _LEAST_STEP:
        return None
    dz = (1 - centring) * dual_miss + step.tau * equations.cost - equations.combine(step.y)
    return Iterate(
        at.x + length * scaling.to_primal(step.x),
        at.y + length * step.y,
        at.z + length * dz,
        tau + length * step.tau,
        kappa + length * step.kappa,
    )

"""The quadratic part of p as a cheap screen for b, and for the α that it needs."""

import numpy as np
import sympy as sp

from koopsym.polynomials import ring_of
from koopsym.sos import Program
from koopsym.sos.affine import AffinePoly
from koopsym.synthesis.linear import Linearisation, quadratic

_MARGIN = 1e-4


def passes_screen(linear: Linearisation, P: np.ndarray, alpha: sp.Rational, pace: float, solver: str) -> bool:
    """Whether some gain gives tr(A)P − α(AᵀP + PA) ≻ 0 and decay at `pace`, with A the closed loop."""
    count = len(P)
    ring, R = ring_of(sp.symbols(f"y:{count}")), np.linalg.cholesky(P).T
    program, identity = Program(ring.symbols), np.eye(count)
    # In y = Rz, P is the identity.
    A, B = R @ linear.A @ np.linalg.inv(R) / linear.rate, R @ linear.B
    gains = [
        (program.unknown([ring.one], "k", short=False), np.outer(column / np.linalg.norm(column), direction))
        for column in B.T
        if column.any()
        for direction in identity
    ]
    for weight, offset in ((1 / (2 * float(alpha)), _MARGIN), (0.0, pace / linear.rate)):
        side = AffinePoly(quadratic((weight * np.trace(A) - offset) * identity - A, ring), {})
        for gain, change in gains:
            side += gain * quadratic(weight * np.trace(change) * identity - change, ring)
        program.add_sos(side)
    return program.solve(solver=solver, exact=False).status.value == "numerical"

"""The largest ellipsoid in the unit box that a linear feedback can contract: a proposal for b."""

from collections.abc import Callable
from functools import partial

import numpy as np
import sympy as sp

from koopsym.polynomials import ring_of
from koopsym.polynomials.basis import monomials
from koopsym.sos import Program
from koopsym.sos.affine import AffinePoly
from koopsym.synthesis.linear import Linearisation, Pair, quadratic

_PASSES = 2
_Matrix = Callable[[np.ndarray, np.ndarray, np.ndarray], np.ndarray]


def largest_ellipsoid(
    linear: Linearisation, start: np.ndarray, rate: float, efforts: np.ndarray, solver: str
) -> Pair | None:
    """P and K such that zᵀPz ≤ 1 lies in the box and shrinks at `rate` under w = Kz with |w| ≤ `efforts`.

    The contraction holds for every perturbed linearisation. Each pass minimises tr P in the coordinates where
    the last ellipsoid (at first, `start`) is the unit ball; the fixed point has the largest volume.
    """
    found = None
    for _ in range(_PASSES):
        step = _one_pass(linear, np.linalg.inv(np.linalg.cholesky(start).T), rate, efforts, solver)
        if step is None:
            break
        found, start = step, step[0]
    return found


def _one_pass(
    linear: Linearisation, T: np.ndarray, rate: float, efforts: np.ndarray, solver: str
) -> Pair | None:
    """In y, with z = Ty, the unknowns are Q = P⁻¹, Y = KQ/efforts and W ⪰ P."""
    count, inputs = linear.B.shape
    ring, inverse = ring_of(sp.symbols(f"y:{2 * count}")), np.linalg.inv(T)
    upper, identity = np.triu_indices(count), np.eye(count)
    half = len(upper[0])
    program = Program(ring.symbols)
    scalars = [program.unknown([ring.one], "q", short=False) for _ in range(2 * half + count * inputs)]

    def unpack(values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        Q, W = np.zeros((2, count, count))
        Q[upper] = Q.T[upper] = values[:half]
        W[upper] = W.T[upper] = values[half : 2 * half]
        return Q, values[2 * half :].reshape(inputs, count), W

    def form(matrix: _Matrix) -> AffinePoly:
        offset = matrix(*unpack(np.zeros(len(scalars))))
        total = AffinePoly(quadratic(offset, ring), {})
        for scalar, direction in zip(scalars, np.eye(len(scalars)), strict=True):
            if (change := matrix(*unpack(direction)) - offset).any():
                total += scalar * quadratic(change, ring)
        return total

    def growth(A: np.ndarray, B: np.ndarray) -> AffinePoly:
        return form(lambda Q, Y, W: inverse @ (A @ T @ Q + B * efforts @ Y) / linear.rate)

    def within_box(row: np.ndarray, Q: np.ndarray, Y: np.ndarray, W: np.ndarray) -> np.ndarray:
        return np.array([[1 - row @ Q @ row]])

    def within_effort(index: int, Q: np.ndarray, Y: np.ndarray, W: np.ndarray) -> np.ndarray:
        return np.block([[Q, Y[[index]].T], [Y[[index]], np.ones((1, 1))]])

    contraction = -growth(linear.A + rate * identity, linear.B)
    squares = [ring.from_dict({(*powers, *[0] * count): 1}) for powers in monomials(count, 2, 2)]
    for dA, dB in linear.perturbations:
        change, bound = growth(dA, dB), program.unknown(squares, "t", short=False)
        program.add_sos(bound + change)
        program.add_sos(bound - change)
        contraction -= bound
    program.add_sos(contraction)
    for row in T:
        program.add_sos(form(partial(within_box, row)))
    for index in range(inputs):
        program.add_sos(form(partial(within_effort, index)))
    program.add_sos(form(lambda Q, Y, W: np.block([[Q, identity], [identity, W]])))
    diagonal = [scalars[half + index] for index in np.flatnonzero(upper[0] == upper[1])]
    program.minimize(sum(diagonal[1:], diagonal[0]))
    solution = program.solve(solver=solver, exact=False)
    if solution.status.value != "numerical":
        return None
    Q, Y, _ = unpack(np.array([float(solution.scalars(scalar)[0]) for scalar in scalars]))
    if np.linalg.eigvalsh(Q)[0] < 1e-7:
        return None
    return inverse.T @ np.linalg.solve(Q, inverse), efforts[:, None] * Y @ np.linalg.solve(Q, inverse)

"""The linearisation, in floating point. It proposes b and α and explains failures; it proves nothing."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy.linalg
import sympy as sp
from sympy.polys.rings import PolyRing

from koopsym.certificate.plant import closed_loop
from koopsym.certificate.stability import jacobian, quadratic_form
from koopsym.options import Design
from koopsym.polynomials import Poly, ring_of
from koopsym.polynomials.numeric import float_matrix
from koopsym.polynomials.rings import constant_term, to_coefficient
from koopsym.polynomials.rounding import round_significant
from koopsym.sos import Program
from koopsym.sos.affine import AffinePoly
from koopsym.synthesis.problem import Problem
from koopsym.synthesis.program.solving import is_solvable
from koopsym.synthesis.units import power_of_ten

Pair = tuple[np.ndarray, np.ndarray]


@dataclass(frozen=True)
class Linearisation:
    """ż = Az + Bw in z = x/`sizes` and w = u/`input_sizes`. A fixed law is part of A."""

    A: np.ndarray
    B: np.ndarray
    sizes: np.ndarray
    input_sizes: np.ndarray
    rate: float

    @classmethod
    def of(cls, problem: Problem, sizes: np.ndarray) -> "Linearisation":
        """The problem's linearisation, with inputs scaled to act as fast as the plant moves."""
        weights, columns = problem.base_weights, problem.plant.nominal
        A = float_matrix(jacobian(closed_loop(columns, weights))) / float(constant_term(weights[0]))
        B = np.array([[float(constant_term(entry)) for entry in gain.components] for gain in columns[1:]])
        A, B = A * sizes / sizes[:, None], B.reshape(-1, len(sizes)).T * problem.is_free / sizes[:, None]
        radius, norm = np.abs(np.linalg.eigvals(A)).max(), np.linalg.norm(A, 2)
        rate = float(radius if radius > 1e-3 * norm else norm) or 1.0
        input_sizes = rate / np.array([np.linalg.norm(column) or rate for column in B.T])
        return cls(A, B * input_sizes, sizes, input_sizes, rate)

    def fixed_modes(self) -> np.ndarray:
        """The poles that no input can move."""
        reached = scipy.linalg.orth(self.B) if self.B.any() else self.B[:, :0]
        while 0 < reached.shape[1] < len(self.A):
            wider = scipy.linalg.orth(np.hstack([reached, self.A @ reached / self.rate]), rcond=1e-10)
            if wider.shape[1] <= reached.shape[1]:
                break
            reached = wider
        rest = scipy.linalg.null_space(reached.T) if reached.size else np.eye(len(self.A))
        return np.linalg.eigvals(rest.T @ self.A @ rest)

    def slowest_fixed_mode(self) -> float:
        """The largest real part among the fixed modes, with rounding error set to zero."""
        worst = float(self.fixed_modes().real.max(initial=-np.inf))
        return 0.0 if abs(worst) < 1e-7 * self.rate else worst

    def regulator(self, decay: float = 0.0, effort: float = 1.0) -> Pair | None:
        """LQR's P and gain K (w = Kz) with every pole left of −`decay`; more `effort` cheapens inputs."""
        if self.slowest_fixed_mode() >= -decay:
            return None
        count = len(self.A)
        A, B = (self.A + decay * np.eye(count)) / self.rate, self.B / self.rate
        try:
            if B.any():
                P = scipy.linalg.solve_continuous_are(A, B, np.eye(count), np.eye(B.shape[1]) / effort)
            else:
                P = scipy.linalg.solve_continuous_lyapunov(A.T, -np.eye(count))
            np.linalg.cholesky(P)
        except (np.linalg.LinAlgError, ValueError):
            return None
        return P, -effort * B.T @ P

    def natural_rate(self) -> float:
        """The slowest decay under a plain LQR: what a sensible controller for this plant achieves."""
        design = self.regulator()
        return 0.0 if design is None else float(-np.linalg.eigvals(self.A + self.B @ design[1]).real.max())

    def form_of(self, b: Poly) -> np.ndarray:
        """The matrix of b's quadratic part, in z."""
        return float_matrix(quadratic_form(b)) * np.outer(self.sizes, self.sizes)

    def best_rate(self, P: np.ndarray) -> tuple[float, np.ndarray]:
        """The fastest decay that zᵀPz can show, and a direction that limits it, where no input acts."""
        blind = scipy.linalg.null_space(self.B.T @ P) if self.B.any() else np.eye(len(P))
        if not blind.size:
            return np.inf, np.zeros(len(P))
        fall = -blind.T @ (self.A.T @ P + P @ self.A) @ blind
        values, vectors = scipy.linalg.eigh(fall, 2 * blind.T @ P @ blind)
        return (0.0 if abs(values[0]) < 1e-9 * self.rate else float(values[0])), blind @ vectors[:, 0]


def quadratic(matrix: np.ndarray, ring: PolyRing, digits: int = 12) -> Poly:
    """xᵀMx in the ring's first variables, with coefficients rounded to `digits` digits."""
    poly, doubled = ring.zero, matrix + matrix.T - np.diag(np.diag(matrix))
    for i, j in zip(*np.nonzero(np.triu(doubled)), strict=True):
        poly += ring.gens[i] * ring.gens[j] * to_coefficient(round_significant(doubled[i, j], digits))
    return poly


def short_shape(P: np.ndarray, sizes: Sequence[float] | np.ndarray, ring: PolyRing) -> Poly:
    """zᵀPz as a polynomial of x, with as few digits as keep its shape to about 2%."""
    form = P / np.outer(sizes, sizes)
    diagonal = np.diag(form)
    form = form / diagonal[0] * 10.0 ** power_of_ten(diagonal[0] / np.exp(np.log(diagonal).mean()))
    root = np.sqrt(np.diag(form))
    for digits in range(1, 15):
        negligible = np.abs(form) < 10.0 ** -(digits + 1) * np.outer(root, root)
        b = quadratic(np.where(negligible, 0, form), ring, digits)
        if np.abs(scipy.linalg.eigvalsh(float_matrix(quadratic_form(b)), form) - 1).max() < 0.02:
            break
    return b


def doubling(start: sp.Rational, count: int) -> list[sp.Rational]:
    """`start` and its doublings: the values that a search tries for α."""
    return [start * 2**step for step in range(count)]


def passes_screen(
    linear: Linearisation, P: np.ndarray, alpha: sp.Rational, pace: float, design: Design
) -> bool:
    """Whether some gain gives tr(A)P − α(AᵀP + PA) ≻ 0 and decay at `pace`, with A the closed loop."""
    count = len(P)
    ring, R = ring_of(sp.symbols(f"y:{count}")), np.linalg.cholesky(P).T
    program, identity = Program(ring.symbols), np.eye(count)
    # In y = Rz, P is the identity.
    A, B = R @ linear.A @ np.linalg.inv(R) / linear.rate, R @ linear.B
    gains = [
        (
            program.unknown([ring.one], f"k{j}.{i}", short=False),
            np.outer(column / np.linalg.norm(column), direction),
        )
        for j, column in enumerate(B.T)
        if column.any()
        for i, direction in enumerate(identity)
    ]
    for weight, offset in ((1 / (2 * float(alpha)), 1e-4), (0.0, pace / linear.rate)):
        side = AffinePoly(quadratic((weight * np.trace(A) - offset) * identity - A, ring), {})
        for gain, change in gains:
            side += gain * quadratic(weight * np.trace(change) * identity - change, ring)
        program.add_sos(side)
    return is_solvable(program, design)

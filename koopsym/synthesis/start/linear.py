"""The linearisation, in floating point. It proposes b and α and explains failures; it proves nothing."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import scipy.linalg
import sympy as sp

from koopsym.certificate.proof import definiteness
from koopsym.certificate.stability import jacobian, quadratic_form
from koopsym.options import Design
from koopsym.polynomials import Poly, ring_of
from koopsym.polynomials.numeric import float_matrix
from koopsym.polynomials.rings import constant_term
from koopsym.sos import Program
from koopsym.sos.affine import AffinePoly
from koopsym.synthesis.pose.problem import Problem
from koopsym.synthesis.pose.settings import DECAY_SAFETY
from koopsym.synthesis.pose.units import state_scales
from koopsym.synthesis.prove.solving import is_solvable
from koopsym.synthesis.rounding.digits import quadratic
from koopsym.synthesis.settings import NOISE
from koopsym.synthesis.start import settings
from koopsym.systems.linearisation import Regulator, lqr


@dataclass(frozen=True)
class Linearisation:
    """ż = Az + Bw in z = x/`sizes` and w = u/`input_sizes`. A fixed law is part of A.

    `speed` is how fast the plant moves by itself, and `decay` the rate that the search aims at.
    """

    A: np.ndarray
    B: np.ndarray
    sizes: np.ndarray
    input_sizes: np.ndarray
    speed: float
    decay: float = 0.0

    @classmethod
    def of(cls, problem: Problem, sizes: np.ndarray | None = None) -> "Linearisation":
        """The problem's linearisation; by default in the states' natural sizes."""
        sizes = state_scales(problem) if sizes is None else sizes
        A = float_matrix(jacobian(problem.base_field)) / float(constant_term(problem.base_weights[0]))
        gains = [list(map(constant_term, gain.components)) for gain in problem.plant.nominal[1:]]
        B = np.array(gains, dtype=float).reshape(-1, len(sizes)).T * problem.is_free
        linear = cls.scaled(A, B, sizes)
        if not (rate := float(problem.required_rate)):
            return linear
        # Rounding needs some room beyond the required rate, but a fixed mode may leave little.
        return replace(linear, decay=min(DECAY_SAFETY * rate, (rate - linear.slowest_fixed_mode) / 2))

    @classmethod
    def scaled(cls, A: np.ndarray, B: np.ndarray, sizes: np.ndarray, fallback: float = 1) -> "Linearisation":
        """ẋ = Ax + Bu, with inputs scaled to act as fast as the plant moves, or else at `fallback`."""
        A, B = A * sizes / sizes[:, None], B / sizes[:, None]
        radius, norm = np.abs(np.linalg.eigvals(A)).max(), np.linalg.norm(A, 2)
        speed = float(radius if radius > settings.NILPOTENT * norm else norm) or fallback
        input_sizes = speed / np.array([np.linalg.norm(column) or speed for column in B.T])
        return cls(A, B * input_sizes, sizes, input_sizes, speed)

    @cached_property
    def slowest_fixed_mode(self) -> float:
        """The largest real part among the poles that no input can move, with rounding error set to zero."""
        reached = scipy.linalg.orth(self.B) if self.B.any() else self.B[:, :0]
        while 0 < reached.shape[1] < len(self.A):
            spanning = np.hstack([reached, self.A @ reached / self.speed])
            if (wider := scipy.linalg.orth(spanning, settings.RANK_TOLERANCE)).shape[1] <= reached.shape[1]:
                break
            reached = wider
        rest = scipy.linalg.null_space(reached.T) if reached.size else np.eye(len(self.A))
        worst = float(np.linalg.eigvals(rest.T @ self.A @ rest).real.max(initial=-np.inf))
        return 0.0 if abs(worst) < settings.ZERO_POLE * self.speed else worst

    def regulator(
        self, decay: float, effort: float = 1.0, weights: float | np.ndarray = 1.0
    ) -> Regulator | None:
        """LQR with these `weights` on z and every pole left of −`decay`; `effort` cheapens the inputs."""
        if self.slowest_fixed_mode >= -decay:
            return None
        Q, R = (np.eye(size) for size in self.B.shape)
        found = lqr(self.A, self.B, Q * weights, R / effort, decay, self.speed)
        return found if found and np.linalg.eigvalsh(found.P)[0] > 0 else None

    @cached_property
    def natural_rate(self) -> float:
        """The slowest decay under a plain LQR: what a sensible controller for this plant achieves."""
        return float(-found.poles.real.max()) if (found := self.regulator(0)) else 0.0

    def form_of(self, b: Poly) -> np.ndarray:
        """The matrix of b's quadratic part, in z."""
        return float_matrix(quadratic_form(b)) * np.outer(self.sizes, self.sizes)

    def can_screen(self, b: Poly) -> bool:
        """Whether the quadratic parts of b and of its claims decide anything."""
        return bool(self.natural_rate) and definiteness(quadratic_form(b)) == 1

    def best_rate(self, b: Poly) -> tuple[float, np.ndarray]:
        """The fastest decay that b can show, and a direction of z that limits it, where no input acts."""
        P = self.form_of(b)
        blind = scipy.linalg.null_space(self.B.T @ P) if self.B.any() else np.eye(len(P))
        if not blind.size:
            return np.inf, np.zeros(len(P))
        decrease = -blind.T @ (self.A.T @ P + P @ self.A) @ blind
        values, vectors = scipy.linalg.eigh(decrease, 2 * blind.T @ P @ blind)
        return (0.0 if abs(values[0]) < NOISE * self.speed else float(values[0])), blind @ vectors[:, 0]

    def sensible_rate(self, b: Poly) -> float:
        """The decay that both b and a plain LQR can show; 0 if there is none."""
        return max(min(self.best_rate(b)[0], self.natural_rate), 0.0) if self.can_screen(b) else 0.0

    def least_alpha(self, b: Poly, first: sp.Rational, decay: float, design: Design) -> sp.Rational | None:
        """The first of `first` and its doublings that passes the screen."""
        alphas = (first * 2**step for step in range(settings.ALPHA_DOUBLINGS))
        return next((alpha for alpha in alphas if self.passes_screen(b, alpha, decay, design)), None)

    def passes_screen(self, b: Poly, alpha: sp.Rational, decay: float, design: Design) -> bool:
        """Whether some gain gives tr(A)P − α(AᵀP + PA) ≻ 0 and this `decay`, with A the closed loop."""
        ring, R = ring_of(sp.symbols(f"y:{len(self.A)}")), np.linalg.cholesky(self.form_of(b)).T
        program, identity = Program(ring.symbols), np.eye(len(R))
        A, B = R @ self.A @ np.linalg.inv(R) / self.speed, R @ self.B  # in y = Rz, P is the identity
        gains = [
            (program.unknown([ring.one], f"k{j}.{i}", short=False), np.outer(column, axis) / length)
            for j, column in enumerate(B.T)
            if (length := np.linalg.norm(column))
            for i, axis in enumerate(identity)
        ]
        for weight, offset in ((1 / (2 * float(alpha)), settings.SCREEN_MARGIN), (0.0, decay / self.speed)):
            side = AffinePoly(quadratic((weight * np.trace(A) - offset) * identity - A, ring), {})
            for gain, change in gains:
                side += gain * quadratic(weight * np.trace(change) * identity - change, ring)
            program.add_sos(side)
        return is_solvable(program, design)

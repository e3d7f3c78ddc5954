"""One step: the barrier on the linearised margins, minimised by Newton's method."""

from dataclasses import dataclass

import numpy as np

from koopsym.synthesis.proposal.shapes import Family

_NEWTON_STEPS = 10


def penalty(margin: np.ndarray, weight: float | np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """weight/margin with two derivatives. It goes on as a parabola, so that a start need not be feasible."""
    safe = np.maximum(margin, np.sqrt(weight) / 10)
    value, below = weight / safe, (margin - safe) / safe
    return value * (1 - below + below**2), value / safe * (2 * below - 1), 2 * value / safe**2


@dataclass(frozen=True)
class LocalModel:
    """The merit after a step d in b's coefficients and the other variables.

    It is `gradient`·d + dᵀ·`hessian`·d/2, with penalties on `margins` + `rows`·d and on the eigenvalues of
    diag(`core`) + Σ dₖ·`core_changes`[k], and the family's own barrier at `parameters`.
    """

    gradient: np.ndarray
    hessian: np.ndarray
    metric: np.ndarray
    margins: np.ndarray
    rows: np.ndarray
    weights: np.ndarray
    core: np.ndarray
    core_changes: np.ndarray
    core_weight: float
    family: Family
    parameters: np.ndarray
    family_weight: float

    def step(self, damping: float) -> tuple[np.ndarray, float]:
        """The best step in the family's parameters and the other variables, and what it would gain."""
        terms, own = self.family.lift.shape
        lift = np.zeros((len(self.gradient), own + len(self.gradient) - terms))
        lift[:terms, :own], lift[terms:, own:] = self.family.lift, np.eye(len(lift) - terms)
        linear, quadratic = self.gradient @ lift, lift.T @ (self.hessian + damping * self.metric) @ lift
        quadratic[:own, :own] += (
            damping / 100 / self.family.size * self.family.barrier_derivatives(self.parameters)[1]
        )

        def value(step: np.ndarray) -> float:
            moved = lift @ step
            core = np.linalg.eigvalsh(np.diag(self.core) + np.tensordot(moved, self.core_changes, 1))
            total = penalty(self.margins + self.rows @ moved, self.weights)[0].sum()
            total += penalty(core, self.core_weight)[0].sum() + linear @ step + step @ quadratic @ step / 2
            return float(total + self.family_weight * self.family.barrier(self.parameters + step[:own]))

        step = np.zeros(len(linear))
        start = current = value(step)
        for _ in range(_NEWTON_STEPS):
            gradient, hessian = self._penalty_derivatives(lift @ step)
            gradient, hessian = (
                gradient @ lift + linear + quadratic @ step,
                lift.T @ hessian @ lift + quadratic,
            )
            definite, bending = self.family.barrier_derivatives(self.parameters + step[:own])
            gradient[:own] += self.family_weight * definite
            hessian[:own, :own] += self.family_weight * bending
            scale = 1 / np.sqrt(np.diag(hessian))
            balanced = hessian * np.outer(scale, scale) + 1e-13 * np.eye(len(scale))
            direction = -scale * np.linalg.solve(balanced, scale * gradient)
            gain = -gradient @ direction
            for length in 0.5 ** np.arange(16):
                if (trial := value(step + length * direction)) < current - 0.05 * length * gain:
                    step, current = step + length * direction, trial
                    break
            if not gain > 0.05 * (start - current):
                break
        return step, start - current

    def _penalty_derivatives(self, moved: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        _, first, second = penalty(self.margins + self.rows @ moved, self.weights)
        bent = second > 1e-6 * second.mean()
        rows = self.rows[bent] * np.sqrt(second[bent, None])
        core, axes = np.linalg.eigh(np.diag(self.core) + np.tensordot(moved, self.core_changes, 1))
        (_, slopes, bends), changes = penalty(core, self.core_weight), axes.T @ self.core_changes @ axes
        # A function of eigenvalues bends by the divided differences of its slope.
        apart = np.abs(gaps := core[:, None] - core) > 1e-9 * np.abs(core)
        bending = np.where(apart, (slopes[:, None] - slopes) / np.where(apart, gaps, 1), bends)
        spectral = (changes * np.sqrt(np.abs(bending))).reshape(len(changes), -1)
        gradient = first @ self.rows + np.diagonal(changes, axis1=1, axis2=2) @ slopes
        return gradient, rows.T @ rows + spectral @ spectral.T

"""One step: the barrier on the linearised margins, minimised by Newton's method."""

from dataclasses import dataclass

import numpy as np

from koopsym.synthesis.improve import settings
from koopsym.synthesis.improve.sampled.shapes import Family
from koopsym.synthesis.settings import NOISE


def penalty(margin: np.ndarray, weight: float | np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """weight/margin with two derivatives. It goes on as a parabola, so that a start need not be feasible."""
    safe = np.maximum(margin, settings.BARRIER_SHARE * np.sqrt(weight))
    value, below = weight / safe, (margin - safe) / safe
    return value * (1 - below + below**2), value / safe * (2 * below - 1), 2 * value / safe**2


def overshoot(logs: np.ndarray, sharpness: float) -> tuple[float, np.ndarray]:
    """The priced soft maximum of 0 and the starts' log-gauges, and the share of each in it.

    It grows only linearly, so that a start out of reach never outweighs a barrier.
    """
    powers = sharpness * (logs + settings.START_SPARE)
    total = np.logaddexp.reduce(powers, initial=0)
    return float(settings.START_PRICE * total / sharpness), np.exp(powers - total)


@dataclass(frozen=True)
class LocalModel:
    """The merit after a step d in b's coefficients and the other variables.

    It is `gradient`·d + dᵀ·`hessian`·d/2, with penalties on `margins` + `rows`·d and on the eigenvalues of
    diag(`local`) + Σ dₖ·`local_changes`[k], and the family's own barrier at `parameters`. The
    `overshoot` is that of `starts` + `start_rows`·d.
    """

    gradient: np.ndarray
    hessian: np.ndarray
    metric: np.ndarray
    margins: np.ndarray
    rows: np.ndarray
    weights: np.ndarray
    local: np.ndarray
    local_changes: np.ndarray
    local_weight: float
    family: Family
    parameters: np.ndarray
    family_weight: float
    starts: np.ndarray
    start_rows: np.ndarray
    sharpness: float

    def penalties(self, moved: np.ndarray) -> float:
        """The penalties after a step in b's coefficients and the other variables."""
        local = np.linalg.eigvalsh(self._local_form(moved))
        sampled = penalty(self.margins + self.rows @ moved, self.weights)[0].sum()
        sampled += overshoot(self.starts + self.start_rows @ moved, self.sharpness)[0]
        return float(sampled + penalty(local, self.local_weight)[0].sum())

    def _local_form(self, moved: np.ndarray) -> np.ndarray:
        return np.diag(self.local) + np.tensordot(moved, self.local_changes, 1)

    def step(self, damping: float) -> tuple[np.ndarray, float]:
        """The best step in the family's parameters and the other variables, and what it would gain."""
        terms, own = self.family.lift.shape
        lift = np.zeros((len(self.gradient), own + len(self.gradient) - terms))
        lift[:terms, :own], lift[terms:, own:] = self.family.lift, np.eye(len(lift) - terms)
        linear, quadratic = self.gradient @ lift, lift.T @ (self.hessian + damping * self.metric) @ lift
        _, curvature = self.family.barrier_derivatives(self.parameters)
        quadratic[:own, :own] += damping * settings.SHAPE_METRIC / self.family.size * curvature

        def value(step: np.ndarray) -> float:
            total = self.penalties(lift @ step) + linear @ step + step @ quadratic @ step / 2
            return float(total + self.family_weight * self.family.barrier(self.parameters + step[:own]))

        step = np.zeros(len(linear))
        start = current = value(step)
        for _ in range(settings.MODEL_STEPS):
            gradient, hessian = self.derivatives(lift @ step)
            gradient = gradient @ lift + linear + quadratic @ step
            hessian = lift.T @ hessian @ lift + quadratic
            definite, curvature = self.family.barrier_derivatives(self.parameters + step[:own])
            gradient[:own] += self.family_weight * definite
            hessian[:own, :own] += self.family_weight * curvature
            scale = 1 / np.sqrt(np.diag(hessian))
            balanced = hessian * np.outer(scale, scale) + settings.MODEL_RIDGE * np.eye(len(scale))
            direction = -scale * np.linalg.solve(balanced, scale * gradient)
            gain = -gradient @ direction
            for length in 1 / 2 ** np.arange(settings.MODEL_HALVINGS):
                trial = value(step + length * direction)
                if trial < current - settings.SUFFICIENT_GAIN * length * gain:
                    step, current = step + length * direction, trial
                    break
            if not gain > settings.SUFFICIENT_GAIN * (start - current):
                break
        return step, start - current

    def derivatives(self, moved: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The gradient and the Hessian of `penalties`."""
        _, first, second = penalty(self.margins + self.rows @ moved, self.weights)
        rows = self.rows * np.sqrt(second[:, None])
        local, axes = np.linalg.eigh(self._local_form(moved))
        _, slopes, curvatures = penalty(local, self.local_weight)
        changes = axes.T @ self.local_changes @ axes
        # A function of eigenvalues curves by the divided differences of its slope.
        apart = np.abs(gaps := local[:, None] - local) > NOISE * np.abs(local)
        curvature = np.where(apart, (slopes[:, None] - slopes) / np.where(apart, gaps, 1), curvatures)
        spectral = (changes * np.sqrt(np.abs(curvature))).reshape(len(changes), -1)
        gradient = first @ self.rows + np.diagonal(changes, axis1=1, axis2=2) @ slopes
        shares = overshoot(self.starts + self.start_rows @ moved, self.sharpness)[1]
        mean = shares @ self.start_rows
        spread = (self.start_rows.T * shares) @ self.start_rows - np.outer(mean, mean)
        hessian = rows.T @ rows + spectral @ spectral.T + settings.START_PRICE * self.sharpness * spread
        return gradient + settings.START_PRICE * mean, hessian

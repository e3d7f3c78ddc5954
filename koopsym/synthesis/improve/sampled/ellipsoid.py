"""How a descent moves an ellipsoid zᵀPz ≤ 1: in X = P⁻¹ and Y = KX, with each point keeping its normal Pz.

For a linear plant the decrease, the input limits and the box are then all convex. In P and K they are not,
and the valley in which no input acts moves with every step.
"""

from dataclasses import replace

import numpy as np

from koopsym.synthesis.improve import settings
from koopsym.synthesis.improve.sampled.margins import Draft
from koopsym.synthesis.improve.sampled.shapes import Family


class Ellipsoid:
    """That of a quadratic `family`'s `parameters`, in the coordinates z = `to_z`·x."""

    def __init__(self, family: Family, parameters: np.ndarray, to_z: np.ndarray) -> None:
        self._family, self._to_z, self._to_x = family, to_z, np.linalg.inv(to_z)
        self.P = family.matrix(parameters) / 2
        self.X = np.linalg.inv(self.P)

    @property
    def from_normals(self) -> np.ndarray:
        """The map to directions of x from vectors that stand for normals."""
        return self._to_x @ self.X @ self._to_z

    def smallness(self, sizes: np.ndarray) -> tuple[float, np.ndarray]:
        """Minus the log of its mean radius and its least in these `sizes`, with the gradient in b's terms."""
        share, power, count = settings.ROUNDNESS, settings.SHARPNESS / 2, len(self.P)
        scaled = self._to_z * sizes
        curvatures, axes = np.linalg.eigh(scaled.T @ self.P @ scaled)
        closeness = (curvatures / curvatures[-1]) ** power
        least = np.log(closeness.sum()) / power + np.log(curvatures[-1])
        value = share * least + (1 - share) * np.linalg.slogdet(self.P)[1] / count
        axes = scaled @ axes
        nearest = axes * (closeness / closeness.sum() / curvatures) @ axes.T
        return float(value) / 2, (share * nearest + (1 - share) * self.X / count)[self._family.upper] / 2

    def curvature(self) -> np.ndarray:
        """That of minus the log of its mean radius, along a line in X."""
        X, (i, j) = self.X, self._family.upper
        crossed = X[np.ix_(i, i)] * X[np.ix_(j, j)] + X[np.ix_(i, j)] * X[np.ix_(j, i)]
        return crossed / 2 / (2 * len(X))

    def sliding(self, points: np.ndarray, slopes: np.ndarray) -> np.ndarray:
        """The gradient in b's terms of functions with these `slopes`, as the `points` slide on a level."""
        (i, j), heights = self._family.upper, np.einsum("pi,ij,pj->p", points, self.P, points)
        pull = points * ((slopes * points).sum(axis=1) / heights)[:, None] - slopes @ self.X
        return (pull[:, i] * points[:, j] + pull[:, j] * points[:, i]) / 2

    def moved(self, draft: Draft, step: np.ndarray, gains: np.ndarray) -> tuple[np.ndarray, Draft]:
        """The parameters and the law, after what is to first order a `step` in them and in its `gains`."""
        count, change = len(self.P), self.X @ self._family.matrix(step) / 2
        # The mean growth is taken as a logarithm, like the balances that keep in step with it.
        growth = np.trace(change) / count
        turn = np.linalg.inv((1 + growth) * np.eye(count) - change)
        growth = np.clip(growth, -settings.LARGEST_LOG_STEP, settings.LARGEST_LOG_STEP)
        parameters = 2 * np.exp(growth) * (self.P @ turn)[self._family.upper]
        linear = np.flatnonzero(draft.law_monomials.orders == 1)
        places = draft.columns[linear], np.array([draft.law_terms[k].index(1) for k in linear], dtype=int)
        K, gains = np.zeros((draft.columns.max(initial=0) + 1, count)), gains.copy()
        K[places] = gains[linear]
        gains[linear] = (K @ self._to_x @ turn @ self._to_z)[places]
        return parameters, replace(draft, gains=draft.gains + gains)

"""The decrease next to the equilibrium, where it is a quadratic form and so needs no sampling."""

import numpy as np

from koopsym.synthesis.improve import settings
from koopsym.synthesis.improve.sampled.margins import Demands, Draft, Margins
from koopsym.synthesis.improve.sampled.rays import Rays
from koopsym.synthesis.settings import EPSILON, NOISE, TINY


def probes(to_z: np.ndarray) -> Rays:
    """The directions eᵢ + eⱼ, whose values determine a quadratic form."""
    identity, (first, second) = np.eye(len(to_z)), np.triu_indices(len(to_z))
    return Rays(to_z, identity[first] + identity[second])


def _near(demands: Demands, draft: Draft, rays: Rays) -> Margins:
    return Margins(demands, draft, rays, np.full(len(rays.units), settings.NEAR), np.array([settings.NEAR]))


class LocalForm:
    """The form's eigenvalues relative to b, `margins`, and their directions `axes`, from the `probes`.

    Each plant of a family has a form of its own, and they are listed together, the least first.
    """

    def __init__(self, demands: Demands, draft: Draft, probes: Rays) -> None:
        self._near, self._count = _near(demands, draft, probes), len(probes.to_z)
        self._terms = probes.monomials(draft.monomials) * (draft.monomials.orders == 2)
        self._b, found = self._terms @ draft.shape, map(self._near.least, demands.inequalities.members)
        self._decrease, self._sides = (np.array(part)[..., 0] for part in zip(*found, strict=True))
        sizes, turn = np.linalg.eigh(self._matrix(self._b))
        root = turn / np.sqrt(np.maximum(sizes, EPSILON * sizes[-1]))
        relative = root.T @ self._matrix(self._decrease * self._b) @ root
        self._margins, turn = np.linalg.eigh(np.nan_to_num(relative, nan=-settings.UNCONSTRAINED))
        self._axes, self._order = root @ turn, np.argsort(self._margins, axis=None, kind="stable")
        self.margins, self.axes = self._margins.ravel()[self._order], np.hstack(self._axes)[:, self._order]

    def _matrix(self, values: np.ndarray) -> np.ndarray:
        """By polarisation, from a form's `values` at the probes."""
        matrix, upper = np.zeros((*values.shape[:-1], self._count, self._count)), np.triu_indices(self._count)
        matrix[..., upper[0], upper[1]] = matrix[..., upper[1], upper[0]] = values
        diagonal = np.diagonal(matrix, axis1=-2, axis2=-1) / 2**2
        return (matrix - diagonal[..., None] - diagonal[..., None, :]) / 2

    def jacobian(self, by_inverse: bool = False) -> np.ndarray:
        """The form's derivative in each of the draft's variables, on its axes; b may move `by_inverse`."""
        rays, count = np.arange(len(self._b)), self._count
        for place, (decrease, sides, axes, margins) in enumerate(
            zip(self._decrease, self._sides, self._axes, self._margins, strict=True)
        ):
            rows = self._near.jacobian(0, (rays, np.zeros_like(rays)), sides) * self._b[:, None]
            rows[:, : self._terms.shape[1]] += decrease[:, None] * self._terms
            changes, of_b = axes.T @ self._matrix(rows.T) @ axes, axes.T @ self._matrix(self._terms.T) @ axes
            # Any mean of two eigenvalues is right to first order, and the larger is linear in P⁻¹.
            means = np.maximum(margins[:, None], margins) if by_inverse else (margins[:, None] + margins) / 2
            changes[: len(of_b)] -= of_b * means
            if not place:
                whole = np.zeros((len(changes), len(self.margins), len(self.margins)))
            block = slice(place * count, (place + 1) * count)
            whole[:, block, block] = changes
        return whole[:, self._order][..., self._order]

    def curvature(self, prices: np.ndarray) -> np.ndarray:
        """As `Margins.curvature`, with a price for each eigenvalue."""
        return self._on_axes().curvature(prices[:, None])

    def imbalance(self) -> np.ndarray:
        """As `Margins.imbalance`, on the axes, of which the lowest count most."""
        weights = (self.margins - self.margins[0] + settings.WEAK_MARGINS) ** -2
        return self._on_axes().imbalance(weights[:, None])

    def _on_axes(self) -> Margins:
        return _near(self._near.demands, self._near.draft, Rays(self._near.rays.to_z, self.axes.T))

    def valley(self, count: int, generator: np.random.Generator) -> np.ndarray:
        """Random directions of z, most of them near those in which the margin is thin."""
        sizes = np.abs(self.margins) + NOISE * np.abs(self.margins).max() + TINY
        return generator.standard_normal((count, len(sizes))) / np.sqrt(sizes) @ self.axes.T

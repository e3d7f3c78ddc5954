"""The margin next to the equilibrium, where it is a quadratic form and so needs no sampling."""

import numpy as np

from koopsym.synthesis.proposal.margins import NEAR, Demands, Draft, Margins
from koopsym.synthesis.proposal.rays import FloatPlant, Rays


def probes(plant: FloatPlant, to_z: np.ndarray) -> Rays:
    """The directions eᵢ + eⱼ, whose values determine a quadratic form."""
    identity, (first, second) = np.eye(len(to_z)), np.triu_indices(len(to_z))
    return Rays(plant, to_z, identity[first] + identity[second])


class Core:
    """The form's eigenvalues relative to b, `margins`, and their directions `axes`, from the `probes`."""

    def __init__(self, demands: Demands, draft: Draft, probes: Rays) -> None:
        self._margins = Margins(demands, draft, probes, np.full(len(probes.units), 1e-3), np.array([NEAR]))
        self._terms = probes.monomials(draft.terms)[0] * [sum(term) == 2 for term in draft.terms]
        self._count, self._b, self._fall = (
            len(probes.to_z),
            self._terms @ draft.shape,
            self._margins.fall()[:, 0],
        )
        sizes, turn = np.linalg.eigh(self._form(self._b))
        root = turn / np.sqrt(np.maximum(sizes, 1e-12 * sizes[-1]))
        self.margins, turn = np.linalg.eigh(
            np.nan_to_num(root.T @ self._form(self._fall * self._b) @ root, nan=-1e9)
        )
        self.axes = root @ turn

    def _form(self, values: np.ndarray) -> np.ndarray:
        matrix, upper = np.zeros((*values.shape[:-1], self._count, self._count)), np.triu_indices(self._count)
        matrix[..., upper[0], upper[1]] = matrix[..., upper[1], upper[0]] = values
        diagonal = np.diagonal(matrix, axis1=-2, axis2=-1) / 4
        return (matrix - diagonal[..., None] - diagonal[..., None, :]) / 2

    def jacobian(self) -> np.ndarray:
        """The form's derivative in each variable of `Margins.jacobian`, on its axes."""
        rays = np.arange(len(self._b))
        rows = self._margins.jacobian(0, rays, np.zeros_like(rays)) * self._b[:, None]
        rows[:, : self._terms.shape[1]] += self._fall[:, None] * self._terms
        changes = self.axes.T @ self._form(rows.T) @ self.axes
        of_b = self.axes.T @ self._form(self._terms.T) @ self.axes
        changes[: len(of_b)] -= of_b * (self.margins[:, None] + self.margins) / 2
        return changes

    def bend(self, prices: np.ndarray) -> np.ndarray:
        """As `Margins.bend`, with a price for each eigenvalue."""
        near = self._margins
        axes = Rays(near.rays.plant, near.rays.to_z, self.axes.T)
        margins = Margins(near.demands, near.draft, axes, near.radius[: self._count], np.array([NEAR]))
        return margins.bend(prices[:, None])

    def valley(self, count: int, generator: np.random.Generator) -> np.ndarray:
        """Random directions of z, most of them near those in which the margin is thin."""
        sizes = np.abs(self.margins) + 1e-9 * np.abs(self.margins).max() + 1e-300
        return generator.standard_normal((count, self._count)) / np.sqrt(sizes) @ self.axes.T

"""The product of cones, and the Nesterov-Todd scaling of a pair of points inside it.

A vector here holds the nonnegative entries and then each matrix whole, so that a matrix is a view.
"""

from collections.abc import Iterable, Sequence

import numpy as np


class Cones:
    def __init__(self, nonnegative: int, sizes: Sequence[int]) -> None:
        self.nonnegative, self.sizes, self.order = nonnegative, sizes, nonnegative + sum(sizes)
        ends = np.cumsum([nonnegative, *(size * size for size in sizes)]).tolist()
        self.spans = [slice(start, stop) for start, stop in zip(ends, ends[1:], strict=False)]
        self.identity = join(np.ones(nonnegative), map(np.eye, sizes))

    def matrices(self, vector: np.ndarray) -> list[np.ndarray]:
        return [vector[span].reshape(size, size) for size, span in zip(self.sizes, self.spans, strict=True)]

    def product(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """The Jordan product."""
        pairs = zip(self.matrices(left), self.matrices(right), strict=True)
        count = self.nonnegative
        return join(left[:count] * right[:count], (_symmetric(a @ b) for a, b in pairs))


class Scaling:
    """Matrices R such that X = R Λ R' and Λ = R' Z R, with Λ diagonal. `point` is Λ.

    Raises `LinAlgError` if rounding has put `x` or `z` outside the cones.
    """

    def __init__(self, cones: Cones, x: np.ndarray, z: np.ndarray) -> None:
        count = cones.nonnegative
        self.cones, self.weights, scalars = (
            cones,
            np.sqrt(x[:count] / z[:count]),
            np.sqrt(x[:count] * z[:count]),
        )
        self.roots, spectra = [], []
        for primal, dual in zip(cones.matrices(x), cones.matrices(z), strict=True):
            lower = np.linalg.cholesky(primal)
            _, spectrum, turn = np.linalg.svd(np.linalg.cholesky(dual).T @ lower)
            self.roots.append(lower @ turn.T / np.sqrt(spectrum))
            spectra.append(spectrum)
        self.point = join(scalars, map(np.diag, spectra))
        self.means = join(scalars, (np.add.outer(values, values) / 2 for values in spectra))
        self._sizes = join(scalars, (np.sqrt(np.outer(values, values)) for values in spectra))

    def from_dual(self, z: np.ndarray) -> np.ndarray:
        return self._congruent(z, [root.T for root in self.roots])

    def to_primal(self, scaled: np.ndarray) -> np.ndarray:
        return self._congruent(scaled, self.roots)

    def shrinkage(self, direction: np.ndarray) -> float:
        """The reciprocal of the longest step from `point` along `direction`; 0 if there is no limit."""
        relative = direction / self._sizes
        least = (np.linalg.eigvalsh(matrix)[0] for matrix in self.cones.matrices(relative))
        return -float(min([relative[: self.cones.nonnegative].min(initial=0.0), *least]))

    def _congruent(self, vector: np.ndarray, factors: Sequence[np.ndarray]) -> np.ndarray:
        pairs = zip(factors, self.cones.matrices(vector), strict=True)
        scalars = self.weights * vector[: self.cones.nonnegative]
        return join(scalars, (_symmetric(factor @ matrix @ factor.T) for factor, matrix in pairs))


def join(scalars: np.ndarray, matrices: Iterable[np.ndarray]) -> np.ndarray:
    return np.concatenate([scalars, *(matrix.ravel() for matrix in matrices)])


def _symmetric(matrix: np.ndarray) -> np.ndarray:
    return (matrix + matrix.T) / 2

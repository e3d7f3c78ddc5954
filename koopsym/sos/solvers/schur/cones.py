"""The product of cones, and the Nesterov-Todd scaling of a pair of points inside it.

A vector here holds the nonnegative entries and then each matrix whole. Matrices of one size are stacked, so
that many small ones cost few calls.
"""

from collections.abc import Iterable, Sequence

import numpy as np


class Cones:
    def __init__(self, nonnegative: int, sizes: Sequence[int]) -> None:
        self.nonnegative, self.sizes, self.order = nonnegative, sizes, nonnegative + sum(sizes)
        ends = np.cumsum([nonnegative, *(size * size for size in sizes)])
        self.spans = [slice(start, stop) for start, stop in zip(ends, ends[1:], strict=False)]
        self.groups = {size: np.flatnonzero(np.equal(sizes, size)) for size in dict.fromkeys(sizes)}
        self._places = [
            ends[own, None, None] + np.arange(n * n).reshape(n, n) for n, own in self.groups.items()
        ]
        self._length = int(ends[-1])
        self.identity = self.join(np.ones(nonnegative), map(np.eye, self.groups))

    def stacks(self, vector: np.ndarray) -> list[np.ndarray]:
        return [vector.take(places) for places in self._places]

    def join(self, scalars: np.ndarray, stacks: Iterable[np.ndarray]) -> np.ndarray:
        vector = np.empty(self._length)
        vector[: self.nonnegative] = scalars
        for places, stack in zip(self._places, stacks, strict=True):
            vector[places] = stack
        return vector

    def product(self, left: np.ndarray, right: np.ndarray) -> np.ndarray:
        """The Jordan product."""
        pairs = zip(self.stacks(left), self.stacks(right), strict=True)
        count = self.nonnegative
        return self.join(left[:count] * right[:count], (_symmetric(a @ b) for a, b in pairs))


class Scaling:
    """Matrices R such that X = R Λ R' and Λ = R' Z R, with Λ diagonal. `point` is Λ.

    Raises `LinAlgError` if rounding has put `x` or `z` outside the cones.
    """

    def __init__(self, cones: Cones, x: np.ndarray, z: np.ndarray) -> None:
        count = cones.nonnegative
        self.cones, self.weights = cones, np.sqrt(x[:count] / z[:count])
        scalars = np.sqrt(x[:count] * z[:count])
        self._roots, spectra = [], []
        for primal, dual in zip(cones.stacks(x), cones.stacks(z), strict=True):
            lower = np.linalg.cholesky(primal)
            _, spectrum, turn = np.linalg.svd(_transposed(np.linalg.cholesky(dual)) @ lower)
            spectra.append(spectrum[:, None, :])
            self._roots.append(lower @ _transposed(turn) / np.sqrt(spectra[-1]))
        self.point = cones.join(scalars, (row * np.eye(row.shape[2]) for row in spectra))
        self.means = cones.join(scalars, ((_transposed(row) + row) / 2 for row in spectra))
        self._sizes = cones.join(scalars, (np.sqrt(_transposed(row) * row) for row in spectra))

    @property
    def roots(self) -> list[np.ndarray]:
        """R for each cone, in order."""
        pairs = zip(self.cones.groups.values(), self._roots, strict=True)
        by_cone = {cone: root for own, stack in pairs for cone, root in zip(own.tolist(), stack, strict=True)}
        return [by_cone[cone] for cone in range(len(by_cone))]

    def from_dual(self, z: np.ndarray) -> np.ndarray:
        return self._congruent(z, map(_transposed, self._roots))

    def to_primal(self, scaled: np.ndarray) -> np.ndarray:
        return self._congruent(scaled, self._roots)

    def shrinkage(self, direction: np.ndarray) -> float:
        """The reciprocal of the longest step from `point` along `direction`; 0 if there is no limit."""
        relative = direction / self._sizes
        least = (np.linalg.eigvalsh(stack).min() for stack in self.cones.stacks(relative))
        return -float(min([relative[: self.cones.nonnegative].min(initial=0.0), *least]))

    def _congruent(self, vector: np.ndarray, factors: Iterable[np.ndarray]) -> np.ndarray:
        pairs = zip(factors, self.cones.stacks(vector), strict=True)
        scalars = self.weights * vector[: self.cones.nonnegative]
        return self.cones.join(scalars, (_symmetric(f @ stack @ _transposed(f)) for f, stack in pairs))


def _transposed(stack: np.ndarray) -> np.ndarray:
    return stack.swapaxes(1, 2)


def _symmetric(stack: np.ndarray) -> np.ndarray:
    return (stack + _transposed(stack)) / 2

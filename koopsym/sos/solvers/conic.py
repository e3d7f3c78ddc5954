"""The one problem that every solver is given, and the one answer that every solver returns."""

from collections.abc import Mapping
from dataclasses import dataclass
from enum import Enum
from functools import cached_property, lru_cache
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

if TYPE_CHECKING:
    from scipy import sparse

Options: TypeAlias = Mapping[str, object]

ROUGH = 1e-4  # the relative error up to which a solve that ends early still counts as an inaccurate answer
_LARGE = 800  # equations
_SCATTERED = 0.4  # the share of the Schur complement that may be filled


class Breakdown(Exception):
    """A solver failed for a reason that says nothing about the problem. The message is a clause."""


@dataclass(frozen=True)
class Conic:
    """Minimise `cost @ x` subject to `matrix @ x = target`.

    x holds `free` free entries, then `nonnegative` ones, then one packed semidefinite matrix per entry of
    `sizes`: its upper triangle by rows, with entries off the diagonal times sqrt(2).
    """

    matrix: "sparse.csc_matrix"
    target: np.ndarray
    cost: np.ndarray
    free: int
    nonnegative: int
    sizes: tuple[int, ...]
    in_sparse_bases: bool = False

    def spans(self) -> list[tuple[int, slice]]:
        """Each semidefinite matrix's size and place in x."""
        start, spans = self.free + self.nonnegative, []
        for size in self.sizes:
            spans.append((size, slice(start, start := start + size * (size + 1) // 2)))
        return spans

    @cached_property
    def couplings(self) -> int:
        """The pairs of equations that each matrix is in, summed: the entries of the Schur complement."""
        starts, rows = self.matrix.indptr, self.matrix.indices
        return sum(
            len(np.unique(rows[starts[span.start] : starts[span.stop]])) ** 2 for _, span in self.spans()
        )

    @property
    def is_scattered(self) -> bool:
        """Whether it is large, and each matrix is in so few equations that a sparse factorisation pays."""
        rows = len(self.target)
        return self.in_sparse_bases and rows > _LARGE and 0 < self.couplings < _SCATTERED * rows**2

    def packing(self) -> "sparse.csr_matrix":
        """The map to x from the vector that holds each matrix whole, by rows. Its transpose maps back."""
        from scipy import sparse

        width = self.free + self.nonnegative
        entries = [(np.arange(width), np.arange(width), np.ones(width))]
        for size, span in self.spans():
            rows, columns, factors = triangle(size)
            for first, second in ((rows, columns), (columns, rows)):
                entries.append((np.arange(span.start, span.stop), width + first * size + second, factors / 2))
            width += size * size
        places, sources, values = map(np.concatenate, zip(*entries, strict=True))
        return sparse.csr_matrix((values, (places, sources)), (len(self.cost), width))

    def error(self, x: np.ndarray, dual: np.ndarray) -> float:
        """The largest relative amount by which `x` and `dual` miss feasibility or optimality."""
        if not (np.isfinite(x).all() and np.isfinite(dual).all()):
            return np.inf
        reduced, value = self.cost - self.matrix.T @ dual, self.cost @ x
        dual_miss = max(np.abs(reduced[: self.free]).max(initial=0.0), self._outside(reduced))
        return max(
            self.primal_error(x),
            dual_miss / np.abs(self.cost).max(initial=1.0),
            abs(value - self.target @ dual) / max(1.0, abs(value)),
        )

    def cost_error(self, x: np.ndarray, dual: np.ndarray) -> float:
        """How far `cost @ x` is from the optimum, to first order: the gap, and each residual at its price.

        Solvers judge residuals by their size alone, which says little where the prices are large.
        """
        if not (np.isfinite(x).all() and np.isfinite(dual).all()):
            return np.inf
        reduced = self.cost - self.matrix.T @ dual
        too_low = abs(dual @ (self.matrix @ x - self.target)) + self._priced(x, reduced)
        too_high = abs(self.cost @ x - self.target @ dual) + self._priced(reduced, x)
        return float(max(too_low, too_high + np.abs(reduced * x)[: self.free].sum()))

    def _priced(self, point: np.ndarray, prices: np.ndarray) -> float:
        """The part of `point` that is outside the cones, at `prices`."""
        scalars = slice(self.free, self.free + self.nonnegative)
        total = np.maximum(-point[scalars], 0) @ np.abs(prices[scalars])
        for size, span in self.spans():
            values, vectors = np.linalg.eigh(unpack_matrix(point[span], size))
            along = (unpack_matrix(prices[span], size) @ vectors * vectors).sum(axis=0)
            total += np.maximum(-values, 0) @ np.abs(along)
        return float(total)

    def primal_error(self, x: np.ndarray) -> float:
        miss = max(np.abs(self.matrix @ x - self.target).max(initial=0.0), self._outside(x))
        return miss / np.abs(self.target).max(initial=1.0)

    def _outside(self, x: np.ndarray) -> float:
        least = (np.linalg.eigvalsh(unpack_matrix(x[span], size))[0] for size, span in self.spans())
        return -min([x[self.free : self.free + self.nonnegative].min(initial=0.0), *least])


class Outcome(Enum):
    """What a solver says; none of it is proof."""

    SOLVED = "solved"
    INACCURATE = "inaccurate"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    STALLED = "stalled"


@dataclass(frozen=True)
class Answer:
    """`dual` has an entry per equation, `reduced` is `cost - matrix.T @ dual`, `detail` the raw status.

    `cut_short` means that the solver reached its limit of steps or time.
    """

    outcome: Outcome
    detail: str
    x: np.ndarray
    dual: np.ndarray
    reduced: np.ndarray
    cut_short: bool = False

    @classmethod
    def empty(cls, problem: Conic, outcome: Outcome, detail: str) -> "Answer":
        """An answer that holds no point."""
        return cls(outcome, detail, 0 * problem.cost, 0 * problem.target, problem.cost)

    @property
    def usable(self) -> bool:
        return self.outcome in (Outcome.SOLVED, Outcome.INACCURATE)


@lru_cache(maxsize=128)
def triangle(size: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Rows, columns and factors of a packed matrix's entries."""
    rows, columns = np.triu_indices(size)
    return rows, columns, np.where(rows == columns, 1.0, np.sqrt(2.0))


def unpack_matrix(packed: np.ndarray, size: int) -> np.ndarray:
    rows, columns, factors = triangle(size)
    matrix = np.empty((size, size))
    matrix[rows, columns] = matrix[columns, rows] = packed / factors
    return matrix


def pack_matrix(matrix: np.ndarray) -> np.ndarray:
    rows, columns, factors = triangle(len(matrix))
    return matrix[rows, columns] * factors

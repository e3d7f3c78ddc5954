"""The one problem that every solver is given, and the one answer that every solver returns."""

from dataclasses import dataclass
from enum import Enum
from functools import lru_cache
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Conic:
    """Minimise `cost @ x` subject to `matrix @ x = target`.

    x holds `free` free entries, then `nonnegative` ones, then one packed semidefinite matrix per entry of
    `sizes`: its upper triangle by rows, with entries off the diagonal times sqrt(2).
    """

    matrix: Any
    target: np.ndarray
    cost: np.ndarray
    free: int
    nonnegative: int
    sizes: tuple[int, ...]

    def spans(self) -> list[tuple[int, slice]]:
        """Each semidefinite matrix's size and place in x."""
        start, spans = self.free + self.nonnegative, []
        for size in self.sizes:
            spans.append((size, slice(start, start := start + size * (size + 1) // 2)))
        return spans


class Outcome(Enum):
    """What a solver says; none of it is proof."""

    SOLVED = "solved"
    INACCURATE = "inaccurate"
    INFEASIBLE = "infeasible"
    UNBOUNDED = "unbounded"
    STALLED = "stalled"


@dataclass(frozen=True)
class Answer:
    """`dual` has an entry per equation, `reduced` is `cost - matrix.T @ dual`, `detail` the raw status."""

    outcome: Outcome
    detail: str
    x: np.ndarray
    dual: np.ndarray
    reduced: np.ndarray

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

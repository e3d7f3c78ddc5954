"""A conic problem without its dependent equations and free variables, which would make the steps singular."""

import numpy as np
from scipy import linalg, sparse

from koopsym.sos.solvers.conic import Conic
from koopsym.sos.solvers.schur.cones import Cones

_DEPENDENT = 1e-12
_INCONSISTENT = 1e-8


class Equations:
    """Minimise `cost @ x + offset` subject to `apply(x) = target`, with x in `cones`.

    Each free variable is solved for from one pivot equation. Subtracting those from the others would fill
    the sparse `matrix`, so `eliminate` does it to each product instead.
    """

    def __init__(self, problem: Conic) -> None:
        self.problem, self.cones = problem, Cones(problem.nonnegative, problem.sizes)
        lengths = sparse.linalg.norm(problem.matrix, axis=1)
        self._units = np.where(lengths > 0, lengths, 1.0)
        whole, target = (sparse.diags(1 / self._units) @ problem.matrix).tocsr(), problem.target / self._units
        # The search for dependent rows is dense, so a sparse complement shifts its diagonal instead.
        every = np.flatnonzero(lengths), bool(target[lengths == 0].any())
        rows, self.inconsistent = every if problem.is_scattered else _independent_rows(whole, target)
        free = whole[rows][:, : problem.free].toarray()
        self._free, self.unbounded = _independent(free, problem.cost[: problem.free])
        pivots = _independent(free[:, self._free].T, np.zeros(len(rows)), 0.0)[0]
        order = np.concatenate([pivots, np.setdiff1d(np.arange(len(rows)), pivots)])
        self._rows, free, count = rows[order], free[order][:, self._free], len(pivots)
        self._pivot, self.free_columns = free[:count], sparse.csc_matrix(free)
        self._shares = np.linalg.solve(self._pivot.T, free[count:].T).T
        self._packing = problem.packing()[problem.free :, problem.free :]
        self.matrix = (whole[self._rows][:, problem.free :] @ self._packing).tocsr()
        self._transposed, self._target = self.matrix.T.tocsr(), target[self._rows]
        self._prices = np.zeros(len(rows))
        self._prices[:count] = np.linalg.solve(self._pivot.T, problem.cost[self._free])
        self.target, self.offset = self.eliminate(self._target), float(self._prices @ self._target)
        self.cost = self._packing.T @ problem.cost[problem.free :] - self._transposed @ self._prices

    def eliminate(self, rows: np.ndarray) -> np.ndarray:
        count = len(self._pivot)
        return rows[count:] - self._shares @ rows[:count] if count else rows

    def apply(self, x: np.ndarray) -> np.ndarray:
        return self.eliminate(self.matrix @ x)

    def combine(self, y: np.ndarray) -> np.ndarray:
        """The adjoint of `apply`."""
        return self._transposed @ self._all_multipliers(y)

    def restore(
        self, x: np.ndarray, y: np.ndarray, z: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The point, the multipliers and the reduced cost in the terms of the problem as it was given."""
        free, dual = np.zeros(self.problem.free), np.zeros(len(self._units))
        free[self._free] = np.linalg.solve(self._pivot, (self._target - self.matrix @ x)[: len(self._pivot)])
        dual[self._rows] = self._prices + self._all_multipliers(y)
        return np.append(free, self._packing @ x), dual / self._units, np.append(0 * free, self._packing @ z)

    def _all_multipliers(self, y: np.ndarray) -> np.ndarray:
        return np.concatenate([-(y @ self._shares), y])


def _independent_rows(matrix: sparse.csr_matrix, target: np.ndarray) -> tuple[np.ndarray, bool]:
    """Rows that span the others, and whether the others contradict them."""
    # A row with a variable to itself depends on no other, and nearly every row of a Gram form has one.
    private = abs(matrix) @ (matrix.getnnz(axis=0) == 1).astype(float)
    doubtful = np.flatnonzero(private < _INCONSISTENT)
    part = matrix[doubtful]
    kept, inconsistent = _independent(part[:, np.unique(part.indices)].toarray().T, target[doubtful])
    return np.setdiff1d(np.arange(len(target)), np.delete(doubtful, kept)), inconsistent


def _independent(
    columns: np.ndarray, values: np.ndarray, least: float = _DEPENDENT
) -> tuple[np.ndarray, bool]:
    """Columns that span the others, and whether `values`, one for each, break the relations among them."""
    if not columns.size:
        return np.arange(0), bool((np.abs(values) > _INCONSISTENT).any())
    upper, order = linalg.qr(columns, mode="r", pivoting=True, check_finite=False)
    rank = int((np.abs(upper.diagonal()) > least * abs(upper[0, 0])).sum())
    implied = np.linalg.solve(upper[:rank, :rank].T, values[order[:rank]]) @ upper[:rank, rank:]
    miss = np.abs(implied - values[order[rank:]]).max(initial=0.0)
    return order[:rank], bool(miss > _INCONSISTENT * np.abs(values).max(initial=1.0))

"""The Schur complement G G' of the scaled equations G, and the projection that it serves."""

from collections.abc import Iterator

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import SuperLU, splu

from koopsym.sos.solvers.conic import triangle
from koopsym.sos.solvers.schur.cones import Scaling
from koopsym.sos.solvers.schur.equations import Equations

_BATCH_ENTRIES = 2**17  # a batch of matrices stays in the processor's cache
_MAX_QR_WORK = 1e10
_SHIFTS = (0.0, 1e-15, 1e-14, 1e-12, 1e-10, 1e-8)
_MAX_REFINEMENTS = 12
_SPARSE_SHIFT = 1e-14  # of the diagonal, against dependent equations
_LONG_COLUMN = 100  # entries
_LONG_ROW = 10  # times the square root of the number of equations


class _Block:
    """The equations' matrices A on one cone. An A with k rows in use costs k n² to transform, not n³."""

    def __init__(self, matrix: sparse.csr_matrix, size: int) -> None:
        self.size, used = size, np.flatnonzero(matrix.getnnz(axis=1))
        entries = matrix[used].tocoo()
        first, second = np.divmod(entries.col.astype(np.int64), size)
        upper = first <= second
        values = (entries.data * np.where(first == second, 1.0, 2.0))[upper]
        places = entries.row[upper].astype(np.int64) * size + first[upper], second[upper]
        lines = sparse.csr_matrix((values, places), (len(used) * size, size))
        filled = lines.getnnz(axis=1).reshape(-1, size) > 0
        order = np.argsort(filled.sum(axis=1), kind="stable")
        self.rows, self._batches = used[order], []
        self.matrix = matrix[self.rows]
        step = max(8, _BATCH_ENTRIES // size**2)
        for start in range(0, len(used), step):
            members = order[start : start + step]
            chosen = np.argsort(~filled[members], axis=1, kind="stable")[:, : filled[members[-1]].sum()]
            span = slice(start, start + len(members))
            self._batches.append(
                (span, chosen, lines[(members[:, None] * size + chosen).ravel()], self.matrix[start:])
            )

    def _transformed(self, factor: np.ndarray) -> Iterator[np.ndarray]:
        """For each batch, matrices whose symmetric parts are `factor' A factor`."""
        for _, chosen, lines, _ in self._batches:
            yield factor[chosen].transpose(0, 2, 1) @ (lines @ factor).reshape(*chosen.shape, -1)

    def complement(self, root: np.ndarray) -> np.ndarray:
        result = np.empty((len(self.rows), len(self.rows)))
        for (span, _, _, later), batch in zip(self._batches, self._transformed(root @ root.T), strict=True):
            result[span.start :, span] = part = later @ batch.reshape(len(batch), -1).T
            result[span, span.start :] = part.T
        return result

    def scaled(self, root: np.ndarray, count: int) -> np.ndarray:
        """This cone's columns of G, packed, for all `count` equations."""
        rows, columns, factors = triangle(self.size)
        result = np.zeros((count, len(rows)))
        for (span, *_), batch in zip(self._batches, self._transformed(root), strict=True):
            result[self.rows[span]] = (batch[:, rows, columns] + batch[:, columns, rows]) * (factors / 2)
        return result


class Complement:
    """Factorised by Cholesky's method while that is accurate, and then from G by QR.

    Forming G G' squares the condition number, which in the last steps of a thin problem costs every digit.
    """

    def __init__(self, equations: Equations) -> None:
        self.equations, cones, columns = equations, equations.cones, equations.matrix.tocsc()
        self._scalars = columns[:, : cones.nonnegative].tocsr()
        self._blocks = [
            _Block(columns[:, span].tocsr(), n) for n, span in zip(cones.sizes, cones.spans, strict=True)
        ]
        self._affordable = len(equations.target) ** 2 * len(cones.identity) < _MAX_QR_WORK
        self.by_qr = False

    def factorise(self, scaling: Scaling) -> None:
        self._scaling = scaling
        if len(self.equations.target):
            self._upper = self._from_qr() if self.by_qr else self._from_cholesky()

    def project(self, start: np.ndarray, target: np.ndarray, allowed: float) -> tuple[np.ndarray, np.ndarray]:
        """x = `start` + G' y, and y, such that G x misses `target` by at most `allowed`, if possible."""
        x, y, miss = self._conjugate_gradients(start, target, allowed)
        if miss > allowed and self._affordable and not self.by_qr:
            self.by_qr = True
            self.factorise(self._scaling)
            x, y, miss = self._conjugate_gradients(start, target, allowed)
        return x, y

    def _conjugate_gradients(
        self, x: np.ndarray, target: np.ndarray, allowed: float
    ) -> tuple[np.ndarray, np.ndarray, float]:
        equations, scaling = self.equations, self._scaling
        y = direction = np.zeros(len(target))
        residual, earlier = target - equations.apply(scaling.to_primal(x)), 1.0
        best, idle = (x, y, np.inf if residual.any() else 0.0), 0
        for _ in range(_MAX_REFINEMENTS):
            if best[2] <= allowed or idle > 2:
                break
            guess, energy = self._inverse(residual)
            direction, earlier = guess + energy / earlier * direction, energy
            change = scaling.from_dual(equations.combine(direction))
            length = (residual @ direction) / (change @ change)
            x, y = x + length * change, y + length * direction
            residual = target - equations.apply(scaling.to_primal(x))
            miss = float(np.abs(residual).max())
            idle += not miss < best[2] / 2
            if miss < best[2]:
                best = x, y, miss
        return best

    def _inverse(self, residual: np.ndarray) -> tuple[np.ndarray, float]:
        """The y with G G' y = `residual`, and their inner product."""
        half = linalg.solve_triangular(self._upper, residual, trans="T", check_finite=False)
        return linalg.solve_triangular(self._upper, half, check_finite=False), half @ half

    def _from_cholesky(self) -> np.ndarray:
        weighted = self._scalars.multiply(self._scaling.weights).tocsr()
        whole = (weighted @ weighted.T).toarray()
        for block, root in zip(self._blocks, self._scaling.roots, strict=True):
            whole[np.ix_(block.rows, block.rows)] += block.complement(root)
        whole = self.equations.eliminate(self.equations.eliminate(whole).T)
        diagonal = np.abs(whole.diagonal())
        for shift in _SHIFTS:
            np.fill_diagonal(whole, diagonal * (1 + shift))
            upper, failed = linalg.lapack.dpotrf(whole, clean=False)
            if not failed:
                return upper
            if self._affordable:
                self.by_qr = True
                return self._from_qr()
        raise np.linalg.LinAlgError

    def _from_qr(self) -> np.ndarray:
        count, pairs = self._scalars.shape[0], zip(self._blocks, self._scaling.roots, strict=True)
        parts = [
            self._scalars.toarray() * self._scaling.weights,
            *(b.scaled(root, count) for b, root in pairs),
        ]
        scaled = self.equations.eliminate(np.hstack(parts)).T
        return np.asfortranarray(
            linalg.lapack.dgeqrt(min(32, *scaled.shape), scaled, overwrite_a=True)[0][: scaled.shape[1]]
        )


class SparseComplement(Complement):
    """For many cones that are each in few equations. Free variables and long columns form a border."""

    def __init__(self, equations: Equations) -> None:
        super().__init__(equations)
        self._affordable = False
        self._long = self._scalars.getnnz(axis=0) > _LONG_COLUMN
        self._places = (
            np.concatenate([np.repeat(block.rows, len(block.rows)) for block in self._blocks]),
            np.concatenate([np.tile(block.rows, len(block.rows)) for block in self._blocks]),
        )
        pattern = self._summed(np.ones(len(self._places[0])), abs(self._scalars[:, ~self._long]))
        border = np.arange(self._long.sum() + equations.free_columns.shape[1])
        self._order = np.concatenate([_fill_reducing_order(pattern), pattern.shape[0] + border])
        self._corner = sparse.diags(-1.0 * (border < self._long.sum()), shape=(len(border), len(border)))

    def factorise(self, scaling: Scaling) -> None:
        self._scaling, weighted = scaling, self._scalars.multiply(scaling.weights).tocsc()
        parts = [b.complement(root).ravel() for b, root in zip(self._blocks, scaling.roots, strict=True)]
        whole = self._summed(np.concatenate(parts), weighted[:, ~self._long])
        whole += sparse.diags(_SPARSE_SHIFT * whole.diagonal())
        border = sparse.hstack([weighted[:, self._long], self.equations.free_columns])
        system = sparse.bmat([[whole, border], [border.T, self._corner]], format="csc")
        try:
            self._factors = _unpivoted(system[self._order][:, self._order], "NATURAL")
        except RuntimeError:
            raise np.linalg.LinAlgError from None

    def _summed(self, entries: np.ndarray, columns: sparse.spmatrix) -> sparse.csc_matrix:
        count = columns.shape[0]
        return sparse.csc_matrix((entries, self._places), (count, count)) + columns @ columns.T

    def _inverse(self, residual: np.ndarray) -> tuple[np.ndarray, float]:
        count = self._scalars.shape[0]
        vector, kept = np.zeros(len(self._order)), slice(count - len(residual), count)
        vector[kept] = residual
        vector[self._order] = self._factors.solve(vector[self._order])
        return vector[kept], vector[kept] @ residual


def _fill_reducing_order(pattern: sparse.csc_matrix) -> np.ndarray:
    """By minimum degree, and then the long rows, which would make that search quadratic."""
    lengths = np.diff(pattern.indptr)
    is_long = lengths > _LONG_ROW * np.sqrt(len(lengths))
    short = np.flatnonzero(~is_long)
    dominant = (pattern[short][:, short] != 0) + len(short) * sparse.identity(len(short))
    places = _unpivoted(dominant.tocsc(), "MMD_AT_PLUS_A").perm_c
    return np.concatenate([short[np.argsort(places)], np.flatnonzero(is_long)])


def _unpivoted(matrix: sparse.csc_matrix, ordering: str) -> SuperLU:
    return splu(matrix, ordering, diag_pivot_thresh=0.0, options={"SymmetricMode": True})

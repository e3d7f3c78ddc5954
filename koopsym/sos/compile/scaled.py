"""The Gram form in scaled floating point."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from koopsym.sos.algebra.terms import gram_entry
from koopsym.sos.compile.form import Form
from koopsym.sos.compile.statement import Objective
from koopsym.sos.solvers.conic import triangle, unpack_matrix


@dataclass(frozen=True)
class Cost:
    """The objective at a point x: `offset + unit * (linear @ x + absolute @ |x|)`."""

    linear: np.ndarray
    absolute: np.ndarray
    offset: float
    unit: float

    def at(self, x: np.ndarray) -> float:
        return self.offset + self.unit * float(self.linear @ x + self.absolute @ np.abs(x))


class ScaledForm:
    """`matrix @ x = target`, where x holds the scalars and then the packed Gram matrices.

    Entry j of x, times `units[j]`, is the value of `unknowns[j]`.
    """

    def __init__(self, form: Form, scales: np.ndarray) -> None:
        self.form, self.scales = form, scales
        self.blocks = sorted(form.blocks, key=lambda block: len(block.members) > 1)
        objective = form.statement.objective or Objective()
        used = {index for row in form.rows for index in row.free}
        self.scalars = sorted(used.union(objective.linear).difference(form.fixed))
        self.unknowns: list[int] = list(self.scalars)
        self.spans: list[tuple[int, slice]] = []
        units, identity = [np.ones(len(self.scalars))], [np.zeros(len(self.scalars))]
        for block in self.blocks:
            members, start = np.array(block.members), len(self.unknowns)
            rows, columns, factors = triangle(len(members))
            self.unknowns += map(gram_entry, members[rows].tolist(), members[columns].tolist())
            self.spans.append((len(members), slice(start, len(self.unknowns))))
            units.append(scales[members[rows]] * scales[members[columns]] / factors)
            identity.append((rows == columns).astype(float))
        self.sizes = [size for size, _ in self.spans]
        self.units, self.identity = np.concatenate(units), np.concatenate(identity)
        self.column = {unknown: column for column, unknown in enumerate(self.unknowns)}
        lengths = [len(row.gram) + len(row.free) for row in form.rows]
        rows = np.repeat(np.arange(len(lengths)), lengths)
        columns = np.array([self.column[j] for row in form.rows for j in (*row.gram, *row.free)], dtype=int)
        values = np.array([float(c) for row in form.rows for c in (*row.gram.values(), *row.free.values())])
        self.row_units = self._equilibrate(rows, columns, np.abs(values))
        values = values * self.units[columns] / self.row_units[rows]
        self.matrix = sparse.csc_matrix((values, (rows, columns)), shape=(len(lengths), len(self.unknowns)))
        self.target = np.array([float(row.target) for row in form.rows]) / self.row_units
        self.cost = self._cost(objective)

    def _equilibrate(self, rows: np.ndarray, columns: np.ndarray, sizes: np.ndarray) -> np.ndarray:
        """Give the scalars their units, and return the rows', so that no coefficient exceeds 1."""
        count, in_gram = len(self.scalars), columns >= len(self.scalars)
        row_units, peaks = np.zeros(len(self.form.rows)), np.zeros(count)
        np.maximum.at(row_units, rows[in_gram], (sizes * self.units[columns])[in_gram])
        linked = ~in_gram & (row_units[rows] > 0)
        np.maximum.at(peaks, columns[linked], sizes[linked] / row_units[rows[linked]])
        self.units[:count] = 1 / np.where(peaks > 0, peaks, 1)
        np.maximum.at(row_units, rows, sizes * self.units[columns])
        return row_units

    def _cost(self, objective: Objective) -> Cost:
        linear, absolute = np.zeros(len(self.units)), np.zeros(len(self.units))
        for vector, weights in ((linear, objective.linear), (absolute, objective.absolute)):
            vector[: len(self.scalars)] = [float(weights.get(index, 0)) for index in self.scalars]
            vector *= self.units
        sizes = np.abs(linear) + absolute
        unit = float(np.exp(np.log(sizes[sizes > 0]).mean())) if sizes.any() else 1.0
        return Cost(linear / unit, absolute / unit, float(objective.cost(self.form.fixed)), unit)

    def grams(self, x: np.ndarray) -> list[np.ndarray]:
        return [unpack_matrix(x[span], size) for size, span in self.spans]

    def margin(self, x: np.ndarray) -> float:
        """The smallest eigenvalue of any Gram matrix at `x`."""
        return min((float(np.linalg.eigvalsh(gram)[0]) for gram in self.grams(x)), default=1.0)

    def rescaled(self, x: np.ndarray, floor: float = 1e-12) -> tuple[ScaledForm, np.ndarray]:
        """The same form and point, scaled so that diagonal entries above `floor` become 1."""
        scales = self.scales.copy()
        for block, gram in zip(self.blocks, self.grams(x), strict=True):
            scales[list(block.members)] *= np.sqrt(np.maximum(gram.diagonal(), floor))
        scaled = ScaledForm(self.form, scales)
        return scaled, x * self.units / scaled.units

    @cached_property
    def project(self) -> Callable[[np.ndarray], np.ndarray]:
        """The orthogonal projection onto the equations."""
        return self.projector(())

    def projector(self, held: Sequence[int]) -> Callable[[np.ndarray], np.ndarray]:
        """The projection onto the equations that leaves the columns `held` as they are."""
        rows, count = len(self.target), len(self.scalars)
        if not rows:
            return lambda x: x
        moving = np.setdiff1d(np.arange(count), held)
        scalars, grams = self.matrix[:, moving], self.matrix[:, count:]
        # The scalars' columns can be dense, so they stay out of the normal equations. The small shift
        # copes with dependent equations, and repeating the step removes its bias.
        normal = grams @ grams.T + 1e-11 * sparse.identity(rows)
        system = sparse.bmat([[normal, scalars], [scalars.T, -sparse.identity(len(moving))]], format="csc")
        factors = splu(system, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.01)

        def project(x: np.ndarray) -> np.ndarray:
            x = x.copy()
            for _ in range(3):
                step = factors.solve(np.concatenate([self.target - self.matrix @ x, np.zeros(len(moving))]))
                x[moving] += step[rows:]
                x[count:] += grams.T @ step[:rows]
            return x

        return project

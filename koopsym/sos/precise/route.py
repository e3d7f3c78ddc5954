"""The last resort for small programs: the whole route again, with as many digits as it takes.

Sixteen digits cannot tell a very thin interior from none, as with roots that are clustered or far from the
origin, nor recognise a face whose equations have long coefficients.
"""

import logging
import math
from collections.abc import Iterator
from contextlib import suppress

import numpy as np
from flint import arb, arb_mat, fmpq, fmpq_mat

from koopsym.precision import working_precision
from koopsym.sos.algebra.elimination import (
    Equation,
    InconsistentError,
    back_substitute,
    eliminate,
    fully_reduced,
    substitute,
)
from koopsym.sos.algebra.subspaces import precise_complement
from koopsym.sos.algebra.terms import Values, entry_elements, exact, gram_entry
from koopsym.sos.compile.form import Form
from koopsym.sos.compile.scaled import ScaledForm
from koopsym.sos.interior.faces import restricted_form
from koopsym.sos.precise.path import MAX_BITS, Blocks, PathFollower, identity, work
from koopsym.sos.rounding.segment import Segment

_MAX_WORK = 1.6e7
_MAX_SOLVES = 6
_SINGULAR_GAP = 1e-70
_FACE_DIGITS = (48, 26, 12)  # each step that facial reduction still has to take halves the accuracy
_FEASIBLE = 1e-40


def is_affordable(scaled: ScaledForm) -> bool:
    """Whether this route applies to `scaled`, and would take seconds."""
    rows = max(len(scaled.target) - len(scaled.scalars), len(scaled.target) // 3)
    return 0 < work(rows, scaled.sizes) <= _MAX_WORK and bool(scaled.sizes)


def follow_path(scaled: ScaledForm, accuracy: float) -> Segment | None:
    """An interior point of `scaled`, and the optimum of its linear objective to well within `accuracy`."""
    logging.getLogger(__name__).info("solving again in multiple precision")
    with working_precision(MAX_BITS), suppress(InconsistentError):
        if found := _interior(_Pure(scaled.form, scaled.scales), [_MAX_SOLVES]):
            (pure, inner), floor = found, min(1.0, scaled.cost.unit)
            best = (
                pure.optimum(inner, floor, min(1e-12, 1e-3 * accuracy))
                if scaled.form.statement.objective
                else inner
            )
            return None if best is None else Segment(pure.form, pure.values(inner), pure.values(best), floor)
    return None


class _Pure:
    """A form as independent equations in the scaled Gram matrices alone: its scalars are eliminated."""

    def __init__(self, form: Form, scales: np.ndarray) -> None:
        self.form, self.scales = form, 2.0 ** np.round(np.log2(scales))
        stages = (lambda j: j >= 0, lambda j: True)
        self.scalars, grams = eliminate(form.equations(), stages, self.size_of)
        self.sizes = [len(block.members) for block in form.blocks]
        self.places = {a: (n, i) for n, block in enumerate(form.blocks) for i, a in enumerate(block.members)}
        self.rows, self.target = [], []
        for pivot in grams:
            unit = exact(1 / self.size_of(pivot.unknown))
            self.rows.append([m * arb(unit) for m in self.blocks({pivot.unknown: fmpq(1), **pivot.others})])
            self.target.append(arb(pivot.target * unit))

    def size_of(self, unknown: int) -> float:
        return math.prod(float(self.scales[a]) for a in entry_elements(unknown)) if unknown < 0 else 1.0

    def blocks(self, row: Values) -> Blocks:
        """The matrices whose inner product with the scaled Gram matrices is `row`."""
        result = [arb_mat(size, size) for size in self.sizes]
        for entry, value in row.items():
            (number, i), (_, j) = (self.places[a] for a in entry_elements(entry))
            result[number][i, j] = result[number][j, i] = arb(value) * self.size_of(entry) / (1 + (i != j))
        return result

    def values(self, grams: Blocks) -> Values:
        values: Values = {
            gram_entry(a, b): _rational(gram[i, j]) * exact(self.size_of(gram_entry(a, b)))
            for block, gram in zip(self.form.blocks, grams, strict=True)
            for i, a in enumerate(block.members)
            for j, b in enumerate(block.members)
            if a <= b
        }
        back_substitute(self.scalars, values)
        return values | self.form.fixed

    def centre(self) -> tuple[Blocks | None, Blocks | None]:
        """An interior point; or else a dual solution that exposes a face; or neither. See `centre_conic`."""
        units = [identity(size) for size in (*self.sizes, 1)]
        order, rows, target = sum(self.sizes) + 1, [], []
        for row, value in zip(self.rows, self.target, strict=True):
            whole = [*row, arb_mat([[-value]])]
            trace = sum((block.trace() for block in whole), arb(0))
            rows.append([(b - unit * (trace / order)).mid() for b, unit in zip(whole, units, strict=True)])
            target.append(-trace.mid())
        start = [unit * 100 for unit in units]
        for iterate in PathFollower(rows, target, units).iterates(start, start, _SINGULAR_GAP):
            level = 1 - iterate.value / order
            if iterate.primal_miss < min(_FEASIBLE, 1e-10 * iterate.gap) and level > iterate.gap:
                *grams, weight = (x + unit * level for x, unit in zip(iterate.primal, units, strict=True))
                return [(gram / weight[0, 0]).mid() for gram in grams], None
            if max(iterate.primal_miss, iterate.dual_miss) < _FEASIBLE and level < -2 * iterate.gap:
                return None, None
        return None, iterate.dual[:-1] if iterate.gap < 1e-30 else None

    def optimum(self, inner: Blocks, floor: float, accuracy: float) -> Blocks | None:
        """A solution that is optimal to the relative `accuracy`; an optimum far below `floor` is zero."""
        objective = self.form.statement.objective
        assert objective is not None
        fixed: dict[int, Equation] = {j: ({}, value) for j, value in self.form.fixed.items()}
        solved = fully_reduced(self.scalars) | fixed
        row, constant = substitute((objective.linear, -objective.offset), solved)
        if any(j >= 0 for j in row):
            return None
        cost = self.blocks(row)
        price = max((abs(float(v)) for block in cost for v in block.entries()), default=0.0) or 1.0
        weight = 1e4 * price * sum(float(gram.trace()) for gram in inner)
        dual = [gram.solve(identity(gram.nrows()), algorithm="approx").mid() * weight for gram in inner]
        dual = [((z + z.transpose()) / 2).mid() for z in dual]
        for iterate in PathFollower(self.rows, self.target, cost).iterates(inner, dual, 0.0):
            extent = sum(float(gram.trace()) for gram in iterate.primal) * sum(self.sizes)
            doubt = iterate.gap + iterate.dual_miss * extent
            if doubt < accuracy * max(abs(float(iterate.value - constant)), 1e-10 * floor):
                return iterate.primal
        return None

    def faces(self, dual: Blocks) -> Iterator["_Pure"]:
        tried = []
        for digits in _FACE_DIGITS:
            combinations = {}
            for block, matrix in zip(self.form.blocks, dual, strict=True):
                if dropped := _range_pivots(matrix, 10.0**-digits):
                    members = list(enumerate(block.members))
                    unscaled = [
                        [_rational(matrix[i, j]) / exact(self.size_of(gram_entry(a, b))) for j, b in members]
                        for i, a in members
                    ]
                    combinations[block] = precise_complement(fmpq_mat(unscaled), dropped, digits)
            if combinations and combinations not in tried:
                tried.append(combinations)
                if face := restricted_form(self.form, self.scales, combinations):
                    with suppress(InconsistentError):
                        yield _Pure(*face)


def _interior(pure: _Pure, solves: list[int]) -> tuple[_Pure, Blocks] | None:
    """Depth first through the faces; `solves` holds the number of solves that are left."""
    solves[0] -= 1
    if not pure.rows:
        return pure, [identity(size) for size in pure.sizes]
    if solves[0] < 0 or work(len(pure.rows), pure.sizes) > _MAX_WORK:
        return None
    inner, dual = pure.centre()
    if inner is not None:
        return pure, inner
    return next(filter(None, (_interior(face, solves) for face in pure.faces(dual))), None) if dual else None


def _range_pivots(matrix: arb_mat, negligible: float) -> list[int]:
    """The pivots of a Cholesky factorisation that stops when what is left is `negligible`."""
    size, pivots = matrix.nrows(), list[int]()
    while True:
        index = max(range(size), key=lambda i: float(matrix[i, i]))
        if not matrix[index, index] > negligible:
            return sorted(pivots)
        column = arb_mat(size, 1, [matrix[i, index] for i in range(size)])
        matrix = (matrix - column * column.transpose() / matrix[index, index]).mid()
        pivots.append(index)


def _rational(value: arb) -> fmpq:
    mantissa, exponent = value.mid().man_exp()
    return mantissa * fmpq(2) ** int(exponent)

"""Which monomials the unknown polynomials may use: sign symmetry and sparsity."""

from collections.abc import Iterable

import numpy as np

from koopsym.certificate.plant import Columns
from koopsym.polynomials import Monomial, Poly
from koopsym.polynomials.basis import monomials
from koopsym.synthesis.pose.problem import Ansatz, Problem
from koopsym.synthesis.pose.settings import SYMMETRY_TOLERANCE


class Symmetry:
    """The sign changes of states and inputs that leave the plant and b as they are.

    Averaging a solution over them keeps it feasible and does not raise its l1 norm, so only the monomials
    that respect them are needed. Parities are bit masks over GF(2): the states, then the inputs.
    """

    def __init__(self, columns: Columns, invariants: Iterable[Poly]) -> None:
        self._count = len(columns[0].components)
        self._span: list[int] = []
        self._keep(columns)
        for poly in invariants:
            for monomial in poly:
                self._include(self._parity(monomial, 0))

    @classmethod
    def of(
        cls, problem: Problem, invariants: Iterable[Poly] = (), box: np.ndarray | None = None
    ) -> "Symmetry":
        """The plant's symmetry that also keeps the known part of the law, the limits, the sets and `box`."""
        (_, *gains), (a, *known), ring = problem.plant.nominal, problem.base_weights, problem.plant.ring
        driven = (
            c * entry * x
            for gain, c in zip(gains, known, strict=True)
            for entry, x in zip(gain.components, ring.gens, strict=True)
        )
        lopsided = [
            x for x, ends in zip(ring.gens, () if box is None else box, strict=False) if _is_lopsided(*ends)
        ]
        given = [] if problem.design.b is None else [problem.design.b]
        statement = problem.statement
        sets = sum(statement.unsafe, statement.polys_of(statement.start) if statement.start else ())
        symmetry = cls(problem.plant.nominal, [a, *driven, *lopsided, *given, *sets, *invariants])
        for plant in problem.plants[1:]:
            symmetry._keep(plant.nominal)
        for column, (low, high) in enumerate(problem.input_room, start=1):
            if _is_lopsided(low, high):
                symmetry._include(symmetry._parity(ring.zero_monom, column))
        return symmetry

    def is_invariant(self, monomial: Monomial) -> bool:
        """Whether no sign change alters `monomial`."""
        return not self._reduce(self._parity(monomial, 0))

    def allowed(self, candidates: Iterable[Monomial], column: int = 0) -> tuple[Monomial, ...]:
        """The monomials that may weight F (`column` 0), which are the invariant ones, or G's `column`."""
        return tuple(monomial for monomial in candidates if not self._reduce(self._parity(monomial, column)))

    def _keep(self, columns: Columns) -> None:
        for column, field in enumerate(columns):
            for row, entry in enumerate(field.components):
                for monomial in entry:
                    self._include(self._parity(monomial, column) ^ (1 << row))

    def _parity(self, monomial: Monomial, column: int) -> int:
        states = sum((power & 1) << index for index, power in enumerate(monomial))
        return states | (1 << (self._count + column) if column else 0)

    def _reduce(self, parity: int) -> int:
        for vector in self._span:
            parity = min(parity, parity ^ vector)
        return parity

    def _include(self, parity: int) -> None:
        if remainder := self._reduce(parity):
            self._span.append(remainder)


def _is_lopsided(low: float | None, high: float | None) -> bool:
    if low is None or high is None:
        return low is not high
    return bool(abs(low + high) > SYMMETRY_TOLERANCE * (high - low))


def law_terms(problem: Problem, symmetry: Symmetry, order: int, a_degree: int) -> list[tuple[Monomial, int]]:
    """The unknown monomials of a law of this degree, each with its weight's column: 0 for a, j for cⱼ."""
    if problem.fixed and not problem.may_extend_law:
        return []
    count, lowest = len(problem.model.states), 2 if problem.fixed else 1
    unmeasured = problem.filtered_rates
    if any(term[rate] for term in problem.base_weights[0] for rate in unmeasured):  # c/a would then read it
        return []
    movable = [j for j, ends in enumerate(problem.input_room, start=1) if 0 not in ends]
    columns = dict.fromkeys(movable, monomials(count, order, lowest))
    columns[0] = monomials(count, a_degree if columns else 0, 1)
    pairs = [(term, j) for j, terms in columns.items() for term in symmetry.allowed(terms, j)]
    return [(term, j) for term, j in pairs if not any(term[rate] for rate in unmeasured)]


def dense_ansatz(problem: Problem, order: int) -> Ansatz:
    """Every monomial of degree 1 to `order`; nothing for an input whose law is fixed."""
    terms = tuple(monomials(len(problem.model.states), order, 1))
    return tuple(terms * is_free for is_free in problem.is_free)


def sparse_ansatz(problem: Problem, order: int, every_row: bool) -> Ansatz:
    """Linear terms, and the terms of F that an input might cancel: in the rows it drives, or in any row."""
    drift, *gains = problem.plant.nominal
    linear = monomials(len(problem.model.states), 1, 1)
    columns = []
    for gain, is_free in zip(gains, problem.is_free, strict=True):
        rows = [f for f, g in zip(drift.components, gain.components, strict=True) if g or every_row]
        nonlinear = {monomial for row in rows for monomial in row if 1 < sum(monomial) <= order}
        columns.append((*linear, *sorted(nonlinear)) * is_free)
    return tuple(columns)

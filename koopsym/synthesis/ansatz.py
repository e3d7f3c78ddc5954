"""Which monomials the unknown polynomials may use: sign symmetry and sparsity."""

from collections.abc import Iterable

from koopsym.certificate.plant import Columns
from koopsym.polynomials import Monomial, Poly
from koopsym.polynomials.basis import monomials
from koopsym.synthesis.problem import Ansatz, Problem


class Symmetry:
    """The sign changes of states and inputs that leave the plant and b as they are.

    Averaging a solution over them keeps it feasible and does not raise its l1 norm, so only the monomials
    that respect them are needed. Parities are bit masks over GF(2): the states, then the inputs.
    """

    def __init__(self, columns: Columns, invariants: Iterable[Poly]) -> None:
        self._count = len(columns[0].components)
        self._span: list[int] = []
        for column, field in enumerate(columns):
            for row, entry in enumerate(field.components):
                for monomial in entry:
                    self._include(self._parity(monomial, column) ^ (1 << row))
        for poly in invariants:
            for monomial in poly:
                self._include(self._parity(monomial, 0))

    def allowed(self, candidates: Iterable[Monomial], column: int = 0) -> tuple[Monomial, ...]:
        """The monomials that may weight F (`column` 0), which are the invariant ones, or G's `column`."""
        return tuple(monomial for monomial in candidates if not self._reduce(self._parity(monomial, column)))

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


def dense_ansatz(problem: Problem, order: int) -> Ansatz:
    """Every monomial of degree 1 to `order`; nothing if the controller is fixed."""
    terms = () if problem.fixed else tuple(monomials(len(problem.model.states), order, 1))
    return (terms,) * len(problem.model.inputs)


def sparse_ansatz(problem: Problem, order: int, every_row: bool) -> Ansatz:
    """Linear terms, and the terms of F that an input might cancel: in the rows it drives, or in any row."""
    drift, *gains = problem.plant.nominal
    linear = monomials(len(problem.model.states), 1, 1)
    columns = []
    for gain in gains:
        rows = [f for f, g in zip(drift.components, gain.components, strict=True) if g or every_row]
        nonlinear = {monomial for row in rows for monomial in row if 1 < sum(monomial) <= order}
        columns.append((*linear, *sorted(nonlinear)))
    return tuple(columns)
